"""compare, schedule, prior and by-year never mark a doubtful number ok."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES, rows_of

from estimators import Estimate, Status, estimator, get
from opmodel import Observations
from opmodel.observed.messages import Caution
from studies import compare
from studies.life_history.read.stocks import Stocks

COD, TINY, SQUID = (CASES / f"{name}.toml" for name in ("cod", "tiny_at_age_one", "squid"))
ROCKFISH = {"tmax_yr": 90, "linf_cm": 65, "k_per_yr": 0.1, "t0_yr": -1}
YEARS = "year,tmax_yr,linf_cm,k_per_yr,t0_yr,lw_a,lw_b\n"


@pytest.mark.parametrize("species", [[COD], []])
def test_kilograms_given_as_grams(cli, species):
    command = ("schedule", *species, "--at-age", CASES / "kg_as_g.csv")
    wrong = rows_of(cli, *command)
    assert set(wrong["status"]) == {"caution"}
    assert "in kg?" in wrong["reason"][0]
    right = rows_of(cli, *command, "--column", "weight_kg=weight_g")
    assert right["M"][0] == pytest.approx(0.679, abs=5e-4)
    assert set(right["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("species", "text", "code", "words"),
    [
        ([COD], "age,length_cm\n1,259\n2+,393", 0, "in mm?"),
        ([], "age,weight_g,length_cm\n1,0.17,26\n2,0.6,39", 0, "too low for the lengths"),
        ([], "age,weight_g\n1,170\n2,600\n3,1.3", 0, "units mixed"),
        ([], "age,M\n1,0.5\n2,99", 0, "a code"),
        ([], "age,length_cm\n0,0\n1,26\n2,39", 2, "must be above 0"),
        ([], "age,M\n1+,0.5\n2,0.4", 2, "there are older ages"),
        ([], "age,weight_g,weight_kg\n1,170,0.2", 2, "two columns give weight_g"),
    ],
)
def test_other_faults_in_a_table_by_age(cli, species, text, code, words):
    Path("a.csv").write_text(text, encoding="utf-8")
    ran = cli("schedule", *species, "--at-age", "a.csv", "--format=csv", code=code)
    assert words in (ran.err if code else ran.out)


@pytest.mark.parametrize(("last", "status"), [("2", "caution"), ("2+", "ok")])
def test_a_last_age_stands_for_older_ones_safely_only_as_a_plus_group(cli, last, status):
    Path("a.csv").write_text(f"age,M\n1,0.5\n{last},0.4", encoding="utf-8")
    rows = rows_of(cli, "schedule", "--at-age", "a.csv", "--ages", "1-3")
    assert rows["status"].tolist() == ["ok", "ok", status]


def test_a_size_near_zero_spoils_every_age_that_is_scaled_with_it(cli):
    command = ("schedule", TINY, "-e", "charnov_2013", "--scale", "survival")
    rows = rows_of(cli, *command, "--ages", "1-5")
    assert all("age 1 takes 96% of the mortality" in reason for reason in rows["reason"])
    others = rows_of(cli, *command, "--ages", "1-3", "--over", "2-15")
    assert others["status"].tolist() == ["caution", "ok", "ok"]
    inputs = {"tmax_yr": 15, "linf_cm": 60, "k_per_yr": 0.25, "t0_yr": 0.95}
    for name in ("scaled_to_survival", "scaled_to_mean"):
        assert "96%" in get(name, schedule="charnov_2013")(range(1, 16), **inputs).reason


def test_a_size_near_zero_is_marked_in_every_layout_of_compare(cli):
    ran = cli("compare", TINY, "-e", "charnov_2013", "--ages", "1-2", "--out", "o")
    for text in (
        ran.out,
        Path("o/table2.md").read_text(encoding="utf-8"),
        Path("o/table2.tex").read_text(encoding="utf-8"),
    ):
        unescaped = text.replace("\\", "").replace("{*}", "*")
        assert "180.569*" in unescaped
        assert "2.254*" not in unescaped
        assert "caution" in text.lower()
        assert "near zero" in text
    for name in ("table2", "estimates"):
        assert pd.read_csv(f"o/{name}.csv")["status"].tolist() == ["caution", "ok"]


def test_a_size_near_zero_is_marked_by_year_and_for_stock_synthesis(cli):
    Path("g.csv").write_text(
        YEARS + "2000,2,60,0.25,0.95,0.01,3\n2001,2,60,0.25,0,0.01,3", encoding="utf-8"
    )
    assert rows_of(cli, "by-year", "g.csv")["status"].tolist() == ["caution", "ok", "ok", "ok"]
    Path("s.toml").write_text(
        COD.read_text(encoding="utf-8").replace("-0.5", "-0.02"), encoding="utf-8"
    )
    block = cli("schedule", "s.toml", "--format", "ss").out
    assert "#_caution (age 0): the size at this age is near zero" in block
    clean = cli("schedule", COD, "--format", "ss").out
    assert "caution" not in clean
    assert "#_Delete the NatM parameter lines" in clean


def test_a_life_shorter_than_the_ages_used(cli):
    for scale, m in ((["survival"], 8.4), (["mean", "--target", 8], 8)):
        rows = rows_of(cli, "schedule", SQUID, "--time-of-year", 0.25, "--scale", *scale)
        assert rows["M"].tolist() == pytest.approx([m], abs=1e-3)
        assert "life span" in rows["reason"][0]
    assert "life span" in rows_of(cli, "schedule", SQUID, "--time-of-year", 0.25)["reason"][0]
    Path("g.csv").write_text(YEARS + "2000,0.5,30,4,-0.02,0.03,2.8", encoding="utf-8")
    assert "life span" in rows_of(cli, "by-year", "g.csv")["reason"][0]
    names = ("hewitt_hoenig_2005", "lorenzen_1996", "scaled_to_survival")
    rows = rows_of(cli, "compare", SQUID, "--ages", 1, *(f"--estimator={name}" for name in names))
    assert rows["status"].tolist() == ["ok", "caution", "out of range"]
    assert rows["M"][0] == pytest.approx(8.44)
    assert "life span" in rows["reason"][2]
    past = rows_of(cli, "schedule", COD, "--scale", "survival", "--over", "1-20")
    assert "past tmax_yr" in past["reason"][0]


def test_ages_in_range_keep_their_doubts_and_those_near_a_pole_gain_one():
    def statuses(*cautions):
        inputs = Observations(**ROCKFISH).with_cautions(*cautions)
        stocks = Stocks(("rockfish",), inputs, {}, np.array([np.nan]))
        return compare(stocks, ["chen_watanabe_1989"]).estimates

    rows = statuses()
    old = rows[rows["age"] > rows["age"][rows["M"].idxmin()]]
    expected = np.where(old["M"] > 2 * rows["M"].min(), "caution", "ok")
    assert old["status"].tolist() == np.where(old["M"].isna(), "out of range", expected).tolist()
    assert set(old["status"]) == {"ok", "caution", "out of range"}
    first = statuses(Caution("a guess")).iloc[0]
    assert (first["status"], first["reason"]) == ("caution", "a guess")


def test_an_estimators_own_caution_outlives_a_failed_age_and_reaches_those_built_on_it():
    own = estimator(id="own", at_age=True, valid="young fish")(
        lambda age: Estimate(np.where(age < 3, 0.2, np.nan), reason="a poor fit")
    )
    assert "a poor fit" in own([1, 2, 3]).reason
    for name, options in (
        ("scaled_to_age", {"schedule": "own", "target": 0.3, "age": 1}),
        ("model_average", {"weights": {"own": 1}}),
    ):
        result = get(name).configure(None, {"own": own}, **options)([1, 2])
        assert (result.status, result.reason) == (Status.CAUTION, "a poor fit")


@pytest.mark.parametrize(("other", "status"), [(0.3, "caution"), (0.8, "ok")])
def test_priors_that_conflict(cli, other, status):
    ran = cli("prior", "--add", "a=0.92,0.1", "--add", f"b={other},0.1", "--format", "json")
    combined = json.loads(ran.out)[-1]
    assert combined["status"] == status
    assert ("a and b conflict" in combined["reason"]) == (status == "caution")


def test_a_predation_table_with_zeros_is_read_and_questioned(cli):
    rows = rows_of(cli, "by-year", "--predation", CASES / "predation_zero.csv", "--start", 1999)
    assert rows["M"][:4].tolist() == [1.0, 0.4, 0.1, 0]
    assert all("predation alone" in reason for reason in rows["reason"])


@pytest.mark.parametrize(
    "command",
    [
        "compare s.csv",
        "prior s.csv --by year",
        "schedule s.csv --by year",
        "by-year s.csv",
        "schedule --at-age a.csv",
        "by-year --predation p.csv --start 1999",
    ],
)
def test_skipped_rows_are_a_caution(cli, command):
    Path("s.csv").write_text(
        YEARS + "2000,5,60,0.2,-1,0.01,3\n2001,old,60,0.2,-1,0.01,3", encoding="utf-8"
    )
    Path("a.csv").write_text("age,weight_g\n0,0\n1,170\n2,600", encoding="utf-8")
    Path("p.csv").write_text("year,0,1\n2000,1,0.5\n2001,1,high", encoding="utf-8")
    assert "--skip-bad-rows" in cli(*command.split(), code=2).err
    rows = rows_of(cli, *command.split(), "--skip-bad-rows")
    assert set(rows["status"]) == {"caution"}
    assert "could not be used" in cli(*command.split(), "--skip-bad-rows").out


@pytest.mark.parametrize(
    ("command", "code", "words"),
    [
        ("schedule COD --at-age a.csv --time-of-year 0.5", 2, "cannot move those in --at-age"),
        ("schedule COD --at-age a.csv --ages 0-2", 2, "starts at age 1, but age 0 is needed"),
        ("schedule --at-age a.csv --stock cod", 2, "no use"),
        ("schedule COD --sexes 2", 0, "--sexes has no effect"),
        ("schedule COD --groups 1-3 --format ss", 0, "--groups has no effect"),
        ("schedule COD --over 1-3 --format csv", 0, "--over has no effect"),
        ("schedule COD --cv tmax_yr=0.1", 0, "--cv has no effect on tmax_yr"),
        ("compare COD --f 0.5", 0, "no effect"),
        ("compare COD -e hoenig_1983 --time-of-year 0.5", 0, "change no estimate"),
        ("prior --add a=0.2,0.1 --by sex", 2, "no use"),
        ("prior --add a=0.2,0.1 --add a=0.3,0.1", 2, "given twice"),
        ("by-year --predation a.csv --start 1990 --cv k_per_yr=0.1", 2, "--cv has no effect"),
    ],
)
def test_an_option_with_no_effect_is_named(cli, command, code, words):
    Path("a.csv").write_text("age,weight_g\n1,170\n2,600", encoding="utf-8")
    arguments = [COD if word == "COD" else word for word in command.split()]
    assert words in cli(*arguments, code=code).err


@pytest.mark.parametrize(("header", "status"), [("2 and over", "caution"), ("notes", "ok")])
def test_a_column_that_may_be_an_age_is_not_dropped_in_silence(cli, header, status):
    Path("p.csv").write_text(f"year,0,1,{header}\n2000,1,0.5,0.4", encoding="utf-8")
    rows = rows_of(cli, "by-year", "--predation", "p.csv", "--start", 1999)
    assert set(rows["status"]) == {status}


def test_a_group_with_no_size_at_age_0_is_told_what_to_try(cli, few_draws):
    ages = np.tile(np.repeat(np.arange(1, 9), 5), 2)
    t0 = np.repeat([-1, 0.3], 40)
    length = 60 * (1 - np.exp(-0.3 * (ages - t0))) + np.tile([-1, -0.5, 0, 0.5, 1], 16)
    fish = {"sex": np.repeat(["F", "M"], 40), "age": ages, "tl": length, "weight_g": length**3 / 99}
    pd.DataFrame(fish).round(1).to_csv("fish.csv", index=False)
    command = ("schedule", "fish.csv", "--by", "sex", "--ages", "0-4", "--format", "ss")
    result = cli(*command)
    male = result.out.split("#_sex M")[1].splitlines()
    (failure,) = (line for line in male if line.startswith("#_out of range"))
    assert "--time-of-year 0.5" in failure
    assert any(line.startswith("#_caution: tl has no unit") for line in male)
    assert "sex M: there is no row of M" in result.err
    assert cli(*command, "--time-of-year", "0.5").out.count("natM_type") == 2
