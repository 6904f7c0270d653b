"""Unconfined flow in plan and in section, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from forchpetsc import InputError, run, sensitivity

pytestmark = pytest.mark.parallel
METHODS = ["two-point", "continuous-galerkin"]
K, G = 1e-3, 9.80665
WATER = {"density": 1000, "compressibility": 0}


def strip(method="two-point", cells=20, **tables):
    return {
        "mesh": {"box": [cells, 2], "size": [100, 10], "cell": "quadrilateral"},
        "fluid": WATER,
        "aquifer": {"unconfined": True, "bottom": 0, "top": 30},
        "medium": {"porosity": 0.3, "conductivity": K},
        "law": {"name": "darcy"},
        "discretization": {"method": method},
        "boundary": [{"on": "xmin", "head": 12}, {"on": "xmax", "head": 4}],
        "time": {"steady": True},
    } | tables


def dam(method="continuous-galerkin", **tables):
    return (
        strip(
            method,
            mesh={"box": [20, 24], "size": [10, 12], "cell": "quadrilateral"},
            aquifer={"unconfined": True},
            boundary=[{"on": "xmin", "head": 10}, {"on": "xmax", "head": 2}],
            probe=[{"name": "P", "at": [5, 1]}],
        )
        | tables
    )


def discharge(case, **settings):
    """In m^3/s."""
    return run(case, settings=settings).summary["boundaries"]["xmax"]["mass_rate"] / 1000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("top", "outside", "integral"), [(30, 4, 64), (8, 4, 56), (30, -5, 72)])
def test_dupuits_rate_is_exact_where_it_is_partly_confined_or_falls_freely(method, top, outside, integral):
    found = discharge(strip(method), **{"aquifer.top": top, "boundary.xmax.head": outside})
    assert found == pytest.approx(K * 10 * integral / 100, rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_inertia_on_a_sloping_base_converges_at_second_order(method):
    q, beta = 2e-4, 2e7

    def slope(x, h):
        v = q / (h + 0.03 * x)
        return -v / K - beta * v * v / G

    exact = solve_ivp(slope, (100, 0), [1.0], rtol=1e-11, atol=1e-12).y[0, -1]
    tables = {"aquifer": {"unconfined": True, "bottom": "-0.03 * x", "top": 30}}
    tables |= {"boundary": [{"on": "xmin", "head": exact}, {"on": "xmax", "head": 1}]}
    tables |= {"law": {"name": "forchheimer", "beta": beta}}
    coarse, fine = (abs(discharge(strip(method, cells, **tables)) / (10 * q) - 1) for cells in (10, 20))
    assert fine < min(coarse / 2.5, 3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_confined_wedge_has_the_logarithmic_mean_of_its_thicknesses(method):
    case = strip(method, 40, aquifer={"bottom": -20, "top": "-15 + 0.1 * x"})
    assert discharge(case) == pytest.approx(K * 10 * 8 / 100 * 10 / np.log(3), rel=1e-3)
    assert discharge(case, **{"aquifer.top": -15}) == pytest.approx(K * 10 * 8 / 100 * 5)


@pytest.mark.parametrize("method", METHODS)
def test_still_water_beside_dry_ground_stays_still_and_a_dry_head_is_the_bottom(method):
    bottom = np.tile(np.linspace(0, 19, 20), (2, 1))
    case = strip(
        method, aquifer={"unconfined": True, "bottom": bottom, "top": 30}, boundary=[{"on": "xmin", "head": 9.2}]
    )
    summary = run(case | {"probe": [{"name": "wet", "at": [20, 5]}, {"name": "dry", "at": [77.5, 5]}]}).summary
    assert [each["head"] for each in summary["probes"].values()] == pytest.approx([9.2, 15], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_rain_fills_dry_ground_by_its_specific_yield(method):
    tables = {"boundary": [], "recharge": [{"name": "rain", "rate": 1e-6}], "initial": {"head": -3}}
    case = strip(method, **tables, time={"end": 1e5, "steps": 2}, probe=[{"name": "P", "at": [50, 5]}])
    summary = run(case, settings={"medium.specific_yield": 0.2}).summary
    assert summary["probes"]["P"]["head"] == pytest.approx(0.5)
    assert summary["mass"]["final"] - summary["mass"]["initial"] == pytest.approx(1e5)


def wells_in_a_disc(method, *wells):
    """The sides hold Dupuit's head for 0.04 m^3/s from the middle, which is 10 m at a distance of 100 m."""
    head = f"sqrt(100 + {0.02 / (np.pi * K)} * log(((x - 100)^2 + (y - 100)^2) / 1e4))"
    mesh = {"box": [15, 15], "size": [200, 200], "cell": "quadrilateral"}
    return strip(method, mesh=mesh, boundary=[{"on": ["xmin", "xmax", "ymin", "ymax"], "head": head}], well=list(wells))


