"""Reading a DMPlex that was made elsewhere: a user's own, or one in PETSc's HDF5 format."""

from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...arrays import Array, splitmix64
from ...errors import InputError
from ...parallel import Comm, Route, collective_errors, offset_and_total
from ...petsc_c import is_periodic
from ..cells import CORNERS, DIMENSION, FACETS
from ..distributed import NUMBERED_LABELS, PETSC_LABELS
from ..parts import CellBlock, Group, MeshSlice
from ..plex import SHAPES, broadcast, cones_of, coordinates_of, corners_of, drop_faces, point_owners, strata
from .elements import check_finite
from .hdf5 import open_hdf5

_NONE = np.empty(0, int)
Members = dict[tuple[int | None, str | None], Array]  # by a group's number and name


def is_petsc_file(path: Path) -> bool:
    with open_hdf5(path) as file:
        return "topology" in file or "topologies" in file


def read_petsc_file(path: Path) -> MeshSlice:
    """The whole mesh, so that its numbering does not depend on the rank count."""
    if not PETSc.Sys.hasExternalPackage("hdf5"):
        raise InputError(
            "it is in PETSc's HDF5 format, and this PETSc lacks HDF5. Use `forchpetsc mesh convert` elsewhere"
        )
    with open_hdf5(path) as file:
        names = list(file.get("topologies", ()))
    if len(names) > 1:
        raise InputError(f"it holds {len(names)} meshes: {', '.join(names)}. Save one to a file of its own")
    viewer = PETSc.Viewer().createHDF5(str(path), "r", comm=PETSc.COMM_SELF)
    plex = PETSc.DMPlex().create(PETSc.COMM_SELF)
    try:
        plex.setName(names[0] if names else "mesh")
        viewer.pushFormat(PETSc.Viewer.Format.HDF5_PETSC)
        plex.load(viewer)
        viewer.popFormat()
        return read_plex(plex, MPI.COMM_SELF)
    finally:
        plex.destroy()
        viewer.destroy()


def read_plex(plex: PETSc.DMPlex, comm: Comm) -> MeshSlice:
    """The cells and vertices that this rank owns, numbered rank after rank. The DMPlex stays as it is. Collective."""
    with collective_errors(comm):
        cells = _cells_by_type(plex)
        points = _coordinates(plex)
    polytopes = sorted(set().union(*comm.allgather(set(cells))))
    if not polytopes:
        raise InputError("it has no cells")
    if len({DIMENSION[SHAPES[polytope][0]] for polytope in polytopes}) > 1:
        raise InputError("its cells differ in dimension")
    vertices = np.arange(*plex.getDepthStratum(0)) if len(points) else _NONE
    owned, numbers = _global_numbers(plex, comm, np.sort(np.concatenate([_NONE, *cells.values()])), vertices)
    cells = {polytope: members[owned[members]] for polytope in polytopes for members in [cells.get(polytope, _NONE)]}

    bare = plex.clone()
    drop_faces(bare)
    blocks, cell_points = [], []
    for shape in DIMENSION:  # here `vertices` hold points of the DMPlex
        if alike := [polytope for polytope in polytopes if SHAPES[polytope][0] == shape]:
            corners = np.vstack([corners_of(bare, cells[each], SHAPES[each][1]) for each in alike])
            cell_points.append(np.concatenate([cells[each] for each in alike]))
            tags, facet_tags = np.zeros(len(corners), np.int32), np.zeros((len(corners), len(FACETS[shape])), np.int32)
            blocks.append(CellBlock(shape, vertices[corners], numbers[cell_points[-1]], tags, facet_tags))
    bare.destroy()

    labelled = _labelled_points(plex, comm)
    groups = _tag_cells(comm, blocks, cell_points, labelled) + _tag_facets(plex, comm, blocks, numbers, labelled)
    for block in blocks:
        block.vertices = numbers[block.vertices]
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))[owned[vertices]]
    is_plane = DIMENSION[blocks[0].shape] < 3 and not comm.allreduce(int(points[:, 2].any()))
    return MeshSlice(points[:, :2].copy() if is_plane else points, blocks, groups)


