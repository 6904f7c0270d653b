"""Boxes, partitions and refinement."""

import numpy as np
import pytest
from mpi4py import MPI

from forchpetsc import InputError, check, load_case
from forchpetsc.discretization.catalogue import discretize
from forchpetsc.domain.meshing import build_mesh

pytestmark = pytest.mark.parallel

# Two unit squares. The left one is drawn clockwise, and it and the bottom edge are each in two groups.
DRAWING = """
Point(1) = {0, 0, 0, 0.2}; Point(2) = {1, 0, 0, 0.2}; Point(3) = {2, 0, 0, 0.2};
Point(4) = {2, 1, 0, 0.2}; Point(5) = {1, 1, 0, 0.2}; Point(6) = {0, 1, 0, 0.2};
For i In {1 : 6}
  Line(i) = {i, i % 6 + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {-6, -5, -7, -1}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface("left", 1) = {1}; Physical Surface("all", 2) = {1, 2};
Physical Curve("floor", 3) = {1, 2}; Physical Curve("rim", 4) = {1 : 6}; Physical Curve("fault", 5) = {7};
"""


def case_on(mesh, **more):
    tables = {"law": {"name": "darcy"}, "initial": {"density": 1}, "time": {"end": 1, "steps": 1}}
    return load_case({"mesh": mesh, **tables, **more})


@pytest.fixture
def drawing(comm, folder):
    if comm.rank == 0:
        (folder / "squares.geo").write_text(DRAWING)
    comm.barrier()
    return str(folder / "squares.geo")


@pytest.mark.parametrize("refine", [0, 2])
def test_groups_survive_distribution_and_refinement(refine, drawing, comm):
    case = case_on({"file": drawing, "refine": refine}, region=[{"on": "left", "medium": {"porosity": 0.5}}])
    domain = discretize(case, build_mesh(case, comm)).domain

    def length(on):
        facets = domain.facets(domain.mesh.tags_of("facets", on, "on"))
        return comm.allreduce(sum(each.quadrature.total(1.0) for each in facets))

    in_left = [
        each.total(1.0) for batch, each in zip(domain.batches, domain.quadratures, strict=True) if batch.material
    ]
    found = [domain.volume(), comm.allreduce(sum(in_left)), length("floor"), length(4), length("fault")]
    domain.destroy()
    assert found == pytest.approx([2, 1, 2, 6, 1], rel=1e-12)


@pytest.mark.parametrize("kind", ["box", "file"])
def test_every_node_has_one_owner_and_the_plex_carries_its_value(kind, drawing, comm):
    mesh = build_mesh(case_on({"box": [12, 9, 5]} if kind == "box" else {"file": drawing, "refine": 1}), comm)
    nodes = mesh.nodes
    values = nodes.points @ np.arange(1.0, 1 + mesh.axes)
    sent = np.where(np.arange(len(values)) < nodes.owned, values, np.nan)
    mesh.update_ghosts(sent)
    cells_in_plex = mesh.plex.getHeightStratum(0)[1]
    mesh.destroy()
    owned = comm.allgather(nodes.ids[: nodes.owned])
    assert sent == pytest.approx(values, abs=1e-12)
    assert cells_in_plex == sum(len(block.ids) for block in mesh.blocks)
    assert len(np.unique(np.concatenate(owned))) == sum(map(len, owned))
    assert max(map(len, owned)) < 1.25 * sum(map(len, owned)) / comm.size
    assert comm.allreduce(sum(mesh.owns(block).sum() for block in mesh.blocks)) == mesh.cell_count


@pytest.mark.parametrize(
    ("cell", "box", "cells"),
    [
        ("triangle", [3, 2], 48),
        ("quadrilateral", [3, 2], 24),
        ("tetrahedron", [2, 1, 1], 96),
        ("hexahedron", [2, 1, 1], 16),
    ],
)
def test_a_refined_box_has_the_nodes_of_a_finer_one(cell, box, cells, comm):
    summary = check(case_on({"box": box, "size": [2] * len(box), "cell": cell, "refine": 1}), comm=comm)
    assert summary["unknowns"] == np.prod([2 * count + 1 for count in box])
    assert (summary["mesh"]["cells"], summary["mesh"]["volume"]) == (cells, pytest.approx(2 ** len(box)))


def test_no_rank_holds_much_more_than_its_share_of_a_box(comm):
    mesh = build_mesh(case_on({"box": [60, 60]}), comm)
    assert comm.allreduce(len(mesh.blocks[0].ids), MPI.MAX) < 1.1 * mesh.cell_count / comm.size


def test_a_mesh_too_large_for_the_memory_is_refused(comm):
    with pytest.raises(InputError, match=r"cells.*GB"):
        build_mesh(case_on({"box": [10, 10, 10], "refine": 12}), comm)
