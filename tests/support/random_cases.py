"""Tiny cases drawn from a seed, which combine methods, cells, tensors, fractures, fluids, gravity and wells."""

import numpy as np
from field_models import GAS, GRAVITY, LIGHTNESS

PRESSURE, DENSITY, VISCOSITY = 2e7, 1000.0, 1e-3
_SHAPES = {2: ["triangle", "quadrilateral"], 3: ["hexahedron", "hexahedron", "tetrahedron"]}


class RandomCase:
    """Steady flow to some wells, from sides that hold a fluid at rest. Every number of `case` is in SI."""

    def __init__(self, seed):
        self._random = np.random.default_rng(seed)
        self.axes = self.pick(2, 2, 3)
        method = self.pick("raviart-thomas", "two-point", *["continuous-galerkin"] * (self.axes == 2))
        self.box = np.array([self.pick(4, 5, 6), self.pick(3, 4, 6), self.pick(1, 2, 3)][: self.axes])
        self.size = np.array([self.pick(200.0, 400.0), self.pick(100.0, 300.0), self.pick(10.0, 30.0)][: self.axes])
        mesh = {"box": self.box.tolist(), "size": self.size.tolist(), "cell": self.pick(*_SHAPES[self.axes])}
        self._refuses_skewed_cells = (method, mesh["cell"]) == ("two-point", "triangle")  # for a well in them
        if self._refuses_skewed_cells:
            self.size[1] = self.size[0] * self.box[1] / self.box[0]
            mesh["size"] = self.size.tolist()
        self.thickness = 10.0 if self.axes == 2 else self.size[2]
        self.is_gas, self.has_gravity = self.chance(0.35), self.chance(0.3)
        self.permeability = 10 ** self._random.uniform(-14, -11.5)
        self.case = {
            "mesh": mesh | ({"thickness": self.thickness} if self.axes == 2 else {}),
            "discretization": {"method": method},
            "fluid": self._fluid(),
            "medium": self._medium(),
            "boundary": self._boundaries(),
            "time": {"steady": True},
            "solver": {"tolerance": 1e-11},
        }
        if method == "continuous-galerkin" and self.chance(0.25):
            self.case["discretization"]["degree"] = 2
        self.case["law"] = self._law()
        self._add_fracture()
        self._add_wells()

    def pick(self, *options):
        return options[self._random.integers(len(options))]

    def chance(self, share):
        return self._random.random() < share

    def _fluid(self):
        liquid = {"density": DENSITY, "viscosity": VISCOSITY, "compressibility": 0.0}
        return (GAS if self.is_gas else liquid) | {"gravity": self.has_gravity}

    def _medium(self):
        k, medium = self.permeability, {"porosity": 0.2, "compressibility": 1e-9}
        diagonal = (k * 10 ** self._random.uniform(-0.5, 0.5, self.axes)).tolist()
        tensor = [
            [-0.3 * np.sqrt(diagonal[i] * diagonal[j]) for j in range(i)] + [diagonal[i]] for i in range(self.axes)
        ]
        medium["permeability"] = self.pick(k, k, diagonal, tensor, f"{k} * exp(sin(x / 37) * cos(y / 23))")
        if self._refuses_skewed_cells:
            medium["permeability"] = k
        if self.chance(0.2):
            medium["permeability_factor"] = {"modulus": 1e-7, "reference_pressure": PRESSURE}
        return medium

    def _boundaries(self):
        depth = f"({self.size[-1]} - {'xyz'[self.axes - 1]})"
        at_rest = f"{PRESSURE} + {DENSITY * GRAVITY} * {depth}"
        if self.is_gas:
            at_rest = f"{PRESSURE} * exp({LIGHTNESS * GRAVITY} * {depth})"
        sides = self.pick(["xmin"], ["xmin", "xmax"], ["xmin", "xmax", "ymax"])
        boundaries = [{"on": side, "pressure": at_rest if self.has_gravity else PRESSURE} for side in sides]
        if self.chance(0.2):
            boundaries[0]["resistance"] = f"{20 * self.case_viscosity / self.permeability} Pa*s/m"
        return boundaries

    @property
    def case_viscosity(self):
        return GAS["viscosity"] if self.is_gas else VISCOSITY

    @property
    def rate(self):
        """A mass rate that draws a well down by a few bar."""
        density = LIGHTNESS * PRESSURE if self.is_gas else DENSITY
        return 2e4 * 2 * np.pi * self.permeability * self.thickness * density / self.case_viscosity

    def _law(self):
        """Inertia adds a skin of about 2."""
        beta = 0.2 * self.case_viscosity / self.permeability * 2 * np.pi * self.thickness / self.rate
        given = self.case["medium"]["permeability"]
        is_tensor = isinstance(given, list) and isinstance(given[0], list)
        if self.chance(0.1) and not is_tensor:
            return {"name": "forchheimer", "beta": [beta, 3 * beta, 2 * beta][: self.axes]}
        return self.pick({"name": "darcy"}, {"name": "forchheimer", "beta": beta})

    def _on_grid(self, axis):
        return float(self._random.integers(1, self.box[axis]) * self.size[axis] / self.box[axis])

    def _add_fracture(self):
        """A conduit in a plane of constant y or z, which may end in the rock."""
        self.plane = None
        if self.chance(0.45):
            axis = 2 if self.axes == 3 and self.box[2] > 1 and self.chance(0.4) else 1
            self.plane, length = (axis, self._on_grid(axis)), self.size[0]
            extent = self.pick("", f" and x > {0.3 * length}", f" and abs(x - {length / 2}) < {0.27 * length}")
            self.case["mesh"]["interfaces"] = {"f": f"abs({'xyz'[axis]} - {self.plane[1]}) < 1e-6{extent}"}
            conductivity = self.permeability * 10 ** self._random.uniform(-1, 3.5)
            self.case["fracture"] = [{"on": "f", "aperture": 2e-3, "conductivity": conductivity}]
            if isinstance(beta := self.case["law"].get("beta"), list):
                self.case["fracture"][0]["law"] = {"beta": beta[0]}

    def _place(self, beside):
        """Anywhere, on an edge or a node, or close to another place."""
        if beside is not None and self.chance(0.5):
            return np.clip(beside + self._random.uniform(3, 15, 2) * self.pick(1, -1), 1, self.size[:2] - 1).tolist()
        place = [self.pick(self._on_grid(a), float(self._random.uniform(0.1, 0.9) * self.size[a])) for a in (0, 1)]
        if self.plane and self.plane[0] == 1 and self.chance(0.5):
            place[1] = self.plane[1]
        return place

    def _add_wells(self):
        wells, places = [], []
        for name in "ABC"[: self.pick(1, 1, 2, 3)]:
            place = self._place(places[-1] if places else None)
            if any(np.hypot(*np.subtract(place, other)) < 2 for other in places):
                continue
            well = {"name": name, "radius": self.pick(0.1, 0.1, 0.25), "skin": self.pick(0.0, 0.0, 3.0, -2.0)}
            well["rate"] = self.rate * (self.pick(1, 0.5, -0.4) if places else 1)
            if self.axes == 2:
                well["at"] = place
                well["skin"] = abs(well["skin"]) if self.plane else well["skin"]
            else:
                toe = np.clip(np.add(place, self.pick([0, 0], [0, 0], [45, 0], [-30, 22])), 5, self.size[:2] - 5)
                well["path"] = [[*place, self.size[2]], [*toe.tolist(), self.size[2] * self.pick(0, 0, 0.4)]]
            wells.append(well)
            places.append(place)
        self.case["well"] = wells
        at = np.clip(np.add(places[0], self._random.uniform(1, 20, 2)), 0, self.size[:2])
        self.case["probe"] = [{"name": "p", "at": [*at.tolist(), 0.7 * self.size[-1]][: self.axes]}]

    def parameters(self):
        """Some scalars of the case, by key."""
        case, well = self.case, self.case["well"][0]
        found = {"well.A.radius": well["radius"], "fluid.viscosity": self.case_viscosity}
        found |= {"well.A.skin": well["skin"]} if well["skin"] else {}
        if isinstance(k := case["medium"]["permeability"], list):
            found |= {"medium.permeability.1.0": k[1][0]} if isinstance(k[1], list) else {"medium.permeability.1": k[1]}
        elif not isinstance(k, str):
            found["medium.permeability"] = k
        if beta := case["law"].get("beta"):
            found |= {"law.beta.1": beta[1]} if isinstance(beta, list) else {"law.beta": beta}
        if "permeability_factor" in case["medium"]:
            found["medium.permeability_factor.modulus"] = case["medium"]["permeability_factor"]["modulus"]
        if self.plane:
            found["fracture.0.conductivity"] = case["fracture"][0]["conductivity"]
        return found
