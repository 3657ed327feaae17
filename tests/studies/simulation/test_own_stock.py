"""A study of the user's own stock: taken from a file, and checked for signs of a mistake."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES, constant, shark, table

from estimators import estimator
from opmodel.stock.species import species_names
from studies import InputError, Note, Study, fit_fish, load_study, replay, run
from studies.output import style
from studies.simulation.plots import performance
from studies.simulation.run.replay import write_replicate

HAKE = (
    "tmax_yr = 18\nlinf_mm = 850\nk_per_yr = 0.17\nt0_yr = 0.3\ntmat_yr = 4\nlw_a = 0.006\nlw_b = 3"
)


def from_file(tmp_path, text, name="s.toml", **settings):
    (tmp_path / name).write_text(text, encoding="utf-8")
    stock = {"from_file": name, "mortality": constant(0.3)} | settings.pop("stock", {})
    return Study("study.toml", tmp_path, stock=stock, **settings)


def ids(study):
    return {member.id for member in study.estimators}


def test_a_species_file_gives_the_same_study_as_its_values_typed(tmp_path):
    typed = {
        "name": "s",
        "tmax_yr": 18,
        "growth": {"linf_cm": 85, "k_per_yr": 0.25, "t0_yr": 0.3, "lw_a": 0.006, "lw_b": 3},
        "maturity": {"tmat_yr": 4},
        "recruitment": {"age": 1},
        "mortality": constant(0.3),
    }
    study = from_file(tmp_path, HAKE, stock={"growth": {"k_per_yr": 0.25}})
    assert study.identity == Study(stock=typed).identity


def test_estimators_that_would_rest_on_a_stand_in_are_left_out(tmp_path):
    bare = "linf_cm = 60\nk_per_yr = 0.2"
    study = from_file(tmp_path, bare)
    assert ids(study) == {
        *("hoenig_1983", "hamel_cope_2022"),
        *("jensen_1996_k", "hamel_cope_2022_k", "then_2015_growth"),
    }
    assert len(study.resolved()["remarks"]) == 4
    assert "jensen_1996_tmat" in ids(from_file(tmp_path, bare, stock={"maturity": {"tmat_yr": 3}}))
    with pytest.raises(
        InputError, match=r"needs weight_g: set stock.growth.\w+, which s.toml lacks"
    ):
        from_file(tmp_path, bare, estimators=["lorenzen_1996"])


@pytest.mark.parametrize(
    ("text", "stock", "words"),
    [
        ("name,tmax_yr\na,9", {}, "gives no linf_cm or k_per_yr"),
        ("name,k_per_yr\na,1\nb,2", {}, "there are 2 stocks"),
        ("name,k_per_yr\na,1", {"species": "blue-shark"}, "either species or from_file"),
        ("name,k_per_yr\na,1", {"from_file": {"path": "s.csv"}}, "stock.from_file: unknown key"),
    ],
)
def test_a_file_that_cannot_give_a_stock(tmp_path, text, stock, words):
    with pytest.raises(InputError, match=words):
        from_file(tmp_path, text, "s.csv", stock=stock)


@pytest.mark.parametrize("m", [0.02, 0.3, 1.5])
def test_init_writes_a_study_that_runs_from_any_folder(cli, m):
    Path("my stocks.csv").write_text(
        f"name,L,K,t0,M\na,60,0.2,-1,0.1\nb's,60,{m / 1.5},-0.2,{m}", encoding="utf-8"
    )
    options = ("--from", "my stocks.csv", "--stock", "b's", "--column", "linf_cm=L")
    cli("init", "studies/b", *options)
    truth = run("studies/b.toml", replicates=1, jobs=1).by_factor()["truth"]
    np.testing.assert_allclose(truth / truth["M"], 1)
    np.testing.assert_allclose(truth["M"], [m / 1.5, m, 1.5 * m], 0.005)
    assert "no use without --from" in cli("init", "other", "--sheet", "a", code=2).err


@pytest.mark.parametrize(
    ("case", "words"), [("kg_study", "lw_a in kg"), ("anchovy_study", "steps_per_year = 12")]
)
def test_a_doubtful_stock_is_flagged_in_the_output_itself(cli, case, words, untabulated):
    ran = cli("run", CASES / f"{case}.toml", "--jobs", 1, "--no-report")
    assert words in ran.err
    assert words in " ".join(ran.out.split()).partition("Caution:")[2]
    assert ("There is no winner" in ran.out) == (case == "anchovy_study")


def test_the_anchovy_seldom_fails_with_a_monthly_step(cli, tmp_path):
    yearly = (CASES / "anchovy_study.toml").read_text(encoding="utf-8")
    (tmp_path / "monthly.toml").write_text(
        yearly.replace("[stock]", "[stock]\nsteps_per_year = 12"), encoding="utf-8"
    )
    ran = cli("run", "monthly.toml", "--jobs", 1, "--no-report")
    assert "Caution" not in ran.out
    summary = table((tmp_path / "monthly-results/summary.csv").read_text(encoding="utf-8"))
    assert summary["failure_rate"].max() < 0.05
    assert summary["age"].dropna().unique() == pytest.approx([month / 12 for month in range(37)])


def test_a_life_of_under_two_years_is_flagged():
    with pytest.warns(Note, match="live two years"):
        Study(stock=shark(mortality=constant(2.5), maturity={"tmat_yr": 1}, litter=None))


def test_what_is_built_in_is_not_flagged(cli):
    cli("init", "template")
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        studies = [load_study(name) for name in ("blue-shark", "template.toml")]
        studies += [Study(stock={"species": name}) for name in species_names()]
    assert not [study.cautions for study in studies if study.cautions]


def test_a_setting_that_has_no_effect_in_any_scenario_is_named():
    with pytest.warns(Note, match="effort_cv has no effect without sampling.survey_years"):
        Study(stock=shark(), sampling={"effort_cv": 0.2})
    with warnings.catch_warnings():
        warnings.simplefilter("error", Note)
        Study(stock=shark(), sampling={"effort_cv": 0.2}, factors={"sampling.survey_years": [0, 4]})


def test_a_studys_figures_keep_their_scale_when_one_estimator_explodes(monkeypatch):
    wild = estimator(id="wild")(lambda rng: 30 * rng.uniform(1, 2))
    study = Study(stock=shark(years=2), estimators=["table2", wild], replicates=5)
    results, drawn = run(study, jobs=1), []
    monkeypatch.setattr(performance, "finish", lambda figure, *_: drawn.append(figure.axes[0]))
    with style.styled():
        list(performance.m_at_age(results)), list(performance.relative_error(results))
    for axes, limits, arrow in (
        (drawn[0], drawn[0].get_ylim(), "^"),
        (drawn[1], drawn[1].get_xlim(), ">"),
    ):
        assert limits[1] < 2
        assert arrow in [line.get_marker() for line in axes.get_lines()[-3:]]
        axes.figure.draw_without_rendering()
        assert axes.get_position().width > 0.5  # The marks leave the panel its room.


def test_a_file_of_simulated_fish_gives_back_the_stock_that_made_it(tmp_path):
    stock = {
        "growth": {"linf_cm": 60, "k_per_yr": 0.25, "t0_yr": -0.5, "lw_a": 0.01, "lw_b": 3},
        "maturity": {"tmat_yr": 4, "slope_per_yr": 2},
        "mortality": constant(0.25),
    }
    sampling = {"fish": 4000, "length_cv": 0.12, "weight_cv": 0.2}
    write_replicate(replay(Study(stock=stock, sampling=sampling)), tmp_path)
    fit = fit_fish(tmp_path / "fish.csv")[0]
    mine = {"from_file": "fish.csv", "mortality": constant(0.25)}
    (scenario,) = Study("study.toml", tmp_path, stock=mine).scenarios.values()
    assert scenario.sampling.fish == 4000
    # A spread measured on n fish has a relative standard error of 1 / sqrt(2 n).
    assert scenario.sampling.length_cv == pytest.approx(0.12, rel=4 / np.sqrt(8000))
    assert scenario.sampling.weight_cv == pytest.approx(0.2, rel=4 / np.sqrt(8000))
    found = scenario.stock.maturity
    assert found.tmat_yr == pytest.approx(4, abs=4 * fit.se["tmat_yr"])
    assert found.slope_per_yr == pytest.approx(2, abs=4 * fit.se["maturity_slope_per_yr"])
    assert scenario.stock.growth.k_per_yr == pytest.approx(0.25, abs=4 * fit.se["k_per_yr"])


@pytest.mark.parametrize("file", ["species.toml", "fish.csv"])
def test_what_simulate_writes_gives_every_stored_life_history_estimate(cli, file, few_draws):
    Path("s.toml").write_text(
        'estimators = "all"\nstock = { species = "red-drum-north", timing = "middle" }\n'
        "sampling.ageing_cv = 0.05\ntruth.ages = [1, 20]",
        encoding="utf-8",
    )
    assert "--time-of-year 0.5" in cli("simulate", "s.toml", "--out", "sim").err
    stored = run("s.toml", replicates=1, jobs=1).cube["estimate_at_age"].squeeze()
    options = ("--all", "--ages", "1-20", "--time-of-year", 0.5, "--format", "csv")
    rows = pd.read_csv(io.StringIO(cli("compare", f"sim/{file}", *options).out)).dropna(subset="M")
    rows = rows[rows["estimator"].isin(stored["estimator"].to_numpy())]
    assert rows["estimator"].nunique() > 40
    for name, own in rows.groupby("estimator"):
        expected = stored.sel(estimator=name, age=own["age"].fillna(1).to_numpy())
        np.testing.assert_allclose(own["M"], expected, rtol=1e-9, err_msg=name)


def test_a_doubt_about_a_scenario_goes_with_its_results_in_every_form(cli):
    factor = '\n[factors.a]\nkey = "stock.growth.lw_a"\nvalues = [0.00001, 0.01]\n'
    Path("s.toml").write_text(
        (CASES / "kg_study.toml").read_text(encoding="utf-8") + factor, encoding="utf-8"
    )
    cli("run", "s.toml", "--replicates", 4, "--jobs", 1, "--no-report", "--out", "r")
    for name in ("summary", "paired", "table2"):
        rows = pd.read_csv(f"r/{name}.csv")
        assert (rows["caution"].notna() == (rows["scenario"] == "a=1e-05")).all()
    assert all(
        "Caution" in Path(f"r/table2.{kind}").read_text(encoding="utf-8") for kind in ("md", "tex")
    )
    for scenario, status in ((1, "caution"), (2, "ok")):
        shown = cli("replay", "r", "--scenario", scenario, "--format", "csv").out
        assert set(pd.read_csv(io.StringIO(shown))["status"]) == {status}
    assert "caution" in cli("average", "r", "--save", "w.toml", "--format", "json").out
    assert "doubtful study" in cli("compare", "blue-shark", "--from", "w.toml").err
    assert "caution" not in cli("average", "r", "--scenario", 2, "--format", "json").out
