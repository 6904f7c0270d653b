"""The fluids of black-oil tables."""

from forchpetsc import FluidModel, IdealGas, Liquid, Parameter
from forchpetsc.physics.pvt_table import PvtGas, PvtLiquid


class TabulatedOil(FluidModel):
    """A liquid from a table like Eclipse's PVDO. Between its rows, 1/B and 1/(B viscosity) are linear."""

    name = "pvt-liquid"
    standard_density = Parameter("the density at the surface", unit="kg/m^3", positive=True)
    pressures = Parameter("rising absolute pressures", unit="Pa", minimum=0, is_list=True)
    volume_factors = Parameter("B: the volume in the rock over that at the surface", positive=True, is_list=True)
    viscosities = Parameter("the dynamic viscosities", unit="Pa*s", positive=True, is_list=True)

    def equation_of_state(self) -> Liquid | IdealGas:
        return PvtLiquid(self.standard_density, self.pressures, self.volume_factors, self.viscosities)


class TabulatedGas(TabulatedOil):
    """A gas from a table like Eclipse's PVDG. Between its rows, 1/B and 1/(B viscosity) are linear."""

    name = "pvt-gas"
    phase = "gas"

    def equation_of_state(self) -> IdealGas:
        columns = self.pressures, self.volume_factors, self.viscosities
        return PvtGas(self.standard_density, self.reference_pressure, *columns)
