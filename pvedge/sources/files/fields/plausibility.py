"""Checks a string's values against physics, to catch a wrong unit, scale, sign or column.

An implausible column that was guessed is left out, or stops the run. One that the user named gets a note.
"""

import math
from dataclasses import replace
from statistics import median

from pvedge.readings import VALID_RANGE
from pvedge.sources.files.fields.columns import NO_COLUMN, Column
from pvedge.sources.files.fields.layout import Fields
from pvedge.sources.files.tables.batch import Batch
from pvedge.units import own_unit, unit_for

PEAK_KW_M2 = (0.05, 2.0)  # the range of a day's highest irradiance
SMALLEST_PLANT_W = 50.0
SMALLEST_ENTITY_W = 250.0  # Home Assistant never gives a unit, and kilowatts are common there
LARGEST_STRING_A = 200.0
HOTTEST_AIR = 58.0  # °C
NIGHT_DRAW = {"i_dc": 1.0, "v_dc": 10.0, "p_dc": 50.0, "p_ac": 50.0}  # how far below zero is usual
SHARE_OF_DC = {"p_dc": (0.8, 1.25), "p_ac": (0.6, 1.1)}  # the plausible range of power / (v_dc × i_dc)


def checked(batch: Batch, string: str, fields: Fields) -> Fields:
    checker = _Checker(batch, string, dict(fields))
    for field in fields:
        checker.check_range(field)
    checker.check_powers()
    return checker.fields


