"""A deck's GRID and EDIT sections, against values worked out from the keywords' definitions."""

import h5py
import numpy as np
import pytest
import resfo
from corner_point_grids import grdecl, transmissibilities, whole_deck
from forchpetsc_plugins.readers.corner_point import GrdeclReader
from forchpetsc_plugins.readers.corner_point.keywords import unapplied
from mpi4py import MPI

from forchpetsc import InputError
from forchpetsc.io.eclipse.arrays import Outline
from forchpetsc.io.eclipse.keywords import Form
from forchpetsc.mesh.faces import find_faces
from forchpetsc.mesh.partition import distribute
from forchpetsc.mesh.parts import CELL_DEPTH
from forchpetsc.mesh.readers.elements import to_slice
from forchpetsc.mesh.readers.files import read_mesh
from forchpetsc.mesh.readers.native import write_mesh
from forchpetsc.mesh.removal import without_cells

MILLIDARCY, METRIC = 9.869233e-16, 1e-3 / 86400 / 1e5
ROCK = "EQUALS\n PORO 0.25 /\n PERMX 1 /\n PERMY 1 /\n PERMZ 1 /\n/\n"
ONE = MILLIDARCY / METRIC  # the transmissibility of 1 mD m, in a metric deck's unit


@pytest.fixture
def deck(tmp_path):
    return lambda text: whole_deck(tmp_path / "A.DATA", text)


def in_millidarcy_metres(grid):
    return {pair: value / MILLIDARCY for pair, value in transmissibilities(grid.mesh).items()}


