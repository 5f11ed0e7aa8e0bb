"""Reads a table with a row a day, for the outlook and for sizing."""

import argparse
import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pvedge.errors import UserError
from pvedge.forecast.forecaster import covers_all_seasons, known_days
from pvedge.models.inputs import Array
from pvedge.settings.files import OPTIONS
from pvedge.sources.files.tables.small_table import read_table
from pvedge.studies import daily_columns as columns
from pvedge.studies.daily_columns import FIELDS, IRRADIATION_UNITS
from pvedge.times import date_of, day_of
from pvedge.units import find_unit, unit_for

MAX_DAYS = 200 * 366
MAX_IRRADIATION_WH = 15_000.0  # a day's most: on a tracker at a pole, in midsummer
MAX_IMPOSSIBLE_SHARE = 0.1  # of a column's values above zero; with more, its unit is wrong
NOTES_SHOWN = 5
# Each weather field's unit, and the range of its daily mean.
WEATHER = {"temp_air": ("°C", -80, 48), "relative_humidity": ("%", 0, 105), "wind_speed": ("m/s", 0, 50)}


@dataclass(frozen=True)
class Column:
    title: str
    unit: str  # of `values`: the file's own for irradiation and energy, and empty if it is not known
    values: Array  # one for every day in turn; NaN is a gap
    remark: str  # where the unit came from


@dataclass(frozen=True)
class Period:
    first: int  # days since 1970
    last: int

    def __str__(self) -> str:
        return f"{date_of(self.first)} to {date_of(self.last)}"


@dataclass(frozen=True)
class Daily:
    path: Path
    period: Period
    columns: dict[str, Column]  # by field
    notes: list[str]

    def series(self) -> dict[str, Array]:
        return {field: column.values for field, column in self.columns.items()}

    def within(self, wanted: Period) -> "Daily":
        period = Period(max(wanted.first, self.period.first), min(wanted.last, self.period.last))
        if period.first > period.last:
            raise UserError(f"{self.path} runs from {self.period}, and has no day from {wanted}")
        days = slice(period.first - self.period.first, period.last - self.period.first + 1)
        cut = {field: replace(column, values=column.values[days]) for field, column in self.columns.items()}
        return replace(self, period=period, columns=cut)

    def summary(self) -> str:
        lines = [f"{self.path}: {self.period}"]
        for field, column in self.columns.items():
            known = known_days(column.values)
            gaps = f", {len(column.values) - known} missing" if known < len(column.values) else ""
            lines.append(f"  {field} from {column.title!r}, {column.remark}: {known} days{gaps}")
        lines += [f"  {note}" for note in self.notes[:NOTES_SHOWN]]
        if len(self.notes) > NOTES_SHOWN:
            lines.append(f"  and {len(self.notes) - NOTES_SHOWN} more such notes")
        return "\n".join(lines)


def period(text: str) -> Period:
    """An argument such as `2019`, `2015-2018` or `2019-03-01..2019-06-30`."""
    ends = re.split(r"\.\.|(?<=^\d{4})-(?=\d{4}$)", text)
    try:
        first = datetime.date.fromisoformat(ends[0] if "-" in ends[0] else f"{ends[0]}-01-01")
        last = datetime.date.fromisoformat(ends[-1] if "-" in ends[-1] else f"{ends[-1]}-12-31")
    except ValueError:
        raise argparse.ArgumentTypeError("write 2019, 2015-2018 or 2019-03-01..2019-06-30") from None
    if len(ends) > 2 or last < first:
        raise argparse.ArgumentTypeError("write the first day, and then the last")
    return Period(day_of(first), day_of(last))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="a table with a row for each day")
    parser.add_argument(
        "--map",
        action="append",
        default=[],
        metavar="FIELD=COLUMN",
        help=f"FIELD is date, {', '.join(FIELDS)}, or an option of replay's; no COLUMN leaves the field out",
    )
    parser.add_argument(
        "--unit", action="append", default=[], metavar="FIELD=UNIT", help="such as irradiation=MJ/m2"
    )


def _by_field(flag: str, pairs: Iterable[str], others: tuple[str, ...] = ()) -> dict[str, str]:
    given = {}
    for pair in pairs:
        field, equals, value = pair.partition("=")
        if not equals or field not in (*FIELDS, *others):
            raise UserError(f"{flag} {pair}: before the = comes one of {', '.join((*FIELDS, *others))}")
        given[field] = value.strip()
    return given


