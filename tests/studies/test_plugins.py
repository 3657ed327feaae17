import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from support import COMMAND, shark

from estimators import estimator, registry
from studies import InputError, Study, open_results, plugins, run

PLUG_INS = """
import numpy as np
from estimators import estimator
from opmodel import mortality_component
from my_constants import FACTOR

@estimator
def mine(tmax_yr):
    return FACTOR / tmax_yr

@estimator(at_age=True)
def shaky(age, rng):
    luck = rng.integers(4)
    if luck == 0:
        raise RuntimeError("no luck")
    return [age * np.nan, age[1:], 1 / age][luck - 1]

@mortality_component
def flat(age, *, level=0.1):
    return level + 0 * age
"""
STUDY = """
replicates = 40
estimators = ["hamel_cope_2022", "estimators.py"]
stock.species = "blue-shark"
stock.mortality = [{ type = "estimators.py:flat", level = 0.25 }]
factors.sampling.fish = [50, 60]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "estimators.py").write_text(PLUG_INS, encoding="utf-8")
    (tmp_path / "my_constants.py").write_text("FACTOR = 5.4", encoding="utf-8")
    (tmp_path / "s.toml").write_text(STUDY, encoding="utf-8")
    yield tmp_path
    sys.modules.pop("my_constants", None)


def test_a_file_called_estimators_works_in_workers_and_costs_only_its_own_results(
    folder, cli, unpainted
):
    command = [*COMMAND, "run", "s.toml", "--jobs", "2", "--no-report"]
    ran = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert ran.returncode == 0, ran.stderr
    results = open_results(folder / "s-results")
    cube, failures = results.cube, results.failures
    np.testing.assert_array_equal(
        *cube["estimate"].sel(estimator=["hamel_cope_2022", "mine"]).transpose("estimator", ...)
    )
    np.testing.assert_allclose(cube["truth"], 0.25)
    assert set(failures["estimator"]) == {"shaky"}
    assert sorted(failures["reason"]) == [
        "RuntimeError: no luck",
        "returned NaN",
        "returned shape (15,) where shape (16,) is needed",
    ]
    failed = int(cube["estimate"].isnull().sum())
    assert 0 < failed == failures["count"].sum() < 80
    cli("report", "s-results")
    page = (folder / "s-results/report.html").read_text(encoding="utf-8")
    assert f"shaky ({failed})" in page
    assert "RuntimeError: no luck" in page

    first = failures.query("status == 'error'").iloc[0]
    where = ("--scenario", first["scenario"], "--replicate", str(first["replicate"]))
    replayed = cli("replay", "s-results", *where, "--debug", "shaky")
    assert 'raise RuntimeError("no luck")' in replayed.err

    (folder / "my_constants.py").write_text("FACTOR = 4.25", encoding="utf-8")
    sys.modules.pop("my_constants")  # As in a new process.
    assert "plug-in code" in cli("run", "s.toml", code=2).err


def test_a_notebook_function_is_sent_to_workers_and_its_changes_are_seen(tmp_path, untabulated):
    notebook = {"__name__": "__main__", "estimator": estimator, "table": {"top": 4.0}}
    exec(
        "def helper(): return table['top']\n"
        "@estimator\ndef mine(tmax_yr): return helper() / tmax_yr",
        notebook,
    )

    def stored(replicates):
        study = Study(
            stock=shark(), estimators=[notebook["mine"], "rugolo_1998"], replicates=replicates
        )
        return run(study, jobs=2, out=tmp_path, report=False).cube["estimate"][0]

    stored(10)
    mine, rugolo = stored(210)
    np.testing.assert_allclose(mine / rugolo, 4 / 3)
    notebook["table"]["top"] = 5.0
    with pytest.raises(InputError, match="plug-in code"):
        stored(210)


def test_entry_points(tmp_path, monkeypatch):
    (tmp_path / "fishy.py").write_text(
        PLUG_INS.replace("from my_constants import FACTOR", "FACTOR = 2"), encoding="utf-8"
    )
    (tmp_path / "fishy-1.dist-info").mkdir()
    (tmp_path / "fishy-1.dist-info/METADATA").write_text(
        "Name: fishy\nVersion: 1\n", encoding="utf-8"
    )
    groups = "[opmodel.estimators]\nmine = fishy:mine\n[opmodel.mortality]\nflat = fishy:flat\n"
    (tmp_path / "fishy-1.dist-info/entry_points.txt").write_text(groups, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    registry.installed.cache_clear()
    try:
        study = Study(stock=shark(mortality=[{"type": "flat", "level": 0.3}]), estimators=["mine"])
        cube = run(study, replicates=2, jobs=1).cube
    finally:
        registry.installed.cache_clear()
        sys.modules.pop("fishy", None)
    np.testing.assert_allclose(cube["truth"], 0.3)
    assert not cube["status"].any()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1\ny = 1 / 0", "p.py, line 2: ZeroDivisionError"),
        ("x = 1\n\ndef (", "p.py, line 3: SyntaxError"),
        ("def mine(tmax_yr): return 1", "needs @estimator"),
        (
            "from estimators import estimator\n@estimator\ndef mine(tmax): return 1",
            "did you mean 'tmax_yr'",
        ),
        (
            "from estimators import estimator\n@estimator\ndef mine(age): return age",
            "declare at_age=True",
        ),
    ],
)
def test_a_broken_plug_in_is_explained(cli, source, words):
    Path("p.py").write_text(source, encoding="utf-8")
    assert words in cli("check", "p.py:mine", code=2).err


@pytest.mark.parametrize("file", ["DLLs/unicodedata.pyd", "python311.zip/unicodedata.pyc"])
def test_the_standard_library_is_not_the_users_code_wherever_windows_keeps_it(file, tmp_path):
    module = ModuleType("unicodedata")
    module.__file__ = str(Path(sys.base_prefix, file))
    assert not plugins._is_local(module)
    module.__file__ = str(tmp_path / "unicodedata.py")
    assert plugins._is_local(module)
