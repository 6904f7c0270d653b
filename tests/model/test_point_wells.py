import numpy as np
import pytest
from field_models import (
    DARCY,
    DENSITY,
    DIFFUSIVITY,
    GAS,
    GAS_VISCOSITY,
    LAWS,
    LIGHTNESS,
    P0,
    PERMEABILITY,
    RADIUS,
    RATE,
    ROCK,
    THICKNESS,
    UNIT_DRAWDOWN,
    RealGas,
    assert_near,
    at_times,
    flat,
    from_laplace,
    held,
    own_response,
    radial_drop,
    rectangle_response,
    shared_file,
    solve,
    well_impedance,
)
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.special import exp1

from forchpetsc import InputError

parallel = pytest.mark.parallel
SIZE, MIDDLE = (400.0, 400.0), (200.0, 200.0)
SIDES = held("xmin", "xmax", "ymin", "ymax")
SQUARE_RADIUS = RADIUS * np.exp(own_response(MIDDLE, SIZE))  # of the disc that the square acts as
DISC = """
Point(1) = {0, 0, 0};
For i In {0 : 3}
  Point(2 + i) = {200 * Cos(i * Pi / 2), 200 * Sin(i * Pi / 2), 0, 12};
EndFor
For i In {0 : 3}
  Circle(1 + i) = {2 + i, 1, 2 + (i + 1) % 4};
EndFor
Curve Loop(1) = {1 : 4}; Plane Surface(1) = {1};
Physical Surface("rock") = {1}; Physical Curve("rim") = {1 : 4};
"""


def square(cells, cell="quadrilateral"):
    return {"box": list(np.broadcast_to(cells, 2)), "size": SIZE, "cell": cell, "thickness": THICKNESS}


def well(at=MIDDLE, name="w", **keys):
    return {"name": name, "at": at, "radius": RADIUS} | ({} if "pressure" in keys else {"rate": RATE}) | keys


def drawdown(result, name="w"):
    return P0 - result.summary["wells"][name]["pressure"]


def limit(method, conservative=5e-3):
    """Raviart-Thomas spreads a well over its cell, which on coarse triangles moves it noticeably."""
    return conservative if method == "raviart-thomas" else 2e-3


def loss(name, outer=SQUARE_RADIUS):
    return radial_drop(LAWS[name][1], RATE, RADIUS, outer) / DENSITY


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize(("cells", "degree"), [(8, 1), (9, 1), ((10, 45), 1), (80, 1), (8, 2), (21, 2), (7, 3)])
def test_the_pressure_does_not_depend_on_the_cells(comm, cell, cells, degree):
    result = solve(comm, square(cells, cell), well=[well()], boundary=[SIDES], discretization={"degree": degree})
    assert_near("point well, cells", drawdown(result), loss("forchheimer"), 2e-3)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("cells", [8, 9, (10, 45), 50])
def test_nor_does_it_with_raviart_thomas(comm, cell, cells):
    method = {"momentum": "raviart-thomas"}
    result = solve(comm, square(cells, cell), well=[well()], boundary=[SIDES], discretization=method)
    assert_near("point well, cells", drawdown(result), loss("forchheimer"), 4e-3)


@pytest.mark.slow
@parallel
@pytest.mark.parametrize("recombined", [0, 1])
def test_an_unstructured_disc(comm, folder, recombined):
    script = shared_file(comm, folder / "disc.geo", f"{DISC}Mesh.RecombineAll = {recombined};\n")
    for refine in (0, 1):
        mesh = {"file": script, "thickness": THICKNESS, "refine": refine}
        result = solve(comm, mesh, well=[well((0, 0))], boundary=[held("rim")])
        assert_near("point well, unstructured", drawdown(result), loss("forchheimer", 200), 2e-3)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("cells", [15])
def test_each_law_has_its_own_radial_loss(comm, name, cells, method):
    result = solve(comm, square(cells, "triangle"), method, law=LAWS[name][0], well=[well()], boundary=[SIDES])
    assert_near(f"point well, {name}", drawdown(result), loss(name), 5e-3)


