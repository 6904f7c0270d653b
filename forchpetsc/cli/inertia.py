"""The command `inertia`."""

import argparse

from .arguments import Commands, add_case_command, common, output_folder
from .process import is_root, say


def add_commands(commands: Commands) -> None:
    text = "solve a case under its law and under Darcy's, and show where and by how much they differ"
    add_case_command(commands, "inertia", text, _inertia)


def _inertia(arguments: argparse.Namespace) -> None:
    from ..studies.inertia import inertia
    from ..viewing.display import Display
    from ..viewing.inertia import bores_table, inertia_tables
    from ..viewing.report import write_report

    folder = output_folder(arguments)
    result = inertia(arguments.case, folder, progress=not arguments.quiet, **common(arguments))
    if is_root():
        found, display = result.summary["inertia"], Display(result.case, result.summary)
        tables = [*inertia_tables(found, display), bores_table(found["law"].get("bores", {}), display)]
        last = f"The maps of the Forchheimer number and of the change are in {write_report(folder)}."
        say(arguments, "\n" + "\n\n".join([*filter(None, map(str, tables)), last]))
