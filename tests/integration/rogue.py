"""A process of faulty nodes, one for each misdeed. Its argument is a synthetic model, as JSON."""

import asyncio
import dataclasses
import json
import sys

import grpc
import numpy as np

from machine_node.answers import Run
from machine_node.node import Node, Responder
from machine_node.site import synthetic_site
from sparsemeans.synthetic import Model
from sparsemeans.v1.node_pb2 import ExchangeResponse, Hello

_NOISE = np.random.default_rng(0).bytes(700)
_GREETINGS = {
    "garbage greeting": b"\xff" * 9,
    "senseless greeting": ExchangeResponse(hello=Hello(dimension=1)).SerializeToString(),
}
_REPLIES = {
    "not protobuf": lambda: b"\xff" * 9,
    "random bits": lambda: ExchangeResponse(payload=_NOISE).SerializeToString(),
    "bad padding": lambda: ExchangeResponse(payload=b"\0", padding=99).SerializeToString(),
    "enormous": lambda: bytes(32 << 20),
}
_INDICES = {
    "repeated": lambda honest, d: np.full(len(honest), honest[0]),
    "out of range": lambda honest, d: np.append(honest[:-1], d + 7),
    "far too many": lambda honest, d: np.arange(d),
}
MISDEEDS = [*_GREETINGS, *_REPLIES, *_INDICES, "infinite", "silent", "quits"]


def _tampered(honest_answer):
    def answer(run, query):
        reply, (misdeed,) = honest_answer(run, query), run._site.notes
        if misdeed == "infinite":
            return np.full_like(reply, np.inf)
        if misdeed not in _INDICES:
            return reply
        indices = _INDICES[misdeed](reply.indices, run.wire.dimension)
        beside = [None if one is None else np.resize(one, len(indices)) for one in reply[1:]]
        return type(reply)(indices, *beside)

    return answer


async def _start(model, misdeed):
    node = Node(dataclasses.replace(synthetic_site(model, 99), notes=(misdeed,)))

    async def exchange(requests, _):
        responder = Responder(node)
        async for request in requests:
            response = responder.respond(request)
            if ExchangeResponse.FromString(response).HasField("hello"):
                yield _GREETINGS.get(misdeed, response)
            elif misdeed == "quits":
                return
            elif misdeed != "silent":
                yield _REPLIES[misdeed]() if misdeed in _REPLIES else response

    methods = {"Exchange": grpc.stream_stream_rpc_method_handler(exchange)}
    handler = grpc.method_handlers_generic_handler("sparsemeans.v1.NodeService", methods)
    server = grpc.aio.server(handlers=[handler], options=[("grpc.so_reuseport", 0)])
    port = server.add_insecure_port("127.0.0.1:0")
    await server.start()
    return server, f"127.0.0.1:{port}"


async def _serve(model):
    started = [await _start(model, misdeed) for misdeed in MISDEEDS]
    print("listening on", ",".join(address for _, address in started), flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    Run.answer = _tampered(Run.answer)
    asyncio.run(_serve(Model(**json.loads(sys.argv[1]))))
