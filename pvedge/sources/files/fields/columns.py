"""The columns that may be read: those that the user or their title names, and those that are guessed."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import median

from pvedge.errors import UserError
from pvedge.readings import FIELDS, OUTPUT_FIELDS
from pvedge.sources.files.fields.titles import Label, guess, is_scaled, label_of, title_unit
from pvedge.sources.files.tables.batch import Batch
from pvedge.sources.files.tables.header import Header
from pvedge.sources.files.tables.table import Table
from pvedge.units import QUANTITY, Unit, find_unit, unit_for

NO_COLUMN = "none"
CONSTANT_PENALTY = 10  # ranks a column that never changes below those that do
MISSING_POWER = -9999  # the usual mark of a gap, which in the other fields is out of range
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
    is_named: bool = False  # by the user or with the field's own name, so it is never left out
    factor: float = 1.0
    penalty: int = 0  # of several columns for one field, the lowest is taken
    energy: str = ""  # if it holds watt-hours: `counter`, `interval`, or `unknown` until its values are seen
    needs_shape: bool = False  # it is read only if its values follow the sun

    @property
    def key(self) -> str:
        """Its name among a reading's values."""
        return f"{self.field} {self.energy}" if self.energy else self.field

    @property
    def is_certain(self) -> bool:
        """The other columns are read only if the files have no output without them."""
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
    """The right side of `--map FIELD=COLUMN:UNIT*FACTOR`."""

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
        """As in `p_ac=:kW`, which leaves the choice of column alone."""
        return not self.title and (bool(self.unit) or self.factor != 1)

    def applied(self, column: Column) -> Column:
        unit = find_unit(self.unit)
        if unit and _is_energy(column.field, unit):
            return replace(column, unit=unit, factor=self.factor, is_named=True, energy="unknown")
        # `p_ac=COLUMN*4` makes watts of the Wh in each quarter of an hour.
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


def _is_energy(field: str, unit: Unit) -> bool:
    return unit.quantity == "energy" and field in ("p_dc", "p_ac")


def _named_column(batch: Batch, field: str, index: int, is_explained: bool = False) -> Column:
    header = batch.header
    unit, title = title_unit(header.titles[index], header.units[index])
    if unit and _is_energy(field, unit):
        return Column(field, index, unit, label_of(title), is_named=True, penalty=-1, energy="unknown")
    if unit and unit.quantity != QUANTITY[field]:
        if find_unit(header.units[index]) and not is_explained:
            name = batch.table.name_of(index)
            batch.notes.append(f"{name!r} is in {header.units[index]}, which is no unit of {field}.")
        unit = None
    return Column(field, index, unit, label_of(title), is_named=True, penalty=-1)


def mapped_columns(batch: Batch) -> list[tuple[str, Column]]:
    """The columns given by `--map`, each with the name of its string, which may be empty."""
    found = []
    for key, text in batch.settings.map.items():
        string, _, field = key.rpartition(".")
        spec = Spec.parse(text, batch.table)
        if (
            field in FIELDS
            and not spec.is_for_guess
            and (index := batch.table.column(spec.title)) is not None
        ):
            found.append((string, spec.applied(_named_column(batch, field, index, spec != Spec(spec.title)))))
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
    columns, neither_dc_nor_ac = [], set()
    for index, title in enumerate(header.titles):
        unit, rest = title_unit(title, header.units[index])
        found = guess(rest, unit, header.is_campbell)
        if (not found or not found.is_certain) and header.remarks[index] and not header.is_campbell:
            unit, rest = title_unit(f"{title} {header.remarks[index]}", header.units[index])
            longer = guess(rest, unit, is_campbell=False)
            found = longer if not found or not longer or longer.is_certain or found.needs_shape else found
        if found and index not in taken and not is_scaled(header.units[index]):
            unit = unit or _unit_in_cells(batch, index)
            is_energy = found.is_energy or bool(unit and _is_energy(found.field, unit))
            column = Column(found.field, index, unit, found.label, penalty=found.penalty)
            columns.append(replace(column, energy="unknown" * is_energy, needs_shape=found.needs_shape))
            neither_dc_nor_ac |= {index} if found.may_be_ac else set()
    columns = _assign_dc_or_ac(
        batch, _label_repeated_titles(header, _label_long_numbers(header, columns)), neither_dc_nor_ac
    )
    kept = []
    for column in columns:
        values = set(filter(math.isfinite, column.sample(batch)))
        if values:
            kept.append(replace(column, penalty=column.penalty + CONSTANT_PENALTY * (len(values) == 1)))
    return kept


def _label_long_numbers(header: Header, columns: list[Column]) -> list[Column]:
    """A long number is no part of a label, unless it alone tells outputs apart, as in `CMB-101 current`."""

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
    twins: defaultdict[tuple[str, str, Label], list[int]] = defaultdict(list)
    for column in columns:
        twins[header.titles[column.index], header.units[column.index], column.label].append(column.index)
    repeated = [c for c in columns if len(twins[header.titles[c.index], header.units[c.index], c.label]) > 1]
    # Where whole blocks of columns repeat, each is an inverter. Otherwise they are one inverter's inputs.
    kind = (
        "inv"
        if any(column.label or column.field == "p_ac" for column in repeated if column.is_certain)
        else "pv"
    )
    relabelled = {}
    for column in repeated:
        indexes = twins[header.titles[column.index], header.units[column.index], column.label]
        remark = header.remarks[column.index]
        same = [index for index in indexes if header.remarks[index] == remark]
        group = [re.sub(r"\W+", "_", remark.lower()).strip("_")] if remark and same != indexes else []
        order = [f"{kind}{same.index(column.index) + 1}"] if len(same) > 1 else []
        relabelled[column.index] = replace(column, label=(*group, *order, *column.label))
    return [relabelled.get(column.index, column) for column in columns]


def _unit_in_cells(batch: Batch, index: int) -> Unit | None:
    """Dashboards write 950 W and 1.2 kW in one column."""
    return next((unit for _, unit in batch.numbers(index) if unit), None)


def _assign_dc_or_ac(batch: Batch, columns: list[Column], neither_dc_nor_ac: set[int]) -> list[Column]:
    """A bare voltage, current and power are a string's, unless the voltage is as steady as the grid's."""
    volts = [c for c in columns if c.index in neither_dc_nor_ac and c.field == "v_dc"]
    is_dc = bool(volts) and not any(_is_mains(column.sample(batch)) for column in volts)
    has_power = any(c.index in neither_dc_nor_ac and c.field == "p_dc" for c in columns)
    kept = []
    for column in columns:
        if column.index not in neither_dc_nor_ac or is_dc:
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
