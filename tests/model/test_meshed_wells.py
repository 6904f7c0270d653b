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
    RATE,
    ROCK,
    THICKNESS,
    UNIT_DRAWDOWN,
    VISCOSITY,
    WATER,
    RealGas,
    assert_near,
    at_times,
    from_laplace,
    held,
    radial_drop,
    rings,
    shared_file,
    solve,
    well_impedance,
)
from methods import each_method_and_degree
from scipy.integrate import quad
from scipy.special import exp1

from forchpetsc import SolverError

parallel = pytest.mark.parallel
WELL = {"name": "w", "on": "inner"}
SECTION = """
Point(1) = {0.1, 0, 0}; Point(2) = {100, 0, 0}; Line(1) = {1, 2};
Transfinite Curve{1} = 61 Using Progression 1000^(1 / 60);
low[] = Extrude {0, 4, 0} { Curve{1}; Layers{2}; Recombine; };
high[] = Extrude {0, 6, 0} { Curve{low[0]}; Layers{3}; Recombine; };
Physical Surface("low") = {low[1]}; Physical Surface("high") = {high[1]};
Physical Curve("inner") = Curve In BoundingBox {0, -1, -1, 0.11, 11, 1};
Physical Curve("outer") = Curve In BoundingBox {99, -1, -1, 101, 11, 1};
"""


def adaptive(end, tolerance=1e-4):
    return {"end": end, "tolerance": tolerance, "scheme": "bdf2"}


def drawdown(result):
    return P0 - result.summary["wells"]["w"]["pressure"]


@parallel
def test_theis_with_steps_of_rate_and_recovery(comm):
    schedule, times = [[0, RATE], [1000, 2 * RATE], [2000, 0]], np.array([300, 1000, 1300, 2000, 2300, 4000.0])
    result = solve(
        comm,
        rings(5000),
        law=DARCY,
        well=[WELL | {"rate": schedule}],
        probe=[{"name": "p", "at": [20]}],
        time=adaptive(4000),
        output={"times": times},
    )

    def theis(radius):
        since = np.maximum(times[:, None] - [0, 1000, 2000], 1e-30)
        return UNIT_DRAWDOWN / 2 * exp1(radius**2 / (4 * DIFFUSIVITY * since)) @ [1, 1, -2]

    assert_near("Theis, well", P0 - at_times(result, "wells/w/pressure", times), theis(RADIUS), 1e-3)
    assert_near("Theis, probe", P0 - at_times(result, "probes/p/pressure", times), theis(20), 1e-3)
    assert list(at_times(result, "wells/w/mass_rate", times)) == [RATE, RATE, 2 * RATE, 2 * RATE, 0, 0]
    assert_near("mass produced", result.summary["mass"]["initial"] - result.summary["mass"]["final"], 3000 * RATE, 1e-7)
    assert np.isnan(result.history["wells/w/productivity_index"][-1])


@parallel
@pytest.mark.parametrize("skin", [0, 3, -2])
@pytest.mark.parametrize("control", ["rate", "pressure"])
def test_thiem_with_inertial_loss_and_skin(comm, control, skin, method):
    inertial = BETA * (RATE / (2 * np.pi * THICKNESS)) ** 2 / DENSITY * (1 / RADIUS - 1 / 300)
    wanted = UNIT_DRAWDOWN * (np.log(300 / RADIUS) + skin) + inertial
    well = WELL | {"skin": skin, control: RATE if control == "rate" else P0 - wanted}
    result = solve(comm, rings(300), method, well=[well], boundary=[held("outer")])
    assert_near("Thiem, drawdown", drawdown(result), wanted, 5e-4)
    assert_near("Thiem, rate", result.summary["wells"]["w"]["mass_rate"], RATE, 5e-4)
    assert_near("Thiem, inflow", -result.summary["boundaries"]["outer"]["mass_rate"], RATE, 5e-4)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("sign", [1, -1])
def test_each_law_settles_from_rest_to_its_radial_loss(comm, name, sign):
    law, g = LAWS[name]
    tables = {"law": law, "well": [WELL | {"rate": sign * RATE}], "boundary": [held("outer")]}
    wanted = radial_drop(g, sign * RATE, RADIUS, 50) / DENSITY
    assert_near(name, drawdown(solve(comm, rings(50), **tables)), wanted, 1e-3)
    assert_near(name, drawdown(solve(comm, rings(50), **tables, time={"end": 1e5, "steps": 5})), wanted, 1e-3)


