"""A failed gRPC call, in a user's words. Each text follows the peer's name."""

import re

import grpc

UNREACHABLE = "is unreachable"
LOST = "lost its connection"
WRONG_NAME = "has a certificate for another role or host"
TOO_LONG = "sent a message far too long for its d"

_LONGEST = 400
_BROKEN = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.INTERNAL, grpc.StatusCode.CANCELLED)
_PLAIN = {
    grpc.StatusCode.OK: "ended the stream without a reply",
    grpc.StatusCode.UNIMPLEMENTED: "is some other service: check the address",
    grpc.StatusCode.DEADLINE_EXCEEDED: "did not answer in time: check it, or raise --timeout",
}
# What gRPC's words for a failed connection mean. The first that matches counts.
_CAUSES = {
    r"proxy returned response code (\d+)": (
        UNREACHABLE + r" (the proxy answered \1): check https_proxy, or set no_proxy"
    ),
    "refused": f"{UNREACHABLE} (connection refused): start it, or correct the address",
    "no route|unreachable": f"{UNREACHABLE} (no route to it): check the address and the network",
    "timed out|timeout|deadline": f"{UNREACHABLE} (timed out): check the address and the firewalls",
    "certificate has expired": "has a certificate that has expired: renew it",
    "peer name|hostname verif": WRONG_NAME,
    # Before gRPC 1.86, a peer without TLS is said to have an "invalid verification context".
    "verif(?!ication context)": "has a certificate from another CA, or one that is not valid now",
    "closed|reset|broken pipe|end of|handshake|ssl|tls|eof": (
        "closed the connection at once: if it uses TLS, give --tls a current certificate "
        "from its CA, and if not, drop --tls"
    ),
}
# How a connection is usually lost, which says no more than that it was.
_USUAL = "closed|reset|broken pipe|cancel|end of|eof|shutdown|internal error from core"


def explain(code: grpc.StatusCode, details: str | None) -> str:
    """What a peer that was connected did."""
    said = (details or "")[:_LONGEST]
    if code in _BROKEN:
        return LOST if not said or re.search(_USUAL, said, re.I) else f"{LOST} ({said})"
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in said:
        return TOO_LONG
    return _PLAIN.get(code, f"refused: {said}")


def why_no_connection(details: str) -> str:
    said = details.rpartition("last error: ")[2][:_LONGEST]
    for pattern, meaning in _CAUSES.items():
        if match := re.search(pattern, said, re.I):
            return match.expand(meaning)
    return f"could not be connected to ({said})"
