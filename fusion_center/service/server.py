"""The center's gRPC service. Each run has a thread, its own links and its own ledger."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from fusion_center.network.discovery import Discovery
from fusion_center.network.ledger import Ledger
from fusion_center.network.live import Links, LiveTransport
from fusion_center.network.loop import adopt_running_loop
from fusion_center.network.membership import survey
from fusion_center.options import Options
from fusion_center.run import plan_run, run
from fusion_center.service.memory import release_memory, share_one_heap
from fusion_center.service.metrics import Metrics
from fusion_center.service.records import from_message, to_message
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.errors import InputError, RunError
from sparsemeans.limits import MAX_STREAMS
from sparsemeans.serving import Server, serve_until_stopped
from sparsemeans.v1 import center_pb2
from sparsemeans.version import VERSION

T = TypeVar("T")

# Each run takes a stream at each node, and a node's streams are not all ours.
_RUNS_AT_ONCE = MAX_STREAMS // 2
_LONGEST_REQUEST = 4096
# gRPC drops a status whose details pass 8 KiB once they are escaped.
_LONGEST_DETAILS = 1500
# By this long after a call, its response has left and been freed.
_IDLE_SECONDS = 1.0


async def serve(
    discovery: Discovery, address: Address, identity: tls.Identity | None, metrics: Metrics
) -> None:
    share_one_heap()
    adopt_running_loop()
    center = _Center(discovery, identity, metrics)
    server = Server("sparsemeans.v1.CenterService", center.handlers(), _LONGEST_REQUEST)
    address = await server.start(address, identity)
    try:
        await serve_until_stopped([server], f"listening on {address}")
    finally:
        await asyncio.to_thread(center.close)


class _Center:
    def __init__(
        self, discovery: Discovery, identity: tls.Identity | None, metrics: Metrics
    ) -> None:
        self._discovery = discovery
        self._secure = identity is not None
        self._metrics = metrics
        self._links = Links(identity)
        self._threads = ThreadPoolExecutor(_RUNS_AT_ONCE)
        self._calls = 0
        self._release: asyncio.TimerHandle | None = None

    def handlers(self) -> dict[str, "grpc.RpcMethodHandler[Any, Any]"]:
        return {
            "Estimate": self._handler("Estimate", self._estimate),
            "Plan": self._handler("Plan", self._plan),
            "ListNodes": self._handler("ListNodes", self._list_nodes),
            "About": self._handler("About", _about),
        }

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._links.close()

    def _handler(
        self, name: str, method: Callable[[Any, Any], Awaitable[Any]]
    ) -> "grpc.RpcMethodHandler[Any, Any]":
        request_type = getattr(center_pb2, f"{name}Request")

        async def handle(data: bytes, context: Any) -> bytes:
            if self._secure and not tls.has_role(context, tls.CLIENT, tls.CENTER):
                refusal = "only a client's or a center's certificate is admitted"
                await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
            try:
                with self._busy():
                    response = await method(request_type.FromString(data), context)
            except DecodeError:
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, f"that is no {name}Request")
            except InputError as error:
                await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error)[:_LONGEST_DETAILS])
            except RunError as error:
                await context.abort(grpc.StatusCode.ABORTED, str(error)[:_LONGEST_DETAILS])
            serialised: bytes = response.SerializeToString()
            return serialised

        return grpc.unary_unary_rpc_method_handler(handle)

    @contextlib.contextmanager
    def _busy(self) -> Iterator[None]:
        if self._release:
            self._release.cancel()
        self._calls += 1
        try:
            yield
        finally:
            self._calls -= 1
            if not self._calls:
                self._release = asyncio.get_running_loop().call_later(_IDLE_SECONDS, release_memory)

    async def _estimate(self, request: center_pb2.EstimateRequest, context: Any) -> Any:
        options = _options(request.options)
        if options.all_features:
            raise InputError(
                "a running center does not send every feature's row: use --all-features with "
                "--nodes or --data"
            )

        def work(transport: LiveTransport) -> Any:
            ledger = Ledger()
            with self._metrics.observe(ledger, lambda: transport.cancelled):
                result = run(transport, options, ledger)
            self._metrics.node_failures.inc(len(result.nodes.failed))
            return to_message(result)

        return center_pb2.EstimateResponse(result=await self._with_nodes(work))

    async def _plan(self, request: center_pb2.PlanRequest, context: Any) -> Any:
        options = _options(request.options)
        plan = await self._with_nodes(lambda transport: plan_run(transport, options))
        return center_pb2.PlanResponse(plan=to_message(plan))

    async def _list_nodes(self, request: center_pb2.ListNodesRequest, context: Any) -> Any:
        timeout = min(context.time_remaining() or Options.timeout, Options.timeout)
        nodes = await self._with_nodes(lambda transport: survey(transport, timeout))
        return center_pb2.ListNodesResponse(nodes=to_message(nodes))

    async def _with_nodes(self, work: Callable[[LiveTransport], T]) -> T:
        addresses = await asyncio.to_thread(self._look_up)
        transport = LiveTransport(addresses, self._links, keep_open=True)
        try:
            return await asyncio.wrap_future(self._threads.submit(work, transport))
        finally:
            # gRPC cancels this task when the client leaves; the thread must hear of it too.
            transport.cancel()

    def _look_up(self) -> list[Address]:
        try:
            addresses = self._discovery.look_up()
        except InputError as error:
            # The center's settings are at fault, not the client's call.
            raise RunError(f"the center cannot list its nodes: {error}") from None
        self._links.keep_only(addresses)
        return addresses


async def _about(request: center_pb2.AboutRequest, context: Any) -> Any:
    return center_pb2.AboutResponse(
        version=VERSION, options=center_pb2.Options.DESCRIPTOR.fields_by_name
    )


def _options(message: center_pb2.Options) -> Options:
    if len(unknown := UnknownFieldSet(message)):
        raise InputError(
            f"the center runs {VERSION}, which lacks option number {unknown[0].field_number}: "
            "upgrade it, or drop the option"
        )
    return from_message(Options, message)
