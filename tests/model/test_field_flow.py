"""Fluids, gravity, rock and units in whole runs, against closed forms."""

import gzip

import numpy as np
import pytest
from field_models import (
    BETA,
    DARCY,
    DENSITY,
    DIFFUSIVITY,
    GAS,
    GAS_VISCOSITY,
    GRAVITY,
    LAWS,
    LIGHTNESS,
    P0,
    PERMEABILITY,
    RADIUS,
    ROCK,
    VISCOSITY,
    WATER,
    RealGas,
    assert_near,
    at_times,
    flux_for,
    held,
    shared_file,
    solve,
)
from methods import GALERKIN, MIXED
from scipy.integrate import solve_ivp
from scipy.special import erfc, exp1

from forchpetsc import InputError, run

parallel = pytest.mark.parallel
FOOT, PSI, BARREL, DARCY_UNIT, POUND = 0.3048, 6894.757293168362, 0.158987294928, 9.869232667160128e-13, 0.45359237


def outflow(result, side="xmax"):
    return result.summary["boundaries"][side]["mass_rate"]


def fluid_and_properties(kind, comm, folder):
    """The table of a case, and the density and viscosity at a pressure."""
    if kind == "liquid":
        return WATER | {"compressibility": 2e-9}, lambda p: DENSITY * np.exp(2e-9 * (p - P0)), lambda p: VISCOSITY
    if kind == "ideal gas":
        return GAS, lambda p: LIGHTNESS * p, lambda p: GAS_VISCOSITY
    return RealGas.fluid(comm, folder), RealGas.density, RealGas.viscosity


each_fluid = pytest.mark.parametrize("kind", ["liquid", "ideal gas", "real gas"])


@parallel
@each_fluid
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 1e9, "steps": 2}], ids=["steady", "transient"])
def test_a_fluid_at_rest_under_gravity_stays_so(comm, folder, kind, time, method):
    fluid, density, _ = fluid_and_properties(kind, comm, folder)
    tables = (
        {"initial": {"pressure": 2e7, "datum": 700}} if "end" in time else {"boundary": [held("ymax", pressure=2e7)]}
    )
    result = solve(
        comm, {"box": [3, 12], "size": [50, 2000]}, method, fluid=fluid | {"gravity": True}, time=time, **tables
    )
    level = 700 if "end" in time else 2000
    column = [
        solve_ivp(lambda z, p: -GRAVITY * density(p), (level, z + 1e-9), [2e7], rtol=1e-11).y[0, -1]
        for z in result.points[:, 1]
    ]
    assert_near(f"rest, {kind}", result.field("pressure") - 2e7, np.array(column) - 2e7, 1e-5)
    assert np.abs(result.field("velocity")).max(initial=0) < 1e-15


@parallel
def test_a_closed_column_of_uniform_pressure_settles_with_its_mass(comm, method):
    probes = [{"name": "top", "at": [0, 100]}, {"name": "floor", "at": [0, 0]}]
    tables = {"fluid": WATER | {"gravity": True}, "probe": probes, "time": {"end": 1e5, "steps": 5}}
    found = solve(comm, {"box": [2, 10], "size": [10, 100], "cell": "quadrilateral"}, method, **tables).summary[
        "probes"
    ]
    half = DENSITY * GRAVITY * 50
    assert_near("settling", [found[name]["pressure"] - P0 for name in ("top", "floor")], [-half, half], 1e-7)


