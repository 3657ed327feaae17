"""A folder, a workbook and a dictionary give the same tables."""

import io

import pandas as pd
import pytest

from studies.errors import InputError, Note
from studies.io.options import ReadOptions
from studies.io.sources import as_source
from studies.io.table_sets import find_tables, is_table_set, list_tables, open_tables

LAYOUT = {"recoveries": {"n": ()}, "at_age": {"n": ()}, "absent": {"n": ()}}
TITLES = ("At age", "notes", "Recaptures")
FRAMES = {title: pd.DataFrame({"n": [n]}) for n, title in enumerate(TITLES)}


def make_set(kind, folder, frames=FRAMES):
    if kind == "dictionary":
        return as_source(frames)
    if kind == "workbook":
        content = io.BytesIO()
        with pd.ExcelWriter(content) as book:
            for title, frame in frames.items():
                frame.to_excel(book, sheet_name=title, index=False)
        return as_source(io.BytesIO(content.getvalue()))
    for title, frame in frames.items():
        frame.to_csv(folder / f"{title}.CSV", index=False)
    for clutter in ("~$at_age.xlsx", "._at_age.csv", "at_age.pdf"):
        (folder / clutter).touch()
    return as_source(folder)


def read(source, **options):
    named, _ = find_tables(source, LAYOUT, {"recaptures": "recoveries"})
    tables = open_tables(source, named, LAYOUT, ReadOptions(**options))
    return [(name, table.numbers("n")[0]) for name, table in tables.items()]


@pytest.mark.parametrize("kind", ["folder", "workbook", "dictionary"])
def test_tables_are_found_by_name(kind, tmp_path):
    source = make_set(kind, tmp_path)
    assert is_table_set(source)
    assert read(source) == [("recoveries", 2), ("at_age", 0)]
    assert {other.title for other in find_tables(source, LAYOUT)[1]} == {"notes", "Recaptures"}
    with pytest.raises(InputError, match="`sheet`"):
        read(source, sheet="a")
    with pytest.raises(InputError, match=r"both At age.* and at_age.*; keep only one"):
        read(make_set(kind, tmp_path, FRAMES | {"at_age": FRAMES["notes"]}))


def test_one_table_is_a_set_of_one():
    source = as_source(FRAMES["notes"])
    assert not is_table_set(source)
    assert [member.source for member in list_tables(source)] == [source]


def test_options_reach_only_the_tables_that_can_use_them(tmp_path):
    book = make_set("workbook", tmp_path)
    mixed = {"recoveries": io.BytesIO("n\n7".encode("cp500")), "at_age": FRAMES["notes"]}
    assert read(as_source(mixed), encoding="cp500") == [("recoveries", 7), ("at_age", 1)]
    assert read(as_source(mixed | {"recoveries": book}), sheet="At age")[0] == ("recoveries", 0)
    with pytest.warns(Note, match="`encoding` is not used"):
        read(book, encoding="cp500")
    with pytest.raises(InputError, match="`encoding` has no use"):
        read(as_source(FRAMES), encoding="cp500")
