"""From a case to its distributed mesh, refusing early what cannot be solved."""

from math import factorial, isclose, prod

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..case.method import has_momentum_unknowns
from ..case.resolved import Case
from ..errors import InputError
from ..fem.locate import bounds
from ..fem.quality import refuse_bad_cells
from ..memory import memory_limit
from ..mesh.boxes import box_mesh, cells_in_a_brick, radial_mesh
from ..mesh.cells import DIMENSION, SIMPLICES
from ..mesh.distributed import Mesh
from ..mesh.partition import chosen_partitioner, distribute, repartition
from ..mesh.parts import MeshSlice
from ..mesh.plex import set_stratum
from ..mesh.reference import node_points
from ..mesh.refinement import refined, with_degree
from ..parallel import Comm, collective_errors, watched
from .field_sizes import note_field_sizes
from .groups import with_boundaries, with_regions
from .inactive import without_inactive_cells


def build_mesh(case: Case, comm: Comm) -> Mesh:
    """The mesh with every node that the case's degree needs. Collective."""
    refinements = case.mesh.refine + _extra_refinements(case)
    mesh = with_boundaries(case, without_inactive_cells(case, with_regions(case, _unrefined(case, comm, refinements))))
    note_field_sizes(case, mesh)
    _check_geometry(case, mesh)
    for _ in range(refinements):
        mesh = refined(mesh)
    mesh = with_degree(mesh, case.degree)
    _view(mesh)
    return mesh


def _extra_refinements(case: Case) -> int:
    if case.mesh.dm is not None and "dm_refine" not in case.options:
        return 0  # the user's DMPlex has had its chance to read the program's options
    count = PETSc.Options().getString("dm_refine", "0")
    if not count.isdecimal():
        raise InputError(f"-dm_refine takes a number of refinements, such as 1, not {count!r}.")
    return int(count)


def _view(mesh: Mesh) -> None:
    """Build the DMPlex, and honour -dm_view."""
    plex, options = mesh.plex, PETSc.Options()
    if not options.hasName("dm_view"):
        return
    # The VTK viewer would repeat the overlap. It writes only the cells in this label, unless that is empty.
    own = np.concatenate([*(mesh.owns(block) for block in mesh.blocks), np.ones(min(len(mesh.nodes.ids), 1), bool)])
    set_stratum(plex, "vtk", 1, np.flatnonzero(own))
    with watched(mesh.comm):
        try:
            plex.viewFromOptions("-dm_view")
        except PETSc.Error as error:
            raise InputError(f"-dm_view {options.getString('dm_view')}: PETSc could not write it. {error}") from None


def _unrefined(case: Case, comm: Comm, refinements: int) -> Mesh:
    spec, partitioner = case.mesh, chosen_partitioner()
    if spec.radial:
        _check_size(case, comm, refinements, {"interval": spec.radial.cells})
        mesh = radial_mesh(comm, spec.radial.inner, spec.radial.outer, spec.radial.cells)
    elif spec.box and spec.size and spec.cell:
        _check_size(case, comm, refinements, {spec.cell: prod(spec.box) * cells_in_a_brick(spec.cell, len(spec.box))})
        mesh = box_mesh(comm, spec.box, spec.size, spec.cell)
    else:
        return _read(case, comm, refinements)
    return repartition(mesh, partitioner) if partitioner and comm.size > 1 else mesh


def _read(case: Case, comm: Comm, refinements: int) -> Mesh:
    from ..mesh.readers.files import read_mesh, read_user_plex

    spec = case.mesh
    if spec.file:
        of_model = {"model": case.document["model"]} if "model" in case.document else {}
        part = read_mesh(spec.file, comm, case.registry.mesh_readers(), case.document["mesh"] | of_model)
    else:
        part = read_user_plex(spec.dm, comm)
    counts = {block.shape: comm.allgather(len(block.ids)) for block in part.blocks}
    _check_size(case, comm, refinements, {shape: sum(by_rank) for shape, by_rank in counts.items()})
    _scale(case, part)
    keeps_partition = spec.file is None and any(any(by_rank[1:]) for by_rank in counts.values())
    mesh = distribute(comm, part, str(spec.file or "the DMPlex"), keeps_partition)
    refuse_bad_cells(mesh, "mesh.file" if spec.file else "mesh.dm")
    return mesh


def _scale(case: Case, part: MeshSlice) -> None:
    """Bring a file's lengths to metres."""
    scale = case.mesh.scale
    if part.origin and part.origin.unit:
        if "unit" in case.document["mesh"] and not isclose(scale, part.origin.unit, rel_tol=1e-5):
            raise InputError(
                f"mesh.unit: {case.mesh.file} states its own length unit, {part.origin.unit:g} m. Remove mesh.unit."
            )
        return
    part.points = part.points * scale
    if part.faces:
        part.faces.scale(scale, DIMENSION[part.blocks[0].shape])


def _check_geometry(case: Case, mesh: Mesh) -> None:
    if mesh.dimension == 3 and case.mesh.thickness != 1:
        raise InputError(f"mesh.thickness has no meaning for {mesh.name}, which is 3D. Remove it.")
    if case.mesh.axisymmetric:
        low, high = bounds(mesh)
        if mesh.dimension == 3 or low[0] < -1e-12 * high[0]:
            raise InputError(
                f"mesh.axisymmetric needs a 2D mesh with x, the radius, from 0 up; {mesh.name} is not one."
            )
    if case.gravity and case.mesh.radial:
        raise InputError("fluid.gravity needs a vertical axis, and a radial mesh has none. Use mesh.axisymmetric.")


def _check_size(case: Case, comm: Comm, refinements: int, counts: dict[str, int]) -> None:
    cells, needed, entries = 0, 0, 0
    for shape, count in counts.items():
        dimension = DIMENSION[shape]
        count <<= dimension * min(refinements, 64)
        fields = 1 + dimension * has_momentum_unknowns(case.momentum)
        dofs = len(node_points(shape, case.degree)) * fields
        unknowns = case.degree**dimension * fields / (factorial(dimension) if shape in SIMPLICES else 1)
        cells, entries = cells + count, entries + count * dofs**2
        needed += count * int(200 + 10 * dofs**2 + 400 * unknowns)  # a little under what runs take
    # Ranks on one machine share its memory.
    machine = MPI.Get_processor_name()
    sizes = comm.allgather((machine, memory_limit(comm.allgather(machine).count(machine))))
    available = sum(dict(sizes).values())
    what = f"mesh: {cells} cells at degree {case.degree}"
    with collective_errors(comm):
        if needed > available:
            raise InputError(
                f"{what} need at least {needed / 1e9:.3g} GB, and this job's machines have {available / 1e9:.3g} GB. "
                "Use fewer cells, less refinement or more machines."
            )
        if max(entries / comm.size, cells * case.degree**3) > np.iinfo(PETSc.IntType).max * 0.9:
            raise InputError(f"{what} overflow PETSc's integers. Use more ranks, or a PETSc with 64-bit indices.")
