"""The drop of potential that drives the flow between two dofs, and the kernels that sum over connections.

The state counts from a fluid at rest, whose own drop balances its weight exactly. So between the dofs i and j

    drop = u_i - u_j + (rest_i - rest_j) (1 - (w_i + w_j) / (w_i + w_j at rest)),

where w is `fluid_weight`. A `gravity` array is (4, dofs): rest, w at rest, w and its slope. Without any it is (4, 0).
"""

import numpy as np

from ...arrays import Array
from ...compiled import inlined, kernel

NO_GRAVITY = np.empty((4, 0))


@inlined
def drop_and_slopes(state: Array, gravity: Array, i: int, j: int) -> tuple[float, float, float]:
    """From i to j, and its derivatives by u_i and by u_j."""
    if gravity.shape[1] == 0:
        return state[i] - state[j], 1.0, -1.0
    height = (gravity[0, i] - gravity[0, j]) / (gravity[1, i] + gravity[1, j])
    lightening = (gravity[1, i] - gravity[2, i]) + (gravity[1, j] - gravity[2, j])
    return state[i] - state[j] + height * lightening, 1 - height * gravity[3, i], -1 - height * gravity[3, j]


@kernel
def drops(pairs: Array, state: Array, gravity: Array) -> Array:
    out = np.empty(len(pairs))
    for k in range(len(pairs)):
        out[k] = drop_and_slopes(state, gravity, np.uintp(pairs[k, 0]), np.uintp(pairs[k, 1]))[0]
    return out


@kernel
def chained(pairs: Array, state: Array, gravity: Array, by_drop: Array) -> Array:
    """(connections, 2): derivatives by the potential at each end, from those by the drop."""
    out = np.empty((len(pairs), 2))
    for k in range(len(pairs)):
        _, first, second = drop_and_slopes(state, gravity, np.uintp(pairs[k, 0]), np.uintp(pairs[k, 1]))
        out[k, 0], out[k, 1] = by_drop[k] * first, by_drop[k] * second
    return out


@kernel
def add_rates(pairs: Array, rates: Array, residual: Array) -> float:
    """Returns the largest."""
    largest = 0.0
    for k in range(len(pairs)):
        residual[np.uintp(pairs[k, 0])] += rates[k]
        residual[np.uintp(pairs[k, 1])] -= rates[k]
        largest = max(largest, abs(rates[k]))
    return largest


@kernel
def add_linear_rates(pairs: Array, transmissibilities: Array, state: Array, residual: Array) -> float:
    """`add_rates` for Darcy's law without gravity, in one pass."""
    largest = 0.0
    for k in range(len(pairs)):
        first, second = np.uintp(pairs[k, 0]), np.uintp(pairs[k, 1])
        rate = transmissibilities[k] * (state[first] - state[second])
        residual[first] += rate
        residual[second] -= rate
        largest = max(largest, abs(rate))
    return largest


@kernel
def add_slopes(places: Array, slopes: Array, entries: Array) -> None:
    """`slopes` (connections, 2) are the rates' by each end. With one column, that by the second is its negative."""
    for k in range(len(places)):
        first = slopes[k, 0]
        second = slopes[k, 1] if slopes.shape[1] > 1 else -first
        entries[np.uintp(places[k, 0])] += first
        entries[np.uintp(places[k, 1])] += second
        entries[np.uintp(places[k, 2])] -= first
        entries[np.uintp(places[k, 3])] -= second


@kernel
def cell_gradients(stencils: Array, weights: Array, state: Array, gravity: Array, out: Array) -> None:
    """The sum of `weights` (3, faces, cells) times the drops from each cell to its neighbours, into (dofs, 3)."""
    for c in range(len(stencils)):
        cell, x, y, z = np.uintp(stencils[c, 0]), 0.0, 0.0, 0.0
        for f in range(weights.shape[1]):
            drop = drop_and_slopes(state, gravity, cell, np.uintp(stencils[c, 1 + f]))[0]
            x, y, z = x + weights[0, f, c] * drop, y + weights[1, f, c] * drop, z + weights[2, f, c] * drop
        out[cell, 0], out[cell, 1], out[cell, 2] = x, y, z


@kernel
def add_gradient_slopes(
    stencils: Array,
    ends: Array,
    weights: Array,
    state: Array,
    gravity: Array,
    by_gradient: Array,
    places: Array,
    entries: Array,
) -> None:
    """Add how the rates through each cell's faces follow its `cell_gradients`.

    `ends` are (cells, faces). `by_gradient` (3, ends) is the derivative of a rate by the gradient at that end.
    """
    faces = weights.shape[1]
    by_dof = np.empty((1 + faces, 3))  # the derivative of the gradient
    for c in range(len(stencils)):
        by_dof[0] = 0.0
        for f in range(faces):
            _, own, other = drop_and_slopes(state, gravity, np.uintp(stencils[c, 0]), np.uintp(stencils[c, 1 + f]))
            for axis in range(3):
                by_dof[0, axis] += weights[axis, f, c] * own
                by_dof[1 + f, axis] = weights[axis, f, c] * other
        for f in range(faces):
            end = ends[c, f]
            if end >= 0:
                outward = 1 - 2 * (end & 1)
                x, y, z = by_gradient[0, end], by_gradient[1, end], by_gradient[2, end]
                for k in range(1 + faces):
                    slope = outward * (x * by_dof[k, 0] + y * by_dof[k, 1] + z * by_dof[k, 2])
                    entries[np.uintp(places[c, k])] += slope
                    entries[np.uintp(places[c, (1 + f) * (1 + faces) + k])] -= slope
