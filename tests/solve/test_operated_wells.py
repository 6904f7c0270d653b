"""Wells with lift tables, groups, efficiencies and periods, in ordinary cases."""

import numpy as np
import pytest

import forchpetsc
from forchpetsc import InputError
from forchpetsc.physics.pvt_table import PvtGas, PvtLiquid
from forchpetsc.wells.groups import Member

BAR, HELD = 1e5, 2e7
RATES = [0.1, 0.5, 1, 2, 4]


def lift(*rises):
    return [
        {
            "name": "T",
            "rates": RATES,
            "wellhead_pressures": [1e6, 1e8],
            "pressures": [[head + BAR * each for each in rises] for head in (1e6, 1e8)],
        }
    ]


def field(wells, method="continuous-galerkin", **tables):
    """Steady flow of an incompressible liquid from a held side."""
    return {
        "mesh": {"box": [8, 8], "size": [400, 400], "thickness": 10, "cell": "quadrilateral"},
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 0},
        "medium": {"porosity": 0.2, "permeability": 5e-14},
        "law": {"name": "darcy"},
        "discretization": {"method": method},
        "boundary": [{"on": "xmin", "pressure": HELD}],
        "well": [
            {"name": name, "at": at, "radius": 0.1} | keys
            for (name, keys), at in zip(wells.items(), ([225, 75], [275, 325]), strict=False)
        ],
        "time": {"steady": True},
    } | tables


def rings(well, **tables):
    radial = {"mesh": {"radial": {"inner": 0.1, "outer": 200, "cells": 40}, "thickness": 10}}
    radial |= {"boundary": [{"on": "outer", "pressure": HELD}], "well": [{"name": "A", "on": "inner"} | well]}
    return field({}) | radial | tables


def wells(case):
    return forchpetsc.run(case).summary["wells"]


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["continuous-galerkin", "raviart-thomas", "two-point", "rings"])
@pytest.mark.parametrize("rises", [(1, 3, 10, 30, 90), (60, 30, 12, 8, 90)], ids=["rising", "loading"])
def test_a_well_works_where_its_inflow_meets_its_lift_curve(method, rises):
    def case(well, **tables):
        return rings(well, **tables) if method == "rings" else field({"A": well}, method, **tables)

    resistance = HELD - wells(case({"rate": 1}))["A"]["pressure"]
    head = HELD - 1.7 * resistance - BAR * np.interp(1.7, RATES, rises)
    found = wells(case({"wellhead_pressure": head, "lift_table": "T"}, lift_table=lift(*rises)))["A"]
    assert (found["mass_rate"], found["wellhead_pressure"], found["control"]) == pytest.approx((1.7, head, 4), 1e-3)


def test_a_well_that_cannot_lift_its_fluid_is_shut_and_said_to_be():
    case = field(
        {"A": {"rate": 1, "wellhead_limit": HELD - 20 * BAR, "lift_table": "T"}}, lift_table=lift(60, 30, 12, 8, 90)
    )
    summary = forchpetsc.run(case).summary
    assert (summary["wells"]["A"]["mass_rate"], summary["wells"]["A"]["control"]) == (0, 7)
    assert "cannot flow within its limits" in summary["notices"][0]


@pytest.mark.parallel
@pytest.mark.parametrize("limit", [1e6, 1.8e7])
def test_a_group_shares_its_target_and_makes_up_for_a_well_at_its_limit(limit):
    both = {
        "A": {"guide_rate": 1, "pressure_limit": 1e6, "efficiency": 0.5},
        "B": {"guide_rate": 3, "pressure_limit": limit},
    }
    case = field({name: keys | {"rate": 9, "group": "G"} for name, keys in both.items()})
    summary = forchpetsc.run(case | {"group": [{"name": "G", "production": {"rate": 1.4}}]}).summary
    a, b = summary["wells"].values()
    assert 0.5 * a["mass_rate"] + b["mass_rate"] == pytest.approx(summary["groups"]["G"]["production_rate"])
    assert -summary["boundaries"]["xmin"]["mass_rate"] == pytest.approx(1.4, 2e-4)
    if limit == 1e6:
        assert (a["mass_rate"], b["mass_rate"]) == pytest.approx((0.4, 1.2))
    else:
        assert (b["pressure"], b["control"], a["control"]) == pytest.approx((limit, 3, 5))


def test_targets_nest():
    a, b, c, d = Member(10, 1), Member(1, 1), Member(10, 2), Member(2, 1, follows=False)
    top = Member(9, members=[Member(2.5, members=[a, b]), c, d])
    top.share_out()
    assert [each.rate for each in (a, b, c, d)] == pytest.approx([1.5, 1, 4.5, 2])


@pytest.mark.parametrize("method", ["continuous-galerkin", "two-point"])
def test_a_measured_d_factor_is_a_skin_that_follows_the_rate(method):
    measured, plain = (
        wells(field({"A": {"rate": 1.5} | keys}, method))["A"] for keys in ({"d_factor": 2000}, {"skin": 3})
    )
    assert (measured["pressure"], measured["non_darcy_skin"]) == pytest.approx((plain["pressure"], 3), 1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["continuous-galerkin", "raviart-thomas", "two-point"])
