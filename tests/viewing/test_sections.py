"""What the report says of wells, rock, gas and fits, and what is drawn over its maps."""

import ast
import graphlib
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from forchpetsc_plugins.xdmf_writer import XdmfWriter
from report_pages import LIQUID, Page, store
from synthetic_snapshots import box, snapshot

from forchpetsc import InputError, Result, open_results, viewing, write_report
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.studies.plots import log_log
from forchpetsc.viewing import findings, readings
from forchpetsc.viewing.display import Display
from forchpetsc.viewing.tables import estimate, number

MILLIDARCY, WEIGHT = 9.869233e-16, 1000 * 9.80665
WATER = {"reference_density": 1000.0, "reference_pressure": 1e5}
BAR = LIQUID + '[initial]\npressure = "3 bar"\n'
pytestmark = pytest.mark.usefixtures("blank_pictures")


def result_on(mesh, case, summary=WATER, **point_data):
    return Result(summary, {}, replace(snapshot(None, mesh), point_data=point_data), case)


def test_no_module_here_imports_one_that_leads_back_to_it():
    imports = {}
    for path in Path(viewing.__file__).parent.glob("*.py"):
        found = [node for node in ast.walk(ast.parse(path.read_text())) if getattr(node, "level", 0) == 1]
        imports[path.stem] = {node.module or alias.name for node in found for alias in node.names}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("field_plots") < order.index("results") < order.index("report")


def test_numbers_have_sensible_digits():
    values = (0.0, -0.0, 101325.0, 1.23456789, 5.04081e-5, 8e6, 999999.9, None)
    assert list(map(number, values)) == ["0", "0", "101325", "1.2346", "5.0408e-5", "8e6", "1000000", "-"]
    assert [estimate(8.0454e6, 2.3e5), estimate(1.9833, 0.024), estimate(2.5, np.inf)] == ["8.05e6", "1.983", "2.5"]


@pytest.mark.parametrize(
    ("tables", "quantity", "value", "text"),
    [
        ({"initial": {"pressure": "3000 psi"}}, "pressure", 6894.757, "1 psi"),
        ({"initial": {"pressure": "1e5 + 2 * x"}}, "pressure", 2e5, "200000 Pa"),
        ({"initial": {"head": 0}}, "pressure", 1e5 + 2 * WEIGHT, "2 m"),
        ({"initial": {"head": "1 m"}, "output": {"units": {"pressure": "bar"}}}, "pressure", 2e5, "2 bar"),
        ({"initial": {"pressure": "1 bar"}, "output": {"units": {"head": "cm"}}}, "losses/skin", WEIGHT, "100 cm"),
        ({"well": [{"rate": [["0 h", "5 L/s"]]}]}, "mass_rate", 2.0, "2 L/s"),
        ({"well": [{"rate": {"file": "q.csv", "units": ["min", "m3/h"]}}]}, "mass_rate", 1.0, "3.6 m³/h"),
        ({"time": {"end": "60 second^1"}}, "time", 30, "30 s"),
        ({"time": {"end": "3 day"}}, "time", 43200, "0.5 day"),
        ({}, "permeability", 250 * MILLIDARCY, "250 mD"),
        ({"medium": {"conductivity": ["8 m/day"] * 2}}, "permeability", 1.002e-3 / WEIGHT, "86400 m/day"),
        ({"fluid": {"kind": "gas"}}, "standard_rate", 1000.0, "86400 Sm³/day"),
        ({"fluid": {"kind": "gas"}, "well": [{"rate": "2 Mscfd"}]}, "standard_volume", 28316.85, "1 Mscf"),
        (
            {"fluid": {"kind": "gas", "molar_mass": 0.02}, "well": [{"rate": "2 Nm3/h"}]},
            "standard_volume",
            0.89230,
            "1 Nm³",
        ),
    ],
)
def test_results_take_the_units_that_the_case_is_written_in(tables, quantity, value, text):
    assert Display({"fluid": {}} | tables, WATER).text(quantity, value) == text


