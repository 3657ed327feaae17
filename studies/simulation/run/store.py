"""A result folder's chunks, its manifest and its lock, which keep two studies or runs apart.

A chunk is an ``.npz`` archive of its arrays and a checksum (its seal), with the processor as the
archive's comment. Releases that know nothing of processors do not read that, so they can use it.
"""

import errno
import hashlib
import io
import json
import os
import re
import shutil
import struct
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np

from studies.errors import InputError, note
from studies.io.held_files import WAIT_SECONDS, remove, retry_if_held
from studies.output.files import PARTIAL, relative_path, replacing, write_text
from studies.runtime import versions
from studies.simulation.design.study import Study
from studies.simulation.results import layout
from studies.simulation.results.layout import PROCESSOR
from studies.simulation.run.chunks import Block, Chunk

_SEAL = "seal"
#: What zipfile and NumPy raise for bad bytes. Running out of memory or of files is not among them.
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    EOFError,
    KeyError,
    NotImplementedError,
    OverflowError,
    ValueError,
)
#: How zlib's messages begin when it is the one that ran out of memory (``Z_MEM_ERROR``).
_ZLIB_MEMORY = "Error -4 "
_ENCRYPTED = 1


class DamagedChunkError(ValueError):
    """A chunk's bytes are not those that were written for its study and its place in it."""


def write_chunk(file: BinaryIO, block: Block, place: str) -> None:
    """Write a block to an open file, sealed to its place."""
    arrays = {name: values for name, values in block.items() if name != PROCESSOR}
    arrays[_SEAL] = _seal(arrays, place)
    # This is what NumPy's savez_compressed writes, but at the quickest level of compression.
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            content = io.BytesIO()
            np.lib.format.write_array(content, np.asanyarray(values), allow_pickle=False)
            archive.writestr(f"{name}.npy", content.getbuffer())
        archive.comment = block.get(PROCESSOR, "").encode()


def read_chunk(content: bytes, place: str) -> Block:
    """Give the block in these bytes. Only a fault in the bytes raises `DamagedChunkError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            block = {
                member.filename.removesuffix(".npy"): _array(archive, member)
                for member in archive.infolist()
            }
            processor = archive.comment.decode()
        if str(block.pop(_SEAL)) != _seal(block, place):
            raise ValueError("the seal does not fit")
    except _SIGNS_OF_DAMAGE as error:
        if isinstance(error, zlib.error) and str(error).startswith(_ZLIB_MEMORY):
            raise MemoryError from error
        raise DamagedChunkError(str(error)) from error
    return block | {PROCESSOR: processor}


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    if member.compress_type != zipfile.ZIP_DEFLATED or member.flag_bits & _ENCRYPTED:
        raise ValueError(f"{member.filename} is not stored as it was written")
    # The checksum is tested before NumPy sees a shape, which damage could make enormous.
    return np.lib.format.read_array(io.BytesIO(archive.read(member)), allow_pickle=False)


def _seal(arrays: Block, place: str) -> str:
    """A hash that ties a chunk's content to its study and its place in it."""
    digest = hashlib.sha256(place.encode())
    for name in sorted(arrays):
        digest.update(name.encode() + np.ascontiguousarray(arrays[name]).tobytes())
    return digest.hexdigest()


#: So many bytes of new chunks are also kept in memory, to spare a small study reading them back.
_HELD_BYTES = 200_000_000
_CHOICES = "Choose another `out`, or give `overwrite=True` to discard those results"


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / layout.MANIFEST
    try:
        manifest = json.loads(_content(path))
        version = int(manifest["format_version"])
        _ = manifest["identity"], manifest["software"]
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: missing or damaged, so the folder's study is unknown") from error
    if version > layout.FORMAT_VERSION:
        raise InputError(f"{path}: written in format {version} by a later opmodel; upgrade")
    return dict(manifest)


def _content(path: Path) -> bytes:
    """Read a file. An error names it, even one that comes after it has been opened."""
    try:
        return retry_if_held(path.read_bytes)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error


