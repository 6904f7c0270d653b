"""The manual: its snippets run as a reader would run them, its references are current, and its site builds."""

import gc
import importlib
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
import tomllib
from unittest import mock

import pytest
from manual_pages import PAGES, ROOT, assert_prints, blocks
from pydantic import ValidationError

from forchpetsc.case.schema import CaseFile
from forchpetsc.cli import build_parser, main

REFERENCES = runpy.run_path(str(ROOT / "docs/site/references.py"))


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Commands run in this process, which saves most of their time, so what they set for a process is put back."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)}
    thresholds = gc.get_threshold()
    yield tmp_path
    gc.set_threshold(*thresholds)
    for number, handler in handlers.items():
        signal.signal(number, signal.SIG_DFL if handler is None else handler)


def commands(script):
    lines = script.replace("\\\n", " ").splitlines()
    return [(line, words) for line in lines if (words := shlex.split(line, comments=True))]


def run_script(script, environment):
    for line, words in commands(script):
        if words[0] == "forchpetsc" and not {"--", "|", "||", "&&", ">"}.intersection(words):
            with mock.patch.dict(os.environ):
                assert main(words[1:]) == 0, line
        else:
            shell = ["bash", "-euo", "pipefail", "-c", line]
            subprocess.run(shell, env=environment, stdin=subprocess.DEVNULL, timeout=200, check=True)


def check_flags(script):
    for line in script.replace("\\\n", " ").splitlines():
        if found := re.search(r"(?<!from )\bforchpetsc (\w.*?)(?: -- .*)?$", line):
            build_parser().parse_args(shlex.split(found[1], comments=True))


def check_excerpt(text):
    """Part of a case may lack tables and keys, but those that it has must be right."""
    try:
        CaseFile.model_validate(tomllib.loads(text))
    except ValidationError as error:
        faults = [each for each in error.errors() if each["type"] != "missing" and "give one of" not in each["msg"]]
        assert not faults, text


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_every_snippet_runs(page, empty_folder, command, capfd, blank_pictures):
    names, printed = {"__name__": "__main__"}, ""
    for mark, language, text in blocks(page):
        if mark.startswith("file: "):
            (empty_folder / mark.removeprefix("file: ")).write_text(text, "utf-8")
            importlib.invalidate_caches()
        elif mark == "prints":
            assert_prints(text, printed)
        elif mark.startswith("not run: "):
            check_flags(text)
        elif language == "toml":
            check_excerpt(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
            printed = capfd.readouterr().out
        elif language == "sh":
            run_script(text, command.environment)
            printed = capfd.readouterr().out
        else:
            assert mark.startswith("example: "), f"Nothing tests this block:\n{text}"  # see test_examples.py


@pytest.mark.parametrize("name", REFERENCES["GENERATORS"])
def test_the_reference_is_current(name):
    assert (ROOT / "docs" / name).read_text("utf-8") == REFERENCES["current_text"](name), "Run: make docs"


def test_the_modules_and_tests_that_the_manual_names_exist():
    folders = ("forchpetsc", "plugins", "tests", "benchmarks", "examples", "ci", "docs")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*.py")]
    for page in PAGES:
        for name, test in re.findall(r"(?:`|`python |pytest -s )([a-z_/]+\.py)(?:::(\w+))?`", page.read_text("utf-8")):
            found = [path for path in files if path.match(name)]
            assert found, f"{page.name} names {name}"
            assert not test or f"def {test}(" in found[0].read_text("utf-8"), f"{page.name} names {name}::{test}"


def build_site(source, target):
    words = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", ROOT / "docs/site"]
    return subprocess.run([*words, source, target], capture_output=True, text=True, timeout=200)


@pytest.mark.slow
def test_the_site_builds_cleanly_and_needs_no_network(tmp_path):
    done = build_site(ROOT, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "peaceman" in (tmp_path / "searchindex.js").read_text("utf-8")
    model = (tmp_path / "docs/model.html").read_text("utf-8")
    assert "<mfrac>" in model and not re.search(r'<(script|link|img)[^>]*"https?:', model)
    for page in tmp_path.glob("docs/*.html"):
        assert not re.search(r"<m[ion]>\\", page.read_text("utf-8")), f"{page.name} has LaTeX that was not understood"


@pytest.mark.slow
def test_a_broken_link_fails_the_build(tmp_path):
    (tmp_path / "README.md").write_text("# Title\n\n[One](docs/absent.md), [two](README.md#no-such-heading)\n")
    done = build_site(tmp_path, tmp_path / "build")
    assert done.returncode and "absent" in done.stderr and "no-such-heading" in done.stderr
