"""Every layout of a file of lengths gives the record that was written into it, or a message."""

import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies import Binning, InputError, Note, ReadOptions, read_lengths, read_mean_lengths

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore::studies.Note")]
EDGES, COUNT = [10, 12, 14, 16, 18], [[3, 5, 0, 1], [2, 7, 0, 4]]
# 17 April is day 108 of a leap year, and 19 September is day 262 of a common one.
TIME = [2000 + 107 / 366, 2001 + 261 / 365]
ISO, MIDS = ["2000-04-17", "2001-09-19"], [11, 13, 15, 17]
RANGES = ["10-12", "12-14", "14-16", "16-18"]


def saved(text):
    Path("l.csv").write_text(text.replace("|", "\n") + "\n", encoding="utf-8")
    return "l.csv"


def read(text, options=None, **binning):
    return read_lengths(saved(text), options or ReadOptions(), Binning(**binning))


def long(header="date,length_cm,count", dates=ISO, bins=MIDS, zeros=True):
    rows = [
        f"{date},{one},{n}"
        for date, counts in zip(dates, COUNT, strict=True)
        for one, n in zip(bins, counts, strict=True)
        if n or zeros
    ]
    return "|".join([header, *rows])


def matrix(corner, across, down, count, gap=","):
    rows = [[corner, *across], *([name, *row] for name, row in zip(down, count, strict=True))]
    return "|".join(gap.join(map(str, row)) for row in rows)


def fish():
    rows = [
        f"{date},{10 * mid - 10 + 19 * (at % 2)}"
        for date, counts in zip(ISO, COUNT, strict=True)
        for mid, n in zip(MIDS, counts, strict=True)
        for at in range(n)
    ]
    return "|".join(["date,TL (mm)", *rows, f"{ISO[0]},"])


BY_BIN = np.transpose(COUNT)
LAYOUTS = {
    "long": (long(), {}),
    "missing rows": (long(zeros=False), {}),
    "mm": (long("Date,Length (mm),N", bins=[110, 130, 150, 170]), {}),
    "metres given": (long("date,length,count", bins=[0.11, 0.13, 0.15, 0.17]), {"unit": "m"}),
    "a unit given": (long("date,length,count", bins=[110, 130, 150, 170]), {"unit": "mm"}),
    "lower edges": (long(bins=EDGES[:-1]), {"lengths_are": "lower"}),
    "a column lower": (long("date,lower_cm,count", bins=EDGES[:-1]), {}),
    "both edges": (
        long("date,lower_cm,upper_cm,n", bins=[r.replace("-", ",") for r in RANGES], zeros=False),
        {},
    ),
    "ranges": (long(bins=RANGES, zeros=False), {}),
    "whole ranges": (long(bins=["10-11", "12-13", "14-15", "16-17"]), {}),
    "ranges to .9": (long(bins=["10-11.9", "12-13.9", "14-15.9", "16-17.9"], zeros=False), {}),
    "R's cut": (long(bins=['"[10,12)"', '"[12,14)"', '"[14,16)"', '"[16,18)"']), {}),
    "day first": (long(dates=["17/04/2000", "19/09/2001"]), {}),
    "month first": (long(dates=["4/17/2000", "9/19/2001"]), {}),
    "days counted": (long(dates=[36633, 37153]), {}),
    "decimal years": (long(dates=TIME), {}),
    "three columns": (long("year,month,day,length_cm,n", dates=["2000,4,17", "2001,Sep,19"]), {}),
    "dates across": (matrix("length_cm", ISO, MIDS, BY_BIN), {}),
    "R's dates across": (matrix("length_cm", ["X2000.04.17", "X2001.09.19"], MIDS, BY_BIN), {}),
    "no corner": (matrix("", ISO, RANGES, BY_BIN, ";"), {"unit": "cm"}),
    "blanks": (matrix("length_cm", ISO, MIDS, BY_BIN).replace("15,0,0", "15,,NA"), {}),
    "totals": (
        matrix("length_cm", [*ISO, "Total"], MIDS, [[*r, sum(r)] for r in BY_BIN]) + "|Sum,9,13,22",
        {},
    ),
    "bins across": (matrix("date", MIDS, ISO, COUNT), {"unit": "cm"}),
    "units across": (matrix("", [f"{r} cm" for r in RANGES], ISO, COUNT), {}),
    "a title": ("Survey of 2001, in cm|" + matrix("date", MIDS, ISO, COUNT), {}),
    "a corner of lengths": (matrix("length_cm", MIDS, ISO, COUNT), {}),
    "spaces": (matrix("date / length_cm", MIDS, ["17 Apr 2000", "19 Sep 2001"], COUNT), {}),
    "exponents": (long(bins=[f"{mid:.2E}" for mid in MIDS]), {}),
    "fish": (fish(), {"bin_cm": 2}),
}


