"""Finite volumes with two-point fluxes: closed forms, and seeded combinations of the features."""

import numpy as np
import pytest
from corner_point_grids import grdecl, leaning, scissor_fault
from distorted_meshes import SHAPES, write_distorted
from field_models import (
    BETA,
    DARCY,
    DENSITY,
    FORCHHEIMER,
    GAS,
    LAWS,
    P0,
    PERMEABILITY,
    RADIUS,
    RATE,
    ROCK,
    VISCOSITY,
    WATER,
    RealGas,
    flux_for,
    held,
    radial_drop,
    rings,
    shared_file,
)
from mpi4py import MPI
from test_operator import jacobian_error

import forchpetsc
from forchpetsc import load_case, run
from forchpetsc.discretization.preconditioner import has_package
from forchpetsc.discretization.two_point.flux import TwoPointFlux
from forchpetsc.discretization.two_point.method import TwoPoint

parallel = pytest.mark.parallel
METHOD = {"discretization": {"method": "two-point"}}
STEADY = METHOD | {"fluid": WATER, "medium": ROCK, "law": FORCHHEIMER, "time": {"steady": True}}
SLAB = {"box": [6, 5, 4], "size": [60, 40, 12]}
SIDES = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"]


def sloping(gradient):
    """All sides hold the pressure that has this gradient."""
    pressure = "1e7 - " + " - ".join(f"({float(each)!r})*{axis}" for each, axis in zip(gradient, "xyz", strict=True))
    return [{"on": SIDES, "pressure": pressure}]


def fluxes_of(result):
    """Along x, y and z, through the slab."""
    rates = [result.summary["boundaries"][f"{axis}max"]["mass_rate"] for axis in "xyz"]
    return np.multiply(rates, SLAB["size"]) / np.prod(SLAB["size"])


@pytest.mark.parametrize("law", LAWS)
def test_oblique_flow_loses_by_its_whole_speed(law, comm):
    (table, g), gradient = LAWS[law], np.array([3e4, -2e4, 4e4])
    result = run(STEADY | {"mesh": SLAB, "law": table, "boundary": sloping(gradient)}, comm=comm)
    size = np.linalg.norm(gradient)
    assert fluxes_of(result) == pytest.approx(flux_for(g, DENSITY * size) * gradient / size, rel=1e-6)
    assert not result.summary.get("notices")


def test_oblique_flow_under_a_law_for_each_axis(comm):
    k, beta, flux = np.array([2e-10, 5e-11, 1e-11]), np.array([3e5, 1e7, 2e6]), np.array([3.0, -1.0, 2.0])
    gradient = (VISCOSITY / k + beta ** (2 / 3) * np.sqrt(beta ** (2 / 3) @ flux**2)) * flux / DENSITY
    case = STEADY | {"mesh": SLAB, "boundary": sloping(gradient)}
    result = run(case, settings={"medium.permeability": k, "law.beta": beta}, comm=comm)
    assert fluxes_of(result) == pytest.approx(flux, rel=1e-6)


@parallel
def test_two_laws_in_series_are_exact_and_so_is_a_probe_beside_their_contact(comm):
    (ergun, g), near = LAWS["ergun"], LAWS["polynomial"][1]
    case = STEADY | {"mesh": {"box": [8, 2], "size": [8, 1], "regions": {"far": "x > 3"}}, "law": LAWS["polynomial"][0]}
    case |= {"region": [{"on": "far", "law": ergun}], "probe": [{"name": "p", "at": [2.9, 0.4]}]}
    summary = run(case | {"boundary": [held("xmin", pressure=3 * P0), held("xmax")]}, comm=comm).summary
    flux = flux_for(lambda s: 3 * near(s) + 5 * g(s), 2 * P0 * DENSITY)
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(flux, rel=1e-7)
    assert summary["probes"]["p"]["pressure"] == pytest.approx(3 * P0 - 2.9 * flux * near(flux) / DENSITY, rel=1e-7)


@parallel
@pytest.mark.parametrize("skin", [0, -1.5])
def test_five_rings_are_exact_under_forchheimers_law(skin, comm):
    well = {"name": "w", "on": "inner", "rate": RATE, "skin": skin, "storage": 1e-6}
    result = run(STEADY | {"mesh": rings(100, 5), "well": [well], "boundary": [held("outer")]}, comm=comm)
    drop = radial_drop(LAWS["forchheimer"][1], RATE, RADIUS, 100) + skin * radial_drop(LAWS["darcy"][1], RATE, 1, np.e)
    assert P0 - result.summary["wells"]["w"]["pressure"] == pytest.approx(drop / DENSITY, rel=1e-6)


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_second_order_with_inertia(axisymmetric, comm):
    law = {"name": "polynomial", "coefficients": [1, 0.7, 0.4], "exponents": [0, 0.6, 1.5]}
    case = METHOD | {"mesh": {"box": [1, 1], "axisymmetric": axisymmetric}, "law": law, "time": {"end": 1, "steps": 1}}
    case |= {"problem": {"exact": "(1 + t) * (sin(2*x*x + 1.4*y) + 4*y)"}}
    rates = forchpetsc.converge(case, [8, 16], comm=comm)["levels"][-1]["rates"]
    assert rates["density"] > 1.8 and 0.9 < rates["momentum"] < 1.2


