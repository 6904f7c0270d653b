"""converge, compare and paper, through the API on any number of ranks and through the command line."""

import csv
import json

import numpy as np
import pytest
from mpi4py import MPI
from scrambled_meshes import write_scrambled

from forchpetsc import InputError, SolverError, compare, converge, load_case, run, write_report
from forchpetsc.case.load import to_toml
from forchpetsc.io.results.folder import ResultFolder
from forchpetsc.simulation import TimeLoop
from forchpetsc.studies.levels import rates
from forchpetsc.studies.paper import paper
from forchpetsc.studies.transfer import transfer

CASE = {
    "mesh": {"box": [4, 4]},
    "law": {"name": "polynomial", "coefficients": [1, 1], "exponents": [0, 1]},
    "problem": {"exact": "exp(-t) * (sin(x + y) + 2*x)"},
    "time": {"end": 1, "steps": 2},
    "solver": {"tolerance": 1e-11},
}
LINEAR = CASE | {"problem": {"exact": "(1 + t) * (3*x + 4*y)"}}  # which every level holds exactly
WELL = {
    "mesh": {"radial": {"inner": 0.1, "outer": 20, "cells": 8}},
    "fluid": {"kind": "liquid", "density": 1000, "reference_pressure": 1e5, "viscosity": 1e-3, "compressibility": 0},
    "medium": {"porosity": 0.3, "permeability": 1e-10},
    "law": {"name": "forchheimer", "beta": 1e6},
    "boundary": [{"on": "outer", "pressure": "5 bar"}],
    "well": [{"name": "w", "on": "inner", "rate": 5}],
    "time": {"steady": True},
}
RADIAL = {"radial": {"inner": 1, "outer": 5, "cells": 3}}


def flux(coefficient, gradient):
    return (np.sqrt(1 + 4 * coefficient * gradient) - 1) / (2 * coefficient)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("mesh", "finer"),
    [
        ({"box": [3, 2], "size": [2, 1]}, {"mesh.box": [6, 4]}),
        ({"box": [1, 1]}, {"mesh.refine": 2}),
        ({"box": [2, 3], "cell": "quadrilateral"}, {"mesh.box": [6, 3]}),
        ({"box": [2, 1, 2]}, {"mesh.box": [4, 2, 4]}),
        ({"box": [2, 1, 2], "refine": 1, "cell": "hexahedron"}, {"mesh.refine": 2}),
        (RADIAL, {"mesh.radial.cells": 9}),
        ("tetrahedron", {"mesh.refine": 1}),
        ("hexahedron", {"mesh.refine": 1}),
    ],
)
def test_a_field_is_carried_to_a_nested_mesh_unchanged(mesh, finer, folder, comm):
    mesh = {"file": write_scrambled(folder / "cube.msh", mesh, comm, side=2)} if isinstance(mesh, str) else mesh
    rough = {"mesh": mesh, "problem": {"exact": "sin(9*x) + cos(7*y + 5*z + x)"}, "discretization": {"degree": 2}}
    case = CASE | rough | {"law": {"name": "darcy"}}
    with TimeLoop(load_case(case), comm) as coarse, TimeLoop(load_case(case, finer), comm) as fine:
        carried = transfer(coarse.operator, fine.operator)(coarse.fields())
        # On warped hexahedra no rule integrates a gradient's square exactly.
        assert carried.norms()["l2"] == pytest.approx(coarse.fields().norms()["l2"], rel=1e-6)
        assert carried.norms()["gradient"] == pytest.approx(coarse.fields().norms()["gradient"], rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {"levels": [8, 16, 32]}),
        ({"mesh.box": [12, 6], "mesh.size": [2, 1], "mesh.cell": "quadrilateral"}, {}),
        ({"mesh": RADIAL}, {"levels": [10, 30, 90]}),
    ],
)
def test_successive_levels_show_the_rates_on_any_number_of_ranks(settings, options, comm):
    ours, alone = (
        converge(CASE, settings=settings, successive=True, norms=["l2"], comm=each, **options)["levels"]
        for each in (comm, MPI.COMM_SELF)
    )
    assert len(ours) == 2 and "rates" not in ours[0]
    assert [ours[1]["rates"][key] for key in ("density", "momentum", "momentum_l2")] == pytest.approx(
        [2, 1, 1], abs=0.2
    )
    assert ours[1]["errors"] == pytest.approx(alone[1]["errors"], rel=1e-5)


