"""Random streams keyed by seed, replicate and purpose."""

import hashlib
import math
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from opmodel.core.arrays import Floats


@dataclass(frozen=True)
class Streams:
    """The random numbers of a run of replicates.

    A stream depends on the seed, the replicate and its purpose, and on nothing else. So results
    do not depend on chunks or jobs, and scenarios share their draws.

    Parameters
    ----------
    seed
        A whole number from 0.
    replicates
        The replicates, counted from 0, as in ``range(100)``.
    """

    seed: int
    replicates: range

    def __len__(self) -> int:
        return len(self.replicates)

    def generator(self, row: int, purpose: str) -> np.random.Generator:
        """Return one replicate's stream for a purpose, from its beginning.

        Parameters
        ----------
        row
            The replicate's position among these, from 0.
        purpose
            What the numbers are for, in a word or two. Each purpose has a stream of its own.
        """
        # This is ``SeedSequence(seed, spawn_key=(replicate, crc))``, which is slow to join them up.
        key = (self.replicates[row], zlib.crc32(purpose.encode()))
        words = np.array((*_words(self.seed), *key), dtype=np.uint32)
        return np.random.Generator(np.random.PCG64(np.random.SeedSequence(words)))

    def uniform(self, row: int, purpose: str) -> float:
        """Return one number between 0 and 1, far sooner than a stream could be set up.

        It is a cryptographic hash of the seed, the replicate and the purpose.

        Parameters
        ----------
        row
            The replicate's position among these, from 0.
        purpose
            What the number is for. Each purpose has a number of its own.
        """
        key = f"{self.seed} {self.replicates[row]} {purpose}".encode()
        bits = int.from_bytes(hashlib.blake2b(key, digest_size=8).digest(), "big")
        return ((bits >> 12) + 0.5) / 2**52

    def normal(self, purpose: str, *shape: int) -> Floats:
        """Draw a block of standard normal numbers for each replicate, as its `generator` would.

        Parameters
        ----------
        purpose
            What the numbers are for, in a word or two. Each purpose has a stream of its own.
        *shape
            The shape of one replicate's block.
        """
        draws = np.empty((len(self), math.prod(shape)))
        for row, block in enumerate(draws):
            self.generator(row, purpose).standard_normal(out=block)
        return draws.reshape(len(self), *shape)


@lru_cache(maxsize=16)
def _words(seed: int) -> tuple[int, ...]:
    """A seed in at least four words of 32 bits, lowest first."""
    if seed < 0:
        raise ValueError("a seed is a whole number from 0")
    count = max(4, -(-int(seed).bit_length() // 32))
    return tuple(int(seed) >> 32 * place & 0xFFFFFFFF for place in range(count))
