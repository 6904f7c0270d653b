"""A grid from a GRDECL file, or from the GRID, EDIT and REGIONS sections of a deck."""

from math import prod

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.io.eclipse.arrays import CellArrays, Outline, Shape, shape_text
from forchpetsc.io.eclipse.forms import BOX_EDITS
from forchpetsc.io.eclipse.keywords import Record, named_file

from .block_centred import block_centred_grid
from .connections import TRANSMISSIBILITIES
from .egrid import read_egrid
from .grid import SYSTEMS, Grid, Pinch, Units, corner_point_grid, metres_in, require_memory
from .keywords import APPLIED, COMPUTED, GEOMETRY, ROCK, changed_in_schedule, unapplied
from .multipliers import read_faults, read_region_multipliers, region_pore_multipliers
from .nodes import corner_points
from .polygons import signed_volumes

_OTHER_GRIDS = ("RADIAL", "SPIDER", "DUALPORO", "DUALPERM")
_DEFAULT_PINCH, _DEFAULT_GAP = 0.001, 1e20


def read_deck(outline: Outline) -> Grid:
    names, path = outline.names, outline.path
    others = [name for name in _OTHER_GRIDS if name in names]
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
    geometry, (arrays, unread, source) = _geometry(outline, shape), _cell_arrays(outline, shape)
    if stored:
        grid = stored[0]
        if "ACTNUM" in arrays and not _replaces_actnum(outline):
            arrays["ACTNUM"] = arrays["ACTNUM"] * (grid.array("ACTNUM") > 0)
    elif "COORD" in geometry or "ZCORN" in geometry:
        grid = corner_point_grid(shape, geometry.get("COORD", np.empty(0)), geometry.get("ZCORN", np.empty(0)))
    else:
        grid = block_centred_grid(shape, geometry | arrays, not names.isdisjoint({"OLDTRAN", "NEWTRAN"}))
    grid.arrays |= arrays
    grid.notices += unread
    grid.outline, grid.keywords = outline, tuple(outline.flow_keywords)
    _choose_keywords(outline, grid)
    _read_units(outline, grid)
    _read_thin_cells(outline, grid)
    read_faults(outline, grid)
    read_region_multipliers(outline, grid)
    _edit_cells(outline, grid, source)
    return grid


def _replaces_actnum(outline: Outline) -> bool:
    """As in OPM, only the keyword ACTNUM after GDFILE does. An edit cannot bring back a cell of that file."""
    return [keyword.name for keyword in outline.keywords if keyword.name in ("GDFILE", "ACTNUM")][-1] == "ACTNUM"


def _choose_keywords(outline: Outline, grid: Grid) -> None:
    """Set those that are applied. The reader of a whole deck refuses the others; otherwise they get a notice."""
    names, flow_keywords = outline.names, set(grid.keywords)
    lacking = set() if "PERMX" in grid.arrays else set(TRANSMISSIBILITIES)  # what is relative to arrays that it lacks
    if "PORO" not in grid.arrays and not (outline.forms and "PORV" in names):
        lacking |= {"PORV", "MINPV", "MINPORV", "MINPVV"}
    if not grid.is_block_centred:
        lacking.add("OLDTRAN")
    grid.applied = frozenset(names & APPLIED - lacking)
    ignored = names & lacking
    if not outline.forms:
        # Any array is welcome as cell data.
        ignored |= {name for name, _ in unapplied(outline) if name not in APPLIED and name not in grid.arrays}
        ignored |= flow_keywords - APPLIED | changed_in_schedule(outline)
    if ignored:
        listed = ", ".join(sorted(ignored))
        grid.notices.append(f"Not applied from {outline.path.name}: {listed}. In Eclipse they may change the flow.")


def _geometry(outline: Outline, shape: Shape) -> dict[str, Array]:
    for record in outline.records(*BOX_EDITS):
        if record.word(0) in GEOMETRY:
            raise InputError(f"{record.where}: an edit of {record.word(0)} is not applied. Export its final values")
    most, found = 8 * prod(count + 1 for count in shape), {}
    for keyword in outline.with_values():
        if keyword.name in GEOMETRY and keyword.runs is not None:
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


