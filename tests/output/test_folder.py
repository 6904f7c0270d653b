import csv
import errno
import fcntl
import json
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from forchpetsc.errors import ForchpetscError, InputError
from forchpetsc.io.results import lock
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.io.results.history import History
from forchpetsc.io.results.provenance import versions
from forchpetsc.parallel import on_root

parallel = pytest.mark.parallel


def put(comm, folder, *names):
    def write():
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_text("mine")

    comm.barrier()
    on_root(comm, write)


def contents(comm, folder):
    return on_root(comm, lambda: {path.relative_to(folder).as_posix() for path in folder.rglob("*")})


def no_flock(*_):
    raise OSError(errno.ENOSYS, "no locks here")


@parallel
def test_the_summary_is_strict_json_in_the_order_given(comm, folder):
    with ResultFolder(folder / "a" / "b", comm) as results:
        results.write_summary({"z": np.float32(0.5), "é": [np.int64(3), np.nan], "a": np.array([np.inf, 0.1])})
    stored = json.loads((folder / "a/b/summary.json").read_text("utf-8"))
    assert list(stored.items()) == [("format", 1), ("z", 0.5), ("é", [3, None]), ("a", [None, 0.1])]


@parallel
def test_only_overwrite_removes_results_and_only_ours(comm, folder):
    theirs = {"notes.txt", "solution/figure.png", "plot.png", "checkpoints/step-1.h5"}
    with ResultFolder(folder, comm) as results:
        results.write_summary({})
        results.write_text("tables/rates.tex", "1")
        results.file("fit.png")
        put(comm, folder, "fit.png", "history.csv", "solution/000003.h5", "checkpoints/step-00000004.h5.partial")
    put(comm, folder, *theirs)
    before = contents(comm, folder)
    with pytest.raises(InputError, match="overwrite=True"), ResultFolder(folder, comm):
        pass
    with ResultFolder(folder, comm, restart=True, overwrite=True) as results:
        assert results.has_results
    assert contents(comm, folder) == before
    with ResultFolder(folder, comm, overwrite=True) as results:
        assert not results.has_results
    assert contents(comm, folder) == theirs | {"solution", "checkpoints"}


