"""The tables of a VPA: what is read, what is refused, and what is doubted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_assessments import write_lowestoft
from made_up_webs import WEB, cell, times, twice, without, write_web

from studies.errors import InputError
from studies.io.options import ReadOptions
from studies.predation.read.sources import Choices, read_food_web

pytestmark = [
    pytest.mark.filterwarnings("ignore::studies.errors.Note"),
    pytest.mark.usefixtures("here"),
]
CATCH = "2001 2004\n1 3\n1\n10 20 5\n0 30 10\n12 9 8\n8 7 2"


def read(method=None, choices=None, **changes):
    return read_food_web(write_web(**changes), method, Choices(**(choices or {}))).data


def assert_same(found, expected=WEB):
    """Every table and column that the first has is as in the second."""
    whole = expected.tables()
    for name, columns in found.tables().items():
        own = pd.DataFrame(columns)
        pd.testing.assert_frame_equal(own, pd.DataFrame(whole[name])[own.columns], rtol=1e-12)


@pytest.mark.parametrize(("method", "tables"), [("single", 4), ("msvpa", 7), ("msvpa-x", 9)])
def test_a_record_comes_back_from_its_tables(method, tables):
    data = read(method)
    assert_same(data)
    assert len(data.tables()) == tables
    assert bool(data.cautions) == (method == "single")


def test_a_dictionary_is_read_as_a_folder_is():
    tables = WEB.tables()
    assert_same(read_food_web(tables).data)
    stomachs = pd.DataFrame(tables.pop("food_web/stomachs"))
    for chosen in (stomachs, "diet"):
        data = read_food_web(tables | {"diet": stomachs}, None, Choices(stomachs=chosen)).data
        assert_same(data)
        assert any(note.startswith("tables not used") for note in data.notes)
    with pytest.raises(InputError, match="`stomachs`: unknown table 'diet'"):
        read_food_web(tables, None, Choices(stomachs="diet"))
    with pytest.raises(InputError, match="give a dictionary of tables"):
        read_food_web(stomachs)


@settings(max_examples=4)
@given(st.integers(0, 999), st.sampled_from(["msvpa", "msvpa-x"]))
def test_the_order_of_rows_and_columns_and_the_case_of_names_do_not_matter(seed, method):
    def shuffled(table):
        for name in table.columns.intersection(["species"]):
            table[name] = table[name].str.upper()
        return table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)

    names = ("stocks", "terminal_f", "survey", "predators", "stomachs", "feeding", "preferences")
    assert_same(read(method, **dict.fromkeys(names, shuffled)))


def test_the_sheets_of_a_workbook_are_read_as_the_files_are():
    with pd.ExcelWriter("web.xlsx") as book:
        for file in write_web(survey=None).iterdir():
            sheet = file.stem.replace("_", " ").title().replace("Stomachs", "Diets")
            pd.read_csv(file).to_excel(book, sheet_name=sheet, index=False)
    found = read_food_web(Path("web.xlsx"), choices=Choices(stomachs=Path("diets")))
    assert found.method == "msvpa"
    assert_same(found.data)


@pytest.mark.parametrize(
    ("absent", "method"),
    [
        ("", "msvpa"),
        ("stomachs", "msvpa-x"),
        ("stomachs predators seasons feeding preferences", "single"),
    ],
)
def test_the_method_follows_the_tables_and_is_announced(absent, method):
    found = read_food_web(write_web(**dict.fromkeys(absent.split())))
    assert found.method == method
    assert found.data.notes[0].startswith(f"the method is {method}, since")


def test_percentages_and_units_that_a_header_states_are_converted():
    def in_other_units(table):
        scaled = table.assign(catch=table["catch"] / 1000, weight_kg=table["weight_kg"] * 1000)
        return scaled.rename(columns={"catch": "Catch (thousands)", "weight_kg": "weight_g"})

    data = read(stomachs=times(100, "share"), stocks=in_other_units)
    assert_same(data)
    assert not data.cautions
    assert any("percentages" in remark for remark in data.notes)


def test_named_other_food_in_stomachs_is_pooled():
    assert_same(read(stomachs=lambda table: table.replace({"prey": {"other": "Krill"}})))


def one_in_percent(table):
    return table.assign(share=table["share"] * np.where(table["predator"] == "seal", 1, 100))


def oldest_in(*years):
    rows = pd.DataFrame({"species": "cod", "year": years, "age": 5, "f": 0.25})
    return lambda table: pd.concat([table, rows])


NO_PLUS = cell(3, "plus_group", "no")
REFUSED = [
    ({"stocks": without("year == 27 and age == 4")}, r"stocks.csv: .* herring, year 27, age 4;"),
    ({"stocks": without("year == 25 and species == 'cod'")}, r"no row for cod, year 25, age 1"),
    ({"stocks": twice(5)}, r"stocks.csv, line 92: an earlier row is for the same year and age"),
    ({"stocks": cell(4, "species", "hering")}, r"line 4, column species: .* mean 'herring'"),
    ({"stocks": cell(4, "m1", "")}, r"stocks.csv, line 4, column m1: a number is needed here$"),
    ({"stocks": cell(4, "catch", -1)}, r"line 4, column catch: -1 is below 0"),
    ({"stocks": cell(10, "catch", 0)}, r"line 10: the catch of herring is 0 in year 25 at age 9"),
    ({"stocks": cell(52, "catch", 0)}, r"line 52: the catch of herring is 0 in year 30 at age 1"),
    ({"stocks": cell(4, "year", 2025)}, r"years \(25-2025\): 2,001 is past the limit"),
    ({"stocks": cell(4, "age", "3+")}, r"line 4, column age: '3\+' is a plus group, but that of"),
    ({"stocks": lambda t: t.drop(columns="weight_kg")}, r"stocks.csv: no column weight_kg"),
    ({"stocks": lambda t: t.drop(columns="ration_kg")}, r"cod has stomachs, but no ration_kg"),
    ({"species": cell(2, "plus_group", 10)}, r"line 2, column plus_group: '10' is not yes or no"),
    ({"species": twice(2)}, r"species.csv, line 4: an earlier row is for the same species"),
    ({"species": cell(3, "f_ages", 5)}, r"species.csv, line 3, column f_ages: cod has only 4"),
    ({"terminal_f": None}, r"needs a file, .* named terminal_f .* or give `terminal_f`"),
    ({"terminal_f": without("age == 3")}, r"no F for herring in the last year, 30, at age 3"),
    ({"terminal_f": cell(2, "f", 0)}, r"terminal_f.csv, line 2, column f: it must be above 0"),
    ({"terminal_f": oldest_in(25, 26)}, r"column year: F is given only for the last year, 30"),
    ({"terminal_f": oldest_in(25, 26), "species": NO_PLUS}, r"no F for cod at age 5 in 27-30"),
    ({"survey": cell(3, "time", 6)}, r"survey.csv, line 3, column time: 6 is above 1"),
    ({"survey": twice(3)}, r"name several surveys in a column headed survey"),
    ({"predators": without("year == 26")}, r"predators.csv: there is no row for seal, year 26"),
    ({"predators": cell(2, "predator", "Cod")}, r"line 2, column predator: 'Cod' is already"),
    ({"other_food": without("year == 26")}, r"other_food.csv: krill has no rows in year 26"),
    ({"stomachs": cell(2, "share", -0.1)}, r"stomachs.csv, line 2, column share: -0.1 is below 0"),
    ({"stomachs": cell(2, "share", 1.2)}, r"stomachs.csv, line 2, column share: 1.2 is above 1"),
    ({"stomachs": cell(2, "share", 0.9)}, r"line 2, .* of cod, class 1, year 28 add up to 1\.\d"),
    ({"stomachs": times(0.5, "share")}, r"add up to 0.5, not 1; give any remainder as the prey"),
    ({"stomachs": times(0, "share")}, r"line 2, column share: every share of cod, class 1, year"),
    ({"stomachs": one_in_percent}, r"shares of seal, class 1, year 28 add up to 1, not 100"),
    ({"stomachs": cell(2, "prey", "herrings")}, r"line 2, column prey: .* did you mean 'herring'"),
    ({"stomachs": cell(2, "prey", "other")}, r"line 2, column prey_age: other food has no age"),
    ({"stomachs": cell(2, "prey_age", 0)}, r"line 2, column prey_age: 0 is outside the ages of"),
    ({"stomachs": cell(2, "prey_age", "")}, r"line 2, column prey_age: an age of herring is"),
    ({"stomachs": cell(2, "class", 9)}, r"line 2, column class: unknown class of cod '9'"),
    ({"stomachs": cell(2, "year", 1999)}, r"line 2, column year: 1999 is outside the years"),
    ({"stomachs": twice(2)}, r"an earlier row is for the same year, predator, class, prey and age"),
    ({"stomachs": without("predator == 'seal'")}, r"stomachs.csv: seal has a ration but no stom"),
    ({"stomachs": None}, r"`method='msvpa'` needs a file, such as a .csv, named stomachs \(year,"),
    ({"choices": {"stomach_years": [27]}}, r"there are no stomachs in 27; the years are 28"),
    ({"choices": {"stomachs": Path("stomach.csv")}}, r"did you mean 'stomachs.csv'"),
    ({"choices": {"terminal_f": [0.1, 0.2]}}, r"one for each of the 9 ages of herring below"),
]
REFUSED_BY_X = [
    ({"seasons": None, "feeding": None}, r"needs a file, such as a .csv, named seasons .* feeding"),
    ({"seasons": cell(2, "temp_c", 68)}, r"seasons.csv, line 2, column temp_c: 68 is above 45"),
    ({"seasons": without("year == 29")}, r"seasons.csv: there is no row for the seasons, year 29"),
    ({"feeding": without("predator == 'seal'")}, r"feeding.csv: there are no rows for .* seal"),
    ({"feeding": cell(2, "season", "wet")}, r"line 2, column season: unknown season 'wet'"),
    ({"preferences": cell(2, "overlap", 60)}, r"line 2, column overlap: 60 is above 1"),
    ({"preferences": times(0, "rank")}, r"cod, class 1, feeds in season 1, but has no prey there"),
    ({"choices": {"stomach_years": [28]}}, r"no use with `method='msvpa-x'`"),
]


@pytest.mark.parametrize(
    ("method", "changes", "message"),
    [("msvpa", *case) for case in REFUSED] + [("msvpa-x", *case) for case in REFUSED_BY_X],
)
def test_bad_tables_are_refused_with_the_place_and_the_cause(method, changes, message):
    with pytest.raises(InputError, match=message):
        read(method, **changes)


def one_year_in_thousands(table):
    return table.assign(catch=table["catch"] / np.where(table["year"] == 26, 1000, 1))


@pytest.mark.parametrize(
    ("method", "changes", "doubt"),
    [
        ("msvpa", {"stocks": times(1000, "weight_kg")}, "are these grams or millimetres?"),
        ("msvpa", {"stocks": times(1000, "weight_kg")}, "more than its food for a whole year"),
        ("msvpa", {"stocks": times(1 / 365, "ration_kg")}, "the food of one fish in a year"),
        ("msvpa", {"stocks": times(1e-4, "catch")}, "times the weight of herring that is caught"),
        ("msvpa", {"stocks": one_year_in_thousands}, "the catch of herring in 26 differs"),
        ("msvpa", {"stocks": times(100, "m1")}, "M1 of herring reaches 20"),
        ("msvpa", {"stomachs": times(0.9, "share")}, "add up to only 0.9"),
        ("msvpa-x", {"predators": times(1e-3, "biomass_kg")}, "the biomass of seal is only"),
        ("msvpa-x", {"feeding": times(100, "stomach_fraction")}, "is that a percentage?"),
    ],
)
def test_what_looks_like_a_slip_of_units_is_doubted(method, changes, doubt):
    assert any(doubt in caution for caution in read(method, **changes).cautions)


def test_the_oldest_f_and_several_surveys_are_read():
    def two(table):
        return pd.concat([table.assign(survey="spring"), table.assign(survey="fall", time=0.8)])

    herring, cod = read(species=NO_PLUS, terminal_f=oldest_in(*range(25, 31)), survey=two).species
    assert cod.oldest_f.tolist() == [0.25] * 6
    assert {one.name: one.time[0, 0] for one in herring.indices} == {"spring": 0.5, "fall": 0.8}


def test_skipping_bad_rows_leaves_a_caution():
    folder = write_web(survey=cell(3, "index", "lost"))
    data = read_food_web(folder, options=ReadOptions(skip_bad_rows=True)).data
    assert np.isnan(data.species[0].indices[0].index[0, 1])
    assert "survey.csv could not be used" in data.cautions[0]


def test_a_lowestoft_folder_needs_only_its_catch_and_m(tmp_path):
    write_lowestoft(tmp_path, cn=CATCH)
    (stock,) = read_food_web(tmp_path).data.species
    assert (stock.catch[1].tolist(), stock.m1[:, 0].tolist()) == ([0, 30, 10], [0.2, 0.3, 0.4, 0.5])
    assert (stock.weight_kg[3].tolist(), stock.terminal_f.tolist()) == ([1, 2, 6], [0.5, 0.5])
    assert (stock.indices[0].index[1, 1], stock.indices[0].time[1, 1]) == (2.25, 0.25)
    for name in ("cw", "sw", "mo", "pf", "pm", "survey"):
        (tmp_path / f"{name}.dat").unlink()
    with pytest.raises(
        InputError, match=r"no survey is there to tune it at age 1-2; .*`terminal_f`"
    ):
        read_food_web(tmp_path)
    (bare,) = read_food_web(tmp_path, choices=Choices(terminal_f=[0.2, 0.4])).data.species
    assert (bare.terminal_f.tolist(), bare.weight_kg) == ([0.2, 0.4], None)


def test_without_a_plus_group_older_survey_ages_are_not_pooled(tmp_path):
    write_lowestoft(tmp_path, cn=CATCH, survey="Wide\n2001 2001\n1 1 0 0\n1 4\n1 1 2 3 4")
    for plus_group, oldest in ((None, 7), (False, 3)):
        data = read_food_web(tmp_path, choices=Choices(terminal_f=1, plus_group=plus_group)).data
        assert data.species[0].indices[0].index[0, -1] == oldest


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("12 9", "-1 9", r"cn.dat, line 8: the value for 2003 at age 1 .* is -1"),
        ("30 10", "30 0", r"cn.dat, line 7: the value for 2002 at age 3 .* is 0; it must be above"),
    ],
)
def test_a_lowestoft_catch_that_cannot_be_used_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_food_web(write_lowestoft(tmp_path, cn=CATCH.replace(old, new)))
