import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import constant, shark

from estimators import estimator
from studies import Study, load_study, open_results, run
from studies.simulation.report.page import write_outputs
from studies.simulation.results import layout

NAMES = ["<script>alert(1)</script>", "=1+1", r"a|b & 5% $x^$ \c é"]


def sections_of(page):
    """The sections' anchors, having checked that each has a link and some content."""
    anchors = re.findall(r'<h2 id="(\w+)"', page)
    assert re.findall(r'href="#(\w+)"', page) == anchors
    assert not re.search(r"</h2>\s*(<h2|</body)|<ul>\s*</ul>|<tbody>\s*</tbody>", page)
    return anchors


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    levels = {name: {"sampling.fish": 100 + at} for at, name in enumerate(NAMES)}
    levels[NAMES[0]]["description"] = NAMES[0]
    of_z = {"id": "chapman_robson", "title": NAMES[0]}
    study = Study(
        name="<b>bold</b>",
        seed=2**100,
        stock=shark(fishing={"f_per_yr": 0.05}),
        estimators=["table2", {"id": "hamel_cope_2022", "label": "@SUM(A1)"}, of_z],
        factors={"case": {"title": NAMES[0], "levels": levels}},
        comparisons=[{"question": NAMES[0], "reference": "chapman_robson", "caveat": NAMES[0]}],
        replicates=20,
    )
    run(study, jobs=1, out=folder)
    return folder


def test_the_page_stands_alone_and_keeps_names_as_text(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert not re.search("<script|<b>bold", page)
    assert "&lt;script&gt;alert(1)" in page
    assert {link[:5] for link in re.findall(r'src="([^"]*)', page)} == {"data:"}
    assert page.count("<img") == len(list((folder / "figures").glob("*.png"))) >= 5
    summary = xr.load_dataset(folder / "summary.nc")
    best = summary["at_age_error"].mean("scenario").idxmin().item()
    leaders = re.search(r"whole study</h3>\s*<ul>\s*<li>(.*) closest to", page)[1]
    assert leaders.startswith(summary["estimator_title"].sel(estimator=best).item())


def test_a_study_by_age_has_its_sections_and_shows_own_targets_apart(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert {"age", "targets", "population"} <= set(sections_of(page))
    assert "the mean over ages 1 to 16, all counting alike" in page
    assert "Z over the scored ages" in page
    assert "Table 2: true M" in page
    assert "The number of fish sampled is 101" in page
    # An id is shown once, for those who must type it; the study file below has it again.
    assert page.split('id="again"')[0].count("rikhter_efanov_1976") == 1


@pytest.mark.parametrize("name", ["summary.csv", "table2.csv", "paired.csv"])
def test_no_cell_is_a_formula(folder, name):
    table = pd.read_csv(folder / name)
    texts = [*table, *(cell for cell in table.to_numpy().ravel() if isinstance(cell, str))]
    assert "'=1+1" in texts
    assert not [text for text in texts if text[0] in "=+-@"]


def test_summary_and_table_2_have_their_layout(folder):
    summary, wide = (
        pd.read_csv(folder / "summary.csv", dtype=str),
        pd.read_csv(folder / "table2.csv"),
    )
    assert ",".join(summary).startswith(
        "scenario,estimator,age,truth,mean,bias,relative_bias,empirical_se,rmse,coverage,n_ok,n_failed"
    )
    assert len(summary) == 3 * 10 * 17
    np.testing.assert_array_equal(
        [float(text) for text in summary["rmse"][summary["age"].isna()]],
        xr.load_dataset(folder / "summary.nc")["rmse"].values.ravel(),
    )
    assert list(wide)[:5] == ["scenario", "age", "weight_kg", "true_M", "hoenig_1983"]
    assert wide.iloc[0, 1:4].tolist() == pytest.approx([1, 1.90, 0.439], abs=0.005)
    assert r"a\|b \& 5% \$x^\$ \\c" in (folder / "table2.md").read_text(encoding="utf-8")
    assert r"\& 5\% \$x\textasciicircum{}\$" in (folder / "table2.tex").read_text(encoding="utf-8")


def test_a_report_of_nothing_but_failures(tmp_path):
    broken = estimator(id="broken")(lambda tmax_yr: np.nan)
    study = Study(stock=shark(), estimators=[broken], comparisons={"question": "Any good?"})
    run(study, replicates=1, jobs=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "No estimator gave an estimate" in page
    assert "broken did not recover M: it failed too often." in page
    assert "bias" not in sections_of(page)


def test_a_tag_study_by_age_has_a_population_but_no_lengths(tmp_path, unpainted, untabulated):
    study = load_study("blue-shark", estimators=["tag_decline"], factors={}, comparisons=[])
    run(study, replicates=2, jobs=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Age structure in the last year" in page
    assert "life-history" not in page


def test_r_reads_the_results(folder):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(ncdf4)"]).returncode
    ):
        pytest.skip("R with ncdf4 is not installed")
    script = """f <- ncdf4::nc_open("results.nc"); x <- ncdf4::ncvar_get(f, "estimate")
    cat(sprintf('["%s", "%s", %.17g]', ncdf4::ncatt_get(f, 0, "seed")$value,
    ncdf4::ncvar_get(f, "scenario")[2], x[7, 3, 2]))"""
    read = subprocess.run(
        ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
    ).stdout
    assert json.loads(read) == [
        str(2**100),
        "=1+1",
        xr.load_dataset(folder / "results.nc")["estimate"][1, 2, 6],
    ]


@pytest.mark.filterwarnings("ignore:.*comparison is left out")
def test_the_magnet_report_keeps_to_its_subject(tmp_path, untabulated):
    one_level = {"M": {"levels": {"low": {"stock.mortality": constant(0.5)}}}}
    run(
        load_study("magnet-stepwise", factors=one_level),
        replicates=2,
        jobs=1,
        out=tmp_path,
        report=False,
    )
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/m_at_age.png").touch()
    write_outputs(open_results(tmp_path), tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.search(
        r"Findings</h2>\s*<h3>Does the stepwise .*\s*<p><b>.*Stepwise efficiency", page
    )
    assert not {"age", "targets", "population"} & set(sections_of(page))
    words = re.sub(r'src="[^"]*"', "", page)
    assert not re.findall("(?i)error at age|Table 2|life-history|at liberty|length struct", words)
    files = {path.name for path in (tmp_path / "figures").iterdir()}
    wanted = ("coverage", "stepwise_m", "stepwise_objective", "efficiencies", "assumed_efficiency")
    assert files >= {f"{name}.png" for name in wanted}
    assert "m_at_age.png" not in files
    assert all(re.fullmatch(layout.FIGURE_FILES, name) for name in files)
