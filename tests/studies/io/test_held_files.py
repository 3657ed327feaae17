"""A file that another program holds for a moment, as a virus scanner does, stops nothing."""

import errno
import os
import sys
import threading
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr
from support import assert_same_cube, shark

from studies import Study, analyse, open_results, run
from studies.io import held_files
from studies.output.files import write_text

STUDY = Study(stock=shark(years=5), estimators=["hoenig_1983"])
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds files")


def stored(folder, replicates=5, **options):
    return run(STUDY, replicates=replicates, jobs=1, out=folder, report=False, **options)


def refusing(code, calls):
    def refuse(path, *_, **__):
        calls.append(path)
        raise OSError(code, os.strerror(code), str(path))

    return refuse


@pytest.fixture
def scanned(monkeypatch, tmp_path):
    """Every other try to open, replace or delete a file is refused. Counts the tries."""
    tries = Counter()

    def guard(owner, name):
        usual = getattr(owner, name)

        def guarded(path, *args, **kwargs):
            if isinstance(path, Path) and tmp_path in path.parents and path.exists():
                tries[name, path.name] += 1
                if tries[name, path.name] % 2:
                    raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return usual(path, *args, **kwargs)

        monkeypatch.setattr(owner, name, guarded)

    for name in ("open", "replace", "unlink"):
        guard(Path, name)
    guard(xr, "open_dataset")
    monkeypatch.setattr(held_files, "_PAUSE_SECONDS", 0)
    return tries


@contextmanager
def held(paths, seconds):
    """Really hold files for a time, sharing them with nobody."""
    import _winapi

    handles = [
        _winapi.CreateFile(str(path), _winapi.GENERIC_READ, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
        for path in paths
    ]
    release = threading.Timer(seconds, lambda: [_winapi.CloseHandle(one) for one in handles])
    release.start()
    try:
        yield
    finally:
        release.join()


def test_a_study_is_run_resumed_and_overwritten_beside_a_scanner(tmp_path, scanned):
    expected = run(STUDY, replicates=9, jobs=1).cube
    stored(tmp_path)
    (tmp_path / "chunks" / "left.npz.partial").touch()
    (tmp_path / "report.html").touch()
    assert_same_cube(stored(tmp_path, 9).cube, expected)
    assert_same_cube(stored(tmp_path, 9, overwrite=True).cube, expected)
    assert not [*tmp_path.rglob("*.partial"), *tmp_path.glob("*.html")]
    assert {name for name, _ in scanned} == {"open", "replace", "unlink", "open_dataset"}


@pytest.mark.usefixtures("unpainted")
def test_a_report_is_saved_beside_a_scanner(tmp_path, scanned):
    (tmp_path / "stock.toml").write_text("tmax_yr = 20", encoding="utf-8")
    (tmp_path / "old.png").touch()
    report = analyse("compare", tmp_path / "stock.toml", estimator=["hoenig_1983"])
    assert replace(report, old_figures=r"old\.png").save(tmp_path).is_file()
    assert scanned["unlink", "old.png"] == scanned["open", "stock.toml"] == 2


def test_a_file_that_stays_held_is_named(cli, monkeypatch):
    calls = []
    monkeypatch.setattr(held_files, "WAIT_SECONDS", 0.2)
    monkeypatch.setattr(Path, "replace", refusing(errno.EACCES, calls))
    said = cli("init", "mine", code=1).err
    assert "mine.toml: Permission denied; is it open in another program?" in said
    assert len(calls) > 1
    assert not list(Path().iterdir())


def test_a_cube_that_stays_held_is_not_called_damaged(tmp_path, monkeypatch):
    stored(tmp_path)
    monkeypatch.setattr(held_files, "WAIT_SECONDS", 0)
    monkeypatch.setattr(xr, "open_dataset", refusing(errno.EACCES, []))
    with pytest.raises(PermissionError, match=r"results\.nc"):
        _ = open_results(tmp_path).cube


def test_no_other_error_is_waited_for():
    calls = []
    with pytest.raises(OSError, match="No space"):
        held_files.retry_if_held(refusing(errno.ENOSPC, calls), "file")
    assert calls == ["file"]


@on_windows
def test_windows_replaces_a_file_once_it_is_free(tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    write_text(path, "old")
    with held([path], 0.3):
        write_text(path, "new")
    monkeypatch.setattr(held_files, "WAIT_SECONDS", 0)
    with held([path], 1), pytest.raises(PermissionError, match=r"table\.csv"):
        write_text(path, "newer")
    assert path.read_text(encoding="utf-8") == "new"


@on_windows
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("pattern", [".lock", "manifest.json", "chunks/*", "results.nc"])
def test_windows_runs_a_study_whose_files_are_held(tmp_path, pattern, overwrite):
    expected = stored(tmp_path).cube
    (tmp_path / ".lock").touch()
    with held(tmp_path.glob(pattern), 0.3):
        assert_same_cube(stored(tmp_path, overwrite=overwrite).cube, expected)


@on_windows
def test_windows_opens_a_cube_that_is_held(tmp_path):
    expected = stored(tmp_path).cube
    with held([tmp_path / "results.nc"], 0.3):
        assert_same_cube(open_results(tmp_path).cube, expected)
