"""What must hold in any case, and needs no reference. FORCHPETSC_SEEDS=100:1100 runs other seeds than the usual."""

import os

import numpy as np
import pytest
from random_cases import PRESSURE, RandomCase

import forchpetsc

_QUICK = 4
_CLOSE = 1.0  # Pa, of drawdowns of a few bar
_STEP = 2e-4  # of a parameter
_SEEDS = range(*map(int, os.environ.get("FORCHPETSC_SEEDS", "0:36").split(":")))


def solved(case, settings=None):
    return forchpetsc.run(case, settings=settings or {}).summary


def pressures(summary):
    return np.array([each["pressure"] for kind in ("wells", "probes") for each in summary[kind].values()])


def assert_same(found, wanted, what):
    assert pressures(found) == pytest.approx(pressures(wanted), abs=_CLOSE, rel=0), what
    rates, expected = ([well["mass_rate"] for well in each["wells"].values()] for each in (found, wanted))
    assert rates == pytest.approx(expected, rel=1e-5), what


def check_the_balance(drawn, base):
    rates = [each["mass_rate"] for kind in ("wells", "boundaries") for each in base[kind].values()]
    assert abs(sum(rates)) < 1e-6 * drawn.rate
    if drawn.chance(0.3):
        settings = {"time": {"end": 3e-6 * drawn.case_viscosity / drawn.permeability, "steps": 3}}
        settings |= {"initial.pressure": PRESSURE, "well.A.storage": 1e-7, "well.A.pressure_limit": PRESSURE - 5e4}
        assert abs(solved(drawn.case, settings)["mass"]["imbalance"]) < 1e-6


def check_the_controls(drawn, base):
    pressure = base["wells"]["A"]["pressure"]
    held, limited = {"well.A.pressure": pressure}, {"well.A.rate": 1.5 * drawn.rate, "well.A.pressure_limit": pressure}
    settings = drawn.pick(held, limited, {"well.A.storage": 1e-8, "well.A.pressure_limit": 1e5})
    assert_same(solved(drawn.case, settings), base, settings)


def check_the_conduit(drawn, base):
    """To the wells' drawdowns, weighted by their rates, which is the power that the flow dissipates."""
    bare = solved(drawn.case, {"fracture": []})["wells"]
    gain = sum(well["mass_rate"] * (well["pressure"] - bare[name]["pressure"]) for name, well in base["wells"].items())
    assert gain > -1e-3 * sum(well["mass_rate"] * sum(well["losses"].values()) for well in bare.values())


def check_units_and_last_bits(drawn, base):
    well = drawn.case["well"][0]
    settings = {"well.A.radius": f"{well['radius'] / 0.0254} inch", "well.A.rate": f"{well['rate'] * 3600} kg/hour"}
    settings["mesh.size"] = [f"{each / 0.3048} ft" for each in drawn.size.tolist()]
    settings["fluid.viscosity"] = f"{drawn.case_viscosity * 1e3} cP"
    settings |= {key: value * (1 + 1e-13) for key, value in drawn.parameters().items() if key not in settings}
    if "at" in well:
        settings["well.A.at"] = np.multiply(well["at"], [1 + 1e-14, 1 - 1e-14]).tolist()
    assert_same(solved(drawn.case, settings), base, "in other units")


def check_the_datum(drawn, base):
    if drawn.has_gravity:
        moved = solved(drawn.case, {"well.A.datum": -500.0})
        assert pressures(moved)[1:] == pytest.approx(pressures(base)[1:], abs=_CLOSE, rel=0)
    elif not drawn.is_gas and "permeability_factor" not in drawn.case["medium"] and drawn.chance(0.5):
        raised = [each | {"pressure": f"3e7 + {each['pressure']}"} for each in drawn.case["boundary"]]
        found = pressures(solved(drawn.case | {"boundary": raised})) - 3e7
        assert found == pytest.approx(pressures(base), abs=_CLOSE, rel=0)


def check_a_derivative(drawn, base, key, value):
    found = pressures(base["sensitivities"][key]) * value
    up, down = (pressures(solved(drawn.case, {key: value * each})) for each in (1 + _STEP, 1 - _STEP))
    assert found == pytest.approx((up - down) / (2 * _STEP), rel=1e-3, abs=10 * _CLOSE), key


@pytest.mark.parametrize("seed", [pytest.param(each, marks=[pytest.mark.slow] * (each >= _QUICK)) for each in _SEEDS])
def test_a_random_case(seed):
    drawn = RandomCase(seed)
    key, value = drawn.pick(*drawn.parameters().items())
    base = forchpetsc.sensitivity(drawn.case, key).summary
    check_the_balance(drawn, base)
    check_the_controls(drawn, base)
    check_units_and_last_bits(drawn, base)
    check_the_datum(drawn, base)
    check_a_derivative(drawn, base, key, value)
    if drawn.plane:
        check_the_conduit(drawn, base)
