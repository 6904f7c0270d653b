"""Wells where two features meet: fractures with skins, factors with inertia, and derivatives with geometry."""

import numpy as np
import pytest
from field_models import GAS, P0, PERMEABILITY, RADIUS, RATE, ROCK, UNIT_DRAWDOWN, WATER, held

import forchpetsc

METHODS = ["continuous-galerkin", "raviart-thomas", "two-point"]
PLANE = {
    "mesh": {"box": [8, 8], "size": [400, 100], "cell": "quadrilateral", "thickness": 10},
    "fluid": WATER,
    "medium": ROCK,
    "law": {"name": "darcy"},
    "boundary": [held("xmin")],
    "well": [{"name": "w", "at": [200, 50], "radius": RADIUS, "rate": RATE}],
    "time": {"steady": True},
}
FRACTURE = {"fracture": [{"on": "f", "aperture": 1e-3, "conductivity": 80 * PERMEABILITY}]}


def summary(settings, comm=None):
    return forchpetsc.run(PLANE, settings=settings, comm=comm).summary


def notices(settings, comm=None):
    return " ".join(summary(settings, comm).get("notices", []))


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_skin_on_a_fracture_with_inertia_is_one_loss_under_every_control(comm, method):
    settings = FRACTURE | {"mesh.interfaces": {"f": "abs(y - 50) < 1e-6"}, "discretization.method": method}
    settings["law"] = {"name": "forchheimer", "beta": 1e5}
    plain = summary(settings, comm)["wells"]["w"]["pressure"]
    pressure, settings["well.w.skin"] = plain - 3 * UNIT_DRAWDOWN, 3
    for control in ({}, {"storage": 1e-6}, {"pressure": pressure}, {"rate": 2 * RATE, "pressure_limit": pressure}):
        well = summary(settings | {f"well.w.{key}": value for key, value in control.items()}, comm)["wells"]["w"]
        assert (P0 - well["pressure"], well["mass_rate"]) == pytest.approx((P0 - pressure, RATE), rel=1e-5)


@pytest.mark.parametrize("kind", ["meshed", "point"])
def test_a_constant_factor_is_the_same_as_a_lower_permeability(kind):
    case = PLANE | {
        "fluid": GAS,
        "law": {"name": "forchheimer", "beta": 1e10},
        "boundary": [held("xmin", pressure=2e7)],
    }
    settings = {"well.w.rate": 0.3, "well.w.skin": 2}
    if kind == "meshed":
        settings |= {"mesh": {"radial": {"inner": RADIUS, "outer": 100, "cells": 30}}, "boundary.0.on": "outer"}
        settings["well"] = [{"name": "w", "on": "inner", "rate": 0.03, "skin": 2}]
    found = []
    for medium in ({"permeability": 2e-14, "permeability_factor": 0.25}, {"permeability": 5e-15}):
        settings["medium"] = medium | {"porosity": 0.1}
        skin = forchpetsc.run(case, settings=settings).summary["wells"]["w"]["non_darcy_skin"]
        found.append([skin, forchpetsc.deliverability(case, "w", settings=settings)["deliverability"]["d_factor"]])
    assert min(found[1]) > 0.05 and found[0] == pytest.approx(found[1], rel=1e-4)


def test_rock_that_closes_gives_no_d_factor_without_inertia():
    settings = {"medium.permeability_factor": "exp((p - 1e6) / 1e6)", "mesh.box": [24, 6]}
    found = forchpetsc.deliverability(PLANE, "w", settings=settings)["deliverability"]
    assert found["misfit"] < 0.1 < found["back_pressure"]["b"] * found["open_flow"] / found["back_pressure"]["a"]
    assert abs(found["d_factor"] * found["open_flow"]) < 0.1  # as a skin; the cells' own error leaves 0.04


def test_a_well_on_a_node_between_two_walls_is_smooth_in_the_rock():
    def pressure(share):
        tensor = (PERMEABILITY * np.array([[1.0, 0.0], [-0.3 * share, 0.6]])).tolist()
        return {"medium.permeability": [tensor[0][:1], tensor[1]], "discretization.method": "raviart-thomas"}

    values = [summary(pressure(1 + 0.005 * step))["wells"]["w"]["pressure"] for step in range(-3, 4)]
    assert np.abs(np.diff(values, 3)).max() < 1e-3 * np.abs(np.diff(values)).min()
    found = forchpetsc.sensitivity(PLANE, key := "medium.permeability.1.0", settings=pressure(1)).summary
    wanted = (values[4] - values[2]) / (-0.003 * PERMEABILITY)
    assert found["sensitivities"][key]["wells"]["w"]["pressure"] == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize(("given", "value"), [("1e9 Pa*s/m", 1e9), ("10 kPa*day/m", 8.64e8), ("2 day", 172800)])
