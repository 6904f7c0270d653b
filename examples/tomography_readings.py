"""Makes the synthetic readings of tomography.toml, from a known field."""

from pathlib import Path

import numpy as np

import forchpetsc

HERE = Path(__file__).parent
NOISE = 0.01  # m


def true_conductivity():
    """In m/s, by [y, x]: a winding channel of gravel, and a lens of silt."""
    x, y = np.meshgrid(*[np.arange(2, 124, 4.0)] * 2)
    channel = np.exp(-(((y - 80 - 14 * np.sin(x / 22)) / 11) ** 2))
    lens = np.exp(-(((x - 80) / 20) ** 2) - ((y - 38) / 13) ** 2)
    return 20 / 86400 * np.exp(1.8 * channel - 2.0 * lens)


if __name__ == "__main__":
    settings = {"medium.conductivity": true_conductivity(), "fit": None}
    history = forchpetsc.run(HERE / "tomography.toml", settings=settings).history
    drawdowns = -np.array([history[f"wells/{name}/head"][1:] for name in "ABCDEFGHI"])
    drawdowns += np.random.default_rng(1).normal(0, NOISE, drawdowns.shape)
    heading = "# SYNTHETIC drawdowns, made by tomography_readings.py\ntime (h)," + ",".join(
        f"{n} (m)" for n in "ABCDEFGHI"
    )
    table = np.vstack([history["time"][1:] / 3600, drawdowns]).T
    np.savetxt(HERE / "tomography-synthetic.csv", table, ["%g"] + ["%.4f"] * 9, ",", header=heading, comments="")
