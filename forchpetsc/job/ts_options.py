"""PETSc options that act before a case is set up: those that override its [time], and -log_view."""

from mpi4py import MPI
from petsc4py import PETSc

from ..case.load import changed
from ..case.resolved import Case
from ..errors import InputError
from ..parallel import Comm
from ..petsc_options import Options


def with_time_options(case: Case) -> Case:
    """-ts_dt is time.step, and -ts_max_time is time.end. As in PETSc, another end leaves the step as it was."""
    options = Options(case.options)
    step = options.positive("ts_time_step") or options.positive("ts_dt")  # renamed after 3.18
    end = options.positive("ts_max_time")
    if step is None and end is None:
        return case
    if case.time.steady:
        raise InputError(f"{'-ts_dt' if step else '-ts_max_time'}: {case.name} is steady. Remove it, or give time.end.")
    settings = {"time.end": end, "time.step": step or case.time.step}
    return changed(case, {key: value for key, value in settings.items() if value})


def begin_logging(case: Case, comm: Comm) -> None:
    """PETSc reads -log_view as it starts and as it ends. A case's comes too late for the first."""
    wanted, database = case.options.get("log_view", False), PETSc.Options()
    if wanted is False or database.hasName("log_view"):
        return
    if comm.size != MPI.COMM_WORLD.size:
        raise InputError(
            f"{case.name}: solver.options.log_view: PETSc's log covers all ranks, and this run has only some of them. "
            "Give -log_view in PETSC_OPTIONS."
        )
    PETSc.Log.begin()
    database["log_view"] = None if wanted is True else wanted
