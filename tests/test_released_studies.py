"""The built-in studies give the numbers of release 0.2.0, and its result folders can be resumed."""

import json
import shutil
import sys

import pytest
from fixtures.released_outputs.commands import RELEASE
from fixtures.released_outputs.comparison import FORMULA, SEARCH, assert_holds
from fixtures.released_outputs.simulations import REPLICATES, WHOLE, numbers_of

import studies

BUILT_IN = sorted(path.stem for path in (RELEASE / "studies").iterdir())


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_study_gives_the_released_numbers(name):
    today = numbers_of(studies.run(name, replicates=REPLICATES, jobs=1).cube)
    released = read(RELEASE / "studies" / f"{name}.json")
    simulated = {key: released[key] for key in released if key.startswith(("truth", "draw_"))}
    assert_holds(simulated, today, FORMULA)
    if name == "tag-methods" and sys.platform != "linux":
        # Where its model is wrong, whether the integrated fit finds an M depends on the system's
        # arithmetic: 0.2.0 itself fails on Windows in a replicate in which it succeeds on Linux.
        released = {key: released[key] for key in WHOLE}
        for key in WHOLE:
            del released[key]["M=0.5, real noise"]["tag_integrated"]
    assert_holds(released, today, SEARCH)


def test_an_unfinished_folder_opens_and_resumes(cli, tmp_path):
    folder = shutil.copytree(RELEASE / "unfinished", tmp_path / "old") / "results"
    options = ("old/study.toml", "--jobs", 1, "--no-report", "--out")
    cli("run", *options, "fresh")
    with studies.open_results("fresh").cube as fresh, studies.open_results(folder).cube as old:
        expected = numbers_of(fresh)
        assert_holds(numbers_of(old), numbers_of(fresh.isel(replicate=slice(3))), SEARCH)
        processors = [set(json.loads(cube.attrs["processors"])) for cube in (old, fresh)]

    # New code resumes a folder only if it repeats some replicates bit for bit. That can be asked
    # of it with the same processor and libraries; elsewhere, the folder is passed off as today's.
    manifest, software = read(folder / "manifest.json"), read(tmp_path / "fresh/manifest.json")
    software = software["software"]
    libraries = ("numpy", "scipy", "numba", "llvmlite")
    upgraded = any(manifest["software"][name] != software[name] for name in libraries)
    if upgraded or processors[0] != processors[1]:
        text = json.dumps(manifest | {"software": software})
        (folder / "manifest.json").write_text(text, encoding="utf-8")

    chunks = {path: path.stat().st_mtime_ns for path in (folder / "chunks").iterdir()}
    assert "9 of 12" in cli("run", *options, folder).err
    assert {path: path.stat().st_mtime_ns for path in chunks} == chunks
    with studies.open_results(folder).cube as resumed:
        assert_holds(expected, numbers_of(resumed), SEARCH)
        assert_holds(read(RELEASE / "unfinished/finished.json"), numbers_of(resumed), SEARCH)
