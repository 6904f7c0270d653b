"""A standard aquifer, and the closed forms and independent SciPy models that runs are held against."""

import numpy as np
from methods import by
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.sparse import diags
from scipy.special import kve

import forchpetsc

DENSITY, VISCOSITY, P0 = 1000.0, 1e-3, 1e6
PERMEABILITY, POROSITY, PORE_COMPRESSIBILITY, BETA = 5e-11, 0.25, 1e-8, 2e6
THICKNESS, RADIUS, RATE = 10.0, 0.1, 50.0
GRAVITY, GAS_CONSTANT = 9.80665, 8.31446261815324
MOLAR_MASS, TEMPERATURE, GAS_VISCOSITY = 0.018, 350.0, 1.3e-5
LIGHTNESS = MOLAR_MASS / (GAS_CONSTANT * TEMPERATURE)

DIFFUSIVITY = PERMEABILITY / (VISCOSITY * POROSITY * PORE_COMPRESSIBILITY)
UNIT_DRAWDOWN = RATE * VISCOSITY / (2 * np.pi * PERMEABILITY * THICKNESS * DENSITY)  # for each e-fold of radius

WATER = {"density": DENSITY, "viscosity": VISCOSITY, "reference_pressure": P0, "compressibility": 0.0}
GAS = {"kind": "gas", "molar_mass": MOLAR_MASS, "temperature": TEMPERATURE, "viscosity": GAS_VISCOSITY}
ROCK = {"porosity": POROSITY, "permeability": PERMEABILITY, "compressibility": PORE_COMPRESSIBILITY}
DARCY, FORCHHEIMER = {"name": "darcy"}, {"name": "forchheimer", "beta": BETA}

# Each law's table, and its resistance g to the mass flux s of water in that rock.
LAWS = {
    "darcy": (DARCY, lambda s: VISCOSITY / PERMEABILITY),
    "forchheimer": (FORCHHEIMER, lambda s: VISCOSITY / PERMEABILITY + BETA * s),
    "ergun": (
        {"name": "ergun", "grain_diameter": 2e-3},
        lambda s: (150 * VISCOSITY * 0.75 / 2e-3 + 1.75 * s) * 0.75 / (0.25**3 * 2e-3),
    ),
    "barree-conway": (
        {"name": "barree-conway", "minimum_permeability_ratio": 0.1, "transition": 1e3},
        lambda s: VISCOSITY / (PERMEABILITY * (0.1 + 0.9 / (1 + s / (VISCOSITY * 1e3)))),
    ),
    "izbash": ({"name": "izbash", "coefficient": 3e7, "exponent": 1.5}, lambda s: 3e7 * s**0.5),
    "polynomial": (
        {"name": "polynomial", "coefficients": [2e7, 4e6, 3e5], "exponents": [0, 0.5, 2]},
        lambda s: 2e7 + 4e6 * s**0.5 + 3e5 * s**2,
    ),
}


def solve(comm, mesh, method=None, **tables):
    """Steady, inertial flow of water in the standard rock, but for the tables given."""
    case = {"mesh": mesh, "fluid": WATER, "medium": ROCK, "law": FORCHHEIMER, "time": {"steady": True}}
    if "end" in tables.get("time", {}):
        case["initial"] = {"pressure": P0}
    return forchpetsc.run(by(method, case | tables) if method else case | tables, comm=comm)


def rings(outer, cells=150):
    return {"radial": {"inner": RADIUS, "outer": outer, "cells": cells}, "thickness": THICKNESS}


def held(*groups, pressure=P0):
    return {"on": list(groups), "pressure": pressure}


def shared_file(comm, path, text):
    if comm.rank == 0:
        path.write_text(text)
    comm.barrier()
    return str(path)


def assert_near(name, found, wanted, limit):
    """Relative to the largest value wanted. `pytest -s` shows each deviation."""
    misses = np.abs(np.subtract(found, wanted))
    deviation = misses.max() / np.abs(wanted).max() if misses.size else 0.0  # a rank may have no cells
    print(f"\n{name}: {deviation:.1e}", end=" ")
    assert deviation <= limit, f"{name}: {found} is not {wanted}"


def flat(well):
    """A well's entry in the summary, as `pytest.approx` takes it. What is missing counts as 0."""
    values = {key: value for key, value in well.items() if key != "losses"} | well["losses"]
    return {key: np.nan_to_num(value or 0.0) for key, value in values.items()}


def at_times(result, column, times):
    """Fails unless a step landed on each time."""
    rows = [np.flatnonzero(result.history["time"] == time).item() for time in times]
    return result.history[column][rows]


