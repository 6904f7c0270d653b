"""The loss between the mesh and a wellbore: the skin, and the radial flow that the cells miss."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..case.resolved import Case, Well
from ..domain.domain import CellBatch, Domain
from ..domain.rock import Resistance, Rock
from ..domain.stretch import Stretch
from ..errors import InputError
from ..fem.locate import Place, places_of
from ..fem.quadrature import Chunk
from ..fem.space import CellCentredSpace
from ..mesh import reference
from ..parallel import collective_errors, positions, reduced
from ..physics.permeability_factor import Factor, MixedFactor
from .cells import PathIndex, domain_radius, fracture_losses, path_losses, rocks_at
from .connections import Connections, Loss, RadialFlow, Wellbore
from .laws import LinearLoss, has_darcy_range, require_darcy_range
from .patch import angle_at
from .resolution import Resolution, resolution
from .samples import NONE_MISSED, Missed
from .sites import WellSite
from .wing_losses import wing_losses

_LEAST_SPAN = 5e-4  # in e-folds of radius
_ONLY = np.zeros(1, int)  # the rows of a link with one connection
_UPRIGHT = np.array([0.0, 0.0, 1.0])[:, None, None]


@dataclass(frozen=True)
class _PointWell:
    """What the cells round a point well resolve, and those of its dofs that it draws from."""

    radius: float  # in the coordinates in which its rock is isotropic
    seen: Resolution
    ids: Array
    shares: Array
    points: Array


def connect(
    case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well, path_index: PathIndex | None = None
) -> Wellbore:
    """Collective."""
    if site.tags and domain.comm.allreduce(len(site.face)):
        return _on_its_face(case, domain, rock, site, well)
    if site.trace:
        assert path_index
        losses, missed = path_losses(domain, rock, site, well, path_index)
        with collective_errors(domain.comm):
            losses += fracture_losses(domain, rock, site, well)
        return replace(through_losses(case, domain, site, well, losses), missed=missed)
    if site.tags:
        flows, missed = _stimulated_radial_well(case, domain, rock, site, well), NONE_MISSED
    else:
        flows, missed = _point_well(case, domain, rock, site.in_rock(), well)
    losses = wing_losses(case, domain, rock, site, well, [flow for _, flow in flows]) if len(site.wing_roots) else []
    with collective_errors(domain.comm):
        for _, flow in flows:
            require_darcy_range(flow.law, well.key, well.skin)
    skin = _skin_of_connections(domain, well, [flow for _, flow in flows], 0.0 if len(site.wing_roots) else well.skin)
    losses += [flow.loss(rows, skin, domain_radius(domain)) for rows, flow in flows]
    wellbore = through_losses(case, domain, site, well, losses)
    further_loss = (well.skin - skin) * wellbore.unit_loss if well.skin < skin and site.is_home else 0.0
    return replace(wellbore, further_loss=further_loss, missed=missed)


def through_losses(case: Case, domain: Domain, site: WellSite, well: Well, losses: list[Loss]) -> Wellbore:
    """From those of this rank's connections. Collective."""
    has_skin = all(has_darcy_range(loss.rock.conductance.law) for loss in losses if loss.rock)
    conductance = domain.comm.allreduce(sum(np.sum(loss.conductance) for loss in losses) if has_skin else np.nan)
    factor = _mixed_factor(case, domain, [(loss.factor, float(np.sum(loss.conductance))) for loss in losses])
    losses = [loss if loss.rock else replace(loss, factor=factor) for loss in losses]  # a wing's is a skin of the rock
    with collective_errors(domain.comm):
        return Wellbore(Connections(losses, case, site) if site.connections else None, 0.0, 1 / conductance, factor)


def _mixed_factor(case: Case, domain: Domain, conductances: list[tuple[Factor | None, float]]) -> Factor | None:
    """That of all the rocks along a well, from this rank's share of them. Collective."""
    if not (factors := [material.factor for material in case.materials if material.factor]):
        return None
    sums = [sum(value for factor, value in conductances if factor is each) for each in (None, *factors)]
    plain, *sums = reduced(domain.comm, sums).tolist()
    shares = tuple((each, value / (plain + sum(sums))) for each, value in zip(factors, sums, strict=True) if value > 0)
    return MixedFactor(shares) if shares else None


