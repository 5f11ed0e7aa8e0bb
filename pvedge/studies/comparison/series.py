"""One string's daylight readings as columns."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pvedge.errors import UserError
from pvedge.models.inputs import INPUTS, Array, InputFilter, Inputs
from pvedge.monitor import Monitor, OutOfOrder, quantities, train
from pvedge.monitor.expect.sun import Daylight, lowness
from pvedge.monitor.settings import MonitorSettings
from pvedge.readings import OUTPUT_FIELDS, Event, Reading, Sample

MIN_LIGHT = 20.0  # W/m²
MAX_ROWS = 2_000_000  # 350 MB
MIN_ROWS = 30
SENSORS = ("temp_air", "temp_module", "wind_speed")
COLUMNS = ("time", "limited", *INPUTS, *SENSORS, *OUTPUT_FIELDS)
NOCT_HEATING = (45 - 20) / 0.8  # K per kW/m², at a typical nominal operating cell temperature


@dataclass(frozen=True)
class Series:
    name: str
    columns: dict[str, Array]  # those of COLUMNS that the string reports; only SENSORS have gaps
    utc_offset: int = 0
    notes: list[str] = field(default_factory=list)  # on what was left out

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Array) -> "Series":
        return replace(self, columns={name: column[rows] for name, column in self.columns.items()})

    @property
    def time(self) -> Array:
        return self.columns["time"]

    @property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def inputs(self) -> Inputs:
        return Inputs(*(self.columns[name] for name in INPUTS))

    @property
    def panel_temperature(self) -> Array:
        """Measured, or else worked out from the air's as the papers do."""
        x = self.inputs
        return x.has_module * x.module + (1 - x.has_module) * (x.air + NOCT_HEATING * x.sun)

    def table(self, names: Iterable[str]) -> Array:
        return np.stack([self.columns[name] for name in names], axis=-1)

    def first_of(self, *names: str) -> str:
        for name in names:
            if name in self.columns:
                return name
        raise UserError(f"this design needs {' or '.join(names)}, which {self.name} does not report")

    def averaged(self, step_s: float) -> "Series":
        """Means over steps of this length, if the readings are closer than that."""
        if step_s < 1.5 * self.step_s:
            return self
        _, bins = np.unique((self.time + self.utc_offset) // step_s, return_inverse=True)
        with np.errstate(invalid="ignore"):
            means = {
                name: np.bincount(bins, np.nan_to_num(column)) / np.bincount(bins, np.isfinite(column))
                for name, column in self.columns.items()
            }
        return _check_length(replace(self, columns=means))


def gather(
    readings: Iterable[Reading],
    settings: MonitorSettings,
    wanted: str | None,
    skip: Callable[[str, str], None],
) -> Series:
    """Collect the string `wanted`, or else the first. A monitor adds its weather and finds its faults."""
    monitor, rows = Monitor(settings.model_copy(update={"model": "physics"})), _Rows()
    events: dict[str, Event] = {}
    names: dict[str, None] = {}
    chosen, offset, notes = None, 0, []
    for reading in readings:
        name = f"{reading.site}/{reading.string}"
        try:
            if not reading.string:
                monitor.observe_weather(reading)
                continue
            names[name] = None
            if chosen is None and wanted in (None, name, reading.string):
                chosen, offset = name, reading.utc_offset
            if name != chosen:
                continue
            sample, changed = monitor.observe(reading)
        except OutOfOrder as error:
            skip(error.reason, f"{name}: {error}")
            continue
        rows.add(sample)
        events.update((event.id, event) for event in changed)
        while job := monitor.next_job():
            monitor.finish(train(job))
        if len(rows.values) == MAX_ROWS * len(COLUMNS):
            notes.append(f"Only the first {MAX_ROWS:,} daylight readings are used.")
            break
    if chosen is None:
        raise UserError(
            f"--string {wanted}: the files have {', '.join(names)}" if names else "no string found"
        )
    if wanted is None and len(names) > 1:
        notes.append(f"This is the first of {len(names)} strings; --string picks another.")
    return _usable(Series(chosen, rows.columns(), offset, notes), events.values())


class _Rows:
    def __init__(self) -> None:
        self.values = array("d")
        self._filter, self._daylight = InputFilter(), Daylight()

    def add(self, sample: Sample) -> None:
        values, time = quantities.complete(sample.values), sample.time
        if "poa_global" not in values:
            return
        sun = max(values["poa_global"], 0.0) / 1000
        is_light = values["poa_global"] >= MIN_LIGHT
        if is_light:
            self._daylight.see_light(time, sun)
        air, module, wind = map(values.get, SENSORS)
        x = self._filter.update(time, sun, air, module, wind, lowness(self._daylight.day_share(time)))
        if is_light:
            if "i_dc" in values and "v_dc" in values:
                values = {"p_dc": values["i_dc"] * values["v_dc"], **values}
            measured = (values.get(name, np.nan) for name in SENSORS + OUTPUT_FIELDS)
            self.values.extend((time, sample.state == "limited", *x, *measured))

    def columns(self) -> dict[str, Array]:
        return dict(zip(COLUMNS, np.frombuffer(self.values).reshape(-1, len(COLUMNS)).T, strict=True))


def _usable(series: Series, events: Iterable[Event]) -> Series:
    """Drop the fields that are mostly missing, the rows that lack an output, and the rows during faults."""
    if not len(series):
        raise UserError(f"{series.name} has no reading in daylight with an irradiance (poa_global)")
    counts = {name: np.isfinite(series.columns[name]).sum() for name in SENSORS + OUTPUT_FIELDS}
    most = max(counts[name] for name in OUTPUT_FIELDS if name != "v_dc")
    if not most:
        raise UserError(f"{series.name} has no output in daylight (i_dc, p_dc or p_ac)")
    columns = {name: column for name, column in series.columns.items() if counts.get(name, most) > most / 2}
    complete = np.all([np.isfinite(columns[name]) for name in OUTPUT_FIELDS if name in columns], axis=0)
    faulty = np.zeros(len(series), bool)
    for event in events:
        if event.severity == "fault" or event.kind == "snow":
            faulty |= (series.time >= event.start) & (series.time < (event.end or np.inf))
    note = (
        f"Of {len(series):,} readings in daylight, {np.sum(~complete):,} lack an output and "
        f"{np.sum(complete & faulty):,} fall in a fault or under snow; those are left out."
    )
    return _check_length(replace(series, columns=columns, notes=[*series.notes, note])[complete & ~faulty])


def _check_length(series: Series) -> Series:
    if len(series) < MIN_ROWS:
        raise UserError(
            f"{series.name} has {len(series)} usable steps, and a comparison needs {MIN_ROWS}; "
            "give more days, or a shorter --step"
        )
    return series
