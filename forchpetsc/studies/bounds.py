"""How far a mesh can be trusted: the case solved by both methods, on meshes refined until the two agree."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from math import inf
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.leakage import Leakage
from ..case.load import changed, to_toml
from ..case.resolved import Case
from ..domain.meshing import build_mesh
from ..errors import InputError, SolverError
from ..fem.quality import refuse_bad_cells
from ..io.results.folder import ResultFolder
from ..io.results.hdf5 import write_rows
from ..io.results.snapshot import Snapshot
from ..job.progress import Progress
from ..job.result import Result
from ..job.start import CaseSource, Plugins, Settings, blamed_on, folder_for, record_origin, started
from ..job.summary import summarize
from ..mesh.distributed import Mesh
from ..mesh.partition import distribute
from ..mesh.parts import MeshSlice
from ..mesh.readers import native
from ..mesh.refinement import refined
from ..model.snapshots import Snapshots
from ..parallel import Comm, watched
from ..petsc_options import Options
from ..simulation import TimeLoop
from ..viewing.bounds_section import GAP_FIELD, percent
from .adaptivity import MemoryBudget, finer_slice
from .duality_gap import duality_gap
from .ranges import find_ranges

MESH_FILE, CASE_FILE = "refined.h5", "refined.toml"
_METHODS = ("the continuous method", "Raviart-Thomas")
# Refinement has stalled if so many rounds leave more than that share of the gap.
_STALLED_ROUNDS, _STALLED_GAP = 6, 0.9


def bounds(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    tolerance: float | None = None,
    max_cells: int | None = None,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Solve a case by both methods, and give each boundary and well a range in `summary["bounds"]`. Collective.

    The fields are those of Raviart-Thomas on the last mesh, with each cell's share of the gap in "gap_share".

    Args:
        tolerance: Refine a steady case until no range is wider than this share of its rate or drawdown.
            `summary["bounds"]["reached"]` says whether that was done, since the memory may not allow it.
        max_cells: Stop before a mesh has more cells than this.
    """
    with started(case, settings, plugins, comm) as (case, comm), ExitStack() as held:
        _check_request(case, tolerance, max_cells)
        folder = None
        if output is not None:
            folder = held.enter_context(folder_for(case, output, comm, overwrite))
        study = _Bounding(case, comm, held.enter_context(Progress(progress and comm.rank == 0)))
        with blamed_on(case):
            study.solve(tolerance, max_cells)
        if folder:
            study.store(folder)
        return Result(study.summary(), {}, study.last.snapshot, case.document)


def _check_request(case: Case, tolerance: Any, max_cells: Any) -> None:
    if tolerance is None:
        if max_cells is not None:
            raise InputError("--max-cells limits the refinement that --tolerance asks for. Give both, or neither.")
        return
    if not isinstance(tolerance, Real) or not 0 < float(tolerance) < 1:
        raise InputError(f"--tolerance is a share between 0 and 1, such as 0.02 for 2%, not {tolerance!r}.")
    if max_cells is not None and (not isinstance(max_cells, Integral) or max_cells < 1):
        raise InputError(f"--max-cells is a positive whole number, not {max_cells!r}.")
    if not case.time.steady:
        raise InputError(
            f"--tolerance refines steady cases only, and {case.name} is transient. Leave it out for the ranges at "
            "time.end, or add --set time.steady=true."
        )
    if case.earlier:
        raise InputError(f"{case.name}: initial.from fits one mesh only, which --tolerance changes. Remove either.")


@dataclass(frozen=True)
class _Solved:
    """What is kept of the two solutions on one mesh."""

    mesh: Mesh  # its PETSc objects are destroyed
    part: MeshSlice | None  # the same as it is stored, if it was refined locally
    summary: dict[str, Any]
    snapshot: Snapshot
    gaps: Array  # for each local cell, block after block; zero in another rank's

    @property
    def gap(self) -> float:
        return self.summary["bounds"]["gap"]