@parallel
@each_fluid
@pytest.mark.parametrize("flux", [0.5, -0.5])
def test_inertial_flow_up_and_down_a_column(comm, folder, kind, flux, method):
    fluid, density, viscosity = fluid_and_properties(kind, comm, folder)
    permeability, beta = (1e-10, 1e7) if kind == "liquid" else (3e-11, 1e6)

    def slope(_, p):
        return -flux * (viscosity(p) / permeability + beta * abs(flux)) / density(p) - GRAVITY * density(p)

    wanted = solve_ivp(slope, (1000, 0), [2e7], rtol=1e-11).y[0, -1]
    result = solve(
        comm,
        {"box": [1, 50], "size": [2, 1000], "cell": "quadrilateral", "thickness": 3},
        method,
        fluid=fluid | {"gravity": True},
        medium={"porosity": 0.2, "permeability": permeability},
        law={"name": "forchheimer", "beta": beta},
        boundary=[held("ymax", pressure=2e7), held("ymin", pressure=wanted)],
    )
    assert_near(f"column under gravity, {kind}", outflow(result, "ymax"), 6 * flux, 1e-4)


@parallel
def test_gas_through_a_core_obeys_the_squared_pressure_law(comm, method):
    rock, law = {"porosity": 0.2, "permeability": 1e-13}, {"name": "forchheimer", "beta": 1e8}
    ends = [held("xmin", pressure=3e6), held("xmax", pressure=1e5)]
    result = solve(comm, {"box": [8, 3], "size": [0.1, 0.03]}, method, fluid=GAS, medium=rock, law=law, boundary=ends)
    flux = flux_for(lambda s: GAS_VISCOSITY / 1e-13 + 1e8 * s, LIGHTNESS * (3e6**2 - 1e5**2) / 0.2)
    squares = 3e6**2 - (3e6**2 - 1e5**2) * result.points[:, 0] / 0.1
    assert_near("squared pressure, core", outflow(result), 0.03 * flux, 1e-7)
    assert_near("squared pressure, profile", result.field("pressure") ** 2, squares, 1e-7)
    assert_near("Forchheimer number", result.field("forchheimer_number"), 1e8 * flux * 1e-13 / GAS_VISCOSITY, 1e-6)
    corners = result.snapshot.point_data["pressure"][result.snapshot.cells["triangle"]]
    speed = flux / (LIGHTNESS * np.sqrt((corners**2).mean(axis=1)))
    assert_near("gas velocity", result.field("velocity"), speed[:, None] * [1, 0, 0], 1e-6)


def test_a_gas_that_leaves_its_table_gets_a_notice(comm, folder):
    table = folder / f"gas-{comm.rank}.csv"
    table.write_text("p,Z,viscosity\n1e6,0.98,1.2e-5\n5e6,0.9,1.5e-5\n")
    case = {
        "mesh": {"box": [8]},
        "fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 330, "table": {"file": str(table)}},
        "medium": {"porosity": 0.2, "permeability": 1e-13},
        "law": {"name": "darcy"},
        "boundary": [{"on": "xmin", "pressure": 5e6}, {"on": "xmax", "pressure": 2e6}],
        "time": {"steady": True},
    }
    assert "notices" not in run(case, comm=comm).summary
    (notice,) = run(case, settings={"boundary.0.pressure": 8e6}, comm=comm).summary["notices"]
    assert "8e+06 Pa" in notice and "fluid.table" in notice


def test_a_gas_table_in_field_units_must_say_so(comm, folder):
    fluid = GAS | {
        "viscosity": None,
        "table": {"file": shared_file(comm, folder / "pvt.csv", "15,1,0.012\n5000,0.95,0.027\n")},
    }
    with pytest.raises(InputError, match=r"pvt\.csv: its numbers do not look like Pa"):
        solve(comm, {"box": [4]}, fluid=fluid, boundary=[held("xmin")])


def test_the_forchheimer_number_of_a_real_gas_has_the_local_viscosity(comm, folder):
    rock, law = {"porosity": 0.2, "permeability": 1e-13}, {"name": "forchheimer", "beta": 1e8}
    ends = [{"on": "xmin", "flux": -2.0}, held("xmax", pressure=3e7)]
    result = solve(comm, {"box": [50]}, fluid=RealGas.fluid(comm, folder), medium=rock, law=law, boundary=ends)
    pressures = result.snapshot.point_data["pressure"][result.snapshot.cells["interval"]].mean(axis=1)
    wanted = 1e8 * 2 * 1e-13 / RealGas.viscosity(pressures)
    assert_near("Forchheimer number, real gas", result.field("forchheimer_number"), wanted, 1e-5)


