"""The cautions that ``fit-lengths`` adds to a catch curve on lengths."""

import numpy as np
import pytest

from estimators import Status, fit_length_catch_curve
from opmodel import LengthFrequencies
from studies.lengths.methods import beyer, catch_curve, check_straightness
from studies.lengths.results import KnownGrowth

EDGES = np.arange(20.0, 101, 5)
#: Under steady recruitment, with a Linf of 100, a K of 0.2 and a Z of 0.6.
SHARES = -np.diff((1 - EDGES / 100) ** 3) / 0.8**3
GROWTH = KnownGrowth({"linf_cm": 100, "k_per_yr": 0.2})


def seen(count):
    """The counts, after an empty bin that the fit leaves out."""
    return LengthFrequencies(edges_cm=[15, *EDGES], count=[0, *np.round(count)])


def test_sound_samples_are_seldom_called_bent():
    samples = map(seen, np.random.default_rng(1).multinomial(1000, SHARES, size=400))
    bent = [check_straightness(fit_length_catch_curve(one, 100, 0.2), one) for one in samples]
    assert np.mean(np.array(bent) != "") < 0.01 + 3 * np.sqrt(0.01 * 0.99 / 400)


@pytest.mark.parametrize(("method", "settings"), [(catch_curve, {}), (beyer, {"f_per_yr": 0})])
def test_waves_bring_a_caution(method, settings):
    waves = np.exp(0.4 * np.sin(EDGES[1:] / 4))
    fit = method(seen(3000 * SHARES * waves), GROWTH, settings)
    assert fit.verdict.status == Status.CAUTION
    assert "curve or wave" in fit.verdict.reason


def test_a_slight_departure_among_very_many_fish_brings_none():
    assert catch_curve(seen(1e9 * SHARES), GROWTH, {}).verdict.status == Status.OK


def test_a_wide_interval_brings_a_caution():
    count = 300 * SHARES
    count[2] *= 1.35
    fit = catch_curve(seen(count), GROWTH, {"first_cm": 20, "last_cm": 45})
    assert fit.estimates["Z"].upper > 3 * fit.estimates["Z"].lower > 0
    assert "spans a factor of over 3" in fit.verdict.reason
