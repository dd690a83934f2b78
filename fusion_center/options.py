"""What a user may ask of a run. The fields are the flags, the keywords and the RPC's options."""

import dataclasses
import difflib
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from sparsemeans.errors import InputError
from sparsemeans.flags import NOT_NEGATIVE, POSITIVE, PROBABILITY, Allowed, Checked, flag, flag_name
from sparsemeans.noise import Noise

# What --method takes, and its class under `methods`.
METHODS = {
    "top-l": "voting.rounds:Voting",
    "threshold": "voting.rounds:Voting",
    "adaptive": "adaptive:Adaptive",
    "pooled": "pooled:Pooled",
}
Rule: TypeAlias = Literal["exact", "theorem", "simulation-a", "simulation-b"]
Weighting: TypeAlias = Literal["auto", "inverse-variance", "samples", "site", "equal"]
Theorem: TypeAlias = Literal["1.A", "1.B", "2.A", "2.B", "2.C", "3"]

DEFAULT_ALPHA = 0.05

_SIGNAL, _METHOD, _ONE_SHOT, _RUN = "the signal", "the method", "one-shot methods", "the run"
_THRESHOLD = Allowed("from 0 to 1000", lambda value: 0 <= value <= 1000)
_KNOWN = Allowed(f"one of auto, {', '.join(METHODS)}", lambda name: name in ("auto", *METHODS))
_SIZE = Allowed("above 0 and at most 1000", lambda value: 0 < value <= 1000)
_TIMEOUT = Allowed("above 0 and at most 86400", lambda value: 0 < value <= 86400)


def method_of(theorem: Theorem | None) -> str:
    return "top-l" if theorem in ("1.A", "1.B") else "threshold"


