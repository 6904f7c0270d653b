"""The importer of Eclipse decks that have one mobile phase.

`source` reads a deck under the rule in `keywords`. `initial` finds its state and the phase that moves, `rock` and `pvt`
its properties, and `schedule` its wells. `case` makes an ordinary case of them, and `summary` writes the `vectors`.
"""

from pathlib import Path

from forchpetsc import FluidModel, ImportedModel, Importer, MeshData, MeshReader, hookimpl

from .fluids import TabulatedGas, TabulatedOil

FORCHPETSC_API = 3


class DeckImporter(Importer):
    """Eclipse decks of gas, water or dead oil. `leave_out` lists keywords to run without."""

    name = "eclipse"
    suffixes = (".data", ".data.gz")
    options = ("leave_out",)

    def read(self, path: Path) -> ImportedModel:
        from .case import import_deck

        return import_deck(path, self.given)


class DeckGridReader(MeshReader):
    """The grid of a deck that is the case's `model`."""

    name = "eclipse"

    def read(self, path: Path) -> MeshData:
        from .case import deck_mesh

        return deck_mesh(path, self.options.get("model", {}))


@hookimpl
def forchpetsc_importers() -> list[type[Importer]]:
    return [DeckImporter]


@hookimpl
def forchpetsc_mesh_readers() -> list[type[MeshReader]]:
    return [DeckGridReader]


@hookimpl
def forchpetsc_fluids() -> list[type[FluidModel]]:
    return [TabulatedOil, TabulatedGas]
