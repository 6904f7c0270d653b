"""The Krylov method and the preconditioner that suit any method, as defaults for PETSc's options."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..arrays import Array
from ..mesh.distributed import Mesh
from ..model.operator import Operator
from ..petsc_options import Options

DIRECT_BELOW = 500  # unknowns
_MOST_ITERATIONS = 1000


class Preconditioner:
    """Sets up a KSP's PC and gives `mat`, the matrix that the PC is built from. Everything is collective.

    PETSc builds the PC anew only after `refresh`, so it may lag behind the Jacobian.
    """

    def __init__(self, operator: Operator, ksp: PETSc.KSP, options: Options) -> None:
        self._operator, self._domain, self._ksp, self._options = operator, operator.domain, ksp, options
        self.geometric = False  # multigrid by our own choice, which `use_algebraic_multigrid` may revise
        options.defaults |= {
            "ksp_type": "cg" if operator.symmetric else "gmres",
            "ksp_max_it": _MOST_ITERATIONS,
            "pc_use_amat": False,  # a cycle that mixed the new matrix with its old levels could be indefinite
        }
        options.defaults |= self.defaults(options.given.get("pc_type"))
        self.mat = self.make_matrix()

    def defaults(self, asked: str | None) -> dict[str, Any]:
        """The options that go with the -pc_type that the user `asked` for, or with none."""
        if asked is None and self.is_small:
            return direct(self._domain.comm.size)
        algebraic = algebraic_multigrid(self._domain.mesh)
        return algebraic if asked in (None, algebraic["pc_type"]) else {}

    @property
    def is_small(self) -> bool:
        """Whether a direct solver is the fastest."""
        is_tridiagonal = self._domain.mesh.dimension == 1 and self._domain.comm.size == 1
        return self._operator.unknowns.total <= DIRECT_BELOW or is_tridiagonal

    def make_matrix(self) -> PETSc.Mat:
        jacobian, options = self._operator.dofs.matrix, self._options
        copies_it = (options.defaults | options.given).get("pc_type") == "hypre"
        self._entries = jacobian.entries if copies_it else np.zeros(len(jacobian.entries))
        return jacobian.wrap(self._entries)

    def refresh(self, scale: float, finite: bool) -> None:
        """Bring `mat` up to date with the Jacobian, whose entries have already been multiplied by `scale`."""
        self._entries[:] = self._operator.dofs.matrix.entries
        self.mat.assemble()

    def least_hidden_pivot(self) -> float:
        """The smallest pivot that a factorisation may meet, if that is not on the Jacobian's diagonal."""
        return np.inf

    def use_algebraic_multigrid(self) -> None:
        """Point smoothers on geometric levels fail on stretched cells and in anisotropic rock."""
        for name in [name for name in self._options.defaults if name.startswith(("mg_", "pc_mg_"))]:
            del self._options.defaults[name]
        self._options.defaults |= algebraic_multigrid(self._domain.mesh)
        with self._options.applied():
            self._ksp.getPC().setFromOptions()
        self._ksp.setTolerances(max_it=int(self._options.given.get("ksp_max_it", _MOST_ITERATIONS)))
        self.geometric = False

    def fall_back(self) -> bool:
        """After a failed solve, change to a slower and surer PC. False if there is none."""
        return False

    def destroy(self) -> None:
        self.mat.destroy()

    def _split(self, fields: dict[str, Array]) -> None:
        """Each field is a mask of this rank's equations."""
        pc, first = self._ksp.getPC(), self._operator.unknowns.first
        pc.setType("fieldsplit")
        for name, mask in fields.items():
            rows = PETSc.IS().createGeneral((first + np.flatnonzero(mask)).astype(PETSc.IntType), self._domain.comm)
            pc.setFieldSplitIS((name, rows))
            rows.destroy()


def algebraic_multigrid(mesh: Mesh, prefix: str = "", is_m_matrix: bool = False) -> dict[str, Any]:
    """hypre's BoomerAMG, or GAMG without hypre."""
    options: dict[str, Any] = {"pc_type": "gamg", "pc_gamg_threshold": 0.02, "pc_gamg_reuse_interpolation": False}
    options |= {"mg_levels_ksp_type": "richardson", "mg_levels_ksp_max_it": 1, "mg_levels_pc_type": "sor"}
    if has_package("hypre"):
        # Other elements, once stretched, have couplings that only a high threshold tells from the strong ones.
        shapes = {block.shape for block in mesh.blocks}
        plain = is_m_matrix or (mesh.degree == 1 and shapes <= {"interval", "triangle"})
        boomer = {
            "coarsen_type": "HMIS",
            "interp_type": "ext+i",
            "P_max": 4 if mesh.dimension != 3 else 3 if is_m_matrix else 2,
            "strong_threshold": 0.25 if plain else 0.7 if mesh.dimension == 3 else 0.6,
            "relax_type_down": "l1-Gauss-Seidel",
            "relax_type_up": "backward-l1-Gauss-Seidel",
            "no_CF": True,
        }
        options = {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{name}": value for name, value in boomer.items()}
    return {prefix + name: value for name, value in options.items()}


def direct(ranks: int, prefix: str = "", large: bool = False) -> dict[str, Any]:
    """LU: of a copy on each rank or, if the system is `large`, by a parallel package."""
    options = {"ksp_type": "preonly", "pc_type": "lu" if ranks == 1 else "redundant"}
    packages = [name for name in ("mumps", "superlu_dist") if has_package(name)]
    if large and ranks > 1 and packages:
        options |= {"pc_type": "lu", "pc_factor_mat_solver_type": packages[0]}
    return {prefix + name: value for name, value in options.items()}


def has_package(package: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(package))
