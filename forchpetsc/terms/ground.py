"""What recharge, evapotranspiration, rivers and drains share: where they lie, and their values there.

Their supports are weighted by area. In plan that is the area of cells, or a length times a width. Where the mesh has a
vertical axis it is that of facets.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case, TermSpec
from ..case.surface_water import BedSpec
from ..case.values import ByCell, Value
from ..domain.domain import Domain
from ..domain.groups import cell_and_facet_tags
from ..domain.polylines import LinePieces
from ..domain.rock import Rock, bad_value
from ..errors import InputError
from ..fem.locate import pull_back
from ..fem.matrix import Matrix
from ..fem.quadrature import Quadrature
from ..fem.space import CellCentredSpace
from ..mesh import reference
from .local import LocalTerm, Pieces, Support, on_cells, on_facets
from .term import GivenState, Linearization, Stage

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
_IDLE_SLOPE = 1e-9  # of the slope while it flows: it keeps Newton's matrix regular if nothing else sets the level


class LineSupport(Support):
    """A line through the cells of a plan, weighted by length. Each dof's point lies on the line."""

    def __init__(self, domain: Domain, cuts: Sequence[LinePieces]) -> None:
        self._domain, self._is_lumped, self.couplings, space = domain, True, [], domain.space
        self._loads = []  # for some pieces: their cells' centres, their dofs, and those dofs' shares of their length
        moments = np.zeros((3, len(space.ids)))
        for block, rows, ends, lengths in cuts:
            for batch in domain.batches_of(block, np.intersect1d(rows, space.cells(block))):
                chunk, in_chunk = batch.chunk, np.arange(len(block.ids))[batch.chunk.rows]
                pieces = np.flatnonzero(np.isin(rows, in_chunk))
                cells = np.searchsorted(in_chunk, rows[pieces])
                for along in _GAUSS:
                    points = (1 - along) * ends[pieces, 0] + along * ends[pieces, 1]
                    dofs, shares = chunk.dofs[cells, :1], np.ones((len(cells), 1))
                    if not isinstance(space, CellCentredSpace):
                        dofs = chunk.dofs[cells]
                        corners = domain.mesh.nodes.points[dofs] - points[:, None]
                        local = pull_back(block.shape, corners, np.ptp(corners, axis=1).max(axis=1))[0]
                        shares = reference.tabulate(block.shape, 1, local)[0].clip(min=0)
                    shares *= lengths[pieces, None] / len(_GAUSS)
                    self._loads.append((chunk.gauss(1), cells, dofs, shares))
                    for axis in range(2):
                        np.add.at(moments[axis], dofs, shares * points[:, axis, None])
        sums = self._integrals(lambda _: 1.0)
        self.dofs = np.flatnonzero(sums[: space.owned] > 1e-9 * sums.max(initial=0.0))
        self.weights, self.points = sums[self.dofs], moments[:, self.dofs] / sums[self.dofs]

    def _integrals(self, function: Callable[[Quadrature], Any]) -> Array:
        sums = np.zeros(len(self._domain.space.ids))
        for centres, cells, dofs, shares in self._loads:
            np.add.at(sums, dofs, shares * centres.full(function(centres))[cells].mean(axis=1, keepdims=True))
        return sums


def behind_facets(domain: Domain, tags: tuple[int, ...]) -> Iterator[tuple[Array, Array]]:
    """For each of `domain.facets(tags)`: its cells' dofs, and their shares in a mean of those that are not on it."""
    for facets in domain.facets(tags):
        dofs = facets.batch.chunk.dofs
        if isinstance(domain.space, CellCentredSpace):
            yield dofs[:, :1], np.ones((len(dofs), 1))
        else:
            is_inner = np.abs(facets.quadrature.rule.basis).max(axis=0) < 1e-9
            yield dofs, np.broadcast_to(is_inner / is_inner.sum(), dofs.shape)


