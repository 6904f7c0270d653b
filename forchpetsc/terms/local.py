"""Terms whose mass flux at each point follows the potential there alone, and the points at which they take it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, splitmix64
from ..domain.domain import Domain
from ..fem.matrix import Matrix
from ..fem.quadrature import Quadrature
from ..fem.space import CellCentredSpace
from .term import Linearization, Stage, Term, in_and_out

Pieces = Sequence[tuple[Quadrature, Array]]  # each quadrature, with the weights to integrate by


class Support:
    """Some cells or facets, as n weighted points. Nothing here communicates.

    At degree 1 the points are this rank's own dofs, since lumping keeps the maximum principle. Above it they are
    those of the quadratures.

    Attributes:
        dofs: The local ones that it reaches.
        weights: (n,) The area or the volume that each point stands for.
    """

    def __init__(self, domain: Domain, pieces: Pieces) -> None:
        self._domain, self._pieces, self._is_lumped = domain, pieces, domain.mesh.degree == 1 or not pieces
        space = domain.space
        sums, is_reached = self._integrals(lambda _: 1.0), np.full(len(space.ids), isinstance(space, CellCentredSpace))
        for quadrature, _ in () if isinstance(space, CellCentredSpace) else pieces:
            is_reached[quadrature.chunk.dofs[:, _supported(quadrature)]] = True
        self.dofs = np.flatnonzero((is_reached & (sums > 0))[: space.owned] if self._is_lumped else is_reached)
        self.weights = sums[self.dofs] if self._is_lumped else np.concatenate([each.ravel() for _, each in pieces])
        self.couplings = [] if self._is_lumped else [quadrature.chunk.dofs for quadrature, _ in pieces]

    @cached_property
    def points(self) -> Array:
        """(3, n)."""
        if self._is_lumped:
            return self._domain.dof_points(self.dofs)
        return np.hstack([quadrature.points().reshape(3, -1) for quadrature, _ in self._pieces])

    def sample(self, function: Callable[[Quadrature], Any]) -> Array:
        """(n,) from a function's values on each quadrature. A dof takes their mean round it."""
        if self._is_lumped:
            return self._integrals(function)[self.dofs] / self.weights
        return np.concatenate([each.full(function(each)).ravel() for each, _ in self._pieces])

    def interpolate(self, at_dofs: Array) -> Array:
        """(n,) from values at the `dofs`."""
        if self._is_lumped:
            return at_dofs
        by_dof = np.zeros(len(self._domain.space.ids))
        by_dof[self.dofs] = at_dofs
        return self.sample(lambda quadrature: quadrature.values(by_dof))

    def integrate(self, values: Array) -> Array:
        """The integral of `values` (n,) times the basis function of each of the `dofs`. Other ranks' are 0."""
        if self._is_lumped:
            return self.weights * values
        by_piece = iter(self._split(values))
        return self._integrals(lambda _: next(by_piece))[self.dofs] * (self.dofs < self._domain.space.owned)

    def add_mass_matrix(self, values: Array, matrix: Matrix) -> None:
        """That which is weighted by `values` (n,)."""
        if self._is_lumped:
            matrix.add_at_dofs(self.dofs, self.weights * values)
            return
        for (quadrature, _), weights in zip(self._pieces, self._split(self.weights * values), strict=True):
            matrix.add_elements(quadrature.chunk.dofs, quadrature.mass_elements(weights))

    def _split(self, values: Array) -> list[Array]:
        ends = np.cumsum([weights.size for _, weights in self._pieces])
        pairs = zip(np.split(values, ends[:-1]), self._pieces, strict=True)
        return [each.reshape(weights.shape) for each, (_, weights) in pairs]

    def _integrals(self, function: Callable[[Quadrature], Any]) -> Array:
        sums = np.zeros(len(self._domain.space.ids))
        for quadrature, weights in self._pieces:
            quadrature.integrate(function(quadrature), sums, weights)
        return sums


class LocalTerm(Term):
    """A subclass gives `flux` and `slope`, at the points of its support."""

    def __init__(self, name: str, support: Support) -> None:
        self.name, self.support = name, support
        self.couplings, self.anchoring_dofs = support.couplings, support.dofs

    def flux(self, states: Array, t: float) -> Array:
        """The outward mass flux (n,), from the state at the support's dofs."""
        raise NotImplementedError

    def slope(self, states: Array, t: float) -> Array:
        """Its derivative by the potential at each point."""
        raise NotImplementedError

    def _outward(self, state: Array, stage: Stage) -> Array:
        return self.support.integrate(self.flux(state[self.support.dofs], stage.time))

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        residual[self.support.dofs] += self._outward(state, stage)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        slopes = self.slope(state[self.support.dofs], stage.time)
        self.support.add_mass_matrix(slopes.clip(min=0) if how.lag_inflow else slopes, matrix)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return in_and_out(self._outward(state, stage))


def on_cells(domain: Domain, tags: tuple[int, ...]) -> Pieces:
    """The cells of rock with those tags, weighted by their bulk volume."""
    space, pieces = domain.space, []
    for block in domain.mesh.blocks:
        rows = space.cells(block)
        for chunk in space.chunks(block, rows[np.isin(block.tags[rows], tags)]):
            quadrature = chunk.gauss(domain.exactness(varying=True))
            pieces.append((quadrature, quadrature.weights))
    return pieces


def on_facets(domain: Domain, tags: tuple[int, ...]) -> Pieces:
    """Weighted by their area. One between two cells counts once, though a continuous space lists it in both."""
    rules = [facets.quadrature for facets in domain.facets(tags)]
    if isinstance(domain.space, CellCentredSpace) or not rules:
        return [(each, each.weights) for each in rules]
    # The hash of 0 is 0, which would make an edge at dof 0 the same as the end of a fracture at its other dof.
    keys = [splitmix64(each.chunk.dofs[:, _supported(each)].astype(np.uint64) + 1).sum(axis=1) for each in rules]
    _, inverse, counts = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
    shares = np.split(1 / counts[inverse, None], np.cumsum([len(each) for each in keys])[:-1])
    return [(each, each.weights * share) for each, share in zip(rules, shares, strict=True)]


def _supported(quadrature: Quadrature) -> Array:
    """Which basis functions do not vanish at all its points."""
    return np.abs(quadrature.rule.basis).max(axis=0) > 1e-9
