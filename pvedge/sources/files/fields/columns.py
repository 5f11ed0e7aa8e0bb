"""The columns that may be read: those that the user or their title names, and those that are guessed."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import median

from pvedge.errors import UserError
from pvedge.readings import FIELDS, OUTPUT_FIELDS
from pvedge.sources.counters import is_energy_unit
from pvedge.sources.files.fields.titles import Label, guess, is_scaled, label_of, title_unit
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.header import Header
from pvedge.sources.files.tables.table import Table
from pvedge.units import QUANTITY, Unit, find_unit, unit_for

NO_COLUMN = "none"
CONSTANT_PENALTY = 10  # ranks a column that never changes below those that do
MISSING_POWER = -9999  # loggers write this for no value; for the other fields it is out of range anyway
MAINS_VOLTS = (100, 120, 127, 208, 230, 277, 400, 480)
_LONG_NUMBER = re.compile(r"(?<!__)(?<!\d)\d{3,}")  # but not a channel's, as in dc_power__772
_SPEC = re.compile(
    r"(?P<title>.*?)(?::(?P<unit>[^:*]+))?(?:\*(?P<factor>[-+]?[\d.]+(?:e[-+]?\d+)?))?", re.DOTALL
)


@dataclass(frozen=True)
class Column:
    field: str
    index: int
    unit: Unit | None  # None if neither the file nor the user gives one
    label: Label = ()
    is_named: bool = False  # given by `--map`, or titled with the field's own name; never left out
    factor: float = 1.0
    penalty: int = 0  # of several columns for one field, the lowest is taken
    energy: str = ""  # if it holds watt-hours: `counter`, `interval`, or `unknown` until its values are seen
    needs_shape: bool = False  # it is read only if its values follow the sun

    @property
    def key(self) -> str:
        """Its key in a reading's values. Energy has keys of its own until it is converted to power."""
        return f"{self.field} {self.energy}" if self.energy else self.field

    @property
    def is_certain(self) -> bool:
        """An uncertain column is read only if the files have no other output."""
        return not self.energy and not self.needs_shape

    def convert(self, number: float, cell_unit: Unit | None = None) -> float:
        """NaN if the number marks a gap, or the cell's own unit is of another kind."""
        if cell_unit and cell_unit.quantity != ("energy" if self.energy else QUANTITY[self.field]):
            return math.nan
        if number == MISSING_POWER and QUANTITY[self.field] == "power":
            return math.nan
        unit = cell_unit or self.unit
        if unit is None or (unit.scale, unit.offset) == (1, 0):
            return number if self.factor == 1 else round(number * self.factor, 9)
        return round(number * self.factor * unit.scale + unit.offset, 9)

    def value(self, batch: Batch, row: list[str]) -> float | None:
        try:
            value = self.convert(*batch.number(self.index, row[self.index]))
        except ValueError:
            return None
        return value if math.isfinite(value) else None

    def sample(self, batch: Batch) -> list[float]:
        """NaN where there is no value."""
        return [self.convert(*number) for number in batch.numbers(self.index)]


@dataclass(frozen=True)
class Spec:
    """The parsed right side of `--map FIELD=COLUMN:UNIT*FACTOR`."""

    title: str
    unit: str = ""
    factor: float = 1.0

    @classmethod
    def parse(cls, text: str, table: Table) -> "Spec":
        match = _SPEC.fullmatch(text)
        if table.find(text) or not match:
            return cls(text)
        try:
            factor = float(match["factor"] or 1)
        except ValueError:
            return cls(text)
        whole = text.rpartition("*")[0]
        if match["factor"] and table.find(whole) and whole:  # the title has a colon of its own
            return cls(whole, "", factor)
        return cls(match["title"], match["unit"] or "", factor)

    @property
    def is_for_guess(self) -> bool:
        """Whether it gives only a unit or a factor for the guessed column, as in `p_ac=:kW`."""
        return not self.title and (bool(self.unit) or self.factor != 1)

    def applied(self, column: Column) -> Column:
        if is_energy_unit(column.field, unit := find_unit(self.unit)):
            return replace(column, unit=unit, factor=self.factor, is_named=True, energy="unknown")
        # The user says that it is a power after all: `p_ac=COLUMN*4` turns Wh per quarter hour into watts.
        if column.energy and (self.unit or (self.title and self.factor != 1)):
            column = replace(column, unit=None, energy="")
        try:
            unit = unit_for(column.field, self.unit) if self.unit else column.unit
        except ValueError as error:
            raise UserError(f"--map {column.field}: {error}") from None
        if unit and self.factor == unit.scale != 1:
            raise UserError(
                f"{column.field} is already converted from {unit.name}; drop the *{self.factor:g}"
            )
        return replace(column, unit=unit, factor=self.factor, is_named=True)


def specs_of(batch: Batch) -> dict[str, Spec]:
    """The batch's `--map` pairs, parsed."""
    return {key: Spec.parse(text, batch.table) for key, text in batch.settings.map.items()}


def _named_column(batch: Batch, field: str, index: int, has_user_unit: bool = False) -> Column:
    header = batch.header
    unit, title = title_unit(header.titles[index], header.units[index])
    if is_energy_unit(field, unit):
        return Column(field, index, unit, label_of(title), is_named=True, penalty=-1, energy="unknown")
    if unit and unit.quantity != QUANTITY[field]:
        if find_unit(header.units[index]) and not has_user_unit:
            name = batch.table.name_of(index)
            batch.notes.append(f"{name!r} is in {header.units[index]}, which is no unit of {field}.")
        unit = None
    return Column(field, index, unit, label_of(title), is_named=True, penalty=-1)


