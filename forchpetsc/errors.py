"""The failures that users are told about in one message, each with its exit status."""

import difflib
from collections.abc import Iterable


class ForchpetscError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1


class InputError(ForchpetscError):
    """A case, mesh, table or option is wrong. The message names the file, the key and the mend."""

    exit_status = 2


class SolverError(ForchpetscError):
    """The equations could not be solved. The message says what to try."""

    exit_status = 3


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    choices = sorted(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
