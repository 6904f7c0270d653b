"""Compiled loops over a chunk of cells. They know no law and no mesh, so they compile once and stay cached.

`sizes` holds four tuples whose lengths are the nodes of a cell, the quadrature points, the cell's dimension and the
number of axes. A tuple's length is part of its type, so the compiler unrolls those loops. An empty tuple leaves the
size to be read from the arrays.
"""

from typing import Any

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel

Sizes = tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...], tuple[int, ...]]
Triple = tuple[Any, Any, Any]


@inlined
def _size(mark: tuple[int, ...], fallback: int) -> int:
    return len(mark) if len(mark) else fallback


@inlined
def _triple(row: Array, count: int) -> Triple:
    return row[0], row[1] if count > 1 else 0.0, row[2] if count > 2 else 0.0


@inlined
def _dot(a: Triple, b: Triple, count: int) -> Any:
    total = a[0] * b[0]
    if count > 1:
        total += a[1] * b[1]
    if count > 2:
        total += a[2] * b[2]
    return total


@inlined
def _cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _plus(a: Triple, factor: Any, b: Triple) -> Triple:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _slope(slopes: Array, q: int, i: int, dimension: int) -> Triple:
    return slopes[q, i, 0], slopes[q, i, 1] if dimension > 1 else 0.0, slopes[q, i, 2] if dimension > 2 else 0.0


@inlined
def _vector(vectors: Array, c: int, q: int, axes: int) -> Triple:
    return vectors[0, c, q], vectors[1, c, q] if axes > 1 else 0.0, vectors[2, c, q] if axes > 2 else 0.0


@inlined
def _row(inverse: Array, c: int, g: int, k: int, dimension: int, axes: int) -> Triple:
    if k >= dimension:
        return 0.0, 0.0, 0.0
    return inverse[c, g, k, 0], inverse[c, g, k, 1] if axes > 1 else 0.0, inverse[c, g, k, 2] if axes > 2 else 0.0


@inlined
def _rows(inverse: Array, c: int, q: int, dimension: int, axes: int) -> tuple[Triple, Triple, Triple]:
    """The gradients of the reference coordinates. An affine cell stores one set for all its points."""
    g = q if inverse.shape[1] > 1 else 0
    return (
        _row(inverse, c, g, 0, dimension, axes),
        _row(inverse, c, g, 1, dimension, axes),
        _row(inverse, c, g, 2, dimension, axes),
    )


@inlined
def _dots(rows: tuple[Triple, Triple, Triple], vector: Triple, count: int) -> Triple:
    return _dot(rows[0], vector, count), _dot(rows[1], vector, count), _dot(rows[2], vector, count)


@kernel
def invert_maps(points: Array, cells: Array, slopes: Array, inverse: Array, measure: Array) -> None:
    """The (pseudo-)inverse of each cell's map, and its determinant, which is signed if the map is square."""
    dimension, axes = inverse.shape[2], inverse.shape[3]
    for c in range(len(cells)):
        origin = _triple(points[cells[c, 0]], axes)
        for q in range(len(slopes)):
            a = b = n = (0.0, 0.0, 0.0)
            for i in range(1, slopes.shape[1]):
                # Differences first, or map coordinates in the millions would lose their digits.
                edge, slope = _plus(_triple(points[cells[c, i]], axes), -1.0, origin), _slope(slopes, q, i, dimension)
                a, b, n = _plus(a, slope[0], edge), _plus(b, slope[1], edge), _plus(n, slope[2], edge)
            if dimension == 1:
                square = _dot(a, a, 3)
                rows, measure[c, q] = (a, b, n), np.sqrt(square)
            else:
                if dimension == 2:
                    n = _cross(a, b)
                rows = (_cross(b, n), _cross(n, a), _cross(a, b))
                square = _dot(rows[2], n, 3)
                measure[c, q] = square if dimension == 3 else n[2] if axes == 2 else np.sqrt(square)
            for k in range(dimension):
                for d in range(axes):
                    inverse[c, q, k, d] = rows[k][d] / square


@kernel
def interpolate(sizes: Sizes, nodal: Array, cells: Array, basis: Array, out: Array) -> None:
    nodes, points = _size(sizes[0], basis.shape[1]), _size(sizes[1], len(basis))
    for c in range(len(cells)):
        for q in range(points):
            total = 0.0
            for i in range(nodes):
                total += basis[q, i] * nodal[np.uintp(cells[c, i])]
            out[c, q] = total


