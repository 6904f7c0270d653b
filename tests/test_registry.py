import re
import sys

import pytest

from forchpetsc import InputError, load_plugins

PLUGIN = """
from forchpetsc import Law, Parameter, hookimpl

class Cubic(Law):
    "Weak inertia."
    name = "cubic"
    gamma = Parameter("the cubic coefficient", unit="m*s/kg", default=2.0)

    def g(self, s):
        return 1 + self.gamma * s**2

@hookimpl
def forchpetsc_laws():
    return [Cubic]
"""
FAULTS = {
    "import": (PLUGIN + "import absent_module", "ModuleNotFoundError.*absent_module.*line 15"),
    "syntax": (PLUGIN + "def (", "SyntaxError"),
    "exit": (PLUGIN + "raise SystemExit(4)", "SystemExit"),
    "newer": (PLUGIN + "FORCHPETSC_API = 99", "needs hook API 99"),
    "misspelt": (PLUGIN.replace("forchpetsc_laws", "forchpetsc_law"), "Did you mean 'forchpetsc_laws'"),
    "unmarked": (PLUGIN.replace("@hookimpl", ""), "without the decorator"),
    "arguments": (PLUGIN.replace("laws()", "laws(case)"), "take no arguments"),
    "raises": (PLUGIN.replace("[Cubic]", "1 / 0"), "ZeroDivisionError"),
    "no list": (PLUGIN.replace("[Cubic]", "Cubic"), "list of classes"),
    "instance": (PLUGIN.replace("[Cubic]", "[Cubic()]"), "not a subclass"),
    "nameless": (PLUGIN.replace('name = "cubic"', ""), "no `name`"),
    "no g": (PLUGIN.replace("def g", "def G"), "does not define `g`"),
    "empty": ("", "has no hook"),
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a distribution out as pip would."""

    def install(source):
        record = tmp_path / "rock_laws-2.5.dist-info"
        record.mkdir()
        (record / "METADATA").write_text("Metadata-Version: 2.1\nName: rock-laws\nVersion: 2.5\n")
        (record / "entry_points.txt").write_text("[forchpetsc]\nlaws = rock_laws\n")
        (tmp_path / "rock_laws.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        sys.modules.pop("rock_laws", None)
        return load_plugins()

    yield install
    sys.modules.pop("rock_laws", None)


def test_shipped_plugins_come_by_entry_point():
    registry = load_plugins()
    shipped = {(entry.kind, entry.name) for entry in registry.entries if entry.origin.startswith("forchpetsc ")}
    assert {("law", "izbash"), ("problem", "kieu-2"), ("writer", "xdmf")} <= shipped
    assert registry.faults == []
    with pytest.raises(InputError, match=r"'polynomal'.*Did you mean 'polynomial'"):
        registry.law("polynomal")


def test_an_installed_plugin_is_found_and_described(install):
    registry = install(PLUGIN + "FORCHPETSC_API = 1")
    assert registry.law("cubic")().K(3.0) == pytest.approx(1 / 3)
    for words in ("cubic  (rock-laws 2.5)", "Weak inertia.", "gamma: the cubic coefficient [m*s/kg; default 2.0]"):
        assert words in registry.describe()


def test_a_file_saved_on_windows_loads_once(tmp_path):
    path = tmp_path / "ma loi é.py"
    path.write_text(PLUGIN, encoding="utf-8-sig", newline="\r\n")
    assert load_plugins([path, str(path)]).law("cubic")(gamma=0).K(3.0) == pytest.approx(1)
    with pytest.raises(InputError, match="no such plugin file"):
        load_plugins([tmp_path / "absent.py"])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_names_its_owner_and_spares_other_runs(fault, install, tmp_path):
    source, words = FAULTS[fault]
    registry = install(source)
    (message,) = registry.faults
    assert "rock-laws 2.5" in message and re.search(words, message) and message in registry.describe()
    assert registry.law("darcy").name == "darcy"
    with pytest.raises(InputError, match=r"rock-laws 2\.5"):
        registry.law("cubic")
    with pytest.raises(InputError, match=rf"rock_laws\.py: .*{words}"):
        load_plugins([tmp_path / "rock_laws.py"])


def test_a_name_given_twice_is_refused_only_when_used(install):
    registry = install(PLUGIN.replace('"cubic"', '"darcy"'))
    assert registry.law("ergun").name == "ergun"
    assert len(registry.faults) == 1
    with pytest.raises(InputError, match=r"'darcy' is defined by forchpetsc .* and by rock-laws 2\.5"):
        registry.law("darcy")
