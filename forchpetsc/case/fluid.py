"""The [fluid] table."""

from typing import Any

from ..errors import InputError, about
from ..physics.fluid_model import FluidModel
from ..physics.fluids import Fluid, IdealGas, Liquid, Scaled
from ..physics.parameters import Parameter
from ..physics.pvt_table import PvtGas, PvtLiquid
from ..registry import Registry
from ..units import STANDARD_GRAVITY
from . import schema
from .gas_properties import read_gas_table
from .parameters import checked, resolve_parameters, with_defaults
from .reader import Measure, Reader

_OWN_KEYS = {"kind", "gravity"}  # of [fluid]; the rest are the parameters of its kind
_RECHARGE = (
    "A length per time is a recharge, and a source counts per bulk volume. Give it as the `rate` of a [[recharge]]."
)


def resolve_fluid(table: schema.Fluid | None, reader: Reader, registry: Registry) -> Fluid:
    if table is None:
        return Scaled()
    with about("fluid.kind"):
        model: type[FluidModel] = registry.find("fluid", table.kind)
    reader.fluid_kind = model.phase
    values = _parameters(table, model, reader)
    if model.phase == "gas" and values["reference_pressure"] == 0:
        raise InputError("fluid.reference_pressure: must be positive for a gas. Give the standard pressure.")
    if table.table is not None:
        values["table"] = read_gas_table(table.table, values, reader.notices)
    try:
        model.validate(values)
        fluid = model(**values).equation_of_state()
    except InputError as error:
        if error.message.startswith(tuple(values)):
            raise InputError(f"fluid.{error.message}") from None
        where = "fluid" if table.table is None else f"fluid.table: {table.table.file}"
        raise InputError(f"{where}: {error.message}") from None
    if not isinstance(fluid, Liquid if model.phase == "liquid" else IdealGas):
        raise InputError(
            f"fluid.kind: the plugin's {table.kind!r} gives a {type(fluid).__name__}, not a {model.phase}."
        )
    return fluid


def _parameters(table: schema.Fluid, model: type[FluidModel], reader: Reader) -> dict[str, Any]:
    """In SI. A gas's `table` is left for the caller, since reading it takes the other values."""
    names = table.model_fields_set - _OWN_KEYS
    if foreign := sorted((names & schema.Fluid.model_fields.keys()) - model.parameters.keys()):
        raise InputError(f"fluid.{foreign[0]}: a {table.kind} has no such key. Remove it, or change fluid.kind.")
    given = {name: (raw, f"fluid.{name}") for name, raw in table if name in names and raw is not None}
    if "table" in given:
        given["table"] = (None, "fluid.table")

    def number(raw: Any, key: str, _: Parameter, measure: Measure) -> float:
        return reader.number(checked(raw, key, "number"), key, measure)

    return resolve_parameters(model, with_defaults(model, given, "fluid"), reader, number)


def region_fluid(file: schema.CaseFile, table: schema.RegionFluid, key: str, reader: Reader, fluid: Fluid) -> Fluid:
    if file.discretization.mobility != "upstream" or any(well.inflow != "cell-mobility" for well in file.well):
        raise InputError(
            f'{key}: two fluids share no pseudo-pressure. Give discretization.mobility = "upstream", and each well '
            'inflow = "cell-mobility".'
        )
    density = reader.number(table.standard_density, f"{key}.standard_density", Measure("kg/m^3", positive=True))
    measures = {"pressures": Measure("Pa", minimum=0), "volume_factors": Measure("1", positive=True)}
    measures["viscosities"] = Measure("Pa*s", positive=True)
    columns = [reader.numbers(getattr(table, name), f"{key}.{name}", measure) for name, measure in measures.items()]
    with about(key, "."):
        return (
            PvtLiquid(density, *columns)
            if fluid.vacuum is None
            else PvtGas(density, fluid.reference_pressure, *columns)
        )


def resolve_gravity(table: schema.Fluid | None, reader: Reader) -> float:
    if table is None or table.gravity is False:
        return 0.0
    given = STANDARD_GRAVITY if table.gravity is True else table.gravity
    return reader.number(given, "fluid.gravity", Measure("m/s^2", minimum=0))


def mass_measure(fluid: Fluid, unit: str, by_volume: str) -> Measure:
    """A mass rate, flux or source in `unit`, which may also be given `by_volume`, or for a gas in moles or Nm3."""
    if not fluid.physical:
        return Measure(unit)
    alternatives, remarks = {by_volume: fluid.reference_density}, {}
    if isinstance(fluid, IdealGas):
        alternatives[unit.replace("kg", "mol")] = fluid.molar_mass
        conditions = f"standard conditions, {fluid.reference_pressure:g} Pa and {fluid.standard_temperature:g} K"
        noun, mend = "volume", "For others, set fluid.reference_pressure and fluid.standard_temperature."
        if by_volume == "m/s":
            noun, mend = "velocity", "For the actual velocity at the boundary, give `velocity` in place of `flux`."
        density = f"{fluid.reference_density:.4g} kg/m^3"
        remarks[by_volume] = f"the gas's {noun} counts at {conditions}, where its density is {density}. {mend}"
    hints = {"m/s": _RECHARGE} if by_volume == "1/s" else {}
    return Measure(unit, alternatives=alternatives, remarks=remarks, hints=hints)


def require_liquid(fluid: Fluid, key: str, instead: str) -> Liquid:
    """The liquid that heads and conductivities refer to."""
    if not isinstance(fluid, Liquid):
        raise InputError(f"{key}: has a meaning only if [fluid] is a liquid. Give {instead}.")
    return fluid