def test_a_derivative_by_a_resistance_is_in_the_cases_kind_of_unit(given, value):
    """All of the well's rate passes the boundary, so the drop across it goes as the resistance."""
    settings, key = {"boundary.0.resistance": given, "mesh.box": [4, 1]}, "boundary.0.resistance"
    found = forchpetsc.sensitivity(PLANE, key, settings=settings).summary
    drop = P0 - found["boundaries"]["xmin"]["mean_pressure"]
    assert found["sensitivities"][key]["wells"]["w"]["pressure"] == pytest.approx(-drop / value, rel=1e-5)
    assert found["sensitivity_steps"][key]["step"] == pytest.approx(0.01 * value)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("abs(y - 25) < 1e-6 or abs(x - 120) < 1e-6", "holds inside cells that have no facet on it, as at (120,"),
        ("abs(y - max(25, x / 4 - 20)) < 1e-6", "holds inside cells"),
        ("abs(y - 25) < 1e-6 or y > 80 and y < 80.1", "holds inside cells"),
        ("abs(y - 25) < 1e-6 or abs(y - 75) < 1e-6 and x < 10", "no inner facet has its centre where"),
        ("abs(y - 25) < 1e-6 and x > 110 or abs(x - 100) < 1e-6", None),
        ("abs(y - x / 4) < 6.3 and x < 150", None),
    ],
)
def test_a_part_of_a_fracture_that_has_no_facets_gets_a_notice(comm, condition, words):
    found = notices(FRACTURE | {"mesh.interfaces": {"f": condition}}, comm)
    assert words in found if words else "mesh.interfaces.f" not in found


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("condition", "path", "gap"),
    [
        ("abs(z - 10) < 1e-6", [[210, 40, 20], [210, 40, 10.5]], 0.5),
        ("abs(z - 10) < 1e-6 and x < 200", [[203, 40, 20], [203, 40, 0]], 3),
        ("abs(y - 50) < 1e-6", [[210, 48, 20], [210, 48, 0]], 2),
        ("abs(z - 10) < 1e-6", [[199, 40, 20], [199, 40, 0]], None),
        ("abs(z - 10) < 1e-6", [[210, 40, 20], [210, 40, 16]], None),
    ],
)
def test_a_path_that_just_misses_a_fracture_gets_a_notice(comm, condition, path, gap):
    mesh = {"box": [4, 4, 2], "size": [400, 100, 20], "cell": "hexahedron", "interfaces": {"f": condition}}
    found = notices(FRACTURE | {"mesh": mesh, "well": [{"name": "w", "path": path, "radius": 0.1, "rate": 1}]}, comm)
    assert f" by {gap:g} m, and so is not connected" in found if gap else "misses" not in found


@pytest.mark.parallel
@pytest.mark.parametrize(("rock_length", "is_doubted"), [(1, True), (5000, False)])
def test_a_fracture_that_ends_on_a_resistance_is_right_or_doubted(comm, rock_length, is_doubted):
    settings = {"mesh.interfaces": {"f": "abs(y - 50) < 1e-6"}, "boundary.0.resistance": f"{2e7 * rock_length} Pa*s/m"}
    settings["fracture"] = [{"on": "f", "aperture": 1e-3, "conductivity": 1e4 * PERMEABILITY}]
    ours, other = (summary(settings | {"discretization.method": method}, comm) for method in METHODS[:2])
    ratio = (P0 - ours["wells"]["w"]["pressure"]) / (P0 - other["wells"]["w"]["pressure"])
    assert ("ends on the resistance of 'xmin'" in " ".join(ours.get("notices", []))) == is_doubted
    assert ratio < 0.6 if is_doubted else ratio == pytest.approx(1, abs=0.02)


def test_a_fracture_that_ends_beside_the_first_node_leaves_the_boundary_whole():
    settings = {"boundary.0.resistance": "1e11 Pa*s/m", "discretization.method": METHODS[0], "well.w.at": [210, 60]}
    found = summary(settings | FRACTURE | {"mesh.interfaces": {"f": "abs(y - 12.5) < 1e-6"}})
    assert P0 - found["boundaries"]["xmin"]["mean_pressure"] == pytest.approx(RATE / 1e3 / 1e3 * 1e11, rel=1e-4)
