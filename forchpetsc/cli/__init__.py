"""The command line. Each module adds its commands to the parser, and imports what they need only when they run."""

import argparse
import sys
from collections.abc import Sequence

from .. import __version__
from . import about, bounds, calibration, compiling, deliverability, files, inertia, new, solving, studies
from .arguments import Parser
from .process import execute

_EPILOG = """PETSc options follow a lone --, as in: forchpetsc run case.toml -- -snes_monitor

exit status: 0 done; 2 bad input; 3 the solver failed; 75 stopped early with a checkpoint; 1 anything else"""


def build_parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="forchpetsc",
        description="Simulate non-Darcy flow in porous media. For several ranks: mpiexec -n 4 forchpetsc ...",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"forchpetsc {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (solving, inertia, bounds, deliverability, studies, calibration, files, new, compiling, about):
        module.add_commands(commands)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if words is None else words)
    split = words.index("--") if "--" in words else len(words)
    return execute(build_parser().parse_args(words[:split]), words[split + 1 :])
