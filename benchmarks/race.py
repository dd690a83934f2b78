"""From files to the answer: ours, PLINK 1.9's --meta-analysis, and one streaming polars query.

    apt-get install plink1.9
    python -m benchmarks.race [--sites 8] [--variants 2000000 ...] [--gzip] [--keep FOLDER]

Each runs in a new process, on the same files, with Bonferroni's cut. The query aligns alleles and
pools, but checks nothing. Memory is the peak of all of a runner's processes together, mapped files
included. It needs Linux's /proc.
"""

import argparse
import compileall
import contextlib
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from isal import igzip
from scipy.special import ndtr

from benchmarks.timing import MIB
from sparsemeans.terminal import table, tell

_BLOCK = 1_000_000
# Transitions are two thirds of substitutions, and one variant in twenty is an indel.
_ALLELES = {
    **dict.fromkeys(("A G", "G A", "C T", "T C"), 0.16),
    **dict.fromkeys(("A C", "C A", "G T", "T G", "A T", "T A", "C G", "G C"), 0.03875),
    **dict.fromkeys(("A AT", "CA C", "G GTC", "TAAG T"), 0.0125),
}

_QUERY = """
import sys
from statistics import NormalDist
import polars as pl

weight = pl.col("SE") ** -2
effect = pl.when(pl.col("A1") < pl.col("A2")).then("BETA").otherwise(-pl.col("BETA"))
pooled = (
    pl.concat(pl.scan_csv(path, separator="\\t") for path in sys.argv[1:])
    .group_by("SNP")
    .agg(z=(effect * weight).sum() / weight.sum().sqrt())
    .collect(engine="streaming")
)
cut = -NormalDist().inv_cdf(0.025 / len(pooled))
print(*pooled.filter(pl.col("z").abs() > cut)["SNP"])
"""


class Run(NamedTuple):
    seconds: float
    cpu_seconds: float
    mib: float
    hits: set[str]


def block_of(site: int, start: int, variants: int) -> pl.DataFrame:
    """A site lacks 5% of the variants, and counts the other allele for half of them."""
    shared, own = np.random.default_rng([0, start]), np.random.default_rng([1 + site, start])
    row = np.arange(start, min(start + _BLOCK, variants))
    count, samples = len(row), 4000 + 3000 * (site % 5)
    pair = 2 * shared.choice(len(_ALLELES), count, p=list(_ALLELES.values()))
    bases = pl.Series(" ".join(_ALLELES).split())
    frequency = shared.uniform(0.02, 0.5, count)
    frequency = np.clip(frequency + own.normal(0, 0.01, count), 0.005, 0.995)
    se = (2 * frequency * (1 - frequency) * samples) ** -0.5
    signal = (shared.random(count) < 200 / variants) * shared.uniform(1.5, 4.5, count)
    z = signal * (samples / 10_000) ** 0.5 + own.standard_normal(count)
    turned = own.integers(0, 2, count)
    a_chromosome = -(-variants // 22)
    step = 130_000_000 // a_chromosome
    return pl.DataFrame(
        {
            "SNP": "rs" + pl.Series(1 + row * 48_271 % 999_999_937).cast(pl.String),
            "CHR": 1 + row // a_chromosome,
            "BP": 1 + row % a_chromosome * step + shared.integers(0, step, count),
            "A1": bases.gather(pair + 1 - turned),
            "A2": bases.gather(pair + turned),
            "EAF": np.abs(turned - frequency).round(4),
            "N": samples - own.integers(0, 100, count),
            "BETA": pl.Series(np.where(turned, -z, z) * se).round_sig_figs(6),
            "SE": pl.Series(se).round_sig_figs(6),
            "P": (2 * ndtr(-np.abs(z))).astype(np.float32),
        }
    ).filter(own.random(count) >= 0.05)


def site_file(folder: Path, site: int, variants: int, packed: bool) -> Path:
    path = folder / str(variants) / f"site{site + 1}.tsv{'.gz' * packed}"
    if path.exists():
        return path
    tell(f"writing {path}")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".part")
    if packed:
        plain = site_file(folder, site, variants, packed=False)
        with plain.open("rb") as source, igzip.open(draft, "wb") as target:
            shutil.copyfileobj(source, target)
    else:
        with draft.open("wb") as target:
            for start in range(0, variants, _BLOCK):
                block = block_of(site, start, variants)
                block.write_csv(target, separator="\t", include_header=not start)
    return draft.rename(path)


