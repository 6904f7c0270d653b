"""What an aquifer changes in the terms that exchange water with the outside."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np

from ..arrays import Array
from ..domain.aquifer import Aquifer
from ..fem.matrix import Matrix
from .term import GivenState, Linearization, Stage, Term, in_and_out
from .wetted import mean_saturations


class _Diagonal:
    """Stands in for the matrix of a term that is lumped at the dofs."""

    def __init__(self, size: int) -> None:
        self.values = np.zeros(size)

    def add_at_dofs(self, dofs: Array | slice, values: Array) -> None:
        self.values[dofs] += values


class InAquifer(Term):
    """A lumped term, times `sizes` by dof. If the aquifer is unconfined, the term takes nothing where that is dry."""

    def __init__(self, term: Term, aquifer: Aquifer, sizes: Array | float) -> None:
        self.term, self._aquifer, self._sizes = term, aquifer, np.broadcast_to(sizes, aquifer.thickness.shape)
        self.name, self.section, self.values = term.name, term.section, term.values
        self.anchoring_dofs, self.may_feed_back = term.anchoring_dofs, term.may_feed_back

    def _factors(self, state: Array, stage: Stage, dofs: Array, outward: Array) -> tuple[Any, Any]:
        """On the rates `outward` at some dofs, and their slopes."""
        if not self._aquifer.is_unconfined or (outward <= 0).all():
            return self._sizes[dofs], 0.0
        shares, slopes = self._aquifer.throttle(state, dofs)
        return self._sizes[dofs] * np.where(outward > 0, shares, 1.0), self._sizes[dofs] * slopes * (outward > 0)

    def _unscaled(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        """Its dofs, and the term's own rates there."""
        outward = np.zeros(len(state))
        self.term.add_residual(state, stage, outward)
        dofs = self.anchoring_dofs if len(self.anchoring_dofs) else np.flatnonzero(outward)
        return dofs, outward[dofs]

    def _outward(self, state: Array, stage: Stage) -> tuple[Array, Array]:
        dofs, outward = self._unscaled(state, stage)
        return dofs, outward * self._factors(state, stage, dofs, outward)[0]

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        dofs, outward = self._outward(state, stage)
        residual[dofs] += outward

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        (dofs, outward), diagonal = self._unscaled(state, stage), _Diagonal(len(state))
        self.term.add_jacobian(state, stage, cast(Matrix, diagonal), how)
        factors, slopes = self._factors(state, stage, dofs, outward)
        matrix.add_at_dofs(dofs, diagonal.values[dofs] * factors + outward * slopes)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return in_and_out(self._outward(state, stage)[1])

    def given_state(self, stage: Stage) -> GivenState | None:
        return self.term.given_state(stage)

    def refusal_if_closed(self, stage: Stage) -> tuple[Array, str] | None:
        return self.term.refusal_if_closed(stage)

    def rounding(self, stage: Stage) -> float:
        return self.term.rounding(stage) * float(self._sizes.max(initial=0.0))

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterable[tuple[str, str]]:
        return self.term.doubts(state, stage, is_last)


class WettedBank(InAquifer):
    """A resistance to open water beside unconfined ground. Water passes its wetted part, and seeps out above the
    level outside. The term's given states must be no lower than the bottom."""

    def _factors(self, state: Array, stage: Stage, dofs: Array, outward: Array) -> tuple[Any, Any]:
        aquifer, given = self._aquifer, self.given_state(stage)
        assert given
        bottom, span = aquifer.bottom[dofs], aquifer.span[dofs]
        shares, slopes, _ = mean_saturations((state[dofs] - bottom) / span, (given.states - bottom) / span)[0]
        return self._sizes[dofs] * shares, self._sizes[dofs] * slopes / span