@parallel
@pytest.mark.parametrize("name", ["case.toml", "history.csv"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(comm, folder, name):
    put(comm, folder, name)
    with pytest.raises(InputError, match=f"{name}.*no record"), ResultFolder(folder, comm, overwrite=True) as results:
        results.write_text(name, "ours")
    assert contents(comm, folder) == {name}
    assert (folder / name).read_text() == "mine"


@parallel
def test_a_refused_run_leaves_no_results(comm, folder):
    with pytest.raises(InputError, match="bad mesh"), ResultFolder(folder / "new", comm):
        raise InputError("bad mesh")
    assert contents(comm, folder) == set()
    for text in ("first", "second"):
        with ResultFolder(folder, comm) as results:
            results.write_text("case.toml", text)
            results.write_json("provenance.json", {})
    assert (folder / "case.toml").read_text() == "second"


@parallel
def test_names_stay_inside_the_folder(comm, folder):
    put(comm, folder, "outside", "out/forchpetsc-files.txt", "out/summary.json")
    on_root(comm, lambda: (folder / "out/forchpetsc-files.txt").write_text(f"#\n../outside\n{folder}/outside\n"))
    with ResultFolder(folder / "out", comm, overwrite=True) as results, pytest.raises(InputError, match="inside"):
        results.file("../x")
    assert contents(comm, folder) == {"outside", "out"}


@parallel
def test_an_unusable_folder_is_one_error_on_every_rank(comm, folder, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    put(comm, folder, "file")
    with pytest.raises(InputError, match="a file is in the way"), ResultFolder(folder / "file" / "out", comm):
        pass
    with ResultFolder(folder, comm) as results:
        results.write_summary({"steps": 1})
        monkeypatch.setattr(os, "fsync", refuse)
        with pytest.raises(ForchpetscError, match=r"summary\.json: Read-only"):
            results.write_summary({"steps": 2})
    assert json.loads((folder / "summary.json").read_text())["steps"] == 1


@parallel
@pytest.mark.parametrize("flock", [fcntl.flock, no_flock])
def test_two_jobs_cannot_share_a_folder(comm, folder, monkeypatch, flock, no_wait_for_locks):
    monkeypatch.setattr(fcntl, "flock", flock)
    with ResultFolder(folder, comm):
        for _ in range(2):
            with pytest.raises(InputError, match="in use by another job"), ResultFolder(folder, comm, overwrite=True):
                pass
    with ResultFolder(folder, comm):
        pass


def test_a_job_that_is_just_ending_does_not_turn_the_next_away(tmp_path):
    threading.Timer(0.2, lock.FolderLock(tmp_path).release).start()
    second = lock.FolderLock(tmp_path)
    assert (tmp_path / lock.NAME).exists()
    second.release()


@pytest.mark.parametrize("flock", [fcntl.flock, no_flock])
def test_the_lock_dies_with_its_process(folder, monkeypatch, flock, no_wait_for_locks):
    monkeypatch.setattr(fcntl, "flock", flock)
    code = "import sys, pathlib, forchpetsc.io.results.lock as l\n"
    code += "l.FolderLock(pathlib.Path(sys.argv[1])); print(); input()"
    with subprocess.Popen([sys.executable, "-uc", code, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        with pytest.raises(InputError, match=f"process {job.pid}"):
            lock.FolderLock(folder)
        job.kill()
    lock.FolderLock(folder).release()


def test_without_flock_another_host_holds_the_lock_until_it_falls_silent(folder, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", no_flock)
    (folder / lock.NAME).write_text("another-node 12 0\n")
    with pytest.raises(InputError, match=r"on another-node.*delete"):
        lock.FolderLock(folder)
    os.utime(folder / lock.NAME, (0, 0))
    lock.FolderLock(folder).release()


def test_versions_are_those_in_use():
    found = versions()
    assert found["numpy"] == np.__version__
    assert "MPI" in found["mpi"] and found["mpi"].isprintable()


NAME = 'wells/Puits "n°1", a/b\r\nc/pressure'


def row(step):
    return {"step": step, "time": np.float64(step) / 3, NAME: np.exp(-70.0 * step)}


@parallel
def test_history_keeps_names_and_numbers_exactly(comm, folder):
    history = History(folder / "history.csv", comm)
    for step in range(4):
        history.append(row(step))
    with (folder / "history.csv").open(newline="", encoding="utf-8") as file:  # before it is closed
        stored = list(csv.DictReader(file))
    history.close()
    assert [{name: float(text) for name, text in line.items()} for line in stored] == [row(step) for step in range(4)]
    assert [line["step"] for line in stored] == ["0", "1", "2", "3"]
    assert list(history.columns()[NAME]) == [row(step)[NAME] for step in range(4)]


@parallel
@pytest.mark.parametrize("torn", ["", "4,1.3", "4,1.3,0.", "\0\0\0\n"])
@pytest.mark.parametrize("last", [1, 3])
def test_history_goes_on_after_a_kill_with_a_new_column(comm, folder, torn, last):
    path = folder / "history.csv"
    history = History(path, comm)
    for step in range(4):
        history.append(row(step))
    history.close()
    on_root(comm, lambda: path.write_bytes(path.read_bytes() + torn.encode()))
    history = History(path, comm, keep_through_step=last)
    history.append(row(last + 1) | {"probes/new/density": 2.0})
    history.close()
    for columns in (history.columns(), History(path, comm, keep_through_step=99).columns()):
        assert list(columns["step"]) == list(range(last + 2))
        assert list(columns[NAME]) == [row(step)[NAME] for step in range(last + 2)]
        np.testing.assert_array_equal(columns["probes/new/density"], [np.nan] * (last + 1) + [2.0])


@parallel
def test_a_history_damaged_in_the_middle_is_not_cut_there(comm, folder):
    path = folder / "history.csv"
    on_root(comm, lambda: path.write_text("step,time\n0,0\n1,?\n2,1\n"))
    with pytest.raises(InputError, match="damaged after 1 rows"):
        History(path, comm, keep_through_step=2)
    assert path.read_text().endswith("2,1\n")


@parallel
def test_a_history_that_cannot_be_written_fails_on_every_rank(comm, folder):
    with pytest.raises(ForchpetscError, match=r"Cannot write .*history\.csv"):
        History(folder / "gone" / "history.csv", comm).append(row(0))


@pytest.mark.parametrize(("holder", "comer"), [(no_flock, fcntl.flock), (fcntl.flock, no_flock)])
def test_hosts_with_and_without_flock_heed_each_other(tmp_path, monkeypatch, holder, comer):
    monkeypatch.setattr(fcntl, "flock", holder)
    monkeypatch.setattr(lock.socket, "gethostname", lambda: "another-node")
    monkeypatch.setattr(lock, "HEARTBEAT", 0.01)
    first = lock.FolderLock(tmp_path)
    os.utime(tmp_path / lock.NAME, (0, 0))
    while not (tmp_path / lock.NAME).stat().st_mtime:
        threading.Event().wait(0.01)
    monkeypatch.undo()
    monkeypatch.setattr(fcntl, "flock", comer)
    with pytest.raises(InputError, match="on another-node"):
        lock.FolderLock(tmp_path)
    first.release()


def test_a_killed_holder_of_flock_on_another_host_keeps_no_one_waiting(tmp_path):
    (tmp_path / lock.NAME).write_text("another-node 12 0 flock\n")
    taken = lock.FolderLock(tmp_path)
    assert taken.is_held()
    taken.release()
