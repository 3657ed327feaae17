"""Summaries of advice and the sentences about it, on made-up outcomes with known answers."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from estimators import Status
from studies.simulation.report.advice import best_advice, high_or_low, ranked_table
from studies.simulation.results.advice import (
    advice_failures,
    advice_ranking,
    advice_table,
    high_against_low,
)
from studies.simulation.results.layout import (
    BY_SOURCE,
    M_SOURCE,
    NOT_TRIED,
    OUTCOMES,
    TRUE_M,
    Source,
)

SOURCES = (
    *(Source("estimator", name, name) for name in "ab"),
    *(TRUE_M, Source.multiple(0.5), Source.multiple(2)),
)
A, B, TRUE, LOW, HIGH = range(5)


def subject_of(values):
    """Every outcome takes these values, by scenario, source and replicate. NaN is a failure."""
    status = np.where(np.isnan(values), Status.NOT_CONVERGED, Status.OK)
    cube = xr.Dataset(
        {f"advice_{name}": (BY_SOURCE, values) for name in OUTCOMES}
        | {f"advice_{name}": (BY_SOURCE, 0 * values) for name in OUTCOMES if "misjudged" in name}
        | {"advice_status": (BY_SOURCE, status)},
        {
            "scenario": [f"s{at}" for at in range(len(values))],
            "estimator": ["a", "b"],
            M_SOURCE: [one.name for one in SOURCES],
            "m_source_kind": (M_SOURCE, [one.kind for one in SOURCES]),
            "m_source_title": (M_SOURCE, [one.title for one in SOURCES]),
            "m_source_number": (M_SOURCE, np.array([one.number for one in SOURCES], dtype=float)),
        },
    )
    results = SimpleNamespace(
        advice=advice_table(cube, []),
        advice_ranking=advice_ranking(cube),
        advice_high_against_low=high_against_low(cube),
    )
    return SimpleNamespace(results=results)


def best(values):
    return " ".join(best_advice(subject_of(values), {"a": "A", "b": "B"}))


def test_errors_are_medians_and_yields_means_of_the_replicates_that_gave_advice():
    row = subject_of(np.tile([0, 0.5, 1, 6.5, np.nan], (1, 5, 1))).results.advice.iloc[A]
    assert row[["n_ok", "n_failed"]].tolist() == [4, 1]
    assert row[["catch_error", "long_term_yield", "overshoot"]].tolist() == [0.75, 2, 0.25]


def test_an_estimator_that_often_gives_no_advice_cannot_lead():
    values = np.ones((2, 5, 10))
    values[:, [A, TRUE]] = 0
    values[0, A, :2] = np.nan
    assert best(values) == (
        "The catch advised with B was typically out by a factor of 2.00. With the true M, the "
        "catch was typically out by a factor of 1.00. Not ranked, for giving no advice in over "
        "10% of the replicates of a scenario: A."
    )


def test_the_table_says_how_many_scenarios_its_ranges_lack():
    values = np.ones((4, 5, 3))
    values[0, A] = np.nan
    rows = ranked_table(subject_of(values), {"a": "A", "b": "B"}).rows
    assert [row[-1] for row in rows] == ["0", "25.0%; all in 1 scenario", "0"]


def test_the_leader_of_a_tie_is_named():
    assert "A was first or tied for first in both scenarios" in best(np.ones((2, 5, 3)))


def test_the_true_m_is_no_yardstick_where_it_often_fails():
    values = np.ones((2, 5, 10))
    values[0, TRUE, :2] = np.nan
    assert best(values).endswith(
        "Even the true M gave no advice in over 10% of the replicates in 1 of the 2 scenarios."
    )


@pytest.mark.parametrize(
    ("replicates", "failing", "words"),
    [
        (5, 0, "2 times the true M in place of 0.5 times, long-term yield was lower in all 3 "),
        (5, 1, "lower in both scenarios. They are not compared in 1 other scenario, since"),
        (5, 3, "2 and 0.5 times the true M are not compared, since"),
        (1, 0, "Too few replicates"),
    ],
)
def test_high_and_low_are_compared_only_where_enough_replicates_allow(replicates, failing, words):
    values = np.ones((3, 5, replicates))
    values[:, HIGH] = 0.2
    values[:failing, HIGH, 0] = np.nan
    (sentence,) = high_or_low(subject_of(values))
    assert words in sentence


def test_cautions_that_differ_only_in_their_numbers_are_counted_as_one():
    status = [[[Status.CAUTION, Status.CAUTION, Status.OK], [Status.ERROR] * 3, [NOT_TRIED] * 3]]
    cube = xr.Dataset(
        {
            "advice_status": (BY_SOURCE, np.array(status, dtype=np.int8)),
            "advice_reason": (BY_SOURCE, [[[1, 2, 0], [3, 3, 3], [0, 0, 0]]]),
            "reason_text": ("text", ["", "the SE is 0.61", "the SE is 0.7", "it broke"]),
        },
        {"scenario": ["s"], M_SOURCE: list("abc"), "m_source_title": (M_SOURCE, list("ABC"))},
    )
    assert advice_failures(cube).to_numpy().tolist() == [
        ["B", "error", "it broke", 3],
        ["A", "caution", "the SE is 0.61", 2],
    ]
