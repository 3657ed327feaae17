import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import assert_same_cube, constant, shark

from estimators import estimator
from opmodel import Streams
from opmodel.tagging.sampler import TagSampler
from studies import Study, load_study, replay, run
from studies.errors import collecting_messages
from studies.simulation.report.findings import caveats
from studies.simulation.report.subject import Subject
from studies.simulation.run.chunks import Work

SMALL = {"stock": shark(years=20), "factors": {"sampling.fish": [50, 200]}, "replicates": 30}


@pytest.fixture(scope="module")
def results():
    return run("blue-shark", replicates=20, jobs=1)


def test_the_first_hundred_of_a_thousand_equal_a_run_of_a_hundred():
    study = load_study("blue-shark", factors={})
    long, short = (
        run(study, replicates=n, jobs=1).cube.drop_vars("reason_text") for n in (1000, 100)
    )
    assert_same_cube(long.isel(replicate=slice(100)), short)


@pytest.mark.parametrize(
    "study",
    [
        load_study(
            "blue-shark", factors={}, estimators=["all"], sampling={"survey_years": 4}, tagging=None
        ),
        load_study("magnet-stepwise", factors={}),
    ],
    ids=["closed form", "tags"],
)
def test_chunk_boundaries_change_nothing(study):
    work = Work(study.scenarios["base"], study.estimators, 1, True)
    whole, part = work.compute(range(3)), work.compute(range(2, 3))
    for name in ("estimate", "lower", "upper", "truth", "estimate_at_age"):
        np.testing.assert_array_equal(whole[name][:, 2:], part[name])


def test_adding_estimators_and_scenarios_changes_no_number():
    noisy = estimator(id="noisy")(lambda rng: rng.uniform(0.1, 0.3))
    few = run(Study(**SMALL, estimators=["hoenig_1983", noisy]), jobs=1).cube["estimate"]
    wider = SMALL | {"factors": {"sampling.fish": [20, 200, 50]}}
    more = run(Study(**wider, estimators=[noisy, "chapman_robson", "hoenig_1983"]), jobs=1).cube[
        "estimate"
    ]
    xr.testing.assert_equal(few, more.sel(scenario=few["scenario"], estimator=few["estimator"]))
    assert len(np.unique(few.sel(estimator="noisy"))) == 30


def test_streams_differ_by_seed_replicate_and_purpose():
    draws = [Streams(seed, range(2)).normal(purpose, 3) for seed in (1, 2) for purpose in "ab"]
    assert len(np.unique(draws)) == 24


def test_summary_follows_from_the_cube(results):
    cube, summary = results.cube, results.summary
    error = cube["estimate"] - cube["truth"]
    xr.testing.assert_allclose(summary["bias"], error.mean("replicate"))
    relative = cube["estimate_at_age"] / cube["truth_at_age"] - 1
    xr.testing.assert_allclose(summary["relative_bias_at_age"], relative.mean("replicate"))
    xr.testing.assert_allclose(
        summary["at_age_error"], (relative**2).mean(("replicate", "age")) ** 0.5
    )
    lorenzen = cube.sel(estimator="lorenzen_1996")
    xr.testing.assert_allclose(lorenzen["estimate"], lorenzen["estimate_at_age"].mean("age"))
    pair = results.paired.query("estimator == 'tag_hoenig' and reference == 'hoenig_1983'").iloc[0]
    difference = cube["estimate"][0].sel(estimator=["hoenig_1983", "tag_hoenig"]).diff("estimator")
    assert (pair["difference"], pair["difference_mcse"]) == pytest.approx(
        (difference.values.mean(), difference.values.std(ddof=1) / 20**0.5)
    )


def test_z_estimators_are_scored_against_z_and_m(results):
    own = results.by_factor(results.summary).sel(
        estimator="tag_brownie", shape="constant", F=0, n=100
    )
    assert (own["truth"], own["truth_z"]) == pytest.approx((0.2, 0.25))
    assert own["bias"] - own["bias_z"] == pytest.approx(0.05)
    assert np.isnan(results.summary["bias_z"].sel(estimator="tag_hoenig")).all()


