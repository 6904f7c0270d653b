"""A permeability that follows the pressure, against the steady flow that an ODE solver gives."""

import numpy as np
import pytest
from methods import by
from scipy.integrate import solve_ivp
from test_operator import PHYSICAL, WELLS, jacobian_error

import forchpetsc
from forchpetsc import InputError, SolverError, run

MU, K, BETA, SLIP = 1.2e-5, 1e-15, 2e11, 3e5
GAS = {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "viscosity": MU}
LIGHTNESS = 0.016 / (8.31446261815324 * 330)
CORE = {
    "mesh": {"box": [60], "size": [0.1], "regions": {"far": "x > 0.05"}},
    "fluid": GAS,
    "medium": {"porosity": 0.1, "permeability": K, "permeability_factor": {"slip": "3 bar"}},
    "law": {"name": "forchheimer", "beta": BETA},
    "boundary": [{"on": "xmin", "flux": -0.05}, {"on": "xmax", "pressure": 1e6}],
    "probe": [{"name": "inlet", "at": [0]}],
    "time": {"steady": True},
}


def upstream(pressure, span, flux, factor, k=K, beta=BETA):
    """The pressure at the end of `span`, where `flux` is a function of the place, and runs toward its start."""

    def slope(x, p):
        return (MU / (k * factor(p)) + beta * flux(x)) * flux(x) / (LIGHTNESS * p)

    return solve_ivp(slope, span, [pressure], rtol=1e-10, atol=1e-3).y[0, -1]


def slipping(p):
    return 1 + SLIP / p


