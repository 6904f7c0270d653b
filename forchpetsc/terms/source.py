"""Fluid that is added throughout the rock."""

import numpy as np

from ..case.values import ByCell, Value
from ..domain.cell_values import in_cells
from ..domain.domain import Domain
from ..domain.given_values import evaluated
from .term import Load, Loading, in_and_out


class Source(Load):
    name = "source"

    def __init__(self, domain: Domain, rate: Value) -> None:
        self.values, self._space, self._mesh = [rate], domain.space, domain.mesh
        self._quadratures = [batch.chunk.gauss(domain.exactness(varying=True)) for batch in domain.rock_batches]

    def compute_data(self, t: float) -> Loading:
        inward, own = np.zeros(len(self._space.ids)), slice(self._space.owned)
        if isinstance(piece := self.values[0].piece_at(t), ByCell):
            chunks = [quadrature.chunk for quadrature in self._quadratures]
            rates = (each[:, None] for each in in_cells(piece, self._mesh, chunks))
        else:
            rates = (evaluated(self.values[0], quadrature.points(), t) for quadrature in self._quadratures)
        for rate, quadrature in zip(rates, self._quadratures, strict=True):
            quadrature.integrate(rate, inward)
        return Loading(own, -inward[own], in_and_out(-inward[own]))
