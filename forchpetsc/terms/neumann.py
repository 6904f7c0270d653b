"""Boundaries with a given Darcy velocity v, whose mass flux rho(u) v depends on the state there."""

from dataclasses import dataclass

from ..arrays import Array
from ..physics.fluids import Fluid


@dataclass(frozen=True)
class VolumeRates:
    """One side's outward volume rates, lumped at the dofs that this rank owns: the integral of v times each basis."""

    side: int  # its place among the case's boundaries
    dofs: Array
    rates: Array  # m^3/s
    rest: Array | float  # the potential from which the state counts, at those dofs
    fluid: Fluid

    def mass_rates(self, state: Array) -> Array:
        return self.rates * self.fluid.density(state[self.dofs] + self.rest)

    def excess(self, state: Array) -> Array:
        """The outward mass rates, less those at the reference density, which the loads already hold."""
        return self.mass_rates(state) - self.rates * self.fluid.reference_density

    def slopes(self, state: Array) -> Array:
        """The diagonal of the derivative of `excess` by the state."""
        return self.rates * self.fluid.density_slope(state[self.dofs] + self.rest)
