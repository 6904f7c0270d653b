"""Why a nonlinear solve failed, and what has not been tried yet."""

from petsc4py import PETSc

from ..model.operator import Operator
from ..petsc_options import Options
from .newton import Newton

_SOLVER_OPTIONS = ("snes_", "ksp_", "pc_", "mg_", "sub_", "fieldsplit_", "mat_", "npc_", "ts_max_snes_failures")
_OBSERVING = ("monitor", "view", "reason")  # such options change no result
_HARMFUL_CONTRAST = 1e10  # of conductance; it leaves double precision too few digits
_NEARLY_CONVERGED = 1e-6  # of the first residual


def diagnose(snes: PETSc.SNES, newton: Newton, operator: Operator, options: Options) -> str:
    """A clause on what happened, then sentences on its likely cause and the mend. Collective."""
    reason = _name(PETSc.SNES.ConvergedReason, snes.getConvergedReason())
    if "LINEAR_SOLVE" in reason:
        reason = _name(PETSc.KSP.ConvergedReason, snes.getKSP().getConvergedReason())
        event, cause = "the linear solver failed", _linear_cause(newton, operator)
    elif any(word in reason for word in ("NAN", "DOMAIN")):
        event, cause = "the residual was not finite", _nonlinear_cause(operator, "gave no finite value")
    elif "DTOL" in reason:
        event = "the solution grew without bound"
        cause = f"The likely cause is {_sealed_part(operator)}."
    else:
        event = f"Newton's method did not converge in {snes.getIterationNumber()} iterations"
        if newton.convergence.reduction < _NEARLY_CONVERGED:
            tolerance = newton.convergence.tolerance
            cause = f"It came close, so rounding is the likely cause. Try a solver.tolerance above {tolerance:g}."
        else:
            cause = _nonlinear_cause(operator, "has no solution, or several,")
    if factors := [each.factor.key for each in operator.case.materials if each.factor]:
        cause += (
            f" Or {factors[0]} closes the rock before it can pass those rates, or jumps, or is not positive at a "
            "pressure that they need."
        )
    given = [name for name in options.given if name.startswith(_SOLVER_OPTIONS)]
    if chosen := [f"-{name}" for name in given if not any(word in name for word in _OBSERVING)]:
        cause = f"The likely cause is among the PETSc options given. Try without {' '.join(chosen)}."
    monitors = [f"-{name}" for name in ("snes_monitor", "ksp_converged_reason") if name not in given]
    return f"{event} ({reason}). {cause}" + (f" To see more, add {' '.join(monitors)}." if monitors else "")


def _name(reasons: type, value: int) -> str:
    names = (name for name in dir(reasons) if name.startswith("DIVERGED") and getattr(reasons, name) == value)
    return next(names, "DIVERGED")


def _linear_cause(newton: Newton, operator: Operator) -> str:
    least, greatest = operator.flow.conductance_range()
    if greatest > _HARMFUL_CONTRAST * least > 0:
        return (
            f"The likely cause is that the conductance varies by a factor of {greatest / least:.0e}. Try a higher "
            "permeability in the tightest rock, or leave that rock out of the mesh."
        )
    if newton.linear.exact:
        return f"The matrix is singular. The likely cause is {_sealed_part(operator)}."
    return (
        "The likely cause is very flat cells or strong anisotropy. Try a direct solver (the PETSc options -ksp_type "
        f"preonly -pc_type lu). Another cause is {_sealed_part(operator)}."
    )


def _sealed_part(operator: Operator) -> str:
    return (
        "a part of the mesh that stores no mass and is cut off from every boundary or well with a given "
        f"{'pressure' if operator.case.fluid.physical else 'density'}. Try giving each part one"
    )


def _nonlinear_cause(operator: Operator, fault: str) -> str:
    if moving := [each.value.key for each in operator.case.boundaries if each.kind == "velocity"]:
        return (
            f"The likely cause is that no pressure can drive {moving[0]}, since the density and the inertial loss "
            "rise with the pressure. Try a lower velocity, or give a mass flux."
        )
    laws = " or ".join(sorted({repr(material.law.name) for material in operator.case.materials}))
    transient = ", or a transient run to a late time" if operator.case.time.steady else ""
    return (
        f"The likely cause is that the law {laws} or the fluid {fault} at the rates that the case asks for. Check "
        f"the sizes and units of its rates and the law's parameters. Try lower rates{transient}."
    )
