"""Each kind of query, from the center's encoding through a node and back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from machine_node.answers import Run
from machine_node.node import Node
from machine_node.site import Site
from sparsemeans import queries
from sparsemeans.bits import Bits
from sparsemeans.errors import WireError
from sparsemeans.queries import Wire, decode_query
from sparsemeans.v1.node_pb2 import FixedPoint, Grid, Hello, Settings

D = 200


def site(missing):
    rng = np.random.default_rng(0)
    z = (2 * rng.standard_normal(D)).astype(np.float32)
    z[:2] = 40, -40
    z[5 : 5 + missing] = np.nan
    unit = np.exp(rng.normal(0, 5, D)).astype(np.float32)
    unit[3] = np.nan
    return Site(z, unit, labels=[f"é{index}" for index in range(D)], longest_label=5)


NODES = [Node(site(0)), Node(site(30))]
INDICES = st.sets(st.integers(0, D - 1)).map(lambda some: np.array(sorted(some), dtype=np.int64))
AT_INDICES = [queries.Values, queries.Exact, queries.Probe, queries.Units, queries.Names]
QUERIES = st.one_of(
    st.builds(queries.Top, st.integers(1, D)),
    st.builds(queries.Above, st.integers(0, 63).map(lambda eighths: eighths / 8)),
    st.builds(queries.Scan, st.integers(0, 24), st.integers(0, D)),
    st.builds(queries.Sample.draw, st.integers(0, D), st.just(D), st.just(7)),
    st.just(queries.Everything()),
    *(st.builds(kind, INDICES) for kind in AT_INDICES),
)
SETTINGS = st.builds(
    Settings,
    direction=st.integers(-1, 1),
    fixed_coding=st.booleans(),
    votes_carry_values=st.booleans(),
    reply_limit=st.sampled_from([0, 9]),
    seed=st.just(7),
    threshold_format=st.just(FixedPoint(upper=2, precision=3)),
    value_format=st.just(FixedPoint(upper=3, precision=8)),
    grid=st.just(Grid(scan_start=24, grade_step=4, probe_step=6, limited=True)),
)


def answered(query, node, run_settings):
    wire = Wire(run_settings, node.hello)
    heard = decode_query(query.encode(wire, tagged=True), wire, implied=None)
    assert type(heard) is type(query)
    np.testing.assert_equal(vars(heard), vars(query))
    answer = Run(node.site, node.vector, wire).answer(heard)
    return wire, answer, heard.encode_reply(answer, wire)


@settings(max_examples=400)
@given(QUERIES, st.sampled_from(NODES), SETTINGS)
def test_a_reply_arrives_as_it_was_sent_and_within_its_longest(query, node, run_settings):
    wire, answer, bits = answered(query, node, run_settings)
    assert bits.length <= query.longest_reply(wire)
    reply = query.decode_reply(bits, wire)
    match query:
        case queries.Values():
            np.testing.assert_allclose(reply, answer.clip(-16, 16), atol=2**-8)
        case queries.Units():
            np.testing.assert_allclose(reply, answer, rtol=0.0014)
        case queries.Above() if run_settings.votes_carry_values:
            np.testing.assert_equal(reply.indices, answer.indices)
            np.testing.assert_allclose(reply.values, answer.values.clip(-16, 16), atol=2**-8)
        case _:
            np.testing.assert_equal(reply, answer)


@settings(max_examples=400)
@given(QUERIES, st.sampled_from(NODES), SETTINGS, st.data())
def test_a_damaged_reply_is_refused_or_well_formed(query, node, run_settings, data):
    wire, _, bits = answered(query, node, run_settings)
    text = str(bits)
    cut = data.draw(st.integers(0, len(text)))
    text = text[:cut] + data.draw(st.text("01", max_size=9)) + text[cut + 3 :]
    try:
        reply = query.decode_reply(Bits.of(int(text or "0", 2), len(text)), wire)
    except WireError:
        return
    if isinstance(reply, queries.Votes | queries.Cells):
        assert reply.indices.tolist() == sorted(set(reply.indices.tolist()) & set(range(D)))
    else:
        assert len(reply) == len(getattr(query, "indices", range(D)))


@pytest.mark.parametrize(("top", "down"), [(1, 0), (2, 1), (10, 4), (16, 4), (17, 5)])
def test_l_goes_down_in_the_papers_count_of_bits(top, down):
    assert queries.Top(top).encode(Wire(Settings(), NODES[0].hello), tagged=False).length == down


def there_and_back(query, reply, **hello):
    wire = Wire(Settings(), Hello(**hello))
    bits = query.encode_reply(reply, wire)
    assert bits.length <= query.longest_reply(wire)
    assert type(decode_query(query.encode(wire, tagged=True), wire, None)) is type(query)
    return query.decode_reply(bits, wire)


@given(
    st.lists(st.floats(width=32, allow_infinity=False), min_size=2, max_size=80), st.integers(0, 12)
)
def test_a_rounded_value_is_within_half_a_step_or_known_to_be_too_large(values, precision):
    z = np.array(values, dtype=np.float32)
    missing = int(np.isnan(z).sum())
    back = there_and_back(queries.Rounded(precision), z, dimension=len(z), missing=missing)
    half, large = 2.0 ** -(precision + 1), np.isinf(back)
    np.testing.assert_allclose(back[~large], z[~large], atol=half, rtol=0)
    assert (np.abs(z[large]) >= queries.Rounded.LARGEST - half).all()


@given(st.lists(st.booleans(), min_size=2, max_size=300))
def test_a_site_says_exactly_what_it_lacks(lacks):
    absent = np.flatnonzero(lacks)
    reply = queries.Cells(absent, np.full(len(absent), queries.MISSING))
    back = there_and_back(queries.Absent(), reply, dimension=len(lacks), missing=len(absent))
    assert back.indices.tolist() == absent.tolist()


def test_counts_are_exact_and_sizes_nearly_so():
    counts, at = np.array([1, 4999, 5000, 5001, 3e9, np.nan]), np.arange(6)
    hello = {"dimension": 6, "samples": 5000, "effective_samples": 300}
    np.testing.assert_array_equal(there_and_back(queries.Counts(at), counts, **hello), counts)
    np.testing.assert_allclose(
        there_and_back(queries.Sizes(at), counts, **hello), counts, rtol=0.0014
    )
