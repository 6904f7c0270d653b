"""One HDF5 file from all ranks' rows, whether or not h5py was built with MPI.

Rank 0 has h5py lay out the file in memory, with contiguous datasets, and all ranks fill those by MPI-IO. HDF5 itself
never touches the disk, so it takes no lock and cannot be left half closed by a full one.
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...parallel import Comm, collective_errors
from .shared_file import Piece, alike, row_bytes, row_ranges, write_pieces

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

DatasetShapes = dict[str, tuple[tuple[int, ...], np.dtype]]  # each whole dataset's shape and type


def write_rows(
    comm: Comm, path: Path, contents: Mapping[str, Array | Path], attributes: Mapping[str, Any], *, durable: bool = True
) -> DatasetShapes:
    """Store each dataset's rows, one rank's after another's, and return the layout. Collective.

    The attributes are rank 0's, and are numbers or short strings. Unless `durable`, the file survives SIGKILL but
    perhaps not a power cut. A Path becomes an external link to the dataset of the same name in that file.
    """
    links = {name: content for name, content in contents.items() if isinstance(content, Path)}
    datasets = {name: content for name, content in contents.items() if name not in links}
    arrays = alike(comm, [np.asarray(array) for array in datasets.values()])
    ranges = row_ranges(comm, arrays)
    layout = {
        name: ((total, *array.shape[1:]), array.dtype)
        for name, array, (_, total) in zip(datasets, arrays, ranges, strict=True)
    }
    image, offsets = _Image(), []
    with collective_errors(comm):
        if comm.rank == 0:
            offsets = _lay_out(image, layout, links, attributes)
    pieces: list[Piece] = list(image.pieces())
    for offset, array, (first, _) in zip(comm.bcast(offsets), arrays, ranges, strict=True):
        if array.size:
            pieces.append((offset + first * row_bytes(array), array))
    write_pieces(comm, path, image.size, pieces, durable)
    return layout


def _lay_out(
    image: "_Image", layout: DatasetShapes, links: Mapping[str, Path], attributes: Mapping[str, Any]
) -> list[int]:
    import h5py

    offsets = []
    # The 1.8 format has checksums on its metadata, and every reader in use knows it.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        for name, value in attributes.items():
            file.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value
        for name, other in links.items():
            file[name] = h5py.ExternalLink(str(other), name)
        for name, (shape, dtype) in layout.items():
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, shape, dtype, dcpl=properties, track_times=False)
            offsets.append(dataset.id.get_offset() if dataset.size else 0)
    return offsets


class _Image(io.RawIOBase):
    """A file in memory that holds only the bytes written to it, however far apart they are."""

    def __init__(self) -> None:
        self.size = 0
        self._position = 0
        self._writes: list[tuple[int, bytes]] = []

    def pieces(self) -> list[tuple[int, bytes]]:
        return [(offset, data[: max(self.size - offset, 0)]) for offset, data in self._writes]

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, buffer: "ReadableBuffer") -> int:
        data = bytes(buffer)
        self._writes.append((self._position, data))
        self._position += len(data)
        self.size = max(self.size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self._position
        view[:] = bytes(len(view))
        for offset, data in self._writes:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        self._position += len(view)
        return len(view)
