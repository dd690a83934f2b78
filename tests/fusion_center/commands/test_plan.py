import json
import re

import pytest

from fusion_center.cli import main
from fusion_center.methods.choice import make_plan
from fusion_center.methods.problem import Problem
from fusion_center.options import Options
from tests.integration.processes import Servers, flags

PLAN = ["plan", "--dimension", "32768", "--available", "200"]


def test_json_is_the_plan_and_warnings_go_to_stderr(capsys):
    assert main([*PLAN, "--sparsity", "1", "--snr", "0.01", "--top", "5", "--json"]) == 0
    plan = make_plan(Problem(32768, 200, Options(sparsity=1, snr=0.01, top=5)))
    out, err = capsys.readouterr()
    assert json.loads(out) == plan.to_dict()
    assert err == f"warning: {plan.warnings[0]}\n"


def test_the_table_sets_the_theorems_beside_the_exact_plan(capsys):
    assert main([*PLAN, "--sparsity", "1", "--snr", "0.3"]) == 0
    out = capsys.readouterr().out
    assert re.search(r"exact one-shot +top-l", out)
    assert re.search(r"Theorem 2\.A +threshold +167 +- +2\.4976", out)
    assert re.search(r"pooling +pooled +200 .* 209,715,200", out)
    assert re.search(r"Theorem 2\.C +needs 4,455 machines, not 200", out)


def test_with_k_unknown_bits_are_shown_against_reach(capsys):
    assert (
        main(["plan", "--dimension", "10000000", "--available", "20", "--budget", "3000000"]) == 0
    )
    out = capsys.readouterr().out
    chosen = float(re.search(r"at least (\d+\.\d+)", out)[1])
    rows = re.findall(r"^ *(\d+\.\d\d) +[\d.]+ +([\d,]+)$", out, re.MULTILINE)
    assert [reach for reach, _ in rows] == ["5.85", "7.31", "8.77", "11.69", "14.62", "17.54"]
    for reach, bits in rows:
        assert (int(bits.replace(",", "")) < 3_000_000) == (float(reach) > chosen)


def test_a_simulation_rule_shows_its_sufficient_snr(capsys):
    words = "--available 64 --sparsity 1 --snr 0.3 --rule simulation-a --alternative greater"
    assert main([*PLAN, *words.split()]) == 0
    assert "sufficient SNR with 64 machines: r = 0.10" in capsys.readouterr().out


@pytest.mark.parametrize("secure", [False, True])
def test_a_center_plans_for_its_own_nodes(secure, tmp_path, capsys):
    assert main(["certs", str(tmp_path)]) == 0
    node, center, client = (
        {"tls": tmp_path / role} if secure else {} for role in ("node", "center", "client")
    )
    question = ["plan", *flags(sparsity=2, snr=1.5, method="top-l")]
    with Servers() as servers:
        nodes = [servers.node(synthetic=True, dimension=512, **node) for _ in range(2)]
        address = servers.center(nodes=[one.address for one in nodes], **center).address
        for form in ([], ["--json"]):
            capsys.readouterr()
            assert main([*question, *form, *flags(center=address, **client)]) == 0
            remote = capsys.readouterr()
            assert main([*question, *form, *flags(dimension=512, available=2)]) == 0
            assert remote == capsys.readouterr()


@pytest.mark.parametrize(
    "words", ["", "--fdr 0.1", "--one-round --sparsity 2", "--top 3 --budget 9000"]
)
def test_the_table_copes_with_any_method(words, capsys):
    assert main([*PLAN, *words.split()]) == 0
    assert re.search(r"^chosen .*^pooling ", capsys.readouterr().out, re.S | re.M)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--dimension 100", "give --dimension and --available"),
        ("--dimension 100 --center 127.0.0.1:1", "a center knows its cluster"),
        ("--dimension 100 --available 5 --tls certs", "--tls is for a running center"),
        ("--dimension 1 --available 5", "--dimension must be from 2"),
        ("--dimension 100 --available 0", "--available must be from 1"),
        ("--dimension 100 --available 5 --rule simulation-a", "give --snr"),
    ],
)
def test_bad_input_gets_one_line(words, complaint, capsys):
    assert main(["plan", *words.split()]) == 2
    assert complaint in capsys.readouterr().err


def test_a_budget_that_an_adaptive_search_is_likely_to_pass_is_named(capsys):
    assert main([*PLAN, "--sparsity", "1", "--snr", "0.1", "--budget", "500", "--json"]) == 0
    assert "--budget 500 is likely to run out" in capsys.readouterr().err
