"""Socket bytes, from the kernel. gRPC does not tell them, so we find its socket and ask Linux.

We hold a duplicate of the descriptor, so that the count can be read after gRPC has closed its own.
"""

import contextlib
import os
import socket
import stat
import struct
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sparsemeans.addresses import Address

# From struct tcp_info, as of Linux 4.19: state, bytes_acked, _received, _sent and _retrans.
_TCP_INFO = struct.Struct("B119xQQ64xQQ")
_CLOSED, _PAST_PEERS_FIN = 7, (6, 8, 9, 11)
_DESCRIPTORS = Path("/proc/self/fd")

# The inodes of the sockets that have had a meter. gRPC may close one some time after we do, and
# until then it must not pass for another link's.
_metered: set[int] = set()


class Meter:
    def __init__(self, duplicate: socket.socket) -> None:
        self._socket = duplicate

    def totals(self) -> tuple[int, int] | None:
        """TCP payload sent and received so far."""
        info = self._info()
        # Linux notes the state before it locks the counts, so a FIN can come between the two.
        while (again := self._info())[0] != info[0]:
            info = again
        if len(info) < _TCP_INFO.size:
            return None
        state, acked, received, sent, resent = _TCP_INFO.unpack(info)
        sent -= resent
        # The kernel counts the peer's FIN as a byte. A socket that closed without a reset has
        # had one, and has had its own SYN and FIN acknowledged.
        had_fin = state in _PAST_PEERS_FIN or (state == _CLOSED and acked == sent + 2)
        return (sent, received - had_fin) if sent else None

    def close(self) -> tuple[int, int] | None:
        """The final totals. gRPC might keep the connection until its last call is collected."""
        with self._socket:
            with contextlib.suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)
            return self.totals()

    def _info(self) -> bytes:
        return self._socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)


class NewSockets:
    """The sockets that this process opens from now on. One listing serves many dials."""

    def __init__(self) -> None:
        self._old = {inode for _, inode in _sockets()}
        _metered.intersection_update(self._old)
        self._by_peer: dict[Address, dict[int, int]] = defaultdict(dict)

    def meter(self, peer: Address) -> Meter | None:
        return self._claim(peer) or self._claim(peer, look_again=True)

    def _claim(self, peer: Address, look_again: bool = False) -> Meter | None:
        if look_again:
            self._list()
        for inode, descriptor in self._by_peer.pop(peer, {}).items():
            with contextlib.suppress(OSError):
                duplicate = _duplicate(descriptor)
                # The descriptor may have been closed and used again since the listing.
                if inode not in _metered and os.fstat(duplicate.fileno()).st_ino == inode:
                    _metered.add(inode)
                    return Meter(duplicate)
                duplicate.close()
        return None

    def _list(self) -> None:
        for descriptor, inode in _sockets():
            if inode in self._old or inode in _metered:
                continue
            with contextlib.suppress(OSError), _duplicate(descriptor) as duplicate:
                if duplicate.family in (socket.AF_INET, socket.AF_INET6):
                    host, port = duplicate.getpeername()[:2]
                    self._by_peer[Address(host.removeprefix("::ffff:"), port)][inode] = descriptor
                    self._old.add(inode)


def _duplicate(descriptor: int) -> socket.socket:
    copy = os.dup(descriptor)
    try:
        return socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise


def _sockets() -> Iterator[tuple[int, int]]:
    """Each socket's descriptor and inode. None at all on systems other than Linux."""
    if hasattr(socket, "TCP_INFO") and _DESCRIPTORS.is_dir():
        for entry in os.scandir(_DESCRIPTORS):
            try:
                status = os.fstat(int(entry.name))
            except OSError:
                continue
            if stat.S_ISSOCK(status.st_mode):
                yield int(entry.name), status.st_ino
