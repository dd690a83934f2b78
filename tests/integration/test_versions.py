"""A client and a center of different releases never drop an option in silence."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

from fusion_center import RunError
from fusion_center.options import Options
from fusion_center.result import Feature, Nodes
from fusion_center.service.client import estimate_at, plan_at
from fusion_center.service.records import from_message
from sparsemeans.grpc_options import channel_options
from sparsemeans.v1 import center_pb2, center_pb2_grpc
from sparsemeans.version import VERSION
from tests.integration.processes import PATIENCE


@pytest.fixture
def first_release():
    """A center without About. Yields its address, and the options that it was sent."""
    heard = []

    def plan(request, _):
        heard.append(request.options)
        return center_pb2.PlanResponse(plan={"method": "pooled"}).SerializeToString()

    handler = grpc.unary_unary_rpc_method_handler(plan, center_pb2.PlanRequest.FromString)
    service = grpc.method_handlers_generic_handler(
        "sparsemeans.v1.CenterService", {"Plan": handler}
    )
    server = grpc.server(ThreadPoolExecutor(1), [service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    yield f"127.0.0.1:{port}", heard
    server.stop(0).wait()


@pytest.fixture(scope="module")
def planted_code(tmp_path_factory):
    """A module on the center's path, which leaves a file beside itself if it is imported."""
    module = tmp_path_factory.mktemp("code") / "planted_code.py"
    module.write_text("open(__file__ + '.loaded', 'w').close()\nclass Mine: pass\n")
    return module


@pytest.fixture(scope="module")
def service(module_servers, nodes, planted_code):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(planted_code.parent), prepend=":")
        return module_servers.center(nodes=nodes).address


def refusal_of(service, options):
    with grpc.insecure_channel(service, channel_options(1 << 20)) as channel:
        stub = center_pb2_grpc.CenterServiceStub(channel)
        with pytest.raises(grpc.RpcError) as refusal:
            stub.Estimate(center_pb2.EstimateRequest(options=options), timeout=PATIENCE)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    return refusal.value.details()


def test_the_first_release_is_sent_only_what_it_knows(first_release):
    address, heard = first_release
    assert plan_at(address, Options(sparsity=3), None).method == "pooled"
    assert heard[0].sparsity == 3
    assert max(field.number for field, _ in heard[0].ListFields()) == 23


@pytest.mark.parametrize("newer", [{"weights": "equal"}, {"reach": 6}, {"assume_gaussian": True}])
def test_the_first_release_is_named_if_it_would_ignore_an_option(first_release, newer):
    address, heard = first_release
    flag = next(iter(newer)).replace("_", "-")
    for call in (plan_at, estimate_at):
        with pytest.raises(RunError, match=f"{address} runs 0.1.0.* --{flag} needs version 0.2"):
            call(address, Options(**newer), None)
    assert heard == []


def test_what_an_old_center_does_not_send_takes_its_default():
    assert from_message(Feature, center_pb2.Feature(index=7)) == Feature(index=7)
    assert from_message(Nodes, center_pb2.Nodes(available=2)).weighting is None


def test_a_center_says_what_it_obeys(service):
    with grpc.insecure_channel(service, channel_options(1 << 20)) as channel:
        stub = center_pb2_grpc.CenterServiceStub(channel)
        about = stub.About(center_pb2.AboutRequest(), timeout=PATIENCE)
    assert about.version == VERSION
    assert set(about.options) == {field.name for field in dataclasses.fields(Options)}
    assert plan_at(service, Options(all_features=True), None).method == "pooled"


def test_a_center_refuses_an_option_from_a_later_release(service):
    field_200_is_1 = b"\xc0\x0c\x01"
    said = refusal_of(service, center_pb2.Options.FromString(field_200_is_1))
    assert f"runs {VERSION}, which lacks option number 200" in said


def test_a_center_never_loads_code_that_a_client_names(service, planted_code):
    for name in ("planted_code:Mine", "planted_code.Mine", "fusion_center.methods.pooled:Pooled"):
        assert "--method must be one of" in refusal_of(service, {"method": name})
    assert not planted_code.with_suffix(".py.loaded").exists()
