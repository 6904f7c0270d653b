"""What every command that solves does first: find the communicator, read the case, and record its origin."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..case.exchanges import ExchangeSpec
from ..case.load import case_text, changed, load_case, to_toml
from ..case.python_values import array_checksums
from ..case.resolved import Case
from ..errors import InputError, LaunchError, about
from ..io.results.folder import ResultFolder
from ..io.results.ownership import owned
from ..io.results.provenance import versions
from ..parallel import Comm, collective_errors, failing_together, on_root
from ..registry import load_plugins
from .launch import require_one_job
from .ts_options import begin_logging, with_time_options

CaseSource = str | Path | Mapping[str, Any] | Case
Settings = Sequence[str] | Mapping[str, Any]
Plugins = Iterable[str | Path | type]
_INNER_COMMUNICATORS: list[PETSc.Comm] = []  # one for each communicator that a job has run on


@contextmanager
def started(source: CaseSource, settings: Settings, plugins: Plugins, comm: Any) -> Iterator[tuple[Case, Comm]]:
    """The case on every rank. An error inside the block leaves no rank waiting."""
    comm = _communicator(comm)
    require_one_job(comm)
    _require_real_doubles()
    _keep_inner_communicator(comm)
    with failing_together(comm):
        with collective_errors(comm):
            if isinstance(source, Case):
                case = changed(source, settings) if settings else source
            else:
                case = load_case(source, settings, load_plugins(plugins))
            case = with_time_options(case)
            begin_logging(case, comm)
        _require_alike_arrays(case, comm)
        yield case, comm


def _communicator(given: Any) -> Comm:
    comm = MPI.COMM_WORLD if given is None else given.tompi4py() if isinstance(given, PETSc.Comm) and given else given
    if not isinstance(comm, Comm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm: should be a communicator of mpi4py or petsc4py that has this rank, not {given!r}.")
    return comm


def _keep_inner_communicator(comm: Comm) -> None:
    """PETSc frees its own copy of a communicator with the last object on it, and makes the next copy collectively.

    An exception may keep an object alive on some ranks only. The others would then wait for them in MPI_Comm_dup.
    """
    if comm.size > 1 and comm.Get_attr(_inner_key()) is None:
        _INNER_COMMUNICATORS.append(PETSc.Comm(comm).duplicate())
        comm.Set_attr(_inner_key(), True)


@cache
def _inner_key() -> int:
    return MPI.Comm.Create_keyval()


def _require_alike_arrays(case: Case, comm: Comm) -> None:
    """Unseeded random fields, say, would give each rank another rock in the cells that they share."""
    own = array_checksums(case.document)
    of_the_root = comm.bcast(own)
    with collective_errors(comm):
        for key in sorted({key for key, _ in own.items() ^ of_the_root.items()}):
            raise InputError(f"{case.name}: {key}: the array differs between the ranks. Give all the same whole one.")


def _require_real_doubles() -> None:
    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise LaunchError(
            f"this PETSc computes in {scalar}, and forchpetsc needs real numbers in double precision. Point PETSC_DIR "
            "and PETSC_ARCH at a build with --with-scalar-type=real --with-precision=double."
        )


@contextmanager
def blamed_on(case: Case) -> Iterator[None]:
    """Name the case file in refusals that only the mesh brings out."""
    with about(case.name):
        yield


@contextmanager
def folder_for(
    case: Case, path: Path | str, comm: Comm, overwrite: bool, restart: bool = False
) -> Iterator[ResultFolder]:
    """Earlier results stay in it until `clear` is called, so that a faulty case never costs them."""
    files = case.translation.model.files if case.translation else ()
    if len(files) and on_root(comm, lambda: Path(path).resolve() in {file.resolve().parent for file in files}):
        raise InputError(f"{path} holds the model's own files, and is never written to. Choose another with -o.")
    with ResultFolder(path, comm, overwrite=overwrite, restart=restart, patient=True) as folder:
        mesh = case.mesh.file  # a refined mesh is among the results of `bounds`
        if mesh and on_root(
            comm, lambda: mesh.resolve() in [folder.path.resolve() / name for name in owned(folder.path)]
        ):
            raise InputError(f"{folder.path} holds the case's mesh among its results. Choose another folder with -o.")
        yield folder


def record_origin(folder: ResultFolder, case: Case, comm: Comm) -> None:
    used: set[type] = {material.law for material in case.materials} | {type(case.problem)}
    used |= {case.registry.writer(name) for name in case.output.writers} | {kind for kind, _ in case.monitors}
    used |= {each.kind for each in case.terms if isinstance(each, ExchangeSpec)}
    used |= {case.translation.importer} if case.translation else set()
    plugins = {f"{entry.kind} {entry.name}": entry.origin for entry in case.registry.entries if entry.cls in used}
    options = dict(case.options) | PETSc.Options().getAll()
    root = comm.rank == 0
    folder.write_text("case.toml", case_text(case) if root else "")
    origin = {"case": case.name, "ranks": comm.size, "plugins": plugins, "petsc_options": options}
    if case.translation:
        folder.write_text("imported.toml", to_toml(case.document) if root else "")
        origin["model_files"] = [str(file) for file in case.translation.model.files]
    folder.write_json("provenance.json", origin | {"versions": versions() if root else {}})
