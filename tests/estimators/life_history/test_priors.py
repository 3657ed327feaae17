from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_mean, table

from estimators import LognormalPrior, combine_priors, estimator, get, registered
from estimators.life_history.priors import (
    LIFE_HISTORY_CORRELATION,
    RMS_LOG_ERROR,
    evidence_of,
    prior_log_sd,
)
from opmodel import Observations

LIFE_HISTORY = ["longevity", "growth", "maturity", "reproduction"]
MEMBER = st.tuples(
    st.builds(
        LognormalPrior,
        st.floats(0.01, 5),
        st.sampled_from([0.31, 0.43, 0.85]) | st.floats(1e-4, 100),
    ),
    st.frozensets(st.sampled_from([*LIFE_HISTORY, "tags", "survey"]), max_size=3),
    st.booleans(),
)
MEMBERS = st.lists(MEMBER, min_size=1, max_size=7)


def combined(members):
    return combine_priors(*zip(*members, strict=True))


def plain_covariance(members):
    """The manual's rule, one pair of members at a time."""

    def shared(first, second):
        pairs = [(a, b) for a in first for b in second]
        return sum(1 if a == b else 0.59 * ({a, b} <= set(LIFE_HISTORY)) for a, b in pairs)

    sds = np.array([prior.log_sd for prior, _, _ in members])
    sets = [kinds or {position} for position, (_, kinds, _) in enumerate(members)]
    correlation = [
        [shared(a, b) / np.sqrt(shared(a, a) * shared(b, b)) for a in sets] for b in sets
    ]
    return np.outer(sds, sds) * correlation


@settings(max_examples=150)
@given(MEMBERS, MEMBER)
def test_adding_a_member_never_widens_the_prior(members, another):
    before, after = combined(members)[0], combined([*members, another])[0]
    assert after.log_sd <= min(before.log_sd, another[0].log_sd) * (1 + 1e-9)


@settings(max_examples=100)
@given(MEMBERS)
def test_the_stated_variance_is_that_of_the_weights_and_none_do_better(members):
    prior, weights = combined(members)
    covariance = plain_covariance(members)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    assert prior.log_sd**2 == pytest.approx(weights @ covariance @ weights)
    # At the minimum, a little more weight on any one member does not lower the variance.
    assert np.all(covariance @ weights >= prior.log_sd**2 * (1 - 1e-6))


@given(MEMBERS)
def test_order_does_not_matter(members):
    np.testing.assert_allclose(combined(members)[1], combined(members[::-1])[1][::-1], atol=1e-9)


def test_independent_evidence_combines_by_precision():
    priors = [LognormalPrior(0.2, 0.3), LognormalPrior(0.4, 0.4)]
    prior, weights = combine_priors(priors, [{"longevity"}, {"tagging"}])
    assert (prior.log_sd, prior.median) == pytest.approx((0.24, 0.2**0.64 * 0.4**0.36))
    np.testing.assert_allclose(weights, [0.64, 0.36])


def test_the_interval_covers_when_errors_are_as_assumed():
    sds = np.array([0.4, 0.5, 0.45])
    prior, weights = combine_priors([LognormalPrior(1, sd) for sd in sds], LIFE_HISTORY[:3])
    common, *own = np.random.default_rng(1).standard_normal((4, 20_000))
    errors = sds[:, None] * (np.sqrt(0.59) * common + np.sqrt(0.41) * np.array(own))
    assert_mean(np.abs(weights @ errors) < np.log(prior.interval[1]), 0.95)


def test_a_borrowed_sd_loses_a_tie_and_equals_share():
    def median(*members):
        return get("combined_prior", members=members)(tmax_yr=20).value

    assert median("then_2015_tmax_lm", "hamel_cope_2022") == pytest.approx(5.4 / 20)
    rules = {str(c): estimator(id=str(c))(lambda tmax_yr, *, c=c: c / tmax_yr) for c in (3, 4)}
    both = get("combined_prior").configure(None, rules, members=list(rules))
    assert both(tmax_yr=20).value == pytest.approx(np.sqrt(3 * 4) / 20)


def test_a_measured_error_belongs_to_the_formula_as_it_was_measured():
    assert prior_log_sd(get("rugolo_1998").configure("mine")) > 0.6
    assert prior_log_sd(get("quinn_deriso_1999", p_survive=0.01)) > 0.31
    assert prior_log_sd(get("quinn_deriso_1999", p_survive=0.02)) == 0.31


def test_asymptotic_size_is_evidence_of_growth():
    assert evidence_of(estimator(lambda linf_cm: 20 / linf_cm)) == {"growth"}


