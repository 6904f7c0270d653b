"""The commands run, check, info, plugins, schema and mesh convert. Most are called within this process, for speed."""

import io
import json
import os
import pty
import re
import subprocess
import sys
import termios
from contextlib import suppress

import pytest
from job_cases import CASES, SCALED, saved
from petsc4py import PETSc

from forchpetsc import InputError, __version__, check
from forchpetsc.cli import build_parser
from forchpetsc.cli.solving import wall_seconds
from forchpetsc.job.progress import Progress
from forchpetsc.job.stopping import Stopwatch

# Two triangles of second order, a named side, a side with only a number, and a named point.
MESH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n2 1 "grès"\n1 2 "river bank"\n0 4 "spring"\n$EndPhysicalNames
$Nodes\n9\n1 0 0 0\n2 2 0 0\n3 2 2 0\n4 0 2 0\n5 1 0 0\n6 2 1 0\n7 1 1 0\n8 1 2 0\n9 0 1 0\n$EndNodes
$Elements\n5\n1 9 2 1 1 1 2 3 5 6 7\n2 9 2 1 1 1 3 4 7 8 9\n3 8 2 2 1 1 2 5\n4 8 2 3 2 3 4 8\n5 15 2 4 1 1\n$EndElements
"""


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        arguments = build_parser().parse_args(list(map(str, words)))
        arguments.stopwatch = Stopwatch()
        assert not arguments.handler(arguments)
        return capsys.readouterr().out

    return call


def test_run_logs_plain_lines_once_and_passes_options_to_petsc(command, tmp_path):
    saved(SCALED, tmp_path / "mon cas é.toml")
    options = ["-snes_converged_reason", "-ksp_rtoll", "1e-3"]
    printed = command("run", "mon cas é.toml", "--set", "time.steps=40", "--", *options, ranks=2, cwd=tmp_path)
    assert re.findall(r"^ *(\d+)%  t = ", printed, re.MULTILINE) == [str(share) for share in range(10, 101, 10)]
    assert printed.count("Nonlinear solve converged") == 40 and "\x1b" not in printed
    assert printed.count("72 cells, 49 unknowns, 2 ranks") == printed.count("Results are in mon cas é-results.") == 1
    summary = json.loads((tmp_path / "mon cas é-results/summary.json").read_text())
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("completed", 2, 40)
    assert f"density {summary['errors']['density']:.6g}" in printed
    (notice,) = summary["notices"]
    assert "-ksp_rtoll" in notice and "snes_converged_reason" not in notice and printed.count(notice) == 1


def test_an_unused_option_of_the_case_is_noted(call, tmp_path):
    case = saved(SCALED | {"solver": {"options": {"snes_max_it": 40, "snes_maxit": 40}}}, tmp_path / "a.toml")
    assert re.search(r"Note: .* -snes_maxit\. ", call("run", case))


@pytest.mark.slow
def test_a_terminal_gets_a_bar(command, tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    words, shown = command.words("run", saved(SCALED, tmp_path / "a.toml")), b""
    with subprocess.Popen(words, cwd=tmp_path, env=command.environment, stdout=theirs, stderr=theirs) as job:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # how Linux says that the other end closed
            while chunk := terminal.read(4096):
                shown += chunk
    assert job.returncode == 0
    assert re.search(rb"\r +\d+%\|.*\| \d\d:\d\d<", shown) and b"%  t = " not in shown and b"Results are in" in shown


def test_a_log_that_cannot_be_written_does_not_end_the_run(monkeypatch):
    class Full(io.StringIO):
        def flush(self):
            raise OSError("no space")

    monkeypatch.setattr(sys, "stdout", log := Full())
    with Progress(True) as progress:
        progress.update(0.5, "first")
        progress.update(1.0, "second")
    assert "second" in log.getvalue()


def test_run_reports_in_the_cases_units_or_not_at_all(call, tmp_path):
    case = saved(CASES["steady"], tmp_path / "well.toml")
    printed = call("run", case, "--set", 'output.units={pressure="bar", rate="kg/h"}')
    pressure = json.loads((tmp_path / "well-results/summary.json").read_text())["wells"]["pump"]["pressure"]
    assert re.search(rf"Well pump: mass rate 18000 kg/h, pressure {pressure / 1e5:.6g} bar", printed)
    assert call("run", case, "--overwrite", "--quiet") == ""


def test_check_lists_groups_and_its_folder_takes_the_run(call, tmp_path):
    (tmp_path / "site.msh").write_text(MESH, encoding="utf-8")
    case = saved(SCALED | {"mesh": {"file": "site.msh"}}, tmp_path / "a.toml")
    printed = call("check", case)
    for line in (r"2 triangle", r"\[0, 2\] by \[0, 2\]", r"Volume: +4\n", r"worst 0\.866", r"1  grès +2 cells"):
        assert re.search(line, printed)
    for line in (r"2  river bank +1 facets", r"3 +1 facets", r"4  spring +points or edges", r"Note: .*corners"):
        assert re.search(line, printed)
    assert sorted(os.listdir(tmp_path)) == ["a.toml", "site.msh"]
    call("check", case, "-o", "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["mesh"]["cells"] == 2
    call("run", case, "-o", "out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["steps"] == 8


def test_a_converted_mesh_is_the_same_mesh_even_to_a_checkpoint(call, tmp_path):
    (tmp_path / "site.msh").write_text(MESH, encoding="utf-8")
    assert "Wrote 2 cells to site.h5" in call("mesh", "convert", "site.msh")
    with pytest.raises(InputError, match="overwrite=True"):
        call("mesh", "convert", "site.msh")
    call("mesh", "convert", "site.msh", "site.h5", "--overwrite")
    case = saved(SCALED | {"mesh": {"file": "site.msh"}}, tmp_path / "a.toml")
    assert check(case)["mesh"] == check(case, settings=["mesh.file=site.h5"])["mesh"]
    call("run", case)
    assert "from t = 1\n" in call("run", case, "--restart", "--set", "mesh.file=site.h5", "--set", "time.end=2")


def test_info_plugins_and_schema(call):
    info = call("info")
    assert re.search(rf"forchpetsc +{__version__}\n", info) and re.search(r"hook API +3\n", info)
    assert ".".join(map(str, PETSc.Sys.getVersion())) in info
    assert re.search(r"Laws\n.*forchheimer.*beta: .*Problems\n.*kieu-2.*Writers\n.*xdmf", call("plugins"), re.DOTALL)
    assert {"mesh", "law", "checkpoint"} <= json.loads(call("schema"))["properties"].keys()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rnu a.toml", "Did you mean 'run'"),
        ("run a.toml -ksp_view", "after a lone --"),
        ("run a.toml --over", "unrecognized"),
        ("mesh", "required"),
    ],
)
def test_a_bad_command_line_exits_2(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        build_parser().parse_args(words.split())
    assert message in capsys.readouterr().err


def test_a_launcher_does_not_repeat_a_command_that_needs_no_mpi(command):
    assert command("plugins", ranks=2).count("Writers") == 1


def test_help_loads_no_heavy_library(command):
    loaded = command("run", "--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "--max-wall-time" in loaded and "argparse" in loaded
    assert not re.search(r"\| +(numpy|mpi4py|petsc4py|numba|pydantic|pint)\b", loaded)


def test_wall_times():
    wanted = {"90": 90, "1.5 h": 5400, "2:30": 150, "1:02:03": 3723, "1-2": 93600, "1-0:30": 88200, "2-0:0:1": 172801}
    assert {text: wall_seconds(text) for text in wanted} == wanted
    assert wall_seconds("1e-3") == 0.001
    for text in ("0", "-5", "soon", "3 m", "1:2:3:4", "nan", ""):
        with pytest.raises(InputError, match="max_wall_time"):
            wall_seconds(text)
