"""Particles in steady flow, against closed forms and the conservation of mass.

Where each particle stands for an equal share of the flow, their mean time is the pore volume over the rate.
"""

import numpy as np
import pytest
from corner_point_grids import grdecl, leaning, scissor_fault
from distorted_meshes import SHAPES, bent, write_distorted
from mpi4py import MPI
from particle_cases import METHODS, POROSITY, SPEED, block, columns, flooded, tracked

import forchpetsc
from forchpetsc import InputError

BRICKS = ["quadrilateral", "hexahedron"]
ROUGH = "1e-6 * exp(1.5 * sin(7 * x + 3 * z) * cos(5 * y))"


def consistent(shapes, orthogonal):
    """Two-point fluxes hold uniform flow only on orthogonal cells."""
    return [(shape, method) for shape in shapes for method in METHODS if method != "two-point" or shape in orthogonal]


def axes_of(shape):
    return 2 if shape in ("triangle", "quadrilateral") else 3


@pytest.mark.parallel
@pytest.mark.parametrize(("shape", "method"), consistent(SHAPES, ["hexahedron"]))
def test_uniform_flow_is_exact_both_ways(shape, method, folder, comm):
    move = bent if shape in ("triangle", "quadrilateral", "tetrahedron") else lambda points: points**1.3
    mesh = {"file": write_distorted(folder / "m.msh", shape, 3, comm, move)}
    starts = np.random.default_rng(1).random((8, axes_of(shape)))
    starts[:3] = np.array([[0, 0, 0], [0.1, 1 / 3, 1 / 3], [1, 1, 1]])[:, : axes_of(shape)]
    groups = [{"name": way, "from": starts.tolist(), "direction": way} for way in ("forward", "backward")]
    found = forchpetsc.run(block(mesh, method, particles=groups)).summary["particles"]
    for way, side, x in (("forward", "xmax", 1), ("backward", "xmin", 0)):
        times, ends, exits = columns(found[way])
        assert times * SPEED == pytest.approx(np.abs(x - starts[:, 0]), abs=2e-5)
        assert ends == pytest.approx(np.column_stack([np.full(8, x), starts[:, 1:]]), abs=2e-5)
        assert set(exits) == {side}
        assert np.array([each["start"] for each in found[way]]) == pytest.approx(starts)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
