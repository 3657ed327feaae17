import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from opmodel import Streams


@given(st.integers(0, 2**200), st.integers(0, 10**6), st.text(max_size=9))
def test_a_stream_is_numpys_for_its_seed_replicate_and_purpose(seed, replicate, purpose):
    key = (replicate, zlib.crc32(purpose.encode()))
    plain = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
    ours = Streams(seed, range(replicate, replicate + 1)).generator(0, purpose)
    assert ours.random() == plain.random()
    assert ours.spawn(2)[1].random() == plain.spawn(2)[1].random()


@given(st.integers(0, 2**200), st.integers(0, 10**6), st.text(max_size=9))
def test_normal_draws_are_numpys_to_the_last_bit(seed, first, purpose):
    streams = Streams(seed, range(first, first + 3))
    plain = [streams.generator(row, purpose).standard_normal((5000, 2)) for row in range(3)]
    np.testing.assert_array_equal(streams.normal(purpose, 5000, 2), plain)
