"""The shipped writers. They import MPI and HDF5 only once they are used."""

from forchpetsc import Writer, hookimpl

from .vtk_writer import VtkWriter
from .xdmf_writer import XdmfWriter


@hookimpl
def forchpetsc_writers() -> list[type[Writer]]:
    return [XdmfWriter, VtkWriter]
