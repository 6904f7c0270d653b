"""The grids DIS, DISV and DISU, as cells and the connections between them, in the model's own units."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from pathlib import Path
from typing import NamedTuple

import numpy as np

from forchpetsc import InputError
from forchpetsc.arrays import Array
from forchpetsc.memory import memory_limit

from .arrays import Arrays, read_arrays, sized
from .plan import Plan, read_plan, rectangles
from .text import Line, Package, Simulation

VERTICAL, HORIZONTAL, STAGGERED = 0, 1, 2  # MODFLOW's IHC
_DIMENSIONS = {"DIS": ("NLAY", "NROW", "NCOL"), "DISV": ("NLAY", "NCPL"), "DISU": ("NODES",)}
_BLOCKS = ("OPTIONS", "DIMENSIONS", "GRIDDATA", "CONNECTIONDATA", "VERTICES", "CELL2D")
_OPTIONS = ("LENGTH_UNITS", "NOGRB", "XORIGIN", "YORIGIN", "ANGROT")
_IDLE = ("GRB6", "EXPORT_ARRAY_ASCII", "EXPORT_ARRAY_NETCDF", "CRS", "NCF6", "VERTICAL_OFFSET_TOLERANCE")
_BYTES_A_CELL = 500  # less than any run takes


class Connections(NamedTuple):
    """Each pair once, with the lower node first, which in a vertical connection is the upper cell."""

    nodes: Array  # (connections, 2)
    kinds: Array  # VERTICAL, HORIZONTAL or STAGGERED
    widths: Array  # of a vertical one, its area
    distances: Array  # (connections, 2): from each centre to the face
    normals: Array  # (connections, 2): in plan, out of the first cell; zero if vertical or unknown
    middles: Array | None  # (connections, 2): of the faces, in plan; DISU does not give them


@dataclass
class Grid:
    """Nodes are numbered from 0 as MODFLOW's users do from 1: by layer, then row, then column."""

    kind: str
    shape: tuple[int, ...]  # the range of each number in a cell's id
    options: dict[str, list[Line]]
    arrays: Arrays
    plan: Plan | None  # of one layer; a DISU grid is one layer, and may have none
    top: Array
    bottom: Array
    listed: Arrays | None = field(default=None, repr=False)  # DISU's CONNECTIONDATA

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def layer(self) -> int:
        """The number of cells in one."""
        return self.size if self.kind == "DISU" else prod(self.shape[1:])

    @cached_property
    def domain(self) -> Array:
        return self.arrays.get("IDOMAIN", np.ones(self.size, np.int8))

    @cached_property
    def active(self) -> Array:
        return self.domain > 0

    @cached_property
    def cell_ids(self) -> Array:
        """By node: the active cells' numbers in the mesh."""
        return np.cumsum(self.active) - 1

    @cached_property
    def area(self) -> Array:
        if self.kind == "DISU" or self.plan is None:
            return self.arrays["AREA"]
        return np.tile(self.plan.areas, self.shape[0])

    def placement(self) -> tuple[float, ...]:
        """XORIGIN, YORIGIN and ANGROT."""
        return tuple(self.options[name][-1].real(1, name) if name in self.options else 0.0 for name in _OPTIONS[2:])

    def cell_text(self, node: int) -> str:
        return f"({', '.join(str(index + 1) for index in np.unravel_index(node, self.shape))})"

    def require(self, holds: Array, line: Line, text: str) -> None:
        """That something holds in every active cell."""
        if len(wrong := np.flatnonzero(self.active & ~holds)):
            others = f" and {len(wrong) - 1} more" * (len(wrong) > 1)
            raise line.error(f"{text} in cell {self.cell_text(wrong[0])}{others}.")

    def pairs(self) -> Array:
        """(connections, 2): the nodes of all."""
        return np.concatenate([part.nodes for part in self.connections()])

    def connections(self) -> Iterator[Connections]:
        """Between active cells, a layer at a time."""
        if self.listed is not None:
            yield _listed_connections(self, self.listed)
            return
        assert self.plan is not None
        sides = self.plan.sides()
        above = np.full(self.layer, -1)  # a negative IDOMAIN passes the connection on to the cell below
        for nodes in np.arange(self.size).reshape(-1, self.layer):
            kept = self.active[nodes[sides.cells[:, 0]]] & self.active[nodes[sides.cells[:, 1]]]
            cells, *columns = sides if kept.all() else (each[kept] for each in sides)
            yield Connections(nodes[0] + cells, np.full(len(cells), HORIZONTAL, np.int8), *columns)
            kept = (above >= 0) & self.active[nodes]
            pairs, kinds = np.column_stack([above[kept], nodes[kept]]), np.full(kept.sum(), VERTICAL, np.int8)
            halves, normals = (self.top[pairs] - self.bottom[pairs]) / 2, np.zeros(pairs.shape)
            yield Connections(pairs, kinds, self.plan.areas[kept], halves, normals, self.plan.centres[kept])
            above = np.where(self.active[nodes], nodes, np.where(self.domain[nodes] < 0, above, -1))


