"""A chunk's bytes: an ``.npz`` archive of its arrays and a seal, with the processor as its comment.

Releases that know nothing of processors do not read the comment, so they can still use the chunk.
"""

import hashlib
import io
import struct
import zipfile
import zlib
from typing import BinaryIO

import numpy as np

from studies.simulation.results.layout import PROCESSOR
from studies.simulation.run.chunks import Block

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
