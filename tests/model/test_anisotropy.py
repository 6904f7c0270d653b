"""Principal axes, tensors, and a law's parameter for each axis."""

import meshio
import numpy as np
import pytest
from methods import by
from scipy.spatial.transform import Rotation
from test_operator import PHYSICAL, jacobian_error

from forchpetsc import InputError, load_case, load_plugins, run
from forchpetsc.physics.axial_law import AxialLaw

RHO, MU = 1000.0, 1e-3
WATER = {"density": RHO, "viscosity": MU, "compressibility": 0}
BLOCK = {
    "mesh": {"box": [2, 2, 2], "cell": "hexahedron"},
    "fluid": WATER,
    "medium": {"porosity": 0.3, "permeability": [1e-9, 1e-12, 1e-12]},
    "law": {"name": "forchheimer", "beta": [1e4, 1e7, 1e7]},
    "boundary": [{"on": "xmin", "flux": -1}, {"on": "xmax", "pressure": 1e5}],
    "time": {"steady": True},
}
TURN = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix()  # its rows are principal directions
K, BETA = np.array([2e-10, 5e-11, 1e-11]), np.array([3e5, 1e7, 2e6])


def uniform_flow(flux, gradient, settings, comm, method):
    """The largest relative error of the rates through a cube whose sides hold the pressure that has this gradient."""
    pressure = "1e7 - " + " - ".join(f"({each!r})*{axis}" for each, axis in zip(gradient.tolist(), "xyz", strict=True))
    # Two sides are held, since the rates at a corner cannot be told apart.
    sides = [{"on": ["xmin", "xmax"], "pressure": pressure}]
    for axis, component in zip("yz", flux[1:].tolist(), strict=True):
        sides += [{"on": f"{axis}min", "flux": -component}, {"on": f"{axis}max", "flux": component}]
    result = run(by(method, BLOCK), settings={"boundary": sides, **settings}, comm=comm)
    return abs(result.summary["boundaries"]["xmax"]["mass_rate"] / flux[0] - 1)


@pytest.mark.parallel
@pytest.mark.parametrize("cell", ["hexahedron", "tetrahedron"])
def test_oblique_flow_follows_the_convex_energy(cell, comm, method):
    flux = np.array([30.0, -10.0, 20.0])
    along = TURN @ flux
    s = np.sqrt(BETA ** (2 / 3) @ along**2)
    gradient = TURN.T @ ((MU / K + BETA ** (2 / 3) * s) * along) / RHO
    settings = {"mesh.cell": cell, "medium.permeability": K, "medium.axes": TURN[:2], "law.beta": BETA}
    assert uniform_flow(flux, gradient, settings, comm, method) < 1e-7


@pytest.mark.parametrize("form", ["square", "triangle"])
def test_a_tensor_acts_as_its_principal_values_do(form, comm, method):
    tensor, gradient = TURN.T @ np.diag(K) @ TURN, np.array([1e4, 2e4, -5e3])
    rows = [row[: 3 if form == "square" else index + 1] for index, row in enumerate(tensor.tolist())]
    settings = {"medium.permeability": rows, "law": {"name": "darcy"}}
    assert uniform_flow(RHO / MU * tensor @ gradient, gradient, settings, comm, method) < 1e-8


LAWS = {
    "forchheimer": {"beta": [1e5, 0.0, 1e8]},
    "ergun": {"grain_diameter": [1e-3, 2e-4, 5e-3]},
    "barree-conway": {"transition": [1e3, 1e4, 300.0], "minimum_permeability_ratio": [0.1, 0.3, 0.02]},
    "izbash": {"coefficient": [1e7, 4e7, 1e9], "exponent": [1.8, 1.3, 2.0], "regularization": [1e-6] * 3},
}


