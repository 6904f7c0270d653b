"""The VTK writer."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from forchpetsc.arrays import Array
from forchpetsc.io.results.series_format import SERIES_FORMAT, SHAPES
from forchpetsc.io.results.snapshot import Snapshot

from .series import SeriesWriter, global_cells

_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}
# meshio turns each array into Base64, joins them, and decodes from an array to the end. Recent Pythons read on past the
# padding, and fail unless the digits come to a multiple of 4. Unused arrays of these sizes in bytes see to that, by the
# remainder of an array's length over 3. They stand inside another array's element, where no reader looks for data.
_SPACERS = {0: (), 1: (2,), 2: (0, 2)}
_ENDING = b"\n</AppendedData>\n</VTKFile>\n"


class VtkWriter(SeriesWriter):
    """solution.pvd, a time series for ParaView, with one binary VTU file for each snapshot."""

    name = "vtk"
    index_name = "solution.pvd"
    suffix = ".vtu"
    opening = f'<VTKFile type="Collection" version="1.0" forchpetsc_format="{SERIES_FORMAT}">\n<Collection>'
    closing = "</Collection>\n</VTKFile>"
    entries_at = "Collection/DataSet"

    def store(self, snapshot: Snapshot) -> None:
        from forchpetsc.io.results.shared_file import alike, row_bytes, row_ranges

        named = self._arrays(snapshot)
        arrays = alike(self.comm, list(named.values()))
        ranges = dict(zip(named, row_ranges(self.comm, arrays), strict=True))
        root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian")
        root.set("header_type", "UInt64")
        piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece")
        piece.set("NumberOfPoints", str(ranges["Points", "points"][1]))
        piece.set("NumberOfCells", str(ranges["Cells", "types"][1]))
        sections = {tag: SubElement(piece, tag) for tag in ("Points", "Cells", "PointData", "CellData")}

        items = []
        for (section, name), array in zip(ranges, arrays, strict=True):
            items.append(SubElement(sections[section], "DataArray", Name=name, format="appended"))
            items[-1].set("type", f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}")
            if array.ndim > 1:
                items[-1].set("NumberOfComponents", str(array.shape[1]))

        # Each array follows the XML as its length in bytes and then all ranks' rows. The last comes first, or meshio,
        # which rewrites the offsets as it searches them, may take one array for another.
        parts: list[bytes | Array] = []
        end, leads, totals = 0, self.comm.rank == 0, [total for _, total in ranges.values()]
        for index in reversed(range(len(items))):
            size = totals[index] * row_bytes(arrays[index])
            items[index].set("offset", str(end))
            parts += [size.to_bytes(8, "little") * leads, arrays[index]]
            end += 8 + size
            for spacer in _SPACERS[(8 + size) % 3] if index else ():
                items[index - 1].insert(0, Element("DataArray", type="UInt8", format="appended", offset=str(end)))
                parts.append((spacer.to_bytes(8, "little") + bytes(spacer)) * leads)
                end += 8 + spacer
        indent(root)
        head = tostring(root).removesuffix(b"</VTKFile>") + b'<AppendedData encoding="raw">\n_'
        name = self.file_name(snapshot.index)
        self.store_parts(name, head * leads, *parts, _ENDING * leads)
        self.add(snapshot.index, Element("DataSet", timestep=repr(float(snapshot.time)), part="0", file=name))

    def _arrays(self, snapshot: Snapshot) -> dict[tuple[str, str], Array]:
        """This rank's rows, by section and name."""
        from forchpetsc.parallel import offset_and_total

        shapes, blocks = zip(*global_cells(snapshot), strict=True)
        counts = [len(corners) for corners in blocks]
        connectivity = np.concatenate([corners.reshape(-1) for corners in blocks])
        start, _ = offset_and_total(self.comm, len(connectivity))
        owned = snapshot.owned_points
        return {
            ("Points", "points"): snapshot.points[:owned],
            ("Cells", "connectivity"): connectivity,
            ("Cells", "offsets"): start + np.repeat([SHAPES[shape].corners for shape in shapes], counts).cumsum(),
            ("Cells", "types"): np.repeat([SHAPES[shape].vtk_code for shape in shapes], counts).astype(np.uint8),
            **{("PointData", name): values[:owned] for name, values in snapshot.point_data.items()},
            **{("CellData", name): values for name, values in snapshot.cell_data.items()},
        }
