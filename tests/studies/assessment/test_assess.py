"""The command that fits an assessment under each M."""

import html
import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_assessments import write_asap, write_lowestoft

import studies
from estimators import AssessmentModel, fit_assessment
from opmodel import AssessmentData
from studies.assessment.analysis import likelihood_profile, profile_caution
from studies.simulation.run.replay import write_record

pytestmark = pytest.mark.filterwarnings("ignore::studies.errors.Note")

DATA = AssessmentData.example()
FALLING = 0.15 + 0.3 / np.arange(1, len(DATA.age) + 1)
SHAPED = replace(DATA, m=FALLING)
M_TABLE = pd.DataFrame({"age": DATA.age, "M": FALLING})
QUICK = ("--starts", 1, "--profile-points", 0)
FAST = {"starts": 1, "profile_points": 0}


@pytest.fixture
def assess(cli):
    """Runs the command on noise-free data, with a true M of 0.2 and a stated M that falls."""
    write_record(SHAPED, Path())

    def run(*arguments, code=0):
        ran = cli("assess", "assessment", "--format", "json", *QUICK, *arguments, code=code)
        return ran.err if code else json.loads(ran.out)

    return run


def objective(**settings):
    return pytest.approx(fit_assessment(SHAPED, AssessmentModel(**settings), starts=1).objective)


def test_m_is_recovered_and_changes_are_from_the_reference(assess):
    found, high = assess(
        "--m", "estimate", "--m", 0.3, "--m-shape", "constant", "--reference", ".30"
    )
    assert found["M"] == pytest.approx(0.2, rel=0.05)
    assert found["M_lower"] < 0.2 < found["M_upper"]
    assert found["converged"] is True
    assert (high["M"], high["log_M_se"], high["advised_catch_change"]) == (0.3, None, 0)
    change = found["advised_catch"] / high["advised_catch"] - 1
    assert found["advised_catch_change"] == pytest.approx(change)
    assert change < -0.2
    assert found["by_year"][-1]["SSB_upper"] == pytest.approx(found["terminal_SSB_upper"])
    assert sum(found["terms"].values()) == pytest.approx(found["objective"])


def test_a_number_scales_the_files_shape_over_the_chosen_ages():
    for ages, rows in ((None, slice(None)), ((3, None), DATA.age >= 3)):
        (run,) = studies.assess(SHAPED, 0.25, m_ages=ages, starts=1, profile_points=0).runs
        assert run.fit.stock.m_at_age[-1] == pytest.approx(0.25 * FALLING / FALLING[rows].mean())


def test_a_number_that_is_not_the_m_of_every_age_is_explained():
    def notes(data, **more):
        return " ".join(studies.assess(data, 0.25, starts=1, profile_points=0, **more).notes)

    assert f"{0.25 * FALLING[-1] / FALLING.mean():.3g} at age {DATA.age[-1]:g}" in notes(SHAPED)
    assert notes(SHAPED, m_shape="constant") == notes(replace(DATA, m=0.2)) == ""


def test_an_m_of_zeros_is_no_m(assess):
    write_record(replace(DATA, m=0.0), Path())
    assert "--m file: these data hold no M" in assess("--m", "file", code=2)
    assert assess("--m", 0.2)["objective"] == objective(m=0.2, m_shape="constant")


def test_the_target_sets_the_status_and_the_advice(assess):
    found = assess("--m", "file", "--target", "F0.1")
    fit = fit_assessment(SHAPED, AssessmentModel(m="given"), starts=1)
    assert found["advised_catch"] == pytest.approx(fit.advice.f01.advised_catch)
    assert found["F40"] == pytest.approx(fit.advice.f40.f)
    side = "above" if fit.terminal_f > fit.advice.f01.f else "below"
    assert found["stock_status"].startswith(f"F {side} target")


