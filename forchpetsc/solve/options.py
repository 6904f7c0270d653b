"""PETSc options: the command line's win over the case's, and those over our defaults."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from ..errors import InputError

_OWNED_BY_THE_CASE = {
    "ts_dt": "time.step",
    "ts_time_step": "time.step",
    "ts_max_time": "time.end",
    "ts_max_steps": "time.steps",
    "ts_adapt_type": "time.tolerance",
    "ts_rtol": "time.tolerance",
    "ts_atol": "time.tolerance",
    "ts_bdf_order": "time.scheme",
}
_SCHEMES = {"beuler": "backward-euler", "bdf": "bdf2"}


class Options:
    """A case's options stand in PETSc's database only while its solver runs, so cases in one process never mix."""

    def __init__(self, of_the_case: Mapping[str, Any]) -> None:
        self._database = PETSc.Options()
        self._of_the_case = dict(of_the_case)
        self.given: dict[str, Any] = self._of_the_case | self._database.getAll()
        self.defaults: dict[str, Any] = {}
        for option, key in _OWNED_BY_THE_CASE.items():
            if option in self.given:
                raise InputError(f"-{option} would fight the case's schedules and output times. Set {key} instead.")

    def scheme(self, of_the_case: str) -> str:
        if (kind := self.given.get("ts_type")) is None:
            return of_the_case
        if kind not in _SCHEMES:
            raise InputError(f"-ts_type {kind} would not conserve mass. Choose from: {', '.join(_SCHEMES)}.")
        return _SCHEMES[kind]

    def any_given(self, *prefixes: str) -> bool:
        return any(name.startswith(prefixes) for name in self.given)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """PETSc reads the options of inner solvers late, so every call into the solver goes inside this."""
        added = {k: v for k, v in (self.defaults | self._of_the_case).items() if not self._database.hasName(k)}
        for name, value in added.items():
            self._database[name] = value
        try:
            yield
        finally:
            for name in added:
                del self._database[name]
