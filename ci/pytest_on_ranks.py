"""`pytest --only-mpi` for one rank of a job. Rank 0 reports, and the first failure on any rank ends them all."""

import os
import sys

import pytest
from mpi4py import MPI

WORLD = MPI.COMM_WORLD


class AbortOnFailure:
    """The other ranks may be waiting for this one, so not even the test's teardown is safe to run."""

    def __init__(self):
        self.errors = os.fdopen(os.dup(sys.stderr.fileno()), "w")  # Kept clear of pytest's capture.

    def pytest_runtest_logreport(self, report):
        if report.failed:
            parts = [report.longreprtext, report.capstdout, report.capstderr]
            print(f"\nFAILED on rank {WORLD.rank}: {report.nodeid}", *parts, sep="\n", file=self.errors, flush=True)
            # Launchers end the job when a rank dies. MPI's Abort can lose the output that is still on its way.
            os._exit(1)

    pytest_collectreport = pytest_runtest_logreport


if __name__ == "__main__":
    if WORLD.size == 1:
        sys.exit("This mpiexec belongs to another MPI than mpi4py does: every process is rank 0.")
    if WORLD.rank > 0:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # A signal cannot interrupt a rank that waits inside MPI, so a thread keeps the time.
    options = ["--only-mpi", "-m", "mpi or parallel", "--timeout-method=thread", "-p", "no:cacheprovider"]
    sys.exit(pytest.main([*options, *sys.argv[1:]], plugins=[AbortOnFailure()]))