def assert_is_the_record(seen):
    assert seen.edges_cm.tolist() == EDGES
    assert seen.count.tolist() == COUNT
    assert seen.time == pytest.approx(TIME, abs=1e-10)
    assert not seen.cautions


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_agree(layout):
    text, binning = LAYOUTS[layout]
    assert_is_the_record(read(text, **binning))


def test_a_workbook_with_real_dates():
    book = openpyxl.Workbook()
    book.active.append(["Length (cm)", *map(dt.datetime.fromisoformat, ISO)])
    for mid, row in zip(MIDS, BY_BIN.tolist(), strict=True):
        book.active.append([mid, *(n or None for n in row)])
    book.save("l.xlsx")
    assert_is_the_record(read_lengths("l.xlsx"))


@given(
    widths=st.lists(st.sampled_from([0.5, 1, 2.5]), min_size=2, max_size=6),
    month=st.integers(0, 11),
    open_end=st.booleans(),
)
def test_a_records_own_table_is_read_back(tmp_path_factory, widths, month, open_end):
    edges = np.cumsum([3.0, *widths, *([np.inf] if open_end else [])])
    count = np.arange(2 * len(edges) - 2).reshape(2, -1)
    record = LengthFrequencies(edges_cm=edges, count=count, time=[39 + month / 12, 40.5])
    path = tmp_path_factory.getbasetemp() / "lengths.csv"
    pd.DataFrame(record.tables()["lengths"]).to_csv(path, index=False)
    seen = read_lengths(path)
    for name in ("edges_cm", "count", "time"):
        np.testing.assert_allclose(getattr(seen, name), getattr(record, name), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "binning", "edges", "count"),
    [
        ("length_cm,n|<10,1|10-12,2|12+,3", {}, [0, 10, 12, np.inf], [1, 2, 3]),
        ("lower_cm,upper_cm,n|,10,1|10,15,2|15,Inf,3", {}, [0, 10, 15, np.inf], [1, 2, 3]),
        ("length_cm,n|11,1|13,2|14+,3", {}, [10, 12, 14, np.inf], [1, 2, 3]),
        ("length_cm,n|11,1|13,2|15+,3", {}, [10, 12, 14, np.inf], [1, 2, 3]),
        ("lower_cm,n|<10,4|10,1|12,2|14+,3", {}, [0, 10, 12, 14, np.inf], [4, 1, 2, 3]),
        ("length_cm,n|11.5,1|12.5,2|13.5,3|16.5,4", {"bin_cm": 2}, EDGES, [1, 5, 0, 4]),
        ("lower_cm,n|10,1|12,2|15,3", {"bin_cm": 1}, range(10, 17), [1, 0, 2, 0, 0, 3]),
        ("length_cm|10|11|11|12", {"bin_cm": 2}, [10, 12, 14], [3, 1]),
        ("length_cm|10|11|11|12", {"lengths_are": "midpoints"}, [9.5, 10.5, 11.5, 12.5], [1, 2, 1]),
        (
            "length_cm|0.3|0.6|0.7|0.7",
            {"bin_cm": 0.1},
            [0.3, 0.4, 0.5, 0.6, 0.7, 0.8],
            [1, 0, 0, 1, 2],
        ),
    ],
)
def test_bins(text, binning, edges, count):
    seen = read(text, **binning)
    assert (seen.edges_cm.tolist(), seen.count.tolist()) == (list(edges), [count])
    assert seen.time is None