def test_periods_totals_and_immobile_water_in_a_closed_field(method):
    periods = [{"start": 0, "status": "producer", "rate": 0.2, "efficiency": 0.5}, {"start": 1e5, "status": "shut"}]
    periods.append({"start": 2e5, "status": "injector", "rate": 0.04, "pressure_limit": 1e8})
    case = field(
        {"A": {"periods": periods}}, method, boundary=[], initial={"pressure": HELD}, time={"end": 3e5, "steps": 6}
    )
    case["medium"] |= {"water_saturation": 0.3, "water_compressibility": 5e-10, "pore_volume_multiplier": 2}
    summary = forchpetsc.run(case).summary
    assert (summary["wells"]["A"]["produced"], summary["wells"]["A"]["injected"]) == pytest.approx((1e4, 4e3))
    pores = 400 * 400 * 10 * 0.2 * 2
    assert summary["mass"]["initial"] == pytest.approx(0.7 * pores * 1000)
    assert HELD - summary["mean_pressure"] == pytest.approx(6 / (0.3 * pores * 5e-10), 1e-3)


@pytest.mark.parallel
def test_a_fault_is_a_resistance_in_series():
    case = field({}, "two-point", mesh={"box": [4, 2, 2], "size": [400, 10, 10]})
    case["boundary"].append({"on": "xmax", "pressure": 1e7})
    case["fault"] = [{"name": "F", "faces": [[2, 2, 1, 2, 1, 1, "i"], [3, 3, 1, 2, 2, 2, "i-"]], "multiplier": 0.1}]
    rate = forchpetsc.run(case).summary["boundaries"]["xmax"]["mass_rate"]
    assert rate == pytest.approx(1000 * 5e-14 / 1e-3 * 100 * 1e7 / (300 + 100 / 0.1))


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (field({"A": {"rate": 1, "group": "G"}}), r"no \[\[group\]\] named 'G'"),
        (field({"A": {"wellhead_pressure": 1e6}}), "lift_table: missing"),
        (field({"A": {"pressure": 1e6, "efficiency": 0.5}}), "may flow either way"),
        (field({"A": {"periods": [{"start": 0, "status": "producer"}]}}), "needs a limit"),
        (
            field({"A": {"rate": 1, "group": "G"}}, group=[{"name": "G", "production": {"rate": 1}}]),
            "guide_rate: missing",
        ),
        (field({}, group=[{"name": "G", "parent": "G"}]), "within each other"),
        (rings({"rate": 1, "efficiency": 0.5}), "an efficiency needs"),
        (rings({"rate": 1, "d_factor": 1}), "the mesh resolves"),
    ],
)
def test_what_cannot_be_operated_is_refused(case, words):
    with pytest.raises(InputError, match=words):
        forchpetsc.run(case)


@pytest.mark.parametrize("is_gas", [True, False])
def test_a_pvt_table_is_linear_as_in_eclipse_and_its_potential_agrees(is_gas):
    pressures, viscosities = np.array([2e6, 9e6, 3e7]), np.array([1.3e-5, 1.5e-5, 2.4e-5])
    factors = np.array([0.06, 0.012, 0.004] if is_gas else [1.2, 1.19, 1.15])
    fluid = (
        PvtGas(0.8, 101325, pressures, factors, viscosities)
        if is_gas
        else PvtLiquid(0.8, pressures, factors, viscosities)
    )
    p = np.linspace(2.5e6, 2.9e7, 7)
    u, density = fluid.potential(p), 0.8 * np.interp(p, pressures, 1 / factors)
    assert (fluid.state(u), fluid.density(u)) == (pytest.approx(p), pytest.approx(density))
    by_pressure = (fluid.potential(p + 10) - fluid.potential(p - 10)) / 20
    assert by_pressure == pytest.approx(0.8 * fluid.viscosity * np.interp(p, pressures, 1 / (factors * viscosities)))
    assert fluid.fluidity(u)[0] * density == pytest.approx(by_pressure)
    assert fluid.state(fluid._risen(u, -1.0)) - p == pytest.approx(density, 1e-4)


def test_a_gas_by_its_gravity_has_the_z_of_the_chart():
    """Standing and Katz's chart has a Z of 0.78 at a reduced temperature of 1.5 and a reduced pressure of 3."""
    critical_temperature, critical_pressure = 377.59 / 1.8, 663.34 * 6894.757
    case = field({}, fluid={"kind": "gas", "specific_gravity": 0.7, "temperature": 1.5 * critical_temperature})
    fluid, pressure = forchpetsc.load_case(case).fluid, 3 * critical_pressure
    ideal = 0.7 * 0.0289647 * pressure / (8.314463 * 1.5 * critical_temperature)
    assert ideal / fluid.density(fluid.potential(pressure)) == pytest.approx(0.78, abs=0.01)
    assert 1.0e-5 < fluid.viscosity < 1.25e-5
