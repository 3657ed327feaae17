"""``opmodel fit-lengths``: its settings, its outputs, and the peers' values through it."""

import io
import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_growth import from_cohorts, peer_values

from estimators import fit_length_catch_curve, registry
from estimators.lengths.growth_checks import check_timing
from opmodel.lengths.records import LengthFrequencies, MeanLengths
from studies import InputError, fit_lengths, read_lengths, read_stocks
from studies.lengths.commands import parse_grid

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
GROWTH = ("--linf-cm", 100, "--k-per-yr", 0.2)


def table_of(record):
    return pd.DataFrame(*record.tables().values())


@pytest.fixture
def fit(cli):
    """Runs the command among some files of known growth, and gives its JSON."""
    table_of(LengthFrequencies.example()).to_csv("slow.csv", index=False)
    table_of(from_cohorts(1)).to_csv("fast.csv", index=False)
    table_of(MeanLengths.example()).to_csv("means.csv", index=False)

    def run(file, method, *options):
        ran = cli("fit-lengths", file, "--method", method, "--format", "json", *options)
        return json.loads(ran.out)

    return run


def figures():
    return sorted(path.stem for path in Path("out").glob("*.png"))


def test_growth_reaches_compare_with_its_error_and_cautions(fit, cli):
    found = fit("fast.csv", "elefan", "--window", 9, "--out", "out")
    assert figures() == ["elefan_curves", "elefan_scores"]
    assert found["converged"]
    assert "Try a --window" in found["notes"][-1]
    assert "usually missed the true K" in found["reason"]
    assert found["score"] == pytest.approx(pd.read_csv("out/elefan_surface.csv")["score"].max())
    stock = read_stocks("out/species.toml")
    log_sd = np.sqrt(np.log1p((stock.sds["k_per_yr"][0] / found["k_per_yr"]) ** 2))
    width = found["k_per_yr_upper"] / found["k_per_yr_lower"]
    assert np.exp(2 * 1.96 * log_sd) == pytest.approx(width, rel=1e-3)
    ran = cli("compare", "out/species.toml", "-e", "jensen_1996_k", "--format", "csv")
    assert f"{1.5 * found['k_per_yr']:.6f}"[:-1] in ran.out
    assert "ELEFAN has no SE" in ran.out

    species = Path("out/species.toml")
    before = species.read_text(encoding="utf-8")
    z = fit("fast.csv", "catch-curve", "--species", species, "--out", "out")
    assert (z["k_per_yr"], z["status"]) == (found["k_per_yr"], "caution")
    assert "ELEFAN has no SE" in z["reason"]
    assert species.read_text(encoding="utf-8") == before
    species.write_text(before + "temp_c = 20\n", encoding="utf-8")
    assert "holds more" in cli("fit-lengths", "fast.csv", "--out", "out", code=2).err
    assert species.read_text(encoding="utf-8").endswith("temp_c = 20\n")


def test_a_range_of_one_value_is_doubted_unless_it_was_held(fit):
    lone = fit("fast.csv", "elefan", "--linf-cm", 40, "--k-per-yr", "0.1:1.1:0.5")
    assert (lone["k_per_yr"], lone["linf_cm_lower"]) == (0.6, None)
    assert "no other K scores near" in lone["reason"]
    assert "no other K" not in fit("fast.csv", "elefan", "--k-per-yr", 0.6)["reason"]


def test_the_mixtures_ages_reach_catch_curve(fit, cli):
    table_of(from_cohorts(1, samples=2, fish=2000)).to_csv("two.csv", index=False)
    found = fit("two.csv", "mixture", "--ages", 4, "--recruitment-time", 0.4, "--out", "out")
    assert figures() == ["mixture_classes", "mixture_curves"]
    assert found["k_per_yr_lower"] < 0.6 < found["k_per_yr_upper"]
    ran = cli("catch-curve", "out/mixture_numbers_at_age.csv", "-e", "regression", "--format=json")
    (z,) = json.loads(ran.out)
    (own,) = fit_lengths("two.csv", "mixture", ages=4, recruitment_time=0.4)
    direct = registry.get("regression")(catch_at_age=own.model.age_sample())
    assert (z["Z"], z["status"]) == (pytest.approx(direct.value), "caution")
    assert "inferred from lengths" in z["reason"]


def test_every_format_has_the_estimate_and_its_caution(fit, cli):
    direct = fit_length_catch_curve(LengthFrequencies.example(), 100, 0.2, last_cm=80).estimate
    found = fit("slow.csv", "catch-curve", *GROWTH, "--last-cm", 80)
    assert [found["Z"], found["Z_upper"]] == pytest.approx([direct.value, direct.upper])
    beyer = ("fit-lengths", "slow.csv", "--method", "beyer", *GROWTH)
    m = fit("slow.csv", "beyer", *GROWTH, "--out", "out")
    row = pd.read_csv(io.StringIO(cli(*beyer, "--format", "csv").out)).iloc[0]
    assert (row["quantity"], row["value"]) == ("M", pytest.approx(m["M"]))
    assert all("assuming F is 0" in text for text in (m["reason"], row["reason"], cli(*beyer).out))
    assert figures() == ["beyer_fit"]


