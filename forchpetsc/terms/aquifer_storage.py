"""The mass that an aquifer stores, lumped at the dofs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import Domain
from ..domain.rock import Rock
from .storage import ANY_COMPRESSIBILITY, Storage


class LayerStorage(Storage):
    """That of a confined layer, whose thickness varies."""

    def __init__(self, case: Case, domain: Domain, rock: Rock, wellbores: Sequence[tuple[int, float, float]]) -> None:
        assert rock.aquifer
        super().__init__(case, domain, rock, wellbores)
        self._aquifer, self._storing = rock.aquifer, slice(len(self.pore_volumes))
        self.pore_volumes *= rock.aquifer.thickness[self._storing]

    def lumped_parts(self, state: Array) -> tuple[Any, Any, Any]:
        (plain, swelling, _), thickness = super().lumped_parts(state), self._aquifer.thickness[self._storing]
        return plain * thickness, swelling * thickness, None


class UnconfinedStorage(LayerStorage):
    """With the saturation S and the depth d above the bottom, a unit of pore volume holds Y S + C S (d - S span / 2).

    Y is the mass that drains from it, and C its capacity when confined. The second part is the compression of the
    saturated part, by the pressure at its middle. Below the bottom the first part goes on, since BDF2 may call for a
    little less than no water; except on a well's face, which simply stands above the water in the well.
    """

    def __init__(self, case: Case, domain: Domain, rock: Rock, wellbores: Sequence[tuple[int, float, float]]) -> None:
        super().__init__(case, domain, rock, wellbores)
        aquifer, storing, drained = self._aquifer, self._storing, np.zeros(len(self.pore_volumes))
        for batch in domain.batches:
            wanted = case.materials[batch.material].specific_yield or case.materials[batch.material].porosity
            quadrature = batch.chunk.gauss(domain.exactness(wanted.pointwise))
            quadrature.integrate(rock.checked(wanted, quadrature, positive=True, maximum=1.0), drained)
        self._yield = case.fluid.reference_density * drained * aquifer.thickness[storing] / self.pore_volumes
        self._elastic = case.fluid.stored(np.zeros(len(drained)), self._compressibility)[1]
        self._bottom, self._span = aquifer.bottom[storing], aquifer.span[storing]

    def _at_dofs(self, state: Array) -> tuple[Array, Array]:
        depths = state[self._storing] - self._bottom
        filled, goes_on = np.minimum(depths / self._span, 1.0), self._aquifer.floor[self._storing] >= self._bottom
        saturation = filled.clip(min=0)
        stored = self._yield * np.where(goes_on, filled, saturation)
        stored += self._elastic * saturation * (depths - saturation * self._span / 2)
        is_draining = (filled < 1) & (goes_on | (filled >= 0))
        return stored, self._yield / self._span * is_draining + self._elastic * saturation

    def lumped_parts(self, state: Array) -> tuple[Any, Any, Any]:
        depths, thickness = state[self._storing] - self._bottom, self._aquifer.thickness[self._storing]
        filled, goes_on = np.minimum(depths / self._span, 1.0), self._aquifer.floor[self._storing] >= self._bottom
        saturation = filled.clip(min=0)
        squeezed = thickness * saturation * (depths - saturation * self._span / 2)
        plain, swollen = (self._fluid.stored(np.zeros(1), each)[1] for each in (0.0, ANY_COMPRESSIBILITY))
        drained = self._fluid.reference_density * thickness * np.where(goes_on, filled, saturation)
        return squeezed * plain, squeezed * (swollen - plain) / ANY_COMPRESSIBILITY, drained

    def constant_mass(self) -> float:
        """What does not drain."""
        own = slice(min(self._domain.space.owned, len(self.pore_volumes)))
        return float(self.pore_volumes[own] @ (self._fluid.base_density - self._yield[own]).clip(min=0))

    def overdraft(self, stored: Array) -> Array:
        """How far under its bottom each storing dof is at that mass: nowhere, unless the mass is negative."""
        return (-stored[self._storing]).clip(min=0) / (self.pore_volumes * self._yield) * self._span
