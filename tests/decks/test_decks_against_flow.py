import shutil
import subprocess

import numpy as np
import pytest
from conftest import CHILD_ENVIRONMENT
from random_decks import PERIOD, RandomDeck, read_summary

import forchpetsc

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("flow"), reason="needs OPM Flow")]
TIMES = PERIOD * np.array([0.25, 0.5, 1, 1.25, 1.5, 2, 2.25, 2.5, 3])


def at_reports(summary):
    rows = [np.abs(summary["TIME"] - time).argmin() for time in TIMES]
    assert summary["TIME"][rows] == pytest.approx(TIMES)
    return {name: values[rows] for name, values in summary.items()}


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 8])
def test_a_random_deck_gives_what_flow_gives(folder, seed):
    deck = RandomDeck(seed)
    (folder / "R.DATA").write_text(deck.text)
    command = ["flow", "R.DATA", "--threads-per-process=1", "--tolerance-cnv=1e-4", "--tolerance-mb=1e-8"]
    subprocess.run(command, cwd=folder, env=CHILD_ENVIRONMENT, check=True, capture_output=True, timeout=200)
    forchpetsc.run(folder / "R.DATA", folder / "ours")
    ours, theirs = (at_reports(read_summary(stem)) for stem in (folder / "ours/R", folder / "R"))
    # Flow keeps a well's last THP once it has no table, and weights a mean pressure by any trace of oil.
    has_both = (ours["WTHP:P1"] > 0) & (theirs["WTHP:P1"] > 0)
    ours["WTHP:P1"], theirs["WTHP:P1"] = ours["WTHP:P1"] * has_both, theirs["WTHP:P1"] * has_both
    names = [name for name in ours if deck.phase != "WATER" or not name.startswith(("FPR", "RPR"))]
    assert len(names) > 40
    for name in names:
        assert ours[name] == pytest.approx(theirs[name], abs=0.01 * np.abs(theirs[name]).max() + 1e-6), name