@pytest.mark.parallel
def test_a_mesh_file_without_an_exact_solution(folder, comm):
    """With Darcy's law the levels are orthogonal in energy, so their distances follow from their own norms."""
    case = {
        "mesh": {"file": write_scrambled(folder / "cube.msh", "tetrahedron", comm, side=2)},
        "law": {"name": "darcy"},
        "source": {"rate": 1},
        "boundary": [{"on": "skin", "density": 0}],
        "time": {"steady": True},
        "output": {"norms": True},
    }
    summary = converge(case, [0, 2])
    coarse, fine = (run(case, settings={"mesh.refine": n}).history["norms/gradient"][-1] for n in (0, 2))
    assert summary["levels"][0]["errors"]["gradient"] == pytest.approx((fine**2 - coarse**2) ** 0.5, rel=1e-6)
    assert summary["mesh"]["cells"] == 48 * 64 and "three levels" in summary["notices"][0]


@pytest.mark.parallel
def test_a_well_s_pressure_is_listed_by_level():
    summary = converge(WELL, [16, 32, 64])
    radial = 5 / (2 * np.pi)
    exact = 5e5 - (1e7 * radial * np.log(200) + 1e6 * radial**2 * (10 - 1 / 20)) / 1000
    misses = [abs(row["wells"]["w"]["pressure"] - exact) for row in summary["readings"]]
    assert misses[0] > 3 * misses[1] > 9 * misses[2]
    assert summary["levels"][1]["rates"]["pressure"] == pytest.approx(2, abs=0.1)


def test_a_value_for_each_cell_is_kept_by_halvings(folder):
    np.save(folder / "porosity.npy", np.linspace(0.1, 0.9, 16))
    case = CASE | {"medium": {"porosity": {"file": str(folder / "porosity.npy")}}}
    with pytest.raises(InputError, match=r"medium\.porosity.*halvings=True"):
        converge(case, [8, 16])
    assert converge(case, [1, 2, 3], halvings=True, successive=True)["levels"][1]["rates"]["momentum"] == pytest.approx(
        1, abs=0.1
    )


@pytest.mark.parametrize(
    ("options", "unknowns", "steps"),
    [
        ({"levels": [2, 8]}, [9, 81], [2, 2]),
        ({"levels": [2, 8], "refine": "both"}, [9, 81], [1, 4]),
        ({"levels": [3, 5], "refine": "time"}, [25, 25], [3, 5]),
        ({"refine": "time"}, [25, 25, 25], [2, 4, 8]),
        ({"levels": [0, 1], "refine": "both", "halvings": True}, [25, 81], [2, 4]),
    ],
)
def test_what_a_level_changes(options, unknowns, steps):
    levels = converge(CASE, **options)["levels"]
    assert ([level["unknowns"] for level in levels], [level["steps"] for level in levels]) == (unknowns, steps)


def test_norms_in_time_follow_the_history():
    errors = converge(CASE, [4], norms=["max", "l2"], settings=["time.steps=5"])["levels"][0]["errors"]
    history = run(CASE, settings=["time.steps=5", "output.norms=true"]).history
    for quantity in ("density", "momentum", "gradient"):
        values = history[f"errors/{quantity}"][1:]
        found = [errors[key] for key in (quantity, f"{quantity}_max", f"{quantity}_l2")]
        assert found == pytest.approx([values[-1], values.max(), np.mean(values**2) ** 0.5])


def test_rates_between_uneven_levels_and_of_zero_errors():
    distances = [{"a": 10**-1.5 - 20**-1.5, "b": 0.0}, {"a": 20**-1.5 - 30**-1.5, "b": 0.0}]
    assert rates(distances, [10, 20, 30]) == [{"a": pytest.approx(1.5), "b": None}]


@pytest.mark.parallel
@pytest.mark.parametrize(
    "further",
    [
        {},
        {"discretization.degree": 2},
        {"discretization.momentum": "continuous"},
        {"discretization.momentum": "raviart-thomas"},
        {"discretization.momentum": "raviart-thomas", "mesh.refine": 1},
        {"mesh.refine": 1},
        {"mesh.box": [3, 2]},
        {"time.steps": 3},
    ],
)
def test_two_laws_differ_by_their_closed_forms_however_they_are_solved(further):
    differences = compare(LINEAR, {"law.coefficients.1": 3} | further, norms=["max", "l2"])["differences"]
    gaps = np.array([flux(1, xi) - flux(3, xi) for xi in (7.5, 10)])
    assert differences["momentum"] == differences["momentum_max"] == pytest.approx(gaps[1])
    assert differences["momentum_l2"] == pytest.approx(np.mean(gaps**2) ** 0.5)
    assert max(differences["density_max"], differences["gradient_max"]) < 1e-8


