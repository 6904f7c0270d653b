"""A point well on a fracture, which it draws through beside its radial connections to the rock.

The flow in the wings is linear, so the mesh holds all its loss. What remains is the rock's convergence on the well,
which a fracture relieves: by itself one of conductivity k_f a acts as a well of the radius 0.28 k_f a / k (Cinco-Ley
and Samaniego, 1981), if it is much longer than that.
"""

from collections.abc import Sequence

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
) -> list[Loss]:
    """Of the connections to the wings, beside the radial `flows`. The well's `Network` has its skin. Collective."""
    assert well.radius
    if well.skin < 0:
        raise InputError(
            f"{well.key}.skin must not be negative on a fracture, whose gain the mesh already has. Remove it."
        )
    with collective_errors(domain.comm):
        by_flow = [(flow.rim / resistance_at_rest(flow.law), flow.span) for flow in flows]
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
        own_span = _SHORT * unit * width / wings.sum()
    elif isinstance(domain.space, CellCentredSpace):  # the fracture has a potential of its own at the well
        own_span = _LEAST_SPAN
    else:  # the nodes are the rock's too, so the connection must leave what the mesh misses of the radial loss
        missed = np.log1p(well.radius * np.expm1(span) / (well.radius + relief)) * width / (width + reach)
        own_span = max(missed * span / max(span - missed, _LEAST_SPAN), _LEAST_SPAN)
    if not (site.connections and site.fracture_count):
        return []
    rows = np.arange(len(site.connections.rock))[-site.fracture_count :]
    parts = wings[positions(site.wing_roots, domain.space.ids[site.connections.rock[rows, 0]])] / wings.sum()
    return [Loss(rows, LinearLoss(own_span / (unit * parts)))]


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
