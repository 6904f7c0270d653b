"""Places at which the potential is read, near enough to a well for the mesh to miss some of its drawdown."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array

_SAME_DEPTH = 1e-6  # of a segment's length


class Samples(NamedTuple):
    """The mesh's potential at each point is a weighted sum of k dofs. All ranks have all of them."""

    points: Array  # (n, 3)
    ids: Array  # (n, k), of the dofs
    weights: Array  # (n, k)
    places: Array  # (n, k, 3), of the dofs

    def take(self, rows: Array) -> "Samples":
        return Samples(*(column[rows] for column in self))


class Missed(NamedTuple):
    """For each of the samples near a well, in the coordinates in which its rock is isotropic."""

    spans: Array  # the true drawdown less the mesh's, over the loss of a unit skin
    distances: Array  # from the well, in its radii; at least 1


NO_SAMPLES = Samples(np.empty((0, 3)), np.empty((0, 1), np.int64), np.empty((0, 1)), np.empty((0, 1, 3)))
NONE_MISSED = Missed(np.empty(0), np.empty(0))


def one_sample(point: Array, ids: Array, weights: Array, places: Array) -> Samples:
    """`places` is (k, axes)."""
    point, places = np.pad(point, (0, 3 - len(point))), np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
    return Samples(point[None], ids[None], weights[None], places[None])


def stacked(some: Sequence[Samples]) -> Samples:
    """Those with fewer dofs repeat their last, with no weight."""
    width, padded = max(each.ids.shape[1] for each in some), []
    for points, ids, weights, places in some:
        columns = np.minimum(np.arange(width), ids.shape[1] - 1)
        padded.append(
            (points, ids[:, columns], weights[:, columns] * (np.arange(width) == columns), places[:, columns])
        )
    return Samples(*map(np.concatenate, zip(*padded, strict=True)))


def nearest_on(ends: Array, points: Array) -> tuple[Array, Array, Array]:
    """For each point (n, 3): the nearest of the segments (m, 2, 3), the share of the way along it, and the distance."""
    steps, offsets = ends[:, 1] - ends[:, 0], points[:, None] - ends[:, 0]
    along = ((offsets * steps).sum(axis=2) / (steps**2).sum(axis=1)).clip(0, 1)
    distances = np.linalg.norm(offsets - along[..., None] * steps, axis=2)
    nearest = np.arange(len(points)), distances.argmin(axis=1)
    return nearest[1], along[nearest], distances[nearest]


def beside(depths: Array, nearest: Array, along: Array) -> Array:
    """(points, segments): whether each segment's measured `depths` (m, 2) include that of the nearest place."""
    starts, lengths = depths[:, 0], depths[:, 1] - depths[:, 0]
    offsets = (starts[nearest] + along * lengths[nearest])[:, None] - starts
    return np.abs(offsets - lengths / 2) <= (0.5 + _SAME_DEPTH) * np.abs(lengths)
