"""Wells that switch between their rate and their pressure limit, by an active-set iteration round each step.

A step is solved with each well under one control, and again if that leaves a well beyond its limit, or giving more
than its rate. So no Newton iteration meets a kink. Everything is collective.
"""

from collections.abc import Callable

import numpy as np

from ..model.observations import well_states
from ..model.operator import Operator
from ..parallel import collective_errors
from ..terms.manufactured import potential_of
from ..wells.sites import Control
from .stages import Solved, StepFailed

_RATE_SLACK, _POTENTIAL_SLACK = 1e-6, 1e-9  # relative; within them either control will do
_MOST_SWITCHES = 50


def within_limits(operator: Operator, solve: Callable[[], list[Solved]], switched: Callable[[], None]) -> list[Solved]:
    """`solve` takes the step under the domain's present controls, and `switched` is told when they change."""
    domain, tried = operator.domain, []
    for _ in range(_MOST_SWITCHES):
        now = list(domain.controls)
        tried.append(now)
        try:
            stages = solve()
        except StepFailed:  # a rate that the rock cannot give may have no solution at all
            wanted = [Control.LIMIT if site.well.limit else Control.RATE for site in domain.wells]
            if len(tried) > 1 or wanted == now or not operator.case.time.steady:
                raise
        else:
            if (wanted := _controls_after(operator, stages[-1])) == now:
                return stages
            if wanted in tried:  # Murty's rule, one well at a time, cannot cycle
                first = int(np.argmax(np.not_equal(wanted, now)))
                wanted = [*now[:first], wanted[first], *now[first + 1 :]]
        domain.set_controls(wanted)
        switched()
    raise StepFailed("the wells keep switching between their rates and their pressure limits.")


def _controls_after(operator: Operator, solved: Solved) -> list[Control]:
    case, domain, stage = operator.case, operator.domain, solved.stage
    readings, wanted = well_states(operator, solved.state, solved.evaluation.residual, stage), list(domain.controls)
    with collective_errors(domain.comm):
        for index, (site, (rate, potential)) in enumerate(zip(domain.wells, readings, strict=True)):
            if site.well.limit:
                target = float(site.well.value.at(None, stage.time))
                limit = float(np.ravel(potential_of(case, site.well.limit, np.zeros((3, 1)), stage.time))[0])
                margin = (potential - limit) / (max(abs(limit), abs(site.hydrostatic - limit)) or 1.0) * np.sign(target)
                wanted[index] = _next(wanted[index], rate / target, margin) if target else Control.RATE
    return wanted


def _next(control: Control, share: float, margin: float) -> Control:
    """The well gives that `share` of its rate, and its potential is `margin` inside its limit."""
    if control == Control.RATE:
        return Control.LIMIT if margin < -_POTENTIAL_SLACK else control
    if control == Control.SHUT:
        return Control.LIMIT if margin > _POTENTIAL_SLACK else control
    return Control.RATE if share > 1 + _RATE_SLACK else Control.SHUT if share < -_RATE_SLACK else control
