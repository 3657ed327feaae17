"""The kernel of tagged fish's fates, against a plain twin that uses NumPy's own draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opmodel.tagging.simulator_kernel import Hazards, Rules, divide, fates


@given(st.integers(0, 9), st.integers(1, 6), st.integers(0, 2**32))
def test_fish_are_divided_by_numpys_own_draws(digits, outcomes, seed):
    rng, ours, theirs = (np.random.default_rng(seed) for _ in range(3))
    shares = np.zeros(outcomes)
    for _ in range(200):
        weights = rng.random(outcomes) ** 4 * (rng.random(outcomes) < 0.8)
        weights[rng.integers(outcomes)] += 0.01
        fish, chances = rng.integers(10**digits + 1), weights / weights.sum()
        divide(float(fish), chances, shares, True, ours)
        assert shares.tolist() == theirs.multinomial(fish, chances).tolist()


def plain_fates(rules, hazards, rng):
    def split(fish, *chances):
        shares = np.stack(np.broadcast_arrays(*chances, np.maximum(1 - sum(chances), 0)), axis=-1)
        return among(fish, shares)

    def among(fish, shares):
        if rules.drawn:
            return rng.multinomial(fish.astype(int), shares).astype(float)
        return fish[..., None] * shares

    steps, ages, regions = hazards.f.shape
    abundance = hazards.abundance[rules.start][:, rules.ages]
    survivors = split(rules.released, hazards.surviving)[:, 0]
    alive = np.zeros((*abundance.shape, regions))
    alive[range(len(alive)), :, rules.home] = among(
        survivors, abundance / abundance.sum(axis=1, keepdims=True)
    )
    caught, totals = np.zeros((len(alive), steps, regions)), np.zeros((3, steps))
    for step in range(rules.start[0], steps):
        out = rules.start <= step
        years = rules.year[step] - rules.year[rules.start[out]]
        age = np.minimum(rules.ages + years[:, None], ages - 1)
        m, f = hazards.m[step, age, None], hazards.f[step, age]
        f[rules.start[out] == step] *= rules.first_step_f_ratio
        z = m + f + rules.shedding
        lasting = (1 - np.exp(-z)) / z
        totals[:, step] = [(alive[out] * lasting * rate).sum() for rate in (1, m, f)]
        ends = split(alive[out], f * lasting, np.exp(-z))
        caught[out, step], alive[out] = ends[..., 0].sum(axis=1), ends[..., 1]
        if rules.matrix[step] >= 0:
            alive[out] = among(alive[out], rules.movement[rules.matrix[step]]).sum(axis=2)
    missed = (1 - hazards.efficiency) * (hazards.efficiency > 0)
    ends = split(caught, hazards.efficiency, rules.late_share * missed)
    found, waiting = ends[..., 0], np.zeros((len(alive), regions))
    for step in range(steps):
        now = split(waiting, rules.leaving)
        found[:, step] += now[..., 0]
        waiting = now[..., 1] + ends[:, step, :, 1]
    return found, totals


@pytest.mark.parametrize("drawn", [True, False])
@given(st.integers(1, 3), st.booleans(), st.integers(0, 2**32))
def test_fates_equal_those_of_the_plain_twin(drawn, regions, late, seed):
    rng, steps, ages, cohorts = np.random.default_rng(seed), 7, 5, 4
    rules = Rules(
        drawn,
        start=np.sort(rng.integers(steps, size=cohorts)),
        home=rng.integers(regions, size=cohorts),
        released=np.rint(10 ** rng.uniform(0, 5, cohorts)),
        ages=np.arange(1, 4),
        year=np.arange(steps) // 2,
        shedding=0.05,
        first_step_f_ratio=1.5,
        movement=rng.dirichlet(np.ones(regions), (2, regions)),
        matrix=rng.integers(-1, 2, steps),
        late_share=0.3 * late,
        leaving=0.4,
    )
    hazards = Hazards(
        surviving=rng.uniform(0.5, 1, cohorts),
        abundance=rng.uniform(1, 9, (steps, ages)),
        m=rng.uniform(0.05, 0.5, (steps, ages)),
        f=rng.uniform(0, 0.5, (steps, ages, regions)),
        efficiency=rng.random((steps, regions)) * (rng.random((steps, regions)) < 0.8),
    )
    ours, plain = (way(rules, hazards, np.random.default_rng(seed)) for way in (fates, plain_fates))
    np.testing.assert_allclose(ours[0], plain[0], rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose(ours[1], plain[1], rtol=1e-11)