@pytest.mark.parallel
def test_a_region_in_one_case_only(folder, comm):
    mesh = {"file": write_scrambled(folder / "cube.msh", "hexahedron", comm)}
    region = {"on": ["near", "far"], "law": {"coefficients": [1, 3]}}
    unchanged = {"on": "near", "medium": {"porosity": 0.5}}
    summary = compare(LINEAR | {"mesh": mesh, "region": [unchanged]}, {"region": [region]})
    assert summary["differences"]["momentum"] == pytest.approx(flux(1, 10) - flux(3, 10))
    assert summary["differences"]["density"] < 1e-8 and "perturbation" not in summary


@pytest.mark.parallel
def test_the_distance_is_linear_in_the_perturbation(folder, comm):
    summary = compare(CASE, ["law.coefficients=[1.03, 0.96]"], folder, sweep=3, norms=["max"])
    assert [row["perturbation"] for row in summary["sweep"]] == pytest.approx([0.05, 0.025, 0.0125])
    assert summary["slopes"] == pytest.approx(dict.fromkeys(summary["differences"], 1), abs=0.03)
    assert json.loads((folder / "summary.json").read_text())["slopes"] == summary["slopes"]
    assert (folder / "comparison.png").read_bytes().startswith(b"\x89PNG")


def test_a_sweep_takes_quantities_with_units():
    summary = compare(WELL, ["law.beta=2e4 / cm"], settings=["mesh.radial.cells=64"], sweep=2)
    assert summary["perturbation"] == pytest.approx(1e6) and summary["slopes"]["pressure"] == pytest.approx(1, abs=1e-3)
    loss = (5 / (2 * np.pi)) ** 2 * (10 - 1 / 20) * 1e3
    assert summary["wells"]["w"]["pressure"] - summary["against"]["wells"]["w"]["pressure"] == pytest.approx(
        loss, rel=0.01
    )


@pytest.mark.parallel
def test_the_paper_s_tables_are_the_same_on_any_number_of_ranks(comm):
    ours, alone = (paper(up_to=4, comm=each)["tables"] for each in (comm, MPI.COMM_SELF))
    for name, (row,) in ours.items():
        assert row["computed"] == pytest.approx(alone[name][0]["computed"], rel=1e-5)


@pytest.mark.parametrize("momentum", ["discontinuous", "continuous"])
def test_the_paper_s_tables(momentum):
    summary = paper(up_to=16, momentum=momentum)
    tables, limits = summary["tables"], summary["exact_limits"]
    assert [[row["N"] for row in rows] for rows in tables.values()] == [[4, 8, 16]] * 4
    # The exact flux fixes the mean density, whose error is then that of a rectangle rule in time.
    mean_error = 1 - np.exp(-2) - np.exp(-2 * np.arange(1, 17) / 16).sum() / 8
    assert tables["1A"][2]["computed"]["density"] == pytest.approx(mean_error, rel=1e-3)
    assert tables["2A"][2]["rates"]["density"] == pytest.approx(1, abs=0.05)
    gradient = np.sqrt(2) * np.exp(-2)
    assert limits["1B"]["momentum"] == pytest.approx(flux(0.95, gradient) - flux(1, gradient))
    for name in limits:
        misses = [abs(row["computed"]["momentum"] / limits[name]["momentum"] - 1) for row in tables[name]]
        assert misses[0] > misses[1] > misses[2] and misses[2] < 0.03


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("study", "case", "options", "words"),
    [
        (converge, CASE, {"levels": [8, 4]}, "levels: give increasing"),
        (converge, CASE, {"levels": [0, 1]}, "halvings=True"),
        (converge, CASE, {"levels": [2.5]}, "whole numbers"),
        (converge, CASE, {"levels": [8, 64], "halvings": True}, "64 is too many"),
        (converge, CASE, {"levels": [4, 10**7]}, "level 10000000.*GB"),
        (converge, CASE, {"refine": "spce"}, "Did you mean 'space'"),
        (converge, CASE, {"norms": ["sup"]}, "no norm 'sup'"),
        (converge, CASE, {"refine": "both", "settings": ["time.tolerance=0.1"]}, "uniform steps"),
        (converge, CASE, {"settings": {"boundary": [{"on": "left", "flux": 0}]}}, "'left' is not a group"),
        (converge, WELL, {"levels": [8]}, "two or more"),
        (converge, WELL, {"refine": "time"}, "steady"),
        (converge, WELL, {"norms": ["max"]}, "steady"),
        (compare, CASE, {"against": []}, "give a setting"),
        (compare, CASE, {"against": ["law.coefficient=2"]}, "against.*coefficients"),
        (compare, CASE, {"against": ["mesh.size=[2, 1]"]}, "cannot be matched"),
        (compare, CASE, {"against": ["mesh.cell=quadrilateral"]}, "cannot be matched"),
        (compare, CASE, {"against": ["time.end=2"], "norms": ["l2"]}, "different times"),
        (compare, CASE, {"against": ["law.name=darcy"], "sweep": 3}, "sweep.*numbers"),
        (compare, CASE, {"against": ["law.coefficients.1=2", "time.steps=3"], "sweep": 3}, "nothing else"),
        (compare, CASE, {"against": ["law.coefficients.1=2"], "sweep": 0}, "from 1 to"),
        (compare, CASE, {"against": {"probe": [{"name": "p", "at": [2, 2]}]}}, "against.*outside"),
    ],
)
def test_a_refusal_keeps_earlier_results(study, case, options, words, folder):
    with ResultFolder(folder, MPI.COMM_WORLD) as earlier:
        earlier.write_summary({"status": "completed"})
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=words):
        study(case, output=folder, overwrite=True, **options)
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parallel
def test_a_failed_level_leaves_the_levels_before_it(folder):
    options = {"ksp_type": "cg", "pc_type": "none", "ksp_max_it": 30, "ksp_rtol": 1e-8}
    settings = {"solver.options": options, "time": {"steady": True}, "boundary": [{"on": "xmin", "density": "sin(y)"}]}
    with pytest.raises(SolverError, match="level 40"):
        converge(CASE, [2, 40], folder, settings=settings)
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "failed" and [level["level"] for level in summary["levels"]] == [2]
    assert len((folder / "convergence.csv").read_text().splitlines()) == 2


