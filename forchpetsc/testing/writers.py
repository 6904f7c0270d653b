"""The check of a writer."""

import inspect
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..io.results.ownership import RECORD
from ..io.results.snapshot import Writer
from ..parallel import on_root
from .series import write_series

Reader = Callable[[Path], Mapping[str, Any]]

_SECONDS = 120
# A process that has started MPI has these, and a launcher that inherits them takes itself for part of that job.
_OF_THIS_JOB = ("PMIX_", "PMI_", "ORTE_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "OMPI_APP")


def check_writer(writer: type[Writer], read: Reader | None = None, ranks: int = 2) -> None:
    """The writer stores the same series on one rank, on several, and across a restart that voids two snapshots.

    `read` takes the folder, and returns by name the tables stored there, whose rows may be in any order. By default
    each file is a table of its lines. Under a launcher the check is collective and uses the ranks at hand. Otherwise
    it starts `ranks` of them with mpiexec, so the class must stand at the top level of a module.
    """
    comm = MPI.COMM_WORLD
    root = Path(on_root(comm, lambda: tempfile.mkdtemp(prefix="forchpetsc-")))
    try:
        on_root(comm, lambda: write_series(writer, root / "alone", MPI.COMM_SELF))
        on_root(comm, lambda: write_series(writer, root / "restarted", MPI.COMM_SELF, restart=True))
        if comm.size > 1:
            write_series(writer, root / "shared", comm)
        else:
            _launch(writer, root / "shared", ranks)
        count = comm.size if comm.size > 1 else ranks
        others = {"shared": f"on {count} ranks", "restarted": "after a restart"}
        on_root(comm, lambda: _compare(writer, read or _lines, root, others))
    finally:
        if comm.rank == 0:
            shutil.rmtree(root, ignore_errors=True)


def _launch(writer: type[Writer], folder: Path, ranks: int) -> None:
    if ranks < 2 or "<locals>" in writer.__qualname__:
        raise ValueError("check_writer needs two ranks or more, and a class at the top level of a module.")
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    if (launcher := shutil.which("mpiexec", path=beside_python)) is None:
        raise RuntimeError("check_writer finds no mpiexec. Run the test itself on several ranks, with your launcher.")
    source = ""
    with suppress(TypeError, OSError):
        source = inspect.getfile(writer)
    words = [launcher, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", f"{__package__}.on_ranks"]
    words += [writer.__module__, source, writer.__qualname__, str(folder)]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_OF_THIS_JOB)}
    environment["PYTHONPATH"] = os.pathsep.join(sys.path)
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(words, env=environment, text=True, errors="replace", **streams) as job:
        try:
            printed = job.communicate(timeout=_SECONDS)[0]
        except subprocess.TimeoutExpired:
            job.terminate()  # which the launcher passes on to its ranks
            printed = f"No end in {_SECONDS} s. Do all ranks make the same collective calls?"
    if job.returncode:
        raise AssertionError(f"The writer {writer.name!r} fails on {ranks} ranks:\n{printed}")


def _lines(folder: Path) -> dict[str, Any]:
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {path.relative_to(folder).as_posix(): path.read_bytes().splitlines() for path in files}


def _compare(writer: type[Writer], read: Reader, root: Path, others: Mapping[str, str]) -> None:
    wanted = read(root / "alone")
    if not any(np.size(table) for table in wanted.values()):
        raise AssertionError(f"The writer {writer.name!r} stores nothing.")
    hint = " If the format is binary or numbers its points, give `read`." * (read is _lines)
    for name, how in others.items():
        found, fault = read(root / name), f"The writer {writer.name!r} stores something else {how} than alone"
        if differing := sorted(found.keys() ^ wanted.keys()):
            raise AssertionError(f"{fault}: only one of the two has {', '.join(differing)}.")
        for key in wanted:
            ours, theirs = _rows(wanted[key]), _rows(found[key])
            if ours != theirs:
                raise AssertionError(f"{fault}: {key} differs, with {len(theirs)} rows against {len(ours)}.{hint}")


def _rows(table: Any) -> list[Any]:
    return sorted(table if isinstance(table, list) else np.atleast_1d(table).tolist())
