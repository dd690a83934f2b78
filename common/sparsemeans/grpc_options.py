"""Every gRPC option that either end sets, with its reason."""

from typing import TypeAlias

from sparsemeans.limits import MAX_STREAMS

GrpcOptions: TypeAlias = list[tuple[str, int | str]]

# Both ends ping a silent peer this often, and accept pings twice as often. Were they to disagree,
# the server would close the connection with "too_many_pings".
_KEEPALIVE_MS = 60_000

_BOTH_ENDS: GrpcOptions = [
    ("grpc.keepalive_time_ms", _KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Bandwidth probes are pings that cost more than our replies. Without them the flow-control
    # window never grows, so it starts wide enough for a slow link.
    ("grpc.http2.bdp_probe", 0),
    ("grpc.http2.lookahead_bytes", 4 << 20),
    # Channelz keeps a trace of every call that nobody reads.
    ("grpc.enable_channelz", 0),
]


def server_options(longest_request: int) -> GrpcOptions:
    return [
        *_BOTH_ENDS,
        # By default a second server would silently share the port and take half of the calls.
        ("grpc.so_reuseport", 0),
        ("grpc.max_receive_message_length", longest_request),
        ("grpc.max_concurrent_streams", 2 * MAX_STREAMS),
        ("grpc.http2.min_ping_interval_without_data_ms", _KEEPALIVE_MS // 2),
        # A connection that never finishes its handshake, or makes no call, is closed.
        ("grpc.server_handshake_timeout_ms", 10_000),
        ("grpc.max_connection_idle_ms", 60_000),
        # Only uncompressed messages, so that none can grow past the limit after it arrives.
        ("grpc.compression_enabled_algorithms_bitset", 1),
    ]


def channel_options(longest_response: int, peer_name: str | None = None) -> GrpcOptions:
    """`peer_name` is what the peer's certificate must say, in place of its address."""
    options: GrpcOptions = [
        *_BOTH_ENDS,
        # http_proxy is set for the web, and would capture even a loopback channel.
        ("grpc.enable_http_proxy", 0),
        # A channel has a socket of its own, so that its bytes belong to one run.
        ("grpc.use_local_subchannel_pool", 1),
        # A silent retry would send bits that the ledger never saw.
        ("grpc.enable_retries", 0),
        ("grpc.max_receive_message_length", longest_response),
    ]
    return [*options, ("grpc.ssl_target_name_override", peer_name)] if peer_name else options
