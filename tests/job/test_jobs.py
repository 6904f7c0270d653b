"""Stopping, restarting and failing, through the Python API. The same tests run on several ranks."""

import errno
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from job_cases import CASES, SCALED, assert_same_history, assert_same_results
from mpi4py import MPI

from forchpetsc import ForchpetscError, InputError, Law, Parameter, SolverError, Writer, check, open_results, run
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.parallel import on_root

pytestmark = [pytest.mark.parallel, pytest.mark.timeout(120)]


def at_snapshot(index, action):
    """Keywords for `run`: the last rank alone calls `action` with the folder when that snapshot is written."""

    class Meddler(Writer):
        name = "meddler"

        def write(self, snapshot):
            if snapshot.index == index and self.comm.rank == self.comm.size - 1:
                action(self.folder)

    return {"plugins": [Meddler], "settings": {"output.writers": ["xdmf", "vtk", "meddler"]}}


def alone(comm, case, folder, **options):
    return on_root(comm, lambda: run(case, folder, comm=MPI.COMM_SELF, **options).summary)


def same_results(comm, folder, unbroken):
    on_root(comm, lambda: assert_same_results(folder, unbroken))


def contents(comm, folder):
    return on_root(comm, lambda: {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()})


def stored_summary(comm, folder):
    return on_root(comm, lambda: json.loads((folder / "summary.json").read_text()))


def finish(comm, folder):
    """Restart SCALED in folder/out, and compare it with an unbroken run."""
    summary = run(SCALED, folder / "out", restart=True).summary
    alone(comm, SCALED, folder / "unbroken")
    same_results(comm, folder / "out", folder / "unbroken")
    return summary


SHORT = {
    "adaptive wells": CASES["adaptive wells"] | {"time": {"end": "25 min", "tolerance": 2e-2}},
    "adaptive bdf2": CASES["bdf2 gas"] | {"time": {"end": "12 min", "tolerance": 2e-2, "scheme": "bdf2"}},
    "continuous": CASES["continuous"] | {"time": SCALED["time"]},
    "raviart-thomas": CASES["adaptive wells"]
    | {"time": {"end": "25 min", "tolerance": 2e-2}, "discretization": {"momentum": "raviart-thomas"}},
    "refined cubic": SCALED
    | {"mesh": {"box": [3, 3], "size": [0.7, 0.9], "refine": 1}, "discretization": {"degree": 3}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SHORT)
def test_a_run_passes_between_rank_counts_and_ends_as_if_unbroken(name, comm, folder):
    case, out = SHORT[name], folder / "out"
    unbroken = alone(comm, case, folder / "unbroken")
    assert alone(comm, case, out, max_wall_time=1e-9)["steps"] == 1
    stopped = run(case, out, restart=True, **at_snapshot(1, lambda _: signal.raise_signal(signal.SIGUSR1))).summary
    assert (stopped["status"], stopped["steps"]) == ("stopped", 3)
    assert alone(comm, case, out, restart=True, max_wall_time=1e-9)["steps"] == 4
    assert run(case, out, restart=True).summary["steps"] == unbroken["steps"]
    same_results(comm, out, folder / "unbroken")


@pytest.mark.parametrize("name", ["adaptive wells", "steady"])
def test_restarting_a_finished_run_changes_nothing(name, comm, folder):
    case = (CASES | SHORT)[name]
    summary = alone(comm, case, folder / "unbroken")
    on_root(comm, lambda: shutil.copytree(folder / "unbroken", folder / "out"))
    again = run(case, folder / "out", restart=True).summary
    assert (again["restarted_from"], again["iterations"]) == (summary["time"], summary["iterations"])
    same_results(comm, folder / "out", folder / "unbroken")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2])
def test_a_signal_to_one_rank_saves_a_run_that_asked_for_no_checkpoints(number, folder):
    case, handler = {key: SCALED[key] for key in SCALED.keys() - {"checkpoint"}}, signal.getsignal(number)
    summary = run(case, folder, **at_snapshot(1, lambda _: signal.raise_signal(number))).summary
    assert (summary["status"], summary["steps"]) == ("stopped", 3) and number.name in summary["message"]
    assert signal.getsignal(number) == handler
    assert run(case, folder, restart=True).summary["restarted_from"] == 3 / 8
    assert run(case, folder, restart=True).summary["restarted_from"] == 1


