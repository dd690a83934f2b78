"""A TCP relay that counts what it passes on. It shares no code with the product.

    with Relays(node_addresses, delay=0.01, rate=1e6) as relays:
        fusion_center.estimate(relays.addresses)
        down, up = relays.settled()

Down is towards the targets. The relays run on a thread of their own.
"""

import asyncio
import contextlib
import socket
import struct
import threading
import time

DOWN, UP = 0, 1
_CHUNK = 1 << 16
# Chunks in flight on one connection, after which the sender is held back.
_WINDOW = 256
_RESET_AT_CLOSE = (socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


class Relays:
    """A relay for each "HOST:PORT", all on one line, as a center's connections are.

    `delay` is in seconds, one way. `rate` is the line's bytes a second in each direction.
    `listen` gives each relay's (host, port), in place of a free port of 127.0.0.1.
    """

    def __init__(self, targets, delay=0.0, rate=None, listen=None):
        self.delay, self.rate = delay, rate
        self._busy_until = [0.0, 0.0]
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._relays = [Relay(target, self._arrival) for target in targets]
        places = listen or [("127.0.0.1", 0)] * len(targets)
        for relay, place in zip(self._relays, places, strict=True):
            self._run(relay.start(*place))
        self.addresses = [relay.address for relay in self._relays]

    def __getitem__(self, position):
        return self._relays[position]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def totals(self):
        """Bytes down and up so far."""
        return tuple(sum(relay.passed[way] for relay in self._relays) for way in (DOWN, UP))

    def settled(self, seconds=30):
        """The totals, once every connection has ended."""
        deadline = time.monotonic() + seconds
        while still_open := sum(len(relay.open) for relay in self._relays):
            if time.monotonic() > deadline:
                raise TimeoutError(f"{still_open} connections are still open")
            time.sleep(0.005)
        return self.totals()

    def close(self):
        for relay in self._relays:
            self._run(relay.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _arrival(self, way, size):
        start = max(time.monotonic(), self._busy_until[way])
        self._busy_until[way] = start + (size / self.rate if self.rate else 0)
        return self._busy_until[way] + self.delay

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


class Relay:
    def __init__(self, target, arrival):
        self.target = target
        # While set, the client hears nothing and is not heard, as if the cable were pulled.
        self.black_hole = False
        # Bytes taken from the client, and bytes handed to it.
        self.passed = [0, 0]
        self.connections = 0
        # Reads the start of a connection. Returns the target, or None, and the bytes to pass on.
        self.router = None
        # The most that it passes on at once. A slow line needs less, to flow evenly.
        self.chunk = _CHUNK
        self._forgotten = 0
        self.open = set()
        self._arrival = arrival

    async def start(self, host, port):
        self._server = await asyncio.start_server(self._serve, host, port)
        self.address = f"{host}:{self._server.sockets[0].getsockname()[1]}"

    def forget(self):
        """As a firewall does: each connection that is open now is reset at its next byte."""
        self._forgotten = self.connections

    def cut(self):
        """End each connection that is open now."""
        for task in list(self.open):
            task.get_loop().call_soon_threadsafe(task.cancel)

    async def stop(self):
        self._server.close()
        for task in self.open:
            task.cancel()
        await asyncio.gather(*self.open, return_exceptions=True)

    async def _serve(self, from_client, to_client):
        self.connections += 1
        self.open.add(asyncio.current_task())
        number = self.connections

        def reset_if_forgotten():
            if number <= self._forgotten:
                for writer in (to_client, to_node):
                    writer.get_extra_info("socket").setsockopt(*_RESET_AT_CLOSE)
                    writer.transport.abort()
                raise ConnectionResetError

        try:
            with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
                target, start = self.target, b""
                if self.router:
                    target, start = await self.router(from_client, to_client)
                if target is None:
                    return
                host, _, port = target.rpartition(":")
                from_node, to_node = await asyncio.open_connection(host, int(port))
                to_node.write(start)
                self.passed[DOWN] += len(start)
                with contextlib.closing(to_node):
                    await asyncio.gather(
                        self._pump(from_client, to_node, DOWN, reset_if_forgotten),
                        self._pump(from_node, to_client, UP, reset_if_forgotten),
                    )
        finally:
            to_client.close()
            self.open.discard(asyncio.current_task())

    async def _pump(self, reader, writer, way, check):
        writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        in_flight = asyncio.Queue(_WINDOW)
        await asyncio.gather(
            self._take(reader, in_flight, way, check), self._give(writer, in_flight, way)
        )

    async def _take(self, reader, in_flight, way, check):
        with contextlib.suppress(OSError):
            while data := await reader.read(self.chunk):
                check()
                self.passed[DOWN] += len(data) if way == DOWN else 0
                if not self.black_hole:
                    await in_flight.put((self._arrival(way, len(data)), data))
        await in_flight.put((self._arrival(way, 0), b""))

    async def _give(self, writer, in_flight, way):
        while True:
            due, data = await in_flight.get()
            if (early := due - time.monotonic()) > 0:
                await asyncio.sleep(early)
            if not data:
                break
            if not writer.is_closing():
                self.passed[UP] += len(data) if way == UP else 0
                writer.write(data)
                with contextlib.suppress(OSError):
                    await writer.drain()
        # The target hears of a close even so, or it would hold the connection for minutes.
        if way == DOWN or not self.black_hole:
            with contextlib.suppress(OSError, RuntimeError):
                writer.write_eof()


def connect_proxy(hosts, heard):
    """A router that speaks HTTP CONNECT. It reaches only `hosts`, and looks nothing up."""

    async def route(reader, writer):
        heard.append((await reader.readuntil(b"\r\n\r\n")).decode())
        target = hosts.get(heard[-1].split()[1])
        writer.write(b"HTTP/1.0 200 OK\r\n\r\n" if target else b"HTTP/1.0 403 Forbidden\r\n\r\n")
        return target, b""

    return route


def ingress(names, target):
    """A router that passes only connections with one of these TLS server names or authorities."""

    async def route(reader, writer):
        start = await reader.readexactly(5)
        if start == b"PRI *":
            # An HTTP/2 client sends its first headers once it has had settings, and acks them.
            writer.write(b"\0\0\0\4\0\0\0\0\0")
            start += await reader.readuntil(b"application/grpc")
            start = start.replace(b"\0\0\0\4\1\0\0\0\0", b"", 1)
        else:
            start += await reader.readexactly(int.from_bytes(start[3:]))
        return (target if any(name.encode() in start for name in names) else None), start

    return route
