import gzip

import numpy as np
import pytest
import resfo
from corner_point_grids import grdecl, leaning, scissor_fault
from forchpetsc_plugins.readers.corner_point import EgridReader, GrdeclReader
from forchpetsc_plugins.readers.corner_point.deck import read_deck
from forchpetsc_plugins.readers.corner_point.polygons import signed_volumes
from mpi4py import MPI

from forchpetsc import InputError
from forchpetsc.io.eclipse.arrays import Outline
from forchpetsc.mesh.readers.files import read_mesh
from forchpetsc.mesh.readers.native import write_mesh


def read_file(path):
    return read_mesh(path, MPI.COMM_SELF, [EgridReader, GrdeclReader])


@pytest.fixture
def read(tmp_path):
    def read(text, name="grid.GRDECL"):
        (tmp_path / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
        return read_file(tmp_path / name)

    return read


def connections(mesh, values=None):
    """By pair of places in the file, the area of the face between them."""
    faces, places = mesh.faces, mesh.blocks[0].data["file_index"].astype(int)
    values = np.linalg.norm(faces.areas, axis=1) if values is None else values
    inner = faces.cells[:, 1] >= 0
    return dict(zip(map(tuple, places[faces.cells[inner]].tolist()), values[inner].tolist(), strict=True))


def members(mesh, name):
    (group,) = (group for group in mesh.groups if group.name == name)
    return np.isin(mesh.blocks[0].tags if group.kind == "cells" else mesh.faces.tags, group.tags)


def surface_sums(mesh):
    """For each cell, the sum of its outward area vectors a, and that of the products of a and the face's centre."""
    faces, count = mesh.faces, len(mesh.blocks[0].ids)
    areas, moments = np.zeros((count + 1, 3)), np.zeros((count + 1, 3, 3))
    for side, sign in ((0, 1), (1, -1)):
        np.add.at(areas, faces.cells[:, side], sign * faces.areas)
        np.add.at(moments, faces.cells[:, side], sign * faces.areas[:, :, None] * faces.centres[:, None])
    return areas[:-1], moments[:-1]


def test_a_throw_of_a_quarter_layer(read):
    mesh = read(grdecl((2, 1, 2), depth=lambda x, y, level, i, j: level + 0.5 * i), "grid.grdecl.gz")
    assert connections(mesh) == pytest.approx({(0, 1): 15, (2, 1): 5, (2, 3): 15, (0, 2): 100, (1, 3): 100})
    assert members(mesh, "faults").sum() == 3
    for name, area in {"xmin": [-40, 0, 0], "ymax": [0, 80, 0], "zmin": [0, 0, -200], "zmax": [0, 0, 200]}.items():
        assert np.allclose(mesh.faces.areas[members(mesh, name)].sum(axis=0), area)
    assert (mesh.points[:, 2].min(), mesh.points[:, 2].max()) == (-4.5, 0)


@pytest.mark.parametrize("mirror", [1, -1])
def test_plane_faces_obey_the_divergence_theorem_where_edges_cross(read, mirror):
    mesh = read(grdecl((4, 3, 3), lambda x, y, depth: leaning(x, mirror * y, depth), scissor_fault))
    areas, moments = surface_sums(mesh)
    volumes = signed_volumes(mesh.points, mesh.blocks[0].vertices)
    assert volumes.min() > 200 and np.abs(areas).max() < 1e-11
    # The tops of the thrown block are plane only before the pillars fan out, so take the other.
    unthrown = mesh.blocks[0].ids % 4 < 2
    assert np.allclose(moments[unthrown], volumes[unthrown, None, None] * np.eye(3), rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_any_grid_is_closed_and_connected_where_depths_overlap(read, seed):
    random = np.random.default_rng(seed)
    steps = random.choice([0, 0, 1, 2, 3], (6, 2, 2, 3, 2))  # by level, j, dj, i, di
    levels = np.cumsum(steps, axis=0)
    zcorn, active = np.stack([levels[:-1], levels[1:]], axis=1), random.random(30) < 0.8
    more = f"ACTNUM\n{' '.join(map(str, active.astype(int)))} /"
    mesh = read(
        grdecl((3, 2, 5), lambda x, y, d: (x + 0.002 * d * y, y - 0.001 * d * x**1.5), lambda *_: zcorn, more=more)
    )
    assert np.abs(surface_sums(mesh)[0]).max() < 1e-11
    along = np.linspace(0, 1, 401)
    edges = zcorn[:, :, :, 0, ..., None] * (1 - along) + zcorn[:, :, :, 1, ..., None] * along  # k, dk, j, i, di, along
    expected = set()
    for k, other, j, i in np.ndindex(5, 5, 2, 2):
        ours, theirs = edges[k, :, j, i, 1], edges[other, :, j, i + 1, 0]
        pair = (6 * k + 3 * j + i, 6 * other + 3 * j + i + 1)
        if active[list(pair)].all() and (np.minimum(ours[1], theirs[1]) - np.maximum(ours[0], theirs[0]) > 1e-9).any():
            expected.add(pair)
    assert {(a, b) for a, b in connections(mesh) if b % 3 == a % 3 + 1} == expected


def column(levels, more=""):
    return grdecl((1, 1, len(levels) // 2), depth=lambda *_: np.repeat(levels, 4), more=more)


@pytest.mark.parametrize(
    ("levels", "more", "expected", "notice"),
    [
        ([0, 2, 2, 2, 2, 4], "MULTZ\n0.5 0.1 1 /", {(0, 2): 0.5}, "1 cells are left out"),
        ([0, 2, 2, 2, 2, 4], "MULTZ\n0.5 0.1 1 /\nPINCH\n4* ALL /", {(0, 2): 0.1}, ""),
        ([0, 2, 2, 2.001, 2.001, 4], "ACTNUM\n1 0 1 /", {}, ""),
        ([0, 2, 2, 2.1, 2.1, 4], "ACTNUM\n1 0 1 /\nPINCH\n0.2 /", {(0, 2): 1}, ""),
        ([0, 2, 2, 2.1, 2.1, 4], "PORO\n3*0.1 /\nMINPV\n2 /", {}, "1 cells are left out"),
        ([0, 2, 2, 2.1, 2.1, 4], "PORO\n3*0.1 /\nMINPV\n2 /\nPINCH\n/", {(0, 2): 1}, "1 cells are left out"),
        ([0, 2, 9e9, -9e9, 2.5, 4], "NTG\n1 0 1 /", {}, ""),
        ([0, 2, 2.5, 4], "", {}, "cell (1, 1, 2) does not touch"),
        ([0, 2, 2.0001, 4], "", {(0, 1): 1}, ""),
        ([0, 2, 1.5, 4], "", {(0, 1): 1}, "cell (1, 1, 2) overlaps"),
        ([4, 2, 2, 0], "", {(0, 1): 1}, "elevations"),
        ([0, 2, 2, 4], "AQUNUM\n1 1 1 1 /\n/\nEDIT\nMULTIPLY\nTRANZ 2 /\n/", {(0, 1): 1}, ": AQUNUM, TRANZ."),
    ],
)
def test_layers(read, levels, more, expected, notice):
    mesh = read(column(levels, more))
    assert connections(mesh, mesh.faces.multipliers) == expected
    assert notice in " ".join(mesh.notices)
    assert mesh.faces.areas[members(mesh, "zmax")].tolist() == [[0, 0, 100]]


def test_multipliers_and_named_faults(read):
    more = """MULTX\n2 1 1 /\nMULTX-\n1 3 1 /
FAULTS\n 'F1' 3 3 1 1 1 1 'I-' /\n 'G' 1 1 1 1 1 1 X /\n/
MULTFLT\n 'F*' 0.9 /\n F1 0.5 /\n/\nEDIT\nMULTFLT\n F1 0.1 /\n/\nMULTX\n5 1 1 /"""
    mesh = read(grdecl((3, 1, 1), more=more))
    assert connections(mesh, mesh.faces.multipliers) == pytest.approx({(0, 1): 30, (1, 2): 0.05})
    assert not mesh.notices


def test_multipliers_between_regions(read):
    more = "MULTNUM\n1 2 3 3 2 3 /\nMULTREGT\n 2 1* 0.5 /\n 3 2 0.1 X NONNC /\n/\nMULTREGP\n 3 4 /\n/"
    mesh = read(grdecl((3, 1, 2), depth=lambda x, y, level, i, j: level + 0.5 * (i == 2), more=more))
    changed = {pair: factor for pair, factor in connections(mesh, mesh.faces.multipliers).items() if factor != 1}
    assert changed == {(0, 1): 0.5, (1, 2): 0.1, (3, 4): 0.1, (4, 5): 0.1}
    assert mesh.blocks[0].data["MULTPV"].tolist() == [1, 1, 4, 4, 1, 4] and not mesh.notices


DECK = """RUNSPEC\nTITLE\nGRID of a test\nDIMENS\n2 1 2 /\nFIELD\nSTART\n1 'JAN' 2020 /\nGRID
DX\n100 200 /\nDYV\n50 /\nDZ\n2*10 2*20 /\nTOPS\n2*1000 /\nEQUALS\n PORO 0.2 /\n/
PROPS\nINCLUDE\n 'absent.pvt' /\nPVTW\n1 2 3 4 5 /\nREGIONS\nFIPNUM\n1 1 1 7 /\nSCHEDULE\nMULTX\n4*0 /"""


def test_a_deck_of_blocks_in_feet(read):
    mesh = read(DECK, "CASE.DATA")
    assert np.allclose(
        [mesh.points.min(axis=0), mesh.points.max(axis=0)], np.array([[0, 0, -1030], [300, 50, -1000]]) * 0.3048
    )
    assert connections(mesh)[2, 3] == pytest.approx(1000 * 0.3048**2)
    assert members(mesh, "FIPNUM_7").tolist() == [False, False, False, True]
    assert mesh.blocks[0].data["PORO"].tolist() == [0.2] * 4
    assert not mesh.notices and mesh.faces.multipliers.min() == 1


@pytest.mark.parametrize(("gridunit", "far_corner"), [("FEET", [1000 - 3.048, 2000 + 6.096]), ("METRES MAP", [20, 10])])
def test_the_map(read, gridunit, far_corner):
    more = f"MAPUNITS\nMETRES /\nMAPAXES\n900 2000 1000 2000 1000 2100 /\nGRIDUNIT\n{gridunit} /"
    assert np.allclose(read(grdecl((2, 1, 1), more=more)).points[-1, :2], far_corner)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (column([0, 2, 2, 1.5, 2, 4]), r"cell \(1, 1, 2\) is inverted"),
        (grdecl((4, 1, 1), lambda x, y, d: (x + 15 * ((x == 10) & (y == 0)), y)), r"cell \(2, 1, 1\) is twisted"),
        (column([0, 2], "ACTNUM\n0 /"), "no active cell"),
        (column([0, 2], "MULTX\n-1 /"), "MULTX .*negative"),
        (column([0, 2], "PERMX\n1 2 /"), "PERMX holds 2 values"),
        (column([0, 2], "MULTFLT\nF 0 /\n/"), "no fault 'F'"),
        (column([0, 2], "ZCORN\n7*1 /"), "ZCORN holds 7 values"),
        (column([0, 2], "ZCORN\n999999999999*1 /"), "too many values"),
        ("SPECGRID\n99999 99999 99999 /", "GB on the rank"),
        ("PERMX\n1 /", "no SPECGRID"),
        (DECK.replace("FIELD", "RADIAL"), "RADIAL"),
        (DECK.replace("100 200", "100 200 100 300"), "DX varies"),
    ],
    ids=lambda value: value if len(value) < 36 else "",
)
def test_refusals(read, text, words):
    with pytest.raises(InputError, match=f"grid.GRDECL: .*{words}"):
        read(text)


@pytest.mark.parametrize(("ending", "form"), [("", resfo.Format.UNFORMATTED), ("F", resfo.Format.FORMATTED)])
def test_an_egrid_with_its_init_and_converted(read, tmp_path, ending, form):
    text = read(grdecl((4, 2, 2), depth=scissor_fault, more="ACTNUM\n0 15*1 /"))
    grid = read_deck(Outline.of(tmp_path / "grid.GRDECL"))

    def write(name, **arrays):
        resfo.write(tmp_path / name, [(key.ljust(8), values) for key, values in arrays.items()], form)

    geometry = {"COORD": np.float32(grid.coord).ravel(), "ZCORN": np.float32(grid.zcorn).ravel()}
    ends = {"ACTNUM": np.int32([0] + [1] * 15), "ENDGRID": np.int32([]), "NNC1": np.int32([2]), "NNC2": np.int32([16])}
    write(
        f"A.{ending}EGRID",
        GRIDUNIT=np.array([b"METRES  ", b" " * 8]),
        GRIDHEAD=np.int32([1, 4, 2, 2]),
        **geometry,
        **ends,
    )
    write(f"A.{ending}INIT", INTEHEAD=np.int32([0] * 8 + [4, 2, 2, 15]), PERMX=np.arange(15, dtype=np.float32))
    write_mesh(read_file(tmp_path / f"A.{ending}EGRID"), tmp_path / "A.h5")
    mesh = read_file(tmp_path / "A.h5")
    assert connections(mesh) == pytest.approx(connections(text), rel=1e-4)
    assert mesh.blocks[0].data["PERMX"].tolist() == list(range(15))
    assert (mesh.origin.grid, mesh.origin.unit) == ((4, 2, 2), 1)
    assert "from cell (2, 1, 1) to cell (4, 2, 2)" in mesh.notices[0]
    assert connections(read(f"GDFILE\n a.{ending}egrid /", "B.DATA")) == connections(mesh)


def test_every_connection_that_eclipse_lists_for_reek_is_found(data):
    mesh = read_file(data / "grids" / "REEK.EGRID")
    listed = {name.strip(): values for name, values in resfo.read(data / "grids" / "REEK.EGRID")}
    theirs = {tuple(sorted(pair)) for pair in zip(listed["NNC1"] - 1, listed["NNC2"] - 1, strict=True)}
    areas = {tuple(sorted(pair)): area for pair, area in connections(mesh).items()}
    ours = {pair: area for pair, area in areas.items() if pair[1] - pair[0] not in (1, 40, 40 * 64)}
    assert theirs <= set(ours)
    assert sum(ours[pair] for pair in theirs) > 0.995 * sum(ours.values())  # the file leaves out a few slivers