def _cells_by_type(plex: PETSc.DMPlex) -> dict[int, Array]:
    start, end = plex.getHeightStratum(0)
    if start == end:
        return {}
    if plex.getDepth() not in (1, plex.getDimension()) or start:
        raise InputError("it needs cells first, then vertices, and either all its edges and faces or none")
    cells = {kind: members for kind, members in strata(plex.getCellTypeLabel()).items() if members[0] < end}
    if unknown := [name for name, kind in vars(PETSc.DM.PolytopeType).items() if kind in cells.keys() - SHAPES.keys()]:
        raise InputError(f"it has cells of the type {unknown[0]}. Use only: {', '.join(CORNERS)}")
    return cells


def _coordinates(plex: PETSc.DMPlex) -> Array:
    start, end = plex.getDepthStratum(0)
    if start == end:
        return np.empty((0, 3))
    if not plex.getCoordinatesLocal():
        raise InputError("it has no coordinates")
    if is_periodic(plex):
        raise InputError("it is periodic, and periodic boundaries are not supported")
    if plex.getCoordinatesLocal().getLocalSize() != (end - start) * plex.getCoordinateDim():
        raise InputError("it has curved cells. Give it coordinates at its vertices only")
    points = coordinates_of(plex)
    check_finite(points)
    return points


def _global_numbers(plex: PETSc.DMPlex, comm: Comm, cells: Array, vertices: Array) -> tuple[Array, Array]:
    """For each point, whether this rank owns it, and its number among all ranks' cells or vertices."""
    owned, numbers = point_owners(plex, comm) == comm.rank, np.zeros(plex.getChart()[1], np.int64)
    for own in (cells[owned[cells]], vertices[owned[vertices]]):
        numbers[own] = offset_and_total(comm, len(own))[0] + np.arange(len(own))
    if plex.isDistributed():
        broadcast(plex.getPointSF(), numbers, numbers)
    return owned, numbers


def _labelled_points(plex: PETSc.DMPlex, comm: Comm) -> dict[str, Members]:
    """The points of each possible group of cells and of facets. Every rank lists the same groups in the same order."""
    names = {plex.getLabelName(index) for index in range(plex.getNumLabels())} - set(PETSC_LABELS)
    labels = {name: strata(plex.getLabel(name)) for name in names}
    everywhere = comm.allgather({name: list(values) for name, values in labels.items()})
    named: Members = {
        (None, name): np.concatenate([_NONE, *labels.get(name, {}).values()])
        for name in sorted(set().union(*everywhere) - set(NUMBERED_LABELS.values()))
    }
    found = {}
    for kind, name in NUMBERED_LABELS.items():
        values = sorted({value for listed in everywhere for value in listed.get(name, ())})
        found[kind] = {(value, None): labels.get(name, {}).get(value, _NONE) for value in values} | named
    return found


def _tag_cells(
    comm: Comm, blocks: list[CellBlock], cell_points: list[Array], labelled: dict[str, Members]
) -> list[Group]:
    cells = np.concatenate(cell_points)
    members = {key: np.flatnonzero(np.isin(cells, points)) for key, points in labelled["cells"].items()}
    tags, groups = _combined(comm, "cells", members, len(cells))
    for block, share in zip(blocks, np.split(tags, np.cumsum(list(map(len, cell_points)))), strict=False):
        block.tags = share
    return groups


