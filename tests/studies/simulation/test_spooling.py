"""results.nc goes straight to disk, and a disk that fills up is an error and not a crash."""

import errno
import io
import signal

import pytest
import xarray as xr

from studies import Study
from studies.simulation.run import cube
from studies.simulation.run.chunks import Chunk
from studies.simulation.run.runner import work_for


def small_disk(room):
    class SmallDisk(io.FileIO):
        def write(self, data):
            if self.tell() >= room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: room - self.tell()])

    return SmallDisk


def test_what_could_not_be_written_is_still_read_back(tmp_path):
    with small_disk(4)(tmp_path / "file", "w+") as file:
        spool = cube.Spool(file)
        spool.write(b"abc")
        spool.check()
        spool.write(b"defg")
        spool.seek(1)
        spool.write(b"XY")
        spool.seek(0)
        assert spool.read(99) == b"aXYdefg"
    with pytest.raises(OSError, match="No space"):
        spool.check()


def test_a_full_disk_leaves_the_earlier_cube(tmp_path, monkeypatch):
    study = Study(stock={"species": "blue-shark"}, estimators=["hoenig_1983"], replicates=4)
    work, path = work_for(study, *study.scenarios), tmp_path / "results.nc"
    blocks = [(chunk, work.compute(chunk.replicates)) for chunk in (Chunk(0, 0, 2), Chunk(0, 2, 4))]
    cube.write_cube(path, study, blocks)
    whole = path.read_bytes()
    written = xr.load_dataset(path, engine="h5netcdf")
    xr.testing.assert_equal(written, cube.in_memory(study, blocks))
    for room in (100, len(whole) // 2, len(whole) - 100):
        monkeypatch.setattr(cube.io, "FileIO", small_disk(room))
        with pytest.raises(OSError, match=r"No space.*results\.nc"):
            cube.write_cube(path, study, blocks)
        monkeypatch.undo()
        assert [one.read_bytes() for one in tmp_path.iterdir()] == [whole]


@pytest.mark.parametrize("at", [2, 50], ids=["as a variable is closed", "later"])
def test_ctrl_c_inside_a_write_stops_the_cube_and_leaves_no_file(tmp_path, monkeypatch, at):
    study = Study(stock={"species": "blue-shark"}, estimators=["hoenig_1983"], replicates=2)
    blocks = [(Chunk(0, 0, 2), work_for(study, *study.scenarios).compute(range(2)))]
    begun, ended, write = [], [], cube.Spool.write

    def interrupted(spool, data):
        begun.append(1)
        if len(begun) == at:
            signal.raise_signal(signal.SIGINT)
        ended.append(write(spool, data))
        return ended[-1]

    monkeypatch.setattr(cube.Spool, "write", interrupted)
    # A job in the background starts with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            cube.write_cube(tmp_path / "results.nc", study, blocks)
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert after is signal.default_int_handler
    assert len(begun) == len(ended)
    assert not any(tmp_path.iterdir())
