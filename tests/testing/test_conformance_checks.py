"""`forchpetsc.testing` passes what we ship, and fails each faulty plugin for the right reason."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from petsc4py import PETSc

from forchpetsc import InputError, Law, Parameter, Problem, Writer, load_plugins, run, testing
from forchpetsc.parallel import on_root

SHIPPED = {
    "darcy": ({}, 1),
    "polynomial": ({"coefficients": [1, 2, 0.5], "exponents": [0, 0.5, 2]}, 1),
    "forchheimer": ({"beta": 1e7, "viscosity": 1e-3, "permeability": 1e-12}, 100),
    "ergun": ({"grain_diameter": 1e-3, "viscosity": 1e-3, "porosity": 0.4}, 50),
    "barree-conway": ({"minimum_permeability_ratio": 0.1, "transition": 2}, 2),
    "izbash": ({"coefficient": 3, "exponent": 1.7}, 1),
}


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_laws_conform(name):
    parameters, flux = SHIPPED[name]
    testing.check_law(load_plugins().law(name)(**parameters), flux)


def law_with(**members):
    sound = {"name": "faulty", "beta": Parameter("", default=1.0), "g": lambda self, s: 1 + self.beta * s}
    return type("Faulty", (Law,), sound | members)()


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"g": lambda self, s: s}, "not positive and finite at s = 0"),
        ({"g": lambda self, s: 1 / (1 + s**2)}, r"does not increase at s = 1\.07"),
        ({"g": lambda self, s: 1 + np.mean(s)}, "other entries"),
        ({"K": lambda self, xi: 1 / (1 + xi)}, "K is not 1/g"),
        ({"dg": lambda self, s: 1.001}, "dg is not the slope"),
        ({"conductances": lambda self, xi, guess=None: (self.K(xi), self.K(xi))}, "the tangent"),
        ({"dg_by": lambda self, name, s, index=None: 2 * s * (name == "beta")}, r"dg_by\('beta'\)"),
    ],
)
def test_a_faulty_law_fails(members, words):
    with pytest.raises(AssertionError, match=f"'faulty'.*{words}"):
        testing.check_law(law_with(**members))


@pytest.fixture
def impatient_solver():
    """With its defaults it would spend half a minute on a step that has no solution."""
    options = PETSc.Options()
    options["ts_max_snes_failures"], options["snes_max_it"] = 0, 12
    yield
    del options["ts_max_snes_failures"], options["snes_max_it"]


def test_a_law_with_a_jump_loses_the_convergence_rate(impatient_solver):
    testing.check_law_convergence(law_with(), flux=0.1999)  # the same law without the jump
    # s g(s) increases and the slopes are right, but no flux answers the gradients in the gap.
    law = law_with(
        g=lambda self, s: np.where(s > 0.2, 1e4, 1.0) * (1 + s), dg=lambda self, s: np.where(s > 0.2, 1e4, 1)
    )
    with pytest.raises(AssertionError, match=r"a rate of|cannot be solved"):
        testing.check_law_convergence(law, flux=0.1999)


class Bump(Problem):
    name = "bump"
    length_scale, time_scale = 30.0, 5.0
    height = Parameter("", default=1.0)

    def density(self, points, t):
        return self.height * np.cos(points[0] / 20) * np.exp(points[1] / 30 - t / 5)


@pytest.mark.parametrize(
    ("name", "parameters", "dimension"),
    [("kieu-1", {}, 2), ("kieu-2", {}, 2), ("exact", {"exact": "t + x"}, 1), ("bump", {"height": 1e4}, 2)],
)
def test_sound_problems_conform(name, parameters, dimension):
    testing.check_problem(load_plugins([Bump]).problem(name)(**parameters), dimension)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"gradient": lambda self, p, t: [0.0, self.density(p, t) / 30, 0.0]}, "gradient's x component"),
        ({"gradient": lambda self, p, t: [0.0, 0.0]}, "2 components"),
        ({"rate": lambda self, p, t: self.density(p, t) / 5}, "the rate is off"),
        ({"density": lambda self, p, t: np.where(p[0] > 20, np.nan, 1)}, "not finite"),
        ({"density": lambda self, p, t: 1.0 * (p[0] > 0.1)}, "a rate of"),
    ],
)
def test_a_faulty_problem_fails(members, words):
    with pytest.raises(AssertionError, match=f"'bump'.*{words}"):
        testing.check_problem(type("Faulty", (Bump,), members)())


class Table(Writer):
    name = "table"

    def rows(self, snapshot):
        return snapshot.point_data["density"][: snapshot.owned_points]

    def write(self, snapshot):
        self.store_parts(f"tables/{snapshot.index}.txt", "".join(f"{value}\n" for value in self.rows(snapshot)))

    def resume(self, times):
        self.discard("tables/*", keep=[f"tables/{index}.txt" for index in range(len(times))])


class WithGhosts(Table):
    def rows(self, snapshot):
        return snapshot.point_data["density"]


class Forgetful(Table):
    def resume(self, times):
        pass


class Idle(Table):
    def write(self, snapshot):
        pass


@pytest.mark.slow
@pytest.mark.parallel
def test_a_writer_that_depends_on_the_rank_count_fails():
    with pytest.raises(AssertionError, match=r"on \d ranks .*tables/\d\.txt differs, with \d+ rows against 45"):
        testing.check_writer(WithGhosts)


@pytest.mark.mpi
@pytest.mark.parametrize(("writer", "words"), [(Forgetful, r"after a restart .*tables/3\.txt"), (Idle, "nothing")])
def test_other_faulty_writers_fail(writer, words):
    with pytest.raises(AssertionError, match=words):
        testing.check_writer(writer)


def read_vtk(folder):
    tables = {}
    for entry in ElementTree.parse(folder / "solution.pvd").iter("DataSet"):
        mesh = meshio.read(folder / entry.get("file"))
        corners = mesh.cells[0].data
        columns = [mesh.points[corners].reshape(len(corners), -1), mesh.point_data["density"][corners]]
        tables[entry.get("timestep")] = np.hstack([*columns, mesh.cell_data["momentum"][0]])
    return tables


@pytest.mark.mpi
def test_sound_writers_conform():
    testing.check_writer(Table)
    testing.check_writer(load_plugins().writer("vtk"), read_vtk)


@pytest.mark.parallel
def test_a_writers_files_go_with_overwrite_but_never_replace_a_users(comm, folder):
    case = {
        "mesh": {"box": [4, 4]},
        "law": {"name": "darcy"},
        "problem": {"exact": "x"},
        "time": {"end": 1, "steps": 3},
    }
    options = {"plugins": [Table], "overwrite": True}
    run(case | {"output": {"writers": ["table"]}}, folder, **options)
    run(case | {"output": {"writers": ["table"], "every": 3}}, folder, **options)
    assert sorted(path.name for path in folder.glob("tables/*")) == ["0.txt", "1.txt"]
    comm.barrier()
    on_root(comm, lambda: (folder / "tables/2.txt").write_text("mine"))
    with pytest.raises(InputError, match="no record of making it"):
        run(case | {"output": {"writers": ["table"]}}, folder, **options)
    assert (folder / "tables/2.txt").read_text() == "mine"
