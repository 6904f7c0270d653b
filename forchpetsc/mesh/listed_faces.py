"""What a method takes of a mesh's listed faces: the cells' surfaces, or their two-point connections."""

from dataclasses import replace

import numpy as np

from .distributed import Mesh
from .parts import FaceList


def open_faces(faces: FaceList, connections: bool) -> FaceList:
    """A sealed face becomes two outer ones. A face of no area counts only as a connection that lets fluid through."""
    is_inner, is_sealed = faces.cells[:, 1] >= 0, faces.multipliers == 0
    has_area = counts = faces.areas.any(axis=1)
    if connections and faces.sections is not None:
        is_sealed = (is_sealed | (faces.sections == 0)) & (faces.transmissibilities == 0)
        counts = has_area | (is_inner & ~is_sealed)
    else:
        faces = replace(faces, sections=None, distances=None, axes=None, transmissibilities=None)
    if counts.all() and not is_sealed.any():
        return faces
    kept, backs = np.flatnonzero(counts), np.flatnonzero(has_area & is_sealed & is_inner)
    faces = faces.take(kept).joined(faces.take(backs).turned())
    faces.close(np.append(is_sealed[kept], np.ones(len(backs), bool)))
    return faces


def unused_connections(mesh: Mesh) -> list[str]:
    """A notice of what a method loses that takes the cells' surfaces alone. Collective."""
    names = mesh.origin.two_point_only if mesh.origin else ()
    fixed = mesh.listed_faces.transmissibilities if mesh.listed_faces else None
    if not names and fixed is not None and mesh.comm.allreduce(bool(np.any(fixed))):
        names = ("the given transmissibilities",)
    mend = 'Only discretization.method = "two-point" applies them.'
    return [f"Not applied from {mesh.name}: {', '.join(names)}. {mend}"] if names else []
