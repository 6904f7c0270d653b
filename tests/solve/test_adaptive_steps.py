from itertools import pairwise

import numpy as np
import pytest
from field_models import (
    DARCY,
    LAWS,
    P0,
    RATE,
    assert_near,
    at_times,
    from_laplace,
    rings,
    solve,
    well_impedance,
)
from mpi4py import MPI

WELL = {"name": "w", "on": "inner", "rate": RATE}


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("bdf2", 2)])
def test_the_error_falls_with_the_tolerance(comm, scheme, order):
    """Errors of each step add up, so the whole goes as the tolerance to the power order / (order + 1)."""
    times = np.array([10, 100, 1000.0])
    wanted, errors = from_laplace(lambda s: RATE / s * well_impedance(s), times), []
    for tolerance in (1e-3, 1e-4, 1e-5):
        tables = {"time": {"end": 1000, "tolerance": tolerance, "scheme": scheme}, "discretization": {"degree": 2}}
        result = solve(comm, rings(3000, 60), law=DARCY, well=[WELL], **tables, output={"times": times})
        found = P0 - at_times(result, "wells/w/pressure", times)
        name = f"{scheme} at {tolerance:g}, {result.summary['steps']} steps"
        assert_near(name, found, wanted, tolerance ** (order / (order + 1)))
        errors.append(np.abs(found - wanted).max())
    assert all(coarse > 2 * fine for coarse, fine in pairwise(errors))


def test_the_tolerance_counts_from_the_change_and_not_from_the_pressure(comm):
    def history(start, rate):
        tables = {"initial": {"pressure": start}, "time": {"end": 1000, "tolerance": 1e-3}}
        result = solve(comm, rings(3000, 40), law=DARCY, well=[WELL | {"rate": rate}], **tables)
        return result.history["time"]

    assert history(500 * P0, 1e-4 * RATE) == pytest.approx(history(P0, RATE), rel=1e-9)


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [{"tolerance": 1e-2, "max_step": 150}, {"step": 150}], ids=["adaptive", "uniform"])
def test_steps_land_on_changes_and_output_times(comm, steps):
    tables = {
        "well": [WELL | {"rate": [[0, 0], [100 / 3, RATE], [500, -RATE], [500.001, 0]]}],
        "boundary": [{"on": "outer", "pressure": [[0, P0], [777.7, P0 + 1e4]]}],
        "output": {"times": [0.1, 612], "every": 400.0},
        "time": {"end": 1000} | steps,
    }
    result = solve(comm, rings(300, 30), **tables)
    assert {0.1, 100 / 3, 400, 500, 500.001, 612, 777.7, 800, 1000} <= set(result.history["time"])
    assert result.history["step_size"].max() <= 150 * (1 + 1e-9)
    produced = np.nansum(result.history["wells/w/mass_rate"] * result.history["step_size"])
    assert_near("scheduled mass", produced, RATE * (500 - 100 / 3 - 0.001), 1e-12)
    assert result.history["time"] == pytest.approx(solve(MPI.COMM_SELF, rings(300, 30), **tables).history["time"])


@pytest.mark.parallel
def test_a_failed_step_is_cut_and_retried(comm):
    tables = {"law": LAWS["barree-conway"][0], "time": {"end": 1000, "steps": 2}}
    tables |= {"well": [WELL | {"rate": f"{RATE} * t / 1000"}]}
    free = solve(comm, rings(300, 30), **tables)
    most = int(free.history["newton"].max()) - 1
    starved = solve(comm, rings(300, 30), **tables, solver={"options": {"snes_max_it": most}})
    assert (free.summary["steps"], starved.summary["time"]) == (2, 1000)
    assert starved.history["step_size"][1] < 500
    assert starved.summary["mass"]["imbalance"] < 1e-9
    assert_near("after cuts", *(P0 - each.summary["wells"]["w"]["pressure"] for each in (starved, free)), 0.02)


def test_a_pulse_that_grows_from_nothing_is_followed(comm):
    well = WELL | {"rate": f"{RATE} * exp(-((t - 1500) / 30)^2)"}
    time = {"end": 2000, "tolerance": 1e-2, "max_step": 20, "scheme": "bdf2"}
    summary = solve(comm, rings(100, 20), well=[well], time=time).summary
    assert_near("a pulse's mass", summary["mass"]["out"], RATE * 30 * np.pi**0.5, 1e-2)
    assert summary["steps"] < 1000
