"""Particles in flow that changes, through restarts, and in the files and the report."""

import shutil

import numpy as np
import pytest
from mpi4py import MPI
from particle_cases import METHODS, POROSITY, block, columns, flooded, tracked

import forchpetsc
from forchpetsc import InputError
from forchpetsc.io.results.pathlines import read_lines
from forchpetsc.viewing.report import write_report

STIFF = {"fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 1e-13}, "initial": {"pressure": 1e5}}


def pumped(method, rate, groups, time):
    case = flooded({"box": [6, 3]}, method, particles=groups, time=time, **STIFF)
    case["well"][0]["rate"] = rate
    return case


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_particles_turn_with_the_flow(method):
    groups = [
        {"name": "on", "from": [[0.1, 0.4], [0.7, 0.4]]},
        {"name": "back", "from": [[0.5, 0.4]], "direction": "backward"},
        {"name": "brief", "from": [[0.5, 0.4]], "direction": "backward", "duration": 0.03},
        {"name": "late", "well": "in", "count": 2},
    ]
    case = pumped(method, [[0, 0], [0.02, -1000], [0.12, 500]], groups, {"end": 0.2, "steps": 10})
    found = {name: columns(each) for name, each in forchpetsc.run(case).summary["particles"].items()}
    assert found["on"][0] == pytest.approx([0.2, 0.02 + 0.3 / 4], 1e-5) and list(found["on"][2]) == [None, "xmax"]
    assert found["on"][1][0] == pytest.approx([0.1 + 0.4 - 0.16, 0.4], 1e-5)
    assert found["back"][1][0] == pytest.approx([0.5 + 0.16 - 0.4, 0.4], 1e-5)
    assert found["brief"][1][0] == pytest.approx([0.56, 0.4], 1e-5)
    assert found["late"][0] == pytest.approx(0.18) and found["late"][1][:, 0] == pytest.approx(0.24, 1e-5)


@pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("bdf2", 2)])
def test_pathlines_have_the_order_of_the_scheme(scheme, order):
    errors, group = [], [{"name": "p", "from": [[0.1, 0.4]]}]
    for steps in (16, 32):
        case = pumped(METHODS[1], "-100 * exp(-2 * t)", group, {"end": 1, "steps": steps, "scheme": scheme})
        errors.append(tracked(case)[1][0, 0] - 0.1 - 0.2 * (1 - np.exp(-2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_gas_that_expands_keeps_its_share_of_the_mass_behind_it(method):
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-6}
    case = block({"box": [10]}, method, fluid=gas, initial={"pressure": 2e5}, time={"end": 1e4, "steps": 30})
    case |= {"boundary": [{"on": "xmax", "pressure": "2e5 - 10 * t"}], "particles": [{"name": "p", "from": [[0.3]]}]}
    assert tracked(case)[1][0, 0] == pytest.approx(0.6, 1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [1, 300])
def test_what_a_well_injects_it_takes_back(rate, method):
    well = {"name": "w", "at": [0.5, 0.5], "radius": 1e-3, "rate": [[0, -rate], [0.1, 2 * rate]]}
    rim = [{"on": ["xmin", "xmax", "ymin", "ymax"], "pressure": 1e5}]
    case = flooded({"box": [7, 7], "cell": "quadrilateral"}, method, well=[well], boundary=rim, **STIFF)
    case |= {"time": {"end": 0.2, "steps": 10}, "particles": [{"name": "p", "well": "w", "count": 7}]}
    times, _, exits = tracked(case)
    assert set(exits) == {"w"} and times == pytest.approx(0.15, 1e-3)


def changing(method, end=0.2):
    groups = [
        {"name": "on", "from": [[0.1, 0.4], [0.9, 0.7]]},
        {"name": "zone", "well": "w", "count": 12},
        {"name": "flood", "well": "in", "count": 5},
    ]
    case = pumped(method, "-1000 - 3000 * t", groups, {"end": end, "step": 0.02, "scheme": "bdf2"})
    case["well"].append({"name": "w", "at": [0.6, 0.45], "radius": 1e-3, "rate": [[0, 100], [0.06, 400]]})
    return case | {"checkpoint": {"every": 1}, "output": {"writers": []}}


@pytest.mark.parallel
@pytest.mark.parametrize("method", [METHODS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in METHODS[1:])])
def test_a_restart_on_other_ranks_gives_the_same_pathlines(method, folder, comm):
    whole = forchpetsc.run(changing(method), folder / "whole").summary["particles"]
    if comm.rank == 0:
        forchpetsc.run(changing(method, end=0.1), folder / "parts", comm=MPI.COMM_SELF)
    comm.barrier()
    summary = forchpetsc.run(changing(method), folder / "parts", restart=True).summary
    assert summary["restarted_from"] == pytest.approx(0.1)
    for name, particles in whole.items():
        ours, theirs = columns(particles), columns(summary["particles"][name])
        assert ours[0] == pytest.approx(theirs[0], abs=1e-5) and ours[1] == pytest.approx(theirs[1], abs=1e-4)
        assert list(ours[2]) == list(theirs[2])
    ours, theirs = (read_lines(folder / name / "pathlines.vtp") for name in ("whole", "parts"))
    assert ours.points == pytest.approx(theirs.points, abs=1e-4)
    assert len(list(folder.glob("parts/checkpoints/particles-*"))) == 3


def test_a_restart_refuses_other_particles_and_lost_flows(folder):
    forchpetsc.run(changing(METHODS[1], end=0.04), folder)
    with pytest.raises(InputError, match=r"particles\.zone\.count was 12"):
        forchpetsc.run(changing(METHODS[1]), folder, restart=True, settings={"particles.zone.count": 3})
    (folder / "checkpoints/flow-00000001.h5").write_bytes(b"")
    with pytest.raises(InputError, match=r"flow-00000001\.h5, which the particles need"):
        forchpetsc.run(changing(METHODS[1]), folder, restart=True)


def test_earlier_flows_may_go_to_a_file(monkeypatch):
    in_memory = tracked(changing(METHODS[1], end=0.06), "zone")[1]
    monkeypatch.setattr("forchpetsc.tracking.stored.IN_MEMORY", 1)
    assert np.array_equal(tracked(changing(METHODS[1], end=0.06), "zone")[1], in_memory)


def test_a_steady_checkpoint_takes_new_particles(folder):
    case = flooded({"box": [3, 3]}, count=2, checkpoint={"every": 1})
    forchpetsc.run(case, folder)
    times = tracked(case, output=folder, restart=True, settings={"particles.p.count": 5})[0]
    assert times == pytest.approx([POROSITY] * 5, 1e-6)


@pytest.mark.slow
def test_vtk_reads_the_lines(folder):
    pyvista = pytest.importorskip("pyvista")
    times, ends, _ = tracked(flooded({"box": [3, 3]}, count=4), output=folder)
    lines = pyvista.read(folder / "pathlines.vtp")
    assert lines.n_lines == 4 and lines.cell_data["travel_time"] == pytest.approx(times)
    assert lines.get_cell(3).points[-1, :2] == pytest.approx(ends[3])
    assert lines.point_data["time"] == pytest.approx(POROSITY * lines.points[:, 0], abs=1e-6)


@pytest.mark.parametrize("axes", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_report_has_lines_zones_and_residence_times(axes, folder, blank_pictures):
    case = flooded({"box": [3] * axes}, count=20)
    case["particles"].append({"name": "<b>$", "from": [[0.5] * axes], "duration": 0.01})
    forchpetsc.run(case, folder)
    page = write_report(folder).read_text()
    assert "Residence times of p" in page and "&lt;b&gt;$, tracked forward" in page and "Other findings" not in page
    assert ("Zone swept from in" in page) == (axes > 1)
    shutil.move(folder / "pathlines.vtp", folder / "moved.vtp")
    assert "Cannot read" in write_report(folder).read_text()
