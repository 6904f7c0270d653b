"""The potential of line sources in uniform, isotropic rock, with their images in the boundaries near them.

A source of strength 1 gives 2 pi for each unit of its length, so that near it the potential falls as the logarithm of
the distance rises.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import kernel

# The limits are no round numbers, since round inputs on a regular grid would then decide by their last bits.
_MIRRORED = 3.613  # in widths of the source's cell; the mesh resolves the effect of a boundary that is farther
_SERIES = 3.307  # likewise: how far the images between two boundaries go on
_MOST_REPEATS = 20
_SQUARE, _OPPOSITE = 0.35, -0.85  # the cosines up to which two boundaries count as such
_PREFERRED = np.array([1.3e-3, 0.7e-3, 1.9e-3])  # decides between boundaries at one distance


class Sources(NamedTuple):
    ends: Array  # (sources, 2, 3)
    strengths: Array


class Boundary(NamedTuple):
    """Faces on the outside of the rock."""

    centres: Array  # (faces, 3)
    normals: Array  # outward, of unit length
    signs: Array  # of an image in each: -1 if its potential is held
    metrics: Array  # (faces, 3, 3) by which the face's corners lie just within 1 of its centre


def heights_over(boundary: Boundary, points: Array, widths: Array) -> Array:
    """(points, faces). It is infinite unless the point stands over the face, within a few of its `widths`."""
    offsets = boundary.centres - points[:, None]
    heights = (offsets * boundary.normals).sum(axis=2)
    offsets -= heights[..., None] * boundary.normals
    is_over = np.einsum("sfi,fij,sfj->sf", offsets, boundary.metrics, offsets, optimize=True) < 1
    is_near = (heights > -1e-3 * widths[:, None]) & (heights < _MIRRORED * widths[:, None])
    return np.where(is_over & is_near, heights, np.inf)


def with_images(sources: Sources, widths: Array, boundary: Boundary) -> tuple[Sources, Array]:
    """Each source is mirrored in up to three pairs of planes at right angles, those of the faces that it stands over.

    Also returns the normals (sources, 3, 3) of those pairs, which are zero where there is none.
    """
    parents, (ends, strengths) = np.arange(len(widths)), sources
    mirrors = np.zeros((len(widths), 3, 3))
    if not len(boundary.signs):
        return sources, mirrors
    middles, each = ends.mean(axis=1), np.arange(len(widths))
    heights = heights_over(boundary, middles, widths)
    distances = np.abs(heights) * (1 + boundary.normals @ _PREFERRED)
    heights[np.isinf(heights)] = 0
    for pair in range(3):
        front = distances.argmin(axis=1)
        has_front, normals = np.isfinite(distances[each, front]), boundary.normals[front]
        if not has_front.any():
            break
        normals = normals - np.einsum("spi,spj,sj->si", mirrors, mirrors, normals)
        normals *= (has_front / np.linalg.norm(normals, axis=1).clip(min=_SQUARE))[:, None]
        mirrors[:, pair], cosines = normals, normals @ boundary.normals.T
        behind = np.where(cosines < _OPPOSITE, distances, np.inf)
        back = behind.argmin(axis=1)
        has_back = np.isfinite(behind[each, back])
        gaps = np.where(has_back, heights[each, front] + heights[each, back], 1.0).clip(min=1e-9 * widths)
        repeats = has_back * np.minimum(np.ceil(_SERIES * widths / (2 * gaps)), _MOST_REPEATS).astype(int)
        distances[np.abs(cosines) > _SQUARE] = np.inf

        # Reflect in the front plane, and then repeat both at twice the gap between the planes.
        depths = ((middles[parents, None] - ends) * normals[parents, None]).sum(axis=2)
        depths += heights[each, front][parents, None]
        ends = np.concatenate([ends, ends + 2 * depths[..., None] * normals[parents, None]])
        strengths = np.concatenate([strengths, strengths * (has_front * boundary.signs[front])[parents]])
        parents, shifts = np.tile(parents, 2), np.arange(-repeats.max(), repeats.max() + 1)
        rows, columns = np.nonzero((np.abs(shifts) <= repeats[parents, None]) & (strengths[:, None] != 0))
        parents, shifts = parents[rows], shifts[columns]
        ends = ends[rows] + ((2 * shifts * gaps[parents])[:, None] * normals[parents])[:, None]
        strengths = strengths[rows] * (boundary.signs[front] * boundary.signs[back])[parents] ** np.abs(shifts)
    return Sources(ends, strengths), mirrors


def potential(sources: Sources, points: Array, radii: Array) -> Array:
    """At points (n, 3), each moved by its radius at right angles to every source. On a source, that is its wall."""
    starts, steps = sources.ends[:, 0], sources.ends[:, 1] - sources.ends[:, 0]
    lengths = np.linalg.norm(steps, axis=1)
    arrays = starts, steps / lengths[:, None], lengths, sources.strengths, points, radii
    return _sum_over_sources(*(np.ascontiguousarray(each, float) for each in arrays))


@kernel
def _sum_over_sources(
    starts: Array, tangents: Array, lengths: Array, strengths: Array, points: Array, radii: Array
) -> Array:
    """Half the integral of 1/distance along a segment of length L is log((a + b + L) / (a + b - L)) / 2, with a and b
    the distances from its ends."""
    out = np.zeros(len(points))
    for p in range(len(points)):
        for s in range(len(starts)):
            x, y, z = points[p, 0] - starts[s, 0], points[p, 1] - starts[s, 1], points[p, 2] - starts[s, 2]
            along, square = x * tangents[s, 0] + y * tangents[s, 1] + z * tangents[s, 2], x * x + y * y + z * z
            square += radii[p] ** 2
            both = np.sqrt(square) + np.sqrt(square + lengths[s] * (lengths[s] - 2 * along))
            out[p] += strengths[s] * np.log((both + lengths[s]) / (both - lengths[s])) / 2
    return out
