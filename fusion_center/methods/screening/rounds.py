"""The adaptive method for an unknown K: find what pooling would, without looking closely at all.

Scan, drop the features that can no longer plausibly reach the target, probe the rest, and fetch the
survivors' values from every node. The last step is the pooled test itself, so nothing is reported
that pooling would not report.
"""

import dataclasses
import math
from bisect import bisect

import numpy as np

from fusion_center.methods.evidence import Evidence
from fusion_center.methods.fetching import bits_to_describe
from fusion_center.methods.method import Finding, Reserve, Rounds, Sites
from fusion_center.methods.pooled import Pooled, noise_looks_normal, promise_like_pooling
from fusion_center.methods.problem import Problem
from fusion_center.methods.screening import plan as planning
from fusion_center.methods.screening.calibration import probed_by
from fusion_center.methods.screening.confirmation import can_round, confirm, confirm_all
from fusion_center.methods.screening.design import Design
from fusion_center.methods.screening.scores import (
    GRADE_STEP,
    NEVER_DROPPED,
    PROBE_STEP,
    SCAN_START,
    Conditions,
    scores,
    terms,
)
from fusion_center.methods.screening.survey import (
    Survey,
    conditions_of,
    heaviest_first,
    survey,
    with_gaps_known,
)
from fusion_center.result import Plan
from fusion_center.statistics import checks, intervals
from fusion_center.statistics.pooling import z_cut
from fusion_center.statistics.votes import Signs, scale_of_pooled_z, stride_for, strong_level
from sparsemeans.arrays import Flags, Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, Absent, Probe
from sparsemeans.v1.node_pb2 import Grid, Settings

# The share of a budget that scans and probes leave for the survivors' values and names.
_KEPT_FOR_VALUES = 0.25
# With more than this share of the features to fetch, it is cheaper to fetch them all.
_MOST_FETCHED = 0.45


def screening_settings(problem: Problem, plan: Plan) -> Settings:
    grid = Grid(scan_start=SCAN_START, grade_step=GRADE_STEP, probe_step=PROBE_STEP)
    grid.limited = bool(problem.options.budget)
    return problem.settings(values=True, grid=grid, seed=problem.options.seed)


