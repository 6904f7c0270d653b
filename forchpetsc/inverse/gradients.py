"""A run that also gives the derivative of one result by a property of every cell."""

import io
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..errors import InputError
from ..io.results.snapshot import Snapshot, Writer
from ..job.job import Job
from ..job.recorder import Observer
from ..job.result import Result
from ..job.start import CaseSource, Plugins, Settings, blamed_on, started
from ..job.stopping import DeafStopwatch
from ..parallel import Comm, collective_errors, positions, reduced, watched
from ..simulation import TimeLoop
from .adjoint import Adjoint, require_adjoint
from .cell_property import CellProperty, CellVectors
from .objectives import DataMisfit, SummaryValue
from .tape import DEFAULT_MEMORY, Tape, require_memory


def gradient(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    of: str,
    by: str,
    memory: float = DEFAULT_MEMORY,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a case as `run` does, with the derivative of one result by a property of each cell. Collective.

    `of` is a dotted key of the summary, such as `wells.pumped.pressure`, or `fit` for the misfit to the case's
    measurements. `by` is a key such as `medium.permeability`. The result's `gradient` is in SI units, and has the
    shape of an array of that property. It is also the cell field `gradient`, beside `log_gradient`, which is that by
    the property's logarithm. Each rank keeps `memory` megabytes of states, and the rest on disk.
    """
    with started(case, settings, plugins, comm) as (case, comm):
        return run_with_gradient(case, comm, output, of, by, memory, overwrite, progress, gather=True)


def run_with_gradient(
    case: Case,
    comm: Comm,
    output: str | Path | None,
    of: str,
    by: str,
    memory: float,
    overwrite: bool,
    progress: bool,
    gather: bool = False,
) -> Result:
    """Unless it is to `gather` the gradient, no rank holds all of it."""
    with collective_errors(comm), blamed_on(case):
        if not (isinstance(of, str) and isinstance(by, str)):
            raise InputError('of, by: give each one dotted key, as in by="medium.permeability".')
        require_memory(memory)
        wanted = CellProperty(case, by, "by")
        if len(wanted.parts) > 1:
            raise InputError(f"by: {by} has several values in each cell. Choose one, such as {wanted.parts[0]}.")
    folder = None if output is None else Path(output)
    # The fields are written once, at the end, when the gradient is among them.
    quiet = replace(case, checkpoint=None, output=replace(case.output, writers=()))
    recordings: list[_Recording] = []

    def observer(simulation: TimeLoop) -> Observer:
        recordings.append(_Recording(simulation, of, memory, folder))
        return recordings[0]

    with Job(quiet, comm, output, False, overwrite, DeafStopwatch(), progress, observer) as job:
        while not job.finished:
            job.step()
        cells = CellVectors(job.simulation.domain)
        with blamed_on(case):
            by_cell = recordings[0].differentiate(wanted, cells)
        snapshot = with_cell_fields(job.recorder.snapshot(0), job.simulation, cells, by_cell)
        if folder:
            store_fields(case, folder, snapshot, cells, {"gradient.npy": by_cell["gradient"]})
        result = replace(job.complete(), snapshot=snapshot)
    whole = cells.whole(by_cell["gradient"]).reshape(wanted.array_shape or cells.shape) if gather else None
    return replace(result, gradient=whole)


class _Recording(Observer):
    def __init__(self, simulation: TimeLoop, of: str, memory: float, folder: Path | None) -> None:
        super().__init__(simulation)
        self._objective = DataMisfit(simulation) if of == "fit" else SummaryValue(simulation, of)
        self._of, self._tape, self._found = of, Tape(simulation, memory, folder), dict[str, Any]()

    def after_step(self) -> None:
        require_adjoint(self.simulation)
        self._tape.record()
        self._objective.after_step()

    def differentiate(self, by: CellProperty, cells: CellVectors) -> dict[str, Array]:
        """This rank's share of the fields."""
        comm, began = self.simulation.comm, time.monotonic()
        value, weights = self._objective.linearised(self._tape)
        adjoint = Adjoint(self.simulation, self._tape, by, cells, self._objective.readings)
        sums, sizes = adjoint.gradient(weights), np.nan_to_num(adjoint.slopes.sizes)
        slopes = np.divide(sums, sizes, out=np.zeros(len(sums)), where=sizes > 0)
        by_logarithm = slopes * np.nan_to_num(adjoint.slopes.values)
        total, spilled = reduced(comm, [by_logarithm.sum(), self._tape.spilled]).tolist()
        self._found = {"of": self._of, "by": by.key, "unit_of_by": by.unit, "value": value, "by_common_factor": total}
        self._found |= {"linear_iterations": adjoint.iterations, "states_on_disk": int(spilled)}
        self._found["seconds"] = comm.bcast(time.monotonic() - began)
        return {"gradient": slopes, "log_gradient": by_logarithm}

    def summary(self) -> dict[str, Any]:
        return {"gradient": self._found} if self._found else {}

    def close(self) -> None:
        self._tape.close()


def with_cell_fields(
    snapshot: Snapshot, simulation: TimeLoop, cells: CellVectors, shares: Mapping[str, Array]
) -> Snapshot:
    """Cells that share one value of an array, as a brick's triangles do, each show it. Collective."""
    chunks = [batch.chunk for batch in simulation.domain.rock_batches]
    ids = np.concatenate([np.empty(0, int), *(chunk.block.ids[chunk.rows] for chunk in chunks)])
    numbers = cells.of_batches[positions(ids, snapshot.cell_data["cell_id"])]
    fields = {name: cells.at(numbers, share) for name, share in shares.items()}
    return replace(snapshot, cell_data={**snapshot.cell_data, **fields})


def store_fields(case: Case, folder: Path, snapshot: Snapshot, cells: CellVectors, arrays: Mapping[str, Array]) -> None:
    """Give the case's writers one snapshot, and store `arrays`, from each rank's share, as a case takes them."""
    for name in case.output.writers:
        with watched(cells.comm):
            writer = case.registry.writer(name)(folder, cells.comm)
        for action in (partial(writer.write, snapshot), writer.close):
            with watched(cells.comm):
                action()
    for name, share in arrays.items():
        store_array(folder, cells.comm, name, cells.shape, share)


def store_array(folder: Path, comm: Comm, name: str, shape: tuple[int, ...], share: Array) -> None:
    """In NumPy's format, with the ranks' shares in a row. Collective."""
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": share.dtype.str, "fortran_order": False, "shape": shape})
    Writer(folder, comm).store_parts(name, header.getvalue() * (comm.rank == 0), share)
