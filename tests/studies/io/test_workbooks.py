"""Workbooks whose extent misleads. The files of tests/cases are made up."""

import datetime as dt
import re
import zipfile

import openpyxl
import pytest
from python_calamine import CalamineWorkbook
from support import CASES

from studies import InputError, ReadOptions, read_catch_at_age
from studies.io.workbooks import binary
from studies.io.workbooks.book import Workbook

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
CATCH = [500, 300, 170, 90, 50]


def saved(path, stray_on=None, change=lambda xml: xml):
    """Save a sheet of notes and a sheet of catches, with each sheet's XML changed."""
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    for row in range(300):
        book.active.append([f"note {row}"] if row < 5 or not stray_on else [])
    book.create_sheet("Catch")
    for row in [("age", "catch"), *enumerate(CATCH, 1)]:
        book["Catch"].append(row)
    if stray_on:
        book[stray_on]["XFD1048576"] = "x"
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, change(xml) if "worksheets/" in name else xml)
    return path


@pytest.mark.parametrize("name", ["far_coloured_cell.xlsx", "stray_cell_on_other_sheet.xlsx"])
def test_far_cells_that_are_no_part_of_the_table(name):
    assert read_catch_at_age(CASES / name).catch.tolist() == CATCH


def test_a_far_cell_of_an_ods_file_is_one_more_row():
    rows = Workbook(CASES / "far_stray_cell.ods").tops().popitem()[1].rows
    assert [row.cells[1] for row in rows[1:-1]] == CATCH
    assert (rows[-1].line, rows[-1].cells[89]) == (1_000_007, "x")


@pytest.mark.parametrize("stated", [b"", b'<dimension ref="A1:B2"/>'])
def test_the_stated_extent_is_not_trusted(tmp_path, stated):
    def restated(xml):
        return re.sub(rb"<dimension [^>]*>", stated, xml)

    assert read_catch_at_age(saved(tmp_path / "a.xlsx", "Notes", restated)).catch.tolist() == CATCH
    with pytest.raises(InputError, match=r"sheet Catch: .* row 1,048,576 and column XFD"):
        read_catch_at_age(saved(tmp_path / "b.xlsx", "Catch", restated))


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ],
    ids=["cells without addresses", "prefixed tags"],
)
def test_only_the_top_of_an_unused_sheet_is_read(tmp_path, change):
    path = saved(tmp_path / "a.xlsx", change=change)
    assert len(Workbook(path).tops()["Notes"].rows) == 200
    assert read_catch_at_age(path).catch.tolist() == CATCH
    assert read_catch_at_age(path, ReadOptions(sheet="catch")).catch.tolist() == CATCH


def test_ods_cells_are_as_calamine_reads_them(tmp_path):
    cells = (
        '<table:table-cell office:value-type="percentage" office:value="0.42"/>'
        '<table:table-cell table:number-columns-repeated="2"/>'
        '<table:table-cell office:value-type="date" office:date-value="2001-10-03"/>'
        '<table:table-cell office:value-type="boolean" office:boolean-value="true"/>'
        '<table:table-cell office:value-type="string" table:number-columns-repeated="2">'
        "<office:annotation><text:p>a comment</text:p></office:annotation>"
        "<text:p>North<text:s/><text:span>Sea</text:span></text:p></table:table-cell>"
    )
    sheet = (
        '<table:table table:name="S"><table:table-row table:number-rows-repeated="2">'
        f"{cells}</table:table-row></table:table>"
    )
    path = tmp_path / "a.ods"
    with zipfile.ZipFile(CASES / "far_stray_cell.ods") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(
                name, re.sub(rb"<table:table .*</table:table>", sheet.encode(), old.read(name))
            )
    ours = [row.cells for row in Workbook(path).sheet("S").rows]
    assert ours == CalamineWorkbook.from_path(path).get_sheet_by_name("S").to_python()
    assert ours[1][3] == dt.date(2001, 10, 3)


def test_a_binary_workbook_is_read_apart_and_an_abort_is_an_error(tmp_path, monkeypatch):
    # No library here writes .xls, and the child process reads any format.
    book = binary.Binary(saved(tmp_path / "a.xlsx").read_bytes())
    assert [cells[1] for _, cells in book.rows("Catch")[1:]] == CATCH
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(600))
    monkeypatch.setattr(binary, "_CHILD", "import os; os._exit(134)")
    with pytest.raises(InputError, match=r"a\.xls: the workbook is damaged"):
        read_catch_at_age(tmp_path / "a.xls")