def _tag_facets(
    plex: PETSc.DMPlex, comm: Comm, blocks: list[CellBlock], numbers: Array, labelled: dict[str, Members]
) -> list[Group]:
    """A group has the faces that it marks. If it marks only vertices, it has the boundary facets between those."""
    is_facet, is_vertex = np.zeros((2, len(numbers)), bool)
    is_vertex[slice(*plex.getDepthStratum(0))] = True
    if plex.getDepth() == plex.getDimension():
        is_facet[slice(*plex.getHeightStratum(1))] = True
    keys = _corner_hashes(plex, numbers)
    marked = np.zeros(len(numbers), bool)
    marked[np.concatenate([_NONE, *labelled["facets"].values()])] = True
    marked_keys = np.unique(keys[marked & is_facet])

    sides = []  # the facets of cells that may be in a group: block, facet of the reference cell, cells, corners
    for block in blocks:
        for side, facet in enumerate(FACETS[block.shape]):
            corners = block.vertices[:, facet]
            rows = np.flatnonzero(marked[corners].all(axis=1) | np.isin(keys[corners].sum(axis=1), marked_keys))
            sides.append((block, side, rows, corners[rows]))
    side_keys = np.concatenate([keys[corners].sum(axis=1) for *_, corners in sides])
    is_first, is_alone = _holders(comm, side_keys, np.concatenate([block.ids[rows] for block, _, rows, _ in sides]))

    members: Members = {}
    for key, points in labelled["facets"].items():
        if comm.allreduce(int((~is_vertex[points] | is_facet[points]).any())):
            members[key] = np.flatnonzero(is_first & np.isin(side_keys, keys[points[is_facet[points]]]))
        else:
            between = np.concatenate([np.isin(corners, points).all(axis=1) for *_, corners in sides])
            members[key] = np.flatnonzero(is_alone & between)
    tags, groups = _combined(comm, "facets", members, len(side_keys))
    for block, side, rows, _ in sides:
        block.facet_tags[rows, side], tags = tags[: len(rows)], tags[len(rows) :]
    return groups


def _corner_hashes(plex: PETSc.DMPlex, numbers: Array) -> Array:
    """For each vertex, edge and face, the sum of the hashes of its corners' numbers, which no orientation changes."""
    hashes = splitmix64(numbers.astype(np.uint64) + np.uint64(1)) >> np.uint64(4)  # so that no sum overflows
    if plex.getDepth() > 1:
        starts, cones = cones_of(plex)
        for depth in range(1, plex.getDepth()):
            first, end = plex.getDepthStratum(depth)
            sums = np.add.reduceat(hashes[cones[starts[first] : starts[end]]], starts[first:end] - starts[first])
            hashes[first:end] = sums // np.uint64(depth)  # each corner of a face is on two of its edges
    return hashes


def _holders(comm: Comm, keys: Array, cell_ids: Array) -> tuple[Array, Array]:
    """For each facet of a cell, whether no cell of lower id has it, and whether no other cell has it at all."""
    route = Route(comm, (keys % np.uint64(comm.size)).astype(int))
    ids = route.send(cell_ids)
    _, facets, counts = np.unique(route.send(keys), return_inverse=True, return_counts=True)
    lowest = np.full(len(counts), np.iinfo(np.int64).max)
    np.minimum.at(lowest, facets, ids)
    return route.answer(lowest[facets]) == cell_ids, route.answer(counts[facets]) == 1


def _combined(comm: Comm, kind: str, members: Members, count: int) -> tuple[Array, list[Group]]:
    """A tag for each of `count` items that stands for the groups it is in, and the groups that are not empty."""
    tags = np.zeros(count, np.int32)
    combinations: list[set[tuple[int | None, str | None]]] = [set()]
    for key, items in members.items():
        present = np.unique(np.concatenate(comm.allgather(np.unique(tags[items]))))
        tags[items] = len(combinations) + np.searchsorted(present, tags[items])
        combinations += [combinations[tag] | {key} for tag in present]
    in_use = np.unique(np.concatenate(comm.allgather(np.unique(tags)))).tolist()
    groups = [Group(kind, *key, tuple(tag for tag in in_use if key in combinations[tag])) for key in members]
    return tags, [group for group in groups if group.tags]
