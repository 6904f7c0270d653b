"""What a queue, a launcher or a plugin does to real processes, and the exit status and message that follow."""

import json
import os
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from job_cases import SCALED, assert_same_results, saved
from mpi4py import MPI
from petsc4py import PETSc

from forchpetsc import ForchpetscError, run

ROOT = Path(__file__).parents[2]
# A writer that holds the job at its second snapshot until the test lets it go, or fails there on the last rank.
PLUGIN = """
import os, time
from forchpetsc import Writer, hookimpl

class Gate(Writer):
    name = "gate"

    def write(self, snapshot):
        if snapshot.index == 1 and self.comm.rank == self.comm.size - 1:
            {action}
        self.comm.barrier()

@hookimpl
def forchpetsc_writers():
    return [Gate]
"""
WAIT = """open("waiting", "w").close()
            while not os.path.exists("go"):
                time.sleep(0.02)"""


@pytest.fixture
def case(tmp_path):
    return saved(SCALED, tmp_path / "case.toml")


def gated(case, action):
    case.with_name("gate.py").write_text(PLUGIN.format(action=action))
    return ["run", case, "-o", "out", "--plugin", "gate.py", "--set", 'output.writers=["xdmf", "vtk", "gate"]']


@contextmanager
def started(command, words, cwd, ranks=1):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command.words(*words, ranks=ranks), cwd=cwd, env=command.environment, **options) as job:
        try:
            yield job
        finally:
            (cwd / "go").touch()
            job.terminate()


def wait_until(condition, job):
    deadline = time.monotonic() + 120
    while not condition():
        assert job.poll() is None, job.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def summary(folder):
    return json.loads((folder / "out/summary.json").read_text())


def assert_restarts(case):
    run(case, case.parent / "out", restart=True)
    run(case, case.parent / "unbroken")
    assert_same_results(case.parent / "out", case.parent / "unbroken")


@pytest.mark.slow
def test_sigterm_saves_and_exits_75_and_meanwhile_the_folder_is_held(command, case, tmp_path):
    with started(command, gated(case, WAIT), tmp_path) as job:
        wait_until((tmp_path / "waiting").exists, job)
        printed = command("run", case, "-o", "out", "--overwrite", cwd=tmp_path, status=2)
        assert f"in use by another job (process {job.pid} " in printed
        job.terminate()
        (tmp_path / "go").touch()
        printed = job.communicate(timeout=120)[0]
    assert job.returncode == 75 and "Stopped by SIGTERM" in printed and "--restart" in printed
    assert (summary(tmp_path)["status"], summary(tmp_path)["steps"]) == ("stopped", 3)
    assert_restarts(case)


@pytest.mark.slow
def test_sigusr1_to_the_launcher_stops_all_ranks_with_75(command, case, tmp_path):
    # The run is far too long to end before the launcher has passed the signal on.
    words = ["run", case, "-o", "out", "--set", "time.steps=1000000", "--set", "checkpoint.every=1 h"]
    with started(command, words, tmp_path, ranks=2) as job:
        wait_until((tmp_path / "out/history.csv").exists, job)
        job.send_signal(signal.SIGUSR1)
        printed = job.communicate(timeout=120)[0]
    assert job.returncode == 75 and printed.count("Stopped by SIGUSR1") == 1
    stopped = summary(tmp_path)
    assert (tmp_path / f"out/checkpoints/step-{stopped['steps']:08d}.h5").exists() and stopped["ranks"] == 2


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="needs /proc to see what a process has loaded")
def test_a_signal_during_start_up_is_kept_for_the_first_step(command, case, tmp_path):
    with started(command, ["run", case, "-o", "out"], tmp_path) as job:
        wait_until(lambda: "mpi4py" in Path(f"/proc/{job.pid}/maps").read_text(), job)
        job.terminate()
        printed = job.communicate(timeout=120)[0]
    assert job.returncode == 75, printed


@pytest.mark.slow
def test_a_solver_failure_exits_3_with_one_message(command, case, tmp_path):
    printed = command("run", case, "-o", "out", "--", "-snes_max_it", 0, ranks=2, cwd=tmp_path, status=3)
    assert printed.count("Try without -snes_max_it.") == 1 and "Traceback" not in printed
    assert summary(tmp_path)["status"] == "failed"


@pytest.mark.slow
def test_bad_input_on_one_rank_exits_2_with_one_message(command, case, tmp_path):
    printed = command("run", case, "--set", 'medium.porosity="1.9 - x - y"', ranks=3, cwd=tmp_path, status=2)
    assert printed.count("medium.porosity is") == 1 and "Traceback" not in printed
    assert os.listdir(tmp_path) == ["case.toml"]


