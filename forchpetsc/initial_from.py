"""The last state of an earlier run, as the start of another: `initial.from`.

Nodes are matched by their coordinates, which is all that a result folder has of them. So the two runs may have
different numbers of ranks.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from .arrays import Array
from .case.resolved import Case
from .errors import InputError, about
from .io.results.hashing import row_hashes
from .io.results.series_format import FRACTURES_PREFIX
from .parallel import Comm, collective_errors, look_up, reduced
from .viewing.results import open_results
from .viewing.stored_series import StoredSnapshot, read_series

_LATTICE = 2.0**-30  # of the largest coordinate
_LATTICE_SHIFT = 0.3183  # keeps round coordinates away from the edges of its cells


@dataclass
class EarlierState:
    """This rank's share of the nodes, with the pressure there; in a scaled case, the density. Collective."""

    comm: Comm
    points: Array  # (3, n)
    values: Array
    wells: dict[str, float]
    cells: tuple[Array, Array] | None  # of a Raviart-Thomas run: a share of the cells' ids, and their values

    def middle(self) -> float:
        """Between the extremes, which unlike a mean is the same to the last digit on any number of ranks."""
        extremes = [self.values.max(initial=-np.inf), -self.values.min(initial=np.inf)]
        highest, minus_lowest = reduced(self.comm, extremes, MPI.MAX)
        return float(highest - minus_lowest) / 2

    def require_nodes(self, points: Array) -> None:
        """Refuse another mesh. The points (3, n) are this rank's own nodes."""
        ours, theirs = reduced(self.comm, [points.shape[1], len(self.values)])
        if ours != theirs:
            raise InputError(
                f"initial.from: that run has {theirs:.0f} nodes, and this one {ours:.0f}. Give both the same mesh and "
                "degree, and a Result on the ranks that made it."
            )
        if self._anywhere(np.isnan(self._nearest(points))):
            raise InputError("initial.from: that run's nodes lie elsewhere. Give both the same mesh.")

    def at(self, points: Array) -> Array:
        """At points (3, n) that were nodes of the earlier run."""
        if self._anywhere(self._matched(self.points, self.points) != self.values):
            raise InputError("initial.from: the mesh has distinct nodes in one place, which cannot be told apart.")
        return self._nearest(points)

    def _nearest(self, points: Array) -> Array:
        """The value of the node at each point, to rounding; NaN where there is none."""
        values = self._matched(self.points, points)
        if self._anywhere(missing := np.isnan(values)):
            # The last digits of a generated node may depend on the partition.
            spacing = _LATTICE * reduced(self.comm, [np.abs(self.points).max(initial=0)], MPI.MAX)[0]
            known, wanted = (np.floor(each / spacing + _LATTICE_SHIFT) for each in (self.points, points[:, missing]))
            values[missing] = self._matched(known, wanted)
        return values

    def in_cells(self, ids: Array, hosts: Array) -> Array | None:
        """In the cells with these ids, if the earlier run had values of its own there. A fracture cell that it lacked
        takes the value of its host."""
        if self.cells is None:
            return None
        values = look_up(self.comm, *self.cells, ids, missing=np.nan)
        values[np.isnan(values)] = look_up(self.comm, *self.cells, hosts[np.isnan(values)], missing=np.nan)
        if self._anywhere(np.isnan(values)):
            raise InputError("initial.from: that run has other cells. Give both the same mesh.")
        return values

    def _matched(self, known: Array, wanted: Array) -> Array:
        keys = [row_hashes(points + 0.0).view(np.int64) for points in (known, wanted)]  # adding 0 turns -0 into 0
        return look_up(self.comm, keys[0], self.values, keys[1], missing=np.nan)

    def _anywhere(self, mask: Array) -> bool:
        return bool(self.comm.allreduce(bool(mask.any())))


def read_earlier(case: Case, comm: Comm) -> EarlierState:
    """Collective."""
    name, source = "pressure" if case.fluid.physical else "density", case.earlier
    wanted = ("cell_id", f"cell_{name}")
    with collective_errors(comm), about("initial.from"):
        summary = _final_summary(source) if isinstance(source, Path) else source.summary
        if ("reference_pressure" in summary) != case.fluid.physical:
            raise InputError("one of the two cases is scaled, and the other physical. Give both a [fluid], or neither.")
        if isinstance(source, Path):
            last = _last_snapshot(source, summary["time"], name)
            points, values = last.share(name, comm.rank, comm.size)
            stored = [last, *(each for each in read_series(source, FRACTURES_PREFIX)[-1:] if each.time == last.time)]
            tables = [{k: s.share(k, comm.rank, comm.size)[1] for k in wanted if k in s.fields()} for s in stored]
        else:
            points, values = source.points, source.field(name)
            tables = [each.cell_data for each in (source.snapshot, source.snapshot.fractures) if each]
        if not np.all(np.isfinite(values) & (case.fluid.vacuum is None or values >= 0)):
            raise InputError(f"that run's {name} is not finite everywhere, or is negative where this fluid is a gas.")
    wells = {well: readings[name] for well, readings in summary["wells"].items()}
    cells = None
    if all(each in tables[0] for each in wanted):
        ids, by_cell = (np.concatenate([table[each] for table in tables]) for each in wanted)
        cells = ids.astype(np.int64), by_cell.astype(float)
    return EarlierState(comm, np.asarray(points.T, float), np.asarray(values, float), wells, cells)


def _final_summary(folder: Path) -> dict[str, Any]:
    summary = open_results(folder).summary
    if summary.get("status") != "completed" or "wells" not in summary:
        raise InputError(f"{folder} holds no completed run. Finish that run first, with --restart if it was stopped.")
    return summary


def _last_snapshot(folder: Path, time: float, name: str) -> StoredSnapshot:
    series = read_series(folder)
    if not series or not np.isclose(series[-1].time, time, rtol=1e-9, atol=0) or not series[-1].fields().get(name):
        raise InputError(f'{folder} lacks the last {name} field. Run it with "xdmf" or "vtk" among output.writers.')
    return series[-1]
