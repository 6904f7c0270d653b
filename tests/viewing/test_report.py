import base64
import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from forchpetsc_plugins.vtk_writer import VtkWriter
from forchpetsc_plugins.xdmf_writer import XdmfWriter
from report_pages import LIQUID, SOLIDS, WELL, Page, store
from synthetic_snapshots import box, density, momentum, snapshot

from forchpetsc.errors import InputError
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.viewing import geometry
from forchpetsc.viewing.report import write_report
from forchpetsc.viewing.results import open_results


@pytest.mark.parallel
@pytest.mark.parametrize("writer", [XdmfWriter, VtkWriter])
@pytest.mark.parametrize("shapes", [("interval",), ("quadrilateral", "triangle"), SOLIDS], ids="+".join)
def test_fields_match_points_and_cells_at_every_time(comm, folder, writer, shapes):
    results = store(comm, folder, box(shapes), writer)
    assert list(results.times) == list(results.history["time"]) == [0, 60, 120]
    assert {shape: len(c) for shape, c in results.cells.items()} == {s: len(c) for s, c in box(shapes)[1].items()}
    assert geometry.measures(results.points, results.cells).sum() == pytest.approx(1)
    centres = np.concatenate([results.points[corners].mean(axis=1) for corners in results.cells.values()])
    for index, time in enumerate(results.times):
        assert results.field("density", index) == pytest.approx(density(results.points, time))
        assert results.field("momentum", index) == pytest.approx(momentum(centres, time))


def test_results_open_without_mpi(comm, folder):
    store(comm, folder, box(("triangle",)))
    code = (
        "import sys, forchpetsc; forchpetsc.open_results(sys.argv[1]).plot('density');"
        "print(*{'mpi4py', 'petsc4py', 'matplotlib.pyplot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True, timeout=60).split() == []


def test_wrong_requests_say_what_there_is(comm, folder):
    with pytest.raises(InputError, match="holds no results"):
        open_results(folder)
    results = store(comm, folder, box(("triangle",)))
    with pytest.raises(InputError, match="Did you mean 'density'"):
        results.field("densty")
    with pytest.raises(InputError, match="from 0 to 2"):
        results.field("density", 3)
    with pytest.raises(InputError, match="Did you mean 'newton'"):
        results.plot_history("neuton")
    (folder / "solution/000001.h5").write_bytes(b"")
    with pytest.raises(InputError, match=r"Cannot read .*000001\.h5"):
        results.field("density", 1)
    (folder / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="format 2"):
        open_results(folder)


@pytest.mark.parametrize("level", [0, 0.4, 2 / 3])
@pytest.mark.parametrize("axis", range(3))
def test_a_slice_fills_the_section_with_the_fields_values(axis, level):
    points, cells = box(SOLIDS)
    triangles = geometry.subdivided(geometry.sliced(points, cells, density(points, 0), True, axis, level), 300)
    corners = triangles[..., :3]
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1) / 2
    assert areas.sum() == pytest.approx(1)
    assert np.allclose(corners[..., axis], level)
    assert np.allclose(triangles[..., 3], density(corners, 0))


def test_a_map_has_the_fields_colour_at_each_place(comm, folder):
    from matplotlib import colormaps

    points, cells = box(("quadrilateral",), n=1)
    figure = store(comm, folder, (points[:, [0, 2, 1]], cells)).plot("density", 0)
    figure.canvas.draw()
    pixels, axes = np.asarray(figure.canvas.buffer_rgba())[::-1] / 255, figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "z")
    for x, z in [(0.05, 0.05), (0.75, 0.5), (0.35, 0.85)]:
        column, row = axes.transData.transform((x, z)).astype(int)
        assert pixels[row, column] == pytest.approx(colormaps["viridis"]((x + 4 * z) / 5), abs=0.02)


def test_level_lines_run_along_their_values():
    points, cells = box(("triangle",))
    lines = geometry.level_lines(geometry.whole(points, cells, points @ [1, 1, 0], True), np.array([0.5, 1]))
    assert lines[..., :2].sum(axis=2) == pytest.approx(lines[..., 3])
    assert np.linalg.norm(lines[:, 1] - lines[:, 0], axis=1).sum() == pytest.approx(1.5 * np.sqrt(2))


def test_a_close_up_has_its_own_scale_and_marks_the_probes_in_it(comm, folder):
    probes = '[[probe]]\nname = "near"\nat = ["10 cm", 0.2]\n[[probe]]\nname = "far"\nat = [0.9, 0.9]\n'
    results = store(comm, folder, box(("triangle",), n=10), case=LIQUID + probes + '[output]\nunits = {length = "cm"}')
    axes, bar = results.plot("density", 0, through=[0.1, 0.2, 0], within=0.15).axes
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((0, 25, 5, 35))
    assert bar.get_ylim() == pytest.approx(density(np.array([[0, 0, 0], [0.3, 0.4, 0]]), 0))
    names = [text for text in axes.texts if text.get_gid() != "contour"]
    assert {text.get_text(): tuple(text.xy) for text in names} == {"near": pytest.approx((10, 20))}


