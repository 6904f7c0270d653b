"""A nonlinear law in the two halves of each connection, and a barrier between them, which all pass one rate.

A half with the drop d and the length l has the gradient d / l across its face. The law acts on the whole gradient,
whose part along the face is that of the half's cell. Each of the three then has a resistance R that depends on its
share of the drop, and the shares must be in proportion to those. Newton's method finds them in logarithms, in which
every law is nearly a straight line: rate ~ drop^n.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import inlined, kernel
from ...physics.axial_law import AxialLaw
from ...physics.conductance import Conductance

_TOLERANCE = 1e-7  # of the shares' logarithms; the rate's error is about its square
_DAMPED_FROM, _MOST_ITERATIONS = 15, 150
_TINY = 1e-290


class Scales(NamedTuple):
    """The flux is Q(`fluidity` `factors`^2 G) / (`fluidity` `factors`), as in `permeability_factor`."""

    fluidity: Array  # (ends,)
    factors: Array


@dataclass
class Conduction:
    """Of some connections. The slopes are those of the logarithm of the rate."""

    conductances: Array  # (connections,) the rate over the drop
    by_drop: Array | None = None  # (connections,) by the drop's logarithm
    by_gradient: Array | None = None  # (3, ends) by the gradient in the end's cell
    by_fluidity: Array | None = None  # (connections,) by its logarithm
    by_factors: Array | None = None  # (connections, 2) by their logarithms


@dataclass
class Halves:
    """Those of some connections, as (ends,) or (3, ends). See `HalfCells`."""

    cells: Array  # the dofs; a face's end has the cell's
    laws: list[tuple[Array | slice, Conductance | AxialLaw]]  # with the ends that have each
    resistances: Array  # for a unit conductance
    inverse_lengths: Array
    normals: Array
    barriers: Array | None
    shares: Array  # of the drop, when last solved
    barrier_shares: Array  # (connections,)

    def frozen(self, gradient: float) -> Array:
        """(connections,) the conductances under Darcy's law, with the conductance that each law has at a gradient."""
        resistances = np.empty(len(self.cells))
        for ends, law in self.laws:
            at = np.full(self.resistances[ends].shape, gradient)
            resistances[ends] = self.resistances[ends] / (law.mean().K(at) if isinstance(law, AxialLaw) else law(at)[0])
        return 1 / _pair_sums(resistances if self.barriers is None else resistances + self.barriers)

    def solve(self, drops: Array, gradients: Array, scales: Scales | None, picard_weight: float | None) -> Conduction:
        """`gradients` are (dofs, 3). With a `picard_weight` the slopes come too. NaN on failure."""
        along, along_squares = _along_faces(self.cells, self.normals, gradients)
        signed = drops.repeat(2) * self.inverse_lengths
        barriers = np.zeros(len(signed)) if self.barriers is None else self.barriers
        barriers = barriers / scales.factors if scales else barriers
        barrier, conductances = _pair_sums(barriers), np.empty(len(drops))
        shares, following = (self.shares, self.barrier_shares), (np.empty(len(signed)), np.empty(len(drops)))
        for iteration in range(_MOST_ITERATIONS):
            across, damping = signed * shares[0], 1.0 if iteration < _DAMPED_FROM else 0.5
            resistances, powers, slopes = self._respond(across, along, along_squares, scales)
            if not (unsettled := _improve(resistances, powers, barrier, damping, *shares, *following, conductances)):
                break
            shares, following = following, (np.empty(len(signed)), np.empty(len(drops)))
        if unsettled or not np.isfinite(conductances.sum()):
            conductances[:] = np.nan
        else:
            self.shares, self.barrier_shares = following
        if picard_weight is None:
            return Conduction(conductances)
        # d log(rate) = (d log(drop) + sum(share / n d log(a half's rate at a fixed drop))) / sum(share / n)
        exact = 1 - picard_weight
        parts = shares[0] / (1 + exact * (powers - 1))
        by_drop = 1 / (_pair_sums(parts) + shares[1])
        parts *= by_drop.repeat(2)
        by_gradient, by_scale = self._slopes(across, along, slopes)
        found = Conduction(conductances, by_drop, by_gradient * (exact * parts))
        if scales:
            found.by_fluidity = _pair_sums(parts * by_scale)
            in_barrier = barriers * (conductances * by_drop).repeat(2)
            found.by_factors = (parts * (1 + 2 * by_scale) + in_barrier).reshape(-1, 2)
        return found

    def _respond(
        self, across: Array, along: Array, along_squares: Array, scales: Scales | None
    ) -> tuple[Array, Array, list[Array]]:
        """Each half's resistance and power n. For each law, the derivative of log(conductance) by the gradient G: as
        a vector, or for an isotropic law as the multiple of G that it is."""
        resistances, powers, slopes = np.empty(len(across)), np.empty(len(across)), []
        for ends, law in self.laws:
            scale, normal = (scales.fluidity * scales.factors**2)[ends] if scales else None, across[ends]
            if isinstance(law, AxialLaw):
                normals = self.normals[:, ends]
                conductance, slope = _axial(law, along[:, ends] + normal * normals, normals, scale)
                powers[ends] = 1 + normal * (slope * normals).sum(axis=0)
            else:
                across_squares = normal * normal
                squares = across_squares + along_squares[ends]
                conductance, tangent = law.at_squares(squares if scale is None else squares * scale**2)
                slope = (tangent / conductance - 1) / (squares + _TINY)
                powers[ends] = 1 + slope * across_squares
            resistances[ends] = self.resistances[ends] / conductance
            slopes.append(slope)
        return resistances / scales.factors if scales else resistances, powers, slopes

    def _slopes(self, across: Array, along: Array, slopes: list[Array]) -> tuple[Array, Array]:
        """Of each half's log(conductance): by its cell's gradient, and by the logarithm of the whole gradient."""
        by_gradient, by_scale = np.empty(along.shape), np.empty(len(across))
        for (ends, law), slope in zip(self.laws, slopes, strict=True):
            tangential, normal = along[:, ends], across[ends]
            if isinstance(law, AxialLaw):
                by_normal = (slope * self.normals[:, ends]).sum(axis=0)
                by_gradient[:, ends] = slope - by_normal * self.normals[:, ends]
                by_scale[ends] = by_normal * normal + (slope * tangential).sum(axis=0)
            else:
                by_gradient[:, ends] = slope * tangential
                by_scale[ends] = slope * (normal * normal + np.einsum("de,de->e", tangential, tangential))
        return by_gradient, by_scale


