"""The report's verdicts, on estimators that are made to deserve a known one."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import constant, shark

from estimators import Estimate, estimator
from studies import Study, run
from studies.simulation.report.answers import answers
from studies.simulation.report.findings import findings
from studies.simulation.report.subject import Subject, marks
from studies.simulation.report.terminal import terminal_text
from studies.simulation.results.comparisons import judge

M, REPLICATES = 0.2, 40
#: Estimators are told the temperature, so they can tell these scenarios apart.
HEAT = {"heat": {"key": "stock.temp_c", "values": [10, 20], "title": "Temperature"}}
WOBBLE = [0.02, -0.02, 0.01, -0.01]


def made(name, cold=0.0, hot=None, wobble=WOBBLE):
    """An estimator with this relative bias in each scenario, which fails where that is NaN."""
    noise = itertools.cycle(wobble)

    def function(temp_c):
        bias = cold if temp_c < 15 or hot is None else hot
        if np.isnan(bias):
            raise ValueError("too hot to count")
        return M * (1 + bias + next(noise))

    return estimator(id=name.lower(), title=name)(function)


def studied(members, *comparisons, factors=HEAT, mortality=None, replicates=REPLICATES):
    study = Study(
        stock=shark(mortality=mortality or constant(M), temp_c=10, years=20),
        sampling={"fish": 10, "known_parameters": True},
        estimators=members,
        factors=factors,
        comparisons=[{"question": "Well?"} | one for one in comparisons],
        replicates=replicates,
    )
    return Subject(run(study, jobs=1))


def column(subject, name, position=0):
    rows = judge(subject.results, subject.comparisons[position])
    return {key: own.tolist() for key, own in rows.groupby("estimator")[name]}


@pytest.fixture(scope="module")
def field():
    members = [
        made("Reference", 0.05),
        made("Good"),
        made("Low", -0.3),
        made("Mirror", -0.05),
        made("Mixed", 0.0, 0.3),
        made("Edge", 0.099),
        made("Fragile", 0.0, np.nan, wobble=[1e-3, -1e-3]),
    ]
    return studied(
        members,
        {"reference": "reference"},
        {"estimators": "mixed", "reference": "reference"},
        {"estimators": ["good", "low"], "reference": "fragile"},
        {"estimators": ["low"], "tolerance": 0.4, "caveat": "Lax."},
        {"estimators": ["mixed"], "where": {"heat": 20}},
        {"estimators": ["mixed", "good"], "baseline": {"heat": 10}},
        {"estimators": ["mixed"], "baseline": {"heat": 20}},
        {},
    )


def test_recovery_is_judged_by_the_size_of_the_bias_and_its_error(field):
    assert column(field, "recovery") == {
        "good": ["yes", "yes"],
        "low": ["no", "no"],
        "mirror": ["yes", "yes"],
        "mixed": ["yes", "no"],
        "edge": ["too close to call"] * 2,
        "fragile": ["yes", "fails too often"],
    }
    assert answers(field)[3].brief == "Low recovered M in both scenarios."
    assert answers(field)[3].proviso == "To recover M is to have a bias within 40%. Lax."
    assert answers(field)[4].brief == "Mixed did not recover M: it missed."


def test_better_means_closer_whatever_the_sign_of_the_bias(field):
    assert column(field, "verdict") == {
        "good": ["better", "better"],
        "low": ["worse", "worse"],
        "mirror": ["not distinguishable"] * 2,
        "mixed": ["better", "worse"],
        "edge": ["worse", "worse"],
        "fragile": ["better", "not judged"],
    }


def test_nothing_is_judged_against_a_failing_reference(field):
    assert column(field, "verdict", 2)["low"] == ["worse", "not judged"]


def test_the_paired_change_is_that_of_a_paired_t_test(field):
    size = abs(field.results.cube["estimate"].isel(scenario=0) / M - 1)
    own, other = size.sel(estimator="good"), size.sel(estimator="reference")
    change, mcse = (
        column(field, name)["good"][0] for name in ("error_change", "error_change_mcse")
    )
    assert change == pytest.approx(0.015 - 0.05)
    assert change / mcse == pytest.approx(stats.ttest_rel(own, other).statistic)


def test_an_answer_gives_the_count_the_range_and_the_places(field):
    answer = answers(field)[1]
    assert answer.brief == (
        "Mixed did not always recover M: it did in 1 of the 2 scenarios and missed in 1. "
        "Compared with Reference: Mixed was better in 1 and worse in 1 of the 2 scenarios."
    )
    text = " ".join(answer.particulars)
    assert "Its bias was +0.0% to +30.0%" in text
    assert "Better in “heat=10”. Worse in “heat=20”." in text
    assert "The reference: Reference recovered M in both scenarios." in text
    assert [row[:3] for row in answer.table.rows] == [
        ["heat=10", "yes", "+0.0% (0.3)"],
        ["heat=20", "no", "+30.0% (0.3)"],
    ]


def test_many_estimators_are_spoken_of_in_groups(field):
    paired, *_, alone = answers(field)
    assert (
        "1 of the 6 estimators did better than Reference in both scenarios: Good." in paired.brief
    )
    assert "did worse than Reference in both scenarios: Low and Edge." in paired.brief
    assert paired.brief.endswith("Of the 12 cases, 1 was not judged, because of failures.")
    assert alone.brief == (
        "3 of the 7 estimators recovered M in both scenarios: Reference, Good and Mirror. "
        "Another 2 did so in some. Of the 14 cases, 2 were too close to call."
    )
    assert f"Failures: Fragile ({REPLICATES})." in alone.particulars


def test_levels_are_compared_with_the_baseline_in_the_right_direction(field):
    assert column(field, "verdict", 5) == {"mixed": ["worse"], "good": ["not distinguishable"]}
    assert column(field, "bias_change", 5)["mixed"] == pytest.approx([0.3])
    assert answers(field)[6].brief == (
        "Compared with the result at “heat=20”: Mixed was better, and its bias changed by -30.0 "
        "points."
    )


def test_few_replicates_need_more_than_two_errors():
    # With three replicates the bias is 3.5 errors inside the tolerance, and Student's t asks 4.5.
    members = [made("Few", 0.08, wobble=[0.01, 0, -0.01])]
    for replicates, verdict in ((3, "too close to call"), (30, "yes")):
        subject = studied(members, {}, factors={}, replicates=replicates)
        assert column(subject, "recovery") == {"few": [verdict]}


def test_a_baseline_holds_the_other_factors():
    factors = HEAT | {"m": {"levels": {"a": {}, "b": {"stock.mortality": constant(2 * M)}}}}
    subject = studied([made("Mixed", 0.0, 0.3)], {"baseline": {"heat": 10}}, factors=factors)
    assert column(subject, "bias_change")["mixed"] == pytest.approx([0.3, 0.15])


def test_a_wrong_shape_is_worse_though_its_mean_is_right():
    by_age = np.array([0.3] * 8 + [0.1] * 8)
    shaped = estimator(id="shaped", at_age=True)(lambda temp_c: 1.05 * by_age)
    table = [{"type": "table", "m_per_yr": by_age.tolist(), "first_age": 1}]
    subject = studied([shaped, made("Flat")], {"reference": "shaped"}, factors={}, mortality=table)
    assert column(subject, "recovery") == {"flat": ["yes"]}
    assert column(subject, "verdict") == {"flat": ["worse"]}


def test_places_are_named_by_the_level_that_they_share():
    factors = HEAT | {"stock.years": [20, 21, 22]}
    (answer,) = answers(studied([made("Mixed", 0.0, 0.3)], {}, factors=factors))
    assert "Missed M in all 3 scenarios with “heat=20”." in answer.particulars


def test_intervals_that_miss_the_truth_are_told_of():
    narrow = estimator(id="narrow")(
        lambda temp_c: Estimate(1.05 * M, se=0.1 if temp_c < 15 else 1e-3)
    )
    (answer,) = answers(studied([narrow], {}))
    assert answer.brief.endswith("covered the true M too seldom in 1 of the 2 scenarios.")
    assert "in 0% to 100% of replicates" in answer.particulars[0]


def test_the_most_accurate_estimator_does_not_win_if_it_fails(field):
    first, second, *_ = findings(field)
    assert first.startswith("Good came closest to the true M of those ranked")
    assert second.startswith("Not ranked")
    assert "Fragile. The commonest cause was" in second
    assert "too hot to count" in second
    lines = terminal_text(field.results).splitlines()
    assert next(line for line in lines if "fragile" in line).split()[0] == "-"
    assert "Well?" in lines


def test_leaders_within_their_paired_error_are_tied():
    shifted = [*WOBBLE[2:], *WOBBLE[:2]]
    subject = studied([made("Poor", 0.3), made("One"), made("Other", 0.001, wobble=shifted)])
    assert findings(subject)[0].startswith("One and Other are tied")


def test_there_is_no_winner_when_all_fail_somewhere():
    subject = studied([made("Cold", 0, np.nan), made("Hot", np.nan, 0)], {})
    text = " ".join(findings(subject))
    assert text.startswith("There is no winner")
    assert f"too hot to count” ({2 * REPLICATES} of {2 * REPLICATES} failures)" in text
    assert "closest" not in text
    assert "There is no winner" in terminal_text(subject.results)


def test_failing_just_where_the_error_would_be_huge_wins_nothing():
    def fit(name, when_hard):
        hard = itertools.cycle([True] + [False] * 19)
        return estimator(id=name)(lambda rng: when_hard if next(hard) else 0.2)

    members = [fit("quitter", np.nan), fit("honest", 1.8), estimator(id="steady")(lambda rng: 0.26)]
    asked = {"question": "Better?", "estimators": ["quitter"], "reference": "steady"}
    study = Study(
        stock=shark(years=2, mortality=constant(0.2)),
        estimators=members,
        comparisons=[asked],
        factors={"n_pairs": {"levels": {"one": {}}}},
        replicates=1000,
    )
    subject = Subject(run(study, jobs=1))
    first = findings(subject)[0]
    assert first.startswith("No estimator is clearly closest")
    assert "quitter leads" in first
    assert "failed in 50 of 1,000" in first
    assert f"it would have {100 * 8 * 0.05**0.5:.1f}%" in first
    assert column(subject, "verdict") == {"quitter": ["not distinguishable"]}


def test_the_star_says_if_only_some_scenario_set_it_off():
    subject = studied([made("One"), made("Other", 0.1)])
    flag = subject.summary["flag"]
    flag[:, 0] = "stuck"
    assert marks(subject)["*"].startswith("gave the same value")
    flag[0, 0] = ""
    assert marks(subject)["*"].startswith("gave, in some scenario, the same value")


@pytest.mark.parametrize(("replicates", "times"), [(99, 1), (100, 0)])
def test_the_terminal_says_once_that_a_small_study_is_rough(replicates, times):
    results = run(
        Study(stock={"species": "blue-shark"}, estimators=["hoenig_1983"]),
        replicates=replicates,
        jobs=1,
    )
    assert terminal_text(results).count("With under 100 replicates") == times
