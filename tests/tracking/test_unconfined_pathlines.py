"""Particles under a water table, in plan and in a section."""

import numpy as np
import pytest
from particle_cases import POROSITY, block, columns, tracked

import forchpetsc

METHODS = ["continuous-galerkin", "two-point"]
CONDUCTIVITY = 1e-3


def unconfined(mesh, method, aquifer, **tables):
    """From a head of 8 m at xmin to one of 2 m at xmax."""
    sides = [{"on": "xmin", "head": 8}, {"on": "xmax", "head": 2}]
    medium, aquifer = {"porosity": POROSITY, "conductivity": CONDUCTIVITY}, {"unconfined": True} | aquifer
    return block({"cell": "quadrilateral"} | mesh, method, medium=medium, boundary=sides, aquifer=aquifer) | tables


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_in_plan_the_speed_is_the_rate_over_the_saturated_thickness(method):
    case = unconfined({"box": [30, 2], "size": [100, 10]}, method, {"bottom": 0, "top": 10})
    times, _, exits = tracked(case | {"particles": [{"name": "p", "from": [[0, 3]]}]})
    area, rate = 2 / 3 * (8**3 - 2**3) / (8**2 - 2**2) * 100, CONDUCTIVITY * (8**2 - 2**2) / 200
    assert (times[0], exits[0]) == (pytest.approx(POROSITY * area / rate, rel=2e-3), "xmax")


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_well_under_recharge_draws_water_of_exponential_ages(method):
    well = {"name": "w", "at": [52, 47], "radius": 0.2, "head": 8}
    case = unconfined({"box": [9, 9], "size": [100, 100]}, method, {"bottom": 0, "top": 10}, boundary=[], well=[well])
    case |= {"recharge": [{"name": "rain", "rate": 1e-8}], "particles": [{"name": "p", "well": "w", "count": 500}]}
    times, _, exits = tracked(case)
    assert set(exits) == {"rain"}
    assert np.quantile(times, [0.5, 0.9]) == pytest.approx(np.log([2, 10]) * POROSITY * 8 / 1e-8, rel=0.05)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell", ["quadrilateral", "triangle"])
def test_in_a_dam_a_particle_falls_to_the_free_surface_and_follows_it(cell, method):
    case = unconfined({"box": [20, 20], "size": [20, 10], "cell": cell}, method, {})
    case["probe"] = [{"name": "last", "at": [19.5, 1]}]
    case["particles"] = [{"name": "p", "from": [[10, 9.9], [0.1, 1]]}]
    case["particles"].append({"name": "back", "from": [[10, 9.9]], "direction": "backward"})
    summary = forchpetsc.run(case).summary
    times, ends, exits = columns(summary["particles"]["p"])
    assert set(exits) == {"xmax"} and np.isfinite(times).all()
    assert ends[0, 1] == pytest.approx(summary["probes"]["last"]["water_table"], abs=0.6)
    _, ends, exits = columns(summary["particles"]["back"])
    assert (exits[0], ends[0, 1]) == ("xmin", pytest.approx(8, abs=0.6))


@pytest.mark.parametrize("method", METHODS)
def test_recharge_in_a_section_reaches_the_water_at_once(method):
    """From a divide at x = 0, under a level water table at 5 m, x z is constant and the time is n b ln(x / x0) / R."""
    case = unconfined({"box": [20, 10], "size": [200, 9]}, method, {}, boundary=[{"on": "xmax", "head": 5}])
    time = POROSITY * 5 * np.log(3) / 1e-9
    case["recharge"] = [{"name": "rain", "on": "ymax", "rate": 1e-9}]
    case["particles"] = [{"name": "p", "from": [[45, 9]], "duration": time}]
    case["particles"].append({"name": "back", "from": [[135, 5 / 3]], "direction": "backward"})
    found = {name: columns(each) for name, each in forchpetsc.run(case).summary["particles"].items()}
    assert found["p"][1][0] == pytest.approx([135, 5 / 3], rel=0.08)
    assert (found["back"][0][0], found["back"][2][0]) == (pytest.approx(time, rel=0.08), "rain")


@pytest.mark.parametrize("method", METHODS)
def test_a_falling_water_table_keeps_the_water_behind_a_particle(method):
    """The specific yield is the porosity, so the volume between the closed end and the particle stays."""
    case = unconfined({"box": [10, 1], "size": [10, 1]}, method, {"bottom": 0, "top": 10}, initial={"head": 8})
    case |= {"boundary": [{"on": "xmax", "head": "8 - 4e-7 * t"}], "time": {"end": 1e7, "steps": 20}}
    assert tracked(case | {"particles": [{"name": "p", "from": [[3, 0.5]]}]})[1][0, 0] == pytest.approx(6, rel=3e-3)
