"""`fusion-center simulate`: success and cost by Monte Carlo, and the paper's figures."""

import argparse
import csv
import dataclasses
import itertools
import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fusion_center.options import Options
from fusion_center.simulation.study import METHODS, PAPER_METHODS, PRESETS, Point, Study, is_own
from sparsemeans.errors import InputError
from sparsemeans.flags import add_flags, field_types, flag_name, from_flags
from sparsemeans.terminal import tell

_SHARED = (
    *("alternative", "confidence", "minimize", "coding"),
    *("budget", "assume_gaussian", "top", "seed"),
)
# Each axis's symbol, default and largest value.
_AXES = {
    "dimension": ("D", "32768", 2**31),
    "available": ("M", "64", 10**6),
    "sparsity": ("K", "1", 10**6),
    "snr": ("R", "0.1:1:10", 1000),
}
_MOST_POINTS = 1000
_MOST_PANELS = 12
_MOST_TRIALS = 10**7
_MOST_JOBS = 1024


def add_arguments(parser: argparse.ArgumentParser) -> None:
    what = parser.add_argument_group("what to run", "an axis is a value, A,B,C or FROM:TO:COUNT")
    what.add_argument("--preset", choices=["figure-1", *PRESETS], help="a ready-made figure")
    for name, (symbol, default, _) in _AXES.items():
        what.add_argument(flag_name(name), metavar=symbol, help=f"an axis (default {default})")
    methods = f"any of {', '.join(METHODS)} or module:Name (default the first four)"
    what.add_argument("--methods", metavar="A,B", help=methods)
    what.add_argument("--method", metavar="NAME", help="one more, such as your own module:Name")
    what.add_argument("--trials", type=int, default=100, metavar="N", help="(default 100)")
    what.add_argument("--jobs", type=int, metavar="N", help="workers (default one a core)")
    output = parser.add_argument_group("output")
    output.add_argument("--json", action="store_true", help="print JSON in place of CSV")
    plot = "draw STEM.png and STEM.svg (default: the preset's name)"
    output.add_argument("--plot", metavar="STEM", help=plot)
    add_flags(parser, Options, skip=field_types(Options).keys() - set(_SHARED))


def run(arguments: argparse.Namespace) -> None:
    if arguments.jobs is not None and not 1 <= arguments.jobs <= _MOST_JOBS:
        raise InputError(f"--jobs must be from 1 to {_MOST_JOBS:,}, not {arguments.jobs}")
    study = _study(arguments)
    paths = _plot_paths(arguments.plot or arguments.preset, study)

    from tqdm import tqdm

    from fusion_center.simulation import regimes
    from fusion_center.simulation.sweep import sweep

    # With disable=None a bar shows only on a terminal.
    if study is None:
        snrs = tqdm(regimes.SNRS, unit="r", disable=None, leave=False)
        edges = [regimes.boundaries(regimes.DIMENSION, snr) for snr in snrs]
        _print(edges, arguments.json)
    else:
        total = len(study.points) * len(study.methods) * study.trials
        with tqdm(total=total, unit="trial", disable=None, leave=False) as bar:
            rows = sweep(study, arguments.jobs or -1, bar.update, tell)
        _print(rows, arguments.json)
    if paths:
        from fusion_center.simulation.figures import draw_regimes, draw_sweep, save

        try:
            save(draw_regimes(edges) if study is None else draw_sweep(rows, study.title), *paths)
        except OSError as error:
            raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
        tell(f"drew {paths[0]} and {paths[1]}")


