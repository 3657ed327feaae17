import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import shark, table

from estimators import estimator, registry
from estimators.life_history import constant_m
from studies import Study, learn_weights, replay, run
from studies.cli import main, real_data
from studies.life_history import reproduction
from studies.printable import printable_output

STOCK = "tmax_yr = 20\nlinf_cm = 60\nk_per_yr = 0.2\nt0_yr = -0.5\nlw_a = 0.01\nlw_b = 3\n"


def lorenzen(age, k=0.2):
    return 3 * (0.01 * (60 * (1 - np.exp(-k * (np.asarray(age) + 0.5)))) ** 3) ** -0.288


def test_help_loads_nothing_heavy():
    script = """
import sys
from studies.cli import main
try:
    main(["--help"])
except SystemExit:
    print("loaded:", {"numba", "matplotlib", "numpy"} & set(sys.modules))
"""
    assert (
        "loaded: set()"
        in subprocess.run(
            [sys.executable, "-c", script], capture_output=True, encoding="utf-8"
        ).stdout
    )


def test_light_commands_load_only_the_libraries_that_they_use():
    script = """
import sys
from contextlib import suppress
from studies.cli import main
heavy = {"joblib", "matplotlib", "numba", "scipy", "xarray"}
for command in sys.argv[1:]:
    with suppress(SystemExit):
        main(command.split())
    print("loaded:", *sorted(heavy & set(sys.modules)))
"""
    with_none = [
        "list species",
        "list studies",
        "compare blue-shark",
        "compare hake.toml",
        "compare stocks.csv",
        "schedule blue-shark",
        "by-year growth-by-year.csv --ages 1-4",
    ]
    with_scipy = ["prior blue-shark", "reproduce"]
    inputs = Path(__file__).parents[2] / "fixtures/released_outputs/inputs"
    ran = subprocess.run(
        [sys.executable, "-c", script, *with_none, *with_scipy],
        cwd=inputs,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert "error:" not in ran.stderr.lower()
    loaded = [line.split()[1:] for line in ran.stdout.splitlines() if line.startswith("loaded:")]
    assert loaded == [[]] * len(with_none) + [["scipy"]] * len(with_scipy)


def test_compare_prints_table_2(cli):
    lines = cli("compare", "blue-shark").out.splitlines()
    assert lines[1].replace("-", " ").split() == ["Constant", "Weight", "based", "Age", "based"]
    rows = [line.split() for line in lines if line[:3].strip().isdigit()]
    assert [row[0] for row in rows] == [str(age) for age in range(1, 17)]
    assert rows[0][1:6] + rows[0][-1:] == ["1.90", "0.277", "0.330", "0.195", "0.322", "0.430"]
    long = table(cli("compare", "blue-shark", "--all", "--format", "csv").out)
    assert list(long)[:3] == ["estimator", "age", "M"]
    assert long.query("estimator == 'jensen_1996_k'")["age"].isna().tolist() == [True]
    assert long["estimator"].nunique() > 40


def test_compare_scores_the_then_data_as_it_is(cli, reference):
    data = reference / "data/then_2015.csv"
    ran = cli("compare", data, "--all", "--scores", "--format", "csv")
    scores = table(ran.out).set_index("estimator")
    assert scores["log_sd"][["hamel_cope_2022", "then_2015_growth"]].tolist() == pytest.approx(
        [0.432, 0.844], abs=1e-3
    )
    assert scores["log_bias"][["then_2015_growth", "pauly_1980"]].tolist() == pytest.approx(
        [0.161, 0.268], abs=1e-3
    )
    assert "read as mm" in ran.err
    assert "skipped for 3 of 230 stocks (needs tmax_yr)" in ran.err
    cli("compare", data, "-e", "hamel_cope_2022", "-e", "pauly_1980", "--out", "o")
    assert Path("o/against_direct_m.png").exists()


def test_compare_keeps_stock_names_as_text_and_carries_input_error(cli):
    Path("s.csv").write_text("name,tmax_yr,tmax_yr_sd\n=1+1,10,2\n[/b],20,\n", encoding="utf-8")
    rows = table(cli("compare", "s.csv", "-e", "rugolo_1998", "--format", "csv").out)
    assert rows["stock"].tolist() == ["'=1+1", "[/b]"]
    assert rows["input_lower"][0] < rows["M"][0] == 0.3 < rows["input_upper"][0]
    assert rows["input_lower"][1] == 0.15
    assert "[/b]" in cli("compare", "s.csv", "--out", "o").out


def test_compare_draws_the_sheephead_figures(cli):
    cli("compare", "california-sheephead", "--out", "o")
    assert {"equivalent_m.png", "yield_against_m.png", "table2.tex"} <= {
        p.name for p in Path("o").iterdir()
    }


def test_schedule_scales_with_variants_and_groups(cli):
    Path("s.toml").write_text(STOCK, encoding="utf-8")
    scaled = (
        "schedule",
        "s.toml",
        "--scale",
        "survival",
        "--low",
        0.05,
        "--high",
        "0.5%",
        "--time-of-year",
        0.5,
    )
    rows = table(cli(*scaled, "--format", "csv").out)
    np.testing.assert_allclose(rows["M_unscaled"], lorenzen(np.arange(21) + 0.5))
    np.testing.assert_allclose(
        np.exp(-rows[["M", "M_low", "M_high"]][1:].sum()), [0.015, 0.05, 0.005]
    )
    groups = table(cli(*scaled, "--groups", "1-5,6+", "--format", "csv", "--out", "o").out)
    np.testing.assert_allclose(groups["M"][1:], [rows["M"][1:6].mean(), rows["M"][6:].mean()])
    block = cli(*scaled, "--format", "ss", "--sexes", 2, "--plus-group", 10).out
    numbers = [line.split("#")[0].split() for line in block.splitlines() if line[0] != "#"]
    assert [len(row) for row in numbers] == [1, 11, 11]
    np.testing.assert_allclose(np.array(numbers[1][:10], float), rows["M"][:10], 1e-5)


def test_schedule_takes_m_or_weights_from_a_file(cli):
    Path("m.csv").write_text("Age,M\n0,1.18\n1,0.88\n2,0.70\n3+,0.6\n", encoding="utf-8")
    options = ("--scale", "age", "--reference-age", 1.5, "--target", 0.92, "--format", "csv")
    assert table(cli("schedule", "--at-age", "m.csv", *options).out)["M"][0] == pytest.approx(
        1.18 * 0.92 / 0.79
    )
    Path("w.csv").write_text("age,weight_kg\n1,0.1\n2,1\n", encoding="utf-8")
    rows = table(cli("schedule", "--at-age", "w.csv", "--format", "csv").out)
    np.testing.assert_allclose(rows["M"], 3 * np.array([100, 1000]) ** -0.288)
    assert "needs --scale" in cli("schedule", "--at-age", "m.csv", "--target", 1, code=2).err


def test_by_year_from_growth_and_from_predation(cli):
    rates = {1980: 0.3, 1981: 0.25, 1982: 0.2, 1983: 0.4, 1984: 0.35}
    header = "year,k_per_yr,tmax_yr,linf_cm,t0_yr,lw_a,lw_b\n"
    Path("g.csv").write_text(
        header + "".join(f"{y},{k},2,60,-0.5,0.01,3\n" for y, k in rates.items()), encoding="utf-8"
    )
    rows = table(cli("by-year", "g.csv", "--format", "csv", "--out", "o").out)
    np.testing.assert_allclose(rows["M"][:2], lorenzen([1, 2], 0.3))
    level = {year: 0.1 + 0.2 * 3 * k / np.expm1(0.76 * k) for year, k in rates.items()}
    known = "".join(
        f"{y},{2 * level[y]},{1.2 * level[y]},{0.8 * level[y]}\n" for y in (1982, 1983, 1984)
    )
    Path("p.csv").write_text("Year,0,1,2+\n" + known, encoding="utf-8")
    filled = cli(
        "by-year", "g.csv", "--predation", "p.csv", "--method", "regression", "--format", "csv"
    )
    np.testing.assert_allclose(table(filled.out)["M"][:3], np.array([2, 1.2, 0.8]) * level[1980])
    repeated = table(cli("by-year", "--predation", "p.csv", "--start", 1979, "--format", "csv").out)
    assert repeated["M"][:3].tolist() == repeated["M"][9:12].tolist()


def test_z_effort(cli):
    Path("z.csv").write_text("Effort,Z\n1,0.4\n2,0.5\n4,0.7\n", encoding="utf-8")
    assert table(cli("z-effort", "z.csv", "--format", "csv").out)["M"][0] == pytest.approx(0.3)


def test_averaging_weights_match_theory_and_are_scored_on_other_replicates():
    def noisy(name, sd):
        return estimator(id=name)(lambda rng: 0.2 * (1 + sd * rng.normal()))

    stock = shark(years=2, mortality=[{"type": "constant", "m_per_yr": 0.2}])
    study = Study(
        stock=stock,
        sampling={"fish": 3},
        estimators=[noisy("a", 0.05), noisy("b", 0.1)],
        replicates=2000,
    )
    results = run(study, jobs=1)
    learned = learn_weights(results)
    assert abs(learned.weights["a"] - 0.8) < 4 * 0.4 / 1000**0.5
    errors = results.cube["estimate"][0, :, 1::2].to_numpy() / 0.2 - 1
    expected = np.sqrt(np.mean((list(learned.weights.values()) @ errors) ** 2))
    assert learned.scores.set_index("estimator")["held_out_error"][
        "model average"
    ] == pytest.approx(expected)


def test_saved_weights_run_on_a_real_stock(cli, untabulated):
    cli("init", "mine")
    cli("run", "mine.toml", "--replicates", 20, "--jobs", 1, "--no-report")
    members = ("-e", "lorenzen_scaled", "-e", "hoenig_1983", "-e", "mcgurk_1987")
    weights = table(
        cli("average", "mine-results", *members, "--save", "w.toml", "--format", "csv").out
    )
    rows = table(
        cli(
            "compare",
            "blue-shark",
            *members[2:],
            "--from",
            "w.toml",
            "--ages",
            3,
            "--format",
            "csv",
        ).out
    )
    m = rows.set_index("estimator")["M"]
    assert m["model_average"] == pytest.approx((weights.set_index("estimator")["weight"] * m).sum())


@pytest.mark.parametrize(
    ("study", "name"), [("blue-shark", "jensen_1996_k"), ("magnet-stepwise", "tag_fixed")]
)
def test_simulated_files_give_the_studys_own_estimates(cli, study, name):
    cli("simulate", study, "--out", "sim", "--scenario", 2, "--replicate", 3)
    inside = replay(study, 2, 3).table().set_index("estimator")["estimate"]
    fit = json.loads(cli("fit-tags", "sim/tags", "--format", "json", "--starts", 2).out)
    rows = table(cli("compare", "sim/species.toml", "--format", "csv").out).set_index("estimator")[
        "M"
    ]
    assert (fit["M"] if name == "tag_fixed" else rows[name]) == pytest.approx(inside[name], 1e-5)
    assert fit["M_lower"] < fit["M"] < fit["M_upper"]
    by_count, by_fish = (cli("catch-curve", f"sim/{n}.csv").out for n in ("catch_at_age", "fish"))
    assert by_count == by_fish
    assert "already exists" in cli("simulate", study, "--out", "sim", code=2).err


def test_fit_tags_on_the_real_data(cli, reference):
    data = reference / "data/coston.dat"
    found = json.loads(cli("fit-tags", data, "--format", "json").out)
    assert (round(found["M"], 4), round(found["log_M_se"], 4), found["converged"]) == (
        0.482,
        0.0764,
        True,
    )
    assert found["recoveries_unexplained"] == sum(row["recoveries"] for row in found["unexplained"])
    Path("m.toml").write_text(
        "closed = [{step=2, region=3}, {step=3, region=3}, {step=4, region=2}]", encoding="utf-8"
    )
    assert "0.4918" in cli("fit-tags", data, "--model", "m.toml").out
    cli("fit-tags", data, "--method", "stepwise", "--steps", 2, "--out", "o")
    assert {"recoveries.png", "fishing_mortality.png", "movement.png", "path.csv"} <= {
        p.name for p in Path("o").iterdir()
    }
    assert pd.read_csv("o/by_step.csv")["observed"].sum() == 102_992


def test_reproduce_explains_every_cell(cli):
    cells = table(cli("reproduce", "--format", "csv").out)
    assert cells["reason"][cells["status"] != "match"].notna().all()
    differing = cells[cells["status"] == "differs"].groupby("column").size().to_dict()
    assert differing == {
        **dict.fromkeys(("peterson_wroblewski_1984", "lorenzen_1996", "mcgurk_1987"), 16),
        "chen_watanabe_1989": 6,
        "hamel_cope_2022 interval": 2,
        "per cent alive after ten years": 1,
    }


def test_reproduce_fails_when_an_estimator_is_wrong(cli, monkeypatch):
    wrong = replace(constant_m.jensen_1996_k, function=lambda k_per_yr: 1.6 * k_per_yr)
    monkeypatch.setitem(registry._declared_in("life_history.constant_m"), "jensen_1996_k", wrong)
    assert reproduction.UNEXPLAINED in cli("reproduce", code=1).out


def test_list(cli):
    listed = cli("list").out
    assert all(
        name in listed for name in ("magnet-stepwise", "red-drum-south", *registry.built_in())
    )


def test_z_effort_does_not_take_a_missing_row_for_no_fish(cli):
    effort, rows = [1, 3, 2, 4, 1, 2, 5], ["year,age,catch,effort"]
    for year, lived in enumerate(np.cumsum([0, *effort[:-1]])):
        catches = 1000 * np.exp(-0.4 * (np.arange(5) - year) - 0.3 * year - 0.1 * lived)
        rows += [f"{year},{age},{catch},{effort[year]}" for age, catch in enumerate(catches)]
    Path("z.csv").write_text(
        "\n".join(row for row in rows if not row.startswith("3,2,")), encoding="utf-8"
    )
    ran = cli("z-effort", "z.csv", "--format", "csv")
    assert table(ran.out)["M"][0] == pytest.approx(0.3)
    assert "have no catch" in ran.err


def test_the_ages_shown_do_not_change_a_schedules_level(cli):
    Path("s.toml").write_text(STOCK, encoding="utf-8")
    scaled = ("schedule", "s.toml", "--scale", "mean", "--target", 0.2, "--format", "csv", "--ages")
    assert table(cli(*scaled, "3-5").out)["M"][0] == table(cli(*scaled, "0-9").out)["M"][3]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("compare blue-shark --column linf_mm=L", "no use"),
        ("compare blue-shark --out results", "holds a study's results"),
        ("schedule --at-age w.csv --column foo=bar", "unknown column 'foo'"),
        ("schedule blue-shark --at-age w.csv -e gislason_2010", "does not use the sizes"),
        ("prior blue-shark --add hamel_cope_2022=0.5,0.1", "name is taken"),
        ("by-year --predation w.csv --start 1950 --line 1,2", "--line has no effect"),
    ],
)
def test_nothing_is_ignored_or_overwritten_in_silence(cli, command, words):
    Path("w.csv").write_text("age,weight_g\n1,10\n2,20\n", encoding="utf-8")
    Path("results").mkdir()
    Path("results/manifest.json").touch()
    assert words in cli(*command.split(), code=2).err


