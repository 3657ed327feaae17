"""A dirty file is reported once, and its rows can be divided into groups."""

import pandas as pd
import pytest

from studies import InputError, Note, ReadOptions
from studies.io.table import read_table, read_valid_rows
from studies.output.tables import stacked

COLUMNS = {"age": (), "count": ()}
DIRTY = "age,count\n1,9\nx,-1\n2,a\n3,b\n4,c\n5,d\n1,7\n6,2,2\n7,3\n"


def opened(tmp_path, text, **options):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "t.csv", COLUMNS, ReadOptions(**options))


def read(table):
    def once():
        age = table.numbers("age")
        table.guess(f"{len(table)} rows are taken as ages")
        count = table.numbers("count")
        table.refuse_repeats("age", age[:, None], "listed twice")
        return age.tolist(), count.tolist(), table.cautions

    return read_valid_rows([table], once)


def test_every_bad_row_is_counted_by_cause_in_one_error(tmp_path):
    with pytest.raises(InputError) as refusal:
        read(opened(tmp_path, DIRTY))
    assert str(refusal.value).replace(str(tmp_path / "t.csv"), "t").splitlines() == [
        "7 rows cannot be used:",
        "  t, column count: not a number: 4 rows",
        "    line 4, column count: 'a' is not a number",
        "    line 5, column count: 'b' is not a number",
        "    line 6, column count: 'c' is not a number",
        "    and 1 more",
        "  t, line 3, column age: 'x' is not a number",
        "  t, line 3, column count: -1 is below 0",
        "  t, line 8, column age: listed twice",
        "  t, line 9: more cells than the header's 2; "
        "put a value that holds the separator in quotes",
        "To go on without bad rows, give `skip_bad_rows=True`",
    ]


def test_skipped_rows_leave_a_caution_and_only_the_last_readings_notes(tmp_path):
    with pytest.warns(Note) as notes:
        found = read(opened(tmp_path, DIRTY, skip_bad_rows=True))
    cautions = ("2 rows are taken as ages", "7 rows of 9 in t.csv could not be used")
    assert found == ([1, 7], [9, 3], cautions)
    assert len(notes) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [("age;count\n1;1.234\n2;5\n", "give `decimal="), ("age,count\nx,1\n", "has no rows")],
)
def test_what_cannot_be_skipped(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(opened(tmp_path, text, skip_bad_rows=True))


def test_groups_are_in_order_whatever_their_letter_case(tmp_path):
    text = "Lake,Year,age\nErie,10,1\nerie,9,2\nNA,9,3\nERIE,010,4\nAlma,9,5\n"
    table = opened(tmp_path, text, by=("lake", "year"))
    assert [
        (one.title, table.only(one.rows).numbers("age").tolist()) for one in table.groups()
    ] == [
        ("Lake Alma, Year 9", [5]),
        ("Lake Erie, Year 9", [2]),
        ("Lake Erie, Year 10", [1, 4]),
        ("Lake not given, Year 9", [3]),
    ]
    with pytest.raises(InputError, match="did you mean 'Lake'"):
        opened(tmp_path, text, by=("lakes", "year", "lake")).groups()


def test_a_fault_in_one_group_is_set_aside_in_the_whole(tmp_path):
    table = opened(tmp_path, "sex,age\nF,1\nM,1\nM,1\n", by=("sex",), skip_bad_rows=True)

    def by_group():
        views = [table.only(group.rows) for group in table.groups()]
        for view in views:
            view.refuse_repeats("age", view.numbers("age")[:, None], "listed twice")
        return [len(view) for view in views]

    with pytest.warns(Note, match="line 4"):
        assert read_valid_rows([table], by_group) == [1, 1]


def test_groups_results_are_stacked_under_their_labels():
    parts = [({"sex": sex, "Z": "z"}, pd.DataFrame({"Z": [0.2, 0.3]})) for sex in "FM"]
    table = stacked(parts)
    assert (list(table), table["sex"].tolist()) == (["sex", "by_Z", "Z"], list("FFMM"))


def test_a_table_of_one_bad_row_is_refused_for_that_row_alone(tmp_path):
    with pytest.raises(InputError, match="line 2") as refusal:
        read(opened(tmp_path, "age,count\nx,1\n"))
    assert "\n" not in str(refusal.value)
