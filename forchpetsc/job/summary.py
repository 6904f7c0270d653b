"""The contents of summary.json."""

from typing import Any

import numpy as np
from mpi4py import MPI

from ..model.observations import mean_pressures
from ..model.well_inflow import inflow_profiles
from ..parallel import reduced
from ..simulation import TimeLoop


def bare_summary(simulation: TimeLoop, status: str) -> dict[str, Any]:
    """What one rank knows without asking the others."""
    return {
        "status": status,
        "ranks": simulation.comm.size,
        "unknowns": simulation.operator.dofs.size,
        "time": simulation.time,
        "steps": simulation.step,
    }


def summarize(simulation: TimeLoop, status: str = "completed") -> dict[str, Any]:
    """The state that a simulation has reached. Collective."""
    domain, fluid = simulation.domain, simulation.case.fluid
    summary: dict[str, Any] = bare_summary(simulation, status) | {
        "mesh": {"cells": domain.mesh.cell_count, "volume": domain.volume()},
        "iterations": simulation.iterations,
        "mass": simulation.mass(),
        **simulation.readings(),
        **simulation.reservoir(),
        "budget": simulation.budget_rates(),
    }
    if by_region := simulation.region_budgets():
        summary["region_budgets"] = by_region
    if simulation.residual is not None:
        imbalance = simulation.operator.flow.cell_imbalance(simulation.state, simulation.residual)
        summary["mass"] |= {} if imbalance is None else {"cell_imbalance": imbalance}
    for name, losses in simulation.well_losses().items():
        summary["wells"][name] |= {"losses": losses.parts, "non_darcy_skin": losses.non_darcy_skin}
    if (layers := simulation.operator.layers) and (bores := layers.bores(simulation.state, simulation.stage)):
        summary["bores"] = bores
    if profiles := inflow_profiles(simulation.operator, simulation.state, simulation.stage):
        summary["inflow"] = profiles
    means = {} if simulation.operator.water_levels else mean_pressures(simulation.operator, simulation.state)
    for name, mean in means.items():
        summary["boundaries"][name]["mean_pressure" if fluid.physical else "mean_density"] = mean
    groups = enumerate(domain.mesh.groups, 1)  # numbered as in the field `region`
    if named := {
        str(place if g.number is None else g.number): g.name for place, g in groups if g.kind == "cells" and g.name
    }:
        summary["mesh"]["regions"] = named
    if simulation.case.mesh.radial is None and (bounds := _well_bounds(simulation)):
        summary["mesh"]["well_bounds"] = bounds
    if errors := simulation.fields().errors():
        summary["errors"] = errors
    if fluid.physical:
        summary |= {"reference_density": fluid.reference_density, "reference_pressure": fluid.reference_pressure}
        summary["phase"] = "liquid" if fluid.vacuum is None else "gas"
    if simulation.notices:
        summary["notices"] = list(simulation.notices)
    return summary


def _well_bounds(simulation: TimeLoop) -> dict[str, list[list[float]]]:
    """The lowest and highest corner of the box round each meshed well, by which plots mark it. Collective."""
    domain, bounds = simulation.domain, {}
    for site in simulation.discretization.sites:
        if site.tags:
            points = domain.node_points(domain.mesh.nodes_on(site.tags))
            ends = reduced(domain.comm, np.vstack([-points, points]).max(axis=1, initial=-np.inf), MPI.MAX)
            bounds[site.well.name] = [(0.0 - ends[:3]).tolist(), ends[3:].tolist()]
    return bounds
