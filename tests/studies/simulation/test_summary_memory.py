"""Summaries are made a part at a time, and do not depend on where the parts are cut."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from studies import Study, run
from studies.simulation.results import errors, results
from studies.simulation.results.failures import distinct_outcomes

TABLES = ("table", "ranking", "paired", "failures", "by_year", "by_period")


@pytest.fixture(scope="module", params=[False, True], ids=["by age", "by year"])
def cube(request):
    study = Study(
        stock={"species": "blue-shark"},
        truth={"ages": [1, 16], "by_year": request.param},
        estimators=["hoenig_1983", "lorenzen_1996", "chen_watanabe_1989", "jensen_1996_k"],
        factors={"sampling.fish": [4, 30, 60]},
        replicates=24,
    )
    return run(study, jobs=1).cube


def test_the_numbers_do_not_depend_on_the_parts(cube, monkeypatch):
    whole = results.Results(cube, pd.DataFrame)
    expected = {name: getattr(whole, name) for name in TABLES}
    assert len(expected["failures"])
    monkeypatch.setattr(errors, "_BYTES_AT_ONCE", 1)
    monkeypatch.setattr(errors, "_NUMBERS_AT_ONCE", 40)
    monkeypatch.setattr(results, "_KEPT_BYTES", 3 * 8 * 4 * 24)  # One scenario's.
    in_parts = results.Results(cube, pd.DataFrame)
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(in_parts, name), expected[name], check_exact=True)
    np.testing.assert_array_equal(in_parts.errors_in(-1).squares, whole.errors_in(2).squares)


def test_a_summary_needs_less_memory_than_one_scenario(cube, monkeypatch):
    large = cube.isel(scenario=[1], replicate=np.arange(4_800) % 24).copy(deep=True)
    large = xr.Dataset(large.data_vars, attrs=large.attrs)
    monkeypatch.setattr(errors, "_NUMBERS_AT_ONCE", 10_000)
    found = results.Results(large, pd.DataFrame)
    tracemalloc.start()
    try:
        assert len(found.ranking) == 4
        assert len(found.by_period) in (0, 12)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < large.nbytes


def test_outcomes_are_counted_in_the_order_first_met():
    status = np.array([[0, 7, 3, 7, 7], [-1, -1, -1, -1, -1], [3, 0, 0, 0, 3]], dtype=np.int8)
    reason = np.array([[0, 9, 2, 9, 1], [0, 0, 0, 0, 0], [2, 0, 0, 0, 2]], dtype=np.int32)
    found = pd.DataFrame(distinct_outcomes(status, reason))
    assert found[["row", "status", "reason", "first", "count"]].to_numpy().tolist() == [
        [0, 7, 9, 1, 2],
        [0, 3, 2, 2, 1],
        [0, 7, 1, 4, 1],
        [2, 3, 2, 0, 2],
    ]
