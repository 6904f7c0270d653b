"""The shipped fluids: a slightly compressible liquid, and an ideal or a real gas."""

from collections.abc import Mapping
from typing import Any

from forchpetsc import FluidModel, IdealGas, InputError, Liquid, Parameter, RealGas, hookimpl

from .gas_correlations import AIR, natural_gas_table

FORCHPETSC_API = 2


class SlightlyCompressibleLiquid(FluidModel):
    """rho = density exp(compressibility (p - reference_pressure)). By default, water at 20 °C."""

    name = "liquid"
    density = Parameter("the density at the reference pressure", unit="kg/m^3", default=998.2, positive=True)
    viscosity = Parameter("the dynamic viscosity", unit="Pa*s", default=1.002e-3, positive=True)
    compressibility = Parameter("d(ln rho)/dp", unit="1/Pa", default=4.6e-10, minimum=0)
    standard_density = Parameter(
        "the density at which volumes count, if not `density`", unit="kg/m^3", default=None, positive=True
    )

    def equation_of_state(self) -> Liquid:
        liquid = Liquid(self.density, self.reference_pressure, self.viscosity, self.compressibility)
        liquid.reference_density = self.standard_density or liquid.reference_density
        return liquid


class Gas(FluidModel):
    """rho = molar_mass p/(Z R temperature), with Z = 1 or from a table."""

    name = "gas"
    phase = "gas"
    molar_mass = Parameter("the molar mass", unit="kg/mol", default=None, positive=True, maximum=1)
    specific_gravity = Parameter("the molar mass over that of air", default=None, positive=True, maximum=10)
    temperature = Parameter("the temperature in the rock", unit="K", positive=True)
    viscosity = Parameter("the dynamic viscosity of an ideal gas", unit="Pa*s", default=None, positive=True)
    standard_temperature = Parameter("the temperature of standard volumes", unit="K", default=288.71, positive=True)
    table = Parameter("a file of Z and viscosity against pressure", default=None)

    @classmethod
    def validate(cls, parameters: Mapping[str, Any]) -> None:
        if parameters["molar_mass"] is None and parameters["specific_gravity"] is None:
            raise InputError("molar_mass: missing. A gas needs it, or its specific_gravity.")
        if all(parameters[name] is None for name in ("viscosity", "table", "specific_gravity")):
            raise InputError("viscosity: missing. A gas needs it, or a table.")

    def equation_of_state(self) -> IdealGas:
        standard = self.reference_pressure, self.standard_temperature
        molar_mass = self.molar_mass or AIR * self.specific_gravity
        if self.table is None and self.viscosity:
            return IdealGas(molar_mass, self.temperature, self.viscosity, *standard)
        table = natural_gas_table(molar_mass, self.temperature) if self.table is None else self.table
        pressures, z_factors, viscosities = table
        return RealGas(molar_mass, self.temperature, pressures, z_factors, viscosities, *standard)


@hookimpl
def forchpetsc_fluids() -> list[type[FluidModel]]:
    return [SlightlyCompressibleLiquid, Gas]