def test_a_failure_has_a_reason_and_no_estimate(fit):
    found = fit("slow.csv", "catch-curve", "--linf-cm", 10, "--k-per-yr", 0.2, "--out", "out")
    assert (found["converged"], found["Z"]) == (False, None)
    assert "longer than Linf" in found["reason"]
    assert not Path("out/species.toml").exists()


def test_powell_wetherall_needs_no_growth(fit):
    alone = fit("slow.csv", "powell-wetherall", "--last-cm", 70, "--out", "out")
    assert alone["Z"] is None
    assert read_stocks("out/species.toml").inputs["linf_cm"] == [alone["linf_cm"]]
    both = fit("slow.csv", "powell-wetherall", "--last-cm", 70, "--linf-cm", 60, "--k-per-yr", 0.2)
    assert both["Z"] == pytest.approx(0.2 * alone["Z_over_K"])
    assert "outside this fit's interval" in both["reason"]


def test_mean_length_gives_m_with_effort_and_z_without(fit):
    found = fit("means.csv", "mean-length", *GROWTH, "--out", "out")
    assert found["M"] == pytest.approx(0.2, abs=0.01)
    assert tomllib.loads(Path("out/species.toml").read_text(encoding="utf-8"))["linf_cm"] == 100
    found = fit("means.csv", "mean-length", *GROWTH, "--ignore-effort", "--out", "out")
    assert [period["Z"] for period in found["periods"]] == pytest.approx([0.3, 0.6, 0.4], abs=0.02)


def test_each_group_has_its_own_fit_and_growth(fit, unpainted):
    slow = table_of(LengthFrequencies.example())
    parts = {"a": slow, "b": table_of(from_cohorts(1)), "none": slow.assign(count=0)}
    pd.concat(part.assign(site=name) for name, part in parts.items()).to_csv("all.csv", index=False)
    Path("stocks.csv").write_text(
        "name,linf_cm,k_per_yr\nsite b,40,0.6\na,100,0.2\n", encoding="utf-8"
    )
    a, b, none = fit("all.csv", "catch-curve", "--by", "site", "--species", "stocks.csv")
    assert a.pop("messages")[-1]["about"] == "site none"
    alone = fit("slow.csv", "catch-curve", *GROWTH)
    assert [one["text"] for one in alone.pop("messages")] == alone["notes"]
    assert a == {"group": {"site": "a"}} | alone
    assert b["Z"] == fit("fast.csv", "catch-curve", "--linf-cm", 40, "--k-per-yr", 0.6)["Z"]
    assert (none["converged"], none["Z"]) == (False, None)
    fit("all.csv", "powell-wetherall", "--by", "site", "--out", "out")
    assert figures() == ["1_a_powell_wetherall_fit", "2_b_powell_wetherall_fit"]
    assert read_stocks("out/species.csv").names == ("site a", "site b")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("slow.csv --method mixture --window 5", "--window has no use in --method mixture"),
        ("slow.csv --method beyer --linf-cm 100", "needs growth: give --k-per-yr"),
        ("slow.csv --method beyer --linf-cm 90:100 --k-per-yr 1", "must be one number"),
        ("slow.csv --k-per-yr 0,5", "is not a number"),
        ("slow.csv --k-per-yr 1:2:1e-9", "no more than 10,000 steps"),
        ("slow.csv --max-age-yr 0", "slow.csv: --max-age-yr must be above 0"),
        ("means.csv --method mean-length --species blue-shark --changes 1", "--ignore-effort"),
        ("uneven.csv", "uneven.csv: ELEFAN needs bins of one width, but the bin from 14 to 18"),
    ],
)
def test_refusals(fit, cli, arguments, words):
    Path("uneven.csv").write_text(
        "length_cm,n\n10-12,1\n12-14,5\n14-18,2\n18-20,1\n", encoding="utf-8"
    )
    assert words in cli("fit-lengths", *arguments.split(), code=2).err


def test_python_refuses_an_unknown_setting():
    with pytest.raises(InputError, match="window"):
        fit_lengths("any.csv", "elefan", windw=5)


def test_a_grid_reaches_its_end():
    assert parse_grid("0.1:0.3:0.1") == [0.1, 0.2, 0.3]
    assert parse_grid("10-20")[::20] == [10, 15, 20]
    assert parse_grid("1e-2") == 0.01


