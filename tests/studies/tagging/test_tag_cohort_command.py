"""``fit-tags`` with the cohort model. The data of tests/cases are made up, with M 0.2 and F 0.3."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES, table

from estimators import CohortModel, fit_cohorts
from studies import fit_cohort_files, replay
from studies.tagging import plots

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
KNOWN = ("--reporting", 0.5, "--tag-survival", 1)
AT_START = ("--released-at", "start")


@pytest.fixture
def fit(cli):
    return lambda *given: json.loads(cli("fit-tags", *given, "--format", "json").out)


def matrix(**labels):
    """The case without effort, as a triangular matrix."""
    back = pd.read_csv(CASES / "no_effort/recoveries.csv")
    wide = back.pivot_table("recovered", "release_year", "year").astype("Int64").reset_index()
    return wide.assign(released=10_000, **labels)


@pytest.mark.parametrize(
    ("case", "options", "method"),
    [
        ("october_releases", (), "cohort"),
        ("no_effort", ("--efficiency", 0.5), "cohort"),
        ("tag_survival_by_year", ("--starts", 2), "fixed"),
        ("tag_survival_by_year", ("--fishing", "effort"), "cohort"),
    ],
)
def test_the_default_is_the_model_that_the_data_suit(fit, case, options, method):
    found = fit(CASES / case, *options)
    assert (found["method"], found["converged"]) == (method, True)
    assert found["M_lower"] < found["M"] == pytest.approx(0.2, abs=0.002)


def test_effort_by_fleet_is_for_the_cohort_model_but_a_label_is_not(fit):
    shutil.copytree(CASES / "tag_survival_by_year", "t")
    effort = pd.read_csv("t/effort.csv")
    effort.assign(fleet=["nets", "rods"] * 3).to_csv("t/effort.csv", index=False)
    assert fit("t", "--starts", 1)["method"] == "fixed"
    both = pd.concat([effort.assign(fleet=name) for name in ("nets", "rods")])
    both.to_csv("t/effort.csv", index=False)
    pd.read_csv("t/recoveries.csv").assign(fleet="nets").to_csv("t/recoveries.csv", index=False)
    assert fit("t", "--starts", 1)["method"] == "cohort"


def test_without_a_reporting_rate_there_is_z_and_what_m_needs(cli, fit):
    found = fit(CASES / "no_effort")
    assert (found["M"], found["status"]) == (None, "missing input")
    assert found["Z"] == pytest.approx(0.5, abs=0.002)
    assert "high-reward tags or --reporting" in found["reason"]
    assert "cannot be estimated" in cli("fit-tags", CASES / "no_effort").out


def test_a_matrix_in_every_format(cli, fit):
    matrix().to_csv("m.csv", index=False)
    matrix().to_csv("m.dat", index=False, sep=" ", na_rep="NA")
    found = fit("m.dat", *KNOWN, *AT_START)
    assert (found["M"], found["status"]) == (pytest.approx(0.2, abs=0.002), "ok")
    np.testing.assert_allclose([f["estimate"] for f in found["fishing_mortality"]], 0.3, atol=0.002)
    row = table(cli("fit-tags", "m.csv", "--reporting", 0.5, "--format", "csv").out).iloc[0]
    assert (row["M"], row["status"]) == (pytest.approx(found["M"]), "caution")
    assert "--tag-survival" in row["reason"]
    simple = cli("fit-tags", "m.csv", "--simple", "--reporting", 0.5, "--format", "csv")
    np.testing.assert_allclose(table(simple.out)["estimate"], [0.2, 0.5, 0.5], atol=0.002)
    assert "includes fishing: it is not M" in simple.err


def test_options_are_laid_over_a_folder_s_settings(fit):
    shutil.copytree(CASES / "tag_survival_by_year", "t")
    Path("t/model.toml").write_text(
        "m_from = 2003\nreporting = 0.9\nlast_year = 2005\n", encoding="utf-8"
    )
    found = fit("t", "--reporting", "50%")
    assert found["classes"] == ["2001-2002", "2003-2005"]
    np.testing.assert_allclose(found["M_by_class"], 0.2, atol=0.003)


def test_groups_with_figures_and_a_bootstrap(cli):
    failed = matrix(sex="M")
    failed.iloc[:, 1:7] *= 0
    pd.concat([matrix(sex="F"), failed]).to_csv("m.csv", index=False)
    options = ("--by", "sex", "--m-from", 2004, "--fishing", "constant", "--starts", 1, *AT_START)
    shown = cli("fit-tags", "m.csv", *KNOWN, *options, "--bootstrap", 20, "--out", "o").out
    assert "no tag was recovered" in shown
    summary = pd.read_csv("o/summary.csv")
    assert summary["status"].tolist() == ["ok", "out of range"]
    assert summary["M (2004-2006)"][0] == pytest.approx(0.2, abs=0.002)
    assert summary["bootstrap_lower"][0] < 0.2 < summary["bootstrap_upper"][0]
    for name in ("by_step", "residuals"):
        counts = pd.read_csv(f"o/{name}.csv")
        assert counts["observed"].sum() == summary["recoveries"][0]
        np.testing.assert_allclose(counts["predicted"], counts["observed"], atol=2)
    drawn = {path.stem.removeprefix("1_F_") for path in Path("o").glob("*.png")}
    assert {"recoveries", "cohorts", "natural_mortality", "fit_by_cohort"} <= drawn


STUDY = """
replicates = 1
estimators = ["hoenig_1983"]
[stock]
growth = { linf_cm = 85, k_per_yr = 0.17, t0_yr = -0.6, lw_a = 0.006, lw_b = 3.05 }
maturity = { tmat_yr = 4 }
mortality = [{ type = "constant", m_per_yr = 0.3 }]
fishing.f_per_yr = 0.3
[tag_returns]
releases = [900, 0, 900, 900, 0, 0, 0, 0]
"""
BY_SIZE = {"length_edges_cm": 40, "linf_cm": 85, "k_per_yr": 0.17, "selectivity": "flat"}
PROGRAMMES = {
    "fleets and fates": (
        "fleets.nets = { share = 0.6, reporting = 0.7 }\n"
        "fleets.rods = { share = 0.4, reporting = 0.4, released_share = 0.5 }",
        {"fishing": "effort"},
    ),
    "dated, by size": (
        'steps_per_year = 3\nfirst_step = 2\ntime_in_step = 0.3\ndated = true\nmeasured = "length"',
        BY_SIZE,
    ),
    "types of tag, by age": (
        "high_reward_share = 0.2\ndouble_share = 0.3\nshedding_per_yr = 0.1\ntag_survival = 0.9\n"
        'measured = "age"\nreporting_known = false\nfleets.all = { share = 1, reporting = 0.5 }',
        {"age_edges": 4, "fishing": "constant"},
    ),
}


@pytest.mark.parametrize("name", PROGRAMMES)
def test_what_simulate_writes_gives_the_same_estimates(cli, fit, name):
    design, settings = PROGRAMMES[name]
    Path("s.toml").write_text(STUDY + design, encoding="utf-8")
    cli("simulate", "s.toml", "--out", "sim")
    data = replay("s.toml", 1, 1).world.observations["returns"][0]
    (result,) = fit_cohort_files("sim/returns", **settings)
    direct, found = fit_cohorts(data, CohortModel(**settings)), result.figures
    assert (direct.converged, found["reason"]) == (True, direct.reason)
    expected = (direct.m, direct.m_upper, direct.log_likelihood)
    assert (found["M"], found["M_upper"], found["log_likelihood"]) == pytest.approx(expected, 1e-5)
    if name == "dated, by size":
        assert fit("sim/returns")["M"] == pytest.approx(fit_cohorts(data).m, 1e-5)


def test_regions_are_pooled_only_when_asked(cli, fit):
    shutil.copytree(CASES / "tag_survival_by_year", "t")
    for path in Path("t").iterdir():
        rows = pd.concat([pd.read_csv(path).assign(region=name) for name in "NS"])
        homes = {"release_region": rows["region"]} if path.stem == "recoveries" else {}
        rows.assign(**homes).to_csv(path, index=False)
    refusal = cli("fit-tags", "t", "--fishing", "constant", code=2).err
    assert "it is for cohort" in refusal
    assert "The cohort model pools any regions" in refusal
    found = fit("t", "--method", "cohort")
    assert (found["M"], found["released"]) == (pytest.approx(0.2, abs=0.002), 80_000)
    assert "2 regions are pooled" in found["reason"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--posterior",), "--posterior has no use in --method cohort; it is for fixed,"),
        (("--start-m", 1), "The method was chosen to suit the data"),
        (("--method", "fixed", "--reporting", 0.5), "the reporting rate is --efficiency"),
        (("--method", "joint", "--steps", 2), "--steps has no use in --method joint"),
        (("--method", "joint", "--posterior"), "In place of a posterior, use --bootstrap"),
        (("--simple", "--starts", 2), "--starts has no use in --method simple"),
        (("--simple", "--method", "joint"), "--simple does not go with --method joint"),
        (("--reporting", 0), "no tag would come back"),
        (("--method", "joint"), "One table is for --method cohort"),
        (("--simple", "--mixing-steps", 1), "--mixing-steps has no use in --method simple"),
        (("--reporting", 43), "--reporting: '43' is not a number from 0 to 1"),
        (("--reporting", 0.4, "--efficiency", 0.4), "give one of them"),
        (("--m-from", "2003;2004"), "--m-from: '2003;2004' is not numbers"),
        (("--model", "m.toml"), "m.toml: unknown key 'mixing'; did you mean 'mixing_steps'?"),
        ((*KNOWN, "--age-edges", 3), "need each fish's age at release"),
    ],
)
def test_options_that_cannot_be_right(cli, options, words):
    matrix().to_csv("m.csv", index=False)
    Path("m.toml").write_text("mixing = 1", encoding="utf-8")
    assert words in cli("fit-tags", "m.csv", *options, code=2).err


@pytest.mark.usefixtures("here")
def test_a_class_has_one_colour_in_every_panel_of_f():
    # The smallest fish have grown out of their class by the time that they are mixed.
    pd.concat([matrix(length_cm=length) for length in (35, 45, 70)]).to_csv("m.csv", index=False)
    sizes = {"length_edges_cm": [40, 60], "linf_cm": 100, "k_per_yr": 0.1}
    (result,) = fit_cohort_files("m.csv", reporting=0.5, mixing_steps=1, starts=1, **sizes)
    (figure,) = plots._fishing_mortality(result.fit)
    panels = [
        {line.get_label(): line.get_color() for line in axes.lines if "cm" in line.get_label()}
        for axes in figure.axes
    ]
    fewer, every = sorted(panels, key=len)
    assert (len(fewer), len(set(every.values()))) == (2, 3)
    assert fewer.items() < every.items()


def test_a_folder_s_table_of_reporting_rates_may_be_named_so(fit):
    shutil.copytree(CASES / "no_effort", "t")
    rates = pd.DataFrame({"Year": range(2001, 2007), "Reporting rate": 0.5})
    rates.to_csv("t/Reporting rate.csv", index=False, sep=";", decimal=",")
    assert fit("t")["M"] == pytest.approx(0.2, abs=0.002)
    assert fit("t", "--simple")[0]["estimate"] == pytest.approx(0.2, abs=0.002)
    rates.assign(**{"Reporting rate": 1}).to_csv("t/efficiency.csv", index=False)
    assert fit("t")["M"] == pytest.approx(0.35, abs=0.002)


@pytest.mark.parametrize("data", ["m.csv", "t"])
def test_the_simple_estimates_take_the_cohort_model_s_rates(cli, fit, data):
    matrix().to_csv("m.csv", index=False)
    shutil.copytree(CASES / "no_effort", "t")
    # Returns tell Z = 0.5 and survival * reporting * F = 0.15, so F is 0.25 here.
    hoenig = fit(data, "--simple", "--reporting", 0.75, "--tag-survival", 0.8)[0]
    assert hoenig["estimate"] == pytest.approx(0.25, abs=0.002)
    assert "tag_survival" not in (hoenig["reason"] or "")
    Path("t/model.toml").write_text(
        "reporting = 0.75\ntag_survival = 0.8\nmixing_steps = 1\n", encoding="utf-8"
    )
    named = () if data == "t" else ("--model", "t/model.toml")
    assert fit(data, "--simple", *named)[0] | {"messages": []} == hoenig | {"messages": []}
    changed = fit(data, "--simple", *named, "--tag-survival", 1)[0]
    assert changed["estimate"] == pytest.approx(0.3, abs=0.002)
    refusal = cli("fit-tags", data, "--simple", "--tag-survival", "estimated", code=2).err
    assert "one number above 0 for --tag-survival" in refusal


def test_z_says_when_it_counts_fish_that_were_let_go(fit):
    shutil.copytree(CASES / "no_effort", "t")
    back = pd.read_csv("t/recoveries.csv")
    let_go = back.assign(recovered=back["recovered"] // 4, fate="released")
    kept = back.assign(recovered=back["recovered"] - let_go["recovered"], fate="kept")
    pd.concat([kept, let_go]).to_csv("t/recoveries.csv", index=False)
    words = "25% of the returns are from fish that were let go"
    assert words in fit("t")["reason"]
    hoenig, *of_z = fit("t", "--simple", *KNOWN)
    assert (hoenig["estimate"], hoenig["status"]) == (pytest.approx(0.2, abs=0.002), "ok")
    assert [(z["status"], words in z["reason"]) for z in of_z] == [("caution", True)] * 2


def test_an_m_of_zero_is_explained(fit):
    found = fit(CASES / "no_effort", "--reporting", 0.2)
    assert (found["M"], found["status"]) == (0, "at bound")
    assert "reporting rate or tag survival may be too low" in found["reason"]


def test_the_table_says_what_was_assumed(cli):
    def shown(*options):
        return " ".join(cli("fit-tags", CASES / "no_effort", *KNOWN, *options).out.split())

    usual = shown()
    assert "Time of release the start of each year" in usual
    assert "Reporting rate 0.5 Tagging mortality none" in usual
    assert "Tags kept at first 1 Shedding per year 0 " in usual
    other = shown("--released-at", "middle", "--shedding-per-yr", 0.05, "--mixing-steps", 1)
    assert "Time of release" not in other
    assert "Mixing complete after 1 step" in other
    assert "Shedding per year 0.05" in other


def test_a_given_tag_survival_leaves_no_warning_of_its_lack(cli):
    shutil.copytree(CASES / "no_effort", "t")
    pd.read_csv("t/releases.csv").drop(columns="tag_survival").to_csv("t/releases.csv", index=False)
    assert "no tag_survival column" in cli("fit-tags", "t", "--simple").err
    assert "tag_survival" not in cli("fit-tags", "t", "--simple", *KNOWN).err


def test_a_matrix_is_asked_when_in_the_year_its_tags_were_released(fit):
    years = np.arange(2001, 2007)
    at_liberty = np.maximum(years - years[:4, None] - 0.25, 0)
    counts = np.round(1000 * 0.5 * 0.3 / 0.5 * -np.diff(np.exp(-0.5 * at_liberty)))
    april = pd.DataFrame(counts, columns=years[:5]).assign(year=years[:4], released=1000)
    april.to_csv("m.csv", index=False)
    found = fit("m.csv", *KNOWN)
    assert found["M"] < 0.15
    assert found["fit_p_value"] > 0.05
    for own in (found, fit("m.csv", *KNOWN, "--simple")[0]):
        assert own["status"] == "caution"
        assert "add a column month" in own["reason"]
    april.assign(month=4).to_csv("m.csv", index=False)
    found = fit("m.csv", *KNOWN)
    assert found["M"] == pytest.approx(0.2, abs=0.005)
    assert "--released-at" not in found["reason"]


@pytest.fixture
def real(reference):
    """Gives the files of a real data set, and holds the values of fishmethods and of our own."""
    values = json.loads(
        (reference / "reference/tag_return_values_2.json").read_text(encoding="utf-8")
    )
    return lambda pattern: sorted((reference / "data/samples").glob(pattern)), values


def test_striped_bass_as_tables_and_as_matrices(fit, real):
    files, values = real
    recoveries, releases = files("striped_bass_re*.csv")
    with pd.ExcelWriter("bass.xlsx") as book:
        for fate, rows in pd.read_csv(recoveries).groupby("fate"):
            wide = rows.pivot_table("recovered", "release_year", "year")
            wide.join(pd.read_csv(releases, index_col="year")).to_excel(book, sheet_name=fate)
    for peer in values["catch_and_release"]["fits"][1:]:
        options = [f"--reporting={f}={peer[f'reporting_{f}']}" for f in ("harvested", "released")]
        options += [f"--{r.lower()}-from={','.join(map(str, peer[f'{r}_from']))}" for r in "FM"]
        for data in ([releases, recoveries], ["bass.xlsx"]):
            found, tight = fit(*data, *options), peer["tight"]
            rates = pd.DataFrame(found["natural_mortality"])
            np.testing.assert_allclose(rates["estimate"], tight["estimate"]["M"], rtol=1e-4)
            plain_se = rates["se"] / np.sqrt(found["overdispersion"])
            np.testing.assert_allclose(plain_se, tight["SE"]["M"], rtol=1e-3)
            assert found["log_likelihood"] == pytest.approx(tight["log_likelihood"], abs=1e-4)


def test_yellowfin_by_size(fit, real):
    files, values = real
    Path("m.toml").write_text(
        'fishing = "constant"\npool_fleets = true\nlinf_cm = 142.7\nk_per_yr = 0.528\n'
        'released_at = "middle"\nsteps_at_liberty = 28\nlast_year = 2002\n',
        encoding="utf-8",
    )
    for ours in values["ours_size_specific"]["fits"]:
        options = ["--reporting", ours["reporting"]]
        options += ["--mixing-steps", int("F_first_step" in ours["estimate"])]
        if edges := ours["class_edges_cm"]:
            options += ["--length-edges-cm", ",".join(map(str, edges))]
        found = fit(*files("yellowfin_re*.csv"), "--model", "m.toml", *options)
        assert found["log_likelihood"] == pytest.approx(ours["log_likelihood"], abs=1e-4)
        m = found.get("M_by_class", found["M"])
        np.testing.assert_allclose(m, ours["estimate"]["M"], rtol=1e-4, atol=1e-6)
        assert found["status"] == ("at bound" if len(edges) == 4 else "caution")


def test_kelp_bass_bonito_and_telemetry(cli, fit, real):
    files, values = real
    found, ours = fit(*files("kelp_bass*"), "--kept-at-first", 1), values["ours_double_tags"]
    assert (found["double_tags_returned"], found["double_tags_with_two"]) == (112, 86)
    assert found["shedding_per_yr"] == pytest.approx(ours["shedding_per_yr"], rel=1e-5)
    assert found["shedding_log_likelihood"] == pytest.approx(ours["log_likelihood"], abs=1e-6)
    assert "missing in 1 row (line 558)" in found["reason"]
    found = fit(*files("bonito_tags.csv"))
    assert (found["recoveries"], found["M"], found["converged"]) == (138, None, True)
    assert "recaptures alone give Z but not M" in found["reason"]
    assert "telemetry" in cli("fit-tags", *files("*telemetry.csv"), code=2).err
