"""Properties that any unconfined case must have, on seeded random ones."""

import numpy as np
import pytest
from random_aquifers import in_plan, in_section

from forchpetsc import run
from forchpetsc.case.load import load_case
from forchpetsc.simulation import TimeLoop
from forchpetsc.terms.term import residual_of

QUICK = [(kind, seed) for kind in (in_plan, in_section) for seed in range(5)]
MORE = [pytest.param(kind, seed, marks=pytest.mark.slow) for kind in (in_plan, in_section) for seed in range(5, 50)]


@pytest.mark.parallel
@pytest.mark.parametrize(("kind", "seed"), QUICK + MORE)
def test_it_converges_conserves_mass_and_drains_nothing_dry(kind, seed, comm):
    with TimeLoop(load_case(kind(seed, 10)), comm) as loop:
        while not loop.finished:
            loop.advance()
        aquifer, own = loop.operator.aquifer, slice(loop.domain.space.owned)
        assert loop.mass()["imbalance"] < 1e-5
        if loop.case.time.scheme != "bdf2":
            assert ((loop.state - aquifer.bottom) / aquifer.span)[own].min(initial=0) > -1e-7
        for row in ("drain", "plants"):
            assert loop.budget_rates().get(row, {"in": 0})["in"] == 0


@pytest.mark.parametrize(("kind", "seed"), QUICK[1::2])
def test_a_long_run_from_dry_or_flooded_ground_ends_in_the_steady_state(kind, seed):
    case = kind(seed, 8) | {"fluid": {"compressibility": 0}}
    steady = run(case | {"time": {"steady": True}}).summary["budget"]
    scale = sum(row["in"] for row in steady.values())
    for head in (-1e3, 1e4):
        late = run(case | {"initial": {"head": head}, "time": {"end": 1e15, "steps": 3}}).summary["budget"]
        for name, row in steady.items():
            assert late[name] == pytest.approx(row, abs=1e-3 * scale + 1e-9)


@pytest.mark.parametrize(("kind", "seed"), QUICK)
def test_the_jacobian_is_exact(kind, seed, comm):
    with TimeLoop(load_case(kind(seed, 6)), comm) as loop:
        operator, rng, stage = loop.operator, np.random.default_rng(seed), loop._stage
        aquifer, unknowns = operator.aquifer, operator.unknowns
        state = aquifer.bottom + aquifer.span * rng.uniform(0.01, 1.5, unknowns.dofs)
        direction, step = unknowns.create_vector(), np.zeros(unknowns.dofs)
        direction.array[:] = unknowns.pick(aquifer.span * rng.normal(size=unknowns.dofs)) * 1e-7
        unknowns.spread(direction.array_r, step)
        operator.fill_jacobian(state, stage)
        operator.dofs.matrix.assemble()
        product = operator.dofs.matrix.mat * direction
        high, low = (unknowns.collect(residual_of(operator.terms, state + each, stage)) for each in (step, -step))
        assert product.array == pytest.approx((high - low) / 2, abs=1e-4 * np.abs(product.array).max())
