"""The fluid in a wellbore is at rest under its own weight."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..physics.fluids import TINY_PRESSURE, Fluid, hydrostatic
from ..terms.flux import fluid_weight


def rise_in_well(fluid: Fluid, gravity: float, level: float, potential: Any, to: Array | None) -> tuple[Any, Any]:
    """Of the potential from a well's level `to` some elevations, and the derivative of the latter potential."""
    if to is None or (fluid.vacuum is not None and np.any(potential < fluid.potential(TINY_PRESSURE))):
        return 0.0, 1.0
    there = hydrostatic(fluid, gravity, level, potential, to)
    return there - potential, fluid_weight(fluid, there)[0] / fluid_weight(fluid, potential)[0]
