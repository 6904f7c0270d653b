"""The Raviart-Thomas method's preconditioner."""

import numpy as np
import pytest
from field_models import DARCY, GAS, P0, RADIUS, RATE, ROCK, held, solve

from forchpetsc import InputError
from forchpetsc.discretization import preconditioner as preconditioners

pytestmark = pytest.mark.parallel

MESH = {"box": [24, 20], "size": [480, 300], "cell": "quadrilateral", "thickness": 10}
ROUGH = {
    "discretization": {"momentum": "raviart-thomas"},
    "medium": ROCK | {"permeability": 5e-11 * 10 ** np.random.default_rng(3).uniform(-2, 2, (20, 24))},
    "boundary": [held("xmax")],
}
POINT = {"name": "w", "at": (215, 145), "radius": RADIUS, "rate": RATE}
FACE = {"name": "w", "on": "xmin", "rate": RATE}
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}
CASES = {
    "point well": {"well": [POINT]},
    "well's face": {"well": [FACE]},
    "face behind a skin": {"well": [{"name": "w", "on": "xmin", "pressure": P0 / 2, "skin": 2}]},
    "point at its limit": {"well": [POINT | {"rate": 100 * RATE, "pressure_limit": P0 / 2}]},
    "face at its limit": {"well": [FACE | {"rate": 100 * RATE, "pressure_limit": P0 / 2}]},
    "resistance": {"well": [POINT], "boundary": [held("xmax") | {"resistance": 1e13}]},
    "storage": {"well": [POINT | {"storage": 1e-4}], "boundary": [], "time": {"end": 10, "steps": 2}},
    "closed": {"well": [POINT, FACE | {"name": "v", "rate": -RATE}], "boundary": [], "initial": {"pressure": 9 * P0}},
}


def summary(comm, tables, options):
    return solve(comm, MESH, **ROUGH | tables | {"solver": {"options": options}}).summary


def assert_same_well(found, wanted):
    for name in ("pressure", "mass_rate"):
        assert found["wells"]["w"][name] == pytest.approx(wanted["wells"]["w"][name], rel=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_on_bricks_it_is_within_a_factor_of_3_of_the_jacobian(name, comm):
    tables = CASES[name] | {"law": DARCY}
    found = summary(comm, tables, {"two_point_pc_type": "redundant", "ksp_rtol": 1e-8, "ksp_max_it": 17})
    assert found["iterations"]["linear"] > found["iterations"]["newton"]
    assert_same_well(found, summary(comm, tables, DIRECT))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"two_point_pc_type": "gamg"},
        {"ksp_type": "fgmres", "two_point_ksp_type": "cg"},
        {"pc_type": "fieldsplit"},
        {"snes_mf_operator": True},
    ],
    ids=str,
)
def test_petsc_options_leave_the_answer(options, comm):
    tables = {"fluid": GAS, "well": [POINT | {"rate": 1.0}]}
    assert_same_well(summary(comm, tables, options), summary(comm, tables, DIRECT))


def test_it_needs_no_hypre(comm, monkeypatch):
    monkeypatch.setattr(preconditioners, "has_package", lambda package: False)
    assert_same_well(summary(comm, CASES["point well"], {}), summary(comm, CASES["point well"], DIRECT))


def test_a_rank_may_own_no_cell(comm, monkeypatch):
    mesh, tables = MESH | {"box": [3, 1]}, ROUGH | {"medium": ROCK, "well": [FACE]}
    direct = solve(comm, mesh, **tables).summary
    monkeypatch.setattr(preconditioners, "DIRECT_BELOW", 0)
    assert_same_well(solve(comm, mesh, **tables).summary, direct)


def test_a_bad_option_for_the_cells_is_refused(comm):
    with pytest.raises(InputError, match="nonesuch"):
        summary(comm, CASES["point well"], {"two_point_pc_type": "nonesuch"})
