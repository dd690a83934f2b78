import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from machine_node.node import CapReachedError, Node, Responder
from machine_node.site import Site
from machine_node.vector import Vector
from sparsemeans.errors import WireError
from sparsemeans.v1.node_pb2 import (
    KIND_EVERYTHING,
    ExchangeRequest,
    ExchangeResponse,
    FixedPoint,
    Grid,
    Settings,
)

SITE = Site(np.random.default_rng(0).standard_normal(100, dtype=np.float32))
EVERYTHING = ExchangeRequest(settings=Settings(script=[KIND_EVERYTHING])).SerializeToString()
ANY_NUMBER = st.integers(0, 40) | st.integers(0, 2**32 - 1)
ANY_FORMAT = st.builds(FixedPoint, upper=st.integers(-99, 99), precision=st.integers(-99, 99))
ANY_SETTINGS = st.builds(
    Settings,
    direction=st.integers(-2, 2),
    fixed_coding=st.booleans(),
    script=st.lists(st.integers(0, 12), max_size=2),
    threshold_format=ANY_FORMAT,
    value_format=ANY_FORMAT,
    draw_from=ANY_NUMBER,
    reply_limit=ANY_NUMBER,
    votes_carry_values=st.booleans(),
    grid=st.builds(Grid, scan_start=ANY_NUMBER, grade_step=ANY_NUMBER, probe_step=ANY_NUMBER),
)


def greeted(node):
    responder = Responder(node)
    responder.respond(ExchangeRequest(greeting=True).SerializeToString())
    return responder


@pytest.mark.parametrize("direction", [1, 0, -1])
def test_searches_agree_with_a_sort_across_chunks(direction):
    z = np.random.default_rng(1).standard_normal(200_000, dtype=np.float32)
    z[::7] = np.nan
    sizes = np.nan_to_num(z * direction if direction else np.abs(z), nan=-np.inf)
    vector = Vector(z)
    for count in (3, 40, 10):
        assert vector.top(count, direction).tolist() == np.argsort(-sizes)[:count].tolist()
    assert vector.above(3.0, direction).tolist() == np.flatnonzero(sizes > 3).tolist()


def test_ties_do_not_go_to_the_lowest_index():
    rng = np.random.default_rng(2)
    signs = rng.choice(np.float32([-1, 1]), (200, 1000))
    chosen = [Vector(z).top(1, 1)[0] for z in signs]
    # Uniform on 0..999 has a standard deviation of 289.
    assert np.mean(chosen) == pytest.approx(499.5, abs=4 * 289 / 200**0.5)


def test_a_query_must_follow_a_greeting():
    with pytest.raises(WireError, match="greeting"):
        Responder(Node(SITE)).respond(EVERYTHING)


@settings(max_examples=600)
@given(ANY_SETTINGS, st.binary(max_size=4), st.integers(0, 8))
def test_any_request_is_answered_or_refused_by_name(run_settings, payload, padding):
    log = []
    responder = greeted(Node(SITE, log=log.append))
    payload = payload[:-1] + bytes(byte >> padding << padding for byte in payload[-1:])
    request = ExchangeRequest(payload=payload, padding=padding, settings=run_settings)
    try:
        response = ExchangeResponse.FromString(responder.respond(request.SerializeToString()))
    except WireError as error:
        assert log[-1]["refused"] == str(error)
    else:
        assert log[-1]["reply_bits"] == 8 * len(response.payload) - response.padding


def test_the_owners_cap_holds_across_streams():
    node = Node(SITE, max_bits=2 * 3200 + 3199)
    for _ in range(2):
        reply = ExchangeResponse.FromString(greeted(node).respond(EVERYTHING))
        assert reply.payload == SITE.z.tobytes()
    with pytest.raises(CapReachedError, match="--max-bits"):
        greeted(node).respond(EVERYTHING)
