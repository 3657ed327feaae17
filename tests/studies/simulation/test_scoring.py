"""From estimates to verdicts: the truth that they are scored on, the ranking and the pairs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import assert_mean, constant, shark, simulated

from estimators import Estimate, estimator
from opmodel import Target
from studies import Results, Study, run
from studies.simulation.results.ranking import overall

FAILS = np.nan


def made_up(**relative_errors):
    """Results with these errors by scenario and replicate, for a true M of 0.2 at one age."""
    errors = np.stack([np.atleast_2d(own) for own in relative_errors.values()], axis=1)
    scenarios, members, replicates = errors.shape
    dims, truth = ("scenario", "estimator", "replicate"), np.full(errors.shape, 0.2)
    arrays = {"estimate": truth * (1 + errors), "truth": truth, "truth_own": truth}
    arrays |= dict.fromkeys(("se", "lower", "upper"), np.nan * truth)
    variables = {name: (dims, values) for name, values in arrays.items()}
    for name in ("estimate", "truth"):
        variables[f"{name}_at_age"] = ((*dims, "age"), arrays[name][..., None])
    variables["age_weight"] = (
        ("scenario", "replicate", "age"),
        np.ones((scenarios, replicates, 1)),
    )
    variables["weight_g"] = (("scenario", "age"), np.ones((scenarios, 1)))
    coords = {
        "scenario": [f"s{number}" for number in range(scenarios)],
        "estimator": list(relative_errors),
        "age": [1],
        "estimates": ("estimator", ["M"] * members),
        "estimator_title": ("estimator", list(relative_errors)),
    }
    return Results(xr.Dataset(variables, coords), pd.DataFrame)


def test_estimators_are_ranked_by_their_mean_error_over_the_scenarios():
    results = made_up(
        steady=[[0.2, -0.2], [0.2, 0.2]],
        uneven=[[0, 0], [0.3, -0.4]],
        poor=[[0.1, 0.1], [0.5, 0.5]],
    )
    ranking = results.ranking
    assert ranking["estimator"].tolist() == ["uneven", "steady", "poor"]
    np.testing.assert_allclose(ranking["error"], [0.125**0.5 / 2, 0.2, 0.3])
    np.testing.assert_allclose(ranking["behind"], ranking["error"] - 0.125**0.5 / 2)
    assert ranking[["best_rank", "worst_rank"]].to_numpy().tolist() == [[1, 2], [1, 3], [2, 3]]
    np.testing.assert_allclose(
        ranking[["least_bias", "most_bias"]], [[-0.05, 0], [0, 0.2], [0.1, 0.5]], atol=1e-12
    )


def test_failing_in_the_hardest_scenario_does_not_win():
    honest, shirker = np.full((2, 12, 20), 0.3)
    honest[-1], shirker[:-1], shirker[-1] = 0.9, 0.01, FAILS
    results = made_up(shirker=shirker, honest=honest)
    ranking = results.ranking
    assert ranking["error"][1] < ranking["error"][0]
    assert ranking[["estimator", "ranked", "tied"]].to_numpy().tolist() == [
        ["honest", True, True],
        ["shirker", False, False],
    ]
    assert ranking.loc[1, ["worst_scenario", "worst_failure_rate"]].tolist() == ["s11", 1]
    assert overall(results.summary)["rank"].tolist() == [1, 2] * 11 + [2, 1]


@pytest.mark.parametrize(("failures", "ranked"), [(10, True), (11, False)])
def test_a_place_needs_nine_successes_in_ten(failures, ranked):
    shaky = np.where(np.arange(100) < failures, FAILS, 0.0)
    results = made_up(shaky=shaky, poor=np.full(100, 0.5))
    assert results.ranking["estimator"][0] == ("shaky" if ranked else "poor")
    assert overall(results.summary)["rank"].tolist() == ([1, 2] if ranked else [2, 1])


def test_where_all_fail_often_there_is_no_winner():
    results = made_up(a=[FAILS, 0.1, 0.1], b=[0.2, FAILS, FAILS], never=[FAILS] * 3)
    assert not results.ranking[["ranked", "tied"]].to_numpy().any()
    assert overall(results.summary)["rank"].min() > 1
    assert results.ranking["error"].isna().tolist() == [False, False, True]


@given(st.lists(st.floats(-0.99, 1), min_size=20, max_size=40), st.data())
def test_giving_up_on_a_replicate_never_helps(errors, data):
    quitter = np.array(errors)
    quitter[data.draw(st.integers(0, len(errors) - 1))] = FAILS
    error = made_up(quitter=quitter, stayer=errors).ranking.set_index("estimator")["error"]
    assert error["quitter"] >= error["stayer"] - 1e-12


def test_a_failure_is_charged_100_per_cent_or_the_estimators_own_error():
    summary = made_up(good=[0.1, 0.1, 0.1, FAILS], wild=[3, 3, 3, FAILS]).summary.squeeze()
    np.testing.assert_allclose(summary["at_age_error"], [0.1, 3])
    np.testing.assert_allclose(summary["ranking_error"], [(1.03 / 4) ** 0.5, 3])


def test_ties_are_judged_by_the_paired_error():
    rng = np.random.default_rng(1)
    errors = rng.normal(0, 0.2, 200)
    ranking = made_up(
        leader=errors,
        twin=errors,
        always_a_little_worse=1.01 * errors,
        as_close_but_unrelated=1.02 * rng.permutation(errors),
    ).ranking
    assert (ranking["behind"] < ranking["error_mcse"]).all()
    assert ranking["tied"].tolist() == [True, True, False, True]


def test_one_replicate_tells_no_estimators_apart():
    assert made_up(a=[0.1], b=[0.5]).ranking["tied"].all()


def test_the_rankings_monte_carlo_errors_match_the_spread_between_studies(size):
    """Two scenarios and two estimators, all of which share some of each replicate's luck."""
    rng, found = np.random.default_rng(1), []
    for _ in range(size(60, 120)):
        luck = rng.normal(0, 0.1, 100) * [[1], [2]]
        results = made_up(a=luck + rng.normal(0, 0.03, (2, 100)), b=1.3 * luck + 0.1)
        found.append(results.ranking.iloc[1])
    found = pd.DataFrame(found)
    for name in ("error", "behind"):
        assert_mean((found[name] - found[name].mean()) ** 2, (found[f"{name}_mcse"] ** 2).mean())


