"""How readings count in a fit: their units and weights."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Array
from .losses import rms
from .measurements import Measured, Trial


class Misfit:
    """All series in a row. A weighted residual is in the unit of the first series.

    A series of the same quantity is converted to that unit. One of another is scaled so that it departs from the
    state of rest by as much as the first does. If the series state their noise, they are scaled to the first's.
    """

    def __init__(self, measured: Sequence[Measured], trial: Trial) -> None:
        self.data = np.concatenate([each.values for each in measured])
        self.rows = [slice(*pair) for pair in pairwise(np.cumsum([0, *(len(each.values) for each in measured)]))]
        self._at_rest, first = trial.at_rest, measured[0]
        sizes = [
            rms((self.data - trial.at_rest)[rows]) or rms((trial.model - trial.at_rest)[rows]) or 1.0
            for rows in self.rows
        ]
        counts = [len(each.values) for each in measured]
        factors = [
            each.series.model_factor / first.series.model_factor if each.quantity == first.quantity else sizes[0] / size
            for each, size in zip(measured, sizes, strict=True)
        ]
        self._factors = np.repeat(factors, counts)
        self._alike = np.repeat([each.quantity == first.quantity for each in measured], counts)
        self.weights = self._factors * np.repeat([each.series.weight for each in measured], counts)
        if noise := first.series.noise:
            self.weights = np.repeat(
                [each.series.weight * noise / (each.series.noise or noise) for each in measured], counts
            )
        self._knee = 0.1 * np.repeat(sizes, counts)
        self.signal = rms(10 * self._knee * self.weights)

    def residuals(self, trial: Trial) -> Array:
        return self.weights * (trial.model - self.data)

    def rms(self, trial: Trial) -> float:
        """Unweighted, over the series that measure what the first does."""
        return rms((self._factors * (trial.model - self.data))[self._alike])

    def slopes(self, trial: Trial) -> Array:
        return self.weights[:, None] * trial.slopes

    def rough_residuals(self, trial: Trial) -> Array:
        """Like the logarithm of model over data, in which a guess that is far off looks nearly linear."""
        model, data = ((values - self._at_rest) / self._knee for values in (trial.model, self.data))
        return self._shares() * (np.arcsinh(model) - np.arcsinh(data))

    def rough_slopes(self, trial: Trial) -> Array:
        return (self._shares() / np.hypot(self._knee, trial.model - self._at_rest))[:, None] * trial.slopes

    def _shares(self) -> Array:
        return 10 * self._knee * self.weights / self.signal
