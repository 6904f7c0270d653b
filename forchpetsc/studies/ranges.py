"""The range of each boundary's and each well's rate or pressure, from the solutions by the two methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from ..case.leakage import NAME as LEAKAGE
from ..model.observations import mean_pressures
from ..parallel import collective_errors, reduced
from ..simulation import TimeLoop
from ..solve.tolerance import TIGHT
from ..terms.term import Stage
from .duality_gap import DualityGap
from .strictness import POWER_SLACK, Terminal, has_given_rate, is_held, level, obstacle

# A width counts against at least this share of the largest rate, or of the whole range of pressures. Otherwise a
# boundary that passes next to nothing would never be within a tolerance.
_SMALLEST_SCALE = 0.01
_WIDEST = 2.0  # a range is widened to no more than this, over its middle, which keeps its sign
_SAME_RATE = 1e-9  # relative
_MOST_MISFIT = 1e-4  # relative, between a dissipation and the work at the boundaries, for a strict bound

Pair = tuple[float, float]  # by the continuous method, and by Raviart-Thomas


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    strict: bool
    gap: float  # the width over the mean rate or drawdown
    values: Pair
    is_known: bool = False  # from the case alone

    def entry(self) -> dict[str, Any]:
        methods = dict(zip(("continuous", "raviart_thomas"), self.values, strict=True))
        return {"low": self.low, "high": self.high, "strict": self.strict, "gap": self.gap} | methods


def find_ranges(continuous: TimeLoop, conservative: TimeLoop, gap: DualityGap) -> dict[str, Any]:
    """As `bounds` stands in the summary. Collective."""
    ranges = _Ranges(continuous, conservative, gap)
    by_place = {"boundaries": ranges.of_boundaries(), "wells": ranges.of_wells()}
    every = [each for named in by_place.values() for quantities in named.values() for each in quantities.values()]
    found: dict[str, Any] = {
        place: {name: {key: each.entry() for key, each in own.items()} for name, own in named.items()}
        for place, named in by_place.items()
    }
    found["gap"] = max((each.gap for each in every if not each.is_known), default=gap.relative)
    found["energy_gap"] = gap.relative
    if not all(each.strict for each in every):
        found["why_estimates"] = ranges.obstacle or "only the whole flow between the two pressures is bounded"
    return found


class _Ranges:
    """Collective."""

    def __init__(self, continuous: TimeLoop, conservative: TimeLoop, gap: DualityGap) -> None:
        self._pair, self._gap = (continuous, conservative), gap
        self._case, self._fluid, self._domain = continuous.case, continuous.case.fluid, continuous.domain
        self._readings = [each.readings() for each in self._pair]
        self._state_name = "pressure" if self._fluid.physical else "density"
        self._terminals: list[Terminal] = [*(side.boundary for side in self._domain.boundaries), *self._case.wells]
        self._rates = [self._read("boundaries", side.name, "mass_rate") for side in self._domain.boundaries]
        self._rates += [self._read("wells", well.name, "mass_rate") for well in self._case.wells]
        self._leaked = [self._read("boundaries", LEAKAGE, "mass_rate")] if self._case.terms else []
        self._largest_rate = float(np.abs(self._rates + self._leaked).max(initial=0))
        self._undisturbed, self._span = _undisturbed_and_span(continuous)

        # What integrating each dissipation in full makes of it.
        self._corrections: Pair = 1.0, 1.0
        if not self._case.gravity and min(gap.as_solved) > 0:
            self._corrections = gap.of_potential / gap.as_solved[0], gap.of_flux / gap.as_solved[1]
        # The methods may agree by chance on one number, but not in every cell.
        self._least_width = gap.relative * (gap.exponent + 1) / 2

        self._margin = self._case.tolerance or TIGHT
        self.obstacle = obstacle(continuous, gap)
        if not self.obstacle:
            misfit = self._misfit()
            self._margin += misfit + POWER_SLACK * (abs(gap.exponent - 1) > POWER_SLACK)
            if not misfit < _MOST_MISFIT:
                self.obstacle = "two held pressures seem to touch, and the true rate between such is infinite"

    def _read(self, place: str, name: str, quantity: str) -> Pair:
        first, second = (readings[place][name][quantity] for readings in self._readings)
        return first, second

    def _misfit(self) -> float:
        """Between two potentials, each dissipation that the solvers see is a rate times a drop, and so is -m . G."""
        states = [(level(side.boundary),) * 2 if is_held(side.boundary) else None for side in self._domain.boundaries]
        states += [self._read("wells", well.name, self._state_name) for well in self._case.wells]
        potentials = [self._fluid.potential(np.array(each)) if each else np.zeros(2) for each in states]
        datum = next(each for each, terminal in zip(potentials, self._terminals, strict=True) if is_held(terminal))
        work = np.transpose(self._rates) @ (datum - np.array(potentials))  # [whose rates, whose drops]
        found = np.array([*self._gap.as_solved, self._gap.crossed])
        with np.errstate(all="ignore"):
            return float(np.abs(found / [work[0, 0], work[1, 1], work[1, 0]] - 1).sum())

    def of_boundaries(self) -> dict[str, dict[str, Range]]:
        means = [mean_pressures(each.operator, each.state) for each in self._pair]
        undisturbed = mean_pressures(self._pair[0].operator, np.full(len(self._pair[0].state), self._undisturbed))
        found = {}
        for side, rates in zip(self._domain.boundaries, self._rates, strict=False):
            name = side.name
            found[name] = {"mass_rate": self._rate(side.boundary, rates)}
            if not is_held(side.boundary) and any(rates) and name in undisturbed:
                reference = float(self._fluid.potential(undisturbed[name]))
                found[name][f"mean_{self._state_name}"] = self._state((means[0][name], means[1][name]), reference)
        for rates in self._leaked:
            found[LEAKAGE] = {"mass_rate": self._rate(None, rates)}
        return found

    def of_wells(self) -> dict[str, dict[str, Range]]:
        found: dict[str, dict[str, Range]] = {}
        for site, rates in zip(
            self._pair[0].discretization.sites, self._rates[len(self._domain.boundaries) :], strict=True
        ):
            well, own = site.well, found.setdefault(site.well.name, {})
            # By each method, whether the pressure is in control. Under a pressure limit the two may differ.
            held = np.full(2, True)
            if not is_held(well):
                held = ~np.isclose(rates, well.value.at(None, self._pair[0].time), rtol=_SAME_RATE, atol=0)
            if held.any():
                own["mass_rate"] = self._rate(well, rates)
            if not held.all():
                values, strict = self._read("wells", well.name, self._state_name), any(rates) and not self.obstacle
                own[self._state_name] = self._state(values, site.hydrostatic + self._undisturbed, strict)
        return found

    def _rate(self, terminal: Terminal | None, values: Pair) -> Range:
        """Of a boundary or a well, or else of the leakage."""
        case, exponent, (of_potential, of_flux) = self._case, self._gap.exponent, self._corrections
        given = [each for each in self._terminals if has_given_rate(case, each)]
        # Where one rate alone is free, it balances the others.
        free = len(self._terminals) + len(self._leaked) - len(given)
        is_known = terminal in given or (case.time.steady and free == 1)
        if terminal and terminal in given:
            strict, (low, high) = not terminal.value.varies_in_space, sorted(values)
        elif is_known:
            loads = filter(None, [case.source, *(each.value for each in given)])
            strict = not (case.problem or any(each.varies_in_space for each in loads))  # so no quadrature enters
            low, high = _stretched(values, self._margin)
        else:
            strict = bool(terminal and not self.obstacle and self._is_alone_at_its_level(terminal))
            corrected = values[0] * of_potential, values[1] * of_flux ** (-1 / exponent)
            least_width = abs(sum(corrected) / 2) * min(self._least_width / exponent, _WIDEST)
            low, high = self._ends(values, corrected, strict, least_width)
        scale = max(abs(low + high) / 2, _SMALLEST_SCALE * self._largest_rate)
        return Range(low + 0.0, high + 0.0, strict, (high - low) / scale if scale else 0.0, values, is_known)

    def _is_alone_at_its_level(self, terminal: Terminal) -> bool:
        return sum(is_held(each) and level(each) == level(terminal) for each in self._terminals) == 1

    def _state(self, values: Pair, reference: float, strict: bool = False) -> Range:
        """A pressure, or a scaled case's density. Its drawdown counts from the potential `reference`."""
        fluid, (of_potential, of_flux) = self._fluid, self._corrections
        first, second = (reference - float(fluid.potential(each)) for each in values)
        # Only what is lost in the cells has their error: neither a skin's loss nor a closed reservoir's depletion.
        lost = (first, second) if strict else np.clip([first, second], -self._span, self._span).tolist()
        corrected = first + lost[0] * (of_potential**-self._gap.exponent - 1), second + lost[1] * (of_flux - 1)
        least_width = abs(sum(lost) / 2) * min(self._least_width, _WIDEST)
        ends = reference - np.array(self._ends((first, second), corrected, strict, least_width))
        high, low = fluid.state(ends if fluid.vacuum is None else np.maximum(ends, fluid.vacuum)).tolist()
        undisturbed, beside = fluid.state(reference + np.array([0, _SMALLEST_SCALE * self._span])).tolist()
        scale = max(abs(undisturbed - (low + high) / 2), beside - undisturbed)
        return Range(low, high, strict, (high - low) / scale if scale else 0.0, values)

    def _ends(self, values: Pair, corrected: Pair, strict: bool, least_width: float) -> Pair:
        """Of a rate, or of a drop of potential. `least_width` holds for an estimate."""
        if strict:
            return _stretched(corrected, self._margin * max(self._gap.exponent, 1 / self._gap.exponent))
        low, high = min(*values, *corrected), max(*values, *corrected)
        lack = max(least_width - (high - low), 0.0)
        return low - lack / 2, high + lack / 2


def _stretched(ends: tuple[float, ...], margin: float) -> Pair:
    """In order, and each moved outward by that share of itself."""
    return min(each - margin * abs(each) for each in ends), max(each + margin * abs(each) for each in ends)


def _undisturbed_and_span(simulation: TimeLoop) -> Pair:
    """The unknown that drawdowns count from, which is the middle of a steady case's held values or else of the initial
    ones; and how much the unknown varies over the mesh. Collective."""
    domain, comm = simulation.domain, simulation.comm
    own = slice(domain.space.owned)
    with collective_errors(comm), np.errstate(all="ignore"):
        givens = simulation.operator.given_states(Stage(0.0, simulation.stepper.controls))
        held = np.concatenate([[], *(each.states for each in givens if simulation.case.time.steady)])
        samples = held, simulation.initial[own], simulation.state[own]
    ends = reduced(comm, [[each.max(initial=-np.inf), -each.min(initial=np.inf)] for each in samples], MPI.MAX)
    high, minus_low = ends[0] if np.isfinite(ends[0, 0]) else ends[1]
    return float(high - minus_low) / 2, float(ends[2].sum())