@parallel
@pytest.mark.parametrize("beta", [0, BETA])
@pytest.mark.parametrize("factors", [(4, 0.25), (8, 1, 0.125)], ids=["2D", "3D"])
def test_a_slanted_gradient_in_anisotropic_rock(comm, factors, beta, method):
    axes = len(factors)
    gradient = np.array([2e5, -1e5, 3e5][:axes])
    pressure = " + ".join([str(P0), *(f"{slope} * {name}" for slope, name in zip(gradient, "xyz", strict=False))])
    sides = held(*(name + end for name in "xyz"[:axes] for end in ("min", "max")), pressure=pressure)
    rock = ROCK | {"permeability": PERMEABILITY * np.array(factors)}
    result = solve(
        comm, {"box": [4] * axes}, method, medium=rock, law={"name": "forchheimer", "beta": beta}, boundary=[sides]
    )
    # -grad p = (mu + beta rho k |v|_k) v / k_i, where |v|_k^2 is the sum of v_i^2 k / k_i
    velocity = result.field("velocity")[:, :axes]
    speed = np.sqrt((velocity**2 / factors).sum(axis=1, keepdims=True))
    resisted = (VISCOSITY / PERMEABILITY + beta * DENSITY * speed) * velocity / factors
    assert_near("anisotropy", resisted, -gradient, 1e-6)


@pytest.mark.parametrize("name", LAWS)
def test_each_law_in_a_column(comm, name, method):
    law, g = LAWS[name]
    ends = [held("xmin", pressure=P0 + 3e5), held("xmax")]
    for time in ({"steady": True}, {"end": 1e3, "steps": 4}):
        result = solve(
            comm, {"box": [10, 2], "size": [2, 1], "thickness": 0.5}, method, law=law, boundary=ends, time=time
        )
        assert_near(f"column, {name}", outflow(result), 0.5 * flux_for(g, DENSITY * 3e5 / 2), 1e-7)


@pytest.mark.parametrize(
    ("beta", "value"),
    [
        ({"correlation": "ward"}, 0.55 / PERMEABILITY**0.5),
        ({"correlation": "geertsma"}, 0.005 / (0.25**5.5 * PERMEABILITY**0.5)),
        ({"formula": "1e-6 * k**-1.2 / phi"}, 4e-6 * PERMEABILITY**-1.2),
        ("4e6 * x", 2e6),
    ],
    ids=["ward", "geertsma", "formula", "expression"],
)
def test_each_way_to_give_beta(comm, beta, value):
    ends = [held("xmin", pressure=P0 + 3e5), held("xmax")]
    result = solve(comm, {"box": [10]}, law={"name": "forchheimer", "beta": beta}, boundary=ends)
    assert_near("beta", outflow(result), flux_for(lambda s: VISCOSITY / PERMEABILITY + value * s, DENSITY * 3e5), 1e-7)


