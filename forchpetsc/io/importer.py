"""What an importer is: it translates another simulator's model into an ordinary case."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar

from .results.snapshot import Snapshot, Writer

if TYPE_CHECKING:
    from ..parallel import Comm


class ModelWriter(Writer):
    """Stores the result files of an imported model's own simulator. It sees every step, in place of `write`.

    After a restart, `resume` is given the time of each step that is kept.
    """

    def record(self, readings: Mapping[str, float], snapshot: Callable[[], Snapshot]) -> None:
        """Take a row of history.csv. Calling `snapshot` gives the fields, and is collective."""
        raise NotImplementedError


@dataclass(frozen=True)
class ImportedModel:
    """What an importer found.

    Attributes:
        case: A mapping like a case file. Its relative paths count from the model's folder. Unless it says otherwise,
            the law is Darcy's and the method is `two-point`.
        files: Every file that was read.
        notices: A sentence on whatever was left out or assumed.
        writer: Makes a `ModelWriter` from the result folder and the communicator.
        check: Is given the case as the user has changed it. It returns further notices, or raises InputError.
    """

    case: Mapping[str, Any]
    files: Sequence[Path] = ()
    notices: Sequence[str] = ()
    writer: "Callable[[Path, Comm], ModelWriter] | None" = None
    check: Callable[[Mapping[str, Any]], Sequence[str]] | None = None


class Importer:
    """Translates the models whose file names end in one of its `suffixes`, in any letter case. It runs on every rank.

    `options` names the keys that a case's `[model]` table may have for it, and `given` holds those that it has.
    """

    name: ClassVar[str]
    suffixes: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, given: Mapping[str, Any] | None = None) -> None:
        self.given: Mapping[str, Any] = MappingProxyType(dict(given or {}))

    def read(self, path: Path) -> ImportedModel:
        """Translate the model, or raise InputError with the file and line of all that cannot be translated."""
        raise NotImplementedError
