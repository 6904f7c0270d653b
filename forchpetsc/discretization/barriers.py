"""Fractures beside the rock that they touch, compared by the laws at rest. Everything is collective."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..case.resolved import Case
from ..domain.domain import CellBatch, Domain
from ..domain.rock import Rock
from ..domain.stars import place
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk
from ..parallel import collective_errors

# A fracture is a barrier if it resists the flow across it more than this share of a cell's width of rock does.
_BARRIER = 0.01


class Conductances(NamedTuple):
    """(cells,), in any direction."""

    least: Array
    greatest: Array


def conductances_at_rest(rock: Rock, batch: CellBatch) -> Conductances:
    quadrature = batch.chunk.gauss(1)
    resistance = rock.resistance(batch, quadrature)
    values = resistance.conductance(np.zeros(quadrature.shape))[0][None]
    if resistance.stretch is not None:
        values = values * resistance.stretch.factors**2
    return Conductances(values.min(axis=(0, 2)), values.max(axis=(0, 2)))


def touching_fractures(domain: Domain) -> list[CellBatch]:
    """The parts of the rock that share a dof with a fracture."""
    is_shared = np.zeros(len(domain.space.ids))
    for batch in domain.fracture_batches:
        is_shared[batch.chunk.dofs] = 1
    domain.space.update_ghosts(is_shared)
    return [batch for batch in domain.rock_batches if is_shared[batch.chunk.dofs].any()]


def refuse_barriers(case: Case, domain: Domain, rock: Rock) -> None:
    """A continuous potential cannot jump across a fracture."""
    tightest, touching = np.full(len(domain.space.ids), np.inf), touching_fractures(domain)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in touching:
            np.minimum.at(tightest, batch.chunk.dofs, conductances_at_rest(rock, batch).least[:, None])
    domain.space.update_ghosts(tightest)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in domain.fracture_batches:
            chunk, fracture = batch.chunk, case.materials[batch.material]
            assert isinstance(chunk, FractureChunk)
            contrasts = tightest[chunk.dofs].min(axis=1) / conductances_at_rest(rock, batch).least
            widths = np.linalg.norm(chunk.corners, axis=2).max(axis=1)
            if (blocking := np.flatnonzero(chunk.apertures * (contrasts - 1) > _BARRIER * widths)).size:
                names = ", ".join(map(repr, getattr(fracture, "facets", ())))
                where = place(chunk.centres()[: domain.mesh.axes, blocking[0], 0].tolist())
                raise InputError(
                    f"{fracture.key.rstrip('.')} ({names}) is a barrier: at {where} the rock conducts "
                    f"{contrasts[blocking[0]]:.3g} times as well. A continuous pressure cannot jump across it, so this "
                    'case takes only discretization.momentum = "raviart-thomas", at degree 1.'
                )
