import csv
import json
import sys

import pytest

from fusion_center.cli import main
from fusion_center.simulation.figures import draw_regimes, draw_sweep
from fusion_center.simulation.regimes import Boundaries
from fusion_center.simulation.study import Point, Study
from fusion_center.simulation.sweep import sweep

QUICK = ["simulate", "--dimension", "512", "--trials", "3", "--jobs", "1"]


def test_a_sweep_prints_tidy_csv_and_draws_both_files(tmp_path, capsys):
    stem = tmp_path / "by.machines"
    assert main([*QUICK, "--snr", "0.4", "--available", "4:64:3", "--plot", str(stem)]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert [row["available"] for row in rows[::4]] == ["4", "16", "64"]
    assert all(
        float(r["success_low"]) <= float(r["success"]) <= float(r["success_high"]) for r in rows
    )
    assert (tmp_path / "by.machines.png").read_bytes().startswith(b"\x89PNG")
    assert "machines available M" in (tmp_path / "by.machines.svg").read_text()


def test_worker_processes_give_the_same_json(capsys):
    outputs = []
    for jobs in ("1", "2"):
        assert main([*QUICK, "--snr", "0.2:0.6:3", "--json", "--jobs", jobs]) == 0
        outputs.append(json.loads(capsys.readouterr().out))
    assert outputs[0] == outputs[1]
    assert [row["snr"] for row in outputs[0][::4]] == [0.2, 0.4, 0.6]


OWN = """
import numpy as np
from fusion_center.methods.method import Finding, Method, ask_all
from sparsemeans.queries import Top

class Best(Method):
    def run(self, sites, problem, plan):
        replies = yield from ask_all(sites, Top(1))
        votes = np.concatenate([reply.indices for reply in replies.values()])
        return Finding(indices=[np.bincount(votes).argmax()])
"""


def test_a_researchers_own_method_runs_beside_ours_in_workers_too(tmp_path, monkeypatch, capsys):
    (tmp_path / "swept.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    words = [*QUICK, "--snr", "0.8,1", "--available", "12", "--coding", "fixed", "--json"]
    assert main([*words, "--methods", "top-k", "--method", "swept:Best", "--plot", "both"]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert [row["method"] for row in rows] == ["top-k", "swept:Best"] * 2
    # Each node is sent the query's kind in 5 bits, and answers with an index and a sign.
    assert [(row["success"], row["bits"]) for row in rows[1::2]] == [(1, 12 * (5 + 9 + 1))] * 2
    assert "swept:Best" in (tmp_path / "both.svg").read_text()
    assert main([*words, "--methods", "top-k,swept:Best", "--jobs", "2"]) == 0
    assert json.loads(capsys.readouterr().out) == rows


def test_the_environments_method_is_for_estimate_alone(monkeypatch, capsys):
    monkeypatch.setenv("FUSION_CENTER_METHOD", "absent:Method")
    assert main([*QUICK, "--snr", "0.5", "--methods", "top-k", "--json"]) == 0
    assert [row["method"] for row in json.loads(capsys.readouterr().out)] == ["top-k"]


def test_figure_1_leaves_a_gap_where_no_count_will_do():
    rows = [Boundaries(512, 0.1, 10.0, None, None, None), Boundaries(512, 0.5, 2.0, 9, 100, 900)]
    exact, few, many, _ = draw_regimes(rows).axes[0].collections
    assert {area.get_paths()[0].vertices[:, 0].min() for area in (exact, few, many)} == {0.5}


def test_a_cost_is_hollow_where_the_method_fails():
    points = tuple(Point(512, 16, 1, snr) for snr in (0.01, 0.9))
    rows = sweep(Study(points=points, methods=("top-l",), trials=20), jobs=1)
    (hollow,) = (line for line in draw_sweep(rows).axes[1].lines if line.get_mfc() == "white")
    assert hollow.get_xydata().tolist() == [[0.01, rows[0].bits]]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--snr 0", "--snr must be numbers above 0"),
        ("--snr nan", "--snr must be"),
        ("--snr 0.1:1", "FROM:TO:COUNT"),
        ("--snr 0.1:1:99999999999", "COUNT from 2"),
        ("--available 2.5", "--available must be whole numbers"),
        ("--snr 0.1:1:100 --available 1:999:100", "keep to 1,000"),
        ("--sparsity 512", "below the dimension"),
        ("--methods top", "has no 'top'"),
        ("--method absent:Method", "cannot be loaded"),
        ("--trials 1", "--trials must be from 2"),
        ("--jobs 0", "--jobs must be"),
        ("--preset figure-2", "sets --dimension itself"),
        ("--plot no/such/place", "cannot write in no/such"),
        ("--methods adaptive --dimension 1000000000", "whole vectors"),
        ("--methods threshold-a --dimension 2000000000 --snr 0.01", "votes"),
    ],
)
def test_bad_input_gets_one_line(words, complaint, capsys):
    assert main([*QUICK, *words.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert complaint in err