def read_grid(simulation: Simulation, kind: str, path: Path) -> Grid:
    package = simulation.package(path, {"DIS": _BLOCKS[:3], "DISV": (*_BLOCKS[:3], *_BLOCKS[4:])}.get(kind, _BLOCKS))
    options = simulation.keywords(package.block("OPTIONS", required=False), _OPTIONS, _IDLE)
    further = {"DIS": (), "DISV": ("NVERT",), "DISU": ("NJA",)}[kind]
    counts = simulation.dimensions(package, *_DIMENSIONS[kind], *further, optional=["NVERT"] * (kind == "DISU"))
    shape = tuple(counts[name] for name in _DIMENSIONS[kind])
    if max(prod(shape) * _BYTES_A_CELL, 8 * max(counts.values())) > memory_limit():
        raise InputError(f"{package.name}: its dimensions, of {prod(shape)} cells, need more memory than there is.")
    grid = (_unstructured if kind == "DISU" else _layered)(simulation, package, kind, shape, counts, options)
    if not grid.active.any():
        raise grid.arrays.lines["IDOMAIN"].error("IDOMAIN leaves no cell active.")
    line = grid.arrays.lines["BOT" if kind == "DISU" else "BOTM"]
    grid.require(grid.top > grid.bottom, line, "the bottom is not below the top")
    grid.require(grid.area > 0, line, "the area is not positive")
    return grid


def _layered(
    simulation: Simulation,
    package: Package,
    kind: str,
    shape: tuple[int, ...],
    counts: dict[str, int],
    options: dict[str, list[Line]],
) -> Grid:
    layer, simulation.row = prod(shape[1:]), shape[-1]
    sizes = {"TOP": layer} | sized(["BOTM", "IDOMAIN"], prod(shape))
    if kind == "DIS":
        sizes |= {"DELR": shape[2], "DELC": shape[1]}
    arrays = read_arrays(simulation, package.block("GRIDDATA"), sizes, layer if shape[0] > 1 else max(sizes.values()))
    if kind == "DIS":
        for name in ("DELR", "DELC"):
            if (arrays[name] <= 0).any():
                raise arrays.lines[name].error(f"{name} should be positive.")
        plan = rectangles(arrays["DELR"], arrays["DELC"])
    else:
        plan = read_plan(simulation, package, layer, counts["NVERT"])
    surfaces = np.concatenate([arrays["TOP"], arrays["BOTM"]])
    return Grid(kind, shape, options, arrays, plan, surfaces[:-layer], surfaces[layer:])


def _unstructured(
    simulation: Simulation,
    package: Package,
    kind: str,
    shape: tuple[int, ...],
    counts: dict[str, int],
    options: dict[str, list[Line]],
) -> Grid:
    (size,), entries = shape, counts["NJA"]
    arrays = read_arrays(simulation, package.block("GRIDDATA"), sized(["TOP", "BOT", "AREA", "IDOMAIN"], size), size)
    sizes = {"IAC": size} | sized(["JA", "IHC", "CL12", "HWVA", "ANGLDEGX"], entries)
    listed = read_arrays(simulation, package.block("CONNECTIONDATA"), sizes, entries)
    has_plan = counts.get("NVERT") and package.all("CELL2D")
    plan = read_plan(simulation, package, size, counts["NVERT"]) if has_plan else None
    return Grid(kind, shape, options, arrays, plan, arrays["TOP"], arrays["BOT"], listed)


def _listed_connections(grid: Grid, listed: Arrays) -> Connections:
    counts, others = listed["IAC"], np.abs(listed["JA"]).astype(np.int64) - 1
    if counts.min() < 1 or counts.sum() != len(others):
        raise listed.lines["IAC"].error(f"IAC should be positive and add up to NJA, {len(others)}.")
    nodes, starts = np.repeat(np.arange(grid.size), counts), np.cumsum(counts) - counts
    if others.min() < 0 or others.max() >= grid.size or (others[starts] != nodes[starts]).any():
        raise listed.lines["JA"].error(f"JA should list each cell and then its neighbours, from 1 to {grid.size}.")
    forth, back = np.flatnonzero(nodes < others), np.flatnonzero(nodes > others)
    forth, back = forth[np.lexsort([others[forth], nodes[forth]])], back[np.lexsort([nodes[back], others[back]])]
    if not (np.array_equal(nodes[forth], others[back]) and np.array_equal(others[forth], nodes[back])):
        raise listed.lines["JA"].error("JA lists a connection for only one of its two cells.")
    kept = grid.active[nodes[forth]] & grid.active[nodes[back]]
    forth, back = forth[kept], back[kept]
    kinds, pairs = listed["IHC"][forth], np.column_stack([nodes[forth], nodes[back]])
    if not np.isin(kinds, (VERTICAL, HORIZONTAL, STAGGERED)).all() or (kinds != listed["IHC"][back]).any():
        raise listed.lines["IHC"].error("IHC should be 0, 1 or 2, and the same from both sides of a connection.")
    distances = np.column_stack([listed["CL12"][forth], listed["CL12"][back]])
    distances[kinds == VERTICAL] = ((grid.top[pairs] - grid.bottom[pairs]) / 2)[kinds == VERTICAL]
    if (distances < 0).any() or not distances.any(axis=1).all():
        raise listed.lines["CL12"].error("CL12 should be positive.")
    if (listed["HWVA"][forth] < 0).any():
        raise listed.lines["HWVA"].error("HWVA should not be negative.")
    if "ANGLDEGX" in listed:
        angles = np.radians(listed["ANGLDEGX"][forth])
        normals = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        lines = np.diff(grid.plan.centres[pairs], axis=1)[:, 0] if grid.plan else np.zeros((len(pairs), 2))
        normals = lines / np.maximum(np.hypot(*lines.T), np.finfo(float).tiny)[:, None]
    return Connections(pairs, kinds, listed["HWVA"][forth], distances, normals * (kinds != VERTICAL)[:, None], None)
