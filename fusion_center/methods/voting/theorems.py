"""`--rule theorem`: the paper's six theorems, each with its conditions and its guarantee.

The SNR is a lower bound, and the counts of machines blow up as r nears 1, so each theorem is
applied at the r, up to the one given, where it needs the fewest machines.

The theorems are one-sided. Two-sided thresholding leaves a signal's votes as they are and gives
each null a tally for each sign, which doubles the nulls' term in the failure bound. Two-sided
Top-L is one-sided Top-L on (x, -x), so 1.A and 1.B are applied in dimension 2d.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.success import plan_of, significant_votes
from fusion_center.methods.voting.vote_rule import VoteRule, paper_format
from fusion_center.options import Theorem, method_of
from fusion_center.result import Plan
from sparsemeans.errors import InputError
from sparsemeans.noise import THIRD_ABSOLUTE_MOMENT

_ROOT_2PI = math.sqrt(2 * math.pi)
_SNR_STEPS = 200


class Setting(NamedTuple):
    """The paper's d, K, r, M and L, then Theorem 3's n and E|X|^3."""

    d: int
    k: int
    r: float
    available: int
    top: int
    samples: int = 1
    third_moment: float = THIRD_ABSOLUTE_MOMENT["gaussian"]

    @property
    def log_nulls(self) -> float:
        return math.log(self.d - self.k)

    @property
    def noise_peak(self) -> float:
        return math.sqrt(2 * self.log_nulls)

    @property
    def signal(self) -> float:
        return math.sqrt(self.r) * self.noise_peak

    @property
    def vote_bar(self) -> float:
        """t_c, eq:tc."""
        return 4 * math.log(self.d)


class Prescription(NamedTuple):
    machines: int
    threshold: float | None
    # Each condition but the count of machines, with what would satisfy it.
    conditions: list[tuple[bool, str]]


def theorem_1a(s: Setting) -> Prescription:
    gap = (1 - math.sqrt(s.r)) * math.sqrt(2 * math.log(s.d))
    machines = math.ceil(max(1, math.e * _inverse_tail(gap)) * 2 * s.vote_bar)  # eq:M_0
    conditions = [
        (s.k == 1 and s.top == 1, "K = L = 1"),
        (machines <= s.d, f"M_0 = {machines:,} to be at most d: a higher --snr or a larger d"),
    ]
    return Prescription(machines, None, conditions)


def theorem_1b(s: Setting) -> Prescription:
    nulls = s.d - s.k
    if not s.k <= s.top < nulls / 2:
        return Prescription(1, None, [(False, f"a --top from K = {s.k} to below (d - K) / 2")])
    gap = math.sqrt(2 * math.log(nulls / (s.top - s.k + 1))) - s.signal  # eq:a, eq:b
    if gap <= 0:
        return Prescription(1, None, [(False, "b > 0: a smaller --top")])
    machines = math.ceil(max(1, 4 * _inverse_tail(gap)) * 2 * s.vote_bar)  # eq:M_K_L
    mend = f"M_KL = {machines:,} to be at most (d - K) / L = {nulls // s.top:,}: a higher --snr"
    return Prescription(machines, None, [(machines <= nulls / s.top, f"{mend} or a larger d")])


def theorem_2a(s: Setting) -> Prescription:
    conditions = [(s.d >= 16, "d of at least 16"), _snr_above(s, math.log(5) / s.log_nulls)]
    return Prescription(math.ceil(16 * math.log(s.d)), s.signal, conditions)


def theorem_2b(s: Setting) -> Prescription:
    unit = 32 * math.sqrt(math.pi) * math.log(s.d) ** 1.5
    fewest = math.ceil(math.sqrt(math.e) * unit)
    machines = max(fewest, min(s.available, s.d))
    lift = math.sqrt(2 * math.log(machines / unit))  # eq:tm
    floor = math.sqrt(2 * math.log(5 * machines / (_ROOT_2PI * s.vote_bar)))  # eq:r_th_M
    conditions = [
        (s.d >= 15 and fewest <= s.d, f"its {fewest:,} machines to be at most d: a larger d"),
        _snr_above(s, (floor - lift + 1 / s.d) ** 2 / (2 * s.log_nulls)),
    ]
    return Prescription(machines, s.signal + lift, conditions)


def theorem_2c(s: Setting) -> Prescription:
    machines = math.ceil(2 * s.vote_bar * _inverse_tail(s.noise_peak - s.signal))  # eq:Mlarge
    conditions = [
        (s.d - s.k >= 20, "d - K of at least 20"),
        _snr_above(s, (math.log(10) / s.log_nulls) ** 2),
    ]
    return Prescription(machines, s.noise_peak, conditions)


def theorem_3(s: Setting) -> Prescription:
    """The statement leaves its constants open, so these are the conditions that its proof uses."""
    gap, moment = s.noise_peak - s.signal, s.third_moment
    machines = math.ceil(8 * s.vote_bar * _inverse_tail(gap))  # eq:M_sub
    root_samples = max(
        (2.35 * moment + 0.2) * gap**3 / math.log(2),  # eq:n
        25 * moment * gap,  # the range of Nagaev's bound
        2 * (16.88 * moment + 6.58) * gap,  # its last factor is at least 1/2
    )
    samples = math.ceil(root_samples**2)
    # In place of eq:r_cond's unknown C: Chernoff's bound on a null's vote, with lambda = 1.
    stray = math.exp(-((s.noise_peak - 1 / s.d) ** 2) / 2)
    conditions = [
        (gap > 1.7, "(1 - sqrt r) sqrt(2 log(d - K)) above 1.7: a larger d"),
        (stray <= s.vote_bar / (5 * machines), "rarer null votes: a higher --snr or a larger d"),
        (s.samples >= samples, f"{samples:,} samples a node, not {s.samples:,}"),
    ]
    return Prescription(machines, s.noise_peak, conditions)


THEOREMS: dict[Theorem, Callable[[Setting], Prescription]] = {
    "1.A": theorem_1a,
    "1.B": theorem_1b,
    "2.A": theorem_2a,
    "2.B": theorem_2b,
    "2.C": theorem_2c,
    "3": theorem_3,
}


def plan_by_theorem(problem: Problem) -> Plan:
    """The named theorem's plan, or the cheapest among those that apply."""
    options = problem.options
    names = [options.theorem] if options.theorem else list(THEOREMS)
    verdicts = {
        name: verdict(problem, name) for name in names if method_of(name) in options.methods
    }
    if plans := [plan for plan in verdicts.values() if isinstance(plan, Plan)]:
        return min(plans, key=lambda p: p.expected_bits + p.machines * problem.exchange_price)
    if options.snr is None:
        raise InputError("the theorems plan from the SNR: give --snr")
    lacks = "; ".join(f"{name} needs {lack}" for name, lack in verdicts.items())
    opening = "Theorem " if options.theorem else "no theorem applies: "
    raise InputError(f"{opening}{lacks}; --rule exact has no such conditions")


