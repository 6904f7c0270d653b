"""Particles in MODFLOW models: under a water table, through the tops of cells, and from lists of wells."""

import numpy as np
import pytest
from modflow_models import strip, write_model
from particle_cases import columns

import forchpetsc

DAY = 86400.0


def particles_of(packages, groups, folder, comm, options=""):
    path = comm.bcast(write_model(folder, packages, options) if comm.rank == 0 else None)
    case = {"model": str(path), "medium": {"porosity": 0.25}, "particles": groups}
    return {name: columns(each) for name, each in forchpetsc.run(case).summary["particles"].items()}


@pytest.mark.parallel
def test_recharge_sinks_into_a_strip_as_dupuit_has_it(folder, comm):
    """From a divide at x = 0, x times the height's share is constant, and the time is n b ln(x / x0) / R."""
    outlet = {"DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 20 10"}
    rain = {"OPTIONS": "READASARRAYS", "PERIOD 1": "RECHARGE\nCONSTANT 1e-5"}
    duration = f"{0.25 * 10 * np.log(4) / 1e-5} day"
    groups = [
        {"name": "down", "from": [[25, 5, 15]], "duration": duration},
        {"name": "up", "from": [[100, 5, 2.5]], "direction": "backward"},
    ]
    found = particles_of(strip(20, convertible=1, chd=outlet, rch=rain), groups, folder, comm)
    assert found["down"][1][0] == pytest.approx([100, 5, 2.5], rel=2e-3)
    assert found["up"][1][0] == pytest.approx([25, 5, 10], rel=2e-3) and found["up"][2][0] == "RCH-1"
    assert found["up"][0][0] == pytest.approx(0.25 * 10 * np.log(4) / 1e-5 * DAY, rel=2e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("options", ["", "NEWTON"])
def test_a_particle_in_a_dry_layer_falls_to_the_water_table_and_follows_it(options, folder, comm):
    packages = strip(10, convertible=1, chd={"DIMENSIONS": "MAXBOUND 2", "PERIOD 1": "3 1 1 12\n3 1 10 8"})
    packages["dis"]["DIMENSIONS"] = "NLAY 3\nNROW 1\nNCOL 10"
    levels = "TOP\nCONSTANT 30\nBOTM LAYERED\nCONSTANT 25\nCONSTANT 20\nCONSTANT 0"
    packages["dis"]["GRIDDATA"] = f"DELR\nCONSTANT 10\nDELC\nCONSTANT 10\n{levels}"
    group = {"name": "p", "from": [[25, 5, 28]], "duration": "40 day"}
    (x, y, z) = particles_of(packages, [group], folder, comm, options)["p"][1][0]
    cubes = (144 - 80 * (np.array([25, x]) - 5) / 90) ** 1.5
    assert 0.25 * (cubes[0] - cubes[1]) * 4 / 3 / 5 / (80 / 90) ** 2 == pytest.approx(40, rel=0.03)
    assert (y, z) == pytest.approx((5, cubes[1] ** (1 / 3)), abs=0.3)


@pytest.mark.parallel
def test_a_list_of_wells_has_a_capture_zone(folder, comm):
    packages = strip(10, wel={"DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 5 -10"})
    groups = [{"name": "zone", "well": "WEL-1", "count": 20}, {"name": "p", "from": [[15, 5.5, 3], [15, 1, 3]]}]
    found = particles_of(packages, groups, folder, comm)
    assert (found["zone"][1][:, 0] < 10).all() and np.abs(found["zone"][1][:, 1] - 5).max() < 1.1
    assert list(found["p"][2]) == ["WEL-1", "CHD-1"]
