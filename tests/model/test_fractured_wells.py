"""A point well on a fracture, against the solutions of Cinco-Ley and Samaniego (1981)."""

from pathlib import Path

import numpy as np
import pytest
from field_models import at_times

import forchpetsc
from forchpetsc import InputError

SCRIPT = str(Path(__file__).parents[2] / "meshes" / "fractured-well.geo")
K, HALF_LENGTH, POROSITY, COMPRESSIBILITY, RATE = 1e-14, 100.0, 0.1, 1e-9, 1e-3
UNIT_DROP = RATE / 1000 * 1e-3 / (2 * np.pi * K)  # Pa
UNIT_TIME = POROSITY * 1e-3 * COMPRESSIBILITY * HALF_LENGTH**2 / K  # s
METHODS = ["raviart-thomas", "discontinuous"]


def case(conductivity, momentum, **tables):
    """The conductivity is the dimensionless one."""
    return {
        "mesh": {"file": SCRIPT},
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": COMPRESSIBILITY, "reference_pressure": 1e7},
        "medium": {"porosity": POROSITY, "permeability": K},
        "law": {"name": "darcy"},
        "fracture": [{"on": "propped", "aperture": 1e-3, "conductivity": conductivity * K * HALF_LENGTH}],
        "well": [{"name": "w", "at": [0, 0], "radius": 0.05, "rate": RATE}],
        "initial": {"pressure": 1e7},
        "discretization": {"momentum": momentum},
    } | tables


def drawdowns(case, times):
    times = UNIT_TIME * np.array(times)
    time = {"end": times[-1], "tolerance": 1e-2, "scheme": "bdf2"}
    result = forchpetsc.run(case | {"time": time, "output": {"times": times.tolist()}})
    return (1e7 - at_times(result, "wells/w/pressure", times)) / UNIT_DROP


@pytest.mark.slow
@pytest.mark.parametrize("momentum", METHODS)
def test_early_flow_is_bilinear(momentum):
    times = np.array([1e-4, 1e-3])
    assert drawdowns(case(1.0, momentum), times) == pytest.approx(2.451 * times**0.25, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("momentum", METHODS)
def test_late_flow_is_pseudo_radial(momentum):
    u, times = np.log(5.0), np.array([30.0, 100.0])
    pseudo_skin = (1.65 - 0.328 * u + 0.116 * u**2) / (1 + 0.18 * u + 0.064 * u**2 + 0.005 * u**3)
    given = case(5.0, momentum, mesh={"file": SCRIPT, "parameters": {"side": 8000}})
    assert drawdowns(given, times) == pytest.approx((np.log(times) + 0.809) / 2 + pseudo_skin, 0.02)


def boxed(conductivity, momentum, **well):
    mesh = {"box": [8, 8], "size": [400, 400], "interfaces": {"propped": "abs(y - 200) < 1e-9 and abs(x - 200) < 100"}}
    tables = {"mesh": mesh, "boundary": [{"on": ["xmin", "xmax"], "pressure": 1e7}], "time": {"steady": True}}
    return case(conductivity, momentum, **tables, well=[{"name": "w", "at": [200, 200], "radius": 0.05} | well])


def reading(case):
    return forchpetsc.run(case).summary["wells"]["w"]


@pytest.mark.parallel
@pytest.mark.parametrize("momentum", METHODS)
def test_a_skin_chokes_a_well_alike_at_a_rate_and_at_a_pressure(momentum):
    plain, choked = (reading(boxed(20, momentum, rate=RATE, skin=skin))["pressure"] for skin in (0, 3))
    assert plain - choked == pytest.approx(3 * UNIT_DROP, 1e-3)
    assert reading(boxed(20, momentum, pressure=choked, skin=3))["mass_rate"] == pytest.approx(
        RATE, 5e-3
    )  # cells of 50 m


@pytest.mark.parametrize("momentum", METHODS)
def test_a_fracture_like_the_rock_leaves_the_well_alone(momentum):
    given = boxed(1e-5, momentum, rate=RATE)
    ours, bare = (1e7 - reading(each)["pressure"] for each in (given, given | {"fracture": []}))
    assert ours == pytest.approx(bare, 2e-3)


@pytest.mark.parametrize(
    ("conductivity", "at", "words"),
    [(0.05, [200, 200], "conducts as much as 5 m"), (20, [200, 201], "misses a fracture")],
)
def test_cells_that_are_too_long_get_a_notice(conductivity, at, words):
    notices = forchpetsc.run(boxed(conductivity, METHODS[0], rate=RATE, at=at)).summary["notices"]
    assert any(words in each for each in notices)


@pytest.mark.parametrize("momentum", METHODS)
def test_a_quarter_model_has_the_whole_ones_drawdown(momentum):
    whole, quarter = boxed(10, momentum, rate=RATE), boxed(5, momentum, rate=RATE / 4, at=[0, 0])
    whole["mesh"]["cell"], quarter["boundary"][0]["on"] = "quadrilateral", "xmax"
    quarter["mesh"] = {"box": [4, 4], "size": [200, 200], "cell": "quadrilateral"}
    quarter["mesh"]["boundaries"] = {"propped": "y < 1e-9 and x < 100"}
    assert 1e7 - reading(quarter)["pressure"] == pytest.approx(1e7 - reading(whole)["pressure"], 1e-5)


def test_a_fit_recovers_the_conductivity_and_beta(folder):
    given = boxed(3, METHODS[0], rate=[[0, 0.02], [1e5, 0.06]]) | {"time": {"end": 2e5, "steps": 4}}
    given["fracture"][0]["law"] = {"name": "forchheimer", "beta": 2e4}
    history = forchpetsc.run(given).history
    np.savetxt(folder / "gauge.csv", np.column_stack([history["time"], history["wells/w/pressure"]])[1:], delimiter=",")
    keys = {"fracture.propped.conductivity": 3 * K * HALF_LENGTH, "fracture.propped.law.beta": 2e4}
    given["fit"] = {"parameters": list(keys), "data": [{"file": str(folder / "gauge.csv"), "of": "w"}]}
    found = forchpetsc.fit(given, settings={key: 2 * value for key, value in keys.items()}).summary["fit"]["parameters"]
    assert {key: found[key]["value"] for key in keys} == pytest.approx(keys, rel=1e-3, abs=0)


def test_a_negative_skin_is_refused():
    with pytest.raises(InputError, match="skin must not be negative on a fracture"):
        forchpetsc.run(boxed(20, METHODS[0], rate=RATE, skin=-1))


def test_a_parameter_must_be_a_constant_of_the_script():
    with pytest.raises(InputError, match=r"length is not one of its constants. It has half_length, side"):
        forchpetsc.check(case(1, METHODS[0], mesh={"file": SCRIPT, "parameters": {"length": 5}}, time={"steady": True}))
