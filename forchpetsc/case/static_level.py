"""The level at rest that a record starts from, for `baseline = "first"`."""

import numpy as np

from ..arrays import Array

_MAD_TO_DEVIATION = 1.4826  # for normal noise
_FEWEST = 5  # differences, to estimate the noise from
_FIRST = 5  # readings, whose median stands for the first
_AGREEING = 4.0  # standard deviations
_LARGEST_SLACK = 0.05  # of the readings' range


def _noise(values: Array) -> float:
    """The standard deviation, from third differences, which a smooth signal hardly enters. 0 for too few values."""
    differences = np.diff(values, 3) / np.sqrt(20)  # 20 = 1 + 9 + 9 + 1
    return _MAD_TO_DEVIATION * float(np.median(np.abs(differences))) if len(differences) >= _FEWEST else 0.0


def static_level(times: Array, values: Array) -> tuple[float, float]:
    """The mean of the readings up to time 0 that agree with the first ones, and three times its standard error."""
    order = np.argsort(times, kind="stable")
    values, count = values[order], max(int((times <= 0).sum()), 1)
    before, noise = values[:count], _noise(values)
    if count > _FIRST:
        noise = max(noise, _MAD_TO_DEVIATION * float(np.median(np.abs(np.diff(before)))) / np.sqrt(2))
    centre = np.median(before[:_FIRST])
    agreeing = np.abs(before - centre) <= _AGREEING * noise
    if 2 * agreeing[:_FIRST].sum() <= min(count, _FIRST):  # the level was already moving
        agreeing = np.arange(count) == 0
    slack = min(3 * noise / np.sqrt(agreeing.sum()), _LARGEST_SLACK * float(np.ptp(values)))
    return float(before[agreeing].mean()), float(slack)