@dataclass(frozen=True, kw_only=True)
class Options(Checked):
    sparsity: int | None = flag(None, _SIGNAL, "exactly K coordinates are not 0", "K", POSITIVE)
    max_sparsity: int | None = flag(None, _SIGNAL, "at most K are", "K", POSITIVE)
    alpha: float | None = flag(
        None, _SIGNAL, "K unknown: the chance of any false hit (default 0.05)", "A", PROBABILITY
    )
    fdr: float | None = flag(None, _SIGNAL, "K unknown: the false discovery rate", "Q", PROBABILITY)
    p_threshold: float | None = flag(
        None, _SIGNAL, "K unknown: a plain cut on p, such as 5e-8", "P", PROBABILITY
    )
    reach: float | None = flag(
        None, _SIGNAL, "K unknown: be sure only of pooled |z| from Z up, for fewer bits", "Z", _SIZE
    )
    snr: float | None = flag(None, _SIGNAL, "each is at least sqrt(2 R log(d - K))", "R", _SIZE)
    alternative: Literal["two-sided", "greater", "less"] = flag("two-sided", _SIGNAL, "their sign")
    empirical_null: bool = flag(False, _SIGNAL, "rescale pooled z by its measured spread")
    weights: Weighting = flag("auto", _SIGNAL, "what each site's z is weighted by")

    method: str = flag("auto", _METHOD, f"{_KNOWN.words}; or module:Name", "NAME", _KNOWN)
    confidence: float = flag(0.99, _METHOD, "the chance of success wanted", "P", PROBABILITY)
    minimize: Literal["wire", "payload"] = flag("wire", _METHOD, "the cost to keep low")
    coding: Literal["compact", "fixed"] = flag("compact", _METHOD, "fixed is the paper's count")
    budget: int | None = flag(None, _METHOD, "never send more payload bits", "BITS", POSITIVE)
    machines: int | None = flag(None, _METHOD, "ask this many nodes", "N", POSITIVE)
    values: bool = flag(False, _METHOD, "also estimate the values")
    assume_gaussian: bool = flag(False, _METHOD, "trust the paper's noise exactly, for fewer bits")
    all_features: bool = flag(False, _METHOD, "pooling: describe the features that do not pass too")

    rule: Rule = flag("exact", _ONE_SHOT, "how parameters are chosen")
    theorem: Theorem | None = flag(None, _ONE_SHOT, "plan by this theorem")
    top: int | None = flag(None, _ONE_SHOT, "each node sends L indices", "L", POSITIVE)
    threshold: float | None = flag(None, _ONE_SHOT, "each sends those above T", "T", _THRESHOLD)
    one_round: bool = flag(False, _ONE_SHOT, "send the values with the votes")
    noise: Noise = flag("gaussian", _ONE_SHOT, "the samples' noise, for Theorem 3")

    min_nodes: int = flag(1, _RUN, "fail with fewer working nodes", "N", POSITIVE)
    timeout: float = flag(60.0, _RUN, "the whole run's deadline", "SECONDS", _TIMEOUT)
    seed: int = flag(0, _RUN, "fixes ties and random draws", "N", NOT_NEGATIVE)

    def __post_init__(self) -> None:
        super().__post_init__()
        counts = self._given("sparsity", "max_sparsity", "alpha", "fdr", "p_threshold")
        if len(counts) > 1:
            raise InputError(f"{counts[0]} and {counts[1]} contradict each other: give only one")
        if self.theorem and self.rule == "exact":
            object.__setattr__(self, "rule", "theorem")
        if self.theorem and self.rule != "theorem":
            raise InputError(f"--theorem contradicts --rule {self.rule}: drop one")
        # The paper leaves L to the user, so --top goes with every rule.
        if self.rule != "exact" and (manual := self._given("threshold", "machines")):
            raise InputError(f"--rule {self.rule} chooses {manual[0]} itself: drop one of them")
        if self.empirical_null and self.bound:
            raise InputError(f"--empirical-null is for an unknown K: drop it or {counts[0]}")
        if self.reach and self.sparsity:
            raise InputError("--reach is for an unknown K: drop it or --sparsity")
        if not self.methods:
            given = [words for words, _ in self._demands()]
            raise InputError(f"{' and '.join(given)} fit no one method: drop one of them")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        names = [field.name for field in dataclasses.fields(cls)]
        for name in keywords.keys() - set(names):
            close = difflib.get_close_matches(name, names, 1) or [", ".join(names)]
            raise InputError(f"there is no option {name!r}: try {close[0]}")
        return cls(**keywords)

    @property
    def bound(self) -> int | None:
        """K, or the bound on it; None if it is unknown."""
        return self.sparsity or self.max_sparsity

    @property
    def level(self) -> float:
        """The error rate of a test of every coordinate, used unless K is known."""
        if self.max_sparsity:
            return 1 - self.confidence
        return self.fdr or self.alpha or DEFAULT_ALPHA

    def tail(self, dimension: int) -> float:
        """The chance, for each feature and sign, that noise passes the first cut."""
        return (self.p_threshold or self.level / dimension) / self.sides

    @property
    def sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    @property
    def methods(self) -> set[str]:
        """The methods that fit all the options given."""
        return set(METHODS).intersection(*(methods for _, methods in self._demands()))

    def _demands(self) -> list[tuple[str, set[str]]]:
        demands: list[tuple[object, str, set[str]]] = [
            (self.method != "auto", f"--method {self.method}", {self.method}),
            (self.theorem, f"--theorem {self.theorem}", {method_of(self.theorem)}),
            (self.rule != "exact", f"--rule {self.rule}", {"top-l", "threshold"}),
            (self.top, "--top", {"top-l"}),
            (self.threshold is not None, "--threshold", {"threshold"}),
            (self.one_round, "--one-round", {"threshold"}),
            (self.fdr, "--fdr", {"adaptive", "pooled"}),
            (self.p_threshold, "--p-threshold", {"adaptive", "pooled"}),
            (self.reach, "--reach", {"adaptive", "pooled"}),
            (self.all_features, "--all-features", {"pooled"}),
            (self.empirical_null, "--empirical-null", {"adaptive", "pooled"}),
        ]
        return [(words, methods) for given, words, methods in demands if given]

    def _given(self, *names: str) -> list[str]:
        return [flag_name(name) for name in names if getattr(self, name) is not None]
