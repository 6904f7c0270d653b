"""The flow's share of the residual, without the storage and loads whose rounding would drown a small change in it."""

from copy import copy

import numpy as np

from ..arrays import Array
from ..model.operator import Operator


class FlowTerms:
    """A function of a state. It does not communicate."""

    def __init__(self, operator: Operator) -> None:
        self._flow = operator.flow
        self._links = [wellbore.connections for wellbore in operator.wellbores if wellbore.connections]

    def __call__(self, state: Array) -> Array:
        terms = np.zeros(len(state))
        self._flow.add_residual(state, terms)
        for link in self._links:
            link.add_residual(state, terms)
        return terms


class HeldTerms(FlowTerms):
    """Right at the fixed dofs alone, whose terms are the rates there. It visits only the cells that touch them.

    Collective to make.
    """

    def __init__(self, operator: Operator) -> None:
        domain, rim = operator.domain, copy(operator.domain)
        held = np.zeros(domain.unknowns.dofs)
        held[np.concatenate([domain.fixed, *(site.dofs for site in domain.wells if site.well.limit)])] = 1
        domain.unknowns.update_ghosts(held)
        rim.batches = []
        for block in domain.mesh.blocks:
            chunks = [batch.chunk for batch in domain.batches if batch.chunk.block is block]
            rows = [np.arange(len(block.ids))[chunk.rows][held[chunk.dofs].any(axis=1)] for chunk in chunks]
            rim.batches += domain.batches_of(block, np.sort(np.concatenate([np.empty(0, int), *rows])))
        rim.batches += domain.fracture_batches
        rim.quadratures = [domain.flux_quadrature(batch.chunk) for batch in rim.batches]
        self._flow = type(operator.flow)(operator.case, rim, operator.rock)
        self._links = [
            wellbore.connections
            for site, wellbore in zip(domain.wells, operator.wellbores, strict=True)
            if site.connections and wellbore.connections and held[site.connections.elements].any()
        ]
