"""Cases in heads: the datum changes nothing, a well's level can be limited, and the summary has heads."""

import numpy as np
import pytest
from methods import by

from forchpetsc import InputError, run, sensitivity

pytestmark = pytest.mark.parallel
TRANSMISSIVITY = 400 / 86400 * 12


def aquifer(level, **well):
    return {
        "mesh": {"radial": {"inner": 0.3, "outer": 300, "cells": 120}, "thickness": 12},
        "fluid": {"density": 1000},
        "medium": {"porosity": 0.3, "conductivity": "400 m/day", "specific_storage": 1e-4},
        "law": {"name": "darcy"},
        "initial": {"head": level},
        "boundary": [{"on": "outer", "head": level}],
        "well": [{"name": "W", "on": "inner", "rate": "12000 m^3/day", **well}],
        "probe": [{"name": "P", "at": [30]}],
        "time": {"steady": True},
    }


@pytest.mark.parametrize("time", [{"steady": True}, {"end": 100, "steps": 4}])
def test_the_drawdown_and_the_stored_mass_do_not_depend_on_the_datum(time, method):
    low, high = (run(by(method, aquifer(level)), settings={"time": time}).summary for level in (12, 2412))
    for kind, name in (("wells", "W"), ("probes", "P")):
        assert 2412 - high[kind][name]["head"] == pytest.approx(12 - low[kind][name]["head"], rel=1e-7)
    assert high["mass"]["final"] == pytest.approx(low["mass"]["final"], rel=1e-10)


def test_a_head_limit_gives_thiems_rate():
    well = run(aquifer(2412, rate="60000 m^3/day", head_limit=2404)).summary["wells"]["W"]
    assert (well["head"], well["at_limit"]) == pytest.approx((2404, 1), abs=1e-8)
    assert well["mass_rate"] == pytest.approx(1000 * 2 * np.pi * TRANSMISSIVITY * 8 / np.log(1000), rel=1e-3)


def test_a_pressure_limit_among_heads_says_which_head_it_is():
    (notice,) = run(aquifer(12, pressure_limit="4 mH2O")).summary["notices"]
    assert "-6.33" in notice and "head_limit" in notice
    with pytest.raises(InputError, match="head_limit"):
        run(aquifer(12, pressure_limit="1 bar", head_limit=4))


def test_a_rise_of_the_initial_head_raises_a_closed_aquifer_alike():
    found = sensitivity(aquifer(2412), "initial.head", settings={"boundary": [], "time": {"end": 100, "steps": 2}})
    assert found.summary["sensitivities"]["initial.head"]["probes"]["P"]["head"] == pytest.approx(1, rel=1e-4)
