"""Our own HDF5 mesh, of which each rank reads only its share."""

import json
import os
import uuid
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..cells import CORNERS, FACETS
from ..parts import CellBlock, FaceList, Group, MeshSlice, Origin
from .elements import check_finite
from .hdf5 import open_hdf5

FORMAT = "forchpetsc mesh"
# A file has the lowest version that holds it. 2 adds listed faces, the origin, and text stored as bytes; 3 adds the
# faces' two-point columns and far sides.
VERSION = 3
SUFFIXES = (".h5", ".hdf5")
ARRAYS = {"vertices": np.int64, "ids": np.int64, "tags": np.int32, "facet_tags": np.int32}


def write_mesh(mesh: MeshSlice, path: Path, overwrite: bool = False) -> None:
    """Store a whole mesh, from one rank. The file appears complete or not at all."""
    import h5py

    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a converted mesh is an HDF5 file. End its name in .h5.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or replace it with --overwrite.")
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("x+b") as stream:
            with h5py.File(stream, "w") as file:
                file.attrs.update(format=FORMAT, version=_version(mesh) if mesh.faces else 1)
                file["contents"] = _contents(mesh)
                for name, rows in _datasets(mesh).items():
                    file[name] = rows
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path} could not be written: {error.strerror or error}.") from error
    finally:
        partial.unlink(missing_ok=True)


def as_rows(mesh: MeshSlice, rank: int) -> tuple[dict[str, Array], dict[str, Any]]:
    """One rank's rows of each dataset, and the attributes, of a file that all ranks write together."""
    text = _contents(mesh).encode() if rank == 0 else b""
    attributes = {"format": FORMAT, "version": _version(mesh)}
    return {"contents": np.array(list(text), np.uint8), **_datasets(mesh)}, attributes


def _version(mesh: MeshSlice) -> int:
    return 3 if mesh.faces and {"sections", "far_areas"} & set(mesh.faces.columns()) else 2


def _contents(mesh: MeshSlice) -> str:
    contents = {
        "shapes": [block.shape for block in mesh.blocks],
        "data": list(mesh.blocks[0].data),
        "groups": [{k: v for k, v in asdict(group).items() if (k, v) != ("strays", 0)} for group in mesh.groups],
        "notices": mesh.notices,
        "origin": mesh.origin and {k: v for k, v in asdict(mesh.origin).items() if (k, v) != ("two_point_only", ())},
    }
    return json.dumps(contents)


def _datasets(mesh: MeshSlice) -> dict[str, Array]:
    datasets = {"points": mesh.points}
    datasets |= {f"faces/{name}": rows for name, rows in (mesh.faces.columns() if mesh.faces else {}).items()}
    for index, block in enumerate(mesh.blocks):
        datasets |= {f"blocks/{index}/{array}": getattr(block, array) for array in ARRAYS}
        datasets |= {f"blocks/{index}/data/{k}": block.data[name] for k, name in enumerate(mesh.blocks[0].data)}
    return datasets


def read_share(path: Path, rank: int, ranks: int) -> MeshSlice:
    """One of `ranks` even shares of the points and of each block."""

    def share(dataset: Any) -> Any:
        return dataset[len(dataset) * rank // ranks : len(dataset) * (rank + 1) // ranks]

    with open_hdf5(path) as file:
        if file.attrs.get("format") not in (FORMAT, FORMAT.encode()):
            raise InputError(
                "it was not written by `forchpetsc mesh convert`, nor in PETSc's own format. "
                "If it has an .xdmf file, name that"
            )
        if file.attrs["version"] > VERSION:
            raise InputError(f"its format is version {file.attrs['version']}, not {VERSION}. Upgrade forchpetsc")
        contents = json.loads(bytes(file["contents"][()]))
        points, blocks = share(file["points"]), []
        check_finite(points)
        for index, shape in enumerate(contents["shapes"]):
            stored = file[f"blocks/{index}"]
            arrays = {array: share(stored[array]).astype(dtype, copy=False) for array, dtype in ARRAYS.items()}
            data = {name: share(stored[f"data/{number}"]) for number, name in enumerate(contents["data"])}
            blocks.append(CellBlock(shape, data=data, **arrays))
            _check_block(blocks[-1], len(file["points"]))
        faces = FaceList(**{name: share(rows) for name, rows in file["faces"].items()}) if "faces" in file else None
    groups = [Group(**(group | {"tags": tuple(group["tags"])})) for group in contents["groups"]]
    stated: dict[str, Any] = contents.get("origin") or {}
    stated |= {name: tuple(value) for name, value in stated.items() if isinstance(value, list)}
    origin = Origin(**stated) if stated else None
    return MeshSlice(points, blocks, groups, contents["notices"], faces, origin)


def _check_block(block: CellBlock, points: int) -> None:
    count = len(block.ids)
    if (
        block.vertices.shape != (count, CORNERS[block.shape])
        or block.facet_tags.shape != (count, len(FACETS[block.shape]))
        or any(len(values) != count for values in (block.tags, *block.data.values()))
        or (count and not 0 <= block.vertices.min() <= block.vertices.max() < points)
    ):
        raise InputError(f"its {block.shape} cells are damaged. Convert the mesh again")