@pytest.mark.parametrize(
    ("priors", "evidence", "message"),
    [
        ([], [], "one or more"),
        ([LognormalPrior(0.2, 0.3)], [{"a"}, {"b"}], "an entry for each"),
        ([LognormalPrior(0.2, 0)], [{"a"}], "positive"),
        ([LognormalPrior(np.nan, 0.3)], [{"a"}], "positive"),
    ],
)
def test_bad_members_are_refused(priors, evidence, message):
    with pytest.raises(ValueError, match=message):
        combine_priors(priors, evidence)


def test_the_command_says_why_a_member_has_no_weight(cli):
    members = ["hamel_cope_2022", "then_2015_tmax_lm", "rugolo_1998", "hamel_cope_2022_k"]
    options = [f"--estimator={name}" for name in members]
    ran = cli("prior", "blue-shark", *options, "--log-sd=rugolo_1998=0.5", "--format=csv")
    assert table(ran.out)["weight"].tolist() == [1, 0, 0, 0, 1]
    same = "has no weight: hamel_cope_2022 rests on the same evidence and"
    assert f"then_2015_tmax_lm {same} has a log SD of its own" in ran.err
    assert f"rugolo_1998 {same} is narrower" in ran.err
    assert "_k has no weight: its errors go with those of hamel_cope_2022" in ran.err


@pytest.mark.parametrize("name", ["tagging", "longevity", "growth"])
def test_a_direct_estimate_is_independent_whatever_its_name(cli, name):
    ran = cli("prior", "blue-shark", "--add", f"{name}=0.2,0.31", "--format=csv")
    assert table(ran.out)["sd_of_log_M"].iloc[-1] == pytest.approx(0.31 / np.sqrt(2), rel=1e-5)


@pytest.fixture(scope="module")
def then(reference):
    """An estimator's log errors on the stocks of Then et al. (2015) with both tmax and K."""
    data = pd.read_csv(reference / "data/then_2015.csv", encoding="cp1252")
    data = data.dropna(subset=["tmax", "K"])
    stocks = Observations(
        tmax_yr=data["tmax"], k_per_yr=data["K"], linf_cm=data["Linf"] / 10, temp_c=data["Temp"]
    )
    return lambda name, **options: np.log(
        get(name, **options).apply(stocks).value / data["M"].to_numpy()
    )


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_the_correlation_is_that_of_thens_stocks(then):
    measured = np.corrcoef(then("hamel_cope_2022"), then("hamel_cope_2022_k"))[0, 1]
    assert round(measured, 2) == LIFE_HISTORY_CORRELATION


OTHERS = ["hamel_cope_2022_k", "hoenig_1983", "alverson_carney_1975", "pauly_1980"]


@pytest.mark.parametrize("others", [OTHERS[:1], OTHERS, *combinations(OTHERS[1:], 2)])
def test_on_thens_stocks_the_prior_is_no_worse_than_its_best_member(then, others):
    members = ["hamel_cope_2022", *others]
    best = min(rms(then(name)) for name in members)
    assert rms(then("combined_prior", members=members)) <= best + 1e-12
    # It is no better than that member either, and must not claim to be.
    stock = {"tmax_yr": 20, "k_per_yr": 0.2, "linf_cm": 60, "temp_c": 15}
    prior = get("combined_prior", members=members)(**stock)
    assert prior.upper == pytest.approx(get("hamel_cope_2022")(**stock).upper)


def test_the_measured_errors_are_those_of_thens_stocks(then):
    constants = [name for name, member in registered().items() if member.group == "Constant"]
    measured = {name: rms(then(name)) for name in constants}
    fed = {name: round(error, 3) for name, error in measured.items() if np.isfinite(error)}
    assert fed == RMS_LOG_ERROR


def test_on_thens_stocks_no_pair_is_worse_than_its_better_member(then):
    """SDs are known to two decimals, so members that are closer than that cannot be told apart."""
    errors = {name: then(name) for name in RMS_LOG_ERROR}
    # Its published SD includes the error in direct M, so it loses to formulas a little worse.
    del errors["jensen_1996_k_empirical"]
    for pair in combinations(map(get, errors), 2):
        _, weights = combine_priors(
            [LognormalPrior(1, prior_log_sd(member)) for member in pair],
            [evidence_of(member) for member in pair],
            [member.log_sd is None for member in pair],
        )
        own = [errors[member.id] for member in pair]
        assert rms(weights @ own) < min(map(rms, own)) + 0.01, [member.id for member in pair]
