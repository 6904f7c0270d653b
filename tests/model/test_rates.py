"""The orders of accuracy in space and time, for each degree, cell and momentum space."""

import numpy as np
import pytest
from field_models import flat
from mpi4py import MPI
from scrambled_meshes import write_scrambled

from forchpetsc import converge, run

SMOOTH = {
    "mesh": {"box": [4, 4]},
    "law": {"name": "polynomial", "coefficients": [1, 0.7, 0.4], "exponents": [0, 0.6, 1.5]},
    "medium": {"porosity": "0.3 + 0.1*x*y"},
    "problem": {"exact": "(1 + t) * (sin(x + 0.7*y - 0.5*z) + 3*x)"},  # linear in time, so the steps add no error
    "time": {"end": 1, "steps": 1},
    "solver": {"tolerance": 1e-12},
}
GAS = {
    "mesh": {"radial": {"inner": 0.1, "outer": 50, "cells": 12}},
    "fluid": {"kind": "gas", "molar_mass": "16 g/mol", "temperature": 300, "viscosity": 1.1e-5},
    "medium": {"porosity": 0.2, "permeability": "300 mD"},
    "law": {"name": "forchheimer", "beta": 1e8},
    "initial": {"pressure": "40 bar"},
    "well": [{"name": "producer", "on": "inner", "rate": "0.1 * sin(t / 1e5)^2"}],
    "time": {"end": 2e5, "steps": 8},
    "solver": {"tolerance": 1e-11},
}
CELLS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SCHEMES = pytest.mark.parametrize(("scheme", "order"), [("backward-euler", 1), ("bdf2", 2)])


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", CELLS)
def test_rates_in_space(cell, degree):
    settings = {"mesh.box": [1] * CELLS[cell], "mesh.cell": cell, "discretization.degree": degree}
    levels = [8, 16] if CELLS[cell] < 3 else {1: [6, 9], 2: [3, 5], 3: [2, 3]}[degree]
    last = converge(SMOOTH, levels, settings=settings)["levels"][-1]
    expected = {"density": degree + 1, "momentum": degree, "gradient": degree}
    assert last["rates"] == pytest.approx(expected, abs=0.2)
    assert last["errors"]["density"] < levels[-1] ** -(degree + 1)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_continuous_momentum_reaches_the_order_that_is_proved(cell, degree):
    settings = {"mesh.cell": cell, "discretization": {"degree": degree, "momentum": "continuous"}}
    rates = converge(SMOOTH, [4, 8], settings=settings)["levels"][-1]["rates"]
    assert min(rates["density"], rates["momentum"]) > degree - 0.1


@SCHEMES
@pytest.mark.parametrize("momentum", ["discontinuous", "continuous"])
def test_rates_in_time(scheme, order, momentum):
    settings = {"problem.name": "kieu-1", "time.scheme": scheme, "discretization.momentum": momentum}
    rates = converge(SMOOTH, [64, 128], refine="time", norms=["max", "l2"], settings=settings)["levels"][-1]["rates"]
    for key in ("density", "momentum", "density_l2", "density_max"):
        assert rates[key] == pytest.approx(order, abs=0.15)


@SCHEMES
def test_gas_keeps_its_order_in_time_and_its_mass(scheme, order):
    summary = converge(GAS, [16, 32, 64], refine="time", settings={"time.scheme": scheme})
    assert summary["levels"][-1]["rates"]["pressure"] == pytest.approx(order, abs=0.15)
    mass = summary["mass"]
    assert mass["imbalance"] < 1e-10 and mass["out"] > 0.2 * mass["initial"]
    assert mass["initial"] - mass["final"] == pytest.approx(1e4 * (1 - np.sin(4) / 4), rel=2 / 64**order)


