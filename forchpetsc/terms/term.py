"""What every term of the mass balance S(u)_t + sum(terms) = 0 offers.

A state u has a value for each dof. A term adds the mass rate that it takes out of each.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..case.values import Value
from ..fem.matrix import Matrix

NO_DOFS = np.empty(0, int)


@dataclass(frozen=True)
class Stage:
    """One implicit solve. The rate of storage is `shift` times the new stored mass, plus `past`.

    Attributes:
        controls: The `Control` in force in each well.
        darcy_gradient: For a first guess: every law is Darcy's, with the conductance that it has at this gradient.
    """

    time: float
    controls: tuple[Any, ...]
    shift: float = 0.0
    past: Array | float = 0.0
    darcy_gradient: float | None = None


@dataclass(frozen=True)
class Linearization:
    """Which Jacobian is wanted. The default is the exact one, and each field moves it toward Picard's.

    Attributes:
        picard_weight: Moves the law's tangent, at 0, toward its secant, at 1, whose step never overshoots.
        lag_factor: Leave out the slope of a permeability factor in cells across which it would not hold.
        lag_inflow: Leave out the slope of an inflow that grows with the pressure.
    """

    picard_weight: float = 0.0
    lag_factor: bool = False
    lag_inflow: bool = False


EXACT = Linearization()


class GivenState(NamedTuple):
    """The state that a term holds some of this rank's dofs at, or draws them toward."""

    dofs: Array
    states: Array
    hydrostatic: Array | float  # the potential that they count from
    elevations: Array | float
    is_held: bool


class Term:
    """Every rank has the same named terms. Only `doubts` may communicate.

    Attributes:
        name: Of its row in the budget. A term that only moves fluid within the domain has none.
        section: The part of the summary that lists its mass rate too, if any.
        values: What the case gives it in time. Steps land on the jumps of their schedules.
        couplings: The elements (n, dofs of one) whose matrices it adds. The diagonal needs none.
        dirichlet_dofs: This rank's own dofs that it holds throughout the run, which have no equation.
        anchoring_dofs: Dofs whose level it sets, so that their piece of the mesh is not closed.
        is_symmetric: Whether its Jacobian is.
        may_feed_back: Whether it may let more in as the pressure rises, which makes the Jacobian indefinite.
        holds_in_turn: Whether the dofs of its `given_state`, which it holds, may change from step to step.
        restrains: Whether it has a `restrain`.
        rates_follow_the_rock: Whether its `rates` at a given state and residual do, on this rank.
        through_top: Whether what it adds in a cell passes through the cell's top, as particles then do.
        well_dofs: If it is a list of wells, this rank's own cells that ever have one.
    """

    name = section = ""
    values: Sequence[Value] = ()
    couplings: Sequence[Array] = ()
    dirichlet_dofs = anchoring_dofs = NO_DOFS
    is_symmetric, may_feed_back, rates_follow_the_rock = True, False, False
    holds_in_turn = restrains = False
    through_top = False
    well_dofs: Array | None = None
    _last_data: tuple[object, Any] | None = None

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        """Add its outward mass rates, by dof."""

    def add_jacobian(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization) -> None:
        """Add their derivative by the state."""

    def linearise(self, state: Array, stage: Stage, matrix: Matrix, how: Linearization, residual: Array) -> None:
        """Add both, which some terms do for less than the two cost apart."""
        self.add_residual(state, stage, residual)
        self.add_jacobian(state, stage, matrix, how)

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        """This rank's share of the mass rates in and out. At a held dof, the whole `residual` is what enters."""
        raise NotImplementedError

    def given_state(self, stage: Stage) -> GivenState | None:
        """It has one on all ranks or on none."""
        return None

    def restrain(self, state: Array, proposed: Array) -> None:
        """Shorten Newton's step from `state` to `proposed` at some of this rank's own dofs, by changing the latter."""

    def near(self, marked: Array) -> "Term | None":
        """A cheaper term that follows the state alike at the `marked` dofs, or None if nothing there follows it."""
        return self

    def refusal_if_closed(self, stage: Stage) -> tuple[Array, str] | None:
        """Dofs that must not lie in a closed piece of the mesh in a steady state, and what to say if they do."""
        return None

    def rounding(self, stage: Stage) -> float:
        """The mass rate that the last digit of the state stands for."""
        return 0.0

    def doubts(self, state: Array, stage: Stage, is_last: bool) -> Iterable[tuple[str, str]]:
        """A topic and a clause for each reason not to trust a solved stage. Collective."""
        return ()

    def data_at(self, t: float) -> Any:
        """What `compute_data` gives, which is asked again only when one of the `values` has changed."""
        key = [(each.piece_at(t), t if each.varies_smoothly else None) for each in self.values] or t
        if self._last_data is None or self._last_data[0] != key:
            self._last_data = key, self.compute_data(t)
        return self._last_data[1]

    def compute_data(self, t: float) -> Any:
        raise NotImplementedError


class Load(Term):
    """A term that does not follow the state. Its `compute_data` gives a `Loading`."""

    def add_residual(self, state: Array, stage: Stage, residual: Array) -> None:
        loading = self.data_at(stage.time)
        residual[loading.dofs] += loading.outward

    def rates(self, state: Array, stage: Stage, residual: Array | None) -> tuple[float, float]:
        return self.data_at(stage.time).rates

    def near(self, marked: Array) -> Term | None:
        return None


class Loading(NamedTuple):
    dofs: Array | slice
    outward: Array  # mass rates
    rates: tuple[float, float]  # in and out


def in_and_out(outward: Array) -> tuple[float, float]:
    """The sums of the negative mass rates, made positive, and of the positive ones."""
    return 0.0 - float(np.minimum(outward, 0.0).sum()), float(np.maximum(outward, 0.0).sum())


def held_rates(dofs: Array, residual: Array | None) -> tuple[float, float]:
    """Through dofs whose state is held. Only a solve gives them."""
    return (np.nan, np.nan) if residual is None else in_and_out(-residual[dofs])


def residual_of(terms: Iterable[Term], state: Array, stage: Stage) -> Array:
    residual = np.zeros(len(state))
    for term in terms:
        term.add_residual(state, stage, residual)
    return residual