@pytest.mark.parametrize("shape", SHAPES)
def test_skewed_cells_keep_the_pressure_in_range_and_get_a_notice(shape, folder, comm):
    mesh = {"file": write_distorted(folder / "mesh.msh", shape, 4, comm)}
    medium = ROCK | {"permeability": f"{PERMEABILITY} * exp(9 * sin(40*x + 70*y))"}
    case = STEADY | {"mesh": mesh, "medium": medium, "fluid": GAS, "time": {"end": 1e-3, "steps": 1}}
    result = run(case | {"initial": {"pressure": P0}, "boundary": [held("xmin", pressure=50 * P0)]}, comm=comm)
    pressures = result.field("cell_pressure")
    assert pressures.min() >= P0 * (1 - 1e-6) and P0 * 1.01 < pressures.max() <= 50 * P0
    assert any("inconsistent" in each and "raviart-thomas" in each for each in result.summary["notices"])


@parallel
@pytest.mark.parametrize("direction", ["k", "i"])
def test_listed_cells_have_peacemans_index(direction, comm, folder):
    k, net, sizes, skin = np.array([4e-12, 1e-12, 2e-13]), 0.6, np.array([10, 14, 3]), 0.5
    mesh = {"file": shared_file(comm, folder / "a.grdecl", grdecl((5, 4, 3), size=sizes, more=f"NTG\n60*{net} /"))}
    well = {"name": "w", "cells": [[3, 2, 2]], "direction": direction, "radius": RADIUS, "skin": skin, "rate": 1.0}
    case = STEADY | {"mesh": mesh, "law": DARCY, "well": [well], "boundary": [held("xmin")]}
    result = run(case, settings={"medium.permeability": k}, comm=comm)
    is_its = (result.field("i") == 3) & (result.field("j") == 2) & (result.field("k") == 2)
    drop = comm.allreduce(result.field("cell_pressure")[is_its].sum()) - result.summary["wells"]["w"]["pressure"]
    (k1, k2, _), (d1, d2, length) = (np.roll(each, 0 if direction == "k" else -1) for each in (k, sizes * [1, 1, net]))
    ratio = (k2 / k1) ** 0.25
    radius = 0.28 * np.hypot(ratio * d1, d2 / ratio) / (ratio + 1 / ratio)
    index = 2 * np.pi * np.sqrt(k1 * k2) * length / (np.log(radius / RADIUS) + skin)
    assert drop == pytest.approx(VISCOSITY / (DENSITY * index), rel=1e-7)


def test_a_point_a_path_and_listed_cells_give_one_inertial_well(comm):
    case = STEADY | {"boundary": [held(*SIDES[:4])], "law": FORCHHEIMER | {"beta": 50 * BETA}}
    places = {"at": [55, 55]}, {"path": [[55, 55, 1], [55, 55, 0]]}, {"cells": [[6, 6, 1]]}
    drops = []
    for place in places:
        mesh = {"box": [11, 11, 1][: 2 if "at" in place else 3], "size": [110, 110, 1][: 2 if "at" in place else 3]}
        well = {"name": "w", "radius": RADIUS, "rate": 1.0} | place
        drops.append(P0 - run(case | {"mesh": mesh, "well": [well]}, comm=comm).summary["wells"]["w"]["pressure"])
    wanted = radial_drop(lambda s: VISCOSITY / PERMEABILITY + 50 * BETA * s, 10.0, RADIUS, 0.53935 * 110) / DENSITY
    assert drops == pytest.approx([wanted] * 3, rel=0.015)


@parallel
def test_multipliers_and_connections_between_far_cells_scale_the_transmissibility(comm, folder):
    more = "MULTX\n1 0.1 3 1 /\nNNC\n1 1 1 4 1 1 2.5 /\n/\n"
    mesh = {"file": shared_file(comm, folder / "a.grdecl", grdecl((4, 1, 1), more=more))}
    case = STEADY | {"mesh": mesh, "law": DARCY, "boundary": [held("xmin", pressure=2 * P0), held("xmax")]}
    rate = run(case, settings={"medium.permeability": 1e-13}, comm=comm).summary["boundaries"]["xmax"]["mass_rate"]
    plain, given = 1e-13 * 20 / 10, 2.5 * 1e-3 / 86400 / 1e5
    resistance = 1 / plain + 1 / (plain / (1 + 10 + 1 / 3) + given)
    assert rate == pytest.approx(DENSITY / VISCOSITY * P0 / resistance, rel=1e-6)


