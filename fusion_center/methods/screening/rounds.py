"""The adaptive method for an unknown K: find what pooling would, without looking closely at all.

Scan, drop the features that can no longer plausibly reach the cut, probe the rest, and fetch the
survivors' values from every node. The last step is the pooled test itself, so nothing is reported
that pooling would not report.
"""

import dataclasses
import math
from bisect import bisect

import numpy as np

from fusion_center.methods.fetching import bits_to_describe, fetch_values
from fusion_center.methods.method import Finding, Reserve, Rounds, Sites
from fusion_center.methods.pooled import Pooled, promise_like_pooling
from fusion_center.methods.problem import Problem
from fusion_center.methods.screening import plan as planning
from fusion_center.methods.screening.scores import OFF_THE_SCALE, Scores
from fusion_center.result import Plan
from fusion_center.statistics import intervals
from fusion_center.statistics.checks import DENSE, check_sparse, pooled_null
from fusion_center.statistics.pooling import pooled_z, significant, strength
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, TOP_GRADE, Exact, Probe, Sample
from sparsemeans.v1.node_pb2 import Grid, Settings

# The rank whose Benjamini-Hochberg cut is screened for first.
_FIRST_RANK = 16
# The share of a budget that scans and probes leave for the survivors' values and names.
_KEPT_FOR_VALUES = 0.25
# A probe's cells are too wide to measure noise of a smaller scale.
_FINEST_SCALE = 0.5


def screening_settings(problem: Problem, plan: Plan) -> Settings:
    grid = Grid(
        scan_start=max(round((plan.threshold or 0) / EIGHTH), planning.HIGH_LEVEL),
        grade_step=planning.GRADE_STEP,
        probe_step=planning.PROBE_STEP,
        limited=bool(problem.options.budget),
    )
    return problem.settings(values=True, grid=grid, seed=problem.options.seed)


