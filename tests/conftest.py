import gc
import inspect
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from methods import GALERKIN, MIXED
from mpi4py import MPI

# MPI_Init leaves these behind, and a child that inherits them takes itself for a rank of this job.
LAUNCHER_PREFIXES = ("OMPI_", "PMIX_", "PMI_", "ORTE_", "OPAL_", "HYDRA_", "HYDI_")
CHILD_ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(LAUNCHER_PREFIXES) or name.startswith(("OMPI_ALLOW", "OMPI_MCA_rmaps", "OMPI_MCA_mpi_y"))
}


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel: runs in the serial pass, and again under mpiexec")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    if MPI.COMM_WORLD.size > 1:
        for item in items:
            if item.get_closest_marker("parallel"):
                item.add_marker(pytest.mark.mpi)


def pytest_collection_finish():
    gc.freeze()  # The modules and the tests live to the end, so the collector need not search them again and again.


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture(params=[GALERKIN, MIXED])
def method(request):
    """Runs a test once with each name, which it passes on to its cases, as by `methods.by`."""
    body = inspect.getsource(request.function).partition("):\n")[2]
    assert "method" in body, "The test does not pass `method` on, so it would run twice alike."
    return request.param


@pytest.fixture
def folder(comm):
    """A temporary folder, the same on every rank."""
    path = Path(comm.bcast(tempfile.mkdtemp(prefix="forchpetsc-") if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path, ignore_errors=True)


@pytest.fixture
def data():
    """A folder of other people's meshes, fields and measurements."""
    path = Path(os.environ.get("FORCHPETSC_DATA", "/nonexistent"))
    if not path.is_dir():
        pytest.skip("FORCHPETSC_DATA names no folder")
    return path


@pytest.fixture
def blank_pictures(monkeypatch):
    """A report makes its figures but does not render them, which would take most of its time."""
    monkeypatch.setattr("forchpetsc.viewing.figures.as_png", lambda figure: b"")


@pytest.fixture
def no_wait_for_locks(monkeypatch):
    """A folder that is held is refused at once, without the seconds in which a killed holder may still go."""
    monkeypatch.setattr("forchpetsc.io.results.lock._GRACE", 0.0)


class Command:
    """Runs the installed command line in a process of its own."""

    programs = Path(sys.executable).parent
    environment = CHILD_ENVIRONMENT | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}

    def words(self, *arguments, ranks=1):
        launcher = [shutil.which("mpiexec", path=self.environment["PATH"]), "-n", str(ranks)] if ranks > 1 else []
        return [*launcher, str(self.programs / "forchpetsc"), *map(str, arguments)]

    def __call__(self, *arguments, ranks=1, status=0, cwd=None, env=None, timeout=180):
        """Return all that was printed, having checked the exit status."""
        done = subprocess.run(
            self.words(*arguments, ranks=ranks),
            cwd=cwd,
            env=self.environment | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=timeout,
        )
        assert done.returncode == status, done.stdout
        return done.stdout


@pytest.fixture(scope="session")
def command():
    return Command()