def test_the_page_opens_with_the_notices_and_then_each_wells_losses(comm, folder):
    wells = {
        "north": {"mass_rate": 2.0, "non_darcy_skin": 0.75, "losses": {"viscous": 8e5, "skin": -1e5, "inertial": 1e5}},
        "injector": {"mass_rate": -3.0, "losses": {"viscous": -3e5, "skin": 0.0, "inertial": -2e5}},
        "shut": {"mass_rate": 0.0, "non_darcy_skin": None, "losses": dict.fromkeys(("viscous", "skin", "inertial"))},
    }
    store(comm, folder, case=BAR, summary={"wells": wells, "notices": ["One <doubt>.", "Another."]})
    page = Page(write_report(folder))
    lead = "Well injector loses 2 bar (40.0%) to inertia, the most of any. "
    lead += "An injector's drawdown is the rise in its pressure."
    places = [page.texts.index(text) for text in ("One <doubt>.", "Another.", "Status", lead, "At the end")]
    assert places == sorted(places)
    start = page.texts.index("north")
    assert page.texts[start + 3 : start + 9] == ["8", "8", "-1", "1", "12.5%", "0.75"]
    assert page.texts.count("shut") == 1


def test_a_well_that_ends_shut_has_its_losses_at_its_highest_rate():
    history = {"time": np.arange(5.0), "wells/w/mass_rate": np.array([np.nan, 1, 2, 2, 0])}
    history |= {f"wells/w/losses/{kind}": np.arange(5.0) for kind in ("viscous", "skin", "inertial")}
    [well] = readings.well_losses({"time": 4.0, "wells": {"w": {"mass_rate": 0.0}}}, history)
    assert (well.time, well.mass_rate, well.total) == (3, 2, 9)


def test_radial_flow_has_a_level_derivative_and_a_straight_horner_line():
    """A rate of 2 for 100 hours, then a shut-in, with a drawdown of 1 bar per unit rate and e-fold of time."""
    flowing, shut = np.geomspace(0.01, 100, 20), np.geomspace(0.01, 50, 30)
    drawdown = np.concatenate([[0], 2 * np.log(1e3 * flowing), 2 * np.log((100 + shut) / shut)])
    history = {"time": 3600 * np.concatenate([[0], flowing, 100 + shut]), "wells/w/pressure": 1e5 * (90 - drawdown)}
    history["wells/w/mass_rate"] = np.repeat([2.0, 0.0], [21, 30])
    case = {"fluid": {}, "initial": {"pressure": "90 bar"}, "time": {"end": "150 h"}}
    result = Result(WATER, history, None, case)
    change, derivative = result.plot_well_test("w").axes[0].lines
    assert pytest.approx(np.array([shut, drawdown[20] - drawdown[21:]])) == change.get_xydata().T
    assert derivative.get_ydata()[2:-1] == pytest.approx(2)
    ratio, pressure = result.plot_well_test("w", "horner").axes[0].lines[0].get_data()
    assert np.polyfit(np.log(ratio), pressure, 1) == pytest.approx([-2, 90])
    unfinished = replace(result, history={name: column[:21] for name, column in history.items()})
    assert unfinished.plot_well_test("w").axes[0].lines[1].get_ydata()[1:-1] == pytest.approx(2)
    with pytest.raises(InputError, match="no shut-in after flow"):
        unfinished.plot_well_test("w", "horner")


def test_the_permeability_is_listed_and_drawn_for_each_distinct_principal_value(comm, folder):
    store(comm, folder, case=LIQUID, steps=0)
    part = snapshot(comm, box(("hexahedron",)))
    horizontal = MILLIDARCY * np.linspace(10, 270, 27)
    fields = {"permeability": horizontal[:, None] * [1, 1, 0.1], "cell_pressure": np.linspace(1e5, 2e5, 27)}
    XdmfWriter(folder, comm).write(replace(part, cell_data=fields))
    page = Page(write_report(folder))
    assert (page.row("1 and 2", 3), page.row("3", 3)) == (["10", "140", "270"], ["1", "14", "27"])
    assert {"permeability-1", "permeability-3", "cell_pressure"} <= {path.stem for path in folder.glob("report/*")}
    bar = open_results(folder).plot("permeability", component=2).axes[-1]
    assert (bar.get_ylabel(), bar.get_ylim()) == ("Permeability (mD), along z", pytest.approx((1, 27)))


def test_under_gravity_a_liquid_at_rest_has_one_head():
    mesh = box(("quadrilateral",))
    heights = snapshot(None, mesh).points[:, 1]
    case = {"fluid": {"gravity": True}, "output": {"units": {"head": "m"}}}
    figure = result_on(mesh, case, pressure=1e5 + WEIGHT * (7 - heights)).plot()
    assert figure.axes[-1].get_ylabel() == "Head (m)"
    assert np.asarray(figure.axes[0].collections[0].get_array()) == pytest.approx(7)


