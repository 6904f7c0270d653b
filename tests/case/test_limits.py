"""Inputs far beyond real use are refused before they exhaust the memory, and names cannot command the terminal."""

import gzip
import resource

import pytest
from job_cases import SCALED

from forchpetsc import InputError, load_case, run
from forchpetsc.case.document import parse_toml
from forchpetsc.cli.process import say
from forchpetsc.errors import describe
from forchpetsc.io import text
from forchpetsc.job.progress import Progress


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time.steps": 10**12}, "time.steps: makes more than 10,000,000 steps"),
        ({"time": {"end": 1, "tolerance": 0.1, "max_step": 1e-9}}, "time.max_step: makes more than 10,000,000"),
        ({"output.every": 1e-9}, "output.every: makes more than 1,000,000 snapshots"),
        ({"probe": [{"name": "a"}] * 10_001}, "probe: there are 10,001, and the limit is 10,000"),
        ({"a." * 5000 + "b": 1}, "nested too deeply"),
    ],
)
def test_a_size_beyond_its_limit_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load_case(SCALED, settings)


def test_a_size_at_its_limit_is_taken():
    assert load_case(SCALED, {"time.steps": 10**7, "output.every": 1e-6}).time.step == 1e-7


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "a = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a=,"', " 'a#' "])
def test_a_deep_key_never_reaches_the_parser(form, part, tmp_path):
    (tmp_path / "case.toml").write_text(form.format(".".join([part] * 30_000)))
    with pytest.raises(InputError, match=r"case\.toml.*more than 32 parts"):
        load_case(tmp_path / "case.toml")


def test_dots_in_values_and_comments_are_no_key():
    dots = "." * 99
    document = f'a = [{"1.5, " * 99}] # {dots}\nb = \'{dots}\'\nc = """\n{dots}\n"""\nd = "\\"{dots}"'
    assert list(parse_toml(document)) == ["a", "b", "c", "d"]


def test_a_gzip_file_that_expands_too_far_is_refused_before_its_first_line(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MOST_EXPANDED_BYTES", 3_000_000)
    member, path = gzip.compress(b"1\n" * 500_000), tmp_path / "field.gz"
    path.write_bytes(member * 3)
    assert sum(map(len, text.text_blocks(path))) == 3_000_000
    path.write_bytes(member * 4)
    with pytest.raises(InputError, match=r"field\.gz expands to more than 3 MB"):
        next(text.text_blocks(path))


@pytest.mark.parallel
def test_the_memory_check_heeds_ulimit(monkeypatch):
    def limit(kind):
        return (resource.RLIM_INFINITY if kind != resource.RLIMIT_AS else 2**20,) * 2

    monkeypatch.setattr(resource, "getrlimit", limit)
    with pytest.raises(InputError, match="need at least"):
        run(SCALED, settings={"mesh.box": [300, 300]})


def test_escape_codes_in_names_are_spelled_out(capsys):
    with pytest.raises(InputError) as refusal:
        load_case(SCALED | {"\x1b[2J\x9b": 1})
    assert r"\x1b[2J\x9b" in describe(refusal.value)
    say(None, "Probe \x1b]0;title\x07é")
    Progress(True).say("\x1b[31m")
    assert capsys.readouterr().out == "Probe \\x1b]0;title\\x07é\n\\x1b[31m\n"
