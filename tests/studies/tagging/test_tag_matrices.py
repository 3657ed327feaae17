"""Triangular matrices, in the forms in which people hold them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tag_support import cells_of, read

from estimators import CohortModel
from studies import InputError, ReadOptions, TagTiming

pytestmark = [pytest.mark.filterwarnings("ignore::studies.Note"), pytest.mark.usefixtures("here")]
HEAD = "year,released,1991,1992,1993,1994\n"
KEPT = HEAD + "1991,900,40,30,20,10\n1992,800,,35,25,0\n1993,700,,,33,22\n"
LET_GO = HEAD + "1991,900,9,8,7,6\n1992,800,,5,4,3\n1993,700,,,2,1\n"
COUNTS = [[40, 30, 20, 10], [0, 35, 25, 0], [0, 0, 33, 22]]
COUNTS_LET_GO = [[9, 8, 7, 6], [0, 5, 4, 3], [0, 0, 2, 1]]
LIBERTY = (
    "year,released,0,1,2,3\n1991,900,40,30,20,10\n1992,800,35,25,0,{0}\n1993,700,33,22,{0},{0}\n"
)
AT_LIBERTY = TagTiming(years_at_liberty=True)


def assert_kept(data, counts=COUNTS):
    assert (data.first_year, data.steps, data.released.tolist()) == (1991, 4, [900, 800, 700])
    assert cells_of(data).sum(axis=(2, 3)).tolist() == counts


FORMS = {
    "blank": KEPT,
    **{
        mark: KEPT.replace(",,,", f",{mark},{mark},").replace(",,", f",{mark},")
        for mark in ("NA", "-1", "0", "-")
    },
    "write.csv": KEPT.replace(HEAD, '"","N","X1991","X1992","X1993","X1994"\n'),
    "write.table": KEPT.replace(",,,", ",NA,NA,")
    .replace(",,", ",NA,")
    .replace("year,", "")
    .replace(",", " "),
    "fishing years": KEPT.replace("1991", "1991/92")
    .replace("1992", "1992/93")
    .replace("1993", "1993/94"),
    "printed": "Table 2. Returns\nRelease,Number,Recovery year,,,\n"
    + KEPT.replace("released", "tagged"),
    "totals": KEPT.replace("1994", "1994,Total").replace("10\n", "10,100\n")
    + "Total,2400,40,65,78,32\n",
    "names of groups above": "Details,Values,,,,\n" + KEPT,
    **{name: KEPT.replace("released", name) for name in ("No. of fish tagged", "Number banded")},
    "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in KEPT.splitlines()),
    "a year without releases": KEPT + "1994,,,,,\n",
    "semicolons": KEPT.replace(",", ";"),
    "semicolons under a heading": ";;Year of recapture;;;\n"
    + KEPT.replace(",", ";").replace("year", "Release year"),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_matrix(form):
    data = read(FORMS[form])
    assert_kept(data)
    assert not data.cautions


@settings(max_examples=10)
@given(st.integers(1, 4), st.integers(1, 3), st.integers(0, 2**32), st.sampled_from([1, 1991]))
def test_any_triangle_reads_back(rows, more, seed, first):
    counts = np.triu(np.random.default_rng(seed).integers(0, 9, (rows, rows + more)))
    table = pd.DataFrame(counts, columns=first + np.arange(rows + more))
    table.insert(0, "released", 100)
    data = read(table.set_index(first + table.index).to_csv())
    np.testing.assert_array_equal(cells_of(data)[:, :, 0, 0], counts)


def stacked_with_a_column():
    parts = [pd.read_csv(name).assign(fate=name[:-4]) for name in ("kept.csv", "released.csv")]
    pd.concat(parts).to_csv("both.csv", index=False)
    return "both.csv"


def under_titles():
    Path("both.csv").write_text(
        f"Harvested\n{KEPT}\nCaught and released\n{LET_GO}", encoding="utf-8"
    )
    return "both.csv"


def in_sheets():
    with pd.ExcelWriter("both.xlsx") as book:
        for name, sheet in (("kept", "Harvest"), ("released", "Release"), ("kept", "Total")):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=sheet, index=False)
    return "both.xlsx"


def with_releases_apart():
    pd.read_csv("kept.csv")[["year", "released"]].to_csv("bass_releases.csv", index=False)
    for name in ("kept.csv", "released.csv"):
        pd.read_csv(name).drop(columns="released").to_csv(name, index=False)
    return "."


@pytest.mark.parametrize(
    "arrange", [lambda: ".", stacked_with_a_column, under_titles, in_sheets, with_releases_apart]
)
def test_a_matrix_for_each_fate(arrange):
    Path("kept.csv").write_text(KEPT, encoding="utf-8")
    Path("released.csv").write_text(LET_GO, encoding="utf-8")
    data = read(paths=arrange())
    assert (data.fates, data.fleets) == (("harvested", "released"), ("all",))
    assert data.released.tolist() == [900, 800, 700]
    assert np.moveaxis(cells_of(data)[:, :, 0], 2, 0).tolist() == [COUNTS, COUNTS_LET_GO]


def test_an_unrecognised_column_of_fates_does_not_double_the_releases_in_silence():
    Path("kept.csv").write_text(KEPT, encoding="utf-8")
    Path("released.csv").write_text(LET_GO, encoding="utf-8")
    text = Path(stacked_with_a_column()).read_text(encoding="utf-8").replace("fate", "Ende")
    assert "`column={'fate': 'Ende'}`" in read(text).cautions[0]
    assert read(text, options=ReadOptions(columns={"fate": "Ende"})).released.sum() == 2400


def test_titles_name_fleets_and_types_of_tag():
    assert read(cod_nets=KEPT, cod_lines=LET_GO).fleets == ("lines", "nets")
    data = read(standard=KEPT, high_reward=LET_GO.replace("00", "0"))
    assert data.released[data.tag_type == "high_reward"].tolist() == [90, 80, 70]
    assert data.returned[data.tag_type == "high_reward"].tolist() == [30, 12, 3]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (
            {"m": KEPT.replace("800,,", "800,3,")},
            "line 3, column 1991: these tags are recovered before",
        ),
        ({"m": KEPT.replace("25,0", "25,")}, "line 3, column 1994: a count is needed"),
        ({"m": KEPT.replace("25,0", "25,-1")}, "line 3, column 1994: a count is needed"),
        ({"m": KEPT.replace("33,", "3.5,")}, "line 4, column 1993: 3.5 is not a whole"),
        ({"m": KEPT.replace("700", "50")}, "line 4: recoveries now exceed the 50"),
        ({"m": KEPT.replace("700", "")}, "line 4, column released: a number is needed"),
        ({"m": KEPT.replace("1994", "1995")}, "no column follows 1993"),
        ({"m": KEPT.replace("1994", "1994+")}, "1994+ is not a single year"),
        ({"m": KEPT.replace("released", "Fisch")}, "`column={'released': 'Fisch'}`"),
        ({"m": KEPT + "1990,5,1,0,0,0\n"}, "line 5: released before the first column"),
        ({"m": LIBERTY.format("")}, "give `years_at_liberty=True`"),
        ({"m": HEAD + LIBERTY.format("").split("\n", 1)[1]}, "give `years_at_liberty=True`"),
        ({"kept": KEPT, "released": LET_GO.replace("800", "80")}, "1992 has 80 released for one"),
        ({"kept": KEPT, "released": LET_GO[: LET_GO.index("1993,700")]}, "1993 needs a row"),
        ({"m": KEPT + LET_GO}, "add a column fate or fleet"),
        ({"males": KEPT, "females": LET_GO}, "sex for `by`"),
        ({"total": KEPT, "released": LET_GO}, "may include the other's tags"),
    ],
)
def test_impossible_matrices(files, words):
    with pytest.raises(InputError) as refusal:
        read(**files)
    assert words in str(refusal.value)


def test_a_row_skipped_in_one_matrix_is_skipped_in_all():
    data = read(
        kept=KEPT, released=LET_GO.replace("5,4", "5,?"), options=ReadOptions(skip_bad_rows=True)
    )
    assert (data.released.tolist(), data.returned.tolist()) == ([900, 700], [130, 58])
    assert "1 row of 3" in data.cautions[0]


@pytest.mark.parametrize("padding", ["", "NA", "0"])
def test_years_at_liberty(padding):
    data = read(LIBERTY.format(padding), timing=AT_LIBERTY)
    assert_kept(data)
    assert bool(data.cautions) == (padding == "0")


def test_cohorts_that_are_each_followed_for_the_same_time():
    with pytest.raises(InputError, match="`steps_at_liberty=4`"):
        read(LIBERTY.format(1), timing=AT_LIBERTY)
    data = read(LIBERTY.format(1), timing=AT_LIBERTY, model=CohortModel(steps_at_liberty=4))
    assert cells_of(data)[2, :, 0, 0].tolist() == [0, 0, 33, 22, 1, 1]


def test_a_matrix_without_releases_has_recaptures_only():
    data = read(KEPT.replace("released", "total"))
    assert (data.released, data.returned.tolist()) == (None, [100, 60, 55])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (KEPT.replace(",", " "), "spaces cannot show which cells are blank; write NA"),
        (KEPT.replace(HEAD, "year,released,91/92,92/93,93/94,94/95\n"), "years such as 1991"),
    ],
)
def test_a_matrix_that_cannot_be_placed_is_told_how_to_be_written(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize(
    ("header", "ending", "elapsed"),
    [("year,month", ",1", 0), ("year,month", ",4", 0.25), ("date", "-07-01", 0.5)],
)
def test_dated_releases_leave_the_columns_whole_years(header, ending, elapsed):
    rows = [row[:4] + ending + row[4:] for row in KEPT.splitlines(keepends=True)[1:]]
    data = read(HEAD.replace("year", header) + "".join(rows))
    assert_kept(data)
    np.testing.assert_allclose(data.elapsed, elapsed, atol=0.005)
