"""Small MODFLOW 6 models for tests: written from tables of blocks, drawn at random, and run by the real program."""

import shutil
import struct
import subprocess

import numpy as np

MF6 = shutil.which("mf6")
TIGHT = {
    "NONLINEAR": "OUTER_DVCLOSE 1e-8\nOUTER_MAXIMUM 500",
    "LINEAR": "INNER_DVCLOSE 1e-10\nINNER_RCLOSE 1e-8\nINNER_MAXIMUM 500\nLINEAR_ACCELERATION BICGSTAB",
}


def write_model(folder, packages, options="", periods="1 1 1", time_units="days", others=None):
    """`packages` maps a file's ending, such as "wel" or "2.wel", to its blocks. Returns the path of mfsim.nam."""
    listed = "\n".join(f"{name.split('.')[-1].upper()}6 m.{name}" for name in packages)
    count = len(periods.splitlines())
    files = {
        "mfsim.nam": {
            "TIMING": "TDIS6 m.tdis",
            "MODELS": "GWF6 m.nam m",
            "EXCHANGES": "",
            "SOLUTIONGROUP 1": "IMS6 m.ims m",
        },
        "m.tdis": {
            "OPTIONS": time_units and f"TIME_UNITS {time_units}",
            "DIMENSIONS": f"NPER {count}",
            "PERIODDATA": periods,
        },
        "m.ims": TIGHT,
        "m.nam": {"OPTIONS": f"SAVE_FLOWS\n{options}", "PACKAGES": listed},
        **{f"m.{name}": blocks for name, blocks in packages.items()},
        **(others or {}),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, blocks in files.items():
        if isinstance(blocks, dict):
            blocks = "".join(f"BEGIN {key}\n{text}\nEND {key.split()[0]}\n" for key, text in blocks.items())
        (folder / name).write_bytes(blocks if isinstance(blocks, bytes) else blocks.encode())
    return folder / "mfsim.nam"


def run_modflow(folder):
    """Whether it converged."""
    return b"Normal termination" in subprocess.run([MF6], cwd=folder, capture_output=True, timeout=120).stdout


def read_heads(path):
    """(times, nodes)."""
    data, start, found = path.read_bytes(), 0, {}
    while start < len(data):
        step, period, *_, columns, rows, _ = struct.unpack_from("<2i2d16s3i", data, start)
        found.setdefault((period, step), []).append(np.frombuffer(data, "<f8", columns * rows, start + 52))
        start += 52 + 8 * columns * rows
    return np.array([np.concatenate(layers) for layers in found.values()])


def strip(cells=10, top=20, convertible=0, **changes):
    """A row of cells of 10 by 10, between constant heads of 12 and 8, with a conductivity of 5."""
    return {
        "dis": {
            "OPTIONS": "LENGTH_UNITS meters",
            "DIMENSIONS": f"NLAY 1\nNROW 1\nNCOL {cells}",
            "GRIDDATA": f"DELR\nCONSTANT 10\nDELC\nCONSTANT 10\nTOP\nCONSTANT {top}\nBOTM\nCONSTANT 0",
        },
        "ic": {"GRIDDATA": "STRT\nCONSTANT 10"},
        "npf": {"GRIDDATA": f"ICELLTYPE\nCONSTANT {convertible}\nK\nCONSTANT 5"},
        "chd": {"DIMENSIONS": "MAXBOUND 2", "PERIOD 1": f"1 1 1 12\n1 1 {cells} 8"},
        "oc": SAVE_ALL,
    } | changes


SAVE_ALL = {
    "OPTIONS": "HEAD FILEOUT m.hds\nBUDGET FILEOUT m.cbc\nBUDGETCSV FILEOUT m.csv",
    "PERIOD 1": "SAVE HEAD ALL\nSAVE BUDGET ALL",
}


def _rows(*columns):
    return "\n".join(" ".join(map(str, row)) for row in zip(*columns, strict=True))


class RandomModel:
    """Any grid, options, packages and forms of input. Its top layer is convertible, and falls dry only if `dries`."""

    def __init__(self, seed, dries=False):
        self.random = random = np.random.default_rng(seed)
        self.kind, self.others, self.dries = random.choice(["dis", "dis", "disv", "disu"]), {}, dries
        self.layers, self.rows, self.columns = (int(random.integers(*each)) for each in ((1, 4), (3, 8), (4, 9)))
        self.is_newton, self.periods = self.maybe(), int(random.integers(1, 4))
        self.packages = {self.kind: self._grid()}
        self.packages |= {
            "ic": {"GRIDDATA": self.array("STRT", random.uniform(24, 26, self.size))},
            "npf": self._flow(),
        }
        self.packages |= self._storage() | self._boundaries() | self._areal() | {"oc": SAVE_ALL}
        cells = self.cells(3)
        observed = [f"h0 HEAD {cells[0]}", f"h1 DRAWDOWN {cells[1]}", f"q FLOW-JA-FACE {self.pair()}"]
        self.packages["obs"] = {"CONTINUOUS FILEOUT heads.csv": "\n".join(observed)}

    def write(self, folder):
        draw, count = self.random, self.periods
        periods = _rows(draw.uniform(5, 30, count), draw.integers(1, 4, count), draw.choice([1, 1.5, 0.8], count))
        options = "NEWTON UNDER_RELAXATION" * self.is_newton
        return write_model(
            folder, self.packages, options, periods, draw.choice(["days", "hours", "years", ""]), self.others
        )

    def maybe(self, chance=0.5):
        return bool(self.random.random() < chance)

    def array(self, name, values, layered=True):
        values, form, file = np.ravel(values), self.random.integers(4), f"array{len(self.others)}"
        if layered and self.kind != "disu" and len(values) == self.size and self.maybe():
            parts = (self.array("", each, False) for each in values.reshape(self.layers, -1))
            return f"{name} LAYERED\n" + "".join(part.lstrip() for part in parts)
        if np.ptp(values) == 0:
            return f"{name}\nCONSTANT {values[0]}\n"
        if form == 0 and values.dtype.kind == "f":
            return f"{name}\nINTERNAL FACTOR 2.0\n" + "".join(f"{each / 2:.15E}\n".replace("E", "D") for each in values)
        if form == 1:
            self.others[file] = "\n".join(map(str, values)) + "\n"
            return f"{name}\nOPEN/CLOSE {file}\n"
        if form == 2:
            header = struct.pack("<2i2d16s3i", 1, 1, 1, 1, b"ARRAY".ljust(16), len(values), 1, 1)
            self.others[file] = header + values.astype("<f8" if values.dtype.kind == "f" else "<i4").tobytes()
            return f"{name}\nOPEN/CLOSE '{file}' (BINARY)\n"
        rows = values.reshape(-1, self.columns if self.kind == "dis" and not len(values) % self.columns else 1)
        return f"{name}\nINTERNAL\n" + "".join(", ".join(map(str, row)) + "\n" for row in rows)

    def _grid(self):
        draw, rows, columns = self.random, self.rows, self.columns
        widths, heights = draw.uniform(20, 60, columns), draw.uniform(20, 60, rows)
        x, y = np.append(0, np.cumsum(widths)), np.append(np.cumsum(heights[::-1])[::-1], 0)
        corner = np.arange(len(x) * len(y)).reshape(len(y), -1)
        rings = (
            np.stack([corner[:-1, :-1], corner[:-1, 1:], corner[1:, 1:], corner[1:, :-1]], -1).reshape(-1, 4).tolist()
        )
        points = np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)
        if self.kind == "disv":  # two triangles and a hexagon among crooked quadrilaterals
            points, (a, b, *rest, c) = points + draw.uniform(-4, 4, points.shape), rings
            rings = [[a[0], a[1], b[1], b[2], a[2], a[3]], *rest, c[:3], [c[0], c[2], c[3]]]
        self.layer = len(rings)
        self.size = self.layer * self.layers
        self.shape = {"dis": (self.layers, rows, columns), "disv": (self.layers, self.layer), "disu": (self.size,)}[
            self.kind
        ]
        levels = np.array([30, 22.5 if self.dries else 10, 4, -6])[: self.layers + 1, None]
        self.levels = levels + draw.uniform(-2, 2, (self.layers + 1, self.layer)) * self.maybe(0.7)
        self.domain = np.ones(self.size, int)
        self.domain[
            draw.choice(np.arange(columns + 2, self.layer - 2), 1) + self.layer * draw.integers(self.layers)
        ] = 0
        if self.layers == 3 and self.kind != "disu":
            self.domain[self.layer + 2] = -1
        self.active = np.flatnonzero(self.domain > 0)
        options = f"LENGTH_UNITS {draw.choice(['meters', 'feet', 'unknown'])}\n"
        options += "VERTICAL_OFFSET_TOLERANCE 1e-9\n" * (self.kind == "disu")
        options += f"XORIGIN 5e5\nYORIGIN 4e6\nANGROT {draw.uniform(0, 90)}" * self.maybe()
        data = self.array("IDOMAIN", self.domain)
        centres = np.array([points[ring].mean(axis=0) for ring in rings])
        if self.kind == "disu":
            return {"OPTIONS": options} | self._unstructured(data, widths, heights)
        data += self.array("TOP", self.levels[0], False) + self.array("BOTM", self.levels[1:])
        if self.kind == "dis":
            data += self.array("DELR", widths, False) + self.array("DELC", heights, False)
            return {
                "OPTIONS": options,
                "DIMENSIONS": f"NLAY {self.layers}\nNROW {rows}\nNCOL {columns}",
                "GRIDDATA": data,
            }
        lists = [" ".join(str(each) for each in (len(ring), *(np.array(ring) + 1))) for ring in rings]
        return {
            "OPTIONS": options,
            "DIMENSIONS": f"NLAY {self.layers}\nNCPL {self.layer}\nNVERT {len(points)}",
            "GRIDDATA": data,
            "VERTICES": _rows(range(1, len(points) + 1), *points.T),
            "CELL2D": _rows(range(1, self.layer + 1), *centres.T, lists),
        }

    def _unstructured(self, data, widths, heights):
        shape, side, found, counts = (self.layers, self.rows, self.columns), self.random.integers(1, 3), [], []
        for node, (k, i, j) in enumerate(np.ndindex(shape)):
            half, area = (self.levels[k] - self.levels[k + 1])[node % self.layer] / 2, widths[j] * heights[i]
            around = [
                (k > 0, -self.layer, 0, half, area, 0),
                (i > 0, -self.columns, side, heights[i] / 2, widths[j], 90),
                (j > 0, -1, side, widths[j] / 2, heights[i], 180),
                (j < shape[2] - 1, 1, side, widths[j] / 2, heights[i], 0),
                (i < shape[1] - 1, self.columns, side, heights[i] / 2, widths[j], 270),
                (k < shape[0] - 1, self.layer, 0, half, area, 0),
            ]
            own = [(node + 1, 0, 0, 0, 0), *((node + 1 + step, *rest) for exists, step, *rest in around if exists)]
            found, counts = found + own, [*counts, len(own)]
        data += self.array("TOP", self.levels[:-1]) + self.array("BOT", self.levels[1:])
        data += self.array("AREA", np.tile(np.outer(heights, widths).ravel(), self.layers))
        names = zip(
            ("JA", "IHC", "CL12", "HWVA", "ANGLDEGX"), np.array(found).T, (int, int, float, float, float), strict=True
        )
        connections = self.array("IAC", counts) + "".join(
            self.array(name, each.astype(kind)) for name, each, kind in names
        )
        return {"DIMENSIONS": f"NODES {self.size}\nNJA {len(found)}", "GRIDDATA": data, "CONNECTIONDATA": connections}

    def _flow(self):
        draw, options = self.random, ["SAVE_SATURATION"]
        self.kinds = np.repeat([self.maybe(0.8), *(self.maybe() for _ in range(2))][: self.layers], self.layer).astype(
            int
        )
        kinds = self.kinds.copy()
        if self.maybe(0.15) and not self.dries:
            kinds[: self.layer // 2], options = -1, [*options, "THICKSTRT"]
        data = self.array("ICELLTYPE", kinds) + self.array("K", draw.lognormal(2, 1, self.size))
        for name in ("K22", "K33"):
            if self.maybe():
                options += [f"{name}OVERK"] * self.maybe()
                data += self.array(name, draw.lognormal(-0.5, 0.5, self.size))
                data += self.array("ANGLE1", draw.uniform(0, 180, self.size)) * (name == "K22" and self.maybe())
        if self.maybe(0.4):
            options.append(f"ALTERNATIVE_CELL_AVERAGING {draw.choice(['LOGARITHMIC', 'AMT-LMK', 'AMT-HMK'])}")
        if not self.is_newton:
            options += [draw.choice(["", "", "VARIABLECV", "VARIABLECV DEWATERED"]), "PERCHED" * self.maybe(0.3)]
            if self.dries and self.maybe():
                options.append("REWET WETFCT 0.5 IWETIT 1 IHDWET 0")
                data += self.array("WETDRY", np.full(self.size, draw.choice([-0.3, 0.3])))
        return {"OPTIONS": "\n".join(options), "GRIDDATA": data}

    def _storage(self):
        draw = self.random
        if self.maybe(0.2):
            return {}
        data = self.array("ICONVERT", self.kinds) + self.array("SS", draw.uniform(1e-4, 1e-3, self.size))
        blocks = {
            "OPTIONS": draw.choice(["", "STORAGECOEFFICIENT", "SS_CONFINED_ONLY"]),
            "GRIDDATA": data + self.array("SY", draw.uniform(0.05, 0.3, self.size)),
        }
        return {
            "sto": blocks
            | {f"PERIOD {n}": draw.choice(["STEADY-STATE", *["TRANSIENT"] * 2]) for n in self.some_periods()}
        }

    def some_periods(self):
        return [number for number in range(1, self.periods + 1) if self.maybe(0.7)]

    def cell(self, node):
        return " ".join(str(index + 1) for index in np.unravel_index(node, self.shape))

    def cells(self, count):
        return [
            self.cell(node) for node in self.random.choice(self.active[self.active < self.layer], count, replace=False)
        ]

    def pair(self):
        """Two neighbours in the first row."""
        first = self.random.integers(self.columns - 2)
        return f"{self.cell(first)} {self.cell(first + 1)}"

    def _listed(self, name, columns, options="", first=False, dimensions=""):
        """`columns` gives the ranges of the values. The first may come from a time series."""
        draw, has_factor, has_series = self.random, name != "chd" and self.maybe(0.3), self.maybe(0.3)
        if has_factor:
            options, columns = f"AUXILIARY factor\nAUXMULTNAME factor\n{options}", [*columns, (0.5, 1.5)]
        if has_series:
            options, method = f"TS6 FILEIN {name}.ts\n{options}", draw.choice(["STEPWISE", "LINEAR", "LINEAREND"])
            self.others[f"{name}.ts"] = {
                "ATTRIBUTES": f"NAME wave\nMETHOD {method}\nSFAC 2",
                "TIMESERIES": _rows([0, 3, 8, 17, 40, 100], draw.uniform(*columns[0], 6) / 2),
            }
        blocks = {"OPTIONS": options, "DIMENSIONS": f"MAXBOUND 3\n{dimensions}"}
        for number in sorted({*self.some_periods(), *[1] * first}):
            cells, values = self.cells(3), [draw.uniform(*each, 3).tolist() for each in columns]
            if has_series:
                values[0][0] = "wave"
            elif self.maybe(0.3):
                ids, file = [np.array(cell.split(), "<i4").tobytes() for cell in cells], f"{name}{number}.bin"
                self.others[file] = b"".join(
                    each + row.tobytes() for each, row in zip(ids, np.array(values).T, strict=True)
                )
                blocks[f"PERIOD {number}"] = f"OPEN/CLOSE {file} (BINARY)"
                continue
            blocks[f"PERIOD {number}"] = _rows(cells, *values) if first or self.maybe(0.9) else ""
        return {name: blocks}

    def _boundaries(self):
        found = self._listed("ghb", [(25, 27), (50, 300)], first=True)
        reduction = self.random.choice(["", "AUTO_FLOW_REDUCE 0.9", "AUTO_FLOW_REDUCE 16\nFLOW_REDUCTION_LENGTH"])
        others = [
            self._listed("chd", [(25, 27)]),
            self._listed(
                "wel", [(-400 if self.dries else -60, 20)], "AUTO_FLOW_REDUCE 0.2" if self.dries else reduction
            ),
            self._listed("riv", [(26, 28), (10, 100), (24.6, 26)]),
            self._listed("drn", [(24.6, 26), (10, 100)]),
            self._listed("2.drn", [(24.6, 26), (10, 100), (-1, 2)], "AUXILIARY d\nAUXDEPTHNAME d"),
        ]
        if "factor" in others[-1]["2.drn"]["OPTIONS"]:
            others[-1]["2.drn"]["OPTIONS"] = (
                others[-1]["2.drn"]["OPTIONS"].replace("AUXILIARY d\n", "").replace("AUXILIARY ", "AUXILIARY d ")
            )
        for each in others:
            found |= each if self.maybe(0.6) else {}
        if self.maybe(0.4):
            walls = {
                f"PERIOD {n}": f"{self.pair()} {self.random.choice([0.01, 0.1, -0.3])}" for n in self.some_periods()
            }
            found["hfb"] = {"DIMENSIONS": "MAXHFB 1"} | walls
        return found

    def _areal(self):
        draw, found = self.random, {}
        if self.kind == "disu" or self.maybe(0.3):
            curve = [(26, 28), (0, 0.02), (2, 5), (0.2, 0.6), (0.3, 0.9), (0.9, 1)]
            return self._listed("rch", [(0, 0.01)]) | self._listed(
                "evt", curve, "SURF_RATE_SPECIFIED", dimensions="NSEG 2"
            )
        found["rch"] = {"OPTIONS": "READASARRAYS\n" + "FIXED_CELL" * self.maybe(0.3)}
        for number in self.some_periods():
            layers = self.array("IRCH", draw.integers(1, self.layers + 1, self.layer), False) * self.maybe(0.3)
            found["rch"][f"PERIOD {number}"] = layers + self.array("RECHARGE", draw.uniform(0, 2e-3, self.layer), False)
        if self.maybe():
            times = {
                f"TIME {time}": self.array("", draw.uniform(0, 1e-3, self.layer), False).lstrip()
                for time in (0, 12, 100)
            }
            self.others["et.tas"] = {"ATTRIBUTES": f"NAME et\nMETHOD {draw.choice(['STEPWISE', 'LINEAR'])}"} | times
            arrays = (
                self.array("SURFACE", draw.uniform(25, 28, self.layer), False)
                + "DEPTH\nCONSTANT 3\nRATE TIMEARRAYSERIES et"
            )
            found["evt"] = {"OPTIONS": "READASARRAYS\nTAS6 FILEIN et.tas", "PERIOD 1": arrays}
        return found
