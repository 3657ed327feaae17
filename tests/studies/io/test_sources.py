"""Every kind of source gives the table that its file would."""

import datetime as dt
import io
import os
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from opmodel.core import limits
from studies.errors import InputError
from studies.io.admb import NumberStream
from studies.io.grids import is_workbook
from studies.io.options import ReadOptions
from studies.io.sources import as_source
from studies.io.table import find_grid, read_table
from studies.io.text import read_text, read_toml

COLUMNS = dict.fromkeys(("year", "age", "catch", "name", "date", "mature", "linf_mm"), ())
CSV = "age,catch\n1,10.5\n2,7\n"
FRAME = pd.DataFrame({"age": [1, 2], "catch": [10.5, 7]})


def table_of(source, **options):
    return read_table(source, COLUMNS, ReadOptions(**options))


def cells_of(source):
    return [row.cells for row in find_grid(source, COLUMNS, ReadOptions()).rows]


def workbook():
    content = io.BytesIO()
    FRAME.to_excel(content, index=False)
    return io.BytesIO(content.getvalue())


class Trickle(io.RawIOBase):
    """A stream that cannot seek, and gives three bytes at a time."""

    def __init__(self, content):
        self.left = content

    def read(self, size=-1):
        part, self.left = self.left[:3], self.left[3:]
        return part


@pytest.mark.parametrize(
    "make",
    [
        lambda: FRAME,
        lambda: FRAME.set_index("age"),
        lambda: FRAME.set_index("age", drop=False),
        lambda: FRAME.groupby("age")["catch"].sum(),
        lambda: FRAME.groupby("age").agg({"catch": ["sum"]}),
        lambda: FRAME.convert_dtypes(),
        lambda: FRAME.astype("category"),
        lambda: FRAME.astype(str),
        lambda: FRAME.to_dict(),
        lambda: FRAME.to_dict("list"),
        lambda: {"age": range(1, 3), "catch": np.array([10.5, 7]), "name": "cod"},
        lambda: pd.read_csv(io.StringIO(CSV), header=None),
        lambda: pd.read_csv(io.StringIO("Cod,\n" + CSV)),
        lambda: io.StringIO("\ufeff" + CSV),
        lambda: io.BytesIO(CSV.encode("utf-16")),
        lambda: Trickle(CSV.encode()),
        workbook,
        lambda: Trickle(workbook().read()),
    ],
)
def test_every_kind_of_source_gives_the_same_table(make):
    source = as_source(make())
    assert as_source(source) is source
    for table in (table_of(source), table_of(source)):
        assert table.texts("age") == ["1", "2"]
        assert table.numbers("catch").tolist() == [10.5, 7]


@st.composite
def frames(draw):
    rows = draw(st.integers(1, 6))

    def column(values, *dtypes):
        drawn = draw(st.lists(st.none() | values, min_size=rows, max_size=rows))
        return pd.Series(drawn, dtype=draw(st.sampled_from(dtypes)))

    frame = pd.DataFrame(
        {
            "year": np.arange(2000, 2000 + rows),
            "age": column(st.integers(0, 10**6), "Int64", "float64", "object", "category"),
            "catch": column(st.floats(0, 1e30), "float64", "Float64", "float32", "Float32"),
            "name": column(st.text('ab é,;"\t', max_size=5), "object", "string", "category"),
            "mature": column(st.booleans(), "boolean", "object"),
            "date": pd.to_datetime(
                column(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)), "object")
            ),
        }
    )
    return frame.iloc[draw(st.permutations(range(rows)))]


@seed(1)
@settings(max_examples=60, deadline=None, database=None)
@given(frames(), st.sampled_from([[], ["year"], ["year", "name"]]))
def test_a_frame_and_its_csv_give_the_same_table(frame, index):
    frame = frame.set_index(index) if index else frame
    before = frame.copy(deep=True)
    ours, theirs = table_of(frame), table_of(io.StringIO(frame.to_csv(index=bool(index))))
    assert ours.headers == theirs.headers
    assert ours.lines.tolist() == theirs.lines.tolist()
    for name in ("year", "name", "mature", "date"):
        assert ours.texts(name, blanks=True) == theirs.texts(name, blanks=True)
    for name in ("age", "catch"):
        np.testing.assert_array_equal(*(t.numbers(name, blanks=True) for t in (ours, theirs)))
    pd.testing.assert_frame_equal(frame, before)