@pytest.mark.parametrize("skin", [0, 4])
def test_wellbore_storage_and_skin(comm, skin, method):
    times, well = np.geomspace(3, 3000, 7), WELL | {"rate": RATE, "skin": skin, "storage": 1e-5}
    result = solve(comm, rings(5000), method, law=DARCY, well=[well], time=adaptive(3000), output={"times": times})
    wanted = from_laplace(lambda s: RATE / s * well_impedance(s, skin, 1e-5), times)
    assert_near("storage and skin", P0 - at_times(result, "wells/w/pressure", times), wanted, 2e-3)
    assert abs(result.summary["mass"]["out"] / (3000 * RATE) - 1) < 1e-9


@pytest.mark.slow
def test_a_stimulated_well_with_storage_acts_as_a_wider_one(comm, method):
    times, well = np.geomspace(3, 3000, 7), WELL | {"rate": RATE, "skin": -3, "storage": 1e-5}
    result = solve(comm, rings(5000), method, law=DARCY, well=[well], time=adaptive(3000), output={"times": times})
    wider = RADIUS * np.exp(3)
    storage = 1e-5 + np.pi * wider**2 * THICKNESS * ROCK["porosity"] * ROCK["compressibility"]
    wanted = from_laplace(lambda s: RATE / s * well_impedance(s, 0, storage, wider), times)
    assert_near("storage and negative skin", P0 - at_times(result, "wells/w/pressure", times), wanted, 3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("skin", [0, 4])
def test_the_rate_of_a_well_whose_pressure_steps_down(comm, skin):
    times, well = np.array([100, 500, 600, 2000.0]), WELL | {"pressure": [[0, P0 - 1e5], [500, P0 - 3e5]], "skin": skin}
    result = solve(comm, rings(5000), law=DARCY, well=[well], time=adaptive(2000), output={"times": times})

    def decline(since):
        return from_laplace(lambda s: 1e5 / s / well_impedance(s, skin), since)

    wanted = decline(times) + 2 * np.append([0, 0], decline(times[2:] - 500))
    assert_near("Jacob-Lohman", at_times(result, "wells/w/mass_rate", times), wanted, 1e-3)


@parallel
def test_the_pseudo_steady_productivity_index(comm):
    result = solve(comm, rings(200), well=[WELL | {"rate": RATE, "skin": 1}], time={"end": 2e4, "steps": 10})

    def slope(r):  # of the pressure, times the share of the pore volume that lies beyond r
        beyond = (200**2 - r**2) / (200**2 - RADIUS**2)
        flux = RATE * beyond / (2 * np.pi * r * THICKNESS)
        return beyond * flux * LAWS["forchheimer"][1](flux) / DENSITY

    wanted = RATE / (quad(lambda log: np.exp(log) * slope(np.exp(log)), np.log(RADIUS), np.log(200))[0] + UNIT_DRAWDOWN)
    assert_near("pseudo-steady index", result.summary["wells"]["w"]["productivity_index"], wanted, 5e-4)


@pytest.mark.parametrize("outer", [0.2, 2e5])
def test_default_tolerances_serve_any_size(comm, outer):
    """A closed disc depletes at a known rate, with the pseudo-steady profile."""
    end, rate = 20 * outer**2 / DIFFUSIVITY, 1e-3 * RATE
    result = solve(comm, rings(outer), law=DARCY, well=[WELL | {"rate": rate}], time={"end": end, "steps": 10})
    share = outer**2 / (outer**2 - RADIUS**2)
    shape = share**2 * np.log(outer / RADIUS) - share / 2 - 1 / 4
    depletion = 2 * DIFFUSIVITY * end / (outer**2 - RADIUS**2)
    assert_near(f"a disc of {outer:g} m", drawdown(result), 1e-3 * UNIT_DRAWDOWN * (shape + depletion), 5e-4)


@parallel
@each_method_and_degree
def test_layers_share_one_well_pressure_under_gravity_in_an_axisymmetric_section(comm, folder, degree, method):
    mesh = {"file": shared_file(comm, folder / "section.geo", SECTION), "axisymmetric": True}
    result = solve(
        comm,
        mesh,
        method,
        fluid=WATER | {"gravity": True},
        law=DARCY,
        medium=ROCK | {"permeability": [PERMEABILITY, PERMEABILITY / 10]},
        region=[{"on": "low", "medium": {"permeability": [6 * PERMEABILITY, PERMEABILITY]}}],
        well=[WELL | {"rate": RATE, "skin": 2}],
        boundary=[held("outer", pressure=f"{P0} + {DENSITY * GRAVITY} * (10 - y)")],
        discretization={"degree": degree},
    )
    wanted = UNIT_DRAWDOWN / (0.6 + 0.4 * 6) * (np.log(1000) + 2)
    assert_near(f"r-z layers, degree {degree}", drawdown(result), wanted, {1: 2e-3, 2: 1e-5}[degree])
    assert_near("r-z volume", result.summary["mesh"]["volume"], np.pi * (100**2 - RADIUS**2) * 10, 1e-12)


@parallel
def test_a_gas_well_obeys_the_squared_pressure_law(comm, method):
    rock, rim = {"porosity": 0.2, "permeability": 2e-14}, 2 * np.pi * THICKNESS
    law, well = {"name": "forchheimer", "beta": 1e9}, WELL | {"rate": 5.0, "skin": 1}
    result = solve(
        comm, rings(300), method, fluid=GAS, medium=rock, law=law, well=[well], boundary=[held("outer", pressure=2e7)]
    )
    loss = GAS_VISCOSITY / 2e-14 * 5 / rim * (np.log(3000) + 1) + 1e9 * (5 / rim) ** 2 * (10 - 1 / 300)
    found = 2e7**2 - result.summary["wells"]["w"]["pressure"] ** 2
    assert_near("squared pressure, well", found, 2 * loss / LIGHTNESS, 5e-4)


@parallel
@pytest.mark.parametrize("storage", [0, 1e-9])  # the second puts the skin among the unknowns
def test_a_real_gas_well_is_linear_in_pseudo_pressure(comm, folder, storage):
    fluid, rock = RealGas.fluid(comm, folder), {"porosity": 0.2, "permeability": 1e-14}
    well, far = WELL | {"rate": 7.0, "skin": 3, "storage": storage}, held("outer", pressure=3e7)
    result = solve(comm, rings(300), fluid=fluid, medium=rock, law=DARCY, well=[well], boundary=[far])
    low = result.summary["wells"]["w"]["pressure"]
    assert low < 2e7
    found = quad(lambda p: RealGas.density(p) / RealGas.viscosity(p), low, 3e7)[0]
    assert_near("pseudo-pressure", found, 7 * (np.log(3000) + 3) / (2 * np.pi * 1e-14 * THICKNESS), 5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("storage", [0, 1e-5])
def test_a_real_gas_well_against_finite_volumes(comm, folder, storage):
    times = np.geomspace(100, 1e6, 9)
    result = solve(
        comm,
        rings(200),
        fluid=RealGas.fluid(comm, folder),
        medium={"porosity": 0.25, "permeability": 2e-14},
        law={"name": "forchheimer", "beta": 2e9},
        initial={"pressure": 3e7},
        well=[WELL | {"rate": 8.0, "storage": storage}],
        time=adaptive(1e6),
        output={"times": times},
    )
    wanted = RealGas.well_pressures(times, 3e7, 8.0, 200, 2e-14, 2e9, storage)
    assert_near("real gas, transient", 3e7 - at_times(result, "wells/w/pressure", times), 3e7 - wanted, 1e-3)
    assert_near("gas produced", result.summary["mass"]["initial"] - result.summary["mass"]["final"], 8e6, 1e-7)


@parallel
@pytest.mark.parametrize("time", [{"steady": True}, {"end": 1e6, "steps": 4}, {"end": 1e6, "tolerance": 1e-2}], ids=str)
def test_an_overproduced_gas_well_is_named(comm, time):
    tables = {"fluid": GAS, "medium": {"porosity": 0.2, "permeability": 1e-15}, "boundary": [held("outer")]}
    with pytest.raises(SolverError, match="the well 'w' asks for more gas than the rock can give"):
        solve(comm, rings(100, 40), **tables, well=[WELL | {"rate": 0.01}], time=time)


def test_a_core_holder_is_a_well_on_a_face(comm, method):
    mesh = {"box": [10, 2, 2], "size": [0.1, 0.03, 0.03], "cell": "hexahedron"}
    result = solve(comm, mesh, method, well=[{"name": "w", "on": "xmin", "rate": -0.01}], boundary=[held("xmax")])
    flux = 0.01 / 0.03**2
    assert_near(
        "a 10 cm core", -drawdown(result), 0.1 * flux * (VISCOSITY / PERMEABILITY + BETA * flux) / DENSITY, 1e-7
    )
