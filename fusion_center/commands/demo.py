"""`fusion-center demo`."""

import argparse
import dataclasses
import json
from typing import Any

from fusion_center.display import describe_plan
from fusion_center.result import SCHEMA_VERSION, Result
from sparsemeans.flags import NOT_NEGATIVE, POSITIVE, Checked, add_flags, between, flag, from_flags
from sparsemeans.synthetic import Model
from sparsemeans.terminal import table, tell

_GROUP = "the planted signal"


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Scene(Checked):
    machines: int = flag(64, _GROUP, "nodes to start", "M", between(1, 4096))
    dimension: int = flag(32768, _GROUP, "the vector's length", "D", between(2, 2**20))
    sparsity: int = flag(5, _GROUP, "non-zero coordinates", "K", between(1, 100))
    snr: float = flag(0.25, _GROUP, "each is sqrt(2 R log(D - K))", "R", POSITIVE)
    seed: int = flag(0, _GROUP, "fixes the mean and the noise", "N", NOT_NEGATIVE)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_flags(parser, _Scene)
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def run(arguments: argparse.Namespace) -> None:
    from fusion_center.hosting.local import synthetic_hosted

    scene = from_flags(_Scene, arguments)
    planted = dataclasses.asdict(scene)
    model = Model(**{name: value for name, value in planted.items() if name != "machines"})
    tell(f"starting {scene.machines} nodes on loopback")
    with synthetic_hosted(model, scene.machines) as hosts:
        # Loads while the nodes do.
        from fusion_center.api import connect

        with connect([str(address) for address in hosts.wait()[0]]) as cluster:
            results = {
                name: cluster.estimate(alternative="greater", **options)
                for name, options in _runs(scene).items()
            }
    support, means = model.truth()
    if arguments.json:
        runs = {name: result.to_dict() for name, result in results.items()}
        shown = {"schema_version": SCHEMA_VERSION, "truth": support.tolist(), "runs": runs}
        print(json.dumps(shown, indent=2))
    else:
        print(_story(scene, support.tolist(), float(means.min()), results))


def _runs(scene: _Scene) -> dict[str, dict[str, Any]]:
    known = {"sparsity": scene.sparsity, "snr": scene.snr}
    return {
        "one node alone": {"top": scene.sparsity, "machines": 1, "sparsity": scene.sparsity},
        "sending everything": {"method": "pooled", "sparsity": scene.sparsity},
        "the paper": {"method": "threshold", "minimize": "payload", **known},
        "adaptive, fewest bits": {"method": "adaptive", "minimize": "payload", **known},
        "adaptive, fewest bytes": {"method": "adaptive", **known},
        "adaptive, K and r unknown": {"method": "adaptive"},
    }


def _story(scene: _Scene, truth: list[int], mean: float, results: dict[str, Result]) -> str:
    found = [["planted", "", " ".join(map(str, truth))]]
    costs = []
    for name, result in results.items():
        right = len(set(result.support) & set(truth))
        found.append([name, f"{right} of {len(truth)}", " ".join(map(str, result.support))])
        spent = result.communication
        layers = (spent.payload_bits, spent.protobuf_bytes, spent.socket_bytes)
        totals = [f"{layer.total:,}" if layer else "unmeasured" for layer in layers]
        costs.append([name, str(spent.rounds), *totals])
    return "\n\n".join(
        [
            f"{scene.machines} nodes each hold {scene.dimension:,} values with noise of scale 1. "
            f"{len(truth)} of them have mean {mean:.2f}, the rest 0.",
            table(["", "right", "indices"], found, "<><"),
            table(["", "rounds", "payload bits", "protobuf bytes", "socket bytes"], costs[1:], "<"),
            f"The paper's method here is {describe_plan(results['the paper'].plan)}. "
            "Costs are for open connections, both directions.",
        ]
    )
