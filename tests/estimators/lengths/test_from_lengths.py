from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_growth import from_cohorts
from scipy.optimize import minimize
from scipy.special import log_expit

from estimators import Estimate, Status, check_estimator, estimator, fit_mixture, get, registered
from estimators.lengths.from_lengths import KEPT, REMADE, length_at_maturity
from opmodel import Observations, Target
from opmodel.ages.records import CatchAtAge, FishSample
from opmodel.observed.messages import Caution
from opmodel.observed.observations import INPUTS

LENGTHS = from_cohorts(1)
GROWTH = {"linf": Target("Linf"), "k": Target("K")}
AGES = np.arange(0.0, 5)


@estimator(results=GROWTH)
def stated(lengths, *, k: float = 0.6, bounded: bool = False, reason: str = ""):
    if not bounded:
        return {"linf": 45, "k": Estimate(k, reason=reason)}
    return {"linf": Estimate(45, lower=42, upper=50), "k": Estimate(k, lower=0.5, upper=0.8)}


def fed(inner, source=stated, **options):
    inner = get(inner) if isinstance(inner, str) else inner
    among = {"inner": inner, "source": source}
    return get("from_lengths").configure(None, among, estimator="inner", growth="source", **options)


def test_it_has_the_target_and_the_result_of_the_estimator_with_that_growth():
    given = {"lw_a": 0.01, "lw_b": 3, "temp_c": 12, "lmat_cm": 20, "gsi": 0.1, "lengths": LENGTHS}
    tried = 0
    for name, member in registered().items():
        if member.vectorized and {*member.inputs} <= {*KEPT, *REMADE} - {"lc_cm", "body_mass_kj"}:
            if member.target.is_growth:
                continue
            wrapper, tried = fed(name), tried + 1
            found = wrapper(AGES, 0.5, linf_cm=99, k_per_yr=9, t0_yr=-3, tmat_yr=7, **given)
            alone = member(AGES, 0.5, linf_cm=45, k_per_yr=0.6, t0_yr=0, **given)
            np.testing.assert_array_equal(found.value, alone.value, name)
            assert (wrapper.target, found.status) == (member.target, alone.status)
    assert tried > 20


def test_an_age_out_of_range_keeps_the_others_and_t0_can_be_set():
    stock = {"lengths": LENGTHS, "lw_a": 0.01, "lw_b": 3}
    found = fed("lorenzen_1996", stated.configure(reason="shaky"))(AGES, **stock)
    assert np.isnan(found.value).tolist() == [True, False, False, False, False]
    assert found.status == Status.OUT_OF_RANGE
    assert "source: shaky" in found.reason
    assert fed("lorenzen_1996", t0_yr=-0.5)(AGES, **stock).status == Status.OK


@given(st.floats(0.2, 5))
def test_nothing_that_rests_on_ages_gets_through(scale):
    seen = []

    @estimator
    def spy(observations):
        seen.append({name: observations[name][0] for name in INPUTS if name != "lengths"})
        return 1.0

    for times in (1, scale):
        aged = dict.fromkeys(("tmax_yr", "linf_cm", "k_per_yr", "t0_yr", "tmat_yr"), 3 * times)
        aged |= dict.fromkeys(("lc_cm", "mean_length_cm", "winf_g", "linf_slope_cm_per_yr"), times)
        aged |= {"length_cm": times * AGES, "weight_g": times * AGES}
        fish = FishSample.example()
        records = {
            "fish": replace(fish, age=fish.age * times),
            "catch_at_age": CatchAtAge.example(),
        }
        assert fed(spy)(AGES, lw_a=0.01, lw_b=3, lengths=LENGTHS, **aged, **records).ok
    np.testing.assert_equal(*seen)
    assert np.isnan(seen[0]["tmax_yr"])
    assert seen[0]["fish"] is seen[0]["catch_at_age"] is None


