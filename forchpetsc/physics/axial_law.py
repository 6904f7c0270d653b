"""A law whose parameters have a value for each principal axis.

Each axis i has a law g_i of its own. The gradient that drives the flux m is

    G_i = [g_i(|m_i|) + w_i (h(s) - h(sqrt(w_i) |m_i|))] m_i,    s^2 = sum(w_i m_i^2),

where h(s) is the least of g_i(s / sqrt(w_i)) / w_i. The term in h couples the axes, and vanishes for flow along any
one. G is the gradient of an energy, so the Jacobian is symmetric. If g_i = a_i + b_i s^n, the weights are
w_i = b_i^(2/(n + 2)) and the energy is the convex sum(a_i m_i^2)/2 + s^(n + 2)/(n + 2). Other laws take n and b_i from
their values at `_PROBES`.

Vectors are (axes, ...), and what follows the axes broadcasts against the laws' parameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .law import Law, growth
from .radial_law import RadialLaw

_PROBES = (0.25, 0.5, 1.0)  # kg/m^2/s, each twice the last: the fluxes through which a power is laid
_SAMPLES, _SAME = np.logspace(-8, 8, 17), 1e-9  # fluxes at which to compare two laws, and how closely
_POWERS = (-0.8, 4.0)  # the range of n
_LAST_STEP = 1e-7  # of the inversion, relative and in the energy norm; the error after it is about its square
_MOST_ITERATIONS = 60
_TINY = 1e-290
_DIRECTIONS = 6  # on a quarter circle, for a mean over it


@dataclass(frozen=True)
class FluxDerivative:
    """The symmetric tensor diag(`diagonal`) + `extra` `direction` `direction`'."""

    diagonal: Array
    extra: Array
    direction: Array

    def times(self, vectors: Array) -> Array:
        return self.diagonal * vectors + self.extra * (self.direction * vectors).sum(axis=0) * self.direction

    def inverse(self) -> "FluxDerivative":
        """By Sherman and Morrison's formula."""
        direction = self.direction / self.diagonal
        extra = -self.extra / (1 + self.extra * (self.direction * direction).sum(axis=0))
        return FluxDerivative(1 / self.diagonal, extra, direction)

    def scaled(self, factor: Any) -> "FluxDerivative":
        return FluxDerivative(self.diagonal * factor, self.extra * factor, self.direction)

    def terms(self) -> Iterator[tuple[Array, Array]]:
        """Each size c and unit vector e for which the tensor is the sum of c e e'."""
        for axis, size in enumerate(self.diagonal):
            unit = np.zeros(self.direction.shape)
            unit[axis] = 1
            yield size, unit
        square = (self.direction**2).sum(axis=0)
        yield self.extra * square, self.direction / np.sqrt(square + _TINY)


