"""The paper's formulas, against values worked out apart from this code at d = 32768."""

import math
import re

import pytest

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.appendix import sufficient_snr
from fusion_center.methods.voting.plan import plan_one_shot
from fusion_center.methods.voting.theorems import THEOREMS, Setting, verdict
from fusion_center.options import Options
from sparsemeans.errors import InputError

D = 32768


def problem_of(available, samples=1, **options):
    paper = {"sparsity": 1, "alternative": "greater", "coding": "fixed", "minimize": "payload"}
    return Problem(D, available, Options(**paper | options), samples)


@pytest.mark.parametrize(
    ("name", "k", "top", "r", "machines", "threshold"),
    [
        ("1.A", 1, 1, 0.3, 12_110, None),
        ("1.A", 1, 1, 0.5, 2_883, None),
        ("1.B", 5, 10, 0.3, 7_353, None),
        ("1.B", 5, 10, 0.5, 2_565, None),
        ("2.A", 1, 1, 0.3, 167, 2.49766),
        ("2.A", 1, 1, 0.5, 167, 3.22447),
        ("2.B", 1, 1, 0.3, 4096, 3.73650),
        ("2.B", 1, 1, 0.5, 4096, 4.46330),
        ("2.C", 1, 1, 0.3, 4_455, 4.56008),
        ("2.C", 1, 1, 0.5, 1_061, 4.56008),
        ("3", 1, 1, 0.3, 17_820, 4.56008),
    ],
)
def test_formulas(name, k, top, r, machines, threshold):
    found = THEOREMS[name](Setting(D, k, r, 4096, top))
    assert found.machines == machines
    assert found.threshold == pytest.approx(threshold, abs=5e-6)


@pytest.mark.parametrize(
    ("name", "available", "options", "lack"),
    [
        ("1.A", 10**5, {"snr": 0.5, "sparsity": 2}, "K = L = 1"),
        ("1.A", 10**6, {"snr": 0.1}, "to be at most d"),
        ("1.B", 10**5, {"snr": 0.3, "sparsity": 5, "top": 10}, r"7,353 .* = 3,276"),
        ("1.B", 10**5, {"snr": 0.5, "sparsity": 5, "top": 4}, "--top from K = 5"),
        ("2.A", 64, {"snr": 0.3}, "167 machines, not 64"),
        ("2.A", 200, {"snr": 0.15}, "--snr above 0.1548"),
        ("2.A", 200, {"snr": 0.3, "noise": "uniform"}, "Gaussian noise"),
        ("2.A", 200, {"snr": 0.3, "budget": 1000}, "--budget of at least"),
        ("2.B", 64, {"snr": 0.5}, "3,136 machines"),
        ("2.C", 10**7, {"snr": 0.04}, "--snr above 0.0491"),
        ("3", 10**5, {"snr": 0.3}, "samples a node, not 1"),
    ],
)
def test_a_failed_condition_is_named(name, available, options, lack):
    with pytest.raises(InputError, match=f"Theorem {name} needs .*{lack}"):
        plan_one_shot(problem_of(available, theorem=name, **options))


def test_what_a_refusal_asks_for_is_enough():
    lack = verdict(problem_of(1, snr=0.3, noise="rademacher"), "3")
    samples, machines = (int(n.replace(",", "")) for n in re.findall(r"([\d,]+) [sm]a", lack))
    assert verdict(problem_of(machines, samples, snr=0.3, noise="rademacher"), "3").theorem == "3"


@pytest.mark.parametrize(("name", "top"), [("1.A", None), ("1.B", 10), ("2.C", None)])
def test_a_stronger_signal_never_needs_more_machines(name, top):
    snrs = (0.5, 0.7, 0.9, 0.999, 1.0, 5.0)
    counts = [verdict(problem_of(10**5, snr=snr, top=top), name).machines for snr in snrs]
    assert counts == sorted(counts, reverse=True)


