"""The lowest Raviart-Thomas flux at any point of a cell, from the rates through its facets."""

from functools import cache

import numpy as np

from ...arrays import Array
from ...fem.polyhedra import Polyhedra
from ...fem.quadrature import Rule
from ...mesh import reference
from ...mesh.cells import DIMENSION, FACETS, SIMPLICES
from ...mesh.fracture_faces import SIDES
from .space import HybridChunk
from .thin_cells import ThinChunk

_ON_AXIS = 1e-9  # a facet's radius, over its cell's


def flux_field(chunk: HybridChunk, rates: Array, rule: Rule) -> Array:
    """(axes, cells, points), from the outward rates, which are (faces, cells). A fracture's lies in its plane.

    In a revolved mesh, the axial part is that of the plane field with each facet's mass flux, and the radial part
    falls off as 1/r. So uniform flow along the axis and flow toward it are both kept.
    """
    cells, width = chunk.cells, np.full(len(chunk), chunk.metric.thickness)
    if isinstance(chunk, ThinChunk):
        cells, rates, width = chunk.flat.thickened(chunk.apertures), rates[:-SIDES], width * chunk.apertures
    if not chunk.metric.revolved:
        return _plane_field(chunk, cells, width, rates, rule)
    radii, of_facets = chunk.centroids[0], chunk.centroids[0] + cells.offsets[0]
    width *= 2 * np.pi * radii
    at_centroid = np.divide(rates * radii, of_facets, out=np.zeros(rates.shape), where=of_facets > _ON_AXIS * radii)
    flux = _plane_field(chunk, cells, width, at_centroid, rule)
    of_points = chunk.coordinates[0, chunk.nodes] @ rule.corner_basis.T
    flux[0] = _plane_field(chunk, cells, width, rates, rule)[0] * radii[:, None] / of_points
    return flux


def _plane_field(chunk: HybridChunk, cells: Polyhedra, width: Array, rates: Array, rule: Rule) -> Array:
    """With the symbols of `mimetic`, the map's Jacobian J and the reference basis phi_f, the flux is

        mean + sum((q_f - a_f . mean) J phi_f) / (|det J| width).

    That is the Raviart-Thomas field in an affine cell, and it keeps uniform flow in a warped one.
    """
    mesh = chunk.mesh
    mean = np.einsum("dfc,fc->dc", cells.offsets, rates) / cells.volumes
    excess = rates - np.einsum("dfc,dc->fc", cells.areas, mean)

    corners = mesh.nodes.points[chunk.nodes] - mesh.nodes.points[chunk.nodes[:, :1]]
    basis = _basis(chunk.shape, rule)
    # The weight of each corner's position in J phi_f, for each facet and point.
    weights = np.tensordot(excess.T, np.einsum("fpd,pnd->fpn", basis, rule.corner_slopes), axes=1)
    determinants = np.abs((chunk.corner_maps or chunk.maps(rule.corner_slopes))[1])
    return mean[: mesh.axes, :, None] + np.moveaxis(weights @ corners, 2, 0) / (determinants * width[:, None])


@cache
def _basis(shape: str, rule: Rule) -> Array:
    """(facets, points, dimension): the fields with a unit rate through one facet and none through the others.

    Each points away from a corner that is not on its facet, along those axes of the reference cell that span the
    simplex in which the facet is a side. A pyramid has no such polynomial fields, and keeps the mean flux.
    """
    corners = reference.node_points(shape, 1)
    points = rule.corner_basis @ corners
    basis = np.zeros((len(FACETS[shape]), len(points), DIMENSION[shape]))
    for index, facet in enumerate(FACETS[shape] if shape != "pyramid" else ()):
        on_facet, weights, normal = reference.facet_quadrature(shape, index, 1)
        along = np.abs(normal) > 1e-9
        if shape in SIMPLICES or (shape == "prism" and not along[2]):
            along = np.arange(len(normal)) < (2 if shape == "prism" else 3)
        away = corners[min(set(range(len(corners))) - set(facet))]
        basis[index] = along * (points - away) / (weights.sum() * (on_facet[0] - away) @ normal)
    return basis
