"""The paper's Figure 1: for K = 1, the fewest machines that put each SNR in each regime."""

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fusion_center.methods.problem import MOST_MACHINES, Problem
from fusion_center.methods.voting.exact import machines_needed
from fusion_center.methods.voting.theorems import verdict
from fusion_center.options import Theorem
from fusion_center.result import Plan
from fusion_center.simulation.study import AS_IN_THE_PAPER

DIMENSION = 2**30
SNRS = tuple(round(float(snr), 4) for snr in np.linspace(0.05, 1, 58) ** 2)


class Boundaries(NamedTuple):
    """Counts of machines, None where no count will do. All but `pooling` send under d bits."""

    dimension: int
    snr: float
    # r M = 1: with fewer, even pooling fails.
    pooling: float
    # By the exact calculation, Top-L succeeds with probability 0.99.
    exact: int | None
    # Theorem 2.A or 2.B applies: about d^(1 - r) bits, fewer as machines are added.
    few_machines: int | None
    # Theorem 1.A or 2.C applies: about d^((1 - sqrt r)^2) bits.
    many_machines: int | None


def boundaries(dimension: int, snr: float) -> Boundaries:
    options = dataclasses.replace(AS_IN_THE_PAPER, sparsity=1, snr=snr)
    plenty = Problem(dimension, MOST_MACHINES, options)
    # 2.B asks all the machines that there are, so it is offered each count in turn.
    offers = (Problem(dimension, int(m), options) for m in np.geomspace(1, MOST_MACHINES, 141))
    few = _sublinear([plenty], "2.A") or _sublinear(offers, "2.B")
    many = [m for m in (_sublinear([plenty], "1.A"), _sublinear([plenty], "2.C")) if m]
    capped = dataclasses.replace(options, method="top-l", budget=dimension)
    exact = machines_needed(Problem(dimension, 1, capped))
    return Boundaries(dimension, snr, 1 / snr, exact, few, min(many, default=None))


def _sublinear(problems: Iterable[Problem], theorem: Theorem) -> int | None:
    """The machines of the first plan by this theorem that sends fewer than d bits."""
    for problem in problems:
        plan = verdict(problem, theorem)
        if isinstance(plan, Plan) and plan.expected_bits < problem.dimension:
            return plan.machines
    return None