def test_the_peers_growth(fit, reference):
    """TropFishR and mixdist, whose values for alba are in mm."""
    alba, pike = (reference / f"data/samples/{name}.csv" for name in ("alba", "pike"))
    peer = peer_values(reference, "elefan")
    grids = ("--linf-cm=0.8:1.6:0.05", "--k-per-yr=0.2:3:0.1", "--anchor=0.025:0.975:0.05")
    found = fit(alba, "elefan", *grids)
    assert (found["linf_cm"], found["k_per_yr"], found["curves_tried"]) == (1.5, 0.9, 9860)
    assert found["score"] == pytest.approx(peer["full_grids"][0]["best_Rn"], abs=1e-9)
    for one in peer["scores_at_fixed_parameters"]:
        if one["data"] == "alba_last4" or (one["addl_sqrt"] and one["data"] != "alba"):
            continue
        options = ["--linf-cm", one["Linf"] / (10 if one["data"] == "alba" else 1)]
        flags = {"k-per-yr": "K", "anchor": "t_anchor", "amplitude": "C", "fastest-at": "ts"}
        flags |= {"window": "MA", "max-age-yr": "agemax"}
        options += [f"--{flag}={one[key]}" for flag, key in flags.items()]
        options += ["--damp-small-counts"] if one["addl_sqrt"] else []
        options += [] if one["flagging_out"] else ["--no-flagging"]
        found = fit(alba.with_stem(one["data"]), "elefan", *options)
        assert found["score"] == pytest.approx(
            one.get("ours_without_the_bugs", one)["Rn"], abs=1e-9
        )
    peer = peer_values(reference, "mixture")
    found = fit(pike, "mixture", "--ages", 5)
    assert found["deviance"] == pytest.approx(peer["pike"][0]["deviance"], abs=1e-5)
    for one in peer["ours_alba"]:
        found = fit(alba, "mixture", "--ages", 2, "--recruitment-time", one["recruitment_time"])
        assert found["score"] == pytest.approx(one["log_likelihood"], abs=1e-5)
        assert found["linf_cm"] == pytest.approx(one["Linf"] / 10, rel=1e-3)


def test_the_peers_mortality(fit, reference):
    """TropFishR and MLZ."""
    folder = reference / "data/samples"

    def bins(one):
        return "--first-cm", one["first_mid"], "--last-cm", one["last_mid"]

    for one in peer_values(reference, "length_converted_catch_curve")["fits"]:
        options = ["--linf-cm", one["Linf"], "--k-per-yr", one["K"], *bins(one)]
        options += ["--cumulative"] if one["cumulative"] else []
        found = fit(folder / one["data"], "catch-curve", *options)
        rises = "rise" in one.get("note", "")
        assert found["Z"] == (None if rises else pytest.approx(one["Z"], abs=1e-9))
    for one in peer_values(reference, "powell_wetherall")["fits"]:
        found = fit(folder / one["data"], "powell-wetherall", *bins(one))
        assert found["linf_cm"] == (None if one["Linf"] < 0 else pytest.approx(one["Linf"]))
    peer = peer_values(reference, "ours_beyer")
    counts = {"length_cm": peer["mid_lengths"], "count": peer["expected_counts"]}
    # The last bin is never used, so one more is added.
    more = {"length_cm": [peer["mid_lengths"][-1] + 2], "count": [1]}
    pd.concat(map(pd.DataFrame, (counts, more))).to_csv("exact.csv", index=False)
    options = ("--linf-cm=80", "--k-per-yr=0.15", "--f-per-yr=0.1", "--first-cm=0", "--last-cm=80")
    assert fit("exact.csv", "beyer", *options)["M"] == pytest.approx(peer["M_inf"], abs=1e-9)
    peer = peer_values(reference, "mean_length")
    for one in peer["goosefish"]["fits"]:
        options = ("--linf-cm=126", "--k-per-yr=0.108", "--lc-cm=30", "--changes")
        found = fit(folder / "goosefish.csv", "mean-length", *options, one["change_points"])
        assert found["nll"] == pytest.approx(one["nll"], abs=1e-6)
    for one in peer["nephrops_effort"]["fits"][:5]:
        options = ["--linf-cm=7", "--k-per-yr=0.2", "--lc-cm=3.25", "--n-ages", one["n_age"]]
        options += ["--effort-before", one["eff_init"], "--steps-per-year", one.get("n_season", 1)]
        found = fit(folder / "nephrops.csv", "mean-length", *options)
        assert found["M"] == pytest.approx(one["estimate"]["M"], abs=1e-4)


@pytest.mark.parametrize("months", ["Jan-23,Mar-23", "16-Jan,16-Mar"])
def test_months_with_no_clear_year_are_not_offered_as_columns_of_counts(tmp_path, months):
    path = tmp_path / "months.csv"
    path.write_text(f"length_cm,{months}\n5,1,2\n6,9,4\n7,3,8\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1: .* is not a clear date"):
        fit_lengths(path)


@pytest.mark.parametrize(
    ("month", "of_mortality", "of_growth"),
    [
        ({}, "dated only by year", "dated only by year"),
        ({"month": 7}, "none in the 12 months after 0.50", "of one time of year"),
    ],
)
def test_years_alone_are_not_said_to_be_of_one_season(fit, month, of_mortality, of_growth):
    sample = pd.read_csv("slow.csv").query("date == 2001").drop(columns="date")
    years = pd.concat(sample.assign(year=year, **month) for year in (2001, 2002))
    years.to_csv("years.csv", index=False)
    found = fit("years.csv", "catch-curve", *GROWTH)
    assert found["status"] == "caution"
    assert of_mortality in found["reason"]
    assert of_growth in check_timing(read_lengths("years.csv"))
