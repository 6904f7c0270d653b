"""Boundaries with a given mass flux, or a given Darcy velocity v, whose mass flux rho(u) v follows the state."""

import numpy as np

from ..arrays import Array
from ..case.resolved import Boundary, Case
from ..domain.domain import BoundarySet, Domain
from ..domain.given_values import evaluated
from ..fem.matrix import Matrix
from .term import Linearization, Load, Loading, Stage, Term, in_and_out


class Neumann(Load):
    section = "boundaries"

    def __init__(self, case: Case, domain: Domain, side: BoundarySet, boundary: Boundary) -> None:
        self.name, self.values, self._domain, self._fluid = side.name, [boundary.value], domain, case.fluid
        self._quadratures = [facets.quadrature for facets in domain.facets(side.tags)]

    def compute_data(self, t: float) -> Loading:
        """The integral of the value times each basis function, at this rank's own dofs."""
        outward = np.zeros(len(self._domain.space.ids))
        for quadrature in self._quadratures:
            quadrature.integrate(evaluated(self.values[0], quadrature.points(), t), outward)
        dofs = np.flatnonzero(outward[: self._domain.space.owned])
        return Loading(dofs, outward[dofs], in_and_out(outward[dofs]))


class GivenVelocity(Neumann):
    """Its loading has volume rates."""

    may_feed_back = True

    def _potentials(self, state: Array, stage: Stage) -> tuple[Array, Array, Array]:
        """Its dofs, the volume rates there, and the potentials."""
        dofs, volume_rates, _ = self.data_at(stage.time)
        return dofs, volume_rates, state[dofs] + self._domain.hydrostatic_at(dofs)

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        dofs, volume_rates, u = self._potentials(state, stage)
        residual[dofs] += volume_rates * self._fluid.density(u)

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        dofs, volume_rates, u = self._potentials(state, stage)
        slopes = volume_rates * self._fluid.density_slope(u)
        matrix.add_at_dofs(dofs, slopes.clip(min=0) if how.lag_inflow else slopes)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        _, volume_rates, u = self._potentials(state, stage)
        return in_and_out(volume_rates * self._fluid.density(u))

    def near(self, marked: Array) -> Term:
        return self

    def refusal_if_closed(self, stage: Stage) -> tuple[Array, str]:
        return self.data_at(stage.time).dofs, (
            "boundary.velocity: in a steady state it needs a held pressure, which sets the density. Hold the pressure "
            "on another boundary, or give `flux`."
        )