class _Checker:
    def __init__(self, batch: Batch, string: str, fields: Fields) -> None:
        self.batch, self.string, self.fields = batch, string, fields

    def check_range(self, field: str) -> None:
        column = self.fields[field]
        values = sorted(filter(math.isfinite, column.sample(self.batch)))
        if column.energy and _has_no_unit(column):
            flags = " or ".join(self._flag(field, unit) for unit in (":kWh", ":Wh"))
            raise self.batch.refuse(f"{self._name(field)!r} is energy with no unit: give {flags}")
        if not values or column.energy:
            return
        # Not the extremes, which may be error codes.
        low, middle, high = (values[round(share * (len(values) - 1))] for share in (0.02, 0.5, 0.98))
        has_no_unit = _has_no_unit(column)
        is_irradiance, (dimmest, brightest) = field in ("poa_global", "ghi"), PEAK_KW_M2
        if is_irradiance and values[0] == values[-1] == 0:
            self._drop_or_note(field, "is always zero, as with no sensor connected")
        elif is_irradiance and has_no_unit and dimmest < high < brightest and low > -dimmest:
            self._infer_unit(field, "kW/m²", f"it stays below {brightest:g}")
        elif field.startswith("temp") and has_no_unit and low > 200 and high < 400:
            self._infer_unit(field, "K", "it stays above 200")
        elif field == "temp_air" and has_no_unit and HOTTEST_AIR < high < 130:
            self._drop_or_note(field, f"is too hot for air in °C; for Fahrenheit: {self._flag(field, ':F')}")
        elif field in NIGHT_DRAW and low < min(-NIGHT_DRAW[field], -5 * high):
            negated = self._flag(field, "*-1", for_all=False)
            left_out = self.batch.flag(self._key(field, for_all=False), NO_COLUMN)
            self._refuse_or_note(
                field, f"is negative; if that is production, give {negated}, and else {left_out}"
            )
        elif not column.is_named and not VALID_RANGE[field][0] <= middle <= VALID_RANGE[field][1]:
            self._drop_or_note(field, f"is mostly impossible for {field}, such as {middle:g}")

    def check_powers(self) -> None:
        fields, batch = {name: c for name, c in self.fields.items() if not c.energy}, self.batch
        if {"v_dc", "i_dc"} <= fields.keys():
            watts = [
                v * i for v, i in zip(fields["v_dc"].sample(batch), fields["i_dc"].sample(batch), strict=True)
            ]
            for field in filter(fields.__contains__, ("p_dc", "p_ac")):
                self._check_against_product(field, watts)
            return
        if {"p_dc", "p_ac"} <= fields.keys():
            self._check_ac_against_dc()
        powers = [fields[field] for field in ("p_dc", "p_ac") if field in fields]
        has_no_unit = powers and all(_has_no_unit(c) and self._name(c.field) != c.field for c in powers)
        least = SMALLEST_ENTITY_W if batch.table.is_pivoted else SMALLEST_PLANT_W
        if has_no_unit and 0 < _highest(powers[0].sample(batch)) < least:
            flags = (" ".join(self._flag(c.field, unit) for c in powers) for unit in (":kW", ":W"))
            text = f"has no unit and stays below {least:g}: give {' or '.join(flags)}"
            self._refuse_or_note(powers[0].field, text)

    def _check_against_product(self, field: str, watts: list[float]) -> None:
        ratio = _ratio(self.fields[field].sample(self.batch), watts, SMALLEST_PLANT_W / 5)
        if ratio is None or _fits(field, ratio):
            return
        current = self.fields["i_dc"]
        may_be_ma = _has_no_unit(current) and _highest(current.sample(self.batch)) > LARGEST_STRING_A
        if may_be_ma and _fits(field, 1000 * ratio):
            flags = f"{self._flag('i_dc', ':mA')} or {self._flag(field, ':kW')}"
            self._refuse_or_note(field, f"is a thousandth of voltage × current: give {flags}")
        elif _has_no_unit(self.fields[field]) and _fits(field, 1000 * ratio):
            self._infer_unit(field, "kW", "it then fits voltage × current")
        else:
            self._mismatch(field, ratio, "voltage × current")

    def _check_ac_against_dc(self) -> None:
        dc, ac = self.fields["p_dc"], self.fields["p_ac"]
        ratio = _ratio(ac.sample(self.batch), dc.sample(self.batch), 0.01)
        if not ratio or _fits("p_ac", ratio):
            return
        if _has_no_unit(ac) and _fits("p_ac", ratio * 1000):
            self._infer_unit("p_ac", "kW", "it then fits the DC power")
        elif _has_no_unit(dc) and _fits("p_ac", ratio / 1000):
            self._infer_unit("p_dc", "kW", "it then fits the AC power")
        elif dc.is_named and not ac.is_named:
            self._mismatch("p_ac", ratio, "the DC power")
        elif ac.is_named:
            self._mismatch("p_dc", 1 / ratio, "the AC power")
        else:
            flag, dc_name, ac_name = self.batch.flag, self._name("p_dc"), self._name("p_ac")
            scaled = self._flag("p_dc", f"*{10 ** round(math.log10(ratio)):g}")
            unit = f" (add {self._flag('p_ac', ':kW')} if it is in kilowatts)" if _has_no_unit(ac) else ""
            raise self.batch.refuse(
                f"{dc_name!r} is {1 / ratio:.3g} times {ac_name!r}, so one is scaled or belongs elsewhere. "
                f"Read only the AC power with {flag('p_dc', NO_COLUMN)}{unit}, only the DC power with "
                f"{flag('p_ac', NO_COLUMN)}, or scale one, as in {scaled}"
            )

    def _name(self, field: str) -> str:
        return self.batch.table.name_of(self.fields[field].index)

    def _key(self, field: str, for_all: bool) -> str:
        """The `--map` key that the user has given, or else one for all strings or for this one."""
        own, given = f"{self.string}.{field}", self.batch.settings.map
        return own if own in given or (self.string and not for_all and field not in given) else field

    def _flag(self, field: str, suffix: str, for_all: bool = True) -> str:
        key = self._key(field, for_all)
        column = self._name(field) if key in self.batch.settings.map else ""
        return self.batch.flag(key, column + suffix.replace("²", "2").replace("°", ""))  # easier to type

    def _note(self, field: str, text: str) -> None:
        self.batch.notes.append(f"{self._name(field)!r} {text}")

    def _infer_unit(self, field: str, unit: str, reason: str) -> None:
        if self._name(field) == field:  # a column with the field's own name is in the field's own unit
            self._note(field, f"may be in {unit}, since {reason}; if so: {self._flag(field, ':' + unit)}")
            return
        undo = self._flag(field, ":" + own_unit(field))
        self._note(field, f"is read as {unit}, since {reason}; if not: {undo}")
        self.fields[field] = replace(self.fields[field], unit=unit_for(field, unit))

    def _mismatch(self, field: str, ratio: float, reference: str) -> None:
        self._drop_or_note(field, f"is {ratio:.3g} times {reference}, so it is scaled or not this string's")

    def _drop_or_note(self, field: str, text: str) -> None:
        is_named = self.fields[field].is_named
        self._note(field, text if is_named else f"is left out: it {text}")
        if not is_named:
            del self.fields[field]

    def _refuse_or_note(self, field: str, text: str) -> None:
        message = f"{self._name(field)!r} {text}; or choose others with --map FIELD=COLUMN"
        self.batch.refuse_or_note(not self.fields[field].is_named, message)


def _has_no_unit(column: Column) -> bool:
    """Whether neither a unit nor a factor was given."""
    return column.unit is None and column.factor == 1


def _highest(values: list[float]) -> float:
    return max(filter(math.isfinite, values), default=0.0)


def _fits(field: str, ratio: float) -> bool:
    return SHARE_OF_DC[field][0] <= ratio <= SHARE_OF_DC[field][1]


def _ratio(values: list[float], reference: list[float], least: float) -> float | None:
    """The median of value / reference, over the brighter half of the rows with output."""
    working = sorted(watts for watts in reference if watts > least)
    threshold = working[len(working) // 2] if working else math.inf
    pairs = zip(values, reference, strict=True)
    ratios = [value / watts for value, watts in pairs if watts >= threshold and value > 0]
    return median(ratios) if ratios else None
