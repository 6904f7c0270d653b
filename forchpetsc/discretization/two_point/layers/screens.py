"""A `[[well]]` in convertible cells, whose screen passes water only where it is wet."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Array
from ....case.resolved import Case
from ....domain.aquifer import Aquifer
from ....terms.term import Term
from ....wells.term import WellTerm
from ....wells.unconfined import in_aquifer
from .cells import LayerCells

_OUT_OF_REACH = 1e4  # m: how far below itself a confined cell is taken to lie, so that it is always full
_FILM = 1e-3  # m: the depth of water in a well over which its rate tapers off
_KEPT = 0.2  # of the depth in a well: the least that one Newton step leaves


class _Extents(Aquifer):
    """Only what wells read. Its thickness is a share, since a connection has its cell's already."""

    is_unconfined, is_section = True, False

    def __init__(self, cells: LayerCells) -> None:
        self._domain, self.comm = cells.domain, cells.domain.comm
        self.bottom = self._with_extras(cells.states(cells.bottom - _OUT_OF_REACH * ~cells.convertible), 0.0)
        self.span = self._with_extras(cells.thickness / cells.head_slope, 1.0)
        shares = np.ones(cells.count) if cells.fixed_shares is None else cells.fixed_shares
        self.thickness, self.floor = self._with_extras(shares, 1.0), self.bottom.copy()
        self.film, self.may_sink = np.full(len(self.span), _FILM / cells.head_slope), np.zeros(len(self.span), bool)


class WetScreens(Term):
    """Keeps the level in each of its `wells` above the lowest bottom that the well reaches. Collective to make."""

    restrains = True

    def __init__(self, case: Case, cells: LayerCells, wells: Sequence[WellTerm]) -> None:
        extents, sites = _Extents(cells), [each.site for each in wells]
        bores = in_aquifer(extents, cells.domain, sites, [each.wellbore for each in wells])
        self.wells = [WellTerm(case, i, site, bores[i], extents) for i, site in enumerate(sites)]
        self._dofs = np.array([site.dofs[0] for site in sites if site.is_home], int)
        self._floors, self._films = extents.floor[self._dofs], extents.film[self._dofs]

    def restrain(self, state: Array, proposed: Array) -> None:
        """A level that would go under stops in the film, so that the rate is cut before the cell is emptied."""
        lowest = self._floors + _KEPT * (state[self._dofs] - self._floors).clip(0, self._films)
        proposed[self._dofs] = np.maximum(proposed[self._dofs], lowest)
