"""The adaptive method for an unknown K: find what pooling would, without looking closely at all.

Scan, drop the features that can no longer plausibly reach the cut, probe the rest, and fetch the
survivors' values from every node. The last step is the pooled test itself, so nothing is reported
that pooling would not report. The score that drops a feature is in `planning.screen`.
"""

import dataclasses
import math
from functools import lru_cache

import numpy as np

from fusion_center import intervals
from fusion_center.intervals import Edges, log_mass, mean_and_variance
from fusion_center.planning import screen as planning
from fusion_center.planning.adaptive import revise
from fusion_center.planning.problem import Plan, Problem
from fusion_center.protocols.checks import DENSE, check_sparse, pooled_null, site_null
from fusion_center.protocols.conversation import Conversation, Finding, Panel, value_format
from fusion_center.protocols.evidence import Evidence
from fusion_center.protocols.pooled import pool
from fusion_center.protocols.pooling import pooled_z, significant, strength, weigh
from fusion_center.protocols.values import fetch_values
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, TOP_GRADE, Probe, Sample

# A value past the last grade may be any size, so its feature is never dropped.
_OFF_THE_SCALE, _NEVER_DROPPED = TOP_GRADE * planning.GRADE_STEP * EIGHTH, 1e6
# The rank whose Benjamini-Hochberg cut is screened for first.
_FIRST_RANK = 16


def screen(panel: Panel, problem: Problem, plan: Plan) -> Conversation[Finding]:
    options, settings = problem.options, panel.settings
    assert plan.threshold is not None
    settings.grid.scan_start = max(round(plan.threshold / EIGHTH), planning.HIGH_RUNG)
    settings.grid.grade_step, settings.grid.probe_step = planning.GRADE_STEP, planning.PROBE_STEP
    settings.grid.limited = bool(options.budget)
    settings.value_format.CopyFrom(value_format(options, problem.dimension))
    settings.seed = options.seed
    return _Screen(panel, problem).run(plan)


