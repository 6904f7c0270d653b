"""MODFLOW 6 groundwater-flow models. Nothing more is imported until one is read."""

from pathlib import Path

from forchpetsc import ImportedModel, Importer, MeshData, MeshReader, hookimpl


class Modflow6(Importer):
    """One groundwater-flow model of MODFLOW 6, by its mfsim.nam."""

    name = "modflow6"
    suffixes = (".nam",)
    options = ("leave_out", "length_unit", "time_unit", "well_radius")

    def read(self, path: Path) -> ImportedModel:
        from .translation import translate

        return translate(path, self.given)


class Modflow6Grid(MeshReader):
    """The grid of a MODFLOW 6 model, with its arrays as cell data in the model's units."""

    name = "modflow6"
    suffixes = (".nam",)

    def read(self, path: Path) -> MeshData:
        from .mesh import mesh_of
        from .model import read_model
        from .units import Units

        given = self.options.get("model", {})
        model = read_model(path, given, grid_only=True)
        return mesh_of(model, Units.of(model, given).metres if given else Units.declared_metres(model))


@hookimpl
def forchpetsc_importers() -> list[type[Importer]]:
    return [Modflow6]


@hookimpl
def forchpetsc_mesh_readers() -> list[type[MeshReader]]:
    return [Modflow6Grid]