def _cell_arrays(outline: Outline, shape: Shape) -> tuple[dict[str, Array], list[str], CellArrays]:
    """The arrays, notices of the region keywords that could not be read, and where the arrays came from."""
    names = sorted(outline.arrays - GEOMETRY)
    source = CellArrays(outline, names, np.arange(prod(shape)), prod(shape), shape)
    arrays, notices = {}, []
    for name in names:
        try:
            arrays[name] = source[name]
        except InputError as error:  # most are tables and settings, which only look like arrays
            if name in ROCK or (outline.forms and name not in COMPUTED):
                raise
            if name.endswith("NUM"):
                notices.append(f"{name} was not read. {error}")
    return arrays, notices, source


def _read_units(outline: Outline, grid: Grid) -> None:
    """And the map."""
    names = outline.names
    system = next((SYSTEMS[name] for name in SYSTEMS if name in names), SYSTEMS["METRIC"] if outline.forms else None)
    grid.unit = grid.unit or (system[0] if system else None)
    on_the_map = False
    for record in outline.records("GRIDUNIT"):
        grid.unit, on_the_map = metres_in(record.word(0, "METRES"), "GRIDUNIT"), record.word(1, "") == "MAP"
    for record in outline.records("MAPAXES"):
        grid.map_axes = None if on_the_map else np.reshape([record.number(index) for index in range(6)], (3, 2))
    for record in outline.records("MAPUNITS"):
        grid.map_unit = metres_in(record.word(0, "METRES"), "MAPUNITS")
    grid.units = Units(*(system or next(each for each in SYSTEMS.values() if each[0] == (grid.unit or 1.0))))


def _choice(record: Record, index: int, default: str, other: str) -> bool:
    """Whether an item of two choices has the other one."""
    if (word := record.word(index, default)) not in (default, other):
        raise InputError(f"{record.where}: item {index + 1} is {word!r}. Choose from: {default}, {other}")
    return word == other


def _read_thin_cells(outline: Outline, grid: Grid) -> None:
    """PINCH, and MINPV in its three forms."""
    length = grid.units.length / (grid.unit or 1.0)
    for record in outline.records("PINCH"):
        grid.pinch = Pinch(
            thickness=record.number(0, _DEFAULT_PINCH) * length,
            across_minpv=not _choice(record, 1, "GAP", "NOGAP"),
            widest_gap=record.number(2, _DEFAULT_GAP) * length,
            in_series=_choice(record, 3, "TOPBOT", "ALL"),
            least_multiplier=record.word(4, "") != "TOPBOT" and _choice(record, 4, "TOP", "ALL"),
        )
    for record in outline.records(*grid.applied & {"MINPV", "MINPORV"}):
        grid.least_pore_volumes = record.number(0, 0.0)
    if "MINPVV" in grid.applied:
        given = grid.array("MINPVV")
        grid.least_pore_volumes = np.where(np.isnan(given), grid.least_pore_volumes, given)


def _edit_cells(outline: Outline, grid: Grid, source: CellArrays) -> None:
    """MULTREGP, PORV and DEPTH. The EDIT section's MULTPV acts last, as in OPM."""
    by_region = region_pore_multipliers(outline, grid) if outline.records("MULTREGP") else 1.0
    if names := grid.applied & {"PORV", "DEPTH"}:
        corners = corner_points(grid)
        volumes = np.abs(signed_volumes(corners.reshape(-1, 3), np.arange(8 * grid.total).reshape(-1, 8)))
        factors = grid.array("MULTPV") if source.before_edit is None else source.before_edit.get("MULTPV", 1.0)
        computed = {
            "PORV": volumes * grid.array("PORO", np.nan) * grid.array("NTG") * factors * by_region / grid.units.volume,
            "DEPTH": -corners[..., 2].mean(axis=1) / grid.units.length,
        }
        edited = grid.edited({name: computed[name] for name in names})
        if "PORV" in names:
            grid.pore_volumes = edited["PORV"] * source.of_edit.get("MULTPV", 1.0)
        if "DEPTH" in names:
            grid.depths = edited["DEPTH"] * grid.units.length
    if outline.records("MULTREGP"):
        grid.arrays["MULTPV"] = grid.array("MULTPV") * by_region
