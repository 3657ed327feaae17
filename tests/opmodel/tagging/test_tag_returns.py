"""The record of tag returns from one region."""

from dataclasses import replace

import numpy as np
import pytest

from opmodel import Batches, Recoveries, ReleaseTimes, TagData, TagReturns

PLAIN = TagReturns(
    release_step=[0, 1],
    released=[100, 50.5],
    recoveries=Recoveries([0, 0, 1], [0, 1, 1], [10, 6, 5]),
    steps=3,
    first_year=1991,
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"released": [100, 4]}, "5 recoveries from only 4 tags released in year 1992"),
        ({"released": [100, np.nan]}, "released of group 2 is nan"),
        ({"recoveries": Recoveries(1, 0, 1)}, "in year 1991, before their release"),
        ({"recoveries": Recoveries(0, 3, 1)}, "step is a whole number from 0 to 2"),
        ({"recoveries": Recoveries(0, 0, 1, tags_left=2)}, "with two tags left"),
        ({"recoveries": Recoveries(0, 0, 1, at_liberty_yr=1.5)}, "does not end then"),
        ({"tag_type": "duble"}, "did you mean 'double'"),
        ({"reporting": 43}, "reporting of year 1991 is 43; it must be between 0 and 1"),
        ({"effort": [1, 2]}, "effort has shape"),
        ({"batches": Batches([0, 1], [0, 0], [1, 0.5])}, "add up to 1"),
        ({"steps": 10**9}, "past the limit"),
    ],
)
def test_faults_are_named(changes, words):
    with pytest.raises(ValueError, match=words):
        replace(PLAIN, **changes)


def test_tables_have_only_the_columns_that_say_something_and_keep_the_last_step():
    tables = PLAIN.tables()
    assert list(tables["returns/releases"]) == ["year", "released", "tag_survival"]
    recoveries = tables["returns/recoveries"]
    assert list(recoveries) == ["release_year", "year", "recovered"]
    assert (recoveries["year"][-1], recoveries["recovered"][-1]) == (1993, 0)
    assert list(replace(PLAIN, released=None).tables()) == ["returns/recoveries"]


def test_a_programme_is_pooled_with_its_times_of_release():
    recoveries = np.zeros((2, 2, 2, 2))
    recoveries[0, :, 1] = [[1, 2], [3, 4]]
    times = ReleaseTimes([0, 0], [0, 1], [0.25, 0.5], [100, 300])
    tags = TagData(
        [[100, 300], [0, 0]],
        recoveries,
        [[1, 3]] * 2,
        [1, 0.5],
        [[0.2, 0.6]] * 2,
        release_times=times,
    )
    pooled = TagReturns.from_tags(tags)
    assert (pooled.released, pooled.returned, pooled.tag_survival) == (400, 10, 0.625)
    np.testing.assert_allclose(pooled.batches.share, [0.4, 0.6])
    np.testing.assert_allclose(pooled.reporting.ravel(), 0.5)
    assert "pooled" in pooled.cautions[0]