class SoakingSupport(Support):
    """Facets whose load goes to the dofs behind them. Their own dofs are held as a seepage face, and would shed it."""

    def __init__(self, domain: Domain, pieces: Pieces, tags: tuple[int, ...]) -> None:
        self._domain, self._pieces, self._is_lumped, self.couplings = domain, pieces, True, []
        self._behind = list(behind_facets(domain, tags))
        sums = self._integrals(lambda _: 1.0)
        self.dofs = np.flatnonzero(sums[: domain.space.owned] > 0)
        self.weights = sums[self.dofs]
        self.points = np.array([self.sample(lambda each, axis=axis: each.points()[axis]) for axis in range(3)])  # type: ignore[misc]

    def _integrals(self, function: Callable[[Quadrature], Any]) -> Array:
        sums = np.zeros(len(self._domain.space.ids))
        for (quadrature, weights), (dofs, shares) in zip(self._pieces, self._behind, strict=True):
            np.add.at(sums, dofs, shares * (weights * function(quadrature)).sum(axis=1, keepdims=True))
        return sums


def is_in_plan(case: Case, domain: Domain) -> bool:
    is_section = case.mesh.axisymmetric or (case.gravity and domain.mesh.axes < 3)
    return not (domain.mesh.dimension == 3 or is_section or (case.aquifer and case.aquifer.is_section))


def _cells_in_plan(case: Case, domain: Domain, tags: tuple[int, ...]) -> Support:
    tags = tags or tuple(tag for block in domain.mesh.blocks for tag in np.unique(block.tags).tolist())
    return Support(domain, [(each, weights / case.mesh.thickness) for each, weights in on_cells(domain, tags)])


def _tags(case: Case, domain: Domain, spec: TermSpec) -> tuple[tuple[int, ...], tuple[int, ...]]:
    cells, facets = cell_and_facet_tags(domain.mesh, spec.on, spec.key)
    if not is_in_plan(case, domain) and (cells or not facets):
        raise InputError(
            f"{spec.key}.on: the mesh has a vertical axis, so this acts through facets. Name a group of them, such as "
            "the ground's surface."
        )
    if cells and facets:
        raise InputError(f"{spec.key}.on: has both cells and facets. Give each kind a table of its own.")
    return cells, facets


def seen_from_above(case: Case, domain: Domain, spec: TermSpec) -> Support:
    """Rain falls on the horizontal extent of a slope."""
    cells, facets = _tags(case, domain, spec)
    if not is_in_plan(case, domain):
        areas = zip(on_facets(domain, facets), domain.facets(facets), strict=True)
        pieces = [(each, area * np.abs(side.normals[-1])) for (each, area), side in areas]
        may_seep = case.aquifer and any(set(facets) & set(e.tags) for e in domain.boundaries if e.boundary.gives_state)
        return SoakingSupport(domain, pieces, facets) if may_seep else Support(domain, pieces)
    if facets:
        raise InputError(f"{spec.key}.on: in plan, facets have no area for it to act on. Name groups of cells.")
    return _cells_in_plan(case, domain, cells)


def bed_of(case: Case, domain: Domain, spec: BedSpec) -> Support:
    """If the bed has a width, the weights are lengths."""
    if spec.path and not is_in_plan(case, domain):
        raise InputError(f"{spec.key}.path: needs a mesh in plan, but this one is a section. Name facets by `on`.")
    if spec.path and domain.mesh.degree > 1:
        raise InputError(f"{spec.key}.path: needs discretization.degree = 1. Or mesh the line, and name it by `on`.")
    if spec.path:
        return LineSupport(domain, domain.polylines[spec.key])
    cells, facets = _tags(case, domain, spec)
    is_line = bool(facets) and is_in_plan(case, domain)
    if is_line and spec.width is None:
        raise InputError(f"{spec.key}.width: missing. In plan, facets are a line, and a bed along one needs it.")
    if spec.width is not None and not is_line:
        raise InputError(f"{spec.key}.width: its groups have an area of their own. Remove it.")
    if cells:
        return _cells_in_plan(case, domain, cells)
    depth = case.mesh.thickness if is_line else 1.0
    return Support(domain, [(each, areas / depth) for each, areas in on_facets(domain, facets)])


