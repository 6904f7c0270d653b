"""A source and an initial state that are given cell by cell."""

import numpy as np
import pytest

import forchpetsc
from forchpetsc.errors import InputError

BOX = {
    "mesh": {"box": [4, 2], "size": [40, 20]},
    "fluid": {"density": 1000, "viscosity": "1 cP", "compressibility": 0},
    "medium": {"porosity": 0.2, "conductivity": "10 m/day", "specific_storage": 1e-4},
    "law": {"name": "darcy"},
    "probe": [{"name": "p", "at": [5, 15]}],
    "time": {"steady": True},
}
RIVER = [{"on": "xmax", "head": 5}]
methods = pytest.mark.parametrize("method", ["continuous-galerkin", "raviart-thomas", "two-point"])


def saved(folder, comm, text):
    if comm.rank == 0:
        (folder / "values.txt").write_text(text)
    comm.barrier()
    return str(folder / "values.txt")


@pytest.mark.parallel
@methods
def test_a_source_by_cell_is_its_expression(folder, comm, method):
    raster = "ncols 4\nnrows 2\ncellsize 10\nNODATA_value -1\n2 2 0 -1\n0 0 0 0"
    array = np.array([[0, 0, 0, 0], [2, 2, 0, 0]]) * 1e-3
    settings = {"boundary": RIVER, "discretization.method": method, "mesh.refine": 1}
    file = saved(folder, comm, raster)
    wanted, *others = (
        forchpetsc.run(BOX, settings=settings | {"source.rate": rate}, comm=comm).summary
        for rate in ("2e-3 * step(20 - x) * step(y - 10)", array, {"file": file, "unit": "1/s"})
    )
    for summary, scale in zip(others, (1, 1e6), strict=True):
        assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(0.4 * scale, rel=1e-6)
    assert others[0]["probes"]["p"]["pressure"] == pytest.approx(wanted["probes"]["p"]["pressure"], rel=1e-8)


@pytest.mark.parallel
@methods
def test_initial_heads_by_cell_even_out(folder, comm, method):
    heads = {"file": saved(folder, comm, "INTERNAL 0.3048 (FREE)\n30 30 10 10\n30 30 10 10")}
    settings = {"mesh.cell": "quadrilateral", "initial.head": heads, "discretization.method": method}
    result = forchpetsc.run(BOX, settings=settings | {"time": {"end": "10 day", "steps": 5}}, comm=comm)
    first, last = (result.history["probes/p/pressure"][[0, -1]] - 101325) / 9806.65 / 0.3048
    assert (first, last) == pytest.approx((30, 20), rel=1e-3)


@methods
def test_a_gas_that_is_given_at_rest_cell_by_cell_stays_so(method):
    gas = {"kind": "gas", "molar_mass": "18 g/mol", "temperature": 350, "viscosity": 2e-5, "gravity": True}
    scale = 8.314462618 * 350 / (0.018 * 9.80665)
    pressures = 2e7 * np.exp(-np.array([[5.0] * 4, [15.0] * 4]) / scale)
    settings = {"fluid": gas, "medium": {"porosity": 0.2, "permeability": "1 D"}, "initial.pressure": pressures}
    settings |= {"mesh.cell": "quadrilateral", "discretization.method": method, "time": {"end": "1 day", "steps": 2}}
    history = forchpetsc.run(BOX, settings=settings).history
    assert history["probes/p/pressure"] == pytest.approx([pressures[1, 0]] * 3, abs=1)


def test_a_restart_notices_other_values(folder, comm):
    settings = {"boundary": RIVER, "initial.head": 5, "time": {"end": 10, "steps": 2}, "checkpoint.every": 1}
    settings["source.rate"] = {"file": saved(folder, comm, "1 1 1 1\n1 1 1 1"), "unit": "1/yr"}
    forchpetsc.run(BOX, folder / "out", settings=settings)
    forchpetsc.run(BOX, folder / "out", settings=settings | {"time": {"end": 20, "steps": 4}}, restart=True)
    saved(folder, comm, "1 1 1 1\n1 1 1 2")
    with pytest.raises(InputError, match=r"source\.rate"):
        forchpetsc.run(BOX, folder / "out", settings=settings | {"time": {"end": 30, "steps": 6}}, restart=True)


def test_a_recharge_given_as_a_source_gets_a_hint():
    with pytest.raises(InputError, match=r"is a recharge.*\[\[recharge"):
        forchpetsc.run(BOX, settings={"boundary": RIVER, "source.rate": "300 mm/yr"})


def test_a_running_case_takes_no_new_array():
    settings = {"initial.head": 5, "source.rate": 0, "time": {"end": 10, "steps": 2}}
    with forchpetsc.Simulation(BOX, settings=settings) as simulation, pytest.raises(InputError, match="no new array"):
        simulation.set("source.rate", np.ones((2, 4)))