def verdict(problem: Problem, name: Theorem) -> Plan | str:
    """The theorem's plan, or what it would need in order to apply."""
    options = problem.options
    if options.snr is None:
        return "--snr"
    if options.noise != "gaussian" and name != "3":
        return "Gaussian noise"
    if problem.dimension - (options.bound or 1) < 2:
        return "a larger d"
    setting = _setting(problem, name, options.snr)
    (machines, threshold, _), lacks = _best_prescription(name, setting)
    if lacks:
        return ", and ".join(lacks)
    d, k = setting.d, setting.k
    if threshold is None:
        vote, failure = VoteRule(problem, setting.top), k / d + math.e**3 / d**3
    else:
        vote = VoteRule.above(problem, threshold, paper_format(threshold, d))
        failure = (k + options.sides) / d
    try:
        vote = vote.within_budget(machines)
    except InputError as lack:
        return str(lack)
    cut = max(math.floor(setting.vote_bar) + 1, significant_votes(vote, machines))
    return dataclasses.replace(
        plan_of(vote, machines),
        rule="theorem",
        theorem=name,
        success_probability=max(0.0, 1 - failure) if options.bound else None,
        vote_cut=None if options.sparsity else cut,
    )


def _setting(problem: Problem, name: Theorem, snr: float) -> Setting:
    options, d = problem.options, problem.dimension
    k = options.bound or 1
    if method_of(name) == "top-l" and options.sides == 2:
        d, snr = 2 * d, snr * math.log(d - k) / math.log(2 * d - k)
    moment = THIRD_ABSOLUTE_MOMENT[options.noise]
    return Setting(d, k, snr, problem.available, options.top or k, problem.samples, moment)


def _best_prescription(name: Theorem, setting: Setting) -> tuple[Prescription, list[str]]:
    """The prescription nearest to applying over all r allowed, and the conditions that it fails."""
    grid = (step / _SNR_STEPS for step in range(_SNR_STEPS - 1, 0, -1))
    snrs = [r for r in (setting.r, *grid) if r <= setting.r and r < 1]

    def rank(prescription: Prescription) -> tuple[list[bool], int]:
        return [not holds for holds, _ in prescription.conditions], prescription.machines

    best = min((THEOREMS[name](setting._replace(r=r)) for r in snrs), key=rank)
    lacks = [mend for holds, mend in best.conditions if not holds]
    if best.machines > setting.available:
        lacks.append(f"{best.machines:,} machines, not {setting.available:,}")
    return best, lacks


def _snr_above(s: Setting, lowest: float) -> tuple[bool, str]:
    mend = f"an --snr above {math.ceil(lowest * 1e4) / 1e4}" if lowest < 0.995 else "a larger d"
    return s.r > lowest, mend


def _inverse_tail(gap: float) -> float:
    """One over Lemma 1's lower bound on P(Z > gap), which every count of machines is built on."""
    return _ROOT_2PI * (gap**2 + 1) / gap * math.exp(gap**2 / 2)