def test_the_mean_time_in_rough_rock_is_the_pore_volume_over_the_rate(shape, method, folder, comm):
    mesh = {"file": write_distorted(folder / "m.msh", shape, 4 if axes_of(shape) == 2 else 3, comm)}
    times, _, exits = tracked(flooded(mesh, method, medium={"porosity": POROSITY, "permeability": ROUGH}))
    assert set(exits) == {"xmax"}
    assert times.mean() == pytest.approx(POROSITY, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_the_ranks_agree_and_backward_retraces_forward(method):
    mesh, rock = {"box": [5, 4, 3], "cell": "tetrahedron"}, {"porosity": POROSITY, "permeability": ROUGH}
    starts = np.random.default_rng(2).random((20, 3)) * [0.2, 1, 1]
    case = flooded(mesh, method, medium=rock, particles=[{"name": "p", "from": starts.tolist(), "duration": 0.03}])
    times, ends, exits = tracked(case)
    assert (times == 0.03).all() and set(exits) == {None}
    assert ends == pytest.approx(tracked(case, comm=MPI.COMM_SELF)[1], abs=1e-5)
    back = [{"name": "p", "from": ends.tolist(), "duration": 0.03, "direction": "backward"}]
    assert tracked(case | {"particles": back})[1] == pytest.approx(starts, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_in_random_cases_the_mean_time_is_the_mass_over_the_rate(seed):
    random, method = np.random.default_rng(seed), METHODS[seed % 3]
    cell = str(random.choice(["triangle", "tetrahedron", *BRICKS]))
    mesh = {"box": [4, 4, 2][: axes_of(cell)], "cell": cell, "interfaces": {"f": "abs(y - 0.5) < 1e-9 and x > 0.5"}}
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-5}
    case = flooded(mesh, method, 2000, law={"name": "forchheimer", "beta": 10 ** random.uniform(2, 4)})
    case["fluid"] = (gas if seed % 2 else case["fluid"]) | {"gravity": bool(seed % 2)}
    case["well"][0]["rate"], case["medium"] = -5, {"porosity": "0.1 + 0.2 * y", "permeability": ROUGH}
    case["fracture"] = [{"on": "f", "aperture": 0.01, "medium": {"permeability": 1e-4}}] * (seed < 3)
    summary = forchpetsc.run(case).summary
    assert columns(summary["particles"]["p"])[0].mean() == pytest.approx(summary["mass"]["final"] / 5, rel=0.02)


@pytest.mark.parametrize("given", [{"degree": 2}, {"degree": 3}, {"momentum": "continuous"}])
def test_every_continuous_space_follows_layers(given):
    rock = {"porosity": POROSITY, "permeability": [1e-12, 1e-14]}
    mesh = {"box": [4, 4], "regions": {"fast": "y > 0.5"}}
    region = [{"on": "fast", "medium": {"permeability": 1e-12 if "momentum" in given else 1e-9}}]
    group = [{"name": "p", "from": [[0, 0.4], [0, 0.6]]}]
    times, ends, _ = tracked(block(mesh, medium=rock, region=region, discretization=given, particles=group))
    assert times * SPEED == pytest.approx([1, 1 if "momentum" in given else 1e-3], rel=1e-3)
    assert ends[:, 1] == pytest.approx([0.4, 0.6], abs=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("skin", [0, 2])
def test_rings_take_the_time_of_their_volume(method, skin):
    mesh = {"radial": {"inner": 0.1, "outer": 100, "cells": 12}, "thickness": 5}
    well = {"name": "w", "on": "inner", "pressure": 1e5, "skin": skin}
    groups = [{"name": "p", "from": [[37.0]]}, {"name": "zone", "well": "w", "count": 1}]
    case = block(mesh, method, well=[well], boundary=[{"on": "outer", "pressure": 2e5}], particles=groups)
    summary = forchpetsc.run(case | {"law": {"name": "forchheimer", "beta": 1e10}}).summary
    pace = np.pi * 5 * POROSITY * 1000 / summary["wells"]["w"]["mass_rate"]
    (inward,), (outward,) = summary["particles"].values()
    assert (inward["time"], inward["exit"]) == (pytest.approx(pace * (37**2 - 0.01), rel=1e-6), "w")
    assert (outward["time"], outward["exit"]) == (pytest.approx(pace * (100**2 - 0.01), rel=1e-6), "outer")
    assert (outward["direction"], outward["start"], outward["end"]) == ("backward", *map(pytest.approx, ([0.1], [100])))


@pytest.mark.parametrize(("cell", "method"), [("triangle", METHODS[0]), *(("quadrilateral", each) for each in METHODS)])
def test_flow_along_an_axis_of_revolution_is_uniform(cell, method):
    sides = [{"on": "ymin", "pressure": 2e5}, {"on": "ymax", "pressure": 1e5}]
    radii = [0, 0.05, 0.3, 1]
    group = [{"name": "p", "from": [[r, 0] for r in radii]}]
    mesh = {"box": [8, 4], "cell": cell, "axisymmetric": True}
    times, ends, _ = tracked(block(mesh, method, boundary=sides, particles=group))
    assert times * SPEED == pytest.approx(1, rel=1e-4)
    assert ends[:, 0] == pytest.approx(radii, abs=1e-3)


def test_a_gas_speeds_up_as_it_expands():
    gas = {"kind": "gas", "molar_mass": 0.016, "temperature": 300, "viscosity": 1e-3}
    times, _, _ = tracked(block({"box": [40]}, fluid=gas, particles=[{"name": "p", "from": [[0]]}]))
    assert times * SPEED == pytest.approx(4 / 3 * (2**3 - 1) / (2**2 - 1) ** 2, rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("pillars", [lambda x, y, depth: (x, y), leaning])
@pytest.mark.parametrize("depth", [scissor_fault, lambda x, y, level, i, j: 10 + level + (i >= 2) * 1.3])
def test_particles_cross_a_fault_with_the_mass(pillars, depth, folder, comm):
    if comm.rank == 0:
        (folder / "g.grdecl").write_text(grdecl((4, 3, 4), pillars, depth))
    comm.barrier()
    summary = forchpetsc.run(flooded({"file": str(folder / "g.grdecl")}, count=3000)).summary
    times, _, exits = columns(summary["particles"]["p"])
    assert set(exits) == {"xmax"}
    assert times.mean() == pytest.approx(POROSITY * summary["mesh"]["volume"], rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS[1:])
def test_a_doublet_in_warped_and_dipping_layers_sweeps_them_once(method, folder, comm):
    if comm.rank == 0:
        warped = grdecl((4, 3, 3), depth=lambda x, y, level, i, j: 10 + level + 0.2 * x + 0.01 * x * y + (i >= 2))
        (folder / "g.grdecl").write_text(warped)
    comm.barrier()
    well = {"radius": 0.1, "path": [[7, 8, 0], [3, 2, -40]]}
    wells = [well | {"name": "in", "rate": -1000}, well | {"name": "out", "pressure": 1e5}]
    wells[1]["path"] = [[33, 27, 0], [37, 23, -40]]
    summary = forchpetsc.run(flooded({"file": str(folder / "g.grdecl")}, method, 4000, well=wells, boundary=[])).summary
    times, _, exits = columns(summary["particles"]["p"])
    assert set(exits) == {"out"}
    assert times.mean() == pytest.approx(POROSITY * summary["mesh"]["volume"], rel=0.03)


@pytest.mark.parallel
@pytest.mark.parametrize(("cell", "method"), consistent(["triangle", "tetrahedron", *BRICKS], BRICKS))
def test_a_fracture_carries_what_starts_in_it(cell, method):
    axes = axes_of(cell)
    mesh = {"box": [3, 2, 2][:axes], "cell": cell, "interfaces": {"f": "abs(y - 0.5) < 1e-9"}}
    fracture = [{"on": "f", "aperture": 1e-3, "medium": {"permeability": 1e-10, "porosity": 0.5}}]
    group = [{"name": "p", "from": [[0.1, y, 0.3][:axes] for y in (0.5, 0.49)]}]
    times, ends, _ = tracked(block(mesh, method, fracture=fracture, particles=group))
    assert times * SPEED == pytest.approx([0.9 / 50, 0.9], rel=1e-4)
    assert ends[:, 1] == pytest.approx([0.5, 0.49], abs=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cell", ["quadrilateral", "tetrahedron"])
def test_particles_pass_into_and_out_of_fractures_that_cross(cell, method):
    cuts = {"along": "abs(y - 0.5) < 1e-9 and x > 0.25 and x < 0.75", "across": "abs(x - 0.5) < 1e-9 and y > 0.25"}
    mesh = {"box": [4, 4, 2][: axes_of(cell)], "cell": cell, "interfaces": cuts}
    fracture = [{"on": list(cuts), "aperture": 0.04, "medium": {"permeability": 1e-4, "porosity": 1}}]
    times, _, exits = tracked(flooded(mesh, method, count=4000, fracture=fracture))
    assert set(exits) == {"xmax"}
    assert times.mean() == pytest.approx(POROSITY + 0.04 * 1.25, rel=0.015)


def point_well(rate, **keys):
    return {"name": "w", "at": [0.5, 0.5], "radius": 1e-3, "rate": rate} | keys


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cell", "side"), [("quadrilateral", 5), ("quadrilateral", 4), ("triangle", 4)])
@pytest.mark.parametrize("share", [0.06, 0.7])
def test_a_well_takes_its_share_of_the_particles_and_those_that_aim_at_it(share, cell, side, method):
    case = flooded({"box": [side, side], "cell": cell}, method, count=500)
    case["well"].append(point_well(1000 * share))
    particles = forchpetsc.run(case).summary["particles"]["p"]
    _, ends, exits = columns(particles)
    assert np.mean(exits == "w") == pytest.approx(share, abs=0.02)
    assert ends[exits == "w"] == pytest.approx(0.5)
    offsets = np.array([abs(each["start"][1] - 0.5) for each in particles])
    assert offsets[exits == "w"].max() < share / 2 + 0.5 / side


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_capture_zone_has_the_volume_that_was_pumped(method):
    rim = {"on": ["xmin", "xmax", "ymin", "ymax"], "pressure": "2e5 + 1e3 * log((x - 0.5)^2 + (y - 0.5)^2) / (4 * pi)"}
    group = [{"name": "p", "well": "w", "count": 24, "duration": 1e5}]
    case = block({"box": [21, 21], "cell": "quadrilateral"}, method, well=[point_well(1e-3 / 1000 * 1000)])
    case |= {"medium": {"porosity": POROSITY, "permeability": 1e-12}, "boundary": [rim], "particles": group}
    _, ends, _ = tracked(case)
    assert np.hypot(*(ends - 0.5).T) == pytest.approx(np.sqrt(0.1 / np.pi / POROSITY), rel=0.02)
    assert np.diff(np.sort(np.arctan2(*(ends - 0.5).T))) == pytest.approx(2 * np.pi / 24, rel=0.15)


@pytest.mark.parallel
def test_a_slanted_well_takes_its_share_on_its_axis():
    case = flooded({"box": [5, 5, 4], "cell": "hexahedron"}, count=1500)
    case["well"].append({"name": "w", "path": [[0.5, 0.45, 1], [0.5, 0.55, 0]], "radius": 1e-3, "rate": 100})
    case["particles"].append({"name": "back", "well": "w", "count": 30})
    found = forchpetsc.run(case).summary["particles"]
    _, ends, exits = columns(found["p"])
    assert np.mean(exits == "w") == pytest.approx(0.1, abs=0.015)
    assert ends[exits == "w", 1] == pytest.approx(0.55 - 0.1 * ends[exits == "w", 2], abs=5e-3)
    assert set(columns(found["back"])[2]) == {"in"}


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_water_from_a_source_has_exponential_ages(method):
    well, group = {"name": "w", "on": "xmax", "pressure": 1e5}, {"name": "p", "well": "w", "count": 400}
    mesh = {"box": [5, 2], "cell": "quadrilateral"}
    times, _, exits = tracked(block(mesh, method, source={"rate": 1e-3}, well=[well], boundary=[], particles=[group]))
    assert set(exits) == {"source"}
    quantiles = np.array([0.1, 0.5, 0.9])
    assert np.quantile(times, quantiles) == pytest.approx(-np.log(1 - quantiles) * POROSITY * 1e6, rel=0.03)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
def test_a_river_along_inner_facets_takes_its_share(method):
    mesh = {"box": [4, 3], "cell": "quadrilateral", "interfaces": {"river": "abs(x - 0.5) < 1e-9"}}
    case = flooded(mesh, method, count=400)
    case["boundary"].append({"on": "river", "pressure": 1e5 + 200})
    _, ends, exits = tracked(case)
    assert np.mean(exits == "river") == pytest.approx(0.6, abs=0.01)
    assert ends[exits == "river", 0] == pytest.approx(0.5)


@pytest.mark.parallel
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("side", [3, 4])
def test_particles_end_at_a_stagnation_point_and_in_still_water(side, method):
    mesh = {"box": [side, side], "cell": "quadrilateral"}
    sides = [{"on": ["xmin", "xmax"], "pressure": 2e5}, {"on": ["ymin", "ymax"], "pressure": 1e5}]
    group = [{"name": "p", "from": [[0.5, 0.5], [0.1, 0.5]]}]
    times, ends, exits = tracked(block(mesh, method, boundary=sides, particles=group, solver={"tolerance": 1e-12}))
    assert (times[0], exits[0]) == (0, None) and ends[0] == pytest.approx(0.5)
    assert np.isfinite(times[1]) and ends[1, 0] == pytest.approx(0.5, abs=1e-3)
    times, ends, exits = tracked(block(mesh, method, boundary=sides[:1], particles=group))
    assert not times.any() and set(exits) == {None} and ends == pytest.approx(np.array(group[0]["from"]))


@pytest.mark.parametrize("method", METHODS)
def test_particles_leave_the_solution_as_it_is(method):
    case = block({"box": [3, 3]}, method, well=[point_well(1e-2)])
    with_them = forchpetsc.run(case | {"particles": [{"name": "p", "well": "w"}]})
    assert len(with_them.summary["particles"]["p"]) == 100
    assert np.array_equal(with_them.field("pressure"), forchpetsc.run(case).field("pressure"))


def test_a_well_that_flows_the_other_way_releases_none_and_says_so():
    group = [{"name": "p", "well": "w", "direction": "forward"}]
    summary = forchpetsc.run(block({"box": [3, 3]}, well=[point_well(1e-2)], particles=group)).summary
    assert summary["particles"] == {"p": []}
    assert any("particles.p: the well 'w' never injects" in notice for notice in summary["notices"])


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("group", "words"),
    [
        ({"from": [[0.5, 0.5], ["2 m", 0]]}, r"particles.p.from.1 = \[2.0, 0.0\] lies outside"),
        ({"from": [[0.5]]}, "particles.p.from.0 has 1 coordinate"),
        ({"well": "v"}, "particles.p.well: there is no well 'v'"),
        ({"from": [[0, 0]], "count": 3}, "cannot be given together"),
        ({"from": [[0, 0]], "duration": "-1 day"}, "particles.p.duration: must be positive"),
        ({}, "give one of: from, well"),
    ],
)
def test_bad_particles_are_refused_before_the_solve(group, words):
    with pytest.raises(InputError, match=words):
        forchpetsc.check(block({"box": [3, 3]}, particles=[{"name": "p"} | group]))
