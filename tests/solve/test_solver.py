"""Whole runs of the scaled system: closed forms, rank counts, budgets and solver choices."""

from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from forchpetsc import InputError, SolverError, load_case, run
from forchpetsc.discretization import preconditioner as preconditioners
from forchpetsc.simulation import TimeLoop

TWO_BEDS = Path(__file__).parents[2] / "examples" / "two-beds.toml"
EXAMPLE = {
    "mesh": {"box": [32, 32]},
    "law": {"name": "polynomial", "coefficients": [1, 1], "exponents": [0, 1]},
    "problem": {"name": "kieu-2"},
    "time": {"end": 0.5, "steps": 4},
}
COLUMN = {
    "mesh": {"box": [40, 15], "size": [2, 0.5]},
    "law": {"name": "polynomial", "coefficients": [1, 3], "exponents": [0, 2]},
    "boundary": [{"on": "xmin", "density": 53}, {"on": "xmax", "density": 1}],
    "time": {"steady": True},
}

pytestmark = pytest.mark.parallel


def largest(comm, values):
    return comm.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def distance_from_serial(comm, case, settings):
    """The rms and the largest difference in density from a run on one rank, relative to the density's range."""
    shared, alone = (run(case, settings=settings, comm=each) for each in (comm, MPI.COMM_SELF))
    by_point = dict(zip(map(tuple, alone.points.round(9)), alone.field("density"), strict=True))
    expected = np.array([by_point[tuple(point)] for point in shared.points.round(9)])
    assert comm.allreduce(len(expected)) == len(by_point)
    difference = (shared.field("density") - expected) / np.ptp(alone.field("density"))
    return (comm.allreduce(difference @ difference) / len(by_point)) ** 0.5, largest(comm, difference)


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (EXAMPLE, {}),
        (EXAMPLE, {"mesh.box": [9, 8, 7]}),
        (EXAMPLE, {"mesh.box": [7, 5], "mesh.refine": 2}),
        (EXAMPLE, {"mesh.box": [1, 1]}),
        (TWO_BEDS, {"time.end": 0.02, "time.steps": 3}),
    ],
    ids=["square", "cube", "refined", "fewer cells than ranks", "gmsh"],
)
def test_any_number_of_ranks_gives_the_same_density(case, settings, comm):
    rms, worst = distance_from_serial(comm, case, settings)
    assert rms < 4e-8  # the tolerance, in each of at most four steps
    assert worst < 1e-6


def test_steady_flow_along_a_column_obeys_the_law(comm):
    # s (1 + 3 s^2) = 52 / 2 has the root 2.
    result = run(COLUMN, comm=comm)
    assert result.summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(2 * 0.5, rel=1e-8)
    assert largest(comm, result.field("momentum") - [2, 0, 0]) < 1e-6
    assert largest(comm, result.field("density") - (53 - 26 * result.points[:, 0])) < 1e-6


def test_the_mass_budget_closes_with_every_kind_of_input(comm):
    settings = {
        "time": {"end": 2, "steps": 5},
        "initial.density": "2 + x",
        "medium.porosity": "0.2 + 0.1*y",
        "source.rate": "3*x",
        "boundary": [{"on": "ymin", "flux": -0.25}, {"on": "xmax", "density": 1}],
    }
    result = run(COLUMN, settings=settings, comm=comm)
    history, drained = result.history, result.history["boundaries/xmax/mass_rate"][1:].sum() * 0.4
    assert history["mass"][0] == pytest.approx(0.225 * 3, rel=1e-12)
    assert history["mass"][-1] - history["mass"][0] == pytest.approx(2 * (3 + 0.5) - drained, rel=1e-8)
    assert history["imbalance"].max() < 1e-8


def test_a_closed_steady_domain_keeps_its_mass(comm):
    settings = {"boundary": [{"on": "xmin", "flux": -2}, {"on": "xmax", "flux": 2}], "initial.density": 100}
    result = run(COLUMN, settings=settings, comm=comm)
    assert largest(comm, result.field("density") - (126 - 26 * result.points[:, 0])) < 1e-5