def test_estimators_and_the_tables_that_other_commands_write(assess, cli):
    Path("mine.py").write_text(
        "from estimators import estimator\n@estimator\ndef mine(tmax_yr):\n"
        "    return 3 / tmax_yr\n",
        encoding="utf-8",
    )
    ages = f"{DATA.age[0]:g}-{DATA.age[-1]:g}"
    table = cli("schedule", "atlantic-menhaden", "--ages", ages, "--format", "csv").out
    Path("m.csv").write_text(table, encoding="utf-8")
    constant, at_age, saved = assess(
        *("--m", "mine.py", "--m", "lorenzen_1996", "--m", "m.csv", "--stock", "atlantic-menhaden")
    )
    assert constant["objective"] == objective(m=0.3, m_shape="constant")
    rates = pd.read_csv("m.csv")["M"].to_numpy()
    assert at_age["M"] == saved["M"] == pytest.approx(rates.mean())
    assert assess("--m-shape", "m.csv")["objective"] == objective(m_shape=rates)


def test_an_m_from_the_same_data_is_not_passed_off_as_known(assess):
    fixed, free = assess("--m", "assessment_m", "--m", "estimate", "--m-shape", "constant")
    assert fixed["M"] == pytest.approx(free["M"], rel=1e-3)
    assert fixed["terminal_SSB_upper"] < free["terminal_SSB_upper"]
    assert (fixed["status"], free["status"]) == ("caution", "ok")
    assert "intervals are too narrow" in fixed["reason"]


def test_the_datas_weights_are_used_only_with_their_unit(assess):
    assert "--weight-unit" in assess("--m", "lorenzen_1996", code=2)
    for unit, grams in (("g", 1), ("kg", 1000)):
        rates = 3 * (grams * DATA.stock_weight[-1]) ** -0.288
        found = assess("--m", "lorenzen_1996", "--weight-unit", unit)
        assert found["M"] == pytest.approx(rates.mean())


def test_tables_by_year_and_age_in_every_form(assess):
    m = np.outer(np.linspace(0.8, 1.2, len(DATA.year)), FALLING)
    wide = pd.DataFrame(m, DATA.year.astype(int), [f"M{age:g}" for age in DATA.age])
    wide.rename_axis("year").to_csv("wide.csv")
    year, age = (part.ravel() for part in np.meshgrid(DATA.year, DATA.age, indexing="ij"))
    long = pd.DataFrame({"year": year, "age": age}).astype(int)
    long.assign(M=m.ravel(), reason="a guess")[::-1].to_csv("long.csv", index=False)
    parts = long.assign(species="sprat", M1=0.1, M2=m.ravel() - 0.1)
    pd.concat([parts.assign(species="cod", M2=0), parts]).to_csv("parts.csv", index=False)
    found = assess("--m", "wide.csv", "--m", "long.csv", "--m", "parts.csv", "--species", "Sprat")
    assert [one["objective"] for one in found] == [objective(m="given", m_shape=m)] * 3
    assert ["long.csv: a guess" in one["reason"] for one in found] == [False, True, False]
    assert "cod, sprat; pick one with --species" in assess("--m", "parts.csv", code=2)
    wide[2:].rename_axis("year").to_csv("late.csv")
    assert f"no M for {DATA.year[0]:g}-{DATA.year[1]:g}" in assess("--m", "late.csv", code=2)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_a_saved_prior_is_of_adults(assess, cli, form):
    printed = cli("prior", "--add", "tags=0.3,0.05", "--format", form).out
    Path("saved").write_text(printed, encoding="utf-16")
    found = assess("--prior", "saved")
    ages = int(DATA.age[DATA.maturity[-1] >= DATA.maturity.max() / 2][0]), int(DATA.age[-1])
    assert (found["first_age"], found["last_age"]) == ages
    assert ages[0] > DATA.age[0]
    assert found["objective"] == objective(prior_median=0.3, prior_sd=0.05, m_ages=ages)


def test_the_prior_from_estimate_brings_its_ages_and_its_doubts(assess):
    Path("saved").mkdir()
    row = (
        "M,sd_of_log_M,first_age,last_age,prior_M,status,reason\n0.3,0.2,4,30,0.9,caution,few fish"
    )
    Path("saved/estimate.csv").write_text(row, encoding="utf-8")
    found = assess("--prior", "saved")
    assert found["objective"] == objective(prior_median=0.3, prior_sd=0.2, m_ages=(4, 30))
    assert found["status"] == "caution"
    assert "the prior: few fish" in found["reason"]


