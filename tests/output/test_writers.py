import base64
import errno
import os
import subprocess
import sys

import h5py
import meshio
import numpy as np
import pytest
from forchpetsc_plugins.vtk_writer import VtkWriter
from forchpetsc_plugins.xdmf_writer import XdmfWriter
from synthetic_snapshots import CUTS, box, density, momentum, snapshot

from forchpetsc.errors import ForchpetscError, InputError
from forchpetsc.io.results import series_writer as series
from forchpetsc.io.results import shared_file
from forchpetsc.io.results.hdf5 import write_rows
from forchpetsc.io.results.series_format import SHAPES

MESHES = [(shape,) for shape in CUTS] + [
    ("triangle", "quadrilateral"),
    ("hexahedron", "prism", "tetrahedron", "pyramid"),
]
both_writers = pytest.mark.parametrize("writer", [XdmfWriter, VtkWriter])


def read_with_vtk(folder, writer):
    """Each time of the series with its grid."""
    if writer is XdmfWriter:
        from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
        from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

        reader = vtkXdmfReader()
        reader.SetFileName(str(folder / "solution.xdmf"))
        reader.UpdateInformation()
        for time in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()):
            reader.UpdateTimeStep(time)
            grid = reader.GetOutputDataObject(0)
            yield time, grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid
    else:
        from xml.etree import ElementTree

        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

        # The reader of .pvd files is part of ParaView, not of VTK.
        for entry in ElementTree.parse(folder / "solution.pvd").iter("DataSet"):
            reader = vtkXMLUnstructuredGridReader()
            reader.SetFileName(str(folder / entry.get("file")))
            reader.Update()
            yield float(entry.get("timestep")), reader.GetOutput()


def check_series(folder, writer, mesh, times):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    found = []
    for time, grid in read_with_vtk(folder, writer):
        found.append(time)
        points = vtk_to_numpy(grid.GetPoints().GetData())
        assert len(points) == len(mesh[0])
        assert grid.GetNumberOfCells() == sum(map(len, mesh[1].values()))
        assert vtk_to_numpy(grid.GetPointData().GetArray("density")) == pytest.approx(density(points, time))
        cells = range(grid.GetNumberOfCells())
        corners = (np.unique(vtk_to_numpy(grid.GetCell(cell).GetPoints().GetData()), axis=0) for cell in cells)
        centres = np.array([each.mean(axis=0) for each in corners])
        assert vtk_to_numpy(grid.GetCellData().GetArray("momentum")) == pytest.approx(momentum(centres, time))
        assert (vtk_to_numpy(grid.GetCellData().GetArray("region")) == (centres[:, 0] > 0.51)).all()
        sizes = vtkCellSizeFilter()
        sizes.SetInputData(grid)
        sizes.Update()
        measures = sum(vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(n)) for n in ("Length", "Area", "Volume"))
        assert measures.min() > 0
        # VTK's versions disagree on the sign of a wedge's volume.
        assert all(grid.GetCellType(cell) != SHAPES["prism"].vtk_code for cell in cells)
        assert measures.sum() == pytest.approx(1)
    assert found == times


def write_series(writer, mesh, times, first=0, **dealing):
    for index, time in enumerate(times, first):
        writer.write(snapshot(writer.comm, mesh, index, time, **dealing))
    writer.close()


@pytest.mark.parallel
@both_writers
@pytest.mark.parametrize("shapes", MESHES, ids="+".join)
def test_vtk_reads_the_right_values_at_the_right_places(comm, folder, writer, shapes):
    mesh = box(shapes)
    write_series(writer(folder, comm), mesh, [0.0, 1 / 3])
    check_series(folder, writer, mesh, [0.0, 1 / 3])


