import csv
import json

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
