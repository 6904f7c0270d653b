"""The base class of a plugin's term."""

from typing import Any

import numpy as np

from ..arrays import Array
from .parameters import Parametrised

_STEP = 1e-6  # of the pressure, for a central difference


class Exchange(Parametrised):
    """Fluid that leaves or enters at a rate that follows the local pressure, through facets or throughout cells.

    Give it a `name`, its `Parameter`s and `flux`. A parameter that varies in space arrives as an array, with a value
    for each point. In a scaled case, the `pressure` is the density.
    """

    _reserved = frozenset({"flux", "slope", "kind", "on"})

    def flux(self, pressure: Array, x: Array, t: float) -> Any:
        """The outward mass flux for each unit of area, or of bulk volume on cells, in SI units.

        `pressure` is absolute, with the shape (n,), and the points `x` are (3, n).
        """
        raise NotImplementedError

    def slope(self, pressure: Array, x: Array, t: float) -> Any:
        """The derivative of `flux` by the pressure. By default it is a central difference."""
        step = _STEP * np.maximum(np.abs(pressure), 1.0)
        return (self.flux(pressure + step, x, t) - self.flux(pressure - step, x, t)) / (2 * step)
