"""The adjoint's gradients by cell, against differences of whole runs along seeded directions."""

import json
from functools import reduce

import numpy as np
import pytest
from modflow_models import strip, write_model
from random_cases import RandomCase
from random_decks import RandomDeck

import forchpetsc
from forchpetsc import InputError

METHODS = ["continuous-galerkin", "raviart-thomas", "two-point"]
K, PHI, BETA = "medium.permeability", "medium.porosity", "law.beta"
TYPICAL = {K: 5e-11, PHI: 0.25, BETA: 2e8, "medium.compressibility": 1e-8, "medium.specific_storage": 1e-4}
TYPICAL |= {"medium.conductivity": 5e-4, "medium.specific_yield": 0.2}
WELL = {"name": "w", "at": [170, 140], "radius": 0.1, "rate": 30}
CASE = {
    "mesh": {"box": [5, 4], "size": [400, 300], "cell": "quadrilateral", "thickness": 10},
    "fluid": {"density": 1000, "reference_pressure": 1e6, "viscosity": 1e-3, "compressibility": 4.5e-10},
    "medium": {"porosity": 0.25, "permeability": 5e-11, "compressibility": 1e-8},
    "law": {"name": "forchheimer", "beta": 2e8},
    "initial": {"pressure": 1e6},
    "well": [WELL],
    "probe": [{"name": "near", "at": [185, 150]}, {"name": "far", "at": [330, 40]}],
    "boundary": [{"on": ["xmin", "ymax"], "pressure": 1e6}],
    "time": {"end": 900, "steps": 3},
    "solver": {"tolerance": 1e-12},
}
STEADY = {"time": {"steady": True}}
GAS = {"fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-5}, "well.w.rate": 1}
PRESSURE = "wells.w.pressure"


class Cubic(forchpetsc.Exchange):
    name = "cubic"

    def flux(self, pressure, x, t):
        return 1e-16 * (pressure - 1.01e6) ** 3


def compare(case, settings, of, by, typical=None, step=1e-4, tolerance=2e-5, **options):
    """Returns the result. The error counts against the sum of the cells' parts, whatever their signs."""
    random, loaded = np.random.default_rng(7), forchpetsc.load_case(case, settings, forchpetsc.load_plugins([Cubic]))
    shape = options.pop("shape", None) or loaded.mesh.box[::-1]
    values = (typical or TYPICAL[by]) * np.exp(random.uniform(-0.6, 0.6, shape))
    direction = values * random.uniform(-1, 1, shape)

    def value(changed):
        if of == "fit":
            return forchpetsc.gradient(loaded, of=of, by=by, settings={by: changed}).summary["gradient"]["value"]
        return reduce(dict.get, of.split("."), forchpetsc.run(loaded, settings={by: changed}).summary)

    result = forchpetsc.gradient(loaded, of=of, by=by, settings={by: values}, **options)
    wanted = (value(values + step * direction) - value(values - step * direction)) / (2 * step)
    parts = result.gradient * direction
    assert result.gradient.shape == tuple(shape) and np.abs(parts).sum() > 0
    assert abs(parts.sum() - wanted) < tolerance * np.abs(parts).sum(), (parts.sum(), wanted)
    return result


LIMITED = {"well.w.rate": [[0, 5], [300, 60], [600, 5]], "well.w.pressure_limit": 8e5}
RIVER = {"name": "r", "path": [[0, 30], [400, 90]], "width": 20, "stage": 1, "bottom": -50, "resistance": 1e4}
FRACTURE = {"mesh.interfaces": {"f": "abs(y - 75) < 1e-6"}, "fracture": [{"on": "f", "aperture": 1e-3}]}
CLOSED = {"boundary": None, "well": [WELL, WELL | {"name": "in", "at": [350, 250], "rate": -30}], **STEADY}
SCENES = {
    "steady": (STEADY, PRESSURE, K),
    "darcy": ({"law": {"name": "darcy"}}, "probes.near.pressure", K),
    "beta": ({"mesh.cell": "triangle"}, "probes.far.pressure", BETA),
    "bdf2 and storage": ({"time.scheme": "bdf2", "well.w.storage": 1e-2}, PRESSURE, PHI),
    "compressibility": ({}, "boundaries.xmin.mass_rate", "medium.compressibility"),
    "specific storage": ({}, PRESSURE, "medium.specific_storage"),
    "conductivity": ({"well.w.skin": -2.5}, PRESSURE, "medium.conductivity"),
    "held boundary": ({"fluid.gravity": True, **STEADY}, "boundaries.ymax.mass_rate", K),
    "leaky boundary": ({"boundary.0.resistance": "1e9 Pa*s/m"}, "budget.xmin.in", K),
    "limit": (LIMITED, "wells.w.produced", K),
    "held well": ({"well.w.rate": None, "well.w.pressure": 9e5}, "wells.w.mass_rate", BETA),
    "gas": (GAS | {"fluid.gravity": True, "medium.permeability_factor": "exp(1e-6 * (p - 1e6))"}, "mass.in", K),
    "formulas": ({K: {"formula": "8e-10 * phi**2"}, BETA: {"formula": "1e3 / (k**0.5 * phi)"}}, PRESSURE, PHI),
    "one axis": ({K: [5e-11, 2e-11]}, PRESSURE, f"{K}.1"),
    "neighbours": ({"well": [WELL, WELL | {"name": "b", "at": [178, 149]}]}, "probes.near.pressure", K),
    "river": ({"river": [RIVER]}, "budget.r.in", K),
    "drain": (
        {"drain": [{"name": "d", "on": "xmax", "width": 5, "elevation": -30, "resistance": 1e5}]},
        "budget.d.out",
        K,
    ),
    "recharge": ({"recharge": [{"name": "rain", "rate": 1e-7}]}, "probes.far.head", K),
    "plugin": ({"exchange": [{"kind": "cubic", "name": "c", "on": "xmax"}]}, "budget.c.in", K),
    "fracture": (FRACTURE, PRESSURE, K),
    "closed": (CLOSED, PRESSURE, K),
    "closed pores": (CLOSED, "probes.far.pressure", PHI),
    "multigrid": ({"solver.options": {"pc_type": "gamg"}, "fluid.gravity": True}, PRESSURE, K),
}


def scene(name, method, **options):
    settings, of, by = SCENES[name]
    if name == "recharge":
        settings = settings | {"initial": {"head": 0}}
    return compare(CASE, settings | {"discretization.method": method}, of, by, TYPICAL.get(by, 2e-11), **options)


@pytest.mark.parametrize(
    ("name", "method"),
    [  # the quick tests take one method for each scene
        pytest.param(name, method, marks=[pytest.mark.slow] * bool((row + column) % 3))
        for row, name in enumerate(SCENES)
        for column, method in enumerate(METHODS)
    ],
)
def test_the_gradient_is_that_of_differences(name, method):
    scene(name, method)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["held boundary", "limit", "neighbours", "fracture", "closed pores", "river"])