def test_planes_are_drawn_flat_and_surfaces_in_space(comm, folder):
    points, cells = box(("triangle",))
    x, y, _ = points.T
    tilted = store(comm, folder / "a", (np.column_stack([2 * x, y, y]), cells)).plot("momentum").axes[0]
    assert (np.ptp(tilted.get_xlim()), np.ptp(tilted.get_ylim())) == pytest.approx((2, np.sqrt(2)))
    curved = store(comm, folder / "b", (np.column_stack([x, y, x * y]), cells)).plot("region")
    curved.canvas.draw()
    assert curved.axes[0].name == "3d"


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ("", {"Pressure": 2e5, "Mass rate": 2, "Time": 120}),
        (LIQUID, {"Pressure (Pa)": 2e5, "Mass rate (kg/s)": 2, "Time (s)": 120}),
        (
            LIQUID + '[output]\nunits = {pressure = "bar", rate = "m^3/day", time = "min"}',
            {"Pressure (bar)": 2, "Volume rate (m³/day)": 216, "Time (min)": 2},
        ),
        (
            LIQUID + '[output]\nunits = {head = "ft", rate = "t/h"}',
            {"Head (ft)": 1e5 / (800 * 9.80665 * 0.3048), "Mass rate (t/h)": 7.2, "Time (s)": 120},
        ),
    ],
)
def test_plots_are_in_the_cases_units(comm, folder, case, expected):
    panels = store(comm, folder, case=case, summary={"reference_density": 800}).plot_history().axes
    shown = {axes.get_ylabel(): axes.lines[0].get_ydata()[-1] for axes in panels}
    assert shown | {panels[-1].get_xlabel(): panels[-1].lines[0].get_xdata()[-1]} == pytest.approx(expected)


def test_a_radial_run_weighs_inertia_by_ring_and_has_a_logarithmic_radius(comm, folder):
    points, cells = box(("interval",), n=2)
    case = LIQUID + '[mesh]\nradial = {}\n[time]\nsteady = true\n[output]\nunits = {length = "cm"}'
    store(comm, folder, case=case, steps=0)
    part = snapshot(comm, (points * 2 + [1, 0, 0], cells))
    inner = part.cell_data["momentum"][:, 0] < 2
    XdmfWriter(folder, comm).write(replace(part, cell_data={"forchheimer_number": np.where(inner, 0.5, 0.01)}))
    axes = open_results(folder).plot("density").axes[0]
    assert (axes.get_xscale(), axes.get_xlabel()) == ("log", "r (cm)")
    assert list(axes.lines[0].get_xdata()) == pytest.approx([100, 200, 200, 300])
    page = Page(write_report(folder))
    assert (page.after("Volume above 0.1"), page.after("Its r coordinate"), page.after("Time")) == (
        "37.5%",
        "150 cm",
        "Steady",
    )


def test_the_report_stands_alone_and_keeps_users_text_as_text(comm, folder):
    store(comm, folder, box(SOLIDS), case=f"# <script>alert(1)</script>\n{LIQUID}")
    page = Page(write_report(folder))
    assert not page.tags & {"script", "b", "link"}
    assert page.after(WELL) == "200000"
    assert {"Fields", "Where inertia matters", "Wells", "Mass budget", "Solver work", "The case"} <= set(page.texts)
    embedded = {base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.sources}
    assert embedded == {path.read_bytes() for path in folder.glob("report/*.png")}
    assert {"density", "wells-pressure", "mass", "iterations"} <= {path.stem for path in folder.glob("report/*")}
    with ResultFolder(folder, comm, overwrite=True):
        assert not list(folder.glob("report*"))


def test_findings_without_a_section_of_their_own_are_shown_as_they_are(comm, folder):
    trials = [{"errors": {"density": 0.5}}, {"errors": {"density": 0.125}, "rates": {"density": 2.0}}]
    with ResultFolder(folder, comm) as results:
        results.write_summary({"trials": trials, "best_guess": 0.25})
        results.file("fit.png").write_bytes(b"ours")
    (folder / "holiday.png").write_bytes(b"theirs")
    for _ in range(2):
        page = Page(write_report(folder))
    assert page.sources == ["data:image/png;base64," + base64.b64encode(b"ours").decode()]
    assert (page.after("0.125"), page.after("Best guess")) == ("2", "0.25")


def test_a_killed_run_without_fields_has_a_report(comm, folder):
    store(comm, folder, steps=0)
    (folder / "summary.json").unlink()
    page = Page(write_report(folder))
    assert page.after("Status") == "Unfinished"
    assert any("No fields were stored" in text for text in page.texts)