def column(levels, more):
    return grdecl((1, 1, len(levels) // 2), depth=lambda *_: np.repeat(levels, 4), more=ROCK + more)


THIN, THICK, TWO_THIN = [0, 4, 4, 4.1, 4.1, 8.1], [0, 4, 4, 5, 5, 9], [0, 4, 4, 4.4, 4.4, 4.8, 4.8, 8.8]


@pytest.mark.parametrize(
    ("levels", "more", "expected"),
    [
        (THIN, "ACTNUM\n1 0 1 /", {}),
        (THIN, "ACTNUM\n1 0 1 /\nPINCH\n0.5 /", {(0, 2): 25}),
        (THIN, "ACTNUM\n1 0 1 /\nPINCH\n0.5 GAP 0.05 /", {}),
        (THICK, "ACTNUM\n1 0 1 /\nPINCH\n0.5 /", {}),
        (THICK, "MINPV\n30 /", {}),
        (THICK, "MINPV\n30 /\nPINCH\n/", {(0, 2): 25}),
        (THICK, "MINPVV\n1* 30 1* /\npinch\n0.5 nogap /", {}),
        (THICK, "MINPV\n30 /\nEDIT\nMULTIPLY\n PORV 2 /\n/", {(0, 1): 40, (1, 2): 40}),
        (TWO_THIN, "ACTNUM\n1 0 0 1 /\nPINCH\n0.5 /", {(0, 3): 25}),
        (TWO_THIN, "ACTNUM\n1 0 0 1 /\nPINCH\n0.5 NOGAP /", {}),
        ([0, 4, 5, 9], "PINCH\n/", {(0, 1): 25}),
        ([0, 4, 4, 4, 4, 8], "", {}),
        (THICK, "MINPV\n30 /\nPINCH\n3* ALL /\nPERMZ\n1 0.1 1 /\nMULTZ\n0.5 2*1 /", {(0, 2): 100 / (7 / 0.5 + 7)}),
        (THICK, "MINPV\n30 /\nPINCH\n3* ALL /\nPERMZ\n1 0 1 /", {}),
        (THICK, "MINPV\n30 /\nPINCH\n4* ALL /\nMULTZ\n0.5 0.2 1 /", {(0, 2): 5}),
        (THICK, "MINPV\n30 /\nPINCH\n/\nEDIT\nEDITNNC\n 1 1 3 1 1 1 2 /\n/", {(0, 2): 50}),
        (THICK, "MINPV\n30 /\nPINCH\n/\nNONNC", {}),
    ],
)
def test_pinch(deck, levels, more, expected):
    grid = deck(column(levels, more))
    assert in_millidarcy_metres(grid) == pytest.approx(expected)
    assert grid.pore_volumes[-1] == pytest.approx(200 if "PORV" in more else 100)  # nothing is stretched


# Two columns of two layers, the second half a layer deeper. A whole side gives 2 mD m.
FAULTED = grdecl((2, 1, 2), depth=lambda x, y, level, i, j: level + i, more=ROCK)
PLAIN = {(0, 1): 1, (1, 2): 1, (2, 3): 1, (0, 2): 50, (1, 3): 50}
LINK = f"NNC\n 2 1 2 1 1 1 {3 * ONE} /\n/\n"


@pytest.mark.parametrize(
    ("more", "changes"),
    [
        (LINK + LINK, {(0, 3): 6}),
        (
            LINK + "EDIT\nEDITNNC\n 1 1 1 2 1 2 2 /\n 2 1 1 1 1 2 0.5 /\n 1 1 2 2 1 1 0.5 /\n/",
            {(0, 3): 6, (1, 2): 0.25},
        ),
        (f"NNC\n 2 1 1 1 1 2 9 /\n/\nEDIT\nEDITNNCR\n 2 1 1 1 1 2 1 /\n 2 1 1 1 1 2 {7 * ONE} /\n/", {(1, 2): 7}),
        (LINK + "NONNC", {(1, 2): 0}),
        (LINK + "MULTNUM\n1 1 1 2 /\nMULTREGT\n 1 2 0.1 X NNC /\n/", {(0, 3): 0.3}),
        ("MULTNUM\n1 1 1 2 /\nMULTREGT\n 2 2 0.1 /\n 1 2 0.5 Z /\n/", {(2, 3): 0.1, (1, 3): 2.5}),
        (f"MULTX\n0 3*1 /\nEDIT\nBOX\n1 1 1 1 1 2 /\nTRANX\n{4 * ONE} 1* /", {(0, 1): 4, (1, 2): 1}),
        (
            "FAULTS\n LONGNAME1 1 1 1 1 1 1 X /\n longname 1 1 1 1 2 2 X /\n/\nMULTFLT\n LONGNAME2 0.5 /\n/",
            {(0, 1): 0.5},
        ),
    ],
)
def test_connections(deck, more, changes):
    expected = {pair: value for pair, value in (PLAIN | changes).items() if value}
    assert in_millidarcy_metres(deck(FAULTED + more)) == pytest.approx(expected)


def test_a_named_fault_is_a_group(deck):
    mesh = to_slice(deck(FAULTED + "FAULTS\n F 2 2 1 1 1 1 X- /\n/").mesh)
    (group,) = (each for each in mesh.groups if each.name == "FAULT_F")
    assert sorted(mesh.faces.cells[np.isin(mesh.faces.tags, group.tags)].tolist()) == [[0, 1], [2, 1]]


BLOCKS = "DIMENS\n2 1 2 /\nGRID\nDXV\n10 30 /\nDY\n4*10 /\nDZ\n2 4 2 4 /\nTOPS\n0 9 5 13 /\nNTG\n1 0.5 1 1 /\n" + ROCK


def test_oldtran_joins_the_blocks_of_a_layer(deck):
    assert in_millidarcy_metres(deck(BLOCKS)) == pytest.approx({(0, 2): 50, (1, 3): 75})
    top, bottom = (30 * 20 + 10 * 20) / 40 / 20, (30 * 20 + 10 * 40) / 40 / 20
    expected = {(0, 1): top * 400 / (400 + 10**2), (2, 3): bottom * 400 / (400 + 9**2), (0, 2): 50, (1, 3): 75}
    assert in_millidarcy_metres(deck(BLOCKS + "OLDTRAN")) == pytest.approx(expected)


def test_edits_of_pore_volumes_and_depths(deck):
    edits = "EDIT\nPORV\n1* 7 2* /\nADD\n PORV 1 /\n DEPTH 100 2 2 /\n/\nMULTPV\n3*1 2 /"
    grid = deck(f"FIELD\n{FAULTED}PORO\n0.25 0 2*0.25 /\nMULTPV\n2* 3 1* /\n{edits}")
    feet, barrel, data = 0.3048, 0.158987294928, grid.arrays
    expected = np.array([50, 0, 150, 100]) * feet**3 + np.array([1, 8, 1, 2]) * barrel
    assert grid.pore_volumes == pytest.approx(expected)
    assert 200 * feet**3 * data["PORO"] * data["MULTPV"] == pytest.approx(expected)
    assert data[CELL_DEPTH] / feet == pytest.approx([1, 102, 3, 104])


@pytest.mark.parametrize(("more", "places"), [("EQUALS\n ACTNUM 0 2 2 /\n/", [2]), ("ACTNUM\n1 0 1 /", [0, 2])])
def test_only_the_keyword_actnum_replaces_that_of_gdfile(deck, tmp_path, more, places):
    coord = np.float32([(x, y, z) for y in (0, 1) for x in range(4) for z in (0, 1)]).ravel()
    arrays = {"GRIDHEAD": np.int32([1, 3, 1, 1]), "COORD": coord, "ZCORN": np.float32([0, 1]).repeat(12)}
    arrays |= {"ACTNUM": np.int32([0, 1, 1]), "ENDGRID": np.int32([])}
    resfo.write(tmp_path / "G.EGRID", [(name.ljust(8), values) for name, values in arrays.items()])
    assert deck(f"DIMENS\n3 1 1 /\nGRID\nGDFILE\n G.EGRID /\n{more}").places.tolist() == places


def test_every_keyword_is_applied_or_named(tmp_path):
    (tmp_path / "more.inc").write_text("isolnum\n4*1 /\nBCCON\n 1 1 1 1 1 1 1 X /\n/\nINIT\nPINCHOUT\nOLDTRAN\n")
    schedule = "SCHEDULE\nTSTEP\n 300*1 /\nMULTFLT\n F 0 /\n/"
    text = f"GRID\n{FAULTED}INCLUDE\n more.inc /\nMULTIPLY\n PERMXX 2 /\n/\nFAULTS\n F 1 1 1 1 1 1 X /\n/\n{schedule}"
    (path := tmp_path / "A.DATA").write_text(text)
    outline = Outline.of(path, lambda name, _: Form.ONE if name == "TSTEP" else None, leave_out=["pinchout"])
    found = unapplied(outline)
    assert [name for name, _ in found] == ["ISOLNUM", "BCCON", "OLDTRAN", "PERMXX", "MULTFLT"]
    assert found[1][1] == f"{tmp_path / 'more.inc'}, line 3"
    assert len(outline.records("TSTEP")[0].items) == 300
    mesh = read_mesh(path, MPI.COMM_SELF, [GrdeclReader])
    assert ": BCCON, ISOLNUM, MULTFLT in SCHEDULE, OLDTRAN, PERMXX, PINCHOUT." in mesh.notices[0]
    assert mesh.faces.multipliers.min() == 1


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("NNC\n 1 1 1 3 1 1 5 /\n/", "line 15: NNC needs two different cells"),
        ("PINCH\n 1 NOGAPS /", "line 15: item 2 is 'NOGAPS'"),
        ("EDIT\nADD\n TRANX -5 /\n/", r"cell \(1, 1, 1\) .*TRANX is negative"),
        ("EDIT\nADD\n PORV -500 /\n/", "PORV is negative"),
        ("EDIT\nTRANZ\n3*1 /", "TRANZ holds 3 values"),
    ],
)
def test_refusals_of_edits(deck, more, words):
    with pytest.raises(InputError, match=words):
        deck(FAULTED + more)


