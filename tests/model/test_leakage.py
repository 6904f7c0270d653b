"""Boundaries with a resistance, and leakage through the top of a layer."""

import numpy as np
import pytest
from methods import GALERKIN, MIXED, by, each_method_and_degree
from scipy.integrate import quad
from scipy.special import k0
from test_operator import jacobian_error

import forchpetsc
from forchpetsc import InputError, load_case, run

DAY, RHO = 86400.0, 1000.0
STRIP = {
    "mesh": {"box": [6, 3], "size": [30, 20], "thickness": 2, "regions": {"east": "x > 15", "west": "x < 15"}},
    "fluid": {"density": RHO, "viscosity": 1e-3, "compressibility": 0},
    "medium": {"porosity": 0.3, "conductivity": "10 m/day", "specific_storage": 1e-3},
    "law": {"name": "darcy"},
    "boundary": [{"on": "xmin", "head": 1, "resistance": "2 day"}, {"on": "xmax", "head": 0, "resistance": "5 day"}],
    "time": {"steady": True},
}
LEAKY = {"leakage": {"resistance": "40 day", "head": 0}, "boundary": [{"on": "xmin", "head": 1}]}
HANTUSH = {
    "mesh": {"radial": {"inner": 0.1, "outer": 2e4, "cells": 80}, "thickness": 30},
    "fluid": {"density": RHO, "viscosity": 1e-3, "compressibility": 0},
    "medium": {"porosity": 0.3, "conductivity": "40 m/day", "specific_storage": 5e-5},
    "law": {"name": "darcy"},
    "leakage": {"resistance": "300 day", "head": 0},
    "initial": {"head": 0},
    "well": [{"name": "w", "on": "inner", "rate": "800 m^3/day"}],
    "probe": [{"name": "p", "at": [100]}],
    "time": {"end": "1 day", "scheme": "bdf2", "tolerance": 1e-3},
}


def rates(summary):
    return {name: each["mass_rate"] for name, each in summary["boundaries"].items()}


@pytest.mark.parallel
@each_method_and_degree
def test_resistances_add_in_series(degree, comm, method):
    summary = run(by(method, STRIP), settings={"discretization.degree": degree}, comm=comm).summary
    rate = RHO * 40 / (2 + 3 + 5) / DAY
    assert rates(summary) == pytest.approx({"xmin": -rate, "xmax": rate}, rel=1e-7)
    assert [summary["mass"]["in"], summary["mass"]["out"]] == pytest.approx([rate, rate], rel=1e-7)
    assert "notices" not in summary


@pytest.mark.parallel
def test_a_line_inside_the_mesh_counts_once(comm, method):
    river = [{"on": "river", "head": 1, "resistance": "2 day"}, {"on": "xmax", "head": 0}]
    settings = {"mesh.interfaces": {"river": "abs(x - 15) < 0.01"}, "boundary": river}
    assert rates(run(by(method, STRIP), settings=settings, comm=comm).summary)["xmax"] == pytest.approx(
        RHO * 40 / 3.5 / DAY
    )


def test_a_gas_passes_a_resistance_as_it_would_a_thin_layer(method):
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-5}
    sides = [{"on": "xmin", "pressure": 2e6}, {"on": "xmax", "pressure": 1e5, "resistance": "1e8 Pa*s/m"}]
    settings = {"fluid": gas, "medium": {"porosity": 0.3, "permeability": 1e-12}, "boundary": sides}
    expected = 40 * 0.016 / (2 * 8.314462618 * 300) * (2e6**2 - 1e5**2) / (30 * 1e-5 / 1e-12 + 1e8)
    assert rates(run(by(method, STRIP), settings=settings).summary)["xmax"] == pytest.approx(expected, rel=1e-7)
    with pytest.raises(InputError, match=r"boundary\.1\.resistance: .* a gas has no head"):
        load_case(by(method, STRIP), settings | {"boundary.1.resistance": "2 day"})


def test_a_pumped_leaky_aquifer_follows_hantush(comm, method):
    result = run(by(method, HANTUSH), comm=comm)
    transmissivity, storativity, rate = 1200 / DAY, 1.5e-3, 800 / DAY
    ratio = 100 / np.sqrt(transmissivity * 300 * DAY)
    late = result.history["time"] > 0.02 * DAY
    least = 100**2 * storativity / (4 * transmissivity * result.history["time"][late])
    exact = [quad(lambda y: np.exp(-y - ratio**2 / (4 * y)) / y, u, np.inf)[0] for u in least]
    drawdown = (101325 - result.history["probes/p/pressure"][late]) / (RHO * 9.80665)
    assert drawdown * 4 * np.pi * transmissivity / rate == pytest.approx(exact, rel=0.005)
    # The share that leaks in rises as 1 - exp(-t / (S c)).
    assert rates(result.summary)["leakage"] == pytest.approx(-RHO * rate * -np.expm1(-1 / 0.45), rel=0.005)
    assert result.summary["mass"]["imbalance"] < 1e-7
    assert "notices" not in result.summary


