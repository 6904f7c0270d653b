import re

import numpy as np
import pytest
from manual_pages import ROOT
from random_decks import RandomDeck, read_summary

import forchpetsc
from forchpetsc import InputError

DAY, BAR = 86400, 1e5
# One cell of 2e5 m3 of pores, in which Bg = 1 bar / p and the viscosity is constant.
TANK = """RUNSPEC
DIMENS
1 1 1 /
GAS
WATER
START
1 JAN 2030 /
{runspec}
GRID
DX
200 /
DY
200 /
DZ
25 /
TOPS
1000 /
EQUALS
PORO 0.2 /
PERMX 50 /
PERMY 50 /
PERMZ 5 /
/
PROPS
PVDG
10 0.1 0.02
200 0.005 0.02 /
PVTW
100 1 0 0.5 /
DENSITY
800 1000 0.8 /
SWFN
0.25 0 0
1 1 0 /
SGFN
0 0 0
0.75 0.8 0 /
{props}
SOLUTION
{solution}
SUMMARY
FPR
FGIP
FGPT
FGPTH
WBHP
/
WGPR
'P*' /
BPR
1 1 1 /
/
{summary}
SCHEDULE
WELSPECS
P1 G 1 1 1* GAS /
/
COMPDAT
P1 2* 1 1 OPEN 2* 0.2 {items} /
/
{schedule}
WCONHIST
P1 OPEN GRAT 2* 1E5 3* 95 /
/
{steps}
END
"""
PARTS = dict.fromkeys(("runspec", "props", "summary", "items", "schedule"), "")
PARTS |= {"solution": "EQUIL\n1012.5 100 2000 /", "steps": "TSTEP\n2*5 /"}
IN_PLACE = 2e5 * 0.75 * 100
SPAN = np.log(0.14 * np.hypot(200, 200) / 0.1)
KH = 50 * 25 * 0.8 * 9.869233e-16


def write(folder, text):
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        (folder / "TANK.DATA").write_text(text)
    MPI.COMM_WORLD.barrier()
    return folder / "TANK.DATA"


def tank(folder, **parts):
    return write(folder, TANK.format(**PARTS | parts))


def last(deck, settings=()):
    forchpetsc.run(deck, deck.parent / "out", settings=settings, overwrite=True)
    return {name: values[-1] for name, values in read_summary(deck.parent / "out/TANK").items()}


def drawdown(pressure, skin=0):
    """In bar, by Eclipse's formula."""
    return 1e5 / DAY / pressure * 2e-5 * (SPAN + skin) / (2 * np.pi * KH) / BAR


def test_a_tank_follows_its_material_balance_and_the_cells_mobility(folder):
    found, pressure = last(tank(folder)), 100 * (1 - 1e6 / IN_PLACE)
    wanted = {"TIME": 10, "FGPT": 1e6, "FGPTH": 1e6, "FGIP": IN_PLACE - 1e6, "FPR": pressure, "BPR:1": pressure}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, 1e-5)
    assert pressure - found["WBHP:P1"] == pytest.approx(drawdown(pressure), 1e-3)


def test_the_pseudo_pressure_is_a_key_away(folder):
    found = last(tank(folder, items="1* 60"), {"well.P1.inflow": "pseudo-pressure"})
    squares = found["FPR"] ** 2 - found["WBHP:P1"] ** 2
    assert squares == pytest.approx(2 * found["FPR"] * drawdown(found["FPR"], 60), 1e-3)


@pytest.mark.parametrize(
    ("parts", "d_factor"),
    [
        ({"items": "2* 2E-4"}, 2e-4),
        ({"items": "2* -2E-4"}, 2e-4),
        ({"schedule": "WDFAC\n'P*' 3E-4 /\n/"}, 3e-4),
        (
            {"schedule": "WDFACCOR\nP1 1E-5 -1.1 -0.5 /\n/"},
            1e-5 * 50**-0.1 / 0.2**0.5 / (25 * 0.1) * 0.8 / 1.225 / 0.02,
        ),
    ],
)
@pytest.mark.parametrize("law", [{"name": "darcy"}, {"name": "forchheimer", "beta": 1e11}])
def test_a_d_factor_is_a_skin_that_replaces_the_laws(folder, parts, d_factor, law):
    found = last(tank(folder, **parts), {"law": law})
    assert found["FPR"] - found["WBHP:P1"] == pytest.approx(drawdown(found["FPR"], d_factor * 1e5), 1e-3)


def test_the_rock_and_the_water_swell_from_their_own_pressures(folder):
    text = TANK.format(**PARTS | {"props": "ROCK\n20 1E-3 /"}).replace("100 1 0 0.5", "100 1 2E-3 0.5")
    found = last(write(folder, text))

    def pores(pressure):
        x = 1e-3 * (pressure - 20)
        return 2e5 * (1 + x + x**2 / 2)

    pressure = found["FPR"]
    assert found["FGIP"] == pytest.approx(0.75 * pores(100) * 100 - 1e6, 1e-5)
    water = 0.25 * pores(100) * np.exp(2e-3 * (100 - pressure))
    assert (pores(pressure) - water) * pressure == pytest.approx(found["FGIP"], 1e-5)


