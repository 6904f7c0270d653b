"""The hooks through which forchpetsc finds this package's classes."""

from forchpetsc import hookimpl

from .law import Cubic
from .problem import Wave
from .writer import CsvWriter

FORCHPETSC_API = 1


@hookimpl
def forchpetsc_laws():
    return [Cubic]


@hookimpl
def forchpetsc_problems():
    return [Wave]


@hookimpl
def forchpetsc_writers():
    return [CsvWriter]
