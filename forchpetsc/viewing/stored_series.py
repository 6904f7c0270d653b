"""Reading the snapshots that either shipped writer stored. No MPI here."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.results.files import require_format
from ..io.results.series_format import HEXAHEDRON_AS_PRISM, SERIES_FORMAT, SHAPES, series_format


@dataclass(frozen=True)
class StoredMesh:
    points: Array
    cells: dict[str, Array]
    cell_order: Array  # puts stored cell values in the order of `cells`


class XdmfSnapshot:
    def __init__(self, folder: Path, grid: ElementTree.Element) -> None:
        self._folder = folder
        self._grid = grid
        self._attributes = {item.attrib["Name"]: item for item in grid.iterfind("Attribute")}
        self.time = float(grid.findall("Time")[0].attrib["Value"])
        self.mesh_source = grid.findtext("Geometry/DataItem", "")

    def fields(self) -> dict[str, bool]:
        """By name, whether the field has a value at each point, rather than in each cell."""
        return {name: item.get("Center") == "Node" for name, item in self._attributes.items()}

    def field(self, name: str) -> Array:
        return self._read(self._attributes[name])

    def mesh(self) -> StoredMesh:
        topology = self._grid.findall("Topology")[0]
        points, stored = self._read(self._grid.findall("Geometry")[0]), self._read(topology)
        for name, shape in SHAPES.items():
            if shape.xdmf_name == topology.get("TopologyType"):
                return _with_prisms(points, {name: stored}, {name: np.arange(len(stored))})
        return _by_shape(points, stored, *_decode_mixed(stored))

    def share(self, name: str, part: int, parts: int) -> tuple[Array, Array]:
        """One of several equal parts of the points, and the same part of a field."""
        return self._read(self._grid.findall("Geometry")[0], part, parts), self._read(
            self._attributes[name], part, parts
        )

    def _read(self, parent: ElementTree.Element, part: int = 0, parts: int = 1) -> Array:
        import h5py

        name, _, dataset = parent.findtext("DataItem", "").strip().partition(":")
        path = self._folder / name
        with _reading(path), path.open("rb") as stream, h5py.File(stream, "r") as file:
            rows = len(file[dataset])
            return file[dataset][rows * part // parts : rows * (part + 1) // parts]


class VtuSnapshot:
    def __init__(self, folder: Path, entry: ElementTree.Element) -> None:
        self._path = folder / entry.attrib["file"]
        self.time = float(entry.attrib["timestep"])
        self.mesh_source = str(self._path)

    def fields(self) -> dict[str, bool]:
        items, _ = self._head()
        return {name: section == "PointData" for section, name in items if section.endswith("Data")}

    def field(self, name: str) -> Array:
        return self._read("PointData" if self.fields()[name] else "CellData", name)

    def mesh(self) -> StoredMesh:
        corners, ends, types = (self._read("Cells", name) for name in ("connectivity", "offsets", "types"))
        masks = {name: types == shape.vtk_code for name, shape in SHAPES.items()}
        return _by_shape(self._read("Points", "points"), corners, ends, masks)

    def share(self, name: str, part: int, parts: int) -> tuple[Array, Array]:
        section = "PointData" if self.fields()[name] else "CellData"
        return self._read("Points", "points", part, parts), self._read(section, name, part, parts)

    def _head(self) -> tuple[dict[tuple[str, str], ElementTree.Element], int]:
        """The arrays by section and name, and where their bytes begin."""
        marker = b'<AppendedData encoding="raw">\n_'
        with _reading(self._path), self._path.open("rb") as file:
            head = file.read(2**16)
            end = head.index(marker)
            sections = ElementTree.fromstring(head[:end] + b"</VTKFile>").iterfind("UnstructuredGrid/Piece/*")
            return {(part.tag, item.attrib["Name"]): item for part in sections for item in part}, end + len(marker)

    def _read(self, section: str, name: str, part: int = 0, parts: int = 1) -> Array:
        items, start = self._head()
        with _reading(self._path), self._path.open("rb") as file:
            item = items[section, name]
            file.seek(start + int(item.attrib["offset"]))
            dtype = np.dtype(item.attrib["type"].lower()).newbyteorder("<")
            size = int.from_bytes(file.read(8), "little")
            if not start + int(item.attrib["offset"]) + 8 + size <= self._path.stat().st_size:
                raise ValueError("it is cut short")
            width = item.get("NumberOfComponents")
            row = int(width or 1) * dtype.itemsize
            first, last = (size // row * each // parts * row for each in (part, part + 1))
            values = np.fromfile(file, dtype, (last - first) // dtype.itemsize, offset=first)
            return values.reshape(-1, int(width)) if width else values


StoredSnapshot = XdmfSnapshot | VtuSnapshot


def read_series(folder: Path, prefix: str = "") -> list[StoredSnapshot]:
    """The snapshots of whichever writer stored more; none if neither ran."""
    found: list[list[StoredSnapshot]] = [[]]
    for name, entries, kind in (
        ("solution.xdmf", "Domain/Grid/Grid", XdmfSnapshot),
        ("solution.pvd", "Collection/DataSet", VtuSnapshot),
    ):
        if (path := folder / (prefix + name)).exists():
            with _reading(path):
                root = ElementTree.parse(path).getroot()
                require_format(path, series_format(root), SERIES_FORMAT)
                found.append([kind(folder, entry) for entry in root.iterfind(entries)])
    return max(found, key=len)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, LookupError, ValueError, RuntimeError, ElementTree.ParseError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Was the whole result folder copied?") from error


def _by_shape(points: Array, corners: Array, ends: Array, masks: dict[str, Array]) -> StoredMesh:
    """Group cells whose corners finish at `ends`."""
    chosen = {name: np.flatnonzero(mask) for name, mask in masks.items() if mask.any()}
    cells = {name: corners[ends[rows, None] + np.arange(-SHAPES[name].corners, 0)] for name, rows in chosen.items()}
    return _with_prisms(points, cells, chosen)


def _with_prisms(points: Array, cells: dict[str, Array], rows: dict[str, Array]) -> StoredMesh:
    """Turn collapsed hexahedra back into prisms. `rows` are each shape's places among the stored cells."""
    if (corners := cells.get("hexahedron")) is not None:
        collapsed, places = (corners[:, 2] == corners[:, 3]) & (corners[:, 6] == corners[:, 7]), rows["hexahedron"]
        if collapsed.any():
            del cells["hexahedron"]
            cells["prism"], rows["prism"] = corners[collapsed][:, HEXAHEDRON_AS_PRISM], places[collapsed]
            if not collapsed.all():
                cells["hexahedron"], rows["hexahedron"] = corners[~collapsed], places[~collapsed]
    return StoredMesh(points, cells, np.concatenate([rows[shape] for shape in cells]))


def _decode_mixed(stored: Array) -> tuple[Array, dict[str, Array]]:
    """Where each cell ends and which shape it has, taking many cells of one shape at a time."""
    lengths = {shape.xdmf_code: shape.corners + 1 + (name == "interval") for name, shape in SHAPES.items()}
    ends, codes, start = [], [], 0
    while start < len(stored):
        code = int(stored[start])
        length = lengths[code]
        same = stored[start : start + 4096 * length : length] == code
        count = len(same) if same.all() else int(same.argmin())
        ends.append(start + length * np.arange(1, count + 1))
        codes.append(np.full(count, code))
        start += length * count
    all_codes = np.concatenate(codes)
    return np.concatenate(ends), {name: all_codes == shape.xdmf_code for name, shape in SHAPES.items()}