def test_the_cheapest_theorem_is_chosen():
    problem = problem_of(5000, snr=0.5, rule="theorem")
    bits = [verdict(problem, name).expected_bits for name in THEOREMS if name != "3"]
    assert plan_one_shot(problem).expected_bits == min(bits)
    with pytest.raises(InputError, match=r"no theorem applies.*2\.A needs 167"):
        plan_one_shot(problem_of(64, snr=0.5, rule="theorem"))


def test_guarantees_one_sided_and_two_sided():
    one, two = (problem_of(9000, snr=0.5, alternative=a) for a in ("greater", "two-sided"))
    assert 1 - verdict(one, "2.A").success_probability == pytest.approx(2 / D)
    assert 1 - verdict(two, "2.A").success_probability == pytest.approx(3 / D)
    assert 1 - verdict(one, "1.A").success_probability == pytest.approx(1 / D + math.e**3 / D**3)
    assert verdict(two, "1.A").machines > verdict(one, "1.A").machines == 2883


def test_a_bound_on_k_cuts_at_t_c():
    found = verdict(problem_of(200, sparsity=None, max_sparsity=5, snr=0.3), "2.A")
    assert found.vote_cut == math.ceil(4 * math.log(D))


# M, K, r, then machines, success and bits for Top-K, Top-10, A and B, with A's and B's threshold.
APPENDIX_B = [
    (64, 1, 0.05, (64, 0.00, 960), (64, 0.01, 9856), (64, 0.59, 528_833, 2.125), None),
    (64, 1, 0.1, (64, 0.05, 960), (64, 0.18, 9856), (64, 0.99, 528_941, 2.125), None),
    (64, 1, 0.2, (64, 0.40, 960), (64, 0.90, 9856), (64, 1, 43_072, 3.0), None),
    (64, 1, 0.3, (64, 0.88, 960), (64, 1, 9856), (64, 1, 7917, 3.5), None),
    (64, 1, 0.7, (22, 1, 330), (11, 1, 1694), (64, 1, 648, 4.75), (37, 1, 458, 4.5)),
    (64, 5, 0.5, (54, 1, 4212), (25, 1, 3850), (64, 1, 1516, 4.25), (52, 1, 1555, 4.125)),
    (1024, 1, 0.2, (825, 1, 12_375), (189, 1, 29_106), (1024, 1, 12_755, 4.25), None),
]


@pytest.mark.parametrize(("available", "k", "r", "top_k", "top_10", "a", "b"), APPENDIX_B)
def test_appendix_b(available, k, r, top_k, top_10, a, b):
    cases = [("a", k, top_k), ("a", 10, top_10), ("a", None, a), ("b", None, b or a)]
    for variant, top, (machines, success, bits, *threshold) in cases:
        rule = f"simulation-{variant}"
        found = plan_one_shot(problem_of(available, sparsity=k, snr=r, rule=rule, top=top))
        assert (found.machines, round(found.expected_bits)) == (machines, bits)
        assert [found.threshold] == (threshold or [None])
        # The reference is rounded to 0.01, and for Top-L it comes from 400 trials.
        sampling = 3 * math.sqrt(success * (1 - success) / 400) if top else 0
        assert found.success_probability == pytest.approx(success, abs=0.005 + sampling)


@pytest.mark.parametrize(("available", "snr"), [(64, 0.109), (1024, 0.038)])
def test_thresholdings_sufficient_snr(available, snr):
    assert snr - 0.001 < sufficient_snr(problem_of(available, rule="simulation-a")) <= snr


def test_at_top_ls_sufficient_snr_a_signal_expects_two_votes():
    snr = sufficient_snr(problem_of(64, rule="simulation-a", top=10))
    machines = plan_one_shot(problem_of(10**4, rule="simulation-a", top=10, snr=snr)).machines
    assert machines == math.ceil(64 / 2 * math.log(D - 1) / math.log(math.log(D - 1)))
