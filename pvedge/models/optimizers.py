"""Adam, and three ways to minimise a sum of squares, over a flat vector of parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pvedge.models.inputs import Array

Function = Callable[[Array], Array]
Stop = Callable[[Array], bool]  # is called with each better point, and ends the search by returning True

MIN_GAIN = 1e-4  # share of the cost; a step that gains less ends a search that has no `stop`
MIN_DAMPING = 1e-7  # with the decay; without it, weights that act alike make the curvature singular
DECAY_RANGE = (1e-12, 1e6)  # the estimate tends to zero on exact data, and to infinity on pure noise


def adam(gradient: Function, start: Array, steps: int, rate: float = 0.02, anneal: bool = True) -> Array:
    """Kingma and Ba's method. With `anneal` the learning rate falls linearly toward zero."""
    point, mean, square = start.copy(), np.zeros_like(start), np.zeros_like(start)
    for step in range(1, steps + 1):
        grad = gradient(point)
        mean += 0.1 * (grad - mean)
        square += 0.001 * (grad * grad - square)
        direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        point -= rate * (1 - anneal * (step - 1) / steps) * direction
    return point


def levenberg_marquardt(
    residuals: Function,
    jacobian: Function,
    start: Array,
    steps: int,
    decay: float = 0.0,
    stop: Stop | None = None,
    *,
    bayesian: bool = False,
) -> Array:
    """Minimise the sum of squared residuals plus `decay` times the sum of squared parameters.

    With `bayesian`, `decay` serves for the first step only, and is then estimated anew before each.
    """
    point, errors, damping = start, residuals(start), 0.01
    identity = np.eye(len(start))
    for step in range(steps):
        derivatives = jacobian(point)
        curvature = derivatives.T @ derivatives
        if bayesian and step:
            decay = _likeliest_decay(curvature, errors, point, decay)
        curvature += decay * identity
        gradient = derivatives.T @ errors + decay * point
        cost = errors @ errors + decay * point @ point
        for _ in range(10):
            trial = point - np.linalg.solve(curvature + damping * identity, gradient)
            trial_errors = residuals(trial)
            gain = cost - (trial_errors @ trial_errors + decay * trial @ trial)
            if gain > 0:
                break
            damping *= 10
        else:
            break
        point, errors, damping = trial, trial_errors, max(damping / 10, MIN_DAMPING - decay)
        if stop(point) if stop else gain < MIN_GAIN * cost:
            break
    return point


def _likeliest_decay(curvature: Array, errors: Array, point: Array, decay: float) -> float:
    """MacKay's update toward the greatest evidence, as Foresee and Hagan (1997) apply it."""
    eigenvalues = np.linalg.eigvalsh(curvature).clip(min=0)
    effective = np.sum(eigenvalues / (eigenvalues + max(decay, DECAY_RANGE[0])))  # the effective parameters
    free = max(np.count_nonzero(errors) - effective, 1.0)  # a row with no weight is no evidence
    return float(np.clip(effective / free * (errors @ errors) / max(point @ point, 1e-30), *DECAY_RANGE))


def scaled_conjugate_gradient(
    residuals: Function,
    jacobian: Function,
    start: Array,
    steps: int,
    decay: float = 0.0,
    stop: Stop | None = None,
) -> Array:
    """Møller's method (1993) on the same cost: conjugate directions, with damping in place of a search."""

    def cost_at(point: Array) -> float:
        errors = residuals(point)
        return float(errors @ errors + decay * point @ point) / 2

    def gradient_at(point: Array) -> Array:
        return jacobian(point).T @ residuals(point) + decay * point

    point, cost, gradient, damping = start, cost_at(start), gradient_at(start), 1e-6
    direction, second_derivative = -gradient, None
    for step in range(1, steps + 1):
        squared_length, descent = direction @ direction, -direction @ gradient
        if descent**2 <= 1e-20 * squared_length:
            break
        if second_derivative is None:  # along the direction
            epsilon = 1e-5 / np.sqrt(squared_length)
            second_derivative = direction @ (gradient_at(point + epsilon * direction) - gradient) / epsilon
        if second_derivative + damping * squared_length <= 0:
            damping = -2 * second_derivative / squared_length
        damped = second_derivative + damping * squared_length
        trial = point + descent / damped * direction
        trial_cost = cost_at(trial)
        agreement = 2 * damped * (cost - trial_cost) / descent**2  # 1 if the cost is a parabola
        if agreement >= 0.75:
            damping /= 4
        elif agreement < 0.25:
            damping += damped * (1 - agreement) / squared_length
        if agreement > 0:
            point, cost, before, gradient = trial, trial_cost, gradient, gradient_at(trial)
            kept = gradient @ (gradient - before) / descent if step % len(point) else 0.0
            direction, second_derivative = kept * direction - gradient, None
            if stop and stop(point):
                break
    return point


TRAINERS: dict[str, Callable[[Function, Function, Array, int, float, Stop | None], Array]] = {
    "lm": levenberg_marquardt,
    "br": partial(levenberg_marquardt, bayesian=True),
    "scg": scaled_conjugate_gradient,
}


def numerical_jacobian(residuals: Function, point: Array, epsilon: float = 1e-5) -> Array:
    here = residuals(point)
    return np.stack(
        [(residuals(point + step) - here) / epsilon for step in epsilon * np.eye(len(point))], axis=1
    )