def test_the_initial_density_is_the_projection(comm):
    # A projection keeps the mass, which interpolating x^4 on so few cells would miss by a fifth.
    settings = {"mesh.box": [4, 2], "initial.density": "x^4", "boundary": [], "time": {"end": 1, "steps": 1}}
    assert run(COLUMN, settings=settings, comm=comm).summary["mass"]["initial"] == pytest.approx(3.2, rel=1e-11)


@pytest.mark.parametrize(("coefficients", "exponents"), [([1e-3, 10], [0, 4]), ([1e-6, 1, 1], [0, 0.2, 7])])
@pytest.mark.parametrize("boundary", [{"flux": -300}, {"density": 1e5}], ids=["flux", "density"])
def test_newton_converges_from_rest_with_a_steep_law_and_long_steps(coefficients, exponents, boundary, comm):
    settings = {"law.coefficients": coefficients, "law.exponents": exponents, "mesh.box": [30, 20]}
    settings |= {"initial.density": 0, "boundary": [{"on": "xmin", **boundary}], "time": {"end": 100, "steps": 2}}
    summary = run(COLUMN, settings=settings, comm=comm).summary
    assert summary["steps"] == 2
    assert summary["mass"]["imbalance"] < 1e-7


def test_a_steady_domain_with_one_held_value_is_at_rest(comm):
    result = run(COLUMN, settings={"boundary": [{"on": "xmax", "density": 3}], "initial.density": "x*y"}, comm=comm)
    assert (largest(comm, result.field("density") - 3), result.summary["mass"]["imbalance"]) == (0, 0)


@pytest.mark.parametrize("discretization", [{"degree": 2}, {"momentum": "continuous"}], ids=str)
def test_steps_go_on_when_the_flow_has_died_down_to_rounding(discretization, comm):
    case = {
        "mesh": {"box": [16, 20], "size": [20, 3]},
        "fluid": {"compressibility": 4e-10},
        "medium": {"porosity": 0.2, "permeability": 1e-13},
        "law": {"name": "forchheimer", "beta": 1e8},
        "initial": {"pressure": 7e6},
        "boundary": [{"on": "xmax", "pressure": 6.999e6}],
        "discretization": discretization,
        "time": {"end": 1e5, "steps": 12},
    }
    result = run(case, comm=comm)
    assert result.summary["steps"] == 12
    assert largest(comm, result.field("pressure") - 6.999e6) < 1e-5


def test_stretched_cells_do_not_slow_the_solver_for_long(comm):
    result = run(COLUMN, settings={"mesh.size": [2, 0.005], "discretization.degree": 2, "source.rate": "x"}, comm=comm)
    work = result.summary["iterations"]
    assert work["linear"] < 100 + 40 * work["newton"]
    assert sum(side["mass_rate"] for side in result.summary["boundaries"].values()) == pytest.approx(0.01, rel=1e-6)


def test_a_monitor_in_the_case_prints(comm, capfd):
    run(COLUMN, settings={"solver.options": {"snes_monitor": True, "ksp_monitor": False}}, comm=comm)
    printed = comm.allreduce(capfd.readouterr().out)
    assert "SNES Function norm" in printed
    assert "KSP" not in printed


def test_the_default_tolerance_is_close_to_a_tight_one(comm):
    settings = {"mesh.box": [48, 48], "time": {"end": 1, "steps": 32}}
    usual = run(EXAMPLE, settings=settings, comm=comm).field("density")
    tight = run(EXAMPLE, settings=settings | {"solver.tolerance": 1e-13}, comm=comm).field("density")
    assert 0 < largest(comm, usual - tight) < 1e-6 * largest(comm, tight)


