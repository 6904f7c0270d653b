"""The shipped examples as a new user meets them: written by `new case`, solved, and seen."""

import json
import re
import tomllib

import numpy as np
import pytest
from field_models import assert_near, at_times
from manual_pages import ROOT, assert_prints, blocks
from report_pages import Page

import forchpetsc
from forchpetsc.cli import main
from forchpetsc.cli.solving import outcome
from forchpetsc.starters.cases import write_case

EXAMPLES = ROOT / "examples"
ANSWERS = {block.mark.removeprefix("example: "): block.text for block in blocks(ROOT / "docs/gallery.md")}
KINDS = sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def indices(result, well, times):
    return at_times(result, f"wells/{well}/productivity_index", times)


def two_beds(result, page):
    probes = result.summary["probes"]
    assert 4 > probes["narrows"]["density"] > probes["bank"]["density"] > 1, "the front is ahead in the gravel"


def core_flood(result, page):
    assert (np.diff(indices(result, "pump", 60 * np.arange(1, 6))) < 0).all()


def packed_bed(result, page):
    assert_near("air through the bed", result.summary["boundaries"]["outlet"]["mass_rate"], 300 / 3600, 1e-8)
    assert page.after("Volume above 1") == "100%"


def step_drawdown(result, page):
    assert (np.diff(indices(result, "pumped", 5400 * np.arange(1, 5))) < 0).all()
    assert page.after("At the strongest flow", -1) == "At time 360 min.", "and not after the pump has stopped"
    flux = 4000 / 86400 / (2 * np.pi * 0.155 * 8)
    assert float(page.after("Largest Forchheimer number in a cell")) == pytest.approx(
        3e6 * flux * 60 / 86400 / 9.80665, 0.01
    )


def zoned_dam(result, page):
    summary = result.summary
    assert 1 < summary["boundaries"]["tailwater"]["exit_height"] < summary["probes"]["shell"]["water_table"] < 3
    through = summary["region_budgets"]["core"]["other regions"]["in"]
    assert through == pytest.approx(summary["budget"]["reservoir"]["in"], rel=0.1)


def dewatered_pit(result, page):
    assert 0 < sum(well["at_limit"] for well in result.summary["wells"].values()) < 8


def unconfined_test(result, page):
    assert result.summary["wells"]["pumped"]["head"] < result.summary["probes"]["piezometer"]["head"] < 10


def gas_well(result, page):
    assert (np.diff(indices(result, "producer", 43200 * np.arange(1, 5))) < 0).all()


def gas_field(result, page):
    limited = result.history["wells/H1/at_limit"]
    assert (np.diff(limited) >= 0).all() and 0.3 < limited.mean() < 0.7, "a plateau, and then the decline"
    assert result.summary["probes"]["behind the fault"]["pressure"] > 230e5


def gas_deck(result, page):
    rates = result.history["groups/PLATFORM/production_rate"] * 86400 / 0.796
    assert rates.max() == pytest.approx(2.4e6, 1e-3) and rates[-1] < 1e6, "the contract's plateau, and the decline"
    assert result.summary["wells"]["EAST"]["wellhead_pressure"] == pytest.approx(35e5, 1e-4)


def layered_aquifer(result, page):
    assert 6 < float(page.after("Its z coordinate").removesuffix(" m")) < 6.5, "the foot of the screen"
    assert "Close to its peak" in page.texts


def well_field(result, page):
    south = result.summary["wells"]["south"]
    assert south["pressure"] == pytest.approx(170e5)
    assert "Productivity index (m³/day per bar)" in page.texts
    assert f"{south['productivity_index'] * 86400 / 990 * 1e5:.5g}" in page.texts


def fracture_network(result, page):
    before, behind = (result.summary["probes"][name]["pressure"] for name in ("before", "behind"))
    assert before - behind > 0.8 * 40 * 9790, "most of the head is lost across the fault"
    assert page.row("fault", 2)[1] == "300"


def fractured_well(result, page):
    assert result.fractures.field("forchheimer_number").max() > 3


def kieu_2(result, page):
    assert result.history["errors/density"][-1] == result.summary["errors"]["density"] < 0.25 / 32


def tomography(result, page):
    assert result.summary["wells"]["I"]["non_darcy_skin"] > 0.3, "inertia matters at the pumped well"


def well_test_fit(result, page):
    assert result.summary["mass"]["out"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_new_case_runs_and_shows_what_its_comments_say(folder, kind, blank_pictures):
    case, *others = write_case(kind, folder)
    assert case.read_text().startswith(f"#:schema ./{others[-1].name}\n# ")
    assert set(tomllib.loads(case.read_text())) <= set(json.loads(others[-1].read_text())["properties"])
    assert "../" not in case.read_text()
    result = forchpetsc.run(case, folder / "results")
    assert result.summary["status"] == "completed"
    assert result.summary["mass"]["imbalance"] < 1e-7
    printed = outcome(forchpetsc.load_case(case), result.summary)
    assert_prints(ANSWERS[kind], printed)
    assert "notices" not in result.summary and not re.search(r"\b(nan|inf)\b", printed)
    assert kind not in ("packed-bed", "core-flood") or "skin" not in printed, "an inlet is no borehole"
    # Drawing takes longer than solving, so only the reports that are looked into are made.
    drawn = kind in ("packed-bed", "step-drawdown", "layered-aquifer", "well-field", "fracture-network")
    globals()[kind.replace("-", "_")](result, drawn and Page(forchpetsc.write_report(folder / "results")))


def test_new_case_lists_the_kinds(capsys):
    assert main(["new", "case"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:]] == KINDS
    assert main(["new", "case", "gaswell"]) == 2
    message = capsys.readouterr().err
    assert "Did you mean 'gas-well'" in message
    assert all(kind in message for kind in KINDS)


def test_new_case_overwrites_nothing(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    (folder / "two-beds.geo").write_text("mine")
    assert main(["new", "case", "two-beds"]) == main(["new", "case", "two-beds", "two-beds.geo/inside"]) == 2
    assert "two-beds.geo exists already" in capsys.readouterr().err
    assert {path.name: path.read_text() for path in folder.iterdir()} == {"two-beds.geo": "mine"}
    assert [main(["new", "case", kind, "a folder"]) for kind in ("gas-well", "two-beds", "two-beds")] == [0, 0, 2]
    assert "forchpetsc run 'a folder/gas-well.toml'" in capsys.readouterr().out


def test_new_plugin_writes_a_package_here(folder, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(["new", "plugin", "rock-laws"]) == 0
    assert tomllib.loads((folder / "rock-laws/pyproject.toml").read_text())["project"]["name"] == "rock-laws"
