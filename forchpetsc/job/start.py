"""What every command that solves does first: find the communicator, read the case, and record its origin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..case.keys import about
from ..case.load import changed, load_case, to_toml
from ..case.resolved import Case
from ..output.folder import ResultFolder
from ..output.provenance import versions
from ..parallel import Comm, agreed, failing_together
from ..registry import load_plugins
from .launch import require_one_job

CaseSource = str | Path | Mapping[str, Any] | Case
Settings = Sequence[str] | Mapping[str, Any]
Plugins = Iterable[str | Path | type]


@contextmanager
def started(source: CaseSource, settings: Settings, plugins: Plugins, comm: Comm | None) -> Iterator[tuple[Case, Comm]]:
    """The case on every rank. An error inside the block leaves no rank waiting."""
    comm = MPI.COMM_WORLD if comm is None else comm
    require_one_job(comm)
    with failing_together(comm):
        with agreed(comm):
            if isinstance(source, Case):
                case = changed(source, settings) if settings else source
            else:
                case = load_case(source, settings, load_plugins(plugins))
        yield case, comm


@contextmanager
def blamed_on(case: Case) -> Iterator[None]:
    """Name the case file in refusals that only the mesh brings out."""
    with about(case.name):
        yield


def record_origin(folder: ResultFolder, case: Case, comm: Comm) -> None:
    from petsc4py import PETSc

    used: set[type] = {material.law for material in case.materials} | {type(case.problem)}
    used |= {case.registry.writer(name) for name in case.output.writers}
    plugins = {f"{entry.kind} {entry.name}": entry.origin for entry in case.registry.entries if entry.cls in used}
    options = dict(case.options) | PETSc.Options().getAll()
    root = comm.rank == 0
    folder.write_text("case.toml", to_toml(case.document) if root else "")
    origin = {"case": case.name, "ranks": comm.size, "plugins": plugins, "petsc_options": options}
    folder.write_json("provenance.json", origin | {"versions": versions() if root else {}})
