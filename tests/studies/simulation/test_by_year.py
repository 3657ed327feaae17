"""Studies that are scored on M in each year and at each age."""

import numpy as np
import pandas as pd
import pytest
from food_webs import menhaden
from support import shark

import studies
from estimators import estimator
from opmodel import Target, Uniform

#: M at ages 1 and 2 in the last three years.
TRUE = np.array([[0.1, 0.2], [0.2, 0.4], [0.3, 0.6]])
BY_YEAR = Target(by=("year", "age"))


@estimator(target=BY_YEAR)
def follows(observations):
    return 1.1 * TRUE[-len(observations.years) :]


@estimator(at_age=True)
def on_average(age):
    return 0.2 * age


@estimator(target=BY_YEAR)
def misses_a_year(observations):
    return np.where(observations.years[:, None] == 10, np.nan, TRUE[-1])


def study(**changes):
    table = {"type": "table", "m_per_yr": TRUE.tolist(), "first_age": 1}
    settings = {
        "stock": shark(years=10, mortality=[table]),
        "truth": {"ages": [1, 2], "years": 3, "by_year": True},
        "estimators": [follows, on_average, misses_a_year],
        "replicates": 2,
    }
    return studies.Study(**settings | changes)


def errors(results):
    return results.summary["at_age_error"].to_numpy()


#: A schedule that is right on average is out by +100%, 0 and -33% in the three years.
AVERAGE_ERROR = np.sqrt((1 + 1 / 9) / 3)


def test_following_the_years_counts_only_if_they_are_scored():
    scored = studies.run(study(), jobs=1)
    assert errors(scored)[0] == pytest.approx([0.1, AVERAGE_ERROR, np.nan], nan_ok=True)
    assert scored.ranking["estimator"].tolist() == ["follows", "on_average", "misses_a_year"]
    averaged = studies.run(study(truth={"ages": [1, 2], "years": 3}), jobs=1)
    assert errors(averaged)[0, :2] == pytest.approx([0.1, 0])
    assert averaged.by_year.empty


def test_a_drawn_study_has_the_same_errors():
    drawn = studies.run(study(draws={"idle": Uniform(min=0, max=1)}), jobs=1)
    assert errors(drawn)[0] == pytest.approx([0.1, AVERAGE_ERROR, np.nan], nan_ok=True)


def test_the_folder_has_each_year_of_scenarios_that_score_different_ones(tmp_path):
    factors = {"n": {"key": "truth.years", "values": [2, 3]}}
    asked = {"question": "Which?", "estimators": ["follows"], "reference": "on_average"}
    results = studies.run(study(factors=factors, comparisons=[asked]), jobs=1, out=tmp_path)
    truth = results.cube["truth_by_year"].sel(replicate=1)
    assert truth["scored_year"].to_numpy().tolist() == [8, 9, 10]
    np.testing.assert_allclose(truth, [[[np.nan] * 2, *TRUE[1:]], TRUE])
    table = pd.read_csv(tmp_path / "by_year.csv").set_index(
        ["scenario", "estimator", "year", "age"]
    )
    assert table.loc["n=3", "on_average", 8, 2][["truth", "mean", "relative_bias"]].tolist() == (
        pytest.approx([0.2, 0.4, 1])
    )
    assert table.query("estimator == 'misses_a_year'")["n_ok"].eq(0).all()
    assert ("n=2", "follows", 8, 1) not in table.index
    periods = results.by_period.query("scenario == 'n=3' and estimator == 'on_average'")
    assert periods["error"].tolist() == pytest.approx([1, 0, 1 / 3])
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Error by year and age (MCSE)" in page
    assert "over years, ages and replicates" in page
    assert {"m_by_year", "bias_by_year"} <= {path.stem for path in tmp_path.glob("figures/*")}


def test_ages_have_the_weights_of_the_truth_and_cells_a_root_mean_square():
    truth = {"ages": [1, 2], "years": 3, "by_year": True, "weighting": "abundance"}
    stock = shark(years=10, mortality_sd=0.3)
    results = studies.run(study(stock=stock, truth=truth, estimators=[on_average]), jobs=1)
    cube = results.cube.isel(scenario=0, estimator=0)
    squares = (0.2 * cube["age"] / cube["truth_by_year"] - 1) ** 2
    weighted = (squares * cube["age_weight"]).sum("age").mean().item()
    assert weighted != pytest.approx(squares.mean().item(), rel=0.01)
    assert errors(results)[0, 0] == pytest.approx(np.sqrt(weighted))
    cells = np.sqrt(squares.mean("replicate")).transpose("scored_year", "age").to_numpy()
    assert results.by_year["relative_rmse"].to_numpy() == pytest.approx(cells.ravel())


def test_another_species_is_not_scored_on_the_stocks_m():
    with pytest.raises(studies.InputError, match="scores only its own stock, 'menhaden'"):
        studies.Study(**menhaden(), estimators=[{"id": "msvpa", "species": "weakfish"}])


def test_a_factor_cannot_have_the_name_of_the_scored_years():
    with pytest.raises(studies.InputError, match="two things named scored_year"):
        study(factors={"scored_year": {"key": "sampling.fish", "values": [50, 60]}})
