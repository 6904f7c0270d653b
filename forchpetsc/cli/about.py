"""The commands that describe the installation: `info`, `plugins` and `schema`."""

import argparse
import json

from .arguments import Commands, add_command, add_plugin_flag
from .process import say

_PETSC_PACKAGES = ("hypre", "mumps", "superlu_dist", "hdf5", "parmetis", "ptscotch")


def add_commands(commands: Commands) -> None:
    add_plugin_flag(add_command(commands, "plugins", "list the available plugins and their parameters", _plugins))
    add_command(commands, "info", "show versions, MPI and PETSc's optional packages", _info, mpi=True)
    add_command(commands, "schema", "print the case file's JSON Schema, for editors", _schema)


def _plugins(arguments: argparse.Namespace) -> None:
    from ..registry import load_plugins

    say(arguments, load_plugins(arguments.plugin).describe())


def _schema(arguments: argparse.Namespace) -> None:
    from ..case.reference import json_schema

    say(arguments, json.dumps(json_schema(), indent=2))


def _info(arguments: argparse.Namespace) -> None:
    import numpy as np
    from mpi4py import MPI
    from petsc4py import PETSc

    from ..hookspecs import HOOK_API_VERSION
    from ..io.results.provenance import versions
    from ..job.launch import require_one_job

    present = {name: PETSc.Sys.hasExternalPackage(name) for name in _PETSC_PACKAGES}
    facts = {name: version or "not found" for name, version in versions().items()} | {
        "hook API": HOOK_API_VERSION,
        "ranks": MPI.COMM_WORLD.size,
        "PETSc integers": f"{8 * np.dtype(PETSc.IntType).itemsize} bits",
        "PETSc has": ", ".join(name for name in present if present[name]) or "no optional package that matters here",
        "PETSc lacks": ", ".join(name for name in present if not present[name]) or "nothing that matters here",
    }
    say(arguments, "\n".join(f"{name:<16}{value}" for name, value in facts.items()))
    require_one_job(MPI.COMM_WORLD)