def test_the_gradient_is_the_same_on_any_ranks(name, method):
    from mpi4py import MPI

    settings, of, by = SCENES[name]
    settings = settings | {"discretization.method": method}
    alone = forchpetsc.gradient(CASE, of=of, by=by, settings=settings, comm=MPI.COMM_SELF).gradient
    found = forchpetsc.gradient(CASE, of=of, by=by, settings=settings).gradient
    assert np.abs(found - alone).max() < 1e-5 * np.abs(alone).max()


IN_PLAN = {
    "mesh.thickness": None,
    "aquifer": {"unconfined": True, "bottom": "x / 100", "top": 11},
    "initial": {"head": 10},
    "boundary": [{"on": ["xmin", "ymax"], "head": 12}],
    "time": {"end": 2e5, "steps": 3},
    "well.w.rate": 5,
}
DAM = {
    "mesh": {"box": [6, 7], "size": [10, 12], "cell": "quadrilateral"},
    "aquifer": {"unconfined": True},
    "boundary": [{"on": "xmin", "head": 10}, {"on": "xmax", "head": 2}],
    "well": None,
    "probe": [{"name": "near", "at": [5, 1]}],
    "initial": None,
    **STEADY,
}
WATER_TABLES = {
    "well": (IN_PLAN, "wells.w.head", K),
    "yield": (IN_PLAN | {"medium.specific_yield": 0.2}, "probes.near.head", "medium.specific_yield"),
    "pores": (IN_PLAN | {"medium.compressibility": 1e-6}, "probes.far.head", PHI),
    "confined": (IN_PLAN | {"aquifer.unconfined": False, "time.end": 500}, "probes.far.head", "medium.compressibility"),
    "side": (IN_PLAN, "boundaries.xmin.mass_rate", K),
    "seepage": (DAM, "boundaries.xmax.mass_rate", K),
}


