"""A plugin file that sends its own process SIGKILL in the middle of a step, a snapshot, a row or a checkpoint.

KILL_AT gives the rank, the phase, which occurrence of it, and how far through. The way through is counted in calls, of
which the occurrence before gives the total, so the moment does not depend on the machine's speed.
"""

import os
import signal
import sys

from mpi4py import MPI

from forchpetsc import hookimpl
from forchpetsc.io.results.history import History
from forchpetsc.job.recorder import Recorder
from forchpetsc.simulation import TimeLoop

PHASES = {
    "step": (TimeLoop, "advance"),
    "snapshot": (Recorder, "write_snapshot"),
    "row": (History, "append"),
    "checkpoint": (Recorder, "save_checkpoint"),
}
RANK, PHASE, OCCURRENCE, FRACTION = os.environ["KILL_AT"].split()


def doomed(method):
    calls = []

    def die():
        print(f"Killed in a {PHASE}", flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

    def count(*_):
        calls[-1] += 1
        if len(calls) == int(OCCURRENCE) and calls[-1] > float(FRACTION) * [2000, *calls][-2]:
            die()

    def wrapper(*arguments):
        calls.append(0)
        sys.setprofile(count if len(calls) >= int(OCCURRENCE) - 1 else None)
        method(*arguments)
        sys.setprofile(None)
        if len(calls) == int(OCCURRENCE):
            die()

    return wrapper


if MPI.COMM_WORLD.rank == int(RANK):
    setattr(*PHASES[PHASE], doomed(getattr(*PHASES[PHASE])))


@hookimpl
def forchpetsc_writers():
    return []