class _Reader:
    def __init__(self, path: Path, maps: list[str], units: list[str]) -> None:
        self._path = path
        self._mapped = _by_field("--map", maps, ("date", "time", *OPTIONS))
        self._units = _by_field("--unit", units)
        self._table = read_table(path, maps)
        self._days = np.array([day_of(time.date()) for time in self._table.times()], int)
        self._notes: list[str] = []

    def _error(self, why: str) -> UserError:
        return UserError(f"{self._path}: {why}")

    def read(self) -> Daily:
        if not self._days.size:
            raise self._error("no row has a date")
        span = Period(int(self._days.min()), int(self._days.max()))
        if span.last - span.first > MAX_DAYS:
            raise self._error(f"its dates run from {span}; one of them must be wrong")
        found = {field: column for field in FIELDS if (column := self._column(field))}
        if not found:
            advice = "name one, as in --map irradiation=COLUMN"
            raise self._error(f"no column is known; {advice}. Columns: {', '.join(self._table.titles)}")
        return Daily(self._path, span, found, [*self._notes, *self._table.notes, *self._table.skipped])

    def _titles(self, field: str) -> list[str]:
        """The field's column, or the two extremes that stand in for a mean temperature, or none."""
        if field in self._mapped:
            return [self._mapped[field]] if self._mapped[field] else []
        free = [title for title in self._table.titles if title not in self._mapped.values()]
        found = [title for title in free if columns.field_of(title) == field]
        if len(found) > 1:
            choices = " or ".join(map(repr, found))
            raise self._error(f"{field} could be {choices}; choose with --map '{field}={found[0]}'")
        if field == "temp_air" and not found:
            ends = [[t for t in free if columns.is_extreme_temperature(t, end)] for end in ("min", "max")]
            return [*ends[0], *ends[1]] if len(ends[0]) == len(ends[1]) == 1 else []
        return found

    def _by_day(self, title: str) -> Array:
        numbers, at = np.array(self._table.numbers(title)), self._days - self._days.min()
        values, known = np.full(at.max() + 1, np.nan), ~np.isnan(numbers)
        values[at[known]] = numbers[known]
        if (clashes := np.flatnonzero(known & (values[at] != numbers))).size:
            line, date = self._table.lines[clashes[0]], date_of(int(self._days[clashes[0]]))
            raise UserError(f"{self._path}:{line}: {date} comes more than once; give one place, a row a day")
        return values

    def _stated_unit(self, title: str) -> str:
        """The header's unit for the column, which `title` names by its text or as `#NUMBER`."""
        for number, (own, unit) in enumerate(zip(self._table.titles, self._table.units, strict=True), 1):
            if title.lower() in (own.lower(), f"#{number}"):
                return unit
        return ""

    def _column(self, field: str) -> Column | None:
        if not (titles := self._titles(field)):
            return None
        title, raw = " and ".join(titles), np.array([self._by_day(title) for title in titles])
        unit = self._units.get(field) or self._stated_unit(titles[0]).strip("-")
        if field in WEATHER:
            unit, remark, values = self._weather(field, titles[0], unit, raw)
            minimum, maximum = map(float, WEATHER[field][1:])
        else:
            unit, remark = self._unit_of_total(field, title, unit, raw[0])
            values, minimum, maximum = raw, 0.0, 10 * columns.bright_day(raw[0])
            if field == "irradiation" and unit:
                maximum = MAX_IRRADIATION_WH / IRRADIATION_UNITS[unit]
        if (values > maximum).sum() > MAX_IMPOSSIBLE_SHARE * (values > 0).sum():
            raise self._error(f"{title!r} is too large for daily {field} {remark}; give --unit {field}=UNIT")
        impossible = ((values < minimum) | (values > maximum)).any(axis=0)
        if impossible.any():
            first = raw[:, impossible][0, 0]
            self._notes.append(f"{title!r} has {impossible.sum()} impossible values, such as {first:g}: gaps")
        values = np.where(impossible, np.nan, values.mean(axis=0))
        if known_days(values):
            return Column(title, unit, values, remark)
        self._notes.append(f"{title!r} has no values")
        return None

    def _weather(self, field: str, title: str, unit: str, raw: Array) -> tuple[str, str, Array]:
        """Returns pvedge's unit, a remark on the file's, and the converted values."""
        own = WEATHER[field][0]
        if field == "relative_humidity" and 0 < columns.bright_day(raw) <= 1:
            return own, "as a share of 1", raw * 100
        if not unit and (ending := find_unit(title.rpartition("_")[2])) and "_" in title:
            unit = ending.name
        try:
            given = unit_for(field, unit or own)
        except ValueError as error:
            raise self._error(f"{title!r}: {error}. Give one with --unit {field}=UNIT") from None
        return own, f"in {given.name}{'' if unit else ' (assumed)'}", raw * given.scale + given.offset

    def _unit_of_total(self, field: str, title: str, stated: str, values: Array) -> tuple[str, str]:
        """The unit of a daily energy or irradiation, and a remark on where it came from."""
        known = np.flatnonzero(values >= 0)
        if len(known) > 20 and (np.diff(values[known]) >= 0).all() and np.ptp(values[known]):
            raise self._error(f"{title!r} never falls, so it is a running total; give each day's own")
        if field == "energy":
            return stated, f"in {stated or 'its own unit'}"
        if stated and not columns.irradiation_unit(stated):
            choices = ", ".join(IRRADIATION_UNITS)
            raise self._error(f"{title!r} is in {stated!r}; give --unit irradiation= one of {choices}")
        if unit := columns.irradiation_unit(stated) or columns.irradiation_unit_in(title):
            return unit, f"in {unit}"
        if len(known) and covers_all_seasons(known) and (unit := columns.irradiation_unit_by_size(values)):
            return unit, f"in {unit} (by the size of its values)"
        return "", "in an unknown unit"


def read_daily(args: argparse.Namespace) -> Daily:
    """`args` are those of `add_arguments`."""
    return _Reader(args.file, args.map, args.unit).read()
