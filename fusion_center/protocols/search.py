"""The adaptive method for a known K: scan and probe until the top K are right with confidence.

Each coordinate has a likelihood ratio of "signal" against "zero". If A sums the inverse ratios of
the top K and B the ratios of the rest, the top K are the support with a posterior chance of at
least exp(-A B). See docs/adaptive.md.
"""

import dataclasses
import math
from collections import defaultdict
from functools import lru_cache

import numpy as np

from fusion_center.intervals import Edges, log_mass, tail
from fusion_center.planning.adaptive import search_grid, thrifty
from fusion_center.planning.problem import Plan, Problem
from fusion_center.planning.search import Market, Wave, log_yield, signal_sizes
from fusion_center.protocols.checks import site_null
from fusion_center.protocols.conversation import (
    Conversation,
    Finding,
    Panel,
    Round,
    far_too_many,
    value_format,
)
from fusion_center.protocols.evidence import Evidence
from fusion_center.protocols.pooling import weigh
from fusion_center.protocols.standing import Standing
from fusion_center.protocols.values import bits_to_describe
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, TOP_GRADE, Probe, Scan

# A list of probes ends where this share of the doubt is left for later rounds.
_LEFT_FOR_LATER = 0.6


def search(panel: Panel, problem: Problem, plan: Plan) -> Conversation[Finding]:
    problem = thrifty(problem)
    options = problem.options
    panel.settings.grid.MergeFrom(search_grid(problem, len(panel.live)))
    panel.settings.grid.limited = bool(options.budget)
    if options.values:
        panel.settings.value_format.CopyFrom(value_format(options, problem.dimension))
    assert options.sparsity
    later = bits_to_describe(panel, options.sparsity, options.values) if options.budget else 0
    with panel.keeping(min(later, panel.bits_left / 2)):
        return (yield from _Search(panel, problem).run(plan))


