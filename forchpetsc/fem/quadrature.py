"""Cache-sized chunks of cells, and sums over their quadrature points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from ..arrays import Array
from ..mesh import reference
from ..mesh.cells import DIMENSION, SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.parts import CellBlock
from . import kernels, simplex_kernels
from .triples import mark

_CHUNK_ENTRIES = 196_608  # of the element matrices: few enough for the processor's cache, and enough to hide Python


@dataclass(frozen=True)
class Metric:
    """What turns the measure of a 1D or 2D mesh into a volume."""

    thickness: float = 1.0
    revolved: bool = False  # about x = 0


class Rule:
    """Points in a reference cell, with the bases tabulated there."""

    def __init__(self, shape: str, degree: int, points: Array, weights: Array) -> None:
        self.weights = weights
        self.basis, self.slopes = reference.tabulate(shape, degree, points)
        self.corner_basis, self.corner_slopes = reference.tabulate(shape, 1, points)
        nodes = self.basis.shape[1]
        self.linear = degree == 1 and shape in SIMPLICES
        # The basis as the simplex kernels take it, if the rule is theirs.
        self.small = tuple(map(tuple, self.basis.tolist())) if self.linear and len(weights) <= nodes else ()
        # Where each entry of a symmetric element matrix lies in its lower triangle.
        low, high = np.sort(np.indices((nodes, nodes)).reshape(2, -1), axis=0)
        self.in_triangle = (high * (high + 1) // 2 + low).astype(np.uintp)
        self.slopes_by_node = np.ascontiguousarray(self.slopes.transpose(1, 2, 0)).reshape(nodes, -1)

    @cached_property
    def slope_products(self) -> Array:
        """What turns the lower triangles of symmetric tensors at the points into that of a stiffness matrix."""
        products = []
        for row, column in zip(*np.tril_indices(self.slopes.shape[2]), strict=True):
            product = self.slopes[:, :, None, row] * self.slopes[:, None, :, column]
            products.append(product if row == column else product + product.transpose(0, 2, 1))
        rows, columns = np.tril_indices(self.basis.shape[1])
        return np.ascontiguousarray(np.concatenate(products)[:, rows, columns])


@cache
def gauss_rule(shape: str, degree: int, exactness: int) -> Rule:
    return Rule(shape, degree, *reference.quadrature(shape, exactness))


class Chunk:
    """Some cells of one block."""

    apertures: Array | None = None  # (cells,), if they are a fracture's

    def __init__(self, mesh: Mesh, metric: Metric, coordinates: Array, block: CellBlock, rows: Array | slice) -> None:
        self.mesh, self.metric, self.coordinates, self.block, self.rows = mesh, metric, coordinates, block, rows
        self.shape = block.shape
        self.nodes = np.ascontiguousarray(block.vertices[rows], np.int32)
        self.dofs = self.nodes  # (cells, dofs of one)

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def owned(self) -> Array:
        return self.mesh.owns(self.block, self.rows)

    def gauss(self, exactness: int) -> "Quadrature":
        return Quadrature(self, gauss_rule(self.shape, self.mesh.degree, exactness))

    def at(self, points: Array, weights: Array | None = None) -> "Quadrature":
        weights = np.ones(len(points)) if weights is None else weights
        return Quadrature(self, Rule(self.shape, self.mesh.degree, points, weights))

    def on_facet(self, facet: int, exactness: int) -> tuple["Quadrature", Array]:
        """A quadrature over one facet of each cell, and the outward unit normals (axes, cells, points)."""
        points, weights, normal = reference.facet_quadrature(self.shape, facet, exactness)
        quadrature = self.at(points, weights)
        normals = np.moveaxis(normal @ quadrature.inverse, -1, 0)
        stretch = np.linalg.norm(normals, axis=0)
        quadrature.weights = quadrature.weights * stretch
        return quadrature, normals / stretch

    def maps(self, corner_slopes: Array) -> tuple[Array, Array]:
        """The inverse maps (cells, points, dimension, axes), and their signed determinants (cells, points)."""
        inverse = np.empty((len(self), len(corner_slopes), DIMENSION[self.shape], self.mesh.axes))
        measure = np.empty(inverse.shape[:2])
        kernels.invert_maps(self.mesh.nodes.points, self.nodes, corner_slopes, inverse, measure)
        return inverse, measure

    @cached_property
    def corner_maps(self) -> tuple[Array, Array] | None:
        """One map a cell if all are affine, as in any box; else None."""
        corners = reference.node_points(self.shape, 1)
        if self.shape not in SIMPLICES:
            linear = np.column_stack([np.ones(len(corners)), corners])
            warp = np.eye(len(corners)) - linear @ np.linalg.pinv(linear)
            for axis in self.coordinates[: self.mesh.axes]:
                edges = axis[self.nodes[:, : len(corners)]] - axis[self.nodes[:, :1]]
                if (np.abs(edges @ warp).sum(axis=1) > 1e-12 * np.abs(edges).sum(axis=1)).any():
                    return None
        return self.maps(gauss_rule(self.shape, 1, 1).corner_slopes[:1])


def chunk_rows(mesh: Mesh, block: CellBlock, rows: Array) -> Iterator[Array | slice]:
    """The rows in pieces; as slices where they stand in a row."""
    size = max(64, _CHUNK_ENTRIES // max(block.vertices.shape[1], 3) ** 2)
    for start in range(0, len(rows), size):
        some = rows[start : start + size]
        yield slice(some[0], some[-1] + 1) if (np.diff(some) == 1).all() else some


class Quadrature:
    """A rule on a chunk. Values at its points have the shape (cells, points), and vectors (axes, cells, points)."""

    def __init__(self, chunk: Chunk, rule: Rule) -> None:
        self.chunk, self.rule = chunk, rule
        self.shape = (len(chunk), len(rule.weights))
        self.marks = mark(chunk.mesh.dimension), mark(chunk.mesh.axes)

    @cached_property
    def _maps(self) -> tuple[Array, Array]:
        return self.chunk.corner_maps or self.chunk.maps(self.rule.corner_slopes)

    @cached_property
    def inverse(self) -> Array:
        return self._maps[0]

    @cached_property
    def weights(self) -> Array:
        metric, measure = self.chunk.metric, np.abs(self._maps[1])
        weights = measure.dot(self.rule.weights[None]) if measure.shape[1] == 1 else measure * self.rule.weights
        if self.chunk.apertures is not None:
            weights = weights * self.chunk.apertures[:, None]
        if metric.revolved:
            weights *= 2 * np.pi * self.points()[0]
        return weights * metric.thickness if metric.thickness != 1 else weights

    @property
    def for_rock(self) -> "Quadrature":
        """Where the rock's properties are taken."""
        return self

    @property
    def for_gradients(self) -> "Quadrature":
        """What integrates against the test functions' gradients in these cells."""
        return self

    def stretched(self, matrix: Array) -> "Quadrature":
        """The same, with every gradient multiplied by `matrix` (cells or 1, points or 1, axes, axes)."""
        other = Quadrature(self.chunk, self.rule)
        other.weights, other.inverse = self.weights, self.inverse @ matrix.swapaxes(2, 3)
        return other

    def points(self) -> Array:
        """(3, cells, points)."""
        out, axes = np.empty((3, *self.shape)), self.chunk.mesh.axes
        for axis, values in zip(self.chunk.coordinates[:axes], out, strict=False):
            self._interpolate(axis, self.rule.corner_basis, values)
        out[axes:] = 0
        return out

    def values(self, nodal: Array) -> Array:
        out = np.empty(self.shape)
        self._interpolate(nodal, self.rule.basis, out)
        return out

    def _interpolate(self, nodal: Array, basis: Array, out: Array) -> None:
        if self.rule.small:
            simplex_kernels.interpolate(self.rule.small, nodal, self.chunk.nodes, out)
        else:
            np.matmul(self._gathered(nodal)[:, : basis.shape[1]], basis.T, out=out)

    def _gathered(self, nodal: Array, relative: bool = False) -> Array:
        out = np.empty(self.chunk.nodes.shape)
        kernels.gather(nodal, self.chunk.nodes, relative, out)
        return out

    def gradients(self, nodal: Array) -> Array:
        cells, points = self.shape
        if self.rule.linear:
            out = np.empty((self.chunk.mesh.axes, cells))
            simplex_kernels.gradients(*self.marks, nodal, self.chunk.nodes, self.inverse, out)
            return out[..., None] if points == 1 else out[..., None].repeat(points, axis=2)
        out = np.empty((self.chunk.mesh.axes, cells, points))
        slopes = self._gathered(nodal, relative=True) @ self.rule.slopes_by_node
        kernels.push_forward(*self.marks, self.inverse, slopes.reshape(cells, -1, points), out)
        return out

    def basis_gradients(self) -> Array:
        """(cells, points, nodes, axes), for the terms too rare to deserve a kernel."""
        return self.rule.slopes @ self.inverse

    def full(self, values: Array | float) -> Array:
        """As the kernels want it: one contiguous float a point."""
        if isinstance(values, np.ndarray) and values.shape == self.shape and values.flags.carray:
            return values
        return np.full(self.shape, values, float)

    def integrate(self, values: Array | float, nodal: Array, weights: Array | None = None) -> None:
        """Add the integral of `values` times each basis function."""
        weights = self.weights if weights is None else weights
        if self.rule.small:
            simplex_kernels.integrate(self.rule.small, self.chunk.nodes, weights, self.full(values), nodal)
        else:
            add_at(self.chunk.nodes, (weights * values) @ self.rule.basis, nodal)

    def mass_product(self, weights: Array) -> Callable[[Array, Array], None]:
        """A function that adds the mass matrix of these weights, times nodal values, to its second argument."""
        rule, cells = self.rule, self.chunk.nodes
        if rule.linear and len(rule.weights) > 1:
            first, *others = (column / weight for column, weight in zip(weights.T, rule.weights, strict=True))
            if all((np.abs(other - first) <= 1e-15 * first).all() for other in others):
                return partial(simplex_kernels.apply_mass, mark(cells.shape[1]), cells, first * rule.weights.sum())
        return lambda values, nodal: self.integrate(self.values(values), nodal, weights)

    def integrate_gradients(self, factors: Array | float, vectors: Array, nodal: Array) -> None:
        """Add the integral of `factors` times `vectors`, dotted with each basis function's gradient."""
        (cells, points), given = self.shape, (self.inverse, self.weights, self.full(factors), vectors)
        if self.rule.small:
            simplex_kernels.integrate_gradients(*self.marks, mark(points), self.chunk.nodes, *given, nodal)
            return
        pulled = np.empty((cells, self.chunk.mesh.dimension, points))
        kernels.pull_back(*self.marks, *given, pulled)
        add_at(self.chunk.nodes, pulled.reshape(cells, -1) @ self.rule.slopes_by_node.T, nodal)

    def add_stiffness(self, secant: Array, tangent: Array, vectors: Array, places: Array, entries: Array) -> None:
        """Add the matrix of a conductance that is `tangent` in the direction of `vectors`, and `secant` across it."""
        cells, points = self.shape
        given = self.inverse, self.weights, self.full(secant), self.full(tangent), vectors
        if self.rule.linear and points == 1:
            simplex_kernels.add_stiffness(*self.marks, places, *given, entries)
            return
        tangents = np.empty((cells, len(self.rule.slope_products) // points, points))
        kernels.tangents(*self.marks, *given, tangents)
        triangles = tangents.reshape(cells, -1) @ self.rule.slope_products
        kernels.add_symmetric(self.rule.in_triangle, places, triangles, entries)

    def total(self, values: Array | float) -> float:
        """The integral over this rank's own cells."""
        owned, weights, values = self.chunk.owned, self.weights, self.full(values)
        return float(np.vdot(weights, values) if owned.all() else np.vdot(weights[owned], values[owned]))

    def mass_elements(self, weights: Array) -> Array:
        """(cells, nodes * nodes)."""
        basis = self.rule.basis
        return weights @ (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)


def squared_lengths(vectors: Array) -> Array:
    out = np.empty(vectors.shape[1:])
    kernels.squared_lengths(mark(len(vectors)), vectors.reshape(len(vectors), -1), out.reshape(-1))
    return out


def lengths(vectors: Array) -> Array:
    squares = squared_lengths(vectors)
    return np.sqrt(squares, out=squares)


def add_at(places: Array, values: Array, entries: Array) -> None:
    kernels.add_at(places.ravel(), values.ravel(), entries)