def random_case(seed, comm, folder):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    kind = ("bricks", "fractures", "faults", "tetrahedra", "plan", "axis")[seed % 6]
    mesh = SLAB | {"box": [5, 4, 3], "regions": {"far": "x > 35"}}
    case = METHOD | {"initial": {"pressure": "5e6 + 1e4*x"}, "time": {"end": 100, "steps": 2}, "well": []}
    case["boundary"] = [held("xmin", pressure=8e6), pick({"flux": 0.01}, {"pressure": 4e6, "resistance": 1e9})]
    case["boundary"][1]["on"] = "xmax"
    well = {"name": "w", "radius": RADIUS} | pick({"rate": 0.2}, {"pressure": 3e6}, {"rate": 9, "pressure_limit": 4e6})
    if kind == "faults":
        more = "NTG\n30*0.5 30*1 /\nMULTX\n20*0.1 20*1 20*3 /\nNNC\n1 1 1 5 4 3 2.5 /\n/\n"
        text = grdecl((5, 4, 3), leaning, scissor_fault, more=more)
        mesh = {"file": shared_file(comm, folder / f"{seed}.grdecl", text), "regions": mesh["regions"]}
    elif kind == "fractures":
        mesh["interfaces"] = {"open": "abs(y - 20) < 1e-9", "tight": "abs(x - 24) < 1e-9"}
        case["fracture"] = [
            {"on": name, "aperture": 0.01, "medium": {"permeability": k}, "law": FORCHHEIMER}
            for name, k in (("open", 1e-9), ("tight", 1e-16))
        ]
    elif kind == "tetrahedra":
        mesh |= {"box": [3, 2, 2], "cell": "tetrahedron"}
    elif kind in ("plan", "axis"):
        mesh |= {"box": [6, 5], "size": [60, 40], "axisymmetric": kind == "axis"}
        case["boundary"][0]["on"] = "ymin"
    axes = 2 if kind in ("plan", "axis") else 3
    if kind != "axis":
        places = [{"cells": [[2, 2, 1, 2]]}, {"path": [[14, 13, 11], [19, 16, 1]]}][: 1 + (kind != "faults")]
        case["well"] = [well | ({"at": [23, 17]} if axes == 2 else pick(*places))]
    rough = "1e-13 * exp(2 * sin(x + 2*y))"
    medium = ROCK | {"permeability": pick(rough, [rough, 2e-13, 3e-14][:axes])}
    far = {"on": "far", "law": pick(DARCY, LAWS["ergun"][0], LAWS["barree-conway"][0])}
    far["medium"] = pick({}, {"permeability_factor": "exp((p - 5e6) / 4e6)"})
    inertial = [{"name": "forchheimer", "beta": each} for each in (1e10, [1e10, 3e9, 5e10][:axes])]
    fluid = pick(WATER | {"compressibility": 1e-8}, GAS, RealGas.fluid(comm, folder)) | {"gravity": pick(False, True)}
    return case | {"mesh": mesh, "medium": medium, "region": [far], "law": pick(DARCY, *inertial), "fluid": fluid}


def weighted_flux(self, case, domain, rock):
    flux, (first, second), size = TwoPointFlux(case, domain, rock), domain.space.connections.dofs.T, 1e10
    flux.add_weight(lambda u: (2 + (u[first] - u[second] / 2) / size, 1 / size, -0.5 / size))
    return flux


@parallel
@pytest.mark.parametrize("seed", range(12))
def test_the_jacobian_is_exact(seed, comm, folder, monkeypatch):
    if seed % 4 == 0:
        monkeypatch.setattr(TwoPoint, "flux_term", weighted_flux)
    assert jacobian_error(load_case(random_case(seed, comm, folder)), comm) < 1e-5


def by_cell(result, comm):
    ids, pressures = (np.concatenate(comm.allgather(result.field(name))) for name in ("cell_id", "cell_pressure"))
    return pressures[np.argsort(ids)]


@parallel
@pytest.mark.parametrize("seed", range(12, 24))
def test_any_ranks_and_either_solver_give_one_answer_that_conserves_mass(seed, comm, folder):
    case = random_case(seed, comm, folder)
    alone = run(case, comm=MPI.COMM_SELF)
    together = run(case, settings={"solver.options": {"pc_type": "gamg"}}, comm=comm)
    assert by_cell(together, comm) == pytest.approx(by_cell(alone, MPI.COMM_SELF), rel=1e-6)
    assert abs(together.summary["mass"]["imbalance"]) < 1e-7 and together.summary["mass"]["cell_imbalance"] < 1e-6
    rates = np.concatenate(comm.allgather(together.faces.mass_rates))
    assert np.sort(rates) == pytest.approx(np.sort(alone.faces.mass_rates), abs=1e-5 * np.abs(rates).max())


