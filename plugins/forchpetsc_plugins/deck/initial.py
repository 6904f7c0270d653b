"""The initial state, from EQUIL or from lists, and the one phase that moves in it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.keywords import Record
from forchpetsc.units import STANDARD_GRAVITY

from .compaction import Compaction
from .pvt import Pvt, read_pvt
from .saturation import Curve, read_curves, relative_permeabilities
from .source import Deck, rows

_NEGLIGIBLE = 1e-7  # a relative permeability or a saturation; tables and lists are rounded
_COLUMN_POINTS, _COLUMN_SWEEPS = 400, 12
_BISECTIONS = 40


@dataclass(frozen=True)
class InitialState:
    """By active cell."""

    phase: str  # the one that moves
    pressure: Array  # of that phase
    saturations: dict[str, Array]
    relative_permeability: Array
    compaction: Compaction
    pore_volumes: Array  # at that pressure


def read_initial_state(deck: Deck) -> InitialState:
    phase, pressure, saturations, permeability = _phases(deck)
    if (bad := pressure <= 0).any():
        raise InputError(f"the initial pressure is not positive in {deck.first_of(bad)}. Check SOLUTION.")
    compaction = Compaction(deck, pressure)
    pore_volumes = deck.grid.pore_volumes * compaction.factor(pressure)
    return InitialState(phase, pressure, saturations, permeability, compaction, pore_volumes)


def _phases(deck: Deck) -> tuple[str, Array, dict[str, Array], Array]:
    """The first four members of the InitialState."""
    count, lone = len(deck.grid.places), len(deck.phases) == 1
    if ("EQUIL" in deck) + ("PRVD" in deck) + ("PRESSURE" in deck.grid.arrays) != 1:
        raise InputError("SOLUTION needs one of EQUIL, PRESSURE and PRVD. Give one.")
    pressures = _equilibrium(deck) if "EQUIL" in deck else dict.fromkeys(deck.phases, _listed_pressure(deck))
    if lone:
        (phase,) = deck.phases
        return phase, pressures[phase], {phase: np.ones(count)}, np.ones(count)
    saturations = {phase: np.zeros(count) for phase in deck.phases} if "EQUIL" in deck else _listed_saturations(deck)
    permeabilities = {phase: np.zeros(count) for phase in deck.phases}
    pressures = {phase: values.copy() for phase, values in pressures.items()}
    for region, cells in deck.regions("SATNUM").items():
        curves = read_curves(deck, region, cells)
        if "EQUIL" in deck:
            for phase, values in _at_rest(curves, {name: each[cells] for name, each in pressures.items()}).items():
                saturations[phase][cells] = values
        here = {phase: values[cells] for phase, values in saturations.items()}
        for phase, values in relative_permeabilities(curves, here).items():
            permeabilities[phase][cells] = np.where(here[phase] > _NEGLIGIBLE, values, 0.0)
        if "EQUIL" not in deck:  # the listed pressure is the oil's, or else the gas's
            for phase, sign in (("WATER", -1), ("GAS", int("OIL" in here))):
                if phase in here:
                    pressures[phase][cells] += sign * curves[phase].capillary_at(here[phase])
    phase = _mobile_phase(deck, saturations, permeabilities)
    return phase, pressures[phase], saturations, permeabilities[phase]


def _mobile_phase(deck: Deck, saturations: dict[str, Array], permeabilities: dict[str, Array]) -> str:
    moving = {phase: values > _NEGLIGIBLE for phase, values in permeabilities.items()}
    phase, *others = sorted(moving, key=lambda name: -np.count_nonzero(moving[name]))
    mend = "Only one phase may move. Leave those cells out by ACTNUM, or use a multiphase simulator."
    for other in others:
        if (cells := moving[other]).any():
            raise InputError(
                f"besides the {phase.lower()}, a second phase is mobile: in {deck.first_of(cells)} the {other.lower()} "
                f"is above its critical saturation, at up to {saturations[other][cells].max():.3g}. {mend}"
            )
    if "GAS" in others and (cells := saturations["GAS"] > _NEGLIGIBLE).any():
        raise InputError(f"{deck.first_of(cells)} holds trapped gas, which expands to a second mobile phase. {mend}")
    if not moving[phase].all():
        raise InputError(f"no phase can move in {deck.first_of(~moving[phase])}. Leave those cells out by ACTNUM.")
    return phase


def _listed_pressure(deck: Deck) -> Array:
    if "PRVD" not in deck:
        return deck.array("PRESSURE") * deck.units.pressure
    pressure = np.empty(len(deck.grid.places))
    for region, cells in deck.regions("EQLNUM").items():
        pressure[cells] = np.interp(deck.grid.depths[cells] / deck.units.length, *rows(deck.table("PRVD", region), 2).T)
    return pressure * deck.units.pressure


def _listed_saturations(deck: Deck) -> dict[str, Array]:
    """The one that is not listed, or else the last of oil, gas and water, fills the rest."""
    keywords = {"OIL": "SOIL", "GAS": "SGAS", "WATER": "SWAT"}
    phases = [phase for phase in keywords if phase in deck.phases]
    rest = next((phase for phase in phases if keywords[phase] not in deck.grid.arrays), phases[0])
    found = {phase: deck.array(keywords[phase]) for phase in phases if phase != rest}
    found[rest] = 1 - np.sum(list(found.values()), axis=0)
    if (bad := np.min(list(found.values()), axis=0) < -1e-5).any():
        raise InputError(f"in {deck.first_of(bad)} the saturations are negative, or sum to over 1. Mend them.")
    return {phase: values.clip(0, 1) for phase, values in found.items()}


def _at_rest(curves: dict[str, Curve], pressures: dict[str, Array]) -> dict[str, Array]:
    """The saturations at which the capillary pressures are the differences between the phases' pressures."""
    found = {}
    if "OIL" in pressures:
        if "WATER" in pressures:
            found["WATER"] = curves["WATER"].at_capillary_pressure(pressures["OIL"] - pressures["WATER"], -1)
        if "GAS" in pressures:
            found["GAS"] = curves["GAS"].at_capillary_pressure(pressures["GAS"] - pressures["OIL"], 1)
    if "WATER" in pressures and "GAS" in pressures:  # where no oil lies between them, gas meets water
        water, gas = curves["WATER"], curves["GAS"]
        low, high = water.least, water.greatest
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_wetter = (
                water.capillary_at(middle) + gas.capillary_at(1 - middle) > pressures["GAS"] - pressures["WATER"]
            )
            low, high = np.where(is_wetter, middle, low), np.where(is_wetter, high, middle)
        meet = found["WATER"] + found["GAS"] > 1 if found else True
        found = {name: np.where(meet, each, found.get(name, 0)) for name, each in (("WATER", low), ("GAS", 1 - low))}
    return found | ({"OIL": 1 - np.sum(list(found.values()), axis=0)} if "OIL" in pressures else {})


