"""The search for the values that fit best, by SciPy's least squares. It runs on one rank.

A rough stage, with long steps and nearly logarithmic residuals, finds the neighbourhood. Fine stages then minimise
the real misfit, first on those steps and then on the case's own. Each repeats the steps of one run, since a step that
comes or goes would make the misfit jump.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from ..arrays import Array
from ..case.resolved import FitSpec
from .losses import LOSSES, rms, robust_deviation
from .measurements import Trial
from .misfit import Misfit
from .variables import Variable

Simulate = Callable[..., Trial | None]  # as `Model.simulate`, but None for a failure

_ROUNDS = 12
_TETHER = 30  # coordinates. A pull this weak to a round's start keeps what the data do not see from drifting.
_NOISE = 1e-7  # of the signal, from the solver
_FAR = 1.0  # a move, in coordinates, after which the time steps are chosen anew
_MOST_SCOUTS = 40


class OutOfSimulations(Exception):
    pass


class _Settled(Exception):
    pass


class _Coordinates:
    """Zero at one trial, and such that a step of 1 is a large change in any variable.

    A positive variable counts in its logarithm. One that may be zero does so down to where it has little effect, and
    linearly below, so that it can reach zero and leave it again. One with a sign counts linearly.
    """

    def __init__(self, variables: Sequence[Variable], bounds: Array, start: Array, effects: Array) -> None:
        """`effects` are the derivatives of the rough residuals, in root mean square."""
        self._bounds, self._start = bounds, start
        self._linear = np.array([each.low < 0 or each.kind == "skin" for each in variables])
        reach = 1 / np.where(effects > 0, effects, np.inf)
        shifts = np.where(0.01 * reach < start, np.minimum(0.01 * reach, 0.01 * start), 0.01 * reach)
        self._shifts = shifts * [not each.positive for each in variables]
        units = np.where(self._linear, 0.3 * reach, start + self._shifts)
        skins = np.array([each.kind == "skin" for each in variables])
        self._units = np.where(skins, 3 + np.abs(start) / 2, np.where(units > 0, units, 1.0))
        with np.errstate(all="ignore"):
            low, high = (self.of(bound) for bound in bounds.T)
        # SciPy sizes its first step by the start, which it would move off a bound by a hair.
        self.limits = np.minimum(np.nan_to_num(low, nan=-np.inf, neginf=-np.inf), -1e-9), np.maximum(high, 1e-9)

    def of(self, values: Array) -> Array:
        moves = (values - self._start) / self._units
        return np.where(self._linear, moves, np.log1p(np.where(self._linear, 0, moves)))

    def values(self, x: Array) -> Array:
        grown = (self._units * np.exp(x.clip(-30, 30)) - self._units) + self._start
        grown = np.where(self._shifts > 0, grown, self._start * np.exp(x.clip(-30, 30)))
        values = np.where(self._linear, self._start + self._units * x, grown)
        values = np.where(x < self.limits[0] + 1e-6, self._bounds[:, 0], values)
        return np.where(x > self.limits[1] - 1e-6, self._bounds[:, 1], values).clip(*self._bounds.T)

    def slopes(self, x: Array) -> Array:
        return self._units * np.where(self._linear, 1.0, np.exp(x.clip(-30, 30)))


@dataclass(frozen=True)
class _Aim:
    """What one round minimises, and when it has done so."""

    residuals: Callable[[Trial], Array]
    slopes: Callable[[Trial], Array]
    loss: str
    scale: float
    noise: float  # of a residual
    gain: float  # the share of the squared misfit that a further step must promise
    least_step: float
    options: dict[str, Any]  # of the simulations


class Search:
    """`best` holds the best trial so far, whatever ends the search."""

    def __init__(
        self,
        simulate: Simulate,
        variables: Sequence[Variable],
        bounds: Array,
        spec: FitSpec,
        misfit: Misfit,
        first: Trial,
    ) -> None:
        self._simulate, self._variables, self._bounds, self._spec = simulate, variables, bounds, spec
        self._misfit, self._guess = misfit, first.values
        self.best, self.scale = first, 1.0

    def run(self, adapts: bool) -> bool:
        """Whether it converged."""
        self._rough()
        if self._spec.loss != "linear":
            self._descend(self._fine_aim(wary=True))
        settled = self._fine()[0]
        for _ in range(3 * adapts):
            if (trial := self._simulate(self.best.values)) is None:
                return False
            self.best = trial
            settled, move = self._fine()
            if move < _FAR:
                break
        return settled

    def _fine(self) -> tuple[bool, float]:
        """Rounds on the best trial's steps. Whether they reached a minimum, and how far they moved."""
        moved = 0.0
        for _ in range(_ROUNDS):
            settled, move = self._descend(self._fine_aim())
            if not move:
                return settled, moved
            moved += move
        return False, moved

    def _rough(self) -> None:
        misfit, loss = self._misfit, "linear" if self._spec.loss == "linear" else "soft_l1"
        aim = _Aim(misfit.rough_residuals, misfit.rough_slopes, loss, 0.1, 1e-3, 0.05, 0.02, {"rough": True})
        for _ in range(3):
            for _ in range(_ROUNDS):
                if self._descend(aim)[1] < 0.1:
                    break
            if not self._is_stranded() or not self._scout():
                return

    def _is_stranded(self) -> bool:
        """Whether the misfit is large, or is not small and some variable has lost its effect: no slope leads on."""
        left, effects = rms(self._misfit.rough_residuals(self.best)), self._effects(self.best)
        idle = [
            each.positive and effect * value < 0.01
            for each, effect, value in zip(self._variables, effects, self.best.values, strict=True)
        ]
        return left > 0.5 or (left > 0.01 and any(idle))

    def _scout(self) -> bool:
        """Look far afield, without derivatives. Whether that found a better start."""
        least, found = 0.99 * rms(self._misfit.rough_residuals(self.best)), None
        for values in far_values(self._variables, self._bounds, self._guess):
            trial = self._simulate(values, rough=True, slopes=False)
            if trial and (left := rms(self._misfit.rough_residuals(trial))) < least:
                least, found = left, values
        better = None if found is None else self._simulate(found, rough=True)
        self.best = better or self.best
        return better is not None

    def _fine_aim(self, wary: bool = False) -> _Aim:
        misfit, loss, given = self._misfit, self._spec.loss, self._spec.loss_scale
        noise = _NOISE * misfit.signal
        natural = max(LOSSES[loss][1] * robust_deviation(misfit.residuals(self.best)), 100 * noise)
        # A loss that gives up on large residuals must not do so before the fit has come near them.
        self.scale = max(natural, given or 0) if wary else given or natural
        gain = 1e-3 / len(misfit.data)  # a thirtieth of a standard error
        return _Aim(misfit.residuals, misfit.slopes, loss, self.scale, noise, gain, 1e-6, {"steps": self.best.steps})

    def _effects(self, trial: Trial) -> Array:
        return np.sqrt(np.mean(self._misfit.rough_slopes(trial) ** 2, axis=0))

    def _descend(self, aim: _Aim) -> tuple[bool, float]:
        """One round. Whether it reached a minimum, and how far it moved."""
        coordinates = _Coordinates(self._variables, self._bounds, self.best.values, self._effects(self.best))
        count, weigh = len(self._variables), LOSSES[aim.loss][0]
        start = aim.residuals(self.best)
        # SciPy's tolerances want residuals of about 1.
        unit = max(rms(start * weigh((start / aim.scale) ** 2) ** 0.5), aim.noise)
        reached, latest, failed, ahead = np.zeros(count), self.best, False, None

        def residuals(x: Array) -> Array:
            nonlocal latest, failed
            if x.any():
                if np.abs(x - reached).max() < aim.least_step:
                    raise _Settled
                trial = self._simulate(coordinates.values(x), **aim.options)
                if failed := trial is None:
                    return np.full(len(start) + count, np.inf)
                latest = trial
            return np.append(aim.residuals(latest) / unit, x / _TETHER)

        def jacobian(x: Array) -> Array:
            """SciPy asks for it at each point that it accepts."""
            nonlocal reached, failed, ahead
            self.best, reached, failed = latest, x.copy(), False
            misfits = aim.residuals(latest)
            slopes = np.vstack([aim.slopes(latest) * coordinates.slopes(x) / unit, np.eye(count) / _TETHER])
            roots = np.append(weigh((misfits / aim.scale) ** 2) ** 0.5, np.ones(count))
            left, weighted = roots * np.append(misfits / unit, x / _TETHER), roots[:, None] * slopes
            step = lsq_linear(weighted, -left, tuple(limit - x for limit in coordinates.limits), method="bvls").x
            promised = left @ left - np.sum((left + weighted @ step) ** 2)
            if promised <= aim.gain * (left @ left) + len(misfits) * (aim.noise / unit) ** 2:
                ahead = coordinates.values(x + step)
                raise _Settled
            return slopes

        options = {"loss": aim.loss, "f_scale": aim.scale / unit, "ftol": 1e-9, "xtol": None, "gtol": None}
        with suppress(_Settled):
            least_squares(residuals, reached, jacobian, coordinates.limits, max_nfev=40, **options)
        if ahead is not None and "steps" in aim.options:
            # SciPy only creeps toward a bound. What is left of the way is known to change the misfit very little.
            held = np.where((ahead[:, None] == self._bounds).any(axis=1), ahead, self.best.values)
            if (held != self.best.values).any():
                self.best = self._simulate(ahead, **aim.options) or self.best
        return not failed, float(np.abs(reached).max())


def far_values(variables: Sequence[Variable], bounds: Array, guess: Array) -> Iterator[Array]:
    """The guess with one, then two, then three of its magnitudes a hundredfold off, or with one further still."""
    places = [place for place, each in enumerate(variables) if each.low >= 0 and each.kind != "skin" and guess[place]]
    moves = [(place, power) for place in places for power in (2, -2)]
    chosen = [
        dict(several) for size in (1, 2, 3) for several in combinations(moves, size) if len(dict(several)) == size
    ]
    chosen[len(moves) : len(moves)] = [{place: 2 * power} for place, power in moves]
    seen = {tuple(guess)}
    for powers in chosen[:_MOST_SCOUTS]:
        values = (guess * [10.0 ** powers.get(place, 0) for place in range(len(guess))]).clip(*bounds.T)
        if tuple(values) not in seen:
            seen.add(tuple(values))
            yield values