def by_cells(mesh):
    """On all ranks: of each connection, the cells, the area over the distance, and the fixed transmissibility."""
    faces = find_faces(mesh, connections=True)
    rows, (sections, distances, _, fixed) = np.flatnonzero(faces.cells[: faces.owned, 1] >= 0), faces.connections
    table = np.column_stack([faces.cells, sections / distances.sum(axis=1), fixed / MILLIDARCY])[rows]
    return sorted(mesh.comm.allreduce(table.round(6).tolist()))


@pytest.mark.parallel
def test_connections_survive_conversion_distribution_and_removal(folder, comm):
    if comm.rank == 0:
        (folder / "A.DATA").write_text(f"{FAULTED}{LINK}EDIT\nMULTIPLY\n TRANZ 0 2 2 /\n/")
        write_mesh(read_mesh(folder / "A.DATA", MPI.COMM_SELF, [GrdeclReader]), folder / "A.h5")
    comm.barrier()
    with h5py.File(folder / "A.h5") as file:
        assert file.attrs["version"] == 3
    mesh = distribute(comm, read_mesh(folder / "A.h5", comm, []), "A.h5")
    assert by_cells(mesh) == [[0, 1, 1, 0], [0, 2, 50, 0], [0, 3, 0, 3], [2, 1, 1, 0], [2, 3, 1, 0]]
    surfaces = find_faces(mesh)
    assert comm.allreduce(int((surfaces.cells[: surfaces.owned, 1] >= 0).sum())) == 5
    assert 'NNC, TRANZ. Only discretization.method = "two-point"' in mesh.notices[-1]
    rest = without_cells(mesh, [mesh.blocks[0].ids == 2])
    assert by_cells(rest) == [[0, 1, 1, 0], [0, 2, 0, 3]]
    mesh.destroy()
    rest.destroy()
