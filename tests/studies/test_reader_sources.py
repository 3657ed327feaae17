"""The readers of life history, ages and lengths give the same from every kind of source."""

import dataclasses
import io
import tomllib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import studies
from opmodel import Observations
from studies import InputError, ReadOptions
from studies.ages.read.effort import read_effort
from studies.errors import collecting_messages
from studies.life_history.read.at_age import read_at_age, read_by_year, read_m_table
from studies.life_history.read.priors import read_prior

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
INPUTS = Path(__file__).parents[1] / "fixtures" / "released_outputs" / "inputs"
PLAIN = ReadOptions()
M = pd.DataFrame([[0.9, 0.5, 0.3], [0.8, 0.4, 0.2]], index=[2001, 2002], columns=[0, 1, 2])


def contents(value):
    """Take a record apart, down to what NumPy can compare."""
    if isinstance(value, Observations):
        return contents(value.given)
    if dataclasses.is_dataclass(value):
        return {one.name: contents(getattr(value, one.name)) for one in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: contents(item) for key, item in value.items()}
    return list(map(contents, value)) if isinstance(value, list | tuple) else value


def pipe(path):
    """An open file with no name, that can be read only once."""
    stream = io.BytesIO(path.read_bytes())
    stream.seekable = lambda: False
    return stream


@pytest.mark.parametrize(
    ("read", "name"),
    [
        (studies.read_stocks, "stocks"),
        (studies.read_fish, "fish"),
        (studies.read_catch_at_age, "catches"),
        (studies.read_catch_at_age, "catch-matrix"),
        (read_effort, "index-at-age"),
        (read_effort, "z-effort"),
        (studies.read_lengths, "lengths-counts"),
        (studies.read_lengths, "lengths-fish"),
        (studies.read_lengths, "lengths-matrix"),
        (studies.read_mean_lengths, "mean-lengths"),
        (read_at_age, "weights-at-age"),
        (read_by_year, "predation-m"),
        (read_m_table, "predation-m"),
        (read_m_table, "m-at-age"),
    ],
)
def test_every_kind_of_source_gives_what_its_file_does(read, name):
    path = INPUTS / f"{name}.csv"
    expected = contents(read(path, PLAIN))
    frame = pd.read_csv(path, float_precision="round_trip")
    for source in (
        frame,
        frame.to_dict("list"),
        io.StringIO(path.read_text(encoding="utf-8")),
        pipe(path),
    ):
        np.testing.assert_equal(contents(read(source, PLAIN)), expected)


def test_a_dictionary_of_values_is_a_species_file():
    path = INPUTS / "hake.toml"
    values, expected = tomllib.loads(path.read_text(encoding="utf-8")), studies.read_stocks(path)
    for source in (values, pd.Series(values), pipe(path)):
        stocks = dataclasses.replace(studies.read_stocks(source), names=expected.names)
        np.testing.assert_equal(contents(stocks), contents(expected))
    with pytest.raises(InputError, match=r"the dictionary: .*tmax_yr"):
        studies.read_stocks({"tmx_yr": 12})


def test_a_frame_of_fish_is_fitted_and_its_stocks_have_a_short_repr():
    stocks = studies.read_stocks(pd.read_csv(INPUTS / "fish.csv", float_precision="round_trip"))
    assert stocks.inputs["linf_cm"] == studies.read_stocks(INPUTS / "fish.csv").inputs["linf_cm"]
    assert repr(stocks).startswith("Stocks(names=['data'], inputs=[")
    assert len(repr(stocks)) < 200


@pytest.mark.parametrize(
    "pivot",
    [
        lambda fish: pd.crosstab(fish.year, fish.age),
        lambda fish: pd.crosstab(fish.age, fish.year),
        lambda fish: pd.crosstab(fish.year, fish.age, margins=True),
        lambda fish: pd.crosstab(fish.year, fish.age).rename_axis(index=None),
        lambda fish: pd.crosstab(fish.age, fish.year).rename_axis(index=None),
        lambda fish: fish.assign(n=1).pivot_table(["n"], "year", "age", "sum"),
    ],
)
def test_a_pivot_table_is_a_matrix_of_catches(pivot):
    fish = pd.DataFrame({"year": [2001] * 7 + [2002] * 7, "age": [1, 1, 1, 1, 2, 2, 3] * 2})
    catches = studies.read_catch_at_age(pivot(fish))
    assert (catches.age.tolist(), catches.catch.tolist()) == ([1, 2, 3], [8, 4, 2])
    assert not catches.cautions