def test_fish_get_a_round_width_that_holds_whole_steps():
    for step, width in ((0.1, 2), (1, 2), (3, 3), (0.3, 1.5)):
        rows = [f"{length:.1f}" for length in np.arange(9, 69, step).repeat(2)]
        assert np.diff(read("|".join(["length_cm", *rows])).edges_cm) == pytest.approx(width)


def test_months():
    text = "date,length_cm,n|2001-01-01,11,3|2001-01-21,13,1|2001-02-01,11,2|2001-03-01,11,0"
    seen = read(text, pool_months=True)
    assert seen.time == pytest.approx([2001 + 5 / 365, 2001 + 31 / 365], abs=1e-10)
    assert seen.count.tolist() == [[3, 1], [2, 0]]
    assert "no fish" in seen.notes[0]
    named = read(matrix("length_cm", ["Dec", "Feb"], MIDS, BY_BIN))
    assert named.time == pytest.approx([1 + 334 / 365, 2 + 31 / 365])


def test_midpoints_are_said_to_be_assumed():
    with pytest.warns(Note, match="read as midpoints of bins of 2 cm"):
        read(long())


@pytest.mark.parametrize(
    ("text", "binning", "words"),
    [
        (long("date,length,count"), {}, "no unit, so they are read as cm"),
        ("length_cm,n|2,1|4,2|6,3|10,2|14,1|18,1", {}, "from 6 cm the lengths step by 4"),
        ("length_cm|10|11|12|12|130", {}, "130 in line 6 .* mistyped"),
        (matrix("date", ["small", 13, 15, 17], ISO, COUNT), {}, "small is not read as counts"),
        ("length_cm|10|11|12|12", {"bin_cm": 1.5}, "false peaks"),
        ("date,length_cm,n|2001.01,11,1|2001.02,13,1|2001.11,11,1", {}, "year.month"),
    ],
)
def test_guesses_are_cautions(text, binning, words):
    assert pd.Series(read(text, **binning).cautions).str.contains(words).any()


@pytest.mark.parametrize(
    ("text", "binning", "words"),
    [
        ("length_cm,n|1,1|3,2|5,3|8,1", {}, "line 5: the bins are uneven: 8 follows 5"),
        ("length_cm,n|10-12,1|11-14,2", {}, "line 3: the bin 11 to 14 cm overlaps .* line 2"),
        ("length_cm,n|8-10,1|12-Oct,2|12-14,1", {}, "line 3, column length_cm: .* into a date"),
        ("length_cm,n|0,1|2,2", {}, "line 2: 0 cannot be the midpoint"),
        ("length_cm,n|11,1|13,-2", {}, "line 3, column n: -2 is below 0"),
        ("length_cm,n|11,0|13,0", {}, "no fish in any sample"),
        ("length_cm,males,females|11,1,2|13,2,9|15,1,1", {}, "`column={'count':"),
        ("length_cm,n|1,1|2,1|5000,1", {}, "past the limit of 1,000"),
        ("length_cm,1,2,3|11,1,2,3", {}, "headed by dates"),
        ("length_cm|11|13|15|17", {}, "`one_per_row=True`"),
        (matrix("date", ["ll1", 13, 15, 17], ISO, COUNT), {}, "'ll1' is not a length"),
        (matrix("date", ["", 13, 15, 17], ISO, COUNT), {}, "'' is not a length"),
        ("month,length_cm,n|1,11,1", {}, "need a column year"),
        (long(dates=["01/02/2001", "01/03/2001"]), {}, "`dates='dmy'`"),
        (long(), {"bin_cm": 3}, "would split"),
        (long(), {"unit": "mm"}, "both cm and mm"),
        (matrix("length_cm", ISO, MIDS, BY_BIN).replace(",7", ",x"), {}, "3, column 2001-09-19"),
        (matrix("length_cm", [*ISO, "2001-13-45"], [11], [[1, 2, 3]]), {}, "not a clear date"),
        ("year,mean_length_cm|2001,30", {}, "only mean-length"),
    ],
)
def test_refusals(text, binning, words):
    with pytest.raises(InputError, match=words):
        read(text, **binning)


