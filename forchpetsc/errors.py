"""The failures that users are told about in one message, each with its exit status."""

import difflib
import re
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# Messages are written with the command line's flags. These are the same in Python, the most specific first.
_ARGUMENTS = (
    (r"--(overwrite|restart|halvings|slip)\b", r"\1=True"),
    (r"--refine (space|time|both)\b", r'refine="\1"'),
    (r"--levels (\d+) (\d+) (\d+)", r"levels=[\1, \2, \3]"),
    (r"--set ([\w.]+=\w+)", r'settings=["\1"]'),
    (r"--set\b", "settings"),
    (r"--plugin\b", "plugins"),
    (r"--up-to\b", "up_to"),
    (r"--max-wall-time\b", "max_wall_time"),
    (r"--max-cells\b", "max_cells"),
    (r"--(against|levels|norms|refine|sweep|tolerance|well)\b", r"\1"),
    (r"(?<=with )-o\b|(?<=to )-o\b", "`output`"),
    (r"-- (?=-[a-z])", "the PETSc option "),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


class ForchpetscError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 1

    @property
    def message(self) -> str:
        """The text as the command line prints it. `str` names Python's arguments in place of its flags."""
        return super().__str__()

    def __str__(self) -> str:
        text = self.message
        for flag, argument in _ARGUMENTS:
            text = re.sub(rf"(?<![\w/.'-])(?:{flag})", argument, text)
        return text


class InputError(ForchpetscError):
    """A case, mesh, table or option is wrong. The message names the file, the key and the remedy."""

    exit_status = 2


class SolverError(ForchpetscError):
    """The equations could not be solved. The message says what to try."""

    exit_status = 3


class LaunchError(ForchpetscError):
    """MPI and PETSc cannot be started as one job."""


@contextmanager
def about(key: str, separator: str = ": ") -> Iterator[None]:
    """Put `key` in front of the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}{separator}{error.message}") from None


def exit_status(error: BaseException) -> int:
    return error.exit_status if isinstance(error, ForchpetscError) else 1


def describe(error: BaseException) -> str:
    """Our own failures in their one message; any other, such as a plugin's, with its traceback."""
    if isinstance(error, ForchpetscError):
        return printable(error.message)
    if isinstance(error, SystemExit):
        return describe(unwanted_exit(error))
    if isinstance(error, MemoryError):
        return "the memory ran out. Use fewer cells, or more machines."
    return printable("".join(traceback.format_exception(error)).rstrip())


def printable(text: str) -> str:
    """With control characters spelled out, so that a name from a file cannot command the terminal."""
    return _CONTROL_CHARACTER.sub(lambda found: f"\\x{ord(found[0]):02x}", text)


def unwanted_exit(request: SystemExit) -> ForchpetscError:
    """The failure that a plugin's `sys.exit` is, whatever status it asks for."""
    place = traceback.extract_tb(request.__traceback__)[-1]
    return ForchpetscError(
        f"{place.filename}, line {place.lineno}, called sys.exit({request.code!r}) before the work was done. "
        "A plugin should return, or raise an exception."
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists them all."""
    choices = sorted(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
