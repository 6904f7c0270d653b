"""The check of an importer."""

import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..errors import ForchpetscError, InputError
from ..io.importer import Importer


def check_importer(
    cls: type[Importer], path: str | Path, *, options: Mapping[str, Any] | None = None, plugins: Iterable[type] = ()
) -> None:
    """A small sample model, in a folder of its own, translates to the same case twice, and that case runs.

    The run's case.toml gives the same case again, and the model's folder is left as it was. The file's first half is
    refused. `options` are those of `[model]`, and `plugins` any other classes that the case needs.
    """
    from mpi4py import MPI

    from ..case.load import load_case
    from ..job.run import run
    from ..registry import load_plugins

    what, classes = f"The importer {getattr(cls, 'name', cls.__name__)!r}", [cls, *plugins]
    with tempfile.TemporaryDirectory(prefix="forchpetsc-") as scratch:
        folder, results = Path(shutil.copytree(Path(path).parent, Path(scratch, "model"))), Path(scratch, "results")
        sample, before = folder / Path(path).name, _contents(folder)
        try:
            registry = load_plugins(classes)
            if not sample.name.lower().endswith(tuple(suffix.lower() for suffix in cls.suffixes)):
                raise InputError(f"None of its suffixes ends {sample.name}.")
            given = {"model": {**(options or {}), "file": str(sample), "importer": cls.name}}
            case = load_case(given, registry=registry)
            if load_case(given, registry=registry).document != case.document:
                raise AssertionError(f"{what} gives another case when it reads {sample.name} again.")
            run(case, results, comm=MPI.COMM_SELF)
            stored = load_case(results / "case.toml", registry=registry)
        except ForchpetscError as error:
            raise AssertionError(f"{what} fails on its sample. {error}") from error
        if stored.document != case.document:
            raise AssertionError(f"{what} gives a case that a run's case.toml does not reproduce.")
        if _contents(folder) != before:
            raise AssertionError(f"{what} writes to the model's folder. Write results with a ModelWriter.")
        sample.chmod(0o600)
        sample.write_bytes(before[sample][: len(before[sample]) // 2])
        try:
            load_case(given, registry=registry)
        except InputError:
            return
        except Exception as error:
            raise AssertionError(f"{what} raises {error!r} on half of {sample.name}. Raise InputError.") from error
    raise AssertionError(f"{what} takes half of {sample.name} for a whole model. Raise InputError if it is cut short.")


def _contents(folder: Path) -> dict[Path, bytes]:
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