def test_the_page_and_tables_give_a_failed_fit_its_reason_and_no_results(cli):
    write_record(replace(SHAPED, indices=[replace(DATA.indices[0], name="<b>$x")]), Path())
    Path("bad.py").write_text(
        "from estimators import estimator\n@estimator\ndef bad(assessment):\n    return -1.0\n",
        encoding="utf-8",
    )
    Path("out").mkdir()
    Path("out/assess_ages_9.png").touch()
    ran = cli(
        *("assess", "assessment", "--m", "estimate", "--m", "bad.py", "--out", "out"),
        *("--format", "csv", "--starts", 1, "--profile-points", 4),
    )
    good, failed = pd.read_csv(io.StringIO(ran.out)).to_dict("records")
    assert not failed["converged"]
    assert np.isnan([failed[n] for n in ("objective", "terminal_SSB", "F40", "M_change")]).all()
    page = Path("out/assessment.html").read_text(encoding="utf-8")
    failure = f"--m bad: {failed['status']}: {failed['reason']}"
    assert f"warning: {failure}" in ran.err
    assert html.unescape(page).count(f"Caution: {failure}") == 1
    assert page.count("not a replacement for Stock Synthesis or BAM") == 1
    assert "&lt;b&gt;$x" in page
    assert page.count("data:image/png") == len(list(Path("out").glob("*.png"))) == 7
    assert set(pd.read_csv("out/stock_by_year.csv")["m_source"]) == {"estimate"}
    profile = pd.read_csv("out/profile.csv").set_index("M")["objective"] - good["objective"]
    ends = np.isclose(profile.index, good["M_lower"]) | np.isclose(profile.index, good["M_upper"])
    assert profile[ends].tolist() == pytest.approx([1.92, 1.92], abs=0.01)


def test_an_index_is_drawn_only_at_the_ages_that_it_covers():
    young = replace(DATA.indices[0], at_age=np.where(DATA.age <= 3, DATA.indices[0].at_age, np.nan))
    data = replace(DATA, indices=[*DATA.indices, replace(young, name="young", sample_size=0.01)])
    figure = studies.assess(data, 0.2, starts=1, profile_points=0).figure("assess_selectivity")
    fishery, _, index = (panel.lines[0].get_xdata().tolist() for panel in figure.axes[:3])
    assert (fishery, index) == (DATA.age.tolist(), DATA.age[DATA.age <= 3].tolist())


def test_data_that_say_nothing_of_stock_size_give_a_reason_and_no_numbers(cli):
    write_record(replace(DATA, indices=(), catch=replace(DATA.catch, sample_size=0, cv=3)), Path())
    found = json.loads(cli("assess", "assessment", "--format", "json", "--out", "out", *QUICK).out)
    assert found["converged"] is False
    assert [found[name] for name in ("M", "objective", "F40", "advised_catch")] == [None] * 4
    page = Path("out/assessment.html").read_text(encoding="utf-8")
    assert found["reason"] in page
    assert "<img" not in page


def test_the_remarks_on_a_record_are_on_its_page_once(here):
    catch = replace(DATA.catch, sample_size=0, cv=3)
    data = replace(DATA, indices=(), catch=catch, cautions=("is it in kg?",), notes=("pooled",))
    page = studies.assess(data, starts=1, profile_points=0, out="out").page.read_text("utf-8")
    assert page.count("is it in kg?") == page.count("<li>Caution: is it in kg?</li>") == 1
    assert page.count("<li>Note: pooled</li>") == 1


def test_a_silly_m_is_never_ok_and_a_failure_keeps_the_doubts_of_its_m(assess):
    Path("high.csv").write_text(
        "age,M,reason\n" + "".join(f"{a:g},3,a guess\n" for a in DATA.age), encoding="utf-8"
    )
    low, high = assess("--m", 0.001, "--m", "high.csv")
    assert "outside the usual 0.01 to 5" in low["reason"]
    assert high["converged"] is False
    assert re.search("M may be too high.*high.csv: a guess", high["reason"])


