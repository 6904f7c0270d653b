import json

import numpy as np
import pytest
from mpi4py import MPI

import forchpetsc
from forchpetsc import InputError, Law, Parameter
from forchpetsc.case.load import changed, parameter, to_toml
from forchpetsc.model.observations import flattened

WATER = {"density": 1000, "reference_pressure": 1e6, "viscosity": 1e-3, "compressibility": 4.5e-10}
METHANE = {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "viscosity": 1.2e-5}
TIGHT = {"tolerance": 1e-12}
WELL = {
    "mesh": {"radial": {"inner": 0.1, "outer": 300, "cells": 16}, "thickness": 10},
    "fluid": WATER,
    "medium": {"porosity": 0.25, "permeability": 5e-12, "compressibility": 1e-8},
    "law": {"name": "forchheimer", "beta": 2e7},
    "initial": {"pressure": 1.2e6},
    "well": [{"name": "w", "on": "inner", "rate": [[0, 30], [200, 10]]}],
    "probe": [{"name": "p", "at": [8]}],
    "time": {"end": 400, "steps": 4},
    "solver": TIGHT,
}
SLAB = {
    "mesh": {"box": [5, 4], "size": [2, 1]},
    "fluid": WATER,
    "medium": {"porosity": 0.25, "permeability": [1e-10, 3e-11], "compressibility": 1e-6},
    "law": {"name": "forchheimer", "beta": 2e6},
    "initial": {"pressure": 1e6},
    "boundary": [{"on": "xmin", "pressure": 1.1e6}, {"on": "ymax", "pressure": 1e6}],
    "probe": [{"name": "p", "at": [0.7, 0.3]}],
    "time": {"end": 2, "steps": 3},
    "solver": TIGHT,
}
SCALED = {
    "mesh": {"box": [4, 4]},
    "law": {"name": "polynomial", "coefficients": [1, 2, 0], "exponents": [0, 0.8, 2]},
    "medium": {"porosity": 0.5},
    "initial": {"density": "1 + x * y"},
    "boundary": [{"on": "xmin", "density": 2}, {"on": "ymax", "flux": 0.3}],
    "probe": [{"name": "p", "at": [0.7, 0.3]}],
    "time": {"end": 0.3, "steps": 3},
    "solver": TIGHT,
}
STEADY = {"time.steady": True}
STEADY_WELL = {"well.w.rate": 30, "boundary": [{"on": "outer", "pressure": 1e6}], **STEADY}
POINT_WELL = {
    "mesh.size": [200, 100],
    "time.end": 2000,
    "well": [{"name": "w", "at": [90, 45], "radius": 0.1, "skin": 1.5, "rate": 2}],
}
CLOSED = {"boundary": [{"on": "xmin", "flux": -4}, {"on": "xmax", "flux": 4}], **STEADY}
HELD_WELL = {"well.w.pressure": 9e5}
HYDRAULIC = {"medium": {"porosity": 0.25, "conductivity": "4 m/day", "specific_storage": 3e-5}}
MANUFACTURED = {"initial": None, "boundary": None, "problem": {"exact": "exp(-t) * sin(2 * x + y * y)"}}


class OnlyG(Law):
    name = "only-g"
    gain = Parameter("has no bound, and may be zero")
    onset = Parameter("the flux at which the gain sets in", positive=True)

    def g(self, s):
        return self.viscosity / self.permeability + self.gain * np.log1p(s / self.onset)


REGISTRY = forchpetsc.load_plugins([OnlyG])
OWN_LAW = {"law": {"name": "only-g", "gain": 3e8, "onset": 2.0}}


def readings(summary):
    found = flattened({kind: summary[kind] for kind in ("boundaries", "wells", "probes")})
    return {
        name: value
        for name, value in found.items()
        if not any(word in name for word in ("/mean_", "/losses", "/non_darcy", "/produced", "/injected"))
    }


