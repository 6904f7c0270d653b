"""The plugin template, from `write_plugin` to a run on two ranks, and the messages for faulty plugins."""

import csv
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from job_cases import SCALED, saved

from forchpetsc import InputError, open_results
from forchpetsc.starters.plugin import write_plugin


def python(command, *words, **options):
    options |= {"capture_output": True, "text": True, "timeout": 200, "env": command.environment}
    done = subprocess.run([sys.executable, "-m", *map(str, words)], **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_new_plugin_passes_its_own_tests(command, tmp_path):
    assert "4 passed" in python(command, "pytest", "-p", "no:cacheprovider", cwd=write_plugin("rock_laws", tmp_path))


@pytest.mark.slow
def test_a_new_plugin_installs_and_runs_on_two_ranks(command, tmp_path):
    source, site = write_plugin("Rock-Laws", tmp_path), tmp_path / "site"
    assert not [path for path in source.rglob("*") if path.is_file() and re.search("my.plugin", path.read_text())]
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"]
    python(command, "pip", "install", *offline, "--target", site, source)
    command("run", source / "case.toml", "-o", "out", ranks=2, cwd=tmp_path, env={"PYTHONPATH": str(site)})

    results, origin = open_results(tmp_path / "out"), json.loads((tmp_path / "out/provenance.json").read_text())
    assert list(origin["plugins"].values()).count("rock-laws 0.1.0") == 3 and results.summary["ranks"] == 2
    with (tmp_path / "out/rock-laws-csv/times.csv").open() as index:
        listed = list(csv.DictReader(index))
    assert [float(row["time"]) for row in listed] == [0, 0.25, 0.5]
    x, y, _, density = np.loadtxt(tmp_path / "out" / listed[-1]["file"], delimiter=",", skiprows=1).T
    assert sorted(density) == sorted(results.field("density")) and len(density) == 17**2
    assert density == pytest.approx(2 + y + np.exp(-0.5) * np.sin(2 * x - 0.5), abs=0.01)


@pytest.mark.parametrize("name", ["", "../up", "2phase", "a b", "grès", "a--b", "json", "class", "numpy", "forchpetsc"])
def test_a_name_that_python_could_not_import_is_refused(name, tmp_path):
    with pytest.raises(InputError, match="cannot name a plugin"):
        write_plugin(name, tmp_path)
    assert not os.listdir(tmp_path)


def test_an_existing_package_is_left_alone(tmp_path):
    (law := write_plugin("mine", tmp_path) / "mine/law.py").write_text("my work")
    with pytest.raises(InputError, match="exists already"):
        write_plugin("mine", tmp_path)
    assert law.read_text() == "my work"


@pytest.mark.slow
def test_faulty_plugins_are_named_and_stop_only_the_runs_that_use_them(command, tmp_path):
    edits = {
        "twin": ("law.py", "twin-cubic", "darcy"),
        "typo": ("__init__.py", "forchpetsc_laws", "forchpetsc_lwas"),
        "needy": ("law.py", "from forchpetsc", "import absent_library\nfrom forchpetsc"),
    }
    for name, (file, old, new) in edits.items():
        source = write_plugin(name, tmp_path)
        (source / name / file).write_text((source / name / file).read_text().replace(old, new))
        (record := source / f"{name}-0.1.0.dist-info").mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 0.1.0\n")
        (record / "entry_points.txt").write_text(f"[forchpetsc]\n{name} = {name}\n")
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": os.pathsep.join(str(tmp_path / name) for name in edits)}}
    clash = r"'darcy' is defined by forchpetsc \S+ and by twin 0\.1\.0"
    misspelt, broken = r"typo 0\.1\.0 .*Did you mean 'forchpetsc_laws'", r"needy 0\.1\.0 failed to .*absent_library"

    case = saved(SCALED, tmp_path / "case.toml")
    listed = command("plugins", **options)
    assert all(re.search(fault, listed) for fault in (clash, misspelt, broken))
    assert "0.1.0" not in command("run", case, **options)
    for law, faults in (("darcy", [clash]), ("needy-cubic", [broken, misspelt])):
        printed = command("check", case, "--set", f'law={{name="{law}"}}', status=2, **options)
        assert [len(re.findall(fault, printed)) for fault in faults] == [1] * len(faults) and "Traceback" not in printed
