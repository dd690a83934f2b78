"""The messages of a stream that are no part of a run, and get no response.

Each holds one field alone, so its first byte tells it from a query or a reply of any length.
"""

import contextlib

from google.protobuf.message import DecodeError

from sparsemeans.v1.node_pb2 import ExchangeRequest, ExchangeResponse

_LONGEST = 400


def more_streams(count: int) -> bytes:
    return ExchangeRequest(more_streams=count).SerializeToString()


def centers_refusal(reason: str) -> bytes:
    return ExchangeRequest(refusal=reason[:_LONGEST]).SerializeToString()


def nodes_refusal(reason: str) -> bytes:
    return ExchangeResponse(refusal=reason[:_LONGEST]).SerializeToString()


_REQUEST_TAGS = (more_streams(0)[:1], centers_refusal("?")[:1])
_RESPONSE_TAG = nodes_refusal("?")[:1]
_NO_NOTICE = ExchangeRequest()


def notice_in(request: bytes) -> ExchangeRequest:
    """Empty, if the request is not a notice."""
    if request.startswith(_REQUEST_TAGS):
        with contextlib.suppress(DecodeError):
            notice = ExchangeRequest.FromString(request)
            if notice.refusal:
                notice.refusal = notice.refusal[:_LONGEST]
            return notice
    return _NO_NOTICE


def refusal_in(response: bytes) -> str:
    if response.startswith(_RESPONSE_TAG):
        with contextlib.suppress(DecodeError):
            return ExchangeResponse.FromString(response).refusal[:_LONGEST]
    return ""