class _Screen:
    def __init__(self, panel: Panel, problem: Problem) -> None:
        self._panel, self._problem, self._options = panel, problem, problem.options
        self._sides = problem.options.sides
        self._cut = planning.z_cut(problem)
        # Each live node's weight, scaled so that their squares add up to 1.
        self._shares: dict[int, float] = {}
        self._evidence = Evidence(panel.settings, self._score, 0)
        self._null = (0.0, 1.0)

    def run(self, plan: Plan) -> Conversation[Finding]:
        panel, problem, options = self._panel, self._problem, self._options
        self._aim(self._cut)
        if (yield from self._sample_is_dense()):
            panel.warnings.clear()
            return (yield from pool(panel, problem, dataclasses.replace(plan, method="pooled")))
        rank = _FIRST_RANK if options.fdr else 1
        centre, scale = self._null
        while True:
            self._aim(max(planning.z_cut(problem, rank) * scale - abs(centre), 0.1))
            indices = yield from self._survivors()
            values = (yield from fetch_values(panel, indices)) if len(indices) else {}
            z = pooled_z(values, weigh(panel, values).of) if values else np.zeros(0)
            hits = significant((z - centre) / scale, options, problem.dimension)
            # The step-up cut falls as hits are found, so stay well ahead of it.
            if not options.fdr or 2 * len(hits) <= rank or panel.short:
                break
            rank = 4 * len(hits)
        check_sparse(panel, len(hits), problem.dimension)
        if panel.short:
            panel.warnings.append(
                f"--budget {options.budget} ran out: this is the best so far, and features that "
                "pooling would find may be missing"
            )
        return Finding(
            plan=revise(problem, plan, len(panel.live), panel.short),
            indices=indices[hits],
            values={node: fetched[hits] for node, fetched in values.items()},
            null=self._null,
        )

    def _sample_is_dense(self) -> Conversation[bool]:
        """Pool a few features at random, to see what no one site can."""
        panel, problem = self._panel, self._problem
        affordable = panel.bits_left / (len(panel.live) * 2 * (TOP_GRADE + 2))
        count = int(min(planning.sample_size(problem), affordable))
        if count < min(32, problem.dimension):
            panel.warnings.append("--budget is too small to measure whether the sites share noise")
            return False
        query = Sample.draw(count, problem.dimension, self._options.seed)
        replies = yield from self._evidence.gather(dict.fromkeys(panel.live, query))
        if not replies:
            return False
        lower, upper = np.array(intervals.graded(0, planning.PROBE_STEP)).T
        middles = np.append(np.where(lower < 0, upper, lower), np.nan)
        step = planning.PROBE_STEP * EIGHTH
        middles = (middles + np.resize([step / 2, -step / 2], len(middles))) * (
            panel.settings.direction or 1
        )
        values = {node: middles[reply.cells] for node, reply in replies.items()}
        z = pooled_z(values, weigh(panel, values).of)
        self._null = centre, scale = pooled_null(panel, self._options, z, step**2 / 12)
        passing = np.mean(strength((z - centre) / scale, self._options) > self._cut)
        clipped = np.mean(np.abs(np.array(list(values.values()))) > _OFF_THE_SCALE, axis=1).max()
        pooling_bits = 32 * problem.dimension * len(panel.live)
        return bool(max(passing, clipped) > 4 * DENSE and pooling_bits <= panel.bits_left)

    def _survivors(self) -> Conversation[Ints]:
        panel = self._panel
        rung = planning.design(self._problem, len(panel.live), self._cut).rung
        while True:
            members = list(panel.live)
            yield from self._scan_to(panel.settings.grid.scan_start)
            yield from self._scan_to(rung)
            # Those that nobody mentioned must be safe to drop, all at once.
            while rung and not panel.short and self._margins(pooled=True)[0] >= 0:
                rung = max(rung - 2, 0)
                yield from self._scan_to(rung)
            yield from self._probe_in_stages()
            # With other nodes the pooled z is another one, and so may be the survivors.
            if members == list(panel.live) or panel.short:
                break
        hello = (
            panel.live[members[0]] if members[0] in panel.live else next(iter(panel.live.values()))
        )
        each = width_for(hello.dimension) + 2
        to_fetch = each + sum(
            value
            for value in (
                panel.settings.value_format.precision + 5,
                (each + 16) * hello.unit_varies,
            )
        )
        bits = len(panel.live) * to_fetch + each + 8 * hello.longest_label
        return self._best(self._margins(), panel.bits_left / bits)

    def _scan_to(self, rung: int) -> Conversation[None]:
        panel, evidence = self._panel, self._evidence
        while nodes := [n for n in panel.live if (last := evidence.rung(n)) is None or last > rung]:
            limit = None
            if self._options.budget:
                # Room for signals too, but not for one node to take all that is left.
                expected = (
                    self._problem.dimension * self._sides * 0.5 * math.erfc(rung * EIGHTH / 2**0.5)
                )
                limit = max(
                    int(expected + 4 * math.sqrt(expected)) + 2,
                    int(panel.bits_left / (64 * len(nodes))),
                )
                limit = min(limit, self._problem.dimension)
            failures = len(panel.failed)
            was_short = panel.short
            replies = yield from evidence.gather({n: evidence.scan(n, rung, limit) for n in nodes})
            if not replies and failures == len(panel.failed):
                return
            # Worst cases were set aside, so those held back may fit now.
            panel.short = was_short or any(len(one.indices) == limit for one in replies.values())

    def _probe_in_stages(self) -> Conversation[None]:
        panel, evidence = self._panel, self._evidence
        nodes = sorted(panel.live, key=lambda node: -self._shares.get(node, 0))
        ends = [math.ceil(share * len(nodes)) for share in planning.LOOKS]
        for start, end in zip([0, *ends], ends, strict=False):
            if start == end:
                continue
            margins = self._margins()
            # One that looks like a hit will be fetched whatever a probe says.
            margins[margins > planning.slack(self._problem) + 1] = -1
            at_worst = (end - start) * (width_for(self._problem.dimension) + TOP_GRADE + 4)
            indices = self._best(margins, panel.bits_left / (2 * at_worst))
            lists = {node: indices[evidence.untold(node, indices)] for node in nodes[start:end]}
            yield from evidence.gather(
                {n: Probe(asked) for n, asked in lists.items() if len(asked)}
            )

    def _best(self, margins: Floats, at_most: float) -> Ints:
        """The features that survive, or the likeliest of them if a budget pays for no more."""
        places = np.flatnonzero(margins >= 0)
        if len(places) > at_most:
            self._panel.short = True
            places = np.sort(places[np.argsort(-margins[places], kind="stable")[: int(at_most)]])
        return self._evidence.indices[places]

    def _margins(self, pooled: bool = False) -> Floats:
        """By how many standard deviations each score is above the bar, on its better side."""
        self._aim(self._cut)
        evidence, hellos = self._evidence, self._panel.live
        totals = evidence.pool[:, None] if pooled else evidence.totals
        if pooled and len(evidence.indices) == self._problem.dimension:
            return np.array([-1.0])
        absent, told, told_sum = totals[-3:]
        present = np.maximum(1 - absent, 1e-9)
        # A site noisier than stated moves the score further.
        noise = math.sqrt(
            sum(self._shares[n] ** 2 * max(site_null(h)[1], 1) ** 2 for n, h in hellos.items())
        )
        margins = np.full(totals.shape[1], -np.inf)
        for score, information in totals[:-3].reshape(self._sides, 2, -1):
            # The fewer sites have a feature, the more of the cut each must bear.
            score = score - self._cut * (present**-0.5 - 1) * information
            variance = np.maximum(information * (1 - information / present), 1e-4)
            margins = np.maximum(margins, score / (noise * np.sqrt(variance)))
        margins += planning.slack(self._problem)
        if any(hello.missing for hello in hellos.values()):
            # The sites that are silent may all lack the feature.
            alone = (np.abs(told_sum) if self._sides == 2 else told_sum) / np.sqrt(told.clip(1e-9))
            margins[alone > self._cut - 0.5] = margins[alone > self._cut - 0.5].clip(0)
        margins[present < 1e-6] = -1
        return margins

    def _aim(self, cut: float) -> None:
        """Score against this cut and the nodes that are live now."""
        if cut != self._cut or list(self._shares) != list(self._panel.live):
            weights = weigh(self._panel, self._panel.live).of
            self._shares = {node: weights[node] / math.sqrt(len(weights)) for node in weights}
            self._cut = cut
            self._evidence.rescore(self._score, 2 * self._sides + 3)

    def _score(self, node: int, edges: Edges, silent: bool) -> Floats:
        hello = self._panel.hellos[node]
        absent = hello.missing / hello.dimension
        return _scores(edges, self._shares.get(node, 0.0), self._cut, self._sides, silent, absent)


