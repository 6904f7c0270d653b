"""Recharge, evapotranspiration, rivers and drains on a confined strip, against closed forms."""

import numpy as np
import pytest

from forchpetsc import InputError, run, sensitivity

pytestmark = pytest.mark.parallel
DAY = 86400
METHODS = ["continuous-galerkin", "two-point", "raviart-thomas"]
RAIN = {"name": "rain", "rate": "1 mm/day"}
CREEK = {"name": "creek", "stage": 20, "bottom": 19, "resistance": "20 day"}


def strip(method="continuous-galerkin", **tables):
    """1000 m by 100 m, with a transmissivity of 100 m^2/day."""
    regions = {"field": "x < 100", "bed": "x > 400 and x < 420"}
    mesh = {"box": [100, 2], "size": [1000, 100], "cell": "quadrilateral", "thickness": 10, "regions": regions}
    return {
        "mesh": mesh | {"interfaces": {"line": "abs(x - 400) < 1"}},
        "fluid": {"density": 1000, "compressibility": 0},
        "medium": {"porosity": 0.25, "conductivity": "10 m/day"},
        "law": {"name": "darcy"},
        "discretization": {"method": method},
        "probe": [{"name": "far", "at": [995, 25]}],
        "time": {"steady": True},
    } | tables


def cubic_metres_a_day(summary, name):
    return (summary["budget"][name]["out"] - summary["budget"][name]["in"]) * DAY / 1000


@pytest.mark.parametrize("method", METHODS)
def test_rain_leaves_by_a_drain_that_alone_sets_the_level(method):
    tiles = {"name": "tiles", "on": "field", "elevation": 5, "resistance": "10 day"}
    summary = run(strip(method, recharge=[RAIN], drain=[tiles])).summary
    factor = np.sqrt(100 * 10)
    at_edge = 5 + 0.001 * 10 + 0.001 * 900 * factor / 100 / np.tanh(100 / factor)
    assert summary["probes"]["far"]["head"] == pytest.approx(at_edge + 0.001 * (900**2 - 25) / 200, rel=1e-3)
    assert cubic_metres_a_day(summary, "tiles") == pytest.approx(100)
    assert "notices" not in summary


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "where",
    [
        {"on": "bed"},
        {"on": "line", "width": 20},
        {"path": [[400, -50], [400, 30], [400, 150]], "width": 20},
        {"path": [[1000, 0], [900, 0]], "width": 20},
        {"path": [[403, 10], [463, 90]], "width": "10 + (x - 403) / 3"},
    ],
)
def test_a_perched_river_leaks_by_its_area(method, where):
    summary = run(strip(method, boundary=[{"on": "xmin", "head": 0}], river=[CREEK | where])).summary
    assert cubic_metres_a_day(summary, "creek") == pytest.approx(-2000 / 20)


def test_a_connected_river_adds_its_resistance_to_the_aquifers():
    river = CREEK | {"path": [[400, 0], [400, 100]], "width": 20, "bottom": 0}
    summary = run(strip(boundary=[{"on": "xmin", "head": 10}], river=[river])).summary
    assert cubic_metres_a_day(summary, "creek") == pytest.approx(-10 / (20 / 2000 + 400 / 100 / 100))


@pytest.mark.parametrize("first_guess", [-100, 100])
@pytest.mark.parametrize("degree", [1, 2])
def test_evapotranspiration_settles_where_it_takes_all_the_rain(first_guess, degree):
    loss = {"name": "plants", "rate": "4 mm/day", "surface": 10, "extinction_depth": 2}
    case = strip(recharge=[RAIN], evapotranspiration=[loss], initial={"head": first_guess})
    summary = run(case, settings={"discretization.degree": degree}).summary
    assert summary["probes"]["far"]["head"] == pytest.approx(8.5)


def test_values_may_be_schedules_or_cell_properties():
    by_cell = np.tile(np.linspace(0, 2, 100), (2, 1)) * 1e-3 / DAY
    river = CREEK | {"on": "bed", "stage": [[0, 20], [50, 22]], "bottom": np.full((2, 100), 19.0)}
    tables = {"recharge": [RAIN | {"rate": by_cell}], "river": [river], "boundary": [{"on": "xmin", "head": 0}]}
    medium = {"porosity": 0.25, "conductivity": "10 m/day", "specific_storage": 1e-4}
    result = run(strip(**tables, medium=medium, initial={"head": 0}, time={"end": 100, "steps": 3}))
    assert cubic_metres_a_day(result.summary, "rain") == pytest.approx(-100)
    assert result.summary["mass"]["in"] == pytest.approx((100 + (100 + 300) / 2) * 1000 / DAY * 100)


def test_rain_on_a_volume_falls_on_its_top():
    mesh = {"box": [2, 2, 2], "size": [10, 20, 5]}
    summary = run(strip(mesh=mesh, probe=[], recharge=[RAIN], boundary=[{"on": "xmin", "head": 0}])).summary
    assert cubic_metres_a_day(summary, "rain") == pytest.approx(-0.2)


def test_sensitivities_to_the_terms_match_differences():
    case = strip(recharge=[RAIN], river=[CREEK | {"on": "bed", "bottom": 15}])
    values = {"recharge.rain.rate": 1e-3 / DAY, "river.creek.stage": 20, "river.creek.resistance": 20 * DAY}
    found = sensitivity(case, list(values)).summary["sensitivities"]
    for key, value in values.items():
        low, high = (run(case, settings={key: value * f}).summary["probes"]["far"]["head"] for f in (0.999, 1.001))
        assert found[key]["probes"]["far"]["head"] == pytest.approx((high - low) / (0.002 * value), rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"river": [CREEK | {"on": "bed", "bottom": "x / 20"}]}, r"creek.bottom: is 2.* m at \(4.*above its stage"),
        ({"river": [CREEK | {"on": "line"}]}, "river.creek.width: missing"),
        ({"river": [CREEK | {"on": "bed", "width": 1}]}, "river.creek.width: its groups have an area"),
        ({"river": [CREEK | {"path": [[0, -5], [9, -5]], "width": 1}]}, "river.creek.path: has no length within"),
        ({"recharge": [RAIN | {"on": "xmin"}]}, "recharge.rain.on: in plan, facets have no area"),
        ({"recharge": [RAIN]}, "recharge.rain: its water has no way out"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(InputError, match=message):
        run(strip(**tables))
