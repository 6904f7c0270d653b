"""The multipliers of transmissibility and pore volume: by a cell's side, by named fault, and by region."""

import re
from fnmatch import fnmatchcase
from math import prod

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.errors import suggestion
from forchpetsc.io.eclipse.arrays import Box, Outline, read_box
from forchpetsc.io.eclipse.edits import REGION_ARRAYS
from forchpetsc.io.eclipse.keywords import Record
from forchpetsc.mesh.parts import FaceList

from .grid import Grid, RegionMultiplier
from .pinch import pinch_multipliers

_NAME_LENGTH = 8  # Eclipse and OPM cut a fault's name to this


def _fault_name(record: Record) -> str:
    record.word(0)
    return str(record.items[0])[:_NAME_LENGTH]


def _cells_in(grid: Grid, values: Array, box: Box) -> Array:
    i1, i2, j1, j2, k1, k2 = box
    return values.reshape(grid.shape[::-1])[k1 - 1 : k2, j1 - 1 : j2, i1 - 1 : i2]


def read_faults(outline: Outline, grid: Grid) -> None:
    """A fault's last MULTFLT in a section holds, and that of the EDIT section multiplies that of the GRID section."""
    segments = outline.records("FAULTS")
    faults = set(map(_fault_name, segments))
    by_section: dict[bool, dict[str, float]] = {}
    for keyword in outline.keywords:
        for record in keyword.records if keyword.name == "MULTFLT" and keyword.section != "SCHEDULE" else ():
            pattern = "".join(_fault_name(record).partition("*")[:2])
            named = [fault for fault in faults if fault == pattern or fnmatchcase(fault, pattern)]
            # Letter case tells faults apart, but a name that fits in no other way may differ in it.
            if not (named := named or [fault for fault in faults if fnmatchcase(fault.upper(), pattern.upper())]):
                raise InputError(f"{record.where}: FAULTS has no fault {pattern!r}. {suggestion(pattern, faults)}")
            by_section.setdefault(keyword.section == "EDIT", {}).update(dict.fromkeys(named, record.number(1, 1.0)))
    for record in segments:
        factor = prod(factors.get(_fault_name(record), 1.0) for factors in by_section.values())
        if factor == 1 and not outline.forms:
            continue
        if not (face := re.fullmatch(r"([XYZIJK])(?:\+|(-))?", record.word(7))):
            raise InputError(f"{record.where}: {record.word(7)!r} is no face. Choose from: X, Y, Z, X-, Y-, Z-")
        axis, box = "XYZIJK".index(face[1]) % 3, read_box(record, 1, grid.shape)
        if outline.forms:
            grid.faults.setdefault(_fault_name(record), []).append((axis, bool(face[2]), box))
        if factor != 1:
            if (name := f"MULT{'XYZ'[axis]}{face[2] or ''}") not in grid.fault_multipliers:
                grid.fault_multipliers[name] = np.ones(grid.total)
            _cells_in(grid, grid.fault_multipliers[name], box)[:] *= factor


def fault_faces(grid: Grid, name: str, faces: FaceList) -> Array:
    """The rows of the faces between two cells that lie on a named fault."""
    sides = np.zeros((2, grid.total + 1), np.uint8)  # a bit for each axis; the last entry answers for the place -1
    for axis, is_before, box in grid.faults[name]:
        _cells_in(grid, sides[int(is_before), :-1], box)[:] |= 1 << axis
    bits = sides[0][faces.cells[:, 0]] | sides[1][faces.cells[:, 1]]
    rows = np.flatnonzero(bits)
    assert faces.axes is not None
    return rows[
        (bits[rows] >> faces.axes[rows] & 1 > 0) & (faces.cells[rows] >= 0).all(axis=1) & faces.areas[rows].any(axis=1)
    ]


def _region_array(grid: Grid, record: Record, letter: str) -> str:
    name = REGION_ARRAYS.get(letter[0], "such region keyword")
    if name not in grid.arrays and name != "MULTNUM":  # which is 1 by default
        raise InputError(f"{record.where}: the file has no {name}. Give it, or choose another of M, F and O")
    return name


