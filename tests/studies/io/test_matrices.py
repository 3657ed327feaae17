"""Finding a matrix in a grid, and melting it."""

import io

import pytest

from studies.errors import InputError, collecting_messages
from studies.io.grids import Delimited
from studies.io.headers import known_headers
from studies.io.matrices import Labels, MeltedTable, find_matrices, find_matrix, year_label
from studies.io.options import DEFAULT, ReadOptions
from studies.io.table import read_valid_rows

COLUMNS = {"age": (), "year": (), "catch": ("total",), "released": ("number_released",)}
KNOWN = known_headers(COLUMNS, DEFAULT)


def grid_of(text):
    return Delimited(io.StringIO(text), None).whole(",")


def years(candidate):
    labels = candidate.run(year_label)
    return Labels("year", labels) if len(labels) > 1 else None


def melted(text):
    with collecting_messages(hold=True):
        return [tuple(row) for row in find_matrix(grid_of(text), KNOWN, years).melt("catch").rows]


def test_each_cell_gets_a_row_that_keeps_its_line():
    assert melted("Catches of 1990\n\nage,X1990,X1991,Total\n1,10,11,21\n\n2,20\n") == [
        (3, ["age", "row totals", "year", "catch"]),
        (4, ["1", "21", "1990", "10"]),
        (4, ["1", "21", "1991", "11"]),
        (6, ["2", "", "1990", "20"]),
        (6, ["2", "", "1991", ""]),
    ]


@pytest.mark.parametrize("aside", ["", "Total,30,32\n", "age,1990,1991\n", "# checked,by AB\n"])
def test_row_names_are_lined_up_and_rows_that_are_not_data_are_left_out(aside):
    rows = [cells for _, cells in melted(f"age,1990,1991\na,1,10,11\n{aside}b,2,20,21\n")]
    assert rows[0] == ["", "age", "year", "catch"]
    assert [row[1:] for row in rows[1:]] == [
        ["1", "1990", "10"],
        ["1", "1991", "11"],
        ["2", "1990", "20"],
        ["2", "1991", "21"],
    ]


def test_a_row_of_units_stays_one_row_and_shows_any_unit_that_is_not_ours():
    assert melted("age,1990,1991\nmonths,g,kg\n1,10,11\n")[1] == (2, ["months", "", "kg"])


def test_data_are_not_taken_for_a_header():
    assert find_matrix(grid_of("fleet,first,last\n7,1990,1991\n"), KNOWN, years) is None
    grid = grid_of("age,first,last\nold,1990,1991\n")
    assert find_matrix(grid, KNOWN, years).header.line == 2
    assert find_matrix(grid, KNOWN, years, lambda row: "age" in row.names and row.is_full) is None


def test_strays_are_among_the_labels_or_next_to_them():
    matrix = find_matrix(grid_of("a,b,1990,c,1992,d,e\n1,2,3,4,5,6,7\n"), KNOWN, years)
    assert [matrix.header.cells[at] for at in matrix.strays] == ["b", "c", "d"]


@pytest.mark.parametrize(("whole_rows", "kept"), [(False, [10, 20, 21]), (True, [20, 21])])
def test_a_bad_cell_is_named_by_its_own_header_and_set_aside(whole_rows, kept):
    matrix = find_matrix(grid_of("age,X1990,X1991\n1,10,many\n2,20,21\n"), KNOWN, years)

    def read(options):
        table = MeltedTable(matrix, "catch", COLUMNS, options, whole_rows)
        return read_valid_rows([table], lambda: table.numbers("catch").tolist()), table.cautions

    with pytest.raises(InputError, match="line 2, column X1991: 'many' is not a number"):
        read(DEFAULT)
    with collecting_messages(hold=True):
        catches, (caution,) = read(ReadOptions(skip_bad_rows=True))
    assert catches == kept
    assert caution.startswith("1 row of 2 ")


def test_matrices_under_one_another_are_parted_by_their_titles():
    header = ",Number,Recovered in,\nyear,released,1990,1991\n"
    text = f"Table 1\nHarvested\n{header}1990,50,5,4\n{header}1991,60,,6\n"
    first, second = find_matrices(grid_of(f"{text}Released\n{header}1990,50,2,1\n"), KNOWN, years)
    assert (first.title, second.title) == ("Table 1 Harvested", "Released")
    assert first.header.cells == ["year", "Number released", "1990", "1991"]
    assert [row.line for row in first.as_grid().rows] == [4, 5, 8]
    assert [row.cells for row in second.body] == [["1990", "50", "2", "1"]]
