"""What a fracture cell needs to know of its neighbours: the rock at its sides, and the fractures that it crosses.

Resistances are those of the laws at rest. Everything is collective.
"""

import numpy as np

from ...arrays import Array
from ...domain.domain import Domain
from ...domain.rock import Rock
from ...fem.quadrature import Chunk, add_at
from ...mesh.fracture_faces import SIDES
from ...parallel import collective_errors
from ..barriers import conductances_at_rest, touching_fractures
from .space import HybridChunk
from .thin_cells import ThinChunk

# Of the resistance of the half cell of rock beside it. An open fracture in shale has 1e-14 of that across its
# aperture, and the rock's share of their common equation would be lost in rounding.
_LEAST_SIDE_RESISTANCE = 1e-6


def series_resistances(domain: Domain, rock: Rock) -> dict[Chunk, Array]:
    """Under Raviart-Thomas, for each chunk of fracture cells, (faces, cells): a further drop of potential to each
    face, for a unit mass rate.

    Where three or more cells meet at an edge, the crossing has the harmonic mean of their permeabilities (Flemisch et
    al., 2018), and each reaches it through half the aperture. So a barrier interrupts a conduit.
    """
    space, touching = domain.space, touching_fractures(domain)
    beside, crossing, branches = np.zeros((3, len(space.ids)))
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in touching:
            chunk = batch.chunk
            assert isinstance(chunk, HybridChunk)
            lengths = np.linalg.norm(chunk.cells.offsets, axis=0) / np.linalg.norm(chunk.cells.areas, axis=0)
            add_at(chunk.dofs[:, 1:], (lengths / conductances_at_rest(rock, batch).greatest).T, beside)
        across = {}  # the resistance of a unit area of half the aperture
        for batch in domain.fracture_batches:
            chunk = batch.chunk
            assert isinstance(chunk, ThinChunk)
            edges = chunk.dofs[:, 1:-SIDES]
            across[chunk] = chunk.apertures / 2 / conductances_at_rest(rock, batch).greatest
            add_at(edges, across[chunk].repeat(edges.shape[1]), crossing)
            add_at(edges, np.ones(edges.size), branches)
    for by_dof in (beside, crossing, branches):
        space.accumulate(by_dof)
        space.update_ghosts(by_dof)
    found: dict[Chunk, Array] = {}
    for chunk, own in across.items():
        edges, sides = chunk.dofs[:, 1:-SIDES].T, chunk.dofs[:, -SIDES:].T
        areas = np.linalg.norm(chunk.cells.areas, axis=0)
        at_edges = np.where(branches[edges] > 2, crossing[edges] / branches[edges] - own, 0.0) / areas[:-SIDES]
        # A side on the outer boundary goes by the rock at the other.
        at_sides = _LEAST_SIDE_RESISTANCE * np.where(beside[sides] > 0, beside[sides], beside[sides].max(axis=0))
        found[chunk] = np.maximum(np.vstack([at_edges, at_sides - own / areas[-SIDES:]]), 0.0)
    return found
