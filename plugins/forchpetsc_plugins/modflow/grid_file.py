"""MODFLOW's binary grid file, by which FloPy and ZONEBUDGET tell the connections in a budget file."""

from collections.abc import Iterator

import numpy as np

from forchpetsc.arrays import Array

from .model import Model

_HEADING, _DEFINITION = 50, 100  # characters in a line


def connection_order(model: Model) -> tuple[Array, Array]:
    """The two nodes of each entry of FLOW-JA-FACE: for each active cell, itself and then its neighbours in order."""
    pairs, own = model.grid.pairs(), np.flatnonzero(model.grid.active)
    rows, columns = (np.concatenate([own, pairs[:, side], pairs[:, 1 - side]]) for side in (0, 1))
    order = np.lexsort([np.where(rows == columns, -1, columns), rows])
    return rows[order], columns[order]


def grid_file(model: Model) -> bytes:
    entries = list(_entries(model))
    heading = [f"GRID {model.grid.kind}", "VERSION 1", f"NTXT {len(entries)}", f"LENTXT {_DEFINITION}"]
    lines, data = [text.ljust(_HEADING - 1) for text in heading], []
    for name, given in entries:
        values = np.asarray(given)
        kind, stored = ("DOUBLE", "<f8") if values.dtype.kind == "f" else ("INTEGER", "<i4")
        sizes = " ".join(map(str, values.shape[::-1])) if values.ndim else f"# {values}"
        lines.append(f"{name} {kind} NDIM {values.ndim} {sizes}".ljust(_DEFINITION - 1))
        data.append(values.astype(stored).tobytes())
    return b"".join(["\n".join([*lines, ""]).encode(), *data])


def _entries(model: Model) -> Iterator[tuple[str, Array | float]]:
    grid, plan, (rows, columns) = model.grid, model.grid.plan, connection_order(model)
    outlines: list[tuple[str, Array]] = []
    if grid.kind != "DIS" and plan is not None:
        closed = np.insert(plan.corners, plan.starts + plan.counts, plan.corners[plan.starts])
        outlines = [("VERTICES", plan.vertices), ("CELLX", plan.centres[:, 0]), ("CELLY", plan.centres[:, 1])]
        outlines += [("IAVERT", np.append(0, np.cumsum(plan.counts + 1)) + 1), ("JAVERT", closed + 1)]
    yield "NODES" if grid.kind == "DISU" else "NCELLS", grid.size
    if grid.kind == "DIS":
        yield from zip(("NLAY", "NROW", "NCOL"), grid.shape, strict=True)
    elif grid.kind == "DISV":
        counts = (*grid.shape, len(outlines[0][1]), len(outlines[-1][1]))
        yield from zip(("NLAY", "NCPL", "NVERT", "NJAVERT"), counts, strict=True)
    yield "NJA", len(rows)
    yield from zip(("XORIGIN", "YORIGIN", "ANGROT"), grid.placement(), strict=True)
    if grid.kind == "DIS":
        yield from ((name, grid.arrays[name]) for name in ("DELR", "DELC"))
    yield from (("TOP", grid.top[: grid.layer]), ("BOT" if grid.kind == "DISU" else "BOTM", grid.bottom))
    yield from outlines if grid.kind == "DISV" else ()
    yield from (("IA", np.searchsorted(rows, np.arange(grid.size + 1)) + 1), ("JA", columns + 1))
    yield from (("IDOMAIN", grid.domain), ("ICELLTYPE", model.cells["ICELLTYPE"]))
    yield from outlines if grid.kind == "DISU" else ()