@pytest.mark.parametrize("method", ["continuous-galerkin", "two-point"])
@pytest.mark.parametrize("name", WATER_TABLES)
def test_water_tables(name, method):
    settings, of, by = WATER_TABLES[name]
    compare(CASE, settings | {"discretization.method": method}, of, by)


def test_a_modflow_model_with_convertible_cells(tmp_path):
    path = write_model(tmp_path / "model", strip(convertible=1), options="NEWTON")
    key = next(each.key for each in forchpetsc.load_case(path).materials[0].permeability)
    settings = {"solver.tolerance": 1e-12}
    row = next(name for name in forchpetsc.run(path).summary["budget"] if name != "storage")
    compare(path, settings, f"budget.{row}.in", key, 5e-5, shape=(10,))


@pytest.mark.slow
def test_a_deck_before_its_groups_govern(tmp_path):
    (path := tmp_path / "FIELD.DATA").write_text(RandomDeck(4).text)
    settings = {"time": {"end": 8e5, "steps": 3}, "output.times": None, "solver.tolerance": 1e-11}
    shape = forchpetsc.gradient(path, of="wells.P1.pressure", by=PHI, settings=settings).gradient.size
    compare(path, settings, "wells.P1.pressure", PHI, shape=(shape,))


def test_a_group_that_governs_a_well_is_refused():
    group = {"group": [{"name": "g", "production": {"rate": 10}}], "well.w.group": "g", "well.w.guide_rate": 1}
    with pytest.raises(InputError, match=r"well\.w: a group's target governs it"):
        forchpetsc.gradient(CASE, of=PRESSURE, by=K, settings=group)


