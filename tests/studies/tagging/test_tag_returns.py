"""A row for each tag, recaptures alone, and tables of releases and recoveries."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tag_support import cells_of, read

from estimators import CohortModel
from opmodel import TagReturns
from studies import InputError, Note, ReadOptions, TagTiming
from studies.simulation.run.replay import write_record

pytestmark = [pytest.mark.filterwarnings("ignore::studies.Note"), pytest.mark.usefixtures("here")]
BY_SIZE = CohortModel(length_edges_cm=30, linf_cm=60, k_per_yr=0.2)


@pytest.fixture(scope="module")
def tags():
    """Sixty fish let go on three days, of which the first twenty came back."""
    rng = np.random.default_rng(1)
    released = pd.to_datetime(rng.choice(["2001-03-15", "2001-03-20", "2002-07-14"], 60))
    back = np.arange(60) < 20
    return pd.DataFrame(
        {
            "tag_id": [f"A{n}" for n in range(60)],
            "release_date": released,
            "length_mm": rng.choice([250, 350], 60),
            "recapture_date": (released + pd.to_timedelta(rng.integers(1, 900, 60), "D")).where(
                back
            ),
            "fleet": np.where(back, rng.choice(["nets", "rods"], 60), ""),
            "fate": np.where(back, rng.choice(["kept", "released"], 60), ""),
        }
    )


def csv(table):
    return table.to_csv(index=False)


def returns_of(data):
    """Each returned tag's month and length of release, and its month, fleet and fate."""
    back, month = data.recoveries, data.year * 12 + data.season
    columns = (
        month[data.release_step[back.group]],
        data.length_cm[back.group],
        month[back.step],
        np.array(data.fleets)[back.fleet],
        np.array(data.fates)[back.fate],
    )
    return sorted(
        zip(*(np.repeat(own, back.count.astype(int)).tolist() for own in columns), strict=True)
    )


def expected_returns(tags):
    back = tags.dropna()
    first, last = (
        back[n].dt.year * 12 + back[n].dt.month - 1 for n in ("release_date", "recapture_date")
    )
    fates = back["fate"].replace("kept", "harvested")
    return sorted(zip(first, back["length_mm"] / 10, last, back["fleet"], fates, strict=True))


def by_id(tags):
    back = tags.dropna().rename(columns={"recapture_date": "date"})
    return {
        "fish_tagged": tags.iloc[:, :3],
        "fish_returns": back[["tag_id", "date", "fleet", "fate"]],
    }


def by_month(tags):
    first, last = tags["release_date"].dt, tags["recapture_date"].dt
    tags = tags.assign(
        release_year=first.year, release_month=first.month, year=last.year, month=last.month
    )
    tags = tags.rename(columns={"length_mm": "release_length_mm"})
    cohort = ["release_year", "release_month", "release_length_mm"]
    counts = tags.dropna().groupby([*cohort, "year", "month", "fleet", "fate"]).size()
    return {
        "a": tags.groupby(cohort).size().reset_index(name="released"),
        "b": counts.reset_index(name="n"),
    }


def with_totals_beside(tags):
    tables = by_month(tags)
    return {"t": tables["b"].merge(tables["a"])}


def test_releases_that_are_known_only_by_their_recoveries_are_doubted(tags):
    data = read(csv(with_totals_beside(tags)["t"]))
    assert (returns_of(data), data.released.sum()) == (expected_returns(tags), 60)
    few = read(csv(with_totals_beside(tags[10:])["t"]))
    assert "if releases with none are left out" in few.cautions[0]


def dates_in_parts(tags):
    for side in ("release", "recapture"):
        parts = {
            f"{side} {part}": getattr(tags[f"{side}_date"].dt, part)
            for part in ("year", "month", "day")
        }
        tags = tags.assign(**parts).drop(columns=f"{side}_date")
    return {"t": tags}


def seen_again(tags):
    again = tags[:3].assign(
        recapture_date=lambda own: own["recapture_date"] + pd.Timedelta(days=99)
    )
    return {"t": pd.concat([again, tags])}