def test_a_negative_paired_error_favours_the_estimator():
    results = made_up(reference=[0.3, -0.5, 0.1, 0.2], better=[-0.1, 0.1, 0, FAILS])
    pair = results.paired.iloc[0]
    assert pair[["estimator", "reference", "n_pairs"]].tolist() == ["better", "reference", 3]
    assert pair["absolute_error_difference"] == pytest.approx((-0.2 - 0.4 - 0.1) / 3)
    assert pair["absolute_error_difference_mcse"] == pytest.approx(
        np.std([0.2, 0.4, 0.1], ddof=1) / 3**0.5
    )
    assert pair["difference"] == pytest.approx(0.2 * (-0.4 + 0.6 - 0.1) / 3)


def fixed_at(value, name, **declaration):
    return estimator(id=name, **declaration)(
        lambda rng: Estimate(value, lower=0.95 * value, upper=1.05 * value)
    )


#: A stock whose M is 0.8 at age 1 and 0.2 from then on, with no chance in its numbers.
STEPPED = shark(
    years=6,
    mortality=[{"type": "table", "m_per_yr": [0.8, 0.2], "first_age": 1}],
    recruitment={"sd": 0},
    growth={"length_sd_cm": 0},
)


@pytest.mark.parametrize(
    ("weighting", "weights", "winner"),
    [("survival", [1, 1], "old"), ("abundance", [1, np.exp(-0.8)], "middle")],
)
def test_the_truths_weighting_reaches_the_ranking(weighting, weights, winner):
    study = Study(
        stock=STEPPED,
        truth={"ages": [1, 2], "weighting": weighting},
        estimators=[fixed_at(0.2, "old"), fixed_at(0.3, "middle")],
        replicates=2,
    )
    results, m = run(study, jobs=1), np.array([0.8, 0.2])
    expected = [np.average((own / m - 1) ** 2, weights=weights) ** 0.5 for own in (0.2, 0.3)]
    np.testing.assert_allclose(results.summary["at_age_error"][0], expected)
    np.testing.assert_allclose(results.summary["truth"], np.average(m, weights=weights))
    assert results.ranking["estimator"][0] == winner


