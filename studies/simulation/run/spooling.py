"""A file for HDF5 to write to, which keeps a failed write or Ctrl-C from it until it is safe."""

import io
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class Spool(io.RawIOBase):
    """A file on disk. Once a write has failed, what follows is held in memory instead.

    HDF5 can crash when a write fails, as on a full disk, and it reads back what it wrote. So it is
    let close the file in good order, and the error is raised by `check`.
    """

    def __init__(self, file: io.FileIO) -> None:
        self._file, self._position, self._size = file, 0, 0
        self._error: OSError | None = None
        self._held: list[tuple[int, bytes]] = []
        self.interruption: BaseException | None = None

    def check(self) -> None:
        """Raise any interruption, or else the error of the first write that failed."""
        if self.interruption:
            raise self.interruption
        if self._error:
            raise self._error

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        try:
            self._file.seek(self._position)
            while left and not self._error:
                left = left[self._file.write(left) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        if self._error:
            self._held.append((self._position, bytes(whole)))
        self._position += len(whole)
        self._size = max(self._size, self._position)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        count = max(0, min(len(target), self._size - start))
        self._file.seek(start)
        target[:count] = self._file.read(count).ljust(count, b"\0")
        for at, data in self._held:
            low, high = max(at, start), min(at + len(data), start + count)
            if low < high:
                target[low - start : high - start] = data[low - at : high - at]
        self._position += count
        return count

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size


@contextmanager
def spooled(path: Path) -> Iterator[Spool]:
    """Open a new file as a `Spool`, and check it at the end."""
    with io.FileIO(path, "w+") as file:
        spool = Spool(file)
        with _interruptions_held(spool):
            yield spool
    spool.check()


@contextmanager
def _interruptions_held(spool: Spool) -> Iterator[None]:
    """Put off Ctrl-C until the spool's next check.

    Raised inside a write, it would be a failed write to HDF5, which may go on without those bytes.
    """
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def hold(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except BaseException as interruption:
            spool.interruption = interruption

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
