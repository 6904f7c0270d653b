"""The mesh as a DMPlex: its labels and ownership, PETSc's options, and meshes that come as a DMPlex."""

from contextlib import contextmanager

import meshio
import numpy as np
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from scrambled_meshes import write_scrambled

from forchpetsc import InputError, Simulation, check, load_case
from forchpetsc.discretization.catalogue import discretize
from forchpetsc.domain.meshing import build_mesh
from forchpetsc.job.identity import _mesh_checksum
from forchpetsc.mesh.plex import coordinates_of, set_stratum, strata

pytestmark = pytest.mark.parallel

BY_GRAPH = next(filter(PETSc.Sys.hasExternalPackage, ["ptscotch", "parmetis"]), "simple")
needs_hdf5 = pytest.mark.skipif(not PETSc.Sys.hasExternalPackage("hdf5"), reason="this PETSc lacks HDF5")


def case_on(mesh, degree=1, **options):
    tables = {"law": {"name": "darcy"}, "initial": {"density": 1}, "time": {"end": 1, "steps": 1}}
    return load_case({"mesh": mesh, "discretization": {"degree": degree}, "solver": {"options": options}, **tables})


@contextmanager
def laid_out(comm, mesh, degree=1, **options):
    case, database = case_on(mesh, degree), PETSc.Options()
    for name, value in options.items():
        database[name] = value
    try:
        discretization = discretize(case, build_mesh(case, comm))
        discretization.operator(case)
    finally:
        for name in options:
            del database[name]
    yield discretization.domain
    discretization.destroy()


def area(domain, on):
    facets = domain.facets(domain.mesh.tags_of("facets", on, "on"))
    return domain.comm.allreduce(sum(each.quadrature.total(1.0) for each in facets))


def cells_in(mesh, on):
    tags = mesh.tags_of("cells", on, "on")
    return mesh.comm.allreduce(sum(np.isin(block.tags[mesh.owns(block)], tags).sum() for block in mesh.blocks))


def owned_points(plex):
    owned = np.ones(plex.getChart()[1], bool)
    if plex.getComm().size > 1:
        owned[plex.getPointSF().getGraph()[1]] = False
    return owned


def write_mixed(path, comm):
    """A strip of triangles and quadrilaterals, in turns."""
    points = np.array([(x, y + 0.1 * x * y, 0) for x in range(7) for y in range(2)], float)
    quads = [(i, i + 2, i + 3, i + 1) for i in (0, 4, 8)]
    triangles = [corners for i in (2, 6, 10) for corners in ((i, i + 2, i + 3), (i + 1, i + 3, i))]
    if comm.rank == 0:
        meshio.write(path, meshio.Mesh(points, [("quad", quads), ("triangle", triangles)]))
    comm.barrier()
    return str(path)


@pytest.mark.parametrize("degree", [1, 3])
def test_the_plex_has_the_corners_owners_and_groups(degree, folder, comm):
    with laid_out(comm, {"file": write_scrambled(folder / "cube.msh", "hexahedron", comm)}, degree) as domain:
        mesh, plex, (block,) = domain.mesh, domain.mesh.plex, domain.mesh.blocks
        owned, cells, anchors = owned_points(plex), mesh.cell_points(block), mesh.node_anchors
        points, first = coordinates_of(plex), len(cells)
        assert np.array_equal(owned[cells], mesh.owns(block))
        assert np.array_equal(owned[anchors], np.arange(len(anchors)) < mesh.nodes.owned)
        assert comm.allreduce(owned.sum()) == 3**3 + 4**3
        assert np.array_equal(points[anchors[block.vertices[:, :8]] - first], mesh.nodes.points[block.vertices[:, :8]])

        near = np.flatnonzero(points[anchors[block.vertices[:, :8]] - first, 0].min(axis=1) == 0)
        skin = first + np.flatnonzero((np.abs(points - 0.5) == 0.5).any(axis=1))
        for label, value, expected in [
            ("Cell Sets", 2, near),
            ("near", 2, near),
            ("Face Sets", 1, skin),
            ("skin", 1, skin),
        ]:
            assert list(strata(plex.getLabel(label)).get(value, [])) == list(expected)


# The checksums are those that version 0.1 stored in its checkpoints. They cover the ids of nodes and cells.
@pytest.mark.parametrize(
    ("kind", "refine", "degree", "checksum", "partitioner"),
    [
        ("interval", 2, 3, "52afc299e30cec54", "simple"),
        ("triangle", 2, 2, "a5cb6be478be79d1", "shell"),
        ("mixed", 2, 3, "6da574023bd1e425", BY_GRAPH),
        ("tetrahedron", 2, 1, "0524bab4018ecb7f", "shell"),
        ("hexahedron", 1, 2, "1d03cee69a2feb0e", BY_GRAPH),
    ],
)
def test_ids_are_the_stored_ones_under_any_partitioner(kind, refine, degree, checksum, partitioner, folder, comm):
    if kind in ("interval", "triangle"):
        mesh = {"box": [5] if kind == "interval" else [4, 3]}
    elif kind == "mixed":
        mesh = {"file": write_mixed(folder / "strip.vtu", comm)}
    else:
        mesh = {"file": write_scrambled(folder / "cube.msh", kind, comm, side=2)}
    with laid_out(
        comm, mesh | {"refine": refine - 1}, degree, dm_refine=1, petscpartitioner_type=partitioner
    ) as domain:
        assert _mesh_checksum(domain) == checksum


