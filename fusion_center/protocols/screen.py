"""The adaptive method for an unknown K: find what pooling would, without looking closely at all.

Scan, drop the features that can no longer plausibly reach the cut, probe the rest, and fetch the
survivors' values from every node. The last step is the pooled test itself, so nothing is reported
that pooling would not report.
"""

import dataclasses
import math
from bisect import bisect

import numpy as np

from fusion_center import intervals
from fusion_center.planning import screen as planning
from fusion_center.planning.adaptive import revise
from fusion_center.planning.problem import Plan, Problem
from fusion_center.protocols.checks import DENSE, check_sparse, pooled_null
from fusion_center.protocols.conversation import Conversation, Finding, Panel, value_format
from fusion_center.protocols.pooled import pool
from fusion_center.protocols.pooling import pooled_z, significant, strength, weigh
from fusion_center.protocols.scores import OFF_THE_SCALE, Scores
from fusion_center.protocols.values import bits_to_describe, fetch_values
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, TOP_GRADE, Exact, Probe, Sample

# The rank whose Benjamini-Hochberg cut is screened for first.
_FIRST_RANK = 16
# The share of a budget that scans and probes leave for the survivors' values and names.
_KEPT_FOR_VALUES = 0.25
# A probe's cells are too wide to measure noise of a smaller scale.
_FINEST_SCALE = 0.5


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
        self._scores = Scores(panel, problem.options.sides, planning.z_cut(problem))
        self._evidence = self._scores.evidence
        self._risks = planning.risks(problem)

    def run(self, plan: Plan) -> Conversation[Finding]:
        panel, problem, options = self._panel, self._problem, self._options
        null = yield from self._sample()
        if null is None:
            return (yield from pool(panel, problem, dataclasses.replace(plan, method="pooled")))
        centre, scale = null
        rank = _FIRST_RANK if options.fdr else 1
        while True:
            self._scores.aim(max(planning.z_cut(problem, rank) * scale - abs(centre), 0.1))
            indices = yield from self._survivors()
            values, hits = yield from self._test(indices, centre, scale)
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
            null=null,
        )

    def _test(
        self, indices: Ints, centre: float, scale: float
    ) -> Conversation[tuple[dict[int, Floats], Ints]]:
        """The survivors' values, and the places among them of those that pooling would report."""
        panel, options = self._panel, self._options
        values = (yield from fetch_values(panel, indices)) if len(indices) else {}
        if not values:
            return values, indices[:0]

        def passing(allowance: float) -> Ints:
            z = (pooled_z(values, weigh(panel, values).of) - centre) / scale
            return significant(z, options, self._problem.dimension, allowance / scale)

        # Where rounding could decide, ask again without it.
        rounding = math.sqrt(len(values)) * 2.0 ** -(panel.settings.value_format.precision + 1)
        doubtful = np.setdiff1d(passing(rounding), passing(-rounding))
        if len(doubtful):
            for node, exact in (yield dict.fromkeys(values, Exact(indices[doubtful]))).items():
                values[node][doubtful] = exact
        return values, passing(0)

    def _sample(self) -> Conversation[tuple[float, float] | None]:
        """Pool a few features at random, to see what no one site can: pooled z without a signal.

        Returns the centre and scale to test against, or None if screening is of no use.
        """
        panel, problem, options = self._panel, self._problem, self._options
        affordable = panel.bits_left / (len(panel.live) * 2 * (TOP_GRADE + 2))
        count = int(min(planning.sample_size(problem), affordable))
        replies = {}
        if count >= min(32, problem.dimension):
            query = Sample.draw(count, problem.dimension, options.seed)
            replies = yield from self._evidence.gather(dict.fromkeys(panel.live, query))
        if not replies:
            panel.warnings.append("too little was sampled to tell whether the sites share noise")
            return 0.0, 1.0
        middles = intervals.probe_middles(planning.PROBE_STEP) * (panel.settings.direction or 1)
        values = {node: middles[reply.cells] for node, reply in replies.items()}
        z = pooled_z(values, weigh(panel, values).of)
        null, warnings = pooled_null(options, z, (planning.PROBE_STEP * EIGHTH) ** 2 / 12)
        passing = np.mean(strength((z - null[0]) / null[1], options) > self._scores.cut)
        clipped = max(np.mean(np.abs(cells) > OFF_THE_SCALE) for cells in values.values())
        pooling_bits = 32 * problem.dimension * len(panel.live)
        blurred = np.median([hello.scale for hello in panel.live.values()]) < _FINEST_SCALE
        if (blurred or max(passing, clipped) > 4 * DENSE) and pooling_bits <= panel.bits_left:
            return None
        panel.warnings += warnings
        return null

    def _survivors(self) -> Conversation[Ints]:
        panel = self._panel
        design = planning.design(self._problem, len(panel.live), self._scores.cut)
        rung = design.rung
        with panel.keeping(_KEPT_FOR_VALUES * (self._options.budget or 0)):
            while True:
                members = list(panel.live)
                yield from self._scan_to(dict.fromkeys(members, panel.settings.grid.scan_start))
                yield from self._scan_to(self._rungs(rung))
                # Those that nobody mentioned must be safe to drop, all at once.
                while rung and not panel.short and self._unmentioned_survive():
                    if not design.affordable:
                        panel.short = True
                        break
                    rung = max(rung - 2, 0)
                    yield from self._scan_to(self._rungs(rung))
                promise = yield from self._probe_in_stages()
                # With other nodes the pooled z is another one, and so may be the survivors.
                if members == list(panel.live) or panel.short:
                    break
        at_most = math.inf
        if self._options.budget:
            counts = range(1, len(promise) + 1)
            at_most = bisect(
                counts, panel.bits_left, key=lambda n: bits_to_describe(panel, n, True)
            )
        return self._best(promise, at_most)

    def _unmentioned_survive(self) -> bool:
        there_are_some = len(self._evidence.indices) < self._problem.dimension
        return there_are_some and self._scores.of_unmentioned() >= self._risks[0]

    def _rungs(self, typical: int) -> dict[int, int]:
        self._scores.aim(cut := self._scores.cut)
        shares = self._scores.shares
        rungs = planning.rungs_by_weight(self._problem, typical, cut, list(shares.values()))
        start = self._panel.settings.grid.scan_start
        return {
            n: min(rung, start) if typical else 0 for n, rung in zip(shares, rungs, strict=True)
        }

    def _scan_to(self, rungs: dict[int, int]) -> Conversation[None]:
        panel, evidence = self._panel, self._evidence
        while nodes := [n for n in rungs if n in panel.live and evidence.is_above(n, rungs[n])]:
            queries = {
                n: evidence.scan(n, rungs[n], self._limit(rungs[n], len(nodes))) for n in nodes
            }
            failures, was_short = len(panel.failed), panel.short
            replies = yield from evidence.gather({**queries})
            if not replies and failures == len(panel.failed):
                return
            # Worst cases were set aside, so those held back may fit now.
            cut_off = any(len(replies[n].indices) == queries[n].limit for n in replies)
            panel.short = was_short or cut_off

    def _limit(self, rung: int, nodes: int) -> int | None:
        """Under a budget, room for signals too, but not for one node to take all that is left."""
        if not self._options.budget:
            return None
        expected = self._problem.dimension * intervals.tail(rung, self._options.sides)
        room = self._panel.bits_left / (64 * nodes)
        return int(min(max(expected + 4 * math.sqrt(expected) + 2, room), self._problem.dimension))

    def _probe_in_stages(self) -> Conversation[Floats]:
        """How promising each mentioned feature is at the end; 0 if it was dropped at any look."""
        panel, evidence = self._panel, self._evidence
        nodes = sorted(panel.live, key=lambda node: -self._scores.shares.get(node, 0))
        ends = [math.ceil(share * len(nodes)) for share in planning.LOOKS]
        alive = np.ones(len(evidence.indices), dtype=np.bool_)
        for start, end, risk in zip([0, *ends], ends, self._risks, strict=False):
            if start == end:
                continue
            chances = self._scores.of_mentioned(alive)
            alive &= chances >= risk
            at_worst = (end - start) * (width_for(self._problem.dimension) + TOP_GRADE + 4)
            # One that looks like a hit will be fetched whatever a probe says.
            indices = self._best(chances * (alive & (chances < 1)), panel.bits_left / at_worst)
            lists = {node: indices[evidence.untold(node, indices)] for node in nodes[start:end]}
            yield from evidence.gather({n: Probe(one) for n, one in lists.items() if len(one)})
        chances = self._scores.of_mentioned(alive)
        return chances * (chances >= self._risks[-1])

    def _best(self, promise: Floats, at_most: float) -> Ints:
        """The features with any promise, or those with most if a budget pays for no more."""
        places = np.flatnonzero(promise)
        if len(places) > at_most:
            self._panel.short = True
            likeliest = np.argsort(-promise[places], kind="stable")[: max(int(at_most), 0)]
            places = np.sort(places[likeliest])
        return self._evidence.indices[places]
