"""Lowestoft folders, against values worked out by hand."""

import io

import numpy as np
import pytest
from made_up_assessments import LOWESTOFT, assert_same, write_lowestoft

from studies import read_assessment
from studies.errors import InputError
from studies.io.lowestoft import lowestoft_grid
from studies.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")
NAN = np.nan


def test_every_layout_is_cut_to_the_years_and_ages_of_the_catch(tmp_path):
    data = read_assessment(write_lowestoft(tmp_path))
    assert data.fecundity.tolist() == [[0, 1, 3], [0, 1, 4], [0, 1, 5], [0, 1, 6]]
    assert data.m.tolist() == [[m] * 3 for m in (0.2, 0.3, 0.4, 0.5)]
    assert (data.f_before_spawning[3, 2], data.m_before_spawning[3, 2]) == (0.1, 0.25)
    assert "years outside 2001-2004 are ignored in sw.dat, nm.dat" in data.notes
    assert data.cautions == ()


def test_negative_cells_are_unobserved_and_catches_are_divided_by_effort(tmp_path):
    data = read_assessment(write_lowestoft(tmp_path))
    np.testing.assert_equal(data.catch.total, [36, 50, NAN, 8])
    north, recruits = data.indices
    np.testing.assert_equal(north.at_age, [[NAN] * 3, [5, 2.25, NAN], [NAN] * 3, [NAN, 2, NAN]])
    assert north.total.tolist() == [0, 7.25, 0, 2]
    assert (north.name, north.timing, north.curve) == ("North Q1", 0.25, "logistic")
    assert (recruits.timing, recruits.curve, recruits.selectivity[0]) == (0.75, "given", 1)
    assert (data.catch.cv[0], north.cv[1], north.sample_size[1]) == (0.1, 0.3, 50)


def test_survey_ages_beyond_the_catch_are_dropped_or_join_the_plus_group(tmp_path):
    survey = "Wide\n2001 2001\n1 1 0 0\n0 4\n1 100 1 2 3 4\nSSB\n2001 2001\n1 1 0 0\n-1 -1\n1 9"
    data = read_assessment(write_lowestoft(tmp_path, survey=survey))
    (wide,) = data.indices
    assert wide.at_age[0].tolist() == [1, 2, 7]
    assert "Wide is ignored below age 1, the catch's first" in data.notes
    assert "SSB is left out" in data.cautions[0]


def test_a_weight_may_be_missing_only_where_no_fish_were_recorded(tmp_path):
    weights = "2001 2004\n1 3\n1\n1 1 2\n1 1 3\nNA -1 -1\n1 1 7"
    assert read_assessment(write_lowestoft(tmp_path, cw=weights)).catch_weight[2, 2] == 4
    with pytest.raises(InputError, match=r"cw\.dat, line 9: the value for 2004 at age 3 .* is 0"):
        read_assessment(write_lowestoft(tmp_path, cw=weights.replace("7", "0")))


def test_surplus_columns_are_ignored_with_a_note(tmp_path):
    data = read_assessment(write_lowestoft(tmp_path, mo=LOWESTOFT["mo"] + " 1 1"))
    assert data.maturity[0].tolist() == [0, 0.5, 1]
    assert any("mo.dat, the last 2 columns" in note for note in data.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("cn", "-1 30 10", "30 10", "line 7: the catch numbers for 2002 should have 3 values"),
        ("cn", "10 20 5.5", "10 2 000 5.5", "line 6: .* for 2001 has 4 values, and other rows"),
        ("cn", "\n8 0 2", "", "line 8: the file ends before the catch numbers for 2004"),
        ("cn", "2001 2004", "2001 2003", "line 9: this row is one more than the 3"),
        ("cn", "30", "3O", "line 7: '3O' in the catch numbers for 2002 is not a number"),
        ("cn", "5.5", "5,500", "line 6: 5,500 .* give `decimal"),
        ("cn", "2001 2004", "1 9000", "line 3: .* span at most 200"),
        ("cw", "\n2\n", "\n4\n", "line 5: the layout code is 4"),
        ("mo", "0.5", "50", "line 6: the value for 2001 at age 2 in the maturity is 50"),
        ("mo", "2001", "2002", "the years 2002-2004, but cn.dat has 2001-2004"),
        ("nm", "0.4", "NA", "line 8: the value for 2003 at age 1 .* is missing"),
        ("pf", "3\n3\n0.1", "3\n5\n2001 0\n2002 0\n2003 0\n2004 0", "starts with its year"),
        ("survey", "0 7 7\n", "", "line 10: 'Recruits' in the effort .* North Q1 for 2005"),
        ("survey", "0.5 1\n", "6 9\n", "line 13: the season of Recruits runs from 6 to 9"),
    ],
)
def test_a_fault_is_refused_with_its_place(tmp_path, name, old, new, message):
    write_lowestoft(tmp_path, **{name: LOWESTOFT[name].replace(old, new)})
    with pytest.raises(InputError, match=rf"{name}\.dat.*{message}"):
        read_assessment(tmp_path)