def first_difference(old: Any, new: Any, place: str = "") -> str:
    """Where two studies' identities first differ, in words; empty if nowhere."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in dict.fromkeys([*old, *new]):
            if difference := first_difference(old.get(key), new.get(key), f"{place}.{key}"):
                return difference
        reordered = place in (".scenarios", ".estimators", ".growth") and list(old) != list(new)
        return f"the order of {place[1:]}" if reordered else ""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = enumerate(zip(old, new, strict=True), 1)
        return next(filter(None, (first_difference(*two, f"{place}[{i}]") for i, two in pairs)), "")
    if json.dumps(old) == json.dumps(new) or old == new:
        return ""
    if place.endswith(".function"):
        return f"the plug-in code of {place[1:].removesuffix('.function')}"
    was, now = (
        "not set" if v is None else "set" if isinstance(v, dict | list) else v for v in (old, new)
    )
    return f"{place[1:]} (was {was}, now {now})"


class Store:
    """The chunks of one study in one folder, whose lock the caller holds."""

    def __init__(self, folder: Path, study: Study, overwrite: bool) -> None:
        self.folder, self._study = folder, study
        self._chunks = folder / layout.CHUNKS
        self._held: dict[Chunk, Block] = {}
        self._room = _HELD_BYTES
        #: The versions that the folder was last run with.
        self.software = versions()
        identity = study.identity
        if not (folder / layout.MANIFEST).exists():
            self._refuse_foreign_files(overwrite)
        elif not overwrite:
            manifest = read_manifest(folder)
            if difference := first_difference(manifest["identity"], identity):
                raise InputError(
                    f"{folder} holds a different study: it differs in {difference}. {_CHOICES}"
                )
            identity, self.software = manifest["identity"], manifest["software"]
        self.software_changed = self.software != versions()
        if overwrite:
            self._discard()
        self._identity = identity
        self._key = hashlib.sha256(json.dumps(identity).encode()).hexdigest()
        if not self.software_changed:
            self.write_manifest()
        retry_if_held(self._chunks.mkdir, exist_ok=True)
        for path in self._chunks.glob(f"*{PARTIAL}"):
            remove(path)

    def write_manifest(self) -> None:
        study = self._study
        manifest = {
            "format_version": layout.FORMAT_VERSION,
            "source": Path(study.source).name,
            "folder": relative_path(study.folder, self.folder),
            "settings": study.plain(study.settings),
            "software": versions(),
            "identity": self._identity,
        }
        write_text(self.folder / layout.MANIFEST, json.dumps(manifest))

    def finished(self) -> list[Chunk]:
        """The chunks that read back whole. A damaged one is removed, to be computed again.

        Any other error in reading is raised, and the chunk stays.
        """
        chunks = []
        for path in sorted(self._chunks.iterdir()):
            if name := re.fullmatch(r"(\d+)_(\d+)-(\d+)\.npz", path.name):
                chunk = Chunk(int(name[1]) - 1, int(name[2]) - 1, int(name[3]))
                # A network can garble one reading of a sound file, so there is a second.
                if self._is_whole(chunk) or self._is_whole(chunk):
                    chunks.append(chunk)
                else:
                    note(f"{path} is damaged or from another study, and will be computed again")
                    remove(path)
        return sorted(chunks)

    def __setitem__(self, chunk: Chunk, block: Block) -> None:
        with replacing(self._path(chunk)) as partial, partial.open("w+b") as file:
            write_chunk(file, block, self._place(chunk))
        size = sum(getattr(values, "nbytes", 0) for values in block.values())
        self._held.pop(chunk, None)
        if size <= self._room:
            self._held[chunk], self._room = dict(block), self._room - size

    def take(self, chunk: Chunk) -> Block:
        """Give a chunk for its last use: from memory if it was just written, or else from disk."""
        return self._held.pop(chunk, None) or self[chunk]

    def __getitem__(self, chunk: Chunk) -> Block:
        path = self._path(chunk)
        try:
            return read_chunk(_content(path), self._place(chunk))
        except DamagedChunkError as error:
            raise DamagedChunkError(f"{path} has been changed; run the study again") from error
        except MemoryError as error:
            raise OSError(errno.ENOMEM, os.strerror(errno.ENOMEM), str(path)) from error

    def _is_whole(self, chunk: Chunk) -> bool:
        try:
            self[chunk]
        except DamagedChunkError:
            return False
        return True

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{chunk.scenario + 1:04}_{chunk.start + 1:07}-{chunk.stop:07}.npz"

    def _place(self, chunk: Chunk) -> str:
        """What a chunk is sealed to: its study, and its place in it."""
        return f"{self._key} {tuple(chunk)}"

    def _refuse_foreign_files(self, overwrite: bool) -> None:
        """Without a manifest, only a folder with our chunks in it can be told to be ours."""
        present = [name for name in layout.OUTPUTS if (self.folder / name).exists()]
        ours = any(self._chunks.glob("*_*-*.npz"))
        if present and not (overwrite and ours):
            advice = _CHOICES if ours else "Choose another `out`"
            raise InputError(
                f"{self.folder} has {present[0]} but no {layout.MANIFEST} to say what study it "
                f"belongs to. {advice}"
            )

    def _discard(self) -> None:
        for path in (self.folder / name for name in layout.OUTPUTS):
            if path.name == layout.CHUNKS and path.is_dir():
                retry_if_held(shutil.rmtree, path)
            elif path.is_file():
                remove(path)
        for path in (self.folder / layout.FIGURES).glob("*.png"):
            if re.fullmatch(layout.FIGURE_FILES, path.name):
                remove(path)


# The lock.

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
            "this file system has no locks, so nothing keeps a second run out of the folder; "
            "start only one, or choose a folder on another disk",
            folder,
        )
        yield
        return
    lock = filelock.FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=WAIT_SECONDS)  # To filelock, a file that is held is a lock taken.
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