def test_cells_keep_their_values():
    values = [2**60 + 1, 0.1 + 0.2, np.float32(0.1), Decimal("1.234"), np.inf, pd.NaT, pd.NA, b"x"]
    values += [pd.Timestamp("2001-02-03 23:30", tz="US/Eastern"), np.datetime64("2001-02-03")]
    frame = pd.DataFrame({"age": 1, "catch": pd.Series(values, dtype=object)})
    assert [cells[1] for cells in cells_of(frame)[1:]] == [
        *("1152921504606846977", 0.1 + 0.2, 0.1, 1.234, "inf", "", "", "x"),
        *("2001-02-03 23:30:00", "2001-02-03"),
    ]


@pytest.mark.parametrize("decimal", [None, "comma"])
def test_a_float_is_safe_from_a_decimal_comma(decimal):
    table = table_of({"age": ["1,5"], "catch": [1.234]}, decimal=decimal)
    assert (table.numbers("age")[0], table.numbers("catch")[0]) == (1.5, 1.234)


LONG = pd.DataFrame({"year": [2001, 2001, 2002, 2002], "age": [1, 2, 1, 2], "catch": [5, 6, 7, 8]})


@pytest.mark.parametrize(
    ("matrix", "corner"),
    [
        (LONG.pivot(index="year", columns="age", values="catch"), "year"),
        (LONG.pivot_table(index="year", columns="age"), "year"),
        (LONG.pivot_table(index="year", columns="age").reset_index(), "year"),
        (pd.crosstab(LONG.year, LONG.age * 1.0, LONG.catch, aggfunc="sum"), "year"),
        (pd.read_csv(io.StringIO(",1,2\n2001,5,6\n2002,7,8")), ""),
        (pd.read_csv(io.StringIO(",1,2\n2001,5,6\n2002,7,8"), index_col=0), ""),
    ],
)
def test_a_matrix_keeps_the_labels_of_its_rows_and_columns(matrix, corner):
    assert cells_of(matrix) == [[corner, "1", "2"], ["2001", "5", "6"], ["2002", "7", "8"]]


def test_a_second_level_of_headers_may_hold_units():
    frame = pd.read_csv(io.StringIO("name,Linf\n,mm\ncod,900\n"), header=[0, 1])
    assert table_of(frame).numbers("linf_mm").tolist() == [900]


def test_repeated_headers_are_refused_as_in_the_file():
    with pytest.raises(InputError, match="two columns are headed catch"):
        table_of(pd.read_csv(io.StringIO("age,catch,catch\n1,2,3\n")))
    assert cells_of({"age": [1], 10: [2], 10.1: [3]})[0] == ["age", "10", "10.1"]


BAD = LONG.assign(catch=[5, 6, -7, 8])


@pytest.mark.parametrize(
    ("source", "place"),
    [
        (BAD[BAD.age == 1], "the data frame, index 2"),
        (BAD.set_index(["year", "age"]), "the data frame, index (2002, 1)"),
        (BAD.set_index("year"), "the data frame, position 2 (counting from 0)"),
        (BAD.to_dict("list"), "the dictionary, index 2"),
        ({"catch": -7}, "the dictionary"),
        (io.StringIO(BAD.to_csv()), "the open file, line 4"),
        (as_source({"totals": BAD}).files()[0], "the table 'totals', index 2"),
    ],
)
def test_an_error_names_a_place_that_its_user_can_find(source, place):
    with pytest.raises(InputError) as error:
        table_of(source).numbers("catch")
    assert str(error.value) == f"{place}, column catch: -7 is below 0"


