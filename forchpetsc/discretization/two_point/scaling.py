"""The viscosity and the permeability factor of each connection, where they follow the pressure."""

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import Domain
from ...terms.term import Linearization
from .series import Scales
from .space import TwoPointSpace

_MOST_CHANGE = 2.0  # of a factor's logarithm across a connection, beyond which its slopes may be lagged


class ConnectionScales:
    """The viscosity is that midway. A factor is its mean between the two potentials, which is exact for steady Darcy
    flow, and keeps the rate rising with the drop."""

    def __init__(self, case: Case, domain: Domain, space: TwoPointSpace, is_linear: bool) -> None:
        self._fluid, self._rest, self._pairs = case.fluid, domain.hydrostatic, space.connections.dofs
        self._dofs = len(space.ids)
        self.has_factor = any(material.factor for material in case.materials)
        self._has_fluidity = not is_linear and case.fluid.fluidity(np.zeros(1)) is not None  # Darcy's law absorbs it
        self._factors = []
        if self.has_factor:
            materials = space.materials[self._pairs]
            materials = np.where(materials < 0, materials[:, :1], materials)
            for index, material in enumerate(case.materials):
                if material.factor and len(rows := np.flatnonzero((materials == index).any(axis=1))):
                    self._factors.append((material.factor, rows, materials[rows] == index))

    def at(self, state: Array, how: Linearization | None) -> tuple[Scales | None, Scales | None]:
        """The scales, (connections,) and (connections, 2), and the slopes of their logarithms. That of the fluidity is
        by the potential at either end, and those of the factors are (connections, 2 halves, 2 ends)."""
        if not (self.has_factor or self._has_fluidity):
            return None, None
        first, second = (state[: self._dofs] + self._rest)[self._pairs.T]
        count = len(first)
        fluidity = self._fluid.fluidity((first + second) / 2) if self._has_fluidity else None
        r, slope = fluidity or (np.ones(count), np.zeros(count))
        factors, slopes = np.ones((count, 2)), np.zeros((count * self.has_factor, 2, 2))
        for factor, rows, is_its in self._factors:
            mean, *by_ends = factor.mean(first[rows], second[rows])
            factors[rows] = np.where(is_its, mean[:, None], factors[rows])
            relative = np.column_stack(by_ends) / mean[:, None]
            if how and how.lag_factor:
                relative *= (np.abs(relative).sum(axis=1) * np.abs(first - second)[rows] <= _MOST_CHANGE)[:, None]
            slopes[rows] += is_its[:, :, None] * relative[:, None]
        return Scales(r, factors), Scales(slope / r / 2, slopes)
