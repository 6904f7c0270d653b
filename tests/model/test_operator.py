"""The operator's Jacobian against differences of its residual."""

import numpy as np
import pytest
from methods import GALERKIN, MIXED, by
from mpi4py import MPI

from forchpetsc import Law, load_case, load_plugins
from forchpetsc.simulation import TimeLoop
from forchpetsc.terms.term import Stage


class Saturating(Law):
    name = "saturating"

    def g(self, s):
        return self.viscosity / self.permeability * (1 + 3 * s / (1 + s))


SCALED = {
    "mesh": {"box": [5, 4]},
    "law": {"name": "polynomial", "coefficients": [1, 2, 0.5], "exponents": [0, 0.7, 2]},
    "medium": {"porosity": "0.5 + 0.3*x*y"},
    "initial": {"density": "1 + x + 2*y*y"},
    "boundary": [{"on": "xmin", "density": 1}, {"on": "ymax", "flux": "x"}],
    "time": {"end": 1, "steps": 4},
}
PHYSICAL = {
    "mesh": {"box": [5, 5], "size": [50, 50]},
    "fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "viscosity": 1.2e-5},
    "medium": {"porosity": 0.2, "permeability": "2 darcy", "compressibility": 1e-8},
    "law": {"name": "forchheimer", "beta": "1e6 * (1 + x/50)"},
    "initial": {"pressure": "3e6 + 2e4*x + 1e4*y"},
    "time": {"end": 100, "steps": 4},
}
WELLS = [
    {"name": "point", "at": [22, 27], "radius": 0.1, "skin": 1, "rate": 0.5, "storage": 1e-7},
    {"name": "face", "on": "xmax", "skin": 2, "pressure": 2.5e6},
    {"name": "tied", "on": "xmin", "rate": -0.2},
]
CASES = {
    "triangles": (SCALED, {}),
    "quadrilaterals of degree 2": (SCALED, {"mesh.cell": "quadrilateral", "discretization.degree": 2}),
    "tetrahedra": (SCALED, {"mesh.box": [3, 2, 2]}),
    "hexahedra": (SCALED, {"mesh.box": [3, 2, 2], "mesh.cell": "hexahedron"}),
    "continuous momentum": (SCALED, {"discretization.momentum": "continuous"}),
    "a law with only g": (SCALED, {"law.name": "saturating"}),
    "gas with wells": (PHYSICAL, {"well": WELLS}),
    "gravity in anisotropic rock": (PHYSICAL, {"fluid.gravity": "500 m/s^2", "medium.permeability": [2e-12, 3e-13]}),
    "all of it with continuous momentum": (
        PHYSICAL,
        {"fluid.gravity": "500 m/s^2", "medium.permeability": [2e-12, 3e-13], "discretization.momentum": "continuous"},
    ),
    "a liquid round an axis": (PHYSICAL, {"fluid": {"compressibility": 1e-7}, "mesh.axisymmetric": True}),
}


def methods_of(name):
    """A higher degree and a continuous momentum belong to one method."""
    return [GALERKIN] if any(key.startswith("discretization.") for key in CASES[name][1]) else [GALERKIN, MIXED]


def jacobian_error(case, comm):
    """The largest misfit of J v, in each equation relative to the size of its terms."""
    with TimeLoop(case, comm) as simulation:
        operator, unknowns, matrix = simulation.operator, simulation.operator.unknowns, simulation.operator.dofs.matrix
        stage = Stage(0.25, operator.first_controls(), 4 / case.time.end)
        random, state = np.random.default_rng(comm.rank), simulation.initial.copy()
        size = comm.allreduce(np.abs(state).max(initial=0), MPI.MAX)
        values = unknowns.pick(state) + 0.05 * size * random.normal(size=unknowns.count)
        direction, product = unknowns.create_vector(), unknowns.create_vector()
        direction.array[:] = size * random.normal(size=unknowns.count)

        def residual(shift):
            unknowns.spread(values + shift * direction.array_r, state)
            return unknowns.collect(operator.evaluate(state, stage).residual)

        differenced = (residual(1e-6) - residual(-1e-6)) / 2e-6
        residual(0)
        operator.fill_jacobian(state, stage)
        matrix.assemble()
        matrix.mat.mult(direction, product)
        diagonal = matrix.diagonal_and_row_sums()[0]
        misfit = np.abs(product.array_r - differenced) / (np.abs(differenced) + size * np.abs(diagonal))
        symmetric = not operator.symmetric or matrix.mat.isSymmetric(1e-12 * matrix.mat.norm())
        for vector in (direction, product):
            vector.destroy()
        assert symmetric
        return comm.allreduce(misfit.max(initial=0), MPI.MAX)


@pytest.mark.parallel
@pytest.mark.parametrize(("name", "method"), [(name, method) for name in CASES for method in methods_of(name)])
def test_the_jacobian_is_the_residuals_derivative(name, comm, method):
    case, settings = CASES[name]
    assert jacobian_error(load_case(by(method, case), settings, load_plugins([Saturating])), comm) < 1e-6


@pytest.mark.parallel
def test_the_jacobian_follows_a_viscosity_that_varies(comm, folder, method):
    table = folder / f"gas-{comm.rank}.csv"
    table.write_text("p,Z,viscosity\n1e5,1,1.1e-5\n2e6,0.95,1.3e-5\n4e6,0.88,1.9e-5\n8e6,0.86,2.8e-5\n")
    case = load_case(by(method, PHYSICAL), {"fluid.table": {"file": str(table)}, "well": WELLS})
    assert jacobian_error(case, comm) < 1e-6
