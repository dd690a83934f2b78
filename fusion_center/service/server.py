"""The center's gRPC service. Each run has a thread, its own links and its own ledger."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote

import grpc
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from fusion_center.network.live import LiveTransport
from fusion_center.network.live_nodes import LiveNodes
from fusion_center.network.loop import adopt_running_loop
from fusion_center.network.membership import survey
from fusion_center.options import Options
from fusion_center.run import plan_run, run
from fusion_center.service.memory import release_memory, share_one_heap
from fusion_center.service.records import from_message, to_message
from fusion_center.service.runs import Run, Runs
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.errors import InputError, RunError
from sparsemeans.limits import MAX_STREAMS
from sparsemeans.serving import Server, stop_signal
from sparsemeans.terminal import tell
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
# A run waits this share of its --timeout for --wait-for nodes.
_PATIENCE = 1 / 3
_LONGEST_SURVEY = 3600


class Listening(NamedTuple):
    clients: Address
    nodes: Address | None
    wait_for: int | None
    drain_seconds: float


async def serve(
    nodes: LiveNodes, listening: Listening, identity: tls.Identity | None, runs: Runs
) -> None:
    share_one_heap()
    adopt_running_loop()
    center = _Center(nodes, identity is not None, runs)
    server = Server("sparsemeans.v1.CenterService", center.handlers(), _LONGEST_REQUEST)
    try:
        if listening.nodes:
            bound = await asyncio.to_thread(nodes.accept, listening.nodes, listening.wait_for, tell)
            tell(f"accepting nodes on {bound}")
        address, stopped = await server.start(listening.clients, identity), stop_signal()
        print(f"listening on {address}", flush=True)
        await stopped.wait()
        # Only our own calls are waited for: a watcher of our health would never leave.
        # gRPC's own grace is longer, so that it is we who cancel what remains, and say so.
        refusing = asyncio.create_task(server.stop(listening.drain_seconds + 1))
        await _drain(center.calls, listening.drain_seconds, stopped)
        await server.stop()
        await refusing
    finally:
        await asyncio.to_thread(center.close)


async def _drain(calls: Collection[object], seconds: float, stopped: asyncio.Event) -> None:
    """Until the calls have ended, the time is up, or a second signal comes."""
    stopped.clear()
    deadline = time.monotonic() + seconds
    while calls and not stopped.is_set() and time.monotonic() < deadline:
        await asyncio.sleep(0.02)
    if calls:
        tell(f"warning: cancelling {len(calls)} unfinished calls; --drain {seconds:g} is the wait")


class _Center:
    def __init__(self, nodes: LiveNodes, secure: bool, runs: Runs) -> None:
        # Each call's task, which ends once its response has been written.
        self.calls: set[asyncio.Task[Any]] = set()
        self._nodes = nodes
        self._secure = secure
        self._runs = runs
        self._threads = ThreadPoolExecutor(_RUNS_AT_ONCE)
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
        self._nodes.close()

    def _handler(
        self, name: str, method: Callable[[Any, Any], Awaitable[Any]]
    ) -> "grpc.RpcMethodHandler[Any, Any]":
        request_type = getattr(center_pb2, f"{name}Request")

        async def handle(data: bytes, context: Any) -> bytes:
            if self._secure and not tls.Holder.calling(context).roles & {tls.CLIENT, tls.CENTER}:
                refusal = "only a client's or a center's certificate is admitted"
                await context.abort(grpc.StatusCode.PERMISSION_DENIED, refusal)
            self._track(asyncio.current_task())
            try:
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

    def _track(self, call: Any) -> None:
        def ended(_: object) -> None:
            self.calls.discard(call)
            if not self.calls:
                self._release = asyncio.get_running_loop().call_later(_IDLE_SECONDS, release_memory)

        if self._release:
            self._release.cancel()
        self.calls.add(call)
        call.add_done_callback(ended)

    async def _estimate(self, request: center_pb2.EstimateRequest, context: Any) -> Any:
        options = _options(request.options)
        if options.all_features:
            raise InputError(
                "a running center does not send every feature's row: use --all-features with "
                "--nodes or --data"
            )

        client = tls.Holder.calling(context).name if self._secure else None
        record = Run(client, unquote(context.peer()).partition(":")[2], options)

        def work(call: _Call) -> Any:
            with self._runs.observe(record, lambda: call.cancelled):
                record.result = run(call.transport(options.timeout), options, record.ledger)
            return to_message(record.result)

        return center_pb2.EstimateResponse(result=await self._in_thread(work))

    async def _plan(self, request: center_pb2.PlanRequest, context: Any) -> Any:
        options = _options(request.options)
        plan = await self._in_thread(
            lambda call: plan_run(call.transport(options.timeout), options)
        )
        return center_pb2.PlanResponse(plan=to_message(plan))

    async def _list_nodes(self, request: center_pb2.ListNodesRequest, context: Any) -> Any:
        timeout = min(context.time_remaining() or Options.timeout, _LONGEST_SURVEY)
        nodes = await self._in_thread(lambda call: survey(call.transport(timeout), timeout))
        return center_pb2.ListNodesResponse(nodes=to_message(nodes))

    async def _in_thread(self, work: "Callable[[_Call], T]") -> T:
        call = _Call(self._nodes)
        try:
            return await asyncio.wrap_future(self._threads.submit(work, call))
        finally:
            # gRPC cancels this task when the client leaves; the thread must hear of it too.
            call.cancel()


class _Call:
    """One call's way to the nodes, which another thread may cancel."""

    def __init__(self, nodes: LiveNodes) -> None:
        self.cancelled = False
        self._nodes = nodes
        self._transport: LiveTransport | None = None

    def transport(self, timeout: float) -> LiveTransport:
        try:
            self._transport = self._nodes.transport(
                timeout * _PATIENCE, keep_open=True, given_up=lambda: self.cancelled
            )
        except InputError as error:
            # The center's settings are at fault, not the client's call.
            raise RunError(f"the center cannot list its nodes: {error}") from None
        if self.cancelled:
            self._transport.cancel()
        return self._transport

    def cancel(self) -> None:
        self.cancelled = True
        if self._transport:
            self._transport.cancel()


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
