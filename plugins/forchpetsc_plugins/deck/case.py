"""A deck as an ordinary case."""

import re
from bisect import bisect_right
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from forchpetsc import ImportedModel, InputError, MeshData
from forchpetsc.case.limits import MOST_STEPS

from .initial import InitialState, read_initial_state
from .pvt import region_fluids
from .rock import add_region_groups, by_cell, fault_tables, rock_tables
from .schedule import Schedule
from .source import Deck
from .summary import Summary, SummaryWriter
from .vectors import Vectors

_TIME_TOLERANCE = 0.005  # which kept the rates of the random decks in the tests within 1% of those of short steps
_NEWTON_TOLERANCE, _LINEAR_NEWTON_TOLERANCE = 1e-5, 1e-4  # either keeps the mass to about 1e-6
_LONGEST_FIRST_STEP = 1 / 8  # of the time from a change of control to the next report
_STIFF = 1e-9  # 1/Pa. A liquid of less compressibility and constant viscosity has one mobility, upstream or not.
# The mesh of the deck that was last imported, until the reader takes it, so that a grid is read once.
_kept: dict[tuple[Path, tuple[str, ...]], MeshData] = {}


def _left_out(options: Mapping[str, Any]) -> tuple[str, ...]:
    given = options.get("leave_out", ())
    names = re.findall(r"[^\s,]+", given) if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError('model.leave_out: should be a list of keywords, such as ["WECON", "WTEST"].')
    return tuple(name.upper() for name in names)


def deck_mesh(path: Path, options: Mapping[str, Any]) -> MeshData:
    if mesh := _kept.pop((path.resolve(), _left_out(options)), None):
        return mesh
    deck = Deck(path, _left_out(options))
    return _mesh(deck, read_initial_state(deck))


def _mesh(deck: Deck, state: InitialState) -> MeshData:
    """A transmissibility that is given outright takes the relative permeability of its two cells."""
    for faces, _ in deck.grid.mesh.faces:
        if faces.transmissibilities is not None:
            faces.transmissibilities *= state.relative_permeability[faces.cells].mean(axis=1)
    add_region_groups(deck, state)
    return deck.grid.mesh


def import_deck(path: Path, options: Mapping[str, Any]) -> ImportedModel:
    leave_out = _left_out(options)
    deck = Deck(path, leave_out)
    state = read_initial_state(deck)
    fluids = region_fluids(deck, state.phase)
    fluid = next(iter(fluids.values()))
    schedule = Schedule(deck, state.phase, fluid.surface_density, state.relative_permeability)
    wells = [well | {"inflow": "cell-mobility"} for well in schedule.wells.values() if well["connections"]]
    times, (pressure, time, length, *rates) = schedule.times, deck.units.shown
    is_plain = len(fluids) == 1 and fluid.exponential and fluid.exponential[2] < _STIFF
    pressures = by_cell(deck, state.pressure)
    rock = rock_tables(deck, state, fluids)
    case = {
        "mesh": {"file": str(path.resolve()), "reader": "eclipse"},
        "fluid": fluid.keys() | {"gravity": "NOGRAV" not in deck},
        **rock,
        "discretization": {"method": "two-point"} | ({} if is_plain else {"mobility": "upstream"}),
        "initial": {"pressure": pressures},
        "well": wells,
        "group": list(schedule.groups.values()),
        "lift_table": list(schedule.lift_tables.values()),
        "fault": fault_tables(deck),
        "time": {
            "end": times[-1],
            "tolerance": _TIME_TOLERANCE,
            "scheme": "bdf2",
            "min_step": _min_step(schedule),
            "start": schedule.start,
        },
        "solver": {"tolerance": _LINEAR_NEWTON_TOLERANCE if is_plain else _NEWTON_TOLERANCE},
        "output": {
            "every": MOST_STEPS,  # the fields at the start and at the end
            "units": {"pressure": pressure, "time": time, "length": length, "rate": rates[state.phase == "GAS"]},
        },
    }
    vectors = Vectors(deck, state, fluid, schedule).listed()
    name = re.sub(r"(?i)(\.data)?(\.gz)?$", "", path.name, count=1)
    name = name.upper() if name.islower() else name  # as Flow does; resdata would look for a lower-case ending
    summary = Summary(
        name, vectors, deck.grid.shape, deck.units.code, schedule.start, times, schedule.changes, "RPTONLY" in deck
    )
    _keep(path, leave_out, _mesh(deck, state))
    return ImportedModel(
        {name: table for name, table in case.items() if table},
        [path, *(keyword.included for keyword in deck.outline.keywords if keyword.included)],
        [f"Left out of {path.name}, as asked: {', '.join(leave_out)}."] * bool(leave_out) + deck.notices,
        partial(SummaryWriter, summary),
        partial(_check_regions, [region["on"] for region in rock["region"]]),
    )


def _check_regions(own: list[str], case: Mapping[str, Any]) -> list[str]:
    """A later region replaces an earlier one whole, so its cells would lose the deck's tables."""
    for region in case.get("region", ()) if own else ():
        if isinstance(region, Mapping) and region.get("on") not in own:
            raise InputError(
                f"region.on: {region.get('on')!r} may overlap the deck's regions of ROCKTAB or PVT tables, which would "
                f"be lost there. Choose from: {', '.join(own)}."
            )
    return []


def _min_step(schedule: Schedule) -> float:
    """What a change of control sets off need not be resolved much more finely than the report that follows it. The
    more changes a deck has, the more that saves."""
    changes, times = schedule.changes, schedule.times
    soonest = min(times[bisect_right(times, change)] - change for change in changes)
    return soonest * min(len(changes) * _TIME_TOLERANCE, _LONGEST_FIRST_STEP)


def _keep(path: Path, leave_out: tuple[str, ...], mesh: MeshData) -> None:
    """Only where it will be asked for, which as a rule is the first rank."""
    from mpi4py import MPI

    _kept.clear()
    if not MPI.Is_initialized() or MPI.COMM_WORLD.rank == 0:
        _kept[path.resolve(), leave_out] = mesh
