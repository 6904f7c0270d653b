"""A whole simulation, from mfsim.nam down: one groundwater-flow model, or one message of all that cannot be run."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array

from .arrays import Arrays, read_arrays, sized
from .grid import Grid, read_grid
from .output_control import ObservationFile, OutputControl, read_observations, read_output_control
from .stresses import COLUMNS, Stress, read_stress
from .text import Line, Package, Simulation
from .timing import Timing, read_timing

Options = dict[str, list[Line]]

_GRIDS, _SINGLE = ("DIS", "DISV", "DISU"), ("NPF", "IC", "STO", "OC")
_UNSUPPORTED = {
    "LAK": "a lake",
    "SFR": "streamflow routing",
    "UZF": "flow in the unsaturated zone",
    "MAW": "multi-aquifer wells",
    "MVR": "the water mover",
    "GNC": "the ghost-node correction",
    "BUY": "buoyancy",
    "VSC": "a varying viscosity",
    "CSUB": "compaction and subsidence",
    "API": "a package that another program drives",
}
_EXPORTS = ("EXPORT_ARRAY_ASCII", "EXPORT_ARRAY_NETCDF")
_SIMULATION_IDLE = ("CONTINUE", "NOCHECK", "MEMORY_PRINT_OPTION", "PROFILE_OPTION", "MAXERRORS", "PRINT_INPUT", "HPC6")
_MODEL_IDLE = ("LIST", "PRINT_INPUT", "PRINT_FLOWS", "NETCDF_MESH2D", "NETCDF_STRUCTURED")
_NPF_OPTIONS = (
    *("SAVE_FLOWS", "SAVE_SPECIFIC_DISCHARGE", "SAVE_SATURATION", "K22OVERK", "K33OVERK"),
    *("ALTERNATIVE_CELL_AVERAGING", "THICKSTRT", "VARIABLECV", "PERCHED", "REWET"),
)
_NPF_REFUSED = {
    "XT3D": "the full-tensor flow formulation",
    "TVK6": "conductivities that vary in time",
    "HIGHEST_CELL_SATURATION": "a form of NEWTON's conductance",
}
_NPF_ARRAYS = ("ICELLTYPE", "K", "K22", "K33", "ANGLE1", "ANGLE2", "ANGLE3", "WETDRY")


@dataclass
class Model:
    """In its own units. `cells` has an array over all nodes for each property that the packages give."""

    simulation: Simulation
    name: str
    options: Options
    timing: Timing
    grid: Grid
    cells: dict[str, Array] = field(default_factory=dict)
    flow_options: Options = field(default_factory=dict)
    storage_options: Options = field(default_factory=dict)
    steady: Array = field(default_factory=lambda: np.zeros(0, bool))  # by period
    stresses: list[Stress] = field(default_factory=list)
    control: OutputControl = field(default_factory=OutputControl)
    observations: list[ObservationFile] = field(default_factory=list)


def read_model(path: Path, given: Mapping[str, Any], grid_only: bool = False) -> Model:
    """`given` is the case's `[model]` table. With `grid_only`, what varies in time is not read."""
    names = given.get("leave_out", [])
    names = names.replace(",", " ").split() if isinstance(names, str) else names
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
        raise InputError('model.leave_out: should be a list of names, such as ["LAK", "XT3D"].')
    simulation = Simulation(path.parent, {name.upper() for name in names})
    try:
        model = _read(simulation, path, grid_only)
    except InputError as error:
        raise InputError("\n".join([error.message, *_refusals(simulation)])) from None
    if simulation.unsupported:
        raise InputError("\n".join(_refusals(simulation)))
    if not grid_only and (unused := sorted(set(simulation.leave_out) - simulation.left_out)):
        raise InputError(f"model.leave_out: the model has no package or option {unused[0]} that can be left out.")
    return model


def _refusals(simulation: Simulation) -> list[str]:
    if not simulation.unsupported:
        return []
    names = ", ".join(f'"{name}"' for name in dict.fromkeys(simulation.unsupported.values()))
    mend = f"To run it without them, which changes the flow, add --set 'model.leave_out=[{names}]'."
    return ["this model uses what cannot be run:", *(f"  {text}" for text in simulation.unsupported), mend]


