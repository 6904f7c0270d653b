"""The contents of summary.json."""

from typing import Any

from ..simulation import Simulation


def summarize(simulation: Simulation, status: str = "completed") -> dict[str, Any]:
    """The state that a simulation has reached. Collective."""
    layout, fluid = simulation.layout, simulation.case.fluid
    summary: dict[str, Any] = {
        "status": status,
        "ranks": simulation.comm.size,
        "unknowns": layout.size,
        "time": simulation.time,
        "steps": simulation.step,
        "mesh": {"cells": layout.mesh.cell_count, "volume": layout.volume()},
        "iterations": simulation.iterations,
        "mass": simulation.mass(),
        **simulation.readings(),
    }
    if errors := simulation.fields().errors():
        summary["errors"] = errors
    if fluid.physical:
        summary |= {"reference_density": fluid.reference_density, "reference_pressure": fluid.reference_pressure}
    return summary
