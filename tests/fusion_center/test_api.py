import json
import re
import subprocess
import sys

import numpy as np
import pytest

import fusion_center
from fusion_center.cli import main
from tests.planted import planted

X, SUPPORT = planted(8, dimension=512, sparsity=2, snr=1.5)


def test_the_public_names():
    names = [
        "Cluster",
        "Exclude",
        "Finding",
        "InputError",
        "Method",
        "Reserve",
        "Result",
        "RunError",
        "SparseMeansError",
        "ask_all",
        "connect",
        "estimate",
    ]
    assert dir(fusion_center) == names
    assert all(getattr(fusion_center, name).__name__ == name for name in names)


@pytest.mark.parametrize("method", ["auto", "top-l", "threshold", "adaptive", "pooled"])
def test_every_method_gives_the_promised_json(method):
    options = {"method": method, "sparsity": np.int64(2), "snr": 1.5, "values": True}
    shown = fusion_center.estimate(X, **options).to_dict()
    assert json.loads(json.dumps(shown, allow_nan=False)) == shown
    assert shown == fusion_center.estimate(X.tolist(), **options).to_dict()
    assert (shown["schema_version"], shown["support"], shown["warnings"]) == (1, SUPPORT, [])
    promised = {
        "index name votes estimate stderr z p_value": shown["features"][0],
        "method rule machines top threshold success_probability expected_bits": shown["plan"],
        "payload_bits protobuf_bytes socket_bytes messages rounds": shown["communication"],
        "down up total": shown["communication"]["payload_bits"],
        "available contacted failed": shown["nodes"],
    }
    assert all(set(keys.split()) <= set(record) for keys, record in promised.items())
    assert shown["communication"]["socket_bytes"] is None


def test_an_array_may_lack_features_and_come_with_sample_counts():
    x, counts = X.copy(), np.arange(1, 9) * 100.0
    x[:3, SUPPORT[0]] = np.nan
    result = fusion_center.estimate(x, samples=counts, method="pooled", alpha=1e-4)
    assert result.support == SUPPORT
    for feature in result.features:
        z = x[:, feature.index]
        stouffer = np.nansum(np.sqrt(counts) * z) / np.sqrt(counts[~np.isnan(z)].sum())
        assert feature.z == pytest.approx(stouffer, rel=1e-5)


def test_only_the_machines_that_the_plan_needs_are_contacted():
    result = fusion_center.estimate(np.tile(X, (8, 1)), method="top-l", sparsity=2, snr=1.5)
    assert len({entry.node for entry in result.ledger}) == result.plan.machines < 16


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sparsity": 512}, "--sparsity must be below the dimension, 512"),
        ({"sparsity": 0}, "--sparsity must be"),
        ({"sparsity": 2.5}, "--sparsity must be a whole number"),
        ({"sparsity": True}, "--sparsity must be a whole number"),
        ({"snr": 0}, "--snr must be above 0"),
        ({"snr": float("nan")}, "--snr must be a finite number"),
        ({"confidence": 1}, "--confidence must be"),
        ({"method": "best"}, "--method must be one of auto, top-l"),
        ({"sparsty": 2}, "no option 'sparsty': try sparsity"),
        ({"sparsity": 2, "alpha": 0.05}, "--sparsity and --alpha contradict"),
        ({"top": 3, "threshold": 2}, "--top and --threshold fit no one method"),
        ({"method": "pooled", "top": 3}, "--method pooled and --top fit no one method"),
        ({"rule": "theorem", "machines": 3}, "--rule theorem chooses --machines itself"),
        ({"machines": 9}, "--machines 9 is more than the 8 available"),
        ({"min_nodes": 9}, "--min-nodes 9 is more than the 8"),
        ({"samples": [10, 20]}, "samples has 2 counts for 8 sites"),
        ({"samples": [10] * 7 + [0]}, "samples must be above 0"),
        ({"samples": [10] * 7 + [np.nan]}, "samples must be a whole number"),
        ({"tls": "certs"}, "tls is for live nodes"),
    ],
)
def test_a_wrong_option_is_named(options, words):
    with pytest.raises(fusion_center.InputError, match=re.escape(words)):
        fusion_center.estimate(X, **options)


@pytest.mark.parametrize(
    ("nodes", "words"),
    [
        (X[0], "M x d array"),
        (X[:, :1], "d must be from 2"),
        ([[1, 2], [3]], "differ in length"),
        ([[1, 2], [np.nan, np.nan]], "row 1 is NaN throughout"),
        ([[1, 2], [3, np.inf]], "row 1 is infinite"),
        ([[1e300, 2]], "row 0 is infinite or past float32"),
        (X.astype(complex), "real numbers"),
        (np.ma.masked_less(X, 0), "masked"),
        (["no-port"], "no-port"),
        ([], "node"),
    ],
)
def test_wrong_data_is_named(nodes, words):
    with pytest.raises(fusion_center.InputError, match=words):
        fusion_center.estimate(nodes)


@pytest.mark.parametrize("words", [[], ["estimat"], ["estimate"], ["plan", "--snr", "high"]])
def test_a_wrong_call_is_one_line_and_status_2(words, capsys):
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert not out
    assert re.fullmatch(r"fusion-center: error: .*\n", err)


def test_help_loads_nothing_heavy():
    program = """
import contextlib, sys
from fusion_center import cli as center
from machine_node import cli as node
for cli in center, node:
    for command in cli._COMMANDS:
        with contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
sys.exit(", ".join(sys.modules.keys() & {"numpy", "grpc", "scipy", "polars", "cryptography"}) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("usage:")) == (0, "", 11)
