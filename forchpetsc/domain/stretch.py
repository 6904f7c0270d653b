"""The change of coordinates in which an anisotropic rock is isotropic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Stretch:
    """A = diag(factors) frames, so that the permeability is k A'A, where k is the mean that the law is given.

    The law holds between the gradient A grad u and the flux inv(A') m, in the coordinates inv(A') x. The methods take
    vectors (axes, cells, points). Components beyond the mesh's axes pass unchanged.

    Attributes:
        factors: (axes, cells or 1, points or 1): the root of each principal permeability over k.
        frames: (principal axes, axes, cells or 1, points or 1): orthonormal directions, or None for x, y and z.
    """

    factors: Array
    frames: Array | None = None

    @property
    def matrix(self) -> Array:
        """A, as (cells or 1, points or 1, axes, axes)."""
        frames = np.eye(len(self.factors))[..., None, None] if self.frames is None else self.frames
        return np.moveaxis(self.factors[:, None] * frames, (0, 1), (2, 3))

    @property
    def determinant(self) -> Array:
        """(cells or 1, points or 1). It is 1, unless a net-to-gross ratio narrows the rock."""
        return self.factors.prod(axis=0)

    def gradients(self, vectors: Array) -> Array:
        """A v: for gradients, and for normals times areas."""
        return _padded(self._turned(vectors) * self.factors, vectors)

    def offsets(self, vectors: Array) -> Array:
        """inv(A') v: for differences of position, and for fluxes."""
        return _padded(self._turned(vectors) / self.factors, vectors)

    def positions(self, points: Array) -> Array:
        """`offsets` of points (points, axes), if this is the stretch at one place."""
        return np.ascontiguousarray(self.offsets(points.T[..., None])[..., 0].T)

    def fluxes(self, vectors: Array) -> Array:
        """A' v, the inverse of `offsets`."""
        scaled = vectors[: len(self.factors)] * self.factors
        return _padded(scaled if self.frames is None else _product(self.frames.swapaxes(0, 1), scaled), vectors)

    def _turned(self, vectors: Array) -> Array:
        vectors = vectors[: len(self.factors)]
        return vectors if self.frames is None else _product(self.frames, vectors)


def _product(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pd...,d...->p...", matrices, vectors)


def _padded(changed: Array, vectors: Array) -> Array:
    if len(changed) == len(vectors):
        return changed
    rest = vectors[len(changed) :]
    return np.concatenate([changed, np.broadcast_to(rest, (len(rest), *changed.shape[1:]))])


def stacked(values: Sequence[Any]) -> Array:
    """From floats and arrays (cells, points or 1) to (values, cells or 1, points or 1)."""
    return np.array(np.broadcast_arrays(*map(np.atleast_2d, values)), float)


def orthonormal(vectors: Array) -> tuple[Array, Array]:
    """Frames from the directions (axes or one fewer, axes, cells, points), by Gram and Schmidt's method.

    Also returns the largest cosine between two of the directions, which is NaN where one has no length.
    """
    with np.errstate(all="ignore"):
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        cosines = np.einsum("pd...,qd...->pq...", units, units) - np.eye(len(units))[..., None, None]
        rows = [units[0]]
        if len(units[0]) == 2:
            rows.append(np.array([-units[0, 1], units[0, 0]]))
        elif len(units[0]) == 3:
            normal = np.cross(units[0], units[1], axis=0)
            normal /= np.linalg.norm(normal, axis=0)
            rows += [np.cross(normal, units[0], axis=0), normal]
    return np.array(rows), np.abs(cosines).max(axis=(0, 1))


def principal(tensors: Array) -> tuple[Array, Array]:
    """The principal values, largest first, and the frames of symmetric tensors (axes, axes, cells, points)."""
    values, vectors = np.linalg.eigh(np.moveaxis(tensors, (0, 1), (2, 3)))
    return np.moveaxis(values, 2, 0)[::-1], orthonormal(np.moveaxis(vectors, (3, 2), (0, 1))[::-1])[0]