@pytest.mark.parametrize("name", LAWS)
def test_any_law_holds_along_each_axis_and_has_a_convex_energy(name):
    kind = load_plugins().law(name)
    laws = [kind(MU, k, 0.3, **{key: values[i] for key, values in LAWS[name].items()}) for i, k in enumerate(K)]
    axial, random = AxialLaw(laws), np.random.default_rng(1)
    for axis, law in enumerate(laws):
        factor, s = axial.factors[axis], np.geomspace(1e-3, 1e4, 8)
        needed = axial.linearised(np.eye(3)[axis, :, None] * s / factor)[0]
        assert needed[axis] / factor == pytest.approx(s * law.g(s), rel=1e-9)
    fluxes = random.normal(size=(3, 300)) * 10 ** random.uniform(-2, 3, (3, 300))
    needed, tangent = axial.linearised(fluxes)
    assert np.linalg.eigvalsh(sum(c * e[:, None] * e for c, e in tangent.terms()).T).min() > 0
    assert axial.flux(needed) == pytest.approx(fluxes, rel=1e-6)
    shift = 1e-6 * fluxes * random.uniform(0.5, 1, fluxes.shape)
    rise = (axial.linearised(fluxes + shift)[0] - axial.linearised(fluxes - shift)[0]) / 2
    assert rise == pytest.approx(tangent.times(shift), rel=1e-5)
    if name == "forchheimer":
        along = (fluxes * axial.factors[:, None]) ** 2
        energy = MU / K @ along / 2 + (np.power(LAWS[name]["beta"], 2 / 3) @ along) ** 1.5 / 3
        assert axial.energy(fluxes) == pytest.approx(energy, rel=1e-8)


TILTED = {"medium.permeability": [2e-12, 3e-13], "medium.axes": [["cos(x/40)", "sin(x/40)"]]}
TILTED |= {"law.beta": ["1e7 * (1 + x/50)", 3e6], "fluid.gravity": "500 m/s^2"}


@pytest.mark.parametrize("momentum", ["discontinuous", "continuous", "raviart-thomas"])
def test_the_jacobian_is_exact_with_turning_axes(momentum, comm):
    settings = TILTED | {"discretization.momentum": momentum, "medium.permeability_factor": "1 + 2e6/p"}
    assert jacobian_error(load_case(PHYSICAL, settings), comm) < 1e-6


def write_square(path, turn, comm, **data):
    """Eight by eight quadrilaterals, 80 m across, turned about the origin."""
    x, y = np.meshgrid(*[np.linspace(0, 80, 9)] * 2)
    points = np.column_stack([np.column_stack([x.ravel(), y.ravel()]) @ turn, np.zeros(81)])
    first = (np.arange(8) + 9 * np.arange(8)[:, None]).ravel()
    arrays = {name: [np.tile(value, (64, 1))] for name, value in data.items()}
    if comm.rank == 0:
        meshio.write(path, meshio.Mesh(points, [("quad", first[:, None] + [0, 1, 10, 9])], cell_data=arrays))
    comm.barrier()
    return str(path)


def pumped(folder, angle, medium, beta, comm, method):
    """The pressures of a well and of a probe, in a square whose first side has that angle."""
    c, s = np.cos(angle).item(), np.sin(angle).item()
    turn, whole = np.array([[c, s], [-s, c]]), np.diag([0, 0, 1e-11])
    whole[:2, :2] = turn.T @ np.diag(K[:2]) @ turn
    data = {"first": [c, s, 0], "nine": whole.ravel(), "six": whole[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]]}
    case = {
        "mesh": {"file": write_square(folder / f"{angle}.vtu", turn, comm, **data), "refine": 1},
        "fluid": WATER,
        "medium": {"porosity": 0.3, "permeability": K[:2].tolist(), **medium},
        "law": {"name": "forchheimer", "beta": beta},
        "boundary": [{"on": "held", "pressure": 3e6}],
        "well": [{"name": "w", "at": ([43, 31] @ turn).tolist(), "radius": 0.1, "rate": 30}],
        "probe": [{"name": "p", "at": ([61, 52] @ turn).tolist()}],
        "time": {"steady": True},
    }
    case["mesh"]["boundaries"] = {"held": f"({c!r})*x + ({s!r})*y < 0.01"}
    summary = run(by(method, case), comm=comm).summary
    return 3e6 - np.array([summary["wells"]["w"]["pressure"], summary["probes"]["p"]["pressure"]])


@pytest.mark.slow
def test_a_rotated_copy_has_the_same_answer(folder, comm, method):
    by_cell = {"axes": [{"cell_data": "first"}]}
    upright = pumped(folder, 0.0, {}, [1e7, 3e6], comm, method)
    assert pumped(folder, 0.7, by_cell, [1e7, 3e6], comm, method) == pytest.approx(upright, rel=1e-6)
    # These betas are what a single one implies, so the other path through the code must agree.
    implied = pumped(folder, 0.0, {}, (1e7 * (np.sqrt(K[0] * K[1]) / K[:2]) ** 1.5).tolist(), comm, method)
    for angle, name in ((0.7, "nine"), (2.0, "six")):
        tensor = {"permeability": {"cell_data": name}}
        assert pumped(folder, angle, tensor, 1e7, comm, method) == pytest.approx(implied, rel=1e-6)


