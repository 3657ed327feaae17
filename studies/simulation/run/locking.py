"""Keeping a second run out of a result folder."""

import errno
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from studies.errors import InputError, note

_LOCK = ".lock"
#: What ``flock`` fails with where there are no locks, as on some NFS, Lustre and FUSE mounts.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder's lock. The system releases it when its holder ends, even by a kill."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, where a folder is needed")
    folder.mkdir(parents=True, exist_ok=True)
    if not _has_locks(folder):
        note(
            f"{folder}: this file system has no locks, so nothing keeps a second run out of the "
            "folder; start only one, or choose a folder on another disk"
        )
        yield
        return
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout as error:
        raise InputError(f"{folder}: another run is writing to this folder") from error
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Try to lock a file of our own in the folder.

    filelock cannot be asked. By its version and the error, it raises NotImplementedError or
    OSError, reports the lock as taken, or falls back on a marker file that outlives a kill.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        raise OSError(error.errno, error.strerror, str(folder)) from error
    return True
