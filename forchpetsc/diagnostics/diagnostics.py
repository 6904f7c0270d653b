"""Results that solve the discrete equations and yet should not be trusted. Each doubt is raised once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..discretization.base import Discretization
from ..domain.stars import place, worst
from ..model.observations import term_rates
from ..model.operator import Operator
from ..notices import Notices
from ..parallel import reduced
from ..physics.fluids import hydrostatic
from ..terms.term import Stage
from ..units import STANDARD_GRAVITY
from .rock import scaled_inertia, unresolved_factor
from .suction import suction
from .unresolved import unresolved_properties

_OVERSHOOT = 0.02  # of the range that the potential has had
_NOISE = 1e-9  # of a potential, a pressure or the loads
_TABLE_MARGIN = 0.01  # of a pressure at the end of a fluid's table
_DEEP_AQUIFER = 300.0  # m below the datum of heads
_OPEN_BUDGET = 1e-3  # of the rates in and out
_GROWTH = 1.5
_HARMFUL_CONTRAST = 1e10  # of conductance
_LOST_DROP = (
    "the rates in and out differ by {:.1%} of their sum. A resistance is so small that the drop across it is lost in "
    "rounding. Raise it, or remove it to hold the pressure itself."
)

Wells = Mapping[str, Mapping[str, float]]  # their readings, by name


class Diagnostics:
    """Adds to `notices`: the doubts about the rock at once, and those about each step in `check`. All is collective.

    Pressures are judged at the dofs that store mass, which are the cells' under a cell-centred method.
    """

    def __init__(self, discretization: Discretization, operator: Operator, initial: Array, notices: Notices) -> None:
        self._operator, self._case, self._domain, self._notices = operator, operator.case, operator.domain, notices
        self._comm, self._fluid, space = operator.domain.comm, operator.case.fluid, operator.domain.space
        self._dofs = slice(min(space.storing, space.owned))
        self._raised: dict[str, str] = {}
        self._largest_rest = self._range(np.abs(np.ravel(self._domain.hydrostatic)))[1]
        # The least and the greatest level that the data allow, and that the solution has had.
        self._bounds = self._reached = self._range(self._levels(initial, self._dofs))
        self._judged = 0.0, 0.0  # the time and the flow at which the inertia was last judged
        notices.extend(unresolved_properties(self._case, self._domain))
        self._mends = discretization.mends_of_overshoot()
        for topic, text in discretization.notices(operator):
            notices.note(text, topic)

    def check(self, state: Array, residual: Array, stage: Stage, wells: Wells) -> None:
        when = (
            "In the steady state" if self._case.time.steady else f"At t = {stage.time:g}{' s' * self._fluid.physical}"
        )
        is_saturated = not (self._case.aquifer and self._case.aquifer.unconfined)  # else a dry head is a mere elevation
        if "suction" not in self._raised:
            self._raise("suction", when, suction(self._operator, state, stage))
        if is_saturated and not self._case.problem and "overshoot" not in self._raised:
            self._raise("overshoot", when, self._overshoot(state, stage))
        if is_saturated and self._fluid.physical:
            pressures = self._fluid.state(np.array(self._range(self._potentials(state, self._dofs))))
            if self._fluid.vacuum is None and "tension" not in self._raised:
                self._raise("tension", when, self._tension(state, pressures, wells))
            self._raise("fluid table", when, self._beyond_table(pressures, wells))
        if (
            self._operator.rock.is_anisotropic
            and "inertia" not in self._raised
            and self._is_new_flow(state, residual, stage)
        ):
            self._raise("inertia", when, scaled_inertia(self._operator, state, stage))
        is_last = stage.time >= self._case.time.end * (1 - _NOISE)
        if is_last and any(material.factor for material in self._case.materials):
            self._raise("permeability factor", when, unresolved_factor(self._operator, state))
        for term in self._operator.outer:
            for topic, clause in term.doubts(state, stage, is_last):
                self._raise(topic, when, clause)
        if self._case.time.steady and self._operator.dofs.is_open:
            self._raise("rounding", when, self._lost_rates(state, residual, stage))

    def _is_new_flow(self, state: Array, residual: Array, stage: Stage) -> bool:
        """A doubt that costs as much as a residual is weighed only once the time or the rates have grown enough."""
        now = stage.time, float(term_rates(self._operator, state, residual, stage).sum())
        if is_new := now[0] >= _GROWTH * self._judged[0] or now[1] > _GROWTH * self._judged[1]:
            self._judged = now
        return is_new

    def has_raised(self, topic: str) -> bool:
        return topic in self._raised

    def saved(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {"bounds": self._bounds, "reached": self._reached, "raised": dict(self._raised)}

    def restore(self, saved: Mapping[str, Any] | None, state: Array) -> None:
        """If a checkpoint has `saved` nothing, its `state` stands for the data before it."""
        if saved is None:
            self._bounds = self._reached = _hull(self._bounds, self._range(self._levels(state, self._dofs)))
            return
        self._bounds, self._reached, self._raised = tuple(saved["bounds"]), tuple(saved["reached"]), {**saved["raised"]}
        for topic, text in self._raised.items():
            self._notices.note(text, topic)

    def _raise(self, topic: str, when: str, clause: str | None) -> None:
        if clause:
            self._notices.note(self._raised.setdefault(topic, f"{when}, {clause}"), topic)

    def _potentials(self, state: Array, dofs: Array | slice) -> Array:
        return state[dofs] + self._domain.hydrostatic_at(dofs)

    def _levels(self, state: Array, dofs: Array | slice) -> Array:
        return self._at_top(self._potentials(state, dofs), self._domain.space.coordinates[-1, dofs])

    def _at_top(self, potentials: Any, elevations: Any) -> Any:
        """Carried up a still column to the top of the mesh. Under gravity it is this that the data bound."""
        if not self._case.gravity:
            return potentials
        return hydrostatic(self._fluid, self._case.gravity, elevations, potentials, self._domain.bounds[1][-1])

    def _range(self, values: Array) -> tuple[float, float]:
        depth, top = reduced(self._comm, [-values.min(initial=np.inf), values.max(initial=-np.inf)], MPI.MAX)
        return -float(depth), float(top)

    def _given_range(self, stage: Stage) -> tuple[float, float]:
        givens = self._operator.given_states(stage)
        levels = [self._at_top(each.states + each.hydrostatic, each.elevations) for each in givens]
        return self._range(np.concatenate([np.empty(0), *levels]))

    def _imposed_range(self, dirichlet: tuple[float, float], state: Array, stage: Stage) -> tuple[float, float]:
        """The levels that this stage's data allow. A sink removes the lower bound, and a source the upper."""
        low, high = dirichlet
        inflow, outflow = reduced(self._comm, self._operator.imposed_rates(state, stage))
        return -np.inf if outflow > _NOISE * inflow else low, np.inf if inflow > _NOISE * outflow else high

    def _overshoot(self, state: Array, stage: Stage) -> str | None:
        """By the maximum principle, the true solution stays between the extremes of its initial and Dirichlet data."""
        levels, dirichlet = self._levels(state, self._dofs), self._given_range(stage)
        now, imposed = _hull(self._range(levels), dirichlet), self._imposed_range(dirichlet, state, stage)
        if self._case.time.steady and not self._comm.allreduce(len(self._operator.dofs.anchor)):
            self._bounds, self._reached = imposed, now  # only a closed compartment remembers the initial state
        else:
            self._bounds, self._reached = _hull(self._bounds, imposed), _hull(self._reached, now)
        (low, high), (lowest, highest) = self._bounds, self._reached
        allowed = _OVERSHOOT * (highest - lowest) + _NOISE * max(abs(lowest), abs(highest), self._largest_rest)
        if low > high or max(low - now[0], now[1] - high) <= allowed:
            return None
        level, potential, *point = self._worst(np.maximum(low - levels, levels - high), levels, state)
        bound = low if level < low else high
        if self._case.gravity:
            bound = hydrostatic(self._fluid, self._case.gravity, self._domain.bounds[1][-1], bound, point[-1])
        name, unit = ("pressure", " Pa") if self._fluid.physical else ("density", "")
        found = self._fluid.state(potential)
        return (
            f"the {name} at {place(point)} is {found:.3g}{unit}, which is {abs(found - self._fluid.state(bound)):.3g}"
            f"{unit} {'less' if level < low else 'more'} than the initial and boundary values allow. This overshoot is "
            f"an error of the discretisation, and may last or grow. {self._mend_of_overshoot()}"
        )

    def _mend_of_overshoot(self) -> str:
        mends = ["Make the cells there smaller and less flat or skewed", *self._mends]
        if not self._case.time.steady and self._case.time.scheme == "bdf2":
            mends.append('take shorter steps, or time.scheme = "backward-euler"')
        return ", or ".join(mends) + "."

    def _worst(self, sizes: Array, values: Array, state: Array) -> list[float]:
        """Where the size is greatest: the value, the potential and the coordinates."""
        space = self._domain.space
        rows = np.column_stack([values, self._potentials(state, self._dofs), space.coordinates[:, self._dofs].T])
        return worst(self._comm, sizes, space.ids[self._dofs], rows)

    def _tension(self, state: Array, extremes: Array, wells: Wells) -> str | None:
        """A liquid's absolute pressure below zero, unless that is only an overshoot."""
        lowest, name = min([(extremes[0], ""), *((each["pressure"], name) for name, each in wells.items())])
        is_overshoot = "overshoot" in self._raised and self._bounds[0] >= self._fluid.potential(0.0)
        margin = _NOISE * max(abs(extremes[1]), self._fluid.reference_pressure) + self._unknown_depth()
        if lowest >= -margin or is_overshoot:
            return None
        where = f"in the well {name!r}"
        if not name:
            pressures = self._fluid.state(self._potentials(state, self._dofs))
            lowest, _, *point = self._worst(-pressures, pressures, state)
            where = f"at {place(point)}"
        return (
            f"the absolute pressure {where} is {lowest:.3g} Pa. A real liquid would boil or drain before it fell below "
            "zero, which this model leaves out. Lower the rates, or hold a pressure instead. If the case's pressures "
            "or heads count from another datum, raise them all to absolute ones."
            + " If air can reach it, give it a water table, by aquifer.unconfined."
            * bool(self._case.gravity)
        )

    def _unknown_depth(self) -> float:
        """In Pa. A case in heads does not say how far below their datum the aquifer lies."""
        return self._case.in_heads * _DEEP_AQUIFER * self._fluid.reference_density * STANDARD_GRAVITY

    def _beyond_table(self, extremes: Array, wells: Wells) -> str | None:
        if self._fluid.pressure_range is None:
            return None
        (low, high), reached = self._fluid.pressure_range, [*extremes, *(each["pressure"] for each in wells.values())]
        beyond = [each for each in reached if not (1 - _TABLE_MARGIN) * low <= each <= (1 + _TABLE_MARGIN) * high]
        if not beyond:
            return None
        source, outside = "the fluid", "it is extrapolated. Widen its plugin's `pressure_range`."
        if "table" in self._case.document["fluid"]:
            source, outside = "fluid.table", "Z and the viscosity keep their last values. Add rows to the table."
        elif "volume_factors" in self._case.document["fluid"]:
            source, outside = "the fluid's PVT table", "it is extrapolated. Add rows to the table."
        covered = f"{source} covers {low:.4g} to {high:.4g} Pa"
        return f"the pressure is {beyond[0]:.4g} Pa, but {covered}. Outside that, {outside}"

    def _lost_rates(self, state: Array, residual: Array, stage: Stage) -> str | None:
        """Beside a barrier, the drop across a cell of open rock may be less than the potential's last digit."""
        inward, outward = term_rates(self._operator, state, residual, stage).sum(axis=0)
        net, gross = inward - outward, inward + outward
        noise = self._comm.allreduce(sum(term.rounding(stage) for term in self._operator.outer))
        if abs(net) <= _OPEN_BUDGET * gross:
            return None
        least, greatest = self._operator.flow.conductance_range()
        if greatest <= _HARMFUL_CONTRAST * least:
            return _LOST_DROP.format(abs(net) / gross) if noise > _OPEN_BUDGET * gross else None
        return (
            f"the rates in and out differ by {abs(net) / gross:.1%} of their sum. The conductance varies by a factor "
            f"of {greatest / least:.0e}, so rounding spoils them. Raise the permeability of the tightest rock, or "
            "lower that of the most open."
        )


def _hull(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, float]:
    return min(first[0], second[0]), max(first[1], second[1])