@pytest.mark.parametrize(("k", "beta"), [([1e-12, 1e-13], [1e11, 1e11]), ([1e-12, 1e-12], [1e10, 1e11])])
def test_a_point_well_has_the_inertial_loss_of_a_meshed_one(k, beta, tmp_path):
    rings = np.outer(np.geomspace(0.1, 55, 51), np.exp(2j * np.pi * np.arange(32) / 32)).ravel()
    nodes = np.arange(len(rings)).reshape(51, 32)
    turned = np.roll(nodes, -1, axis=1)
    quads = np.stack([nodes[:-1], nodes[1:], turned[1:], turned[:-1]], axis=-1).reshape(-1, 4)
    meshio.write(tmp_path / "disc.vtu", meshio.Mesh(np.c_[rings.real, rings.imag, 0 * rings.real], [("quad", quads)]))
    disc = {"file": str(tmp_path / "disc.vtu"), "boundaries": {"wall": "x^2 + y^2 < 1", "rim": "x^2 + y^2 > 1"}}
    square = {"box": [9, 9], "size": [100, 100], "boundaries": {"rim": "x > -1"}}

    def loss(mesh, well):
        settings = {"mesh": mesh, "medium.permeability": k, "boundary": [{"on": "rim", "pressure": 1e5}]}
        settings["well"] = [{"name": "w", "rate": -1, **well}]
        runs = (run(BLOCK, settings=settings | {"law.beta": each}).summary for each in (0, beta))
        return np.diff([each["wells"]["w"]["pressure"] for each in runs])

    assert loss(square, {"at": [50, 50], "radius": 0.1}) == pytest.approx(loss(disc, {"on": "wall"}), rel=0.02)


@pytest.mark.parallel
def test_a_slanted_well_takes_the_beta_of_each_axis(comm):
    """Again the betas are those that a single one implies."""
    well = {"name": "w", "path": [[0.3, 0.4, 0.9], [0.6, 0.55, 0.2]], "radius": 0.005, "rate": 10}
    settings = {"mesh.box": [4, 4, 4], "medium.permeability": K, "medium.axes": TURN, "well": [well]}
    settings["boundary"] = [{"on": "xmax", "pressure": 1e8}]
    single, by_axis = (
        run(BLOCK, settings=settings | {"law.beta": beta}, comm=comm).summary["wells"]["w"]
        for beta in (1e6, 1e6 * (K.prod() ** (1 / 3) / K) ** 1.5)
    )
    assert by_axis["losses"] == pytest.approx(single["losses"], rel=1e-6)


@pytest.mark.parallel
def test_a_single_beta_that_anisotropy_changes_much_gets_a_notice(comm, method):
    zone = {"medium.permeability": [1e-7, 1e-10, 1e-10], "boundary.0.flux": -100}
    (notice,) = run(by(method, BLOCK), settings=zone | {"law.beta": 1e3}, comm=comm).summary["notices"]
    assert "makes the inertial loss 0.001 times" in notice
    for beta in (0.1, [1e3] * 3):
        assert "notices" not in run(by(method, BLOCK), settings=zone | {"law.beta": beta}, comm=comm).summary


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"medium.axes": [[1, 0, 0], [1, 1, 0]]}, "medium.axes are not at right angles"),
        ({"medium.axes": [[0, 0, 0], [0, 1, 0]]}, "medium.axes has a direction of no length"),
        ({"medium.axes": [[1, 0, 0]]}, "medium.axes has 1 direction"),
        ({"medium.axes": [[1, 0], [0, 1]]}, "medium.axes.0: has 2 values"),
        ({"law.beta": [1, 2]}, "law.beta: has 2 values"),
        ({"law.beta": [1, -2, 3]}, "law.beta.1: must be at least 0"),
        ({"medium.permeability": [[1e-9], [0, 1e-9], [0, 0, 1e-9]]}, "which axis is which"),
        ({"medium.permeability": [[1e-9], [2e-9, 1e-9], [0, 0, 1e-9]], "law.beta": 1}, "not positive definite"),
        ({"medium.permeability": [[1e-9, 0, 0], [1e-10, 1e-9, 0], [0, 0, 1e-9]]}, "not symmetric"),
        ({"medium.permeability": [[1e-9], 1e-9, 1e-9]}, "a tensor is square"),
    ],
)
def test_bad_anisotropy_is_refused(settings, words):
    with pytest.raises(InputError, match=words):
        run(BLOCK, settings=settings)