def read_region_multipliers(outline: Outline, grid: Grid) -> None:
    """MULTREGT. A record that names no region keyword goes on with the last one named."""
    letter = "F" if "FLUXNUM" in grid.arrays and "MULTNUM" not in grid.arrays else "M"
    for record in outline.records("MULTREGT"):
        regions, kind = (record.integer(0, -1), record.integer(1, -1)), record.word(4, "ALL").replace("NOAQUNNC", "ALL")
        if record.number(2) < 0 or kind not in ("ALL", "NNC", "NONNC") or record.word(3, "XYZ").strip("XYZ"):
            raise InputError(f"{record.where}: give two regions, a multiplier from 0 up, axes, and ALL, NNC or NONNC")
        array = _region_array(grid, record, letter := record.word(5, letter))
        grid.region_multipliers.append(RegionMultiplier(array, regions, record.number(2), record.word(3, "XYZ"), kind))


def region_pore_multipliers(outline: Outline, grid: Grid) -> Array:
    """MULTREGP. The last record for a region's number holds, whichever keyword numbers the regions."""
    factors = np.ones(grid.total)
    for region, record in {record.integer(0, 0): record for record in outline.records("MULTREGP")}.items():
        if region > 0:
            factors[grid.array(_region_array(grid, record, record.word(2, "M"))) == region] *= record.number(1, 1.0)
    return factors


def are_neighbours(grid: Grid, before: Array, after: Array, axes: Array) -> Array:
    """Whether the cells of faces are next to each other by their indices."""
    return after - before == np.array([prod(grid.shape[:axis]) for axis in range(3)])[axes]


def face_multipliers(grid: Grid, faces: FaceList) -> Array:
    """MULTX acts on all that a cell has on its side towards I + 1, and MULTX- on the opposite side."""
    assert faces.axes is not None
    inner = np.flatnonzero((faces.cells[:, 0] >= 0) & (faces.cells[:, 1] >= 0))
    (before, after), axes, factors = faces.cells[inner].T, faces.axes[inner], np.ones(len(inner))
    for axis, letter in enumerate("XYZ"):
        for name, places in ((f"MULT{letter}", before), (f"MULT{letter}-", after)):
            if name in grid.arrays or name in grid.fault_multipliers:
                factors[axes == axis] *= grid.multiplier(name)[places[axes == axis]]
    neighbours = are_neighbours(grid, before, after, axes)
    if len(rows := np.flatnonzero((axes == 2) & ~neighbours)):
        factors[rows] = pinch_multipliers(grid, before[rows], after[rows])
    everywhere = np.ones(len(faces.cells))
    everywhere[inner] = factors * between_regions(grid, faces.cells[inner], neighbours, axes)
    return everywhere


def between_regions(grid: Grid, pairs: Array, neighbours: Array, axes: Array | None) -> Array:
    """MULTREGT, on connections along `axes`, or along none.

    The last record for two regions' numbers holds, whichever keyword numbers them. A record that names one region
    twice acts on all connections of that region's cells, on top of the others.
    """
    product, rules = np.ones(len(pairs)), grid.region_multipliers

    def factors(rule: RegionMultiplier, rows: Array) -> Array:
        acts = np.full(len(rows), True) if axes is None else np.isin(axes[rows], list(map("XYZ".index, rule.axes)))
        if rule.connections != "ALL":
            acts &= neighbours[rows] == (rule.connections == "NONNC")
        return np.where(acts, rule.factor, 1.0)

    within = {rule.regions[0]: rule for rule in rules if rule.regions[0] == rule.regions[1] >= 0}
    for region, rule in within.items():
        rows = np.flatnonzero((grid.array(rule.array)[pairs] == region).any(axis=1))
        product[rows] *= factors(rule, rows)
    numbers = {array: np.unique(grid.array(array)) for array in sorted({rule.array for rule in rules})}
    for array in numbers:
        regions = grid.array(array)[pairs]
        rows = np.flatnonzero(regions[:, 0] != regions[:, 1])
        regions, last = regions[rows], np.ones(len(rows))
        for rule in rules:
            one, other = (np.isin(regions, numbers[rule.array]) if n < 0 else regions == n for n in rule.regions)
            named = (one & other[:, ::-1]).any(axis=1)
            last[named] = factors(rule, rows[named]) if rule.array == array else 1.0
        product[rows] *= last
    return product
