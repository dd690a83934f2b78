"""The floor: a bare grpc.aio stream that answers 1 byte with 19, as a Top-10 round does.

    python -m benchmarks.echo                    serves
    python -m benchmarks.echo ROUNDS ADDRESS...  prints each warm round's seconds

It has our event loop and channel options, which make it faster than the defaults would.
"""

import asyncio
import sys
import time

import grpc

from sparsemeans import event_loop
from sparsemeans.grpc_options import channel_options, server_options

_WARM_UP = 5


async def serve() -> None:
    async def echo(_: object, context: grpc.aio.ServicerContext) -> None:
        while isinstance(await context.read(), bytes):
            await context.write(bytes(19))

    server = grpc.aio.server(options=server_options(1024))
    methods = {"Echo": grpc.stream_stream_rpc_method_handler(echo)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Echo", methods)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    print(f"listening on 127.0.0.1:{port}", flush=True)
    await server.wait_for_termination()


async def ask(rounds: int, addresses: list[str]) -> None:
    async def exchange(call: grpc.aio.StreamStreamCall) -> None:
        await call.write(b"?")
        await call.read()

    channels = [grpc.aio.insecure_channel(one, channel_options(1024)) for one in addresses]
    calls = [channel.stream_stream("/Echo/Echo")() for channel in channels]
    seconds = []
    for _ in range(_WARM_UP + rounds):
        started = time.perf_counter()
        await asyncio.gather(*map(exchange, calls))
        seconds.append(time.perf_counter() - started)
    print(*seconds[_WARM_UP:])
    await asyncio.gather(*(channel.close() for channel in channels))


if __name__ == "__main__":
    event_loop.run(ask(int(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else serve())
