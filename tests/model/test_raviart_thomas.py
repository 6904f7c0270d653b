"""What is particular to the conservative method. The tests of features take the fixture `method` instead."""

import numpy as np
import pytest
from distorted_meshes import SHAPES, write_distorted
from field_models import FORCHHEIMER, GAS, P0, ROCK, WATER, held
from mpi4py import MPI

from forchpetsc import InputError, converge, run

METHOD = {"discretization": {"momentum": "raviart-thomas"}}
SCALED = METHOD | {
    "law": {"name": "polynomial", "coefficients": [1, 0.7, 0.4], "exponents": [0, 0.6, 1.5]},
    "time": {"end": 1, "steps": 1},
    "solver": {"tolerance": 1e-10},
}
ROUGH = METHOD | {
    "mesh": {"box": [14, 11], "size": [140, 110], "cell": "quadrilateral", "thickness": 3},
    "fluid": WATER,
    "medium": ROCK | {"permeability": 1e-12 * 10 ** np.random.default_rng(5).uniform(-3, 3, (11, 14))},
    "law": FORCHHEIMER,
    "boundary": [held("xmin", pressure=3 * P0), held("xmax")],
    "time": {"steady": True},
}


def gathered(comm, values):
    return np.concatenate(comm.allgather(values))


@pytest.mark.parametrize("shape", SHAPES)
def test_first_order_on_distorted_cells(shape, folder, comm):
    case = SCALED | {"problem": {"exact": "(1 + t) * (sin(2*x + 1.4*y - z) + 4*x)"}}
    sides = (8, 16) if shape in SHAPES[:2] else (4, 8)
    meshes = [{"file": write_distorted(folder / f"{side}.msh", shape, side, comm)} for side in sides]
    coarse, fine = (run(case | {"mesh": mesh}).summary["errors"] for mesh in meshes)
    assert 0.9 < np.log2(coarse["momentum"] / fine["momentum"]) < 1.3
    assert np.log2(coarse["density"] / fine["density"]) > 1.5  # of the linear reconstruction


@pytest.mark.parallel
@pytest.mark.parametrize("shape", SHAPES)
def test_uniform_flow_is_exact_in_cells_with_plane_faces(shape, folder, comm):
    def tapered(points):  # a projective map keeps planes plane
        return points / (1 + points @ [0.3, -0.2, 0.25][: points.shape[1]])[:, None]

    mesh = {"file": write_distorted(folder / "mesh.msh", shape, 3, comm, tapered)}
    result = run(SCALED | {"mesh": mesh, "problem": {"exact": "3 + t + x - 2*y + 0.5*z"}}, comm=comm)
    assert max(result.summary["errors"].values()) < 1e-8
    assert result.field("density") == pytest.approx(4 + result.points @ [1, -2, 0.5], abs=1e-8)


@pytest.mark.parallel
def test_the_faces_rates_balance_every_cell_of_rough_rock_on_any_ranks(comm):
    result, alone = run(ROUGH, comm=comm), run(ROUGH, comm=MPI.COMM_SELF)
    cells, rates, centres, areas = (gathered(comm, values) for values in vars(result.faces).values())
    assert len(cells) == 15 * 11 + 14 * 12
    inner = cells[:, 1] >= 0
    net = np.bincount(cells[:, 0], rates) - np.bincount(cells[inner, 1], rates[inner])
    assert np.abs(net).max() / np.abs(rates).max() == pytest.approx(result.summary["mass"]["cell_imbalance"], abs=1e-12)
    assert result.summary["mass"]["cell_imbalance"] < 1e-7

    outlet = np.isclose(centres[:, 0], 140)
    assert areas[outlet] == pytest.approx(np.tile([30.0, 0, 0], (11, 1)))
    assert rates[outlet].sum() == pytest.approx(alone.summary["boundaries"]["xmax"]["mass_rate"], rel=1e-7)
    assert not rates[np.isclose(centres[:, 1], 110)].any()
    order = np.argsort(gathered(comm, result.field("cell_id")))
    wanted = alone.field("cell_pressure")[np.argsort(alone.field("cell_id"))]
    assert gathered(comm, result.field("cell_pressure"))[order] == pytest.approx(wanted, rel=1e-6)


@pytest.mark.parallel
@pytest.mark.parametrize("stored", [False, True], ids=["result", "folder"])
def test_a_later_run_starts_with_the_mass_of_each_cell(stored, folder, comm):
    case = ROUGH | {"fluid": GAS, "initial": {"pressure": P0}, "time": {"end": 30, "steps": 2}}
    first = run(case, folder / "first", comm=comm)
    second = run(case | {"initial": {"from": str(folder / "first") if stored else first}}, comm=comm)
    assert second.summary["mass"]["initial"] == pytest.approx(first.summary["mass"]["final"], rel=1e-12)


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_levels_are_measured_against_each_other_without_an_exact_solution(cell, comm):
    case = SCALED | {"mesh": {"box": [1] * (2 if cell == "triangle" else 3), "cell": cell}, "time": {"steady": True}}
    case |= {"boundary": [{"on": ["xmin", "xmax"], "density": "x"}], "source": {"rate": "cos(pi*y)"}}
    rates = converge(case, [2, 4, 8], comm=comm)["levels"][-1]["rates"]
    assert rates["momentum"] == pytest.approx(1, abs=0.25) and rates["density"] > 1.5


def test_a_higher_degree_is_refused_and_only_this_method_has_faces():
    with pytest.raises(InputError, match=r"discretization\.degree.*raviart-thomas"):
        run(ROUGH, settings={"discretization.degree": 2})
    with pytest.raises(InputError, match="raviart-thomas"):
        _ = run(ROUGH, settings={"discretization.momentum": "discontinuous"}).faces