def dupuit_level(radius):
    return np.sqrt(100 + 0.04 / (np.pi * K) * np.log(radius / 100))


@pytest.mark.parametrize("method", METHODS)
def test_a_point_well_and_two_in_one_cell_have_dupuits_level(method):
    one = {"name": "A", "at": [100, 100], "radius": 0.2, "rate": 40}
    summary = run(wells_in_a_disc(method, one) | {"probe": [{"name": "P", "at": [102, 100]}]}).summary
    assert summary["wells"]["A"]["head"] == pytest.approx(dupuit_level(0.2), rel=0.01)
    assert summary["probes"]["P"]["head"] == pytest.approx(dupuit_level(2), rel=0.015)
    pair = [one | {"name": name, "at": [x, 100], "rate": 20} for name, x in (("A", 99), ("B", 101))]
    level = run(wells_in_a_disc(method, *pair)).summary["wells"]["A"]["head"]
    assert level == pytest.approx(dupuit_level(np.sqrt(0.2 * 2)), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("skin", [0, 2])
def test_a_well_that_runs_dry_gives_what_it_can_and_says_so(method, skin):
    well = {"name": "W", "on": "inner", "rate": 500, "skin": skin}
    rings = {"radial": {"inner": 0.2, "outer": 100, "cells": 40}}
    summary = run(strip(method, mesh=rings, boundary=[{"on": "outer", "head": 10}], well=[well])).summary
    assert summary["wells"]["W"]["mass_rate"] == pytest.approx(1000 * np.pi * K * 100 / (np.log(500) + skin), rel=5e-3)
    assert summary["wells"]["W"]["head"] == pytest.approx(0, abs=2e-3)
    assert "has run dry" in summary["notices"][0]


@pytest.mark.parametrize("settings", [{}, {"mesh.cell": "triangle"}, {"discretization.method": "two-point"}])
def test_a_dam_has_charnys_discharge_and_polubarinova_kochinas_surface(settings):
    summary = run(dam(), settings=settings).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(4.8, rel=2e-3)
    assert summary["probes"]["P"]["water_table"] == pytest.approx(
        8.026, abs=0.2 if "discretization.method" in settings else 0.05
    )
    assert summary["boundaries"]["xmax"]["exit_height"] == pytest.approx(3.93, abs=0.5)
    assert summary["boundaries"]["xmin"]["exit_height"] == pytest.approx(10)
    assert "notices" not in summary


@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_so_has_a_volume(cell):
    mesh = {"box": [8, 2, 12], "size": [10, 3, 12], "cell": cell}
    assert discharge(dam(mesh=mesh, probe=[{"name": "P", "at": [5, 1, 1]}])) == pytest.approx(3 * 4.8e-3, rel=0.01)


def test_so_has_a_well_with_a_seepage_face():
    mesh = {"box": [30, 12], "size": [10, 12], "cell": "quadrilateral", "axisymmetric": True}
    well = {"name": "W", "on": "xmax", "rate": 1}
    case = dam(mesh=mesh, boundary=[], well=[well], initial={"head": 10}, time={"end": 1000, "steps": 2})
    summary = run(case).summary
    assert summary["mass"]["initial"] - summary["mass"]["final"] == pytest.approx(1000)
    case = dam(boundary=[{"on": "xmin", "head": 10}], well=[well | {"rate": 4.8}], mesh=dam()["mesh"])
    assert run(case).summary["wells"]["W"]["head"] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_rain_on_ground_that_may_seep_still_soaks_in(method):
    boundary = [{"on": "xmax", "head": 2}, {"on": "ymax", "head": 0}]
    summary = run(dam(method, boundary=boundary, recharge=[{"name": "rain", "rate": 0.05 * K}])).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(0.5, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_sensitivities_match_differences(method):
    tables = {"initial": {"head": 12}, "time": {"end": 3e4, "steps": 3}, "probe": [{"name": "P", "at": [72, 3]}]}
    tables |= {"law": {"name": "forchheimer", "beta": 1e7}, "solver": {"tolerance": 1e-10}}
    case = strip(method, 10, **tables, well=[{"name": "W", "at": [45, 4], "radius": 0.1, "rate": 2}])
    case["medium"] = case["medium"] | {"specific_yield": 0.2}
    values = {"medium.specific_yield": 0.2, "law.beta": 1e7, "aquifer.bottom": -1.0}
    found = sensitivity(case, list(values), settings=values).summary["sensitivities"]
    for key, value in values.items():
        low, high = (run(case, settings=values | {key: value * f}).summary for f in (0.999, 1.001))
        for kind, name, quantity in (
            ("probes", "P", "head"),
            ("wells", "W", "head"),
            ("boundaries", "xmax", "mass_rate"),
        ):
            slope = (high[kind][name][quantity] - low[kind][name][quantity]) / (0.002 * value)
            assert found[key][kind][name][quantity] == pytest.approx(slope, rel=1e-3)


def test_saturated_water_under_suction_is_told_of_water_tables():
    (notice,) = run(strip(aquifer={"bottom": 0, "top": 10})).summary["notices"]
    assert "under aquifer.top" in notice and "aquifer.unconfined" in notice
    sides = [{"on": on, "pressure": f"101325 + 9807 * max({h} - y, 0)"} for on, h in (("xmin", 10), ("xmax", 2))]
    notices = run(dam(aquifer={}, fluid=WATER | {"gravity": True}, boundary=sides)).summary["notices"]
    assert any("suction" in each and "aquifer.unconfined" in each for each in notices)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"aquifer.top": "30 - 0.4 * x"}, r"aquifer.top: is -.* m at \(.*aquifer.bottom is 0"),
        ({"aquifer.top": None}, "aquifer.top: missing"),
        ({"mesh.thickness": 3}, "mesh.thickness: aquifer.top"),
        ({"discretization.method": "raviart-thomas"}, 'cannot serve a water table.*"two-point"'),
        ({"boundary.xmin.pressure": 2e5}, "boundary.0.pressure: .*Give `head`"),
        ({"boundary": [], "initial.head": 5}, "nothing sets the water table's level"),
        (
            {
                "boundary": [],
                "recharge": [{"name": "rain", "rate": 2e-8}],
                "evapotranspiration": [{"name": "reeds", "rate": 1e-8, "surface": 9, "extinction_depth": 1}],
            },
            "evapotranspiration.reeds: .*no other way out",
        ),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=message):
        run(strip(), settings=settings)