def _read(simulation: Simulation, path: Path, grid_only: bool) -> Model:
    if path.name.lower() != "mfsim.nam" and "BEGIN TIMING" not in " ".join(path.read_text("latin-1").upper().split()):
        raise InputError(f"{path.name} is not the name file of a MODFLOW 6 simulation. Give its mfsim.nam.")
    top = simulation.package(path, ("OPTIONS", "TIMING", "MODELS", "EXCHANGES", "SOLUTIONGROUP"))
    simulation.keywords(top.block("OPTIONS", required=False), (), _SIMULATION_IDLE)
    line = _the_flow_model(simulation, top)
    names = simulation.package(simulation.path(line, 1), ("OPTIONS", "PACKAGES"))
    refused = {"NETCDF": "input from a NetCDF file"}
    options = simulation.keywords(
        names.block("OPTIONS", required=False), ("NEWTON", "SAVE_FLOWS"), _MODEL_IDLE, refused
    )
    packages = _packages(simulation, names)
    if not (tdis := simulation.keywords(top.block("TIMING"), ["TDIS6"])):
        raise top.block("TIMING").heading.error("this block should name a TDIS6 file.")
    timing = read_timing(simulation, simulation.path(tdis["TDIS6"][-1], 1))
    single = {kind: simulation.path(each, 1) for kind, _, each in packages if kind in (*_GRIDS, *_SINGLE)}
    if len(grids := [kind for kind in _GRIDS if kind in single]) != 1 or not {"NPF", "IC"} <= single.keys():
        raise InputError(f"{names.name} should list NPF6, IC6 and one of DIS6, DISV6 and DISU6.")
    grid = read_grid(simulation, grids[0], single[grids[0]])
    model = Model(simulation, line.word(2, "the model's name").upper(), options, timing, grid)
    _read_start(model, single["IC"])
    _read_flow(model, single["NPF"])
    model.steady = np.ones(len(timing.steps), bool)
    if "STO" in single:
        _read_storage(model, single["STO"])
    for kind, name, each in [] if grid_only else packages:
        if kind in COLUMNS:
            model.stresses.append(read_stress(simulation, kind, name, simulation.path(each, 1), grid, timing))
        elif kind == "OBS":
            model.observations += read_observations(simulation, simulation.path(each, 1), grid)
        elif kind == "OC":
            model.control = read_output_control(simulation, single["OC"], timing)
    return model


def _the_flow_model(simulation: Simulation, top: Package) -> Line:
    """The solutions (IMS) only say how MODFLOW iterates, so they are not read."""
    flow = None
    for line in simulation.lines(top.block("MODELS")):
        name = line.word(2, "the model's name")
        if line.keyword != "GWF6":
            simulation.refuse(line, line.keyword.removesuffix("6"), f"another kind of model ({name})", name)
        elif flow is not None:
            simulation.refuse(line, name, "a second groundwater-flow model (GWF): several models")
        elif not simulation.is_left_out(line, name):
            flow = line
    # Each exchange joins two models, of which one is refused or left out.
    for line in simulation.lines(top.block("EXCHANGES", required=False)):
        if not simulation.left_out or len({word.upper() for word in line.words[2:4]}) < 2:
            simulation.refuse(line, line.keyword, "an exchange between models")
    if flow is None:
        raise top.block("MODELS").heading.error("there is no groundwater-flow model (GWF6) in this block.")
    return flow


def _packages(simulation: Simulation, names: Package) -> list[tuple[str, str, Line]]:
    """The type, the name and the line of each that is to be read."""
    found, counts = list[tuple[str, str, Line]](), Counter[str]()
    for line in simulation.lines(names.block("PACKAGES")):
        kind = line.keyword.removesuffix("6")
        kind = kind[:3] if kind[:3] in COLUMNS and kind[3:] in ("A", "G") else kind
        counts[kind] += 1
        name = line.words[2] if len(line.words) > 2 else f"{kind}-{counts[kind]}"
        if kind not in (*_GRIDS, *_SINGLE, *COLUMNS, "OBS"):
            simulation.refuse(line, kind[:40], _UNSUPPORTED.get(kind, "a package that is unknown"), line.keyword, name)
        elif counts[kind] > 1 and kind in (*_GRIDS, *_SINGLE):
            raise line.error(f"a model has only one {kind} package.")
        elif name.upper() in (other.upper() for _, other, _ in found):
            raise line.error(f"two packages are named {name}. Rename one.")
        elif not simulation.is_left_out(line, kind, line.keyword, name):
            found.append((kind, name, line))
    return found


