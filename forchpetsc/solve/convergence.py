"""When Newton's method has converged, and how closely each linear system is worth solving.

The tolerance bounds three things: the estimated error in the potential, over how much the potential varies; the net
mass residual, over the rates that pass in and out; and the estimated error in the rates at Dirichlet boundaries. None
of these scales shrinks with the first residual, so a good first guess saves work, and none depends on the units.

The linear tolerance is the first forcing term of Eisenstat and Walker: how far the last residual was from what the
linear model predicted.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..model.operator import Evaluation, Operator
from ..parallel import reduced
from ..terms.term import GivenState, Stage, residual_of
from .linear import LinearSolver
from .tolerance import LOOSEST, TIGHT, loosened

_ROUNDING = 8 * np.finfo(float).eps  # of one term of a residual
_TERMS = 4  # how many such errors a potential, or its equation, may gather
_MOMENTUM_NOISE = 1e3  # of the noisiest momentum equation's estimate, which leaves out the law's term
_LEAST_POTENTIAL = 1e-3  # of the variation: the size taken for a potential that is near zero

_FIRST_NONLINEARITY = 0.3  # assumed until one has been measured
_FORCING_SAFETY, _TIGHTEST_FORCING, _LOOSEST_FORCING = 0.3, 1e-9, 0.03
_RATE_FORCING = 1e-3  # the loosest, once only the rates are left to converge
# The share of the tolerance left to the linear solver. Without storage the matrix is at its worst conditioned.
_TRANSIENT_LINEAR_SHARE, _STEADY_LINEAR_SHARE = 0.5, 0.02
_TRANSIENT_RATE_SLACK = 100  # times the tolerance; the error of the time scheme is far greater still
_LOOSEST_BALANCE = 1e-7  # of the rates in and out, under the default tolerance
_LOCAL_SLACK = 25  # times the tolerance, for the balance of each cell and face
_RATE_SAFETY, _TIGHTEST_RATE_SHARE = 0.3, 1e-8  # for the further share that the rates may call for

_CONTRACTING = 0.5  # a ratio of successive errors above which an iteration has stalled
_QUADRATIC_REGIME = 0.1  # the largest squared step, over tolerance times variation squared, that may be the last
_LONG_STEP_CAUTION = 100  # in place of 2 for a longer step, which can so be the last only if all is nearly linear
_SMALL_STEP = 0.01  # of the allowed error
_SMALL_RESIDUAL = 1e-8  # of the first; below it, a step as large as the allowed error counts as small
_NEGLIGIBLE_STEP = 1e-10  # of the variation
_RUNAWAY_NOISE, _RUNAWAY_GROWTH = 1e-2, 1e6  # of the loads, and of the largest potential given


@dataclass(frozen=True)
class Iterate:
    state: Array
    evaluation: Evaluation
    residual: Array  # by equation


@dataclass(frozen=True)
class _Spread:
    """Of the potential, over all ranks."""

    variation: float  # in space, or over this time step
    middle: float
    resolution: float  # the least change that rounding shows


@dataclass(frozen=True)
class _Progress:
    """What one Newton step did."""

    size: float  # the root mean square of the step in the potential
    reduction: float  # the residual's norm over the one before
    nonlinearity: float  # the norm of the residual less the linear model's, over the norm before
    imbalance: float  # the net mass residual
    throughput: float


class Convergence:
    """Follows one stage at a time. Every method but `begin` is collective.

    Attributes:
        step_error: The local error of the last time step, or 0, if the default tolerance is to be loosened.
    """

    def __init__(self, operator: Operator, linear: LinearSolver) -> None:
        self._operator, self._domain, self._linear = operator, operator.domain, linear
        self._unknowns, self._comm = operator.unknowns, operator.domain.comm
        self.tolerance = operator.case.tolerance or TIGHT
        self.step_error: float | None = None
        self._potentials = self._unknowns.potentials
        self._count = max(self._comm.allreduce(self._unknowns.potential_count), 1)
        self._largest_rest = self._comm.allreduce(float(np.abs(operator.domain.hydrostatic).max(initial=0)), MPI.MAX)
        self._first_nonlinearity, self._rate_share = _FIRST_NONLINEARITY, 1.0
        self._measured: tuple[Iterate, _Spread] | None = None

    def begin(self, stage: Stage, givens: list[GivenState], before: Array) -> None:
        self._stage, self._givens, self._before = stage, givens, before
        self._dirichlet_groups = [given.dofs for given in givens if given.is_held]
        self._nonlinearity, self._norms = self._first_nonlinearity, list[float]()
        self._polishing = False  # the potential is good enough, and the budget or the rates are not
        self._rate_excess = np.inf  # the rates' error over what is allowed, once it is all that is left

    def note_first(self, iterate: Iterate, norm: float) -> None:
        self._norms, self._rates = [norm], self._dirichlet_rates(iterate)[0]
        if self.step_error is not None:
            self.tolerance = loosened(self._operator, self.step_error / (self._spread(iterate).variation or np.inf))

    def _tolerance_within(self, loosest: float) -> float:
        return self.tolerance if self.step_error is None else min(self.tolerance, loosest)

    @property
    def reduction(self) -> float:
        """The last residual's norm over the stage's first."""
        return self._norms[-1] / self._norms[0] if self._norms else 1.0

    def linear_tolerances(self, iterate: Iterate) -> tuple[float, float]:
        """Relative and absolute: no closer than the nonlinearity lets the step be right, nor the tolerance asks."""
        loosest = _LOOSEST_FORCING if self._rate_excess == np.inf else _RATE_FORCING
        relative = min(max(_FORCING_SAFETY * self._nonlinearity, _TIGHTEST_FORCING), loosest)
        if self._polishing or self._unknowns.has_momentum:
            return relative, 0.0
        allowed = self.tolerance * self._spread(iterate).variation
        return relative, self._linear_share() * self._rate_share * allowed * self._count**0.5

    def typical_size(self, iterate: Iterate) -> float:
        """Of the unknowns: their variation or, if they have none yet, a share of the potential at rest."""
        return self._spread(iterate).variation or _LEAST_POTENTIAL * self._largest_rest or 1.0

    def is_negligible(self, step: Array, iterate: Iterate) -> bool:
        """So small a step that rounding, and not the law, decides the energy's slope."""
        square = reduced(self._comm, [float(np.vdot(step, step))])[0]
        return bool(square < (_NEGLIGIBLE_STEP * self._spread(iterate).variation) ** 2 * self._count)

    def is_reached(self, iterate: Iterate, norm: float, step: Array, linear_residual: Array | None) -> bool:
        """The residual of `iterate` has that `norm`. Linear equations would have left `linear_residual`, if known.

        `step` is Newton's, before any shortening: a line search that is stuck takes small steps too.
        """
        progress = self._note_step(iterate, norm, step[self._potentials], linear_residual)
        rate_excess = max(self._note_rates(iterate, progress), self._local_imbalance(iterate))
        linear_error = 0.0 if linear_residual is None else self._linear_error()
        accurate = self._is_accurate(self._spread(iterate), progress, linear_error)
        stationary = self._is_stationary(self._spread(iterate), progress, linear_error)
        balanced = abs(progress.imbalance) <= self._tolerance_within(_LOOSEST_BALANCE) * progress.throughput
        stalled = self._polishing and progress.reduction > _CONTRACTING  # rounding keeps the budget from closing
        solved = (accurate and balanced) or (stationary and (balanced or stalled)) or self._is_at_rounding(iterate)
        reached = solved and self._rates_are_final(rate_excess, progress, self._spread(iterate))
        self._polishing = solved or accurate or stationary or not self._linear.last_solve()[0]
        return reached

    def has_run_away(self, iterate: Iterate) -> bool:
        """Whether an iterate that `is_reached` accepted is merely so huge that rounding hides the loads.

        That is where Newton's method ends if the equations have no solution.
        """
        imposed, values = self._operator.imposed_rates(iterate.state, self._stage), self._free_potentials(iterate)
        terms = np.abs(self._linear.diagonal[self._potentials]) @ np.abs(values)
        noise, imposed = reduced(self._comm, [_ROUNDING * terms, imposed.sum()])
        if not noise > _RUNAWAY_NOISE * imposed > 0:
            return False
        given = [each.states for each in self._givens]
        given.append(self._before[: self._unknowns.scalars if self._stage.shift else 0])
        largest = reduced(self._comm, [np.abs(values).max(initial=0) for values in given], MPI.MAX).max()
        return bool(self._spread(iterate).variation > _RUNAWAY_GROWTH * (largest + self._largest_rest))

    def _note_step(self, iterate: Iterate, norm: float, step: Array, linear_residual: Array | None) -> _Progress:
        departure = iterate.residual if linear_residual is None else iterate.residual - linear_residual
        local = [step @ step, departure @ departure, iterate.residual[self._potentials].sum()]
        step_square, departure_square, imbalance, throughput = reduced(self._comm, [*local, self._throughput(iterate)])
        size, nonlinearity = (step_square / self._count) ** 0.5, departure_square**0.5 / self._norms[-1]
        reduction = norm / self._norms[-1]
        self._nonlinearity = nonlinearity * min(reduction, 1.0)  # the next step is that much shorter
        if len(self._norms) == 1:
            self._first_nonlinearity = nonlinearity
        self._norms.append(norm)
        return _Progress(size, reduction, nonlinearity, imbalance, throughput)

    def _is_accurate(self, spread: _Spread, progress: _Progress, linear_error: float) -> bool:
        """A contraction by q leaves an error of at most q/(1 - q) steps, which is under 2 q for q under 1/2."""
        allowed, contraction = self._allowed_error(spread), progress.nonlinearity
        small = progress.size**2 <= _QUADRATIC_REGIME * allowed * spread.variation
        error = linear_error + (2 if small else _LONG_STEP_CAUTION) * contraction * progress.size
        return contraction < _CONTRACTING and error <= allowed

    def _is_stationary(self, spread: _Spread, progress: _Progress, linear_error: float) -> bool:
        """Whether the step was too small to matter, whatever the rate of convergence."""
        allowed = self._allowed_error(spread)
        small_residual = self._norms[-1] < _SMALL_RESIDUAL * self._norms[0]
        small_step = allowed if small_residual else max(_SMALL_STEP * allowed, spread.resolution)
        return progress.size <= small_step and linear_error <= allowed

    def _allowed_error(self, spread: _Spread) -> float:
        return max(self.tolerance * spread.variation, spread.resolution)

    def _linear_error(self) -> float:
        """The root mean square error that the last linear solve left: half the allowed, if it just met its aim."""
        if self._linear.exact:
            return 0.0
        return self._linear.last_solve()[2] / self._count**0.5 / (2 * self._linear_share())

    def _linear_share(self) -> float:
        return (_TRANSIENT_LINEAR_SHARE if self._stage.shift else _STEADY_LINEAR_SHARE) / self._linear.error_factor

    def _note_rates(self, iterate: Iterate, progress: _Progress) -> float:
        """The estimated error in the rates at Dirichlet boundaries, over what is allowed.

        Beside a barrier the potential hardly varies, so an error far below its tolerance can spoil a rate. A rate's
        error is the residual weighted by a dual solution. Between two Dirichlet values that is the potential itself,
        scaled to a range of 1. A steady case also holds each rate to its own size, by how much it still changes.
        """
        spread = self._spread(iterate)
        if not (self._givens and progress.throughput and spread.variation):
            return 0.0
        dual = self._free_potentials(iterate) - spread.middle
        weighted = reduced(self._comm, [iterate.residual[self._potentials] @ dual])[0]
        error = abs(weighted) / spread.variation / progress.throughput
        if self._stage.shift:
            return float(error / (_TRANSIENT_RATE_SLACK * self._tolerance_within(LOOSEST / _TRANSIENT_RATE_SLACK)))
        rates, gross = self._dirichlet_rates(iterate)
        changes, self._rates = np.abs(rates - self._rates)[gross > 0] / gross[gross > 0], rates
        return float(max(error, changes.max(initial=0) * min(progress.reduction, 1.0)) / self.tolerance)

    def _local_imbalance(self, iterate: Iterate) -> float:
        """The worst residual of a conservative method, over what is allowed beside the largest rate through a face."""
        if (flow := self._operator.flow).largest_rate is None:
            return 0.0
        worst, largest = reduced(self._comm, [np.abs(iterate.residual).max(initial=0), flow.largest_rate], MPI.MAX)
        return float(worst / (_LOCAL_SLACK * self.tolerance * largest)) if largest else 0.0

    def _rates_are_final(self, excess: float, progress: _Progress, spread: _Spread) -> bool:
        """Whether they meet the tolerance or rounding forbids it. Later stages' linear solves learn from the answer."""
        if not self._polishing and excess:
            share = self._rate_share * min(_RATE_SAFETY / excess, 1 / _CONTRACTING)
            self._rate_share = min(max(share, _TIGHTEST_RATE_SHARE), 1.0)
        stalled = excess > _CONTRACTING * self._rate_excess
        unresolved = (self._polishing or self._linear.exact) and progress.size <= spread.resolution
        self._rate_excess = excess
        return excess <= 1 or stalled or unresolved

    def _free_potentials(self, iterate: Iterate) -> Array:
        return self._unknowns.pick(iterate.state)[self._potentials]

    def _dirichlet_rates(self, iterate: Iterate) -> Array:
        """(2, groups): the net and the gross mass rate through each Dirichlet boundary and well."""
        by_group = [iterate.evaluation.residual[dofs] for dofs in self._dirichlet_groups]
        return reduced(self._comm, [[each.sum() for each in by_group], [np.abs(each).sum() for each in by_group]])

    def _spread(self, iterate: Iterate) -> _Spread:
        if self._measured is None or self._measured[0] is not iterate:
            scalars = slice(self._unknowns.scalars)
            now, change = iterate.state[scalars], iterate.state[scalars] - self._before[scalars]
            highest = [np.max(values, initial=-np.inf) for values in (now, change)]
            lowest = [-np.min(values, initial=np.inf) for values in (now, change)]
            top, rise, depth, fall = reduced(self._comm, highest + lowest, MPI.MAX)
            resolution = _TERMS * _ROUNDING * (max(top, depth) + self._largest_rest)
            self._measured = iterate, _Spread(max(top + depth, rise, fall), (top - depth) / 2, resolution)
        return self._measured[1]

    def _throughput(self, iterate: Iterate) -> float:
        """The mass rates on this rank, against which the budget is judged."""
        stage, total = self._stage, self._operator.throughput(iterate.state, self._stage, iterate.evaluation.residual)
        if not self._operator.dofs.is_open:
            total += np.abs(self._unknowns.collect(stage.shift * iterate.evaluation.stored + stage.past)).sum()
        return total

    def _is_at_rounding(self, iterate: Iterate) -> bool:
        """Whether no equation could be satisfied better in floating point."""
        unknowns, rest, stage = self._unknowns, self._domain.hydrostatic, self._stage
        sizes = np.abs(iterate.state)
        if self._operator.case.gravity:
            sizes[: np.size(rest)] += np.abs(rest)
        least = _LEAST_POTENTIAL * self._spread(iterate).variation
        terms = np.abs(self._linear.diagonal) * (unknowns.pick(sizes) + least)
        outward = residual_of(self._operator.outer, iterate.state, stage)
        terms += unknowns.collect(np.abs(stage.shift * iterate.evaluation.stored) + np.abs(outward))
        is_momentum = np.ones(len(terms), bool)
        is_momentum[self._potentials] = False
        noise = _ROUNDING * np.where(is_momentum, _MOMENTUM_NOISE * terms[is_momentum].max(initial=0), _TERMS * terms)
        return not reduced(self._comm, [np.count_nonzero(np.abs(iterate.residual) > noise)])[0]