class AxialLaw:
    """It acts on stretched vectors, f_i G_i and m_i / f_i, for which its resistance at rest is isotropic.

    Attributes:
        at_rest: That resistance, the geometric mean of the axes'.
        factors: Each axis's f_i, the root of `at_rest` over its own resistance at rest.
    """

    def __init__(self, laws: Sequence[Law]) -> None:
        self._laws, self.name = laws, laws[0].name
        shape = np.broadcast_shapes(*(law._shape() for law in laws))
        at_rest, low, middle, high = (
            np.array([np.broadcast_to(law.g(np.full(shape, flux)), shape) for law in laws]) for flux in (0.0, *_PROBES)
        )
        self.at_rest = np.exp(np.log(at_rest).mean(axis=0))
        self.factors = np.sqrt(self.at_rest / at_rest)
        # Sums relative to g, so that an axis whose rise is lost in rounding has no say in the power.
        lower, upper = (np.abs(rise / high).sum(axis=0) + _TINY for rise in (middle - low, high - middle))
        weights = np.abs(high - middle) ** (2 / (2 + np.clip(np.log2(upper / lower), *_POWERS)))
        weights = np.where(weights.any(axis=0), weights, 1.0)
        # Mostly one axis gives h at every flux, and the weights count from its own.
        chosen = np.argmax(weights / at_rest, axis=0)
        self._weights = weights / np.choose(chosen, weights)
        values = [law._values() for law in laws]
        differing = [name for name, value in values[0].items() if any(each[name] is not value for each in values)]
        self._coupling = laws[0]._with(
            **{name: np.choose(chosen, [each[name] for each in values]) for name in differing}
        )
        least = _LeastLaw(laws, self._weights)
        samples = (np.full(shape, flux) for flux in _SAMPLES)
        if any(np.any(least.g(s) < (1 - _SAME) * self._coupling.g(s)) for s in samples):
            self._coupling = least

    @property
    def inertial_metric(self) -> Array:
        """(axes, ...): s^2 is the sum of these times the squares of a stretched flux."""
        return self._weights * self.factors**2

    def _own(self, fluxes: Array) -> tuple[list[Array], list[Array], Array]:
        """Each |m_i|, each sqrt(w_i) |m_i|, and s."""
        sizes = [np.abs(flux) * factor for flux, factor in zip(fluxes, self.factors, strict=True)]
        weighted = [size * np.sqrt(weight) for size, weight in zip(sizes, self._weights, strict=True)]
        return sizes, weighted, np.sqrt(sum(each * each for each in weighted))

    def secants(self, fluxes: Array) -> Array:
        """G_i / m_i."""
        sizes, weighted, s = self._own(fluxes)
        coupling, out = self._coupling.g(s), np.empty((len(sizes), *s.shape))
        for i, law in enumerate(self._laws):
            out[i] = law.g(sizes[i]) + self._weights[i] * (coupling - self._coupling.g(weighted[i]))
            out[i] *= self.factors[i] ** 2
        return out

    def linearised(self, fluxes: Array, picard_weight: float = 0.0) -> tuple[Array, FluxDerivative]:
        """G, and its derivative by the flux. `picard_weight` moves that toward the secants."""
        (sizes, weighted, s), secants = self._own(fluxes), self.secants(fluxes)
        diagonal, direction, share = secants.copy(), np.empty(secants.shape), 1 - picard_weight
        with np.errstate(all="ignore"):
            for i, law in enumerate(self._laws):
                square, weight = self.factors[i] ** 2, self._weights[i]
                diagonal[i] += share * square * (growth(law, sizes[i]) - weight * growth(self._coupling, weighted[i]))
                direction[i] = square * weight * fluxes[i] / (s + _TINY)
            extra = share * growth(self._coupling, s) + np.zeros(s.shape)
        return secants * fluxes, FluxDerivative(diagonal, extra, direction)

    def flux(self, gradients: Array) -> Array:
        """The flux, in the sense of G, by Newton's method from what each axis would pass alone. NaN on failure."""
        axes = zip(self._laws, self.factors, gradients, strict=True)
        fluxes = np.array([np.copysign(law.s(np.abs(part) / factor) / factor, part) for law, factor, part in axes])
        for _ in range(_MOST_ITERATIONS):
            needed, tangent = self.linearised(fluxes)
            step = tangent.inverse().times(gradients - needed)
            fluxes += step
            change, power = np.abs(step * (gradients - needed)).sum(axis=0), (fluxes * gradients).sum(axis=0)
            if not (unsettled := change > _LAST_STEP**2 * power + _TINY).any():
                return fluxes
        return np.where(unsettled, np.nan, fluxes)

    def energy(self, fluxes: Array) -> Array:
        """The function of the flux whose gradient is G. For one law it is the integral of s g(s)."""

        def integral(law: Law, s: Array) -> Array:
            xi = s * law.g(s)
            return s * xi - law.H(xi) / 2

        sizes, weighted, s = self._own(fluxes)
        own = sum(integral(law, size) for law, size in zip(self._laws, sizes, strict=True))
        return own + integral(self._coupling, s) - sum(integral(self._coupling, each) for each in weighted)

    def mean(self) -> Law:
        """The isotropic law that stands for this one in flow that takes all directions alike."""
        axes = len(self._laws)
        if axes == 3:  # the vertices of an icosahedron and a dodecahedron, up to signs
            golden = (1 + 5**0.5) / 2
            rows = [np.roll(row, turn) for row in ([0, 1, golden], [0, golden, 1 / golden]) for turn in (0, 1, 2)]
            directions = np.array([*rows, [1, 1, 1], [1, 1, 1]]).T
        else:
            angles = (np.arange(_DIRECTIONS) + 0.5) * np.pi / (2 * _DIRECTIONS)
            directions = np.array([np.cos(angles), np.sin(angles)][:axes])
        return _MeanLaw(self, directions / np.linalg.norm(directions, axis=0))

    def around(self, line: Array) -> Law:
        """Likewise for the flow to a well, whose unit vector is given in the stretched axes."""
        return RadialLaw(self, line)


class _LeastLaw(Law):
    """h, where the axes take turns to give it."""

    def __init__(self, laws: Sequence[Law], weights: Array) -> None:
        super().__init__(permeability=np.ones(weights.shape[1:]))
        self._axes = [(law, weight, np.sqrt(weight)) for law, weight in zip(laws, weights, strict=True)]

    def _candidates(self, s: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.array([np.where(w > 0, law.g(s / root) / w, np.inf) + 0 * s for law, w, root in self._axes])

    def g(self, s: Array) -> Any:
        return self._candidates(s).min(axis=0)

    def _growth(self, s: Array) -> Any:
        with np.errstate(all="ignore"):
            return np.choose(self._candidates(s).argmin(axis=0), [growth(law, s / r) / w for law, w, r in self._axes])


class _MeanLaw(Law):
    """The mean resistance along some unit vectors, (axes, directions, ...).

    It is the power mean of sectors side by side under a loss in the square of the flux. Weak inertia makes it the plain
    mean, which is then exact.
    """

    def __init__(self, axial: AxialLaw, directions: Array) -> None:
        super().__init__(permeability=np.ones(np.broadcast_shapes(np.shape(axial.at_rest), directions.shape[2:])))
        self._axial, self._directions = axial, directions
        self.name = axial.name  # type: ignore[misc]

    def g(self, s: Array) -> Any:
        s, directions = self._spread(s), self._directions
        directions = np.expand_dims(directions, tuple(range(2, 4 + s.ndim - directions.ndim)))
        along = (directions**2 * self._axial.secants(directions * s)).sum(axis=0)
        return (along**-0.5).mean(axis=0) ** -2
