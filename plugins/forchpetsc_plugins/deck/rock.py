"""The case's [medium], [law] and regions, from the grid's arrays and the PROPS section."""

from math import prod
from typing import Any

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import read_box

from .initial import InitialState
from .pvt import Pvt, read_pvt
from .source import Deck
from .units import ATMOSPHERE

_FORCHHEIMER = ATMOSPHERE / 1e-3  # 1/m in an atm s^2/g, the unit of VDFLOW in every system


def by_cell(deck: Deck, values: Array) -> float | Array:
    """Values of the active cells, as a case takes them."""
    if np.ptp(values) == 0:
        return float(values[0])
    everywhere = np.full(prod(deck.grid.shape), values[0])
    everywhere[deck.grid.places] = values
    return everywhere


def rock_tables(deck: Deck, state: InitialState, fluids: dict[int, Pvt]) -> dict[str, Any]:
    compaction = state.compaction
    medium: dict[str, Any] = {
        "porosity": {"cell_data": "PORO"},
        "permeability": [{"cell_data": f"PERM{axis}", "unit": "mD"} for axis in "XYZ"],
    }
    if (state.relative_permeability != 1).any():
        medium["relative_permeability"] = by_cell(deck, state.relative_permeability)
    if compaction.compressibility.any():
        medium["compressibility"] = by_cell(deck, compaction.compressibility)
        medium["reference_pressure"] = by_cell(deck, compaction.reference_pressure)
    medium |= _immobile(deck, state)
    factors = {
        region: {
            name: {"pressures": pressures.tolist(), "factors": each.tolist()}
            for name, each in zip(("porosity_factor", "permeability_factor"), columns, strict=True)
            if (each != 1).any()
        }
        for region, (pressures, *columns) in compaction.tables.items()
    }
    medium |= factors.popitem()[1] if len(factors) == 1 else {}
    regions = []
    for name, (rock, pvt, _) in _parts(deck, state).items():
        keys = {"medium": factors.get(rock), "fluid": fluids[pvt].table() if pvt in list(fluids)[1:] else None}
        regions += [{"on": name} | {key: table for key, table in keys.items() if table}] * any(keys.values())
    return {"medium": medium, "law": _law(deck, state.phase), "region": regions}


def _parts(deck: Deck, state: InitialState) -> dict[str, tuple[int, int, Array]]:
    """By the name of their group, the cells that have one ROCKTAB table and one PVT region, after those two."""
    keyword, fluids = state.compaction.keyword, deck.regions("PVTNUM")
    if len(state.compaction.tables) < 2:
        return {f"PVTNUM_{pvt}": (0, pvt, cells) for pvt, cells in fluids.items()}
    parts = (
        (rock, pvt, cells & others) for rock, cells in deck.regions(keyword).items() for pvt, others in fluids.items()
    )
    is_plain = keyword == "PVTNUM" or len(fluids) == 1
    return {
        f"{keyword}_{rock}" + f"_PVTNUM_{pvt}" * (not is_plain): (rock, pvt, cells)
        for rock, pvt, cells in parts
        if cells.any()
    }


def add_region_groups(deck: Deck, state: InitialState) -> None:
    """Give the mesh those groups of the case's regions that no one keyword makes."""
    mesh, parts = deck.grid.mesh, _parts(deck, state)
    for name in sorted(parts.keys() - {key.name for key in mesh.groups}) if len(parts) > 1 else ():
        mesh.add_group(3, np.flatnonzero(parts[name][2]), name=name)


def _immobile(deck: Deck, state: InitialState) -> dict[str, Any]:
    """Oil that cannot move counts with the water."""
    saturation, swelling = np.zeros((2, len(state.pressure)))
    for phase, values in state.saturations.items():
        if phase != state.phase and values.max() > 1e-7:
            for region, cells in deck.regions("PVTNUM").items():
                swelling[cells] += values[cells] * read_pvt(deck, phase, region).compressibility(state.pressure[cells])
            saturation += values.clip(min=0)
    if not saturation.any():
        return {}
    compressibility = np.divide(swelling, saturation, out=np.zeros_like(swelling), where=saturation > 1e-7)
    return {"water_saturation": by_cell(deck, saturation), "water_compressibility": by_cell(deck, compressibility)}


def _law(deck: Deck, phase: str) -> dict[str, Any]:
    """VDFLOW and VDFLOWR act on gas alone."""
    name = next((name for name in ("VDFLOWR", "VDFLOW") if name in deck), None)
    if name is None or phase != "GAS":
        return {"name": "darcy"}
    beta = np.empty(len(deck.grid.places))
    for region, cells in deck.regions("SATNUM").items():
        record = deck.table(name, region if name == "VDFLOWR" else 1)
        beta[cells] = record.number(0, 0.0) * _FORCHHEIMER
        if beta[cells][0] < 0:
            raise InputError(f"{record.where}: {name} is negative. Mend it.")
    deck.notices.append(
        f"{name} is read in atm s^2/g, and gives Forchheimer's law a beta of up to {beta.max():.4g} / m."
    )
    return {"name": "forchheimer", "beta": by_cell(deck, beta)}


def fault_tables(deck: Deck) -> list[dict[str, Any]]:
    """So that a case can multiply them further. MULTFLT is in the mesh already."""
    faults: dict[str, list[Any]] = {}
    for record in deck.outline.records("FAULTS"):
        side = record.word(7).translate(str.maketrans("XYZIJK", "ijkijk", "+"))
        faults.setdefault(str(record.items[0]), []).append([*read_box(record, 1, deck.grid.shape), side])
    return [{"name": name, "faces": faces, "multiplier": 1.0} for name, faces in faults.items()]