def _on_its_face(case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well) -> Wellbore:
    if well.skin and well.radius is None and not domain.metric.revolved and domain.mesh.dimension != 2:
        raise InputError(f"{well.key}.skin needs {well.key}.radius on this mesh.")
    mobilities = _face_mobilities(domain, rock, site, well)
    unit_loss = 1 / _skin_conductance(domain, site, well, sum(value for _, value in mobilities))
    factor = _mixed_factor(case, domain, mobilities)
    if well.takes_its_rate or not well.skin:
        return Wellbore(None, well.skin * unit_loss if well.skin and site.is_home else 0.0, unit_loss, factor)
    if well.skin < 0 or not site.has_own_dof:
        raise InputError(
            f"{well.key}.skin must be positive on a meshed well with storage, a held pressure or a limit, unless the "
            "mesh is radial. For a negative skin, mesh the well with its radius times exp(-skin)."
        )
    link = (
        Connections([Loss(_ONLY, LinearLoss(well.skin * unit_loss), factor=factor)], case, site)
        if site.connections
        else None
    )
    return Wellbore(link, 0.0, unit_loss, factor)


def _face_mobilities(domain: Domain, rock: Rock, site: WellSite, well: Well) -> list[tuple[Factor | None, float]]:
    """For each of this rank's pieces of a meshed face: its factor, and the integral of k / viscosity. Collective."""
    metric, found = domain.metric, list[tuple[Factor | None, float]]()
    with collective_errors(domain.comm):
        for face in (each for each in domain.facets(site.tags) if not each.batch.is_fracture):
            resistance = rock.resistance(face.batch, face.quadrature)
            law = resistance.conductance.law
            require_darcy_range(law, well.key, well.skin)
            mobility = (1 if has_darcy_range(law) else np.nan) / law.g(np.zeros(face.quadrature.shape))
            if resistance.stretch is not None:
                mobility = mobility * (resistance.stretch.gradients(face.normals) ** 2).sum(axis=0)
            if metric.revolved:
                mobility = mobility / face.quadrature.points()[0].clip(min=1e-300)
            found.append((resistance.factor, face.quadrature.total(mobility)))
    return found


def _skin_conductance(domain: Domain, site: WellSite, well: Well, total: float) -> float:
    """Of a unit skin on a meshed face: 2 pi k h / viscosity for a uniform rock. NaN if there is none. Collective."""
    mesh, metric = domain.mesh, domain.metric
    area = sum(each.quadrature.total(1.0) for each in domain.facets(site.tags) if not each.batch.is_fracture)
    area, total = reduced(domain.comm, [area, total])
    if not area or not (metric.revolved or mesh.dimension > 1 or well.radius):
        return np.nan
    if not (well.radius or well.skin) and _is_a_flat_inlet(domain, site, area):
        return np.nan
    if metric.revolved:
        return float(total)
    if well.radius and mesh.dimension != 2:
        return float(total / well.radius)
    length = metric.thickness
    if mesh.dimension == 3:  # the face is taken for a slender cylinder
        points = domain.node_points(mesh.nodes_on(site.tags))
        ends = reduced(domain.comm, np.vstack([-points, points]).max(axis=1, initial=-np.inf), MPI.MAX)
        length = float(np.linalg.norm(ends[:3] + ends[3:]))
    return float(total / (area / length / (2 * np.pi)))


def _is_a_flat_inlet(domain: Domain, site: WellSite, area: float) -> bool:
    """Such as the end of a core or a vessel, toward which no flow is radial. Collective."""
    if domain.mesh.dimension + domain.metric.revolved != 3:
        return False
    faces = [each for each in domain.facets(site.tags) if not each.batch.is_fracture]
    axes = [1] if domain.metric.revolved else [0, 1, 2]
    normal = reduced(domain.comm, [sum(each.quadrature.total(each.normals[axis]) for each in faces) for axis in axes])
    return bool(np.isclose(np.linalg.norm(normal), area, rtol=1e-6, atol=0))


def _stimulated_radial_well(
    case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well
) -> list[tuple[Array, RadialFlow]]:
    """Collective."""
    assert case.mesh.radial
    with collective_errors(domain.comm):
        if not site.connections:
            return []
        point = domain.space.coordinates[:, site.connections.rock[0, 0]]
        inward = min(places_of(domain.mesh, point), key=lambda place: domain.mesh.nodes.points[place.nodes].min())
        resistance, rim = _rock_at(domain, rock, inward)[1], 2 * np.pi * case.mesh.thickness
        law = resistance.conductance.law
        return [(_ONLY, RadialFlow(resistance, law, rim, case.mesh.radial.inner, point[0], point[0]))]


