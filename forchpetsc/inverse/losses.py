"""Measures of residuals, plain and robust."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

# For each of SciPy's losses: the weight that it gives a residual whose square is z scales, and the scale, in standard
# deviations, at which it wastes little on normal noise.
LOSSES: dict[str, tuple[Callable[[Array], Array], float]] = {
    "linear": (np.ones_like, 1.0),
    "soft_l1": (lambda z: (1 + z) ** -0.5, 1.3),
    "huber": (lambda z: np.maximum(z, 1) ** -0.5, 1.35),
    "cauchy": (lambda z: 1 / (1 + z), 2.4),
    "arctan": (lambda z: 1 / (1 + z**2), 2.6),
}


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def robust_deviation(residuals: Array) -> float:
    """The standard deviation of normal noise, from the median, which outliers hardly move."""
    return 1.4826 * float(np.median(np.abs(residuals)))