def assert_taylor(case, key, derivatives, comm, size=None):
    """Remainders shrink fourfold with each halving, and the extrapolated difference quotient is the derivative."""
    value = parameter(case, key)[0]
    steps = 4e-3 * (size or value) * np.array([0, 1, 1 / 2, 1 / 4])
    runs = [readings(forchpetsc.run(changed(case, {key: value + step}), comm=comm).summary) for step in steps]
    slopes, moved = readings(derivatives), 0
    assert slopes.keys() == runs[0].keys()
    for name, slope in slopes.items():
        base, changes = runs[0][name], np.array([run[name] - runs[0][name] for run in runs[1:]])
        noise = 2e-11 * abs(base) + 1e-30
        quotients = changes / steps[1:]
        limit = (quotients[0] - 6 * quotients[1] + 8 * quotients[2]) / 3
        assert slope == pytest.approx(limit, rel=2e-6, abs=abs(20 * noise / steps[1])), (key, name)
        remainders = changes - steps[1:] * slope
        if abs(remainders[-1]) > 10 * noise:
            assert remainders[:-1] / remainders[1:] == pytest.approx(4, rel=0.1), (key, name)
        moved += abs(changes[-1]) > 1e3 * noise
    assert moved, f"nothing depends on {key}"


# Each key, or (key, the size of its changes).
KINDS = {
    "liquid": (WELL, {}, ["law.beta", "medium.permeability", "medium.porosity", "medium.compressibility"]),
    "fluid and start": (WELL, HELD_WELL, ["fluid.viscosity", "initial.pressure"]),
    "zeros": (
        WELL,
        {"law.beta": 0, "medium.compressibility": 0},
        [("law.beta", 1e8), ("medium.compressibility", 4e-10), ("well.w.skin", 1), ("well.w.storage", 1e-6)],
    ),
    "faint beta": (WELL, {"law.beta": 1e-3}, [("law.beta", 1e8)]),
    "upper bound": (WELL, {"medium.porosity": 1}, [("medium.porosity", -1)]),
    "hydraulic": (WELL, HYDRAULIC, ["medium.conductivity", "medium.specific_storage"]),
    "correlation": (WELL, {"law.beta": {"correlation": "geertsma"}}, ["medium.permeability", "medium.porosity"]),
    "storage and skin": (WELL, {"well.w.skin": 2, "well.w.storage": 1e-5}, ["well.w.skin", "well.w.storage"]),
    "held well": (WELL, HELD_WELL | {"well.w.skin": 2}, ["well.w.skin", "medium.permeability"]),
    "negative skin": (WELL, {"well.w.skin": -1}, ["well.w.skin", "medium.permeability"]),
    "stimulated well": (WELL, {"well.w.skin": -1.3, "well.w.storage": 1e-5}, ["well.w.skin", "law.beta"]),
    "bdf2": (WELL, {"time.scheme": "bdf2", "time.steps": 6}, ["law.beta", "medium.compressibility"]),
    "gas": (WELL, {"fluid": METHANE, "well.w.rate": 0.3}, ["law.beta", "medium.porosity"]),
    "only g": (WELL, OWN_LAW, ["law.gain", "law.onset"]),
    "only g at zero": (WELL, OWN_LAW | STEADY_WELL | {"law.gain": 0}, [("law.gain", 1e8)]),
    "ergun": (WELL, {"law": {"name": "ergun", "grain_diameter": 2e-4}}, ["law.grain_diameter", "medium.porosity"]),
    "axes": (SLAB, {}, ["medium.permeability.0", "medium.permeability.1", "medium.compressibility"]),
    "steady": (SLAB, STEADY, ["law.beta", "medium.permeability.1"]),
    "gravity": (SLAB, {"fluid.gravity": True}, ["law.beta", "medium.porosity"]),
    "closed": (SLAB, CLOSED, ["law.beta", "initial.pressure"]),
    "closed gas": (
        SLAB,
        CLOSED | {"fluid": METHANE | {"gravity": 500}, "law.beta": 2e4},
        ["law.beta", "medium.compressibility"],
    ),
    "closed and rigid": (
        SLAB,
        CLOSED | {"fluid.compressibility": 0, "medium.compressibility": 0},
        ["law.beta", "initial.pressure"],
    ),
    "point well": (SLAB, POINT_WELL, ["well.w.skin", "well.w.radius", "law.beta", "medium.permeability.0"]),
    "scaled": (SCALED, {}, ["law.coefficients.1", ("law.coefficients.2", 1), "law.exponents.1", "medium.porosity"]),
    "source": (SCALED, {"source.rate": 0, "discretization.degree": 2}, [("source.rate", 1), "law.coefficients.0"]),
    "continuous": (SCALED, {"discretization.momentum": "continuous"}, ["law.coefficients.1", "medium.porosity"]),
    "manufactured": (SCALED, MANUFACTURED, [("law.coefficients.1", 5), "medium.porosity"]),
}
KINDS |= {
    f"{kind} by raviart-thomas": (case, settings | {"discretization.momentum": "raviart-thomas"}, keys[:2])
    for kind, (case, settings, keys) in KINDS.items()
    if kind in ("held well", "gravity", "point well")
}
ON_RANKS = ("gravity by raviart-thomas", "zeros", "storage and skin", "closed gas", "point well")


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.parallel] * (kind in ON_RANKS)) for kind in KINDS]
)
def test_taylor_remainders_are_of_second_order(kind, comm):
    document, settings, entries = KINDS[kind]
    case = forchpetsc.load_case(document, settings, REGISTRY)
    sizes = dict(entry if isinstance(entry, tuple) else (entry, None) for entry in entries)
    found = {key: forchpetsc.sensitivity(case, key, comm=comm).summary["sensitivities"][key] for key in sizes}
    for key in list(sizes)[comm.rank :: comm.size]:  # The runs to compare with are serial, so the ranks share them.
        assert_taylor(case, key, found[key], MPI.COMM_SELF, sizes[key])


