"""Wells and probes closer to a well than its cells resolve, and wells wider than their cells, against images."""

import numpy as np
import pytest
from field_models import (
    BETA,
    DARCY,
    DENSITY,
    LAWS,
    P0,
    PERMEABILITY,
    RADIUS,
    RATE,
    ROCK,
    THICKNESS,
    UNIT_DRAWDOWN,
    WATER,
    assert_near,
    held,
    own_response,
    radial_drop,
    rectangle_response,
    shared_file,
    solve,
)
from test_operator import jacobian_error

import forchpetsc

SIZE, MIDDLE = (400.0, 400.0), np.array([200.0, 200.0])
SIDES = held("xmin", "xmax", "ymin", "ymax")

MODELS = [
    ("continuous-galerkin", "triangle"),
    ("raviart-thomas", "quadrilateral"),
    ("two-point", "quadrilateral"),
    ("raviart-thomas", "hexahedron"),
    ("two-point", "hexahedron"),
]
models = pytest.mark.parametrize("model", MODELS, ids="-".join)


def tables(model, wells, probes=(), cells=11, layers=2):
    """Wells are (place, keys). In a solid mesh they are upright and span the slab."""
    is_solid = model[1] == "hexahedron"
    mesh = {"box": [cells, cells], "size": SIZE, "thickness": THICKNESS}
    if is_solid:
        mesh = {"box": [cells, cells, layers], "size": [*SIZE, THICKNESS]}
    return {
        "mesh": mesh | {"cell": model[1]},
        "discretization": {"method": model[0]},
        "boundary": [SIDES],
        "law": DARCY,
        "well": [
            {"name": f"w{i}", "radius": RADIUS}
            | ({"path": [[*at, THICKNESS], [*at, 0]]} if is_solid else {"at": list(at)})
            | keys
            for i, (at, keys) in enumerate(wells)
        ],
        "probe": [{"name": f"p{i}", "at": [*at, *[3.0] * is_solid]} for i, at in enumerate(probes)],
    }


def drawdowns(result, kind="wells"):
    return np.array([P0 - each["pressure"] for each in result.summary[kind].values()]) / UNIT_DRAWDOWN


def responses(places, wells):
    """(places, wells)."""
    return np.array(
        [[rectangle_response(a, b, SIZE) if (a != b).any() else own_response(b, SIZE) for b in wells] for a in places]
    )


@pytest.mark.parallel
@models
def test_a_ring_of_wells_within_a_cell(comm, model):
    centre, angles = np.add(MIDDLE, [6, -3]), np.arange(8) * np.pi / 4
    ring = centre + 8 * np.column_stack([np.cos(angles), np.sin(angles)])
    result = solve(comm, **tables(model, [(at, {"rate": RATE / 8}) for at in ring], [centre]))
    assert_near("close wells, ring", drawdowns(result), responses(ring, ring).mean(axis=1), 5e-3)
    assert_near("close wells, ring", drawdowns(result, "probes"), responses([centre], ring).mean(), 8e-3)


@models
@pytest.mark.parametrize("distance", [1, 25, 60])
def test_a_held_well_and_a_shut_one_beside_an_injector(comm, model, distance):
    places = np.array([[190.0, 207.0], [190 + 0.8 * distance, 207 - 0.6 * distance], [185.0, 200.0]])
    shares = np.array([1.0, -0.5, 0.0])
    wanted = responses(places, places) @ shares + [2, 0, 0]
    keys = [{"pressure": P0 - UNIT_DRAWDOWN * wanted[0], "skin": 2}, {"rate": -RATE / 2}, {"rate": 0, "skin": -1}]
    result = solve(comm, **tables(model, list(zip(places, keys, strict=True))))
    assert_near("close wells, mixed", drawdowns(result), wanted, 4e-3)
    assert_near("close wells, mixed", result.summary["wells"]["w0"]["mass_rate"], RATE, 4e-3)


@models
@pytest.mark.parametrize("law", ["forchheimer", "barree-conway"])
def test_probes_near_a_well_follow_the_law(comm, model, law):
    distances = np.array([0.1, 0.5, 4, 20, 50])
    probes = MIDDLE + distances[:, None] * [0.6, 0.8]
    given = tables(model, [(MIDDLE, {"rate": RATE, "skin": 3})], probes) | {"law": LAWS[law][0]}
    outer = RADIUS * np.exp(own_response(MIDDLE, SIZE))
    wanted = [radial_drop(LAWS[law][1], RATE, each, outer) / DENSITY / UNIT_DRAWDOWN for each in distances]
    assert_near("probes near a well", drawdowns(solve(comm, **given), "probes"), wanted, 6e-3)


def test_close_paths_feel_each_other_layer_by_layer(comm):
    """The second is open in the upper layer alone, and the layers are sealed."""
    places = np.array([[190.0, 207.0], [193.0, 203.0]])
    given = tables(MODELS[3], [(places[0], {"pressure": P0 - 8 * UNIT_DRAWDOWN}), (places[1], {"rate": RATE / 4})])
    given["well"][1]["open"] = [[0, THICKNESS / 2]]
    result = solve(comm, **given, medium=ROCK | {"permeability": [PERMEABILITY, PERMEABILITY, 1e-6 * PERMEABILITY]})
    own, felt = responses(places[:1], places)[0]
    wanted = RATE / 2 * np.array([8 - felt / 2, 8]) / own
    assert_near("close paths, layers", result.summary["inflow"]["w0"]["mass_rate"], wanted, 0.01)


