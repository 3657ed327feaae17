import errno
import json
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import COMMAND, assert_same_cube, shark

from estimators import Status
from studies import Cancelled, InputError, Note, Study, open_results, replay, run
from studies.runtime import source_files
from studies.simulation.results.migration import additions
from studies.simulation.run import store as chunk_file
from studies.simulation.run.chunks import Chunk, Work
from studies.simulation.run.store import Store

STUDY = Study(stock=shark(years=20), estimators=["table2"], factors={"sampling.fish": [50, 60]})
SPREADS = ("empirical_se", "cv", "model_se_relative_error")
HOLD_THE_LOCK = """
import sys
from pathlib import Path
from studies.simulation.run.store import locked

with locked(Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""
WORK_FOR_A_MINUTE = """
import multiprocessing, os, pathlib, time
import filelock
from estimators import estimator

@estimator
def slow(tmax_yr):
    if multiprocessing.parent_process():
        with filelock.FileLock(f"{os.getpid()}.lock"):
            pathlib.Path(f"{os.getpid()}.busy").touch()
            time.sleep(60)
    return 3 / tmax_yr
"""
FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1"


def stored(folder, study=STUDY, **options):
    return run(study, **({"replicates": 150, "jobs": 1, "out": folder, "report": False} | options))


@pytest.fixture(scope="module")
def unbroken():
    return run(STUDY, replicates=150, jobs=1).cube


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    stored(folder)
    return folder


@pytest.fixture
def computed(monkeypatch):
    """The replicates that are computed from now on."""
    ranges, score = [], Work.score
    monkeypatch.setattr(Work, "score", lambda *a: ranges.append(a[2].replicates) or score(*a))
    return ranges


def test_the_hash_of_the_code_covers_all_that_a_run_imports(unbroken):
    packages = ("opmodel", "estimators", "studies")
    modules = [module for name, module in sys.modules.items() if name.split(".")[0] in packages]
    species = Path(sys.modules["opmodel.stock.species"].__file__).with_name("blue-shark.toml")
    assert {species, *(Path(module.__file__) for module in modules)} <= set(source_files())


def test_more_replicates_compute_only_the_new_ones(tmp_path, unbroken, computed, untabulated):
    stored(tmp_path, replicates=70)
    computed.clear()
    assert_same_cube(stored(tmp_path).cube, unbroken)
    assert computed == [range(70, 150)] * 2
    assert stored(tmp_path, replicates=9).cube.sizes["replicate"] == 9
    assert_same_cube(stored(tmp_path).cube, unbroken)
    assert len(computed) == 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_cancelled_run_keeps_its_chunks_and_resumes(tmp_path, unbroken, jobs, untabulated):
    calls = []

    def stop(task, done, total):
        calls.append((task, done, total))
        if task == "study" and done:
            raise Cancelled

    with pytest.raises(Cancelled) as stopped:
        stored(tmp_path, jobs=jobs, progress=stop)
    # Of two workers, the one with a scenario's last and smaller chunk may finish first.
    done = calls[-1][1]
    assert done in ((100,) if jobs == 1 else (100, 50))
    assert calls[-2:] == [("study", 0, 300), ("study", done, 300)]
    assert f"kept in {tmp_path}" in stopped.value.__notes__[0]
    with pytest.warns(Note, match=f" {done} of 300 replicates were already done"):
        resumed = stored(tmp_path, jobs=jobs)
    assert_same_cube(resumed.cube, unbroken)
    assert [message.about for message in resumed.messages] == [str(tmp_path)]


@pytest.mark.parametrize("damage", ["cut", "flipped", "swapped"])
def test_a_damaged_chunk_is_computed_again(
    tmp_path, finished, unbroken, computed, damage, untabulated
):
    shutil.copytree(finished, tmp_path, dirs_exist_ok=True)
    first, *_, other, _ = sorted((tmp_path / "chunks").iterdir())
    content = first.read_bytes()
    flipped = content[:5000] + bytes([content[5000] ^ 1]) + content[5001:]
    first.write_bytes(
        {"cut": content[:999], "flipped": flipped, "swapped": other.read_bytes()}[damage]
    )
    computed.clear()
    with pytest.warns(Note, match="damaged"):
        assert_same_cube(stored(tmp_path).cube, unbroken)
    assert computed == [range(100)]


def test_a_full_disk_loses_nothing(tmp_path, unbroken, monkeypatch):
    save, calls = chunk_file.write_chunk, []

    def filling(file, *rest):
        calls.append(file.write(b"") if len(calls) < 2 else file.write(b"half"))
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(file, *rest)

    with monkeypatch.context() as patch:
        patch.setattr("studies.simulation.run.store.write_chunk", filling)
        with pytest.raises(OSError, match="No space"):
            stored(tmp_path)
    assert len(list((tmp_path / "chunks").iterdir())) == 2
    assert_same_cube(stored(tmp_path).cube, unbroken)


def test_another_study_is_never_mixed_in(tmp_path, untabulated):
    stored(tmp_path, replicates=2)
    before = (tmp_path / "results.nc").read_bytes()
    with pytest.raises(InputError, match=r"differs in seed \(was 1, now 2\)"):
        stored(tmp_path, seed=2)
    with pytest.raises(InputError, match=r"stock\.years \(was 20, now 21\)"):
        stored(tmp_path, STUDY.changed(stock=shark(years=21)))
    assert (tmp_path / "results.nc").read_bytes() == before
    assert stored(tmp_path, seed=2, replicates=2, overwrite=True).cube.attrs["seed"] == "2"


def test_overwriting_discards_the_old_figures_but_not_the_users_own(
    tmp_path, unpainted, untabulated
):
    stored(tmp_path, replicates=2, report=True)
    (tmp_path / "figures" / "mine.png").write_text("mine", encoding="utf-8")
    assert len(list((tmp_path / "figures").iterdir())) > 4
    stored(tmp_path, seed=2, replicates=2, overwrite=True)
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.png"]


def test_other_files_are_never_written_over(tmp_path):
    (tmp_path / "summary.csv").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=r"has summary\.csv"):
        stored(tmp_path, overwrite=True)
    assert (tmp_path / "summary.csv").read_text(encoding="utf-8") == "mine"


def test_other_software_goes_on_only_if_it_gives_the_same_numbers(
    tmp_path, unbroken, monkeypatch, untabulated
):
    def age_the_folder():
        manifest = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8"))
        (tmp_path / "manifest.json").write_text(
            json.dumps(manifest | {"software": {}}), encoding="utf-8"
        )

    stored(tmp_path, replicates=5)
    age_the_folder()
    assert_same_cube(stored(tmp_path).cube, unbroken)
    age_the_folder()
    compute = Work.compute
    monkeypatch.setattr(Work, "compute", lambda work, rows: compute(work, range(999, 1000)))
    with pytest.raises(InputError, match="other versions"):
        stored(tmp_path)


def test_a_rare_failure_that_other_software_no_longer_has_stops_a_resume(tmp_path):
    study = STUDY.changed(factors={})
    block = Work(study.scenarios["base"], study.estimators, study.seed, False).compute(range(20))
    block["estimate"][0, 17], block["status"][0, 17] = np.nan, Status.AT_BOUND
    Store(tmp_path, study, overwrite=False)[Chunk(0, 0, 20)] = block
    manifest = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8"))
    (tmp_path / "manifest.json").write_text(
        json.dumps(manifest | {"software": {}}), encoding="utf-8"
    )
    with pytest.raises(InputError, match="other versions"):
        stored(tmp_path, study, replicates=25)


def test_two_runs_cannot_share_a_folder(cli, tmp_path):
    holding = [sys.executable, "-c", HOLD_THE_LOCK, tmp_path / "out"]
    with subprocess.Popen(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "another run is writing" in cli("run", "blue-shark", "--out", "out", code=2).err


def test_kills_and_interrupts_at_random_moments_change_nothing(tmp_path, size):
    path, out = tmp_path / "s.toml", tmp_path / "out"
    path.write_text(
        'stock.species = "blue-shark"\nreplicates = 12000\n'
        'estimators = ["hoenig_1983", "jensen_1996_k"]',
        encoding="utf-8",
    )
    command, rng = (
        [*COMMAND, "run", path, "--out", out, "--no-report", "--jobs", "2"],
        random.Random(1),
    )
    if sys.platform == "win32":  # SIGTERM kills there, and Ctrl-C cannot be sent to one process.
        stops, prepare, codes = [signal.SIGTERM] * size(2, 4), None, {signal.SIGTERM: 1}
    else:
        stops = [signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGKILL][: size(2, 4)]
        prepare, codes = _default_interrupt, {signal.SIGKILL: -signal.SIGKILL, signal.SIGINT: 130}
    for stop in stops:
        before = len(list(out.glob("chunks/*.npz")))
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=prepare) as process:
            while process.poll() is None and len(list(out.glob("chunks/*.npz"))) == before:
                time.sleep(0.01)
            time.sleep(rng.uniform(0, 0.15))
            process.send_signal(stop)
        assert process.returncode == codes[stop]
    ends = [int(chunk.stem.rpartition("-")[2]) for chunk in out.glob("chunks/*.npz")]
    assert len(stops) <= len(ends) < 120
    # The run goes on past every chunk that the stopped ones finished, or may have begun.
    replicates = size(max(ends) + 400, 12_000)
    with pytest.warns(Note, match="already done"):
        resumed = stored(out, path, replicates=replicates, jobs=size(1, 2))
    assert_same_cube(resumed.cube, run(path, replicates=replicates, jobs=1).cube)


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="one core gets no workers")
def test_busy_workers_end_with_a_killed_run(tmp_path):
    (tmp_path / "slow.py").write_text(WORK_FOR_A_MINUTE, encoding="utf-8")
    (tmp_path / "s.toml").write_text(
        'stock.species = "blue-shark"\nreplicates = 1000\nestimators = ["slow.py"]',
        encoding="utf-8",
    )
    command = [*COMMAND, "run", "s.toml", "--jobs", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        while len(busy := list(tmp_path.glob("*.busy"))) < 2:
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
    for worker in busy:
        # The system releases a lock when its holder ends.
        with filelock.FileLock(worker.with_suffix(".lock"), timeout=10):
            pass


def _default_interrupt():
    """A test runner in the background has Ctrl-C ignored, which its children would inherit."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_format_1_still_opens_whole(cli, tmp_path, unpainted):
    shutil.copytree(FIXTURE, tmp_path / "old")
    folder = tmp_path / "old" / "results"
    results, before = open_results(folder), pd.read_csv(folder / "summary.csv")
    assert results.cube["estimate"].shape == (2, 4, 6)
    assert results.failures["reason"].tolist() == [
        "valid only for a temperature above 0 degrees Celsius"
    ]
    cli("report", folder)
    after = pd.read_csv(folder / "summary.csv")
    # Two things were corrected: the tag estimator's truth, and the spread's Monte Carlo errors.
    tagged = (before["estimator"] == "tag_fixed") & before["age"].isna()
    same = list(before.drop(columns=[f"{name}_mcse" for name in SPREADS]))
    pd.testing.assert_frame_equal(after[~tagged][same], before[~tagged][same])
    for name in ("truth", "bias", "relative_bias", "rmse", "coverage"):
        np.testing.assert_allclose(after[tagged][f"{name}_own"], before[tagged][name])
    assert "Findings" in (folder / "report.html").read_text(encoding="utf-8")
    again = replay(tmp_path / "old" / "study.toml", 2, 6).table()["estimate"]
    np.testing.assert_allclose(again, results.cube["estimate"][1, :, 5], rtol=1e-5)
    fresh = run(tmp_path / "old" / "study.toml", jobs=1).cube
    for name in ("truth", "truth_own", "truth_z", "age_weight"):
        xr.testing.assert_allclose(results.cube[name], fresh[name])
    assert (folder / "results.nc").read_bytes() == (FIXTURE / "results/results.nc").read_bytes()


