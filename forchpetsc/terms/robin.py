"""Flow through a resistance R to a given potential outside: a Robin boundary, or leakage through a layer's top.

The outward mass flux is (u - u_outside) / R. Since u is the integral of the density by the pressure, that is steady
Darcy flow through a thin layer that stores nothing, for a liquid and for a gas.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, splitmix64
from ..case.resolved import Boundary, Case
from ..case.values import Value
from ..domain.domain import Domain, Facets
from ..domain.rock import Rock, bad_value
from ..errors import InputError
from ..fem.matrix import Matrix
from ..fem.quadrature import Chunk, Quadrature
from .storage import add_mass


class Leak:
    """One boundary's, or one material's. At degree 1 it is lumped, which keeps the maximum principle.

    Attributes:
        place: Among `Loads.side_rates`. Leakage comes after the sides.
        dofs: The local ones that it reaches.
    """

    def __init__(self, domain: Domain, place: int, outside: Value, terms: list[tuple[Quadrature, Array]]) -> None:
        """Each of the `terms` is a quadrature, with its weights over the resistance."""
        self.place, self.outside, self._domain = place, outside, domain
        self._terms = terms if domain.mesh.degree > 1 else []
        sums = np.zeros(len(domain.space.ids))
        for quadrature, weights in terms:
            if self._terms:
                sums[quadrature.chunk.dofs[:, _supported(quadrature)]] = 1
            else:
                quadrature.integrate(1.0, sums, weights)
        self.dofs = np.flatnonzero(sums if self._terms else sums[: domain.space.owned] > 0)
        self._conductances = sums[self.dofs]

    def rates(self, excess: Array) -> Array:
        """Outward, at `dofs`, from the excess of the potential there over that outside. Other ranks' are 0."""
        if not self._terms:
            return self._conductances * excess
        by_dof, rates = np.zeros((2, len(self._domain.space.ids)))
        by_dof[self.dofs] = excess
        for quadrature, weights in self._terms:
            quadrature.integrate(quadrature.values(by_dof), rates, weights)
        return rates[self.dofs] * (self.dofs < self._domain.space.owned)

    def add_jacobian(self, matrix: Matrix) -> None:
        if not self._terms:
            matrix.add_at_dofs(self.dofs, self._conductances)
            return
        for (quadrature, weights), places in zip(self._terms, self._places, strict=True):
            add_mass(quadrature, weights, places, matrix)

    @cached_property
    def _places(self) -> list[Array]:
        return [_places_in_matrix(self._domain, quadrature.chunk) for quadrature, _ in self._terms]


class Leaking(NamedTuple):
    """A leak at one time."""

    leak: Leak
    outside: Array  # the state beyond each of its dofs

    def rates(self, state: Array) -> Array:
        return self.leak.rates(state[self.leak.dofs] - self.outside)

    def rounding(self) -> float:
        """The rate that the last digit of the potential stands for."""
        return float(np.abs(self.leak.rates(np.spacing(np.abs(self.outside)))).sum())


def find_leaks(case: Case, domain: Domain, rock: Rock) -> list[Leak]:
    """The same list on every rank. It does not communicate."""
    boundaries = {each.key: each for each in case.boundaries}  # the domain may be that of a case with other values
    leaks = [
        _of_side(domain, place, boundaries[side.boundary.key])
        for place, side in enumerate(domain.boundaries)
        if side.boundary.resistance
    ]
    is_upright = domain.mesh.dimension == 3 or case.mesh.axisymmetric or (case.gravity and domain.mesh.axes < 3)
    if case.leakages and is_upright:
        raise InputError(
            f"{case.leakages[0].key}: needs a layer seen from above, but this mesh has a vertical axis. Give its top "
            "a [[boundary]] with a `resistance` instead."
        )
    for leakage in case.leakages:
        terms = []
        for batch in (each for each in domain.batches if each.material == leakage.material):
            quadrature = batch.chunk.gauss(domain.exactness(leakage.resistance.pointwise))
            areas = quadrature.weights / case.mesh.thickness
            terms.append((quadrature, areas / rock.positive(leakage.resistance, quadrature)))
        leaks.append(Leak(domain, len(domain.boundaries), leakage.value, terms))
    return leaks


def _of_side(domain: Domain, place: int, boundary: Boundary) -> Leak:
    resistance, facets, terms = boundary.resistance, domain.facets(domain.boundaries[place].tags), []
    assert resistance
    for each, share in zip(facets, _shares(domain, facets), strict=True):
        points = each.quadrature.points()
        values = resistance.at(points, 0.0)
        if not np.all(good := np.isfinite(values) & (values > 0)):
            raise bad_value(resistance.key, values, good, points, "finite and positive")
        terms.append((each.quadrature, each.quadrature.weights * share / values))
    return Leak(domain, place, boundary.value, terms)


def _shares(domain: Domain, facets: list[Facets]) -> list[Array] | list[float]:
    """A facet between two cells, such as a river's line, counts once. The continuous method lists it in both."""
    if domain.hybrid or not facets:
        return [1.0] * len(facets)
    nodes = [each.quadrature.chunk.dofs[:, _supported(each.quadrature)] for each in facets]
    keys = [splitmix64(each.astype(np.uint64)).sum(axis=1) for each in nodes]
    _, inverse, counts = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
    return np.split(1 / counts[inverse, None], np.cumsum([len(each) for each in keys])[:-1])


def _supported(quadrature: Quadrature) -> Array:
    """Which basis functions do not vanish at all its points."""
    return np.abs(quadrature.rule.basis).max(axis=0) > 1e-9


def _places_in_matrix(domain: Domain, chunk: Chunk) -> Array:
    """Those of some cells, which are spread among the domain's parts."""
    rows, found, places = np.arange(len(chunk.block.ids)), [], []
    for batch, of_part in zip(domain.batches, domain.matrix.places, strict=False):
        if batch.chunk.block is chunk.block:
            _, mine, theirs = np.intersect1d(rows[chunk.rows], rows[batch.chunk.rows], return_indices=True)
            found.append(mine)
            places.append(of_part[theirs])
    return np.concatenate(places)[np.argsort(np.concatenate(found))]