class Screening:
    def __init__(self, sites: Sites, problem: Problem) -> None:
        self._sites, self._problem, self._options = sites, problem, problem.options
        self._evidence = Evidence(
            sites.settings, lambda _, edges, __: np.zeros((0, len(edges) + 1)), 0
        )
        self._mapped: set[int] = set()
        self._cut_short, self._asked_again = False, 0

    @property
    def _short(self) -> bool:
        return self._cut_short or self._sites.withheld() > self._asked_again

    def run(self, plan: Plan) -> Rounds[Finding]:
        sites, problem, options = self._sites, self._problem, self._options
        seen = yield from survey(sites, problem, self._evidence)
        if seen.blurred and 32 * problem.dimension * len(sites.live) <= sites.bits_left():
            plan = dataclasses.replace(plan, method="pooled")
            return (yield from Pooled().run(sites, problem, plan))
        while True:
            members = set(sites.live)
            plan, finding = yield from self._screen(plan, seen)
            # The step-up cut falls as hits are found, so stay well ahead of it.
            behind = options.fdr and seen.rank < 2 * len(finding.indices) and seen.complete
            # With other nodes the pooled z is another one, and so may be the survivors.
            if self._short or (members == set(sites.live) and not (behind and plan.reach)):
                break
            if behind:
                seen = seen._replace(rank=4 * len(finding.indices))
        warnings = list(finding.warnings)
        reach = None if self._short else max(plan.reach or 0, finding.cut or 0)
        if self._short:
            warnings.append(
                f"--budget {options.budget} is too small to promise any reach: this is the best "
                "that it bought, and features that pooling would find may be missing"
            )
        promised = (reach or math.inf) <= max(seen.reach, finding.cut or 0) and not options.reach
        # The sites' shares of gaps do not tell whether the same features fall in them all.
        promised &= not any(hello.missing for hello in sites.live.values())
        promised &= noise_looks_normal(sites, problem, finding)
        plan = promise_like_pooling(problem, plan, len(sites.live), short=not promised)
        plan = dataclasses.replace(plan, reach=reach)
        return dataclasses.replace(finding, plan=plan, warnings=warnings)

    def _screen(self, plan: Plan, seen: Survey) -> Rounds[tuple[Plan, Finding]]:
        """The plan's reach is None if every feature was fetched."""
        sites, problem = self._sites, self._problem
        if not (seen.dense and can_round(sites, problem)):
            reach, conditions, design = self._design(seen)
            plan = dataclasses.replace(plan, reach=reach, threshold=design.level * EIGHTH)
            yield Reserve(_KEPT_FOR_VALUES * (self._options.budget or 0))
            promise = yield from self._survivors(conditions, design)
            yield Reserve(0)
            if promise is not None:
                return plan, (yield from self._confirm(promise, seen))
        return dataclasses.replace(plan, reach=None), (yield from confirm_all(sites, problem))

    def _design(self, seen: Survey) -> tuple[float, Conditions, Design]:
        """The reach on the scale of the test, and the screen that has it."""
        problem, (centre, scale) = self._problem, seen.null
        wanted = z_cut(self._options, problem.dimension, seen.rank) if seen.complete else seen.reach
        target = max(wanted * scale - abs(centre), 0.1)
        conditions = conditions_of(self._sites, problem, target, seen.weights)
        paid = planning.lowest_reach(problem, conditions, self._sites.bits_left())
        self._cut_short |= paid is None
        conditions = dataclasses.replace(conditions, target=paid or 10 * target)
        conditions = with_gaps_known(self._sites, problem, conditions)
        reach = wanted if paid == target else (conditions.target + abs(centre)) / scale
        return reach, conditions, planning.screen_for(problem, conditions, conditions.target)

    def _survivors(self, conditions: Conditions, design: Design) -> Rounds[Floats | None]:
        """Each mentioned feature's last score, NaN if it was dropped. None if too many are left."""
        sites, evidence, sides = self._sites, self._evidence, conditions.sides
        nodes = heaviest_first(sites)
        shares = dict(zip(nodes, conditions.shares, strict=True))

        def scoring(node: int, edges: intervals.Edges, silent: bool) -> Floats:
            columns = terms(edges, shares.get(node, 1.0), conditions, sides)
            return columns if node in shares else 0 * columns

        if sum(intervals.tail(level, sides) for level in design.levels) > 1:
            evidence.mention_all(self._problem.dimension)
        evidence.rescore(scoring, len(scoring(nodes[0], ((0.0, 1.0),), False)))
        if conditions.gaps == "known":
            lacking = [n for n in nodes if sites.hellos[n].missing and n not in self._mapped]
            self._mapped.update((yield from evidence.gather(dict.fromkeys(lacking, Absent()))))
        levels = dict(zip(nodes, design.levels, strict=True))
        yield from self._scan_to({n: max(levels[n], conditions.high_level) for n in nodes})
        yield from self._scan_to(levels)
        everyone = len(evidence.indices) == self._problem.dimension
        if (
            not everyone
            and design.bars.cleared(scores(evidence.pool[:, None], conditions, sides), 0)[0]
        ):
            if can_round(sites, self._problem):
                return None
            self._cut_short = True
        promise = yield from self._probe_in_stages(nodes, conditions, design)
        too_many = np.count_nonzero(~np.isnan(promise)) > _MOST_FETCHED * self._problem.dimension
        return None if too_many and can_round(sites, self._problem) else promise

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
        room = self._sites.bits_left() / (32 * math.sqrt(nodes))
        return int(min(max(expected + 5 * math.sqrt(expected) + 2, room), self._problem.dimension))

    def _probe_in_stages(
        self, nodes: list[int], conditions: Conditions, design: Design
    ) -> Rounds[Floats]:
        evidence, ends = self._evidence, probed_by(len(nodes))
        promise = np.full(len(evidence.indices), np.nan)
        places: Ints | slice = slice(None)
        for look, (start, end) in enumerate(zip(ends, [*ends[1:], len(nodes)], strict=True)):
            found = scores(evidence.totals(places), conditions, conditions.sides)
            alive = np.flatnonzero(design.bars.cleared(found, look))
            places = alive if isinstance(places, slice) else places[alive]
            best = found.linear[:, alive].max(axis=0)
            # One that looks like a hit will be fetched whatever a probe says.
            doubtful = (best < 1) & (found.peak[:, alive] < design.bars.peak).all(axis=0)
            yield from self._probe(nodes[start:end], evidence.indices[places[doubtful]])
        promise[places] = best
        return promise

    def _probe(self, nodes: list[int], indices: Ints) -> Rounds[None]:
        """Probes only save bits, so those that a budget holds back cost nothing else."""
        evidence, withheld = self._evidence, self._sites.withheld()
        lists = {node: indices[evidence.untold(node, indices)] for node in nodes}
        queries = {node: Probe(untold) for node, untold in lists.items() if len(untold)}
        while queries and (replies := (yield from evidence.gather(queries))):
            queries = {
                n: one for n, one in queries.items() if n in self._sites.live and n not in replies
            }
        self._asked_again += (self._sites.withheld() - withheld) * (not queries)

    def _confirm(self, promise: Floats, seen: Survey) -> Rounds[Finding]:
        sites, problem = self._sites, self._problem
        places = np.flatnonzero(~np.isnan(promise))
        places = places[np.argsort(-promise[places], kind="stable")]
        huge: Flags = promise[places] > NEVER_DROPPED / 2
        if self._options.budget:
            extra = len(sites.live) * (32 + width_for(problem.dimension))

            def bits(count: int) -> float:
                return bits_to_describe(sites, count, True) + extra * int(huge[:count].sum())

            affordable = bisect(range(1, len(places) + 1), sites.bits_left(), key=bits)
            self._cut_short |= affordable < len(places)
            places, huge = places[:affordable], huge[:affordable]
        order = np.argsort(places)
        indices = self._evidence.indices[places[order]]
        strong = strong_level(problem.dimension, len(sites.live))
        votes = {node: self._signs(node, strong) for node in sites.live}
        finding = yield from confirm(sites, problem, indices, huge[order], seen.null, votes)
        return dataclasses.replace(
            finding, warnings=[*self._check_null(seen, finding), *finding.warnings]
        )

    def _signs(self, node: int, above: float, stride: int = 1) -> Signs:
        indices, negative = self._evidence.scanned(node, above, stride)
        return Signs(indices, (1 - 2 * negative) * (self._sites.settings.direction or 1))

    def _check_null(self, seen: Survey, finding: Finding) -> list[str]:
        """The scans have seen every feature, so if low they tell more than the sample."""
        sites, d = self._sites, self._problem.dimension
        if self._options.empirical_null or self._short:
            return seen.warnings
        votes = {node: self._signs(node, 0, stride_for(d)) for node in sites.live}
        assert finding.examined and finding.cut
        signals = finding.examined.indices[np.abs(finding.examined.z) > finding.cut - 1]
        weights = sites.weigh(votes).of
        measured = scale_of_pooled_z(votes, sites.live, weights, self._options.sides, signals)
        return checks.check_null(*measured, d) if measured else seen.warnings