def flux_for(g, gradient):
    """The s at which s g(s) is the gradient of the potential."""
    return brentq(lambda s: s * g(s) - gradient, 0, 1e6, xtol=1e-300, rtol=1e-14)


def radial_drop(g, rate, inner, outer, angle=2 * np.pi):
    """The integral of rho dp between two radii in steady flow."""
    per_radius = rate / (angle * THICKNESS)
    return quad(lambda log: per_radius * g(abs(per_radius) / np.exp(log)), np.log(inner), np.log(outer))[0]


def from_laplace(transform, times, terms=24):
    """Talbot's inversion, on the fixed contour of Abate and Valko."""
    times, angles = np.array(times, float)[:, None], np.pi * np.arange(1, terms) / terms
    cotangents, reach = 1 / np.tan(angles), 2 * terms / (5 * times)
    s = reach * np.append(1, angles * (cotangents + 1j))
    weights = np.append(0.5, 1 + 1j * (angles + (angles * cotangents - 1) * cotangents))
    return (reach / terms * np.exp(times * s) * transform(s) * weights).real.sum(axis=1)


def well_impedance(s, skin=0.0, storage=0.0, radius=RADIUS):
    """Drawdown over mass rate in the Laplace domain, for Darcy flow to a well in the endless standard aquifer."""
    x = radius * np.sqrt(s / DIFFUSIVITY)
    return 1 / (RATE / UNIT_DRAWDOWN / (kve(0, x) / (x * kve(1, x)) + skin) + DENSITY * storage * s)


def rectangle_response(point, well, size, closed=False):
    """The steady Darcy drawdown, in UNIT_DRAWDOWN, by images. All sides are held, but the y sides if `closed`."""
    (x, y), (a, b), (length, width) = point, well, size
    total = 0.0
    for shift in 2 * width * np.arange(-8, 9):
        for image, sign in ((shift + b, 1), (shift - b, 1 if closed else -1)):
            rise = np.sinh(np.pi * (y - image) / (2 * length)) ** 2
            near, far = (rise + np.sin(np.pi * (x - each) / (2 * length)) ** 2 for each in (a, -a))
            total += sign * np.log(far / near) / 2
    return total


def own_response(well, size, closed=False, radius=RADIUS):
    """The same, averaged round the well's own wall."""
    wall = np.array(well)[:, None] + radius * np.array([f(np.pi * (np.arange(16) + 0.5) / 8) for f in (np.cos, np.sin)])
    return rectangle_response(wall, well, size, closed).mean()


class RealGas:
    """Smooth Z and viscosity, of which a run is given only a table."""

    @staticmethod
    def z(p):
        return 1 - 1.2e-8 * p + 4e-16 * p**2

    @staticmethod
    def viscosity(p):
        return GAS_VISCOSITY * (1 + 1e-8 * p + 7e-16 * p**2)

    @classmethod
    def density(cls, p):
        return LIGHTNESS * p / cls.z(p)

    @classmethod
    def fluid(cls, comm, folder):
        rows = "".join(f"{p} {cls.z(p)} {cls.viscosity(p)}\n" for p in np.linspace(1e5, 4e7, 81))
        table = {"file": shared_file(comm, folder / "gas.txt", rows)}
        return {"kind": "gas", "molar_mass": MOLAR_MASS, "temperature": TEMPERATURE, "table": table}

    @classmethod
    def well_pressures(cls, times, start, rate, outer, permeability, beta, storage, cells=200):
        """Finite volumes in the pressure itself, for a closed disc with rigid pores."""
        radii = np.geomspace(RADIUS, outer, cells + 1)
        faces = np.concatenate([radii[:1], np.sqrt(radii[1:] * radii[:-1]), radii[-1:]])
        volumes, rim = POROSITY * np.pi * THICKNESS * np.diff(faces**2), 2 * np.pi * THICKNESS

        def slopes(_, p):
            middle = (p[1:] + p[:-1]) / 2
            drive = cls.density(middle) * np.diff(p)
            viscous = cls.viscosity(middle) / permeability * np.diff(np.log(radii)) / rim
            inertial = -beta * np.diff(1 / radii) / rim**2
            inward = 2 * drive / (viscous + np.sqrt(viscous**2 + 4 * inertial * np.abs(drive)))
            capacity = volumes * (cls.density(p + 10) - cls.density(p - 10)) / 20
            capacity[0] += storage * cls.density(p[0])
            return np.diff(np.concatenate([[rate], inward, [0]])) / capacity

        pattern = diags([1.0, 1.0, 1.0], [-1, 0, 1], (cells + 1, cells + 1))
        start = np.full(cells + 1, start)
        return solve_ivp(slopes, (0, times[-1]), start, "BDF", times, rtol=1e-8, jac_sparsity=pattern).y[0]