def two_beds(path):
    """A strip of eight triangles, whose halves are the regions "near" and "far"."""
    nodes = [f"{1 + i + 5 * j} {i / 4} {j / 4} 0" for j in range(2) for i in range(5)]
    corners = [(i, (i + 1, *others)) for i in range(4) for others in ((i + 2, i + 7), (i + 7, i + 6))]
    cells = [f"2 2 {1 + i // 2} {1 + i // 2} {a} {b} {c}" for i, (a, b, c) in corners] + ["1 2 3 3 1 6", "1 2 4 4 5 10"]
    sections = {
        "PhysicalNames": ['2 1 "near"', '2 2 "far"', '1 3 "inlet"', '1 4 "outlet"'],
        "Nodes": nodes,
        "Elements": [f"{number} {cell}" for number, cell in enumerate(cells, 1)],
    }
    parts = ["\n".join([f"${name}", str(len(rows)), *rows, f"$End{name}\n"]) for name, rows in sections.items()]
    path.write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + "".join(parts))
    return {
        "mesh": {"file": str(path)},
        "boundary": [{"on": "inlet", "density": 5}, {"on": "outlet", "density": 1}],
        "probe.p.at": [0.6, 0.1],
        "region": [{"on": "far", "medium": {"porosity": 0.2}}],
    }


@pytest.mark.slow
def test_a_region_has_its_own_derivatives_even_of_what_it_inherits(tmp_path):
    case = forchpetsc.load_case(SCALED, two_beds(tmp_path / "beds.msh"))
    keys = ["region.far.law.coefficients.1", "region.0.medium.porosity", "law.coefficients.1"]
    found = forchpetsc.sensitivity(case, keys).summary["sensitivities"]
    for key in keys:
        assert_taylor(case, key, found[key], MPI.COMM_SELF)


def test_a_viscosity_that_varies_is_differentiated(tmp_path):
    (tmp_path / "gas.csv").write_text("1e5,1,1e-5\n1e6,0.95,1.2e-5\n3e6,0.9,2e-5\n")
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "table": {"file": str(tmp_path / "gas.csv")}}
    case = forchpetsc.load_case(WELL, {"fluid": gas, "initial.pressure": 2.5e6, "well.w.pressure": 1.5e6})
    found = forchpetsc.sensitivity(case, "law.beta").summary["sensitivities"]
    assert_taylor(case, "law.beta", found["law.beta"], MPI.COMM_SELF)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_adaptive_derivatives_are_those_of_the_steps_taken(scheme):
    adaptive = forchpetsc.sensitivity(WELL, "law.beta", settings={"time.tolerance": 0.05, "time.scheme": scheme})
    same_steps = {"time.steps": 1, "time.scheme": scheme, "output.times": adaptive.history["time"]}
    found = adaptive.summary["sensitivities"]["law.beta"]
    assert_taylor(forchpetsc.load_case(WELL, same_steps), "law.beta", found, MPI.COMM_SELF)


def test_a_skin_of_zero_on_a_held_well_has_the_closed_form_derivative():
    settings = STEADY_WELL | HELD_WELL | {"law.beta": 0, "fluid.compressibility": 0, "mesh.radial.cells": 400}
    summary = forchpetsc.sensitivity(WELL, "well.w.skin", settings=settings).summary
    slope = summary["sensitivities"]["well.w.skin"]["wells"]["w"]["mass_rate"]
    assert slope == pytest.approx(-summary["wells"]["w"]["mass_rate"] / np.log(3000), rel=1e-4)
    assert "well.w.skin" in summary["notices"][0]