@parallel
@pytest.mark.parametrize("cells", [10, 60])
@pytest.mark.parametrize("skin", [5, 0, -4])
@pytest.mark.parametrize("control", ["rate", "pressure"])
def test_skin_under_either_control(comm, control, skin, cells, method):
    wanted = loss("forchheimer") + skin * UNIT_DRAWDOWN
    keys = {"skin": skin, control: RATE if control == "rate" else P0 - wanted}
    result = solve(comm, square(cells), method, well=[well(**keys)], boundary=[SIDES])
    assert_near("point well, skin", drawdown(result), wanted, 3e-3)
    assert_near("point well, skin", result.summary["wells"]["w"]["mass_rate"], RATE, 3e-3)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("at", [(213, 167), (190, 30), (190, 10), (187, 2), (200, 0.5), (10, 10), (3, 397)], ids=str)
def test_anywhere_in_a_cell_and_near_a_boundary(comm, at, closed, cell, method):
    sides = held("xmin", "xmax") if closed else SIDES
    result = solve(comm, square(20, cell), method, law=DARCY, well=[well(at)], boundary=[sides])
    assert_near("point well, position", drawdown(result), UNIT_DRAWDOWN * own_response(at, SIZE, closed), 3e-3)


@parallel
def test_a_well_on_a_closed_side_or_corner_is_part_of_a_whole_one(comm, method):
    for share, at, size, sides in (
        (2, (200, 0), (400, 200), held("xmin", "xmax", "ymax")),
        (4, (0, 0), (200, 200), held("xmax", "ymax")),
    ):
        result = solve(comm, square(13) | {"size": size}, method, well=[well(at, rate=RATE / share)], boundary=[sides])
        assert_near("point well, on a boundary", drawdown(result), loss("forchheimer"), 2e-3)


def test_a_continuous_momentum_is_refused(comm):
    with pytest.raises(InputError, match="round a well at a point"):
        solve(comm, square(10), well=[well()], boundary=[SIDES], discretization={"momentum": "continuous"})


def test_a_skin_is_refused_where_it_would_do_nothing(comm):
    with pytest.raises(InputError, match=r"well\.w\.skin is a multiple of Darcy's resistance"):
        solve(comm, square(10), law=LAWS["izbash"][0], well=[well(skin=2)], boundary=[SIDES])


@parallel
def test_a_well_on_a_held_boundary_is_refused(comm):
    with pytest.raises(InputError, match=r"well\.w\.at lies on a boundary whose pressure is held"):
        solve(comm, square(10), well=[well((0, 130))], boundary=[SIDES])


@pytest.mark.parametrize("cells", [15, 40])
def test_anisotropic_rock(comm, cells, method):
    rock = ROCK | {"permeability": [3 * PERMEABILITY, PERMEABILITY / 3]}
    result = solve(comm, square(cells), method, law=DARCY, medium=rock, well=[well()], boundary=[SIDES])
    size = np.array(SIZE) * [3**-0.5, 3**0.5]
    wanted = own_response(size / 2, size, radius=RADIUS * (3**-0.5 + 3**0.5) / 2)
    assert_near("point well, anisotropic", drawdown(result), UNIT_DRAWDOWN * wanted, 2e-3)


@parallel
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_well_where_rocks_meet_draws_on_each(comm, cell, method):
    rock = ROCK | {"permeability": f"{PERMEABILITY} * where(x < 200, 1, 3) * where(y < 200, 1, 5)"}
    result = solve(comm, square(20, cell), method, law=DARCY, medium=rock, well=[well()], boundary=[SIDES])
    assert_near("point well, four rocks", drawdown(result), loss("darcy") / 6, limit(method))


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_well_on_the_edge_of_tight_rock_draws_from_the_other_side(comm, cell, method):
    rock = ROCK | {"permeability": f"{PERMEABILITY} * where(y < 200, 1e-6, 1)"}
    result = solve(
        comm, square(21, cell) | {"box": [21, 20]}, method, law=DARCY, medium=rock, well=[well()], boundary=[SIDES]
    )
    assert_near("point well, beside tight rock", drawdown(result), 2 * loss("darcy"), 3e-3)


