"""What the cells of a layered aquifer are: their levels, their wet shares, and the water that they store."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ....arrays import Array
from ....case.layers import LayersSpec
from ....case.resolved import Case
from ....case.values import Property
from ....domain.domain import CellBatch, Domain
from ....domain.inactive import cell_query
from ....domain.rock import Rock, bad_value
from ....errors import InputError
from ....fem.quadrature import Quadrature
from ....parallel import collective_errors, positions
from ....terms.storage import Storage
from ....units import STANDARD_GRAVITY
from ..space import TwoPointSpace

_SMOOTHING = 1e-6  # of a cell's thickness: MODFLOW's, over which NEWTON rounds the corners of the wet share


def wet_share(heights: Array, smoothing: float) -> tuple[Array, Array]:
    """Of a cell with water at these heights over its bottom, in its thicknesses; and the slope by the height."""
    if not smoothing:
        return heights.clip(0, 1), ((heights >= 0) & (heights < 1)) * 1.0
    heights = heights.clip(0, 1)
    near = np.minimum(np.minimum(heights, 1 - heights), smoothing)  # to the nearer corner
    rounding = np.copysign((smoothing - near) ** 2 / (2 * smoothing), 0.5 - heights)
    shares = (heights - smoothing / 2 + rounding) / (1 - smoothing)
    return shares.clip(0, 1), near / (smoothing * (1 - smoothing))


class LayerCells:
    """Arrays are by dof, ghosts included, in SI. Collective to make.

    Attributes:
        head_slope: The head per unit of the state.
        places: Of this rank's own cells in the mesh's file, which has `total`.
        dry: The cells that the standard formulation has taken out. All operators of a run share the one array.
    """

    def __init__(self, case: Case, domain: Domain, rock: Rock, dry: Array) -> None:
        assert case.layers is not None and isinstance(domain.space, TwoPointSpace)
        self.spec: LayersSpec = case.layers
        self.space, self.dry, self.domain, self._rock = domain.space, dry, domain, rock
        self.own, self.count = slice(self.space.storing), len(self.space.ids)
        fluid, spec = case.fluid, self.spec
        self.density, weight = fluid.reference_density, fluid.reference_density * STANDARD_GRAVITY
        self.head_slope = 1 / (self.density * weight)
        self._head_at_rest = float(fluid.state(domain.hydrostatic) - fluid.reference_pressure) / weight
        self.smoothing = _SMOOTHING * spec.is_newton
        self.top, self.bottom = self.sample(spec.top), self.sample(spec.bottom)
        self.thickness = self.top - self.bottom
        with collective_errors(domain.comm):
            if not np.all(good := self.thickness > 0):
                raise bad_value("layers.top", self.top, good, self.space.coordinates, "above layers.bottom")
        self.area = self.by_dof(lambda _, rule: rule.weights.sum(axis=1, keepdims=True)) / self.thickness
        self.fixed_shares = None if spec.fixed_saturation is None else self.sample(spec.fixed_saturation).clip(0, 1)
        self.convertible, self.yielding = (self.sample(each) != 0 for each in (spec.convertible, spec.yielding))
        if self.fixed_shares is not None:
            self.convertible &= self.fixed_shares == 0
            self.fixed_shares[self.fixed_shares == 0] = 1
        self.places = np.zeros(self.space.storing, np.int64)
        for chunk in (batch.chunk for batch in domain.batches):
            data = {name: values[chunk.rows] for name, values in chunk.block.data.items()}
            self.places[chunk.dofs[:, 0]] = cell_query(domain.mesh, chunk.block.ids[chunk.rows], data).ids
        self.total = domain.mesh.origin.total if domain.mesh.origin else domain.mesh.cell_count

    def by_dof(self, values: Callable[[CellBatch, Quadrature], Any]) -> Array:
        """From each batch's (cells, 1) values. Collective."""
        out = np.zeros((self.count, 1))
        with collective_errors(self.domain.comm), np.errstate(all="ignore"):
            for batch in self.domain.batches:
                out[batch.chunk.dofs[:, 0]] = values(batch, batch.chunk.gauss(1))
        self.space.update_ghosts(out[:, 0])
        return out[:, 0]

    def sample(self, wanted: Property) -> Array:
        """Collective."""
        if wanted.constant is not None:
            return np.full(self.count, wanted.constant)
        return self.by_dof(lambda _, rule: self._rock.checked(wanted, rule))

    def heads(self, state: Array, dofs: Array | slice) -> Array:
        return state[dofs] * self.head_slope + self._head_at_rest

    def states(self, heads: Array) -> Array:
        return (heads - self._head_at_rest) / self.head_slope

    def wet_shares(self, state: Array, dofs: Array) -> tuple[Array, Array]:
        """With their slopes by the state."""
        thickness = self.thickness[dofs]
        shares, slopes = wet_share((self.heads(state, dofs) - self.bottom[dofs]) / thickness, self.smoothing)
        return shares, slopes * (self.head_slope / thickness)

    @cached_property
    def convertible_dofs(self) -> Array:
        return np.flatnonzero(self.convertible)

    def conducting_shares(self, state: Array) -> tuple[Array, Array]:
        """By dof, with their slopes by the state."""
        shares = np.ones(self.count) if self.fixed_shares is None else self.fixed_shares.copy()
        slopes, dofs = np.zeros(self.count), self.convertible_dofs
        shares[dofs], slopes[dofs] = self.wet_shares(state, dofs)
        return shares, slopes

    def own_dofs(self, places: Array, key: str) -> Array:
        """Of cells by their places in the mesh's file; -1 for those of other ranks."""
        if places.max(initial=0) >= self.total:
            raise InputError(f"{key}: there is no cell {places.max() + 1}, since the mesh's file has {self.total}.")
        return positions(self.places, places)


