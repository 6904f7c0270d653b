"""Heads as a survey or a logger gives them: absolute, or as changes."""

import numpy as np
import pytest

import forchpetsc

K = "medium.conductivity"
STRIP = {
    "mesh": {"box": [4], "size": [1000]},
    "fluid": {"density": 1000, "viscosity": "1 cP", "compressibility": 0},
    "medium": {"porosity": 0.25, "conductivity": 3e-4, "specific_storage": 1e-4},
    "law": {"name": "darcy"},
    "probe": [{"name": "p", "at": [500]}],
    "time": {"steady": True},
}


def fitted(folder, comm, text, settings, parameters=(K,), **keys):
    if comm.rank == 0:
        (folder / "heads.csv").write_text(text)
    comm.barrier()
    data = [{"file": folder / "heads.csv", "of": "p", "quantity": "head"} | keys]
    fit = forchpetsc.fit(STRIP | {"fit": {"parameters": list(parameters), "data": data}}, settings=settings, comm=comm)
    return fit.values, " ".join(fit.summary.get("notices", ()))


def mound(level, rise):
    """Between two rivers, a source w raises the middle by w L^2 / (8 K). K is 1e-4 m/s."""
    return {"boundary": [{"on": ["xmin", "xmax"], "head": level}], "source.rate": f"{rise * 8e-10} / s"}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("level", "rise", "text", "keys", "taken"),
    [
        (10, 2.5, "day,head (m)\n1,12.51\n2,12.49", {}, "as absolute heads"),
        (10, -8.5, "head (m)\n1.5\n1.5", {}, "as absolute heads"),
        (2400, -2.5, "well,x,y,head (m)\np,500,0,2397.5\nq,9,9,2399", {}, "as absolute heads"),
        (100, -2.5, "day,head (m)\n1,-2.5\n2,-2.5", {}, "as changes of head"),
        (3, 2.5, "day,head change (m)\n1,2.5\n2,2.5", {}, ""),
        (10, -11, "day,head (m)\n1,-1\n2,-1", {"baseline": "none"}, ""),
        (10, -11, "day,head (m AOD)\n1,-1\n2,-1", {}, ""),
    ],
)
def test_a_steady_fit(folder, comm, level, rise, text, keys, taken):
    values, notices = fitted(folder, comm, text, mound(level, rise), **keys)
    assert values[K] == pytest.approx(1e-4, rel=2e-3)
    assert taken in notices if taken else "fitted as" not in notices


def test_under_gravity_a_head_includes_the_elevation(folder, comm):
    column = {"mesh": {"box": [1, 2], "size": [1, 10]}, "fluid.gravity": True, "probe.p.at": [0.5, 5]}
    column["boundary"] = [{"on": "ymin", "pressure": 101325 + 20 * 9806.65}, {"on": "ymax", "flux": "1e-4 m/s"}]
    assert fitted(folder, comm, "head (m)\n15\n15", column)[0][K] == pytest.approx(1e-4, rel=1e-3)


def rising(level):
    """The mound as it grows, and the heads that the model itself gives for 1e-4 m/s."""
    settings = mound(level, 2.5) | {"initial.head": level, "time": {"end": 3e5, "steps": 30}}
    history = forchpetsc.run(STRIP, settings=settings | {K: 1e-4}).history
    return settings, history["time"], (history["probes/p/pressure"] - 101325) / 9806.65


def table(times, heads):
    return "time,head (m)\n" + "".join(f"{t},{h}\n" for t, h in zip(times, heads, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize(("less", "taken"), [(0, "as absolute heads"), (112, "as changes of head")])
def test_a_transient_fit(folder, comm, less, taken):
    settings, times, heads = rising(112)
    values, notices = fitted(folder, comm, table(times[1:], heads[1:] - less), settings)
    assert values[K] == pytest.approx(1e-4, rel=1e-3)
    assert taken in notices


def test_absolute_heads_give_the_initial_head(folder, comm):
    settings, times, heads = rising(112)
    values, _ = fitted(folder, comm, table(times, heads), settings | {"initial.head": 110}, (K, "initial.head"))
    assert values == pytest.approx({K: 1e-4, "initial.head": 112}, rel=1e-3)


@pytest.mark.slow
def test_noise_in_the_first_reading_does_not_shift_the_others(folder, comm):
    settings, times, heads = rising(0)
    noisy = 50 + heads + np.random.default_rng(0).normal(0, 0.02, len(times))
    noisy[0] = 50.04
    fixed, first = (fitted(folder, comm, table(times, noisy), settings, baseline=b)[0][K] for b in (50.04, "first"))
    assert abs(first / 1e-4 - 1) < 0.015 < abs(fixed / 1e-4 - 1)


class EvenLoss(forchpetsc.Exchange):
    """Takes the same out everywhere."""

    name = "even"
    strength = forchpetsc.Parameter("kg/m^3/s")

    def flux(self, pressure, x, t):
        return self.strength + 0 * pressure


def test_a_rate_may_be_that_of_a_term(folder):
    (folder / "rates.csv").write_text("rate (kg/s)\n0.49\n0.51")
    data = [{"file": folder / "rates.csv", "of": "loss", "quantity": "rate"}]
    case = STRIP | {"exchange": [{"kind": "even", "name": "loss", "on": "all", "strength": 1e-4}]}
    case |= {"mesh": STRIP["mesh"] | {"regions": {"all": "x > -1"}}, "boundary": [{"on": "xmin", "head": 900}]}
    fit = forchpetsc.fit(case | {"fit": {"parameters": ["exchange.loss.strength"], "data": data}}, plugins=[EvenLoss])
    assert fit.values["exchange.loss.strength"] == pytest.approx(5e-4, rel=1e-3)
