"""Socket bytes, from the kernel. gRPC does not tell them, so we find its socket and ask Linux.

We hold a duplicate of the descriptor, so that the count can be read after gRPC has closed its own.
"""

import contextlib
import os
import socket
import stat
import struct
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sparsemeans.addresses import Address

# From struct tcp_info, as of Linux 4.19: state, bytes_acked, _received, _sent and _retrans.
_TCP_INFO = struct.Struct("B119xQQ64xQQ")
_ESTABLISHED, _CLOSED, _PAST_PEERS_FIN = 1, 7, (6, 8, 9, 11)
# Unlike getpeername, this tells the peer of a socket that is still connecting.
_SO_PEERNAME = 28
_DESCRIPTORS = Path("/proc/self/fd")

# The inodes of the sockets that have had a meter. gRPC may close one some time after we do, and
# until then it must not pass for another link's.
_metered: set[int] = set()


class Meter:
    def __init__(self, duplicate: socket.socket, accepted: bool) -> None:
        self._socket = duplicate
        # Our FIN, and our SYN if we dialled.
        self._flags = 1 if accepted else 2
        self._seen: tuple[int, ...] = ()
        self._totals: tuple[int, int] | None = None

    @property
    def open(self) -> bool:
        """Whether neither end has hung up."""
        return self._socket.fileno() >= 0 and self._info()[0] == _ESTABLISHED

    def totals(self) -> tuple[int, int] | None:
        """TCP payload sent and received so far."""
        if self._socket.fileno() < 0 or len(info := self._info()) < _TCP_INFO.size:
            return self._totals
        if _TCP_INFO.unpack(info) == self._seen:
            return self._totals
        # Linux notes the state before it locks the counts, so a FIN can come between the two.
        while (again := self._info())[0] != info[0]:
            info = again
        state, acked, received, sent, resent = self._seen = _TCP_INFO.unpack(info)
        sent -= resent
        # The kernel counts the peer's FIN as a byte. A socket that closed without a reset has
        # had one, and has had its own flags acknowledged.
        had_fin = state in _PAST_PEERS_FIN or (state == _CLOSED and acked == sent + self._flags)
        self._totals = sent, max(received - had_fin, 0)
        return self._totals

    def close(self, hang_up: bool) -> None:
        """Fix the totals. gRPC might keep the connection until its last call is collected."""
        with self._socket:
            if hang_up:
                with contextlib.suppress(OSError):
                    self._socket.shutdown(socket.SHUT_WR)
            self.totals()

    def _info(self) -> bytes:
        return self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)


class NewSockets:
    """The sockets that this process opens from now on. One listing serves many dials."""

    def __init__(self) -> None:
        self._old = {inode for _, inode in _sockets()}
        _metered.intersection_update(self._old)
        self._by_peer: dict[Address, dict[int, int]] = defaultdict(dict)
        self._listed = 0.0
        self.visible = _visible()

    def meter(self, peer: Address, since: float | None) -> Meter | None:
        """A listing that was made after `since` is new enough."""
        meter = self._claim(peer)
        if not meter and (since is None or self._listed < since):
            self._list()
            meter = self._claim(peer)
        return meter

    def _claim(self, peer: Address) -> Meter | None:
        for inode, descriptor in self._by_peer.pop(peer, {}).items():
            if meter := _meter(descriptor, inode):
                return meter
        return None

    def _list(self) -> None:
        for descriptor, inode in _sockets():
            if inode not in self._old and inode not in _metered and (ends := _ends(descriptor)):
                self._by_peer[ends[0]][inode] = descriptor
                self._old.add(inode)
        self._listed = time.monotonic()


def accepted_meter(peer: str, port: int) -> Meter | None:
    """For the connection that a server of ours accepted on a port from HOST:PORT."""
    if _visible() and len(_metered) > 2 * len(os.listdir(_DESCRIPTORS)):  # noqa: PTH208
        _metered.intersection_update(inode for _, inode in _sockets())
    for descriptor, inode in _sockets():
        ends = inode not in _metered and _ends(descriptor)
        if ends and (str(ends[0]), ends[1]) == (peer, port):
            return _meter(descriptor, inode, accepted=True)
    return None


def _meter(descriptor: int, inode: int, accepted: bool = False) -> Meter | None:
    with contextlib.suppress(OSError):
        duplicate = _duplicate(descriptor)
        # The descriptor may have been closed and used again since the listing.
        if inode not in _metered and os.fstat(duplicate.fileno()).st_ino == inode:
            _metered.add(inode)
            return Meter(duplicate, accepted)
        duplicate.close()
    return None


def _ends(descriptor: int) -> tuple[Address, int] | None:
    """A TCP socket's peer, and its own port."""
    with contextlib.suppress(OSError), _duplicate(descriptor) as one:
        if one.family in (socket.AF_INET, socket.AF_INET6) and one.type == socket.SOCK_STREAM:
            # The length of a sockaddr_in or a sockaddr_in6, and where it has the host.
            size, place = (16, slice(4, 8)) if one.family == socket.AF_INET else (28, slice(8, 24))
            raw = one.getsockopt(socket.SOL_SOCKET, _SO_PEERNAME, size)
            host = socket.inet_ntop(one.family, raw[place]).removeprefix("::ffff:")
            return Address(host, int.from_bytes(raw[2:4])), one.getsockname()[1]
    return None


def _duplicate(descriptor: int) -> socket.socket:
    copy = os.dup(descriptor)
    try:
        return socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise


def _visible() -> bool:
    return sys.platform == "linux" and _DESCRIPTORS.is_dir()


def _sockets() -> Iterator[tuple[int, int]]:
    """Each socket's descriptor and inode, the newest likely first. None but on Linux."""
    if _visible():
        for descriptor in map(int, reversed(os.listdir(_DESCRIPTORS))):  # noqa: PTH208
            try:
                status = os.fstat(descriptor)
            except OSError:
                continue
            if stat.S_ISSOCK(status.st_mode):
                yield descriptor, status.st_ino