def _equilibrium(deck: Deck) -> dict[str, Array]:
    pressures = {phase: np.empty(len(deck.grid.places)) for phase in deck.phases}
    for region, cells in deck.regions("EQLNUM").items():
        record, table = deck.table("EQUIL", region), int(deck.array("PVTNUM", 1.0)[cells][0])
        fluids = {phase: read_pvt(deck, phase, table) for phase in deck.phases}
        for phase, values in _columns(deck, record, fluids, deck.grid.depths[cells]).items():
            pressures[phase][cells] = values
        if len(fluids) > 1 and record.integer(8, -5):
            _refuse_cut_cells(deck, record, cells)
    return pressures


def _contacts(deck: Deck, record: Record) -> list[tuple[str, str, float, float]]:
    """From the top down: the phases above and below, the depth, and the excess of the upper one's pressure."""
    order = [phase for phase in ("GAS", "OIL", "WATER") if phase in deck.phases]
    return [
        (upper, lower, record.number(item, 0.0) * deck.units.length, record.number(item + 1, 0.0) * deck.units.pressure)
        for upper, lower in pairwise(order)
        for item in [2 if lower == "WATER" else 4]
    ]


def _refuse_cut_cells(deck: Deck, record: Record, cells: Array) -> None:
    """Unless item 9 is 0, such a cell holds its share of both phases."""
    for upper, lower, depth, _ in _contacts(deck, record):
        if (cut := cells & (np.abs(deck.grid.depths - depth) < 0.4999 * deck.grid.sizes[:, 2])).any():
            raise InputError(
                f"{record.where}: the contact of {upper.lower()} and {lower.lower()} cuts {deck.first_of(cut)}, so a "
                "second phase is mobile. Leave those cells out by ACTNUM, or use a multiphase simulator."
            )


def _columns(deck: Deck, record: Record, fluids: dict[str, Pvt], depths: Array) -> dict[str, Array]:
    """Each phase's pressure at rest. The datum's pressure is that of the phase in whose zone it lies."""
    datum, contacts = record.number(0, 0.0) * deck.units.length, _contacts(deck, record)
    gravity = 0.0 if "NOGRAV" in deck else STANDARD_GRAVITY
    first = contacts[0][0] if contacts else deck.phases[0]
    for _, lower, depth, _ in contacts:
        first = lower if datum > depth or (datum == depth and lower == "OIL") else first
    anchors = {first: (datum, record.number(1) * deck.units.pressure)}
    for upper, lower, depth, excess in [*contacts, *contacts[::-1]]:
        if (upper in anchors) != (lower in anchors):
            known, other, jump = (upper, lower, -excess) if upper in anchors else (lower, upper, excess)
            anchors[other] = depth, float(_column(fluids[known], gravity, *anchors[known], np.array([depth]))[0]) + jump
    pressures = {phase: _column(fluids[phase], gravity, *anchor, depths) for phase, anchor in anchors.items()}
    if not gravity:  # the contacts still part the phases, by a difference too small to drive any flow
        for upper, lower, depth, _ in contacts:
            pressures[lower] = pressures[upper] + 1e-6 * np.sign(depths - depth)
    return pressures


def _column(fluid: Pvt, gravity: float, datum: float, pressure: float, depths: Array) -> Array:
    """Solve dp/dz = density(p) gravity, by Picard's iteration on the trapezoidal rule."""
    levels = np.union1d(np.linspace(min(depths.min(), datum), max(depths.max(), datum), _COLUMN_POINTS), [datum])
    pressures, at = np.full(len(levels), pressure), np.searchsorted(levels, datum)
    for _ in range(_COLUMN_SWEEPS):
        weights = gravity * np.maximum(fluid.density(pressures), 0)
        rises = np.append(0.0, np.cumsum(np.diff(levels) * (weights[1:] + weights[:-1]) / 2))
        pressures = pressure + rises - rises[at]
    return np.asarray(np.interp(depths, levels, pressures))
