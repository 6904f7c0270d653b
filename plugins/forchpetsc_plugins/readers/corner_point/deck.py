"""A grid from a GRDECL file, or from the GRID, EDIT and REGIONS sections of a deck."""

import re
from fnmatch import fnmatchcase
from math import prod
from pathlib import Path

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.errors import suggestion
from forchpetsc.io.eclipse.arrays import MULTIPLIERS, REGION_ARRAYS, CellArrays, Outline, Shape, read_box, shape_text
from forchpetsc.io.eclipse.forms import BOX_EDITS
from forchpetsc.io.eclipse.keywords import Record, named_file

from .block_centred import block_centred_grid
from .egrid import read_egrid
from .grid import Grid, RegionMultiplier, corner_point_grid, metres_in, require_memory

_GEOMETRY = {"COORD", "ZCORN", "DXV", "DYV", "DZV", "DEPTHZ"}  # arrays that do not have one value a cell
_ESSENTIAL = {"DX", "DY", "DZ", "TOPS", "ACTNUM", "NTG", "PORO", "PERMX", "PERMY", "PERMZ", *MULTIPLIERS}
_APPLIED = {"NTG", "MULTFLT", *MULTIPLIERS}
_OTHER_GRIDS = ("RADIAL", "SPIDER", "DUALPORO", "DUALPERM")
# For each system of units, the metres in its length and the cubic metres in its reservoir volume.
_SYSTEMS = {"METRIC": (1.0, 1.0), "PVT-M": (1.0, 1.0), "FIELD": (0.3048, 0.158987294928), "LAB": (0.01, 1e-6)}
_DEFAULT_PINCH = 0.001


def read_deck(path: Path) -> Grid:
    outline = Outline.of(path)
    others = [name for name in _OTHER_GRIDS if name in outline.names]
    others += ["SPECGRID" for record in outline.records("SPECGRID") if record.word(4, "F").startswith("T")]
    if others:
        raise InputError(
            f"{others[0]} makes it radial or of dual porosity. Give a Cartesian or corner-point grid of single porosity"
        )
    stored = [read_egrid(named_file(record, [path.parent])) for record in outline.records("GDFILE")[-1:]]
    shape = outline.shape or (stored[0].shape if stored else None)
    if shape is None:
        raise InputError("it has no SPECGRID or DIMENS. Name the file that holds the grid, or one that includes it")
    if stored and stored[0].shape != shape:
        raise InputError(f"GDFILE has {shape_text(stored[0].shape)} cells, not {shape_text(shape)}. Correct DIMENS")
    require_memory(shape)
    geometry, (arrays, unread) = _geometry(outline, shape), _cell_arrays(outline, shape)
    if stored:
        grid = stored[0]
    elif "COORD" in geometry or "ZCORN" in geometry:
        grid = corner_point_grid(shape, geometry.get("COORD", np.empty(0)), geometry.get("ZCORN", np.empty(0)))
    else:
        grid = block_centred_grid(shape, geometry | arrays)
    grid.arrays |= arrays
    grid.notices += unread
    grid.fault_multipliers = _fault_multipliers(outline, shape)
    applied = _APPLIED | _read_settings(outline, grid) | _read_region_multipliers(outline, grid)
    grid.keywords = tuple(outline.flow_keywords)
    if ignored := [name for name in grid.keywords if name not in applied]:
        grid.notices.append(f"Not applied from {path.name}: {', '.join(ignored)}. In Eclipse they change the flow.")
    return grid


def _geometry(outline: Outline, shape: Shape) -> dict[str, Array]:
    for record in outline.records(*BOX_EDITS):
        if record.word(0) in _GEOMETRY:
            raise InputError(f"{record.where}: an edit of {record.word(0)} is not applied. Export its final values")
    most, found = 8 * prod(count + 1 for count in shape), {}
    for keyword in outline.with_values():
        if keyword.name in _GEOMETRY and keyword.runs is not None:
            blocks, length = [], 0
            for values, counts in keyword.runs:
                length += int(counts.sum())
                if length > most:
                    raise InputError(
                        f"{keyword.where}: {keyword.name} holds too many values for {shape_text(shape)} cells. "
                        "Export the grid again"
                    )
                blocks.append(values.repeat(counts))
            found[keyword.name] = np.concatenate(blocks)
    return found


def _cell_arrays(outline: Outline, shape: Shape) -> tuple[dict[str, Array], list[str]]:
    """The arrays, and notices of the region keywords that could not be read."""
    names = sorted(outline.arrays - _GEOMETRY)
    source = CellArrays(outline, names, np.arange(prod(shape)), prod(shape), shape)
    arrays, notices = {}, []
    for name in names:
        try:
            arrays[name] = source[name]
        except InputError as error:  # most are tables and settings, which only look like arrays
            if name in _ESSENTIAL:
                raise
            if name.endswith("NUM"):
                notices.append(f"{name} was not read. {error}")
    return arrays, notices


