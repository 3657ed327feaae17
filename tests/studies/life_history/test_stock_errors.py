"""Errors in the inputs reach compare, schedule, prior and by-year, jointly and for each group."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from support import CASES, table

from estimators import estimator
from opmodel import Observations
from studies import compare, prior, schedule
from studies.life_history.read.stocks import Stocks

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
DRAWS = 2000
CENTRE = {"linf_cm": 60.0, "k_per_yr": 0.2, "tmax_yr": 10.0}
#: The covariance of the logs of those: Linf and K correlate at -0.9, and tmax and K at -0.5.
SDS = np.array([0.2, 0.3, 0.25])
COVARIANCE = np.outer(SDS, SDS) * np.array([[1, -0.9, 0.45], [-0.9, 1, -0.5], [0.45, -0.5, 1]])


@pytest.fixture(scope="module")
def fitted():
    logs = np.random.default_rng(3).multivariate_normal(np.zeros(3), COVARIANCE, DRAWS)
    draws = {name: CENTRE[name] * np.exp(own) for name, own in zip(CENTRE, logs.T, strict=True)}
    sds = {name: np.array([own.std()]) for name, own in draws.items()}
    inputs = Observations(t0_yr=-1, **CENTRE)
    return Stocks(("made up",), inputs, sds, np.array([np.nan]), draws=(draws,))


def log_sd_of(powers):
    """The log SD of a product of powers of Linf, K and tmax."""
    return np.sqrt(np.array(powers) @ COVARIANCE @ np.array(powers))


def assert_interval(row, kind, log_sd):
    """An interval's width is that of a lognormal, within four Monte Carlo standard errors."""
    quantile_se = np.sqrt(0.025 * 0.975 / DRAWS) / norm.pdf(1.96)
    width = np.log(row[f"{kind}_upper"] / row[f"{kind}_lower"]) / log_sd
    assert np.all(np.abs(width - 2 * 1.96) < 4 * np.sqrt(2) * quantile_se)


def test_compare_keeps_the_correlation_and_adds_a_cv_to_it(fitted):
    members = ["then_2015_growth", "hamel_cope_2022"]
    rows = compare(fitted, members).estimates
    assert_interval(rows.iloc[0], "input", log_sd_of([-0.33, 0.73, 0]))
    assert_interval(rows.iloc[1], "total", np.hypot(0.25, 0.31))
    added = compare(fitted, members, cv={"tmax_yr": 0.3}).estimates
    assert_interval(added.iloc[1], "input", np.sqrt(0.25**2 + np.log(1.09)))


def test_a_schedule_takes_its_shape_and_its_target_from_the_same_draw(fitted):
    at_age = schedule(
        fitted, "charnov_2013", scale="age", reference_age=4, target="hamel_cope_2022_k"
    ).at_age.set_index("age")
    # At the reference age the shape's error cancels, and only the target's is left.
    assert_interval(at_age.loc[4], "input", 0.3)
    assert_interval(at_age.loc[4], "total", np.hypot(0.3, 0.85))
    k = fitted.draws[0]["k_per_yr"]
    at_one = 1.55 * k * (np.expm1(-2 * k) / np.expm1(-5 * k)) ** -1.5
    found = at_age.loc[1, ["input_lower", "input_upper"]].tolist()
    assert found == pytest.approx(np.quantile(at_one, [0.025, 0.975]))


def test_scaling_to_a_survival_follows_each_draws_tmax(fitted):
    flat = estimator(id="flat", at_age=True, vectorized=True)(
        lambda age, k_per_yr: k_per_yr + 0 * age
    )
    result = schedule(fitted, flat, scale="survival", plus_group=3)
    expected = np.quantile(-np.log(0.015) / fitted.draws[0]["tmax_yr"], [0.025, 0.975])
    for rows in (result.at_age, result.means):
        assert rows[["input_lower", "input_upper"]].iloc[-1].tolist() == pytest.approx(expected)


def test_a_prior_is_the_least_squares_one_under_both_errors(fitted):
    sds = {"hamel_cope_2022": 0.3, "hamel_cope_2022_k": 0.35}
    rows = prior(fitted, list(sds), log_sds=sds).table
    draws = fitted.draws[0]
    covariance = np.cov(np.log([1 / draws["tmax_yr"], draws["k_per_yr"]]), ddof=0)
    covariance += np.outer([0.3, 0.35], [0.3, 0.35]) * np.array([[1, 0.59], [0.59, 1]])
    precision = np.linalg.solve(covariance, np.ones(2))
    assert rows["weight"][:2].tolist() == pytest.approx(precision / precision.sum())
    assert rows["sd_of_log_M"][2] == pytest.approx(precision.sum() ** -0.5)


