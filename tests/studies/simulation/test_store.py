"""Chunks on disk: damage and passing errors, locks, processors, and the released formats."""

import errno
import io
import json
import os
import shutil
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_same_cube, shark

from studies import InputError, Note, Study, open_results, replay, run
from studies.runtime import processor, versions
from studies.simulation.report.findings import caveats
from studies.simulation.report.subject import Subject
from studies.simulation.run import runner
from studies.simulation.run.chunks import Chunk, Work
from studies.simulation.run.store import DamagedChunkError, Store, locked, read_chunk, write_chunk

FIXTURES = Path(__file__).parents[2] / "fixtures"
STUDY = Study(stock=shark(years=5), estimators=["hoenig_1983"])
CHUNK, BLOCK = Chunk(0, 0, 3), {"estimate": np.arange(3.0), "processor": "Linux x86_64 znver3"}


def stored(folder, replicates, study=STUDY):
    return run(study, replicates=replicates, jobs=1, out=folder, report=False)


def set_software(folder, software):
    path = folder / "manifest.json"
    path.write_text(
        json.dumps(json.loads(path.read_text(encoding="utf-8")) | {"software": software}),
        encoding="utf-8",
    )


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def system_error(code):
    return OSError(code, os.strerror(code))


@pytest.fixture
def store(tmp_path):
    made = Store(tmp_path, STUDY, overwrite=False)
    made[CHUNK] = BLOCK
    return made


def test_every_cut_and_every_flipped_bit_is_damage_or_leaves_the_numbers_alone():
    file = io.BytesIO()
    write_chunk(file, BLOCK, "place")
    whole = file.getvalue()
    cuts = [whole[:at] for at in range(len(whole))]
    flips = [
        whole[:at] + bytes([byte ^ 1 << bit]) + whole[at + 1 :]
        for at, byte in enumerate(whole)
        for bit in range(8)
    ]
    damaged = 0
    for content in cuts + flips:
        try:
            assert read_chunk(content, "place")["estimate"].tolist() == [0, 1, 2]
        except DamagedChunkError:
            damaged += 1
    assert damaged > len(flips) / 2
    assert read_chunk(whole, "place")["processor"] == BLOCK["processor"]
    # Earlier releases read a chunk like this, and must find nothing but arrays in it.
    assert set(np.load(io.BytesIO(whole))) == {"seal", "estimate"}


@pytest.mark.parametrize(
    ("owner", "function", "error"),
    [
        (Path, "read_bytes", system_error(errno.EIO)),
        (Path, "read_bytes", system_error(errno.EACCES)),
        (Path, "read_bytes", system_error(errno.EMFILE)),
        (Path, "read_bytes", MemoryError()),
        (np.lib.format, "read_array", MemoryError()),
        (zlib, "decompressobj", zlib.error("Error -4 while decompressing data")),
    ],
)
def test_a_passing_error_names_the_chunk_and_keeps_it(store, monkeypatch, owner, function, error):
    with monkeypatch.context() as patch:
        patch.setattr(owner, function, raising(error))
        with pytest.raises(OSError, match=r"0001_0000001-0000003\.npz"):
            store.finished()
    assert store.finished() == [CHUNK]


def test_one_garbled_reading_keeps_the_chunk(store, monkeypatch):
    read, garbled = Path.read_bytes, [bytes(500)]
    monkeypatch.setattr(Path, "read_bytes", lambda path: garbled.pop() if garbled else read(path))
    assert store.finished() == [CHUNK]
    assert not garbled