@lru_cache(maxsize=4096)
def _scores(
    edges: Edges, share: float, cut: float, sides: int, silent: bool, absent: float
) -> Floats:
    """Rows: the score and information of each side; the weight absent; weight and sum told."""
    lower, upper = np.array(edges).T
    rows = np.zeros((2 * sides + 3, len(edges) + 1))
    for side, sign in enumerate((1, -1)[:sides]):
        mean = sign * share * cut
        offset, variance = mean_and_variance(lower - mean, upper - mean)
        # Silence says nothing if the site lacks the feature.
        mass = (1 - absent) * np.exp(log_mass(lower - mean, upper - mean))
        there = mass / (mass + absent) if silent and absent else 1.0
        off_the_scale = (lower >= _OFF_THE_SCALE) & np.isinf(upper) | (
            upper <= -_OFF_THE_SCALE
        ) & np.isinf(lower)
        rows[2 * side, :-1] = share * (there * sign * offset + _NEVER_DROPPED * off_the_scale)
        rows[2 * side + 1, :-1] = share**2 * there * (1 - variance)
    rows[-3, -1] = share**2
    if (absent and not silent) or not silent:
        rows[-2, :-1] = share**2
        rows[-1, :-1] = share * mean_and_variance(lower, upper)[0]
    return rows