@pytest.mark.parallel
def test_each_region_has_its_own_factor_and_beta_is_left_alone(comm, method):
    region = {"on": "far", "medium": {"permeability_factor": "exp((p - 2e6) / 1e6)"}}
    summary = run(by(method, CORE), settings={"region": [region]}, comm=comm).summary
    middle = upstream(1e6, (0, 0.05), lambda x: 0.05, lambda p: np.exp((p - 2e6) / 1e6))
    inlet = upstream(middle, (0, 0.05), lambda x: 0.05, slipping)
    assert summary["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(inlet, rel=3e-4)
    assert "notices" not in summary


@pytest.mark.slow
def test_sensitivities_to_the_factor_and_the_axes_match_differences(comm, method):
    factor = {"slip": SLIP, "modulus": 1e-7, "reference_pressure": 2e6}
    medium = {"porosity": 0.1, "permeability": [K, K / 4], "axes": [[1, 0.5]], "permeability_factor": factor}
    settings = {"mesh": {"box": [4, 3], "size": [0.1, 0.1]}, "medium": medium, "law.beta": [BETA, 3 * BETA]}
    settings |= {"probe.inlet.at": [0, 0.02], "solver.tolerance": 1e-11}
    values = {"medium.permeability_factor.slip": SLIP, "medium.permeability_factor.modulus": 1e-7}
    values |= {"medium.axes.0.1": 0.5, "law.beta.1": 3 * BETA}
    found = forchpetsc.sensitivity(by(method, CORE), list(values), settings=settings, comm=comm).summary[
        "sensitivities"
    ]
    for key, value in values.items():
        up, down = (
            run(by(method, CORE), settings=settings | {key: value * f}, comm=comm).summary for f in (1.001, 0.999)
        )
        differenced = (up["probes"]["inlet"]["pressure"] - down["probes"]["inlet"]["pressure"]) / (0.002 * value)
        assert found[key]["probes"]["inlet"]["pressure"] == pytest.approx(differenced, rel=1e-4)


WELL = {
    "mesh": {"radial": {"inner": 0.1, "outer": 50, "cells": 150}},
    "fluid": GAS,
    "medium": {"porosity": 0.1, "permeability": 1e-14, "permeability_factor": "exp((p - 2e7) / 1e7)"},
    "law": {"name": "forchheimer", "beta": 1e10},
    "boundary": [{"on": "outer", "pressure": 2e7}],
    "well": [{"name": "w", "on": "inner", "rate": 0.25, "skin": 2}],
    "time": {"steady": True},
}


def closing(p):
    return np.exp((p - 2e7) / 1e7)


def radial_pressure(radius):
    """Outside the skin."""
    return upstream(2e7, (50, radius), lambda r: 0.25 / (2 * np.pi * r), closing, 1e-14, 1e10)


@pytest.mark.parallel
@pytest.mark.parametrize("storage", [0, 1e-7])
@pytest.mark.parametrize("kind", ["meshed", "point"])
def test_a_well_and_its_skin_take_the_factor(kind, storage, comm, method):
    settings, tolerance = {"well.w.storage": storage}, 1e-3
    if kind == "point":  # the sides of the square hold the radial solution
        radii = np.geomspace(19, 30, 6)
        terms = np.polyfit(np.log(radii), [radial_pressure(r) for r in radii], 2).tolist()
        pressure = "({0!r})*{r}^2 + ({1!r})*{r} + {2!r}".format(*terms, r="log(sqrt((x - 20)^2 + (y - 20)^2))")
        settings |= {"mesh": {"box": [15, 15], "size": [40, 40], "cell": "quadrilateral"}, "well.w.at": [20, 20]}
        settings |= {"well.w.radius": 0.1, "boundary": [{"on": ["xmin", "xmax", "ymin", "ymax"], "pressure": pressure}]}
        tolerance = 0.012  # its connection takes one mean factor, which is exact only without inertia
    exact = upstream(radial_pressure(0.1), (2, 0), lambda _: 0.25 / (2 * np.pi), closing, 1e-14, 0.0)
    found = run(by(method, WELL), settings=settings, comm=comm).summary["wells"]["w"]["pressure"]
    assert 2e7 - found == pytest.approx(2e7 - exact, rel=tolerance)


def test_the_jacobian_of_wells_has_the_factor(comm, method):
    settings = {"well": WELLS, "medium.permeability_factor": "exp((p - 3e6) / 2e6)"}
    assert jacobian_error(forchpetsc.load_case(by(method, PHYSICAL), settings), comm) < 1e-6


def test_a_skin_that_closes_ends_the_run():
    with pytest.raises(SolverError, match="more than its skin can pass"):
        run(WELL, settings={"well.w.skin": 1e5, "fluid": {}, "well.w.rate": 0.01})


def test_a_gas_slips_out_into_a_vacuum(method):
    settings = {"mesh": {"box": [60, 60], "size": [0.1, 0.1]}, "probe": [], "law": {"name": "darcy"}}
    settings["boundary"] = [{"on": "xmin", "pressure": 1e5}, {"on": "xmax", "pressure": "1 mbar"}]
    exact = K / MU * LIGHTNESS * (1e10 / 2 + SLIP * (1e5 - 100))
    assert run(by(method, CORE), settings=settings).summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(
        exact, rel=0.01
    )


def test_a_factor_that_the_cells_miss_gets_a_notice(method):
    settings = {"mesh.box": [2], "medium.permeability_factor": "1 + 3e6/p", "boundary.1.pressure": 1e5}
    assert "changes so much within a cell" in " ".join(run(by(method, CORE), settings=settings).summary["notices"])


def test_a_factor_must_be_positive_and_let_the_flow_pass():
    with pytest.raises(InputError, match=r"permeability_factor is -1 at p = 1e\+06 Pa"):
        run(CORE, settings={"medium.permeability_factor": "1 - p/5e5"})
    for factor in ("1 - p/1.2e6", "exp((1e6 - p)/1e5)"):
        with pytest.raises(SolverError, match="permeability_factor closes the rock"):
            run(CORE, settings={"medium.permeability_factor": factor})


def test_lab_tells_slip_from_beta():
    fluxes, outlets = np.tile(np.geomspace(2e-3, 0.5, 6), 2), np.repeat([1e5, 8e5], 6)
    drops = [upstream(p, (0, 0.1), lambda x, s=s: s, slipping) - p for s, p in zip(fluxes, outlets, strict=True)]
    sample = {"length": 0.1, "area": 1.0, "fluid": GAS, "outlet_pressure": outlets, "laws": ["forchheimer"]}
    (fit,) = forchpetsc.fit_laws((fluxes, drops), slip=True, **sample)
    wanted = {"medium.permeability": K, "law.beta": BETA, "medium.permeability_factor.slip": SLIP}
    assert fit.values == pytest.approx(wanted, rel=1e-3, abs=0)
    assert "permeability_factor = { slip = " in fit.toml()
    with pytest.warns(UserWarning, match="a slip factor near"):
        forchpetsc.fit_laws((fluxes, drops), **sample)
