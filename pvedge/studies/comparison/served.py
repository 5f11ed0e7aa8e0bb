"""The models that the monitor serves, trained once and then stepped as it steps them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pvedge.models.ceiling import below_ceiling, find_ceiling
from pvedge.models.dataset import HEALTHY, LIMITED, RUN_LENGTH, Dataset
from pvedge.models.features import LOOK_BACK_S
from pvedge.models.fitting import fit_physics
from pvedge.models.inputs import INPUTS, Array, Inputs
from pvedge.models.model import Model, Predictor
from pvedge.models.network import CELLS, Design, Network, fit_network
from pvedge.models.physics import Physics
from pvedge.monitor import quantities
from pvedge.monitor.expect.sun import SHORTEST_NIGHT_S
from pvedge.readings import OUTPUT_FIELDS
from pvedge.studies.comparison.series import Series
from pvedge.studies.comparison.trial import (
    Entry,
    Options,
    Trial,
    describe_split,
    linear_regression,
    persistence,
    split_index,
    timed,
)

MAX_RUNS = 192  # twice what the monitor keeps
ROUNDS = 3  # of training, since the daemon also retrains from its last weights


def served(series: Series, options: Options) -> list[Trial]:
    cut = split_index(series, options, 0.7)
    train, test = series[:cut], series[cut:]
    power = "p_ac" if "p_ac" in series.columns else "p_dc"
    fields = tuple(name for name in ("i_dc", "v_dc", power) if name in series.columns)
    (physics, data), physics_s = timed(lambda: _fit_physics(train))
    entries = [_stepped(Model(physics), test, physics_s), linear_regression(train, test, fields)]
    for name in CELLS:
        options.announce(name)
        network, seconds = timed(partial(_fit_network, Design.of(name, options.narx), physics, data))
        entries.append(_stepped(Model(physics, network), test, physics_s + seconds))
    entries.append(persistence(series, cut, fields))
    return [Trial("The models that pvedge serves", describe_split(series, cut), test, fields, entries)]


def physical_model(train: Series, test: Series) -> Entry:
    (physics, _), seconds = timed(lambda: _fit_physics(train))
    return _stepped(Model(physics), test, seconds)


def _dataset(train: Series) -> Dataset:
    """Runs spread evenly over the readings. `mlfnn` also needs the rows five minutes earlier, at weight 0."""
    time, step = train.time, train.step_s
    measured = [train.columns.get(name, np.full(len(time), np.nan)) for name in OUTPUT_FIELDS]
    label = np.where(train.columns["limited"] > 0.5, LIMITED, HEALTHY)
    table = np.stack([*train.inputs, *measured, time, label], axis=-1)
    stretches = np.split(np.arange(len(time)), np.flatnonzero(np.diff(time) > 3 * step) + 1)
    runs = [
        rows[start : start + RUN_LENGTH] for rows in stretches for start in range(0, len(rows), RUN_LENGTH)
    ]
    stride = math.ceil(len(runs) / MAX_RUNS)
    runs = runs[::stride]
    earlier = [np.searchsorted(time, time[rows] - LOOK_BACK_S) for rows in runs]
    weights = [step * stride] * len(runs) + [0.0] * len(runs)
    return Dataset.of([table[rows] for rows in runs + earlier], [0.0] * len(weights), weights)


def _fit_physics(train: Series) -> tuple[Physics, Dataset]:
    """The model, and the data below its ceiling."""
    data = _dataset(train)
    if not data.healthy.any():
        data = replace(data, label=np.minimum(data.label, HEALTHY))  # all rows are limited, so use them
    reported = data.reported()
    ceiling = find_ceiling(data, reported, None)
    data = below_ceiling(data, reported, ceiling)
    return replace(fit_physics(data, reported), ceiling=ceiling), data


def _fit_network(design: Design, physics: Physics, data: Dataset) -> Network | None:
    network = None
    for _ in range(ROUNDS):
        network = fit_network(design, physics, data, network)
    return network


def _stepped(model: Model, test: Series, training_s: float) -> Entry:
    predictor, physics, fields = Predictor(model), model.physics, list(model.physics.outputs)

    def run() -> Array:
        predicted, last_time = np.empty((len(test), len(fields))), -np.inf
        for n, row in enumerate(test.table(("time", *INPUTS))):
            time, *x = row.tolist()
            if time - last_time > SHORTEST_NIGHT_S:
                state = model.blank_state()
            current, voltage, state = predictor.maximum_power_point(Inputs(*x), state, time)
            values, last_time = dict[str, float](), time
            quantities.add_expected(physics, *physics.under_ceiling(current, voltage), values)
            predicted[n] = [values[f"{name}_expected"] for name in fields]
        return predicted

    predicted, seconds = timed(run)
    return Entry(model.name, dict(zip(fields, predicted.T, strict=True)), training_s, seconds / len(test))
