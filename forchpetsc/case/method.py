"""Which method a case takes, and the refusal of one that cannot serve it."""

from ..errors import InputError
from . import schema
from .reader import is_a_number

_GALERKIN, _MIXED = "continuous-galerkin", "raviart-thomas"
_TWO_POINT = "two-point"
_GALERKIN_MOMENTA = ("discontinuous", "continuous")


def method_of(momentum: str) -> str:
    """A method other than the continuous one has one space for the mass flux, which goes by the method's name."""
    return _GALERKIN if momentum in _GALERKIN_MOMENTA else momentum


def has_momentum_unknowns(momentum: str) -> bool:
    return momentum == "continuous"


def needs_bricks(momentum: str) -> bool:
    """Two-point fluxes are inconsistent on the simplices that a box is cut into."""
    return momentum == _TWO_POINT


def resolve_momentum(file: schema.CaseFile) -> str:
    """The space of the mass flux: the one that the case names, or else one that suits it."""
    given, paths = file.discretization, [well.name for well in file.well if well.path or well.cells]
    key, momentum = "discretization.momentum", str(given.momentum) if "momentum" in given.model_fields_set else None
    if given.method and momentum and method_of(momentum) != given.method:
        raise InputError(f'{key}: "{momentum}" does not belong to the method "{given.method}". Remove it.')
    if given.mobility == "upstream" and (given.method != _TWO_POINT or file.fluid is None):
        raise InputError(f'discretization.mobility: "upstream" needs [fluid] and the method "{_TWO_POINT}". Remove it.')
    listed = [f"well.{well.name}.connections" for well in file.well if well.connections]
    if listed := listed + [f"fault.{fault.name}" for fault in file.fault] + ["layers"] * bool(file.layers):
        if (given.method or momentum or _TWO_POINT) != _TWO_POINT:
            raise InputError(f'{listed[0]}: only the method "{_TWO_POINT}" takes it. Choose that method.')
        momentum = _TWO_POINT
    if given.method and not momentum:
        key, momentum = "discretization.method", given.momentum if given.method == _GALERKIN else given.method
    if momentum and method_of(momentum) != _GALERKIN and given.degree > 1:
        raise InputError(
            f'discretization.degree: "{momentum}" has the lowest order only. Remove the degree, and refine the mesh '
            "for more accuracy."
        )
    if momentum == "continuous" and any(well.at for well in file.well):
        raise InputError(
            f'{key}: "continuous" makes the whole field oscillate round a well at a point. Use "discontinuous", or '
            "mesh the well and name its face by `on`."
        )
    if file.fracture and file.problem:
        raise InputError("fracture: a [problem] has one smooth solution, which a fracture would break. Remove either.")
    if file.fracture and momentum == "continuous":
        raise InputError(
            f'{key}: the flux jumps at a fracture, so it cannot be "continuous". Remove the key, or use '
            '"discontinuous".'
        )
    if paths and (momentum in _GALERKIN_MOMENTA or given.degree > 1):  # a line there has no finite pressure
        raise InputError(
            f"{key if momentum in _GALERKIN_MOMENTA else 'discretization.degree'}: the path of the well {paths[0]!r} "
            f'needs "{_MIXED}" or "two-point", at degree 1. Remove the key, or mesh the well and name its face by `on`.'
        )
    if file.aquifer and _varies(file.aquifer):
        return _in_an_aquifer(file, key, momentum, bool(paths))
    return momentum or (_MIXED if paths or (file.fracture and given.degree == 1) else given.momentum)


def _varies(aquifer: schema.Aquifer) -> bool:
    """Whether the thickness of water may differ from place to place."""
    levels = [each for each in (aquifer.bottom, aquifer.top) if each is not None]
    return aquifer.unconfined or not all(map(is_a_number, levels))


def _in_an_aquifer(file: schema.CaseFile, key: str, momentum: str | None, needs_cells: bool) -> str:
    assert file.aquifer
    what = "a water table" if file.aquifer.unconfined else "an aquifer of varying thickness"
    if momentum in (_MIXED, "continuous"):
        raise InputError(f'{key}: "{momentum}" cannot serve {what}. Use the method "{_TWO_POINT}" or "{_GALERKIN}".')
    if file.discretization.degree > 1:
        raise InputError(f"discretization.degree: {what} needs degree 1. Refine the mesh for more accuracy.")
    in_plan, mesh, media = file.aquifer.bottom is not None, file.mesh, [file.medium, *(r.medium for r in file.region)]
    has_bricks = mesh.radial or (mesh.box and mesh.cell != "triangle")
    is_turned = any(each and (each.axes or _is_tensor(each.permeability or each.conductivity)) for each in media)
    return momentum or (_TWO_POINT if needs_cells or (in_plan and has_bricks and not is_turned) else "discontinuous")


def _is_tensor(given: object) -> bool:
    return isinstance(given, list) and isinstance(given[0], list)