def test_an_impossible_f_is_a_caution(monkeypatch):
    monkeypatch.setattr("estimators.assessment.fit.MOST_F", 2)
    total = np.where(DATA.year == DATA.year[-1], 30, 1) * DATA.catch.total
    data = replace(DATA, catch=replace(DATA.catch, total=total))
    (run,) = studies.assess(data, 0.2, starts=1, profile_points=0).runs
    assert run.fit.terminal_f > 2
    assert f"F is over 2 a year, first in {DATA.year[-1]:g}" in run.verdict.reason


def test_a_profile_that_contradicts_the_fit_puts_it_in_doubt():
    fit = fit_assessment(DATA, starts=1)
    profile = likelihood_profile(fit, [], 3)
    assert profile_caution(profile, fit) == ""
    for rise, words in ((-1, "not the best optimum"), (1, "more than one dip")):
        far = replace(profile[0], minimum=replace(profile[0].minimum, value=fit.objective + rise))
        assert words in profile_caution([far], fit)
    at_once = fit.profile(refit.m for refit in profile)
    assert [refit.objective for refit in profile] == [refit.objective for refit in at_once]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--m", "0,3"], "decimal point"),
        (["--m", "nan"], "above 0"),
        (["--m", "0.2", "--m", "0.20"], "given twice"),
        (["--m", "hamel_cope_2022"], "--stock"),
        (["--m", "hamel_cope_202"], "hamel_cope_2022"),
        (["--m", "all"], "a set of estimators"),
        (["--m", "absent.csv"], "absent.csv"),
        (["--m-shape", "hamel_cope_2022", "--stock", "blue-shark"], "not one at-age estimator"),
        (["--reference", "file"], "must be one of --m"),
        (["--prior-median", "0.3"], "both"),
        (["--prior-median", "0.3", "--prior-sd", "-1"], "prior"),
        (["--prior", "assessment/totals.csv"], "totals.csv"),
        (["--m-ages", "90+"], "within the data's ages"),
        (["--steepness", "0.1"], "steepness"),
    ],
)
def test_bad_options_are_refused(assess, arguments, message):
    assert message in assess(*arguments, code=2)


def test_a_folder_that_cannot_be_used_is_refused_before_any_fit(assess, monkeypatch):
    monkeypatch.setattr("studies.assessment.analysis.fit_assessment", None)
    M_TABLE.to_csv("profile.csv", index=False)
    assert "would be written over" in assess("--m", "profile.csv", "--out", ".", code=2)
    assert "where a folder is needed" in assess("--out", "profile.csv", code=2)
    with pytest.raises(studies.InputError, match="would be written over"):
        studies.assess(DATA, {"mine": "profile.csv"}, out=".")


def test_tables_of_m_are_labelled_by_their_keys(assess):
    M_TABLE.to_csv("m.csv", index=False)
    doubled = {"age": DATA.age, "M": 2 * FALLING}
    tables = {path.stem: pd.read_csv(path) for path in Path("assessment").glob("*.csv")}
    m = [0.2, M_TABLE, {"file m": "m.csv", "doubled": doubled}]
    table = studies.analyse("assess", tables, m=m, reference=M_TABLE, **FAST).table
    assert table["m_source"].tolist() == ["0.2", "table", "file m", "doubled"]
    assert table["M_change"].tolist() == pytest.approx([0.2 / FALLING.mean() - 1, 0, 0, 1])
    assert table["objective"][1] == objective(m="given")
    shaped = studies.assess(DATA, 0.2, m_shape=M_TABLE, **FAST).table
    assert shaped["objective"][0] == pytest.approx(table["objective"][0])
    with pytest.raises(studies.InputError, match="label each table of M"):
        studies.assess(DATA, [M_TABLE, doubled])
    with pytest.raises(studies.InputError, match="`m='late'`: it starts at age"):
        studies.assess(DATA, {"late": M_TABLE[1:]})
    with pytest.raises(studies.InputError, match="`m`: a dictionary holds the columns"):
        studies.assess(DATA, {"low": 0.2})


def test_a_prior_may_be_the_result_of_its_command_and_a_stock_a_dictionary(assess):
    stock = {"tmax_yr": 18}
    for prior in (studies.prior(stock), studies.analyse("prior", stock)):
        m = ["estimate", "hamel_cope_2022", M_TABLE]
        report = studies.analyse(
            "assess", "assessment", m=m, prior=prior, stock=stock, encoding="utf-8", **FAST
        )
        assert report.table["M"][1] == pytest.approx(5.4 / 18)
        assert report.result.runs[0].model.prior_median == pytest.approx(5.4 / 18, rel=0.01)


