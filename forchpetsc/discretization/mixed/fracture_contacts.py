"""What a fracture cell needs to know of its neighbours: the rock at its sides, and the fractures that it crosses.

Resistances are those of the laws at rest. Everything is collective.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...case.resolved import Case
from ...domain.domain import CellBatch, Domain
from ...domain.rock import Rock
from ...domain.stars import place
from ...errors import InputError
from ...fem.fracture_cells import FractureChunk, ThinChunk
from ...fem.quadrature import Chunk, add_at
from ...mesh.fracture_faces import SIDES
from ...parallel import collective_errors
from .space import HybridChunk

# Of the resistance of the half cell of rock beside it. An open fracture in shale has 1e-14 of that across its
# aperture, and the rock's share of their common equation would be lost in rounding.
_LEAST_SIDE_RESISTANCE = 1e-6
# A fracture is a barrier if it resists the flow across it more than this share of a cell's width of rock does.
_BARRIER = 0.01


class _Conductances(NamedTuple):
    """(cells,), in any direction."""

    least: Array
    greatest: Array


def _conductances(rock: Rock, batch: CellBatch) -> _Conductances:
    quadrature = batch.chunk.gauss(1)
    resistance = rock.resistance(batch, quadrature)
    values = resistance.conductance(np.zeros(quadrature.shape))[0][None]
    if resistance.stretch is not None:
        values = values * resistance.stretch.factors**2
    return _Conductances(values.min(axis=(0, 2)), values.max(axis=(0, 2)))


def _touching(domain: Domain) -> list[CellBatch]:
    """The parts of the rock that share a dof with a fracture."""
    is_shared = np.zeros(len(domain.space.ids))
    for batch in domain.fracture_batches:
        is_shared[batch.chunk.dofs] = 1
    domain.space.update_ghosts(is_shared)
    return [batch for batch in domain.rock_batches if is_shared[batch.chunk.dofs].any()]


def series_resistances(domain: Domain, rock: Rock) -> dict[Chunk, Array]:
    """Under Raviart-Thomas, for each chunk of fracture cells, (faces, cells): a further drop of potential to each
    face, for a unit mass rate.

    Where three or more cells meet at an edge, the crossing has the harmonic mean of their permeabilities (Flemisch et
    al., 2018), and each reaches it through half the aperture. So a barrier interrupts a conduit.
    """
    space, touching = domain.space, _touching(domain)
    beside, crossing, branches = np.zeros((3, len(space.ids)))
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in touching:
            chunk = batch.chunk
            assert isinstance(chunk, HybridChunk)
            lengths = np.linalg.norm(chunk.cells.offsets, axis=0) / np.linalg.norm(chunk.cells.areas, axis=0)
            add_at(chunk.dofs[:, 1:], (lengths / _conductances(rock, batch).greatest).T, beside)
        across = {}  # the resistance of a unit area of half the aperture
        for batch in domain.fracture_batches:
            chunk = batch.chunk
            assert isinstance(chunk, ThinChunk)
            edges = chunk.dofs[:, 1:-SIDES]
            across[chunk] = chunk.apertures / 2 / _conductances(rock, batch).greatest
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


def refuse_barriers(case: Case, domain: Domain, rock: Rock) -> None:
    """A continuous potential cannot jump across a fracture."""
    tightest, touching = np.full(len(domain.space.ids), np.inf), _touching(domain)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in touching:
            np.minimum.at(tightest, batch.chunk.dofs, _conductances(rock, batch).least[:, None])
    domain.space.update_ghosts(tightest)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in domain.fracture_batches:
            chunk, fracture = batch.chunk, case.materials[batch.material]
            assert isinstance(chunk, FractureChunk)
            contrasts = tightest[chunk.dofs].min(axis=1) / _conductances(rock, batch).least
            widths = np.linalg.norm(chunk.corners, axis=2).max(axis=1)
            if (blocking := np.flatnonzero(chunk.apertures * (contrasts - 1) > _BARRIER * widths)).size:
                names = ", ".join(map(repr, getattr(fracture, "facets", ())))
                where = place(chunk.centres()[: domain.mesh.axes, blocking[0], 0].tolist())
                raise InputError(
                    f"{fracture.key.rstrip('.')} ({names}) is a barrier: at {where} the rock conducts "
                    f"{contrasts[blocking[0]]:.3g} times as well. A continuous pressure cannot jump across it, so this "
                    'case takes only discretization.momentum = "raviart-thomas", at degree 1.'
                )