def test_means_as_given():
    seen = read_mean_lengths(saved("Year,Mean length (mm),n|2003,420,5|2000,400,9"), lc_cm=30)
    assert (seen.year.tolist(), seen.n.tolist()) == ([2000, 2001, 2002, 2003], [9, 0, 0, 5])
    assert seen.mean_length_cm[[0, 3]] == pytest.approx([40, 42])
    record = MeanLengths.example()
    pd.DataFrame(record.tables()["mean_lengths"]).to_csv("m.csv", index=False)
    seen = read_mean_lengths("m.csv")
    assert (seen.lc_cm, seen.effort.tolist()) == (30, record.effort.tolist())
    assert read_mean_lengths("m.csv", ignore_effort=True).effort is None


def test_means_worked_out():
    seen = read_mean_lengths(saved(long()), lc_cm=12)
    assert seen.n.tolist() == [6, 11]
    assert seen.mean_length_cm == pytest.approx([(5 * 13 + 17) / 6, (7 * 13 + 4 * 17) / 11])
    text = "year,length_cm,effort|2001,9,3|2001,10,3|2001,13,3|2002,20,4"
    seen = read_mean_lengths(saved(text), lc_cm=10)
    assert (seen.mean_length_cm.tolist(), seen.effort.tolist()) == ([11.5, 20], [3, 4])


@pytest.mark.parametrize(
    ("text", "lc_cm", "words"),
    [
        (long(), None, "give `lc_cm`"),
        (long(), 13, "within a bin; give one of its edges, 12 or 14"),
        (long(bins=[11, 13, 15, "16+"]), 12, "line 5: the last bin is open"),
        ("year,mean_length_mm|2001,40|2002,41", 32.5, "is that in mm"),
        ("year,mean_length_cm|2001,40|2002,4|2003,41", 30, "line 3, column mean_length_cm"),
        ("year,mean_length_cm|2001,40|2001,41", 30, "line 3, .* duplicate row"),
        ("year,mean_length_cm,effort|2001,40,1|2003,41,2", 30, "2002 has no effort"),
        ("year,mean_length_cm,lc_cm|2001,40,25", 30, "must be one length"),
        ("year,length_cm,n|2001,40,25|2002,41,30", 30, "if these are means"),
    ],
)
def test_refusals_of_means(text, lc_cm, words):
    with pytest.raises(InputError, match=words):
        read_mean_lengths(saved(text), lc_cm=lc_cm)


def test_real_files(reference):
    folder = reference / "data/samples"
    shapes = {"alba": (7, 14), "synlfq4": (25, 72), "goatfish": (1, 18), "hake": (1, 14)}
    for name, shape in (shapes | {"pike": (1, 25)}).items():
        seen = read_lengths(folder / f"{name}.csv")
        assert (seen.count.shape, seen.cautions) == (shape, ())
        assert seen.count.sum() == pd.read_csv(folder / f"{name}.csv")["count"].sum()
    assert read_lengths(folder / "alba.csv").time[:2] == pytest.approx([1976.29234973, 1976.5])
    assert len(read_mean_lengths(folder / "goosefish.csv", lc_cm=30).year) == 40
    assert read_mean_lengths(folder / "nephrops.csv", lc_cm=3.25).n.sum() == 15
