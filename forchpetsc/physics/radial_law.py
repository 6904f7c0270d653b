"""The isotropic law that stands for an `AxialLaw` in the flow to a well.

Slow flow takes Darcy's pattern round the wall. Fast flow takes the pattern that Darcy's flow would have in the
coordinates in which the inertial loss is isotropic. In either, the wall is an ellipse, outside which the map
z = w + e / w gives the flux. Between them the flow takes the mixture of least energy.

Vectors in the plane across the well are complex numbers.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from .law import Law

if TYPE_CHECKING:
    from .axial_law import AxialLaw

_ANGLES = (np.arange(12) + 0.5) * np.pi / 12
_NEARNESS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5  # Gauss's points in 1 / |w|, over which an inertial loss is even
_LEAST_METRIC = 1e-3  # of the greatest, for an axis with no inertia


class RadialLaw(Law):
    """`line` (3, cells, points) is the well's unit vector in the stretched axes. In a plane mesh it is the normal."""

    def __init__(self, axial: "AxialLaw", line: Array) -> None:
        shape, axes = np.broadcast_shapes(np.shape(axial.at_rest), line.shape[1:]), len(axial.factors)
        super().__init__(permeability=np.ones(shape))
        self._axial, self.name = axial, axial.name  # type: ignore[misc]

        def by_axis(values: Array, beyond: float) -> Array:
            """To (..., 3)."""
            return np.stack([np.broadcast_to(values[i] if i < len(values) else beyond, shape) for i in range(3)], -1)

        line, factors, metric = by_axis(line, 0.0), by_axis(axial.factors, 1.0), by_axis(axial.inertial_metric, 0.0)
        first = _unit(np.cross(line, np.eye(3)[np.abs(line).argmin(axis=-1)]))
        plane = np.stack([first, np.cross(line, first)], axis=-1)  # (..., 3, 2)
        along, true_plane = _unit(factors * line)[..., None], factors[..., None] * plane
        wall = _square(true_plane - along * (along * true_plane).sum(axis=-2, keepdims=True))
        metric = metric + _LEAST_METRIC * (metric.max(axis=-1, keepdims=True) - metric)
        values, vectors = np.linalg.eigh(_square(np.sqrt(metric)[..., None] * plane))
        ratios = (np.sqrt(values.prod(axis=-1, keepdims=True)) / values) ** 0.5
        back = vectors * ratios[..., None, :] @ vectors.swapaxes(-1, -2)  # from the fast pattern's coordinates

        slow, slow_areas = _pattern(wall, plane)
        fast, fast_areas = _pattern(back @ wall @ back, plane @ back)
        scale = (slow_areas * np.linalg.norm(slow, axis=0) ** 3).sum(axis=0)  # an isotropic law stays as it is
        self._patterns = (slow[:axes], slow_areas / scale), (fast[:axes], fast_areas / scale)
        self._detour = (ratios[..., 0] - ratios[..., 1]) ** 2 / 2  # what the fast pattern adds to the viscous loss

    def g(self, s: Array) -> Any:
        s, at_rest = self._spread(s), self._axial.at_rest
        slow, fast = (self._excess(s, *pattern) for pattern in self._patterns)
        gain, cost = np.maximum(slow - fast, 0.0), self._detour * at_rest
        # The energies cost s^2 / 2 and gain s^3 / 3 combine as springs in series do. This is the derivative, over s.
        mixed = cost * gain * (gain / 9 + cost / 4) / np.maximum(cost / 2 + gain / 3, 1e-30 * at_rest) ** 2
        return at_rest + slow - gain + mixed

    def _excess(self, s: Array, fluxes: Array, areas: Array) -> Array:
        """Over the resistance at rest."""
        more = tuple(range(2, 4 + s.ndim - fluxes.ndim))
        fluxes, areas = np.expand_dims(fluxes, more), np.expand_dims(areas[None], more)
        secants = self._axial.secants(fluxes * s) - self._axial.secants(0 * fluxes[:, :1] * s)
        return (areas * fluxes**2 * secants).sum(axis=(0, 1))


def _pattern(wall: Array, plane: Array) -> tuple[Array, Array]:
    """The fluxes (3, n, ...) at n points outside the ellipse y' `wall` y = 1, and their weights in its loss."""
    values, vectors = np.linalg.eigh(wall)
    longer, shorter = np.moveaxis(values**-0.5, -1, 0)
    flattening = (longer - shorter) / (longer + shorter) * (vectors[..., 0] @ [1, 1j]) ** 2
    turns, nearness = (each.reshape(-1, *[1] * longer.ndim) for each in np.meshgrid(np.exp(1j * _ANGLES), _NEARNESS))
    slopes = 1 - flattening * (nearness / turns) ** 2  # dz/dw
    fluxes = turns / slopes.conj()
    vectors = np.moveaxis(plane, (-1, -2), (0, 1))[:, :, None]
    return vectors[0] * fluxes.real + vectors[1] * fluxes.imag, np.abs(slopes) ** 2 / (longer + shorter)


def _square(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2) @ matrices


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
