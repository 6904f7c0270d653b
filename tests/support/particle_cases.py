"""Small cases for particles, in which water of 1000 kg/m^3 moves through pores of a quarter of the volume."""

import numpy as np

import forchpetsc

POROSITY = 0.25
SPEED = 1e-12 / 1e-3 * 1e5 / POROSITY  # m/s, under the drop of `block` over 1 m
METHODS = ["continuous-galerkin", "raviart-thomas", "two-point"]


def block(mesh, method="raviart-thomas", **tables):
    """Steady flow from xmin to xmax."""
    return {
        "mesh": mesh,
        "fluid": {"density": 1000, "viscosity": 1e-3, "compressibility": 0},
        "medium": {"porosity": POROSITY, "permeability": 1e-12},
        "law": {"name": "darcy"},
        "boundary": [{"on": "xmin", "pressure": 2e5}, {"on": "xmax", "pressure": 1e5}],
        "discretization": {"method": method},
        "time": {"steady": True},
    } | tables


def flooded(mesh, method="raviart-thomas", count=1000, **tables):
    """A well that is the side xmin injects 1 m^3/s, with particles."""
    well, particles = {"name": "in", "on": "xmin", "rate": -1000}, {"name": "p", "well": "in", "count": count}
    flood = {"well": [well], "boundary": [{"on": "xmax", "pressure": 1e5}], "particles": [particles]}
    return block(mesh, method, medium={"porosity": POROSITY, "permeability": 1e-6}, **flood) | tables


def tracked(case, name="p", **arguments):
    """The times, the ends and the exits."""
    return columns(forchpetsc.run(case, **arguments).summary["particles"][name])


def columns(particles):
    return tuple(np.array([each[key] for each in particles]) for key in ("time", "end", "exit"))
