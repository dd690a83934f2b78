import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sparsemeans.bits import BitReader, Bits, BitWriter
from sparsemeans.errors import WireError
from sparsemeans.indexsets import longest_set, read_set, typical_set, write_set

DIMENSIONS = st.integers(2, 300) | st.integers(2, 2**31)


@st.composite
def sets(draw):
    """Scattered, clustered or nearly full."""
    dimension = draw(DIMENSIONS)
    starts = draw(st.sets(st.integers(0, dimension - 1), max_size=70))
    run = draw(st.sampled_from([1, 1, 12]))
    indices = {min(start + step, dimension - 1) for start in starts for step in range(run)}
    if dimension <= 300 and draw(st.booleans()):
        indices = set(range(dimension)) - indices
    return dimension, sorted(indices)


def encoded(indices, dimension, compact):
    writer = BitWriter()
    write_set(writer, np.array(indices, dtype=np.int64), dimension, compact)
    return writer.bits()


def log2_choose(d, n):
    return (math.lgamma(d + 1) - math.lgamma(n + 1) - math.lgamma(d - n + 1)) / math.log(2)


@given(sets(), st.booleans(), st.integers(0, 255))
@example((2, []), True, 0)
@example((2, [0, 1]), True, 0)
@example((2, [0, 1]), False, 0)
@example((4096, list(range(4096))), True, 255)
@example((2**31, [0, 2**31 - 1]), True, 0)
def test_a_set_reads_back_and_ends_by_itself(case, compact, after):
    dimension, indices = case
    writer = BitWriter()
    write_set(writer, np.array(indices, dtype=np.int64), dimension, compact)
    writer.number(after, 8)
    reader = BitReader(writer.bits())
    assert read_set(reader, len(indices), dimension, compact).tolist() == indices
    assert (reader.remaining, reader.number(8)) == (8, after)


@given(sets())
def test_fixed_is_the_papers_count_and_compact_is_never_longer(case):
    dimension, indices = case
    fixed = encoded(indices, dimension, False).length
    assert fixed == len(indices) * math.ceil(math.log2(dimension))
    compact = encoded(indices, dimension, True).length
    assert compact <= min(fixed, longest_set(len(indices), dimension, True))


@pytest.mark.parametrize("dimension", [2, 3, 7, 33, 100, 1000, 9236, 32768, 10**6, 2**31])
def test_the_longest_length_covers_every_smaller_set(dimension):
    """A budget sets this aside for a reply that may hold fewer indices than it is allowed."""
    most = 0
    for count in range(min(dimension, 3000) + 1):
        # All in one last clump makes one huge gap; even spacing wastes the gamma code.
        for indices in (np.arange(dimension - count, dimension), np.arange(count) * 2):
            if not count or indices[-1] < dimension:
                most = max(most, encoded(indices, dimension, True).length)
        assert most <= longest_set(count, dimension, True)
    assert longest_set(dimension, dimension, True) <= 1.3 * dimension + 2


@pytest.mark.parametrize("dimension", [1000, 32768, 2**31])
def test_compact_is_within_5_percent_of_the_entropy(dimension):
    rng = np.random.default_rng(0)
    counts = np.geomspace(1, min(dimension // 2, 20000), 60).astype(int).tolist()
    for count in counts + [dimension - count for count in counts if dimension < 10**6]:
        drawn = [np.sort(rng.choice(dimension, count, replace=False)) for _ in range(4)]
        mean = np.mean([encoded(indices, dimension, True).length for indices in drawn])
        assert mean <= 1.05 * log2_choose(dimension, count) + 2
        assert mean == pytest.approx(typical_set(count, dimension, True), rel=0.02, abs=3)


def test_clustered_indices_cost_less_than_scattered_ones():
    clustered = (np.arange(0, 30000, 3000)[:, None] + np.arange(10)).ravel()
    assert encoded(clustered, 32768, True).length < 0.4 * log2_choose(32768, 100)


@given(sets(), st.booleans(), st.data())
def test_a_truncated_set_is_refused(case, compact, data):
    dimension, indices = case
    text = str(encoded(indices, dimension, compact))
    if text:
        kept = text[: data.draw(st.integers(0, len(text) - 1))]
        with pytest.raises(WireError):
            reader = BitReader(Bits.of(int(kept or "0", 2), len(kept)))
            read_set(reader, len(indices), dimension, compact)


@given(DIMENSIONS, st.integers(0, 60), st.booleans(), st.binary(max_size=300))
def test_garbage_is_refused_or_is_a_proper_set(dimension, count, compact, garbage):
    count = min(count, dimension)
    try:
        indices = read_set(BitReader(Bits.padded(garbage, 0)), count, dimension, compact).tolist()
    except WireError:
        return
    assert len(indices) == count
    assert indices == sorted(set(indices))
    assert all(0 <= index < dimension for index in indices)
