"""What the tag commands print and write of the check of fit and the bootstrap."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import CASES, table

from studies import InputError, fit_tag_files, simple_tag_estimates

pytestmark = pytest.mark.filterwarnings("ignore::studies.Note")
SOUND = CASES / "tag_survival_by_year"
FIGURES = ["overdispersion", "recoveries_predicted", "fit_p_value"]


@pytest.fixture
def unmixed(cli):
    """The sound case with half the returns in the year of release, and a Poisson model."""
    shutil.copytree(SOUND, "t")
    rows = pd.read_csv("t/recoveries.csv")
    rows.loc[rows["release_year"] == rows["year"], "recovered"] //= 2
    rows.to_csv("t/recoveries.csv", index=False)
    Path("t/model.toml").write_text('dispersion = "poisson"\n', encoding="utf-8")
    return "t"


def test_a_sound_fit_passes_and_its_figures_come_last(cli):
    row = table(cli("fit-tags", SOUND, "--format", "csv").out)
    assert list(row)[-3:] == FIGURES
    assert row["status"][0] == "ok"
    assert row["recoveries_predicted"][0] == pytest.approx(row["recoveries"][0], rel=0.01)
    assert "passed, p = 1" in cli("fit-tags", SOUND).out


def test_a_misfit_is_a_caution_in_every_format(cli, unmixed):
    found = json.loads(cli("fit-tags", unmixed, "--format", "json", "--out", "o").out)
    assert (found["status"], found["converged"]) == ("caution", True)
    assert found["reason"].startswith("the model does not fit: the counts have")
    assert found["fit_tests"][0] == {
        "test": "scatter",
        "p_value": pytest.approx(0),
        "passed": False,
    }
    assert table(cli("fit-tags", unmixed, "--format", "csv").out)["reason"][0] == found["reason"]
    shown = cli("fit-tags", unmixed)
    assert "FAILED, p < 0.0001" in shown.out
    assert "the year of release" in shown.out
    assert found["reason"] in shown.err
    for name in ("time_at_liberty", "cohort", "region"):
        groups = pd.read_csv(f"o/fit_by_{name}.csv")
        assert groups["observed"].sum() == found["recoveries"]
        assert groups["predicted"].sum() == pytest.approx(found["recoveries_predicted"])
        assert Path(f"o/fit_by_{name}.png").exists() == (name != "region")


def test_the_bootstrap_follows_its_seed(cli, unmixed):
    def run(*options):
        ran = cli("fit-tags", unmixed, "--bootstrap", 20, "--format", "json", *options)
        return json.loads(ran.out)

    first = run()
    assert first == run() != run("--seed", 2)
    assert first["bootstrap_lower"] < first["M"] < first["bootstrap_upper"]
    assert first["bootstrap_p_value"] == pytest.approx(1 / 21)
    assert "worse than in its own simulations" in first["reason"]
    assert "Bootstrap 95% range" in cli("fit-tags", unmixed, "--bootstrap", 20).out


def test_the_bootstrap_has_a_bar_if_asked(capsys):
    fit_tag_files(SOUND, starts=1, bootstrap=20, progress=True)
    assert "20/20" in capsys.readouterr().err


def test_the_simple_estimates_have_a_folder_and_a_bootstrap(cli, unmixed, unpainted):
    shown = cli("fit-tags", unmixed, "--simple", "--bootstrap", 30, "--out", "o").out
    assert "FAILED" in shown
    summary = pd.read_csv("o/summary.csv").set_index("estimator")
    in_python = simple_tag_estimates(unmixed, bootstrap=30).set_index("estimator")
    draws = pd.read_csv("o/bootstrap.csv").groupby("estimator")["estimate"].mean()
    for name in ("tag_brownie", "tag_decline"):
        assert summary["status"][name] == "caution"
        assert summary["bootstrap_mean"][name] == pytest.approx(draws[name])
        assert in_python["bootstrap_mean"][name] == pytest.approx(draws[name])
        assert Path(f"o/{name}_fit_by_time_at_liberty.png").exists()


def test_options_that_have_no_use_are_refused(cli):
    assert "--seed has no use" in cli("fit-tags", SOUND, "--seed", 2, code=2).err
    assert "--draws has no use" in cli("fit-tags", SOUND, "--draws", 200, code=2).err
    assert "--bootstrap" in cli("fit-tags", SOUND, "--bootstrap", 5, code=2).err
    with pytest.raises(InputError, match="20 to 100,000 replicates"):
        fit_tag_files(SOUND, bootstrap=0)
