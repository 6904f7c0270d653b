"""Wells that switch between a rate and a pressure limit."""

import numpy as np
import pytest
from field_models import (
    DARCY,
    GAS,
    LIGHTNESS,
    P0,
    POROSITY,
    RADIUS,
    RATE,
    ROCK,
    THICKNESS,
    UNIT_DRAWDOWN,
    WATER,
    held,
    rings,
    solve,
)

import forchpetsc
from forchpetsc import InputError

parallel = pytest.mark.parallel
SQUARE = {"box": [10, 10], "size": [400, 400], "thickness": THICKNESS}
DROP = 5 * UNIT_DRAWDOWN


def point(name="w", at=(210, 190), **keys):
    return {"name": name, "at": at, "radius": RADIUS} | keys


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "where", [{"at": (210, 190), "radius": RADIUS}, {"on": "xmin"}, {"on": "xmin", "skin": 2}], ids=str
)
def test_a_steady_well_takes_whichever_binds(comm, where, sign, method):
    def reading(**keys):
        return solve(comm, SQUARE, method, well=[{"name": "w"} | where | keys], boundary=[held("xmax")]).summary[
            "wells"
        ]["w"]

    limit = P0 - sign * DROP
    most = reading(pressure=limit)["mass_rate"]
    limited, free = (reading(rate=share * most, pressure_limit=limit) for share in (1.5, 0.9))
    assert (limited["at_limit"], free["at_limit"], free["mass_rate"]) == (1, 0, 0.9 * most)
    assert limited["pressure"] == pytest.approx(limit, rel=1e-12)
    assert limited["mass_rate"] == pytest.approx(most, rel=1e-6)


def test_one_wells_limit_can_free_anothers(comm):
    wells = [
        point(rate=100 * RATE, pressure_limit=P0 - DROP),
        point("v", (100, 100), rate=1.0, pressure_limit=P0 - DROP),
    ]
    found = solve(comm, SQUARE, well=wells, boundary=[held("xmax")]).summary["wells"]
    assert (found["w"]["at_limit"], found["v"]["at_limit"], found["v"]["mass_rate"]) == (1, 0, 1.0)


def test_a_producer_below_its_limit_is_shut_and_does_not_inject(comm):
    result = solve(comm, SQUARE, well=[point(rate=RATE, pressure_limit=2 * P0)], boundary=[held("xmax")])
    assert result.summary["wells"]["w"]["mass_rate"] == 0
    assert result.summary["wells"]["w"]["pressure"] == pytest.approx(P0)
    assert "the well 'w' is shut" in result.summary["notices"][0]


def test_a_closed_steady_case_is_refused(comm):
    with pytest.raises(InputError, match="pressure_limit: in a steady state it needs a held pressure"):
        solve(comm, SQUARE, well=[point(rate=0, pressure_limit=P0)], initial={"pressure": P0})


def tank(scheme="bdf2", **tables):
    """A gas well in a closed disc, which reaches its limit, and later gets a rate that it can give again."""
    well = {"name": "w", "on": "inner", "rate": [[0, 0.4], [6e6, 1e-3]], "pressure_limit": 5e6, "storage": 1e-7}
    case = {"mesh": rings(200, 30), "fluid": GAS, "medium": {"porosity": POROSITY, "permeability": 3e-15}, "law": DARCY}
    time = {"end": 7e6, "steps": 28, "scheme": scheme}
    return case | {"initial": {"pressure": 1e7}, "well": [well], "time": time} | tables


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_a_gas_well_declines_at_its_limit_and_switches_back(comm, scheme):
    result = forchpetsc.run(tank(scheme), comm=comm)
    times, rates, pressures, limited = (
        result.history[name][1:] for name in ("time", *(f"wells/w/{k}" for k in ("mass_rate", "pressure", "at_limit")))
    )
    assert np.abs(np.diff(limited)).sum() == 2 and limited[0] == limited[-1] == 0
    assert pressures[limited == 1] == pytest.approx(5e6, rel=1e-12) and (pressures[limited == 0] > 5e6).all()
    assert (np.diff(rates[limited == 1]) < 0).all() and rates[limited == 1].max() < 0.4
    assert result.summary["mass"]["imbalance"] < 1e-8 and "notices" not in result.summary
    # At pseudo-steady state, the limit is reached when the mean pressure has fallen to this.
    mean = np.sqrt(
        5e6**2 + 0.4 * GAS["viscosity"] * (np.log(200 / RADIUS) - 0.75) / (np.pi * 3e-15 * THICKNESS * LIGHTNESS)
    )
    reached = (1e7 - mean) * LIGHTNESS * POROSITY * np.pi * 200**2 * THICKNESS / 0.4
    assert reached <= times[limited == 1][0] <= reached + 2.5e5


@parallel
def test_a_restart_at_the_limit_goes_on_alike(comm, folder):
    case = tank(checkpoint={"every": 100}, output={"writers": []}, time={"end": 7e6, "step": 5e5})
    whole = forchpetsc.run(case, comm=comm)
    first = forchpetsc.run(case, folder / "r", settings={"time.end": 5e6}, comm=comm)
    again = forchpetsc.run(case, folder / "r", settings={"time.end": 5e6}, restart=True, comm=comm)
    assert first.summary["wells"]["w"]["at_limit"] == 1
    assert again.summary["wells"]["w"]["mass_rate"] == first.summary["wells"]["w"]["mass_rate"]
    rest = forchpetsc.run(case, folder / "r", restart=True, comm=comm)
    for name in ("wells/w/mass_rate", "wells/w/pressure", "wells/w/at_limit", "mass_out"):
        assert rest.history[name] == pytest.approx(whole.history[name], rel=1e-8)


def test_a_program_can_move_the_limit(comm):
    with forchpetsc.Simulation(tank(), comm=comm) as simulation:
        simulation.advance_to(5e6)
        simulation.set("well.w.pressure_limit", "48 bar")
        simulation.advance_to(5.5e6)
        assert simulation.summary["wells"]["w"]["pressure"] == pytest.approx(4.8e6)


@parallel
def test_derivatives_follow_the_control(comm):
    case = {"mesh": SQUARE | {"box": [8, 8]}, "fluid": WATER, "medium": ROCK, "law": DARCY, "initial": {"pressure": P0}}
    case |= {"well": [point(rate=RATE, pressure_limit=P0 - 9 * UNIT_DRAWDOWN)], "time": {"end": 4e3, "steps": 8}}
    key, value = "medium.permeability", ROCK["permeability"]
    result = forchpetsc.sensitivity(case, [key], comm=comm)
    assert result.history["wells/w/at_limit"][[1, -1]].tolist() == [0, 1]
    up, down = (forchpetsc.run(case, settings={key: value * each}, comm=comm) for each in (1.0001, 0.9999))
    slope = (up.summary["wells"]["w"]["mass_rate"] - down.summary["wells"]["w"]["mass_rate"]) / (2e-4 * value)
    found = result.summary["sensitivities"][key]["wells"]["w"]
    assert found["mass_rate"] == pytest.approx(slope, rel=1e-4) and abs(found["pressure"] * value) < 1e-3
