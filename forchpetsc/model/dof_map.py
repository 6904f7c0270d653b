"""The unknowns and the matrix that a set of terms calls for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..domain.domain import Domain
from ..fem.matrix import Matrix
from ..fem.unknowns import Unknowns
from ..terms.term import NO_DOFS, Term
from ..wells.sites import WellSite
from .compartments import ClosedCompartments


class DofMap:
    """Operators that differ only in the values of their case share one. Collective to make and to destroy.

    Attributes:
        is_open: Whether anything sets the level of the potential anywhere.
        anchor: In a steady case, this rank's share of one dof in each closed compartment, which has no equation.
        size: The number of dofs on all ranks, Dirichlet ones included.
    """

    def __init__(self, domain: Domain, sites: Sequence[WellSite], terms: Sequence[Term], steady: bool) -> None:
        space = domain.space
        anchoring = np.concatenate([term.anchoring_dofs for term in terms])
        self.closed = ClosedCompartments(space, domain.extras, domain.pieces, sites, anchoring)
        self.is_open = not self.closed.is_everything
        self._faces = [site.face for site in sites]
        self.anchor = self.level_dofs if steady else NO_DOFS
        fixed = np.concatenate([self.anchor, *(term.dirichlet_dofs for term in terms)])
        wellbores = [site.face for site in sites if site.has_infinite_conductivity]
        self.unknowns = Unknowns(space, domain.extras, space.components, fixed, wellbores)
        self.unknowns.lay_on_plex()
        self.size: int = domain.comm.allreduce(int(self.unknowns.own.sum()))
        self._couplings = {id(each): each for term in terms for each in term.couplings}

    @cached_property
    def level_dofs(self) -> Array:
        """This rank's share of one dof in each closed compartment. Collective on first use."""
        return self.closed.anchors(self._faces)

    @cached_property
    def matrix(self) -> Matrix:
        """Its `places` start with the flux term's. Collective on first use."""
        return Matrix(self.unknowns, list(self._couplings.values()))

    def destroy(self) -> None:
        if matrix := self.__dict__.pop("matrix", None):
            matrix.destroy()
        self.unknowns.destroy()