def test_an_open_file_keeps_its_name_and_its_place(tmp_path):
    path = tmp_path / "Cod.CSV"
    path.write_text(CSV, encoding="utf-8")
    with path.open(encoding="utf-8") as file:
        source = as_source(file)
        assert file.read() == CSV
        with pytest.raises(InputError, match=r"seek\(0\)"):
            as_source(file)
    assert (str(source), source.name, source.stem) == (str(path), "Cod.CSV", "Cod")
    with pytest.raises(InputError, match="must be open"):
        as_source(file)
    path.write_bytes(workbook().read())
    with path.open(encoding="utf-8") as file, pytest.raises(InputError, match="binary mode"):
        as_source(file)


def test_a_pipe_can_be_read():
    out, into = os.pipe()
    os.write(into, b"1 2 # three\n4")
    os.close(into)
    with os.fdopen(out, encoding="utf-8") as pipe:
        assert NumberStream(pipe, ReadOptions()).take("ages", 3).tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    "source",
    [
        {"tmax_yr": np.int64(12), "k": np.float32(0.1), "t0": None, "linf": np.nan},
        pd.Series({"tmax_yr": 12, "k": 0.1, "t0": pd.NA}),
        io.StringIO("tmax_yr = 12\nk = 0.1"),
        io.BytesIO("tmax_yr = 12\nk = 0.1".encode("utf-8-sig")),
    ],
)
def test_values_are_read_as_toml(source):
    assert as_source(source).is_toml
    assert read_toml(source) == {"tmax_yr": 12, "k": 0.1}


@pytest.mark.parametrize(
    "model", [{}, {"a": [1], "b": [1, 2]}, {"a": {}, "b": {"c": [1], "d": []}}]
)
def test_a_dictionary_of_settings_need_not_be_a_table(model):
    assert read_toml(as_source(model)) == model


def test_a_dictionary_of_tables_is_a_folder(tmp_path):
    (tmp_path / "x.csv").write_text(CSV, encoding="utf-8")
    tables = {"a": FRAME, "b": FRAME.to_dict("list"), "c": str(tmp_path / "x.csv"), "none": None}
    source = as_source(tables | {"d.xlsx": workbook()})
    assert source.is_folder
    assert not source.is_toml
    assert not is_workbook(source)
    assert [table.stem for table in source.files()] == list("abcd")
    assert {table_of(table).numbers("catch")[0] for table in source.files()} == {10.5}
    assert as_source({"a": "a.csv"}).is_folder
    assert as_source({"a": {"age": [1]}}).is_folder


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (FRAME, {"sheet": "a"}, "`sheet` was given, but this is not a workbook"),
        (FRAME, {"encoding": "cp1250"}, "`encoding` has no use"),
        (io.StringIO(CSV), {"encoding": "cp1250"}, "`encoding` has no use"),
        (FRAME.to_numpy(), {}, "or a dictionary, not ndarray"),
        (None, {}, "not NoneType"),
        ({"a": FRAME, "b": 3}, {}, "the table 'b' must be a path"),
        ({"a": FRAME}, {}, "a set of tables, where one table is needed"),
        ({"age": [1, 2], "catch": [1]}, {}, "age has 2, catch has 1"),
        ({}, {}, "the dictionary is empty"),
        (FRAME[FRAME.age > 5], {}, "the data frame is empty"),
        (io.BytesIO(b" \n"), {}, "the file is empty"),
    ],
)
def test_what_cannot_be_read_is_refused(source, options, cause):
    with pytest.raises(InputError, match=cause):
        table_of(source, **options)


def test_limits_of_size_hold(monkeypatch):
    monkeypatch.setattr(limits, "TABLE_CELLS", 3)
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    with pytest.raises(InputError, match=r"the data frame: .*cells in a table"):
        table_of(FRAME)
    with pytest.raises(InputError, match=r"the dictionary: .*cells in a table"):
        as_source({"age": range(10**12)})
    with pytest.raises(InputError, match=r"the open file: .*file size"):
        read_text(Trickle(CSV.encode()))
