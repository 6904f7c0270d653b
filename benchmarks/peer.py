"""The same discrete problems in DOLFINx, for the Python that has it (on Debian: apt install python3-dolfinx).

    peer.py example2 --cells 512 512 --steps 32 [--mesh FILE.msh] [--plain]
    peer.py spe10 PERMX.inc.gz

Unless --plain, it has an expert's settings: an extrapolated first guess, inexact Newton, a preconditioner kept over
many solves, a cheap BoomerAMG cycle, the load assembled once a step, and forms compiled for this processor.
The last line printed is JSON.
"""

import argparse
import gzip
import json
import re
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc as assembly
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD
OLD_DOLFINX = hasattr(ufl, "VectorElement")


def compile_form(expression: Any) -> Any:
    keyword = "jit_params" if OLD_DOLFINX else "jit_options"
    return fem.form(expression, **{keyword: {"cffi_extra_compile_args": ["-O3", "-march=native"]}})


def cells_rule(degree: int) -> Any:
    return ufl.Measure("dx", metadata={"quadrature_degree": degree})


def space_on(domain: Any, family: str, degree: int) -> Any:
    return (fem.FunctionSpace if OLD_DOLFINX else fem.functionspace)(domain, (family, degree))


def vector_of(function: Any) -> PETSc.Vec:
    return function.vector if OLD_DOLFINX else function.x.petsc_vec


def assemble_into(vector: PETSc.Vec, form: Any) -> None:
    with vector.localForm() as with_ghosts:
        with_ghosts.zeroEntries()
    assembly.assemble_vector(vector, form)
    vector.ghostUpdate(addv=PETSc.InsertMode.ADD, mode=PETSc.ScatterMode.REVERSE)


def set_options(solver: dict[str, Any], boomer: dict[str, Any]) -> None:
    database = PETSc.Options()
    chosen = {"ksp_type": "cg", "pc_type": "hypre", **solver}
    for name, value in (chosen | {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}).items():
        database[name] = value