@pytest.mark.slow
def test_converge_from_the_command_line(command, folder):
    (folder / "case.toml").write_text(to_toml(CASE))
    words = ("converge", "case.toml", "--levels", 4, 8, "--refine", "both", "--norms", "max")
    printed, results = command(*words, cwd=folder, ranks=2), folder / "case-converge-results"
    summary = json.loads((results / "summary.json").read_text())
    last = summary["levels"][1]
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("completed", 2, 4)
    assert printed.count(f"{last['errors']['momentum_max']:.4e}") == 1
    rows = list(csv.DictReader((results / "convergence.csv").read_text().splitlines()))
    assert (rows[0]["density_rate"], float(rows[1]["density_rate"])) == ("", last["rates"]["density"])
    latex = (results / "convergence.tex").read_text()
    assert latex.count(r"\begin{tabular}") == 2 and f"${last['rates']['density']:.3f}$" in latex
    page = write_report(results).read_text()
    assert "<img" in page and f"{last['errors']['density']:.3e}" in page
    assert "--overwrite" in command(*words, cwd=folder, status=2)


@pytest.mark.slow
def test_compare_from_the_command_line(command, folder):
    (folder / "well.toml").write_text(to_toml(WELL | {"output": {"units": {"pressure": "bar"}}}))
    printed = command("compare", "well.toml", "--against", "law.name=darcy", "-o", "out", cwd=folder)
    summary = json.loads((folder / "out" / "summary.json").read_text())
    pressures = [run["wells"]["w"]["pressure"] / 1e5 for run in (summary, summary["against"])]
    assert "Well w, pressure (bar) {:.7g} {:.7g}".format(*pressures) in " ".join(printed.split())
    rms = summary["differences"]["pressure"] / summary["mesh"]["volume"] ** 0.5 / 1e5
    assert "Pressure (bar)" in printed and f"{rms:.3e}" in printed
    assert "--against" in command("compare", "well.toml", cwd=folder, status=2)


@pytest.mark.slow
def test_paper_from_the_command_line(command, folder):
    printed = command("paper", "--up-to", 8, cwd=folder)
    assert printed.count("published  ") == 4 and printed.count("exact limits") == 2
    stored = {path.name for path in (folder / "paper-results").glob("table-*")}
    assert stored == {f"table-{name}.{kind}" for name in ("1A", "1B", "2A", "2B") for kind in ("csv", "tex", "png")}
    assert "4, 8, 16" in command("paper", "--up-to", 100, "--overwrite", cwd=folder, status=2)
