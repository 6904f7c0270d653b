"""A drain, which takes water out through a resistance wherever the head is above it."""

import numpy as np

from ..arrays import Array
from .ground import Bed


def drain(head: Array, elevation: Array) -> tuple[Array, Array]:
    """The drop that drives water out, and its slope by the head."""
    return np.maximum(head - elevation, 0.0), 1.0 * (head >= elevation)


class Drain(Bed):
    def compute_data(self, t: float) -> tuple[Array, Array]:
        return self.conductance(t), self.ground.level(self.level, t)

    def curve(self, states: Array, *levels: Array) -> tuple[Array, Array]:
        return drain(states, *levels)
