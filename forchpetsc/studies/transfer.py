"""Carrying a solution from one mesh of a domain to a finer one, without gathering it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations
from math import prod

import numpy as np

from ..arrays import Array
from ..case.resolved import MeshSpec
from ..domain.domain import CellBatch
from ..errors import InputError
from ..fem.quadrature import Quadrature
from ..fem.space import CellCentredSpace
from ..mesh import reference
from ..mesh.cells import SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock
from ..model.fields import Fields, Sample
from ..model.operator import Operator
from ..parallel import Route, collective_errors, look_up


def can_transfer(coarse: MeshSpec, fine: MeshSpec) -> bool:
    """Whether `fine` refines `coarse`, or both are grids of one domain and `fine` has as many cells or more."""
    if _is_refinement(coarse, fine):
        return True
    ours, theirs = _ticks(coarse), _ticks(fine)
    alike = (coarse.cell, coarse.axisymmetric, len(ours)) == (fine.cell, fine.axisymmetric, len(theirs))
    if not (alike and ours) or coarse.refine:
        return False
    same_ends = all(np.allclose(a[[0, -1]], b[[0, -1]], rtol=1e-12, atol=0) for a, b in zip(ours, theirs, strict=True))
    return same_ends and prod(len(a) - 1 for a in ours) <= prod((len(b) - 1) << fine.refine for b in theirs)


def _is_refinement(coarse: MeshSpec, fine: MeshSpec) -> bool:
    return coarse.refine <= fine.refine and replace(coarse, refine=fine.refine, thickness=fine.thickness) == fine


def _ticks(spec: MeshSpec) -> list[Array]:
    """The planes of a box or a radial mesh along each axis. A mesh file has none."""
    if spec.radial:
        return [np.geomspace(spec.radial.inner, spec.radial.outer, spec.radial.cells + 1)]
    return [np.linspace(0, length, count + 1) for count, length in zip(spec.box or (), spec.size or (), strict=True)]


@dataclass(frozen=True)
class _Share:
    """The fine nodes that lie in coarse cells of one shape."""

    route: Route  # to the owners of those cells
    asked: Array  # the nodes of the cells that other ranks want from this one
    nodes: Array
    cells: Array  # of each node, among those that the route brings
    basis: Array


def transfer(coarse: Operator, fine: Operator) -> Callable[[Fields], Fields]:
    """What carries the fields of one operator to the other, which has the same discretisation. Collective."""
    if coarse.domain.mesh.refinements and not _is_refinement(coarse.case.mesh, fine.case.mesh):
        raise InputError("-dm_refine: refined boxes of different sizes cannot be matched. Vary mesh.refine.")
    return (_CellTransfer if isinstance(fine.domain.space, CellCentredSpace) else _NodeTransfer)(coarse, fine)


class _NodeTransfer:
    """Interpolation at the finer mesh's nodes, which is exact if the meshes are nested."""

    def __init__(self, coarse: Operator, fine: Operator) -> None:
        self._coarse, self._fine = coarse, fine
        ours, theirs = coarse.domain.mesh, fine.domain.mesh
        self._shares = []
        for parents, block in zip(ours.blocks, theirs.blocks, strict=True):
            nodes, first = np.unique(block.vertices, return_index=True)
            if _is_refinement(coarse.case.mesh, fine.case.mesh):
                rows, places = np.divmod(first, block.vertices.shape[1])
                local = reference.node_points(block.shape, theirs.degree)[places]
                ids, local = _in_ancestors(block.shape, block.ids[rows], local, theirs.refinements - ours.refinements)
            else:
                ids, local = _in_grid(block.shape, _ticks(coarse.case.mesh), theirs.nodes.points[nodes])
            self._shares.append(_share(ours, parents, nodes, ids, local))

    def __call__(self, fields: Fields) -> Fields:
        ours, theirs = self._coarse.unknowns, self._fine.unknowns
        state = np.zeros(theirs.dofs)
        pairs = zip([fields.state, *ours.momentum(fields.state)], [state, *theirs.momentum(state)], strict=True)
        for source, target in pairs:
            for share in self._shares:
                by_cell = share.route.answer(source[share.asked])
                target[share.nodes] = np.einsum("ni,ni->n", share.basis, by_cell[share.cells])
        return Fields(self._fine, state, fields.time, fields.solved)


