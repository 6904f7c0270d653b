"""Cutting cells into simplices, and refining those locally."""

import numpy as np
import pytest
from distorted_meshes import SHAPES, write_distorted
from mpi4py import MPI

from forchpetsc import load_case
from forchpetsc.domain.meshing import build_mesh
from forchpetsc.fem.quadrature import Chunk, Metric
from forchpetsc.fem.quality import refuse_bad_cells
from forchpetsc.mesh.bisection import bisected
from forchpetsc.mesh.boxes import box_mesh
from forchpetsc.mesh.faces import find_faces
from forchpetsc.mesh.partition import distribute
from forchpetsc.mesh.simplices import as_slice, own_simplices

pytestmark = pytest.mark.parallel


def refined_at_a_corner(path, shape, comm):
    sides = [axis + end for axis in ("xy" if shape in SHAPES[:2] else "xyz") for end in ("min", "max")]
    case = {"mesh": {"file": path, "regions": {"left": "x < 0.5"}}, "law": {"name": "darcy"}, "time": {"steady": True}}
    mesh = build_mesh(load_case(case | {"boundary": [{"on": sides, "density": 1}]}), comm)
    for _ in range(2):
        simplices = own_simplices(mesh)
        cuts = 3 * (np.linalg.norm(simplices.points, axis=2).min(axis=1) < 1e-9)
        part = as_slice(mesh, bisected(comm, simplices, cuts))
        mesh.destroy()
        mesh = distribute(comm, part, "the pieces")
    return mesh, sides


def by_id(mesh):
    """All ranks' cells: the id, the tag, the volume and the centre."""
    (block,) = mesh.blocks
    own = np.flatnonzero(mesh.owns(block))
    volumes = Chunk(mesh, Metric(), mesh.nodes.points.T.copy(), block, own).gauss(1).weights
    rows = np.column_stack([block.ids[own], block.tags[own], volumes, mesh.nodes.points[block.vertices[own]].mean(1)])
    rows = np.concatenate(mesh.comm.allgather(rows))
    return rows[np.argsort(rows[:, 0])]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_pieces_fill_the_domain_and_keep_its_groups_on_any_number_of_ranks(shape, comm, folder):
    path = write_distorted(folder / "mesh.msh", shape, 2, comm, move=lambda points: points)
    mesh, sides = refined_at_a_corner(path, shape, comm)
    refuse_bad_cells(mesh, "mesh")
    ids, tags, volumes = by_id(mesh).T[:3]
    assert ids.tolist() == list(range(mesh.cell_count))
    assert volumes.sum() == pytest.approx(1)
    assert volumes[np.isin(tags, mesh.tags_of("cells", "left", ""))].sum() == pytest.approx(0.5)
    assert volumes.min() <= volumes.max() / 32

    # A hanging node would leave a face with one cell inside the domain, where no side has tagged it.
    faces = find_faces(mesh)
    on_sides = np.isin(faces.tags, [tag for side in sides for tag in mesh.tags_of("facets", side, "")])
    assert comm.allreduce(np.array_equal(on_sides, faces.cells[:, 1] < 0), MPI.LAND)
    assert not mesh.nodes.points[mesh.nodes_on(mesh.tags_of("facets", "xmin", "")), 0].any()

    alone = refined_at_a_corner(path, shape, MPI.COMM_SELF)[0]
    np.testing.assert_allclose(by_id(mesh), by_id(alone), atol=1e-14)
    mesh.destroy()


def test_bisection_gives_up_at_the_limit(comm):
    mesh = box_mesh(comm, (3, 3), (1, 1), "triangle")
    simplices = own_simplices(mesh)
    twice = np.full(len(simplices), 2)
    assert comm.allreduce(len(bisected(comm, simplices, twice, most=72))) == 72
    assert bisected(comm, simplices, twice, most=71) is None
    mesh.destroy()
