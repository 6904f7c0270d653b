"""Flow in corner-point grids, against closed forms."""

from contextlib import nullcontext

import numpy as np
import pytest
from corner_point_grids import grdecl
from mpi4py import MPI

import forchpetsc

K, MOBILITY, DROP = 1e-13, 1000 / 1e-3, 1e5  # m^2; density over viscosity; Pa
BY_AXIS = [{"cell_data": name} for name in ("PERMX", "PERMY", "PERMZ")]


def case(folder, comm, text, permeability=K, sides=("xmin", "xmax"), **tables):
    if comm.rank == 0:
        (folder / "grid.grdecl").write_text(text)
    comm.barrier()
    return {
        "mesh": {"file": str(folder / "grid.grdecl")},
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 0},
        "medium": {"porosity": 0.2, "permeability": permeability},
        "law": {"name": "darcy"},
        "boundary": [{"on": sides[0], "pressure": 1e5 + DROP}, {"on": sides[1], "pressure": 1e5}],
        "time": {"steady": True},
        "solver": {"tolerance": 1e-11},
    } | tables


def rate(case, side="xmax"):
    return forchpetsc.run(case).summary["boundaries"][side]["mass_rate"]


def inner_fault(x, y, level, i, j):
    """A level top and bottom. Between them the layers are plane, and cross those of the other block."""
    return level + ((level > 0) & (level < 8)) * (i >= 2) * (0.07 * y - 1.1)


@pytest.mark.parametrize(("law", "beta"), [({"name": "darcy"}, 0), ({"name": "forchheimer", "beta": 1e11}, 1e11)])
@pytest.mark.parallel
def test_uniform_flow_across_a_fault_is_exact(folder, comm, law, beta):
    # The fault leans, and the grid's sides do not.
    text = grdecl((4, 3, 4), lambda x, y, depth: (x + 0.4 * depth * (x == 20), y), inner_fault)
    probes = [{"name": "beyond", "at": [35, 15, -1]}]
    result = forchpetsc.run(case(folder, comm, text, law=law, probe=probes))
    flux = np.roots([beta / 1000, 1 / (MOBILITY * K), -DROP / 40]).max()
    assert result.summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(flux * 30 * 8, rel=1e-8)
    assert np.allclose(result.field("momentum"), [flux, 0, 0], rtol=0, atol=1e-9 * flux)
    assert result.summary["probes"]["beyond"]["pressure"] == pytest.approx(1e5 + DROP / 8, rel=1e-6)


@pytest.mark.parametrize(
    ("more", "share"),
    [
        ("NTG\n4*0.5 4*0.25 /", 0.375),
        ("FAULTS\n F 2 2 1 1 1 2 X /\n/\nMULTFLT\n F 0.1 /\n/", 4 / 13),  # one cell's length counts ten times
        ("EQUALS\n MULTX 0 1 3 1 1 1 1 /\n MULTZ 0 1 4 1 1 1 2 /\n/", 0.5),
    ],
)
def test_keywords_scale_the_flow(folder, comm, more, share):
    assert rate(case(folder, comm, grdecl((4, 1, 2), more=more))) == pytest.approx(share * MOBILITY * K * DROP)


def test_permeabilities_follow_the_layers_and_the_map(folder, comm):
    more = f"MAPAXES\n-3 4 0 0 4 3 /\nEQUALS\n PERMX {K} /\n PERMY {K / 7} /\n PERMZ {K / 100} /\n/"
    # A box of 40 m by 20 m by 4 m, tilted about y so that it dips by 5 in 12.
    text = grdecl(
        (4, 2, 2),
        lambda x, y, depth: (13 / 12 * x - 5 / 12 * depth, y),
        lambda x, y, level, i, j: 5 / 13 * x + 12 / 13 * level,
        more=more,
    )
    assert rate(case(folder, comm, text, BY_AXIS)) == pytest.approx(MOBILITY * K * DROP * 2)


@pytest.mark.parallel
def test_zero_permeability_seals_a_cell_or_removes_it(folder, comm):
    more = f"PERMX\n0 11*{K} /\nCOPY\n PERMX PERMY /\n PERMX PERMZ /\n/\nEQUALS\n PERMZ 0 1 2 1 1 1 3 /\n/"
    summary = forchpetsc.run(
        case(folder, comm, grdecl((4, 1, 3), more=more + "\nMULTX\n12*0 /"), BY_AXIS, ("zmax", "zmin"))
    ).summary
    assert summary["mesh"]["cells"] == 11
    assert summary["boundaries"]["zmin"]["mass_rate"] == pytest.approx(MOBILITY * K * DROP * 200 / 6)


