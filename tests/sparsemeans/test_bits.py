import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsemeans.bits import BitReader, Bits, BitWriter, count_length, counts_length, width_for
from sparsemeans.errors import WireError
from sparsemeans.fixedpoint import MAX_WIDTH, FixedPoint


def arrays(largest):
    """Short and long, since each takes its own path."""
    numbers = st.integers(0, largest)
    lists = st.lists(numbers, max_size=10) | st.lists(numbers, min_size=49, max_size=80)
    return lists.map(lambda values: np.array(values, dtype=np.int64))


def written(method, *arguments):
    writer = BitWriter()
    getattr(writer, method)(*arguments)
    return writer.bits()


def test_the_codes_bit_for_bit():
    assert [str(written("count", n)) for n in range(4)] == ["1", "010", "011", "00100"]
    assert str(written("numbers", np.array([5, 1]), 3)) == "101001"
    assert str(written("unary", np.array([0, 2]))) == "1001"
    assert str(written("counts", np.array([0, 5, 1]))) == "1" + "001" + "01" + "10" + "0"
    assert [width_for(n) for n in (1, 2, 3, 4, 5, 32768, 32769)] == [0, 1, 2, 2, 3, 15, 16]


@pytest.mark.parametrize("width", range(MAX_WIDTH + 1))
def test_long_arrays_read_back_at_every_width(width):
    values = np.append(np.random.default_rng(width).integers(2**width, size=60), 2**width - 1)
    reader = BitReader(written("numbers", values, width))
    assert reader.numbers(len(values), width).tolist() == values.tolist()


@given(arrays(2**31), arrays(40), arrays(2**31), st.integers(0, 2**40), st.binary(max_size=9))
def test_every_code_reads_back_and_has_its_stated_length(numbers, runs, counts, count, data):
    writer = BitWriter()
    writer.count(count)
    writer.numbers(numbers, 32)
    writer.unary(runs)
    writer.counts(counts)
    writer.raw(data)
    bits = writer.bits()
    assert counts_length(counts) == sum(map(count_length, counts.tolist()))
    lengths = [count_length(count), 32 * len(numbers), (runs + 1).sum(), counts_length(counts)]
    assert bits.length == sum(lengths) + 8 * len(data)

    reader = BitReader(Bits.padded(bits.data, bits.padding))
    assert reader.count(count) == count
    assert reader.numbers(len(numbers), 32).tolist() == numbers.tolist()
    assert reader.unary(len(runs), 40).tolist() == runs.tolist()
    assert reader.counts(len(counts), 2**31).tolist() == counts.tolist()
    assert reader.raw(len(data)) == data
    reader.finish()


@pytest.mark.parametrize(("data", "padding"), [(b"", 1), (b"\x01", 1), (b"\x00", 8)])
def test_false_padding_is_refused(data, padding):
    with pytest.raises(WireError, match="padding"):
        Bits.padded(data, padding)


@given(st.floats(-1e6, 1e6), st.integers(0, 8), st.integers(0, 31))
def test_trunc_rounds_toward_zero_and_saturates(value, upper, precision):
    number_format = FixedPoint(upper, precision)
    code = number_format.trunc(np.array([value]))
    back = number_format.approx(code)
    assert 0 <= code[0] < 2 ** (upper + precision + 2)
    if abs(value) < 2 ** (upper + 1):
        assert 0 <= abs(value) - abs(back[0]) < 2.0**-precision
        assert abs(number_format.midpoint(back)[0] - value) <= 2.0 ** -(precision + 1)
    else:
        assert number_format.saturated(back)[0]
        assert back[0] == np.sign(value) * (2 ** (upper + 1) - 2.0**-precision)