class _Search:
    def __init__(self, panel: Panel, problem: Problem) -> None:
        assert problem.options.sparsity
        self._panel, self._problem = panel, problem
        self._sparsity = problem.options.sparsity
        self._log_risk = math.log1p(-problem.options.confidence)
        self._market = Market.of(problem)
        self._members: list[int] = []
        self._weights: dict[int, float] = {}
        self._sizes = signal_sizes(problem, len(panel.live))
        self._trusts_snr = bool(problem.signal)
        self._evidence = Evidence(panel.settings, self._score, 0)
        self._votes: list[Ints] = [np.empty(0, dtype=np.int64)]
        self._rounds = 0
        # Probes go to the nodes in turn, so that a list seldom meets one that has told of it.
        self._last_probed: dict[int, int] = defaultdict(int)
        # The next scan and its nodes. Probes hardly change it, so it is kept.
        self._next: tuple[Wave, list[int]] | None = None

    def run(self, plan: Plan) -> Conversation[Finding]:
        panel = self._panel
        while True:
            standing = self._take_stock()
            if standing.log_doubt <= self._log_risk or standing.hopeless(self._log_risk):
                break
            self._rounds += 1
            self._next = self._next or self._best_scan(standing)
            queries = self._probes(standing) or self._scans()
            failures = len(panel.failed)
            replies = yield from self._evidence.gather(queries)
            if not replies and len(panel.failed) == failures:
                break
            for node, reply in replies.items():
                if isinstance(queries[node], Scan):
                    self._next = None
                    self._votes.append(reply.indices)
                    if reason := self._objection(node, len(reply.indices)):
                        panel.exclude(node, reason)
                        self._evidence.forget(node)
                        yield {}
        return self._finding(standing, plan)

    def _take_stock(self) -> Standing:
        panel = self._panel
        if self._members != list(panel.live):
            self._members, self._weights = list(panel.live), weigh(panel, panel.hellos).of
            self._rescore()
        standing = self._standing()
        # Under the stated SNR, a signal's ratio falls this low less often than the risk allows.
        if self._trusts_snr and standing.log_last_place < self._log_risk - 2:
            panel.warnings.append(
                f"the data do not show {self._sparsity} signals as strong as --snr "
                f"{self._problem.options.snr:g}, so the search went on to weaker ones"
            )
            self._sizes = signal_sizes(self._problem, len(panel.live), trust_snr=False)
            self._trusts_snr = False
            self._rescore()
            standing = self._standing()
        return standing

    def _rescore(self) -> None:
        self._next = None
        self._evidence.rescore(self._score, len(self._sizes) * self._market.sides + 1)

    def _standing(self) -> Standing:
        evidence, market = self._evidence, self._market
        totals = evidence.totals()
        return Standing(
            totals[:-1].reshape(len(self._sizes), market.sides, -1),
            evidence.pool[:-1].reshape(len(self._sizes), market.sides),
            unmentioned=market.dimension - len(evidence.indices),
            closed=totals[-1] > len(self._members) - 0.5,
            sparsity=self._sparsity,
        )

    def _score(self, node: int, edges: Edges, silent: bool) -> Floats:
        """A row for each size and sign, then one that counts the live nodes that have told."""
        hello = self._panel.hellos[node]
        centre, scale = site_null(hello)
        direction = self._panel.settings.direction
        means = tuple(
            sign * size * self._weights[node]
            for size in self._sizes
            for sign in (1, -1)[: self._market.sides]
        )
        null = centre * (direction or 1), scale
        absent = hello.missing / hello.dimension if silent else 0.0
        return _log_ratios(edges, means, null, absent, not silent and node in self._panel.live)

    def _best_scan(self, standing: Standing) -> tuple[Wave, list[int]] | None:
        """For the nodes with the highest threshold, heaviest first."""
        rungs = {node: self._evidence.rung(node) for node in self._members}
        last = None if None in rungs.values() else max(rung or 0 for rung in rungs.values())
        if last == 0:
            return None
        nodes = [node for node, rung in rungs.items() if rung == last]
        nodes.sort(key=lambda node: -self._weights[node])
        start = self._panel.settings.grid.scan_start
        haste = self._haste(standing)
        wave = max(
            self._market.best_wave(size, start, len(nodes), last, standing.spread(row), haste)
            for row, size in enumerate(self._sizes)
        )
        # Under a budget, leave enough to probe what the wave reports.
        affordable = self._panel.bits_left / (3 * (wave.bits - self._market.exchange_price))
        if affordable < 1 and self._rounds > 1:
            self._panel.short = True
            return None
        return wave, nodes[: max(int(min(wave.machines, affordable)), 1)]

    def _scans(self) -> Round:
        if not self._next:
            return {}
        wave, nodes = self._next
        limit = None
        if self._panel.settings.grid.limited:
            expected = self._market.dimension * tail(wave.rung, self._market.sides)
            likely = expected + 3 * math.sqrt(expected) + self._sparsity + 1
            limit = max(int(min(likely, self._market.dimension, self._affordable_indices())), 1)
        query = self._evidence.scan(nodes[0], wave.rung, limit)
        return dict.fromkeys(nodes, query)

    def _affordable_indices(self) -> float:
        """The most that one exchange may concern, at worst, within the budget."""
        return (self._panel.bits_left - 32) / (width_for(self._market.dimension) + TOP_GRADE + 4)

    def _haste(self, standing: Standing) -> float:
        """Only the search for the last signal can overshoot, so the others may stride."""
        return max(standing.unfound, 1) * (1 + self._rounds / self._market.pace.patience)

    def _probes(self, standing: Standing) -> Round:
        """A list for each of a few nodes, each as long as pays at the next scan's price."""
        market, haste = self._market, self._haste(standing)
        yields = np.array([log_yield(size) for size in self._sizes])
        floor = self._next[0].log_price + 1 if self._next else -math.inf
        places, log_yields, share = standing.candidates(yields, self._log_risk, floor)
        if not len(places):
            return {}
        bits = market.probe_bits(np.arange(1.0, len(places) + 1))
        log_price = self._next[0].log_price if self._next else log_yields.max() - 8
        # The dearer an exchange, the less it wastes to ask now what may never be needed.
        needed = share >= _LEFT_FOR_LATER**haste * (1 - market.exchange_price / bits)
        needed &= log_yields > log_price + 1
        needed &= needed.cumsum() <= max(self._affordable_indices(), 1)
        places, log_yields = places[needed], log_yields[needed]
        if not len(places):
            return {}
        drift = standing.drift(places[0], self._sizes)
        wanted = min(
            market.pace.depth * math.sqrt(haste), standing.shortfall(places[0], self._log_risk)
        )
        indices = self._evidence.indices[places]
        nodes = sorted(
            self._members, key=lambda n: (-self._freshness(n, drift), self._last_probed[n])
        )
        queries: Round = {}
        for depth in range(min(max(1, round(wanted / drift)), len(nodes))):
            worth = np.exp((log_yields - log_price - depth * drift).clip(max=40))
            node, untold = self._least_told(nodes, indices, worth)
            net = worth[untold].cumsum() - bits[: len(untold)]
            if not len(net) or net.max() <= 0:
                break
            queries[node] = Probe(np.sort(indices[untold[: net.argmax() + 1]]))
            nodes.remove(node)
            self._last_probed[node] = self._rounds
        return queries

    def _least_told(self, nodes: list[int], indices: Ints, worth: Floats) -> tuple[int, Ints]:
        """The first node that can still tell of most of the worth, and the places that it can."""
        offers, enough = [], 0.7 * worth.sum()
        for node in nodes:
            untold = self._evidence.untold(node, indices)
            # Not `@`, whose BLAS threads go on spinning while the nodes need the cores.
            offers.append((float((worth * untold).sum()), node, untold))
            if offers[-1][0] >= enough:
                break
        _, node, untold = max(offers, key=lambda offer: offer[0])
        return node, np.flatnonzero(untold)

    def _freshness(self, node: int, drift: float) -> float:
        """About what a probe of the node tells, beside one of a typical node never scanned."""
        rung = self._evidence.rung(node)
        size = math.sqrt(2 * drift) * self._weights[node]
        unsaid = 1 if rung is None else 0.5 * math.erfc((size - rung * EIGHTH) / math.sqrt(2))
        return round(self._weights[node] ** 2 * (0.1 + unsaid), 1)

    def _objection(self, node: int, count: int) -> str | None:
        rung, dimension = self._evidence.rung(node) or 0, self._market.dimension
        expected = dimension * tail(rung, self._market.sides)
        if count < far_too_many(expected, dimension, self._sparsity):
            return None
        return (
            f"has {count:,} values above {rung * EIGHTH:g}, far too many for unit noise, "
            f"which gives {expected:.3g}"
        )

    def _finding(self, standing: Standing, plan: Plan) -> Finding:
        panel, options = self._panel, self._problem.options
        leaders = np.sort(standing.leaders)
        indices = self._evidence.indices[leaders]
        chance = options.confidence
        if standing.log_doubt > self._log_risk:
            chance = standing.chance
            cause = f"--budget {options.budget} ran out" if panel.short else "the data ran out"
            panel.warnings.append(
                f"{cause} before --confidence {options.confidence:g} was reached: this is the "
                f"best so far, right with a chance of {math.floor(chance * 1e3) / 1e3:g} or more"
            )
        votes = np.sort(np.concatenate(self._votes))
        return Finding(
            plan=dataclasses.replace(
                plan, machines=len(panel.live), success_probability=chance, warnings=()
            ),
            indices=indices,
            votes=votes.searchsorted(indices, "right") - votes.searchsorted(indices),
            signs=standing.signs(leaders) * (panel.settings.direction or 1),
        )


@lru_cache(maxsize=4096)
def _log_ratios(
    edges: Edges, means: tuple[float, ...], null: tuple[float, float], absent: float, counts: bool
) -> Floats:
    """`absent` is the chance that the site lacks the feature, which silence may also mean."""
    lower, upper = (np.array(edges).T - null[0]) / null[1]
    shifts = np.array([0, *means])[:, None] / null[1]
    masses = log_mass(lower - shifts, upper - shifts)
    if absent:
        masses = np.logaddexp(masses + math.log(max(1 - absent, 1e-300)), math.log(absent))
    ratios = np.zeros((len(means) + 1, len(edges) + 1))
    ratios[:-1, :-1] = masses[1:] - masses[0]
    ratios[-1] = counts
    return ratios
