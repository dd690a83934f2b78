import json
import re

import pytest

from fusion_center.cli import main
from fusion_center.options import Options
from fusion_center.planning.auto import make_plan
from fusion_center.planning.problem import Problem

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
        ("--dimension 1 --available 5", "--dimension must be from 2"),
        ("--dimension 100 --available 0", "--available must be from 1"),
        ("--dimension 100 --available 5 --rule simulation-a", "give --snr"),
    ],
)
def test_bad_input_gets_one_line(words, complaint, capsys):
    assert main(["plan", *words.split()]) == 2
    assert complaint in capsys.readouterr().err