class _Bounding:
    """Everything is collective."""

    def __init__(self, case: Case, comm: Comm, progress: Progress) -> None:
        self._case, self._comm, self._progress = case, comm, progress
        self._seconds = {"setup": 0.0, "solve": 0.0, "output": 0.0}
        self._meshes: list[dict[str, Any]] = []
        self._findings: dict[str, Any] = {}
        self._is_refined = False
        self._notices = ["bounds solves at degree 1, whatever discretization.degree says."] * (case.degree > 1)
        _refuse_well_paths(case)
        for term in (each for each in case.terms if not isinstance(each, Leakage)):
            raise InputError(f"{term.key}: bounds has no range for such a term. Use `converge` or `compare`.")
        self._conservative = changed(case, {"discretization": {"momentum": "raviart-thomas"}})
        with _needing_continuity():
            self._continuous = changed(case, {"discretization": {"momentum": "discontinuous"}})

    def solve(self, tolerance: float | None, max_cells: int | None) -> None:
        with self._timed("setup"), Options(self._case.options).applied():
            mesh = build_mesh(self._conservative, self._comm)
        mesh.destroy()
        _refuse_listed_faces(mesh)
        self._memory = MemoryBudget(self._comm)
        self.last = first = self._solved(mesh, None)
        self._notices += [*self._conservative.notices, *mesh.notices]
        if tolerance is None:
            return
        hindrance = None
        while self.last.gap > tolerance and not hindrance:
            hindrance = self._refine(self.last.gap / tolerance, max_cells or inf)
        self._findings = {"tolerance": float(tolerance), "reached": not hindrance, "meshes": self._meshes}
        if self.last.gap > first.gap:  # simplices start from a wider gap than the bricks that they were cut from
            self.last = first
        self._is_refined = self.last is not first
        if hindrance:
            self._notices.append(
                f"The gap is {percent(self.last.gap)}, and not the {percent(tolerance)} asked for: {hindrance}"
            )

    def _refine(self, excess: float, max_cells: float) -> str | None:
        """Solve on one finer mesh, or say why not."""
        coarse, most = self.last.mesh, min(max_cells, self._memory.most_cells)
        earlier = [each["gap"] for each in self._meshes[1:]][-_STALLED_ROUNDS - 1 :]
        stalled = "finer cells no longer narrow it. The field gap_share shows where it lies."
        if len(earlier) > _STALLED_ROUNDS and self.last.gap > _STALLED_GAP * max(earlier):
            return stalled
        with self._timed("setup"), Options(self._case.options).applied():
            part = mesh = None
            if self._case.mesh.radial:  # no mesh file can hold rings, and they are cheap
                mesh = refined(coarse) if 2 * coarse.cell_count <= most else None
            elif part := finer_slice(coarse, self.last.gaps, excess, most):
                mesh = distribute(self._comm, part, "the refined mesh")
            coarse.destroy()
        if mesh is None and most == max_cells:
            return f"a finer mesh would have more than the {max_cells:,} cells allowed."
        if mesh is None:
            return f"a finer mesh would not fit in the {self._memory.bytes / 1e9:.2g} GB at hand. Use more machines."
        if part and mesh.cell_count == coarse.cell_count:
            return stalled
        try:
            if mesh.blocks[0].shape != coarse.blocks[0].shape or len(coarse.blocks) > 1:
                refuse_bad_cells(mesh, "mesh")  # as the pieces of a badly warped solid may be
            self.last = self._solved(mesh, part)
        except (InputError, SolverError) as error:
            return f"the next mesh, of {mesh.cell_count:,} cells, failed. {error.message}"
        return None

    def _solved(self, mesh: Mesh, part: MeshSlice | None) -> _Solved:
        with ExitStack() as held:
            with self._timed("setup"):  # each takes over a copy, which shares the arrays
                conservative = held.enter_context(TimeLoop(self._conservative, self._comm, mesh=replace(mesh)))
                with _needing_continuity():
                    continuous = held.enter_context(TimeLoop(self._continuous, self._comm, mesh=replace(mesh)))
            for simulation, method in zip((continuous, conservative), _METHODS, strict=True):
                self._finish(simulation, method)
            with self._timed("solve"):
                gap = duality_gap(continuous, conservative)
                found = find_ranges(continuous, conservative, gap)
            with self._timed("output"):
                summary = summarize(conservative) | {"bounds": found}
                snapshot = Snapshots(conservative.operator).take(conservative.fields(), 0, conservative.step)
            self._memory.measure(mesh.cell_count)

        conservative.notices.merge(continuous.notices, but="corner leaks")  # the ranges measure them
        summary["notices"] = list(conservative.notices)
        chunks = [each.chunk for each in conservative.domain.rock_batches]
        in_order = np.concatenate([np.empty(0), *(gap.by_cell[mesh.cell_points(c.block)[c.rows]] for c in chunks)])
        shares = in_order / (self._comm.allreduce(float(in_order.sum())) or 1.0)
        snapshot = replace(snapshot, cell_data={**snapshot.cell_data, GAP_FIELD: shares})

        self._meshes.append({"cells": mesh.cell_count, "gap": found["gap"]})
        self._progress.say(f"{self._case.name}: {mesh.cell_count:,} cells, gap {percent(found['gap'])}")
        return _Solved(mesh, part, summary, snapshot, gap.by_cell)

    def _finish(self, simulation: TimeLoop, method: str) -> None:
        while not simulation.finished:
            try:
                with self._timed("solve"):
                    simulation.advance()
            except SolverError as error:
                raise SolverError(f"by {method}, {error.message}") from None
            if not self._case.time.steady:
                done = _METHODS.index(method) + simulation.time / self._case.time.end
                self._progress.update(done / len(_METHODS), f"by {method}, step {simulation.step}")

    def summary(self) -> dict[str, Any]:
        summary = self.last.summary | {"seconds": self._comm.bcast(self._seconds)}
        summary["bounds"] = summary["bounds"] | self._findings
        if notices := list(dict.fromkeys([*summary.pop("notices"), *self._notices])):
            summary["notices"] = notices
        return summary

    def store(self, folder: ResultFolder) -> None:
        """Only now are earlier results removed, so a case that fails costs none."""
        case, comm = self._case, self._comm
        with self._timed("output"):
            folder.clear()
            record_origin(folder, case, comm)
            for name in case.output.writers:
                with watched(comm):
                    writer = case.registry.writer(name)(folder.path, comm)
                with watched(comm):
                    writer.write(self.last.snapshot)
                with watched(comm):
                    writer.close()
            if self._is_refined:
                if self.last.part:
                    write_rows(comm, folder.file(MESH_FILE), *native.as_rows(self.last.part, comm.rank))
                folder.write_text(CASE_FILE, to_toml(self._refined_document()) if comm.rank == 0 else "")
                self._findings["case"] = CASE_FILE
        folder.write_summary(self.summary())

    def _refined_document(self) -> dict[str, Any]:
        """The case on the last mesh, which has the groups and knows each cell's place in the files of properties."""
        document = {key: table for key, table in self._conservative.document.items() if key != "model"}
        if self.last.part is None:
            return document | {"mesh": document["mesh"] | {"refine": self.last.mesh.refinements}}
        kept = {key: value for key, value in document["mesh"].items() if key in ("thickness", "axisymmetric")}
        return document | {"mesh": {"file": MESH_FILE, **kept}}

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._seconds[stage] += time.monotonic() - start


@contextmanager
def _needing_continuity() -> Iterator[None]:
    """Round what only the continuous method can refuse."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error.message} bounds needs the continuous method too, so use `run` or `converge` on this case."
        ) from None


def _refuse_well_paths(case: Case) -> None:
    for well in (well for well in case.wells if not (well.on or well.at)):
        raise InputError(
            f"{case.name}: {well.key}: bounds needs the continuous method too, which takes no well inside 3D cells. "
            "Mesh the well and name its face by `on`, or use `converge` on this case."
        )


def _refuse_listed_faces(mesh: Mesh) -> None:
    if mesh.listed_faces is not None:
        raise InputError(
            f"bounds needs a continuous pressure, and the cells of {mesh.name} do not meet facet to facet, as in any "
            "corner-point grid. Only `run` solves it. If it is a plain box, give mesh.box, and the keywords as files."
        )