@pytest.mark.parametrize(("headers", "stray"), [("n/a,2,3,4", "n/a"), ("1,2,3b,4", "3b")])
def test_a_spoilt_header_in_a_matrix_of_catches_brings_a_caution(headers, stray):
    catches = studies.read_catch_at_age(io.StringIO(f"year,{headers}\n2001,80,40,20,10\n"))
    assert catches.cautions == (f"the column {stray} is not read as an age or a year",)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_pivot_table_is_a_matrix_of_lengths_in_the_unit_that_it_names(transposed):
    dates = pd.to_datetime(["2001-01-01"] * 3 + ["2002-01-01"] * 2)
    fish = pd.DataFrame({"date": dates, "length_mm": [101, 105, 125, 130, 150]})
    table = pd.crosstab(fish.date, pd.cut(fish.length_mm, [100, 120, 140, 160], right=False))
    lengths = studies.read_lengths(table.T if transposed else table)
    assert lengths.edges_cm.tolist() == [10, 12, 14, 16]
    assert lengths.count.tolist() == [[2, 1, 0], [0, 1, 1]]
    assert (lengths.time.tolist(), lengths.cautions) == ([2001, 2002], ())


def test_a_bad_cell_of_a_pivot_table_is_named_by_its_index_and_column():
    with pytest.raises(InputError, match="the data frame, index 2002, column 1: -4 is below 0"):
        read_by_year(M.replace(0.4, -4), PLAIN)


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (M, PLAIN),
        (M.rename_axis("year").add_prefix("M"), PLAIN),
        (M.T.rename_axis("age"), PLAIN),
        (M.rename_axis("year").rename(columns={2: "old"}), ReadOptions({"age_2": "old"})),
        (M.rename_axis("year").assign(M=0.5), PLAIN),
    ],
)
def test_m_by_year_is_read_either_way_round(matrix, options):
    (table,) = read_by_year(matrix, options)
    assert (table.years.tolist(), table.ages.tolist()) == ([2001, 2002], [0, 1, 2])
    assert table.m.tolist() == M.to_numpy().tolist()


def test_a_skipped_cell_of_m_takes_its_year_with_it_and_m_per_month_is_refused():
    (table,) = read_by_year(M.replace(0.4, -4), ReadOptions(skip_bad_rows=True))
    assert table.m.tolist() == [[0.9, 0.5, 0.3]]
    with pytest.raises(InputError, match="cannot be in 1/month"):
        read_by_year(io.StringIO("year,0,1\n,1/yr,1/month\n2001,0.9,0.05\n"), PLAIN)


def test_a_prior_is_read_from_its_report_its_json_and_its_folder(tmp_path):
    report = studies.analyse("prior", {"tmax_yr": 12, "linf_cm": 60, "k_per_yr": 0.2})
    combined = report.table.set_index("estimator").loc["combined"]
    (tmp_path / "prior.csv").write_text(report.text("csv"), encoding="utf-8")
    for source in (report.table, report.tables, io.StringIO(report.text("json")), tmp_path):
        prior = read_prior(source, PLAIN)
        assert prior[:2] == pytest.approx((combined["median_M"], combined["sd_of_log_M"]), 1e-5)


def test_growth_for_a_fit_to_lengths_may_be_a_dictionary():
    path, growth = INPUTS / "lengths-counts.csv", {"linf_cm": 30, "k_per_yr": 0.5}
    (expected,) = studies.fit_lengths(path, "catch-curve", **growth)
    (fit,) = studies.fit_lengths(pd.read_csv(path), "catch-curve", species=growth)
    assert fit.estimates["Z"].value == expected.estimates["Z"].value > 0


@pytest.mark.parametrize(
    ("read", "columns", "level", "about"),
    [
        (studies.read_stocks, {"linf": [60]}, "caution", ""),
        (studies.read_stocks, {"tmat_yr": [30], "tmax_yr": [9]}, "caution", ", index 0"),
        (studies.read_stocks, {"tmat_yr": [3, 30], "tmax_yr": [9, 9]}, "note", ", index 1"),
        (studies.read_fish, {"age": [1, 1], "length": [20, 30]}, "caution", ""),
        (read_at_age, {"age": [1, 2], "M": [60, 0.2]}, "caution", ""),
        (studies.read_catch_at_age, {"age": [1, 1, 2], "catch": [9, 8, 2]}, "note", ""),
    ],
)
def test_a_real_doubt_is_a_caution_about_its_source(read, columns, level, about):
    with collecting_messages() as told:
        read(pd.DataFrame(columns), PLAIN)
    assert [(one.level, one.about) for one in told] == [(level, f"the data frame{about}")]