def test_contours_are_labelled_with_their_values_and_arrows_follow_the_flow():
    mesh = box(("triangle",), n=20)
    result = result_on(mesh, {}, density=snapshot(None, mesh).points @ [3.0, 4.0, 0.0])
    labels = result.plot().axes[0].texts
    assert len(labels) >= 4
    assert [float(label.get_text()) for label in labels] == pytest.approx(
        [np.dot(x.get_position(), (3, 4)) for x in labels]
    )
    arrows = result.plot("momentum").axes[0].collections[-1]  # it points away from the origin
    far = np.hypot(arrows.X, arrows.Y) > 0.5
    assert far.sum() > 100
    assert np.arctan2(arrows.V, arrows.U)[far] == pytest.approx(np.arctan2(arrows.Y, arrows.X)[far], abs=0.07)


def test_slices_show_wells_and_probes_and_grey_those_that_lie_off_them():
    mesh = box(("hexahedron",))
    case = {"well": [{"name": "screen", "on": "screen"}], "probe": [{"name": "tap", "at": [0.5, 0.9, 0.2]}]}
    summary = {"mesh": {"well_bounds": {"screen": [[0.49, 0.49, 0.1], [0.51, 0.51, 0.8]]}}}
    figure = result_on(mesh, case, summary, density=snapshot(None, mesh).points[:, 0]).plot()
    marks = {
        (axes.get_title()[0], line.get_gid()): (*line.get_xydata()[0], line.get_color() == "white")
        for axes in figure.axes[:3]
        for line in axes.lines
        if line.get_gid()
    }
    assert marks["x", "probe"] == pytest.approx((0.9, 0.2, True))
    assert marks["y", "probe"] == pytest.approx((0.5, 0.2, False))
    assert marks["y", "well"] == pytest.approx((0.5, 0.8, True))
    assert marks["z", "well"] == pytest.approx((0.5, 0.5, True))


def test_a_fit_is_shown_in_words_and_in_the_cases_units(comm, folder):
    case = LIQUID + '[medium]\npermeability = "5 D"\n[[well]]\nname = "w"\nskin = 0\n[[fit.data]]\nunits = ["h", "kPa"]'
    permeability = {"value": 2.00371e3, "standard_error": 12.3, "interval": [1.979e3, 2.028e3]}
    parameters = {
        "medium.permeability": {key: np.multiply(value, MILLIDARCY).tolist() for key, value in permeability.items()},
        "well.w.skin": {"value": 1.5, "standard_error": np.inf, "interval": [-np.inf, np.inf], "unit": "1"},
    }
    parameters["medium.permeability"]["unit"] = "m^2"
    series = [{"of": "w", "quantity": "pressure", "points": 40, "rms": 1234.0, "unit": "Pa"}]
    with ResultFolder(folder, comm) as results:
        results.write_text("case.toml", case)
        results.write_summary({"fit": {"parameters": parameters, "series": series}})
    page = Page(write_report(folder))
    assert page.row("Permeability", 4) == ["2.004", "0.012", "1.979 to 2.028", "D"]
    assert page.row("Skin of well w", 3) == ["1.5", "undetermined", "open to open"]
    assert page.row("Pressure of w", 2) == ["40", "1.23 kPa"]
    assert findings.parameter_title("region.silt.medium.permeability.2") == "Permeability 2 of region silt"


@pytest.mark.parametrize(("observed", "orders"), [(1.95, [2]), (1.5, [1, 2]), (0.02, [])])
def test_convergence_plots_have_the_nearest_whole_orders_as_reference_slopes(observed, orders):
    figure = log_log({4: "4", 8: "8"}, "N", {"Error": {"ours": [1.0, 2**-observed]}})
    slopes = [np.divide(*np.diff(np.log(line.get_xydata()), axis=0)[0, ::-1]) for line in figure.axes[0].lines[1:]]
    assert slopes == pytest.approx([-order for order in orders])


def test_results_of_the_first_release_have_a_report(folder):
    shutil.copytree(Path(__file__).parents[1] / "stored" / "format-1", folder / "old")
    page = Page(write_report(folder / "old"))
    assert page.after("Status") == open_results(folder / "old").summary["status"].capitalize()
    assert {"Fields", "Mass budget", "The case"} <= set(page.texts) and "Other findings" not in page.texts
