"""The loss between the mesh and a wellbore: the skin, and for a point well the radial flow that the cells miss."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..case.resolved import Case, Well
from ..errors import InputError
from ..fem.quadrature import add_at
from ..physics.conductance import VaryingConductance
from ..physics.fluids import Fluid
from ..physics.law import Law
from .layout import Layout, WellSite, takes_its_rate
from .rock import Rock
from .well_patch import resolution


class LinearLoss(Law):
    """A well's loss as a law, which the core can then invert. Here s is the well's mass rate."""

    name = "well loss"

    def __init__(self, viscous: float) -> None:
        super().__init__()
        self._viscous = viscous

    def g(self, s: Array) -> Any:
        return self._viscous


class RadialLoss(LinearLoss):
    """Adds the rock's resistance above its value at rest, integrated from the well's radius out to `reach`."""

    def __init__(self, viscous: float, rock_law: Law, rim: float, radius: float, reach: float) -> None:
        super().__init__(viscous)
        self._rock_law, self._at_rest = rock_law, rock_law.g(np.zeros((1, 1)))
        span = max(np.log(reach / radius), 0.0)
        nodes, weights = np.polynomial.legendre.leggauss(24)
        self._fluxes = 1 / (rim * radius * np.exp(span * (nodes + 1) / 2))
        self._weights = weights * span / (2 * rim)

    def g(self, s: Array) -> Any:
        fluxes = np.reshape(s, (-1, 1)) * self._fluxes
        excess = np.broadcast_to(self._rock_law.g(fluxes) - self._at_rest, fluxes.shape)
        return (self._viscous + excess @ self._weights).reshape(np.shape(s))


class Link:
    """The flow from some nodes into a well's own slot."""

    def __init__(self, loss: Law, fluid: Fluid, site: WellSite) -> None:
        assert site.link
        nodes, shares = site.link
        self._conductance, self._fluid, self._rest = VaryingConductance(loss), fluid, site.rest
        self._slots, self._signs = np.append(nodes, site.slots), np.append(shares, -1.0)
        self._halves = np.append(shares, 1.0) / 2

    def _rate(self, state: Array) -> tuple[float, Array]:
        """The mass rate into the well, and its derivative by each slot."""
        drop = self._signs @ state[self._slots]
        r, slope = self._fluid.fluidity(self._rest + self._halves @ state[self._slots]) or (1.0, 0.0)
        (across,), (along,) = self._conductance(np.array([abs(drop) * r]))
        return across * drop, along * self._signs + (along - across) * slope / r * drop * self._halves

    def add_residual(self, state: Array, residual: Array) -> None:
        residual[self._slots] += self._rate(state)[0] * self._signs

    def add_jacobian(self, state: Array, places: Array, entries: Array) -> None:
        add_at(places, np.outer(self._signs, self._rate(state)[1]), entries)


@dataclass(frozen=True)
class Connection:
    link: Link | None = None
    further_loss: float = 0.0  # of potential, for each unit of a known rate, beyond the well's slot


def connect(case: Case, layout: Layout, rock: Rock, site: WellSite, well: Well) -> Connection:
    """It is empty on every rank but the well's."""
    if site.place:
        return _point_well(case, layout, rock, site, well)
    if not len(site.face) or not well.skin:
        return Connection()
    resistance = well.skin / _skin_conductance(layout, rock, site, well)
    if not site.link and takes_its_rate(well):
        return Connection(further_loss=resistance)
    if well.skin < 0 or not site.link:
        raise InputError(
            f"{well.key}.skin must be positive on a meshed well with storage or a held pressure. For a negative skin, "
            "mesh the well with its radius times exp(-skin)."
        )
    return Connection(Link(LinearLoss(resistance), case.fluid, site))


def _skin_conductance(layout: Layout, rock: Rock, site: WellSite, well: Well) -> float:
    """Of a unit skin: 2 pi k h / viscosity for a uniform rock."""
    faces = layout.facets(site.tags)
    radius: Any = well.radius
    if radius is None and not layout.metric.revolved:
        if layout.mesh.dimension != 2:
            raise InputError(f"{well.key}.skin needs {well.key}.radius on this mesh.")
        radius = sum(face.quadrature.weights.sum() for face in faces) / layout.metric.thickness / (2 * np.pi)
    total = 0.0
    for face in faces:
        resistance = rock.resistance(face.part, face.quadrature)
        across = 1 / resistance.conductance.law.g(np.zeros(face.quadrature.shape))
        if resistance.stretch is not None:
            across = across * ((resistance.stretch * face.normals) ** 2).sum(axis=0)
        total += np.sum(face.quadrature.weights * across / (face.quadrature.points()[0] if radius is None else radius))
    return total


def _point_well(case: Case, layout: Layout, rock: Rock, site: WellSite, well: Well) -> Connection:
    place = site.place
    assert place and site.patch and well.radius
    (part,) = layout.parts_of(place.block, np.array([place.row]))
    resistance = rock.resistance(part, part.chunk.at(place.local[None]))
    law, stretch = resistance.conductance.law, np.ones(2) if resistance.stretch is None else resistance.stretch.ravel()
    seen = resolution(site.patch, stretch)
    radius = well.radius * np.mean(1 / stretch)  # a circle, stretched, acts as one of its mean semi-axis
    rim = seen.angle * case.mesh.thickness
    unit_loss = float(np.ravel(law.g(np.zeros((1, 1))))[0]) / rim
    total = np.log(seen.viscous_radius / radius) + well.skin
    linked = max(total, 1.0) if takes_its_rate(well) else total
    if linked < 1e-3:
        raise InputError(
            f"{well.key}: its radius and skin act as a radius of {radius * np.exp(-well.skin):.3g}, but the cells "
            f"there resolve radii down to {seen.viscous_radius:.3g}. Use larger cells, or mesh the well and name its "
            "face by `on`."
        )
    loss = RadialLoss(linked * unit_loss, law, rim, radius, seen.inertial_radius)
    return Connection(Link(loss, case.fluid, site), (total - linked) * unit_loss)