@pytest.mark.parametrize("by", [K, PHI])
@pytest.mark.parametrize("settings", [{"degree": 2}, {"momentum": "continuous"}], ids=str)
def test_other_continuous_spaces(settings, by):
    compare(
        CASE,
        {"discretization": settings, "mesh.cell": "triangle", "well": None, "source.rate": -1e-5},
        "boundaries.xmin.mass_rate",
        by,
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8, 16))
def test_random_cases(seed):
    drawn = RandomCase(seed)
    given = drawn.case["medium"]["permeability"]
    by = K if not isinstance(given, list) else f"{K}.0.0" if isinstance(given[0], list) else f"{K}.0"
    typical = drawn.permeability if by == K else np.ravel(given[0])[0]
    of = drawn.pick("wells.A.pressure", "probes.p.pressure")
    compare(drawn.case, {}, of, by, typical, step=1e-3, tolerance=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_the_misfit_to_measurements(tmp_path, method):
    (tmp_path / "a.csv").write_text("time,value\n130,9.5e5\n420,9.3e5\n850,9.8e5\n")
    (tmp_path / "q.csv").write_text("time,value\n300,-1\n700,-3\n")
    data = [{"file": str(tmp_path / "a.csv"), "of": "near"}]
    data += [{"file": str(tmp_path / "q.csv"), "of": "xmin", "quantity": "rate"}]
    settings = {"fit": {"parameters": [BETA], "data": data}, "well.w.rate": [[0, 30], [600, 0]]}
    compare(CASE, settings | {"discretization.method": method}, "fit", K)


def test_each_cell_has_its_own_derivative_also_at_a_bound():
    beta = np.full((4, 5), 2e8)
    beta[1, 1] = 0
    settings = STEADY | {"discretization.method": "two-point"}
    found = forchpetsc.gradient(CASE, of=PRESSURE, by=BETA, settings=settings | {BETA: beta})
    for cell in ((1, 1), (2, 2), (1, 3)):
        raised = beta.copy()
        raised[cell] += 1e5
        change = forchpetsc.run(CASE, settings=settings | {BETA: raised}).summary["wells"]["w"]["pressure"]
        assert found.gradient[cell] == pytest.approx((change - found.summary["gradient"]["value"]) / 1e5, rel=1e-3)


@pytest.mark.parametrize("given", [5e-11, "5e-11 * (1 + x / 400)"])
def test_a_common_factor_on_the_permeability_scales_darcys_drawdown(given):
    settings = STEADY | {"law": {"name": "darcy"}, "fluid.compressibility": 0, K: given}
    result = forchpetsc.gradient(CASE, of=PRESSURE, by=K, settings=settings)
    found = result.summary["gradient"]
    assert found["by_common_factor"] == pytest.approx(1e6 - found["value"], rel=1e-6)
    assert result.field("log_gradient").sum() == pytest.approx(found["by_common_factor"])


def test_the_cells_round_a_well_on_a_node_share_its_gradient_in_uniform_rock():
    settings = STEADY | {"mesh.box": [4, 4], "well.w.at": [200, 150], "boundary.0.on": ["xmin", "xmax"], BETA: 1e3}
    around = forchpetsc.gradient(CASE, of=PRESSURE, by=BETA, settings=settings).gradient[1:3, 1:3]
    assert around / around.mean() == pytest.approx(1, rel=1e-4)


def test_states_beyond_the_limit_go_to_disk():
    kept, spilled = (forchpetsc.gradient(CASE, of=PRESSURE, by=PHI, memory=limit) for limit in (500, 3e-4))
    assert (kept.summary["gradient"]["states_on_disk"], spilled.summary["gradient"]["states_on_disk"]) == (0, 2)
    assert np.array_equal(kept.gradient, spilled.gradient)


def test_the_command_stores_the_field_and_the_array(tmp_path):
    from forchpetsc.case.load import to_toml
    from forchpetsc.cli import main

    (tmp_path / "case.toml").write_text(to_toml(CASE))
    assert not main(["gradient", str(tmp_path / "case.toml"), "--of", PRESSURE, "--by", K, "-o", str(tmp_path / "out")])
    wanted = forchpetsc.gradient(CASE, of=PRESSURE, by=K)
    assert np.array_equal(np.load(tmp_path / "out/gradient.npy"), wanted.gradient)
    assert np.allclose(
        np.sort(forchpetsc.open_results(tmp_path / "out").field("gradient")), np.sort(wanted.gradient.flat)
    )
    assert json.loads((tmp_path / "out/summary.json").read_text())["gradient"]["by"] == K
    forchpetsc.write_report(tmp_path / "out")


@pytest.mark.parametrize(
    ("of", "by", "settings", "words"),
    [
        ("iterations.newton", K, {}, "'iterations.newton' has no gradient"),
        ("fit", K, {}, "needs measurements"),
        (PRESSURE, "fluid.viscosity", {}, "'fluid.viscosity' has no gradient"),
        (PRESSURE, K, {K: [1e-11, 2e-11]}, "such as medium.permeability.0"),
        (PRESSURE, BETA, {BETA: 0}, "while it is 0 in every cell"),
    ],
)
def test_what_has_no_gradient_is_refused_by_name(of, by, settings, words):
    with pytest.raises(InputError, match=words):
        forchpetsc.gradient(CASE, of=of, by=by, settings=settings)


def test_a_term_that_the_pieces_miss_is_refused(monkeypatch):
    from forchpetsc.inverse.well_slopes import WellSlopes

    monkeypatch.setattr(WellSlopes, "sums", lambda self: iter(()))
    with pytest.raises(InputError, match="has no gradient in this case"):
        forchpetsc.gradient(CASE, of=PRESSURE, by=K)