@pytest.mark.parallel
def test_check_and_the_output_describe_the_grid(folder, comm):
    more = "ACTNUM\n0 7*1 /\nNTG\n8*0.5 /\nMULTPV\n7*1 3 /\nFIPNUM\n4*1 4*2 /"
    text = grdecl((2, 2, 2), depth=lambda x, y, level, i, j: level + 0.5 * i, more=more)
    mesh = forchpetsc.check(case(folder, comm, text))["mesh"]
    assert (mesh["grid"], mesh["cells"], mesh["fault_faces"]) == ([2, 2, 2], 7, 5)
    assert mesh["pore_volume"] == pytest.approx(9 * 200 * 0.2 * 0.5)
    result = forchpetsc.run(case(folder, comm, text))
    cells = comm.allreduce(list(zip(*(result.field(name).tolist() for name in ("i", "j", "k", "region")), strict=True)))
    assert sorted(cells) == [(i, j, k, k) for i in (1, 2) for j in (1, 2) for k in (1, 2)][1:]


@pytest.mark.parallel
def test_flat_warped_cells_take_few_iterations(folder, comm):
    def hummocks(x, y, level, i, j):
        return level * (1.05 + np.sin(x / 70 + level) * np.cos(y / 90) / 9) + 9 * np.sin(x / 60 + y / 80) + 2 * (i > 3)

    summary = forchpetsc.run(case(folder, comm, grdecl((8, 8, 6), depth=hummocks, size=(200, 200, 1)))).summary
    assert summary["iterations"]["linear"] < 100
    assert summary["mass"]["cell_imbalance"] < 1e-6


@pytest.mark.parallel
def test_points_are_found_in_cells_that_pinch_out(folder, comm):
    def wedge(x, y, level, i, j):
        return np.select([level == 2, level == 4], [3 - 0.1 * np.maximum(x - 10, 0), 3], level)

    points = [[10.001, 5, -2.99995], [10, 5, -3], [11, 0, -2.95], [29, 9, -2]]
    probes = [{"name": f"p{index}", "at": point} for index, point in enumerate(points)]
    summary = forchpetsc.run(case(folder, comm, grdecl((3, 1, 3), depth=wedge), probe=probes)).summary
    assert summary["mesh"]["cells"] == 8
    found = [summary["probes"][probe["name"]]["pressure"] for probe in probes]
    assert found == pytest.approx([1e5 + DROP * (1 - point[0] / 30) for point in points])


@pytest.mark.parametrize(("axis", "millidarcies"), [(0, 146.257), (2, 10.063)])
def test_hummocky_beds_upscale_as_in_opm(folder, comm, data, axis, millidarcies):
    sides, size = [f"{'xyz'[axis]}{end}" for end in ("min", "max")], np.array([0.09, 0.1, 0.0564])
    grid = {"file": str(data / "grids" / "Hummocky.grdecl.gz")}
    flow = rate(case(folder, comm, "", {"cell_data": "PERMX", "unit": "mD"}, sides, mesh=grid), sides[1])
    permeability = flow / (MOBILITY * DROP) * size[axis] ** 2 / size.prod()
    assert permeability == pytest.approx(millidarcies * 9.869233e-16, rel=0.005, abs=0)


@pytest.mark.parallel
def test_thin_leaning_cells_keep_their_columns_and_their_iterations_on_any_ranks(folder, comm):
    def folded(x, y, level, i, j):
        return level + 9 * np.sin(x / 170) * np.cos(y / 230)

    text = grdecl((9, 8, 6), lambda x, y, depth: (x + 1.4 * depth, y + depth), folded, size=(150, 150, 0.5))
    given = case(folder, comm, text)
    together, alone = forchpetsc.run(given), forchpetsc.run(given, comm=MPI.COMM_SELF)
    columns = together.field("i") + 9 * together.field("j")
    assert set(np.unique(columns, return_counts=True)[1]) == {6}
    assert together.summary["iterations"]["linear"] <= 1.5 * alone.summary["iterations"]["linear"]