class _CellTransfer:
    """Each finer cell takes the linear potential and the mean flux of the coarser cell that holds its centroid."""

    def __init__(self, coarse: Operator, fine: Operator) -> None:
        ours, theirs = coarse.domain.mesh, fine.domain.mesh
        self._fine, self._parents = fine, [np.empty(0, np.int64)]
        for chunk in (batch.chunk for batch in fine.domain.rock_batches):
            if _is_refinement(coarse.case.mesh, fine.case.mesh):
                generations = theirs.refinements - ours.refinements
                self._parents.append(chunk.block.ids[chunk.rows] >> (theirs.dimension * generations))
            else:
                centroids = chunk.gauss(1).points()[: theirs.axes, :, 0].T
                self._parents.append(_in_grid(chunk.shape, _ticks(coarse.case.mesh), centroids)[0])

    def __call__(self, fields: Fields) -> Fields:
        axes = fields.domain.mesh.axes
        ids, rows = [np.empty(0, np.int64)], [np.empty((0, 1 + 3 * axes))]
        with collective_errors(fields.domain.comm):
            for sample in fields.samples(1):
                ids.append(sample.batch.chunk.block.ids[sample.batch.chunk.rows])
                columns = sample.potential[None], sample.quadrature.points()[:axes], sample.gradient, sample.momentum
                rows.append(np.concatenate(columns)[..., 0].T)
        found = look_up(fields.domain.comm, np.concatenate(ids), np.concatenate(rows), np.concatenate(self._parents))
        by_part = np.split(found.T[..., None], np.cumsum([len(each) for each in self._parents])[:-1], axis=1)[1:]
        return _CarriedFields(self._fine, fields.time, by_part)


class _CarriedFields(Fields):
    """Fields that jump between cells, and so have no state. For each part, (1 + 3 axes, cells, 1): a potential, the
    place where it holds, its gradient, and the flux."""

    def __init__(self, operator: Operator, time: float, by_part: list[Array]) -> None:
        super().__init__(operator, np.full(operator.unknowns.dofs, np.nan), time, solved=True)
        self._by_chunk = {
            batch.chunk: values for batch, values in zip(operator.domain.rock_batches, by_part, strict=True)
        }

    def _sample(self, batch: CellBatch, quadrature: Quadrature) -> Sample:
        sample, values = Sample(self, batch, quadrature), self._by_chunk[batch.chunk]
        centre, sample.gradient, sample.momentum = np.split(values[1:].repeat(quadrature.shape[1], axis=2), 3)
        sample.potential = values[0] + (sample.gradient * (quadrature.points()[: len(centre)] - centre)).sum(axis=0)
        return sample


def _share(mesh: Mesh, block: CellBlock, nodes: Array, ids: Array, local: Array) -> _Share:
    own = np.flatnonzero(mesh.owns(block))
    wanted, cells = np.unique(ids, return_inverse=True)
    homes = look_up(mesh.comm, block.ids[own], np.column_stack([np.full(len(own), mesh.comm.rank), own]), wanted)
    route = Route(mesh.comm, homes[:, 0])
    asked = block.vertices[route.send(homes[:, 1].copy())]
    return _Share(route, asked, nodes, cells, _basis(block.shape, mesh.degree, local))


def _basis(shape: str, degree: int, local: Array) -> Array:
    """(points, nodes), also for a rank that has no points."""
    if not len(local):
        return np.empty((0, len(reference.node_points(shape, degree))))
    return reference.tabulate(shape, degree, local)[0]


def _in_ancestors(shape: str, ids: Array, local: Array, generations: int) -> tuple[Array, Array]:
    """From cells and reference coordinates in them, to those of the mesh that was refined so many times."""
    for _ in range(generations):
        children = reference.node_points(shape, 2)[reference.subdivision(shape, 2)]
        ids, child = np.divmod(ids, len(children))
        local = np.einsum("ni,nid->nd", _basis(shape, 1, local), children[child])
    return ids, local


def _in_grid(shape: str, ticks: list[Array], points: Array) -> tuple[Array, Array]:
    """The cell of a box or a radial mesh that holds each point, and the reference coordinates there."""
    bricks, local, stride = np.zeros(len(points), np.int64), np.empty(points.shape), 1
    for axis, planes in enumerate(ticks):
        index = np.searchsorted(planes[1:-1], points[:, axis])
        local[:, axis] = (points[:, axis] - planes[index]) / np.diff(planes)[index]
        bricks, stride = bricks + stride * index, stride * (len(planes) - 1)
    if shape not in SIMPLICES:
        return bricks, local
    # A brick has one simplex for each order of the axes: the one in which the coordinates fall.
    orders = np.array(list(permutations(range(len(ticks)))))
    order = np.argsort(-local, axis=1)
    simplex = (order[:, None] == orders).all(axis=2).argmax(axis=1)
    return bricks * len(orders) + simplex, -np.diff(np.take_along_axis(local, order, axis=1), axis=1, append=0)
