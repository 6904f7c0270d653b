"""Conformance checks for plugin authors. Each returns nothing, or raises an AssertionError that says what is wrong."""

from .exchanges import check_exchange
from .fluids import check_fluid
from .importers import check_importer
from .laws import check_law, check_law_convergence, check_law_derivative, check_law_monotonicity
from .monitors import check_monitor
from .problems import check_problem
from .readers import check_mesh_reader
from .writers import check_writer

__all__ = [
    "check_exchange",
    "check_fluid",
    "check_importer",
    "check_law",
    "check_law_convergence",
    "check_law_derivative",
    "check_law_monotonicity",
    "check_mesh_reader",
    "check_monitor",
    "check_problem",
    "check_writer",
]
