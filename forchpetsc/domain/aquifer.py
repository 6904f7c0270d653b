"""The vertical extent that each dof stands for, and the share of it that is under water.

In plan that is the aquifer's own bottom and top. In a section or a volume it is the height of the dof's control volume,
so the water table passes through cells as it does in plan. Either way a dry dof's head is its bottom.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.aquifer import NOT_IN_PLAN
from ..case.heads import head_at
from ..case.resolved import Case
from ..case.values import Pointwise, Property
from ..errors import InputError
from ..fem.quadrature import Chunk, add_at
from ..fem.space import CellCentredSpace
from ..mesh.reference import facet_nodes
from ..parallel import collective_errors, positions, reduced
from ..units import STANDARD_GRAVITY
from .domain import Domain
from .stars import place

if TYPE_CHECKING:
    from .rock import Rock

_LEAST_DEPTH = 0.02  # of its cells' height: how far a dof on level ground reaches below it
AT_BOTTOM = -1e-8  # a saturation down to which rounding may take a dry dof, whose slopes are still those of a wet one
_FILM, _THICKEST_FOR_FILM = 1e-4, 10.0  # of the extent, and m: the depth of water over which a sink tapers off


class Aquifer:
    """Collective to make. Its arrays have a value for every dof, and levels are states.

    Attributes:
        thickness: In metres in plan, where the mesh then has a thickness of 1. It is 1 in a section or a volume.
        bottom, span: The level of its base, and from there to its top.
        floor: The lowest level that a dof can have. That is its bottom, except in a well, whose face has one level.
        may_sink: Whether a dof may go under its floor after all, as a dry well's does beside a pumped one.
        film: The depth of water under which a sink is throttled.
    """

    def __init__(self, case: Case, domain: Domain, rock: "Rock") -> None:
        assert case.aquifer
        self._case, self._domain, self._rock, spec = case, domain, rock, case.aquifer
        self.is_unconfined, self.is_section, self.comm = spec.unconfined, spec.is_section, domain.comm
        if spec.bottom and spec.top:
            if domain.mesh.dimension == 3:
                raise InputError(NOT_IN_PLAN)
            bottom, top = self._by_dof(spec.bottom), self._by_dof(spec.top)
            self._require_thickness(bottom, top)
        else:
            if domain.mesh.dimension < domain.mesh.axes:
                raise InputError(
                    f"aquifer.bottom: missing. {domain.mesh.name} is a surface, so give `bottom` and `top`."
                )
            bottom, top = self._control_volumes()
        bottom, top = self._with_extras(bottom, 0.0), self._with_extras(top, 1.0)
        self.thickness = np.ones(len(bottom)) if self.is_section else top - bottom
        self.bottom = self.level(bottom)
        self.span = self.level(top) - self.bottom
        self.film = _FILM * self.span * np.minimum(_THICKEST_FOR_FILM / (top - bottom), 1.0)
        self.floor = self.bottom.copy()
        self.may_sink = np.zeros(len(bottom), bool)

    def level(self, heads: Any) -> Any:
        """The state of water at those heads."""
        fluid = self._case.fluid
        pressures = fluid.reference_pressure + fluid.reference_density * STANDARD_GRAVITY * heads
        return fluid.potential(pressures) - self._domain.hydrostatic

    def head(self, states: Any) -> Any:
        return head_at(self._case.fluid, self._case.fluid.state(states + self._domain.hydrostatic))

    def saturation(self, state: Array) -> Array:
        """The share of each dof's extent that is under water."""
        if not self.is_unconfined:
            return np.ones(len(state))
        return np.clip((state - self.bottom) / self.span, 0.0, 1.0)

    def in_cells(self, by_dof: Array, chunk: Chunk) -> Array:
        """(cells, 1)."""
        dofs = chunk.dofs[:, :1] if isinstance(self._domain.space, CellCentredSpace) else chunk.dofs
        return by_dof[dofs].mean(axis=1, keepdims=True)

    def throttle(self, state: Array, dofs: Any) -> tuple[Array, Array]:
        """The share of its rate that a sink gets at some dofs, which is nothing where they are dry, and its slope."""
        depths = (state[dofs] - self.floor[dofs]) / self.film[dofs]
        return np.clip(depths, 0.0, 1.0), ((depths >= AT_BOTTOM / _FILM) & (depths < 1)) / self.film[dofs]

    def _by_dof(self, wanted: Property) -> Array:
        domain, size = self._domain, len(self._domain.space.ids)
        if wanted.constant is not None:
            return np.full(size, wanted.constant)
        with collective_errors(domain.comm), np.errstate(all="ignore"):
            if isinstance(wanted, Pointwise):
                return np.full(size, wanted.formula(dict(zip("xyz", domain.dof_points(slice(None)), strict=True))))
            by_cell = [self._rock.checked(wanted, batch.chunk.gauss(1)) for batch in domain.rock_batches]
        values = self._mean_round_dofs([(b.chunk.dofs, v) for b, v in zip(domain.rock_batches, by_cell, strict=True)])
        if isinstance(domain.space, CellCentredSpace):
            for batch, each in zip(domain.rock_batches, by_cell, strict=True):
                values[batch.chunk.dofs[:, :1]] = each
            domain.space.update_ghosts(values)
        if domain.space.fractures:  # their edges may touch no cell of the rock
            cells = [(each.chunk.dofs, self.in_cells(values, each.chunk)) for each in domain.fracture_batches]
            values = np.where(np.isnan(values), self._mean_round_dofs(cells), values)
        return values

    def _mean_round_dofs(self, cells: list[tuple[Array, Array]]) -> Array:
        """From dofs (cells, n), each with values that broadcast to them. It is NaN at a dof that none has."""
        space = self._domain.space
        sums = np.zeros((2, len(space.ids)))
        for dofs, values in cells:
            add_at(dofs, np.broadcast_to(values, dofs.shape).astype(float), sums[0])
            add_at(dofs, np.ones(dofs.shape), sums[1])
        for each in sums:
            space.accumulate(each)
            space.update_ghosts(each)
        return np.divide(sums[0], sums[1], out=np.full(len(space.ids), np.nan), where=sums[1] > 0)

    def _require_thickness(self, bottom: Array, top: Array) -> None:
        with collective_errors(self._domain.comm):
            if len(bad := np.flatnonzero(~((top > bottom) & np.isfinite(top - bottom)))):
                at = bad[self._domain.space.ids[bad].argmin()]
                raise InputError(
                    f"aquifer.top: is {top[at]:.6g} m at {place(self._domain.space.coordinates[:, at].tolist())}, "
                    f"where aquifer.bottom is {bottom[at]:.6g} m. The top must be above the bottom everywhere."
                )

    def _control_volumes(self) -> tuple[Array, Array]:
        """The elevations between which each dof lies. One on open water takes those of its facets, so that water
        seeps from level ground when its head reaches that ground."""
        domain, space = self._domain, self._domain.space
        heights, middles = space.node_coordinates[-1], space.coordinates[-1]
        cells = [(batch.chunk.dofs, heights[batch.chunk.nodes]) for batch in domain.batches]
        is_centred = isinstance(space, CellCentredSpace)
        own_cells = [(dofs[:, :1] if is_centred else dofs, corners) for dofs, corners in cells]
        tags = domain.open_tags if is_centred else self._tags_of_open_water()
        facets = []
        for block in space.blocks if tags else ():
            on_facets = facet_nodes(block.shape, 1)
            for facet, rows in enumerate(space.tagged(block, tags)):
                for chunk in space.chunks(block, rows):
                    dofs = chunk.dofs[:, 1 + facet, None] if is_centred else chunk.dofs[:, on_facets[facet]]
                    facets.append((dofs, heights[chunk.nodes[:, on_facets[facet]]]))
        sizes = self._mean_round_dofs([(dofs, np.ptp(corners, axis=1, keepdims=True)) for dofs, corners in cells])
        reaches = []
        for sign in (-1.0, 1.0):
            in_cells, on_sides = (self._reach(each, sign, is_centred) for each in (own_cells, facets))
            reaches.append(np.where(on_sides >= 0, on_sides, in_cells.clip(min=0)))
        tallest = reduced(domain.comm, [sizes.max(initial=0.0)], MPI.MAX)[0]
        least = _LEAST_DEPTH * np.where(sizes > 0, sizes, _LEAST_DEPTH * tallest)
        return middles - np.maximum(reaches[0], least - reaches[1]), middles + reaches[1]

    def _tags_of_open_water(self) -> tuple[int, ...]:
        sides = [side.tags for side in self._domain.boundaries if side.boundary.gives_state]
        return sum([*sides, *self._domain.well_tags], ())

    def _reach(self, cells: list[tuple[Array, Array]], sign: float, is_centred: bool) -> Array:
        """How far each dof reaches up, or down; -1 if none of the cells has it. A node reaches halfway to the
        furthest corner, and a centre half the height."""
        space = self._domain.space
        reach = np.full(len(space.ids), -1.0)
        for dofs, corners in cells:
            furthest = (sign * corners).max(axis=1, keepdims=True)
            start = (sign * corners).min(axis=1, keepdims=True) if is_centred else sign * space.coordinates[-1, dofs]
            np.maximum.at(reach, dofs.ravel(), ((furthest - start) / 2).ravel())
        space.update_ghosts(reach)
        return reach

    def _with_extras(self, values: Array, default: float) -> Array:
        """A borrowed dof has its owner's value, and a well's own has the `default`."""
        space, extras, comm = self._domain.space, self._domain.extras, self._domain.comm
        asked = np.unique(np.concatenate(comm.allgather(extras.ids[extras.ids >= 0])))
        mine = np.flatnonzero(np.isin(space.ids[: space.owned], asked)) if len(asked) else asked
        answers = reduced(comm, np.bincount(np.searchsorted(asked, space.ids[mine]), values[mine], len(asked)))
        return np.append(values, np.append(answers, default)[positions(asked, extras.ids)])
