"""The interpolations of geometric multigrid. Each coarser level's nodes are some of the finer one's."""

from collections.abc import Iterable

import numpy as np
from petsc4py import PETSc

from ...arrays import Array
from ...fem.unknowns import Unknowns
from ...mesh.parts import Coarsening
from ...parallel import Comm, look_up, offset_and_total, positions


def interpolations(unknowns: Unknowns, coarsenings: Iterable[Coarsening], smallest: int) -> list[PETSc.Mat]:
    """Finest first, down to a level of at most `smallest` unknowns if the coarsenings reach it. Collective."""
    comm = unknowns.comm
    ids, equations = unknowns.ids() // 4, unknowns.columns[unknowns.own]
    count, total, matrices = unknowns.count, unknowns.total, []
    for coarsening in coarsenings:
        if total <= smallest:
            break
        dropped = positions(ids, coarsening.ids)
        stays = np.ones(len(ids), bool)
        stays[dropped] = False
        # An equation stays if any of its nodes does, as a well's does.
        kept = np.zeros(count + 1, bool)
        kept[equations[stays]] = True
        kept[-1] = False
        coarse = np.where(kept, np.cumsum(kept) - 1, -1)
        coarse_count = int(kept.sum())
        first, coarse_total = offset_and_total(comm, coarse_count)
        if not coarse_total:
            break
        rows = equations[dropped]
        ids, equations = ids[stays], coarse[equations[stays]]
        parents = _numbers(comm, ids, np.where(equations >= 0, equations + first, -1), coarsening.parents)

        columns, weights = np.full((count + 1, parents.shape[1]), -1), np.zeros((count + 1, parents.shape[1]))
        columns[rows], weights[rows] = parents, coarsening.weights
        weights[kept] = 0
        columns[kept, 0], weights[kept, 0] = coarse[kept] + first, 1
        if coarse_total < total:
            matrices.append(_matrix(comm, columns[:-1], weights[:-1], ((count, total), (coarse_count, coarse_total))))
        count, total = coarse_count, coarse_total
    return matrices


def _numbers(comm: Comm, ids: Array, numbers: Array, wanted: Array) -> Array:
    """The number of each wanted node, asking other ranks only for those that are not here."""
    places = positions(ids, wanted)
    found = np.append(numbers, -1)[places]
    if comm.size > 1:
        found[places < 0] = look_up(comm, ids, numbers, wanted[places < 0])
    return found


def _matrix(comm: Comm, columns: Array, weights: Array, sizes: tuple[tuple[int, int], tuple[int, int]]) -> PETSc.Mat:
    used = (columns >= 0) & (weights != 0)
    starts = np.append(0, np.cumsum(used.ravel())[used.shape[1] - 1 :: used.shape[1]]).astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(sizes, nnz=(used.shape[1], used.shape[1] * (comm.size > 1)), comm=comm)
    matrix.setValuesCSR(starts, columns[used].astype(PETSc.IntType), weights[used], addv=True)
    matrix.assemble()
    return matrix
