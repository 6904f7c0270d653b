"""TS's monitors and viewers.

TS's own vector has the unknowns alone, as departures from rest. So they are shown the pressure at every vertex instead.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from petsc4py import PETSc

from ..mesh.cells import CORNERS
from ..mesh.plex import set_stratum
from ..model.fields import Fields
from ..petsc_options import Options


def monitor(ts: PETSc.TS, options: Options, step: int, fields: Callable[[], Fields]) -> None:
    """Call the monitors that options or a program have given TS. Collective."""
    if options.any_given("ts_monitor_") or ts.getMonitor():
        with _solution(present := fields()) as solution, options.applied():
            ts.monitor(step, present.time, solution)
    elif options.any_given("ts_monitor"):  # it prints only the time
        ts.monitor(step, ts.getTime(), ts.getSolution())


def view(ts: PETSc.TS, options: Options, fields: Callable[[], Fields]) -> None:
    """What TSSolve does as it ends. Collective."""
    if "ts_view" in options.given:
        with options.applied():
            ts.viewFromOptions("-ts_view")
    if "ts_view_solution" in options.given:
        with _solution(fields()) as solution, options.applied():
            solution.viewFromOptions("-ts_view_solution")


@contextmanager
def _solution(fields: Fields) -> Iterator[PETSc.Vec]:
    """The pressure, or a scaled case's density, as a global vector of a clone of the DMPlex."""
    mesh, fluid = fields.domain.mesh, fields.operator.case.fluid
    corners = np.unique(np.concatenate([block.vertices[:, : CORNERS[block.shape]].ravel() for block in mesh.blocks]))
    values = fluid.state(fields.at_nodes()[corners[corners < mesh.nodes.owned]])
    with ExitStack() as made:
        dm = mesh.plex.clone()
        made.callback(dm.destroy)
        # The VTK viewer writes only the cells with this label, and would otherwise repeat the overlap.
        set_stratum(dm, "vtk", 1, np.flatnonzero(np.concatenate([mesh.owns(block) for block in mesh.blocks])))
        dm.setNumFields(1)
        section = dm.createSection([1], [1] + [0] * dm.getDimension())
        made.callback(section.destroy)
        section.setFieldName(0, "")  # viewers join it to the vector's name
        (dm.setLocalSection if hasattr(dm, "setLocalSection") else dm.setSection)(section)  # renamed after 3.18
        solution = dm.createGlobalVec()
        made.callback(solution.destroy)
        solution.setName("pressure" if fluid.physical else "density")
        solution.array[:] = values
        yield solution
