import zlib

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import opmodel.core.streams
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


def test_normal_draws_are_numpys_in_the_tails_too():
    streams = Streams(1, range(1))
    plain = streams.generator(0, "many").standard_normal(10**6)
    assert min((plain > 3.7).sum(), (plain < -3.7).sum()) > 50
    np.testing.assert_array_equal(streams.normal("many", 10**6)[0], plain)


def test_numpy_itself_draws_if_the_kernel_cannot_be_loaded(monkeypatch):
    assert opmodel.core.streams.fill_with_normals is not None
    compiled = Streams(5, range(2, 4)).normal("any", 3, 7)
    monkeypatch.setattr(opmodel.core.streams, "fill_with_normals", None)
    np.testing.assert_array_equal(Streams(5, range(2, 4)).normal("any", 3, 7), compiled)
