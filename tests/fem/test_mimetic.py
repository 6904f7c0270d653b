"""The mimetic element against basix's Raviart-Thomas one."""

import basix
import numpy as np
import pytest

from forchpetsc.discretization.mixed import mimetic
from forchpetsc.fem.polyhedra import facet_geometry, polyhedra
from forchpetsc.mesh import reference
from forchpetsc.mesh.cells import DIMENSION, FACETS
from forchpetsc.mesh.faces import facet_table


def transmissibility(shape, corners):
    faces = len(FACETS[shape])
    areas, centres = np.zeros((2, 3, faces, 1))
    facet_geometry(corners, np.arange(len(corners), dtype=np.int32)[None], facet_table(shape), areas, centres)
    cells = polyhedra(areas, centres, DIMENSION[shape])[0]
    matrix = np.zeros((faces, faces))
    matrix[np.tril_indices(faces)] = mimetic.Element(cells, shape).transmissibility()[:, 0]
    return matrix + np.tril(matrix, -1).T


@pytest.mark.parametrize("shape", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_it_is_raviart_thomas_on_any_simplex_or_parallelepiped(shape):
    dimension = DIMENSION[shape]
    shear = np.eye(dimension) + np.random.default_rng(3).uniform(-0.4, 0.4, (dimension, dimension))
    element = basix.create_element(basix.ElementFamily.RT, getattr(basix.CellType, shape), 1)
    outflows = []
    for facet in range(len(FACETS[shape])):
        points, weights, normal = reference.facet_quadrature(shape, facet, 2)
        outflows.append(weights @ element.tabulate(0, np.ascontiguousarray(points))[0, :, facet] @ normal)
    points, weights = reference.quadrature(shape, 2)
    fluxes = element.tabulate(0, points)[0] / np.array(outflows)[:, None] @ shear.T  # Piola's map
    mass = np.einsum("q,qid,qjd->ij", weights, fluxes, fluxes) / abs(np.linalg.det(shear))
    found = transmissibility(shape, reference.node_points(shape, 1) @ shear.T + 5e6)
    assert found @ mass == pytest.approx(np.eye(len(mass)), abs=1e-7)
