"""Validating a case and its mesh without solving."""

from pathlib import Path
from typing import Any

import numpy as np

from ..case.load import parameter
from ..fem.quality import cell_statistics
from ..mesh.distributed import Mesh
from ..mesh.parts import FAULTS, Group
from ..parallel import Comm, collective_errors
from ..simulation import TimeLoop
from .start import CaseSource, Plugins, Settings, blamed_on, folder_for, started


def check(
    case: CaseSource,
    output: str | Path | None = None,
    *,
    settings: Settings = (),
    plugins: Plugins = (),
    comm: Comm | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Raise the InputError that `run` would raise before its first step, or else describe the mesh. Collective."""
    with started(case, settings, plugins, comm) as (case, comm):
        if case.fit:
            with collective_errors(comm):
                for key in case.fit.parameters:
                    parameter(case, key)
                with blamed_on(case):
                    for series in case.fit.data:
                        series.read()
        with blamed_on(case), TimeLoop(case, comm) as simulation:
            if case.particles:
                from ..tracking.tracker import Tracker

                Tracker(simulation).close()
            domain, mesh = simulation.domain, simulation.domain.mesh
            shapes = {block.shape: comm.allreduce(int(mesh.owns(block).sum())) for block in mesh.blocks}
            description = {"cells": mesh.cell_count, "volume": domain.volume(), "shapes": shapes}
            description |= {"bounds": np.transpose(domain.bounds).tolist(), **cell_statistics(mesh)}
            description["pieces"] = domain.pieces[0]
            description["pore_volume"] = _pore_volume(simulation)
            if mesh.origin and mesh.origin.grid:
                faults = [_group(mesh, group)["count"] for group in mesh.groups if group.name == FAULTS]
                description |= {"grid": list(mesh.origin.grid), "fault_faces": sum(faults)}
            description["groups"] = [_group(mesh, group) for group in mesh.groups]
            summary = {
                "status": "completed",
                "command": "check",
                "ranks": comm.size,
                "unknowns": simulation.operator.dofs.size,
            }
            summary |= {"time": 0.0, "steps": 0, "mesh": description, "notices": list(simulation.notices)}
        if output is not None:
            # A check's summary is no result: the next check, or the run, replaces it.
            with folder_for(case, output, comm, overwrite) as folder:
                folder.clear()
                folder.write_summary(summary)
        return summary


def _pore_volume(simulation: TimeLoop) -> float:
    domain, volume = simulation.domain, 0.0
    with collective_errors(domain.comm):
        for batch in domain.batches:
            quadrature = batch.chunk.gauss(domain.exactness())
            volume += quadrature.total(simulation.operator.rock.porosity(batch, quadrature))
    return float(domain.comm.allreduce(volume))


def _group(mesh: Mesh, group: Group) -> dict[str, Any]:
    described: dict[str, Any] = {"name": group.name, "number": group.number, "kind": group.kind}
    if group.kind != "other":
        tags = [(block.tags if group.kind == "cells" else block.facet_tags)[mesh.owns(block)] for block in mesh.blocks]
        if group.kind == "facets" and mesh.listed_faces:
            tags = [mesh.listed_faces.tags]
        described["count"] = mesh.comm.allreduce(sum(int(np.isin(each, group.tags).sum()) for each in tags))
    return described