def _study(arguments: argparse.Namespace) -> Study | None:
    """None for Figure 1, which is calculated and runs no trials."""
    shared = argparse.Namespace(**{name: getattr(arguments, name) for name in _SHARED})
    options, trials = from_flags(Options, shared), arguments.trials
    # The environment's --method is meant for `estimate`.
    added = _methods(arguments.method) if "--method" in arguments.typed else ()
    if arguments.preset:
        given = [name for name in (*_AXES, "methods") if getattr(arguments, name) is not None]
        given += [n for n in _SHARED if n != "seed" and getattr(options, n) != getattr(Options, n)]
        given += ["method"] * bool(added and arguments.preset not in PRESETS)
        if given:
            raise InputError(f"--preset sets {flag_name(given[0])} itself: drop one of them")
        if arguments.preset not in PRESETS:
            return None
        preset = PRESETS[arguments.preset]
        options = dataclasses.replace(preset.options, seed=options.seed)
        study = dataclasses.replace(preset, options=options)
    else:
        methods = _methods(arguments.methods)
        study = Study(points=_points(arguments), methods=methods, options=options)
    study = dataclasses.replace(study, methods=tuple(dict.fromkeys(study.methods + added)))
    most = _MOST_TRIALS // (len(study.points) * len(study.methods))
    if not 2 <= trials <= most:
        raise InputError(f"--trials must be from 2 to {most:,} for this sweep, not {trials}")
    return dataclasses.replace(study, trials=trials)


def _methods(text: str | None) -> tuple[str, ...]:
    methods = PAPER_METHODS if text is None else [word.strip() for word in text.split(",")]
    if unknown := [method for method in methods if method not in METHODS and not is_own(method)]:
        raise InputError(
            f"--methods has no {unknown[0]!r}: choose from {', '.join(METHODS)}, or module:Name"
        )
    return tuple(methods)


def _points(arguments: argparse.Namespace) -> tuple[Point, ...]:
    axes = [_axis(name, getattr(arguments, name)) for name in _AXES]
    if (count := math.prod(map(len, axes))) > _MOST_POINTS:
        raise InputError(f"the axes make {count:,} points: keep to {_MOST_POINTS:,}")
    return tuple(Point(int(d), int(m), int(k), r) for d, m, k, r in itertools.product(*axes))


def _axis(name: str, text: str | None) -> list[float]:
    """A range takes even steps in r, and even ratios in the three counts."""
    _, default, largest = _AXES[name]
    text, whole = default if text is None else text, name != "snr"
    kind, ranged = int if whole else float, ":" in text
    try:
        *words, count = text.split(":") if ranged else [*text.split(","), "2"]
        values: list[float] = [kind(word) for word in words]
        steps = int(count) - 1
    except ValueError:
        values, steps = [], 0
    well_formed = 0 < steps < _MOST_POINTS and (len(values) == 2 or not ranged)
    if not well_formed or not all(0 < value <= largest for value in values):
        raise InputError(
            f"{flag_name(name)} must be {'whole ' * whole}numbers above 0 and at most {largest:,}, "
            f"as A,B,C or FROM:TO:COUNT with a COUNT from 2 to {_MOST_POINTS:,}, not {text!r}"
        )
    if ranged:
        (low, high), shares = values, [step / steps for step in range(steps + 1)]
        if whole:
            values = [round(low * (high / low) ** share) for share in shares]
        else:
            values = [float(f"{low + (high - low) * share:.6g}") for share in shares]
    return sorted(set(values))


def _plot_paths(stem: str | None, study: Study | None) -> list[Path]:
    """Checked first, so that a wrong path does not cost the whole run."""
    if stem is None:
        return []
    stem = stem.removesuffix(".png").removesuffix(".svg")
    paths = [Path(f"{stem}.{kind}") for kind in ("png", "svg")]
    if not os.access(paths[0].parent, os.W_OK) or not paths[0].parent.is_dir():
        raise InputError(f"--plot cannot write in {paths[0].parent}: create it or choose another")
    if study:
        longest = max(len(set(axis)) for axis in zip(*study.points, strict=True))
        if len(study.points) > _MOST_PANELS * longest:
            raise InputError(f"--plot draws at most {_MOST_PANELS} settings: sweep fewer axes")
    return paths


def _print(rows: Sequence[NamedTuple], as_json: bool) -> None:
    if as_json:
        print(json.dumps([row._asdict() for row in rows], indent=2))
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows([rows[0]._fields, *rows])