@pytest.mark.parametrize("model", MODELS[::3], ids="-".join)
def test_the_jacobian_of_close_wells(comm, model):
    given = tables(model, [(MIDDLE, {"rate": 1}), (MIDDLE + 9, {"rate": 2, "datum": -90})], cells=3)
    given |= {"fluid": WATER | {"gravity": True, "compressibility": 1e-7}, "time": {"end": 100, "steps": 1}}
    given["initial"] = {"pressure": P0}
    given["medium"] = ROCK | {"permeability_factor": "exp((p - 1e6) / 2e6)"}
    assert jacobian_error(forchpetsc.load_case(given), comm) < 1e-6


@pytest.mark.parametrize(
    ("law", "skin", "words"),
    [
        ({"name": "forchheimer", "beta": 30 * BETA}, 0, "miss the inertial loss of their joint flow"),
        (LAWS["izbash"][0], 0, "feel too little of each other"),
        (DARCY, -4, "reaches another well"),
    ],
)
def test_what_cannot_be_corrected_gets_a_notice(comm, law, skin, words):
    wells = [(np.add(MIDDLE, [x, 0]), {"rate": -RATE, "skin": skin}) for x in (0, 1, 2)]
    assert words in " ".join(solve(comm, **tables(MODELS[0], wells) | {"law": law}).summary["notices"])


@models
@pytest.mark.parametrize(("radius", "skin"), [(30, 0), (0.1, -5.5), (0.1, -3)])
def test_a_well_wider_than_its_cells_under_either_control(comm, model, radius, skin):
    wanted, keys = own_response(MIDDLE, SIZE, radius=radius) + skin, {"radius": radius, "skin": skin}
    pumped = solve(comm, **tables(model, [(MIDDLE, keys | {"rate": RATE})], cells=24, layers=1))
    assert_near("wide well", drawdowns(pumped), wanted, 0.01)
    keys["pressure"] = pumped.summary["wells"]["w0"]["pressure"]
    at_pressure = solve(comm, **tables(model, [(MIDDLE, keys)], cells=24, layers=1))
    assert at_pressure.summary["wells"]["w0"]["mass_rate"] == pytest.approx(RATE, rel=1e-6)


@pytest.mark.parametrize("method", ["raviart-thomas", "two-point"])
@pytest.mark.parametrize("y", [200, 203])
def test_a_path_beside_a_short_conduit_or_barrier(comm, method, y):
    def drawdown(conductivity, cells=8):
        given = tables((method, "hexahedron"), [((200, y), {"rate": RATE})], cells=cells, layers=1)
        given["mesh"]["interfaces"] = {"f": "abs(y - 200) < 1e-6 and abs(x - 200) < 50"}
        fracture = {"on": "f", "aperture": 1e-3, "conductivity": conductivity * PERMEABILITY}
        return drawdowns(solve(comm, **given, fracture=[fracture] * bool(conductivity)))[0]

    bare = drawdown(0)
    assert drawdown(1e3) < drawdown(1) <= bare * (1 + 1e-6)
    assert drawdown(1e-2) == pytest.approx(bare, rel=2e-3)
    # A well in the wall sends nothing across it. Beside it, a map of the slit plane to a circle gives the image.
    zeta = (3 + np.hypot(3, 50)) / 50
    beside = np.log((zeta**2 + 1) / (zeta**2 - 1))
    assert drawdown(1e-12) == pytest.approx(bare + beside * (y > 200), rel=0.03)


@pytest.mark.parametrize("method", ["raviart-thomas", "two-point"])
def test_close_paths_in_a_corner_point_grid(comm, folder, method):
    """Two-point fluxes then take Peaceman's index, and the same formula for what they miss."""
    lines = ["DIMENS", "11 11 2 /", "DX", f"242*{400 / 11} /", "DY", f"242*{400 / 11} /", "DZ", "242*5 /"]
    deck = shared_file(comm, folder / "a.grdecl", "\n".join([*lines, "TOPS", "121*-10 /", ""]))
    places, probe = np.array([[197.0, 203.0], [204.0, 196.0]]), np.array([199.0, 205.0])
    given = tables((method, "hexahedron"), [(at, {"rate": RATE}) for at in places], [probe])
    result = solve(comm, **given | {"mesh": {"file": deck}})
    assert_near("close paths, grid", drawdowns(result), responses(places, places).sum(axis=1), 0.01)
    assert_near("close paths, grid", drawdowns(result, "probes"), responses([probe], places).sum(), 0.01)


def test_a_ring_of_too_many_cells_takes_peacemans_index(comm, monkeypatch):
    monkeypatch.setattr("forchpetsc.discretization.mixed.path_patch._MOST_CELLS_IN_A_RING", 10)
    result = solve(comm, **tables(MODELS[3], [(MIDDLE, {"rate": RATE, "skin": -5.5})], cells=24, layers=1))
    assert_near("very wide well", drawdowns(result), own_response(MIDDLE, SIZE) - 5.5, 0.025)
    assert "is taken for a long one" in " ".join(result.summary["notices"])


def test_a_path_does_not_jump_with_the_last_bits_of_a_round_mesh(comm):
    """Its distance from the sides in y is 3.6 times the width of its cells."""
    given, found = tables(MODELS[3], [((130, 150), {"rate": RATE})], [(140, 160)], cells=6, layers=1), []
    for error in (-1e-14, 1e-14):
        given["mesh"]["size"] = [400 * (1 + error), 300, THICKNESS]
        result = solve(comm, **given | {"boundary": [held("xmin", "ymax")]})
        found.append([*drawdowns(result), *drawdowns(result, "probes")])
    assert found[0] == pytest.approx(found[1], rel=1e-8)