@pytest.mark.parallel
@pytest.mark.parametrize(("degree", "momentum"), [(2, "discontinuous"), (3, "discontinuous"), (2, "continuous")])
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_polynomial_is_exact_on_a_scrambled_mesh(shape, degree, momentum, folder, comm):
    case = {
        "mesh": {"file": write_scrambled(folder / "cube.msh", shape, comm, side=3 - (momentum == "continuous"))},
        "law": {"name": "darcy"},
        "problem": {"exact": f"(1 + t) * ((x - 2*y + 0.5*z)^{degree} + (z + 0.3*x)^{degree} + x*y)"},
        "discretization": {"degree": degree, "momentum": momentum},
        "time": {"end": 1, "steps": 1},
        "solver": {"tolerance": 1e-12},
    }
    summary = run(case).summary
    assert max(summary["errors"].values()) < 1e-9
    # A node that two cells failed to share would be counted twice.
    nodes = (3 * degree + 1) ** 3 if momentum == "discontinuous" else 4 * (2 * degree + 1) ** 3
    assert summary["unknowns"] == nodes


@pytest.mark.parametrize("end", [pytest.param(1e-3, marks=pytest.mark.parallel), 10])
def test_the_block_preconditioner_s_iterations_stay_bounded(end):
    settings = {"discretization.momentum": "continuous", "time.end": end, "solver.options": {"ksp_rtol": 1e-8}}
    levels = converge(SMOOTH, [8, 16, 32], settings=settings | {"solver.tolerance": 1e-8})["levels"]
    each_solve = [level["iterations"]["linear"] / level["iterations"]["newton"] for level in levels]
    assert max(each_solve) < 45 and each_solve[2] < 1.25 * each_solve[1], each_solve


def test_continuous_momentum_in_physical_units():
    """The potential is 1e8 or more at each node, and Newton's full steps would see-saw round the solution."""
    settings = {"time": {"steady": True}, "boundary": [{"on": "outer", "pressure": "200 bar"}], "well.0.rate": 3}
    settings |= {"mesh.radial.cells": 400, "discretization.degree": 2}
    spaces = ("discontinuous", "continuous")
    plain, mixed = (run(GAS, settings=settings | {"discretization.momentum": each}).summary for each in spaces)
    assert flat(mixed["wells"]["producer"]) == pytest.approx(flat(plain["wells"]["producer"]), rel=1e-6)
    assert mixed["iterations"]["newton"] < 15


@pytest.mark.parallel
def test_continuous_momentum_comes_to_rest():
    settings = {"problem": None, "initial.density": "1 + 5*x*y", "medium.porosity": 1, "time": {"end": 1e5, "steps": 6}}
    result = run(SMOOTH, settings=settings | {"discretization.momentum": "continuous"})
    assert result.summary["steps"] == 6 and result.field("density") == pytest.approx(2.25, rel=1e-10)


@pytest.mark.parallel
def test_bdf2_is_the_same_on_any_number_of_ranks(comm):
    settings = {"time.scheme": "bdf2", "time.steps": 4}
    ours, alone = (run(GAS, settings=settings, comm=each).summary for each in (comm, MPI.COMM_SELF))
    assert flat(ours["wells"]["producer"]) == pytest.approx(flat(alone["wells"]["producer"]))
    assert ours["mass"]["imbalance"] < 1e-10


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_rock_that_jumps_at_the_facets_of_tetrahedra_is_read_from_each_side(degree):
    case = {
        "mesh": {"box": [2, 1, 1]},
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 0},
        "medium": {"porosity": 0.2, "permeability": "where(x < 0.5, 1e-16, 1e-12)"},
        "law": {"name": "darcy"},
        "boundary": [{"on": "xmin", "pressure": 2e5}, {"on": "xmax", "pressure": 1e5}],
        "discretization": {"degree": degree},
        "time": {"steady": True},
    }
    rate = run(case, comm=MPI.COMM_SELF).summary["boundaries"]["xmax"]["mass_rate"]
    assert rate == pytest.approx(1e6 * 1e5 / (0.5 / 1e-16 + 0.5 / 1e-12), rel=1e-6)