def _axial(law: AxialLaw, gradients: Array, normals: Array, scale: Array | None) -> tuple[Array, Array]:
    """The conductance across each face, which is the sum of n_i^2 m_i / G_i, and the derivative of its logarithm."""
    axes, factor = len(law.factors), 1.0 if scale is None else scale
    fluxes = law.flux(gradients[:axes] * factor)
    secants, tangent = law.secants(fluxes), law.linearised(fluxes)[1]
    conductance = (normals[:axes] ** 2 / secants).sum(axis=0) + _TINY
    # Since G_i = secant_i m_i, the derivative of secant_i by the flux is (row i of the tangent - secant_i) / m_i.
    weights = np.divide(-(normals[:axes] ** 2), secants**2 * fluxes, out=np.zeros(fluxes.shape), where=fluxes != 0)
    slope = np.zeros(gradients.shape)
    slope[:axes] = tangent.inverse().times(tangent.times(weights) - secants * weights) * (factor / conductance)
    return conductance, slope


def _pair_sums(by_end: Array) -> Array:
    return by_end[::2] + by_end[1::2]


@kernel
def _along_faces(cells: Array, normals: Array, gradients: Array) -> tuple[Array, Array]:
    """(3, ends) the part of each cell's gradient that lies in the face, and its square."""
    along, squares = np.empty((3, len(cells))), np.empty(len(cells))
    for end in range(len(cells)):
        cell = np.uintp(cells[end])
        x, y, z = gradients[cell, 0], gradients[cell, 1], gradients[cell, 2]
        across = x * normals[0, end] + y * normals[1, end] + z * normals[2, end]
        x, y, z = x - across * normals[0, end], y - across * normals[1, end], z - across * normals[2, end]
        along[0, end], along[1, end], along[2, end], squares[end] = x, y, z, x * x + y * y + z * z
    return along, squares


@inlined
def _log_ratio(a: float, b: float) -> float:
    """log(a / b) to second order, and never beyond 2."""
    return 2 * (a - b) / (a + b + _TINY)


@inlined
def _exp(x: float) -> float:
    """To second order, and positive."""
    return x + np.sqrt(1 + x * x)


@kernel
def _improve(
    resistances: Array,
    powers: Array,
    barrier: Array,
    damping: float,
    shares: Array,
    barrier_shares: Array,
    new_shares: Array,
    new_barrier_shares: Array,
    conductances: Array,
) -> int:
    """One Newton step. Returns how many connections had not yet settled before it. It has no branch, so that the
    compiler can take several connections at once."""
    unsettled = 0
    for k in range(len(conductances)):
        r0, r1, r2 = resistances[2 * k], resistances[2 * k + 1], barrier[k]
        s0, s1, s2 = shares[2 * k], shares[2 * k + 1], barrier_shares[k]
        c0, c1, total = 1 / powers[2 * k], 1 / powers[2 * k + 1], 1 / (r0 + r1 + r2)
        m0, m1, m2 = _log_ratio(r0 * total, s0), _log_ratio(r1 * total, s1), _log_ratio(r2 * total, s2)
        mean = (s0 * c0 * m0 + s1 * c1 * m1 + s2 * m2) / (s0 * c0 + s1 * c1 + s2)
        conductances[k] = total * (1 - mean)
        unsettled += m0 * m0 + m1 * m1 + m2 * m2 > _TOLERANCE**2
        s0, s1 = s0 * _exp(damping * c0 * (m0 - mean)), s1 * _exp(damping * c1 * (m1 - mean))
        s2 *= _exp(damping * (m2 - mean))
        scale = 1 / (s0 + s1 + s2)
        new_shares[2 * k], new_shares[2 * k + 1], new_barrier_shares[k] = s0 * scale, s1 * scale, s2 * scale
    return unsettled