class GroundValues:
    """A term's values at the points of its support."""

    def __init__(self, case: Case, domain: Domain, rock: Rock, support: Support, given: Sequence[Value | None]) -> None:
        self.in_time = [each for each in given if each]
        self._fluid, self._hydrostatic, self._support = case.fluid, domain.hydrostatic, support
        self._by_cell = {
            piece: support.sample(partial(rock.checked, piece.cells)) + piece.offset
            for each in self.in_time
            if isinstance(piece := each.pieces[0], ByCell)
        }

    def at(self, given: Value, t: float, positive: bool = False, signed: bool = False) -> Array:
        """(points,). It must not be negative, unless it is `signed`."""
        piece = given.piece_at(t)
        values = self._by_cell[piece] if isinstance(piece, ByCell) else given.at(self._support.points, t)
        values = np.broadcast_to(values, self._support.weights.shape)
        if not np.all(good := np.isfinite(values) & (signed | (values > 0 if positive else values >= 0))):
            demand = "finite" if signed else "positive" if positive else "at least 0"
            raise bad_value(given.key, values, good, self._support.points, demand)
        return values

    def level(self, given: Value, t: float) -> Array:
        """As the state of water that stands at it."""
        return self._fluid.potential(self.at(given, t, signed=True)) - self._hydrostatic


class HeadDependent(LocalTerm):
    """An outward mass flux that is a coefficient times a piecewise linear `curve` of the state.

    A subclass's `compute_data` gives the coefficient, the state at which nothing flows, and then any further arguments
    of the curve.
    """

    def __init__(self, name: str, support: Support, ground: GroundValues, domain: Domain) -> None:
        super().__init__(name, support)
        self.ground, self.values, self._hydrostatic = ground, ground.in_time, domain.hydrostatic

    def curve(self, states: Array, *levels: Array) -> tuple[Array, Array]:
        """Its value and its slope."""
        raise NotImplementedError

    def flux(self, states: Array, t: float) -> Array:
        coefficient, *levels = self.data_at(t)
        return coefficient * self.curve(self.support.interpolate(states), *levels)[0]

    def slope(self, states: Array, t: float) -> Array:
        coefficient, *levels = self.data_at(t)
        return coefficient * self.curve(self.support.interpolate(states), *levels)[1]

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        slopes = self.slope(state[self.support.dofs], stage.time)
        self.support.add_mass_matrix(np.maximum(slopes, _IDLE_SLOPE * self._flowing_slope(stage.time)), matrix)

    def _flowing_slope(self, t: float) -> Array:
        coefficient, at_rest, *others = self.data_at(t)
        return coefficient * self.curve(at_rest, at_rest, *others)[1]

    def given_state(self, stage: Stage) -> GivenState:
        return GivenState(self.support.dofs, self.data_at(stage.time)[1], self._hydrostatic, 0.0, False)

    def rounding(self, stage: Stage) -> float:
        last_digits = np.spacing(np.abs(self.data_at(stage.time)[1]))
        return float(self.support.weights @ (self._flowing_slope(stage.time) * last_digits))


class Bed(HeadDependent):
    """Its coefficient is the bed's conductance: since the state is the integral of rho dp, one over its resistance."""

    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: BedSpec, *further: Value) -> None:
        support, self._spec, self.level = bed_of(case, domain, spec), spec, spec.value
        given = self.level, spec.width, spec.resistance, *further
        super().__init__(spec.name, support, GroundValues(case, domain, rock, support, given), domain)

    def conductance(self, t: float) -> Array:
        width = self.ground.at(self._spec.width, t) if self._spec.width else 1.0
        return width / self.ground.at(self._spec.resistance, t, positive=True)