LAYOUTS = {
    "one table": lambda tags: {"t": tags},
    "other headers": lambda tags: {
        "t": tags.set_axis(
            ["Tag No", "Date tagged", "TL (mm)", "RecapDate", "Fishery", "Disposition"], axis=1
        )
    },
    "times seen": lambda tags: {"t": tags.assign(recaptures=[1, 2] * 10 + [0] * 40)},
    "fleets spelt two ways": lambda tags: {
        "t": tags.assign(
            fleet=tags["fleet"].where(
                (tags.index < 9) | (tags.index > 19), tags["fleet"].str.title() + "."
            )
        )
    },
    "a serial number": lambda tags: {"t": tags.drop(columns="tag_id").assign(No=range(1, 61))},
    "dates in parts": dates_in_parts,
    "seen again": seen_again,
    "tied by id": by_id,
    "counts": by_month,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_tags(tags, layout):
    data = read(**{name: csv(table) for name, table in LAYOUTS[layout](tags).items()})
    assert returns_of(data) == expected_returns(tags)
    assert (data.released.sum(), data.steps_per_year, data.cautions) == (60, 12, ())


def test_dates_give_times_within_steps(tags):
    data, back = read(csv(tags)), tags.dropna()
    days = (back["recapture_date"] - back["release_date"]).dt.days
    np.testing.assert_allclose(np.sort(data.recoveries.at_liberty_yr), np.sort(days) / 365.25)
    np.testing.assert_allclose(np.unique(data.elapsed), [13 / 31, 14 / 31, 19 / 31], atol=1e-8)


def test_fish_with_only_a_date_of_release_are_not_footnotes(tags):
    assert read(csv(tags[["release_date", "recapture_date"]])).released.sum() == 60


def spoiled(tags, **cells):
    tags = tags.astype(str).replace("NaT", "")
    for column, values in cells.items():
        tags.loc[list(values), column] = list(values.values())
    return csv(tags)


def test_bad_dates_are_counted_and_keep_the_share_returned(tags):
    data = read(spoiled(tags, recapture_date={0: "", 1: "2003-02-30", 2: "1999-01-05"}))
    for words in (
        "missing in 1 row (line 2)",
        "read in 1 row (line 3)",
        "release in 1 row (line 4)",
    ):
        assert words in data.cautions[0]
    assert (data.returned.sum(), data.released.sum()) == (17, pytest.approx(17 * 3))
    data = read(spoiled(tags, release_date={0: "", 59: "soon"}))
    assert "2 rows (lines 2, 61)" in data.cautions[0]
    assert (data.returned.sum(), data.released.sum()) == (19, 58)


def test_many_bad_dates_are_bad_rows(tags):
    with pytest.raises(InputError, match="9 rows cannot be used"):
        read(spoiled(tags, recapture_date=dict.fromkeys(range(9), "3/4/02")))


def test_recaptures_alone(tags):
    assert read(csv(tags.dropna())).released is None
    data = read(csv(tags[:21]))
    assert (data.released, data.returned.sum()) == (None, 20)
    assert "recaptures only" in data.cautions[0]


def test_double_tags(tags):
    left = [2, 1, np.nan, 2] * 5 + [np.nan] * 40
    with pytest.warns(Note, match="had two tags"):
        data = read(csv(tags.assign(tags_at_recapture=left)))
    assert (set(data.tag_type), np.bincount(data.recoveries.tags_left).tolist()) == (
        {"double"},
        [5, 5, 10],
    )
    data = read(csv(tags.assign(tags_left=left, tags_at_release=[2, 1, 2, 2] * 15)))
    assert data.released[data.tag_type == "double"].sum() == 45
    assert np.bincount(data.recoveries.tags_left).tolist() == [10, 0, 10]
    with pytest.raises(InputError, match="line 2, column tags_left: 2 tags are left"):
        read(csv(tags.assign(tags_left=left, tag_type="standard")))


def test_only_a_model_by_size_needs_lengths(tags):
    text = spoiled(tags, length_mm={0: "", 59: ""})
    assert (read(text).length_cm, read(text).released.sum()) == (None, 60)
    data = read(text, model=BY_SIZE)
    assert (data.released.sum(), data.returned.sum()) == (58, 19)
    assert "2 fish have no length" in data.cautions[0]
    with pytest.raises(InputError, match="length has no unit"):
        read(text.replace("length_mm", "length"), model=BY_SIZE)


def test_a_column_of_the_release_is_not_taken_for_the_fleet(tags):
    data = read(csv(tags.assign(fleet="trap", fate=tags["fate"].replace("", "at large"))))
    assert (data.fleets, data.returned.sum(), data.cautions) == (("all",), 20, ())


RELEASES = "year,quarter,length_cm,released\n2001,3,41,10.5\n2001,3,43,20.25\n2002,1,41,7\n"
RECOVERIES = (
    "release_year,release_quarter,release_length_cm,year,quarter,recovered\n2001,3,43,2002,2,4\n"
)


def test_counts_by_length_and_quarter():
    timing = TagTiming(released_at="middle", last_year=2003)
    data = read(releases=RELEASES, recoveries=RECOVERIES, timing=timing)
    assert (data.released.tolist(), data.length_cm.tolist()) == ([10.5, 20.25, 7], [41, 43, 41])
    assert (data.first_step, data.steps, data.elapsed.tolist()) == (3, 10, [0.5] * 3)
    assert np.argwhere(cells_of(data)).tolist() == [[1, 3, 0, 0]]
    yearly = read(releases=RELEASES, recoveries=RECOVERIES, timing=TagTiming(steps_per_year=1))
    assert (yearly.steps, yearly.elapsed.tolist()) == (2, [0.5, 0.5, 0])


def test_effort_and_reporting_are_put_on_the_steps():
    effort = "year,month,effort\n" + "".join(
        f"{2001 + m // 12},{m % 12 + 1},{m}\n" for m in range(18)
    )
    rates = "year,reporting_rate\n2001,40%\n2002,0.6\n"
    data = read(releases=RELEASES, recoveries=RECOVERIES, effort=effort, efficiency=rates)
    assert data.effort.ravel().tolist() == [21, 30, 39, 48]
    assert data.reporting.ravel().tolist() == [0.4, 0.4, 0.6, 0.6]


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"recoveries": RECOVERIES + "2001,3,45,2002,1,1\n"}, "line 3: no tags were released"),
        (
            {"recoveries": RECOVERIES + "2001,3,43,2001,2,1\n"},
            "line 3: these tags are recovered before",
        ),
        ({"recoveries": RECOVERIES + "2001,3,43,2002,3,17\n"}, "recoveries now exceed the 20.25"),
        (
            {"recoveries": RECOVERIES + "2001,3,43,,,1\n"},
            "line 3: the time of recapture is missing",
        ),
        ({"effort": "year,effort\n2001,4\n"}, "after this table ends"),
        ({"efficiency": "year,efficiency\n2001,0.4\n"}, "no efficiency for year 2002"),
        ({"effort": "year,fleet,effort\n2002,a,4\n2002,b,4\n"}, "need a column fleet"),
        ({"recoveries": "fish,occasion,seen\n1,1,alive\n"}, "look like telemetry"),
        ({"notes": "who,what\nA,B\n"}, "notes.csv: cannot tell which table"),
        ({"more_releases": RELEASES}, "could each be the table of releases"),
    ],
)
def test_impossible_tables(files, words):
    with pytest.raises(InputError) as refusal:
        read(**{"releases": RELEASES, "recoveries": RECOVERIES} | files)
    assert words in str(refusal.value)


