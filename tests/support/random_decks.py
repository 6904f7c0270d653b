"""Seeded random decks with one mobile phase, and a reader of summary files."""

import numpy as np
import resfo

SHAPE = (7, 6, 3)
PERIOD = 20  # days
# Steps that are short enough for Flow's error in time to be small.
STEPS = "TSTEP\n 8*0.015625 12*0.03125 8*0.0625 8*0.125 72*0.25 /"


def read_summary(stem):
    """Each vector's values, by names such as "FPR", "WBHP:P1" and "BPR:12"."""
    header = {name.strip(): values for name, values in resfo.read(f"{stem}.SMSPEC")}
    rows = np.array([values for name, values in resfo.read(f"{stem}.UNSMRY") if name.strip() == "PARAMS"], float)
    owners = header["WGNAMES"] if "WGNAMES" in header else header["NAMES"]
    names = []
    for keyword, owner, number in zip(header["KEYWORDS"], owners, header["NUMS"], strict=True):
        keyword = keyword.decode().strip()
        suffix = owner.decode().strip() if keyword[0] in "WG" else number if keyword[0] in "BR" else None
        names.append(keyword if suffix is None else f"{keyword}:{suffix}")
    return dict(zip(names, rows.T, strict=True))


def numbers(values):
    return "\n".join(" ".join(f"{value:.7g}" for value in row) for row in np.atleast_2d(values)) + " /"


def keyword(name, *records):
    return f"{name}\n" + "".join(f" {record} /\n" for record in records) + "/"


