"""The process round a command: threads, starting MPI and PETSc, and one message for a failure."""

import argparse
import os
import sys
import time
from collections.abc import Sequence

from ..errors import describe, exit_status
from ..job.launch import launched
from ..job.stopping import Stopwatch

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# A lone Open MPI process would start a daemon and probe the network, which takes longer than a small case.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
_LAUNCHER_SIGNS = ("PMIX_RANK", "PMI_RANK", "PMI_FD", "SLURM_PROCID")


def execute(arguments: argparse.Namespace, petsc_options: Sequence[str]) -> int:
    arguments.stopwatch = Stopwatch()
    for name in _THREADS:
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a batch job's locale may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    place = (launched() or (1, 0))[1]
    try:
        if arguments.mpi:
            _start_petsc(petsc_options)
        elif place:
            return 0
        return arguments.handler(arguments) or 0
    except KeyboardInterrupt:
        if _ranks() > 1:  # finalising MPI would wait for the other ranks
            os._exit(130)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        lone_copy = place > 0 and _ranks() == 1 and "another MPI" in str(error)
        if lone_copy:
            time.sleep(3)  # the launcher ends every process when one fails, and the first must speak
        elif is_root():
            print(f"forchpetsc: error: {describe(error)}", file=sys.stderr, flush=True)
        return exit_status(error)


def _start_petsc(options: Sequence[str]) -> None:
    if launched() is None and not any(name in os.environ for name in _LAUNCHER_SIGNS):
        for name, value in _ALONE.items():
            os.environ.setdefault(name, value)
    import petsc4py
    from mpi4py import MPI  # noqa: F401  it starts MPI, so that it is also the one to end it

    petsc4py.init([sys.argv[0], *options])


def _ranks() -> int:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD.size if mpi else 1


def is_root() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return not mpi or mpi.COMM_WORLD.rank == 0


def say(arguments: argparse.Namespace, text: str) -> None:
    """Print once, unless the command is to be quiet."""
    if is_root() and not getattr(arguments, "quiet", False):
        print(text, flush=True)