def test_other_ways_to_say_the_same_give_the_same_case(folder):
    plain = last(tank(folder))
    z = 288.71 / 350 / 1.01325
    text = TANK.format(**PARTS | {"solution": "PRESSURE\n100 /\nSWAT\n0.25 /", "steps": "INCLUDE\n'later.inc' /"})
    text = re.sub(r"PVDG[^/]*/", f"PVZG\n76.85 /\n10 {z} 0.02\n100 2*\n200 {z} 0.02 /", text)
    text = re.sub(r"SWFN[^/]*/\nSGFN[^/]*/", "SGWFN\n0 0 1 0\n0.75 0.8 0 0 /", text)
    (folder / "later.inc").write_text("DATES\n 6 'jan' 2030 /\n11 JAN 2030 00:00:00 /\n/\n")
    assert last(write(folder, text.lower().replace("p1", "P1").replace("\n", "\r\n"))) == pytest.approx(plain, 1e-5)


def test_end_points_are_scaled(folder):
    found = last(tank(folder, runspec="ENDSCALE\n/", props="SWL\n0.4 /\nSWCR\n0.4 /\nSGU\n0.6 /\nKRG\n0.4 /"))
    assert found["FGIP"] == pytest.approx(2e5 * 0.6 * 100 - 1e6, 1e-5)
    assert found["FPR"] - found["WBHP:P1"] == pytest.approx(2 * drawdown(found["FPR"]), 1e-3)


def test_vdflow_gives_the_law(folder):
    (material,) = forchpetsc.load_case(tank(folder, props="VDFLOW\n10 /")).materials
    assert (material.law.name, material.parameters["beta"].constant) == ("forchheimer", pytest.approx(1.01325e9))


def test_every_unknown_keyword_is_named_at_once_and_may_be_left_out(folder):
    schedule = "WECON\nP1 1* 5E4 /\n/\nMULTFLT\nF 0.1 /\n/"
    deck = tank(folder, runspec="DISGAS", props="AQUFLUX\n1 2 /\n/", schedule=schedule, summary="WWPI\n/")
    with pytest.raises(InputError) as refusal:
        forchpetsc.load_case(deck)
    names = ["DISGAS", "AQUFLUX", "WECON", "MULTFLT"]
    for name in names:
        assert f"{name} ({deck}, line {deck.read_text().splitlines().index(name) + 1})" in str(refusal.value)
    notices = " ".join(forchpetsc.load_case(deck, {"model.leave_out": names}).notices)
    assert "DISGAS, AQUFLUX, WECON, MULTFLT" in notices and "not written: WWPI" in notices


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"solution": "PRESSURE\n100 /\nSWAT\n0.4 /"}, "second phase is mobile"),
        ({"solution": "EQUIL\n1012.5 100 1020 /"}, "contact of gas and water cuts cell"),
        ({"schedule": "WCONINJE\nP1 WATER OPEN RATE 5 /\n/"}, "injects water into gas"),
        ({"schedule": "WCONPROD\nP1 OPEN THP 6* 50 3 /\n/\nTSTEP\n1 /"}, "no VFPPROD table 3"),
        ({"schedule": "WCONPROD\nP1 OPEN GRAT /\n/"}, "GRAT, which has no value"),
        ({"schedule": "WELOPEN\nP2 /\n/"}, "no well 'P2'"),
        ({"schedule": "GCONPROD\nG NONE 2* 5 1* WELL /\n/"}, "action WELL"),
        ({"schedule": "GRUPTREE\nA B /\nB A /\n/"}, "within itself"),
        ({"schedule": "COMPDAT\nP1 1 2 1 1 /\n/"}, "do not lie in the grid"),
        ({"steps": "DATES\n1 JAN 2029 /\n/"}, "back in time"),
        ({"steps": "DATES\n31 FEB 2031 /\n/"}, "no date"),
        ({"steps": ""}, "nothing to run"),
        ({"props": "SWL\n0.3 /"}, "needs ENDSCALE"),
        ({"schedule": "ROCK\n1 1E-5 /"}, "belongs in PROPS"),
    ],
)
def test_a_deck_that_cannot_be_followed_is_refused(folder, parts, words):
    with pytest.raises(InputError, match=words):
        forchpetsc.load_case(tank(folder, **parts))


@pytest.mark.parallel
def test_a_restart_goes_on_with_a_longer_schedule_but_not_with_another_past(folder):
    later = "TSTEP\n2*5 /\nWCONPROD\nP1 OPEN BHP 5* 88 /\n/\nWPIMULT\nP1 0.1 /\n/\nTSTEP\n4*1 /"
    whole = last(tank(folder, steps=later))
    output, settings = folder / "parts", {"checkpoint.every": 1000}
    forchpetsc.run(tank(folder), output, settings=settings)
    with pytest.raises(InputError, match="P1"):
        forchpetsc.run(
            tank(folder, steps=later, schedule="WEFAC\nP1 0.5 /\n/"), output, settings=settings, restart=True
        )
    assert forchpetsc.run(tank(folder, steps=later), output, settings=settings, restart=True).summary["restarted_from"]
    parts = read_summary(output / "TANK")
    assert {name: values[-1] for name, values in parts.items()} == pytest.approx(whole, 2e-3)
    assert (np.diff(parts["TIME"]) > 0).all() and {0, 5, 10, 11, 14} <= set(parts["TIME"])