@pytest.mark.slow
@parallel
def test_a_restart_and_a_later_run_go_on_from_each_cell(comm, folder):
    case = random_case(1, comm, folder) | {"time": {"end": 100, "steps": 4}, "checkpoint": {"every": 1}}
    whole = run(case, comm=comm)
    first = run(case, folder / "out", settings={"time.end": 50, "time.steps": 2}, comm=comm)
    again = run(case, folder / "out", restart=True, comm=comm)
    assert by_cell(again, comm) == pytest.approx(by_cell(whole, comm), rel=1e-6)
    later = run(case | {"initial": {"from": first}}, comm=comm)
    assert later.summary["mass"]["initial"] == pytest.approx(first.summary["mass"]["final"], rel=1e-12)


@parallel
def test_sensitivities_match_differences_even_from_no_inertia(comm):
    well = {"name": "w", "radius": RADIUS, "pressure": 0.9 * P0, "cells": [[3, 2, 1, 2]], "skin": 1.0}
    case = STEADY | {"mesh": SLAB, "well": [well], "boundary": [held("xmin")]}
    for key, value, step in (
        ("medium.permeability", PERMEABILITY, 1e-16),
        ("well.w.skin", 1.0, 1e-5),
        ("law.beta", 0, 1),
    ):
        found = forchpetsc.sensitivity(case, key, settings={key: value}, comm=comm).summary
        moved = run(case, settings={key: value + step}, comm=comm).summary
        change = moved["wells"]["w"]["mass_rate"] - found["wells"]["w"]["mass_rate"]
        assert found["sensitivities"][key]["wells"]["w"]["mass_rate"] == pytest.approx(change / step, rel=1e-3)


@parallel
def test_three_pipes_meet_at_a_junction_and_a_rank_may_have_no_cell(comm, folder):
    nodes = "1 0 0 0\n2 -3 0 0\n3 3 4 0\n4 3 -4 0"
    elements = "1 15 2 1 1 2\n2 15 2 2 2 3\n3 15 2 2 2 4\n4 1 2 3 3 2 1\n5 1 2 3 3 1 3\n6 1 2 3 3 1 4"
    text = (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n{nodes}\n$EndNodes\n$Elements\n6\n{elements}\n$EndElements\n"
    )
    case = STEADY | {"mesh": {"file": shared_file(comm, folder / "pipes.msh", text)}}
    result, g = run(case | {"boundary": [held(1, pressure=2 * P0), held(2)]}, comm=comm), LAWS["forchheimer"][1]
    flux = flux_for(lambda s: 3 * g(s) + 5 * g(s / 2) / 2, P0 * DENSITY)
    assert result.summary["boundaries"]["2"]["mass_rate"] == pytest.approx(flux, rel=1e-7)
    rates = np.concatenate(comm.allgather(result.faces.mass_rates))
    assert np.sort(np.abs(rates)) == pytest.approx(flux * np.array([0.5, 0.5, 0.5, 0.5, 1]), rel=1e-7)


@parallel
@pytest.mark.skipif(not has_package("hypre"), reason="the counts are BoomerAMG's")
@pytest.mark.parametrize(("law", "newton", "linear"), [(DARCY, 3, 32), (FORCHHEIMER | {"beta": 1e10}, 6, 60)])
def test_flat_cells_of_rough_rock_take_few_iterations(law, newton, linear, comm):
    medium = ROCK | {"permeability": 1e-13 * np.exp(2 * np.random.default_rng(3).normal(size=(8, 14, 14)))}
    case = STEADY | {"mesh": {"box": [14, 14, 8], "size": [140, 140, 4]}, "medium": medium, "law": law}
    counts = run(case | {"boundary": [held("xmin", pressure=20 * P0), held("ymax")]}, comm=comm).summary["iterations"]
    assert counts["newton"] <= newton and counts["linear"] <= linear


def test_a_steep_permeability_factor_is_exact_under_darcys_law(comm):
    medium = ROCK | {"permeability_factor": {"modulus": 8e-6, "reference_pressure": P0}}
    case = STEADY | {"mesh": {"box": [3]}, "medium": medium, "law": DARCY}
    summary = run(case | {"boundary": [held("xmin"), held("xmax", pressure=0.1 * P0)]}, comm=comm).summary
    wanted = DENSITY * PERMEABILITY / VISCOSITY * -np.expm1(-7.2) / 8e-6
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(wanted, rel=1e-7)
    assert not summary.get("notices")
