"""A case on its way through time: the one time loop, with no files in it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .arrays import Array
from .case.adjusting import Adjustments, Change
from .case.resolved import Case
from .case.values import Value
from .diagnostics.diagnostics import Diagnostics
from .diagnostics.pieces import piece_notices
from .diagnostics.rock import require_positive_factors
from .diagnostics.solvability import refuse_closed_domain, refuse_unbalanced, refuse_vacuum
from .discretization.catalogue import discretize
from .discretization.initial import initial_state
from .domain.meshing import build_mesh
from .errors import ForchpetscError, InputError
from .initial_from import read_earlier
from .mesh.distributed import Mesh
from .model.fields import Fields
from .model.observations import Observations, budget, observe, term_rates
from .model.region_budgets import RegionBudgets
from .model.totals import add_totals
from .model.well_losses import Drawdowns, WellLosses
from .notices import Notices
from .parallel import Comm, collective_errors
from .petsc_options import Options
from .solve import viewers
from .solve.budget import MassBudget
from .solve.controller import SAME_TIME
from .solve.predictor import Predictor
from .solve.stages import Solved
from .solve.steady import solve_steady
from .solve.stepper import Stepper
from .solve.tolerance import is_worth_loosening
from .solve.transient import BdfHistory, StepControl
from .terms.term import Stage, residual_of

_LAST_DIGITS = 32 * np.finfo(float).eps


class TimeLoop:
    """Everything is collective. Use it in a `with` block, which frees PETSc's objects.

    `stops` are further times that steps must land on. A `mesh` is taken over, in place of the case's own.
    """

    def __init__(self, case: Case, comm: Comm, stops: Iterable[float] = (), mesh: Mesh | None = None) -> None:
        earlier = read_earlier(case, comm) if case.earlier else None
        if earlier:
            case = replace(case, initial=Value("initial.from", (earlier.middle(),)))  # the level of the fluid at rest
        self.adjustments = Adjustments(case)
        case = self.adjustments.case
        self.case, self.comm = case, comm

        options = Options(case.options)
        self.max_steps = options.limit("ts_max_steps", math.inf)
        with options.applied():
            self.discretization = method = discretize(case, mesh or build_mesh(case, comm))
            self.domain, self.operator = method.domain, method.operator(case)
        if earlier:
            earlier.require_nodes(self.domain.node_points(slice(self.domain.mesh.nodes.owned)))
        self.initial = initial_state(method, self.operator, earlier)

        self.budget = MassBudget(self.operator, self.initial)
        self.stepper = Stepper(method, self.operator, options)
        self.control = StepControl(self.stepper, self.operator, self.initial, stops)
        self.notices = Notices([*case.notices, *self.domain.mesh.notices])
        self.notices.extend(piece_notices(case, self.domain, self.operator.dofs.closed))

        self.step, self.past = 0, BdfHistory(Predictor.starting(0.0, self.initial), [self.budget.first])
        self.solved: list[Solved] = []  # the stages of the last step
        self.residual: Array | None = None  # of the last of them
        self._earlier_iterations = {"newton": 0, "linear": 0}
        self._adjusted = False  # since the last step, or before a restart
        try:
            self._stage = self._stage_at(0.0 if case.time.steady else self.control.controller.target(0.0))
            self._require_a_solution(self._stage)
            require_positive_factors(self.operator, self.initial)
            self._regions = RegionBudgets(self.operator) if case.output.budgets else None
            self.diagnostics = Diagnostics(method, self.operator, self.initial, self.notices)
        except ForchpetscError:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, *_: object) -> None:
        if error is None or isinstance(error, ForchpetscError):  # any other may be on this rank alone
            self.close()

    def close(self) -> None:
        try:
            if self.step:
                viewers.view(self.stepper.ts, self.stepper.options, self.fields)
        finally:
            self.stepper.destroy()
            self.discretization.destroy()

    @property
    def time(self) -> float:
        return self.past.predictor.time

    @property
    def state(self) -> Array:
        return self.past.predictor.state

    @property
    def step_size(self) -> float:
        return self.past.step_size

    @property
    def finished(self) -> bool:
        if self.case.time.steady:
            return self.step > 0 and not self._adjusted
        return self.time >= self.case.time.end * (1 - SAME_TIME)

    @property
    def iterations(self) -> dict[str, int]:
        return {kind: self._earlier_iterations[kind] + count for kind, count in self.stepper.iterations.items()}

    @property
    def controls(self) -> list[Any]:
        """Each well's control in the present state, as a checkpoint stores it."""
        return [well.controls.saved(well.control(self._stage)) for well in self.operator.wells]

    @property
    def stage(self) -> Stage:
        """Of the present state."""
        return self._stage

    def fields(self) -> Fields:
        return Fields(self.operator, self.state, self.time, solved=self.step > 0)

    def readings(self) -> Observations:
        readings = observe(self.operator, self.state, self.residual, self._stage)
        add_totals(self.operator, readings, self.past.levels[0].totals, self._stage)
        return readings

    def reservoir(self) -> dict[str, float]:
        """What a physical case with wells reads as a whole."""
        has_it = self.case.fluid.physical and (self.case.wells or self.case.groups)
        return {"mean_pressure": self.operator.storage.mean_pressure(self.state)} if has_it else {}

    def well_losses(self) -> dict[str, WellLosses]:
        return (
            self._drawdowns.split(self.state, self.residual, self._stage)
            if self.case.wells and not self.operator.aquifer
            else {}
        )

    @cached_property
    def _drawdowns(self) -> Drawdowns:
        return Drawdowns(self.operator)

    def mass(self) -> dict[str, float]:
        return self.budget.summary(self.past.levels[0], self._rounding)

    def _rounding(self) -> float:
        """The net mass rate that the last digits of the state stand for, unless a notice blames them for a loss."""
        if self.diagnostics.has_raised("rounding"):
            return 0.0
        diagonal = self.stepper.newton.linear.diagonal[self.operator.unknowns.potentials]
        return _LAST_DIGITS * self.budget.magnitude(self.state) * self.comm.allreduce(float(diagonal @ diagonal)) ** 0.5

    def budget_rates(self) -> dict[str, dict[str, float]]:
        """The mass rates in and out by each term, and by the storage."""
        operator, stage = self.operator, self._stage
        rates = self.solved[-1].rates if self.solved else term_rates(operator, self.state, self.residual, stage)
        return budget(operator, rates, self.budget.storage_rates(self._storing()))

    def region_budgets(self) -> dict[str, dict[str, dict[str, float]]]:
        """The same for each group of `output.budgets`."""
        return self._regions(self.state, self._stage, self.residual, self._storing()) if self._regions else {}

    def _storing(self) -> Array | float:
        """The rate of storage, by dof."""
        operator, stage = self.operator, self._stage
        at_rest = self.case.time.steady or self.case.time.rests_at(self.time)
        storing: Array | float = 0.0 if at_rest else np.nan
        if self.solved and stage.shift:
            storing = stage.shift * self.solved[-1].evaluation.stored + stage.past
        elif self.residual is not None and not at_rest:  # a checkpoint has only the whole residual
            with collective_errors(self.comm), np.errstate(all="ignore"):
                others = residual_of(operator.terms, self.state, stage)
            operator.unknowns.accumulate(others)
            storing = self.residual - others
        return storing

    def economise(self) -> None:
        """Loosen the default tolerance where that pays. A study that differences its solutions needs the tight one."""
        if is_worth_loosening(self.operator):
            self.stepper.newton.convergence.step_error = 0.0

    def advance(self) -> None:
        """Take one step, cutting it as often as needed. After a SolverError the last good state stands."""
        if self.step >= self.max_steps:
            raise InputError("-ts_max_steps would end this before time.end. Only `run` can do without the rest.")
        if not self.step:
            self._monitor()
        if self.case.time.steady:
            if self._adjusted:
                self._require_a_solution(self._stage_at(0.0))
            solved = solve_steady(self.stepper, self.operator, self.budget, self.initial)
            self._check(solved)
            self._accept_steady(solved)
        else:
            self._accept(*self.control.advance(self.past, self._check))
        self.step, self._adjusted = self.step + 1, False
        self._monitor()

    def _accept(self, past: BdfHistory, stages: list[Solved]) -> None:
        self.past, self.solved = past, stages
        self._stage, self.residual = stages[-1].stage, stages[-1].evaluation.residual

    def _accept_steady(self, solved: Solved) -> None:
        self._accept(BdfHistory(Predictor.starting(0.0, solved.state), [solved.level]), [solved])

    def adjust(self, change: Change) -> None:
        """Give the loads a new value. A steady case is then to be solved again."""
        if self.adjustments.apply(change):
            self.control.follow_schedules(change.time)
            self._adjusted = True

    def resume(
        self, step: int, past: BdfHistory, residual: Array, iterations: Mapping[str, int], controls: Iterable[Any]
    ) -> None:
        """Go on from a step that an earlier run took."""
        self.step, self.past, self.residual, self._earlier_iterations = step, past, residual, dict(iterations)
        pairs = zip(self.operator.wells, controls, strict=True)
        self.stepper.set_controls(tuple(well.controls.restored(saved) for well, saved in pairs))
        self.past = replace(past, levels=[replace(past.levels[0], controls=self.stepper.controls), *past.levels[1:]])
        self._stage = self._stage_at(self.time)
        self.stepper.stand_at(step, self.time)

    def _monitor(self) -> None:
        self.stepper.stand_at(self.step, self.time)
        viewers.monitor(self.stepper.ts, self.stepper.options, self.step, self.fields)

    def _stage_at(self, time: float) -> Stage:
        """One without storage. It refuses the case's values if they make no sense at that time."""
        stage = Stage(time, self.stepper.controls)
        with collective_errors(self.comm), np.errstate(all="ignore"):
            self.operator.given_states(stage)
            self.operator.rates(self.state, stage, None)
        return stage

    def _require_a_solution(self, stage: Stage) -> None:
        if self.operator.dofs.closed.count:
            refuse_closed_domain(self.operator, self.initial, stage, self.budget.capacities(self.initial))
        refuse_unbalanced(self.operator, stage)

    def _check(self, solved: Solved) -> None:
        """Refuse a solved step that is unphysical, and note the doubts about one that is not."""
        state, residual, stage = solved.state, solved.evaluation.residual, solved.stage
        wells = observe(self.operator, state, residual, stage, with_index=False)["wells"] if self.case.wells else {}
        refuse_vacuum(self.operator, state, stage, wells)
        self.diagnostics.check(state, residual, stage, wells)