def test_leakage_alone_sets_a_steady_level(method):
    summary = run(by(method, HANTUSH), settings={"time": {"steady": True}, "initial": None}).summary
    drawdown = (101325 - summary["probes"]["p"]["pressure"]) / (RHO * 9.80665)
    assert drawdown == pytest.approx(800 / (2 * np.pi * 1200) * k0(100 / 600), rel=0.004)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("method", "degree", "tolerance"), [(GALERKIN, 1, 0.02), (GALERKIN, 3, 1e-7), (MIXED, 1, 0.02)]
)
def test_leakage_by_region(degree, tolerance, comm, method):
    """It is in the east alone, said in either way."""
    length = np.sqrt(10 * 2 * 40)
    rate = RHO * 40 * 10 / DAY / (15 + length / np.tanh(15 / length))
    settings = {"leakage": None, "region": [{"on": "east", "leakage": LEAKY["leakage"]}]}
    if degree > 1:
        own = [{"on": "west", "leakage": False}, {"on": "east", "leakage": {"resistance": "40 day"}}]
        settings = {"leakage.resistance": 1, "region": own, "discretization.degree": degree}
    summary = run(by(method, STRIP), settings=LEAKY | settings, comm=comm).summary
    assert rates(summary) == pytest.approx({"xmin": -rate, "leakage": rate}, rel=tolerance)


def test_cells_longer_than_the_leakage_factor_get_a_notice(method):
    (notice,) = run(by(method, STRIP), settings=LEAKY | {"leakage.resistance": "0.1 day"}).summary["notices"]
    assert "longer than the leakage factor" in notice


def test_recharge_that_leaks_away_is_in_the_budget(method):
    summary = run(by(method, STRIP), settings=LEAKY | {"boundary": [], "source.rate": 1e-6}).summary
    assert [summary["mass"]["in"], summary["mass"]["out"]] == pytest.approx([1.2e-3, 1.2e-3], rel=1e-7)


TRANSIENT = {"leakage": {"resistance": "3e6 + 1e5*x", "head": [[0, 0.2], [400, "0.1 + y/50"]]}, "initial.head": "x/60"}
TRANSIENT |= {"time": {"end": 800, "steps": 4}, "boundary.2": {"on": "ymin", "head": 0.5}}


@pytest.mark.parametrize("space", [{"degree": 2, "momentum": "continuous"}, {"degree": 1}, {"method": MIXED}])
def test_the_jacobian_has_the_leaks(space, comm):
    assert jacobian_error(load_case(STRIP, TRANSIENT | {"discretization": space}), comm) < 1e-6


@pytest.mark.parallel
@each_method_and_degree
def test_sensitivities_to_leaks_match_differences(degree, comm, method):
    settings = TRANSIENT | {"leakage": LEAKY["leakage"], "discretization.degree": degree, "solver.tolerance": 1e-11}
    values = {"leakage.resistance": 40 * DAY, "boundary.0.resistance": 2 * DAY, "boundary.0.head": 1.0}
    found = forchpetsc.sensitivity(by(method, STRIP), list(values), settings=settings, comm=comm).summary[
        "sensitivities"
    ]
    for key, value in values.items():
        up, down = (
            rates(run(by(method, STRIP), settings=settings | {key: value * f}, comm=comm).summary)
            for f in (1.001, 0.999)
        )
        differenced = {name: (up[name] - down[name]) / (0.002 * value) for name in up}
        assert rates(found[key]) == pytest.approx(differenced, rel=1e-4, abs=1e-9 / value)


@pytest.mark.parallel
def test_a_restart_and_a_change_from_python_follow_the_schedule(folder, comm, method):
    settings = TRANSIENT | {"checkpoint.every": 2, "output.writers": []}
    whole = run(by(method, STRIP), settings=settings, comm=comm).summary
    run(by(method, STRIP), folder, settings=settings | {"time": {"end": 400, "steps": 2}}, comm=comm)
    restarted = run(by(method, STRIP), folder, settings=settings, comm=comm, restart=True).summary
    assert rates(restarted) == pytest.approx(rates(whole), rel=1e-6)
    assert restarted["mass"]["in"] == pytest.approx(whole["mass"]["in"], rel=1e-6)
    with forchpetsc.Simulation(by(method, STRIP), settings=TRANSIENT | {"leakage.head": 0.2}, comm=comm) as simulation:
        simulation.advance_to(400)
        simulation.set("leakage.head", "0.1 + y/50")
        simulation.advance_to(800)
        assert rates(simulation.summary) == pytest.approx(rates(whole), rel=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"leakage": {"head": 0}}, "leakage: give `resistance`"),
        ({"boundary.0.resistance": 0}, "boundary.0.resistance: must be positive"),
        ({"boundary.0.resistance": "y - 5"}, "boundary.0.resistance is -"),
        ({"boundary.0": {"on": "xmin", "flux": 1, "resistance": 1}}, "cannot be given together"),
        (LEAKY | {"mesh": {"box": [2, 2, 2]}}, "has a vertical axis"),
    ],
)
def test_a_bad_leak_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run(STRIP, settings=settings)
