"""What a linearised fit says of its own accuracy, in numbers and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..arrays import Array
from .losses import LOSSES, rms
from .variables import Variable

_BLIND = 1e-6  # a singular value that the derivatives' own errors could give
_OWN_NOISE_FROM = 10  # readings in a series


@dataclass(frozen=True)
class Uncertainty:
    errors: Array  # infinite for a parameter whose effect is nil, or can be cancelled by others
    correlations: Array  # NaN for those
    tangles: list[list[int]]  # each a set of parameters whose effects cancel, or nearly


def linearised(slopes: Array, deviations: Array | float, values: Array) -> Uncertainty:
    """From the derivatives (readings, parameters) of the residuals, and the standard deviation of each residual."""
    slopes = np.where(np.isfinite(slopes).all(axis=0), slopes, 0.0)
    sizes = np.linalg.norm(slopes, axis=0)
    idle, sizes = sizes == 0, np.where(sizes == 0, 1.0, sizes)
    padding = np.zeros((max(len(sizes) - len(slopes), 0), len(sizes)))
    left, singular, directions = np.linalg.svd(np.vstack([slopes / sizes, padding]), full_matrices=False)
    seen = singular > _BLIND
    response = (left[: len(slopes), seen] / singular[seen]) @ directions[seen] / sizes  # of parameters to readings
    unknown = (np.abs(directions[~seen]) > 1e-3).any(axis=0)
    spread = np.reshape(deviations, (-1, 1))
    errors = np.where(unknown, np.inf, np.linalg.norm(spread * response, axis=0))
    response = response * (spread if np.isfinite(spread).all() and spread.all() else 1.0)
    with np.errstate(all="ignore"):
        response = np.where(unknown, np.nan, response / np.linalg.norm(response, axis=0))
    vague = ~(errors < 0.5 * np.abs(values))
    tangles = []
    for direction in directions[singular < 0.02]:
        members = np.flatnonzero((np.abs(direction) > 0.05) & ~idle)
        if len(members) > 1 and vague[members].any() and members.tolist() not in tangles:
            tangles.append(members.tolist())
    return Uncertainty(errors, (response.T @ response).clip(-1, 1), tangles)


def of_a_fit(
    residuals: Array, slopes: Array, values: Array, series: Sequence[slice], loss: str, scale: float
) -> tuple[Uncertainty, int]:
    """With the degrees of freedom. A series that is long enough is given its own noise."""
    freedom = len(residuals) - len(values)

    def pull(misfits: Array) -> Array:
        return misfits * LOSSES[loss][0]((misfits / scale) ** 2)

    # Huber's estimate: the scatter of the residuals' pull, over its mean slope. For plain squares it is their rms.
    nudge = 1e-4 * (scale + np.abs(residuals))
    pulls, stiffness = pull(residuals), (pull(residuals + nudge) - pull(residuals - nudge)) / (2 * nudge)
    scatter, roots = np.empty(len(residuals)), np.empty(len(residuals))
    for rows in series:
        pool = rows if rows.stop - rows.start >= _OWN_NOISE_FROM else slice(None)
        scatter[rows], roots[rows] = rms(pulls[pool]), max(stiffness[pool].mean(), 0.01) ** 0.5
    deviations = scatter / roots * (len(residuals) / freedom) ** 0.5 if freedom > 0 else np.full(len(roots), np.nan)
    return linearised(roots[:, None] * slopes, deviations, values), freedom


def interval(variable: Variable, value: float, error: float, freedom: int, bounds: Array) -> list[float]:
    """Of 95%, by Student's t, and in logarithms for a positive variable."""
    from scipy.special import stdtrit

    reach = stdtrit(freedom, 0.975) * error * np.array([-1, 1]) if freedom > 0 else np.array([-np.inf, np.inf])
    with np.errstate(over="ignore"):
        return (value * np.exp(reach / value) if variable.positive else value + reach).clip(*bounds).tolist()


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def warnings_of(found: Uncertainty, variables: Sequence[Variable], values: Array, bounds: Array) -> list[str]:
    keys, tangled = [each.key for each in variables], {place for tangle in found.tangles for place in tangle}
    notices = [
        f"The data cannot tell {listed([keys[place] for place in tangle])} apart: a change in one is undone by the "
        f"other{'s' * (len(tangle) > 2)}. Take one out of fit.parameters, or add other measurements."
        for tangle in found.tangles
    ]
    for place, (each, value, error) in enumerate(zip(variables, values, found.errors, strict=True)):
        if value in bounds[place]:
            side = "lower" if value == bounds[place, 0] else "upper"
            notices.append(f"{each.key} stopped at its {side} bound, so its standard error is only a guide.")
        if place not in tangled and error == np.inf:
            notices.append(f"The data do not depend on {each.key}. Take it out of fit.parameters.")
        elif place not in tangled and error > max(abs(value), each.kind == "skin") and value not in bounds[place]:
            notices.append(f"The data say little about {each.key}: its standard error exceeds its value.")
    for one, other in combinations(sorted(set(range(len(keys))) - tangled), 2):
        if abs(correlation := found.correlations[one, other]) > 0.995:
            notices.append(
                f"The data can hardly tell {keys[one]} and {keys[other]} apart (correlation {correlation:.4f}): a "
                "small fault of the model would move both."
            )
    return notices


def follows_a_pattern(residuals: Array) -> bool:
    """Whether neighbours are alike, far beyond chance."""
    count, power = len(residuals), residuals @ residuals
    return bool(residuals[1:] @ residuals[:-1] > max(0.5, 3 / count**0.5) * power)
