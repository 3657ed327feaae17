from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from estimators import Status, get
from opmodel import ReleaseTimes, TagData


def expected_returns(m, f, per_year=1, elapsed=0.0):
    """Noise-free returns of 10,000 tags a step, of which 90% survive and half are reported."""
    steps = len(f)
    returns = np.zeros((steps, steps))
    for release in range(steps):
        alive = 9000.0
        for step in range(release, steps):
            dying = 1 - np.exp(-(f[step] + m) * (1 - elapsed * (step == release)) / per_year)
            returns[release, step] = 0.5 * alive * dying * f[step] / (f[step] + m)
            alive *= 1 - dying
    ones = np.ones((steps, 1))
    times = ReleaseTimes(
        np.arange(steps), np.zeros(steps), np.full(steps, elapsed), 1e4 * ones[:, 0]
    )
    return TagData(
        1e4 * ones,
        returns[:, None, :, None],
        effort=7 * np.array(f)[:, None],
        tag_survival=[0.9],
        efficiency=0.5 * ones,
        steps_per_year=per_year,
        release_times=times,
    )


RATES, TIMES = st.floats(0.05, 1.5), st.sampled_from([(1, 0.0), (4, 0.0), (1, 0.75), (4, 0.5)])


@given(RATES, RATES, TIMES)
def test_the_decline_gives_m_under_steady_fishing(m, f, times):
    tags = expected_returns(m, [f] * (4 * times[0]), *times)
    found = get("tag_decline_m")(tags=tags)
    assert (found.value, found.status) == (pytest.approx(m, rel=1e-5), Status.OK)


@given(RATES, st.lists(RATES, min_size=4, max_size=6), TIMES)
def test_reconstruction_gives_m_where_f_follows_effort(m, f, times):
    found = get("tag_reconstruction")(tags=expected_returns(m, f, *times))
    assert (found.value, found.status) == (pytest.approx(m, rel=1e-4), Status.OK)


def test_reconstruction_agrees_with_a_plain_version_on_noisy_returns():
    tags = expected_returns(0.4, [0.2, 0.5, 0.3, 0.6, 0.1])
    noise = np.random.default_rng(1).lognormal(0, 0.2, tags.recoveries.shape)
    tags = replace(tags, recoveries=np.rint(tags.recoveries * noise))

    def variance(m):
        logs = []
        for release in range(5):
            alive = 9000.0
            for step in range(release, 5):
                share = tags.recoveries[release, 0, step, 0] / 0.5 / alive
                if share > 0.9:
                    return np.inf
                f = brentq(lambda f, s=share: f / (f + m) * (1 - np.exp(-f - m)) - s, 0, 50)
                logs.append(np.log(f / tags.effort[step, 0]))
                alive *= np.exp(-f - m)
        return np.var(logs)

    found = get("tag_reconstruction")(tags=tags)
    trials = np.arange(0.3, 0.5, 0.002)
    assert found.value == pytest.approx(trials[np.argmin([variance(m) for m in trials])], abs=0.002)
    assert "does not fit" in found.reason


@pytest.mark.parametrize(
    ("name", "reason"),
    [("tag_decline_m", "more tags were caught"), ("tag_reconstruction", "runs out of tags")],
)
def test_an_impossible_catch_and_a_missing_reporting_rate_are_failures(name, reason):
    tags = expected_returns(0.1, [0.8] * 5)
    found = get(name)(tags=replace(tags, efficiency=tags.efficiency / 2))
    assert (found.ok, reason in found.reason) == (False, True)
    assert get(name)(tags=replace(tags, efficiency=None)).status == Status.MISSING_INPUT


def two_regions(efficiency):
    """Two like regions that exchange no fish, each with its own reporting rate."""
    one, efficiency = expected_returns(0.3, [0.4] * 5), np.array(efficiency)
    return TagData(
        np.tile(one.releases, 2),
        one.recoveries * np.diag(efficiency / 0.5)[:, None, :],
        effort=np.tile(one.effort, 2),
        tag_survival=[0.9, 0.9],
        efficiency=np.tile(efficiency, (5, 1)),
        steps_per_year=1,
    )


@pytest.mark.parametrize("name", ["tag_decline_m", "tag_reconstruction"])
def test_each_region_has_its_own_reporting_rate_and_none_is_a_caution(name):
    found = get(name)(tags=two_regions([0.8, 0.2]))
    assert (found.value, found.status) == (pytest.approx(0.3, rel=1e-4), Status.OK)
    found = get(name)(tags=two_regions([0.8, 0]))
    assert (found.value > 0.45, found.status) == (True, Status.CAUTION)
    assert "count as natural deaths" in found.reason


@pytest.mark.parametrize("name", ["tag_decline_m", "tag_reconstruction"])
def test_doubts_about_the_data_reach_the_estimate(name):
    tags = replace(two_regions([0.8, 0.2]), m_cautions=("tag survival is a guess",))
    reason = get(name)(tags=replace(tags, efficiency=tags.efficiency * [1, 0])).reason
    assert "tag survival is a guess" in reason
    assert "are left out" in reason
