"""The nodes' 6-5-2 NARX in float64, and its closed-loop training. It mirrors firmware/core/narx.c."""

import numpy as np

from pvedge.models.inputs import Array
from pvedge.models.optimizers import levenberg_marquardt, numerical_jacobian

WEATHER_AND_RATING, HIDDEN, OUTPUTS = 4, 5, 2
INPUTS = WEATHER_AND_RATING + OUTPUTS
HIDDEN_WEIGHTS = HIDDEN * (INPUTS + 1)
WEIGHT_COUNT = HIDDEN_WEIGHTS + OUTPUTS * (HIDDEN + 1)
ACTIVATION_LIMIT = 2.0  # of the firmware's fixed point

IRRADIANCE_RANGE = (20.0, 1400.0)  # W/m²; in less light a node expects nothing
TEMPERATURE_RANGE = (-25.0, 85.0)  # °C, of the module
RUN_STEPS = 12
WEIGHT_DECAY = 1e-7  # enough to keep the weights within the firmware's range


def scale_inputs(irradiance: Array, temperature: Array, voc: Array | float, isc: Array | float) -> Array:
    """Stack W/m², °C and one panel's rating along a new last axis, in the network's units."""
    scaled = (irradiance - 500) / 500, (temperature - 25) / 50, (voc - 40) / 40, (isc - 10) / 10
    return np.stack(np.broadcast_arrays(*scaled), axis=-1).clip(-ACTIVATION_LIMIT, ACTIVATION_LIMIT)


def run(weights: Array, inputs: Array, floor: float = 0.0) -> Array:
    """Voltage and current for inputs indexed by [second, ...], starting from zero feedback."""
    hidden = weights[:HIDDEN_WEIGHTS].reshape(HIDDEN, INPUTS + 1).T
    output = weights[HIDDEN_WEIGHTS:].reshape(OUTPUTS, HIDDEN + 1).T
    driven = inputs @ hidden[:WEATHER_AND_RATING] + hidden[-1]
    outputs = np.zeros((len(inputs) + 1, *inputs.shape[1:-1], OUTPUTS))
    for second, drive in enumerate(driven):
        activations = np.tanh(drive + outputs[second] @ hidden[WEATHER_AND_RATING:-1])
        outputs[second + 1] = (activations @ output[:-1] + output[-1]).clip(floor, ACTIVATION_LIMIT)
    return outputs[1:]


def random_weather(runs: int, rng: np.random.Generator, steps: int = RUN_STEPS) -> tuple[Array, Array]:
    """Irradiance and temperature by [second, run], over a node's whole range, with cloud edges."""
    before, after = rng.uniform(IRRADIANCE_RANGE[0] ** 0.5, IRRADIANCE_RANGE[1] ** 0.5, (2, runs)) ** 2
    passed = (np.arange(steps)[:, None] - rng.uniform(0, 2 * steps, runs)) / rng.uniform(1, 6, runs)
    irradiance = before + (after - before) * passed.clip(0, 1)
    return irradiance, np.tile(rng.uniform(*TEMPERATURE_RANGE, runs), (steps, 1))


def delayed(steady: Array, delay_s: tuple[float, float]) -> Array:
    """Voltage and current as first-order lags of their steady values, from zero as the network starts."""
    kept = np.array(delay_s) / (1 + np.array(delay_s))
    lagged = steady * (1 - kept)
    for second in range(1, len(lagged)):
        lagged[second] += kept * lagged[second - 1]
    return lagged


def relative_errors(outputs: Array, target: Array) -> Array:
    """Errors relative to the target, as a node computes them, with a floor on the divisor."""
    return (outputs - target) / np.maximum(target, 0.2)


def fit(inputs: Array, target: Array, rng: np.random.Generator, epochs: int) -> Array:
    """Levenberg-Marquardt, as in the paper, but through the closed loop that the node will run."""
    # A run's first seconds are a transient from zero feedback, so they count less.
    step_weights = np.minimum(np.arange(1, len(inputs) + 1) / 6, 1)[:, None, None] ** 2 / np.sqrt(target.size)

    def residuals(weights: Array) -> Array:
        # No floor here: an output that starts below zero would be clipped, and have no gradient.
        return np.ravel(relative_errors(run(weights, inputs, -np.inf), target) * step_weights)

    def jacobian(weights: Array) -> Array:
        return numerical_jacobian(residuals, weights)

    start = rng.normal(0, 0.3, WEIGHT_COUNT)
    return levenberg_marquardt(residuals, jacobian, start, epochs, WEIGHT_DECAY)
