"""How much of a point well's drawdown the mesh resolves, measured on the cells round it.

Peaceman's equivalent radius holds for one scheme on one grid. Solving the radial flow on the actual cells gives it
for any element, any mesh and any place in a cell. Points of the plane are complex numbers here, with the well at 0.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..domain.stretch import Stretch
from ..fem.quadrature import Metric
from ..fem.space import Space
from ..mesh.cells import CORNERS, FACETS
from ..mesh.reference import facet_nodes
from ..parallel import positions
from .patch import Patch
from .samples import Missed, Samples

_MIRRORED = 0.3  # of the patch's reach: the mesh resolves the effect of a boundary that is farther
_ROUNDING = 1e-6
_PREFERRED = 1.3e-3 + 0.7e-3j  # decides between boundaries at one distance


@dataclass(frozen=True)
class Resolution:
    angle: float  # of rock round the well: 2 pi, or less on a boundary
    viscous_radius: float  # where the true Darcy drawdown equals the mesh's at the well
    dof_radii: Array  # likewise for each dof that the well draws from
    inertial_radius: float  # likewise for a loss that goes as the square of the rate
    held_distance: float  # from the nearest boundary whose pressure is held
    missed: Missed


class _Outline:
    """The outer edges of a patch, each running anticlockwise from `a` to `b`."""

    def __init__(self, space: Space, true_points: Array, reach: float, held_tags: list[int]) -> None:
        mesh = space.mesh
        self._points = mesh.nodes.points @ [1, 1j]
        edges, centres, tags = [], [], []
        for block in mesh.blocks:
            edges += [block.vertices[:, nodes] for nodes in facet_nodes(block.shape, mesh.degree)]
            centres += [self._points[block.vertices[:, : CORNERS[block.shape]]].mean(1)] * len(FACETS[block.shape])
            tags += list(block.facet_tags.T)
        nodes = np.concatenate(edges)
        _, first, counts = np.unique(np.sort(nodes[:, :2], axis=1), axis=0, return_index=True, return_counts=True)
        outer = first[counts == 1]
        self.nodes, self.held = nodes[outer], np.isin(np.concatenate(tags)[outer], held_tags)
        self.dofs = np.concatenate([dofs for block in mesh.blocks for dofs in space.facet_dofs(block)])[outer]
        self.is_boundary = (np.abs(true_points) < reach)[self.nodes].any(axis=1)
        a, b = self._points[self.nodes.T[:2]]
        anticlockwise = ((np.concatenate(centres)[outer] - a) / (b - a)).imag > 0
        self.a, self.b = np.where(anticlockwise, a, b), np.where(anticlockwise, b, a)
        self.tangent = (self.b - self.a) / np.abs(b - a)
        self.height = -(self.a / self.tangent).imag
        self._slack = _ROUNDING * np.abs(b - a).min()
        self.crossed = np.abs(self.height) > self._slack  # by radial flow
        self.distance = _distances(self.a, self.b)
        # The choice of mirrors goes by the true shape. It must not jump with the rock, or derivatives would.
        ends = true_points[self.nodes.T[:2]]
        towards = ends.mean(axis=0) / (ends[1] - ends[0])
        normals = 1j * np.sign(towards.imag) * (ends[1] - ends[0]) / np.abs(ends[1] - ends[0])
        self._nearness = _distances(*ends) * (1 + (normals * _PREFERRED).real)

    def angle_and_tail(self) -> tuple[float, float]:
        """The integrals of d(angle) and of d(angle) / radius."""
        a, b, tangent, height = (each[self.crossed] for each in (self.a, self.b, self.tangent, self.height))
        return float(np.angle(b / a).sum()), float((((b / np.abs(b) - a / np.abs(a)) / tangent).real / height).sum())

    def images(self, within: float) -> tuple[Array, Array, Array]:
        """The well and its images in up to two straight boundaries, their signs, and the edges that no flow crosses."""
        places, signs, closed = np.zeros(1, complex), np.ones(1), self.is_boundary & ~self.crossed
        mirrors = list(self.tangent[closed & (self.distance <= self._slack)])
        near = np.flatnonzero(self.is_boundary & (self.height > self._slack) & (self._nearness < within))
        for edge in near[np.argsort(self._nearness[near])]:
            start, tangent = self.a[edge], self.tangent[edge]
            depths = ((self._points - start) / tangent).imag
            # Images are exact only in boundaries at right angles, with all the rock on one side.
            if depths.min() < -self._slack or any(abs((tangent / other).real) > _ROUNDING for other in mirrors):
                continue
            mirrors.append(tangent)
            places = np.append(places, start + tangent * np.conj((places - start) / tangent))
            signs = np.append(signs, -signs if self.held[edge] else signs)
            closed |= ~self.held[edge] & (depths[self.nodes] <= self._slack).all(axis=1)
        return places, signs, closed


def _distances(a: Array, b: Array) -> Array:
    """From the well to each of the segments from a to b."""
    return np.abs(a + (-a / (b - a)).real.clip(0, 1) * (b - a))


def resolution(patch: Patch, stretch: Stretch, radius: float, held_tags: list[int], samples: Samples) -> Resolution:
    """In the coordinates in which the rock is isotropic."""
    from scipy.sparse.linalg import spsolve

    points = stretch.positions(patch.space.mesh.nodes.points)
    mesh = replace(patch.space.mesh, nodes=replace(patch.space.mesh.nodes, points=points))
    space = type(patch.space)(mesh, Metric())
    size, places = len(space.ids), space.coordinates.T @ [1, 1j]
    stiffness = assembled(list(space.laplacian()), size)

    outline = _Outline(space, patch.space.mesh.nodes.points @ [1, 1j], patch.reach, held_tags)
    angle, tail = outline.angle_and_tail()

    def exact(at: Array, images: Array, signs: Array) -> Array:
        return -np.log(np.abs(at[..., None] - images).clip(min=radius)) @ signs

    def on_the_mesh(images: Array, signs: Array, closed: Array) -> Array:
        rim, potential = np.unique(outline.dofs[~closed]), np.zeros(size)
        potential[rim] = exact(places[rim], images, signs)
        if len(free := np.setdiff1d(np.arange(size), rim)):
            load = angle * patch.shares - stiffness @ potential
            potential[free] = spsolve(stiffness[free][:, free].tocsc(), load[free])
        return potential

    def in_the_plane(points: Array) -> Array:
        offsets = (points - patch.footprint.sample.points[0]).reshape(-1, 3)[:, :2]
        return (stretch.positions(offsets) @ [1, 1j]).reshape(points.shape[:-1])

    images, signs, closed = outline.images(_MIRRORED * patch.reach)
    mirrored, at_wall = on_the_mesh(images, signs, closed), exact(np.zeros(1), images, signs)[0]
    resolved = space.cubed_flux(on_the_mesh(*outline.images(0.0)))
    viscous, inertial = radius * float(np.exp(at_wall - patch.shares @ mirrored)), float(angle / (resolved + tail))
    by_dof = radius * np.exp(at_wall - mirrored[patch.shares != 0])

    at, dofs = in_the_plane(samples.points), positions(space.ids, samples.ids)
    values = np.where(dofs < 0, exact(in_the_plane(samples.places), images, signs), mirrored[dofs])
    spans = exact(at, images, signs) - (values * samples.weights).sum(axis=1)
    missed = Missed(spans, np.maximum(np.abs(at) / radius, 1.0))
    held_distance = float(outline.distance[outline.held].min(initial=np.inf))
    return Resolution(angle, viscous, by_dof, inertial, held_distance, missed)


def assembled(elements: list[tuple[Array, Array]], size: int) -> Any:
    """SciPy's compressed rows, from elements (cells, n, n) and their dofs (cells, n)."""
    from scipy.sparse import coo_matrix

    pairs = [np.broadcast_arrays(each[:, :, None], each[:, None, :]) for _, each in elements]
    rows, columns = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    return coo_matrix((np.concatenate([each.ravel() for each, _ in elements]), (rows, columns)), (size, size)).tocsr()