@parallel
def test_wells_interfere(comm, method):
    places, shares = {"a": (105, 131), "b": (290, 200), "c": (200, 310)}, {"a": 1, "b": -0.5, "c": 0.3}

    def response(name, to):
        return own_response(places[to], SIZE) if name == to else rectangle_response(places[name], places[to], SIZE)

    wanted = {name: UNIT_DRAWDOWN * sum(shares[to] * response(name, to) for to in places) for name in places}
    wells = [well(places[name], name, rate=shares[name] * RATE) for name in "ab"]
    wells.append(well(places["c"], "c", pressure=P0 - wanted["c"]))
    result = solve(comm, square(30, "triangle"), method, law=DARCY, well=wells, boundary=[SIDES])
    assert_near("point wells, three", [drawdown(result, name) for name in places], list(wanted.values()), limit(method))
    assert_near("point wells, three", result.summary["wells"]["c"]["mass_rate"], 0.3 * RATE, limit(method, 0.015))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [40, 51])
@pytest.mark.parametrize("storage", [0, 3e-5])
def test_a_transient_follows_theis_once_it_has_crossed_a_few_cells(comm, cells, storage):
    times, time = np.array([100, 200, 400.0]), {"end": 400, "tolerance": 3e-4, "scheme": "bdf2"}
    tables = {"well": [well(skin=1, storage=storage)], "probe": [{"name": "p", "at": (250, 200)}]}
    result = solve(comm, square(cells), law=DARCY, **tables, time=time, output={"times": times})
    wanted = from_laplace(lambda s: RATE / s * well_impedance(s, 1, storage), times)
    assert_near("point well, transient", P0 - at_times(result, "wells/w/pressure", times), wanted, 3e-3)
    if not storage:
        theis = UNIT_DRAWDOWN / 2 * exp1(50**2 / (4 * DIFFUSIVITY * times[:2]))
        assert_near("point well, probe", P0 - at_times(result, "probes/p/pressure", times[:2]), theis, 3e-2)


@parallel
@pytest.mark.parametrize("real", [False, True])
def test_a_gas_well(comm, folder, real, method):
    density, viscosity = (RealGas.density, RealGas.viscosity) if real else (LIGHTNESS.__mul__, lambda p: GAS_VISCOSITY)

    def slope(log, p):
        per_radius = 8 / (2 * np.pi * THICKNESS)
        return per_radius * (viscosity(p[0]) / 1e-14 + 3e9 * per_radius / np.exp(log)) / density(p[0])

    wanted = solve_ivp(slope, np.log([SQUARE_RADIUS, RADIUS]), [3e7], rtol=1e-10).y[0, -1]
    result = solve(
        comm,
        square(25),
        method,
        fluid=RealGas.fluid(comm, folder) if real else GAS,
        medium={"porosity": 0.2, "permeability": 1e-14},
        law={"name": "forchheimer", "beta": 3e9},
        well=[well(rate=8.0)],
        boundary=[SIDES | {"pressure": 3e7}],
    )
    assert_near("point well, gas", 3e7 - result.summary["wells"]["w"]["pressure"], 3e7 - wanted, 3e-3)


@pytest.mark.mpi
def test_the_rank_count_does_not_matter(comm, method):
    wells = [
        well((200, 200), "a", storage=1e-6),
        well((210, 195), "b", pressure=P0 - 5e4, skin=-4),
        well((7, 133), "c"),
    ]
    rock = ROCK | {"permeability": [f"{PERMEABILITY} * exp(sin(x / 30) + cos(y / 20))", PERMEABILITY]}
    tables = {"medium": rock, "well": wells, "boundary": [held("xmax")], "time": {"end": 600, "steps": 4}}
    tables["solver"] = {"tolerance": 1e-11}  # the held well ends with a tiny share of the rates
    together, alone = (
        solve(each, square(12, "triangle") | {"refine": 1}, method, **tables) for each in (comm, MPI.COMM_SELF)
    )
    for name, values in alone.summary["wells"].items():
        assert flat(together.summary["wells"][name]) == pytest.approx(flat(values), rel=1e-6)
