"""compare and schedule at ages that are fractions of a year."""

from pathlib import Path

import numpy as np
import pytest
from support import CASES, rows_of

from studies.life_history.settings import parse_ages

COD, SQUID = CASES / "cod.toml", CASES / "squid.toml"


@pytest.mark.parametrize(
    ("text", "ages"),
    [
        ("1:3", [1, 2, 3]),
        ("0-1/4:1/12", [0, 1 / 12, 2 / 12, 0.25]),
        ("0-0.3 by 0.1", [0, 0.1, 0.2, 0.3]),
        ("0-1:0.4", [0, 0.4, 0.8]),
        ("0, .25, 1/2", [0, 0.25, 0.5]),
        ("0-1:1/2,1-3", [0, 0.5, 1, 2, 3]),
    ],
)
def test_ways_to_write_ages(text, ages):
    assert parse_ages(text) == ages


def test_a_short_life_goes_by_the_month(cli):
    rows = rows_of(cli, "schedule", SQUID, "--scale", "survival")
    assert rows["age"].tolist() == pytest.approx(np.arange(6) / 12)
    assert set(rows["status"]) == {"ok"}
    assert rows["M"].mean() == pytest.approx(8.4, abs=1e-3)
    assert rows["alive"][5] * np.exp(-rows["M"][5] / 12) == pytest.approx(0.015)
    weight = 0.03 * (30 * -np.expm1(-4 * (rows["age"] + 1 / 24 + 0.02))) ** 2.8
    assert rows["M_unscaled"].tolist() == pytest.approx(3 * weight**-0.288)
    compared = rows_of(cli, "compare", SQUID, "-e", "scaled_to_survival")
    assert compared[["age", "M"]].to_numpy() == pytest.approx(rows[["age", "M"]].to_numpy())
    halves = rows_of(cli, "schedule", SQUID, "--scale", "survival", "--groups", "0-1/4,0.25+")
    assert halves["ages"].tolist() == ["0-0.5", "0-0.25", "0.25-0.5"]
    assert halves["M"].tolist() == pytest.approx(
        [rows["M"].mean(), *rows["M"].values.reshape(2, 3).mean(1)]
    )


def test_the_step_suits_the_shortest_life_unless_some_stock_is_long_lived(cli):
    for lives, ages in (((0.25, 1), np.arange(52) / 52), ((0.25, 2), [1, 2])):
        rows = "".join(
            f"\n{name},{life},30,4,-0.02" for name, life in zip("ab", lives, strict=True)
        )
        Path("s.csv").write_text("name,tmax_yr,linf_cm,k_per_yr,t0_yr" + rows, encoding="utf-8")
        found = rows_of(cli, "compare", "s.csv", "-e", "charnov_2013")
        assert found["age"][found["stock"] == "b"].tolist() == pytest.approx(ages)


def test_the_level_of_a_long_life_hardly_depends_on_the_step(cli):
    command = ("schedule", COD, "--scale", "survival", "--time-of-year", 0.5, "--groups", "1+")
    years, months = (rows_of(cli, *command, "--ages", ages) for ages in ("0-8", "0-2:1/12"))
    assert (years["ages"][0], months["ages"][0]) == ("1-8", "1-9")
    assert months["M"][0] == pytest.approx(years["M"][0])


@pytest.mark.parametrize(("species", "ages"), [(SQUID, "0-0.5:1/12"), (COD, "0-1:1/2")])
def test_a_drawn_life_span_sets_the_ages_of_its_own_level(cli, species, ages):
    command = ("schedule", species, "--scale", "survival", "--ages", ages, "--groups", "0+")
    life = rows_of(cli, *command, "--time-of-year", 0.5, "--cv", "tmax_yr=0.001").iloc[0]
    assert life["input_lower"] < life["M"] < life["input_upper"] < 1.005 * life["input_lower"]


def test_fish_die_between_the_ages_listed(cli):
    every, some = (rows_of(cli, "schedule", COD, "--ages", ages) for ages in ("1-5", "1,3,5"))
    assert some["alive"].tolist() == every["alive"][::2].tolist()


def test_a_schedule_in_fractions_can_be_read_back(cli):
    rows = rows_of(cli, "schedule", SQUID)
    rows[["age", "M"]].round(4).to_csv("m.csv", index=False, sep=";", decimal=",")
    again = rows_of(cli, "schedule", SQUID, "--at-age", "m.csv", "--scale", "survival")
    assert again["M"].tolist() == pytest.approx(8.4 * rows["M"] / rows["M"].mean(), rel=1e-3)


def test_cautions_and_plus_groups_name_fractions(cli):
    command = ("schedule", SQUID, "--scale", "survival", "--ages", "0-1/2:1/6")
    text = cli(*command, "--plus-group", 0.333).out
    assert "Caution: age 0-0.333: age 0 takes" in text
    assert "0.5000" not in text


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("schedule --ages 0-2:1/2 --format ss", "one M for each whole age"),
        ("schedule --ages 0,2 --format ss", "one M for each whole age"),
        ("compare --ages 0-0.5", "needs a step, as in 0-0.5:1/12"),
        ("compare --ages 0-1:0", "under a day"),
        ("compare --ages 0-1:1/0", "not a rising range"),
        ("compare --ages 1,0.5", "'0.5' does not come after 1"),
        ("compare --ages 0-500:1/52", "past the limit"),
        ("schedule --ages 0,0.0001", "past the limit"),
        ("compare --ages 0,0.25,1 --time-of-year 0.5", "unevenly spaced"),
    ],
)
def test_what_is_refused(cli, command, words):
    name, *options = command.split()
    assert words in cli(name, COD, *options, code=2).err


def test_outputs_for_whole_ages_keep_them_for_a_short_life(cli):
    assert "#_M at ages 0 to 1 " in cli("schedule", SQUID, "--format", "ss").out
    Path("g.csv").write_text("year,linf_cm,k_per_yr,t0_yr\n2000,30,4,-0.02", encoding="utf-8")
    assert "whole ages" in cli("by-year", "g.csv", "--ages", "0-1:1/2", code=2).err
