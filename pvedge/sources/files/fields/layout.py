"""Which columns make up which string."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import combinations
from math import isfinite

from pvedge.readings import FIELDS, OUTPUT_FIELDS, PRODUCTION_FIELDS
from pvedge.sources.files.fields.columns import NO_COLUMN, Column, Spec
from pvedge.sources.files.fields.titles import VAGUE_PENALTY, Label, is_bare_number, parts_of
from pvedge.sources.files.tables.batch import Batch

Fields = dict[str, Column]
Layout = dict[str, Fields]  # by string; the name is empty where the columns do not give one
Parts = frozenset[tuple[str, int]]

MOST_PARTS = 10  # a label with more parts has too many subsets to try them all


def main_output(fields: Fields) -> Column | None:
    return next((fields[name] for name in PRODUCTION_FIELDS if name in fields), None)


def lay_out(batch: Batch, mapped: list[tuple[str, Column]], candidates: list[Column]) -> Layout:
    """Mapped outputs decide what the strings are. Otherwise each label with a current or a power is one."""
    candidates = _without_phases(batch, candidates)
    strings = _mapped_strings(mapped)
    labels = {*strings.values(), *_output_labels(candidates)}
    larger = {subset for label in labels for subset in _subsets(label) if subset != parts_of(label)}
    smallest = [label for label in labels if parts_of(label) not in larger]
    sharers = Counter(subset for label in smallest for subset in _subsets(label))
    strings = strings or _name_strings(smallest, batch)
    if strings:
        candidates = [column for column in candidates if column.penalty < VAGUE_PENALTY]
    # An index, so that a file with thousands of columns does not take quadratic time.
    by_label: defaultdict[Parts, list[Column]] = defaultdict(list)
    for column in candidates:
        by_label[parts_of(column.label)].append(column)
    general = [column for column in candidates if column.is_named or column.field not in OUTPUT_FIELDS]

    layout = {}
    for name, label in (strings or {"": ()}).items():
        fields: Fields = {}
        related = [column for subset in _subsets(label) for column in by_label.get(subset, ())]
        for column in sorted(related + general, key=lambda column: _rank(column, label)):
            # Strings share their inverter's voltage. Its current and power count only if it has one string.
            is_shared = sharers[parts_of(column.label)] > 1
            is_own = parts_of(column.label) <= parts_of(label) and (column.field == "v_dc" or not is_shared)
            if column.field not in OUTPUT_FIELDS or (is_own and strings) or (column.is_named and not name):
                fields.setdefault(column.field, column)
        for wanted in ("", name):
            fields |= {column.field: column for string, column in mapped if string == wanted}
        layout[name] = _apply_overrides(batch, name, fields)
    kept = {name: fields for name, fields in layout.items() if fields.keys() & PRODUCTION_FIELDS}
    return kept or {name: fields for name, fields in layout.items() if fields}


def _subsets(label: Label) -> set[Parts]:
    """The label and its subsets, which name what it belongs to: its inverter, or the whole plant."""
    parts = sorted(parts_of(label))
    sizes = range(len(parts)) if len(parts) <= MOST_PARTS else (0, 1, len(parts) - 1)
    return {parts_of(label), *(frozenset(subset) for size in sizes for subset in combinations(parts, size))}


def _output_labels(candidates: list[Column]) -> set[Label]:
    """The labels of the currents and powers. Beside "PV power", a lone "PV power east" is not a string."""
    found: set[Label] = set()
    for field in PRODUCTION_FIELDS:
        labels = {column.label for column in candidates if column.field == field}
        is_numbered = any(part[-1].isdigit() for label in labels for part in label)
        found |= {()} if len(labels) == 2 and () in labels and not is_numbered else labels
    return found


def _without_phases(batch: Batch, columns: list[Column]) -> list[Column]:
    """Pac1 to Pac3 may be inverters or phases. They are dropped if there is a DC output or an AC total."""
    numbered = [c for c in columns if c.field == "p_ac" and any(map(is_bare_number, c.label))]
    others = [c for c in columns if c.field != "p_ac" or not any(map(is_bare_number, c.label))]
    better = [column for column in others if column.field in PRODUCTION_FIELDS]
    if not numbered or not better:
        return columns
    if any(column.field != "p_ac" or column.is_named for column in better):
        return others
    # An AC power with no number is the total if it is about their sum, and otherwise the first inverter.
    is_total = len(numbered) > 1 and any(_is_sum(batch, column, numbered, 0.05) for column in better)
    return (
        others if is_total or _is_sum(batch, better[0], numbered, 0.001) else _number_first_inverter(columns)
    )


def without_total(batch: Batch, columns: list[Column]) -> list[Column]:
    """Among columns with unknown titles, drops the largest if it is the sum of the others."""
    if len(columns) < 2 or not all(column.needs_shape for column in columns):
        return columns
    *parts, largest = sorted(columns, key=lambda column: sum(filter(isfinite, column.sample(batch))))
    is_total = _is_sum(batch, largest, parts, 0.02 if len(parts) > 1 else 0.001)
    return [column for column in columns if column != largest or not is_total]


def _is_sum(batch: Batch, total: Column, parts: list[Column], tolerance: float) -> bool:
    rows = zip(*(column.sample(batch) for column in (total, *parts)), strict=True)
    sums = [(first, sum(filter(isfinite, rest))) for first, *rest in rows if isfinite(first)]
    return sum(abs(a - b) for a, b in sums) <= tolerance * sum(abs(a) for a, _ in sums)


def _number_first_inverter(columns: list[Column]) -> list[Column]:
    """`ac_power` beside `ac_power_2` is the first inverter."""
    if any(column.field == "p_ac" and column.label == ("pv1",) for column in columns):
        return columns
    return [replace(c, label=("pv1",)) if c.field == "p_ac" and not c.label else c for c in columns]


def _name_strings(labels: list[Label], batch: Batch) -> dict[str, Label]:
    """Each label by its string's name, in numeric order. Long names omit the parts that all labels share."""
    common = frozenset.intersection(*map(parts_of, labels)) if len(labels) > 1 else frozenset()
    names = {}
    entities = " ".join(batch.header.titles).lower() if batch.table.is_pivoted else ""
    for label in sorted(labels):
        own = {part for part, _ in parts_of(label) - common}
        name = "-".join(part for part in label if len(label) <= 3 or part in own)
        joined = name.replace("-pv", "")  # an entity `roof1` gives `roof1`, not `roof-pv1`
        names[joined if entities and joined in entities else name] = label
    return dict(sorted(names.items(), key=lambda pair: re.sub(r"\d+", lambda n: n[0].zfill(9), pair[0])))


