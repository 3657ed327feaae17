"""An assessment's tidy tables, and telling the three layouts apart."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up_assessments import assert_same, write_asap, write_lowestoft

from opmodel.assessment.records import AssessmentData
from opmodel.observed.messages import Message
from studies.assessment.read.sources import layout_of, read_assessment
from studies.errors import InputError, collecting_messages
from studies.io.options import ReadOptions
from studies.simulation.run.replay import write_record

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")


def written(data, folder):
    write_record(data, folder)
    return folder / "assessment"


@pytest.fixture
def stock(tmp_path):
    return read_assessment(write_asap(tmp_path))


@pytest.fixture
def folder(stock, tmp_path):
    return written(stock, tmp_path)


def edit(folder, table, pattern, new):
    path = folder / f"{table}.csv"
    text, changes = re.subn(pattern, new, path.read_text(encoding="utf-8"), flags=re.MULTILINE)
    assert changes
    path.write_text(text, encoding="utf-8")


def test_a_dictionary_or_an_open_file_is_read_as_a_path_is(stock, folder, tmp_path):
    frames = {path.stem: pd.read_csv(path) for path in folder.iterdir()}
    frames["biology"] = frames["biology"].set_index(["year", "age"])
    for source in (stock.tables(), frames):
        assert_same(read_assessment(source), stock)
    with write_asap(tmp_path).open(encoding="utf-8") as file:
        assert_same(read_assessment(file), stock)
    with pytest.raises(InputError, match="the data frame: an assessment is several tables"):
        read_assessment(frames["totals"])
    with pytest.raises(InputError, match=r"the dictionary: .* need a table named at_age"):
        read_assessment(frames | {"at_age": None})


def test_a_record_keeps_the_messages_that_are_about_it(stock):
    tables = {name.split("/")[1]: columns for name, columns in stock.tables().items()}
    tables["totals"] = pd.DataFrame(tables["totals"]).assign(cv=20, boat="x")
    with collecting_messages() as told:
        data = read_assessment(tables | {"settings": None})
    assert Message("columns not used: boat", "note", "the table 'totals'") in told
    for level, kept in (("note", data.notes), ("caution", data.cautions)):
        assert kept
        assert kept == tuple(m.text for m in told if m[1:] == (level, "the dictionary"))


def test_what_a_record_writes_is_read_back(stock, folder, tmp_path):
    found = read_assessment(folder)
    assert_same(found, stock)
    assert found.cautions == ()
    (tmp_path / "cod").mkdir()
    for at, data in enumerate(
        [AssessmentData.example(), read_assessment(write_lowestoft(tmp_path / "cod"))]
    ):
        assert_same(read_assessment(written(data, tmp_path / str(at))), data)


@settings(max_examples=8)
@given(seed=st.integers(0, 1000), name=st.sampled_from(["=A1", "Été, 2", "007", "-1"]))
def test_any_gaps_and_any_order_of_rows_are_read_back(tmp_path_factory, seed, name):
    random, data = np.random.default_rng(seed), AssessmentData.example()
    index = data.indices[0]
    at_age = np.where(random.random(index.at_age.shape) < 0.2, np.nan, index.at_age)
    data = replace(
        data,
        indices=(replace(index, name=name, at_age=at_age),),
        recruit_sd=random.uniform(0.1, 1, 20),
        block=random.permutation(20) % 2,
        block_curves=("dome", "logistic"),
    )
    folder = written(data, tmp_path_factory.mktemp("stock"))
    for table in ("biology", "years", "totals", "at_age"):
        header, *rows = (folder / f"{table}.csv").read_bytes().splitlines()
        (folder / f"{table}.csv").write_bytes(b"\n".join([header, *random.permutation(rows)]))
    assert_same(read_assessment(folder), data)


def test_a_workbook_holds_the_tables_as_sheets(stock, tmp_path):
    with pd.ExcelWriter(tmp_path / "stock.xlsx") as book:
        for name, columns in stock.tables().items():
            sheet = name.split("/")[1].replace("_", " ").title()
            pd.DataFrame(columns).to_excel(book, sheet_name=sheet, index=False)
    found = read_assessment(tmp_path / "stock.xlsx")
    assert found.catch.total.tolist() == stock.catch.total.tolist()
    assert [index.timing for index in found.indices] == [0.25, None]
    assert found.fecundity == pytest.approx(stock.fecundity)


def test_tables_that_are_left_out_have_stated_defaults(folder):
    for table in ("years", "settings", "selectivity"):
        (folder / f"{table}.csv").unlink()
    edit(folder, "series", "given", "")
    edit(folder, "at_age", "^Autumn.*\n", "")
    data = read_assessment(folder)
    assert (data.steepness, data.recruit_sd[0], data.block_curves) == (1, 0.6, ("logistic",))
    assert "steepness is not given, and is taken as 1" in data.notes
    assert data.indices[1].observed.all()
    assert "taken to see ages 1-3 equally" in data.cautions[0]


@pytest.mark.parametrize(
    ("table", "pattern", "new", "message"),
    [
        ("biology", r"^2004,3\+.*\n", "", "no row for year 2004, age 3"),
        ("biology", "^2002,2,", "2002,1,", "line 6: an earlier row is for the same year and age"),
        ("biology", "^2002,2,0.5", "2002,2,50", "line 6, column maturity: 50 is above 1"),
        ("at_age", "^Spring,2001,2,", "Spring,2001,2+,", r"line 15, column age: '2\+' is a plus"),
        ("at_age", "^Spring,2001,1", "Sprung,2001,1", "'Sprung' is not in the table of series"),
        ("at_age", "^Spring,2004.*\n", "", "Spring has no rows for 2004"),
        ("at_age", "^(Spring,2001,1,.*,).*", r"\1", "weight of Spring is missing at year 2001"),
        ("at_age", "age,value", "X1,X2", r"a column for each age \(X1 to X2\), but needs a row"),
        ("totals", "^Spring,2004", "Spring,2005", "line 9, column year: 2005 is outside"),
        ("totals", "9.5,0.2", "9.5,", "line 6, column cv: a total needs a CV"),
        ("totals", "^Autumn.*\n", "", "no rows for Autumn"),
        ("series", "0.25", "4", "line 3, column timing: '4' is not"),
        ("series", "Spring,index", "Spring,catch", "2 series are of the kind catch"),
        ("series", "dome", "flat", "line 3, column curve: 'flat' is not logistic or"),
        ("years", "^2002,1,dome", "2002,1,logistic", "line 3, column curve: an earlier row"),
        ("years", "^2004.*\n", "", "no row for 2004"),
        ("selectivity", r"^Autumn,3.*\n", "", "selectivity of Autumn is missing at age 3"),
        ("settings", "0.8", "0.2", "line 2, column value: the steepness must be above"),
    ],
)
def test_a_fault_is_refused_with_its_place(folder, table, pattern, new, message):
    edit(folder, table, pattern, new)
    with pytest.raises(InputError, match=rf"{table}\.csv.*{message}"):
        read_assessment(folder)


@pytest.mark.parametrize(
    ("table", "row", "caution"),
    [
        ("at_age", "Spring,2003,2", "Spring has no row for some of its ages in 2003"),
        ("totals", "Spring,2004", "Spring has ages but no row of totals in 2004"),
        ("totals", "catch,2004", "the catch has no total in 2004"),
    ],
)
def test_a_missing_row_that_could_be_a_zero_is_a_caution(folder, table, row, caution):
    edit(folder, table, f"^{row}.*\n", "")
    (found,) = read_assessment(folder).cautions
    assert caution in found


@pytest.mark.parametrize(
    ("table", "pattern", "new", "said"),
    [
        ("at_age", "^(catch,2001,1,)[^,]*", r"\1", "catch has blank values at age in 2001"),
        ("years", "dome", "", "curve is not given, it is taken as logistic"),
        ("biology", ",[^,\n]*$", "", "biology has no column m"),
    ],
)
def test_the_meaning_of_a_blank_is_said(folder, table, pattern, new, said):
    assert said not in " ".join(read_assessment(folder).notes)
    edit(folder, table, pattern, new)
    assert said in " ".join(read_assessment(folder).notes)


def test_slips_of_unit_and_a_lack_of_indices_are_cautions(tmp_path):
    data = AssessmentData.example()
    grams = np.where(data.year == data.year[-1], 1000, 1)[:, None]
    last = f"weights of {data.year[-1]:g} differ"
    slips = {
        "a CV of 20% is entered as 0.2": {"catch": replace(data.catch, cv=10)},
        f"catch {last}": {"catch": replace(data.catch, weight=data.catch.weight * grams)},
        f"stock {last}": {"stock_weight": data.stock_weight / grams},
        "no index of abundance": {"indices": ()},
    }
    for at, (caution, slip) in enumerate(slips.items()):
        (found,) = read_assessment(written(replace(data, **slip), tmp_path / str(at))).cautions
        assert caution in found


def test_a_bad_series_is_not_blamed_on_the_rows_that_name_it(folder):
    edit(folder, "series", "0.25", "4")
    with pytest.raises(InputError, match="column timing") as refusal:
        read_assessment(folder)
    assert "at_age" not in str(refusal.value)


def test_skipped_rows_are_a_caution_and_columns_can_be_named(folder):
    edit(folder, "totals", "9.5", "many")
    edit(folder, "totals", ",cv,", ",spread,")
    data = read_assessment(folder, ReadOptions(columns={"cv": "spread"}, skip_bad_rows=True))
    assert "totals.csv could not be used" in data.cautions[-1]
    with pytest.raises(InputError, match="unknown column 'error'"):
        read_assessment(folder, ReadOptions(columns={"cv": "error"}))


def test_the_layout_is_told_from_the_files(folder, tmp_path):
    assert (layout_of(tmp_path / "stock.dat"), layout_of(folder)) == ("ASAP3", "tables")
    with pytest.raises(InputError, match=r"neither .* did you mean .*assessment"):
        layout_of(tmp_path)
    assert layout_of(write_lowestoft(tmp_path)) == "Lowestoft"
    with pytest.raises(InputError, match="give the folder"):
        layout_of(tmp_path / "cn.dat")
    with pytest.raises(InputError, match=r"both Lowestoft files .* and tables"):
        layout_of(write_lowestoft(folder))
    (tmp_path / "cn.dat").unlink()
    with pytest.raises(InputError, match=r"also needs cn\.dat \(catch numbers\)"):
        read_assessment(tmp_path)
    with pytest.raises(InputError, match="cannot be read"):
        read_assessment(tmp_path / "nowhere")