@pytest.mark.parametrize(("every", "steps"), [(3, [6, 8]), ("1 ns", [7, 8]), ("1 day", [8])])
def test_checkpoints_come_by_steps_or_wall_time(every, steps, folder):
    run(SCALED, folder, settings={"checkpoint.every": every})
    assert sorted(int(path.stem[5:]) for path in folder.glob("checkpoints/*")) == steps


def test_a_long_run_stores_about_a_hundred_snapshots(comm, folder):
    times = []

    class Counter(Writer):
        name = "counter"

        def write(self, snapshot):
            times.append(snapshot.time)

    case = SCALED | {"output": {"writers": ["counter"]}, "time": {"end": 1, "steps": 200}, "checkpoint": {"every": 999}}
    alone(comm, case, folder, plugins=[Counter])
    assert comm.bcast(times) == pytest.approx(np.linspace(0, 1, 101))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mesh.box": [6, 7]}, "mesh cells was 72 and is now 84"),
        ({"mesh.box": [4, 9]}, "mesh's checksum"),
        ({"mesh.size": [2, 2]}, "mesh's checksum"),
        ({"mesh.size": [1, 1.0001]}, "mesh's checksum"),
        ({"law.coefficients": [1, 2]}, r"law\.coefficients\.1 was 1 and is now 2"),
        ({"medium.porosity": 0.5}, r"medium\.porosity was not set and is now 0\.5"),
        ({"discretization.degree": 2}, "degree was 1 and is now 2"),
        ({"time.scheme": "bdf2"}, "scheme was backward-euler and is now bdf2"),
        ({"time.end": 0.5}, "time.end is before the checkpoint"),
    ],
)
def test_a_checkpoint_of_another_case_is_refused_and_nothing_is_touched(change, words, comm, folder):
    alone(comm, SCALED, folder)
    before = contents(comm, folder)
    with pytest.raises(InputError, match=words):
        run(SCALED, folder, restart=True, overwrite=True, settings=change)
    assert contents(comm, folder) == before


def test_another_mesh_is_refused_on_every_rank(comm, folder):
    alone(comm, SCALED, folder, max_wall_time=1e-9)
    with pytest.raises(InputError, match="mesh's checksum"):
        run(SCALED, folder, restart=True, settings={"mesh.box": [4, 9]})


def test_a_restart_may_change_units_probes_and_output(folder):
    run(CASES["bdf2 gas"], folder, max_wall_time=1e-9)
    changes = {"mesh.thickness": "1000 cm", "initial.pressure": "10 MPa", "output.writers": ["vtk"]}
    changes |= {"probe": [{"name": "late", "at": [10, 10]}], "time.end": "100 s", "time.steps": 2}
    history = run(CASES["bdf2 gas"], folder, restart=True, settings=changes).history
    assert np.isnan(history["probes/late/pressure"]).tolist() == [True, True, False]


def test_a_damaged_checkpoint_falls_back_to_the_one_before(comm, folder):
    alone(comm, SCALED, folder / "out")
    on_root(comm, lambda: os.truncate(folder / "out/checkpoints/step-00000008.h5", 2000))
    summary = finish(comm, folder)
    assert summary["restarted_from"] == 6 / 8
    assert "step-00000008.h5 is damaged" in summary["notices"][0]


def test_earlier_results_go_only_when_asked_and_only_for_a_sound_case(comm, folder):
    case = {key: SCALED[key] for key in SCALED.keys() - {"checkpoint"}}
    run(case, folder)
    before = contents(comm, folder)
    for options, words in [
        ({}, "holds earlier results"),
        ({"restart": True}, "no checkpoint to go on from"),
        ({"overwrite": True, "settings": {"probe.middle.at": [2, 2]}}, "outside"),
    ]:
        with pytest.raises(InputError, match=words):
            run(case, folder, **options)
    with pytest.raises(InputError, match="holds earlier results"):
        check(case, folder)
    assert contents(comm, folder) == before
    run(case, folder, overwrite=True, settings={"output.writers": []})
    assert not list(folder.glob("solution*"))


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"restart": True}])
def test_a_busy_folder_is_refused_before_the_mesh_is_read(options, comm, folder, no_wait_for_locks):
    with ResultFolder(folder, comm), pytest.raises(InputError, match="in use by another job"):
        run(SCALED, folder, settings={"mesh.box": [10**6, 10**6]}, **options)


