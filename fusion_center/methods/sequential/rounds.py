"""The adaptive method for a known K: scan and probe until the top K are right with confidence.

Each coordinate has a likelihood ratio of "signal" against "zero". If A sums the inverse ratios of
the top K and B the ratios of the rest, the top K are the support with a posterior chance of at
least exp(-A B). By default that must hold with each site's ratio clipped, so that no stray value
can decide. See docs/adaptive.md.
"""

import dataclasses
import math
from collections import defaultdict

import numpy as np

from fusion_center.methods.evidence import Evidence
from fusion_center.methods.fetching import bits_to_describe
from fusion_center.methods.method import Exclude, Finding, Reserve, Round, Rounds, Sites
from fusion_center.methods.problem import Problem, Profile, profiles_of
from fusion_center.methods.sequential.costs import (
    CostModel,
    Wave,
    log_yield,
    signal_sizes,
    typical_weight,
)
from fusion_center.methods.sequential.likelihood import SiteModel, log_ratios
from fusion_center.methods.sequential.plan import thrifty
from fusion_center.methods.sequential.posterior import Posterior
from fusion_center.result import Plan
from fusion_center.statistics.checks import far_too_many, site_null
from fusion_center.statistics.intervals import Edges, tail
from sparsemeans.arrays import Floats, Ints
from sparsemeans.bits import width_for
from sparsemeans.queries import EIGHTH, TOP_GRADE, Probe, Scan
from sparsemeans.settings import standard_grid
from sparsemeans.v1.node_pb2 import Settings

# A list of probes ends where this share of the doubt is left for later rounds.
_LEFT_FOR_LATER = 0.6
_TIE_BREAK = 1e-6


def search_settings(problem: Problem, plan: Plan) -> Settings:
    grid = standard_grid(problem.dimension, problem.options.sides == 2)
    grid.limited = bool(problem.options.budget)
    return problem.settings(problem.options.values, grid=grid)


