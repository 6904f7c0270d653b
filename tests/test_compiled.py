"""The cache of compiled kernels."""

import importlib
import sys

import numba
import pytest

from forchpetsc import run
from forchpetsc.discretization.mixed import mimetic
from forchpetsc.fem import kernels, simplex_kernels
from forchpetsc.job.warm_up import CASES, warm_up
from forchpetsc.mesh import reference

PIECE = "from forchpetsc.compiled import inlined\nFACTOR = {}\n@inlined\ndef piece(x):\n    return FACTOR * x {}\n"
WHOLE = (
    "from forchpetsc.compiled import kernel\nfrom a_piece import piece\n@kernel\ndef whole(x):\n    return piece(x)\n"
)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Import a kernel afresh from a new folder. Gives its value at 1, and whether it came from the cache."""
    # Numba reads the environment again whenever one of its variables has changed, as a command in this process may do.
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def install(name, piece):
        folder = tmp_path / name
        folder.mkdir()
        (folder / "a_piece.py").write_text(piece)
        (folder / "a_kernel.py").write_text(WHOLE)
        monkeypatch.syspath_prepend(folder)
        whole = importlib.import_module("a_kernel").whole
        value = whole(1.0)
        del sys.modules["a_kernel"], sys.modules["a_piece"]
        return value, bool(whole.stats.cache_hits)

    return install


def test_a_kernel_is_compiled_again_only_when_what_it_inlines_changes(install):
    assert install("first", PIECE.format(2, "")) == (2, False)
    assert install("copy", PIECE.format(2, "# a remark")) == (2, True)
    assert install("constant", PIECE.format(3, "")) == (3, False)
    assert install("code", PIECE.format(2, "+ 5")) == (7, False)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:900] + bytes(64) + data[964:]])
def test_a_damaged_kernel_is_rebuilt(install, tmp_path, damage):
    install("first", PIECE.format(2, ""))
    (file,) = (tmp_path / "cache").rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert install("second", PIECE.format(2, "")) == (2, False)
    assert install("third", PIECE.format(2, "")) == (2, True)


def test_what_a_compilation_leaves_behind_holds_no_element_of_basix():
    # Compiling leaves the caller's frames in reference cycles. An element that outlives the exit is reported at length.
    assert reference.node_points("quadrilateral", 1).flags.owndata


def test_the_warm_up_leaves_nothing_to_compile_for_a_gas_in_3d():
    def variants():
        found = [each for module in (kernels, simplex_kernels, mimetic) for each in vars(module).values()]
        return {(each.__name__, signature) for each in found for signature in getattr(each, "signatures", ())}

    for name in CASES:
        warm_up(name)
    before = variants()
    gas = {
        "fluid": {"kind": "gas", "molar_mass": 0.016, "temperature": 350, "viscosity": 2e-5},
        "medium": {"porosity": 0.2, "permeability": [1e-13, 1e-13, 1e-14]},
        "law": {"name": "forchheimer", "beta": 1e9},
        "boundary": [{"on": "xmin", "pressure": 2e6}, {"on": "xmax", "pressure": 1e6}],
        "time": {"steady": True},
    }
    for cell in ("hexahedron", "tetrahedron"):
        run(gas | {"mesh": {"box": [3, 4, 5], "cell": cell}})
    assert before
    assert variants() == before
