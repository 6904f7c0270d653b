"""The fluid in each cell, where regions have PVT tables of their own, as by Eclipse's PVTNUM.

As in Eclipse, it is the volume at the surface that is conserved. So a region's fluid is counted as the mass of the
case's fluid that has the same volume there. The potential u stays that of the case's fluid, and only stands for p.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .fluids import Fluid
from .pvt_table import PvtGas, PvtLiquid


class CellState(NamedTuple):
    """Each but the first is (2, n): the values, and their slopes by u."""

    fluidity: tuple[Array, Array]  # the case's fluid's, with its slope
    pressure: Array
    amount: Array  # the mass that is counted in a unit of volume
    density: Array  # by which it weighs
    mobility: Array  # the amount times the reference viscosity over the viscosity


def _state_of(fluid: Fluid, u: Array) -> CellState:
    if isinstance(fluid, PvtGas | PvtLiquid) and u.min(initial=np.inf) > fluid.least_potential:
        pressure = fluid.pieces.pressure(u)  # one search of the table serves them all
        density, density_slope, weight, weight_slope = fluid.pieces.at(pressure)
        by_u, r = 1 / weight, weight / density
        fluidity = r, (weight_slope - r * density_slope) * by_u / density
        density, mobility = np.array([density, density_slope * by_u]), np.array([weight, weight_slope * by_u])
        return CellState(fluidity, np.array([pressure, by_u]), density, density, mobility)
    density, slope = fluid.stored(u, 0.0)
    density = np.array([np.abs(density + fluid.base_density), slope + 0 * u])
    r, r_slope = fluid.fluidity(u) or (np.ones(len(u)), np.zeros(len(u)))
    mobility = np.array([density[0] * r, density[1] * r + density[0] * r_slope])
    return CellState((r, r_slope), np.array([fluid.state(u), 1 / mobility[0]]), density, density, mobility)


class CellFluids:
    """At some dofs. Each has the place of its fluid among the `others`, which is None for the case's own `fluid`."""

    def __init__(self, fluid: Fluid, others: Sequence[Fluid | None], places: Array) -> None:
        self._fluid = fluid
        rows = ((other, np.flatnonzero(places == index)) for index, other in enumerate(others) if other)
        self._others = [(other, where) for other, where in rows if len(where)]

    def at(self, u: Array) -> CellState:
        state, fluid = _state_of(self._fluid, u), self._fluid
        if self._others:
            state = state._replace(amount=state.amount.copy())
        for other, rows in self._others:
            own = _state_of(other, other.potential(state.pressure[0, rows]))
            by_u = np.array([np.ones(len(rows)), state.pressure[1, rows] / own.pressure[1]])
            share = fluid.reference_density / other.reference_density
            state.density[:, rows], state.amount[:, rows] = own.density * by_u, share * own.density * by_u
            state.mobility[:, rows] = share * fluid.viscosity / other.viscosity * own.mobility * by_u
        return state
