"""The XDMF writer."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, fromstring

import numpy as np
from numpy.typing import NDArray

from forchpetsc import SeriesWriter, Snapshot

# These are stored again only if they change.
_CONSTANT: tuple[str, ...] = ("region", "permeability", "cell_id", "i", "j", "k", "area", "first_cell", "second_cell")
_CONSTANT += ("aperture", "fracture")


class _Stored(NamedTuple):
    rows: NDArray  # this rank's
    file: Path  # in the folder of the series
    item: Element


class XdmfWriter(SeriesWriter):
    """solution.xdmf, a time series for ParaView, with the mesh and each snapshot in an HDF5 file."""

    name = "xdmf"
    index_name = "solution.xdmf"
    suffix = ".h5"
    opening = (
        f'<Xdmf Version="3.0" forchpetsc_format="{SeriesWriter.format}">\n<Domain>\n'
        '<Grid Name="solution" GridType="Collection" CollectionType="Temporal">'
    )
    closing = "</Grid>\n</Domain>\n</Xdmf>"
    entries_at = "Domain/Grid/Grid"

    def __init__(self, folder: Path, comm: Any, prefix: str = "") -> None:
        super().__init__(folder, comm, prefix)
        self._mesh: list[Element] = []
        self._order: Any = None  # after a restart, that of the stored mesh
        self._constant: dict[str, _Stored] = {}  # by dataset

    def store(self, snapshot: Snapshot) -> None:
        if not self._mesh:
            self._mesh = self._earlier_mesh(snapshot) or self._write_mesh(snapshot)
        point_data = {
            f"point_data/{name}": values[: snapshot.owned_points] for name, values in snapshot.point_data.items()
        }
        cell_data = {f"cell_data/{name}": values for name, values in snapshot.cell_data.items()}
        items = self._store_fields(snapshot, point_data | cell_data)
        grid = Element("Grid", Name="solution", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(float(snapshot.time)))
        grid.extend(self._mesh)
        for centre, keys in (("Node", point_data), ("Cell", cell_data)):
            for key in keys:
                kind = "Vector" if " " in items[key].attrib["Dimensions"] else "Scalar"
                name = key.partition("/")[2]
                SubElement(grid, "Attribute", Name=name, AttributeType=kind, Center=centre).append(items[key])
        self.add(snapshot.index, grid)

    def _store_fields(self, snapshot: Snapshot, fields: Mapping[str, NDArray]) -> dict[str, Element]:
        """Write the snapshot's file, with links in place of the fields that an earlier one holds."""
        differing = [key for key, stored in self._constant.items() if not _are_same(stored.rows, fields.get(key))]
        for key in set(self.comm.allreduce(differing)):
            del self._constant[key]
        datasets: dict[str, NDArray | Path] = {}
        for key, rows in fields.items():
            if key in self._constant:
                datasets[key] = self._constant[key].file
            elif self._order:
                datasets[key] = (self._order.points if key.startswith("point") else self._order.cells).arrange(rows)
            else:
                datasets[key] = rows
        name = self.file_name(snapshot.index)
        items = self._store(name, datasets, {"time": snapshot.time, "step": snapshot.step})
        for key, item in items.items():
            if key.partition("/")[2] in _CONSTANT:
                self._constant[key] = _Stored(fields[key].copy(), Path(Path(name).name), item)
        return items | {key: stored.item for key, stored in self._constant.items()}

    def _write_mesh(self, snapshot: Snapshot) -> list[Element]:
        cells = self.cell_blocks(snapshot)
        topology = Element(
            "Topology", NumberOfElements=str(self.comm.allreduce(sum(len(corners) for _, corners in cells)))
        )
        if len(cells) == 1:
            [(shape, corners)] = cells
            topology.attrib |= {"TopologyType": shape.xdmf_name, "NodesPerElement": str(shape.corners)}
            datasets = {"cells": corners}
        else:
            topology.set("TopologyType", "Mixed")
            datasets = {"cells": np.concatenate([_coded(shape, corners) for shape, corners in cells])}
        datasets["points"] = snapshot.points[: snapshot.owned_points]
        datasets["centres"] = centres(snapshot)
        items = self._store(f"solution/{self.prefix}mesh-{snapshot.index:06d}.h5", datasets, {})
        geometry = Element("Geometry", GeometryType="XYZ")
        topology.append(items["cells"])
        geometry.append(items["points"])
        return [topology, geometry]

    def _earlier_mesh(self, snapshot: Snapshot) -> list[Element]:
        """After a restart, the mesh that is stored already: some readers take the first mesh for all times."""
        last = self.comm.bcast(next(reversed(self.entries.values()), None))
        if last is None:
            return []
        grid = fromstring(last)
        name = grid.findtext("Geometry/DataItem", "").partition(":")[0]
        self._order = self.stored_order(name, snapshot.points[: snapshot.owned_points], centres(snapshot))
        return [] if self._order is None else [part for part in grid if part.tag in ("Topology", "Geometry")]

    def _store(
        self, name: str, datasets: Mapping[str, NDArray | Path], attributes: Mapping[str, float]
    ) -> dict[str, Element]:
        """Write an HDF5 file, and return the XML that points to each dataset."""
        stored = self.store_hdf5(name, datasets, format=self.format, **attributes)
        items = {}
        for key, (shape, dtype) in stored.items():
            item = Element("DataItem", Format="HDF", Dimensions=" ".join(map(str, shape)))
            item.attrib |= {"DataType": "Float" if dtype.kind == "f" else "Int", "Precision": str(dtype.itemsize)}
            item.text = f"{name}:/{key}"
            items[key] = item
        return items


def _are_same(one: NDArray, other: NDArray | None) -> bool:
    return other is not None and (np.array_equal(one, other) or np.array_equal(one, other, equal_nan=True))


def centres(snapshot: Snapshot) -> NDArray:
    """The mean of each cell's corners, the same to the last bit in whatever order they come."""
    blocks = [np.empty((0, 3))]
    for corners in snapshot.cells.values():
        if len(corners):
            axes = [np.sort(snapshot.points[corners, axis], axis=1).mean(axis=1) for axis in range(3)]
            blocks.append(np.column_stack(axes))
    return np.concatenate(blocks)


def _coded(shape: Any, corners: NDArray) -> NDArray:
    """Each cell as its shape's code and then its corners; a line also says how many corners it has."""
    prefix = [shape.xdmf_code, 2] if shape.corners == 2 else [shape.xdmf_code]
    return np.column_stack([np.tile(prefix, (len(corners), 1)), corners]).reshape(-1)
