"""Time a year of pumping under a water table beside MODFLOW 6, on the same files and on one core.

python benchmarks/modflow6.py [--side N]

The model has three layers of N by N cells, with recharge, a river and wells. FloPy writes it, and `mf6` must be on the
PATH. Each program's whole process is timed, and the heads are compared.
"""

import argparse
import tempfile
from contextlib import chdir

import flopy
import numpy as np
from processes import PROGRAMS, launch
from scipy.ndimage import gaussian_filter


def write_model(side: int) -> None:
    random, mf6 = np.random.default_rng(1), flopy.mf6
    logs = gaussian_filter(random.normal(size=(3, side, side)), (0, 8, 8))
    conductivities = np.array([20, 0.05, 30])[:, None, None] * np.exp(logs / logs.std())
    simulation = mf6.MFSimulation()
    mf6.ModflowTdis(simulation, time_units="days", nper=2, perioddata=[(1, 1, 1), (360, 12, 1)])
    inner = {"inner_dvclose": 1e-5, "inner_maximum": 200, "rcloserecord": 1, "relaxation_factor": 0.97}
    mf6.ModflowIms(simulation, outer_dvclose=1e-3, outer_maximum=200, linear_acceleration="bicgstab", **inner)
    model = mf6.ModflowGwf(simulation, modelname="a", newtonoptions="NEWTON")
    mf6.ModflowGwfdis(
        model, length_units="meters", nlay=3, nrow=side, ncol=side, delr=20, delc=20, top=70, botm=[25, 20, 0]
    )
    mf6.ModflowGwfic(model, strt=45)
    mf6.ModflowGwfnpf(model, icelltype=[1, 0, 0], k=conductivities, k33overk=True, k33=0.1)
    mf6.ModflowGwfsto(model, iconvert=[1, 0, 0], ss=1e-5, sy=0.15, steady_state={0: True}, transient={1: True})
    mf6.ModflowGwfrcha(model, recharge=4e-4)
    river = [((0, row, side // 2), 45 - row / 100, 100, 44 - row / 100) for row in range(side)]
    mf6.ModflowGwfriv(model, stress_period_data=river)
    wells = [((2, *random.integers(side, size=2).tolist()), -600) for _ in range(1 + side**2 // 4500)]
    mf6.ModflowGwfwel(model, stress_period_data={1: wells})
    mf6.ModflowGwfoc(model, head_filerecord="a.hds", saverecord=[("HEAD", "LAST")])
    simulation.write_simulation(silent=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--side", type=int, default=300)
    side = parser.parse_args().side
    commands = {"forchpetsc": [PROGRAMS / "forchpetsc", "run", "mfsim.nam", "-o", "ours", "-q"], "MODFLOW": ["mf6"]}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_model(side)
        for name, command in commands.items():
            done = launch(command)
            print(f"{name}: {done.seconds:.1f} s, {done.megabytes:.0f} MB", flush=True)
        ours, theirs = (flopy.utils.HeadFile(path).get_alldata() for path in ("ours/a.hds", "a.hds"))
    print(f"The heads differ by {np.abs(ours - theirs).max():.1e} m at most.")


if __name__ == "__main__":
    main()
