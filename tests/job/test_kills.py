"""Twenty SIGKILLs at seeded random moments. Each run starts from what the kill before it left."""

import random
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from job_cases import CASES, assert_same_results, saved

from forchpetsc import open_results, run

KILLER = Path(__file__).parents[1] / "support" / "killer_plugin.py"
# By case, the ranks and the phase of each kill.
CHAINS = {
    "adaptive wells": "1 checkpoint, 2 snapshot, 1 step, 3 checkpoint, 1 snapshot, 1 row, 2 step, 1 checkpoint",
    "bdf2 gas": "2 checkpoint, 1 step, 1 snapshot, 1 checkpoint, 1 row",
    "continuous": "1 snapshot, 1 checkpoint, 3 snapshot, 1 step, 1 snapshot",
    "steady": "2 checkpoint, 1 snapshot",
}


def kill(command, case, folder, ranks, moment):
    done = subprocess.run(
        command.words("run", case, "-o", folder, "--restart", "--plugin", KILLER, ranks=ranks),
        env=command.environment | {"KILL_AT": moment, "OMPI_MCA_odls_base_sigkill_timeout": "0"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode in (-9, 9, 137), done.stdout + done.stderr
    assert ranks > 1 or "Killed in" in done.stdout  # a launcher may drop a rank's last words
    assert not (folder / "summary.json").exists()


def assert_all_output_opens(folder):
    results = open_results(folder)
    assert (np.diff(results.history["step"]) == 1).all()
    for index in range(len(results.times)):
        assert np.isfinite(results.field("density", index)).all()
    if (folder / "solution.pvd").exists():
        for entry in ElementTree.parse(folder / "solution.pvd").iter("DataSet"):
            assert np.isfinite(meshio.read(folder / entry.get("file")).point_data["density"]).all()


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", CHAINS)
def test_every_kill_restarts_to_the_unbroken_answer(name, command, tmp_path):
    case, folder, chance = saved(CASES[name], tmp_path / "case.toml"), tmp_path / "killed", random.Random(name)
    run(case, tmp_path / "unbroken")
    starts = []
    for place, (ranks, phase) in enumerate(map(str.split, CHAINS[name].split(","))):
        occurrence = 1 if name == "steady" else chance.randint(2, 3) + 2 * (phase in ("step", "row"))
        # Rank 0 does most of the writing, so it is the usual victim.
        victim = chance.choice([0, chance.randrange(int(ranks))])
        kill(command, case, folder, int(ranks), f"{victim} {phase} {occurrence} {chance.random()}")
        assert_all_output_opens(folder)

        copy = shutil.copytree(folder, tmp_path / f"finished-{place}")
        summary = run(case, copy, restart=True).summary
        assert not any("damaged" in notice for notice in summary.get("notices", []))
        assert_same_results(copy, tmp_path / "unbroken")
        starts.append(summary.get("restarted_from", 0))
    assert name == "steady" or starts == sorted(set(starts))