def test_the_coarsest_level_is_gathered_and_the_answer_stays(comm):
    case = load_case(EXAMPLE, {"mesh.box": [48, 48], "time.steps": 1})
    with TimeLoop(case, comm) as simulation:
        simulation.advance()
        coarsest = simulation.stepper.newton.linear.ksp.getPC().getMGCoarseSolve().getPC().getType()
        errors = simulation.fields().errors()
    assert coarsest == ("lu" if comm.size == 1 else "telescope")
    by_petscs_own_test = run(case, settings={"solver.options": {"ksp_type": "cg"}}, comm=comm).summary
    assert errors == pytest.approx(by_petscs_own_test["errors"], rel=1e-6)


def test_a_program_may_change_the_krylov_method_between_steps(comm):
    case = load_case(EXAMPLE, {"time.steps": 2})
    with TimeLoop(case, comm) as simulation:
        simulation.advance()
        ksp = simulation.stepper.ts.getSNES().getKSP()
        ksp.setType("gmres")
        simulation.advance()
        assert ksp.getNormType() == PETSc.KSP.NormType.PRECONDITIONED
        errors = simulation.fields().errors()
    assert errors == pytest.approx(run(case, comm=comm).summary["errors"], rel=1e-6)


def test_multigrid_needs_no_more_iterations_on_a_finer_mesh(comm):
    work = [run(EXAMPLE, settings={"mesh.box": [n, n]}, comm=comm).summary["iterations"] for n in (32, 150)]
    assert work[1]["linear"] <= 1.5 * work[0]["linear"]


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "gmres", "pc_type": "bjacobi"},
        {"pc_type": "gamg"},
        {"ksp_type": "preonly", "pc_type": "redundant"},
        {"mg_levels_ksp_max_it": 5},
        {"snes_linesearch_type": "bt", "snes_rtol": 1e-10, "ksp_rtol": 1e-10},
        {"snes_type": "newtontr", "snes_rtol": 1e-10, "snes_stol": 0},
        {"snes_mf_operator": True},
    ],
    ids=lambda options: " ".join(map(str, next(iter(options.items())))),
)
def test_petsc_options_change_the_solver_and_not_the_answer(options, comm):
    usual = run(EXAMPLE, comm=comm).summary
    chosen = run(EXAMPLE, settings={"solver.options": options}, comm=comm).summary
    assert chosen["iterations"] != usual["iterations"]
    assert chosen["errors"] == pytest.approx(usual["errors"], rel=1e-4)
    assert not set(options) & set(PETSc.Options().getAll())


@pytest.mark.slow
def test_without_hypre_an_unstructured_mesh_gets_gamg(comm, monkeypatch):
    settings = {"time.end": 0.02, "time.steps": 2}
    usual = run(TWO_BEDS, settings=settings, comm=comm).summary
    monkeypatch.setattr(preconditioners, "has_package", lambda package: False)
    with TimeLoop(load_case(TWO_BEDS, settings), comm) as simulation:
        while not simulation.finished:
            simulation.advance()
        assert simulation.stepper.newton.linear.ksp.getPC().getType() == "gamg"
        assert simulation.mass()["final"] == pytest.approx(usual["mass"]["final"], rel=1e-7)


def test_a_solver_that_cannot_converge_says_what_to_try(comm):
    with pytest.raises(SolverError, match="Try"):
        run(COLUMN, settings={"solver.options": {"ksp_max_it": 1, "pc_type": "none"}}, comm=comm)


@pytest.mark.parametrize(("options", "word"), [({"pc_type": "nonesuch"}, "nonesuch"), ({"ts_rtol": 1}, "time.tol")])
def test_an_unusable_option_is_refused(options, word, comm):
    with pytest.raises(InputError, match=word):
        run(EXAMPLE, settings={"solver.options": options}, comm=comm)


def test_an_object_that_lives_on_in_one_rank_does_not_hang_the_next_run(comm):
    own, case = comm.Dup(), EXAMPLE | {"mesh": {"box": [4, 4]}}
    first = run(case, comm=own).summary["errors"]
    left = PETSc.Vec().createMPI(6, comm=own)  # as the traceback of a refusal may keep one
    if comm.rank:
        left.destroy()
    assert run(case, comm=own).summary["errors"] == pytest.approx(first)
    left.destroy()
    own.Free()
