"""Parallel simulation of non-Darcy flow in porous media.

The names here are the public API; the modules behind them may change. Each loads on first use, so that reading
results or printing help never starts MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.3.0"

_MODULE_OF = {
    "ForchpetscError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "HOOK_API_VERSION": "hookspecs",
    "hookimpl": "hookspecs",
    "Exchange": "physics.exchange",
    "Expression": "physics.expressions",
    "FluidModel": "physics.fluid_model",
    "IdealGas": "physics.fluids",
    "Liquid": "physics.fluids",
    "RealGas": "physics.fluids",
    "Law": "physics.law",
    "Parameter": "physics.law",
    "Problem": "physics.problem",
    "MeshData": "mesh.readers.base",
    "MeshReader": "mesh.readers.base",
    "Importer": "io.importer",
    "ImportedModel": "io.importer",
    "ModelWriter": "io.importer",
    "Monitor": "io.results.monitor",
    "SeriesWriter": "io.results.series_writer",
    "Snapshot": "io.results.snapshot",
    "Writer": "io.results.snapshot",
    "load_plugins": "registry",
    "load_case": "case.load",
    "run": "job.run",
    "Simulation": "job.run",
    "Result": "job.result",
    "check": "job.check",
    "bounds": "studies.bounds",
    "deliverability": "studies.deliverability",
    "converge": "studies.convergence",
    "compare": "studies.comparison",
    "inertia": "studies.inertia",
    "sensitivity": "inverse.sensitivities",
    "gradient": "inverse.gradients",
    "fit": "inverse.calibration",
    "fit_laws": "inverse.laboratory",
    "write_report": "viewing.report",
    "open_results": "viewing.results",
}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from .case.load import load_case as load_case
    from .errors import ForchpetscError as ForchpetscError
    from .errors import InputError as InputError
    from .errors import SolverError as SolverError
    from .hookspecs import HOOK_API_VERSION as HOOK_API_VERSION
    from .hookspecs import hookimpl as hookimpl
    from .inverse.calibration import fit as fit
    from .inverse.gradients import gradient as gradient
    from .inverse.laboratory import fit_laws as fit_laws
    from .inverse.sensitivities import sensitivity as sensitivity
    from .io.importer import ImportedModel as ImportedModel
    from .io.importer import Importer as Importer
    from .io.importer import ModelWriter as ModelWriter
    from .io.results.monitor import Monitor as Monitor
    from .io.results.series_writer import SeriesWriter as SeriesWriter
    from .io.results.snapshot import Snapshot as Snapshot
    from .io.results.snapshot import Writer as Writer
    from .job.check import check as check
    from .job.result import Result as Result
    from .job.run import Simulation as Simulation
    from .job.run import run as run
    from .mesh.readers.base import MeshData as MeshData
    from .mesh.readers.base import MeshReader as MeshReader
    from .physics.exchange import Exchange as Exchange
    from .physics.expressions import Expression as Expression
    from .physics.fluid_model import FluidModel as FluidModel
    from .physics.fluids import IdealGas as IdealGas
    from .physics.fluids import Liquid as Liquid
    from .physics.fluids import RealGas as RealGas
    from .physics.law import Law as Law
    from .physics.law import Parameter as Parameter
    from .physics.problem import Problem as Problem
    from .registry import load_plugins as load_plugins
    from .studies.bounds import bounds as bounds
    from .studies.comparison import compare as compare
    from .studies.convergence import converge as converge
    from .studies.deliverability import deliverability as deliverability
    from .studies.inertia import inertia as inertia
    from .viewing.report import write_report as write_report
    from .viewing.results import open_results as open_results
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'forchpetsc' has no attribute {name!r}")
        return getattr(import_module(f".{_MODULE_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
