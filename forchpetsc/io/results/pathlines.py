"""pathlines.vtp: the particles' lines, as VTK's XML PolyData with raw arrays. No MPI here."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, indent, tostring

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .files import require_format, write_whole

NAME = "pathlines.vtp"
FORMAT = 1
_OPENING, _ENDING = b'<AppendedData encoding="raw">\n_', b"\n</AppendedData>\n</VTKFile>\n"
_TYPES = {"Float64": "<f8", "Int64": "<i8"}


class Lines(NamedTuple):
    """A line for each particle, in the summary's order."""

    points: Array  # (vertices, 3)
    times: Array  # (vertices,) since the particle's release
    ends: Array  # (lines,) where each one's vertices end
    groups: Array  # (lines,) the place of its entry among `[[particles]]`

    def line(self, index: int) -> tuple[Array, Array]:
        """Its times and its points."""
        rows = slice(self.ends[index - 1] if index else 0, self.ends[index])
        return self.times[rows], self.points[rows]


def write_lines(path: Path, lines: Lines) -> None:
    root = Element("VTKFile", type="PolyData", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    root.set("forchpetsc_format", str(FORMAT))
    piece = SubElement(SubElement(root, "PolyData"), "Piece")
    piece.attrib |= {"NumberOfPoints": str(len(lines.points)), "NumberOfLines": str(len(lines.ends))}
    sections = {
        "Points": {"points": lines.points},
        "Lines": {"connectivity": np.arange(len(lines.points)), "offsets": lines.ends},
        "PointData": {"time": lines.times},
        "CellData": {
            "group": lines.groups,
            "particle": np.arange(len(lines.groups)) - np.searchsorted(lines.groups, lines.groups),
            "travel_time": lines.times[lines.ends - 1],
        },
    }
    parts: list[bytes | memoryview] = []
    offset = 0
    for tag, arrays in sections.items():
        section = SubElement(piece, tag)
        for name, values in arrays.items():
            kind = "Float64" if values.dtype.kind == "f" else "Int64"
            values = np.ascontiguousarray(values, _TYPES[kind])
            item = SubElement(section, "DataArray", Name=name, type=kind, format="appended", offset=str(offset))
            item.set("NumberOfComponents", str(values[0].size))
            parts += [values.nbytes.to_bytes(8, "little"), values.data]
            offset += 8 + values.nbytes
    indent(root)
    write_whole(path, b"".join([tostring(root).removesuffix(b"</VTKFile>"), _OPENING, *parts, _ENDING]))


def read_lines(path: Path) -> Lines:
    try:
        head, _, data = path.read_bytes().partition(_OPENING)
        root, arrays = fromstring(head + b"</VTKFile>"), {}
        require_format(path, int(root.attrib["forchpetsc_format"]), FORMAT)
        for item in root.iter("DataArray"):
            start = int(item.attrib["offset"]) + 8
            count = int.from_bytes(data[start - 8 : start], "little") // 8
            arrays[item.attrib["Name"]] = np.frombuffer(data, _TYPES[item.attrib["type"]], count, start)
        return Lines(arrays["points"].reshape(-1, 3), arrays["time"], arrays["offsets"], arrays["group"])
    except (OSError, ValueError, KeyError, ParseError) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore it, or run the case again.") from error