@pytest.mark.parametrize(("errors", "together"), [("log", True), ("other", False)])
def test_cautions_are_not_repeated_in_one_log_of_both_streams(tmp_path, errors, together):
    with (
        (tmp_path / "log").open("w", encoding="utf-8") as out,
        (tmp_path / errors).open("a", encoding="utf-8") as err,
        redirect_stdout(out),
        redirect_stderr(err),
        printable_output(),
    ):
        assert real_data._output_is_seen_with_warnings() == together


def test_cautions_are_repeated_where_two_pipes_cannot_be_told_apart(monkeypatch):
    (read_out, write_out), (read_err, write_err) = os.pipe(), os.pipe()
    with (
        os.fdopen(read_out, "rb"),
        os.fdopen(read_err, "rb"),
        os.fdopen(write_out, "w", encoding="utf-8") as out,
        os.fdopen(write_err, "w", encoding="utf-8") as err,
        redirect_stdout(out),
        redirect_stderr(err),
        monkeypatch.context() as patch,
    ):
        assert not real_data._output_is_seen_with_warnings()
        patch.setattr(os, "fstat", lambda _: os.stat_result([0] * 10))  # As on Windows.
        assert not real_data._output_is_seen_with_warnings()


def test_output_that_is_thrown_away_is_not_seen(monkeypatch):
    with Path(os.devnull).open("w", encoding="utf-8") as nowhere, redirect_stdout(nowhere):
        monkeypatch.setattr(nowhere, "isatty", lambda: True)  # As on Windows.
        assert not real_data._output_is_seen_with_warnings()


@pytest.mark.parametrize(("is_terminal", "name"), [(False, "łø".encode()), (True, b"?\xf8")])
def test_both_streams_are_utf8_unless_they_are_terminals(here, is_terminal, name):
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True) for _ in range(2))
    out.isatty = err.isatty = lambda: is_terminal
    for _ in range(2):
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit):
            main(["init", "łø"])
    assert b"Wrote " + name + b".toml" in out.buffer.getvalue()
    assert name.replace(b"?", rb"\u0142") + b".toml already exists" in err.buffer.getvalue()
