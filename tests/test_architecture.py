"""The direction of imports, and the names that are promised."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import forchpetsc

PACKAGE = Path(forchpetsc.__file__).parent
# Each may import only from itself and from the lines above its own.
LAYERS = [
    ["arrays", "errors", "memory", "notices"],
    ["compiled", "parallel", "petsc_c", "unit_spellings"],
    ["units", "petsc_options"],
    ["physics", "mesh"],
    ["fem", "io"],
    ["hookspecs"],
    ["registry"],
    ["case"],
    ["domain", "viewing"],
    ["terms", "initial_from"],
    ["wells"],
    ["model"],
    ["discretization"],
    ["diagnostics", "solve"],
    ["simulation"],
    ["tracking"],
    ["job", "starters"],
    ["studies", "inverse"],
    ["testing", "cli"],
    ["__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def imported_modules(path):
    """Absolute names, including those imported inside functions."""
    package = ("forchpetsc", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (".".join([*base, *filter(None, [node.module]), alias.name]) for alias in node.names)


def test_imports_run_one_way_and_never_reach_a_plugin():
    wrong = []
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imported_modules(path):
            top, other, *_ = [*name.split("."), ""]
            upward = top == "forchpetsc" and other not in (layer, "__version__") and HEIGHT[other] >= HEIGHT[layer]
            if upward or top == "forchpetsc_plugins":
                wrong.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not wrong


def test_nothing_outside_its_folder_asks_which_method_is_in_use():
    """The case chooses the method, and the duality gap is by definition between two particular ones."""
    methods = {folder.name for folder in (PACKAGE / "discretization").iterdir() if folder.is_dir()}
    asks = re.compile(r"""case\.(method|momentum)\s*(==|!=|in\b|not\b)|[=!]= "(raviart-thomas|two-point|continuous)""")
    wrong = []
    for path in sorted(PACKAGE.rglob("*.py")):
        place = path.relative_to(PACKAGE).as_posix()
        if not place.startswith(("discretization/", "case/method.py", "studies/duality_gap.py")):
            names = [name.split(".") for name in imported_modules(path)]
            imports_one = any(name[1:2] == ["discretization"] and name[2] in methods for name in names)
            wrong += [place] * bool(imports_one or asks.search(path.read_text()))
    assert not wrong


@pytest.mark.parametrize("name", ["fluids", "laws", "monitors", "problems", "writers", "vtk_writer", "xdmf_writer"])
def test_the_shipped_laws_problems_and_writers_use_only_public_names(name):
    source = (PACKAGE.parent / "plugins" / "forchpetsc_plugins" / f"{name}.py").read_text()
    assert not re.findall(r"(?:from|import) forchpetsc\.\w+", source)


@pytest.mark.parametrize("name", forchpetsc.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(forchpetsc, name) is not None
    reference = (PACKAGE.parent / "docs" / "api.md").read_text("utf-8")
    assert f"### {name}\n" in reference or f"`{name}`" in reference


def test_help_imports_nothing_heavy(command):
    script = "import sys, forchpetsc.cli as c; c.build_parser(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], env=command.environment, capture_output=True, check=True)
    assert not {"numpy", "mpi4py", "petsc4py", "numba", "pydantic"} & set(loaded.stdout.decode().split())
