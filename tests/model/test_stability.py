"""The estimates of the paper's sections 4 and 7, as the discrete solution obeys them."""

import numpy as np
import pytest
from mpi4py import MPI
from scrambled_meshes import write_scrambled

from forchpetsc import Law, compare, load_case, load_plugins, run
from forchpetsc.simulation import TimeLoop

UNFORCED = {
    "mesh": {"box": [6, 6]},
    "law": {"name": "polynomial", "coefficients": [1, 0.5, 2], "exponents": [0, 0.5, 2]},
    "medium": {"porosity": "0.2 + 0.3*x"},
    "initial": {"density": "20 * cos(7*x) * sin(5*y) + 30*x*y"},
    "time": {"end": 1, "steps": 4},
    "solver": {"tolerance": 1e-12},
    "output": {"norms": True},
}
FORCING = {"source": {"rate": "3*t*y"}, "boundary": [{"on": "xmax", "flux": "2 - t - y"}]}


@pytest.mark.parallel
@pytest.mark.parametrize("settings", [{}, {"mesh.cell": "quadrilateral", "discretization.degree": 2}])
def test_the_discrete_energy_identity(settings, comm):
    """|r1|^2 - |r0|^2 + |r1 - r0|^2 + 2 dt (K grad r1, grad r1) = 2 dt (f, r1) - 2 dt <psi, r1>, weighted by phi."""
    with TimeLoop(load_case(UNFORCED | FORCING, settings), comm) as simulation:
        domain, law = simulation.domain, load_plugins().law("polynomial")(**simulation.case.materials[0].parameters)
        while not simulation.finished:
            before = simulation.fields()
            simulation.advance()
            after, t, dt = simulation.fields(), simulation.time, simulation.step_size
            jump = dissipation = work = 0.0
            for old, new, quadrature in zip(before.samples(), after.samples(), domain.quadratures, strict=True):
                x, y, _ = new.quadrature.points()
                jump += new.quadrature.total((0.2 + 0.3 * x) * (new.density - old.density) ** 2)
                work += new.quadrature.total(3 * t * y * new.density)
                slope = np.linalg.norm(quadrature.gradients(after.potential), axis=0)
                dissipation += quadrature.total(law.K(slope) * slope**2)
            for side in (facets.quadrature for facets in domain.facets(domain.boundaries[0].tags)):
                work -= side.total((2 - t - side.points()[1]) * side.values(after.potential))
            jump, dissipation, work = comm.allreduce(np.array([jump, dissipation, work]))
            fall = before.norms()["l2"] ** 2 - after.norms()["l2"] ** 2
            assert fall + 2 * dt * work == pytest.approx(jump + 2 * dt * dissipation, rel=1e-8)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("step", [1e-6, 1e-2, 1, 1e4])
def test_without_forcing_the_norm_and_the_energy_decay_at_any_step(step, degree):
    history = run(UNFORCED, settings={"time.end": 4 * step, "discretization.degree": degree}).history
    assert history["step_size"][1:] == pytest.approx([step] * 4)
    for name in ("norms/l2", "norms/energy"):
        values = history[name]
        assert values[1] < values[0] and (np.diff(values) < 1e-11 * values[0]).all()
    assert history["mass"] == pytest.approx(history["mass"][0], rel=1e-10)


@pytest.mark.parallel
def test_the_norms_of_a_linear_density():
    case = UNFORCED | {"medium": {"porosity": 0.5}, "problem": {"exact": "3*x + 4*y"}}
    settings = {"initial": None, "mesh.size": [2, 1], "law.coefficients": [1, 0, 1], "time.steps": 1}
    history = run(case, settings=settings).history
    s = max(np.roots([1, 0, 1, -5]).real)
    assert history["norms/l2"] == pytest.approx((12 + 12 + 16 / 3) ** 0.5)
    assert history["norms/gradient"] == pytest.approx(5 * 2 ** (3 / 4))  # beta is 4/3
    assert history["norms/energy"] == pytest.approx(2 * (s**2 + 1.5 * s**4))


def test_the_norms_under_forcing_are_bounded_under_refinement():
    def norms(n):
        case = UNFORCED | FORCING | {"initial": {"density": "cos(3*x) * y"}}
        with TimeLoop(load_case(case, {"mesh.box": [n, n], "time.steps": n}), MPI.COMM_SELF) as simulation:
            rows = []
            while not simulation.finished:
                before = simulation.fields()
                simulation.advance()
                (old,), (new,) = before.samples(), simulation.fields().samples()
                squares = [(n * (new.density - old.density)) ** 2, (new.momentum**2).sum(axis=0)]
                rows.append([*simulation.fields().norms().values(), *map(new.quadrature.total, squares)])
        return np.max(rows[n // 2 - 1 :], axis=0)  # the rate is bounded only away from t = 0

    assert norms(32) == pytest.approx(norms(16), rel=0.1)


def test_two_solutions_of_one_law_draw_together():
    case = UNFORCED | FORCING | {"medium": {"porosity": 1}}
    gaps = [
        compare(case, {"initial.density": "5*x"}, settings={"time": {"end": end, "step": 0.25}})["differences"]
        for end in (0.25, 0.5, 1)
    ]
    assert gaps[0]["density"] > gaps[1]["density"] > gaps[2]["density"]


class Root(Law):
    name = "root"

    def g(self, s):
        return 1 + np.sqrt(s)


@pytest.mark.parametrize(
    ("law", "beta"),
    [
        ({"name": "darcy"}, 2),
        ({"name": "forchheimer", "beta": "1 + x"}, 3 / 2),
        ({"name": "forchheimer", "beta": 0}, 2),
        ({"name": "izbash", "coefficient": 1, "exponent": 1.6}, 1 + 1 / 1.6),
        ({"name": "barree-conway", "minimum_permeability_ratio": 0.1, "transition": 1}, 2),
        ({"name": "barree-conway", "minimum_permeability_ratio": 0, "transition": 1}, 3 / 2),
        ({"name": "polynomial", "coefficients": [1, 1, 1, 0], "exponents": [0, 4.5, 5, 6]}, 7 / 6),
        ({"name": "root"}, 5 / 3),
    ],
)
def test_beta_follows_from_any_law(law, beta, comm):
    with TimeLoop(load_case(UNFORCED | {"law": law}, registry=load_plugins([Root])), comm) as simulation:
        assert simulation.fields().beta == pytest.approx(beta)


@pytest.mark.parallel
def test_beta_of_several_laws_is_the_least(folder, comm):
    mesh = {"file": write_scrambled(folder / "cube.msh", "tetrahedron", comm)}
    region = {"on": "near", "law": {"name": "forchheimer", "beta": 1}}
    case = load_case(UNFORCED | {"mesh": mesh, "law": {"name": "darcy"}, "region": [region]})
    with TimeLoop(case, comm) as simulation:
        assert simulation.fields().beta == 1.5
