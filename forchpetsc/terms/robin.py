"""Flow through a resistance R to a given potential outside: a Robin boundary, or leakage through a layer's top.

The outward mass flux is (u - u_outside) / R. Since u is the integral of the density by the pressure, that is steady
Darcy flow through a thin layer that stores nothing, for a liquid and for a gas.
"""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..case.leakage import Leakage
from ..case.resolved import Boundary, Case
from ..case.values import Value
from ..domain.domain import BoundarySet, Domain
from ..domain.rock import Rock, bad_value
from ..errors import InputError
from ..parallel import collective_errors, reduced
from .dirichlet import given_state
from .flux import FluxLaw
from .ground import is_in_plan
from .local import LocalTerm, Pieces, Support, on_facets
from .term import GivenState, Stage

_MISSED_LEAKAGE = 0.25  # of the leakage, with each cell at its largest excess
_NOISE = 1e-9  # of a potential
_UNRESOLVED = (
    "the head or pressure changes steeply in cells that are longer than the leakage factor, the root of the "
    "transmissivity times the resistance. The leakage may be far off. Refine the mesh beside wells and boundaries."
)


class Robin(LocalTerm):
    """The weights of its `pieces` are areas over the resistance."""

    section = "boundaries"
    lowest: Array | None = None  # as in `Dirichlet`

    def __init__(self, case: Case, domain: Domain, name: str, outside: Value, pieces: Pieces) -> None:
        super().__init__(name, Support(domain, pieces))
        self.values, self._case, self._domain = [outside], case, domain

    def compute_data(self, t: float) -> GivenState:
        return given_state(self._case, self._domain, self.values[0], self.support.dofs, t, False, self.lowest)

    def given_state(self, stage: Stage) -> GivenState:
        return self.data_at(stage.time)

    def flux(self, states: Array, t: float) -> Array:
        return self.support.interpolate(states - self.data_at(t).states)

    def slope(self, states: Array, t: float) -> Array:
        return np.ones(len(self.support.weights))

    def rounding(self, stage: Stage) -> float:
        last_digits = self.support.interpolate(np.spacing(np.abs(self.given_state(stage).states)))
        return float(np.abs(self.support.integrate(last_digits)).sum())


def robin_boundary(case: Case, domain: Domain, side: BoundarySet, boundary: Boundary) -> Robin:
    assert boundary.resistance
    pieces = []
    for quadrature, areas in on_facets(domain, side.tags):
        values = boundary.resistance.at(points := quadrature.points(), 0.0)
        if not np.all(good := np.isfinite(values) & (values > 0)):
            raise bad_value(boundary.resistance.key, values, good, points, "finite and positive")
        pieces.append((quadrature, areas / values))
    return Robin(case, domain, side.name, boundary.value, pieces)


class LeakyLayer(Robin):
    def __init__(self, case: Case, domain: Domain, rock: Rock, spec: Leakage) -> None:
        if not is_in_plan(case, domain):
            raise InputError(
                f"{spec.key}: needs a layer seen from above, but this mesh has a vertical axis. Give its top a "
                "[[boundary]] with a `resistance` instead."
            )
        self._rock, self._resistance = rock, spec.resistance
        self._batches = [batch for batch in domain.batches if batch.material == spec.material]
        rules = [batch.chunk.gauss(domain.exactness(spec.resistance.pointwise)) for batch in self._batches]
        resistances = [rock.checked(spec.resistance, each, positive=True) for each in rules]
        pieces = [(each, each.weights / case.mesh.thickness / r) for each, r in zip(rules, resistances, strict=True)]
        super().__init__(case, domain, spec.name, spec.value, pieces)

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterator[tuple[str, str]]:
        """Whether much leaks from cells that are longer than the leakage factor sqrt(T c), within which the excess
        of the head dies away. In cells of that length the rate into a boundary layer is off by 12%."""
        if not is_last:
            return
        case, domain, sums = self._case, self._domain, np.zeros(3)
        with collective_errors(domain.comm), np.errstate(all="ignore"):
            for batch in self._batches:
                quadrature, dofs = domain.space.flux_quadrature(batch.chunk), batch.chunk.dofs
                outside = case.fluid.potential(self.values[0].at(domain.dof_points(dofs.ravel()), stage.time))
                outside = np.broadcast_to(outside, dofs.size).reshape(dofs.shape)
                excess = state[dofs] + domain.hydrostatic_at(dofs) - outside
                largest = np.abs(excess).max(axis=1, keepdims=True)
                resistance = self._rock.checked(self._resistance, quadrature) * case.mesh.thickness
                if aquifer := self._rock.aquifer:
                    resistance = resistance * aquifer.in_cells(aquifer.thickness, batch.chunk)
                squares = np.ptp(domain.mesh.nodes.points[batch.chunk.nodes], axis=1).max(axis=1, keepdims=True) ** 2
                conductance = FluxLaw(case, domain, self._rock, batch, quadrature).respond(state).secant
                is_missed = (squares > resistance * conductance) & (np.ptp(excess, axis=1, keepdims=True) > largest / 2)
                sizes = largest * is_missed, largest, np.abs(outside).max()
                sums += [quadrature.total(each / resistance) for each in sizes]
        missed, total, level = reduced(domain.comm, sums)
        if missed > _MISSED_LEAKAGE * total and missed > _NOISE * level:
            yield "leakage", _UNRESOLVED
