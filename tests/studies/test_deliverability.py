"""Inflow curves and the split of a drawdown, against Thiem's and Forchheimer's closed forms."""

import numpy as np
import pytest
from field_models import (
    BETA,
    DARCY,
    DENSITY,
    FORCHHEIMER,
    GAS,
    GAS_VISCOSITY,
    LAWS,
    LIGHTNESS,
    P0,
    PERMEABILITY,
    RADIUS,
    RATE,
    ROCK,
    THICKNESS,
    UNIT_DRAWDOWN,
    VISCOSITY,
    WATER,
    assert_near,
    held,
    own_response,
    rings,
    solve,
)
from methods import by
from report_pages import Page

import forchpetsc
from forchpetsc import InputError
from forchpetsc.cli import main

RIM = 2 * np.pi * THICKNESS
D_FACTOR = BETA * PERMEABILITY / (RIM * VISCOSITY * RADIUS)
MESHED = {"name": "w", "on": "inner", "rate": RATE, "skin": 2}


def case(**tables):
    given = {"mesh": rings(200), "fluid": WATER, "medium": ROCK, "law": FORCHHEIMER, "well": [MESHED]}
    return given | {"boundary": [held("outer")], "time": {"steady": True}} | tables


@pytest.mark.parametrize("kind", ["meshed", "stored", "point"])
def test_a_drawdown_is_split_by_cause(comm, kind, method):
    mesh, well, sides, span = rings(200), MESHED, held("outer"), np.log(200 / RADIUS)
    if kind == "point":
        mesh, sides = (
            {"box": [15, 15], "size": [400, 400], "thickness": THICKNESS},
            held("xmin", "xmax", "ymin", "ymax"),
        )
        well, span = (
            {"name": "w", "at": [200, 200], "radius": RADIUS, "rate": -RATE, "skin": 2},
            own_response((200, 200), (400, 400)),
        )
    elif kind == "stored":
        well = MESHED | {"storage": 1e-6, "skin": 0}
    found = solve(comm, mesh, method, well=[well], boundary=[sides]).summary["wells"]["w"]
    losses = np.array([found["losses"][name] for name in ("viscous", "skin", "inertial")])
    assert losses.sum() == pytest.approx(P0 - found["pressure"], rel=1e-9)
    wanted = np.array([span, well["skin"], D_FACTOR * RATE]) * UNIT_DRAWDOWN * np.sign(well["rate"])
    assert losses == pytest.approx(wanted, rel=5e-3)
    assert found["non_darcy_skin"] == pytest.approx(D_FACTOR * RATE, rel=5e-3)


def test_the_history_has_losses_only_while_the_well_flows(comm):
    well = MESHED | {"rate": [[0, RATE], [200, 0]]}
    history = solve(comm, rings(2000, 100), well=[well], time={"end": 300, "steps": 3}).history
    assert np.isnan(history["wells/w/losses/skin"]).tolist() == [True, False, False, True]
    assert history["wells/w/non_darcy_skin"][1:3] == pytest.approx(D_FACTOR * RATE, rel=0.01)


@pytest.mark.parallel
def test_a_closed_gas_reservoir_is_taken_at_pseudo_steady_state(comm, method):
    tables = {"fluid": GAS, "medium": {"porosity": 0.2, "permeability": 1e-14}, "initial": {"pressure": 2e7}}
    given = case(**tables, law={"name": "forchheimer", "beta": 3e9}, boundary=[], time={"end": 1e5, "steps": 3})
    found = forchpetsc.deliverability(by(method, given), "w", comm=comm)["deliverability"]
    a = 2 / LIGHTNESS * GAS_VISCOSITY / (1e-14 * RIM) * (np.log(200 / RADIUS) - 0.75 + 2)
    b = 2 / LIGHTNESS * 3e9 / (RIM**2 * RADIUS)
    assert (found["regime"], found["back_pressure"]["variable"]) == ("pseudo-steady", "pressure_squared")
    assert [found["back_pressure"][name] for name in "ab"] == pytest.approx([a, b], rel=4e-3)
    assert_near("open flow", found["open_flow"], np.roots([b, a, 101325**2 - 2e7**2]).max(), 2e-3)
    assert_near("open flow", found["darcy_open_flow"], 2e7**2 / a, 2e-3)
    d_factor = 3e9 * 1e-14 / (RIM * GAS_VISCOSITY * RADIUS)
    per_day = d_factor * 101325 * GAS["molar_mass"] / (8.314463 * 288.71) / 86400
    assert float(found["wdfac"].split("'")[2].split()[0]) == pytest.approx(per_day, rel=4e-3)


def test_other_laws(comm):
    darcy = forchpetsc.deliverability(case(law=DARCY), "w", comm=comm)["deliverability"]
    assert darcy["d_factor"] == 0 and darcy["power_law"]["n"] == pytest.approx(1)
    summary = forchpetsc.deliverability(case(law=LAWS["izbash"][0], well=[MESHED | {"skin": 0}]), "w", comm=comm)
    assert summary["deliverability"]["d_factor"] is None and "misses the inflow curve" in summary["notices"][0]
    assert summary["deliverability"]["power_law"]["n"] == pytest.approx(1 / 1.5, rel=1e-3)


def test_an_unknown_well_is_refused(comm):
    with pytest.raises(InputError, match="there is no well 'v'"):
        forchpetsc.deliverability(case(), "v", comm=comm)


def test_the_command_stores_a_table_a_plot_and_a_section(folder, capsys, blank_pictures):
    from forchpetsc.case.load import to_toml

    given = case(output={"units": {"rate": "m3/h", "pressure": "bar"}})
    (folder / "case.toml").write_text(to_toml(given))
    assert main(["deliverability", str(folder / "case.toml"), "--well", "w", "-o", str(folder / "out")]) == 0
    assert "WDFAC" in capsys.readouterr().out
    rates, pressures, _ = np.loadtxt(folder / "out/deliverability.csv", delimiter=",", skiprows=1).T
    wanted = UNIT_DRAWDOWN * rates / RATE * (np.log(200 / RADIUS) + 2 + D_FACTOR * rates)
    assert_near("inflow curve", P0 - pressures, wanted, 1e-3)
    shown, unit = Page(forchpetsc.write_report(folder / "out")).after("D-factor").split(" per ")
    assert (float(shown), unit) == (pytest.approx(D_FACTOR * DENSITY / 3600, rel=2e-3), "m³/h")