@pytest.mark.parallel
def test_a_bridged_layer_adds_neither_resistance_nor_pore_volume(folder, comm):
    text = grdecl((3, 3, 3), more="PORO\n9*0.2 9*1e-6 9*0.2 /\nMINPV\n1 /\nPINCH\n/")
    in_feet = case(folder, comm, text, sides=("zmax", "zmin"))
    in_feet["mesh"]["unit"] = "ft"
    summary = forchpetsc.run(in_feet).summary
    assert summary["boundaries"]["zmin"]["mass_rate"] == pytest.approx(MOBILITY * K * DROP * 0.3048 * 900 / 4, rel=1e-8)
    assert summary["mass"]["final"] == pytest.approx(1000 * 0.2 * 900 * 4 * 0.3048**3)


@pytest.mark.parallel
def test_gravity_across_a_bridged_layer_is_the_same_on_any_ranks(folder, comm):
    text = grdecl((1, 1, 3), size=(10, 10, 50), more="PORO\n0.2 1e-9 0.2 /\nMINPV\n1 /\nPINCH\n/")
    fluid = {"density": 1000, "viscosity": 1e-3, "compressibility": 1e-8, "reference_pressure": 1e5, "gravity": True}
    column = case(folder, comm, text, sides=("zmax", "zmin"), fluid=fluid)
    alone = forchpetsc.run(column, comm=MPI.COMM_SELF).summary["boundaries"]["zmin"]["mass_rate"]
    assert rate(column, "zmin") == pytest.approx(alone, rel=1e-8)


EDITED = """EQUALS\n PERMX 100 /\n/\nNNC\n 1 1 1 3 1 1 0.5 /\n/\nEDIT\nEQUALS\n TRANX 2 1 2 1 1 1 1 /\n/
EDITNNC\n 1 1 1 3 1 1 3 /\n/\nADD\n DEPTH 1 3 3 1 1 1 1 /\n/"""


@pytest.mark.parallel
def test_only_two_point_fluxes_apply_given_transmissibilities(folder, comm):
    k, unit = 100 * 9.869233e-16, 1e-3 / 86400 / 1e5
    edited = case(folder, comm, grdecl((3, 1, 1), more=EDITED), k)
    summary = forchpetsc.run(edited).summary
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(MOBILITY * DROP * k * 20 / 30)
    assert any("DEPTH, EDITNNC, NNC, TRANX" in notice and "two-point" in notice for notice in summary["notices"])
    edited["discretization"] = {"method": "two-point"}
    summary = forchpetsc.run(edited).summary
    expected = MOBILITY * DROP / (10 / (20 * k) + 1 / ((1 + 1.5) * unit))
    assert summary["boundaries"]["xmax"]["mass_rate"] == pytest.approx(expected, rel=1e-6)
    assert not any("Not applied" in notice for notice in summary.get("notices", ()))


def test_gravity_acts_at_the_edited_depths(folder, comm):
    text = "FIELD\n" + grdecl((2, 1, 1), more="EDIT\nADD\n DEPTH 100 2 2 1 1 1 1 /\n/")
    fluid = {"density": 1000, "viscosity": 1e-3, "compressibility": 1e-9, "reference_pressure": 2e5, "gravity": True}
    resting = case(folder, comm, text, fluid=fluid, discretization={"method": "two-point"})
    del resting["boundary"][1]
    # The second of two cells is denser by the weight of 100 feet of water.
    excess = forchpetsc.run(resting).summary["mass"]["final"] / (1000 * 0.2 * 400 * 0.3048**3) - 1
    assert excess == pytest.approx(1e-9 * 1000 * 9.80665 * 30.48 / 2, rel=0.03)


def test_a_restart_tells_another_nnc_only_if_the_method_uses_it(folder, comm):
    for method, is_refused in (("raviart-thomas", False), ("two-point", True)):
        tables = {"discretization": {"method": method}, "time": {"end": 2, "step": 1}, "initial": {"pressure": 1e5}}
        tables["checkpoint"] = {"every": 1}
        tables["fluid"] = {"density": 1000, "viscosity": 1e-3, "compressibility": 1e-9}
        forchpetsc.run(case(folder, comm, grdecl((3, 1, 1), more=EDITED), **tables), output=folder / method)
        tables["time"]["end"] = 3
        changed = case(folder, comm, grdecl((3, 1, 1), more=EDITED.replace("0.5", "0.6")), **tables)
        with pytest.raises(forchpetsc.InputError, match="mesh") if is_refused else nullcontext():
            forchpetsc.run(changed, output=folder / method, restart=True)
