"""Seeded random decks, against the transmissibilities and pore volumes that OPM Flow writes for them."""

import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
import resfo
from corner_point_grids import grdecl, transmissibilities, whole_deck

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")]
SHAPE = NI, NJ, NK = 4, 3, 5
TOTAL = NI * NJ * NK
UNITS = {"METRIC": (1.0, 1.0, 1.157407e-13), "FIELD": (0.3048, 0.158987295, 2.668884e-13)}


def array(name, values):
    return f"{name}\n{' '.join(f'{value:.9g}' for value in np.ravel(values))} /\n"


def box(random):
    return " ".join(f"{low} {high}" for low, high in (np.sort(random.integers(1, n + 1, 2)) for n in SHAPE))


def cell(place):
    return " ".join(str(index + 1) for index in np.unravel_index(place, SHAPE, order="F"))


def geometry(random, kind):
    if kind == "blocks":
        tops = 1000 + np.add.outer(1.7 * np.arange(NJ), 2.3 * np.arange(NI)) + random.random((NJ, NI))
        sizes = {"DX": np.tile(random.uniform(30, 90, NI), NJ * NK), "DY": np.full(TOTAL, 40.0)}
        return "".join(array(*each) for each in (*sizes.items(), ("DZ", random.uniform(2, 6, TOTAL)), ("TOPS", tops)))
    levels = 20 + np.cumsum(random.uniform(2, 6, (NK + 1, NJ + 1, NI + 1)), axis=0)
    throws = random.uniform(-5, 5, (NJ + 1, NI + 1)) * (kind == "faulted")

    def depth(x, y, level, i, j):
        return levels[level, y // 40, x // 50] + throws[y // 40, x // 50] * ((i >= 2) + 0.5 * (j >= 1))

    return grdecl(SHAPE, lambda x, y, d: (x + 0.2 * y + 0.1 * d, y + 0.002 * x * x), depth, (50, 40, 1))


def random_deck(seed):
    random, kind = np.random.default_rng(seed), ("faulted", "blocks", "layered")[seed % 3]
    porosity, active = random.uniform(0.1, 0.3, TOTAL), random.random(TOTAL) > 0.1
    active[: NI * NJ] = True  # Flow copies PERMZ down only from active cells
    text = geometry(random, kind)
    if kind == "layered":  # Flow 2022.10 bridges what MINPV removes even without PINCH, so the two go together
        porosity[random.random(TOTAL) < 0.25], active[:] = 1e-5, True
        text += f"MINPV\n1 /\nPINCH\n0.001 GAP 1* TOPBOT {random.choice(['TOP', 'ALL'])} /\n"
    text += array("ACTNUM", active) + array("PORO", porosity) + array("NTG", random.uniform(0.5, 1, TOTAL))
    text += array("PERMX", np.exp(random.normal(4, 1, TOTAL))) + array("PERMY", np.exp(random.normal(4, 1, TOTAL)))
    text += f"BOX\n1 {NI} 1 {NJ} 1 1 /\n{array('PERMZ', random.uniform(1, 9, NI * NJ))}ENDBOX\n"
    text += (
        f"MULTIPLY\n PERMR 0.5 {box(random)} /\n PERMZ 3 2 3 /\n/\nOPERATE\n PERMY {box(random)} MULTA PERMX 2 5 /\n/\n"
    )
    for name in ("MULTX", "MULTY-", "MULTZ", "MULTPV"):
        text += array(name, random.choice([1, 1, 0.3, 2], TOTAL))
    text += array("MULTNUM", random.integers(1, 4, TOTAL)) + array("FLUXNUM", random.integers(1, 4, TOTAL))
    text += "MULTREGT\n 1 2 0.5 XYZ ALL F /\n 1 3 0.2 XY ALL M /\n 1 2 0.7 XZ /\n/\nMULTREGP\n 2 1.5 /\n/\n"
    text += f"FAULTS\n f 2 2 1 {NJ} 1 {NK} X /\n F 1 {NI} 2 2 2 3 Y- /\n/\nMULTFLT\n f 0.1 /\n F 0.4 /\n/\n"
    # Flow 2022.10 does not yet apply MULTREGT to an NNC, so these lie within a region.
    text += f"EQUALS\n MULTNUM 1 1 1 1 1 1 {NK} /\n FLUXNUM 1 /\n MULTNUM 1 {NI} {NI} 1 1 1 {NK} /\n FLUXNUM 1 /\n/\n"
    # Its EDITNNC takes two cells for neighbours if their places differ by NJ, so these lie in different layers.
    layers = [random.choice(NK, 2, replace=False) for _ in range(3)]
    pairs = [f"{cell(a * NI * NJ)} {cell(b * NI * NJ + NI - 1)}" for a, b in layers]
    text += "NNC\n" + "".join(f" {pair} {random.uniform(1, 5):.3f} /\n" for pair in pairs) + "/\n"
    text += f"EDIT\nMULTIPLY\n PORV 2.5 {box(random)} /\n TRANX 0.3 {box(random)} /\n/\n"
    text += f"EQUALS\n TRANY 4 {box(random)} /\n TRANZ 0 {box(random)} /\n/\nADD\n TRANX 1.5 {box(random)} /\n/\n"
    text += f"MAXVALUE\n TRANZ 20 {box(random)} /\n/\n"
    text += f"EDITNNC\n {pairs[0]} 0.25 /\n/\n"
    system = ("METRIC", "FIELD")[seed // 3 % 2]
    head = f"RUNSPEC\nDIMENS\n{NI} {NJ} {NK} /\nWATER\n{system}\nGRIDOPTS\nYES 3 /\nFAULTDIM\n9 /\nGRID\nINIT\n"
    tail = "PROPS\nPVTW\n200 1 5e-5 1 0 /\nROCK\n200 5e-5 /\nDENSITY\n800 1000 1 /\n"
    return f"{head}{text}{tail}SOLUTION\nPRESSURE\n{TOTAL}*200 /\nSCHEDULE\nTSTEP\n1 /\nEND\n", UNITS[system]


def by_flow(path):
    """The arrays of its EGRID and INIT files, and its transmissibilities by pair of places."""
    command = ["flow", path.name, "--enable-dry-run=true", "--threads-per-process=1"]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    arrays = {name.strip(): each for end in (".EGRID", ".INIT") for name, each in resfo.read(path.with_suffix(end))}
    places, found = np.flatnonzero(arrays["ACTNUM"]), Counter()
    ni, nj, _ = arrays["GRIDHEAD"][1:4]
    for name, stride in (("TRANX", 1), ("TRANY", ni), ("TRANZ", ni * nj)):
        for place, value in zip(places, arrays[name], strict=True):
            other = place + stride
            while name == "TRANZ" and value and not arrays["ACTNUM"][other]:  # across what PINCH bridges
                other += stride
            found[place, other] += value
    for *pair, value in zip(*(arrays.get(name, ()) for name in ("NNC1", "NNC2", "TRANNNC")), strict=True):
        found[min(pair) - 1, max(pair) - 1] += value * arrays["ACTNUM"][np.subtract(pair, 1)].all()
    return arrays, +found


@pytest.mark.parametrize("seed", range(12))
def test_a_random_deck_has_flows_cells_and_transmissibilities(tmp_path, seed):
    text, (length, volume, unit) = random_deck(seed)
    grid = whole_deck(tmp_path / "A.DATA", text)
    arrays, theirs = by_flow(tmp_path / "A.DATA")
    assert grid.places.tolist() == np.flatnonzero(arrays["ACTNUM"]).tolist()
    assert grid.pore_volumes / volume == pytest.approx(arrays["PORV"][grid.places], rel=1e-5)
    assert grid.depths / length == pytest.approx(arrays["DEPTH"], rel=1e-5)
    assert grid.sizes / length == pytest.approx(np.column_stack([arrays[f"D{axis}"] for axis in "XYZ"]), rel=1e-4)
    ours = Counter({pair: value / unit for pair, value in transmissibilities(grid.mesh).items()})
    pairs = sorted(ours | theirs)
    assert {pair: ours[pair] for pair in pairs} == pytest.approx({p: theirs[p] for p in pairs}, rel=1e-3, abs=1e-4)