def test_a_manifest_that_cannot_be_read_just_now_is_not_called_damaged(store, monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", raising(system_error(errno.EIO)))
    with pytest.raises(OSError, match=r"manifest\.json"):
        Store(store.folder, STUDY, overwrite=False)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_used_with_a_warning(
    tmp_path, monkeypatch, code, untabulated
):
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", raising(system_error(code)))
    with pytest.warns(Note, match="this file system has no locks"), locked(tmp_path):
        assert not list(tmp_path.iterdir())


def test_a_folder_that_mixes_processors_says_so(tmp_path, monkeypatch, untabulated):
    assert json.loads(run(STUDY, replicates=2).cube.attrs["processors"]) == {processor(): 2}
    with monkeypatch.context() as patch:
        patch.setattr(runner, "processor", lambda: "Darwin arm64 apple-m1")
        assert not any("processor" in text for text in caveats(Subject(stored(tmp_path, 3))))
    with pytest.warns(Note, match=r"kinds of processor: .*apple-m1 \(3 replicates\)"):
        results = stored(tmp_path, 5)
    counts = json.loads(results.summary.attrs["processors"])
    assert counts == {"Darwin arm64 apple-m1": 3, processor(): 2}
    assert any("apple-m1" in text for text in caveats(Subject(results)))


@pytest.mark.parametrize(
    ("made_on", "words"),
    [
        ("Darwin arm64 apple-m1", f"computed on Darwin arm64 apple-m1, and this is {processor()}"),
        ("", "it did not record its own"),
        (processor(), "each version corrected. The folder still opens"),
    ],
    ids=["another", "unknown", "the same"],
)
def test_the_upgrade_check_names_a_processor_that_may_be_the_cause(
    tmp_path, made_on, words, untabulated
):
    block = runner.work_for(STUDY, "base").compute(range(3))
    block["estimate"][0, 0] *= 1 + 1e-12
    Store(tmp_path, STUDY, overwrite=False)[CHUNK] = block | {"processor": made_on}
    set_software(tmp_path, versions() | {"numpy": "1.0"})
    with pytest.raises(InputError, match=rf"\(numpy 1\.0, not {np.__version__}\).*{words}"):
        stored(tmp_path, 4)


def test_the_upgrade_check_says_what_differs_and_by_how_much(tmp_path):
    block = runner.work_for(STUDY, "base").compute(range(3))
    block["estimate"][0] += [0.01, 0.03, 0]
    block["truth_at_age"] = block["truth_at_age"] + 0.002
    Store(tmp_path, STUDY, overwrite=False)[CHUNK] = block | {"processor": ""}
    set_software(tmp_path, versions() | {"opmodel": "0.0.1", "opmodel_code": "abc123"})
    with pytest.raises(InputError) as refusal:
        stored(tmp_path, 4)
    said, first = str(refusal.value), STUDY.estimators[0].id
    assert f"in {first} (estimate by 0.03); the truth (M by 0.002). CHANGELOG.md" in said
    assert "abc123" not in said
    assert "processor" not in said.removeprefix(str(tmp_path))


def test_a_folder_resumes_though_a_reason_has_been_reworded(tmp_path):
    study = Study(stock=shark(years=5), sampling={"fish": 20}, estimators=["chapman_robson"])
    block = runner.work_for(study, "base").compute(range(3))
    assert (block["reason"] != "").all()
    block["reason"] = np.full(block["reason"].shape, "as it was once worded")
    Store(tmp_path, study, overwrite=False)[CHUNK] = block | {"processor": processor()}
    set_software(tmp_path, versions() | {"opmodel_code": "abc123"})
    with pytest.warns(Note, match="already done"):
        resumed = stored(tmp_path, 6, study)
    fresh = run(study, replicates=6, jobs=1)
    pd.testing.assert_frame_equal(resumed.table, fresh.table)
    counts = resumed.failures.groupby("reason")["count"].sum()
    assert (counts["as it was once worded"], counts.sum()) == (3, 6)


def test_a_replay_warns_if_other_software_stored_other_numbers(tmp_path, untabulated):
    block = runner.work_for(STUDY, "base").compute(range(3))
    block["estimate"][0] += [1e-12, 0.03, 0]
    Store(tmp_path, STUDY, overwrite=False)[CHUNK] = block | {"processor": processor()}
    with pytest.warns(Note, match="already done"):
        stored(tmp_path, 3)
    set_software(tmp_path, versions() | {"opmodel_code": "abc123"})
    with pytest.warns(Note, match=r"other code .* not the ones .* \(estimate by 0\.03\)"):
        replay(tmp_path, replicate=2).table()
    with warnings.catch_warnings(action="error"):
        for unchanged in ({"replicate": 1}, {"replicate": 4}, {"replicate": 2, "seed": 99}):
            replay(tmp_path, **unchanged).table()


def test_format_2_opens_whole_and_rebuilds_its_report(cli, tmp_path):
    folder = shutil.copytree(FIXTURES / "format-2" / "results", tmp_path / "results")
    cube = (folder / "results.nc").read_bytes()
    results = open_results(folder)
    assert results.cube["estimate"].shape == (2, 3, 6)
    assert results.cube["numbers"].shape == (2, 6, 12)
    assert set(results.failures["reason"]) == {
        "valid only for a temperature above 0 degrees Celsius"
    }
    before = {path: pd.read_csv(path) for path in folder.glob("*.csv")}
    for path in before:
        path.unlink()
    cli("report", folder)
    for path, table in before.items():
        pd.testing.assert_frame_equal(pd.read_csv(path)[list(table)], table, rtol=1e-9)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Findings" in page
    assert "<b>Processor</b> not recorded" in page
    assert (folder / "results.nc").read_bytes() == cube


def test_format_2_goes_on_from_its_chunks(tmp_path, monkeypatch, untabulated):
    folder = shutil.copytree(FIXTURES / "format-2", tmp_path / "old") / "results"
    before = open_results(folder).cube.load()
    # Recomputing them could give other bits on this processor, which the upgrade check refuses.
    set_software(folder, versions())
    computed, score = [], Work.score
    monkeypatch.setattr(Work, "score", lambda *a: computed.append(a[2].replicates) or score(*a))
    cube = stored(folder, 8, folder.parent / "study.toml").cube
    assert computed == [range(6, 8)] * 2
    # Weights are worked out afresh, and their last bit depends on the processor.
    np.testing.assert_allclose(cube["weight_g"], before["weight_g"], rtol=1e-14)
    before = before.drop_vars("weight_g")
    assert_same_cube(cube.isel(replicate=slice(6))[list(before)], before)
    assert json.loads(cube.attrs["processors"]) == {"not recorded": 12, processor(): 4}


@pytest.mark.parametrize("name", ["format-1", "format-2"])
def test_released_chunks_are_whole(tmp_path, name):
    old = shutil.copytree(FIXTURES / name, tmp_path / "old")
    store = Store(old / "results", runner.as_study(old / "study.toml"), overwrite=False)
    assert sum(chunk.size for chunk in store.finished()) == 12
