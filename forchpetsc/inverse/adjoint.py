"""The discrete adjoint: one loop backward over a run's stages, with the transpose of each one's exact Jacobian.

Stage n solves R_n = shift_n S(u_n) + sum_j w_nj S(u_j) + F(u_n) = 0, under the controls that it had. A quantity J reads
the states, and the residuals at the held dofs. With the adjoint state l_n, which at a held dof is dJ/dR_n,

    (dR_n/du_n)' l_n = -dJ/du_n - (dS/du_n)' sum_m w_mn l_m        at the free dofs,
    dJ/dp = J_p + sum_n [l_n . F_p(u_n) + (shift_n l_n + sum_m w_mn l_m) . S_p(u_n)]

for a property p of the rock. The steps are taken as given, also where they were chosen by an estimate of the error.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..errors import InputError, SolverError
from ..fem.matrix_part import MatrixPart
from ..parallel import collective_errors
from ..simulation import TimeLoop
from ..terms.term import EXACT
from ..wells.limits import Mode
from ..wells.operated import Setting
from .cell_property import CellProperty, CellVectors
from .quantities import Quantities, Reading, Weights, variation
from .rock_slopes import RockSlopes
from .tape import Tape, Taped

_STEP = 1e-4  # of the state's variation, for the slope of a storage that is not lumped
_LOOSER = 10  # than the solver's tolerance, in a time step
_MOST_REFINEMENTS = 100
# These set a well's target from the state, between solves, so the Jacobian does not hold them.
_REVISED = {Mode.GROUP: "a group's target", Mode.WELLHEAD: "a wellhead limit", Mode.RESERVOIR_RATE: "a reservoir rate"}


def require_adjoint(simulation: TimeLoop) -> None:
    """Refuse a run whose last step was no smooth function of those before it. Collective."""
    operator, case = simulation.operator, simulation.case
    if case.time.steady_steps and operator.dofs.closed.count:
        raise InputError("time.periods: a steady period has no gradient in a part of the mesh that holds no head.")
    if operator.layers and simulation.comm.allreduce(int(operator.layers.dry.any())):
        raise InputError(
            'layers.formulation: cells that leave the equations as they dry have no gradient. Set it to "newton".'
        )
    for well in operator.wells:
        control = well.control(simulation.stage)
        if isinstance(control, Setting) and control.mode in _REVISED:
            raise InputError(
                f"{well.well.key}: {_REVISED[control.mode]} governs it at t = {simulation.time:g} s, and has no "
                "gradient. Give it a rate or a bottom-hole pressure."
            )


class Adjoint:
    """Of a simulation that has ended, whose solver it uses. Everything is collective.

    Attributes:
        slopes: It has the property's values.
    """

    def __init__(
        self, simulation: TimeLoop, tape: Tape, by: CellProperty, cells: CellVectors, readings: list[Reading]
    ) -> None:
        self._simulation, self._tape, self._operator = simulation, tape, simulation.operator
        self._comm, self._unknowns = simulation.comm, simulation.operator.unknowns
        self._linear, self._options = simulation.stepper.newton.linear, simulation.stepper.options
        self._tolerance = simulation.stepper.newton.convergence.tolerance * (
            1 if simulation.case.time.steady else _LOOSER
        )
        self._quantities = Quantities(self._operator, readings)
        self.slopes = RockSlopes(simulation, by, cells, self._quantities)
        self._part: tuple[Array, Any] | None = None
        self._holding = [each.holds_potential for each in simulation.stepper.controls]
        self.iterations = 0

    def gradient(self, weights: Mapping[int, Weights]) -> Array:
        """Of the sum of the readings with these weights, by the places of their stages: this rank's share of its
        derivative by the property, times `RockSlopes.sizes`."""
        carried: dict[float, Array] = {}  # sum_m w_mn l_m, by the time of n
        adjoint: Array = np.zeros(self._unknowns.dofs)
        for place in range(max(weights, default=-1), -1, -1):
            taped, wanted = self._tape[place], weights.get(place, {})
            stage, state = taped.stage, taped.state
            on_stored = carried.pop(stage.time, np.zeros(len(state))) if stage.time else np.zeros(len(state))
            by_state, held, at_corners = self._quantities.seed(taped, wanted)
            self._unknowns.update_ghosts(held)
            if self._comm.allreduce(int(held.any())):
                by_state += self._jacobian_at(held != 0, taped).transposed_times(held)
            by_state += self._stored_along(state, on_stored + stage.shift * held)
            self._linearise(taped)
            free = self._solve(by_state, adjoint)
            if self._simulation.case.time.steady and self._operator.dofs.closed.count:
                free, on_stored = self._with_levels(taped, free, by_state)
                carried[0.0] = -on_stored
            adjoint = free + held
            on_stored += stage.shift * adjoint
            for time, weight in taped.weights.items():
                carried[time] = carried.get(time, 0.0) + weight * adjoint
            self.slopes.add_stage(taped, adjoint, on_stored, wanted, at_corners)
        if 0.0 in carried:
            self.slopes.add_storage(self._simulation.initial, carried[0.0])
        return self.slopes.collected()

    def _with_levels(self, taped: Taped, free: Array, by_state: Array) -> tuple[Array, Array]:
        """In a steady state a closed compartment keeps its mass, in place of its anchor's equation. Returns the
        adjoint state, and the multiplier of that condition at each dof."""
        closed, unknowns, anchors = self._operator.dofs.closed, self._unknowns, np.zeros(len(free))
        anchors[self._operator.dofs.anchor] = 1
        unknowns.update_ghosts(anchors)

        def spread(values: Array) -> Array:
            return np.pad(closed.spread(values), (0, len(free) - unknowns.scalars))

        def left_at_anchors(right: Array, solution: Array) -> Array:
            left = columns.transposed_times(solution) + right
            unknowns.accumulate(left)
            return closed.totals(left * anchors)

        capacities = self._stored_along(taped.state, spread(np.ones(closed.count)))
        for_unit, columns = self._solve(capacities, np.zeros(len(free))), self._jacobian_at(anchors > 0, taped)
        excess, slopes = left_at_anchors(by_state, free), left_at_anchors(capacities, for_unit)
        multipliers = spread(np.divide(-excess, slopes, out=np.zeros(closed.count), where=slopes != 0))
        on_all = multipliers.copy()
        on_all[unknowns.scalars :] = np.resize(on_all[: len(unknowns.space.ids)], len(free) - unknowns.scalars)
        return free + on_all * for_unit, multipliers

    def _jacobian_at(self, marked: Array, taped: Taped) -> MatrixPart:
        """That of the terms."""
        terms = self._operator.terms
        with collective_errors(self._comm), np.errstate(all="ignore"):
            if self._part is None or (marked & ~self._part[0]).any():
                marked = marked if self._part is None else marked | self._part[0]
                self._part = marked, MatrixPart((each for term in terms for each in term.couplings), marked)
            matrix: Any = self._part[1]
            matrix.clear()
            for term in terms:
                term.add_jacobian(taped.state, taped.stage, matrix, EXACT)
        return matrix

    def _stored_along(self, state: Array, direction: Array) -> Array:
        """dS/du, which is symmetric, times a vector."""
        storage, unknowns = self._operator.storage, self._unknowns
        if storage.lumped:
            with collective_errors(self._comm), np.errstate(all="ignore"):
                return storage.capacities(state) * direction
        size = self._comm.allreduce(float(np.abs(direction[: unknowns.scalars]).max(initial=0)), max)
        step = _STEP * variation(self._operator, state) / (size or 1.0)
        with collective_errors(self._comm), np.errstate(all="ignore"):
            return (storage.stored(state + step * direction) - storage.stored(state - step * direction)) / (2 * step)

    def _linearise(self, taped: Taped) -> None:
        operator, stage = self._operator, taped.stage
        if (holding := [each.holds_potential for each in stage.controls]) != self._holding:
            self._holding = holding
            operator.hold_wells(stage.controls)
            self._linear.discard_preconditioner()
        if operator.hold_cells(stage):
            self._linear.discard_preconditioner()
        with collective_errors(self._comm), np.errstate(all="ignore"):
            operator.fill_jacobian(taped.state, stage)
        if not self._linear.take_matrix():
            raise SolverError(f"the Jacobian is not finite at t = {stage.time:g}, so no gradient exists.")

    def _solve(self, by_state: Array, guess: Array) -> Array:
        """The state, 0 at the held dofs, that the transposed Jacobian turns into minus `by_state`.

        Not every preconditioner has a transpose. But the Jacobian is nearly symmetric, so its own serves.
        """
        unknowns, linear, matrix = self._unknowns, self._linear, self._operator.dofs.matrix.mat
        ksp, state = linear.ksp, np.zeros(unknowns.dofs)
        right, solution, left, change = (unknowns.create_vector() for _ in range(4))
        transposed = matrix if self._operator.symmetric or linear.exact else PETSc.Mat().createTranspose(matrix)
        tolerances = ksp.getTolerances()
        try:
            right.array[:] = -linear.scale * unknowns.collect(by_state.copy())
            solution.array[:] = unknowns.pick(guess)
            solution.array[unknowns.held_equations] = 0
            matrix.multTranspose(solution, left)
            solution.scale(left.dot(right) / (left.dot(left) or 1.0))  # its best multiple
            whole = right.norm()
            ksp.setOperators(transposed, linear.preconditioning)
            for _ in range(_MOST_REFINEMENTS if whole else 0):
                matrix.multTranspose(solution, left)
                left.aypx(-1.0, right)
                ksp.setTolerances(rtol=min(max(self._tolerance * whole / (left.norm() or whole), 1e-13), 0.1), atol=0.0)
                self._run(ksp, left, change)
                solution.axpy(1.0, change)
                # A user's `preonly` may hide an inexact preconditioner, which Newton's iterations make up for.
                is_doubtful = linear.exact and self._options.any_given("ksp_type")
                if not is_doubtful or change.norm() <= 100 * self._tolerance * solution.norm():
                    break
            else:
                if whole:
                    raise SolverError("-ksp_type preonly needs a direct solver to give gradients. Add -pc_type lu.")
            unknowns.spread(solution.array_r, state)
        finally:
            ksp.setTolerances(*tolerances)
            ksp.setOperators(matrix, linear.preconditioning)
            for made in (right, solution, left, change, *[transposed] * (transposed is not matrix)):
                made.destroy()
        return state

    def _run(self, ksp: PETSc.KSP, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        with self._options.applied():
            (ksp.solveTranspose if self._linear.exact and not self._operator.symmetric else ksp.solve)(right, solution)
        self.iterations += ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            raise SolverError(
                "the linear solver failed on the adjoint equations. Try a looser solver.tolerance, or a direct solver "
                "(-- -ksp_type preonly -pc_type lu)."
            )
        self._linear.note_solve()