def test_a_prior_carries_the_error_in_a_species_file(cli):
    path = CASES / "uncertain_tmax.toml"
    row = table(cli("prior", path, "-e", "hamel_cope_2022", "--format", "csv").out).iloc[-1]
    sd = np.sqrt(np.log(1.25))
    assert abs(row["mean_of_log_M"] - np.log(0.27) - sd**2 / 2) < 4 * sd / np.sqrt(4000)
    assert abs(row["sd_of_log_M"] - np.hypot(sd, 0.31)) < 4 * sd / np.sqrt(8000)


@pytest.mark.parametrize("log_sd", [0, -0.3, np.nan])
def test_an_impossible_log_sd_is_refused(log_sd):
    with pytest.raises(ValueError, match="`log_sd`: that of hamel_cope_2022 must be above"):
        prior("blue-shark", log_sds={"hamel_cope_2022": log_sd})


def test_an_interval_that_lost_many_draws_is_a_caution(cli):
    Path("s.toml").write_text("tmat_yr = 20\ntmat_yr_sd = 5", encoding="utf-8")
    for command in ("compare", "prior --log-sd rikhter_efanov_1976=1"):
        ran = cli(*command.split(), "s.toml", "-e", "rikhter_efanov_1976", "--format", "csv")
        assert "leaves out over 5%" in table(ran.out)["reason"].iloc[-1]


@pytest.fixture
def fish_file(cli):
    """Two years of fish, and a third in which none was aged."""
    rng = np.random.default_rng(1)
    age = rng.geometric(0.3, 400).astype(float)
    length = 60 * -np.expm1(-0.3 * (age + 0.6)) * rng.lognormal(0, 0.05, 400)
    year = np.repeat([2001, 2002, 2003], [198, 198, 4])
    age[year == 2003] = np.nan
    fish = pd.DataFrame({"year": year, "age": age, "length_cm": length.round(1)})
    fish.to_csv("fish.csv", index=False)
    fish[fish["year"] == 2002].drop(columns="year").to_csv("one.csv", index=False)


@pytest.mark.parametrize(
    ("command", "value", "picture"),
    [
        ("compare -e hoenig_1983 -e chapman_robson", "M", "constant_m"),
        ("schedule -e charnov_2013 --scale survival", "input_upper", "m_at_age"),
        ("prior", "upper_M", "prior"),
    ],
)
def test_each_group_of_fish_is_as_if_alone_and_a_failed_one_says_why(
    cli, fish_file, command, value, picture, few_draws
):
    name, *options = command.split()
    rows = table(cli(name, "fish.csv", *options, "--by=year", "--format=csv", "--out=o").out)
    alone = table(cli(name, "one.csv", *options, "--format=csv").out)
    assert next(iter(rows)) == "year"
    assert rows[value][rows["year"] == 2002].tolist() == pytest.approx(alone[value].tolist())
    failed = rows[rows["year"] == 2003]
    assert set(failed["status"]) == {"missing input"}
    assert failed["reason"].notna().all()
    assert Path(f"o/{picture}.png").exists()


def test_by_year_fits_each_year_of_fish(cli, fish_file, few_draws):
    options = ("-e", "charnov_2013", "--ages", 2, "--format", "csv")
    rows = table(cli("by-year", "fish.csv", "--by", "year", *options).out)
    alone = table(cli("compare", "one.csv", *options).out)
    columns = ["M", "input_lower", "input_upper"]
    assert rows[columns].iloc[1].tolist() == pytest.approx(alone[columns].iloc[0].tolist())
    assert rows["status"][2] == "missing input"


def test_estimators_that_take_the_fish_run_and_z_is_labelled(cli, fish_file, few_draws):
    Path("mine.py").write_text(
        "from estimators import estimator\n@estimator\ndef own(fish):\n"
        "    return 1 / fish.age.mean()\n",
        encoding="utf-8",
    )
    command = ("compare", "one.csv", "-e", "mine.py", "-e", "chapman_robson")
    rows = table(cli(*command, "--format", "csv").out).set_index("estimator")
    assert rows["M"]["own"] == pytest.approx(1 / pd.read_csv("one.csv")["age"].mean())
    assert rows["estimates"]["chapman_robson"] == "Z"
    assert "(Z)" in cli(*command).out


def test_a_table_by_age_in_groups_gives_a_block_for_each(cli):
    Path("w.csv").write_text("sex,age,weight_g\nF,0,50\nF,1,400\nM,0,40\nM,1,300", encoding="utf-8")
    lines = cli("schedule", "--at-age", "w.csv", "--by", "sex", "--format", "ss").out.splitlines()
    assert [line for line in lines if line.startswith("#_sex")] == ["#_sex F", "#_sex M"]
    numbers = np.array([line.split() for line in lines if "#" not in line], dtype=float)
    np.testing.assert_allclose(numbers, 3 * np.array([[50, 400], [40, 300]]) ** -0.288, 1e-5)
