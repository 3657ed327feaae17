import datetime as dt
import tracemalloc

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opmodel.core import limits
from studies import InputError, ReadOptions, read_catch_at_age, read_stocks
from studies.io import cells
from studies.io.grids import is_workbook

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
CLEAN = "name,linf_cm,k_per_yr,tmax_yr\nSansó,60.5,0.2,20\nCod,120,0.16,\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="t.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def assert_clean(stocks):
    assert stocks.names == ("Sansó", "Cod")
    found = [stocks.inputs[name] for name in ("linf_cm", "k_per_yr", "tmax_yr")]
    np.testing.assert_allclose(found, [[60.5, 120], [0.2, 0.16], [20, np.nan]])


FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "stated separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "a last column with no header": CLEAN.replace("\n", ",9\n")
    .replace("yr,9", "yr,")
    .replace(",", "\t"),
    "rates by month": "name,linf_cm,K,tmax\n,cm,1/day,month\n"
    f"Sansó,60.5,{0.2 / 365.25},240\nCod,120,{0.16 / 365.25},\n",
    "tabs": CLEAN.replace(",", "\t"),
    "quoted decimal commas": CLEAN.replace("60.5,0.2", '"60,5","0,2"').replace("0.16", '"0,16"'),
    "title and gaps": "Stocks; by name, 2024\n\n"
    + CLEAN.replace("\nCod", "\n,,,\nCod")
    + "\nSource: us,,,\n",
    "typed headers": CLEAN.replace("name,linf_cm,k_per_yr,tmax_yr", " Stock , Linf (cm),K,Max age"),
    "write.csv": '"","name","linf_cm","k_per_yr","tmax_yr"\n'
    '"1","Sansó",60.5,0.2,20\n"2","Cod",120,0.16,NA\n',
    "write.table": '"name" "linf_cm" "k_per_yr" "tmax_yr"\n'
    '"1" "Sansó" 60.5 0.2 20\n"2" "Cod" 120 0.16 NA\n',
    "a row of units": 'name,Linf,K,tmax\n,(mm),1/yr,years\nSansó,605,0.2,20\nCod,"1,200",0.16,\n',
    "other units": "name,Linf (mm),k_per_yr,tmax_months\nSansó,605,.2,240\nCod,1 200,1.6E-1,n/a\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(saved, form):
    assert_clean(read_stocks(saved(FORMS[form])))


def test_a_workbook_with_a_title_and_other_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Stocks")
    for row in (
        ["Table 1"],
        [],
        [None, "name", "Length", "K", "tmax"],
        [None, "Sansó", 605, "0.2", 20],
        [None, "Cod", 1200, 0.16],
    ):
        sheet.append(row)
    book.save(tmp_path / "s.xlsx")
    assert_clean(read_stocks(tmp_path / "s.xlsx", ReadOptions({"linf_mm": "Length"})))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the file is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not a text file"),
        (b"PK\x03\x04 broken", "damaged"),
        ("x,y\n1,2\n", "no header row"),
        ("age,catch\n", "no rows"),
        ("age,catch\n1,5\n2,many\n", "line 3, column catch: 'many' is not a number"),
        ("age,catch\n1,5\n2,-4\n", "line 3, column catch: -4 is below 0"),
        ("age,catch\n1,0,5\n2,0,3\n", "line 2: more cells"),
        ("age,catch\n1,9\n2,5\n3", "line 4: the last row is cut short"),
        ('age,catch\n1,"9\n2,5\n', "never closed"),
        ("age;catch\n1;1.234\n2;567\n", "`decimal="),
        ("age\tcatch\n1\t12.500\n2\t950\n", "`decimal="),
        ("age,catch,Catch\n1,9,8\n2,5,4\n", "two columns"),
        ("age,fish seen\n1,90\n2,50\n", "no column catch"),
        ("age,catch\n1,5\n99999999,1\n", "above 500"),
    ],
)
def test_bad_tables_name_the_file_place_and_cause(saved, content, words):
    with pytest.raises(InputError, match=r"t\.csv") as refusal:
        read_catch_at_age(saved(content))
    assert words in str(refusal.value)


def test_an_option_or_another_cell_settles_the_decimal_mark(saved):
    path = saved("age;catch\n1;1.234\n2;567\n")
    assert read_catch_at_age(path, ReadOptions(decimal="comma")).catch[0] == 1234
    assert read_catch_at_age(saved("age;catch\n1;1.234\n2;0.5\n")).catch[0] == 1.234


def test_an_oversized_file_is_refused_unread(saved):
    with saved("age").open("ab") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(InputError, match="past the limit"):
        read_catch_at_age(file.name)


def test_a_workbook_is_known_without_loading_the_file(saved):
    path = saved(b"PK\x03\x04" + bytes(2_000_000))
    tracemalloc.start()
    try:
        assert is_workbook(path)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 500_000


def test_a_blank_start_is_not_an_empty_file(saved):
    assert not is_workbook(saved("\n" * 9 + "age"))
    with pytest.raises(InputError, match="the file is empty"):
        is_workbook(saved("\n" * 9))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("lnf_cm = 3", "did you mean 'linf_cm'"),
        ("k_per_yr = 0", "key k_per_yr: 0 is impossible"),
        ("gsi = 12", "between 0 and 1"),
    ],
)
def test_bad_species_files(saved, text, words):
    with pytest.raises(InputError, match=words):
        read_stocks(saved(text, "s.toml"))


@given(st.floats(-1e9, 1e9).map(lambda value: round(value, 4)))
def test_numbers_read_back_in_either_convention(value):
    english = f"{value:,.4f}"
    assert cells.number(english, ".") == value
    assert cells.number(english.translate(str.maketrans(",.", ".,")), ",") == value


@given(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)))
def test_dates_read_back(date):
    whole = (date.year, date.month, date.day)
    for form in ("%Y-%m-%d", "%d %b %Y", "%B %d, %Y", "%b %Y", "%Y/%m", "%Y%m%d", "%Y-%m-%d 00:00"):
        expected = whole if "%d" in form else (date.year, date.month, 1)
        assert set(cells.date_readings(date.strftime(form)).values()) == {expected}
    assert cells.date_readings(date.strftime("%d.%m.%Y"))["dmy"] == whole
    assert cells.date_readings(date.strftime("%m/%d/%Y"))["mdy"] == whole


@pytest.mark.parametrize(
    ("catches", "words"),
    [
        (["5", "-4", "many"], "line 3, column catch: -4 is below 0"),
        (["5", "many", "-4", "many"], "line 3, column catch: 'many' is not a number"),
    ],
)
def test_the_first_bad_row_is_the_one_named_whatever_its_fault(saved, catches, words):
    rows = [f"{age},{catch}\n" for age, catch in enumerate(catches)]
    with pytest.raises(InputError, match=words):
        read_catch_at_age(saved("age,catch\n" + "".join(rows)))
