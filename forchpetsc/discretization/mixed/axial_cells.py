"""A Raviart-Thomas cell under a law with a value for each axis. Vectors in the cones are (3, faces, cells)."""

import numpy as np

from ...arrays import Array
from ...physics.axial_law import AxialLaw
from .mimetic import Element


def first_guess(law: AxialLaw, element: Element, rates: Array) -> Array:
    """From the `rates` of Darcy's law with g = 1, whose mean flux is the mean gradient. Exact for uniform flow."""
    cells, axes = element.cells, len(law.factors)
    gradient = np.einsum("dfc,fc->dc", cells.offsets[:axes], rates) / cells.volumes
    flux = law.flux(gradient[..., None])
    least_secant = 1 / law.secants(flux)[..., 0].max(axis=0)
    return least_secant * rates + np.einsum("dfc,dc->fc", cells.areas[:axes], flux[..., 0] - least_secant * gradient)


def linearised(
    law: AxialLaw, element: Element, fluxes: Array, series: Array | None, picard_weight: float
) -> tuple[Array, Array]:
    """As `Element.linearised`."""
    forces, tangent = law.linearised(fluxes[: len(law.factors), ..., None], picard_weight)
    terms = ((np.ascontiguousarray(size[..., 0]), _in_space(unit)) for size, unit in tangent.terms())
    return element.linearised_by_terms(_in_space(forces), terms, series)


def _in_space(vectors: Array) -> Array:
    """From (axes, faces, cells, 1)."""
    out = np.zeros((3, *vectors.shape[1:3]))
    out[: len(vectors)] = vectors[..., 0]
    return out