def resident_bytes(process: int) -> int:
    """Of a process and all that it started."""
    total = 0
    with contextlib.suppress(OSError):
        total = int(Path(f"/proc/{process}/statm").read_text().split()[1]) * os.sysconf(
            "SC_PAGESIZE"
        )
        for children in Path(f"/proc/{process}/task").glob("*/children"):
            total += sum(resident_bytes(int(child)) for child in children.read_text().split())
    return total


def measured(command: list[str | Path]) -> tuple[float, float, float, str]:
    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    with tempfile.TemporaryFile("w+") as out:
        started, used, peak = time.perf_counter(), cpu_seconds(), 0
        process = subprocess.Popen(command, stdout=out)
        while process.poll() is None:
            peak = max(peak, resident_bytes(process.pid))
            time.sleep(0.03)
        seconds = time.perf_counter() - started
        if process.returncode:
            sys.exit(f"{command[0]} failed")
        out.seek(0)
        return seconds, cpu_seconds() - used, peak / MIB, out.read()


def ours(files: list[Path]) -> Run:
    *costs, out = measured(
        [sys.executable, "-m", "fusion_center", "estimate", "--json", "--data", *files]
    )
    return Run(*costs, {feature["name"] for feature in json.loads(out)["features"]})


def query(files: list[Path]) -> Run:
    *costs, out = measured([sys.executable, "-c", _QUERY, *files])
    return Run(*costs, set(out.split()))


def plink(files: list[Path]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "pooled")
        flags = ["+", "qt", "report-all", "--silent", "--out", out]
        *costs, _ = measured(["plink1.9", "--meta-analysis", *files, *flags])
        with out.with_suffix(".meta").open() as report:
            name, p = map(next(report).split().index, ("SNP", "P"))
            count, small = 0, {}
            for cells in map(str.split, report):
                count += 1
                if float(cells[p]) < 1e-3:
                    small[cells[name]] = float(cells[p])
    return Run(*costs, {name for name, p in small.items() if p < 0.05 / count})


def race(folder: Path, variants: int, arguments: argparse.Namespace) -> list[list[str]]:
    def files(packed: bool) -> list[Path]:
        paths = [site_file(folder, site, variants, packed) for site in range(arguments.sites)]
        # Every runner finds them in the page cache.
        for path in paths:
            with path.open("rb") as file:
                while file.read(1 << 24):
                    pass
        return paths

    runners = {"fusion-center estimate --data": (ours, False)}
    if arguments.gzip:
        runners["the same, gzipped"] = ours, True
    if not arguments.no_query:
        runners["one polars query"] = query, False
    if not arguments.no_plink:
        runners["plink1.9 --meta-analysis"] = plink, False
    taken: dict[str, list[Run]] = {name: [] for name in runners}
    # In turns, so that all meet the same weather.
    for _ in range(arguments.repeats):
        for name, (runner, packed) in runners.items():
            taken[name].append(runner(files(packed)))
    runs = {name: sorted(some)[len(some) // 2] for name, some in taken.items()}
    first, rows = next(iter(runs.values())), 0.95 * variants * arguments.sites
    return [
        [
            f"{variants:,}",
            name,
            f"{run.seconds:.1f}",
            f"{run.seconds / first.seconds:.2f}",
            f"{run.cpu_seconds:.1f}",
            f"{run.mib:,.0f}",
            f"{1e9 * run.seconds / rows:,.0f}",
            f"{MIB * run.mib / rows:.0f}",
            f"{len(run.hits)}",
            f"{len(run.hits & first.hits)}",
        ]
        for name, run in runs.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=int, default=8)
    parser.add_argument("--variants", type=int, nargs="+", default=[2_000_000])
    parser.add_argument("--gzip", action="store_true", help="also run ours on gzipped files")
    parser.add_argument("--no-plink", action="store_true", help="leave PLINK out")
    parser.add_argument("--no-query", action="store_true", help="leave the polars query out")
    parser.add_argument("--repeats", type=int, default=1, help="the median of so many")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="make the files there, once")
    arguments = parser.parse_args()
    if not arguments.no_plink and not shutil.which("plink1.9"):
        parser.error("plink1.9 is missing: apt-get install plink1.9, or give --no-plink")
    # As an install does, and as Polars has had; an editable one may never be compiled.
    for package in ("common", "fusion_center", "machine_node"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        rows = [row for count in arguments.variants for row in race(folder, count, arguments)]
    header = "variants|runner|seconds|to ours|CPU s|peak MiB|ns a row|bytes a row|hits|ours too"
    print(table(header.split("|"), rows, "><"))


if __name__ == "__main__":
    main()
