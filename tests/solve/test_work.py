"""How many iterations the defaults take, which unlike a time is not noisy, and what their economy costs."""

import pytest
from methods import by
from test_solver import EXAMPLE

from forchpetsc import load_case, run
from forchpetsc.simulation import TimeLoop
from forchpetsc.solve import tolerance

pytestmark = pytest.mark.parallel
each_method = pytest.mark.parametrize("method", ["continuous-galerkin", "raviart-thomas", "two-point"])
FIELD = {
    "mesh": {"box": [31, 31], "size": [600, 600], "cell": "quadrilateral", "thickness": 10},
    "fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 350, "viscosity": 2e-5},
    "medium": {"porosity": 0.2, "permeability": "1e-14 * exp(2 * sin(x / 40) * cos(y / 70))"},
    "law": {"name": "forchheimer", "beta": 1e10},
    "initial": {"pressure": 2e7},
    "boundary": [{"on": "xmin", "pressure": 2e7}],
    "well": [
        {"name": "held", "at": [200, 310], "radius": 0.1, "pressure": 1e7},
        {"name": "pumped", "at": [450, 200], "radius": 0.1, "rate": "0.5 kg/s"},
    ],
    "time": {"end": 1e6, "steps": 12},
}
WATER = {"fluid": {"compressibility": 1e-9}, "law": {"name": "darcy"}}


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(tolerance, "_LARGE_TRANSIENT", 0)
    monkeypatch.setattr(tolerance, "_LARGE_STEADY", 0)


@each_method
@pytest.mark.parametrize("time", [FIELD["time"], {"steady": True}])
def test_the_default_of_a_large_run_saves_iterations_and_keeps_the_answer(comm, all_are_large, method, time):
    case = by(method, FIELD) | {"time": time}
    usual, tight = (run(case | each, comm=comm).summary for each in ({}, {"solver": {"tolerance": 1e-10}}))
    assert usual["iterations"]["linear"] < 0.9 * tight["iterations"]["linear"]
    assert usual["wells"]["held"]["mass_rate"] == pytest.approx(tight["wells"]["held"]["mass_rate"], rel=1e-4)
    drawdowns = [2e7 - each["wells"]["pumped"]["pressure"] for each in (usual, tight)]
    assert drawdowns[0] == pytest.approx(drawdowns[1], rel=1e-4)
    assert abs(usual["mass"]["imbalance"]) < 2e-7


def test_a_given_tolerance_is_never_loosened(comm, monkeypatch):
    expected = run(FIELD, comm=comm).summary["iterations"]
    monkeypatch.setattr(tolerance, "_LARGE_TRANSIENT", 0)
    assert run(FIELD, settings={"solver.tolerance": 1e-8}, comm=comm).summary["iterations"] == expected


@each_method
def test_a_linear_problem_is_solved_about_once_a_step(comm, all_are_large, method):
    newton = run(by(method, FIELD | WATER), comm=comm).history["newton"]
    assert newton[1:].sum() <= 1.34 * FIELD["time"]["steps"]


def test_a_smooth_problem_takes_one_iteration_and_few_cycles_a_step(comm):
    work = run(EXAMPLE, settings={"mesh.box": [110, 110], "time.steps": 16}, comm=comm).summary["iterations"]
    assert work["newton"] <= 20 and work["linear"] <= 45


@pytest.mark.parametrize("time", [{"tolerance": 1e-2}, {"steps": 5, "scheme": "bdf2"}])
def test_each_stage_has_the_time_and_the_shift_that_ts_gives_its_jacobian(comm, time):
    """Only after a rejected step of BDF2 do they differ, since TS then starts afresh and we keep the history."""
    case = load_case(EXAMPLE | {"mesh": {"box": [4, 4]}, "time": {"end": 1, **time}})
    with TimeLoop(case, comm) as loop:
        ts, newton, seen = loop.stepper.ts, loop.stepper.newton, []

        def jacobian(ts, t, x, rate, shift, operator, _):
            seen.append([(t, shift), (newton.stage.time, newton.stage.shift)])
            newton.jacobian(x, operator)

        ts.setIJacobian(jacobian, loop.operator.dofs.matrix.mat, newton.linear.preconditioning)
        while not loop.finished:
            loop.advance()
    assert len(seen) >= 5 and all(ours == pytest.approx(given, rel=1e-12) for given, ours in seen)