def test_a_pore_volume_is_fitted_to_the_decks_own_history(folder):
    pressures = 100 * (1 - 2e5 * np.arange(1, 5) / (0.8 * IN_PLACE))
    steps = "".join(f"WCONHIST\nP1 OPEN GRAT 2* 1E5 3* {p - drawdown(p):.6f} /\n/\nTSTEP\n2 /\n" for p in pressures)
    case = {"model": str(tank(folder, steps=steps)), "medium": {"pore_volume_multiplier": 1}}
    case["fit"] = {"parameters": ["medium.pore_volume_multiplier"], "data": [{"of": "P1"}]}
    found = forchpetsc.fit(case).summary["fit"]["parameters"]["medium.pore_volume_multiplier"]
    assert found["value"] == pytest.approx(0.8, 1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("seed", [3])
def test_a_random_deck_gives_the_same_on_any_ranks(folder, comm, seed):
    from mpi4py import MPI

    deck = write(folder, RandomDeck(seed).text)
    together, alone = (forchpetsc.run(deck, comm=each).summary for each in (comm, MPI.COMM_SELF))
    assert together["mass"]["imbalance"] < 1e-5
    for name, well in alone["wells"].items():
        for quantity in ("control", "pressure", "produced", "injected"):
            assert together["wells"][name][quantity] == pytest.approx(well[quantity], 1e-3, 1e-3)


def test_the_manual_lists_every_keyword():
    from forchpetsc_plugins.deck import keywords
    from forchpetsc_plugins.readers.corner_point import keywords as grid

    listed = set(re.findall(r"[A-Z][A-Z0-9]+-?", (ROOT / "docs/decks.md").read_text()))
    known = {*keywords.NO_EFFECT, *grid.APPLIED, *grid.NO_EFFECT}.union(*keywords.APPLIED.values())
    assert known - listed == set()


@pytest.mark.slow
def test_a_fault_and_a_region_are_fitted_to_a_history(folder):
    head = (ROOT / "examples/gas-deck.DATA").read_text().partition("WCONPROD")[0]
    head = head.replace("SOLUTION", "REGIONS\nFIPNUM\n96*1 192*2 /\nSOLUTION")
    region, names = {"on": "FIPNUM_2", "medium": {"permeability_multiplier": 1.6}}, ("CREST", "EAST")

    def case(pressures):
        records = "WCONHIST\nCREST OPEN GRAT 2* 9E5 3* {} /\nEAST OPEN GRAT 2* 1E5 3* {} /\n/\nTSTEP\n100 /\n"
        deck = write(folder, head + "".join(records.format(*row) for row in pressures))
        return {"model": str(deck), "region": [region], "time": {"steps": 8, "scheme": "backward-euler"}}

    history = forchpetsc.run(case([("1*", "1*")] * 4), settings={"fault.EAST.multiplier": 5}).history
    fitted = case(np.transpose([history[f"wells/{name}/pressure"][2::2] / BAR for name in names]))
    region["medium"]["permeability_multiplier"] = 1
    keys = ["fault.EAST.multiplier", "region.FIPNUM_2.medium.permeability_multiplier"]
    found = forchpetsc.fit(fitted | {"fit": {"parameters": keys, "data": [{"of": name} for name in names]}})
    assert [each["value"] for each in found.summary["fit"]["parameters"].values()] == pytest.approx([5, 1.6], 0.01)


def test_a_region_cannot_undo_the_decks_own_and_a_share_has_no_derivative(folder):
    with pytest.raises(InputError, match="Choose from: PVTNUM_2"):
        forchpetsc.load_case({"model": str(write(folder, RandomDeck(3).text)), "region": [{"on": "FIPNUM_1"}]})
    with pytest.raises(InputError, match="no derivative follows"):
        forchpetsc.sensitivity(ROOT / "examples/gas-deck.toml", ["law.beta.0"])


@pytest.mark.parallel
def test_a_cell_with_no_neighbour_keeps_its_gas(folder):
    text = TANK.format(**PARTS | {"summary": "BPR\n3 1 1 /\n/"}).replace("DIMENS\n1 1 1", "DIMENS\n3 1 1")
    text = re.sub(r"(D[XYZ]|TOPS)\n", r"\1\n3*", text).replace("EQUALS", "ACTNUM\n1 0 1 /\nEQUALS")
    found = last(write(folder, text))
    assert (found["BPR:1"], found["BPR:3"]) == pytest.approx((100 * (1 - 1e6 / IN_PLACE), 100), 1e-5)
