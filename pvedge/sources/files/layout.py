"""Which columns make up which string."""

import re

from pvedge.readings import FIELDS, OUTPUT_FIELDS
from pvedge.sources.files.batch import Batch
from pvedge.sources.files.columns import NO_COLUMN, Column, Spec
from pvedge.sources.files.titles import VAGUE_PENALTY, Label

Fields = dict[str, Column]
Layout = dict[str, Fields]  # by string; the name is empty where the columns do not give one

PRODUCTION_FIELDS = {"i_dc", "p_dc", "p_ac"}  # a voltage alone makes no string


def lay_out(batch: Batch, mapped: list[tuple[str, Column]], candidates: list[Column]) -> Layout:
    """Mapped outputs decide what the strings are. Otherwise each label with a current or a power is one."""
    outputs = [column for column in candidates if column.field in PRODUCTION_FIELDS]
    strings = _mapped_strings(mapped)
    labels = {
        *strings.values(),
        *(column.label for column in outputs if not _is_extra_column(column, outputs)),
    }
    smallest = [label for label in labels if not any(set(label) < set(other) for other in labels)]
    strings = strings or _named(smallest)
    if strings:
        candidates = [column for column in candidates if column.penalty < VAGUE_PENALTY]

    layout = {}
    for name, label in (strings or {"": ()}).items():
        fields: Fields = {}
        for column in sorted(candidates, key=lambda column: _rank(column, label)):
            # Strings share their inverter's voltage. Its current and power belong to a string only if
            # that is its only one.
            is_shared = sum(set(column.label) <= set(other) for other in smallest) > 1
            is_own = set(column.label) <= set(label) and (column.field == "v_dc" or not is_shared)
            if column.field not in OUTPUT_FIELDS or (is_own and strings) or (column.is_named and not name):
                fields.setdefault(column.field, column)
        for wanted in ("", name):
            fields |= {column.field: column for string, column in mapped if string == wanted}
        layout[name] = _apply_overrides(batch, name, fields)
    kept = {name: fields for name, fields in layout.items() if fields.keys() & PRODUCTION_FIELDS}
    return kept or {name: fields for name, fields in layout.items() if fields}


def _is_extra_column(column: Column, outputs: list[Column]) -> bool:
    """Next to "PV power", "PV power east" is a string only if there is another, such as "west"."""
    labels = {other.label for other in outputs if other.field == column.field}
    is_numbered = any(part[-1].isdigit() for part in column.label)
    return bool(column.label) and labels == {(), column.label} and not is_numbered


def _named(labels: list[Label]) -> dict[str, Label]:
    """In the order of their numbers. A long label loses what all have in common, such as a model's name."""
    common = set.intersection(*map(set, labels)) if len(labels) > 1 else set()
    names = {"-".join(p for p in label if len(label) <= 3 or p not in common): label for label in labels}
    return dict(sorted(names.items(), key=lambda pair: re.sub(r"\d+", lambda n: n[0].zfill(9), pair[0])))


def _mapped_strings(mapped: list[tuple[str, Column]]) -> dict[str, Label]:
    outputs = [(string, column) for string, column in mapped if column.field in OUTPUT_FIELDS]
    names = [string for string, _ in outputs if string] or [string for string, _ in outputs]
    return {
        name: max((column.label for string, column in outputs if string in ("", name)), key=len)
        for name in names
    }


def _rank(column: Column, label: Label) -> tuple[bool, int, int]:
    """A sort key, best first: `POA east` for the string `east`, and else the plainest title."""
    # The 2 of "Module temperature 2" counts sensors, not strings.
    parts = [part for part in column.label if column.field in OUTPUT_FIELDS or not part.startswith("pv")]
    return not column.is_named, -len(parts) if set(parts) <= set(label) else 0, column.penalty


def _apply_overrides(batch: Batch, name: str, fields: Fields) -> Fields:
    """Apply the likes of `p_dc=none` and `p_ac=:kW`."""
    amended = {}
    for field in filter(fields.__contains__, FIELDS):
        text = batch.settings.map.get(f"{name}.{field}") or batch.settings.map.get(field) or ""
        spec = Spec.parse(text, batch.table)
        if spec.is_for_guess:
            amended[field] = spec.applied(fields[field])
        elif text != NO_COLUMN or batch.table.find(text):
            amended[field] = fields[field]
    return amended