def mapped_columns(batch: Batch) -> list[tuple[str, Column]]:
    """The columns given by `--map`, each with the name of its string, which may be empty."""
    found = []
    for key, spec in specs_of(batch).items():
        string, _, field = key.rpartition(".")
        index = batch.table.column(spec.title) if field in FIELDS and not spec.is_for_guess else None
        if index is not None:
            column = _named_column(batch, field, index, has_user_unit=spec != Spec(spec.title))
            found.append((string, spec.applied(column)))
    return found


def field_name_columns(batch: Batch, mapped: list[tuple[str, Column]]) -> list[Column]:
    """The columns whose title is a field's own name."""
    taken = {column.field for string, column in mapped if not string}
    has_groups = any(batch.header.remarks)
    titles = [title.lower() for title in batch.header.titles]
    fields = [f for f in FIELDS if f not in taken and not (has_groups and titles.count(f) > 1)]
    indexes = {field: batch.table.column(field) for field in fields}
    return [_named_column(batch, field, index) for field, index in indexes.items() if index is not None]


def guessed_columns(batch: Batch, taken: set[int]) -> list[Column]:
    """Guess the fields of the columns that hold numbers and are not `taken`."""
    header = batch.header
    columns, may_be_ac = [], set()
    for index, title in enumerate(header.titles):
        unit, rest = title_unit(title, header.units[index])
        found = guess(rest, unit, header.is_campbell)
        if (not found or not found.is_certain) and header.remarks[index] and not header.is_campbell:
            unit, rest = title_unit(f"{title} {header.remarks[index]}", header.units[index])
            longer = guess(rest, unit, is_campbell=False)
            found = longer if not found or not longer or longer.is_certain or found.needs_shape else found
        if found and index not in taken and not is_scaled(header.units[index]):
            unit = unit or _unit_in_cells(batch, index)
            energy = "unknown" if found.is_energy or is_energy_unit(found.field, unit) else ""
            column = Column(found.field, index, unit, found.label, penalty=found.penalty)
            columns.append(replace(column, energy=energy, needs_shape=found.needs_shape))
            if found.may_be_ac:
                may_be_ac.add(index)
    columns = _label_repeated_titles(header, _label_long_numbers(header, columns))
    kept = []
    for column in _assign_dc_or_ac(batch, columns, may_be_ac):
        values = set(filter(math.isfinite, column.sample(batch)))
        if values:
            kept.append(replace(column, penalty=column.penalty + CONSTANT_PENALTY * (len(values) == 1)))
    return kept


def _label_long_numbers(header: Header, columns: list[Column]) -> list[Column]:
    """Adds a title's long numbers to its label where only they tell outputs apart: `CMB-101 current`."""

    def stem(column: Column) -> tuple[str, Label]:
        return _LONG_NUMBER.sub("", header.titles[column.index]), column.label

    titles = defaultdict(set)
    for column in columns:
        titles[stem(column)].add(header.titles[column.index])
    labels = {c.label for c in columns if c.field in OUTPUT_FIELDS and len(titles[stem(c)]) > 1}
    return [
        replace(column, label=(*column.label, *_LONG_NUMBER.findall(header.titles[column.index])))
        if column.field in OUTPUT_FIELDS and column.label in labels
        else column
        for column in columns
    ]


def _label_repeated_titles(header: Header, columns: list[Column]) -> list[Column]:
    """Columns with the same title are labelled by another header row, or else by their position."""
    twins: defaultdict[tuple[str, str, Label], list[Column]] = defaultdict(list)
    for column in columns:
        twins[header.titles[column.index], header.units[column.index], column.label].append(column)
    groups = [group for group in twins.values() if len(group) > 1]
    # Where whole blocks of columns repeat, each is an inverter. Otherwise they are one inverter's inputs.
    are_inverters = any(c.is_certain and (c.label or c.field == "p_ac") for group in groups for c in group)
    kind = "inv" if are_inverters else "pv"
    relabelled = {}
    for group in groups:
        for column in group:
            remark = header.remarks[column.index]
            same = [other for other in group if header.remarks[other.index] == remark]
            name = [re.sub(r"\W+", "_", remark.lower()).strip("_")] if remark and same != group else []
            position = [f"{kind}{same.index(column) + 1}"] if len(same) > 1 else []
            relabelled[column.index] = replace(column, label=(*name, *position, *column.label))
    return [relabelled.get(column.index, column) for column in columns]


def _unit_in_cells(batch: Batch, index: int) -> Unit | None:
    """Dashboards write 950 W and 1.2 kW in one column."""
    return next((unit for _, unit in batch.numbers(index) if unit), None)


def _assign_dc_or_ac(batch: Batch, columns: list[Column], may_be_ac: set[int]) -> list[Column]:
    """Columns whose titles say neither DC nor AC are DC if they include a voltage that is not the grid's."""
    volts = [c for c in columns if c.index in may_be_ac and c.field == "v_dc"]
    is_dc = bool(volts) and not any(_is_mains(column.sample(batch)) for column in volts)
    has_power = any(c.index in may_be_ac and c.field == "p_dc" for c in columns)
    kept = []
    for column in columns:
        if column.index not in may_be_ac or is_dc:
            kept.append(column)
        elif column.field == "p_dc":
            kept.append(replace(column, field="p_ac"))
        elif not volts and not has_power:
            kept.append(column)
    return kept


def _is_mains(volts: list[float]) -> bool:
    live = [value for value in volts if value > 1]
    middle = median(live) if live else 0.0
    is_steady = sum(abs(value - middle) < 0.06 * middle for value in live) >= 0.98 * len(live)
    return is_steady and any(abs(middle - mains) < 0.1 * mains for mains in MAINS_VOLTS)
