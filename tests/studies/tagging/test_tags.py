import calendar

import numpy as np
import pandas as pd
import pytest
from support import menhaden_runs

from studies import InputError, Note, ReadOptions, read_tags
from studies.simulation.run.replay import write_record

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
SMALL = {
    "releases": "year,region,released\n2001,North,100\n2002,South,50\n",
    "recoveries": "release_year,release_region,year,region,recovered\n2001,North,2002,south,9\n",
    "effort": "year,region,effort\n2001,North,1\n2002,North,1\n2002,South,2\n",
    "efficiency": "year,region,efficiency\n2001,North,50%\n2002,North,0.5\n2002,South,0.5\n",
}
DAT = "2 12 1\n100 50 # releases\n5 6\n1 1\n0.9\n1 1\n0.5 0.5\n9 4\n0 3\n10\n1\n1\n"


@pytest.fixture(scope="module")
def data():
    return menhaden_runs(1)[0].data


def assert_same(read, data):
    for name in ("releases", "recoveries", "effort", "tag_survival", "season", "year", "regions"):
        np.testing.assert_array_equal(getattr(read, name), getattr(data, name))
    for name in ("landings", "plant", "step", "recovered", "region"):
        np.testing.assert_allclose(getattr(read.plants, name), getattr(data.plants, name))


def test_a_folder_reads_back(tmp_path, data):
    write_record(data, tmp_path)
    assert_same(read_tags(tmp_path / "tags")[0], data)


def test_a_workbook_with_month_names_and_dates(tmp_path, data):
    write_record(data, tmp_path)
    with pd.ExcelWriter(tmp_path / "tags.xlsx") as book:
        for path in (tmp_path / "tags").iterdir():
            table = pd.read_csv(path)
            if path.stem == "releases":
                table["date"] = pd.to_datetime(table[["year", "month"]].assign(day=3))
                table = table.drop(columns=["year", "month"])
            else:
                table["month"] = [calendar.month_abbr[month] for month in table["month"]]
            table.rename(columns=str.title).to_excel(
                book, sheet_name=path.stem.replace("_", " ").title()
            )
    read = read_tags(tmp_path / "tags.xlsx")[0]
    np.testing.assert_allclose(read.effort, data.effort)
    np.testing.assert_array_equal(read.recoveries, data.recoveries)
    np.testing.assert_array_equal(read.releases, data.releases)


def small(folder, **changes):
    for name, text in (SMALL | changes).items():
        if text:
            (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def test_a_named_header_matches_whatever_its_spacing(tmp_path):
    folder = small(tmp_path, releases=SMALL["releases"].replace("released", "LetGo"))
    data = read_tags(folder, options=ReadOptions(columns={"released": "let go"}))[0]
    assert data.releases.sum() == 150
    with pytest.raises(InputError, match=r"`column={'effort': 'days'}` fits none of the tables"):
        read_tags(folder, options=ReadOptions(columns={"released": "LetGo", "effort": "days"}))


def test_a_typed_folder(tmp_path):
    (tmp_path / "~$releases.xlsx").write_bytes(b"Excel has this open")
    data = read_tags(small(tmp_path))[0]
    assert (data.regions, data.recoveries[0, 0, 1, 1], data.efficiency[0, 0]) == (
        ("North", "South"),
        9,
        0.5,
    )


def test_an_ambiguous_date_asks(tmp_path):
    small(tmp_path, releases="date,region,released\n01/02/2001,North,100\n")
    with pytest.raises(InputError, match="`dates="):
        read_tags(tmp_path)
    assert read_tags(tmp_path, options=ReadOptions(dates="dmy"))[0].releases.sum() == 100


@pytest.mark.parametrize(
    ("name", "row", "words"),
    [
        (
            "recoveries",
            "2002,South,2001,North,1",
            "recoveries.csv, line 3: these tags are recovered before",
        ),
        (
            "recoveries",
            "2001,North,2001,North,92",
            "line 3, column recovered: recoveries now exceed the 100",
        ),
        (
            "recoveries",
            "2001,Nrth,2001,North,1",
            "line 3, column release_region: unknown region 'Nrth'",
        ),
        ("recoveries", "2001,South,2002,North,1", "line 3: no tags were released"),
        ("recoveries", "2001,North,2003,North,1", "line 3: recovered after the effort table ends"),
        ("recoveries", "2001,North,20", "line 3: the last row is cut short"),
        ("releases", "2001,North,1.5", "line 4, column released: 1.5 is not a whole number"),
        (
            "effort",
            "2002,South,3",
            "effort.csv, line 5: duplicate row for this time step and region",
        ),
        ("effort", "2001,South,3", "no efficiency for year 2001, region South"),
        ("effort", "9999,South,3", "time steps: 7,999 is past the limit"),
        ("efficiency", "2001,South,42", "line 5, column efficiency: 42 is above 1"),
    ],
)
def test_impossible_tables(tmp_path, name, row, words):
    with pytest.raises(InputError) as refusal:
        read_tags(small(tmp_path, **{name: SMALL[name] + row}))
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (DAT[: DAT.index("0 3")], "line 8: the file ends in the recoveries, after 2 of 4"),
        (DAT.replace("0 3", "1 3"), "month 6, region 1 are recovered before their release"),
        (
            DAT.replace("9 4", "99 4"),
            "103 recoveries from only 100 tags released in year 1 month 5",
        ),
        (DAT.replace("0.5 0.5", "0.5 x"), "line 7: 'x' in the efficiencies"),
        (DAT.replace("5 6", "5 7"), "line 3: the calendar months"),
        (DAT.replace("9 4", "9 4 4"), "movement prior"),
        ("999999 12 4", "past the limit"),
    ],
)
def test_impossible_dat_files(tmp_path, text, words):
    (tmp_path / "t.dat").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"t\.dat") as refusal:
        read_tags(tmp_path / "t.dat")
    assert words in str(refusal.value)


def test_a_dat_file_needs_no_trailing_counts(tmp_path):
    (tmp_path / "t.dat").write_text(DAT, encoding="utf-16")
    data, model = read_tags(tmp_path / "t.dat")
    assert (data.recoveries.sum(), data.first_step, model.movement_weight) == (16, 5, 10)


def test_a_setting_for_plant_tests_is_not_ignored_in_silence(tmp_path):
    small(tmp_path)
    (tmp_path / "model.toml").write_text('magnets = "all"', encoding="utf-8")
    with pytest.warns(Note, match="magnets does not change efficiencies"):
        read_tags(tmp_path)