class RandomDeck:
    """Lengths, pressures and rates are drawn in METRIC units, and written in the deck's."""

    def __init__(self, seed):
        self.draw = np.random.default_rng(seed)
        self.phase, is_field = ("GAS", "WATER", "GAS", "OIL")[seed % 4], self.chance(0.4)
        self.system, self.m, self.bar = ("FIELD", 1 / 0.3048, 14.50377) if is_field else ("METRIC", 1, 1)
        self.volume = (0.0353147 if self.phase == "GAS" else 6.28981) if is_field else 1
        self.rate = self.draw.uniform(0.6, 1.4) * (4e5 if self.phase == "GAS" else 60) * self.volume
        self.control = self.phase[0] + "RAT"
        sections = self.runspec(), self.grid(), self.props(), self.solution(), self.summary(), self.schedule()
        self.text = "\n".join(line for section in sections for line in section) + "\nEND\n"

    def chance(self, probability):
        return self.draw.random() < probability

    def runspec(self):
        self.compacts, self.has_history, self.regions = self.chance(0.25), self.chance(0.3), 1 + self.chance(0.35)
        yield f"RUNSPEC\nDIMENS\n {numbers(SHAPE)}\n{self.system}\nSTART\n 3 MAR 2024 /\nUNIFOUT"
        yield {"GAS": "OIL\nWATER\nGAS", "OIL": "OIL\nWATER", "WATER": "OIL\nWATER"}[self.phase]
        yield f"TABDIMS\n 1 {self.regions} 20 60 3 /\nEQLDIMS\n {self.regions} /"
        yield "WELLDIMS\n 5 9 5 5 /\nVFPPDIMS\n 9 4 2 2 1 1 /"
        yield from ["ROCKCOMP\n REVERS 1 /"] * self.compacts

    def grid(self):
        count, layer = np.prod(SHAPE), np.prod(SHAPE[:2])
        yield f"GRID\nDX\n {count}*{130 * self.m:g} /\nDY\n {count}*{110 * self.m:g} /\nDZ\n {count}*{9 * self.m:g} /"
        yield f"TOPS\n {layer}*{2000 * self.m:g} /"
        yield "PORO\n" + numbers(self.draw.uniform(0.1, 0.25, (count // 7, 7)))
        yield "NTG\n" + numbers(self.draw.uniform(0.6, 1, (count // 7, 7)))
        for axis, mean in zip("XYZ", (15, 10, 2), strict=True):
            yield f"PERM{axis}\n" + numbers(mean * self.draw.lognormal(0, 0.6, (count // 7, 7)))

    def props(self):
        water, end_point = self.draw.uniform(0.1, 0.3), self.draw.uniform(0.6, 1)
        choices = [self.chance(0.3), self.chance(0.5)]
        tables = [dict(self.fluids(*choices)) for _ in range(self.regions)]
        yield "PROPS"
        yield from ("\n".join([name, *(each[name] for each in tables)]) for name in tables[0])
        if self.compacts:
            yield "ROCKTAB\n" + numbers(
                np.array([[50, 0.95, 0.7], [170, 0.99, 0.9], [400, 1.02, 1.1]]) * [self.bar, 1, 1]
            )
        else:  # Flow 2022.10 takes the first record for every region
            rock = numbers([self.draw.uniform(1, 250) * self.bar, self.draw.uniform(3e-5, 2e-4) / self.bar])
            yield from ["ROCK", *[rock] * self.regions]
        # The curves are level round the initial saturations, so the water's swelling moves nothing.
        oil = end_point if self.phase == "OIL" else 1
        yield "SWOF\n" + numbers([[water, 0, oil, 0], [water + 0.1, 0, oil * (self.phase == "OIL"), 0], [1, 1, 0, 0]])
        if self.phase == "GAS":
            yield "SGOF\n" + numbers([[0, 0, 1, 0], [0.6, end_point, 0, 0], [1 - water, end_point, 0, 0]])

    def fluids(self, by_gravity, is_constant):
        """The keywords that have a record for each region."""
        draw, bar = self.draw, self.bar
        p, (volume, viscosity, weight) = np.linspace(20, 400, draw.integers(5, 30)), draw.uniform(0.85, 1.15, 3)
        yield "PVTW", numbers([180 * bar, volume, 4.5e-5 / bar, 0.4 * viscosity, self.chance(0.4) * 3e-4 / bar])
        if by_gravity:
            yield "GRAVITY", numbers(np.array([35, 1.05, 0.7]) * weight)
        else:
            yield "DENSITY", numbers(np.array([820, 1020, 0.8]) * weight / (16.01846 if bar > 1 else 1))
        if self.phase == "OIL" and is_constant:
            yield "PVCDO", numbers([200 * bar, 1.2 * volume, 1.5e-4 / bar, viscosity, self.chance(0.5) * 1e-3 / bar])
        else:
            yield "PVDO", numbers(np.transpose([p * bar, 1.25 * volume / (1 + p / 7e3), viscosity * (0.8 + p / 1e3)]))
        if self.phase == "GAS":
            factors = 1.2 * volume * (1 - 1.2e-3 * p + 3.5e-6 * p**2) / p * (178.1076 if bar > 1 else 1)
            yield "PVDG", numbers(np.transpose([p * bar, factors, viscosity * (0.012 + 4e-5 * p)]))

    def solution(self):
        contact = (1000 if self.phase == "WATER" else 3000) * self.m
        yield f"REGIONS\nFIPNUM\n 42*1 84*2 /\nPVTNUM\n 84*1 42*{self.regions} /\nCOPY\n PVTNUM EQLNUM /\n/"
        yield "SOLUTION\nEQUIL"
        gas = contact * (self.phase == "GAS")
        for pressure in (200, 203)[: self.regions]:
            yield f" {2010 * self.m:g} {pressure * self.bar:g} {contact:g} 0 {gas:g} 0 2* 0 /"

    def summary(self):
        letter = self.phase[0]
        yield f"SUMMARY\nFPR\nF{letter}IP\nFWIP\nRPR\n/\nBPR\n 4 3 2 /\n/\nWBHP\n/\nWTHP\n P1 /"
        for ending in ("PR", "IR", "PT", "IT"):
            yield f"F{letter}{ending}\nG{letter}{ending}\n/\nW{letter}{ending}\n/"

    def schedule(self):
        m, draw = self.m, self.draw
        yield "SCHEDULE\n" + keyword("GRUPTREE", "A TOP", "B TOP", "TOP FIELD")
        places = {"P1": ("A", 2, 2), "P2": ("A", 6, 2), "P3": ("B", 2, 5), "I1": ("B", 6, 5)}
        specs, connections = [], []
        for name, (group, i, j) in places.items():
            depth = f"{draw.uniform(1950, 2020) * m:g}" if self.chance(0.5) else "1*"
            specs.append(f"{name} {group} {i} {j} {depth} {self.phase} 3* {'NO' if self.chance(0.3) else 'YES'}")
            for k in (1, 2, 3):
                factor = f"{draw.uniform(0.5, 1.5) * (0.4337 if m > 1 else 1):g}" if self.chance(0.25) else "1*"
                kh, way = f"{draw.uniform(60, 200) * m:g}" if self.chance(0.25) else "1*", draw.choice([*"ZZZZXY"])
                connections.append(
                    f"{name} 2* {k} {k} OPEN 1* {factor} {0.2 * m:g} {kh} {draw.uniform(-1, 6):g} 1* {way}"
                )
        yield keyword("WELSPECS", *specs)
        yield keyword("COMPDAT", *connections)
        yield from self.lift_table()
        for period in range(3):
            yield from self.controls(period)
            yield STEPS

    def lift_table(self):
        rates, heads = np.array([0.02, 0.2, 0.5, 1, 2, 4]), np.array([10, 60, 120])
        kinds = {"GAS": "GAS WGR OGR", "OIL": "OIL WCT GOR", "WATER": "LIQ WCT GLR"}[self.phase]
        yield f"VFPPROD\n 1 {1980 * self.m:g} {kinds} THP ' ' {self.system} BHP /"
        yield "\n".join([numbers(rates * self.rate), numbers(heads * self.bar), "0 1 /\n0 /\n0 /"])
        for row, head in enumerate(heads, 1):
            for column in (1, 2):
                yield f"{row} {column} 1 1 " + numbers((1.2 * head + 5 * column + 25 * rates**1.5) * self.bar)

    def controls(self, period):
        draw, bar, injected = self.draw, self.bar, self.phase
        for name in ("P1", "P2", "P3"):
            rate, limit = self.rate * draw.uniform(0.5, 1.5), (draw.uniform(120, 150) - 15 * period) * bar
            rates = " ".join(f"{rate:g}" if each == self.control else "1*" for each in ("ORAT", "WRAT", "GRAT"))
            kind = draw.choice(["rate", "rate", "history", "pressure", "volume", "change"][: 5 + bool(period)])
            lift = f"{(draw.uniform(70, 100) - 20 * period) * bar:g} 1" if name == "P1" and self.chance(0.6) else ""
            if kind == "history" and self.has_history:
                rates = " ".join(f"{rate / 2:g}" if each == self.control else "0" for each in ("ORAT", "WRAT", "GRAT"))
                yield keyword("WCONHIST", f"{name} OPEN {self.control} {rates}")
            elif kind == "change":
                yield keyword(
                    *[
                        ("WELOPEN", f"{name} STOP"),
                        ("WELOPEN", f"{name} SHUT"),
                        ("WELOPEN", f"{name} SHUT 0 0 2"),
                        ("WPIMULT", f"{name} 0.6"),
                    ][draw.integers(4)]
                )
            elif kind == "volume":
                volume = rate / self.volume / (200 if self.phase == "GAS" else 1) * (6.28981 if bar > 1 else 1)
                yield keyword("WCONPROD", f"{name} OPEN RESV 4* {volume:g} {limit:g} {lift}")
            else:
                targets = (
                    f"BHP 5* {limit:g}"
                    if kind == "pressure" and self.phase == "GAS"
                    else f"{self.control} {rates} 2* {limit:g}"
                )
                yield keyword("WCONPROD", f"{name} OPEN {targets} {lift}")
        yield keyword(
            "WCONINJE",
            f"I1 {injected} OPEN RATE {self.rate * draw.uniform(1, 2.5):g} 1* {draw.uniform(215, 260) * bar:g}",
        )
        if self.chance(0.4):
            yield keyword("WEFAC", f"P* {draw.uniform(0.7, 1):g}")
        if self.chance(0.3):
            yield keyword("GEFAC", f"A {draw.uniform(0.7, 1):g}")
        if self.chance(0.4):
            yield keyword("WGRUPCON", *(f"P{n} YES {draw.uniform(1, 3):g} {self.phase[:3]}" for n in (1, 2, 3)))
        if self.chance(0.6) and not self.has_history:  # Flow 2022.10 would cut a well with a history back to 0
            rates = " ".join(
                f"{self.rate * draw.uniform(1.5, 2.2):g}" if each == self.control else "1*"
                for each in ("ORAT", "WRAT", "GRAT")
            )
            yield keyword("GCONPROD", f"{draw.choice(['A', 'TOP', 'FIELD'])} {self.control} {rates} 1* RATE")
        if self.chance(0.3):
            targets = [f"RATE {self.rate:g}", "REIN 2* 0.6", "VREP 3* 0.7"][draw.integers(3)]
            yield keyword("GCONINJE", f"TOP {injected} {targets}")
