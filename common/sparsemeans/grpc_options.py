"""Every gRPC option that either end sets, with its reason."""

from typing import TypeAlias

from sparsemeans.limits import MAX_STREAMS

GrpcOptions: TypeAlias = list[tuple[str, int | str]]

# Both ends ping a silent peer this often, and accept pings twice as often. Were they to disagree,
# the server would close the connection with "too_many_pings".
_KEEPALIVE_MS = 60_000
# A node that dials must itself notice a dead connection, or it would never dial again.
_JOINED_KEEPALIVE_MS = 20_000
_PING_TIMEOUT_MS = 20_000
# A ping waits behind all that its sender has written, which on a slow link takes minutes. So a
# server that sends long replies is patient, and leaves it to its client to give up.
_PATIENT_MS = 3_600_000

_BOTH_ENDS: GrpcOptions = [
    ("grpc.http2.max_pings_without_data", 0),
    # Bandwidth probes are pings that cost more than our replies. Without them the flow-control
    # window never grows, so it starts wide enough for a slow link.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 4 << 20),
    # Channelz keeps a trace of every call that nobody reads.
    ("grpc.enable_channelz", 0),
]


def sign_of_life_seconds() -> float:
    """A center that waits for a node that dialled speaks this often, so that it is not pinged."""
    return _JOINED_KEEPALIVE_MS / 2000


def _pings(joined: bool, timeout_ms: int) -> GrpcOptions:
    interval = _JOINED_KEEPALIVE_MS if joined else _KEEPALIVE_MS
    return [
        ("grpc.keepalive_time_ms", interval),
        ("grpc.http2.min_ping_interval_without_data_ms", interval // 2),
        ("grpc.http2.ping_timeout_ms", timeout_ms),
        # This is also how long TCP may make no progress, as before a proxy whose buffer is full.
        ("grpc.keepalive_timeout_ms", 6 * timeout_ms),
    ]


def server_options(longest_request: int, joined: bool = False) -> GrpcOptions:
    """`joined` is for both ends of a connection that a node dialled."""
    return [
        *_BOTH_ENDS,
        *_pings(joined, _PING_TIMEOUT_MS if joined else _PATIENT_MS),
        # By default a second server would silently share the port and take half of the calls.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", longest_request),
        ("grpc.max_concurrent_streams", 2 * MAX_STREAMS),
        # A connection that never finishes its handshake, or makes no call, is closed.
        ("grpc.server_handshake_timeout_ms", 10_000),
        ("grpc.max_connection_idle_ms", 60_000),
        # Only uncompressed messages, so that none can grow past the limit after it arrives.
        ("grpc.compression_enabled_algorithms_bitset", 1),
    ]


def channel_options(
    longest_response: int, peer_name: str | None = None, joined: bool = False
) -> GrpcOptions:
    """`peer_name` is what the peer's certificate must say, in place of its address."""
    options: GrpcOptions = [
        *_BOTH_ENDS,
        *_pings(joined, _PING_TIMEOUT_MS),
        # http_proxy is set for the web, and would capture even a loopback channel.
        ("grpc.enable_http_proxy", 0),
        # A channel has a socket of its own, so that its bytes belong to one run.
        ("grpc.use_local_subchannel_pool", 1),
        # A silent retry would send bits that the ledger never saw.
        ("grpc.enable_retries", 0),
        ("grpc.max_receive_message_length", longest_response),
    ]
    return [*options, ("grpc.ssl_target_name_override", peer_name)] if peer_name else options
