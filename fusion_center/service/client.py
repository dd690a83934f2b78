"""Calls to a running center."""

import asyncio
import time
from typing import Any

import grpc

from fusion_center.network.loop import on_loop
from fusion_center.options import Options
from fusion_center.result import NodeStatus, Plan, Result
from fusion_center.service.records import from_message, to_message
from sparsemeans import tls
from sparsemeans.addresses import Address
from sparsemeans.channels import ConnectError, connect, ready
from sparsemeans.errors import InputError, RunError
from sparsemeans.flags import flag_name
from sparsemeans.grpc_options import channel_options
from sparsemeans.grpc_status import explain
from sparsemeans.limits import LONGEST_PROTOBUF
from sparsemeans.v1 import center_pb2, center_pb2_grpc
from sparsemeans.version import VERSION

# So that the center's own account of a late run arrives before we give up on it.
_EXTRA_SECONDS = 5.0
# Release 0.1.0 cannot say what it knows, and ignores the fields of Options after this one.
_LAST_OF_FIRST_RELEASE = 23


def estimate_at(center: str, options: Options, tls_folder: str | None) -> Result:
    request = center_pb2.EstimateRequest(options=_obeyed(center, options, tls_folder))
    response = _call(center, tls_folder, "Estimate", request, options.timeout)
    return from_message(Result, response.result)


def plan_at(center: str, options: Options, tls_folder: str | None) -> Plan:
    request = center_pb2.PlanRequest(options=_obeyed(center, options, tls_folder))
    return from_message(Plan, _call(center, tls_folder, "Plan", request, options.timeout).plan)


def nodes_at(center: str, timeout: float, tls_folder: str | None) -> list[NodeStatus]:
    response = _call(center, tls_folder, "ListNodes", center_pb2.ListNodesRequest(), timeout)
    return [from_message(NodeStatus, node) for node in response.nodes]


def _obeyed(center: str, options: Options, tls_folder: str | None) -> center_pb2.Options:
    """The options as a message, of which the center will ignore no part."""
    message: center_pb2.Options = to_message(options)
    newer = []
    for field, value in message.ListFields():
        if field.number > _LAST_OF_FIRST_RELEASE:
            if value == getattr(Options, field.name):
                message.ClearField(field.name)
            else:
                newer.append(field.name)
    if newer:
        about = _call(center, tls_folder, "About", center_pb2.AboutRequest(), options.timeout)
        if lacking := [flag_name(name) for name in newer if name not in about.options]:
            raise RunError(
                f"the center at {center} runs {about.version}, and {lacking[0]} needs version "
                f"{VERSION}: upgrade the center, or drop {' and '.join(lacking)}"
            )
    return message


def _call(center: str, tls_folder: str | None, method: str, request: Any, timeout: float) -> Any:
    address, identity = Address.parse(center), tls.Identity.load(tls_folder, tls.CLIENT, tls.CENTER)
    credentials = identity.for_channel() if identity else None
    try:
        return on_loop(_send(address, credentials, method, request, timeout + _EXTRA_SECONDS))
    except ConnectError as error:
        raise RunError(f"the center at {address} {error}") from None
    except TimeoutError:
        code, details = grpc.StatusCode.DEADLINE_EXCEEDED, ""
    except grpc.aio.AioRpcError as error:
        code, details = error.code(), error.details() or ""
    if code == grpc.StatusCode.UNIMPLEMENTED and method == "About":
        return center_pb2.AboutResponse(version="0.1.0 (or is no center)")
    if code == grpc.StatusCode.INVALID_ARGUMENT:
        raise InputError(details)
    if code == grpc.StatusCode.ABORTED:
        raise RunError(details)
    raise RunError(f"the center at {address} {explain(code, details)}")


async def _send(
    address: Address,
    credentials: grpc.ChannelCredentials | None,
    method: str,
    request: Any,
    seconds: float,
) -> Any:
    deadline, options = time.monotonic() + seconds, channel_options(LONGEST_PROTOBUF)
    async with asyncio.timeout(seconds):
        _, channel = await connect(
            address,
            tls.CENTER if credentials else None,
            lambda route: ready(route.channel(credentials, options)),
        )
    async with channel:
        call = getattr(center_pb2_grpc.CenterServiceStub(channel), method)
        return await call(request, timeout=deadline - time.monotonic())
