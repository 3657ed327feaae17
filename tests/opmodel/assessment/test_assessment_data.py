"""The record of what an assessment sees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from opmodel.assessment.records import AssessmentData, Series

NAN = np.nan
CATCH = Series(
    name="catch",
    total=[50, 0, NAN],
    cv=[0.1, NAN, 0],
    at_age=[[1, 3, 0], [0, 0, 0], [2, 2, 2]],
    sample_size=40,
    total_unit="weight",
    weight=[1, 2, 4],
)
INDEX = Series(
    name="trawl",
    total=[7, 8, 9],
    cv=0.3,
    at_age=[[NAN, 1, 1], [NAN, NAN, 5], [NAN, 0, 0]],
    sample_size=20,
    timing=0.25,
)


def data(**changes):
    fields = {"year": [1990, 1991, 1992], "age": [0, 1, 2], "maturity": [0, 0.5, 1]}
    return AssessmentData(**fields | {"catch": CATCH, "indices": [INDEX]} | changes)


def index(**changes):
    return {"indices": [replace(INDEX, **changes)]}


def test_a_series_says_what_can_be_fitted():
    catch, trawl = data().series
    assert catch.fitted_sample_size.tolist() == [40, 0, 0]
    assert trawl.fitted_sample_size.tolist() == [20, 0, 0]
    assert catch.shares[:2].tolist() == [[0.25, 0.75, 0], [0, 0, 0]]
    assert catch.cv.tolist() == [0.1, 1, 1]
    assert (catch.total_per_fish[0].tolist(), catch.share_per_fish[0].sum()) == ([1, 2, 4], 3)
    assert trawl.total_per_fish.tolist() == [[0, 1, 1], [0, 0, 1], [0, 1, 1]]
    assert trawl.curve == "logistic"
    assert data(**index(sample_size=NAN)).indices[0].curve == "given"


def test_the_record_cannot_be_changed():
    record = data(m=0.2)
    for table in (record.m, record.block, record.catch.cv, record.indices[0].at_age):
        with pytest.raises(ValueError, match="read-only"):
            table[0] = 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"year": [1990, 1991, 1993]}, "year 1993 follows 1991"),
        ({"year": range(201)}, "201 is past the limit of 200"),
        ({"age": [0.5, 1.5, 2.5]}, "first age is 0.5"),
        ({"age": [-1, 0, 1]}, "ages must lie between 0"),
        ({"maturity": [0, 1]}, r"maturity has shape \(2,\) where \(3, 3\)"),
        ({"maturity": 0}, "no fish spawns"),
        ({"m": [0.2, NAN, 0.2]}, "m is missing at year 1990, age 1"),
        ({"f_before_spawning": [[0], [2], [0]]}, "is 2 at year 1991, age 0; it must be between"),
        ({"steepness": 0.2}, "steepness is 0.2"),
        ({"recruit_sd": [1, 1, 0]}, "recruit_sd is 0 at year 1992"),
        ({"block": [0, 0, 1]}, "block is 1 at year 1992"),
        ({"block_curves": ["logistic", "dome"]}, "block 1 has a curve, but no year"),
        ({"catch": replace(CATCH, weight=None)}, "the catch needs the weight"),
        ({"catch": replace(CATCH, timing=0.5)}, "cannot have a timing"),
        (index(name="catch"), "two series are called 'catch'"),
        (index(total=[7, -1, 9]), "'trawl': total is -1 at year 1991"),
        (index(total=0), "'trawl': no year has a total"),
        (index(cv=[1, 1, 0]), "'trawl': cv is 0 at year 1992"),
        (index(at_age=NAN), "total is 7 at year 1990.*no age is observed"),
        (index(age_unit="weight"), "needs the weight of a fish"),
        (index(curve="domed"), "dome"),
        (index(timing=6), "timing is 6"),
        (index(curve="given", selectivity=[1, 1, 0]), "8 at year 1991.*selectivity is 0"),
    ],
)
def test_a_fault_is_refused_with_its_place(changes, message):
    with pytest.raises(ValueError, match=message):
        data(**changes)


def test_tables_have_a_row_for_each_thing_that_was_observed():
    record = data(**index(curve="given", selectivity=[0, 0.5, 1]), m=0.3)
    tables = {name: pd.DataFrame(columns) for name, columns in record.tables().items()}
    assert tables.keys() == set(record.files)
    assert tables["assessment/totals"]["total"].tolist() == [50, 0, 7, 8, 9]
    trawl = tables["assessment/at_age"].query("series == 'trawl'")
    rows = trawl[["year", "age", "value"]].values.tolist()
    assert rows[1:3] == [
        [1990, "2+", 1],
        [1991, "2+", 5],
    ]
    assert tables["assessment/biology"].iloc[4].tolist() == [1991, "1", 0.5, 1, 2, 0, 0, 0.3]
    assert tables["assessment/series"]["timing"].tolist() == ["all year", 0.25]
    assert "m" not in data().tables()["assessment/biology"]