def test_an_id_that_was_never_released(tags):
    tables = {name: csv(table) for name, table in by_id(tags).items()}
    with pytest.raises(InputError, match="line 2, column tag_id: 'B0' is the id of no release"):
        read(**tables | {"fish_returns": tables["fish_returns"].replace("A0", "B0")})


def test_a_bad_release_does_not_make_its_recoveries_bad():
    files = {
        "releases": RELEASES.replace("20.25", "lots"),
        "recoveries": RECOVERIES + "2001,3,41,2002,1,1\n",
    }
    with pytest.raises(InputError, match=r"^releases.csv, line 3[^\n]*\nTo go on"):
        read(**files)
    assert read(**files, options=ReadOptions(skip_bad_rows=True)).returned.tolist() == [1, 0]


EXAMPLE = TagReturns.example()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"steps_per_year": 5, "first_step": 4, "elapsed": np.linspace(0, 0.9, EXAMPLE.groups)},
        {
            "fleets": ("a", "b"),
            "fates": ("harvested", "released"),
            "reporting": [[0.1, 0.2], [0.3, 0.4]],
        },
        {"released": None, "steps": 8, "effort": None, "catch": None, "reporting": None},
    ],
)
def test_a_record_reads_back(changes):
    data = replace(EXAMPLE, **changes)
    write_record(data, Path())
    again = read(paths="returns")
    ours, theirs = (np.lexsort((d.tag_type, d.age, d.release_step)) for d in (data, again))
    np.testing.assert_array_equal(cells_of(again)[theirs], cells_of(data)[ours])
    np.testing.assert_allclose(again.elapsed[theirs], data.elapsed[ours], atol=1e-8)
    for name in ("released", "effort", "catch", "reporting", "year", "season", "cautions"):
        np.testing.assert_array_equal(getattr(again, name), getattr(data, name))


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", "FALSE"), ("T", "F")])
def test_a_column_reward_may_say_yes_or_no(tags, yes, no):
    data = read(csv(tags.assign(reward=[yes, no, no] * 20)))
    assert data.released[data.tag_type == "high_reward"].sum() == 20
