"""Finds the columns that are not read, although their values look like an output or irradiance."""

import math
import re

from pvedge.readings import PRODUCTION_FIELDS
from pvedge.sources.files.fields.titles import guess, label_of, names_ac_phase, parts_of, title_unit
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.tables.title_words import MEANING, MEASURED, meanings_of, words_of

BRIGHTEST = (150.0, 1600.0)  # W/m², the range of a record's highest irradiance
MOST_NAMED = 4
_METERS = {"grid", "netz", "meter", "export"}  # a meter on the plant's own line measures its output


def left_out(plan: Plan, has_light: bool, has_output: bool) -> list[str]:
    """A warning for each field that such columns may hold, with the flag that reads the first of them."""
    batch, used = plan.batch, plan.used
    if not plan.is_guessing and plan.layout:  # the planner's notes already name the other columns
        return []
    labels = {parts_of(c.label) for c in plan.columns if c.field in PRODUCTION_FIELDS}
    in_strings = {part for label in labels for part in label}
    stems = {re.sub(r"\d{3,}", "", batch.header.titles[c.index]) for c in plan.columns}
    found: dict[str, list[int]] = {"poa_global": [], "p_ac": [], "i_dc": []}
    for index, title in enumerate(batch.header.titles):
        unit, rest = title_unit(title, batch.header.units[index])
        words, meanings = set(words_of(rest)), meanings_of(rest)
        others = {word for word in words if MEANING.get(word) == "other"} - (set() if labels else _METERS)
        if index in used or others or names_ac_phase(title):
            continue
        quantity = unit.quantity if unit else max(meanings & MEASURED, default="")
        peak = max((abs(n) for n, _ in batch.numbers(index) if math.isfinite(n)), default=0.0)
        known = guess(rest, unit, batch.header.is_campbell)
        # No warning for a total of the strings that are read, or for another quantity of one of them.
        is_twin = re.sub(r"\d{3,}", "", title) in stems
        is_new = not labels or (known is not None and (is_twin or not parts_of(label_of(rest)) <= in_strings))
        is_as_bright = BRIGHTEST[0] < peak < BRIGHTEST[1]
        may_be_output = not quantity and not has_output and (is_new or is_as_bright)
        may_hold = {
            "poa_global": not has_light and (quantity == "irradiance" or (not quantity and is_as_bright)),
            "p_ac": may_be_output or (quantity == "power" and is_new),
            "i_dc": quantity == "current" and is_new and known is not None,
        }
        for field in found:
            if may_hold[field] and plan.follows_sun(index):
                found[field].append(index)
    return [_sentence(plan, field, indexes) for field, indexes in found.items() if indexes]


def _sentence(plan: Plan, field: str, indexes: list[int]) -> str:
    batch = plan.batch
    names = [batch.table.name_of(index) for index in indexes]
    listed = ", ".join(map(repr, names[:MOST_NAMED]))
    if len(names) > MOST_NAMED:
        listed += f" and {len(names) - MOST_NAMED} more"
    is_negative = sum(n for n, _ in batch.numbers(indexes[0]) if math.isfinite(n)) < 0
    flag = batch.flag(field, f"{names[0]}*-1" if is_negative else names[0])
    what = "irradiance" if field == "poa_global" else "an output"
    return f"Not read, but with the daily shape of {what}: {listed}. To read the first: {flag}"
