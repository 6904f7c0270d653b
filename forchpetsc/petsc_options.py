"""PETSc options: the command line's win over the case's, and those over our defaults."""

import ctypes
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from .errors import InputError
from .petsc_c import LIBRARY

# TS takes one step at a time, whose size is chosen outside it, so these would do nothing.
_REFUSED = {
    "Set time.tolerance": ("ts_adapt_type", "ts_rtol", "ts_atol", "ts_adapt_dt_min"),
    "Set time.max_step": ("ts_adapt_dt_max",),
    "Set time.scheme": ("ts_bdf_order",),
    "Set output.times": ("ts_time_span", "ts_eval_times", "ts_save_trajectory"),
    "Give -ts_max_snes_failures": ("ts_max_reject", "ts_max_step_rejections"),
    "Give -ts_max_steps": ("ts_run_steps",),
    "Start at 0, with initial.from": ("ts_init_time",),
}
_SCHEMES = {"beuler": "backward-euler", "bdf": "bdf2"}
_READ_AT_EXIT = ("log_", "options_", "malloc_", "memory_", "citations", "objects_dump", "get_total_flops")
_READ_HERE = ("ts_dt", "ts_time_step", "ts_max_time", "ts_max_steps", "ts_max_snes_failures")
_READ_AT_CLOSE = ("log_view", "ts_view", "ts_view_solution")
_PRINTS = re.compile("monitor|view|reason")  # these take a destination, and cannot be set to false
# PETSC_ERR_SUP, _ARG_WRONG, _ARG_OUTOFRANGE, _FILE_OPEN, _USER, _ARG_UNKNOWN_TYPE and _MISSING_FACTOR
_BAD_OPTION = (56, 62, 63, 65, 83, 86, 92)


class Options:
    """A case's options stand in PETSc's database only while its solver runs, so cases in one process never mix.

    Attributes:
        given: The user's options by name, without the dash.
        defaults: Ours, which the parts of the solver add as they are made.
        are_all_read: Whether PETSc is known to read no more, so that `applied` can spare its cost.
    """

    def __init__(self, of_the_case: Mapping[str, Any]) -> None:
        self._database = PETSc.Options()
        self._of_the_case = {
            name: value for name, value in of_the_case.items() if not (value is False and _PRINTS.search(name))
        }
        self._of_the_command = self._database.getAll()
        self.given: dict[str, Any] = self._of_the_case | self._of_the_command
        self.defaults: dict[str, Any] = {}
        self.are_all_read = False
        self._used: set[str] = set()
        self._found: set[str] = set()  # what was in the database before `applied`
        self._inserted: dict[str, Any] | None = None  # what `applied` has put in the database
        for mend, names in _REFUSED.items():
            for name in filter(self.given.__contains__, names):
                raise InputError(f"-{name} would have no effect, since the case controls the steps. {mend} instead.")

    def scheme(self, of_the_case: str) -> str:
        if (kind := self.given.get("ts_type")) is None:
            return of_the_case
        if kind not in _SCHEMES:
            raise InputError(f"-ts_type {kind} would not conserve mass. Choose from: {', '.join(_SCHEMES)}.")
        return _SCHEMES[kind]

    def positive(self, name: str) -> float | None:
        """An option's positive number, if it is given."""
        if name not in self.given:
            return None
        text = str(self.given[name])
        if not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) or not 0 < float(text) < math.inf:
            raise InputError(f"-{name} takes a positive number, in seconds and without a unit, not {text}.")
        return float(text)

    def limit(self, name: str, default: float) -> float:
        """An option's count, which is infinite for -1."""
        if name not in self.given:
            return default
        text = str(self.given[name])
        if text.lower() in ("-1", "unlimited", "petsc_unlimited"):
            return math.inf
        if not text.isdecimal():
            raise InputError(f"-{name} takes a whole number, or -1 for no limit, not {text}.")
        return int(text)

    def any_given(self, *prefixes: str) -> bool:
        return any(name.startswith(prefixes) for name in self.given)

    @contextmanager
    def applied(self) -> Iterator[None]:
        """PETSc reads the options of inner solvers late, so every call that may read one goes inside this."""
        if self.are_all_read:
            yield
            return
        outermost = self._inserted is None
        if outermost:
            self._found = set(self._database.getAll())
        self._withdraw()  # the defaults may have changed since an outer block began
        withheld = {*self._found, *_READ_HERE}
        self._inserted = {k: v for k, v in (self.defaults | self._of_the_case).items() if k not in withheld}
        for name, value in self._inserted.items():
            self._database[name] = None if value is True else value  # a bare flag, as monitors need
        try:
            yield
        except PETSc.Error as error:
            if outermost and self.given and error.ierr in _BAD_OPTION:
                raise InputError(f"PETSc refused an option. {petsc_cause(error)}") from None
            raise
        finally:
            if outermost:
                self._withdraw()

    def _withdraw(self) -> None:
        if self._inserted is None:
            return
        # PETSc replaces a deprecated option by its successor, which must not outlast the case either.
        present = set(self._database.getAll())
        self._used.update((self._found | set(self._inserted)) - present)
        self._used.update(name for name in self._of_the_case if name not in self._used and _was_used(name))
        renamed_by_the_command = bool(self._found - present)
        for name in self._inserted if renamed_by_the_command else present - self._found:
            del self._database[name]
        self._inserted = None

    def unused(self, ranks: int) -> list[str]:
        """The given options that no part of PETSc has asked for so far, and none will."""
        excused = {*self._used, *_READ_HERE, *_READ_AT_CLOSE}
        excused.update(name for name in self._of_the_command if name.startswith(_READ_AT_EXIT))
        excused.update(name for name in self.given if ranks == 1 and name.startswith("petscpartitioner_"))
        return [name for name in self.given if name not in excused and not _was_used(name)]


def petsc_cause(error: PETSc.Error) -> str:
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines).strip()


def _was_used(name: str) -> bool:
    used = ctypes.c_int(0)
    LIBRARY.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))  # petsc4py 3.18 does not wrap it
    return bool(used.value)