@pytest.mark.parametrize("method", METHODS)
def test_a_regions_budget_has_its_share_of_each_term_and_what_passes_through(method):
    well = {"name": "W", "at": [47, 4], "radius": 0.1, "rate": 1}
    case = strip(method, recharge=[{"name": "rain", "rate": 1e-6}], well=[well], output={"budgets": ["mid", "end"]})
    summary = run(case, settings={"mesh.regions": {"mid": "x > 25 and x < 75", "end": "x > 75"}}).summary
    (middle, end), whole = summary["region_budgets"].values(), summary["budget"]
    assert (middle["rain"]["in"], middle["W"]["out"], middle["xmax"]["out"]) == pytest.approx((0.5, 1, 0))
    assert middle["other regions"] == pytest.approx(
        {"in": whole["xmin"]["in"] + 0.25, "out": whole["xmax"]["out"] - 0.25}
    )
    assert (end["xmax"]["out"], end["W"]["out"]) == pytest.approx((whole["xmax"]["out"], 0))


@pytest.mark.parametrize(
    ("law", "speed"),
    [
        ({"name": "quadratic", "a": 2, "b": 300}, (np.sqrt(4 + 4 * 300 * 0.08) - 2) / 600),
        ({"name": "wilkins", "hydraulic_radius": "1 cm"}, 0.3 * 5.243 * 0.1 * 0.08**0.54),
    ],
)
def test_rockfills_laws_give_their_speed_whatever_the_density(law, speed):
    case = strip(law=law, aquifer={"bottom": -1, "top": 0}, fluid=WATER | {"density": 1250})
    assert discharge(case) == pytest.approx(1.25 * 10 * speed)
