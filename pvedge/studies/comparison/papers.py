"""Each paper's experiment as published. docs/studies/papers.md says how their gaps are filled."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from pvedge.errors import UserError
from pvedge.models import feedforward
from pvedge.models.cell import IoLayout
from pvedge.models.features import five_minutes_before
from pvedge.models.feedforward import FeedForward
from pvedge.models.gru import Gru
from pvedge.models.inputs import Array
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.models.settings import NarxSettings
from pvedge.studies.comparison.paper_networks import EPOCHS, WARM_UP, ShallowNetwork, WindowedNetwork
from pvedge.studies.comparison.series import Series
from pvedge.studies.comparison.served import physical_model
from pvedge.studies.comparison.trial import (
    MIN_ROWS,
    Entry,
    Options,
    Trial,
    by_field,
    describe_split,
    linear_regression,
    persistence,
    split_index,
    timed,
)
from pvedge.times import DAY_S

KHATIB_DAY_S = 13 * 3600.0  # their day has 46,821 readings at 1 s
KHATIB_UNITS, KHATIB_EPOCHS = 100, 10
VALIDATED_SHARE = 0.15


def khatib(series: Series, options: Options) -> list[Trial]:
    """Their cases 4 and 8: a day, and its first half, each tested on the week after that day."""
    field, day = series.first_of("i_dc", "p_dc", "p_ac"), round(KHATIB_DAY_S / series.step_s)
    series = series[series.time < series.time[: day + 1][-1] + 7 * DAY_S]
    if len(series) < day + MIN_ROWS or day < 2 * MIN_ROWS:
        raise UserError("this design needs more than 13 hours of daylight, at steps of at most 45 minutes")
    x, y, test = series.table(("air", "sun")), series.table([field]), series[day:]
    io, epochs, entries = IoLayout(2, 1, bounded=False), options.epochs or KHATIB_EPOCHS, []
    for length, rows in (("half a day", day // 2), ("a day", day)):
        found = [physical_model(series[:rows], test), linear_regression(series[:rows], test, (field,))]
        for name, cell in (("gru", Gru(KHATIB_UNITS, io=io)), ("lstm", Lstm(KHATIB_UNITS, io=io))):
            options.announce(f"{name}, {length}")
            fit = partial(WindowedNetwork, cell, x[:rows], y[:rows], epochs, options.seed)
            network, training_s = timed(fit)
            predicted = network.predict(x, np.arange(day, len(x)))
            found.append(Entry(name, by_field([field], predicted), training_s, _step_seconds(network, x)))
        entries += [replace(entry, name=f"{entry.name}, {length}") for entry in found]
    pairs = [(f"gru, {length}", f"lstm, {length}") for length in ("half a day", "a day")]
    pairs += [(f"{name}, half a day", f"{name}, a day") for name in ("gru", "lstm")]
    split = f"Trained on the first {day // 2:,} or {day:,} steps, and tested on the next {len(test):,}."
    entries.append(persistence(series, day, [field]))
    return [Trial("Khatib et al.: plain GRU and LSTM", split, test, (field,), entries, pairs)]


def _step_seconds(network: WindowedNetwork, x: Array) -> float:
    """The CPU time to predict one reading, unbatched as on a gateway."""
    rows = np.arange(2 * MIN_ROWS)
    return timed(lambda: [network.predict(x[: len(rows)], row) for row in rows[:, None]])[1] / len(rows)


@dataclass(frozen=True)
class _Experiment:
    """What the three papers on shallow networks share."""

    series: Series
    options: Options
    outputs: tuple[str, ...]
    share: float  # of the rows, to train and validate on
    low: float  # the scaled range runs from this to 1

    @property
    def cut(self) -> int:
        return split_index(self.series, self.options, self.share)

    def entries(self, name: str, cell: Narx | FeedForward, inputs: list[Array]) -> Iterator[Entry]:
        """Train the cell and test it closed-loop. A NARX trained open-loop is tested that way too."""
        self.options.announce(name)
        x, y, cut = np.stack(inputs, axis=-1), self.series.table(self.outputs), self.cut
        validation_start = round(cut * (1 - VALIDATED_SHARE / self.share))
        epochs, seed = self.options.epochs or EPOCHS, self.options.seed
        fit = partial(ShallowNetwork, cell, [(x, y)], validation_start, cut, self.low, epochs, seed)
        network, training_s = timed(fit)
        trained_open = isinstance(cell, Narx) and cell.settings.loop == "open"
        for open_loop in (False, True) if trained_open else (False,):
            measured = y[cut - WARM_UP : None if open_loop else cut]
            predicted, seconds = timed(partial(network.predict, x[cut - WARM_UP :], measured))
            columns = by_field(self.outputs, predicted[WARM_UP:])
            yield Entry(name, columns, training_s, seconds / len(predicted), open_loop)

    def trial(self, title: str, entries: list[Entry], pairs: list[tuple[str, str]]) -> list[Trial]:
        series, cut, fields = self.series, self.cut, tuple(entries[0].predicted)
        train, test = series[:cut], series[cut:]
        baselines = [
            physical_model(train, test),
            linear_regression(train, test, fields),
            persistence(series, cut, fields),
        ]
        return [Trial(title, describe_split(series, cut), test, fields, baselines + entries, pairs)]


def natsheh(series: Series, options: Options) -> list[Trial]:
    outputs = series.first_of("v_dc"), series.first_of("i_dc")
    experiment = _Experiment(series, options, outputs, share=0.75, low=-1)
    rating = np.zeros(len(series))  # Voc and Isc are constants for one string
    now = [series.panel_temperature, series.inputs.sun, rating, rating]
    before = [np.concatenate([column[:1], column[:-1]]) for column in now]
    io = IoLayout(4, 2, bounded=False)
    opened, closed = Narx(NarxSettings(loop="open"), io), Narx(NarxSettings(loop="closed"), io)
    [dff] = experiment.entries("dff", feedforward.dff(bounded=False), now)
    entries = [
        dff,
        replace(dff, name="dff, no feedback", open_loop=True),  # the paper tests it against the open loop
        *experiment.entries("narx as published", opened, before),
        *experiment.entries("narx, present weather", opened, now),
        *experiment.entries("narx, trained closed", closed, now),
    ]
    names = [entry.name for entry in entries]
    pairs = list(product(dict.fromkeys(names[2:]), names[:2]))
    return experiment.trial("Natsheh and Samara: NARX against DFF", entries, pairs)


def sebbagh(series: Series, options: Options) -> list[Trial]:
    experiment = _Experiment(series, options, (series.first_of("p_dc", "p_ac"),), share=0.85, low=0)
    x = series.inputs
    temperature = [{}, {"T": x.air}] if "temp_air" in series.columns else [{}]
    wind = [{}, {"W": x.wind}] if "wind_speed" in series.columns else [{}]
    entries: list[Entry] = []
    for with_wind, with_temperature in product(wind, temperature):
        inputs = {"G": x.sun} | with_temperature | with_wind
        label = "+".join(inputs)
        for trainer in ("lm", "br", "scg"):
            settings = NarxSettings(
                hidden=10, input_delays=2, feedback_delays=2, loop="open", trainer=trainer
            )
            cell = Narx(settings, IoLayout(len(inputs), 1, bounded=False))
            entries += experiment.entries(f"{trainer}, {label}", cell, list(inputs.values()))
    # The paper's winner, against the other trainers and against the irradiance alone.
    pairs = [(f"br, {label}", other) for other in (f"lm, {label}", f"scg, {label}", "br, G")]
    lacking = " and ".join(name for name in ("temp_air", "wind_speed") if name not in series.columns)
    title = "Sebbagh et al.: trainers, and irradiance (G), air temperature (T) and wind (W)"
    title += f"; the files have no {lacking}" if lacking else ""
    return experiment.trial(title, entries, [pair for pair in pairs if pair[0] != pair[1]])


def mlfnn(series: Series, options: Options) -> list[Trial]:
    experiment = _Experiment(series, options, (series.first_of("p_ac", "p_dc"),), share=0.85, low=-1)
    now = [series.inputs.sun, series.inputs.air, series.panel_temperature]
    before = five_minutes_before(series.time, series.time, np.stack(now, axis=-1)).T
    entries: list[Entry] = []
    for name, inputs in (("6-9-1, lagged", [*now, *before]), ("3-9-1", now), ("2-9-1", now[:2])):
        entries += experiment.entries(name, feedforward.mlfnn(len(inputs), bounded=False), inputs)
    pairs = [("6-9-1, lagged", "3-9-1"), ("6-9-1, lagged", "2-9-1")]
    title = "MLFNN: with and without the inputs of five minutes ago"
    if "temp_module" not in series.columns:
        title += "; the module's temperature is worked out from the air's"
    return experiment.trial(title, entries, pairs)
