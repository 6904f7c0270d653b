"""Finds features of a property's expression that are thinner than the cells, which the solver then misses.

The expression is sampled densely, at other points in every cell. A cell's mean shows a thin channel, and its harmonic
mean a thin barrier. Such a value is resolved if it fills a whole cell nearby, as at the edge of a thick body.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..case.values import Derived, Pointwise
from ..domain.domain import Domain
from ..domain.stars import place, star_maxima, worst
from ..mesh import reference
from ..mesh.cells import CORNERS, DIMENSION
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock

_SAMPLES, _LEAST_IN_A_CELL = 2**18, 2  # in all; they find a sheet that fills about 1e-5 of the domain
_POOL = 2**14  # points in the reference cell, of which each cell takes its own run
_BATCH = 2**16  # samples evaluated at once
_CONTRAST = 5.0  # between a cell's mean and the value that fills any cell nearby
_RINGS = 2  # of neighbours that count as nearby
_STORAGE = ("porosity", "compressibility")  # these only add up, so a thin gap in them does no harm


@dataclass(frozen=True)
class _Sampled:
    """Some cells. Row 0 of `means` and `fills` is of the property, and row 1 of its reciprocal."""

    corners: Array  # (cells, corners)
    ids: Array
    means: Array  # (2, cells)
    fills: Array  # (2, cells): the least value, which the whole cell reaches


def unresolved_properties(case: Case, domain: Domain) -> Iterator[str]:
    """A notice for each expression that the mesh does not resolve. Collective."""
    for expression, materials in expressions_of(case).items():
        sampled = [_sample(domain, block, expression, materials) for block in domain.mesh.blocks]
        for reciprocal in (0,) if expression.key.endswith(_STORAGE) else (1, 0):
            if centre := _thin_feature(domain.mesh, sampled, reciprocal):
                yield (
                    f"The cells do not resolve {expression.key}: near {place(centre)} it is far "
                    f"{'lower' if reciprocal else 'higher'} in a part of a cell than in any whole cell nearby. The "
                    "solver misses or smears such a feature throughout the run, so rates may be far off. Refine the "
                    "mesh until it fills whole cells, or mesh it as a region."
                )
                break


def expressions_of(case: Case) -> dict[Pointwise, list[int]]:
    """The expressions in x, y and z, each with the indices of the materials that use it."""
    found: dict[Pointwise, list[int]] = {}
    for index, material in enumerate(case.materials):
        waiting = [material.porosity, *material.permeability, material.compressibility, *material.parameters.values()]
        while waiting:
            each = waiting.pop(0)
            if isinstance(each, Derived):
                waiting += each.inputs
            elif isinstance(each, Pointwise):
                found.setdefault(each, []).append(index)
    return found


@cache
def _corner_weights(shape: str) -> Array:
    """(points, corners), of points that a Kronecker sequence spreads evenly through the reference cell."""
    points = np.arange(1, _POOL + 1)[:, None] * np.sqrt([2.0, 3.0, 5.0][: DIMENSION[shape]]) % 1
    weights = reference.tabulate(shape, 1, points)[0]
    return weights[(weights > 0).all(axis=1)]


def _sample(domain: Domain, block: CellBlock, expression: Pointwise, materials: list[int]) -> _Sampled:
    mesh, pool = domain.mesh, _corner_weights(block.shape)
    rows = np.flatnonzero(np.isin(domain.materials_of(block, np.arange(len(block.ids))), materials))
    corners, ids = block.vertices[rows, : CORNERS[block.shape]], block.ids[rows]
    count = min(max(_SAMPLES // mesh.cell_count, _LEAST_IN_A_CELL), len(pool))
    means, fills = np.empty((2, 2, len(rows)))
    for start in range(0, len(rows), _BATCH // count):
        some = slice(start, start + _BATCH // count)
        weights = pool.take(ids[some, None] * count % len(pool) + np.arange(count), axis=0, mode="wrap")
        points = np.moveaxis(weights @ mesh.nodes.points[corners[some]], -1, 0)
        values = np.broadcast_to(
            expression.formula({"y": 0.0, "z": 0.0} | dict(zip("xyz", points, strict=False))), points.shape[1:]
        )
        values = np.fmin(np.fmax(values, 1e-100), 1e100).T.copy()  # so that 0 has a reciprocal
        for row, each in enumerate((values, 1 / values)):
            means[row, some], fills[row, some] = each.mean(axis=0), each.min(axis=0)
    return _Sampled(corners, ids, means, fills)


def _thin_feature(mesh: Mesh, sampled: list[_Sampled], row: int) -> list[float] | None:
    """The centre of the cell whose mean stands highest above what fills any cell nearby, if that is high enough."""
    if not mesh.comm.allreduce(sum(bool((each.means[row] > _CONTRAST * each.fills[row]).any()) for each in sampled)):
        return None
    corners, nearby = [each.corners for each in sampled], [each.fills[row] for each in sampled]
    for _ in range(_RINGS):
        maxima = star_maxima(mesh, corners, nearby)
        nearby = [maxima[nodes].max(axis=1) for nodes in corners]
    contrasts = np.concatenate([each.means[row] for each in sampled]) / np.concatenate(nearby)
    if not mesh.comm.allreduce(int(np.count_nonzero(contrasts > _CONTRAST))):
        return None
    centres = np.concatenate([mesh.nodes.points[nodes].mean(axis=1) for nodes in corners])
    return worst(mesh.comm, contrasts, np.concatenate([each.ids for each in sampled]), centres)