def test_format_1_chunks_keep_their_estimates_and_get_the_one_truth(
    tmp_path, monkeypatch, untabulated
):
    tagging = {"releases": [900, 900, 0], "survey_f_per_yr": 0.2}
    study = STUDY.changed(estimators=["tag_hoenig", "tag_brownie"], tagging=tagging, factors={})
    compute = Work.compute

    def as_format_1(work, replicates):
        block = compute(work, replicates)
        block["truth"] = block.pop("truth_own")
        del block["age_weight"]
        return block

    store = Store(tmp_path, study, overwrite=False)
    work = Work(study.scenarios["base"], study.estimators, study.seed, False)
    store[Chunk(0, 0, 20)] = as_format_1(work, range(20))
    manifest = json.loads((tmp_path / "manifest.json").read_text(encoding="utf-8")) | {
        "format_version": 1
    }
    (tmp_path / "manifest.json").write_text(
        json.dumps(manifest | {"software": {}}), encoding="utf-8"
    )
    expected, computed = run(study, replicates=22, jobs=1).cube, []
    monkeypatch.setattr(Work, "compute", lambda *both: computed.append(both[1]) or compute(*both))
    assert_same_cube(stored(tmp_path, study, replicates=22).cube, expected)
    assert computed == [range(5), range(20, 22)]


@pytest.mark.parametrize(
    ("estimator", "words"),
    [("tag_decline", "intervals of scaled predate"), ("heincke", "for scaled have since been")],
)
def test_format_1_names_results_that_predate_a_correction_even_under_a_label(estimator, words):
    with xr.open_dataset(FIXTURE / "results" / "results.nc", engine="h5netcdf") as cube:
        assert words not in additions(cube).attrs.get("migration_note", "")
        provenance = json.loads(cube.attrs["provenance"])
        provenance["settings"]["estimators"][1]["id"] = estimator
        said = additions(cube.assign_attrs(provenance=json.dumps(provenance))).migration_note
    assert words in said
    assert said.endswith("again, overwriting this folder or into another.")