LIGHT_HIERARCHY = {"coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4}
LIGHT_CYCLE = {"relax_type_down": "SOR/Jacobi", "relax_type_up": "backward-SOR/Jacobi", "no_CF": True}


class Equation:
    """form(unknown) = load, with `held` values already in the unknown."""

    def __init__(self, unknown: Any, form: Any, held: tuple[Any, ...] = ()) -> None:
        self.unknown, self.held = vector_of(unknown), list(held)
        self.form, self.tangent = compile_form(form), compile_form(ufl.derivative(form, unknown))
        self.load, self.iterate = self.unknown.duplicate(), self.unknown.copy()
        self.load.zeroEntries()
        self.snes = PETSc.SNES().create(WORLD)
        self.snes.setFunction(self._residual, self.unknown.duplicate())
        self.snes.setJacobian(self._jacobian, assembly.create_matrix(self.tangent))
        self.snes.setFromOptions()
        self.work = {"newton": 0, "linear": 0}

    def adopt(self, values: PETSc.Vec) -> None:
        values.copy(self.unknown)
        self.unknown.ghostUpdate()

    def _residual(self, snes: PETSc.SNES, values: PETSc.Vec, residual: PETSc.Vec) -> None:
        self.adopt(values)
        assemble_into(residual, self.form)
        residual -= self.load
        assembly.set_bc(residual, self.held, values, -1.0)

    def _jacobian(self, snes: PETSc.SNES, values: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat) -> None:
        self.adopt(values)
        matrix.zeroEntries()
        assembly.assemble_matrix(matrix, self.tangent, bcs=self.held)
        matrix.assemble()

    def solve(self) -> None:
        self.snes.solve(None, self.iterate)
        if self.snes.getConvergedReason() < 0:
            raise SystemExit(f"Newton's method failed, with reason {self.snes.getConvergedReason()}")
        self.adopt(self.iterate)
        self.work["newton"] += self.snes.getIterationNumber()
        self.work["linear"] += self.snes.getLinearSolveIterations()


def conductance(viscous: Any, inertial: Any, size: Any) -> Any:
    return 2 / (viscous + ufl.sqrt(viscous**2 + 4 * inertial * size))


def length(vector: Any) -> Any:
    return ufl.sqrt(ufl.inner(vector, vector) + 1e-30)


def triangles_from(path: str) -> Any:
    points, corners = np.empty((0, 2)), np.empty((0, 3), np.int64)
    if WORLD.rank == 0:
        import gmsh

        gmsh.initialize(["gmsh", "-v", "0"])
        gmsh.merge(path)
        numbers, xyz, _ = gmsh.model.mesh.getNodes()
        points = np.zeros((len(numbers), 2))
        points[np.asarray(numbers, np.int64) - 1] = np.reshape(xyz, (-1, 3))[:, :2]
        corners = np.reshape(gmsh.model.mesh.getElementsByType(2)[1], (-1, 3)).astype(np.int64) - 1
        gmsh.finalize()
    if OLD_DOLFINX:
        return mesh.create_mesh(WORLD, corners, points, ufl.Mesh(ufl.VectorElement("P", ufl.triangle, 1)))
    from basix.ufl import element

    return mesh.create_mesh(WORLD, corners, x=points, e=ufl.Mesh(element("P", "triangle", 1, shape=(2,))))


def project(function: Any, target: Any) -> None:
    trial, test = ufl.TrialFunction(target.function_space), ufl.TestFunction(target.function_space)
    mass, load = assembly.assemble_matrix(compile_form(trial * test * cells_rule(2))), vector_of(target).duplicate()
    mass.assemble()
    assemble_into(load, compile_form(function * test * cells_rule(3)))
    solver = PETSc.KSP().create(WORLD)
    solver.setType("cg")
    solver.pc.setType("jacobi")
    solver.setOperators(mass)
    solver.rtol = 1e-12
    solver.solve(load, vector_of(target))
    target.x.scatter_forward()
    for made in (solver, mass, load):
        made.destroy()


def example2(arguments: argparse.Namespace) -> dict[str, Any]:
    solid = len(arguments.cells) == 3
    boomer = {"strong_threshold": 0.5, **LIGHT_HIERARCHY} if solid else {}
    if arguments.plain:
        set_options({}, boomer)
    else:
        lagged = {"snes_lag_preconditioner": 8, "snes_lag_preconditioner_persists": True}
        inexact = {"snes_linesearch_type": "basic", "snes_rtol": 1e-4, "ksp_rtol": 1e-3}
        set_options(lagged | inexact, boomer | LIGHT_HIERARCHY | LIGHT_CYCLE)
    if arguments.mesh:
        domain = triangles_from(arguments.mesh)
    else:
        domain = (mesh.create_unit_cube if solid else mesh.create_unit_square)(WORLD, *arguments.cells)

    def momentum(of: Any) -> Any:
        return -conductance(1, 1, length(ufl.grad(of))) * ufl.grad(of)

    space = space_on(domain, "Lagrange", 1)
    density, previous, test = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    time, per_step = fem.Constant(domain, 0.0), fem.Constant(domain, float(arguments.steps))
    place = ufl.SpatialCoordinate(domain)
    exact = ufl.exp(-time) * ufl.inner(place, place)
    source, outflow = ufl.div(momentum(exact)) - exact, ufl.inner(momentum(exact), ufl.FacetNormal(domain))
    rim = ufl.Measure("ds", metadata={"quadrature_degree": 2})
    load = compile_form((per_step * previous + source) * test * cells_rule(2) - outflow * test * rim)
    project(exact, density)
    flow = ufl.inner(momentum(density), ufl.grad(test)) * cells_rule(0)
    equation = Equation(density, per_step * density * test * cells_rule(2) - flow)
    for step in range(arguments.steps):
        time.value = (step + 1) / arguments.steps
        if step and not arguments.plain:
            equation.iterate.axpby(-1.0, 2.0, vector_of(previous))
        previous.x.array[:] = density.x.array
        assemble_into(equation.load, load)
        equation.solve()
    misses = {"density": density - exact, "momentum": momentum(density) - momentum(exact)}
    squares = {name: fem.assemble_scalar(compile_form(miss**2 * cells_rule(4))) for name, miss in misses.items()}
    errors = {name: WORLD.allreduce(square) ** 0.5 for name, square in squares.items()}
    return {"errors": errors, "iterations": equation.work}


def spe10(arguments: argparse.Namespace) -> dict[str, Any]:
    counts, size = np.array([60, 220, 85]), 0.3048 * np.array([1200, 2200, 170])
    domain = mesh.create_box(WORLD, [np.zeros(3), size], counts.tolist(), mesh.CellType.hexahedron)
    with gzip.open(arguments.permeability, "rt") as file:
        words = re.sub("--.*", "", file.read()).partition("PERMX")[2].partition("/")[0].split()
    layers = 9.869233e-16 * np.array(words, float).reshape(counts[::-1])[::-1]
    del words
    by_cell, space = space_on(domain, "DG", 0), space_on(domain, "Lagrange", 1)
    i, j, k = (by_cell.tabulate_dof_coordinates() / size * counts).astype(int).T
    viscous, inertial = fem.Function(by_cell), fem.Function(by_cell)
    viscous.x.array[:], inertial.x.array[:] = 1.8e-5 / layers[k, j, i], 1e-5 * layers[k, j, i] ** -1.2

    inlet, outlet = 0.016043 / (2 * 8.314462618 * 350) * np.array([3e7, 1e7]) ** 2
    potential, test = fem.Function(space), ufl.TestFunction(space)
    potential.interpolate(lambda x: inlet + (outlet - inlet) * x[1] / size[1])
    ends = [fem.locate_dofs_geometrical(space, lambda x, y=y: np.isclose(x[1], y)) for y in (0, size[1])]
    held = tuple(fem.dirichletbc(value, nodes, space) for value, nodes in zip((inlet, outlet), ends, strict=True))
    # As forchpetsc does, start from the linear flow at the mean gradient. The hierarchy is forchpetsc's too.
    share = fem.Constant(domain, 0.0)
    gradient = share * length(ufl.grad(potential)) + (1 - share) * (inlet - outlet) / size[1]
    form = conductance(viscous, inertial, gradient) * ufl.inner(ufl.grad(potential), ufl.grad(test)) * cells_rule(2)
    solver = {"snes_rtol": 0.05, "ksp_rtol": 0.02, "snes_lag_preconditioner": 2, "snes_linesearch_maxstep": 1e300}
    safe_cycle = {"relax_type_down": "l1-Gauss-Seidel", "relax_type_up": "backward-l1-Gauss-Seidel", "no_CF": True}
    set_options(solver, LIGHT_HIERARCHY | safe_cycle | {"strong_threshold": 0.7, "P_max": 2})
    equation = Equation(potential, form, held)
    equation.solve()
    share.value = 1.0
    equation.snes.setTolerances(rtol=1e-6)
    equation.solve()
    assemble_into(equation.load, equation.form)
    own = ends[1][ends[1] < equation.load.getLocalSize()]
    return {"mass_rate": -WORLD.allreduce(equation.load.array_r[own].sum()), "iterations": equation.work}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    problems = parser.add_subparsers(required=True)
    first, second = problems.add_parser("example2"), problems.add_parser("spe10")
    first.add_argument("--cells", type=int, nargs="+", default=[64, 64])
    first.add_argument("--steps", type=int, default=32)
    first.add_argument("--mesh")
    first.add_argument("--plain", action="store_true")
    first.set_defaults(solve=example2)
    second.add_argument("permeability")
    second.set_defaults(solve=spe10)
    given = parser.parse_args()
    PETSc.Sys.Print(json.dumps(given.solve(given)))
