"""The check of a monitor."""

from copy import deepcopy

from ..io.results.monitor import Monitor
from ..job.run import run
from ..job.start import CaseSource

# Water drawn from a closed disc, with one of each thing that has readings.
_DRAWDOWN = {
    "mesh": {"radial": {"inner": 0.1, "outer": 100, "cells": 20}},
    "fluid": {},
    "medium": {"porosity": 0.2, "permeability": 1e-12},
    "law": {"name": "darcy"},
    "initial": {"pressure": 1e7},
    "boundary": [{"on": "outer", "flux": 0}],
    "well": [{"name": "well", "on": "inner", "rate": 0.1}],
    "probe": [{"name": "probe", "at": [10]}],
    "time": {"end": 1e4, "steps": 10},
}


def check_monitor(monitor: Monitor, case: CaseSource | None = None) -> None:
    """On a run's readings the monitor returns None or a reason, leaves them alone, and does the same a second time.

    `case` has the wells and probes that it reads. The default has a `well`, a `probe` and the boundary `outer`.
    """
    history = run(_DRAWDOWN if case is None else case, settings={"monitor": None}).history
    rows = [dict(zip(history, map(float, row), strict=True)) for row in zip(*history.values(), strict=True)]
    rows, what = [row for row in rows if row["step"]], f"The monitor {monitor.name!r}"
    first, second = (_answers(deepcopy(monitor), rows, what) for _ in range(2))
    if first != second:
        raise AssertionError(
            f"{what} answers {first[-1]!r} after {len(first)} steps, but in a second run {second[-1]!r} after "
            f"{len(second)}. Keep its state on the instance, and not on the class or in the module."
        )


def _answers(monitor: Monitor, rows: list[dict[str, float]], what: str) -> list[str | None]:
    """Up to the first reason to end."""
    answers: list[str | None] = []
    for row in rows:
        given = dict(row)
        try:
            answer = monitor.observe(given)
        except Exception as error:
            raise AssertionError(f"{what} fails at step {row['step']:g}: {type(error).__name__}: {error}") from error
        if answer is not None and not (isinstance(answer, str) and answer.strip()):
            raise AssertionError(f"{what} returns {answer!r}. Return None to go on, or a sentence to end the run.")
        if repr(given) != repr(row):  # NaN equals nothing
            raise AssertionError(f"{what} changes the readings that it is given.")
        answers.append(answer)
        if answer:
            break
    return answers
