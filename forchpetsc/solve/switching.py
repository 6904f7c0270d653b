"""Wells that switch between controls, by an active-set iteration round each step.

A step is solved with each well under one control, and again if the result calls for another. So no Newton iteration
meets a kink. Everything is collective.
"""

from collections.abc import Callable

from ..model.observations import well_states
from ..model.operator import Operator
from ..parallel import collective_errors
from ..wells.controls import Control
from .stages import Solved, StepFailed

_MOST_SWITCHES = 50

InForce = tuple[Control, ...]


def with_switching(
    operator: Operator, now: InForce, solve: Callable[[], list[Solved]], switch: Callable[[InForce], None]
) -> list[Solved]:
    """`solve` takes the step under the controls that are in force `now`, or that were last given to `switch`."""
    tried = []
    for _ in range(_MOST_SWITCHES):
        tried.append(now)
        try:
            stages = solve()
        except StepFailed:  # a rate that the rock cannot give may have no solution at all
            wanted = tuple(well.controls.safest() for well in operator.wells)
            wanted = operator.dispatcher.safest(wanted) if operator.dispatcher else wanted
            if len(tried) > 1 or wanted == now or not operator.case.time.steady:
                raise
        else:
            if (wanted := _controls_after(operator, stages[-1])) == now:
                return stages
            if wanted in tried:  # Murty's rule, one well at a time, cannot cycle
                first = next(index for index, control in enumerate(wanted) if control != now[index])
                wanted = (*now[:first], wanted[first], *now[first + 1 :])
        switch(now := wanted)
    raise StepFailed("the wells keep switching between their rates and their limits.")


def _controls_after(operator: Operator, solved: Solved) -> InForce:
    stage = solved.stage
    states = well_states(operator, solved.state, solved.evaluation.residual, stage)
    with collective_errors(operator.domain.comm):
        wanted = tuple(well.controls.after(well.control(stage), states, stage.time) for well in operator.wells)
    return operator.dispatcher.revise(solved.state, states, wanted) if operator.dispatcher else wanted
