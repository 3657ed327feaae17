"""Growth as a target of studies."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_cube, shark, table

from estimators import Estimate, estimator
from opmodel import Target
from studies import Study, open_results, replay, run
from studies.simulation.report.sections import growth
from studies.simulation.report.subject import Subject
from studies.simulation.results.layout import FIGURE_FILES

CALLS = []
FED = {"id": "from_lengths", "estimator": "jensen_1996_k", "growth": "longest"}
BASE = {"stock": shark(years=3), "lengths": {"source": "population", "fish": 50}, "replicates": 6}


@estimator(results={"linf": Target("Linf"), "k": Target("K")})
def longest(lengths, *, k: float = 0.2):
    CALLS.append(lengths)
    if lengths.count[0, 0] > 2:
        raise ValueError("too many small fish")
    return {"linf": lengths.edges_cm[-1], "k": Estimate(k, lower=0.01, upper=0.21)}


def growth_study(**changes):
    members = [{"id": longest, "k": 0.15}, "aged_fish", "jensen_1996_k", FED]
    return Study(**BASE | {"estimators": members} | changes)


def test_growth_is_scored_apart_and_changes_nothing_of_m():
    study = growth_study()
    results, plain = run(study, jobs=1), run(growth_study(estimators=["jensen_1996_k"]), jobs=1)
    cube, true = results.cube.isel(scenario=0), study.scenarios["base"].stock.growth
    assert list(cube["estimator"]) == ["jensen_1996_k", "from_lengths"]
    for frame in (results.table, results.ranking, results.paired, results.failures):
        assert {*frame["estimator"]} <= {"jensen_1996_k", "from_lengths"}
    m = results.cube["estimate"].sel(estimator=["jensen_1996_k"])
    xr.testing.assert_equal(m, plain.cube["estimate"])
    assert plain.growth.empty
    assert "growth" not in growth_study(estimators=["jensen_1996_k"]).identity

    k = cube["growth_estimate"].sel(growth_estimator=["aged_fish.k_per_yr", "longest.k"])
    np.testing.assert_allclose(1.5 * k, cube["estimate"])
    rows = results.growth.set_index("estimator")
    np.testing.assert_allclose(rows["truth"], [true.linf_cm, true.k_per_yr] * 2)
    own = rows.loc["longest.k"]
    assert own["relative_bias"] == pytest.approx(0.15 / true.k_per_yr - 1)
    assert 0 < own["n_failed"] == np.isnan(k[1]).sum() < 6
    assert own["coverage"] == 1
    assert results.growth_failures["reason"].tolist() == ["ValueError: too many small fish"] * 2


def test_one_fit_serves_its_results_and_every_estimator_that_it_feeds():
    fed = [FED, FED | {"label": "other", "estimator": "lorenzen_1996"}]
    study = growth_study(estimators=[longest, *fed])
    CALLS.clear()
    ok = run(study, jobs=1).cube["growth_estimate"][0, 0].notnull()
    worked = [one for one in CALLS if one.count[0, 0] <= 2]
    assert len(worked) == ok.sum() > 0


def test_drawn_stocks_are_scored_on_their_own_growth():
    k = {"distribution": "uniform", "min": 0.1, "max": 0.2}
    study = growth_study(stock=shark(years=3, growth={"k_per_yr": k}))
    cube = run(study, jobs=1).cube.isel(scenario=0)
    own = cube.sel(growth_estimator="aged_fish.k_per_yr")
    np.testing.assert_array_equal(own["growth_truth"], cube["draw_stock_growth_k_per_yr"])
    np.testing.assert_array_equal(own["growth_estimate"], cube["seen_k_per_yr"])
    again = replay(study, replicate=3).growth()
    np.testing.assert_array_equal(again["estimate"], cube["growth_estimate"][:, 2])


def test_a_folder_resumes_and_reports(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        """
        stock = { species = "blue-shark", years = 3 }
        lengths.source = "population"
        estimators = [
          "aged_fish",
          { id = "elefan", label = "scan", title = "Scan", k_per_yr = [0.1, 0.15, 0.2] },
          { id = "from_lengths", estimator = "jensen_1996_k", growth = "scan" },
        ]
        """,
        encoding="utf-8",
    )
    run(tmp_path / "s.toml", replicates=2, out="o", jobs=1, report=False)
    ran = cli("run", "s.toml", "--replicates", 4, "--out", "o", "--jobs", 1, "--no-report")
    assert "2 of 4 replicates were already done" in ran.err
    assert "scan.k_per_yr" in ran.out
    results = open_results("o")
    whole = run(tmp_path / "s.toml", replicates=4, jobs=1)
    assert_same_cube(results.cube, whole.cube)
    pd.testing.assert_frame_equal(pd.read_csv("o/growth.csv"), whole.growth, check_dtype=False)
    _, overall, _, picture, *_ = growth(Subject(results))
    assert [row[:2] for row in overall.rows[:2]] == [["Aged fish", "K"], ["Scan", "K"]]
    assert re.fullmatch(FIGURE_FILES, f"{picture.name}.png")
    shown = table(cli("replay", "o", "--growth", "--format", "csv").out)
    np.testing.assert_allclose(shown["estimate"], whole.cube["growth_estimate"][0, :, 0])

    changed = (tmp_path / "s.toml").read_text(encoding="utf-8").replace('"aged_fish",', "")
    (tmp_path / "s.toml").write_text(changed, encoding="utf-8")
    assert "growth.aged_fish" in cli("run", "s.toml", "--out", "o", code=2).err


def test_a_section_that_leaves_scenarios_out_says_where_they_are(monkeypatch):
    monkeypatch.setattr("studies.simulation.plots.performance.growth_errors", lambda table: ())
    results = run(growth_study(replicates=2), jobs=1)
    results.growth = pd.concat(results.growth.assign(scenario=str(at)) for at in range(101))
    notice, tables = list(growth(Subject(results)))[3:5]
    assert notice.text == "The first 100 scenarios are here; all are in growth.csv."
    assert len(tables.blocks) == 100


def test_other_commands_keep_to_mortality(cli):
    assert not growth_study(estimators="all").growth
    assert "growth is not mortality" in cli("compare", "blue-shark", "-e", "elefan", code=2).err
    ran = cli("compare", "blue-shark", "-e", "aged_fish", "-e", "hoenig_1983", "--format", "csv")
    assert {*table(ran.out)["estimator"]} == {"hoenig_1983"}
    listed = table(cli("list", "estimators", "--format", "csv").out).set_index("id")["estimates"]
    assert (listed["mixture"], listed["from_lengths"]) == ("Linf and K", "M or Z")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"estimators": ["elefan"]}, "these give only growth"),
        ({"estimators": ["elefan", "default"], "lengths": None}, "needs lengths: set lengths"),
        ({"stock": shark(growth={"linf_slope_cm_per_yr": 1})}, "no one true Linf or K"),
        ({"factors": {"quantity": {"key": "lengths.fish", "values": [9, 99]}}}, "named quantity"),
    ],
)
def test_a_study_that_cannot_score_growth_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        growth_study(**changes)
