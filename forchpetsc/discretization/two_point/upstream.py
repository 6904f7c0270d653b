"""Eclipse's drive of a connection: the drop of pressure, less the fluid's weight, times the mobility upstream.

It is of first order where the mobility varies, while the drop of the potential is exact for steady Darcy flow. But a
model that was matched with one keeps its match only with that one.
"""

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import Domain
from ...physics.cell_fluids import CellFluids
from .space import TwoPointSpace


class UpstreamDrive:
    def __init__(self, case: Case, domain: Domain, space: TwoPointSpace) -> None:
        self._ends, self._rest, self._dofs = (
            space.connections.dofs.T.astype(np.intp),
            domain.hydrostatic,
            len(space.ids),
        )
        self._fluids = CellFluids(case.fluid, [each.fluid for each in case.materials], space.materials)
        first, second = space.coordinates[-1][self._ends]
        self._half_falls = case.gravity * (first - second) / 2
        self._last: tuple[Array, tuple[Array, Array]] | None = None

    def __call__(self, state: Array) -> tuple[Array, Array]:
        """In the potential's unit: the drops, and their slopes (connections, 2) by the potential at each end."""
        if self._last is None or not np.array_equal(state, self._last[0]):
            self._last = state.copy(), self._drops(state)
        return self._last[1]

    def _drops(self, state: Array) -> tuple[Array, Array]:
        cells, (first, second), falls = self._fluids.at(state[: self._dofs] + self._rest), self._ends, self._half_falls
        (pressure, by_u), (density, density_slope) = cells.pressure, cells.density
        difference = pressure[first] - pressure[second] + falls * (density[first] + density[second])
        is_forward = difference >= 0
        upstream = np.where(is_forward, first, second)
        mobility, through_mobility = cells.mobility[0][upstream], cells.mobility[1][upstream] * difference
        slopes = np.empty((len(first), 2))
        slopes[:, 0] = mobility * (by_u[first] + falls * density_slope[first]) + through_mobility * is_forward
        slopes[:, 1] = mobility * (falls * density_slope[second] - by_u[second]) + through_mobility * ~is_forward
        return mobility * difference, slopes
