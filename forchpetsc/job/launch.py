"""Telling whether the launcher, mpi4py and PETSc belong to one MPI."""

import os

from ..errors import LaunchError

# What each kind of launcher tells a process: the number of ranks, and its own.
_VARIABLES = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_SERIAL_COPIES = "FORCHPETSC_INDEPENDENT_TASKS"


def launched() -> tuple[int, int] | None:
    """The number of processes that a launcher started, and this one's place; None if it stands alone."""
    if os.environ.get(_SERIAL_COPIES):
        return None
    for size, rank in _VARIABLES.items():
        if os.environ.get(size, "").isdecimal() and os.environ.get(rank, "").isdecimal():
            return int(os.environ[size]), int(os.environ[rank])
    return None


def start_mpi() -> None:
    """Start it for a process of our own. MPICH would abort under Open MPI's launcher before anyone could explain."""
    import mpi4py

    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    from mpi4py import MPI

    if not MPI.Is_initialized():
        if (vendor := MPI.get_vendor()[0]) == "MPICH":
            raise LaunchError(f"Open MPI's launcher is of another MPI than mpi4py's {vendor}. Use {vendor}'s mpiexec.")
        MPI.Init_thread()


def require_one_job(comm: object) -> None:
    from mpi4py import MPI
    from petsc4py import PETSc

    world, (processes, _) = MPI.COMM_WORLD.size, launched() or (1, 0)
    if world == 1 and processes > 1:
        raise LaunchError(
            f"the launcher started {processes} processes, but each takes itself for the only one: it belongs to "
            f"another MPI than mpi4py's {MPI.get_vendor()[0]}. Use that MPI's own mpiexec, or srun --mpi=pmix. "
            f"If the processes are meant to be separate runs, set {_SERIAL_COPIES}=1."
        )
    try:
        shared = PETSc.COMM_WORLD.getSize() == world and PETSc.Comm(comm).getSize() > 0
    except (TypeError, PETSc.Error):
        shared = False
    if not shared:
        raise LaunchError(
            "PETSc was built without MPI, or with another than mpi4py's. pip does that when it finds no mpicc. "
            "Build petsc and petsc4py again with mpi4py's mpicc on PATH, or run `make setup`."
        )