def test_a_table_has_one_truth_and_own_targets_stand_apart():
    takes_tags = estimator(id="takes_tags")(lambda tags: 0.2)
    members = [
        fixed_at(0.2, "of_adults", target=Target(over="time at liberty")),
        takes_tags,
        fixed_at(0.6, "of_z", estimates="Z"),
    ]
    fishing = {"f_per_yr": 0.1, "selectivity": {"age50_yr": -99, "age95_yr": -98}}
    study = Study(
        stock=STEPPED | {"fishing": fishing, "start": "unfished"},
        truth={"ages": [1, 2]},
        tagging={"releases": [500, 0], "ages": [3, 9]},
        estimators=members,
        replicates=2,
    )
    results = run(study, jobs=1)
    summary = results.summary.squeeze()
    expected = {
        "truth": [0.5, 0.5, 0.5],
        "relative_bias": [-0.6, -0.6, 0.2],
        "coverage": [0, np.nan, 0],
        "truth_own": [0.2, 0.5, 0.6],
        "bias_own": [0, -0.3, 0],
        "relative_bias_own": [0, -0.6, 0],
        "rmse_own": [0, 0.3, 0],
        "coverage_own": [1, np.nan, 1],
        "truth_z": [np.nan, np.nan, 0.6],
        "coverage_z": [np.nan, np.nan, 1],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(summary[name], values, atol=1e-12, err_msg=name)
    np.testing.assert_array_equal(results.cube["truth_z"].squeeze().notnull()[:, 0], [0, 0, 1])
    assert summary["estimator_target"].values.tolist() == [
        "M over the tagged fish's time at liberty",
        "M over the scored ages",
        "Z over the scored ages",
    ]
    assert results.paired["absolute_error_difference"][0] == 0


def test_an_age_with_no_mortality_is_left_out_of_the_error():
    stock = STEPPED | {"mortality": [{"type": "table", "m_per_yr": [0.3, 0, 0.2]}]}
    study = Study(stock=stock, truth={"ages": [1, 2]}, estimators=[fixed_at(0.3, "a")])
    assert run(study, replicates=2, jobs=1).ranking["error"][0] == pytest.approx(0.5)


def test_a_factor_may_have_the_name_of_a_column_of_the_ranking():
    factors = {name: {"levels": {"one": {}}} for name in ("title", "target", "error", "tied")}
    study = Study(stock=shark(years=2, mortality=constant(0.2)), factors=factors, replicates=2)
    assert run(study, jobs=1).ranking["error"].between(0, 5).all()


@pytest.mark.parametrize(("errors_behind", "tied"), [(1.9, True), (2.1, False)])
def test_a_tie_ends_at_two_monte_carlo_errors(errors_behind, tied):
    """Squared errors of 0.04 + gap, give or take 0.01, against a steady 0.04."""
    scatter = np.tile([0.01, -0.01], 5000)
    gap = errors_behind * 0.01 / 100
    ranking = made_up(leader=np.full(10_000, 0.2), other=np.sqrt(0.04 + gap + scatter)).ranking
    assert ranking["behind"][1] / ranking["behind_mcse"][1] == pytest.approx(errors_behind, 0.01)
    assert ranking["tied"][1] == tied


def test_failures_add_to_the_rankings_monte_carlo_error():
    results = made_up(shaky=[0.1] * 19 + [FAILS])
    squares = np.array([0.01] * 19 + [1])
    expected = squares.std(ddof=1) / 20**0.5 / (2 * squares.mean() ** 0.5)
    assert results.ranking["error_mcse"][0] == pytest.approx(expected)


def test_the_ranking_gives_the_mean_cv_and_the_range_of_coverage_of_the_scenarios():
    results = made_up(a=[[0.1, -0.1], [0.3, 0.5]])
    cube = results.cube
    cube["lower"], cube["upper"] = cube["estimate"] - 0.07, cube["estimate"] + 0.07
    assert results.ranking.loc[
        0, ["least_coverage", "most_coverage", "cv"]
    ].tolist() == pytest.approx([0.5, 1, 0.02**0.5 * (1 + 1 / 1.4) / 2])


def test_a_schedule_and_the_truth_are_weighted_by_the_abundance_of_the_scored_years():
    stock = STEPPED | {"recruitment": {"sd": 1}}
    truth = {"ages": [1, 2], "years": 2, "weighting": "abundance"}
    exact = estimator(id="exact", at_age=True)(lambda age: np.array([0.8, 0.2]))
    cube = run(Study(stock=stock, truth=truth, estimators=[exact], replicates=3), jobs=1).cube
    numbers = simulated(3, stock).population.numbers[:, -2:, 1:3].sum(axis=1)
    expected = numbers @ [0.8, 0.2] / numbers.sum(axis=1)
    for name in ("truth", "estimate"):
        np.testing.assert_allclose(cube[name].squeeze(), expected)