class Screening:
    def __init__(self, sites: Sites, problem: Problem) -> None:
        self._sites, self._problem, self._options = sites, problem, problem.options
        self._scores = Scores(sites, problem.options.sides, planning.z_cut(problem))
        self._evidence = self._scores.evidence
        self._risks = planning.risks(problem)
        self._warnings: list[str] = []
        self._cut_short, self._asked_again = False, 0

    @property
    def _short(self) -> bool:
        return self._cut_short or self._sites.withheld() > self._asked_again

    def run(self, plan: Plan) -> Rounds[Finding]:
        sites, problem, options = self._sites, self._problem, self._options
        null = yield from self._sample()
        if null is None:
            plan = dataclasses.replace(plan, method="pooled")
            return (yield from Pooled().run(sites, problem, plan))
        centre, scale = null
        rank = _FIRST_RANK if options.fdr else 1
        while True:
            self._scores.aim(max(planning.z_cut(problem, rank) * scale - abs(centre), 0.1))
            indices = yield from self._survivors()
            values, hits = yield from self._test(indices, centre, scale)
            # The step-up cut falls as hits are found, so stay well ahead of it.
            if not options.fdr or 2 * len(hits) <= rank or self._short:
                break
            rank = 4 * len(hits)
        self._warnings += check_sparse(len(hits), problem.dimension)
        if self._short:
            self._warnings.append(
                f"--budget {options.budget} ran out: this is the best so far, and features that "
                "pooling would find may be missing"
            )
        return Finding(
            plan=promise_like_pooling(problem, plan, len(sites.live), self._short),
            indices=indices[hits],
            values={node: fetched[hits] for node, fetched in values.items()},
            null=null,
            warnings=self._warnings,
        )

    def _test(
        self, indices: Ints, centre: float, scale: float
    ) -> Rounds[tuple[dict[int, Floats], Ints]]:
        """The survivors' values, and the places among them of those that pooling would report."""
        sites, options = self._sites, self._options
        values = (yield from fetch_values(sites, indices)) if len(indices) else {}
        if not values:
            return values, indices[:0]

        def passing(allowance: float) -> Ints:
            z = (pooled_z(values, sites.weigh(values).of) - centre) / scale
            return significant(z, options, self._problem.dimension, allowance / scale)

        # Where rounding could decide, ask again without it.
        rounding = math.sqrt(len(values)) * 2.0 ** -(sites.settings.value_format.precision + 1)
        doubtful = np.setdiff1d(passing(rounding), passing(-rounding))
        if len(doubtful):
            for node, exact in (yield dict.fromkeys(values, Exact(indices[doubtful]))).items():
                values[node][doubtful] = exact
        return values, passing(0)

    def _sample(self) -> Rounds[tuple[float, float] | None]:
        """Pool a few features at random, to see what no one site can: pooled z without a signal.

        Returns the centre and scale to test against, or None if screening is of no use.
        """
        sites, problem, options = self._sites, self._problem, self._options
        affordable = sites.bits_left() / (len(sites.live) * 2 * (TOP_GRADE + 2))
        count = int(min(planning.sample_size(problem), affordable))
        replies = {}
        if count >= min(32, problem.dimension):
            query = Sample.draw(count, problem.dimension, options.seed)
            replies = yield from self._evidence.gather(dict.fromkeys(sites.live, query))
        if not replies:
            self._warnings.append("too little was sampled to tell whether the sites share noise")
            return 0.0, 1.0
        middles = intervals.probe_middles(planning.PROBE_STEP) * (sites.settings.direction or 1)
        values = {node: middles[reply.cells] for node, reply in replies.items()}
        z = pooled_z(values, sites.weigh(values).of)
        null, warnings = pooled_null(options, z, (planning.PROBE_STEP * EIGHTH) ** 2 / 12)
        passing = np.mean(strength((z - null[0]) / null[1], options) > self._scores.cut)
        clipped = max(np.mean(np.abs(cells) > OFF_THE_SCALE) for cells in values.values())
        pooling_bits = 32 * problem.dimension * len(sites.live)
        blurred = np.median([hello.scale for hello in sites.live.values()]) < _FINEST_SCALE
        if (blurred or max(passing, clipped) > 4 * DENSE) and pooling_bits <= sites.bits_left():
            return None
        self._warnings += warnings
        return null

    def _survivors(self) -> Rounds[Ints]:
        sites = self._sites
        design = planning.design(self._problem, len(sites.live), self._scores.cut)
        level = design.level
        yield Reserve(_KEPT_FOR_VALUES * (self._options.budget or 0))
        while True:
            members = list(sites.live)
            yield from self._scan_to(dict.fromkeys(members, sites.settings.grid.scan_start))
            yield from self._scan_to(self._levels(level))
            # Those that nobody mentioned must be safe to drop, all at once.
            while level and not self._short and self._scores.of_unmentioned() >= self._risks[0]:
                if not design.affordable:
                    self._cut_short = True
                    break
                level = max(level - 2, 0)
                yield from self._scan_to(self._levels(level))
            promise = yield from self._probe_in_stages()
            # With other nodes the pooled z is another one, and so may be the survivors.
            if members == list(sites.live) or self._short:
                break
        yield Reserve(0)
        at_most = math.inf
        if self._options.budget:
            counts = range(1, len(promise) + 1)
            at_most = bisect(
                counts, sites.bits_left(), key=lambda n: bits_to_describe(sites, n, True)
            )
        return self._best(promise, at_most)

    def _levels(self, typical: int) -> dict[int, int]:
        self._scores.aim(cut := self._scores.cut)
        shares = self._scores.shares
        levels = planning.levels_by_weight(self._problem, typical, cut, list(shares.values()))
        start = self._sites.settings.grid.scan_start
        return {
            n: min(level, start) if typical else 0 for n, level in zip(shares, levels, strict=True)
        }

    def _scan_to(self, levels: dict[int, int]) -> Rounds[None]:
        sites, evidence = self._sites, self._evidence
        while nodes := [n for n in levels if n in sites.live and evidence.is_above(n, levels[n])]:
            queries = {
                n: evidence.scan(n, levels[n], self._limit(levels[n], len(nodes))) for n in nodes
            }
            failures, withheld = len(sites.failed), sites.withheld()
            replies = yield from evidence.gather(queries)
            if not replies and failures == len(sites.failed):
                return
            # Worst cases were set aside, so those held back may fit now.
            self._asked_again += sites.withheld() - withheld
            self._cut_short |= any(len(replies[n].indices) == queries[n].limit for n in replies)

    def _limit(self, level: int, nodes: int) -> int | None:
        """Under a budget, room for signals too, but not for one node to take all that is left."""
        if not self._options.budget:
            return None
        expected = self._problem.dimension * intervals.tail(level, self._options.sides)
        room = self._sites.bits_left() / (64 * nodes)
        return int(min(max(expected + 4 * math.sqrt(expected) + 2, room), self._problem.dimension))

    def _probe_in_stages(self) -> Rounds[Floats]:
        """How promising each mentioned feature is at the end; 0 if it was dropped at any look."""
        sites, evidence = self._sites, self._evidence
        nodes = sorted(sites.live, key=lambda node: -self._scores.shares.get(node, 0))
        ends = [math.ceil(share * len(nodes)) for share in planning.LOOKS]
        alive = np.ones(len(evidence.indices), dtype=np.bool_)
        for start, end, risk in zip([0, *ends], ends, self._risks, strict=False):
            if start == end:
                continue
            chances = self._scores.of_mentioned(alive)
            alive &= chances >= risk
            at_worst = (end - start) * (width_for(self._problem.dimension) + TOP_GRADE + 4)
            # One that looks like a hit will be fetched whatever a probe says.
            indices = self._best(chances * (alive & (chances < 1)), sites.bits_left() / at_worst)
            lists = {node: indices[evidence.untold(node, indices)] for node in nodes[start:end]}
            yield from evidence.gather({n: Probe(one) for n, one in lists.items() if len(one)})
        chances = self._scores.of_mentioned(alive)
        return chances * (chances >= self._risks[-1])

    def _best(self, promise: Floats, at_most: float) -> Ints:
        """The features with any promise, or those with most if a budget pays for no more."""
        places = np.flatnonzero(promise)
        if len(places) > at_most:
            self._cut_short = True
            likeliest = np.argsort(-promise[places], kind="stable")[: max(int(at_most), 0)]
            places = np.sort(places[likeliest])
        return self._evidence.indices[places]
