import signal

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from forchpetsc_plugins.readers.gmsh_program import runs_as_script
from forchpetsc_plugins.readers.msh import ELEMENT_TYPES, MshReader
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy.io import netcdf_file

from forchpetsc import load_plugins
from forchpetsc.errors import InputError
from forchpetsc.mesh.cells import FACETS
from forchpetsc.mesh.readers.files import read_mesh
from forchpetsc.mesh.readers.native import write_mesh
from forchpetsc.parallel import on_root

# A 2 x 1 strip: 8 triangles on the left and 4 quadrilaterals on the right.
STRIP = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 3; Transfinite Surface{1, 2}; Recombine Surface{2};
"""
GROUPS = """
Physical Surface("all", 1) = {1, 2}; Physical Surface("grès fin", 2) = {2};
Physical Curve("ends", 1) = {3, 6}; Physical Curve("inlet", 2) = {6}; Physical Curve("joint", 3) = {7};
Physical Point("corner", 9) = {1};
"""
# Each group's count of members, and the mean x of their centres.
STRIP_GROUPS = {"all": (12, 5 / 6), "grès fin": (4, 1.5), "ends": (4, 1), "inlet": (2, 0), "joint": (2, 1)}
SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
CUBE = np.concatenate([SQUARE, SQUARE + np.array([0, 0, 1])])
SOLIDS = {
    "tetrahedron": [0, 1, 3, 4],
    "hexahedron": [0, 1, 2, 3, 4, 5, 6, 7],
    "prism": [0, 1, 3, 4, 5, 7],
    "pyramid": [0, 1, 2, 3, 4],
}


def read(path, comm=MPI.COMM_SELF):
    return read_mesh(path, comm, load_plugins().mesh_readers())


def written(path, text, **options):
    path.write_text(text, **{"encoding": "utf-8"} | options)
    return path


def centres(mesh, name):
    (group,) = [group for group in mesh.groups if name in (group.name, (group.kind, group.number))]
    found = []
    for block in mesh.blocks:
        corners = mesh.points[block.vertices]
        if group.kind == "cells":
            found += list(corners[np.isin(block.tags, group.tags)].mean(axis=1))
        else:
            for side, facet in enumerate(FACETS[block.shape]):
                found += list(corners[np.isin(block.facet_tags[:, side], group.tags)][:, facet].mean(axis=1))
    return np.array(found)


def assert_is_strip(mesh):
    assert mesh.points.shape == (15, 2)
    assert [(block.shape, len(block.ids)) for block in mesh.blocks] == [("triangle", 8), ("quadrilateral", 4)]
    assert sorted(np.concatenate([block.ids for block in mesh.blocks])) == list(range(12))
    for name, (count, x) in STRIP_GROUPS.items():
        assert (len(centres(mesh, name)), centres(mesh, name)[:, 0].mean()) == (count, pytest.approx(x))
    assert [group.name for group in mesh.groups if group.kind == "other"] == ["corner"]
    a, b, c, d = mesh.points[mesh.blocks[1].vertices].swapaxes(0, 1)
    assert np.allclose(a + d, b + c)


def msh_2(path, points, elements):
    """Elements are (type, group, nodes), all in one entity. Node numbers have wide gaps."""
    nodes = [f"{1000 * row + 7} {x} {y} {z}" for row, (x, y, z) in enumerate(points)]
    lines = [
        f"{number} {code} 2 {group} 1 " + " ".join(str(1000 * row + 7) for row in rows)
        for number, (code, group, rows) in enumerate(elements, 1)
    ]
    parts = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes), *nodes, "$EndNodes"]
    return written(path, "\n".join(map(str, [*parts, "$Elements", len(lines), *lines, "$EndElements"])))


@pytest.fixture
def save(tmp_path):
    """Has Gmsh mesh a script in 2D and save it with the given options."""

    def saved(script, name="mesh.msh", **options):
        gmsh.clear()
        gmsh.open(str(written(tmp_path / "source.geo", script)))
        for option, value in options.items():
            gmsh.option.setNumber(f"Mesh.{option}", value)
        gmsh.model.mesh.generate(2)
        if "NbPartitions" in options:
            gmsh.model.mesh.partition(options["NbPartitions"])
        gmsh.write(str(tmp_path / name))
        return tmp_path / name

    interrupt = signal.getsignal(signal.SIGINT)
    gmsh.initialize([], False)
    signal.signal(signal.SIGINT, interrupt)
    gmsh.option.setNumber("General.Terminal", 0)
    yield saved
    gmsh.finalize()


@pytest.mark.parametrize(
    "options",
    [
        *({"MshFileVersion": version, "Binary": binary} for version in (2.2, 4.1) for binary in (0, 1)),
        {"MshFileVersion": 4.0},
        {"SaveParametric": 1},
        *({"SaveTopology": 1, "MshFileVersion": 2.2, "Binary": binary} for binary in (0, 1)),
        {"NbPartitions": 2, "Binary": 1},
        {"NbPartitions": 2, "MshFileVersion": 2.2},
    ],
    ids=str,
)
def test_every_gmsh_format_gives_the_same_mesh(save, options):
    path = save(STRIP + GROUPS, **options)
    assert_is_strip(read(path))
    assert read(path).notices == []
    assert 12 <= MshReader().count_cells(path) <= 30


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_editors_save_them(save, tmp_path, encoding):
    text = save(STRIP + GROUPS).read_text(encoding="utf-8")
    assert_is_strip(read(written(tmp_path / "my mesh.MSH", text, encoding=encoding, newline="\r\n")))
    written(tmp_path / "strip.geo", STRIP)
    (tmp_path / "é b").mkdir()
    script = f'Include "../strip.geo";{GROUPS}// no line end'
    assert_is_strip(read(written(tmp_path / "é b" / "a.geo", script, encoding=encoding, newline="\r\n")))


@pytest.mark.parametrize("suffix", [".med", ".UNV", ".cgns"])
def test_formats_that_gmsh_converts_keep_their_named_groups(save, suffix):
    path = save(STRIP + GROUPS.replace("grès fin", "sand"), f"mesh{suffix.lower()}")
    mesh = read(path.rename(path.with_suffix(suffix)))
    for name, (count, x) in STRIP_GROUPS.items():
        found = centres(mesh, name.replace("grès fin", "sand"))
        assert (len(found), found[:, 0].mean()) == (count, pytest.approx(x))


@pytest.mark.parametrize("order", [1, 2])
def test_the_solids_of_a_universal_file_are_those_of_a_gmsh_file(save, order):
    solids = "Extrude {0, 0, 1} {Surface{1, 2}; Layers{1}; Recombine;}\n"
    solids += 'SetFactory("OpenCASCADE"); Box(9) = {5, 0, 0, 1, 1, 1}; Mesh.MeshSizeMin = 9;\n'
    path = save(STRIP + solids)
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    meshes = []
    for each in (path, path.with_suffix(".unv")):
        gmsh.write(str(each))
        meshes.append(read(each))
    assert len(meshes[0].blocks) == 3
    for ours, theirs in zip(*([mesh.points[block.vertices] for block in mesh.blocks] for mesh in meshes), strict=True):
        assert np.allclose(ours, theirs)


@pytest.mark.parametrize("suffix", [".mesh", ".bdf"])
def test_reference_numbers_are_groups_and_a_cut_file_is_refused(save, suffix):
    path = save(STRIP, f"mesh{suffix}")
    assert centres(read(path), ("cells", 2))[:, 0].mean() == pytest.approx(1.5)
    path.write_text("".join(path.read_text().splitlines(True)[:-3]))
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_a_script_under_a_data_files_name_does_not_run(save, tmp_path):
    script = f'Printf("ran") > "{tmp_path}/ran";\nEnd\n'
    written(tmp_path / "a.mesh.opt", script)
    with pytest.raises(InputError, match=r"a\.mesh"):
        read(written(tmp_path / "a.mesh", script))
    assert not (tmp_path / "ran").exists()
    assert runs_as_script(gmsh, tmp_path / "probe.unknown")


def test_element_table_agrees_with_gmsh(save):
    for code, (shape, nodes) in ELEMENT_TYPES.items():
        if shape == "prism" and nodes > 18:
            continue  # Gmsh writes these but cannot describe them.
        name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(code)
        assert (name[:4].lower(), count) == (shape.replace("interval", "line")[:4], nodes)


def test_higher_order_and_periodic_meshes_come_with_notices(save):
    mesh = read(save(STRIP + GROUPS + "Periodic Curve{3} = {-6};\n", ElementOrder=2))
    assert_is_strip(mesh)
    assert ["periodic" in mesh.notices[0], "corners" in mesh.notices[1]] == [True, True]


def test_a_script_disturbs_nothing_and_no_option_file_runs(save, tmp_path, capfd):
    path = save(STRIP + GROUPS)
    handler, model = signal.getsignal(signal.SIGINT), gmsh.model.list()
    for mesh in (path, tmp_path / "source.geo"):
        written(tmp_path / f"{mesh.name}.opt", f'Printf("ran") > "{tmp_path}/ran";\n')
        assert_is_strip(read(mesh))
    with pytest.raises(InputError, match=r"script\.msh.*not a Gmsh mesh"):
        read(written(tmp_path / "script.msh", f'Printf("ran") > "{tmp_path}/ran";\n'))
    assert not (tmp_path / "ran").exists()
    assert (signal.getsignal(signal.SIGINT), gmsh.model.list(), capfd.readouterr()) == (handler, model, ("", ""))


def test_groups_on_only_some_entities(save, tmp_path):
    one_bed = STRIP + 'Physical Surface("bed") = {2};\n'
    whole, saved = read(written(tmp_path / "a.geo", one_bed)), read(save(one_bed))
    assert [len(block.ids) for block in whole.blocks] == [8, 4] and "are kept" in whole.notices[0]
    assert [len(block.ids) for block in saved.blocks] == [4] and "no cells in 1 of its surfaces" in saved.notices[0]
    curves = STRIP + 'Physical Curve("inlet") = {6};\n'
    assert len(centres(read(written(tmp_path / "b.geo", curves)), "inlet")) == 2
    with pytest.raises(InputError, match="Physical Surface"):
        read(save(curves))
    with pytest.raises(InputError, match="outlines"):
        read(save(STRIP + "Physical Curve(1) = {1:6};\n", MshFileVersion=2.2))


def test_scripts_in_one_and_three_dimensions(tmp_path):
    line = "Point(1) = {0, 0, 0}; Point(2) = {3, 0, 0}; Line(1) = {1, 2}; Transfinite Curve{1} = 4;"
    mesh = read(written(tmp_path / "line.geo", line + 'Physical Point("end") = {2}; Mesh 1; RefineMesh;\n'))
    assert (len(mesh.blocks[0].ids), centres(mesh, "end").tolist()) == (6, [[3, 0]])
    slab = "Extrude {0, 0, 1} {Surface{1, 2}; Layers{2}; Recombine;}\nPhysical Surface(5) = {1, 2};\n"
    mesh = read(written(tmp_path / "slab.geo", STRIP + slab))
    assert {block.shape: len(block.ids) for block in mesh.blocks} == {"prism": 16, "hexahedron": 8}
    assert centres(mesh, ("facets", 5))[:, 2].tolist() == [0] * 12


@pytest.mark.parametrize(("script", "cause"), [("\nPoint(1) = {0, 0;\n", "line 2"), ("Exit;\n", "Exit")])
def test_bad_scripts(tmp_path, script, cause):
    with pytest.raises(InputError, match=rf"bad\.geo.*{cause}"):
        read(written(tmp_path / "bad.geo", script))


def test_gaps_unused_nodes_stray_lines_and_groups_that_share_an_entity(tmp_path):
    points = np.concatenate([[[np.nan, 0, 5]], SQUARE + np.array([412345.678901, 5123456.789012, 0])])
    elements = [(2, 1, [1, 2, 3]), (1, 7, [2, 4]), (2, 2, [1, 3, 4]), (1, 7, [3, 1])]
    mesh = read(msh_2(tmp_path / "a.msh", points, elements))
    assert np.array_equal(mesh.points, points[1:, :2])
    assert [len(centres(mesh, key)) for key in [("cells", 1), ("cells", 2), ("facets", 7)]] == [1, 1, 1]
    assert mesh.notices[0].startswith("1 tagged elements")


@pytest.mark.parametrize(("shape", "code"), [("tetrahedron", 4), ("hexahedron", 5), ("prism", 6), ("pyramid", 7)])
def test_solids_are_numbered_as_in_basix(tmp_path, shape, code):
    import basix

    mesh = read(msh_2(tmp_path / "a.msh", CUBE, [(code, 0, SOLIDS[shape])]))
    assert np.array_equal(mesh.points[mesh.blocks[0].vertices[0]], basix.geometry(basix.CellType[shape]))


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_element_data_follows_its_cells(save, version, binary):
    path = save(STRIP, MshFileVersion=version, Binary=binary)
    numbers = np.concatenate(gmsh.model.mesh.getElements(2)[1])
    x = np.concatenate([gmsh.model.mesh.getBarycenters(code, -1, False, True)[::3] for code in (2, 3)])
    view = gmsh.view.add("k x")
    gmsh.view.addModelData(view, 0, gmsh.model.getCurrent(), "ElementData", numbers[::-1], x[::-1, None])
    gmsh.view.write(view, str(path))
    mesh = read(path)
    for block in mesh.blocks:
        assert np.allclose(block.data["k x"], mesh.points[block.vertices, 0].mean(axis=1))


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_damage_is_refused_or_harmless(save, version, binary):
    path = save(STRIP + GROUPS, MshFileVersion=version, Binary=binary)
    content = path.read_bytes()

    @settings(derandomize=True, max_examples=30, deadline=None, database=None)
    @given(st.integers(0, len(content) - 2), st.sampled_from(b"09- \n$x\0\x7f\xff"))
    def check(at, byte):
        path.write_bytes(content[:at])
        with pytest.raises(InputError, match=r"mesh\.msh"):
            read(path)
        path.write_bytes(content[:at] + bytes([byte]) + content[at + 1 :])
        try:
            mesh = read(path)
        except InputError:
            return
        assert np.isfinite(mesh.points).all()
        assert set(np.concatenate([block.vertices.ravel() for block in mesh.blocks])) == set(range(len(mesh.points)))

    check()


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_meshio_formats_keep_groups_and_data(tmp_path, suffix):
    points = np.concatenate([SQUARE, [[2, 0, 0]]])
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]]), ("line", [[0, 3]])]
    data = {"gmsh:physical": [[4], [5], [6]], "k": [[[1.0, 2]], [[3.0, 4]], [[0.0, 0]]]}
    meshio.write(tmp_path / f"a{suffix}", meshio.Mesh(points, cells, cell_data=data))
    mesh = read(tmp_path / f"a{suffix}")
    assert [(block.ids.tolist(), block.data["k"].tolist()) for block in mesh.blocks] == [
        ([1], [[3, 4]]),
        ([0], [[1, 2]]),
    ]
    assert centres(mesh, ("cells", 4)).tolist() == [[0.5, 0.5]]
    assert centres(mesh, ("facets", 6)).tolist() == [[0, 0.5]]


def test_xdmf_with_grids_of_tags_and_single_precision_text(tmp_path):
    def grid(kind, shape, nodes, rest):
        item = f'<DataItem Dimensions="{shape}" NumberType="Int">{nodes}</DataItem>'
        return f'<Grid><Topology TopologyType="{kind}">{item}</Topology>{rest}</Grid>'

    xy = '<DataItem Dimensions="4 2">0 5000000.01 1 5000000.01 1 5000001 0 5000001</DataItem>'
    tag = '<Attribute Name="tags" Center="Cell"><DataItem Dimensions="1 1">3</DataItem></Attribute>'
    grids = grid("Triangle", "2 3", "0 1 2 0 2 3", f'<Geometry GeometryType="XY">{xy}</Geometry>')
    grids += grid("Triangle", "1 3", "2 3 0", tag) + grid("PolyLine", "1 2", "1 0", tag)
    mesh = read(written(tmp_path / "a.xdmf", f'<Xdmf Version="3.0"><Domain>{grids}</Domain></Xdmf>'))
    assert mesh.blocks[0].tags.tolist() == [0, 1]
    assert centres(mesh, ("facets", 3)).tolist() == [[0.5, 5000000.01]]


def exodus(path, kind, nodes, modern=False, **sets):
    arrays = {"coord": CUBE.T, "connect1": np.int32([nodes]) + 1, "eb_prop1": np.int32([10])}
    arrays |= {name: np.frombuffer(b"rock\0\0", "S1")[None] for name in ("eb_names", "name_elem_var")}
    arrays |= {"vals_elem_var1eb1": np.array([[1.0], [2.0]])} | {name: np.int32(rows) for name, rows in sets.items()}
    if modern:
        with h5py.File(path, "w") as file:
            file.update(arrays)
            file["connect1"].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w") as file:
        for name, array in arrays.items():
            for axis, length in enumerate(array.shape):
                file.createDimension(f"{name}_{axis}", length)
            file.createVariable(name, array.dtype, [f"{name}_{axis}" for axis in range(array.ndim)])[:] = array
        file.variables["connect1"].elem_type = kind
    return path


@pytest.mark.parametrize("modern", [False, True])
@pytest.mark.parametrize(
    ("kind", "nodes", "side", "centre"),
    [
        ("HEX8", SOLIDS["hexahedron"], 4, [0, 0.5, 0.5]),
        ("TETRA4", SOLIDS["tetrahedron"], 2, [1 / 3] * 3),
        ("WEDGE", SOLIDS["prism"], 5, [1 / 3, 1 / 3, 1]),
        ("PYRAMID5", SOLIDS["pyramid"], 5, [0.5, 0.5, 0]),
        ("SHELL4", [0, 1, 2, 3], 4, [1, 0.5]),
    ],
)
def test_exodus_blocks_and_sets(tmp_path, modern, kind, nodes, side, centre):
    sets = {"elem_ss1": [1], "side_ss1": [side], "node_ns1": [1, 2, 5, 6]}
    mesh = read(exodus(tmp_path / "a.exo", kind, nodes, modern, **sets))
    assert (len(centres(mesh, "rock")), mesh.groups[0].number, mesh.blocks[0].data["rock"].tolist()) == (1, 10, [2])
    assert np.allclose(centres(mesh, ("facets", 1)), [centre])
    assert centres(mesh, "nodeset 1")[:, 1].tolist() == [0]


def test_an_exodus_block_of_facets_and_a_side_set_with_one_id_stay_apart(tmp_path):
    sets = {"elem_ss1": [1], "side_ss1": [4], "ss_prop1": [7], "eb_prop1": [1, 7], "connect2": [[5, 6, 7, 8]]}
    path = exodus(tmp_path / "a.exo", "HEX8", range(8), True, **sets)
    with h5py.File(path, "r+") as file:
        file["connect2"].attrs["elem_type"] = np.bytes_("SHELL4")
    assert centres(read(path), ("facets", 7)).tolist() == [[0, 0.5, 0.5]]
    assert centres(read(path), "block 7").tolist() == [[0.5, 0.5, 1]]


@pytest.mark.parallel
def test_every_rank_gets_a_share_and_our_format_keeps_everything(comm, folder):
    script = on_root(comm, lambda: written(folder / "a.geo", STRIP + GROUPS))
    first = read(script, comm)
    assert [len(block.ids) for block in first.blocks] == ([8, 4] if comm.rank == 0 else [0, 0])
    for block in first.blocks:
        block.data["k/x"] = block.ids * 0.5
    on_root(comm, lambda: write_mesh(first, folder / "a.h5"))
    share, whole = read(folder / "a.h5", comm), read(folder / "a.h5")
    assert_is_strip(whole)
    assert share.groups == first.groups
    assert np.array_equal(np.concatenate(comm.allgather(share.points)), whole.points)
    for mine, block in zip(share.blocks, whole.blocks, strict=True):
        assert abs(len(mine.ids) - len(block.ids) / comm.size) < 1
        assert np.array_equal(np.concatenate(comm.allgather(mine.vertices)), block.vertices)
        assert np.array_equal(mine.data["k/x"], mine.ids * 0.5)


def test_our_format_is_versioned_and_never_overwritten(tmp_path):
    mesh, path = read(msh_2(tmp_path / "a.msh", SQUARE, [(3, 0, range(4))])), tmp_path / "a.h5"
    written(path, "precious")
    with pytest.raises(InputError, match="overwrite=True"):
        write_mesh(mesh, path)
    assert path.read_text() == "precious"
    write_mesh(mesh, path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.h5", "a.msh"]
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 4
    with pytest.raises(InputError, match="version 4"):
        read(path)


@pytest.mark.parallel
def test_refusals_reach_every_rank(comm, folder):
    def prepare():
        msh_2(folder / "nan.msh", SQUARE * [1, np.nan, 1], [(3, 0, range(4))])
        msh_2(folder / "lost.msh", SQUARE, [(2, 0, [0, 1, 9])])
        mesh = read(msh_2(folder / "good.msh", SQUARE, [(3, 0, range(4))]))
        mesh.points[-1] = np.inf
        write_mesh(mesh, folder / "last.h5")
        written(folder / "huge.msh", (folder / "good.msh").read_text().replace("$Nodes\n4", "$Nodes\n4000000000000"))
        (folder / "cut.exo").write_bytes(exodus(folder / "a.exo", "HEX", range(8)).read_bytes()[:-40])
        for name in ("a.vtu", "a.xdmf", "a.h5", "a.dwg"):
            written(folder / name, "<VTKFile")

    on_root(comm, prepare)
    causes = {"nan.msh": "NaN", "lost.msh": "does not list", "last.h5": "finite", "huge.msh": "damaged"}
    causes |= dict.fromkeys(["cut.exo", "a.vtu", "a.xdmf", "a.h5"], "cut short")
    for name, cause in (causes | {"a.dwg": "no mesh format", "none.msh": "no such file"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read(folder / name, comm)


def test_other_peoples_meshes_match_gmsh(data, save):
    paths = sorted(data.glob("meshes/*.msh"))
    assert paths
    for path in paths:
        mesh = read(path)
        gmsh.clear()
        gmsh.open(str(path))
        dimension = max(d for d in (1, 2, 3) if len(gmsh.model.mesh.getElementTypes(d)))
        codes = gmsh.model.mesh.getElementTypes(dimension)
        theirs = np.concatenate([gmsh.model.mesh.getBarycenters(code, -1, False, True) for code in codes])
        ours = np.concatenate([mesh.points[block.vertices].mean(axis=1) for block in mesh.blocks])
        assert np.allclose(np.sort(ours, axis=0), np.sort(theirs.reshape(-1, 3), axis=0)[:, : ours.shape[1]]), path
