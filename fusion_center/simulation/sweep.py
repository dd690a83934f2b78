"""Run a study's trials in parallel and sum them up, a row for each point and method.

A trial's seed comes from the study's seed, its point and its number alone, so the rows depend
neither on the workers nor on what else is in the study, and equal plans get equal results.
"""

import dataclasses
import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from scipy.stats import binomtest

from fusion_center.api import estimate
from fusion_center.methods.choice import make_plan
from fusion_center.methods.own import load_method
from fusion_center.methods.problem import Problem
from fusion_center.methods.voting.appendix import sufficient_snr
from fusion_center.methods.voting.plan import plan_one_shot
from fusion_center.result import Plan
from fusion_center.simulation.study import PAPER_METHODS, Point, Study, is_own
from fusion_center.simulation.tails import Trial, draw_trial
from sparsemeans.errors import InputError
from sparsemeans.synthetic import Model

# What one trial may hold in memory: float32 entries if it draws whole vectors, or else votes.
_MOST_ENTRIES = 2**28
_MOST_VOTES = 2**24
_TRIALS_PER_JOB = 25
_JOBS_PER_WORKER = 8
_A_DAY = 86400
_Z_95 = 1.959964


class Row(NamedTuple):
    """`_low` and `_high` bound a 95% interval: Wilson's for success, the normal one for bits."""

    method: str
    dimension: int
    available: int
    sparsity: int
    snr: float
    machines: int
    top: int | None
    threshold: float | None
    trials: int
    success: float
    success_low: float
    success_high: float
    predicted_success: float | None
    bits: float
    bits_low: float
    bits_high: float
    sufficient_snr: float | None


class _Cell(NamedTuple):
    point: Point
    method: str
    problem: Problem
    plan: Plan
    # Where a researcher's own module may lie. A worker may have started elsewhere.
    folder: str


def sweep(
    study: Study,
    jobs: int = -1,
    advance: Callable[[int], object] = lambda trials: None,
    warn: Callable[[str], object] = lambda line: None,
) -> list[Row]:
    """Runs on the active joblib back end. A method is left out where it has no plan."""
    cells = _cells(study, warn)
    numbers = range(study.trials)
    work = [
        (cell, numbers[start : start + _TRIALS_PER_JOB])
        for cell in cells
        for start in numbers[::_TRIALS_PER_JOB]
    ]
    trials: list[Trial] = []
    # Work goes out in waves because not every back end can stream results to a progress bar.
    wave = _JOBS_PER_WORKER * joblib.effective_n_jobs(jobs)
    with joblib.Parallel(n_jobs=jobs) as parallel:
        for start in range(0, len(work), wave):
            for done in parallel(joblib.delayed(_run)(*job) for job in work[start : start + wave]):
                trials += done
                advance(len(done))
    return [
        _row(cell, trials[place * study.trials : (place + 1) * study.trials])
        for place, cell in enumerate(cells)
    ]


def _cells(study: Study, warn: Callable[[str], object]) -> list[_Cell]:
    cells, refusals = [], []
    for method in filter(is_own, study.methods):
        load_method(method)
    for point in study.points:
        for method in study.methods:
            problem = study.problem(point, method)
            try:
                plan = _plan(problem, point, method)
                cells.append(_Cell(point, method, problem, plan, str(Path.cwd())))
            except InputError as error:
                where = "d = {}, M = {}, K = {}, r = {:g}".format(*point)
                refusals.append(f"{method} cannot run at {where}: {error}")
    if not cells:
        raise InputError(refusals[0])
    for refusal in refusals:
        warn(refusal)
    return cells


def _plan(problem: Problem, point: Point, method: str) -> Plan:
    if _runs_for_real(method) and point.dimension * point.available > _MOST_ENTRIES:
        raise InputError(f"it draws whole vectors, so keep M d to at most {_MOST_ENTRIES:,}")
    if is_own(method):
        return load_method(method).plan(problem)
    plan = plan_one_shot(problem) if method == "exact" else make_plan(problem)
    passing = 0.0 if plan.threshold is None else math.erfc(plan.threshold / math.sqrt(2)) / 2
    strays = min(passing * problem.options.sides * point.dimension, plan.reply_limit or math.inf)
    nodes = 1 if method == "pooled" else plan.machines
    if nodes * (point.sparsity + (plan.top or strays)) > _MOST_VOTES:
        raise InputError(f"a trial would draw over {_MOST_VOTES:,} votes: raise r, or lower d or K")
    return plan


def _run(cell: _Cell, numbers: range) -> list[Trial]:
    d, available, k, snr = cell.point
    key = [cell.problem.options.seed, d, available, k, *snr.as_integer_ratio()]
    generators = (np.random.default_rng([*key, number]) for number in numbers)
    if _runs_for_real(cell.method):
        return [_real_trial(cell, rng) for rng in generators]
    return [draw_trial(cell.problem, cell.plan, rng) for rng in generators]


def _runs_for_real(method: str) -> bool:
    return method == "adaptive" or is_own(method)


def _real_trial(cell: _Cell, rng: np.random.Generator) -> Trial:
    """The whole protocol on whole vectors, in memory."""
    problem, options = cell.problem, cell.problem.options
    assert options.sparsity and options.snr
    model = Model(
        dimension=problem.dimension,
        sparsity=options.sparsity,
        snr=options.snr,
        signed=options.sides == 2,
        seed=int(rng.integers(2**62)),
    )
    x = np.stack([model.vector(node) for node in range(problem.available)])
    # A busy machine must not change a trial's outcome.
    keywords = dataclasses.asdict(dataclasses.replace(options, timeout=_A_DAY))
    if is_own(cell.method):
        if cell.folder not in sys.path:
            sys.path.append(cell.folder)
        keywords["method"] = load_method(cell.method)
    result = estimate(-x if options.alternative == "less" else x, **keywords)
    bits = result.communication.payload_bits.total
    return Trial(result.support == model.truth()[0].tolist(), bits)


def _row(cell: _Cell, trials: list[Trial]) -> Row:
    count, plan = len(trials), cell.plan
    success = sum(trial.success for trial in trials) / count
    bits = np.array([trial.bits for trial in trials], dtype=np.float64)
    mean, margin = float(bits.mean()), _Z_95 * float(bits.std(ddof=1)) / math.sqrt(count)
    bound = sufficient_snr(cell.problem) if cell.method in PAPER_METHODS else math.inf
    return Row(
        *(cell.method, *cell.point, plan.machines, plan.top, plan.threshold, count),
        *(success, *wilson_interval(success, count), plan.success_probability),
        *(mean, max(mean - margin, 0.0), mean + margin),
        sufficient_snr=bound if math.isfinite(bound) else None,
    )


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    low, high = binomtest(round(share * count), count).proportion_ci(method="wilson")
    return float(low), float(high)
