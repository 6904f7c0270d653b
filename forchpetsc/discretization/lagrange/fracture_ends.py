"""Finds fractures that end on a resistant boundary, where a continuous potential lets too much through.

Only the fracture's own end touches the boundary. But its node is the rock's too, and draws on a whole facet without
the loss of the flow that converges from there through the rock.
"""

import numpy as np

from ...domain.stars import place
from ...fem.fracture_cells import FractureChunk
from ...model.operator import Operator
from ...parallel import collective_errors
from ...terms.robin import LeakyLayer, Robin
from ..barriers import conductances_at_rest, touching_fractures

_NOTABLE = 0.1  # of a resistance, beside the one that it competes with


def open_ends(operator: Operator) -> str | None:
    """A notice. Collective."""
    domain, rock, found = operator.domain, operator.rock, []
    sides = [term for term in operator.outer if isinstance(term, Robin) and not isinstance(term, LeakyLayer)]
    if not (sides and operator.case.fractures):
        return None
    # By dof: the conductances of a cell of rock and of the fracture's cells.
    in_rock, along = np.zeros((2, len(domain.space.ids)))
    touching = touching_fractures(domain)
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        for batch in [*touching, *domain.fracture_batches]:
            chunk, is_fracture = batch.chunk, isinstance(batch.chunk, FractureChunk)
            widths = np.linalg.norm(np.ptp(domain.mesh.nodes.points[chunk.nodes], axis=1), axis=1)
            areas = chunk.gauss(1).weights.sum(axis=1) / widths
            values = conductances_at_rest(rock, batch).greatest * areas / widths
            np.add.at(along if is_fracture else in_rock, chunk.dofs, values[:, None])
        for term in sides:
            dofs = term.support.dofs
            outward = np.abs(term.support.integrate(np.ones(len(term.support.weights))))
            is_conduit, is_tight = along[dofs] > _NOTABLE * in_rock[dofs], in_rock[dofs] < outward / _NOTABLE
            here = dofs[(dofs < domain.space.owned) & is_conduit & is_tight]
            found += [
                (int(domain.space.ids[dof]), term.name, domain.space.coordinates[:, dof].tolist()) for dof in here
            ]
    if not (found := [each for some in domain.comm.allgather(found) for each in some]):
        return None
    _, name, point = min(found)
    return (
        f"At {place(point)}, a fracture ends on the resistance of {name!r}. This method lets it drain a whole facet "
        "there, so its rate may be several times too high. Make the cells there smaller, or run `forchpetsc bounds` to "
        "see how far the mesh can be trusted."
    )