@parallel
@pytest.mark.parametrize("form", ["keywords", "table", "npy", "cell data"])
def test_a_field_lands_on_the_right_cells(comm, folder, form):
    """Under a uniform gradient along its layers, each layer flows by its own permeability."""
    layers = np.array([100.0, 700, 300])  # upward
    mesh, values = {"box": [4, 3], "size": [4, 3], "refine": 1}, np.repeat(layers, 4)
    path = folder / {"keywords": "k.inc.gz", "table": "k.csv", "npy": "k.npy", "cell data": "mesh.vtu"}[form]
    field = {"file": str(path), "unit": "mD"}
    if comm.rank == 0:
        write_field(path, layers, values)
    comm.barrier()
    if form == "cell data":
        mesh, field = {"file": str(path), "refine": 1}, {"cell_data": "k", "unit": "mD"}
    field |= {"keywords": {"keyword": "PERMX"}, "table": {"column": "k"}}.get(form, {})
    left, right = (1, 2) if form == "cell data" else ("xmin", "xmax")
    tables = {"medium": ROCK | {"permeability": field}, "law": {"name": "forchheimer", "beta": {"correlation": "ward"}}}
    result = solve(comm, mesh, **tables, boundary=[held(left, pressure=P0 + 4e8), held(right)])
    fluxes = [flux_for(lambda s, k=k: VISCOSITY / k + 0.55 / k**0.5 * s, 1e11) for k in layers * 1e-3 * DARCY_UNIT]
    (corners,) = result.snapshot.cells.values()
    layer = result.snapshot.points[corners, 1].mean(axis=1).astype(int)
    assert_near(f"field from {form}", result.field("momentum")[:, 0], np.array(fluxes)[layer], 1e-6)


