"""Finds the columns that are not read, although their values look like an output or irradiance."""

import math
import re

from pvedge.readings import PRODUCTION_FIELDS
from pvedge.sources.files.fields.titles import guess, label_of, parts_of, title_unit
from pvedge.sources.files.planning.plan import Plan
from pvedge.sources.files.tables.title_words import MEANING, MEASURED, meanings_of, words_of

BRIGHTEST = (150.0, 1600.0)  # W/m², the range of a record's highest irradiance
MOST_NAMED = 4
_METERS = {"grid", "netz", "meter", "export"}  # a meter on the plant's own line measures its output


def left_out(plan: Plan, has_light: bool, has_output: bool) -> list[str]:
    """A sentence for each kind, with the flag that reads the first of them."""
    batch, used = plan.batch, plan.used
    if not plan.is_guessing and plan.layout:  # its notes name the other columns
        return []
    labels = {parts_of(c.label) for c in plan.columns if c.field in PRODUCTION_FIELDS}
    in_strings = {part for label in labels for part in label}
    stems = {re.sub(r"\d{3,}", "", batch.header.titles[c.index]) for c in plan.columns}
    found: dict[str, list[int]] = {"poa_global": [], "p_ac": [], "i_dc": []}
    for index, title in enumerate(batch.header.titles):
        unit, rest = title_unit(title, batch.header.units[index])
        words, meanings = set(words_of(rest)), meanings_of(rest)
        others = {word for word in words if MEANING.get(word) == "other"} - (set() if labels else _METERS)
        if index in used or others or re.search(r"(?<![a-z])l[123](?!\d)", title.lower()):
            continue
        quantity = unit.quantity if unit else next(iter(sorted(meanings & MEASURED, reverse=True)), "")
        peak = max((abs(n) for n, _ in batch.numbers(index) if math.isfinite(n)), default=0.0)
        known = guess(rest, unit, batch.header.is_campbell)
        # The total of strings that are read, or another measure of one of them, is no loss.
        is_twin = re.sub(r"\d{3,}", "", title) in stems
        is_new = not labels or (known is not None and (is_twin or not parts_of(label_of(rest)) <= in_strings))
        if quantity == "irradiance" or (not quantity and BRIGHTEST[0] < peak < BRIGHTEST[1]):
            fields = ["poa_global"] * (not has_light) + ["p_ac"] * (not quantity and not has_output)
        elif quantity == "current":
            fields = ["i_dc"] * (is_new and known is not None)
        else:
            fields = ["p_ac"] * (is_new and (quantity == "power" or not (quantity or has_output)))
        for field in fields if fields and plan.follows_sun(index) else ():
            found[field].append(index)
    return [_sentence(plan, field, indexes) for field, indexes in found.items() if indexes]


def _sentence(plan: Plan, field: str, indexes: list[int]) -> str:
    batch = plan.batch
    names = [batch.table.name_of(index) for index in indexes]
    listed = ", ".join(map(repr, names[:MOST_NAMED])) + f" and {len(names) - MOST_NAMED} more" * (
        len(names) > MOST_NAMED
    )
    is_negative = sum(n for n, _ in batch.numbers(indexes[0]) if math.isfinite(n)) < 0
    flag = batch.flag(field, names[0] + "*-1" * is_negative)
    what = "irradiance" if field == "poa_global" else "an output"
    return f"Not read, but with the daily shape of {what}: {listed}. To read the first: {flag}"
