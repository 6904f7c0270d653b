"""Fluid that is added throughout the rock."""

import numpy as np

from ..case.values import Value
from ..domain.domain import Domain
from ..domain.given_values import evaluated
from .term import Load, Loading, in_and_out


class Source(Load):
    name = "source"

    def __init__(self, domain: Domain, rate: Value) -> None:
        self.values, self._space = [rate], domain.space
        self._quadratures = [batch.chunk.gauss(domain.exactness(varying=True)) for batch in domain.rock_batches]

    def compute_data(self, t: float) -> Loading:
        inward, own = np.zeros(len(self._space.ids)), slice(self._space.owned)
        for quadrature in self._quadratures:
            quadrature.integrate(evaluated(self.values[0], quadrature.points(), t), inward)
        return Loading(own, -inward[own], in_and_out(-inward[own]))