def write_field(path, layers, values):
    if path.suffix == ".gz":
        text = f"-- the top layer is first\nPERMX\n{' '.join(f'4*{k}' for k in layers[::-1])} /\n"
        path.write_bytes(gzip.compress(text.encode()))
    elif path.suffix == ".csv":
        path.write_text("cell,k\n" + "".join(f"{cell},{k}\n" for cell, k in enumerate(values)))
    elif path.suffix == ".npy":
        np.save(path, values.reshape(3, 4))
    else:
        import meshio

        nodes = np.arange(20).reshape(4, 5)
        points = np.column_stack([nodes.ravel() % 5, nodes.ravel() // 5, np.zeros(20)])
        quads = nodes[:-1, :-1].reshape(-1, 1) + np.array([0, 1, 6, 5])
        lines = nodes[:-1, [0, -1]].T.reshape(-1, 1) + np.array([0, 5])
        data = {"k": [values, np.zeros(6)], "region": [np.full(12, 3), np.repeat([1, 2], 3)]}
        meshio.write_points_cells(path, points, [("quad", quads), ("line", lines)], cell_data=data)


@pytest.mark.parametrize("gas", [False, True])
def test_si_and_oilfield_units_give_one_answer(comm, gas):
    def run(si):
        def q(value, unit, factor):
            return value * factor if si else f"{value} {unit}"

        fluid = {"viscosity": q(0.8, "cP", 1e-3), "reference_pressure": q(14.7, "psi", PSI)}
        if gas:
            fluid |= {"kind": "gas", "molar_mass": q(18, "lb/lbmol", 1e-3), "viscosity": q(0.02, "cP", 1e-3)}
            fluid |= {
                "temperature": 366.15 if si else "199.4 degF",
                "standard_temperature": 288.15 if si else "15 degC",
            }
            rate = q(9000, "Mscf/day", 1000 * FOOT**3 / 86400 * 0.018 * 14.7 * PSI / (8.31446261815324 * 288.15))
        else:
            fluid |= {"density": q(50, "lb/ft^3", POUND / FOOT**3), "compressibility": q(1e-5, "/ psi", 1 / PSI)}
            rate = q(2000, "bbl/day", BARREL / 86400 * 50 * POUND / FOOT**3)
        radial = {"inner": q(4, "in", 0.0254), "outer": q(2000, "ft", FOOT), "cells": 40}
        well = {"name": "w", "on": "inner", "storage": q(0.01, "bbl/psi", BARREL / PSI), "skin": 2}
        result = solve(
            comm,
            {"radial": radial, "thickness": q(30, "ft", FOOT)},
            fluid=fluid,
            medium={"porosity": 0.2, "permeability": q(80, "mD", DARCY_UNIT / 1e3), "compressibility": 5e-10},
            law={"name": "forchheimer", "beta": q(1e8, "/ ft", 1 / FOOT)},
            initial={"pressure": q(3000, "psi", PSI)},
            well=[well | {"rate": [[0, rate], [q(6, "h", 3600), 0]]}],
            time={"end": q(0.5, "day", 86400), "steps": 8},
        )
        return 3000 * PSI - result.history["wells/w/pressure"]

    assert_near("SI against oilfield units", run(si=False), run(si=True), 1e-9)


def test_groundwater_terms_give_theis_in_metres(comm):
    result = solve(
        comm,
        {"radial": {"inner": RADIUS, "outer": "200 km", "cells": 200}, "thickness": "20 m"},
        fluid={},
        medium={"porosity": 0.3, "conductivity": "25 m/day", "specific_storage": "1e-5 / m"},
        law=DARCY,
        initial={"head": "12 m"},
        well=[{"name": "w", "on": "inner", "rate": "800 m^3/day"}],
        probe=[{"name": "p", "at": ["300 m"]}],
        time={"end": "100 day", "tolerance": 1e-4, "scheme": "bdf2"},
        output={"times": ["1 day"]},
    )
    heads = (at_times(result, "probes/p/pressure", [86400, 8640000]) - 101325) / (998.2 * GRAVITY)
    theis = 800 / (4 * np.pi * 500) * exp1(300**2 * 2e-4 / (4 * 500 * np.array([1, 100])))
    assert_near("Theis in heads, 200 km", 12 - heads, theis, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["pressure", "flux"])
def test_a_boundary_follows_its_schedule(comm, folder, kind, method):
    size = 1e4 if kind == "pressure" else -1e-2
    rows = f"minutes,value\n0,{P0 * (kind == 'pressure') + size}\n2,{P0 * (kind == 'pressure') - size}\n"
    side = {
        "on": "xmin",
        kind: {
            "file": shared_file(comm, folder / "s.csv", rows),
            "units": ["min", "Pa" if kind == "pressure" else "kg/m^2/s"],
        },
    }
    times, time = np.array([60, 120, 150, 300.0]), {"end": 300, "tolerance": 1e-4, "scheme": "bdf2"}
    tables = {"boundary": [side], "probe": [{"name": "p", "at": [20]}], "time": time, "output": {"times": times}}
    result = solve(comm, {"box": [300], "size": [600]}, method, law=DARCY, **tables)
    reach = 2 * np.sqrt(DIFFUSIVITY * np.maximum(times[:, None] - [0, 120], 1e-30))
    rise = size * erfc(20 / reach)
    if kind == "flux":
        integral = reach / np.pi**0.5 * np.exp(-((20 / reach) ** 2)) - 20 * erfc(20 / reach)
        rise = -size * VISCOSITY / (DENSITY * PERMEABILITY) * integral
    assert_near(f"schedule of {kind}", at_times(result, "probes/p/pressure", times) - P0, rise @ [1, -2], 3e-3)


@parallel
@each_fluid
@pytest.mark.parametrize(
    ("method", "degree", "scheme"), [(GALERKIN, 1, "backward-euler"), (GALERKIN, 2, "bdf2"), (MIXED, 1, "bdf2")]
)
def test_mass_is_conserved(comm, folder, kind, degree, scheme, method):
    """A closed box of squeezable pores, with gravity, a source, a flux and long steps."""
    fluid, density, _ = fluid_and_properties(kind, comm, folder)
    rate = 1e-3 * density(2e7)
    result = solve(
        comm,
        {"box": [6, 6], "size": [10, 10]},
        method,
        fluid=fluid | {"gravity": True},
        initial={"pressure": 2e7},
        source={"rate": rate / 200},
        boundary=[{"on": "xmin", "flux": rate / 10}],
        time={"end": 3000, "steps": 3, "scheme": scheme},
        discretization={"degree": degree},
    )
    mass = result.summary["mass"]
    pores = 25 * (1 + 1e-8 * (2e7 - result.summary["reference_pressure"]))
    assert_near("initial mass", mass["initial"], pores * density(2e7), 1e-6)
    assert_near(f"mass balance, {kind}", mass["initial"] - mass["final"], 1500 * rate, 1e-7)
