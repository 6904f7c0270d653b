"""A boundary at a given pressure. Its dofs have no equation, and their residual is the mass rate through it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case
from ..case.values import Value
from ..domain.domain import BoundarySet, Domain, Facets
from ..domain.given_values import potential_of
from ..domain.rock import Rock
from ..fem.quadrature import Chunk, add_at
from ..fem.space import CellCentredSpace
from .flux import FluxLaw
from .term import EXACT, GivenState, Stage, Term, held_rates, in_and_out


class Dirichlet(Term):
    section = "boundaries"
    lowest: Array | None = None  # by dof: water that stands lower outside only seeps out

    def __init__(self, case: Case, domain: Domain, side: BoundarySet, boundary: Boundary) -> None:
        self.name, self.values, self._case, self._domain = side.name, [boundary.value], case, domain
        self.dirichlet_dofs = self.anchoring_dofs = self.unshared = side.dofs
        self.corners: tuple[Corners, int] | None = None

    def share(self, corners: "Corners", index: int) -> None:
        """Take the `index`-th share of the rates at the `corners`."""
        self.corners, self.unshared = (corners, index), np.setdiff1d(self.dirichlet_dofs, corners.dofs)
        self.rates_follow_the_rock = True

    def compute_data(self, t: float) -> GivenState:
        return given_state(self._case, self._domain, self.values[0], self.dirichlet_dofs, t, True, self.lowest)

    def given_state(self, stage: Stage) -> GivenState:
        return self.data_at(stage.time)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        if residual is None or self.corners is None:
            return held_rates(self.unshared, residual)
        corners, index = self.corners
        return in_and_out(np.append(-residual[self.unshared], corners.outward(state, residual)[index]))


class Corners:
    """This rank's dofs at which held boundaries meet. The residual there is the rate through all of them together.

    Each takes what the law gives through its own facets, and of the remainder a share by area (after Gresho, Lee, Sani,
    Maslanik and Eaton, 1987). That is exact for a linear field.
    """

    def __init__(self, case: Case, domain: Domain, rock: Rock, sides: list[BoundarySet], dofs: Array) -> None:
        self.dofs, self._size = dofs, len(domain.space.ids)
        marked = np.zeros(self._size, bool)
        marked[dofs] = True
        self._facets = [
            [
                (each, FluxLaw(case, domain, rock, each.batch, each.quadrature))
                for each in domain.facets(side.tags, marked)
            ]
            for side in sides
        ]
        areas = self._integrals(lambda facets, flux_law: 1.0)
        total = areas.sum(axis=0)  # it is 0 on the axis of a revolved mesh
        self.shares = np.divide(areas, total, out=np.full(areas.shape, 1 / len(sides)), where=total > 0)
        self._stencil = np.concatenate([each.batch.chunk.dofs.ravel() for side in self._facets for each, _ in side])
        self._last: tuple[Array, Array] | None = None

    def outward(self, state: Array, residual: Array) -> Array:
        """(boundaries, dofs)."""
        if self._last is None or not np.array_equal(state[self._stencil], self._last[0]):
            by_law = self._integrals(
                lambda facets, law: (law.momentum(law.respond(state)) * facets.normals).sum(axis=0)
            )
            self._last = state[self._stencil], by_law
        by_law = self._last[1]
        return by_law - self.shares * (residual[self.dofs] + by_law.sum(axis=0))

    def by_cell(self, state: Array, weights: Array) -> Iterator[tuple[Chunk, Array]]:
        """The parts, by cell, of the sum of the law's rates times `weights` (boundaries, dofs)."""
        for facets, law, weighted in self._weighted(weights):
            yield facets.batch.chunk, (law.momentum(law.respond(state)) * weighted).sum(axis=(0, 2))

    def add_slopes(self, state: Array, weights: Array, by_dof: Array) -> None:
        """Add the derivative of that sum by the state, at copies of other ranks' dofs too."""
        for facets, law, weighted in self._weighted(weights):
            response, basis = law.respond(state, how=EXACT), facets.quadrature.rule.basis
            for node, slope in enumerate(law.quadrature.basis_gradients().transpose(2, 3, 0, 1)):
                flux = response.derivative(slope)
                if response.by_potential is not None:
                    flux += response.by_potential * basis[:, node]
                flux = flux if law.stretch is None else law.stretch.fluxes(flux)
                add_at(facets.batch.chunk.dofs[:, node], -(flux * weighted).sum(axis=(0, 2)), by_dof)

    def _weighted(self, weights: Array) -> Iterator[tuple[Facets, FluxLaw, Array]]:
        """With the normals times the weights, both the given ones and the quadrature's."""
        for side, values in zip(self._facets, weights, strict=True):
            by_dof = np.zeros(self._size)
            by_dof[self.dofs] = values
            for facets, law in side:
                yield facets, law, facets.normals * facets.quadrature.values(by_dof) * facets.quadrature.weights

    def _integrals(self, integrand: Callable[[Facets, FluxLaw], Any]) -> Array:
        """(boundaries, dofs): against each dof's basis function."""
        found = []
        for side in self._facets:
            sums = np.zeros(self._size)
            for facets, flux_law in side:
                facets.quadrature.integrate(integrand(facets, flux_law), sums)
            found.append(sums[self.dofs])
        return np.array(found)


def share_corners(case: Case, domain: Domain, rock: Rock, terms: list[Term]) -> None:
    """`terms` are those of the domain's boundaries. A cell-centred space has a dof for each facet, and no corners."""
    held = [(side, term) for side, term in zip(domain.boundaries, terms, strict=True) if isinstance(term, Dirichlet)]
    if len(held) < 2 or isinstance(domain.space, CellCentredSpace):
        return
    dofs, counts = np.unique(np.concatenate([domain.space.dofs_on(side.tags) for side, _ in held]), return_counts=True)
    shared = np.intersect1d(dofs[counts > 1], np.concatenate([side.dofs for side, _ in held]))  # less those of wells
    if len(shared):
        corners = Corners(case, domain, rock, [side for side, _ in held], shared)
        for index, (_, term) in enumerate(held):
            term.share(corners, index)


def given_state(
    case: Case, domain: Domain, value: Value, dofs: Array, t: float, is_held: bool, lowest: Array | None
) -> GivenState:
    hydrostatic = domain.hydrostatic_at(dofs)
    states = potential_of(case, value, domain.dof_points(dofs), t) - hydrostatic if len(dofs) else 0.0
    states = states if lowest is None else np.maximum(states, lowest[dofs])
    return GivenState(
        dofs, np.broadcast_to(states, dofs.shape), hydrostatic, domain.space.coordinates[-1, dofs], is_held
    )