class Search:
    def __init__(self, sites: Sites, problem: Problem) -> None:
        problem = thrifty(problem)
        assert problem.options.sparsity
        self._sites, self._problem = sites, problem
        self._warnings: list[str] = []
        self._short = False
        self._sparsity = problem.options.sparsity
        self._log_risk = math.log1p(-problem.options.confidence)
        self._costs = CostModel.of(problem)
        self._members: list[int] = []
        self._profiles: dict[int, Profile] = {}
        self._total_square = self._typical = 1.0
        # The live nodes, most informative first, by their weight against the typical one.
        self._groups: dict[float, list[int]] = {}
        self._gaps = 0.0
        self._allows_strays = False
        # The llr that no coordinate of noise should reach, however many there are.
        self._beyond_doubt = math.log(problem.dimension * self._sparsity) - self._log_risk
        self._sizes = signal_sizes(problem, len(sites.live))
        self._trusts_snr = bool(problem.signal)
        self._evidence = Evidence(sites.settings, self._score, 0)
        self._votes: list[Ints] = [np.empty(0, dtype=np.int64)]
        self._rounds = 0
        # Probes go to the nodes in turn, so that a list seldom meets one that has told of it.
        self._last_probed: dict[int, int] = defaultdict(int)
        # The next scan and its nodes. Probes hardly change it, so it is kept.
        self._next: tuple[Wave, list[int]] | None = None

    def run(self, plan: Plan) -> Rounds[Finding]:
        sites, options = self._sites, self._problem.options
        if options.budget:
            later = bits_to_describe(sites, self._sparsity, options.values)
            yield Reserve(min(later, sites.bits_left() / 2))
        posterior = yield from self._search()
        if not options.assume_gaussian:
            # Normal noise finds the leaders most cheaply, but they must stand up without it.
            self._allows_strays = True
            self._rescore()
            posterior = yield from self._search()
        return self._finding(posterior, plan)

    def _search(self) -> Rounds[Posterior]:
        """Until the leaders are sure enough, or there is nothing more that can be asked."""
        while True:
            posterior = self._take_stock()
            if posterior.log_doubt <= self._log_risk or posterior.hopeless(self._log_risk):
                return posterior
            self._rounds += 1
            self._next = self._next or self._best_scan(posterior)
            queries = self._probes(posterior) or self._scans()
            failures = len(self._sites.failed)
            replies = yield from self._evidence.gather(queries)
            if not replies and len(self._sites.failed) == failures:
                return posterior
            for node, reply in replies.items():
                if isinstance(queries[node], Scan):
                    self._next = None
                    self._votes.append(reply.indices)
                    if reason := self._objection(node, len(reply.indices)):
                        self._evidence.forget(node)
                        yield {node: Exclude(reason)}

    def _take_stock(self) -> Posterior:
        sites = self._sites
        if self._members != list(sites.live):
            self._meet_members()
            self._rescore()
        posterior = self._posterior()
        # Under the stated SNR, a signal's ratio falls this low less often than the risk allows.
        if self._trusts_snr and posterior.log_last_place < self._log_risk - 2:
            self._warnings.append(
                f"the data do not show {self._sparsity} signals as strong as --snr "
                f"{self._problem.options.snr:g}, so the search went on to weaker ones"
            )
            self._sizes = signal_sizes(self._problem, len(sites.live), trust_snr=False)
            self._trusts_snr = False
            self._rescore()
            posterior = self._posterior()
        return posterior

    def _meet_members(self) -> None:
        self._members = list(self._sites.live)
        self._profiles = profiles_of(self._sites.hellos, self._sites.weighting)
        live = {node: self._profiles[node] for node in self._members}
        self._total_square = sum(site.weight**2 for site in live.values())
        lacking = 1 - sum(site.information for site in live.values()) / self._total_square
        self._gaps = max(lacking, 0) * self._problem.dimension
        self._typical = typical_weight(live.values())
        self._groups = {}
        for node in sorted(live, key=lambda node: -live[node].information):
            steps = round(2 * math.log2(live[node].weight / self._typical))
            self._groups.setdefault(2 ** (steps / 2), []).append(node)

    @property
    def _probed_sizes(self) -> tuple[float, ...]:
        """The sizes that a signal may have at a typical site, which steer the search."""
        return tuple(size * self._typical for size in self._sizes)

    def _rescore(self) -> None:
        self._next = None
        models = 2 if self._allows_strays else 1
        self._evidence.rescore(self._score, models * len(self._sizes) * self._costs.sides + 1)

    def _posterior(self) -> Posterior:
        evidence, costs = self._evidence, self._costs
        totals, shape = evidence.totals(), (len(self._sizes), costs.sides)
        return Posterior(
            self._believed(totals[:-1]).reshape(*shape, -1),
            self._believed(evidence.pool[:-1]).reshape(shape),
            unmentioned=costs.dimension - len(evidence.indices),
            closed=totals[-1] > len(self._members) - 0.5,
            sparsity=self._sparsity,
            # Gaps may fall on the same features at most sites, whose silence then says nothing.
            unseen=self._gaps * self._allows_strays,
        )

    def _believed(self, llr: Floats) -> Floats:
        if not self._allows_strays:
            return llr
        # Clipping makes all strong signals alike. So those that it leaves beyond doubt are ranked
        # as pooling ranks them, and so are ties.
        normal, clipped = np.split(llr, 2)
        doubted = clipped + _TIE_BREAK * (normal - clipped)
        return np.where(clipped > self._beyond_doubt, np.maximum(normal, clipped), doubted)

    def _score(self, node: int, edges: Edges, silent: bool) -> Floats:
        """The rows of `log_ratios`, of which the last counts the live nodes that have told."""
        centre, scale = site_null(self._sites.hellos[node])
        weight, present = self._profiles[node]
        signs = (1, -1)[: self._costs.sides]
        # Where the sites are few, it must still be enough that all of them agree.
        share = min(weight**2 / self._total_square, 1)
        site = SiteModel(
            means=tuple(sign * size * weight for size in self._sizes for sign in signs),
            null=(centre * (self._sites.settings.direction or 1), scale),
            absent=1 - present if silent else 0.0,
            least_cap=share * (self._beyond_doubt + 1) if self._allows_strays else None,
        )
        return log_ratios(edges, site, not silent and node in self._sites.live)

    def _best_scan(self, posterior: Posterior) -> tuple[Wave, list[int]] | None:
        """The best buy among the groups of like weight, at its nodes with the highest threshold."""
        haste, offers = self._haste(posterior), []
        spreads = [posterior.spread(row) for row in range(len(self._sizes))]
        for weight, group in self._groups.items():
            levels = {node: self._evidence.level(node) for node in group}
            last = None if None in levels.values() else max(one or 0 for one in levels.values())
            nodes = [node for node, level in levels.items() if level == last]
            offers += [
                (self._costs.best_wave(size, len(nodes), last, spread, haste, weight), nodes)
                for size, spread in zip(self._probed_sizes, spreads, strict=True)
                if last != 0
            ]
        if not offers:
            return None
        wave, nodes = max(offers)
        # Under a budget, leave enough to probe what the wave reports.
        affordable = self._sites.bits_left() / (3 * (wave.bits - self._costs.exchange_price))
        if affordable < 1 and self._rounds > 1:
            self._short = True
            return None
        return wave, nodes[: max(int(min(wave.machines, affordable)), 1)]

    def _scans(self) -> Round:
        if not self._next:
            return {}
        wave, nodes = self._next
        limit = None
        if self._sites.settings.grid.limited:
            expected = self._costs.dimension * tail(wave.level, self._costs.sides)
            likely = expected + 3 * math.sqrt(expected) + self._sparsity + 1
            limit = max(int(min(likely, self._costs.dimension, self._affordable_indices())), 1)
        query = self._evidence.scan(nodes[0], wave.level, limit)
        return dict.fromkeys(nodes, query)

    def _affordable_indices(self) -> float:
        """The most that one exchange may concern, at worst, within the budget."""
        return (self._sites.bits_left() - 32) / (width_for(self._costs.dimension) + TOP_GRADE + 4)

    def _haste(self, posterior: Posterior) -> float:
        """Only the search for the last signal can overshoot, so the others may stride."""
        return max(posterior.unfound, 1) * (1 + self._rounds / self._costs.pace.patience)

    def _probes(self, posterior: Posterior) -> Round:
        """A list for each of a few nodes, each as long as pays at the next scan's price."""
        costs, haste = self._costs, self._haste(posterior)
        yields = np.array([log_yield(size) for size in self._probed_sizes])
        floor = self._next[0].log_price + 1 if self._next else -math.inf
        places, log_yields, share = posterior.candidates(yields, self._log_risk, floor)
        if not len(places):
            return {}
        bits = costs.probe_bits(np.arange(1.0, len(places) + 1))
        log_price = self._next[0].log_price if self._next else log_yields.max() - 8
        # The dearer an exchange, the less it wastes to ask now what may never be needed.
        needed = share >= _LEFT_FOR_LATER**haste * (1 - costs.exchange_price / bits)
        needed &= log_yields > log_price + 1
        needed &= needed.cumsum() <= max(self._affordable_indices(), 1)
        places, log_yields = places[needed], log_yields[needed]
        if not len(places):
            return {}
        drift = posterior.drift(places[0], self._probed_sizes)
        wanted = min(
            costs.pace.depth * math.sqrt(haste), posterior.shortfall(places[0], self._log_risk)
        )
        indices = self._evidence.indices[places]
        nodes = sorted(
            self._members, key=lambda n: (-self._freshness(n, drift), self._last_probed[n])
        )
        queries: dict[int, Probe] = {}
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
        level = self._evidence.level(node)
        site = self._profiles[node]
        size = math.sqrt(2 * drift) * site.weight / self._typical
        unsaid = 1 if level is None else 0.5 * math.erfc((size - level * EIGHTH) / math.sqrt(2))
        return round(site.information / self._typical**2 * (0.1 + unsaid), 1)

    def _objection(self, node: int, count: int) -> str | None:
        level, dimension = self._evidence.level(node) or 0, self._costs.dimension
        expected = dimension * tail(level, self._costs.sides)
        if count < far_too_many(expected, dimension, self._sparsity):
            return None
        return (
            f"has {count:,} values above {level * EIGHTH:g}, far too many for unit noise, "
            f"which gives {expected:.3g}"
        )

    def _finding(self, posterior: Posterior, plan: Plan) -> Finding:
        sites, options = self._sites, self._problem.options
        leaders = np.sort(posterior.leaders)
        indices = self._evidence.indices[leaders]
        chance = options.confidence
        if posterior.log_doubt > self._log_risk:
            chance = posterior.chance
            short = self._short or sites.withheld()
            cause = f"--budget {options.budget} ran out" if short else "the data ran out"
            self._warnings.append(
                f"{cause} before --confidence {options.confidence:g} was reached: this is the "
                f"best so far, right with a chance of {math.floor(chance * 1e3) / 1e3:g} or more"
            )
        self._warnings += self._problem.doubts()
        votes = np.sort(np.concatenate(self._votes))
        return Finding(
            plan=dataclasses.replace(
                plan, machines=len(sites.live), success_probability=chance, warnings=()
            ),
            indices=indices,
            votes=votes.searchsorted(indices, "right") - votes.searchsorted(indices),
            signs=posterior.signs(leaders) * (sites.settings.direction or 1),
            warnings=self._warnings,
        )
