"""MODFLOW 6 models against closed forms, and with what a case can add to them."""

import numpy as np
import pytest
from modflow_models import RandomModel, read_heads, strip, write_model
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import forchpetsc
from forchpetsc import InputError
from forchpetsc.parallel import on_root

DAY, GRAVITY, DENSITY = 86400, 9.80665, 998.2
BETA = 1e9  # 1/m; the hydraulic gradient is then q / K + BETA q^2 / g
INERTIA = {"law": {"name": "forchheimer", "beta": BETA}}


def gradient(flux, conductivity=5):
    return flux / (conductivity / DAY) + BETA * flux**2 / GRAVITY


def solved(folder, comm, packages, settings=(), **model):
    path = on_root(comm, lambda: write_model(folder / "model", packages, **model))
    result = forchpetsc.run(path, folder / "out", settings={"output.writers": [], **dict(settings)}, overwrite=True)
    return result.summary, read_heads(folder / "out" / "m.hds")


@pytest.mark.parallel
def test_inertia_acts_on_the_aquifers_part_of_the_drop_across_a_barrier(folder, comm):
    wall = {"DIMENSIONS": "MAXHFB 1", "PERIOD 1": "1 1 4 1 1 5 0.05"}
    summary, _ = solved(folder, comm, strip(hfb=wall), INERTIA)
    flux = brentq(lambda q: 90 * gradient(q) + q / (0.05 / DAY) - 4, 0, 1, xtol=1e-20)
    assert gradient(flux) > 1.005 * flux / (5 / DAY)
    assert summary["budget"]["CHD-1"]["in"] == pytest.approx(DENSITY * flux * 200, rel=1e-6)


@pytest.mark.parametrize(("options", "order"), [("NEWTON", 1), ("", 2)])
def test_inertia_acts_on_the_flux_through_the_wet_thickness(tmp_path, comm, options, order):
    settings, errors = {"law": {"name": "forchheimer", "beta": 100 * BETA}}, []

    def end_head(rate):
        slope = lambda x, h: -(rate / h / (5 / DAY) + 100 * BETA * (rate / h) ** 2 / GRAVITY)  # noqa: E731
        return solve_ivp(slope, (0, 90), [12], rtol=1e-10).y[0, -1]

    exact = brentq(lambda rate: end_head(rate) - 8, 1e-7, 2e-5, xtol=1e-20)
    for cells in (10, 19):
        packages = strip(cells, convertible=1)
        packages["dis"]["GRIDDATA"] = packages["dis"]["GRIDDATA"].replace("10", str(90 / (cells - 1)), 1)
        summary, _ = solved(tmp_path, comm, packages, settings, options=options)
        errors.append(abs(summary["budget"]["CHD-1"]["in"] / (DENSITY * 10 * exact) - 1))
    assert errors[1] < 0.02 and np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parallel
