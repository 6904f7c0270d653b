"""Linear simplices under a tabulated law, in one pass over the cells: about twice as fast as a pass for each part."""

from ..arrays import Array
from ..compiled import kernel
from ..physics.conductance import conductances_at
from .simplex_kernels import corner_values, spread, spread_tensor
from .triples import Mark, conductance_tensor, dot, dots, map_rows, plus, scaled, transposed


@kernel
def add_flux(
    dimension: Mark,
    axes: Mark,
    cells: Array,
    inverse: Array,
    weights: Array,
    table: Array,
    state: Array,
    residual: Array,
    places: Array | None,
    entries: Array | None,
) -> None:
    """Add (K grad u, grad r) to the residual and, given `places`, its derivative to the matrix's entries."""
    count = len(dimension)
    for c in range(len(cells)):
        first, a, b, n = corner_values(state, cells, c, count + 1)
        rows = map_rows(inverse, c, 0, count, len(axes))
        gradient = dots(transposed(rows), (a - first, b - first, n - first), count)
        secant, tangent = conductances_at(table, dot(gradient, gradient, len(axes)))
        spread(dots(rows, scaled(weights[c, 0] * secant, gradient), len(axes)), count, cells, c, 0, residual)
        if places is not None:
            tensor = conductance_tensor(rows, weights[c, 0], secant, tangent, gradient, len(axes))
            spread_tensor(tensor, count, places, c, entries)


@kernel
def add_given_flux(
    dimension: Mark,
    axes: Mark,
    points: Mark,
    cells: Array,
    inverse: Array,
    weights: Array,
    table: Array,
    gradient: tuple[Array, Array, Array],
    sums: Array,
) -> None:
    """Add (K G, grad r) for a given gradient G, with components (cells, points)."""
    for c in range(len(cells)):
        total = 0.0, 0.0, 0.0
        for q in range(len(points)):
            vector = gradient[0][c, q], gradient[1][c, q], gradient[2][c, q]
            total = plus(total, weights[c, q] * conductances_at(table, dot(vector, vector, len(axes)))[0], vector)
        spread(
            dots(map_rows(inverse, c, 0, len(dimension), len(axes)), total, len(axes)),
            len(dimension),
            cells,
            c,
            0,
            sums,
        )
