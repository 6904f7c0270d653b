"""The steady solve: Newton's method with no storage term, from a good first guess. Everything is collective."""

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..domain.aquifer import Aquifer
from ..domain.domain import Domain
from ..errors import SolverError
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..terms.term import Stage
from .budget import MassBudget
from .stages import Solved, StepFailed
from .stepper import Stepper

_MAX_LEVEL_ITERATIONS = 30
_FACTOR_PASSES = 4  # each is a loose solve, whose error beside a low pressure a permeability factor would magnify
_LEVEL_TOLERANCE = 1e-11  # of the potential


def solve_steady(
    stepper: Stepper, operator: Operator, budget: MassBudget, initial: Array, guess: Array | None = None
) -> Solved:
    try:
        solved = stepper.steady(_first_guess(stepper, operator, initial) if guess is None else guess)
        return _with_initial_mass(stepper, operator, budget, solved) if operator.dofs.closed.count else solved
    except StepFailed as failure:
        raise SolverError(f"the steady solve failed: {failure}") from None


def _first_guess(stepper: Stepper, operator: Operator, initial: Array) -> Array:
    """Darcy's flow between the Dirichlet values, with the conductance that the law has at their mean gradient.

    Those values alone would put the whole drop in one cell, where a steep law is at its worst.
    """
    domain = operator.domain
    if operator.layers:  # which cells are wet depends on where they start
        return initial
    with collective_errors(domain.comm), np.errstate(all="ignore"):
        values = np.concatenate([[], *(each.states for each in operator.given_states(Stage(0.0, stepper.controls)))])
    highest, minus_lowest = reduced(domain.comm, [values.max(initial=-np.inf), -values.min(initial=np.inf)], MPI.MAX)
    drop = highest + minus_lowest
    if operator.aquifer and operator.aquifer.is_unconfined:
        return _from_flooded(stepper, operator.aquifer, domain, highest, drop)
    if drop < 0:  # there are no Dirichlet values
        return initial
    if drop == 0:  # with no load, this is the answer to the last digit
        guess, potentials = np.zeros(len(initial)), slice(operator.unknowns.scalars)
        guess[potentials] = np.where(operator.dofs.closed.of_dof < 0, highest, initial[potentials])
        return guess
    guess, gradient = initial, drop / float(np.max(domain.bounds[1] - domain.bounds[0]))
    for _ in range(_FACTOR_PASSES if any(each.factor for each in operator.case.materials) else 1):
        guess = stepper.steady(guess, darcy_gradient=gradient).state
    return guess


def _from_flooded(stepper: Stepper, aquifer: Aquifer, domain: Domain, highest: float, drop: float) -> Array:
    """One step of Darcy's law from full ground, whatever the initial state. Newton's method lowers a water table
    through many cells at once, but wets only one cell at a time."""
    tops = aquifer.bottom + aquifer.span
    gradient = (drop if drop > 0 else aquifer.level(1.0) - aquifer.level(0.0)) / np.ptp(domain.bounds, axis=0).max()
    return stepper.steady(np.maximum(highest, tops), darcy_gradient=float(gradient)).state


def _with_initial_mass(stepper: Stepper, operator: Operator, budget: MassBudget, solved: Solved) -> Solved:
    """A closed compartment keeps the mass that it started with. Newton's method finds the level that does so."""
    closed = operator.dofs.closed
    for _ in range(_MAX_LEVEL_ITERATIONS):
        state, capacities = solved.state.copy(), budget.capacities(solved.state)
        losses = closed.totals(budget.first.stored - solved.level.stored)
        rises = np.divide(losses, capacities, out=np.zeros(closed.count), where=capacities != 0)
        if np.abs(rises).max() <= _LEVEL_TOLERANCE * budget.magnitude(state):
            break
        state[: operator.unknowns.scalars] += closed.spread(rises)
        solved = stepper.steady(state)
    return solved
