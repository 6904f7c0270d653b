"""The product of an adjoint state with a term's residual, split into pieces that follow the rock of one or two cells.

That lets an adjoint change the rock of all cells at once, and still tell their effects apart.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..fem.quadrature import Chunk
from ..fem.space import CellCentredSpace
from ..model.operator import Operator
from ..terms.flux import FluxTerm
from ..terms.term import Stage

CellNumbers = Callable[[Chunk], Array]  # integers, of which several cells may share one


class FluxWork:
    """That of operators which differ from one in their rock. Collective to make; nothing else communicates.

    Attributes:
        cells: (pieces, 1 or 2) The numbers of the cells that each piece follows.
    """

    def __init__(self, operator: Operator, numbers: CellNumbers) -> None:
        self._operator, self._chunks = operator, [batch.chunk for batch in operator.domain.batches]
        self.cells = np.concatenate([np.empty(0, int), *map(numbers, self._chunks)])[:, None]

    def take(self, state: Array, stage: Stage, adjoint: Array) -> None:
        """Call it while the operator's last Jacobian is the exact one at this state."""
        self._state, self._stage, self._adjoint = state, stage, adjoint

    def pieces(self, flow: FluxTerm) -> Array:
        """Over all ranks, their sum changes with the rock as the product does."""
        found = [self._of_batch(flow, index) * chunk.owned for index, chunk in enumerate(self._chunks)]
        return np.concatenate([np.empty(0), *found])

    def _of_batch(self, flow: FluxTerm, index: int) -> Array:
        raise NotImplementedError


def storage_work(operator: Operator, state: Array, adjoint: Array) -> Array:
    """The product with the stored mass, in a piece for each cell of the batches. It does not communicate."""
    domain, fluid, pieces = operator.domain, operator.case.fluid, [np.empty(0)]
    if isinstance(domain.space, CellCentredSpace):
        by_dof = adjoint * operator.storage.stored(state)
        return np.concatenate([*pieces, *(by_dof[batch.chunk.dofs[:, 0]] for batch in domain.batches)])

    potential, adjoint = state[: len(domain.space.ids)] + domain.hydrostatic, adjoint[: len(domain.space.ids)]
    if operator.storage.lumped:
        plain, swelling, drained = operator.storage.lumped_parts(state)
        plain, swelling, drained = adjoint * plain, adjoint * swelling, None if drained is None else adjoint * drained
    for batch in domain.batches:
        material = operator.case.materials[batch.material]
        quadrature = batch.chunk.gauss(domain.exactness(material.porosity.pointwise))
        compressibility = operator.rock.compressibility(batch, quadrature)
        if operator.storage.lumped:
            values = quadrature.values(plain) + compressibility * quadrature.values(swelling)
        else:
            values = quadrature.values(adjoint) * fluid.stored(quadrature.values(potential), compressibility)[0]
        volumes = quadrature.weights * operator.rock.porosity(batch, quadrature)
        pieces.append((volumes * values).sum(axis=1) * batch.chunk.owned)
        if operator.storage.lumped and drained is not None:
            wanted = material.specific_yield or material.porosity
            quadrature = batch.chunk.gauss(domain.exactness(wanted.pointwise))
            values = operator.rock.checked(wanted, quadrature) * quadrature.values(drained)
            pieces[-1] += (quadrature.weights * values).sum(axis=1) * batch.chunk.owned
    return np.concatenate(pieces)