@pytest.mark.slow
def test_a_plugin_that_leaves_the_other_ranks_waiting_ends_the_job(command, case, tmp_path):
    printed = command(*gated(case, "raise OSError('no ink')"), ranks=2, cwd=tmp_path, status=1, timeout=120)
    assert printed.count("error on rank 1") == 1 and "no ink" in printed and "gate.py" in printed
    assert_restarts(case)


def test_a_file_size_limit_exits_1_with_the_cause(command, case, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    printed = command(*gated(case, limit), cwd=tmp_path, status=1)
    assert "Cannot write out/checkpoints/step-00000004.h5: File too large" in printed and "Traceback" not in printed
    assert_restarts(case)


@pytest.mark.parametrize(
    ("options", "words"),
    [("-pc_type nonsense", "PC type nonsense"), ("-options_file absent", "no such file"), ("ksp_view", "with a dash")],
)
def test_a_bad_petsc_option_exits_2(options, words, command, case, tmp_path):
    printed = command("run", case, "--", *options.split(), cwd=tmp_path, status=2)
    assert words in printed and len(printed.splitlines()) == 1


def test_a_launcher_that_mpi_does_not_know_is_explained(command, case, tmp_path):
    foreign = "PMI_SIZE PMI_RANK" if "Open" in MPI.get_vendor()[0] else "OMPI_COMM_WORLD_SIZE OMPI_COMM_WORLD_RANK"
    variables = dict(zip(foreign.split(), "40", strict=True))
    printed = command("run", case, cwd=tmp_path, env=variables, status=1)
    # MPICH must be refused before it starts, when only the launcher's name is known.
    cause = "Open MPI's launcher" if MPI.get_vendor()[0] == "MPICH" else "started 4 processes"
    assert cause in printed and "another MPI" in printed and "Traceback" not in printed
    assert os.listdir(tmp_path) == ["case.toml"]


def test_a_real_launcher_of_another_mpi_is_explained_once(command, case, tmp_path):
    ours = "Open" in MPI.get_vendor()[0]
    name, places = "mpiexec.hydra" if ours else "orterun", f"{os.environ['PATH']}{os.pathsep}{ROOT}/.venv-newest/bin"
    if (launcher := shutil.which(name, path=places)) is None:
        pytest.skip("there is no second MPI")
    words = [launcher, "-n", "2", *command.words("run", case)]
    done = subprocess.run(
        words, cwd=tmp_path, env=command.environment, input="", capture_output=True, text=True, timeout=120
    )
    assert done.returncode and (done.stdout + done.stderr).count("another MPI") == 1, done.stdout + done.stderr
    assert os.listdir(tmp_path) == ["case.toml"]


@pytest.mark.parallel
def test_a_petsc_without_mpi_is_explained(comm, monkeypatch):
    def refuse(_):
        raise TypeError("mpi4py's communicators are of another size")

    # Such a PETSc takes no communicator of mpi4py's, and its world has one rank.
    monkeypatch.setattr(PETSc, *(("COMM_WORLD", PETSc.COMM_SELF) if comm.size > 1 else ("Comm", refuse)))
    with pytest.raises(ForchpetscError, match="PETSc was built without MPI"):
        run(SCALED)


@pytest.mark.slow
def test_the_slurm_script_requeues_until_the_case_is_done(command, case, tmp_path):
    # A site that by default starts no MPI, and kills the other ranks when one exits with a status.
    srun = """case "$1 $SLURM_MPI_TYPE" in
        --mpi=list*) echo none pmi2 pmix ;;
        "--kill-on-bad-exit=0 pmix") shift 2; exec "$@" ;;
        *) exit 137 ;;
    esac"""
    scontrol = 'if [ $1 = show ]; then echo "MpiDefault   = none"; else echo "$@" >> requeued; fi'
    for name, body in {"srun": srun, "scontrol": scontrol}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": f"{tmp_path}{os.pathsep}{command.environment['PATH']}", "SLURM_JOB_ID": "77"}
    for limit, status in (("0.001", 75), ("1:00:00", 0)):
        words = ["bash", ROOT / "examples/requeue.slurm", case, "out", "--max-wall-time", limit]
        done = subprocess.run(words, cwd=tmp_path, env=command.environment | variables, timeout=120)
        assert (done.returncode, (tmp_path / "requeued").read_text()) == (status, "requeue 77\n")
    assert summary(tmp_path)["restarted_from"] == 1 / 8
    run(case, tmp_path / "unbroken")
    assert_same_results(tmp_path / "out", tmp_path / "unbroken")
