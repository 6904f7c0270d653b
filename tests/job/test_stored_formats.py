"""Results and checkpoints that an earlier version wrote must still open, and still restart."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

from forchpetsc import open_results, run
from forchpetsc.parallel import on_root

STORED = Path(__file__).parents[1] / "stored/format-1"
SECOND = STORED.with_name("format-2")
START = 0.25 * 1000 * 40 * 30 * 5  # kg


@pytest.mark.parametrize("hidden", ["solution.xdmf", "solution.pvd"])
def test_either_series_of_format_1_opens(hidden, tmp_path):
    results = open_results(shutil.copytree(STORED, tmp_path / "out", ignore=shutil.ignore_patterns(hidden)))
    assert (results.summary["status"], results.times.tolist()) == ("completed", [0, 300])
    assert START - results.history["mass"] == pytest.approx([0, 200, 400, 600], abs=1e-4)
    assert results.field("pressure", 0) == pytest.approx(1e6)
    at_the_well = results.field("pressure")[results.points[:, 0] == 0]
    assert at_the_well == pytest.approx([results.summary["wells"]["pump"]["pressure"]] * 5)


@pytest.mark.parallel
def test_a_checkpoint_of_format_1_restarts(comm, folder):
    on_root(comm, lambda: shutil.copytree(STORED, folder / "out"))
    longer = {"time.end": "15 min"}
    result = run(STORED / "case.toml", folder / "out", settings=longer, restart=True)
    assert result.summary["restarted_from"] == 300 and "notices" not in result.summary
    assert START - result.summary["mass"]["final"] == pytest.approx(2 * 600 + 300, rel=1e-6)
    unbroken = run(STORED / "case.toml", settings=longer, comm=MPI.COMM_SELF)
    drawdowns = [1e6 - each.history["wells/pump/pressure"] for each in (result, unbroken)]
    np.testing.assert_allclose(*drawdowns, atol=1e-5 * drawdowns[1].max())
    assert open_results(folder / "out").times.tolist() == [0, 300, 600, 900]


@pytest.mark.parametrize("hidden", ["*solution.xdmf", "*solution.pvd"])
def test_either_series_of_format_2_opens_with_its_faces_and_fractures(hidden, tmp_path):
    results = open_results(shutil.copytree(SECOND, tmp_path / "out", ignore=shutil.ignore_patterns(hidden)))
    assert results.times.tolist() == [0, 300] and results.history["wells/pump/at_limit"].tolist() == [0, 1, 1, 1]
    assert results.fractures.field("aperture") == pytest.approx([1e-3, 1e-3])
    faces = results.face_rates()
    into_the_well = faces.mass_rates[faces.centres[:, 0] < 1e-9].sum()
    assert into_the_well == pytest.approx(results.summary["wells"]["pump"]["mass_rate"], rel=1e-6)


@pytest.mark.parallel
def test_a_checkpoint_of_format_2_restarts_with_its_well_at_the_limit(comm, folder):
    on_root(comm, lambda: shutil.copytree(SECOND, folder / "out"))
    longer = {"time.end": "15 min"}
    result = run(SECOND / "case.toml", folder / "out", settings=longer, restart=True)
    unbroken = run(SECOND / "case.toml", settings=longer, comm=MPI.COMM_SELF)
    assert result.summary["restarted_from"] == 300
    for column in ("wells/pump/at_limit", "wells/pump/mass_rate", "wells/pump/pressure", "mass_out"):
        np.testing.assert_allclose(result.history[column], unbroken.history[column], rtol=1e-6)
    assert result.history["wells/pump/at_limit"][[4, -1]].tolist() == [1, 0]
