"""A layer seen from above: polygons, and the sides that they share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forchpetsc.arrays import Array

from .text import Block, Line, Package, Simulation


class Sides(NamedTuple):
    cells: Array  # (sides, 2), the lower number first
    widths: Array
    distances: Array  # (sides, 2): from each centre to the line through the side
    normals: Array  # (sides, 2), out of the first cell
    middles: Array  # (sides, 2)


@dataclass
class Plan:
    vertices: Array  # (vertices, 2)
    centres: Array  # (cells, 2)
    counts: Array  # of each cell's corners
    corners: Array  # each cell's vertices in a row, clockwise

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.counts) - self.counts

    def edges(self) -> tuple[Array, Array]:
        """For each corner, its cell and the place in `corners` of the next one round."""
        following = np.arange(1, len(self.corners) + 1)
        following[self.starts + self.counts - 1] = self.starts
        return np.repeat(np.arange(len(self.counts)), self.counts), following

    @cached_property
    def areas(self) -> Array:
        """Negative where the corners go counterclockwise."""
        cells, following = self.edges()
        arms = self.vertices[self.corners] - self.centres[cells]
        return np.bincount(cells, cross(arms[following], arms)) / 2

    def sides(self) -> Sides:
        """As in MODFLOW, two cells that share several edges are joined through the first alone."""
        cells, following = self.edges()
        start, end, size = self.corners, self.corners[following], len(self.vertices)
        order = np.argsort(start * size + end)
        twins = order[np.searchsorted((start * size + end)[order], end * size + start).clip(max=len(order) - 1)]
        shared = np.flatnonzero((start[twins] == end) & (end[twins] == start) & (cells < cells[twins]))
        shared = shared[np.unique(cells[shared] * len(self.counts) + cells[twins[shared]], return_index=True)[1]]
        along = self.vertices[end[shared]] - self.vertices[start[shared]]
        shared, along = shared[along.any(axis=1)], along[along.any(axis=1)]
        pairs, widths = np.column_stack([cells[shared], cells[twins[shared]]]), np.hypot(*along.T)
        normals = along[:, ::-1] * [-1, 1] / widths[:, None]
        middles = self.vertices[start[shared]] + along / 2
        offsets = self.centres[pairs] - middles[:, None]
        return Sides(pairs, widths, np.abs(np.einsum("sca,sa->sc", offsets, normals)), normals, middles)


def cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def rectangles(widths: Array, heights: Array) -> Plan:
    """Of columns and rows. The first row is the northernmost, and the origin the south-western corner."""
    x, y = np.append(0, np.cumsum(widths)), np.append(np.cumsum(heights[::-1])[::-1], 0)
    numbers = np.arange(len(x) * len(y)).reshape(len(y), len(x))
    corners = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, 1:], numbers[1:, :-1]], axis=-1)
    vertices, centres = (
        np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        for axes in ((x, y), (x[1:] - widths / 2, y[1:] + heights / 2))
    )
    return Plan(vertices, centres, np.full(len(centres), 4), corners.ravel())


def read_plan(simulation: Simulation, package: Package, cells: int, vertices: int) -> Plan:
    """From the blocks VERTICES and CELL2D."""
    points = _points(_numbered(simulation, package.block("VERTICES"), vertices))
    lines = _numbered(simulation, package.block("CELL2D"), cells)
    rings = [_ring(line, vertices) for line in lines]
    plan = Plan(points, _points(lines), np.array([len(ring) for ring in rings]), np.concatenate(rings) - 1)
    if len(wrong := np.flatnonzero(plan.areas <= 0)):
        raise lines[wrong[0]].error("the cell's vertices should go clockwise, and enclose some area.")
    return plan


def _numbered(simulation: Simulation, block: Block, count: int) -> list[Line]:
    lines = list(simulation.lines(block))
    for number, line in enumerate(lines, 1):
        if line.words[0] != str(number) and line.integer(0, "the first value") != number:
            raise line.error(f"expected number {number}, since they are listed in order.")
    if len(lines) != count:
        raise block.heading.error(f"this block has {len(lines)} lines, but the dimensions ask for {count}.")
    return lines


def _points(lines: list[Line]) -> Array:
    return np.array([(line.real(1, "x"), line.real(2, "y")) for line in lines])


def _ring(line: Line, vertices: int) -> list[int]:
    ring = [line.integer(place, "a vertex", least=1) for place in range(4, 4 + line.integer(3, "NCVERT", least=3))]
    if max(ring) > vertices:
        raise line.error(f"there is no vertex {max(ring)}, since NVERT is {vertices}.")
    return ring[:-1] if ring[0] == ring[-1] else ring