def test_maturity_and_mean_length_come_from_lengths():
    rng = np.random.default_rng(1)
    length = rng.uniform(5, 40, 200)
    mature = (length + 3 * rng.logistic(size=200) > 20).astype(float)
    fish = FishSample(np.full(200, np.nan), length, length, mature)
    best = minimize(lambda p: -log_expit((2 * mature - 1) * (length - p[0]) / p[1]).sum(), [20, 3])
    assert length_at_maturity(fish) == pytest.approx(best.x[0], rel=1e-5)
    assert np.isnan(length_at_maturity(replace(fish, mature=np.ones(200))))
    tmat = -np.log(1 - best.x[0] / 45) / 0.6
    found = fed("jensen_1996_tmat")(lengths=LENGTHS, fish=fish, tmat_yr=9)
    assert found.value == pytest.approx(1.65 / tmat, rel=1e-4)
    assert fed("jensen_1996_tmat")(lengths=LENGTHS, tmat_yr=9).status == Status.MISSING_INPUT

    few = replace(LENGTHS, edges_cm=[10, 12, 14, 16, 18], count=[1, 9, 3, 1], time=None)
    assert fed("mean_length_z")(lengths=few).value == pytest.approx(0.6 * (45 - 15.5) / 1.5)


def test_cautions_and_failures_are_the_sources_and_not_those_of_aged_fish():
    cautions = [[Caution("odd K", ("k_per_yr",)), Caution("odd heat", ("temp_c",))]]
    stock = Observations(lengths=LENGTHS, k_per_yr=9, temp_c=10, cautions=cautions)
    assert fed("jensen_1996_k").apply(stock)[0].status == Status.OK
    warm = estimator(lambda k_per_yr, temp_c: k_per_yr * temp_c)
    assert fed(warm).apply(stock)[0].reason == "odd heat"
    shaky = fed("jensen_1996_k", stated.configure(reason="shaky")).apply(stock)[0]
    assert (shaky.status, shaky.reason) == (Status.CAUTION, "source: shaky")
    failed = fed("jensen_1996_k", stated.configure(k=-1)).apply(stock)[0]
    assert (failed.status, failed.reason[:16]) == (Status.INVALID, "source: returned")
    assert fed("jensen_1996_k")(k_per_yr=1).reason == "source: needs lengths"


def test_only_a_true_interval_is_carried_over():
    bounded = stated.configure(bounded=True)
    found = fed("jensen_1996_k", bounded)(lengths=LENGTHS)
    assert (found.lower, found.value, found.upper) == pytest.approx((0.75, 0.9, 1.2))
    own, found = get("hamel_cope_2022_k"), fed("hamel_cope_2022_k", bounded)(lengths=LENGTHS)
    assert (found.lower, found.upper) == (own(k_per_yr=0.5).lower, own(k_per_yr=0.8).upper)
    for source in (stated, get("elefan", linf_cm=40)):
        found = fed("hamel_cope_2022_k", source)(lengths=LENGTHS)
        assert found.ok
        assert np.isnan([found.lower, found.upper]).all()


def test_the_registered_sources_give_their_fits():
    fit, (linf, k) = fit_mixture(LENGTHS, ages=4), get("mixture", ages=4).split()
    found = k(lengths=LENGTHS)
    assert (found.value, found.lower, found.upper) == (fit.k_per_yr, *fit.k_range)
    assert linf(lengths=LENGTHS).value == fit.linf_cm
    uneven = replace(LENGTHS, edges_cm=LENGTHS.edges_cm**1.1)
    assert get("elefan")(lengths=uneven).status == Status.OUT_OF_RANGE
    check_estimator(fed("lorenzen_1996"))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fed("hoenig_1983"), "needs tmax_yr, which lengths alone do not give"),
        (lambda: fed("scaled_to_mean"), "needs tmax_yr"),
        (lambda: fed("chapman_robson"), "needs catch_at_age"),
        (lambda: fed("elefan"), "estimates growth, not mortality"),
        (lambda: fed("jensen_1996_k", get("jensen_1996_k")), "does not give both Linf and K"),
        (lambda: get("scaled_to_mean", target="elefan"), "estimates growth, not mortality"),
        (lambda: Target("K", by="age"), "one number"),
    ],
)
def test_what_makes_no_sense_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