def _arrays(model: Model, package: Package, names: tuple[str, ...]) -> Arrays:
    return read_arrays(model.simulation, package.block("GRIDDATA"), sized(names, model.grid.size), model.grid.layer)


def _read_start(model: Model, path: Path) -> None:
    package = model.simulation.package(path, ("OPTIONS", "GRIDDATA"))
    model.simulation.keywords(package.block("OPTIONS", required=False), (), _EXPORTS)
    model.cells["STRT"] = _arrays(model, package, ("STRT",))["STRT"]


def _read_flow(model: Model, path: Path) -> None:
    simulation, grid = model.simulation, model.grid
    package = simulation.package(path, ("OPTIONS", "GRIDDATA"))
    block, idle = package.block("OPTIONS", required=False), ("PRINT_FLOWS", *_EXPORTS)
    model.flow_options = options = simulation.keywords(block, _NPF_OPTIONS, idle, _NPF_REFUSED)
    arrays = _arrays(model, package, _NPF_ARRAYS)
    for name in ("PERCHED", "VARIABLECV", "REWET") if "NEWTON" in model.options else ():
        if name in options:
            raise options[name][0].error(f"{name} cannot be used together with NEWTON.")
    for name in ("K", "K22", "K33"):
        is_ratio = f"{name}OVERK" in options
        if name == "K" or is_ratio or name in arrays:
            model.cells[name] = arrays[name] * arrays["K"] if is_ratio else arrays[name]
            grid.require(model.cells[name] > 0, arrays.lines[name], f"{name} is not positive")
    for name in ("ANGLE2", "ANGLE3"):
        if name in arrays and arrays[name][grid.active].any():
            simulation.refuse(arrays.lines[name], name, "a conductivity ellipsoid that is tilted out of the layers")
    if "K22" in arrays and grid.listed is not None and "ANGLDEGX" not in grid.listed:
        raise arrays.lines["K22"].error("K22 needs the directions of the connections. Give ANGLDEGX in DISU.")
    if "K22" in arrays and "ANGLE1" in arrays:
        model.cells["ANGLE1"] = arrays["ANGLE1"]
    if "REWET" in options:
        model.cells["WETDRY"] = arrays["WETDRY"]
    model.cells["ICELLTYPE"] = kinds = arrays["ICELLTYPE"]
    if "THICKSTRT" in options:
        wet = (kinds >= 0) | (model.cells["STRT"] > grid.bottom)
        grid.require(wet, options["THICKSTRT"][0], "THICKSTRT needs a starting head above the bottom")


def _read_storage(model: Model, path: Path) -> None:
    simulation, grid = model.simulation, model.grid
    package = simulation.package(path, ("OPTIONS", "GRIDDATA", "PERIOD"))
    used, refused = ("SAVE_FLOWS", "STORAGECOEFFICIENT", "SS_CONFINED_ONLY"), {"TVS6": "storage that varies in time"}
    model.storage_options = simulation.keywords(package.block("OPTIONS", required=False), used, _EXPORTS, refused)
    arrays = _arrays(model, package, ("ICONVERT", "SS", "SY"))
    for name in ("ICONVERT", "SS", *["SY"] * bool(arrays["ICONVERT"][grid.active].any())):
        model.cells[name] = arrays[name]
        grid.require((arrays[name] >= 0) | (name == "ICONVERT"), arrays.lines[name], f"{name} is negative")
    if "STORAGECOEFFICIENT" in model.storage_options:
        model.cells["SS"] = arrays["SS"] / np.where(grid.active, grid.top - grid.bottom, 1.0)
    model.steady[:] = False
    for period, block in package.periods(len(model.steady)).items():
        for line in simulation.lines(block):
            if line.keyword not in ("STEADY-STATE", "TRANSIENT"):
                raise line.error("expected STEADY-STATE or TRANSIENT.")
            model.steady[period:] = line.keyword == "STEADY-STATE"
