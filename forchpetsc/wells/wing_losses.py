"""A point well on a fracture, which it draws through beside its radial connections to the rock.

The flow in the wings is linear, so the mesh holds all its loss. What remains is the rock's convergence on the well,
which a fracture relieves: by itself one of conductivity k_f a acts as a well of the radius 0.28 k_f a / k (Cinco-Ley
and Samaniego, 1981), if it is much longer than that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..case.resolved import Case, Well
from ..domain.domain import Domain
from ..domain.rock import Rock
from ..errors import InputError
from ..fem.fracture_cells import FractureChunk
from ..fem.space import CellCentredSpace
from ..parallel import collective_errors, positions, reduced
from .connections import Loss, RadialFlow
from .laws import LinearLoss, has_darcy_range, resistance_at_rest
from .sites import WellSite

_EFFECTIVE_RADIUS = 0.28  # of k_f a / k
_LEAST_SPAN = 1e-6  # in e-folds of radius: a connection must resist
_SHORT = 0.01  # of a cell


def wing_losses(
    case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well, flows: Sequence[RadialFlow]
) -> tuple[Well, list[Loss]]:
    """The well with the skin that its radial `flows` are to have, and the loss of its connections to the wings.

    A skin chokes all the inflow. So each way in gets the skin over its share of Darcy's flow. Collective.
    """
    assert well.radius
    if well.skin < 0:
        raise InputError(
            f"{well.key}.skin must not be negative on a fracture, whose gain the mesh already has. Remove it."
        )
    with collective_errors(domain.comm):
        by_flow = [(flow.rim / resistance_at_rest(flow.law), np.log(flow.reach / flow.radius)) for flow in flows]
        local = [sum(np.sum(each / span**power) for each, span in by_flow) for power in (0, 1)]
        by_root = _roots(domain, rock, site.wing_roots)
    (unit, radial), (wings, lengths, counts) = reduced(domain.comm, local), reduced(domain.comm, by_root)
    # Spans are in e-folds of radius, which is the unit of a skin. `reach` is k_f a / k.
    span, reach, width = unit / radial, np.pi * wings.sum() / unit, lengths.sum() / counts.sum()
    relief = _EFFECTIVE_RADIUS * reach
    has_range = all(domain.comm.allgather(all(has_darcy_range(flow.law) for flow in flows)))
    if has_range and well.radius / 4 < relief and reach < width:
        case.notices.add(
            well.key,
            f"its fracture conducts as much as {reach:.3g} m of rock, which the cells of {width:.3g} m at the well do "
            "not resolve. Its drawdown may be off by a skin of about 1. Make those cells shorter than that.",
        )
    if not has_range:  # the rock gives no scale, so the fracture is taken for a conduit
        own_span, in_mesh = _SHORT * unit * width / wings.sum(), 0.0
    elif isinstance(domain.space, CellCentredSpace):  # the fracture's own potential is a third of a cell away
        own_span, in_mesh = _LEAST_SPAN, unit * width / (3 * wings.sum())
    else:  # the nodes are the rock's too, so the connection must leave what the mesh misses of the radial loss
        missed = np.log1p(well.radius * np.expm1(span) / (well.radius + relief)) * width / (width + reach)
        own_span, in_mesh = max(missed * span / max(span - missed, _LEAST_SPAN), _LEAST_SPAN), 0.0
    skin, share = 0.0 if well.takes_its_rate else well.skin, span / (span + own_span + in_mesh)
    losses = []
    if site.connections and site.fracture_count:
        rows = np.arange(len(site.connections.rock))[-site.fracture_count :]
        parts = wings[positions(site.wing_roots, domain.space.ids[site.connections.rock[rows, 0]])] / wings.sum()
        losses.append(Loss(rows, LinearLoss((own_span + skin / share) / (unit * parts))))
    return replace(well, skin=skin * (span + own_span + in_mesh) / (own_span + in_mesh)), losses


def _roots(domain: Domain, rock: Rock, ids: Array) -> Array:
    """(3, roots): the sums, over this rank's cells that end at each, of conductance times area, of length and of 1."""
    sums = np.zeros((3, len(ids)))
    for batch in domain.fracture_batches:
        chunk = batch.chunk
        assert isinstance(chunk, FractureChunk)
        roots = positions(ids, domain.space.ids[chunk.end_dofs])
        cell, end = np.nonzero((roots >= 0) & chunk.owned[:, None])
        if len(cell):
            centres = chunk.gauss(1)
            conductances = rock.resistance(batch, centres).conductance(np.zeros(centres.shape))[0][:, 0]
            lengths = np.linalg.norm(np.diff(domain.mesh.nodes.points[chunk.nodes[cell, :2]], axis=1), axis=(1, 2))
            areas = centres.weights[cell, 0] / lengths
            np.add.at(sums.T, roots[cell, end], np.column_stack([conductances[cell] * areas, lengths, 1 + 0 * areas]))
    return sums