def test_the_options_of_a_case_choose_the_partitioner(comm):
    with Simulation(case_on({"box": [12, 2]}, petscpartitioner_type="gather", dm_refine=1), comm=comm) as simulation:
        assert simulation.dm.getHeightStratum(0)[1] == (0 if comm.rank else 4 * 48)
        assert "notices" not in simulation.summary
    with pytest.raises(InputError, match=r"petscpartitioner_type metis.*simple"):
        check(case_on({"box": [2, 2]}, petscpartitioner_type="metis"), comm=comm)
    with pytest.raises(InputError, match="dm_refine takes a number"):
        check(case_on({"box": [2, 2]}, dm_refine=-1), comm=comm)


def test_dm_view_writes_each_cell_once_at_any_degree(folder, comm):
    with laid_out(comm, {"box": [4, 3]}, 2, dm_view=f"vtk:{folder}/mesh.vtu"):
        comm.barrier()
    header = (folder / "mesh.vtu").read_bytes().split(b"<AppendedData")[0].decode()
    assert sum(int(piece.split('"')[0]) for piece in header.split('NumberOfCells="')[1:]) == 24


def labelled_box(sides, comm):
    """Cells with x below a half are in "Cell Sets" 7, and the plane between them and the rest is `wall`."""
    plex = PETSc.DMPlex().createBoxMesh(sides, simplex=False, comm=comm)
    for height, label, value, test in ((0, "Cell Sets", 7, np.less), (1, "wall", 1, np.isclose)):
        points = range(*plex.getHeightStratum(height))
        chosen = [point for point in points if test(plex.computeCellGeometryFVM(point)[1][0], 0.5)]
        set_stratum(plex, label, value, np.array(chosen, int))
    return plex


@pytest.mark.parametrize(
    ("sides", "form"),
    [([4, 3], "on each rank"), ([4, 2, 3], "on rank 0"), ([4, 3], "distributed"), ([4, 2, 3], "overlapping")],
)
def test_a_users_plex_keeps_its_groups_and_stays_the_users(sides, form, comm):
    plex = labelled_box(sides, MPI.COMM_SELF if form == "on each rank" else comm)
    if form in ("distributed", "overlapping"):
        plex.distribute(overlap=int(form == "overlapping"))
    before = (plex.getChart(), plex.getStratumSize("wall", 1), plex.getDepth())
    with laid_out(comm, {"dm": plex}) as domain:
        found = [domain.volume(), area(domain, 1), area(domain, 4), area(domain, "wall"), area(domain, "marker")]
        assert found == pytest.approx([1, 1, 1, 1, 2 * len(sides)], rel=1e-12)
        assert (domain.mesh.cell_count, cells_in(domain.mesh, 7)) == (np.prod(sides), np.prod(sides) / 2)
    assert (plex.getChart(), plex.getStratumSize("wall", 1), plex.getDepth()) == before
    plex.destroy()


@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_our_own_plex_without_faces_is_a_mesh(shape, folder, comm):
    cube = write_scrambled(folder / "cube.msh", shape, comm)
    with laid_out(comm, {"file": cube}) as first, laid_out(comm, {"dm": first.mesh.plex, "refine": 1}) as second:
        assert [second.volume(), area(second, "skin"), area(second, 1)] == pytest.approx([1, 6, 6], rel=1e-12)
        assert cells_in(second.mesh, "near") == cells_in(second.mesh, 2) == 8 * cells_in(first.mesh, "near")


@needs_hdf5
def test_petscs_hdf5_file_is_a_mesh(folder, comm):
    plex = labelled_box([4, 2, 3], comm)
    plex.distribute()
    viewer = PETSc.Viewer().createHDF5(str(folder / "box.h5"), "w", comm=comm)
    viewer.pushFormat(PETSc.Viewer.Format.HDF5_PETSC)
    plex.view(viewer)
    viewer.destroy()
    plex.destroy()
    with laid_out(comm, {"file": str(folder / "box.h5")}, dm_view=f"hdf5:{folder}/again.h5") as domain:
        assert [domain.volume(), area(domain, 3), area(domain, "wall")] == pytest.approx([1, 1, 1], rel=1e-12)
    with laid_out(comm, {"file": str(folder / "again.h5")}) as domain:
        assert [domain.volume(), area(domain, 3), cells_in(domain.mesh, 7)] == pytest.approx([1, 1, 12], rel=1e-12)


def test_what_cannot_be_solved_on_is_refused(comm):
    periodic = PETSc.DMPlex().createBoxMesh([4, 4], simplex=False, periodic=True, comm=comm)
    with_ghosts = PETSc.DMPlex().createBoxMesh([2, 2], simplex=False, comm=MPI.COMM_SELF)
    with_ghosts.constructGhostCells()
    empty = PETSc.DMPlex().create(comm)
    for dm, words in [(periodic, "periodic"), (with_ghosts, "FV_GHOST"), (empty, "no cells"), ("a.h5", "mesh.file")]:
        with pytest.raises(InputError, match=f"mesh.dm: .*{words}"):
            check(case_on({"dm": dm}), comm=comm)
    for dm in (periodic, with_ghosts, empty):
        dm.destroy()
    with pytest.raises(InputError, match="destroyed"):
        case_on({"dm": empty})
