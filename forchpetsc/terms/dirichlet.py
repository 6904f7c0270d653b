"""A boundary at a given pressure. Its dofs have no equation, and their residual is the mass rate through it."""

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case
from ..case.values import Value
from ..domain.domain import BoundarySet, Domain
from ..domain.given_values import potential_of
from .term import GivenState, Stage, Term, held_rates


class Dirichlet(Term):
    section = "boundaries"

    def __init__(self, case: Case, domain: Domain, side: BoundarySet, boundary: Boundary) -> None:
        self.name, self.values, self._case, self._domain = side.name, [boundary.value], case, domain
        self.dirichlet_dofs = self.anchoring_dofs = side.dofs

    def compute_data(self, t: float) -> GivenState:
        return given_state(self._case, self._domain, self.values[0], self.dirichlet_dofs, t, is_held=True)

    def given_state(self, stage: Stage) -> GivenState:
        return self.data_at(stage.time)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return held_rates(self.dirichlet_dofs, residual)


def given_state(case: Case, domain: Domain, value: Value, dofs: Array, t: float, is_held: bool) -> GivenState:
    hydrostatic = domain.hydrostatic_at(dofs)
    states = potential_of(case, value, domain.dof_points(dofs), t) - hydrostatic if len(dofs) else 0.0
    return GivenState(
        dofs, np.broadcast_to(states, dofs.shape), hydrostatic, domain.space.coordinates[-1, dofs], is_held
    )