@kernel
def gradients(sizes: Sizes, nodal: Array, cells: Array, slopes: Array, inverse: Array, out: Array) -> None:
    nodes, points = _size(sizes[0], slopes.shape[1]), _size(sizes[1], len(slopes))
    dimension, axes = len(sizes[2]), len(sizes[3])
    for c in range(len(cells)):
        first = nodal[np.uintp(cells[c, 0])]
        for q in range(points):
            along = (0.0, 0.0, 0.0)
            for i in range(1, nodes):
                along = _plus(along, nodal[np.uintp(cells[c, i])] - first, _slope(slopes, q, i, dimension))
            rows = _rows(inverse, c, q, dimension, axes)
            for d in range(axes):
                out[d, c, q] = _dot(along, (rows[0][d], rows[1][d], rows[2][d]), dimension)


@kernel
def lengths(mark: tuple[int, ...], vectors: Array, out: Array) -> None:
    for p in range(len(out)):
        square = 0.0
        for d in range(len(mark)):
            square += vectors[d, p] * vectors[d, p]
        out[p] = np.sqrt(square)


@kernel
def integrate(sizes: Sizes, cells: Array, basis: Array, weights: Array, values: Array, nodal: Array) -> None:
    """Add the integral of `values` times each basis function."""
    nodes, points = _size(sizes[0], basis.shape[1]), _size(sizes[1], len(basis))
    for c in range(len(cells)):
        for i in range(nodes):
            total = 0.0
            for q in range(points):
                total += basis[q, i] * (weights[c, q] * values[c, q])
            nodal[np.uintp(cells[c, i])] += total


@kernel
def integrate_gradients(
    sizes: Sizes,
    cells: Array,
    slopes: Array,
    inverse: Array,
    weights: Array,
    factors: Array,
    vectors: Array,
    nodal: Array,
) -> None:
    """Add the integral of `factors` times `vectors`, dotted with each basis function's gradient."""
    nodes, points = _size(sizes[0], slopes.shape[1]), _size(sizes[1], len(slopes))
    dimension, axes = len(sizes[2]), len(sizes[3])
    # Where slopes and map are the same at every point, the vectors can be summed before anything else.
    together = points if nodes == dimension + 1 else 1
    for c in range(len(cells)):
        for start in range(points // together):
            total = (0.0, 0.0, 0.0)
            for q in range(start, start + together):
                total = _plus(total, weights[c, q] * factors[c, q], _vector(vectors, c, q, axes))
            along = _dots(_rows(inverse, c, start, dimension, axes), total, axes)
            for i in range(nodes):
                nodal[np.uintp(cells[c, i])] += _dot(_slope(slopes, start, i, dimension), along, dimension)


@kernel
def add_stiffness(
    sizes: Sizes,
    places: Array,
    slopes: Array,
    inverse: Array,
    weights: Array,
    across: Array,
    along: Array,
    vectors: Array,
    entries: Array,
) -> None:
    """Add the matrix of a conductance that is `along` in the direction of `vectors`, and `across` in all others."""
    nodes, points = _size(sizes[0], slopes.shape[1]), _size(sizes[1], len(slopes))
    dimension, axes = len(sizes[2]), len(sizes[3])
    element = np.zeros(nodes * nodes)
    by_axis = np.ascontiguousarray(slopes.transpose(0, 2, 1))
    for c in range(len(places)):
        for q in range(points):
            rows, vector = _rows(inverse, c, q, dimension, axes), _vector(vectors, c, q, axes)
            square, plain = _dot(vector, vector, axes), weights[c, q] * across[c, q]
            extra = weights[c, q] * (along[c, q] - across[c, q]) / square if square > 1e-200 else 0.0
            e, zero = _dots(rows, vector, axes), (0.0, 0.0, 0.0)
            tensor = (
                _plus(_plus(zero, plain, _dots(rows, rows[0], axes)), extra * e[0], e),
                _plus(_plus(zero, plain, _dots(rows, rows[1], axes)), extra * e[1], e),
                _plus(_plus(zero, plain, _dots(rows, rows[2], axes)), extra * e[2], e),
            )
            for i in range(nodes):
                flux = _dots(tensor, _slope(slopes, q, i, dimension), dimension)
                for j in range(nodes):
                    entry = _dot(flux, _vector_of(by_axis, q, j, dimension), dimension)
                    if points == 1:
                        entries[np.uintp(places[c, i * nodes + j])] += entry
                    else:
                        element[i * nodes + j] += entry
        if points > 1:
            for k in range(nodes * nodes):
                entries[np.uintp(places[c, k])] += element[k]
                element[k] = 0.0


@inlined
def _vector_of(table: Array, q: int, j: int, count: int) -> Triple:
    return table[q, 0, j], table[q, 1, j] if count > 1 else 0.0, table[q, 2, j] if count > 2 else 0.0


@kernel
def add_at(places: Array, values: Array, entries: Array) -> None:
    for k in range(len(places)):
        entries[np.uintp(places[k])] += values[k]
