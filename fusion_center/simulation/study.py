"""What a simulation is asked to run: points, methods and the presets that redraw the figures.

The command line reads this module for --help, so it imports nothing heavy.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from fusion_center.methods.problem import Problem
from fusion_center.options import Options

# The options that make each method of a sweep.
METHODS: dict[str, dict[str, Any]] = {
    "top-k": {"rule": "simulation-a"},
    "top-l": {"rule": "simulation-a"},
    "threshold-a": {"rule": "simulation-a"},
    "threshold-b": {"rule": "simulation-b"},
    "exact": {},
    "theorem": {"rule": "theorem"},
    **{name: {"method": name} for name in ("adaptive", "pooled")},
}
PAPER_METHODS = tuple(METHODS)[:4]
# The paper's L.
DEFAULT_TOP = 10


def is_own(method: str) -> bool:
    """A researcher's own method is named module:Name."""
    return ":" in method


class Point(NamedTuple):
    """d, M, K and r. The signals are all at mu_min, and the center knows K and r."""

    dimension: int
    available: int
    sparsity: int
    snr: float


@dataclass(frozen=True, kw_only=True)
class Study:
    points: tuple[Point, ...]
    methods: tuple[str, ...] = PAPER_METHODS
    trials: int = 100
    # Shared by every run, except that `top` is for the method top-l alone.
    options: Options = dataclasses.field(default_factory=Options)
    title: str = ""

    def problem(self, point: Point, method: str) -> Problem:
        top = self.options.top or max(DEFAULT_TOP, point.sparsity)
        known: dict[str, Any] = {
            "sparsity": point.sparsity,
            "snr": point.snr,
        }
        known |= {} if is_own(method) else METHODS[method]
        known["top"] = {"top-k": point.sparsity, "top-l": top}.get(method)
        options = dataclasses.replace(self.options, **known)
        return Problem(point.dimension, point.available, options)


AS_IN_THE_PAPER = Options(alternative="greater", coding="fixed", minimize="payload")
_D = 2**15
# Denser at the low end, where the methods differ.
_FIGURE_2_SNRS = (
    *(0.01, 0.02, 0.03, 0.05, 0.075, 0.1, 0.125, 0.15, 0.2, 0.25),
    *(0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0),
)
PRESETS = {
    "figure-2": Study(
        points=tuple(
            Point(_D, available, sparsity, snr)
            for available, sparsity in ((64, 1), (64, 5), (1024, 1))
            for snr in _FIGURE_2_SNRS
        ),
        options=AS_IN_THE_PAPER,
        title="Thresholding finds the weakest signals; strong ones cost far fewer than d bits",
    ),
    "adaptive": Study(
        # From where pooling becomes reliable. Below that an adaptive trial takes many seconds.
        points=tuple(
            Point(_D, 64, 1, snr) for snr in (0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0)
        ),
        methods=(*PAPER_METHODS, "exact", "adaptive", "pooled"),
        # The paper's methods gain from compact coding too, so all get it.
        options=dataclasses.replace(AS_IN_THE_PAPER, coding="compact"),
        title="Asking adaptively finds what pooling finds, with a sliver of the bits",
    ),
}
