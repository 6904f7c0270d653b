"""The public Simulation, and what else only a program can give a case."""

import runpy
from pathlib import Path

import numpy as np
import pint
import pytest
from mpi4py import MPI
from petsc4py import PETSc

from forchpetsc import InputError, Simulation, SolverError, load_case, open_results, run

pytestmark = pytest.mark.parallel

ROCK = {"fluid": {}, "law": {"name": "forchheimer", "beta": 1e6}, "medium": {"porosity": 0.2, "permeability": 1e-12}}
WELL = ROCK | {
    "mesh": {"radial": {"inner": 0.1, "outer": 100, "cells": 12}},
    "initial": {"pressure": 1e7},
    "boundary": [{"on": "outer", "pressure": 1e7}],
    "well": [{"name": "w", "on": "inner", "rate": 1.0, "storage": 1e-8, "skin": 2}],
    "source": {"rate": 0},
    "time": {"end": 8, "steps": 8},
}
BLOCK = ROCK | {
    "mesh": {"box": [4, 2], "cell": "quadrilateral"},
    "law": {"name": "darcy"},
    "boundary": [{"on": "xmin", "pressure": 2e5}, {"on": "xmax", "pressure": 1e5}],
    "time": {"steady": True},
}
DARCY_RATE = 998.2 * 1e5 / 1.002e-3  # through the block, over its permeability


def pressure(of):
    return of.summary["wells"]["w"]["pressure"]


def rate(of):
    return of.summary["boundaries"]["xmax"]["mass_rate"]


def finish(simulation):
    while not simulation.finished:
        simulation.step()


@pytest.mark.parametrize(
    ("key", "before", "after", "time"),
    [
        ("well.w.rate", 1.0, "0 m^3/day", {"end": 8, "tolerance": 0.05}),
        ("boundary.outer.pressure", 1e7, "90 bar", {"end": 8, "steps": 4, "scheme": "bdf2"}),
        ("source.rate", 0, "1e-6 * t", {"end": 8, "steps": 4}),
    ],
)
def test_setting_a_value_gives_what_a_schedule_gives(key, before, after, time, comm):
    case = load_case(WELL | {"time": time}, {"discretization.momentum": "raviart-thomas"} if "source" in key else {})
    scheduled = run(case, settings={key: [[0, before], [3, after]]}, comm=comm)
    with Simulation(case, comm=PETSc.Comm(comm)) as simulation:
        simulation.advance_to("0.05 min")
        assert (simulation.time, simulation.summary["status"]) == (3, "running")
        simulation.set(key, 5e6)
        simulation.set(key, after)
        finish(simulation)
        assert simulation.field("pressure") == pytest.approx(scheduled.field("pressure"), rel=1e-12)
        assert np.array_equal(simulation.points, scheduled.points)
        assert simulation.ts.getStepNumber() == scheduled.summary["steps"] and simulation.ts.getTime() == 8
    assert pressure(simulation) == pytest.approx(pressure(scheduled), rel=1e-12)
    assert simulation.summary["mass"]["imbalance"] < 1e-7
    assert case.wells[0].value.constant == 1  # the caller's case is as it was


@pytest.mark.slow
def test_adaptive_steps_reach_the_end_though_every_step_sets_a_rate(comm):
    with Simulation(WELL | {"time": {"end": 8, "tolerance": 0.01}}, comm=comm) as simulation:
        for step in range(102):
            if not simulation.finished:
                simulation.set("well.w.rate", 1 + step / 100)
                simulation.step()
        assert simulation.finished


def test_a_steady_case_is_solved_again_and_its_last_answer_stored(comm, folder):
    with Simulation(BLOCK, folder, comm=comm) as simulation:
        for inlet in (2, 4):
            simulation.set("boundary.xmin.pressure", f"{inlet} bar")
            finish(simulation)
            assert rate(simulation) == pytest.approx((inlet - 1) * DARCY_RATE * 1e-12, rel=1e-3)
    stored = open_results(folder)
    assert stored.field("pressure").max() == pytest.approx(4e5) and rate(stored) == rate(simulation)


def test_a_restart_remembers_what_was_set(comm, folder):
    with Simulation(WELL, folder, comm=comm) as simulation:
        simulation.advance_to(2)
        simulation.set("well.w.rate", "2 kg/s")
        simulation.step()
    assert open_results(folder).summary["status"] == "stopped"
    scheduled = run(WELL, settings={"well.w.rate": [[0, 1], [2, 2]]}, comm=comm)
    assert pressure(run(WELL, folder, restart=True, comm=comm)) == pytest.approx(pressure(scheduled), rel=1e-9)


def test_a_restart_solves_for_a_steady_value_that_was_only_set(comm, folder):
    with Simulation(BLOCK, folder, comm=comm) as simulation:
        simulation.step()
        simulation.set("boundary.xmin.pressure", "3 bar")
    assert rate(run(BLOCK, folder, restart=True, comm=comm)) == pytest.approx(2e-12 * DARCY_RATE, rel=1e-3)