def _point_well(
    case: Case, domain: Domain, rock: Rock, site: WellSite, well: Well
) -> tuple[list[tuple[Array, RadialFlow]], Missed]:
    """With a continuous potential, the rocks that meet at the well share one connection. Collective."""
    assert well.at
    at, stretch, found = np.array(well.at[:2]), Stretch(np.ones((2, 1, 1))), None
    with collective_errors(domain.comm):
        if site.place:
            stretch = _rock_at(domain, rock, site.place)[1].stretch or stretch
            found = _resolved(case, domain, site, well, stretch)
    point_well = next(filter(None, domain.comm.allgather(found)))
    seen, flows = point_well.seen, []
    rim = seen.angle * case.mesh.thickness

    def add(rows: Array, resistance: Resistance, shares: Any, reach: Any) -> None:
        law = resistance.law_around(_UPRIGHT)
        flows.append((rows, RadialFlow(resistance, law, rim * shares, point_well.radius, reach, seen.inertial_radius)))

    with collective_errors(domain.comm):
        if site.connections and isinstance(domain.space, CellCentredSpace):
            own = positions(point_well.ids, domain.space.ids[site.connections.rock[:, 0]])
            for rows, resistance in rocks_at(domain, rock, site.connections.rock[:, 0], at + point_well.points[own]):
                add(rows, resistance, point_well.shares[own[rows]], seen.dof_radii[own[rows]])
        elif site.connections:
            for resistance, share in _sectors(domain, rock, at, stretch):
                add(_ONLY, resistance, share, seen.viscous_radius)
    return flows, seen.missed


def _resolved(case: Case, domain: Domain, site: WellSite, well: Well, stretch: Stretch) -> _PointWell:
    assert site.patch and well.radius
    radius = well.radius * np.mean(1 / stretch.factors)  # a circle, stretched, acts as one of its mean semi-axis
    held_tags = [tag for side in domain.boundaries if side.boundary.kind == "state" for tag in side.tags]
    patch = site.patch
    known = patch.resolved if (stretch.factors == 1).all() and stretch.frames is None else {}
    if radius not in known:
        known[radius] = resolution(patch, stretch, radius, held_tags, site.surroundings.samples)
    seen = known[radius]
    if seen.held_distance <= radius:
        held = "pressure" if case.fluid.physical else "density"
        raise InputError(f"{well.key}.at lies on a boundary whose {held} is held. Move it inside.")
    return _PointWell(radius, seen, patch.ids, patch.link_shares, patch.points[patch.shares != 0])


def _rock_at(domain: Domain, rock: Rock, place: Place) -> tuple[int, Resistance]:
    """The material and the law just inside the place's cell, since a property may jump at its edge."""
    rows = np.array([place.row])
    chunk = Chunk(domain.mesh, domain.metric, domain.space.node_coordinates, place.block, rows)
    batch = CellBatch(int(domain.materials_of(place.block, rows)[0]), chunk)
    inside = place.local + 1e-6 * (reference.node_points(place.block.shape, 1).mean(axis=0) - place.local)
    return batch.material, rock.resistance(batch, batch.chunk.at(inside[None]))


def _sectors(domain: Domain, rock: Rock, point: Array, stretch: Stretch) -> list[tuple[Resistance, float]]:
    """The different rocks that meet at the point, and each one's share of the angle."""
    found: list[tuple[int, Any, Resistance]] = []
    angles: list[float] = []
    for place in sorted(places_of(domain.mesh, point), key=lambda place: place.block.ids[place.row]):
        angle = angle_at(stretch.positions(domain.mesh.nodes.points[place.nodes] - point), place.block.shape)
        material, resistance = _rock_at(domain, rock, place)
        sample = resistance.conductance.law.g(np.array([[0.0, 1e3]]))
        for index, (other, other_sample, _) in enumerate(found):
            # Only to rounding: a gradient changes one cell's rock by very little.
            if other == material and np.allclose(sample, other_sample, rtol=1e-13, atol=0):
                angles[index] += angle
                break
        else:
            found.append((material, sample, resistance))
            angles.append(angle)
    return [(resistance, angle / sum(angles)) for (_, _, resistance), angle in zip(found, angles, strict=True)]


def _skin_of_connections(domain: Domain, well: Well, flows: list[RadialFlow], skin: float) -> float:
    """The `skin`, unless it leaves them no loss. At a known rate, the rest then shifts the pressure. Collective."""
    local = min(((float(np.min(each.span)), each.radius) for each in flows), default=(np.inf, 0.0))
    span, radius = min(domain.comm.allgather(local))
    if span + min(skin, 0.0) >= _LEAST_SPAN:
        return skin
    if span >= _LEAST_SPAN and well.takes_its_rate:
        return -span / 2
    raise InputError(
        f"{well.key}: its radius and skin act as a radius of {radius * np.exp(max(-well.skin, 0)):.3g}, but the mesh "
        f"leaves it only {radius * np.exp(span):.3g}. Move it away from the boundary, make its cells less skewed, or "
        "mesh the well and name its face by `on`."
    )
