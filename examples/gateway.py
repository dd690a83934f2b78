"""Stands in for the sites' firewalls in docker-compose.dial.yml: an HTTP CONNECT proxy that lets
connections out to one address, and none in.

    python gateway.py HOST:PORT
"""

import asyncio
import contextlib
import sys


async def copy(reader, writer):
    with contextlib.suppress(OSError), contextlib.closing(writer):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


async def tunnel(site_reader, site_writer):
    with contextlib.suppress(OSError, EOFError), contextlib.closing(site_writer):
        request = await site_reader.readuntil(b"\r\n\r\n")
        if not request.startswith(f"CONNECT {sys.argv[1]} ".encode()):
            site_writer.write(b"HTTP/1.1 403 Forbidden\r\n\r\n")
            return
        reader, writer = await asyncio.open_connection(*sys.argv[1].rsplit(":", 1))
        site_writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(copy(site_reader, writer), copy(reader, site_writer))


async def main():
    await (await asyncio.start_server(tunnel, "0.0.0.0", 3128)).serve_forever()


asyncio.run(main())