@pytest.mark.slow
@pytest.mark.parallel
@pytest.mark.parametrize("settings", [{"time.steps": 8}, STEADY, {"discretization.momentum": "continuous"}])
def test_iterative_solves_on_any_ranks_match_a_direct_one(settings, comm):
    settings, keys = {"mesh.box": [24, 22], **settings}, ["law.beta", "medium.permeability.0"]
    direct = {"solver.options": {"ksp_type": "preonly", "pc_type": "lu"}}
    wanted = forchpetsc.sensitivity(SLAB, keys, settings=settings | direct, comm=MPI.COMM_SELF).history
    result = forchpetsc.sensitivity(SLAB, keys, settings=settings | {"solver.tolerance": None}, comm=comm)
    assert result.summary["iterations"]["tangent"] > 0
    columns = [name for name in wanted if name.startswith("sensitivities/") and "density" not in name]
    assert len(columns) == 6
    for name in columns:
        allowed = 1e-5 * np.nanmax(np.abs(wanted[name]))
        assert result.history[name] == pytest.approx(wanted[name], abs=allowed, nan_ok=True), name


@pytest.mark.parametrize(("ksp", "pc"), [("preonly", "ilu"), ("cg", "jacobi")])
def test_a_weak_solver_of_the_users_choice_still_gives_the_derivative(ksp, pc):
    inexact = {"solver.options": {"ksp_type": ksp, "pc_type": pc}, "solver.tolerance": 1e-9}
    found, wanted = (forchpetsc.sensitivity(SLAB, "law.beta", settings=each).summary for each in (inexact, {}))
    slopes = readings(found["sensitivities"]["law.beta"])
    assert slopes == pytest.approx(readings(wanted["sensitivities"]["law.beta"]), rel=1e-5, abs=0)


@pytest.mark.parallel
def test_the_field_of_a_gas_core_has_the_closed_form_derivative(comm):
    core = {"mesh": {"box": [12], "size": [0.1]}, "fluid": METHANE, "medium.permeability": 1e-12, "probe": None}
    core |= {"boundary": [{"on": "xmin", "flux": -3}, {"on": "xmax", "pressure": 1e5}], **STEADY}
    result = forchpetsc.sensitivity(SLAB, "law.beta", fields=True, settings=core, comm=comm)
    wanted = 8.31446261815324 * 330 / 0.016 * 3**2 * (0.1 - result.points[:, 0]) / result.field("pressure")
    assert result.field("pressure_by_law.beta") == pytest.approx(wanted, rel=1e-7, abs=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("document", "keys", "words"),
    [
        (WELL, ["law.betta"], "Did you mean 'law.beta'"),
        (WELL, [], "at least one"),
        (WELL, ["mesh.thickness"], "mesh.thickness: has no derivative"),
        (SLAB, ["medium.permeability"], "medium.permeability.1"),
        (SCALED, ["law.exponents.0"], "cannot be varied from 0"),
        (WELL | {"law": {"name": "forchheimer", "beta": {"correlation": "ward"}}}, ["law.beta"], "formula"),
    ],
)
def test_what_has_no_derivative_is_refused_before_the_folder_is_made(document, keys, words, folder, comm):
    with pytest.raises(InputError, match=words):
        forchpetsc.sensitivity(document, keys, folder / "out", comm=comm)
    assert not (folder / "out").exists()


@pytest.mark.slow
def test_the_command_stores_histories_fields_and_a_plot(command, tmp_path):
    (tmp_path / "well.toml").write_text(to_toml(WELL))
    flags = ["--parameter", "law.beta", "--parameter", "well.w.skin", "--fields"]
    printed = command("sensitivity", "well.toml", *flags, cwd=tmp_path)
    assert "law.beta" in printed and "Well w" in printed
    folder = tmp_path / "well-sensitivity-results"
    results = forchpetsc.open_results(folder)
    slope = json.loads((folder / "summary.json").read_text())["sensitivities"]["well.w.skin"]["wells"]["w"]["pressure"]
    assert slope == pytest.approx(-10 * 1e-3 / (2 * np.pi * 5e-12 * 10 * 1000), rel=1e-3)
    assert results.history["sensitivities/well.w.skin/wells/w/pressure"][-1] == pytest.approx(slope)
    assert results.field("pressure_by_law.beta").min() < 0
    assert (folder / "sensitivity.png").read_bytes().startswith(b"\x89PNG")
