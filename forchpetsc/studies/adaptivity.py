"""Which cells to cut, and how many cells the memory allows. Everything is collective."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..domain.inactive import cell_query
from ..memory import free_memory, resident_memory
from ..mesh.bisection import bisected
from ..mesh.cells import SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.parts import FILE_INDEX, MeshSlice, Origin
from ..mesh.simplices import Simplices, as_slice, own_simplices
from ..parallel import Comm, reduced

# Bulk marking (Doerfler, 1996): the cells of largest gap are cut, until they hold a share of it between these.
_LEAST_BULK, _MOST_BULK = 0.15, 0.7
_OVERSHOOT = 1.3  # the share marked, over that which should just meet the tolerance
_LEAST_MARKED = 0.1  # of the cells, times the bulk
_MOST_HALVINGS = 2  # of a cell's size, in one round
_SMALLEST_CELL = 1e-10  # of the largest coordinate; below it, rounding would spoil the cell's shape
_LEAST_OPEN = 0.5  # the share of the gap that must lie in larger cells
# Gaps are compared in bins, so that the solver's rounding, which varies with the ranks, does not part equal ones.
_BINS_AN_OCTAVE, _BINS, _BIN_OFFSET = 8, 512, 0.382

_BYTES_A_CELL = 5000  # of a triangle or a tetrahedron, at the peak of both solves with the default solvers
_RESERVE = 150e6  # bytes on each rank, for the libraries that the first solve loads
_USABLE_MEMORY = 0.8  # of what is free
_MEASURABLE_CELLS = 50_000  # on a rank; with fewer, the libraries' own memory hides that of the cells
_PEAK_OVER_HELD = 1.1  # a factorisation's fill grows faster than the cells


def finer_slice(mesh: Mesh, gaps: Array, excess: float, most_cells: float) -> MeshSlice | None:
    """The next mesh, or None if it would have more than `most_cells`.

    `gaps` has a value for each local cell, block after block, and `excess` is the range's width over the tolerance.
    Cells that are no simplices are only cut into simplices. None is cut if most of the gap lies in the tiniest.
    """
    comm, simplices = mesh.comm, own_simplices(mesh)
    mesh = _with_file_index(mesh)
    if any(block.shape not in SIMPLICES for block in mesh.blocks):
        return as_slice(mesh, simplices) if comm.allreduce(len(simplices)) <= most_cells else None
    gaps = gaps[simplices.parents]
    open_gaps = np.where(_can_be_cut(comm, simplices), gaps, 0.0)
    total, open_total = reduced(comm, [gaps.sum(), open_gaps.sum()])
    if not open_total > total * _LEAST_OPEN:
        return as_slice(mesh, simplices)
    shares = open_gaps / open_total
    closed_by_a_cut = 1 - 2 ** (-2 / mesh.dimension)  # the gap goes as the square of the size
    bulk = float(np.clip(_OVERSHOOT * (1 - 1 / excess) / closed_by_a_cut, _LEAST_BULK, _MOST_BULK))
    while bulk >= _LEAST_BULK:
        if (finer := bisected(comm, simplices, _cuts(mesh, shares, bulk, excess), most_cells)) is not None:
            return as_slice(mesh, finer)
        bulk /= 2
    return None


def _with_file_index(mesh: Mesh) -> Mesh:
    """Each cell notes its place in files of cell values, and its pieces inherit that."""
    if mesh.origin:
        return mesh
    queries = [cell_query(mesh, block.ids, block.data) for block in mesh.blocks]
    blocks = [replace(b, data=b.data | {FILE_INDEX: q.ids}) for b, q in zip(mesh.blocks, queries, strict=True)]
    return replace(mesh, blocks=blocks, origin=Origin(queries[0].total, box=queries[0].box))


def _can_be_cut(comm: Comm, simplices: Simplices) -> Array:
    largest = comm.allreduce(np.abs(simplices.points).max(initial=0), MPI.MAX)
    return np.ptp(simplices.points, axis=1).max(axis=1) > _SMALLEST_CELL * largest


def _cuts(mesh: Mesh, shares: Array, bulk: float, excess: float) -> Array:
    """How often to bisect each cell: until each piece's share of the gap should be below the last marked cell's.

    A few cells at a singular point may hold the whole bulk. More are then marked, to make the next solves worth their
    cost, but none that would meet the tolerance if all cells were like it.
    """
    bins = _bin(shares)
    histograms = [np.bincount(bins, weights, _BINS) for weights in (shares, None)]
    sums, counts = reduced(mesh.comm, histograms).cumsum(axis=1)
    enough = np.searchsorted(counts, _LEAST_MARKED * bulk * mesh.cell_count)
    last = max(np.searchsorted(sums, bulk), min(enough, _bin(np.array(1 / (excess * mesh.cell_count)))))
    bins_a_cut = _BINS_AN_OCTAVE * (1 + 2 / mesh.dimension)
    return np.clip(1 + (min(last, _BINS - 2) - bins) // bins_a_cut, 0, _MOST_HALVINGS * mesh.dimension).astype(int)


def _bin(shares: Array) -> Array:
    """0 for the largest."""
    with np.errstate(divide="ignore"):
        return np.minimum(_BIN_OFFSET - _BINS_AN_OCTAVE * np.log2(shares), _BINS - 1).astype(int)


class MemoryBudget:
    """Make it before the first solve."""

    def __init__(self, comm: Comm) -> None:
        self._comm, self._bytes_a_cell = comm, float(_BYTES_A_CELL)
        machine = MPI.Get_processor_name()
        neighbours = [used for name, used in comm.allgather((machine, resident_memory())) if name == machine]
        self._at_start = resident_memory()
        # The ranks get equal shares of the cells, so the one with the least memory decides.
        share = free_memory(len(neighbours), sum(neighbours)) / len(neighbours)
        self.bytes = _USABLE_MEMORY * comm.size * max(comm.allreduce(share, MPI.MIN) - _RESERVE, 0)

    def measure(self, cells: int) -> None:
        """Call it while both solutions are held. Other solvers than the default may take more."""
        used = self._comm.allreduce(resident_memory() - self._at_start)
        if cells > _MEASURABLE_CELLS * self._comm.size:
            self._bytes_a_cell = max(self._bytes_a_cell, _PEAK_OVER_HELD * used / cells)

    @property
    def most_cells(self) -> int:
        return int(self.bytes / self._bytes_a_cell)
