"""Weights for one string's node.

Half a day of readings covers little of the weather that a node may meet. So the network is trained on the
string's fitted physical model, over all weather. The readings only set the width of its alarm band.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pvedge.models.inputs import Array
from pvedge.models.physics import Physics
from pvedge.nodes import narx
from pvedge.nodes.weights import WEIGHT_LIMIT, Weights
from pvedge.times import DAY_S

# These three are as in firmware/core/fallback.c.
HEATING = 0.03  # K per W/m², of the module over the air, for a node with no module sensor
TYPICAL_AIR = 20.0  # °C
LIGHT_FOR_LOSS = 300.0  # W/m²

MIN_READINGS, MIN_SPAN_S = 30, 1800  # at LIGHT_FOR_LOSS or more
MAX_ERROR = 0.02  # of the network against the physical model, on weather that it was not trained on
# Per cent, for voltage and current. A node knows nothing of shade or the sun's angle, hence the floor.
MIN_BAND, MAX_BAND = (6, 20), (25, 50)
SETTLING_STEPS = 30
RUNS, EPOCHS, ATTEMPTS = 250, 60, 3


@dataclass(frozen=True)
class WeightsJob:
    site: str
    string: str
    physics: Physics
    readings: dict[str, Array]  # healthy ones, by field


@dataclass(frozen=True)
class TrainedWeights:
    site: str
    string: str
    encoded: bytes | None  # None if they are not good enough to send
    summary: str


def usable_readings(healthy: dict[str, Array]) -> dict[str, Array] | None:
    """The readings bright enough for a node to check. None if they are too few to train on."""
    if not {"poa_global", "v_dc", "i_dc"} <= healthy.keys():
        return None
    usable = (healthy["poa_global"] >= LIGHT_FOR_LOSS) & np.isfinite(healthy["v_dc"] + healthy["i_dc"])
    if usable.sum() < MIN_READINGS or np.ptp(healthy["time"][usable]) < MIN_SPAN_S:
        return None
    return {field: values[usable] for field, values in healthy.items()}


def _node_temperature(readings: dict[str, Array]) -> tuple[Array, bool]:
    """The module temperature as a node would have it, and whether it is mostly measured, not estimated."""
    missing = np.full(len(readings["time"]), np.nan)
    module, air = readings.get("temp_module", missing), readings.get("temp_air", missing)
    guess = np.nan_to_num(air, nan=TYPICAL_AIR) + HEATING * readings["poa_global"]
    return np.where(np.isnan(module), guess, module), bool(np.isfinite(module).mean() > 0.5)


def _inputs(irradiance: Array, temperature: Array) -> Array:
    """A network for one string needs no panel rating, so it gets the values that scale to zero."""
    return narx.scale_inputs(irradiance, temperature, voc=40, isc=10)


def _at_mean_time_of_day(job: WeightsJob) -> Physics:
    """A node's network has no time of day, so the model's term for it is held at the readings' mean."""
    physics, angle = job.physics, job.readings["time"] / DAY_S * math.tau
    usual = physics.facing_sin * np.sin(angle).mean() + physics.facing_cos * np.cos(angle).mean()
    return replace(physics, facing=physics.facing + usual)


def _training_examples(job: WeightsJob, rng: np.random.Generator, steps: int) -> tuple[Array, Array]:
    physics = _at_mean_time_of_day(job)
    irradiance, temperature = narx.random_weather(RUNS, rng, steps)
    _, on_module = _node_temperature(job.readings)
    if on_module:
        current, voltage = physics.steady(irradiance, temp_module=temperature)
    else:
        current, voltage = physics.steady(irradiance, temp_air=temperature - HEATING * irradiance)
    steady = np.stack([voltage / physics.v_ref, current / physics.i_ref], axis=-1)
    cloud_delay_s = min(max(2 * physics.lag_2s + 10 * physics.lag_10s, 0), 3)
    return _inputs(irradiance, temperature), narx.delayed(steady, (0, cloud_delay_s))


def _tolerances(job: WeightsJob, values: Array) -> list[int]:
    """1.5 times the 95th percentile of the healthy readings' shortfall, in per cent.

    A node raises an alarm only after minutes of low readings, so the rarest shortfalls do not matter.
    """
    readings = {field: column[:: 1 + len(column) // 2000] for field, column in job.readings.items()}
    inputs = _inputs(readings["poa_global"], _node_temperature(readings)[0])
    expected = narx.run(values, np.tile(inputs, (SETTLING_STEPS, 1, 1)))[-1]
    measured = np.stack([readings["v_dc"] / job.physics.v_ref, readings["i_dc"] / job.physics.i_ref], axis=-1)
    shortfall = np.quantile(-narx.relative_errors(measured, expected), 0.95, axis=0)
    return [math.ceil(width) for width in np.clip(150 * shortfall, MIN_BAND, MAX_BAND)]


def train_weights(job: WeightsJob) -> TrainedWeights:
    """Pure and deterministic; it takes a second or two."""
    rng = np.random.default_rng(0)
    inputs, target = _training_examples(job, rng, narx.RUN_STEPS)
    # Longer runs, so that a loop that slowly drifts or rings is detected.
    test_inputs, test_target = _training_examples(job, rng, 4 * SETTLING_STEPS)
    v_ref, i_ref = job.physics.v_ref, job.physics.i_ref
    for _ in range(ATTEMPTS):
        values = narx.fit(inputs, target, rng, EPOCHS)
        # Zero the weights of the rating inputs, since a node feeds its own panel's values there.
        values[: narx.HIDDEN_WEIGHTS].reshape(narx.HIDDEN, -1)[:, 2 : narx.WEATHER_AND_RATING] = 0
        errors = narx.relative_errors(narx.run(values, test_inputs), test_target)[SETTLING_STEPS:]
        error = np.sqrt(np.mean(errors**2, axis=(0, 1))).max()
        if error <= MAX_ERROR and np.abs(values).max() <= WEIGHT_LIMIT:
            voltage, current = _tolerances(job, values)
            weights = Weights(job.site, job.string, values, v_ref, i_ref, voltage, current)
            summary = (
                f"{error:.1%} from the physical model; alarms at -{voltage}% voltage or -{current}% current"
            )
            return TrainedWeights(job.site, job.string, weights.encode(), summary)
    return TrainedWeights(job.site, job.string, None, f"not sent: {error:.1%} from the physical model")