def test_factors_unstack_into_a_cube(results):
    cube = results.by_factor()
    assert [cube.sizes[name] for name in ("shape", "F", "n")] == [3, 2, 2]
    one = results.cube["estimate"].sel(scenario="size, F=0.1, n=500")
    np.testing.assert_array_equal(cube["estimate"].sel(shape="size", F=0.1, n=500), one)


def test_scenarios_may_differ_in_ages_and_years(tmp_path, untabulated):
    levels = {
        "shark": {"stock": shark(years=20)},
        "menhaden": {"stock": {"species": "gulf-menhaden", "years": 9}},
    }
    study = Study(
        factors={"fish": {"levels": levels}},
        replicates=3,
        keep_trajectories=True,
        estimators=["table2"],
    )
    stored = run(study, jobs=1, out=tmp_path, report=False)
    assert_same_cube(stored.cube, run(study, jobs=1).cube)
    assert stored.cube["truth_at_age"].count("age")[:, 0, 0].values.tolist() == [16, 6]
    assert stored.cube["spawning"].count("year")[:, 0].values.tolist() == [20, 9]
    assert len(stored.table2) == 22


@pytest.mark.parametrize(
    ("member", "known", "is_capped"),
    [
        ("hoenig_1983", False, True),
        ("hoenig_1983", True, False),
        ("chapman_robson", True, True),
        ("jensen_1996_k", False, False),
    ],
)
def test_capped_ages_are_a_warning_and_a_caveat_where_they_are_used(member, known, is_capped):
    stock = shark(years=5, last_age=16, tmax_yr=16, mortality=constant(0.2))
    study = Study(
        stock=stock, sampling={"known_parameters": known}, estimators=member, replicates=3
    )
    with collecting_messages(hold=True) as notes:
        results = run(study, jobs=1)
    for said in (notes, caveats(Subject(results))):
        assert ("model's last age" in " ".join(map(str, said))) == is_capped


def test_a_replay_is_the_stored_replicate(results):
    stored = results.cube["estimate"].sel(scenario="size, F=0, n=500", replicate=17)
    np.testing.assert_array_equal(
        replay("blue-shark", "size, F=0, n=500", 17).table()["estimate"], stored
    )


TAGGED = Study(
    stock={"species": "blue-shark"},
    tagging={"releases": [500, 500, 0, 0], "survey_f_per_yr": 0.1},
    estimators=["hoenig_1983", "chapman_robson", "tag_hoenig", "tag_decline"],
    factors={"sampling.fish": [30, 40, 50, 60, 70], "tagging.efficiency": [0.5, 0.9]},
    replicates=4,
)


def test_scenarios_that_differ_only_in_sampling_share_their_tags_and_lose_nothing(
    tmp_path, monkeypatch, untabulated
):
    apart = run(TAGGED, jobs=1).cube
    simulated, observe = [], TagSampler.observe
    monkeypatch.setattr(TagSampler, "observe", lambda *a: simulated.append(a[3]) or observe(*a))
    assert_same_cube(run(TAGGED, jobs=1, out=tmp_path, report=False).cube, apart)
    # For each efficiency, four scenarios go together and the fifth goes alone.
    assert sum("tags" in wanted for wanted in simulated) == 4


def test_a_worker_needs_none_of_the_libraries_for_tables_and_figures():
    heavy = {"pandas", "xarray", "matplotlib", "scipy.optimize"}
    code = (
        "import sys, estimators, studies.simulation.run.tasks, studies.simulation.run.workers;"
        f"estimators.get('tag_hoenig'); print(sorted(sys.modules.keys() & {heavy}))"
    )
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8")
    assert ran.stdout.strip() == "[]", ran.stderr