def test_a_program_can_mend_a_failed_step(comm):
    gas = {"fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-5}, "well.w.rate": 1e3}
    with Simulation(WELL, settings=gas, comm=comm) as simulation:
        with pytest.raises(SolverError):
            simulation.step()
        simulation.set("well.w.rate", 0.01)
        finish(simulation)
    assert simulation.summary["status"] == "completed"
    assert pressure(simulation) == pytest.approx(pressure(run(WELL, settings=gas | {"well.w.rate": 0.01}, comm=comm)))


def test_misuse_is_refused_and_the_run_goes_on(comm):
    with Simulation(WELL, comm=comm) as simulation:
        simulation.advance_to(2)
        misuses = [
            (simulation.set, ("medium.porosity", 0.1), "only a rate"),
            (simulation.set, ("well.v.rate", 0), "no entry 'v'"),
            (simulation.set, ("well.w.pressure", 1e6), "kind of a condition"),
            (simulation.set, ("well.w.rate", "3 bar"), "wrong kind"),
            (simulation.set, ("well.w.rate", np.nan), "finite"),
            (simulation.advance_to, (1,), "before the present"),
            (simulation.advance_to, ("1 h",), "Raise time.end"),
            (simulation.advance_to, (np.nan,), "finite"),
            *[(simulation.set, ("well.w.rate", comm.rank), "differs between the ranks")] * (comm.size > 1),
        ]
        for method, arguments, words in misuses:
            with pytest.raises(InputError, match=words):
                method(*arguments)
        simulation.advance_to(8)
        with pytest.raises(InputError, match="has ended"):
            simulation.step()
    assert pressure(simulation) == pressure(run(WELL, comm=comm))
    with pytest.raises(InputError, match="closed"):
        simulation.field("pressure")


def test_errors_name_arguments_and_not_flags(comm, folder):
    run(BLOCK, folder, comm=comm)
    with pytest.raises(InputError, match=r"Add overwrite=True .* with `output`") as refusal:
        run(BLOCK, folder, comm=comm)
    assert "Add --overwrite" in refusal.value.message
    with pytest.raises(InputError, match=r"^comm: "):
        run(BLOCK, comm="world")


def test_arrays_and_quantities_serve_in_a_case(comm, folder):
    units, layers = pint.UnitRegistry(system="cgs"), np.array([1.0, 2, 4, 4])
    settings = {
        "medium.permeability": np.tile(layers, (2, 1)) * units("micrometer^2"),
        "medium.porosity": np.full(8, 0.1),
        "mesh.size": np.array([100, 100]) * units.cm,
        "boundary.xmin.pressure": 2 * units.bar,
        "fluid.compressibility": 0 / units.psi,
    }
    result = run(BLOCK, folder, settings=settings | {"checkpoint.every": 1}, comm=comm)
    assert rate(result) == pytest.approx(DARCY_RATE * 2e-12, rel=1e-6)
    assert result.summary["mass"]["final"] == pytest.approx(99.82)
    with pytest.raises(InputError, match=r"medium\.porosity"):
        run(BLOCK, folder, settings=settings | {"medium.porosity": np.full(8, 0.2)}, restart=True, comm=comm)
    by_axis = run(BLOCK, settings={"medium.permeability": np.array([3e-12, 1e-12])}, comm=comm)
    assert rate(by_axis) == pytest.approx(DARCY_RATE * 3e-12, rel=1e-3)
    if comm.size > 1:
        with pytest.raises(InputError, match="porosity: the array differs between the ranks"):
            run(BLOCK, settings={"medium.porosity": np.full(8, 0.1 + comm.rank / 10)}, comm=comm)
    with pytest.raises(InputError, match=r"the array has the shape \(4, 2\)"):
        run(BLOCK, settings={"medium.porosity": np.full((4, 2), 0.1)}, comm=comm)


@pytest.mark.parametrize(
    ("source", "method"), [("result", {"degree": 2}), ("xdmf", {"momentum": "raviart-thomas"}), ("vtk", {})]
)
def test_a_run_from_an_earlier_one_continues_it(source, method, comm, folder):
    case, half = WELL | {"discretization": method}, {"time": {"end": 4, "steps": 4}}
    if source == "result":
        earlier = run(case, settings=half, comm=comm)
    else:
        if comm.rank == 0:
            run(case, folder, settings=half | {"output.writers": [source]}, comm=MPI.COMM_SELF)
        earlier = comm.bcast(folder)
    later, whole = run(case, settings=half | {"initial.from": earlier}, comm=comm), run(case, comm=comm)
    assert later.summary["time"] == 4
    assert 1e7 - pressure(later) == pytest.approx(1e7 - pressure(whole), rel=1e-6)
    for other, words in (({"mesh.radial.cells": 6}, r"has \d+ nodes"), ({"mesh.radial.outer": 90}, "lie elsewhere")):
        with pytest.raises(InputError, match=words):
            run(case, settings={"initial.from": earlier} | other, comm=comm)


def test_the_pump_settles_where_its_curve_meets_the_wells():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pump_curve.py"))
    drawdown, flow = example["main"]()
    viscous = flow / (2 * np.pi * 10 * 20 / 86400) * np.log(300 / 0.15)
    inertial = 2e6 / 9.80665 * (flow / (2 * np.pi * 10)) ** 2 * (1 / 0.15 - 1 / 300)
    assert drawdown == pytest.approx(viscous + inertial, rel=2e-3)
    assert flow == pytest.approx(example["pump_rate"](drawdown), rel=1e-3)
