"""The check of an exchange term."""

import numpy as np

from ..arrays import Array
from ..physics.exchange import Exchange

_POINTS, _STEP, _TOLERANCE = 41, 1e-5, 1e-3


def check_exchange(exchange: Exchange, pressures: tuple[float, float] = (1e4, 1e7), time: float = 1.0) -> None:
    """Between the two `pressures` the flux is finite, each point's follows that point alone, and `slope` is right."""
    what, p = f"The exchange {exchange.name!r}", np.linspace(*pressures, _POINTS)
    x = np.random.default_rng(0).random((3, _POINTS))

    def ask(method: str, p: Array, x: Array) -> Array:
        try:
            answer = np.broadcast_to(np.asarray(getattr(exchange, method)(p.copy(), x.copy(), time), float), p.shape)
        except Exception as error:
            raise AssertionError(f"{what} fails in `{method}` on arrays: {type(error).__name__}: {error}") from error
        if not np.isfinite(answer).all():
            raise AssertionError(f"{what} has a {method} that is not finite at {p[~np.isfinite(answer)][0]:g}.")
        return answer

    flux, slope, step = ask("flux", p, x), ask("slope", p, x), _STEP * (p[1] - p[0])
    if not np.allclose(ask("flux", p[::-3], x[:, ::-3]), flux[::-3], rtol=1e-9, atol=0):
        raise AssertionError(f"{what} has a flux that depends on other points or calls, and so on the number of ranks.")
    # At a kink, any slope between those on its two sides will do.
    low, high = np.sort([(ask("flux", p + each, x) - flux) / each for each in (step, -step)], axis=0)
    slack = _TOLERANCE * np.abs([low, high]).max(axis=0) + 8 * np.spacing(np.abs(flux)) / step
    if (wrong := (slope < low - slack) | (slope > high + slack)).any():
        raise AssertionError(
            f"{what} has a slope of {slope[wrong][0]:g} at {p[wrong][0]:g}, but its flux has {low[wrong][0]:g}."
        )