@pytest.mark.parallel
@both_writers
@pytest.mark.parametrize("idle", [0, 1])
def test_a_rank_may_have_nothing_and_a_folder_any_name(comm, folder, writer, idle):
    folder = folder / "débit 12:30 & co" / ("long" * 50) / ("name" * 50)
    folder.mkdir(parents=True, exist_ok=True)
    mesh = box(("triangle", "quadrilateral"))
    write_series(writer(folder, comm), mesh, [0.0, 1.0], idle=idle)
    check_series(folder, writer, mesh, [0.0, 1.0])


@pytest.mark.parallel
@both_writers
@pytest.mark.parametrize("shapes", [("interval",), ("triangle", "quadrilateral"), ("tetrahedron",)], ids="+".join)
def test_a_series_goes_on_from_another_partition(comm, folder, writer, shapes):
    mesh = box(shapes)
    write_series(writer(folder, comm), mesh, [0.0, 1.0, 2.0, 3.0], idle=1)
    resumed = writer(folder, comm)
    resumed.resume([0.0, 1.0])
    check_series(folder, writer, mesh, [0.0, 1.0])
    comm.barrier()
    write_series(resumed, (np.nextafter(mesh[0], 2), mesh[1]), [2.5], first=2, seed=1, idle=0)
    check_series(folder, writer, mesh, [0.0, 1.0, 2.5])
    assert len(list(folder.glob("solution/*"))) == (4 if writer is XdmfWriter else 3)
    if writer is VtkWriter:
        last = meshio.read(folder / "solution/000002.vtu")
        assert last.point_data["density"] == pytest.approx(density(last.points, 2.5))
        return
    with meshio.xdmf.TimeSeriesReader(folder / "solution.xdmf") as reader:
        points, cells = reader.read_points_cells()
        time, point_data, cell_data = reader.read_data(2)
    assert point_data["density"] == pytest.approx(density(points, time))
    for block, values in zip(cells, cell_data["momentum"], strict=True):
        assert values == pytest.approx(momentum(points[block.data].mean(axis=1), 2.5))


@pytest.mark.parametrize("shapes", [("interval",), ("triangle",), ("quadrilateral",), ("tetrahedron",)])
def test_meshio_reads_vtu_on_a_python_that_decodes_past_padding(comm, folder, monkeypatch, shapes):
    decode = base64.b64decode

    def past_padding(text):
        digits = text.rstrip("=")
        return decode(digits.replace("=", "") + text[len(digits) :])

    monkeypatch.setattr(base64, "b64decode", past_padding)
    write_series(VtkWriter(folder, comm), box(shapes), [2.5])
    read = meshio.read(folder / "solution/000000.vtu")
    assert read.point_data["density"] == pytest.approx(density(read.points, 2.5))


@pytest.mark.parallel
def test_a_mesh_that_cannot_be_matched_is_stored_again(comm, folder):
    points, cells = box(("triangle",))
    write_series(XdmfWriter(folder, comm), (points, cells), [0.0])
    resumed = XdmfWriter(folder, comm)
    resumed.resume([0.0])
    write_series(resumed, (points + 0.001, cells), [1.0], first=1, seed=1)
    check_series(folder, XdmfWriter, (points, cells), [0.0, 1.0])
    assert len(list(folder.glob("solution/mesh-*"))) == 2


@pytest.mark.parallel
@both_writers
def test_a_writer_may_join_at_a_restart_but_not_a_newer_series(comm, folder, writer):
    mesh = box(("triangle",))
    joined = writer(folder, comm)
    joined.resume([0.0, 1.0])
    write_series(joined, mesh, [2.0, 3.0], first=2)
    check_series(folder, writer, mesh, [2.0, 3.0])
    comm.barrier()
    if comm.rank == 0:
        index = folder / writer.index_name
        index.write_text(index.read_text().replace('forchpetsc_format="2"', 'forchpetsc_format="3"'))
    with pytest.raises(InputError, match="format 3"):
        writer(folder, comm).resume([0.0])


