"""The tangent-linear equations, solved stage by stage behind a simulation, with its Jacobian and preconditioner.

A stage solves shift S(u) + sum(weight S_earlier) + F(u) = loads. Differentiated, that is the Jacobian times du equal to
minus the partial derivative of every term, in which the earlier stored masses count with their whole derivative.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Array
from ..discretization.initial import initial_state
from ..errors import SolverError
from ..model.observations import Observations, budget, observe, term_rates
from ..model.operator import Operator
from ..parallel import collective_errors, reduced
from ..simulation import TimeLoop
from ..solve.predictor import Predictor
from ..solve.stages import Solved
from ..terms.term import Stage, Term, residual_of
from ..wells.controls import require_differentiable
from .perturbation import Perturbation
from .variables import Variable

_STEP = 1e-5  # of the state, along a derivative
_LOOSER = 10  # than the solver's tolerance, in a time step
_MOST_REFINEMENTS = 500


@dataclass
class Derivative:
    """Of the last stage, by one variable."""

    perturbation: Perturbation
    state: Array
    size: float = 0.0  # the largest magnitude of `state` on any rank
    stored: dict[float, Array] = field(default_factory=dict)  # at the times that a later stage may look back to
    residual: Array | None = None  # good at the fixed dofs, where it gives the rates
    predictor: Predictor | None = None


class Tangent:
    """Make it before the first step, and call `follow` after each. Everything is collective.

    Without `rates`, the derivatives of the rates that only a solve gives are NaN, which saves time.
    """

    def __init__(self, simulation: TimeLoop, variables: Sequence[Variable], rates: bool = True) -> None:
        self._simulation, self._operator, self._comm = simulation, simulation.operator, simulation.comm
        self._domain, self._unknowns = simulation.domain, simulation.operator.unknowns
        self._dofs, self._stage = simulation.operator.dofs, Stage(0.0, simulation.stepper.controls)
        self._linear, self._options = simulation.stepper.newton.linear, simulation.stepper.options
        self._steady = simulation.case.time.steady
        self._has_held_dofs = self._dofs.is_open or any(well.may_switch for well in self._operator.wells)
        self._held_terms = self._terms_at_held_dofs() if rates and self._has_held_dofs else None
        self._changes, self._with_budget = np.array(self._operator.breakpoints()), rates
        self._tolerance = simulation.stepper.newton.convergence.tolerance * (0.01 if self._steady else _LOOSER)
        self._count = max(self._comm.allreduce(self._unknowns.potential_count), 1)
        self.iterations = 0

        perturbations = [Perturbation(simulation.discretization, self._operator, variable) for variable in variables]
        self._solved: Solved | None = None
        self._measure(simulation.initial)
        self.derivatives = [self._initial(perturbation) for perturbation in perturbations]
        self._right, self._solution = self._unknowns.create_vector(), self._unknowns.create_vector()

    def close(self) -> None:
        self._right.destroy()
        self._solution.destroy()

    def _terms_at_held_dofs(self) -> list[Term]:
        """Those that follow the state there, cut down to the cells that touch them."""
        operator, held = self._operator, np.zeros(self._unknowns.dofs)
        for term in operator.outer:
            held[term.dirichlet_dofs] = 1
        for well in operator.wells:
            held[well.site.dofs] += well.may_switch
        self._unknowns.update_ghosts(held)
        with collective_errors(self._comm):
            return [near for term in operator.terms if (near := term.near(held > 0))]

    def _initial(self, perturbation: Perturbation) -> Derivative:
        derivative = Derivative(perturbation, np.zeros(self._unknowns.dofs))
        if not self._steady:
            perturbation.require_wet(self._simulation.initial)
        if perturbation.variable.kind == "initial":
            derivative.state = perturbation.slope(lambda each: initial_state(self._simulation.discretization, each))
            derivative.size = self._largest(derivative.state)
        derivative.stored[0.0] = self._stored_by_variable(perturbation) + self._stored_along(derivative)
        return derivative

    def follow(self) -> None:
        """Differentiate the step that the simulation has just taken."""
        for solved in self._simulation.solved:
            require_differentiable(self._operator.case, solved.stage)
            self._measure(solved.state)
            self._stage = solved.stage
            with collective_errors(self._comm), np.errstate(all="ignore"):
                self._operator.fill_jacobian(solved.state, solved.stage)
            if not self._linear.take_matrix():
                raise SolverError(f"the Jacobian is not finite at t = {solved.stage.time:g}, so no derivative exists.")
            level = self._level() if self._steady and self._dofs.closed.count else None
            for derivative in self.derivatives:
                self._differentiate(derivative, solved, level)
            self._solved = solved

    def _differentiate(self, derivative: Derivative, solved: Solved, level: tuple[Array, Array] | None) -> None:
        stage, perturbation, variable = solved.stage, derivative.perturbation, derivative.perturbation.variable
        stored = self._stored_by_variable(perturbation)
        partial = perturbation.flow(solved.state, stage) if variable.conducts else np.zeros(len(solved.state))
        if variable.loads or self._operator.case.problem or self._operator.case.terms:
            with collective_errors(self._comm), np.errstate(all="ignore"):
                partial += perturbation.slope(lambda operator: residual_of(operator.outer, solved.state, stage))
        for time, weight in solved.weights.items():
            partial += weight * derivative.stored[time]
        if variable.stores:
            partial += stage.shift * stored

        at_start, start = derivative.state, max(solved.weights, default=0.0)
        derivative.state = self._solve(partial, self._guess(derivative, start, stage.time), derivative.size)
        self._remember(derivative, stage.time)
        along = self._stored_along(derivative)
        if level is not None:
            # A closed compartment keeps its mass. If it stores none, its anchor keeps its initial value instead.
            (rise, capacities), closed, at_anchors = level, self._dofs.closed, np.zeros(len(at_start))
            at_anchors[self._dofs.anchor] = at_start[self._dofs.anchor]
            excess = closed.totals(along + stored - derivative.stored[0.0])
            shifts = np.divide(-excess, capacities, out=closed.totals(at_anchors), where=capacities != 0)
            by_dof = closed.spread(shifts)
            of_momentum = np.resize(by_dof[: len(self._domain.space.ids)], len(rise) - len(by_dof))
            derivative.state += rise * np.append(by_dof, of_momentum)
            derivative.size = self._largest(derivative.state)
        derivative.stored = dict([*derivative.stored.items()][-2:]) | {stage.time: along + stored}
        if self._held_terms is not None:
            partial += stage.shift * along
            derivative.residual = partial + self._flow_along(self._held_terms, derivative.state, derivative.size)
            self._unknowns.accumulate(derivative.residual)

    def _guess(self, derivative: Derivative, start: float, time: float) -> Array | None:
        if self._steady or self._linear.exact:
            return None
        if derivative.predictor is None or np.any(np.abs(self._changes - start) <= 1e-12 * start):
            derivative.predictor = Predictor.starting(start, derivative.state)
        return derivative.predictor.predict(time)

    def _remember(self, derivative: Derivative, time: float) -> None:
        if derivative.predictor is None:
            derivative.size = self._largest(derivative.state)
        else:
            potentials = slice(self._unknowns.scalars)
            derivative.predictor = derivative.predictor.extended(time, derivative.state, self._comm, potentials)
            derivative.size = derivative.predictor.norms[0]

    def _level(self) -> tuple[Array, Array]:
        """The change of a steady state that raises each anchor by 1 and keeps every equation, and the masses gained."""
        ones = np.zeros(self._unknowns.dofs)
        ones[: self._unknowns.scalars] = self._dofs.closed.of_dof >= 0
        rise = ones + self._solve(self._flow_along(self._operator.inner, ones, 1.0), None, 1.0)
        return rise, self._dofs.closed.totals(self._along(self._operator.storage.stored, rise, _STEP * self._magnitude))

    def _solve(self, partial: Array, guess: Array | None, size: float) -> Array:
        """The state, zero at the fixed dofs, that the Jacobian turns into minus `partial`."""
        unknowns, ksp, matrix = self._unknowns, self._linear.ksp, self._dofs.matrix.mat
        right = -self._linear.scale * unknowns.collect(partial)
        values = np.zeros(len(right)) if guess is None else unknowns.pick(guess)
        # Under multigrid the preconditioned residual stands for the error. Any other solver must reduce its own.
        plain = unknowns.has_momentum or self._options.any_given("pc_type", "ksp_type", "ksp_norm_type")
        absolute = 0.0 if plain else 0.5 * self._tolerance * size * self._count**0.5
        # A user's `preonly` may hide an inexact preconditioner, which Newton's iterations make up for.
        doubtful = self._linear.exact and self._options.any_given("ksp_type")
        tolerances = ksp.getTolerances()
        try:
            ksp.setOperators(matrix, self._linear.preconditioning)
            for attempt in range(_MOST_REFINEMENTS):
                self._right.array[:] = 0
                if attempt or guess is not None:
                    self._solution.array[:] = values
                    matrix.mult(self._solution, self._right)
                self._right.array[:] = right - self._right.array_r
                relative = self._tolerance
                if plain and guess is not None:
                    whole, left = reduced(self._comm, [right @ right, self._right.array_r @ self._right.array_r])
                    relative = min(relative * (whole / left) ** 0.5, 0.1) if left else relative
                ksp.setTolerances(rtol=max(relative, 1e-13), atol=absolute)
                self._run(ksp)
                values = values + self._solution.array_r
                if not doubtful or self._largest(self._solution.array_r) <= 100 * self._tolerance * self._largest(
                    values
                ):
                    break
            else:
                raise SolverError("-ksp_type preonly needs a direct solver to give derivatives. Add -pc_type lu.")
        finally:
            ksp.setTolerances(*tolerances)
        state = np.zeros(unknowns.dofs)
        unknowns.spread(values, state)
        return state

    def _run(self, ksp: PETSc.KSP) -> None:
        with self._options.applied():
            ksp.solve(self._right, self._solution)
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise SolverError(
                f"the linear solver failed on a derivative at t = {self._simulation.time:g}. Try a looser "
                "solver.tolerance, or a direct solver (-- -ksp_type preonly -pc_type lu)."
            )

    def _measure(self, state: Array) -> None:
        """Take up a state, and the sizes that steps along a derivative are a share of."""
        fluid, scalars = self._operator.case.fluid, state[: self._unknowns.scalars]
        local = [
            scalars.max(initial=-np.inf),
            -scalars.min(initial=np.inf),
            np.abs(self._domain.hydrostatic).max(initial=0),
        ]
        top, bottom, rest = reduced(self._comm, local, MPI.MAX)
        # A pressure is rounded as a whole, however little it varies.
        whole = rest + 1e6 * fluid.reference_density * fluid.physical
        with collective_errors(self._comm), np.errstate(all="ignore"):
            self._capacities = self._operator.storage.capacities(state) if self._operator.storage.lumped else None
        self._state, self._magnitude = state, max(top, bottom) + rest or 1.0
        self._variation = top + bottom + 1e-3 * max(top, bottom) + 1e-5 * whole or 1.0

    def _along(self, term: Callable[[Array], Array], direction: Array, step: float) -> Array:
        shift = step * direction
        with collective_errors(self._comm), np.errstate(all="ignore"):
            change = term(self._state + shift)
            change -= term(self._state - shift)
        change *= 0.5 / step
        return change

    def _flow_along(self, terms: list[Term], direction: Array, size: float) -> Array:
        step = _STEP * self._variation / (size or 1.0)
        return self._along(lambda state: residual_of(terms, state, self._stage), direction, step)

    def _stored_along(self, derivative: Derivative) -> Array:
        if not derivative.size:
            return np.zeros(len(self._state))
        if self._capacities is not None:
            return self._capacities * derivative.state
        return self._along(self._operator.storage.stored, derivative.state, _STEP * self._magnitude / derivative.size)

    def _stored_by_variable(self, perturbation: Perturbation) -> Array | float:
        if not perturbation.variable.stores:
            return 0.0
        return perturbation.slope(lambda operator: operator.storage.stored(self._state))

    def _largest(self, values: Array) -> float:
        return float(reduced(self._comm, [np.abs(values[: self._unknowns.scalars]).max(initial=0)], MPI.MAX)[0])

    def readings(self, scales: Sequence[float] = (), with_index: bool = True) -> list[Observations]:
        """For each variable, the derivatives of what `TimeLoop.readings` gives, times any of the `scales`."""
        return [
            self._readings(each, scales[i] if scales else 1.0, with_index) for i, each in enumerate(self.derivatives)
        ]

    def _readings(self, derivative: Derivative, scale: float, with_index: bool) -> Observations:
        solved, nested = self._solved, {}
        residual = solved.evaluation.residual if solved else None
        unlisted = {each.name for each in self._operator.case.terms if self._with_budget}
        unlisted -= {term.name for term in self._operator.outer if term.section}

        def read(operator: Operator, step: float = 0.0) -> Array:
            moved = residual
            if residual is not None and step and self._has_held_dofs:
                moved = residual + step * (np.nan if derivative.residual is None else derivative.residual)
            state = self._state + step * derivative.state
            nested.update(observe(operator, state, moved, self._stage, with_index))
            if unlisted:  # the other terms' rates are among the observations
                rows = budget(operator, term_rates(operator, state, moved, self._stage))
                nested["budget"] = {name: row for name, row in rows.items() if name in unlisted}
            return np.array([value for kind in nested.values() for each in kind.values() for value in each.values()])

        step = _STEP * self._variation / (derivative.size or 1.0)
        slopes = (read(self._operator, step) - read(self._operator, -step)) / (2 * step)
        if derivative.perturbation.moves_observations:
            slopes += derivative.perturbation.slope(read)
        taken = iter((scale * slopes).tolist())
        return {
            kind: {name: {quantity: next(taken) for quantity in each} for name, each in by_name.items()}
            for kind, by_name in nested.items()
        }
