"""Readers of corner-point grids: Eclipse's text and binary files.

`deck` and `egrid` read a file into a `Grid`. `nodes` puts the corners on the pillars, `cells` decides which cells stay,
`faces` and `pinch` find where they meet, and `polygons` measures those faces. `multipliers` and `connections` give the
faces their transmissibilities, and `mesh` makes the mesh of it all. `keywords` lists what is applied.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from forchpetsc import MeshData, MeshReader

if TYPE_CHECKING:
    from forchpetsc.io.eclipse.arrays import Outline

    from .mesh import MeshedGrid


def read_grid(outline: "Outline") -> "MeshedGrid":
    """A deck's mesh, and what its wells and its initial state need to know of the cells."""
    from .deck import read_deck
    from .mesh import create_mesh

    return create_mesh(read_deck(outline))


class GrdeclReader(MeshReader):
    """Corner-point grids in GRDECL files, and the grids of Eclipse decks."""

    name = "grdecl"
    suffixes = (".grdecl", ".grdecl.gz", ".data", ".data.gz")

    def read(self, path: Path) -> MeshData:
        from forchpetsc.io.eclipse.arrays import Outline

        return read_grid(Outline.of(path)).mesh


class EgridReader(MeshReader):
    """Corner-point grids in EGRID files, with the properties in the INIT file beside them."""

    name = "egrid"
    suffixes = (".egrid", ".fegrid")

    def read(self, path: Path) -> MeshData:
        from .egrid import read_egrid, read_init
        from .mesh import create_mesh

        grid = read_egrid(path)
        read_init(path, grid)
        return create_mesh(grid).mesh
