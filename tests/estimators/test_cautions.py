"""A doubt about an input reaches every estimate that uses it, and no other."""

import numpy as np
import pytest
from support import shark

from estimators import Estimate, Status, estimator, get
from opmodel import CatchAtAge, Caution, Observations
from studies import Study, run

STOCK = {"tmax_yr": 20, "linf_cm": 60, "k_per_yr": 0.2, "t0_yr": -0.5, "lw_a": 0.01, "lw_b": 3}
IN_MM = Caution("is it in mm?", ("linf_cm",))


@pytest.mark.parametrize(
    ("name", "more", "doubtful"),
    [
        ("then_2015_growth", {}, True),
        ("hamel_cope_2022", {}, False),
        ("lorenzen_1996", {}, True),
        ("lorenzen_1996", {"weight_g": [10, 20]}, False),
        ("scaled_to_mean", {}, True),
        ("jensen_1996_tmat", {"tmat_yr": 3}, False),
        ("jensen_1996_tmat", {"lmat_cm": 30}, True),
    ],
)
def test_a_caution_follows_the_inputs_that_are_used(name, more, doubtful):
    clean = Observations([1, 2], **STOCK, **more)
    result = get(name).apply(clean.with_cautions(IN_MM))[0]
    expected = (Status.CAUTION, IN_MM.reason) if doubtful else (Status.OK, "")
    assert (result.status, result.reason, result.ok) == (*expected, True)
    np.testing.assert_array_equal(result.value, get(name).apply(clean)[0].value)


def test_cautions_stay_with_their_stocks():
    stocks = Observations(tmax_yr=[10, 20, np.nan], cautions=[[], [Caution("a")], [Caution("b")]])
    results = get("hoenig_1983").apply(stocks.rows([2, 1, 0]).at_ages([1]).with_inputs(gsi=0.1))
    assert results.status.tolist() == [Status.MISSING_INPUT, Status.CAUTION, Status.OK]
    assert results.reason.tolist() == ["needs tmax_yr", "a", ""]


def test_a_record_passes_its_cautions_on():
    catches = CatchAtAge([1, 2, 3], [90, 30, 10], cautions=("a", "b"))
    result = get("regression")(catch_at_age=catches)
    assert (result.status, result.reason) == (Status.CAUTION, "a | b")


def test_a_study_counts_a_caution_and_keeps_its_estimate():
    wary = estimator(id="wary")(lambda tmax_yr: Estimate(4 / tmax_yr, reason="a poor fit"))
    results = run(Study(stock=shark(years=2), estimators=[wary], replicates=3), jobs=1)
    assert results.failures[["status", "count"]].to_numpy().tolist() == [["caution", 3]]
    assert results.ranking.loc[0, ["n_failed", "ranked"]].tolist() == [0, True]


@pytest.mark.parametrize(
    ("doubted", "reached", "spared"),
    [
        ("dry_fraction", "peterson_wroblewski_1984", "lorenzen_1996"),
        ("linf_slope_cm_per_yr", "lorenzen_1996", "jensen_1996_k"),
    ],
)
def test_a_doubt_about_an_input_with_a_default_reaches_the_sizes(doubted, reached, spared):
    growth = {"linf_cm": 100, "k_per_yr": 0.2, "t0_yr": -0.5, "lw_a": 0.01, "lw_b": 3}
    cautions = [[Caution("a guess", (doubted,))]]
    stock = Observations([1, 2], cautions=cautions, **growth, **{doubted: 0.3})
    assert get(reached).apply(stock)[0].reason == "a guess"
    assert get(spared).apply(stock)[0].status == Status.OK


def test_a_failures_reasons_are_one_plain_message():
    (message,) = Estimate(status=Status.NOT_CONVERGED, reason="too flat | too steep").messages
    assert message.text == "not converged: too flat; too steep"
