"""-snes_fd and -snes_fd_color, with which PETSc differences the residual to get the Jacobian."""

from collections.abc import Callable

from petsc4py import PETSc

from ..petsc_options import Options

_STEP = 1e-7  # of the unknowns' typical size


class DifferencedJacobian:
    """Gives SNES a matrix to fill, with the `sparsity` of the exact one. `prepare(x)` runs before each iteration."""

    def __init__(
        self, snes: PETSc.SNES, options: Options, sparsity: PETSc.Mat, prepare: Callable[[PETSc.Vec], None]
    ) -> None:
        self._options, self._mat = options, sparsity.duplicate()
        self._mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        snes.setJacobian(None, self._mat, self._mat)
        snes.setUpdate(lambda snes, iteration: prepare(snes.getSolution()))

    def suit_steps_to(self, size: float) -> None:
        """PETSc's own steps suit unknowns near 1, but a potential in SI may start from 0 and reach 1e10."""
        norm = size * self._mat.getSize()[0] ** 0.5
        self._options.defaults |= {
            "snes_test_err": _STEP * size / (1 + norm) ** 0.5,  # -snes_fd multiplies it by sqrt(1 + |x|)
            "snes_fd_color_use_mat": True,
            "mat_fd_type": "ds" if _is_on(self._options, "snes_fd_color") else "wp",
            "mat_fd_coloring_umin": size,
        }
        with self._options.applied():  # inside the step's own block, this renews the database
            pass

    def destroy(self) -> None:
        self._mat.destroy()


def asks_for_differences(options: Options) -> bool:
    return _is_on(options, "snes_fd") or _is_on(options, "snes_fd_color")


def _is_on(options: Options, name: str) -> bool:
    return str(options.given.get(name, False)).lower() not in ("false", "0", "no", "off")