@pytest.mark.parallel
def test_rows_follow_in_rank_order_even_when_written_in_many_pieces(comm, folder, monkeypatch):
    monkeypatch.setattr(shared_file, "LARGEST_WRITE", 100)
    parts = [np.random.default_rng(rank).random((50 * rank + 7, 6))[:, ::2] for rank in range(comm.size)]
    last = np.arange(5, dtype=np.int32) if comm.rank == comm.size - 1 else np.empty(0)
    write_rows(comm, folder / "a.h5", {"a/b": parts[comm.rank], "last": last, "none": np.empty((0, 2))}, {"by": "é"})
    with h5py.File(folder / "a.h5") as file:
        assert np.array_equal(file["a/b"], np.concatenate(parts))
        assert file["last"].dtype == np.int32 and list(file["last"]) == [0, 1, 2, 3, 4]
        assert file["none"].shape == (0, 2)
        assert file.attrs["by"].decode() == "é"
    assert [path.name for path in folder.iterdir()] == ["a.h5"]


@pytest.mark.parallel
@both_writers
@pytest.mark.parametrize("fault", ["posix_fallocate", "_write_at", "replace"])
def test_a_full_disk_ends_every_rank_and_keeps_earlier_output(comm, folder, monkeypatch, writer, fault):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    mesh, writing = box(("triangle",)), writer(folder, comm)
    write_series(writing, mesh, [0.0, 1.0])
    if fault != "_write_at":
        monkeypatch.setattr(os, fault, full)
    elif comm.size == 1:
        if not os.path.exists("/dev/full"):
            pytest.skip("needs the device that is always full")
        monkeypatch.setattr(shared_file, "_reserve", lambda path, _: path.symlink_to("/dev/full"))
    elif comm.rank == comm.size - 1:
        monkeypatch.setattr(shared_file, fault, full)
    with pytest.raises(ForchpetscError, match=r"Cannot write .*000002.*No space left"):
        write_series(writing, mesh, [2.0], first=2)
    monkeypatch.undo()
    comm.barrier()
    check_series(folder, writer, mesh, [0.0, 1.0])
    assert not list(folder.glob("solution/000002*"))


@pytest.mark.parallel
def test_a_constant_field_is_stored_once_and_again_if_it_changes(comm, folder):
    mesh, writer = box(("triangle",)), XdmfWriter(folder, comm)
    write_series(writer, mesh, [0.0, 1.0])
    changed = snapshot(comm, mesh, 2, 2.0)
    changed.cell_data["region"][:] += comm.rank == comm.size - 1
    writer.write(changed)
    first, second, third = (h5py.File(folder / f"solution/{index:06d}.h5", locking=False) for index in range(3))
    with first, second, third:
        assert isinstance(second.get("cell_data/region", getlink=True), h5py.ExternalLink)
        assert np.array_equal(second["cell_data/region"], first["cell_data/region"])
        assert not np.array_equal(third["cell_data/region"], first["cell_data/region"])


@pytest.mark.parallel
def test_the_index_of_a_quick_series_lags_but_not_behind_a_checkpoint(comm, folder, monkeypatch):
    def listed():
        return comm.bcast((folder / "solution.pvd").read_text().count("<DataSet") if comm.rank == 0 else None)

    monkeypatch.setattr(series, "_LAG_SHARE", 1.0)
    monkeypatch.setattr(series, "_LAG_SECONDS", np.inf)
    mesh, writer = box(("interval",)), VtkWriter(folder, comm)
    for index in range(5):
        writer.write(snapshot(comm, mesh, index, float(index)))
    assert listed() == 3
    writer.before_checkpoint()
    assert listed() == 5


def test_listing_the_writers_imports_neither_mpi_nor_hdf5():
    code = (
        "import sys, forchpetsc_plugins.writers as w;"
        "print(*[c.name for c in w.forchpetsc_writers()], *{'h5py', 'mpi4py'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60).split() == ["xdmf", "vtk"]