def test_a_solver_failure_keeps_the_last_good_state(comm, folder):
    # One iteration is enough only while nothing moves.
    case = {key: SCALED[key] for key in SCALED.keys() - {"problem", "checkpoint"}}
    case |= {"initial": {"density": 1}, "boundary": [{"on": "xmin", "density": [[0, 1], [0.5, 50]]}]}
    with pytest.raises(SolverError, match=r"from t = 0\.5 failed.*Try"):
        run(case, folder / "out", settings={"solver.options": {"snes_max_it": 1}})
    summary = stored_summary(comm, folder / "out")
    assert (summary["status"], summary["time"]) == ("failed", 0.5) and "Try" in summary["message"]
    assert on_root(comm, lambda: open_results(folder / "out").times[-1]) == 0.5
    assert_same_history(run(case, folder / "out", restart=True).history, run(case).history)


def test_a_run_that_took_no_step_is_not_in_the_way(folder):
    with pytest.raises(InputError, match="PETSc refused an option"):
        run(SCALED, folder, settings={"solver.options": {"pc_type": "lu", "pc_factor_mat_solver_type": "none-such"}})
    with pytest.raises(SolverError):
        run(SCALED, folder, settings={"solver.options": {"snes_max_it": 0}})
    assert run(SCALED, folder, restart=True).summary["status"] == "completed"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs the device that is always full")
def test_a_disk_that_fills_ends_every_rank_with_the_cause(comm, folder):
    fill = at_snapshot(1, lambda out: (out / "solution.pvd.partial").symlink_to("/dev/full"))
    with pytest.raises(ForchpetscError, match=r"Cannot write .*solution\.pvd: No space left"):
        run(SCALED, folder / "out", **fill)
    assert "No space left" in stored_summary(comm, folder / "out")["message"]
    assert finish(comm, folder)["restarted_from"] == 4 / 8


def test_a_checkpoint_that_does_not_fit_spares_the_one_before(comm, folder, monkeypatch):
    def reserve(descriptor, *_):
        if list(folder.glob("out/checkpoints/step-00000006*")):
            raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    with monkeypatch.context() as patch, pytest.raises(ForchpetscError, match=r"step-00000006\.h5: .*uota"):
        patch.setattr(os, "posix_fallocate", reserve, raising=False)
        run(SCALED, folder / "out")
    assert finish(comm, folder)["restarted_from"] == 4 / 8


def test_an_unwritable_folder_is_refused_before_the_mesh_is_read(comm, folder):
    on_root(comm, lambda: (folder / "locked").mkdir(0o555))
    locked = Path("/proc") if os.access(folder / "locked", os.W_OK) else folder / "locked"  # modes do not bind root
    with pytest.raises(ForchpetscError, match=f"Cannot write {locked}/out: "):
        run(SCALED, locked / "out", settings={"mesh.box": [10**6, 10**6]})


@pytest.mark.parametrize("kind", [ZeroDivisionError, InputError])
def test_a_writer_that_raises_on_one_rank_ends_them_all(kind, comm, folder):
    def fail(_):
        raise kind("no ink")

    with pytest.raises(kind, match="no ink"):
        run(SCALED, folder / "out", **at_snapshot(1, fail))
    summary = stored_summary(comm, folder / "out")
    assert (summary["status"], summary["steps"]) == ("failed", 3) and "no ink" in summary["message"]
    assert finish(comm, folder)["restarted_from"] == 2 / 8


def test_a_law_that_raises_on_one_rank_ends_them_all(comm, folder):
    broken = []

    class Brittle(Law):
        name = "brittle"
        beta = Parameter("the inertial coefficient")

        def g(self, s):
            if broken:
                raise ZeroDivisionError("snapped")
            return 1 + self.beta * s

    options = at_snapshot(1, broken.append)
    options["plugins"].append(Brittle)
    case = {key: SCALED[key] for key in SCALED.keys() - {"problem"}}
    case |= {"law": {"name": "brittle", "beta": "1 + x"}, "initial": {"density": "1 + x*y"}}
    with pytest.raises(ZeroDivisionError, match="snapped"):
        run(case, folder, **options)
    assert stored_summary(comm, folder)["status"] == "failed"


def test_the_folder_records_how_to_run_it_again(comm, folder):
    first = run(SCALED, folder / "out", settings=["law.coefficients=[1,3]", "solver.options={snes_max_it=33}"])
    origin = json.loads((folder / "out/provenance.json").read_text())
    assert (origin["ranks"], str(origin["petsc_options"]["snes_max_it"])) == (comm.size, "33")
    assert set(origin["plugins"]) == {"law polynomial", "problem kieu-2", "writer xdmf", "writer vtk"}
    assert origin["versions"]["numpy"] == np.__version__
    assert_same_history(run(folder / "out/case.toml").history, first.history)
