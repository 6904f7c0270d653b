"""The hooks through which plugins extend forchpetsc.

A plugin is a module, named by an entry point in the group `forchpetsc` or given as `--plugin FILE.py`:

    from forchpetsc import Law, Parameter, hookimpl

    FORCHPETSC_API = 1

    class Cubic(Law):
        name = "cubic"
        gamma = Parameter("weak inertia coefficient", unit="m*s/kg", minimum=0)

        def g(self, s):
            return self.viscosity / self.permeability + self.gamma * s**2

    @hookimpl
    def forchpetsc_laws():
        return [Cubic]

`FORCHPETSC_API` is optional. A plugin that declares a version above `HOOK_API_VERSION` is not loaded. A new
version only adds hooks, so a plugin written for an older one loads unchanged.
"""

from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from .io.importer import Importer
    from .io.results.monitor import Monitor
    from .io.results.snapshot import Writer
    from .mesh.readers.base import MeshReader
    from .physics.exchange import Exchange
    from .physics.fluid_model import FluidModel
    from .physics.law import Law
    from .physics.problem import Problem

HOOK_API_VERSION = 3  # 1 had laws, problems and writers; 2 added fluids, mesh readers and monitors

hookspec = pluggy.HookspecMarker("forchpetsc")
hookimpl = pluggy.HookimplMarker("forchpetsc")


@hookspec
def forchpetsc_laws() -> "list[type[Law]]":  # type: ignore[empty-body]
    """Return subclasses of `Law`. A case chooses one by its `name`, in `law.name`."""


@hookspec
def forchpetsc_fluids() -> "list[type[FluidModel]]":  # type: ignore[empty-body]
    """Return subclasses of `FluidModel`. A case chooses one by its `name`, in `fluid.kind`."""


@hookspec
def forchpetsc_exchanges() -> "list[type[Exchange]]":  # type: ignore[empty-body]
    """Return subclasses of `Exchange`. A case chooses each by its `name`, as the `kind` of an `[[exchange]]` table."""


@hookspec
def forchpetsc_problems() -> "list[type[Problem]]":  # type: ignore[empty-body]
    """Return subclasses of `Problem`. A case chooses one by its `name`, in `problem.name`."""


@hookspec
def forchpetsc_writers() -> "list[type[Writer]]":  # type: ignore[empty-body]
    """Return subclasses of `Writer`. A case chooses them by their `name`, in `output.writers`."""


@hookspec
def forchpetsc_mesh_readers() -> "list[type[MeshReader]]":  # type: ignore[empty-body]
    """Return subclasses of `MeshReader`. The ending of `mesh.file` chooses one, or else its `name` in `mesh.reader`."""


@hookspec
def forchpetsc_importers() -> "list[type[Importer]]":  # type: ignore[empty-body]
    """Return subclasses of `Importer`. The ending of a model's file chooses one, or else `model.importer` does."""


@hookspec
def forchpetsc_monitors() -> "list[type[Monitor]]":  # type: ignore[empty-body]
    """Return subclasses of `Monitor`. A case chooses each by its `name`, in a `[[monitor]]` table."""