@pytest.mark.parametrize("name", LOWESTOFT)
def test_a_file_that_loses_or_repeats_any_line_is_refused(tmp_path, name):
    path = write_lowestoft(tmp_path) / f"{name}.dat"
    lines = path.read_text(encoding="utf-8").splitlines()
    for at in range(len(lines)):
        for kept in (lines[:at] + lines[at + 1 :], lines[: at + 1] + lines[at:]):
            path.write_text("\n".join(kept), encoding="utf-8")
            with pytest.raises(InputError, match=rf"{name}\.dat, line \d+: "):
                read_assessment(tmp_path)


def test_fewer_indices_than_were_announced_is_a_caution(tmp_path):
    (write_lowestoft(tmp_path) / "survey.dat").write_text(
        f"Title\n103\n{LOWESTOFT['survey']}", encoding="utf-8"
    )
    assert "announces 3 indices, but the file has 2" in read_assessment(tmp_path).cautions[0]


def test_a_stated_decimal_mark_settles_a_doubt(tmp_path):
    write_lowestoft(tmp_path, cn=LOWESTOFT["cn"].replace("5.5", "5,500"))
    assert read_assessment(tmp_path, ReadOptions(decimal="point")).catch.at_age[0, 2] == 5500
    for path in tmp_path.iterdir():
        path.write_text(path.read_text(encoding="utf-8").replace(".", ","), encoding="utf-8")
    assert read_assessment(tmp_path, ReadOptions(decimal="comma")).catch.at_age[0, 2] == 5.5


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace(" ", "\t").replace("\n", "\t\t\r\n"),
        lambda text: text.replace(" ", ";").replace(".", ","),
        lambda text: text.replace(" ", ",").replace("\n", ",,\n"),
        lambda text: text.replace("1 3\n", "1 3  ages\n\n# checked\n").replace("-1", "NA"),
    ],
)
def test_files_read_the_same_however_they_were_saved(tmp_path, saved):
    clean = read_assessment(write_lowestoft(tmp_path))
    for path in list(tmp_path.iterdir()):
        path.write_bytes(saved(path.read_text(encoding="utf-8")).encode("utf-16"))
        path.rename(path.with_name(path.name.upper()))
    assert_same(read_assessment(tmp_path), clean)


def test_a_dictionary_of_open_files_stands_for_the_folder(tmp_path):
    folder = write_lowestoft(tmp_path)
    files = {path.name: io.BytesIO(path.read_bytes()) for path in folder.iterdir()}
    assert_same(read_assessment(files), read_assessment(folder))
    with pytest.raises(InputError, match="the table 'mo': a Lowestoft file must be given as"):
        read_assessment(files | {"mo.dat": None, "mo": {"age": [1]}})


def test_one_file_gives_its_cells_unchecked():
    def grid(body):
        return lowestoft_grid(io.StringIO(f"Title\n1 2\n{body}"), ReadOptions())

    rows = grid("2001 2002\n1 2\n1\n5 six 0\n# A comment\n7 8").rows
    assert rows == [(5, ["year", "1", "2"]), (6, ["2001", "5", "six"]), (8, ["2002", "7", "8"])]
    assert grid("2001 2002\n1 2\n2\n5 6") is None
    assert grid("2001 2002 9\n1 2 9\n1 1 9\n5 6 9\n7 8 9") is None
    with pytest.raises(InputError, match="it has 1 rows for 2001 to 2002"):
        grid("2001 2002\n1 2\n1\n5 6")
