"""The VTK writer."""

from math import prod
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np
from numpy.typing import NDArray

from forchpetsc import SeriesWriter, Snapshot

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
    opening = f'<VTKFile type="Collection" version="1.0" forchpetsc_format="{SeriesWriter.format}">\n<Collection>'
    closing = "</Collection>\n</VTKFile>"
    entries_at = "Collection/DataSet"

    def store(self, snapshot: Snapshot) -> None:
        named = self._arrays(snapshot)
        arrays = self.alike(list(named.values()))
        totals = self.comm.allreduce(np.array([len(array) for array in arrays])).tolist()
        rows = dict(zip(named, totals, strict=True))
        root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian")
        root.set("header_type", "UInt64")
        piece = SubElement(SubElement(root, "UnstructuredGrid"), "Piece")
        piece.set("NumberOfPoints", str(rows["Points", "points"]))
        piece.set("NumberOfCells", str(rows["Cells", "types"]))
        sections = {tag: SubElement(piece, tag) for tag in ("Points", "Cells", "PointData", "CellData")}

        items = []
        for (section, name), array in zip(named, arrays, strict=True):
            items.append(SubElement(sections[section], "DataArray", Name=name, format="appended"))
            items[-1].set("type", f"{_TYPES[array.dtype.kind]}{8 * array.itemsize}")
            if array.ndim > 1:
                items[-1].set("NumberOfComponents", str(array.shape[1]))

        # Each array follows the XML as its length in bytes and then all ranks' rows. The last comes first, or meshio,
        # which rewrites the offsets as it searches them, may take one array for another.
        parts: list[bytes | NDArray] = []
        end, leads = 0, self.comm.rank == 0
        for index in reversed(range(len(items))):
            size = totals[index] * arrays[index].itemsize * prod(arrays[index].shape[1:])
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

    def _arrays(self, snapshot: Snapshot) -> dict[tuple[str, str], NDArray]:
        """This rank's rows, by section and name."""
        shapes, blocks = zip(*self.cell_blocks(snapshot), strict=True)
        counts = [len(corners) for corners in blocks]
        connectivity = np.concatenate([corners.reshape(-1) for corners in blocks])
        start = self.comm.exscan(len(connectivity)) or 0
        owned = snapshot.owned_points
        return {
            ("Points", "points"): snapshot.points[:owned],
            ("Cells", "connectivity"): connectivity,
            ("Cells", "offsets"): start + np.repeat([shape.corners for shape in shapes], counts).cumsum(),
            ("Cells", "types"): np.repeat([shape.vtk_code for shape in shapes], counts).astype(np.uint8),
            **{("PointData", name): values[:owned] for name, values in snapshot.point_data.items()},
            **{("CellData", name): values for name, values in snapshot.cell_data.items()},
        }