class LayerStorage(Storage):
    """A cell of volume V, thickness b and wet share S holds V S (Sy + Ss (h - bottom - b S / 2)) of water.

    One that does not yield holds V Ss h. Both count from a full cell with its head at the top. Collective to make.
    """

    def __init__(
        self, case: Case, cells: LayerCells, rock: Rock, wellbores: Sequence[tuple[int, float, float]]
    ) -> None:
        with collective_errors(cells.domain.comm):
            super().__init__(case, cells.domain, rock, wellbores)
        self._cells, self._yielding = cells, np.flatnonzero(cells.yielding[cells.own])

        def specific_storage(batch: CellBatch, rule: Quadrature) -> Any:
            return rock.porosity(batch, rule) * rock.compressibility(batch, rule) * (cells.density * STANDARD_GRAVITY)

        def specific_yield(batch: CellBatch, rule: Quadrature) -> Any:
            material = case.materials[batch.material]
            return rock.checked(material.specific_yield or material.porosity, rule, minimum=0.0)

        masses = (cells.density * cells.area * cells.thickness)[cells.own] / self.pore_volumes
        self._elastic = cells.by_dof(specific_storage)[cells.own] * masses
        self._drainable = (cells.by_dof(specific_yield)[cells.own] * masses)[self._yielding]

    def _at_dofs(self, state: Array) -> tuple[Any, Any]:
        cells, dofs = self._cells, self._yielding
        rises, slopes = (
            cells.heads(state, cells.own) - cells.top[cells.own],
            np.full(len(self._elastic), cells.head_slope),
        )
        shares, share_slopes = self._wet_shares(state)
        thickness, is_wet = cells.thickness[dofs], ~cells.dry[dofs]
        if cells.spec.compresses_when_full:
            slopes[dofs] *= (rises[dofs] >= 0) & is_wet
            rises[dofs] = np.maximum(rises[dofs], 0) * is_wet
        else:
            above_middle = rises[dofs] + thickness * (1 - shares / 2)
            slopes[dofs] = shares * cells.head_slope + share_slopes * (above_middle - shares * thickness / 2)
            rises[dofs] = shares * above_middle - thickness / 2
        rises *= self._elastic
        slopes *= self._elastic
        rises[dofs] += self._drainable * (shares - 1)
        slopes[dofs] += self._drainable * share_slopes
        return rises, slopes

    def _wet_shares(self, state: Array) -> tuple[Array, Array]:
        is_wet = ~self._cells.dry[self._yielding]
        shares, slopes = self._cells.wet_shares(state, self._yielding)
        return shares * is_wet, slopes * is_wet

    def drainable(self, state: Array) -> Array:
        """By own cell, the mass that the specific yield holds."""
        masses = np.zeros(len(self.pore_volumes))
        masses[self._yielding] = self._drainable * self._wet_shares(state)[0]
        return masses * self.pore_volumes
