"""From a laboratory's table of pressure drop against flow rate, in its own units, to a ranking of the laws."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..arrays import Array
from ..case import schema
from ..case.document import explain, plain
from ..case.fluid import mass_measure, resolve_fluid
from ..case.reader import Measure, Reader
from ..errors import InputError, about
from ..io.tables.columns import read_columns
from ..io.tables.headed_table import Wanted
from ..io.tables.table import read_table
from ..notices import Notices
from ..physics.fluids import Fluid, Liquid
from ..registry import Registry, load_plugins
from ..unit_spellings import states_its_conditions
from ..units import STANDARD_GRAVITY, to_si
from .law_fits import LawFit, rank_laws

Quantity = float | str
_ATMOSPHERE = 101325.0
_UNITS = {"permeability": "m^2", "permeability_factor": "Pa"}


class DataNotice(UserWarning):
    """A doubt about the data that does not stop the fit."""


@dataclass(frozen=True)
class Column:
    """Values as they were given, and the factor to kg/s or Pa."""

    values: Array
    unit: str
    factor: float
    si_unit: str  # which kind of unit it is

    @property
    def si(self) -> Array:
        return self.values * self.factor


def fit_laws(
    data: str | Path | tuple[Any, Any],
    output: str | Path | None = None,
    *,
    length: Quantity,
    diameter: Quantity | None = None,
    area: Quantity | None = None,
    units: Sequence[str] | None = None,
    columns: Sequence[int | str] | None = None,
    fluid: Mapping[str, Any] | None = None,
    outlet_pressure: Any = None,
    actual: str | None = None,
    porosity: Quantity | None = None,
    laws: Iterable[str] | None = None,
    slip: bool = False,
    plugins: Iterable[str | Path | type] = (),
    overwrite: bool = False,
) -> list[LawFit]:
    """Fit every registered law to steady flow through a sample. The best comes first, and any that failed last.

    A quantity is a string with its unit, or a number in SI. This runs on one process, with no mesh. A doubt about
    the data is a UserWarning.

    Args:
        data: A table, or two arrays: flow rates or superficial velocities, and pressure drops, heads or gradients.
        output: A folder for summary.json, law.toml and a plot.
        length: The distance between the pressure taps.
        diameter, area: The sample's cross-section. Give one of them.
        units: Those of the rates and the drops, which must agree with any in a table's header. Arrays are otherwise
            in kg/s and Pa.
        columns: Those of the rates, the drops and optionally the outlet pressures, by name or by number from 1.
        fluid: Like a case's [fluid] table; by default water. A `molar_mass` makes it a gas.
        outlet_pressure: The absolute pressure, by default 101325 Pa. It may be an array in Pa.
        actual: "inlet" or "outlet", if volumes and velocities are those at that end, not at standard conditions.
        laws: The names of those to fit, if not all.
        slip: For a gas, fit Klinkenberg's slip factor together with each law.
    """
    reader = Reader(physical=True)
    registry = load_plugins(plugins)
    medium = _fluid(fluid or {}, reader, registry)
    names = [laws] if isinstance(laws, str) else list(laws or ())
    for name in names:
        registry.law(name)
    if (diameter is None) == (area is None):
        raise InputError("give the sample's diameter or its area, and not both.")
    size: dict[str, Any] = {"length": reader.number(length, "length", Measure("m", positive=True))}
    if diameter is not None:
        area = math.pi / 4 * reader.number(diameter, "diameter", Measure("m", positive=True)) ** 2
    size["area"] = reader.number(area or 0.0, "area", Measure("m^2", positive=True))
    share = None if porosity is None else reader.number(porosity, "porosity", Measure("1", positive=True, maximum=1))

    rates, drops, *outlets = _columns(data, units, columns, _measures(medium, **size), reader)
    if outlets and outlet_pressure is not None:
        raise InputError("outlet_pressure: a column gives it already. Keep one of them.")
    outlet = outlets[0].si if outlets else _ATMOSPHERE if outlet_pressure is None else outlet_pressure
    outlet = to_si(outlet, "Pa", "outlet_pressure") if isinstance(outlet, str) else outlet
    mass_rates = _mass_rates(rates, drops, outlet, medium, actual, reader.notices)
    with about(os.fspath(data) if isinstance(data, str | os.PathLike) else "data"):
        conditions: dict[str, Any] = {"fluid": medium, "outlet_pressure": outlet, "porosity": share}
        fits = rank_laws(
            mass_rates,
            drops.si,
            registry=registry,
            names=names,
            slip=slip,
            notices=reader.notices,
            **size,
            **conditions,
        )
        if fits[0].law is None:
            raise InputError(" ".join(each.note for each in fits))
    if output is not None:
        _store(output, overwrite, fits, rates, drops, reader.notices)
    for notice in reader.notices:
        warnings.warn(notice, DataNotice, stacklevel=2)
    return fits


def _fluid(table: Mapping[str, Any], reader: Reader, registry: Registry) -> Fluid:
    given = {"kind": "gas" if "molar_mass" in table else "liquid", **plain(table)}
    try:
        checked = schema.Fluid.model_validate(given)
    except ValidationError as error:
        raise explain(error, given, ("fluid",)) from None
    if checked.gravity:
        raise InputError("fluid.gravity: the sample is taken to lie level. Subtract the fluid's weight from the drops.")
    return resolve_fluid(checked, reader, registry)


def _measures(fluid: Fluid, length: float, area: float) -> tuple[Measure, Measure, Measure]:
    """Of the rates, which may be velocities or fluxes, the drops, which may be gradients, and the outlet pressures."""
    rate, drops = mass_measure(fluid, "kg/s", "m^3/s"), {"Pa/m": length}
    rates = {**rate.alternatives, "m/s": fluid.reference_density * area, "kg/m^2/s": area}
    if isinstance(fluid, Liquid):
        weight = fluid.reference_density * STANDARD_GRAVITY
        drops |= {"m": weight, "m/m": weight * length}
    return Measure("kg/s", alternatives=rates), Measure("Pa", alternatives=drops), Measure("Pa")


def _columns(
    data: Any,
    units: Sequence[str] | None,
    chosen: Sequence[int | str] | None,
    measures: Sequence[Measure],
    reader: Reader,
) -> list[Column]:
    """The rates, the drops, and the outlet pressures if a column was chosen for them."""
    if units is not None and (isinstance(units, str) or len(units) != 2):
        raise InputError("units: give two, for the flow rate and the pressure drop, such as mL/min and kPa.")
    if chosen is not None and len(chosen) not in (2, 3):
        raise InputError("columns: give the flow rate's, the pressure drop's, and at most the outlet pressure's.")
    with about("units"):
        for unit, measure in zip(units or (), measures, strict=False):
            reader.conversion(unit, measure)
    if isinstance(data, str | os.PathLike):
        rate_unit, drop_unit = units or (None, None)
        wanted = [
            Wanted("flow rate", ("rate",), reader.sizes(measures[0]), rate_unit),
            Wanted("pressure drop", ("drop", "pressure", "level"), reader.sizes(measures[1]), drop_unit, gauge=True),
            Wanted("outlet pressure", ("pressure",), reader.sizes(measures[2])),
        ]
        found = read_columns(read_table(Path(data), "table"), wanted[: len(chosen or wanted[:2])], chosen)
        arrays, given = [each.values for each in found.columns], [each.unit or "" for each in found.columns]
        if not all(given[:2]):
            raise InputError(
                f"units: missing, and {data} has none in its header. Give those of the flow rate and the pressure "
                'drop, such as mL/min and kPa, or head the columns like "rate (mL/min)".'
            )
        for remark in found.remarks:
            reader.notices.add("table", remark)
    else:
        try:
            first, second = (np.asarray(each, dtype=float) for each in data)
        except (TypeError, ValueError):
            raise InputError("data: give a file, or two arrays of numbers: flow rates and pressure drops.") from None
        arrays, given = [first, second], list(units or ("kg/s", "Pa"))
    columns = []
    with about("units"):
        for values, unit, measure in zip(arrays, given, measures, strict=False):
            unit = unit or given[1]
            si_unit, factor, _ = reader.conversion(unit, measure)
            reader.note_unit("units", unit, si_unit, measure)
            columns.append(Column(values, unit, factor, si_unit))
    return columns


def _mass_rates(rates: Column, drops: Column, outlet: Any, fluid: Fluid, actual: str | None, notices: Notices) -> Array:
    """Volumes and velocities count at the reference density, or at the `actual` one of the inlet or the outlet."""
    by_volume = rates.si_unit in ("m^3/s", "m/s")
    if actual is None:
        if by_volume and not isinstance(fluid, Liquid) and not states_its_conditions(rates.unit):
            notices.add(
                "units",
                f"the gas's {rates.unit} count at standard conditions, where its density is "
                f"{fluid.reference_density:.4g} kg/m^3. For those in the sample, give `actual`: inlet or outlet.",
            )
        return rates.si
    if actual not in ("inlet", "outlet") or not by_volume:
        raise InputError('actual: give "inlet" or "outlet", and only for rates that are volumes or velocities.')
    try:
        pressures = np.broadcast_to(outlet, rates.values.shape) + drops.si * (actual == "inlet")
    except ValueError:
        raise InputError("data: give as many drops and outlet pressures as rates.") from None
    return rates.si * fluid.density(fluid.potential(pressures)) / fluid.reference_density


def _unit_of_parameter(fit: LawFit, key: str) -> dict[str, str]:
    """Left out where it depends on the other parameters."""
    table, name, *_ = key.split(".")
    unit = fit.law.parameters[name].unit if fit.law and table == "law" else _UNITS[name]
    return {"unit": unit} if isinstance(unit, str) else {}


def _store(
    output: str | Path, overwrite: bool, fits: list[LawFit], rates: Column, drops: Column, doubts: Notices
) -> None:
    from mpi4py import MPI

    from ..io.results.files import write_whole
    from ..io.results.folder import ResultFolder
    from .laboratory_plot import plot_laws

    picture = plot_laws(fits, rates.values, drops.values, drops.factor, (rates.unit, drops.unit))
    fitted = [each for each in fits if each.law]
    ranking = {each.name: {"parameters": len(each.values), "rms": each.rms, "aicc": each.aicc} for each in fitted}
    parameters = [
        {"law": each.name, "key": key, "value": value, "standard_error": each.standard_errors[key]}
        | _unit_of_parameter(each, key)
        for each in fitted
        for key, value in each.values.items()
    ]
    notices = [each.note if each.law is None else f"{each.name}: {each.note}" for each in fits if each.note]
    summary = {"status": "completed", "best_law": fits[0].name, "ranking": ranking}
    with ResultFolder(output, MPI.COMM_SELF, overwrite=overwrite) as folder:
        folder.write_text("law.toml", fits[0].toml())
        write_whole(folder.file("laws.png"), picture)
        folder.write_summary(summary | {"parameters": parameters, "notices": [*doubts, *notices]})
