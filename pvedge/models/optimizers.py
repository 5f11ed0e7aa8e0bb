"""Adam and Levenberg-Marquardt over a flat vector of parameters."""

from collections.abc import Callable

import numpy as np

from pvedge.models.inputs import Array


def adam(gradient: Callable[[Array], Array], start: Array, steps: int, rate: float = 0.02) -> Array:
    """Kingma and Ba's method, with a rate that falls to zero so that the last step is a settled one."""
    point, mean, square = start.copy(), np.zeros_like(start), np.zeros_like(start)
    for step in range(1, steps + 1):
        slope = gradient(point)
        mean += 0.1 * (slope - mean)
        square += 0.001 * (slope * slope - square)
        direction = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        point -= rate * (1 - (step - 1) / steps) * direction
    return point


def levenberg_marquardt(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    steps: int,
    decay: float = 0.0,
) -> Array:
    """Minimise the sum of squared residuals plus `decay` times the sum of squared parameters."""
    point, errors, damping = start, residuals(start), 0.01
    identity = np.eye(len(start))
    for _ in range(steps):
        slopes = jacobian(point)
        curvature = slopes.T @ slopes + decay * identity
        gradient = slopes.T @ errors + decay * point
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
        point, errors, damping = trial, trial_errors, damping / 10
        if gain < 1e-4 * cost:
            break
    return point


def numerical_jacobian(residuals: Callable[[Array], Array], point: Array, nudge: float = 1e-5) -> Array:
    here = residuals(point)
    return np.stack([(residuals(point + step) - here) / nudge for step in nudge * np.eye(len(point))], axis=1)
