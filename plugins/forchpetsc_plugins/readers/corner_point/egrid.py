"""Eclipse's binary output: the geometry in an EGRID file, and the properties in its INIT file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import resfo

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import MULTIPLIERS, shape_text

from .grid import Grid, corner_point_grid, metres_in, require_memory

_CORNER_POINT = 1  # the first item of GRIDHEAD
_NOT_BY_CELL = {"INTEHEAD", "LOGIHEAD", "DOUBHEAD", "TABDIMS", "TAB", "CON", "TRANNNC"}


def _entries(path: Path) -> Iterator[tuple[str, Array]]:
    with open(path, "rb") as stream:  # a binary file begins with a record's length, and a formatted one with text
        form = resfo.Format.UNFORMATTED if stream.read(1) == b"\0" else resfo.Format.FORMATTED
    for name, values in resfo.read(path, form):
        yield name.strip(), np.asarray(values)


def _word(values: Array, index: int = 0) -> str:
    word = values[index] if index < len(values) else ""
    return (word.decode("latin-1") if isinstance(word, bytes) else str(word)).strip().upper()


def read_egrid(path: Path) -> Grid:
    found: dict[str, Array] = {}
    names = set()
    for name, values in _entries(path):
        # Local grids follow the main one's ENDGRID, and the main grid's connections come first after those.
        if "ENDGRID" not in names or (name in ("NNC1", "NNC2") and name not in names):
            found[name] = values
        names.add(name)
    if missing := [name for name in ("GRIDHEAD", "COORD", "ZCORN", "ENDGRID") if name not in found]:
        raise InputError(f"it has no {missing[0]}, so it is cut short or no EGRID file. Write it again")
    head = found["GRIDHEAD"]
    is_radial = len(head) > 26 and head[26] > 0
    if head[0] != _CORNER_POINT or is_radial or ("FILEHEAD" in found and found["FILEHEAD"][5]):
        raise InputError("it is radial, unstructured or of dual porosity. Give a corner-point grid of single porosity")
    shape = (int(head[1]), int(head[2]), int(head[3]))
    require_memory(shape)
    grid = corner_point_grid(shape, found["COORD"], found["ZCORN"])
    if "ACTNUM" in found:
        if len(found["ACTNUM"]) != grid.total:
            raise InputError(f"ACTNUM holds {len(found['ACTNUM'])} values for {grid.total} cells. Write it again")
        grid.arrays["ACTNUM"] = found["ACTNUM"].astype(float)
    units = found.get("GRIDUNIT", np.empty(0))
    grid.unit = metres_in(_word(units), "GRIDUNIT") if _word(units) else None
    if "MAPAXES" in found and _word(units, 1) != "MAP":
        grid.map_axes = found["MAPAXES"].astype(float).reshape(3, 2)
        map_unit = _word(found.get("MAPUNITS", np.empty(0)))
        grid.map_unit = metres_in(map_unit, "MAPUNITS") if map_unit else None
    if "NNC1" in found and "NNC2" in found:
        grid.connections = np.column_stack([found["NNC1"], found["NNC2"]]).astype(np.int64) - 1
    if "LGR" in names:
        grid.notices.append(f"The local grid refinements (LGR) in {path.name} are not applied.")
    return grid


def read_init(egrid: Path, grid: Grid) -> None:
    """Add the cell arrays of the INIT file of the same name, if there is one."""
    names = {f"{egrid.stem}.{ending}".lower() for ending in ("init", "finit")}
    beside = [path for path in egrid.parent.iterdir() if path.name.lower() in names]
    if not beside:
        return
    path = min(beside, key=lambda each: (each.stem != egrid.stem, len(each.suffix) != len(egrid.suffix) - 1, each))
    active = grid.array("ACTNUM") > 0
    try:
        entries = list(_entries(path))
    except ValueError as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Write it again, or move it away") from None
    for name, values in entries:
        if name == "LGR":
            break
        if name == "INTEHEAD" and (*values[8:12],) != (*grid.shape, active.sum()):
            raise InputError(
                f"{path} is for {shape_text(values[8:11])} cells with {values[11]} active, and so for another grid. "
                "Write both files in one run"
            )
        if name not in _NOT_BY_CELL and values.dtype.kind in "if" and len(values) in (grid.total, active.sum()):
            grid.arrays[name] = np.ones(grid.total)
            grid.arrays[name][slice(None) if len(values) == grid.total else active] = values
    grid.keywords = tuple(name for name in ("NTG", *MULTIPLIERS) if name in grid.arrays)
    if unused := [name for name in ("TRANX", "TRANY", "TRANZ", "PORV") if name in grid.arrays]:
        grid.notices.append(
            f"Not applied from {path.name}: {', '.join(unused)}. Edits that only these hold, such as MULTFLT, "
            "are lost; name the deck in mesh.file to have them."
        )
