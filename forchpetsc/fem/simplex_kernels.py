"""Compiled loops for degree 1 on simplices, where a cell is too little work for BLAS and each loop is done whole.

`basis` is a tuple of tuples, (points, nodes), so that it too stays in registers. The slope of node k + 1 is the k-th
unit vector, and that of node 0 is minus their sum.
"""

import numpy as np

from ..arrays import Array
from ..compiled import inlined, kernel
from .triples import Mark, Rows, Triple, conductance_tensor, dot, dots, map_rows, plus, scaled, transposed, vector_at

Basis = tuple[tuple[float, ...], ...]


@inlined
def corner_values(nodal: Array, cells: Array, c: int, nodes: int) -> tuple[float, float, float, float]:
    return (
        nodal[np.uintp(cells[c, 0])],
        nodal[np.uintp(cells[c, 1])],
        nodal[np.uintp(cells[c, 2])] if nodes > 2 else 0.0,
        nodal[np.uintp(cells[c, 3])] if nodes > 3 else 0.0,
    )


@inlined
def _mean(shares: tuple[float, ...], corners: tuple[float, float, float, float]) -> float:
    total = shares[0] * corners[0]
    for i in range(1, len(shares)):
        total += shares[i] * corners[i]
    return total


@inlined
def spread(along: Triple, dimension: int, places: Array, c: int, start: int, sums: Array) -> None:
    """Add `along`, dotted with each node's slope."""
    sums[np.uintp(places[c, start])] -= dot(along, (1.0, 1.0, 1.0), dimension)
    for k in range(dimension):
        sums[np.uintp(places[c, start + 1 + k])] += along[k]


@inlined
def spread_tensor(tensor: Rows, dimension: int, places: Array, c: int, entries: Array) -> None:
    """Add the stiffness matrix of a conductance in reference coordinates."""
    spread(dots(tensor, (-1.0, -1.0, -1.0), dimension), dimension, places, c, 0, entries)
    spread(tensor[0], dimension, places, c, dimension + 1, entries)
    if dimension > 1:
        spread(tensor[1], dimension, places, c, 2 * (dimension + 1), entries)
    if dimension > 2:
        spread(tensor[2], dimension, places, c, 3 * (dimension + 1), entries)


@kernel
def interpolate(basis: Basis, nodal: Array, cells: Array, out: Array) -> None:
    for c in range(len(cells)):
        corners = corner_values(nodal, cells, c, len(basis[0]))
        for q in range(len(basis)):
            out[c, q] = _mean(basis[q], corners)


@kernel
def integrate(basis: Basis, cells: Array, weights: Array, values: Array, nodal: Array) -> None:
    for c in range(len(cells)):
        head, last = (0.0, 0.0, 0.0), 0.0
        for q in range(len(basis)):
            shares, value = (*basis[q], 0.0, 0.0), weights[c, q] * values[c, q]
            head, last = plus(head, value, (shares[0], shares[1], shares[2])), last + value * shares[3]
        sums = (*head, last)
        for i in range(len(basis[0])):
            nodal[np.uintp(cells[c, i])] += sums[i]


@kernel
def apply_mass(nodes: Mark, cells: Array, volumes: Array, values: Array, nodal: Array) -> None:
    """The exact mass matrix, given each cell's volume."""
    for c in range(len(cells)):
        corners, share = corner_values(values, cells, c, len(nodes)), volumes[c] / (len(nodes) * (len(nodes) + 1))
        total = corners[0] + corners[1] + corners[2] + corners[3]
        for i in range(len(nodes)):
            nodal[np.uintp(cells[c, i])] += share * (total + corners[i])


@kernel
def gradients(dimension: Mark, axes: Mark, nodal: Array, cells: Array, inverse: Array, out: Array) -> None:
    """`out` is (axes, cells)."""
    for c in range(len(cells)):
        first, a, b, n = corner_values(nodal, cells, c, len(dimension) + 1)
        columns = transposed(map_rows(inverse, c, 0, len(dimension), len(axes)))
        gradient = dots(columns, (a - first, b - first, n - first), len(dimension))
        for d in range(len(axes)):
            out[d, c] = gradient[d]


@kernel
def integrate_gradients(
    dimension: Mark,
    axes: Mark,
    points: Mark,
    cells: Array,
    inverse: Array,
    weights: Array,
    factors: Array,
    vectors: Array,
    nodal: Array,
) -> None:
    for c in range(len(cells)):
        total = scaled(weights[c, 0] * factors[c, 0], vector_at(vectors, c, 0, len(axes)))
        for q in range(1, len(points)):
            total = plus(total, weights[c, q] * factors[c, q], vector_at(vectors, c, q, len(axes)))
        along = dots(map_rows(inverse, c, 0, len(dimension), len(axes)), total, len(axes))
        spread(along, len(dimension), cells, c, 0, nodal)


@kernel
def add_stiffness(
    dimension: Mark,
    axes: Mark,
    places: Array,
    inverse: Array,
    weights: Array,
    secant: Array,
    tangent: Array,
    vectors: Array,
    entries: Array,
) -> None:
    """For a rule of one point."""
    count = len(dimension)
    for c in range(len(places)):
        rows, vector = map_rows(inverse, c, 0, count, len(axes)), vector_at(vectors, c, 0, len(axes))
        tensor = conductance_tensor(rows, weights[c, 0], secant[c, 0], tangent[c, 0], vector, len(axes))
        spread_tensor(tensor, count, places, c, entries)