def _read_settings(outline: Outline, grid: Grid) -> set[str]:
    """Units, the map and the rules for thin cells. Returns the keywords that bear on the flow and are applied."""
    system = next((_SYSTEMS[name] for name in _SYSTEMS if name in outline.names), None)
    grid.unit = grid.unit or (system[0] if system else None)
    on_the_map = False
    for record in outline.records("GRIDUNIT"):
        grid.unit, on_the_map = metres_in(record.word(0, "METRES"), "GRIDUNIT"), record.word(1, "") == "MAP"
    for record in outline.records("MAPAXES"):
        grid.map_axes = None if on_the_map else np.reshape([record.number(index) for index in range(6)], (3, 2))
    for record in outline.records("MAPUNITS"):
        grid.map_unit = metres_in(record.word(0, "METRES"), "MAPUNITS")

    unit = grid.unit or 1.0
    length, volume = system or next(each for each in _SYSTEMS.values() if each[0] == unit)
    bridges_small_cells = False
    for record in outline.records("PINCH"):
        grid.pinch_thickness = record.number(0, _DEFAULT_PINCH) * length / unit
        bridges_small_cells = record.word(1, "GAP") == "GAP"
        grid.pinch_takes_least = record.word(4, "TOP") == "ALL"
    # Where PINCH would connect across the cells that MINPV removes, keeping them gives nearly the same flow.
    if bridges_small_cells or "PORO" not in grid.arrays:
        return set()
    for record in outline.records("MINPV", "MINPORV"):
        grid.min_pore_volume = record.number(0, 0.0) * volume / unit**3
    return {"MINPV", "MINPORV"}


def _read_region_multipliers(outline: Outline, grid: Grid) -> set[str]:
    """MULTREGT and MULTREGP. Returns those of the two that are applied in full."""
    letter = "F" if "FLUXNUM" in grid.arrays and "MULTNUM" not in grid.arrays else "M"

    def region_array(record: Record, index: int) -> str:
        """A record that names none goes on with the last one named."""
        nonlocal letter
        letter = record.word(index, letter)[0]
        if (name := REGION_ARRAYS.get(letter, "such region keyword")) not in grid.arrays:
            raise InputError(f"{record.where}: the file has no {name}. Give it, or choose another of M, F and O")
        return name

    for record in outline.records("MULTREGT"):
        regions, kind = (record.integer(0, -1), record.integer(1, -1)), record.word(4, "ALL").replace("NOAQUNNC", "ALL")
        if record.number(2) < 0 or kind not in ("ALL", "NNC", "NONNC") or record.word(3, "XYZ").strip("XYZ"):
            raise InputError(f"{record.where}: give two regions, a multiplier from 0 up, axes, and ALL, NNC or NONNC")
        rule = RegionMultiplier(region_array(record, 5), regions, record.number(2), record.word(3, "XYZ"), kind)
        grid.region_multipliers.append(rule)
    last = {(region_array(record, 2), record.integer(0)): record.number(1) for record in outline.records("MULTREGP")}
    for (array, region), factor in last.items():
        grid.arrays["MULTPV"] = grid.array("MULTPV") * np.where(grid.array(array) == region, factor, 1.0)
    within_a_region = any(
        rule.regions[0] == rule.regions[1] > 0 and rule.factor != 1 for rule in grid.region_multipliers
    )
    return {"MULTREGP"} if within_a_region else {"MULTREGP", "MULTREGT"}


def _fault_multipliers(outline: Outline, shape: Shape) -> dict[str, Array]:
    """A fault's last MULTFLT in a section holds, and that of the EDIT section multiplies that of the GRID section."""
    segments = outline.records("FAULTS")
    faults = {record.word(0) for record in segments}
    by_section: dict[bool, dict[str, float]] = {}
    for keyword in (each for each in outline.keywords if each.name == "MULTFLT"):
        for record in keyword.records:
            if not (named := [fault for fault in faults if fnmatchcase(fault, record.word(0))]):
                mend = suggestion(record.word(0), faults)
                raise InputError(f"{record.where}: FAULTS has no fault {record.word(0)!r}. {mend}")
            by_section.setdefault(keyword.section == "EDIT", {}).update(dict.fromkeys(named, record.number(1, 1.0)))
    multipliers: dict[str, Array] = {}
    for record in segments:
        factor = prod(factors.get(record.word(0), 1.0) for factors in by_section.values())
        if factor == 1:
            continue
        if not (face := re.fullmatch(r"([XYZIJK])(?:\+|(-))?", record.word(7))):
            raise InputError(f"{record.where}: {record.word(7)!r} is no face. Choose from: X, Y, Z, X-, Y-, Z-")
        i1, i2, j1, j2, k1, k2 = read_box(record, 1, shape)
        name = f"MULT{'XYZ'['XYZIJK'.index(face[1]) % 3]}{face[2] or ''}"
        if name not in multipliers:
            multipliers[name] = np.ones(prod(shape))
        multipliers[name].reshape(shape[::-1])[k1 - 1 : k2, j1 - 1 : j2, i1 - 1 : i2] *= factor
    return multipliers
