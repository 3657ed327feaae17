import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from vpa_support import WORKED, changed, worked_example

from opmodel import AgedSpecies, AgeIndex, FoodWebData, GivenPredator, Seasons, Stomachs

WEB = worked_example()
FORAGE, HUNTER, SHARK = WEB.eaters


def with_cell(table, cell, value):
    table = np.array(table)
    table[cell] = value
    return table


@pytest.mark.parametrize("name", WORKED["tables"])
def test_the_tables_come_back_as_they_were_given(name):
    def rows(table):
        cells = [[c if isinstance(c, str) else f"{c:g}" for c in row] for row in table.to_numpy()]
        return sorted(cells)

    given = WORKED["tables"][name]
    written = pd.DataFrame(WEB.tables()[f"food_web/{name}"])
    assert list(written) == given["columns"]
    assert rows(written) == rows(pd.DataFrame(given["rows"]).astype(object).fillna(""))


def test_several_indices_and_a_given_oldest_f_are_written():
    web = changed(WEB, "forage", indices=[AgeIndex(name=name, index=1) for name in "ab"])
    tables = changed(web, "hunter", oldest_f=[0.1, 0.2, 0.3, 0.4]).tables()
    assert tables["food_web/survey"]["survey"] == ["a"] * 16 + ["b"] * 16
    assert tables["food_web/terminal_f"]["f"][-4:] == [0.1, 0.2, 0.3, 0.4]


def shark_stomachs(**fields):
    return {"stomachs": replace(SHARK.stomachs, **fields)}


@pytest.mark.parametrize(
    ("name", "fields", "words"),
    [
        ("forage", {"catch": with_cell(FORAGE.catch, (3, 0), 0)}, "catch is 0 at year 4, age 0"),
        ("forage", {"catch": with_cell(FORAGE.catch, (0, 2), 0)}, "catch is 0 at year 1, age 2"),
        ("forage", {"m1": with_cell(FORAGE.m1, (1, 3), np.nan)}, "m1 is missing at year 2, age 3"),
        ("forage", {"weight_kg": [1, 2]}, r"by year and age, of shape \(4, 4\)"),
        ("forage", {"age": [0, 1, 3, 4]}, "age 3 follows 1"),
        ("forage", {"terminal_f": [1, 0, 1]}, "terminal F is 0 at year 4, age 1"),
        ("forage", {"oldest_f": 0.3}, "age 3, which is a plus group"),
        ("forage", {"f_ages": 4}, "f_ages is 4"),
        ("forage", {"f_ratio": np.nan}, "f_ratio is nan"),
        ("forage", {"indices": [AgeIndex(index=1, time=6)]}, "time is 6 at year 1, age 0"),
        ("forage", {"indices": [AgeIndex(index=1)] * 2}, "more than one index"),
        ("hunter", {"oldest_f": [1, 1, np.inf, 1]}, "F is inf at age 3, year 3"),
        ("shark", {"numbers": -1}, "numbers is -1 at year 1, class 1"),
        ("shark", shark_stomachs(other=32), "other food is 32 at year 2, class 1"),
        ("shark", shark_stomachs(other=0.5), "sum of the shares is 1.18"),
        ("shark", shark_stomachs(year=[9]), "year 9 is not among"),
        ("shark", shark_stomachs(shares={"forrage": 0}), "did you mean 'forage'"),
        ("shark", {"feeding": replace(SHARK.feeding, rank={"krill": 1})}, "krill"),
        ("shark", {"feeding": replace(SHARK.feeding, size_a=0)}, "0 at class 1, season 1"),
    ],
)
def test_bad_data_are_refused_with_the_place(name, fields, words):
    with pytest.raises(ValueError, match=words) as refused:
        changed(WEB, name, **fields)
    assert name in str(refused.value)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"species": [FORAGE, FORAGE]}, "'forage' is the name of more than one"),
        ({"seasons": None}, "by season, but none are given"),
        ({"seasons": replace(WEB.seasons, temp_c=68)}, "temp_c is 68 at year 1, season 1"),
        ({"year": range(10**6)}, "past the limit"),
        ({"predators": [GivenPredator(name="x", classes=range(2000))]}, "past the limit"),
    ],
)
def test_a_bad_web_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        replace(WEB, **fields)


def test_doubts_are_said_once():
    short = changed(WEB, "shark", stomachs=Stomachs(year=2, shares={"forage": 0.1}))
    web = replace(short, seasons=Seasons(names=(1, 2), days=90, temp_c=9))
    assert len(web.cautions) == 2
    assert "only 0.4 at year 2, class 1" in web.cautions[0]
    assert "180 days" in web.cautions[1]


def test_the_last_years_are_cut_from_every_table():
    whole, late = WEB.tables(), WEB.last_years(3).tables()
    for name, columns in whole.items():
        table = pd.DataFrame(columns)
        kept = table[table.year > 1] if "year" in table else table
        pd.testing.assert_frame_equal(kept.reset_index(drop=True), pd.DataFrame(late[name]))
    assert "food_web/stomachs" not in WEB.last_years(2).tables()


def test_it_cannot_be_changed_and_can_be_sent_to_a_worker():
    with pytest.raises(ValueError, match="read-only"):
        SHARK.stomachs.shares["forage"][0] = 1
    with pytest.raises(TypeError):
        SHARK.feeding.rank["forage"] = 1
    example = FoodWebData.example()
    assert pickle.loads(pickle.dumps(example)).tables() == example.tables()


def test_one_year_is_refused_without_a_word_of_assessments():
    sprat = AgedSpecies(name="sprat", age=[1, 2], catch=[90, 40], m1=0.3, terminal_f=0.5)
    with pytest.raises(ValueError, match=r"^there must be a list of two or more years$"):
        FoodWebData(year=[2001], species=[sprat])
