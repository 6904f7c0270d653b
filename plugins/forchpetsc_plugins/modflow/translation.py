"""From a MODFLOW 6 model to the keys of an ordinary case."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from forchpetsc import ImportedModel, InputError
from forchpetsc.case.forms import InMemory

from .grid import STAGGERED
from .listing import KINDS, Clock, Listing
from .mesh import STAGGERED_FACES, centres_of, turned
from .model import Model, read_model
from .results import ModflowWriter
from .units import Units

Table = dict[str, Any]

POROSITY = 0.25  # a flow model has none
_MOST_PROBES = 200
_AVERAGES = ("LOGARITHMIC", "AMT-LMK", "AMT-HMK")


def translate(path: Path, given: Mapping[str, Any]) -> ImportedModel:
    model = read_model(path, given)
    units = Units.of(model, given)
    clock = Clock(model, units)
    _require_one_head_a_cell(model)
    _require_barriers_on_faces(model)
    case = {
        "mesh": {"file": str(path), "reader": "modflow6"},
        "fluid": {"compressibility": 0},
        "medium": _medium(model, units),
        "layers": _layers(model, units),
        "initial": {"head": _property(model, "STRT", units.length)},
        "cell_list": _cell_lists(model, units, clock, given),
        "probe": _probes(model, units),
        "time": _time(model, units, clock),
        "output": _output(model, units, clock),
    }
    if units.unknown:
        names = " and ".join(key.removesuffix("_unit") for key in units.unknown)
        model.simulation.notices.append(
            f"The model declares no unit of {names}. MODFLOW's files are written in its own all the same; the other "
            f"results take it to be in {units.length} and {units.time}. Set model.{' and model.'.join(units.unknown)}."
        )
    for name in ("TOP", "BOTM", "BOT"):
        model.grid.arrays.pop(name, None)
    model.cells = {name: model.cells[name] for name in ("STRT", "ICELLTYPE", "ICONVERT") if name in model.cells}
    simulation, writer = model.simulation, partial(ModflowWriter, model=model, units=units, clock=clock)
    return ImportedModel(case, list(simulation.files), simulation.notices, writer, partial(_check, model, units))


def _check(model: Model, units: Units, case: Mapping[str, Any]) -> list[str]:
    """What Darcy's law does not need, but the user's changes may."""
    laws = [case["law"], *(each.get("law", {}) for each in case.get("region", ()))]
    has_inertia = any(law.get("name", "darcy") != "darcy" for law in laws)
    if has_inertia and units.unknown:
        examples = {"length_unit": "m", "time_unit": "day"}
        mend = " ".join(f"--set model.{key}={examples[key]}" for key in units.unknown)
        raise InputError(
            f"law: any but Darcy's depends on the model's units, which it does not declare. Give them, as in {mend}."
        )
    grid = model.grid
    if has_inertia and grid.listed is not None and grid.plan is None and "ANGLDEGX" not in grid.listed:
        raise InputError(
            "law: inertia depends on the whole speed, which needs the directions of the connections. Give the DISU "
            "grid ANGLDEGX, or VERTICES and CELL2D."
        )
    follows_porosity = any(
        law.get("name") == "ergun" or "phi" in repr(law) or "correlation" in repr(law) for law in laws
    )
    if case.get("medium", {}).get("porosity") == POROSITY and (follows_porosity or case.get("particles")):
        return [f"medium.porosity: a flow model has none, so it is taken as {POROSITY}. Give it, if that matters."]
    return []


def _property(model: Model, name: str, unit: str | None = None) -> Any:
    """One number if it is the same everywhere, so that it can be fitted."""
    values = model.cells[name][model.grid.active]
    if np.ptp(values) == 0:
        return f"{float(values[0])!r} {unit}" if unit else float(values[0])
    return {"cell_data": name, "unit": unit}


def _medium(model: Model, units: Units) -> Table:
    cells, speed = model.cells, f"{units.length}/{units.time}"
    by_axis = [_property(model, name if name in cells else "K", speed) for name in ("K", "K22", "K33")]
    medium = {"porosity": POROSITY, "conductivity": by_axis if cells.keys() & {"K22", "K33"} else by_axis[0]}
    medium["permeability_multiplier"] = 1  # so that a fit can name it
    if "ANGLE1" in cells:
        medium["axes"] = [{"cell_data": "AXIS1"}, {"cell_data": "AXIS2"}, [0, 0, 1]]
    elif "K22" in cells and model.grid.kind != "DIS" and model.grid.placement()[2]:
        medium["axes"] = [*([*axis, 0] for axis in turned(model.grid, np.eye(2)).tolist()), [0, 0, 1]]
    if "SS" in cells:
        medium["specific_storage"] = _property(model, "SS", f"1/{units.length}")
    if "SY" in cells:
        medium["specific_yield"] = _property(model, "SY")
    return medium


def _layers(model: Model, units: Units) -> Table:
    options, length = model.flow_options, units.length
    layers: Table = {
        "top": {"cell_data": "TOP", "unit": length},
        "bottom": {"cell_data": "BOTM", "unit": length},
        "formulation": "newton" if "NEWTON" in model.options else "standard",
        "convertible": _property(model, "ICELLTYPE"),
        "yielding": _property(model, "ICONVERT") if "ICONVERT" in model.cells else 0,
    }
    for line in options.get("ALTERNATIVE_CELL_AVERAGING", ()):
        if (name := line.word(1, "the average").upper()) not in _AVERAGES:
            raise line.error(f"the average should be one of {', '.join(_AVERAGES)}.")
        layers["averaging"] = name.lower()
    if "THICKSTRT" in options:
        layers["fixed_saturation"] = {"cell_data": "THICKSTRT"}
    for line in options.get("VARIABLECV", ()):
        layers["vertical"] = "dewatered" if line.has("DEWATERED") else "variable"
    if "PERCHED" in options:
        layers["perched"] = True
    if "REWET" in options:
        layers["rewetting"] = _property(model, "WETDRY", length)
    if "SS_CONFINED_ONLY" in model.storage_options:
        layers["compresses_when_full"] = True
    if model.grid.listed is not None and (next(model.grid.connections()).kinds == STAGGERED).any():
        layers["staggered"] = STAGGERED_FACES
    return layers


def _cell_lists(model: Model, units: Units, clock: Clock, given: Mapping[str, Any]) -> list[Table]:
    tables = []
    for stress in model.stresses:
        listing = Listing(model, stress, units, clock)
        table = {"name": stress.name, "kind": KINDS[stress.kind], "periods": InMemory(listing, listing.description)}
        if "FIXED_CELL" in stress.options:
            table["fixed_cell"] = True
        if stress.kind == "WEL":
            table["radius"] = given.get("well_radius")
        tables.append(table)
    if "well_radius" in given and not any(stress.kind == "WEL" for stress in model.stresses):
        raise InputError("model.well_radius: the model has no WEL package. Remove it.")
    return tables


def _probes(model: Model, units: Units) -> list[Table]:
    """Each observation of a head or a drawdown, so that it can be plotted and fitted."""
    observed = [each for file in model.observations for each in file.observations if len(each.nodes) == 1]
    nodes = {each.name: each.nodes[0] for each in observed}
    if len(nodes) > _MOST_PROBES:
        model.simulation.notices.append(
            f"All observations are in MODFLOW's files, but only the first {_MOST_PROBES} are probes of the case."
        )
    places = centres_of(model.grid, np.array(list(nodes.values())[:_MOST_PROBES], int)).tolist()
    return [
        {"name": name, "at": [f"{x!r} {units.length}" for x in at]} for name, at in zip(nodes, places, strict=False)
    ]


def _time(model: Model, units: Units, clock: Clock) -> Table:
    timing = model.timing
    if len(wrong := np.flatnonzero((timing.lengths == 0) & ~model.steady)):
        raise InputError(f"TDIS: period {wrong[0] + 1} is transient, so its PERLEN should be positive.")
    if clock.is_steady:
        return {"steady": True}
    lengths = np.where(timing.lengths > 0, timing.lengths, clock.lengths / units.seconds)
    rows = zip(lengths.tolist(), timing.steps.tolist(), timing.growths.tolist(), model.steady.tolist(), strict=True)
    return {
        "periods": [
            {"length": f"{length!r} {units.time}", "steps": steps, "growth": growth, "steady": steady}
            for length, steps, growth, steady in rows
        ]
    }


def _output(model: Model, units: Units, clock: Clock) -> Table:
    """Our own fields are written at the end of each period in which MODFLOW saves heads, and at the very end."""
    length, time = units.length, units.time
    table: Table = {"units": {"head": length, "length": length, "time": time, "rate": f"{length}^3/{time}"}}
    if not clock.is_steady:
        saved = model.timing.periods[model.control.saved.get("HEAD", slice(0))]
        ends = np.cumsum(clock.lengths)[np.union1d(saved, [len(clock.lengths) - 1])]
        table["times"] = [f"{end!r} s" for end in ends.tolist()]
    return table


def _require_one_head_a_cell(model: Model) -> None:
    packages = [stress for stress in model.stresses if stress.kind == "CHD"]
    for first in sorted({first for stress in packages for first in stress.periods}):
        periods = [period for stress in packages if (period := stress.during(first))]
        nodes = np.sort(np.concatenate([period.nodes for period in periods]))
        if len(twice := nodes[1:][np.diff(nodes) == 0]):
            heading = next(period.heading for period in reversed(periods) if twice[0] in period.nodes)
            raise heading.error(f"cell {model.grid.cell_text(twice[0])} is given a constant head twice.")


def _require_barriers_on_faces(model: Model) -> None:
    periods = [period for stress in model.stresses if stress.kind == "HFB" for period in stress.periods.values()]
    known = model.grid.pairs() @ [model.grid.size, 1] if periods else np.zeros(0)
    for period in periods:
        if len(wrong := period.nodes[~np.isin(np.sort(period.nodes, axis=1) @ [model.grid.size, 1], known)]):
            first, second = map(model.grid.cell_text, wrong[0])
            raise period.heading.error(
                f"a barrier lies between the cells {first} and {second}, which are not connected."
            )