def test_a_bore_has_thiems_loss_and_forchheimers(folder, comm):
    well = {"OPTIONS": "BOUNDNAMES", "DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 5 -30 'North well'"}
    summary, heads = solved(folder, comm, strip(wel=well), INERTIA | {"model.well_radius": "10 cm"})
    bore, by_radian, reach = summary["bores"]["WEL-1 North well"], 30 / DAY / (2 * np.pi * 20), 1.4 * np.sqrt(2)
    inertial = BETA / GRAVITY * by_radian**2 * (1 / 0.1 - 1 / (1.39 * reach))
    assert bore["inertial_loss"] == pytest.approx(inertial, rel=1e-4)
    assert heads[0, 4] - bore["head"] == pytest.approx(by_radian / (5 / DAY) * np.log(reach / 0.1) + inertial, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(("options", "asked", "limited"), [("NEWTON", 30, False), ("", 300, True)])
def test_a_well_in_a_convertible_cell_follows_dupuit(folder, comm, options, asked, limited):
    well = {"name": "w", "cells": [[5, 1, 1]], "radius": "10 cm", "rate": f"{asked} m^3/day", "head_limit": "2 m"}
    summary, heads = solved(folder, comm, strip(convertible=1), {"well": [well]}, options=options)
    level, rate = summary["wells"]["w"]["head"], summary["wells"]["w"]["mass_rate"] / DENSITY * DAY
    assert (level == pytest.approx(2), rate < 0.9 * asked) == (limited, limited)
    assert rate == pytest.approx(np.pi * 5 * (heads[0, 4] ** 2 - level**2) / np.log(14 * np.sqrt(2)), rel=1e-4)


@pytest.mark.parallel
def test_a_steady_period_comes_before_transient_ones(folder, comm):
    storage = {"GRIDDATA": "ICONVERT\nCONSTANT 1\nSS\nCONSTANT 0\nSY\nCONSTANT 0.2"}
    storage |= {"PERIOD 1": "STEADY-STATE", "PERIOD 2": "TRANSIENT"}
    heads = {"DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 1 12", "PERIOD 2": ""}
    rain = {"OPTIONS": "READASARRAYS", "PERIOD 2": "RECHARGE\nCONSTANT 0.01"}
    packages = strip(convertible=1, sto=storage, chd=heads, rch=rain)
    summary, found = solved(folder, comm, packages, periods="1 1 1\n30 2 2", options="NEWTON")
    assert found == pytest.approx(np.repeat([[12, 12.5, 13.5]], 10, axis=0).T, abs=1e-5)  # NEWTON smooths by 1e-6
    assert summary["mass"]["imbalance"] < 1e-8


@pytest.mark.parallel
def test_a_well_dries_its_cell_for_good_and_recharge_passes_down(folder, comm):
    packages = strip(3, wel={"DIMENSIONS": "MAXBOUND 1", "PERIOD 2": "1 1 3 -500", "PERIOD 3": ""})
    packages["dis"]["DIMENSIONS"] = "NLAY 2\nNROW 1\nNCOL 3"
    packages["dis"]["GRIDDATA"] = packages["dis"]["GRIDDATA"].replace("BOTM", "BOTM LAYERED\nCONSTANT 9")
    packages["npf"]["GRIDDATA"] = "ICELLTYPE LAYERED\nCONSTANT 1\nCONSTANT 0\nK\nCONSTANT 5"
    packages["chd"]["PERIOD 1"] = "2 1 1 10"
    packages["rch"] = {"OPTIONS": "READASARRAYS", "PERIOD 1": "RECHARGE\nCONSTANT 0.01"}
    summary, heads = solved(folder, comm, packages, periods="1 1 1\n1 1 1\n1 1 1")
    assert (heads[0] > 9).all() and (heads[1:, 2] == -1e30).all()
    assert summary["budget"]["CHD-1"]["out"] == pytest.approx(3 * DENSITY / DAY)
    assert any("cells are dry" in notice for notice in summary["notices"])
    packages["npf"] = {
        "OPTIONS": "REWET WETFCT 1 IWETIT 1 IHDWET 0",
        "GRIDDATA": packages["npf"]["GRIDDATA"] + "\nWETDRY\nCONSTANT -0.1",
    }
    _, rewetted = solved(folder, comm, packages, periods="1 1 1\n1 1 1\n1 1 1")
    assert rewetted[2] == pytest.approx(heads[0])


@pytest.mark.parallel
@pytest.mark.parametrize("seed", [9, 19, 38])
def test_a_restart_on_any_ranks_writes_the_files_of_one_run_on_one(folder, comm, seed):
    from mpi4py import MPI

    path = on_root(comm, lambda: RandomModel(seed, dries=True).write(folder / "model"))
    steps = on_root(comm, lambda: forchpetsc.run(path, folder / "whole", comm=MPI.COMM_SELF).summary["steps"])
    assert steps > 1
    forchpetsc.run(path, folder / "parts", settings={"solver.options.ts_max_steps": steps - 1})
    forchpetsc.run(path, folder / "parts", restart=True)
    assert read_heads(folder / "parts" / "m.hds") == pytest.approx(read_heads(folder / "whole" / "m.hds"), abs=1e-5)
    for name in ("m.csv", "heads.csv"):
        tables = [np.loadtxt(folder / each / name, delimiter=",", skiprows=1) for each in ("parts", "whole")]
        assert tables[0] == pytest.approx(tables[1], abs=1e-3)
    assert (folder / "parts" / "m.cbc").stat().st_size == (folder / "whole" / "m.cbc").stat().st_size


def test_a_case_adds_cells_and_changes_a_layers_law(tmp_path, comm):
    added = {"name": "pump", "kind": "well", "periods": [{"cells": [4, 6], "rate": ["10 m^3/day", "20 m^3/day"]}]}
    case = {"model": write_model(tmp_path / "model", strip()), "cell_list": [added]}
    case["region"] = [{"on": "layer-1", "law": INERTIA["law"]}]
    listed = {"DIMENSIONS": "MAXBOUND 2", "PERIOD 1": "1 1 4 -10\n1 1 6 -20"}
    forchpetsc.run(case, tmp_path / "added")
    assert read_heads(tmp_path / "added" / "m.hds") == pytest.approx(
        solved(tmp_path, comm, strip(wel=listed), INERTIA)[1]
    )
    with pytest.raises(InputError, match=r"cell_list\.pump: there is no cell 11"):
        forchpetsc.run(case, settings={"cell_list.pump.periods.0.cells": [4, 11]})


def test_a_fit_finds_a_conductivity_and_a_rivers_conductance(tmp_path, comm):
    river = {"DIMENSIONS": "MAXBOUND 1", "PERIOD 1": "1 1 7 13 40 12.5"}
    storage = {"GRIDDATA": "ICONVERT\nCONSTANT 1\nSS\nCONSTANT 1e-5\nSY\nCONSTANT 0.2"}
    observed = {"CONTINUOUS FILEOUT heads.csv": "near HEAD 1 1 6"}
    packages = strip(convertible=1, riv=river, sto=storage, obs=observed)
    truth = {"medium.conductivity": "8 m/day", "cell_list.RIV-1.multiplier": 2}
    solved(tmp_path, comm, packages, truth, periods="5 4 1.5\n5 2 1", options="NEWTON")
    data = {"file": tmp_path / "out" / "heads.csv", "of": "NEAR", "quantity": "head", "units": ["day", "m"]}
    case = {"model": tmp_path / "model" / "mfsim.nam", "fit": {"parameters": list(truth), "data": [data]}}
    found = forchpetsc.fit(case).case.scalars
    assert [found[key][0] for key in truth] == pytest.approx([8 / DAY, 2], rel=1e-4)


def test_a_steady_period_without_a_way_out_is_refused(tmp_path, comm):
    packages = strip(wel={"DIMENSIONS": "MAXBOUND 1", "PERIOD 2": "1 1 1 -5"})
    del packages["chd"]
    with pytest.raises(InputError, match="is steady, but a closed part"):
        solved(tmp_path, comm, packages, periods="1 1 1\n1 1 1")
