"""A failed gRPC call, in a user's words."""

import grpc

UNREACHABLE = "is unreachable"

_BROKEN = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.INTERNAL, grpc.StatusCode.CANCELLED)
_PLAIN = {
    grpc.StatusCode.OK: "ended the stream without a reply",
    grpc.StatusCode.UNIMPLEMENTED: "is some other service: check the address",
    grpc.StatusCode.DEADLINE_EXCEEDED: "did not answer in time: check it, or raise --timeout",
}


def explain(code: grpc.StatusCode, details: str | None, was_connected: bool) -> str:
    """What the peer did, to follow its name."""
    said = (details or "")[:400]
    if code in _BROKEN:
        return "lost its connection" if was_connected else _why_no_connection(said.lower())
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED and "larger than max" in said:
        return "sent a message far too long for its d"
    return _PLAIN.get(code, f"refused: {said}")


def _why_no_connection(said: str) -> str:
    if "refused" in said:
        return f"{UNREACHABLE} (connection refused): start it, or correct the address"
    if "no route" in said or "unreachable" in said:
        return f"{UNREACHABLE} (no route to it): check the address and the network"
    if "verif" in said or "peer name" in said:
        return "has a certificate that is expired, for another role, or from another CA"
    return (
        "closed the connection at once: if it uses TLS, give --tls a current certificate "
        "from its CA, and if not, drop --tls"
    )