def _mapped_strings(mapped: list[tuple[str, Column]]) -> dict[str, Label]:
    outputs = [(string, column) for string, column in mapped if column.field in OUTPUT_FIELDS]
    names = [string for string, _ in outputs if string] or [string for string, _ in outputs]
    return {
        name: max((column.label for string, column in outputs if string in ("", name)), key=len)
        for name in names
    }


def _rank(column: Column, label: Label) -> tuple[bool, int, int, int]:
    """A sort key, best first: `POA east` for the string `east`, and else the plainest title."""
    # The 2 of "Module temperature 2" counts sensors, not strings.
    parts = [part for part in column.label if column.field in OUTPUT_FIELDS or not part.startswith("pv")]
    return not column.is_named, -len(parts) if set(parts) <= set(label) else 0, column.penalty, column.index


def _apply_overrides(batch: Batch, name: str, fields: Fields) -> Fields:
    """Applies the `--map` pairs that name no column, such as `p_dc=none` and `p_ac=:kW`."""
    amended = {}
    for field in filter(fields.__contains__, FIELDS):
        text = batch.settings.map.get(f"{name}.{field}") or batch.settings.map.get(field) or ""
        spec = Spec.parse(text, batch.table)
        if spec.is_for_guess:
            amended[field] = spec.applied(fields[field])
        elif text != NO_COLUMN or batch.table.find(text):
            amended[field] = fields[field]
    return amended