def test_the_result_keeps_its_messages_and_shows_itself(here):
    with pytest.warns(studies.Note, match="`m_shape='constant'`"):
        result = studies.assess(SHAPED, [0.25, 0.001], out="out", **FAST)
    assert {(m.level, m.about, m.setting) for m in result.messages} >= {
        ("note", "", "m_shape"),
        ("caution", "`m='0.001'`", ""),
    }
    assert result.page.read_text("utf-8").count("keeps the shape of the data") == 1
    assert repr(result).startswith("<Assessments 'What M changes: the given data': caution, 2 rows")
    assert len(repr(result.runs)) < 2000
    assert result.figure().axes[0].get_title("left").startswith("M at age")


@pytest.mark.parametrize("m", ["m.csv", ["m.csv", 0.2]])
def test_a_doubt_of_a_table_of_m_is_listed_once_with_its_file(here, m):
    Path("m.csv").write_text(
        M_TABLE.to_csv(index=False) + f"{DATA.age[-1] + 1:g},99\n", encoding="utf-8"
    )
    report = studies.analyse("assess", DATA, m=m, **FAST)
    (caution,) = (message for message in report.messages if "M reaches 99" in message.text)
    assert str(caution).count("m.csv") == 1


def test_progress_counts_fits_and_profile_points_and_can_cancel(here):
    calls = []

    def watch(name, done, total):
        calls.append((name, done))
        if calls[-1] == ("Likelihood profile", 2):
            raise studies.Cancelled

    with pytest.raises(studies.Cancelled):
        studies.assess(DATA, [0.2, 0.3], starts=1, out="out", progress=watch)
    assert calls == [(name, n) for name in ("Fitting", "Likelihood profile") for n in range(3)]
    assert not Path("out").exists()


def test_cut_and_misaligned_files_are_refused_with_the_place(cli):
    path = write_asap(Path())
    path.write_text(path.read_text(encoding="utf-8")[:400], encoding="utf-8")
    assert re.search(r"stock\.dat.*line \d+", cli("assess", path, code=2).err)
    write_asap(Path(), {"maturity": "0 0.5 1\n0 0.5\n0 0.6 1\n0.1 0.6 1"})
    assert re.search(r"stock\.dat, line \d+.*maturity", cli("assess", path, code=2).err)
    write_lowestoft(Path(), cn="2001 2004\n1 3\n1\n10 20 5.5\n30 10\n1 1 1\n8 0 2")
    assert "cn.dat, line 7" in cli("assess", ".", code=2).err


def options_of(settings):
    settings, options = dict(settings), []
    if not settings.pop("estimate_M", 1):
        options += ["--m", settings.pop("M", "file")]
    if settings.pop("constant_M", 0):
        options += ["--m-shape", "constant"]
    if "dome" in settings:
        options += ["--fishery-curve", "dome" if settings.pop("dome") else "logistic"]
    return options + [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]


@pytest.mark.parametrize(
    "stock", ["yellowtail_flounder", "north_sea_cod", "atlantic_menhaden", "li_2021"]
)
def test_the_command_gives_the_fits_of_tmb(cli, reference, stock):
    values = json.loads(
        (reference / "reference/assessment_values.json").read_text(encoding="utf-8")
    )[stock]
    path = reference / "data/assessment" / values["file"].removeprefix("data/")
    for case in values["fits"]:
        options = [*options_of(case["settings"]), "--format", "json", "--profile-points", 0]
        found = json.loads(cli("assess", path, *options).out)
        assert found["converged"]
        assert found["objective"] == pytest.approx(case["objective"], abs=1e-3, rel=0)
        names = ("M", "log_M_se", "terminal_SSB", "terminal_F", "depletion")
        expected = {name: case[name] for name in names} | {"advised_catch": case["F40"]["catch"]}
        expected |= {name: case[name]["F"] for name in ("F40", "F0.1", "FMSY")}
        for name, value in expected.items():
            assert found[name] == (value and pytest.approx(value, rel=1e-3)), name
