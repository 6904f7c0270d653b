"""The arguments that several commands share."""

import argparse
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from ..errors import suggestion
from ..job.launch import launched

Handler = Callable[[argparse.Namespace], int | None]
Commands = Any  # what `add_subparsers` returns


class Parser(argparse.ArgumentParser):
    """Speaks once under a launcher, and takes no abbreviations, which a later flag could make ambiguous."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)

    def _print_message(self, message: str, file: Any = None) -> None:
        if not (launched() or (1, 0))[1]:
            super()._print_message(message, file)

    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            known = [word.strip("' ") for word in wrong[2].split(",")]
            message = f"{message[: wrong.start()]}there is no {wrong[1]!r}. {suggestion(wrong[1], known)}"
        elif re.match(r"unrecognized arguments: -\w\w", message):
            message += ". PETSc's options go after a lone --."
        if (launched() or (1, 0))[1]:
            time.sleep(2)  # the launcher ends every rank when one fails, and rank 0 must speak first
        self.exit(2, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def add_command(commands: Commands, name: str, text: str, handler: Handler, mpi: bool = False) -> Parser:
    """With `mpi`, the handler runs on every rank, after MPI and PETSc have started. Without, on one process."""
    parser = commands.add_parser(name, help=text, description=f"{text[0].upper()}{text[1:]}.")
    parser.set_defaults(handler=handler, mpi=mpi)
    return parser


def add_plugin_flag(parser: Parser) -> None:
    text = "load the plugins in a Python file; may be repeated"
    parser.add_argument("--plugin", action="append", default=[], metavar="FILE.py", help=text)


def add_output_flags(parser: Parser, default: str) -> None:
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help=f"the result folder (default: {default})")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in the result folder")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only errors")


def add_case_command(
    commands: Commands, name: str, text: str, handler: Handler, default_folder: str | None = None
) -> Parser:
    parser = add_command(commands, name, text, handler, mpi=True)
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file, or a model that an importer knows")
    suffix = "-results" if name == "run" else f"-{name}-results"
    add_output_flags(parser, default_folder or f"CASE{suffix}")
    text = "change a key of the case, as in time.steps=64; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=text)
    add_plugin_flag(parser)
    parser.set_defaults(folder_suffix=suffix)
    return parser


def output_folder(arguments: argparse.Namespace) -> Path:
    return arguments.output or Path(arguments.case.stem + arguments.folder_suffix)


def common(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every function behind a case command takes."""
    return {"settings": arguments.set, "plugins": arguments.plugin, "overwrite": arguments.overwrite}
