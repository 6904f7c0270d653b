"""Seeded random cases with a water table, in plan and in section."""

import numpy as np

DAY = 86400.0


def _law(rng, conductivity):
    """Inertia sets in at a gradient between 1e-3 and 1."""
    beta = 9.81 / (conductivity**2 * 10 ** rng.uniform(-3, 0))
    laws = [{"name": "darcy"}] * 2 + [{"name": "forchheimer", "beta": beta}] * 2
    speed = 1000 * conductivity * 0.01  # the mass flux at which Izbash's law has this conductivity
    laws.append({"name": "izbash", "exponent": 1.8, "coefficient": 9.81 / conductivity / speed**0.8})
    return laws[rng.integers(len(laws))]


def _waves(rng, height, length):
    a, (b, c) = rng.uniform(2, 14, 2) / length, rng.uniform(0, 6, 2)
    return f"{height:.4g} * sin({a[0]:.4g} * x + {b:.3g}) * cos({a[1]:.4g} * y + {c:.3g})"


def _time(rng, case, scale, levels):
    """Steady, or transient from a dry or a flooded start, over 0.01 to 30 times the `scale`."""
    case["initial"] = {"head": float(rng.choice(levels))}
    case["time"] = {"steady": True}
    if rng.random() < 0.5:
        scheme = str(rng.choice(["backward-euler", "bdf2"]))
        case["time"] = {"end": scale * 10 ** rng.uniform(-2, 1.5), "steps": int(rng.integers(1, 8)), "scheme": scheme}
    return case


def in_plan(seed, cells=12):
    """A hilly base, part of which stands above the water, with wells that may ask for too much."""
    rng = np.random.default_rng(seed)
    length, depth, conductivity = 10 ** rng.uniform(1.5, 3.5), 10 ** rng.uniform(0, 1.3), 10 ** rng.uniform(-5, -1.5)
    datum, relief = float(rng.choice([0, 1500])), depth * rng.choice([0, 0.5, 2])
    bottom = f"{datum} + {_waves(rng, relief, length)} + {relief * rng.uniform(-1, 3) / length:.4g} * x"
    flow, triangles = conductivity * depth**2, rng.random() < 0.4
    case = {
        "mesh": {"box": [cells, cells], "size": [length, length], "cell": "triangle" if triangles else "quadrilateral"},
        "fluid": {},
        "aquifer": {"unconfined": True, "bottom": bottom, "top": f"{bottom} + {depth * rng.choice([0.7, 2, 50]):.4g}"},
        "medium": {"porosity": 0.3, "specific_yield": 0.2},
        "law": _law(rng, conductivity),
        "discretization": {"method": "continuous-galerkin" if triangles or rng.random() < 0.2 else "two-point"},
        "boundary": [{"on": "xmin", "head": datum + depth}],
        "probe": [{"name": "middle", "at": [0.52 * length, 0.47 * length]}],
    }
    contrast = _waves(rng, rng.choice([0, 2]), length)
    case["medium"]["conductivity"] = f"{conductivity:.4g} * exp({contrast})"
    if rng.random() < 0.5:
        case["boundary"].append({"on": "xmax", "head": datum + depth * rng.uniform(-1, 1)})
    if rng.random() < 0.7:
        case["recharge"] = [{"name": "rain", "rate": flow / length**2 * 10 ** rng.uniform(-2, 0.5)}]
    if rng.random() < 0.3:
        loss = {"rate": flow / length**2 * 3, "surface": f"{bottom} + {depth:.4g}", "extinction_depth": depth / 2}
        case["evapotranspiration"] = [{"name": "plants", **loss}]
    for table in ("river", "drain"):
        if rng.random() < 0.4:
            level, width = datum + depth * rng.uniform(-0.5, 1.5), length / 100
            bed = {"name": table, "path": (rng.random((3, 2)) * length).tolist(), "width": width}
            bed["resistance"] = length * width * depth / flow * 10 ** rng.uniform(-2, 1)
            case[table] = [
                bed | ({"stage": level, "bottom": level - depth / 5} if table == "river" else {"elevation": level})
            ]
    case["well"] = [
        {"name": f"W{index}", "at": (rng.uniform(0.15, 0.85, 2) * length).tolist(), "radius": length / 2000}
        | {"rate": 1000 * flow * 10 ** rng.uniform(-1.5, 0.5) * rng.choice([1, 1, 1, -0.3])}
        | ({"head_limit": datum + depth / 3} if rng.random() < 0.3 else {})
        for index in range(rng.integers(3))
    ]
    return _time(rng, case, 0.2 * length**2 / (conductivity * depth), [datum - 20 * depth, datum + 8 * depth])


def in_section(seed, cells=14):
    """A bank with a core and a lens, up to ten thousand times tighter than the rest, that may be rained on."""
    rng = np.random.default_rng(seed)
    height, conductivity = 10 ** rng.uniform(0, 1.5), 10 ** rng.uniform(-5, -1)
    length, shape = height * rng.choice([1, 3, 20]), str(rng.choice(["quadrilateral", "quadrilateral", "triangle"]))
    core = f"x > {0.35 * length} and x < {0.6 * length}"
    lens = f"x > {0.2 * length} and x < {0.8 * length} and y > {0.45 * height} and y < {0.65 * height}"
    case = {
        "mesh": {
            "box": [cells, cells],
            "size": [length, height],
            "cell": shape,
            "regions": {"core": core, "lens": lens},
        },
        "fluid": {},
        "aquifer": {"unconfined": True},
        "medium": {"porosity": 0.3, "conductivity": [conductivity, conductivity / rng.choice([1, 1, 9])]},
        "law": _law(rng, conductivity),
        "region": [
            {"on": name, "medium": {"conductivity": conductivity * 10 ** rng.uniform(-4, 0)}, "law": {"name": "darcy"}}
            for name in ("core", "lens")
            if rng.random() < 0.5
        ],
        "boundary": [
            {"on": "xmin", "head": height * rng.uniform(0.3, 1.1)},
            {"on": "xmax", "head": height * max(rng.uniform(-0.2, 0.4), 0)},
        ],
        "probe": [{"name": "middle", "at": [0.52 * length, 0.1 * height]}],
    }
    if shape != "triangle" and rng.random() < 0.4:
        case["discretization"] = {"method": "two-point"}
    if rng.random() < 0.4:
        case["recharge"] = [{"name": "rain", "rate": conductivity * (height / length) ** 2 * 10 ** rng.uniform(-4, -1)}]
    return _time(rng, case, 0.3 * length**2 / (conductivity * height), [-height, 1.2 * height])
