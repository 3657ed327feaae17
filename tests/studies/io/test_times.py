"""The one reader of times."""

import numpy as np
import pytest

from studies import InputError, ReadOptions
from studies.io.table import read_table
from studies.io.times import TIME_PARTS, read_times


def times(steps_per_year=0, blanks=False, **columns):
    table = read_table(columns, dict.fromkeys(TIME_PARTS, ()), ReadOptions())
    return read_times(table, steps_per_year=steps_per_year, blanks=blanks)


@pytest.mark.parametrize(
    ("columns", "start", "resolution"),
    [
        ({"year": [2001]}, 2001, 1),
        ({"year": [2001], "quarter": [4]}, 2001.75, 4),
        ({"year": [2001], "month": ["Apr"]}, 2001.25, 12),
        ({"year": [2001], "step": [3], "steps_per_year": 5}, 2001.4, 5),
        ({"year": [2001], "month": [4], "day": [16]}, 2001 + 3.5 / 12, 0),
        ({"date": ["2001-04-16"]}, 2001 + 3.5 / 12, 0),
        ({"year": [2001], "quarter": [2], "time_in_step": [0.5]}, 2001.375, 0),
        ({"time_yr": [2001.3]}, 2001.3, 0),
    ],
)
def test_every_way_of_giving_a_time(columns, start, resolution):
    read = times(**columns)
    assert (read.start[0], read.resolution) == (pytest.approx(start, abs=1e-9), resolution)


def test_times_go_on_longer_steps():
    step, elapsed = times(date=["2001-01-01", "2001-05-01", "2002-11-16"]).on_steps(4)
    assert (step - 4 * 2001).tolist() == [0, 1, 7]
    assert elapsed.tolist() == [0, 1 / 3, 0.5]


def test_a_stray_bad_date_is_unknown_only_where_blanks_are_allowed():
    dates = ["2001-02-30", *["2001-03-01"] * 9]
    read = times(date=dates, blanks=True)
    assert np.flatnonzero(read.given & ~read.known).tolist() == [0]
    assert read.as_months_if_firsts().resolution == 12
    with pytest.raises(InputError, match="not a clear date"):
        times(date=dates)
