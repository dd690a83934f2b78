"""How long large files take to load, and how much memory; and how soon a bomb is refused.

    python benchmarks/loading.py [--rows 2000000]

Each file is loaded in a process of its own, so time and peak memory include Python's start and
the imports. Linux only, for the peak is read from /proc.
"""

import argparse
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
import zstandard
from scipy import special

from machine_node.load import write_catalog
from sparsemeans.reading import ReadOptions
from sparsemeans.terminal import table, tell

_LOAD = """
import re, sys, time
from machine_node.load import load_site
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions
try:
    site = load_site(sys.argv[1], ReadOptions(catalog=sys.argv[2] or None))
    outcome = f"{len(site.z):,} features"
except InputError:
    outcome = "refused"
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(peak, f"{time.process_time():.1f}", outcome)
"""
# The floor: the same columns, parsed with no check.
_POLARS = """
import re, sys, time, polars
columns = "chr rs ps allele1 allele0 af beta se p_wald".split()
rows = len(polars.read_csv(sys.argv[1], separator="\\t", columns=columns))
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(peak, f"{time.process_time():.1f}", f"{rows:,} rows")
"""
_FLOOR = "tab-separated, by Polars alone"


def scan(rows: int) -> pl.DataFrame:
    """A genome scan with GEMMA's twelve columns."""
    rng = np.random.default_rng(0)
    se, z = rng.uniform(0.02, 0.2, rows), rng.standard_normal(rows)
    bases, allele = pl.Series(list("ACGT")), rng.integers(0, 4, rows)
    return pl.DataFrame(
        {
            "chr": np.arange(rows) * 22 // rows + 1,
            "rs": "rs" + pl.Series(rng.permutation(rows) * 37 + 1000).cast(pl.String),
            "ps": rng.integers(1, 200_000_000, rows),
            "n_miss": np.zeros(rows, dtype=int),
            "allele1": bases.gather(allele),
            "allele0": bases.gather((allele + rng.integers(1, 4, rows)) % 4),
            "af": rng.uniform(0.01, 0.5, rows),
            "beta": z * se,
            "se": se,
            "logl_H1": rng.normal(-290, 1, rows),
            "l_remle": rng.uniform(1, 5, rows),
            "p_wald": 2 * special.ndtr(-np.abs(z)),
        }
    )


def cases(folder: Path, rows: int) -> Iterator[tuple[str, Path, Path | None]]:
    """Each case's title, file and catalog."""
    frame, path, catalog = scan(rows), folder / "site", folder / "catalog.tsv"

    def write(frame: pl.DataFrame, separator: str, quoted: bool = False) -> None:
        style = "non_numeric" if quoted else "never"
        frame.write_csv(path, separator=separator, float_precision=8, quote_style=style)

    write(frame, "\t")
    yield _FLOOR, path, None
    yield "tab-separated", path, None
    with path.open("rb") as plain, zstandard.open(folder / "site.zst", "wb") as zstd:
        shutil.copyfileobj(plain, zstd)
    yield "tab-separated, Zstandard", folder / "site.zst", None
    with path.open("rb") as plain, gzip.open(folder / "site.gz", "wb", 1) as packed:
        shutil.copyfileobj(plain, packed)
    yield "tab-separated, gzipped", folder / "site.gz", None
    frame.reverse().write_parquet(path)
    yield "Parquet", path, None
    write_catalog([path], catalog, ReadOptions())
    yield "gzipped, aligned to a catalog", folder / "site.gz", catalog
    write(frame, ",", quoted=True)
    yield "comma-separated, quoted", path, None
    write(frame.drop("se").with_columns(pl.col("rs").str.pad_start(14)), " ")
    yield "padded with spaces, z from p", path, None

    for length in (2, 10_000_000):
        np.save(folder / "site.npy", np.random.default_rng(0).standard_normal(length))
        yield "a float64 .npy vector", folder / "site.npy", None

    path.write_bytes(gzip.compress(b"id\tz\n") + gzip.compress(b"rs1\t0.5\n" * (8 << 20)) * 160)
    yield "a gzip bomb of 10 GiB", path, None
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book,
        book.open("xl/workbook.xml", "w") as member,
    ):
        member.writelines(b" " * (1 << 20) for _ in range(400))
    yield "an xlsx bomb of 400 MiB", path, None


def measure(program: str, path: Path, catalog: Path | None) -> list[str]:
    # The file has just been written, and writing it out would compete with the load.
    os.sync()
    start = time.perf_counter()
    command = [sys.executable, "-c", program, str(path), str(catalog or "")]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds = time.perf_counter() - start
    peak, cpu, outcome = printed.strip().split(" ", 2)
    size, memory = path.stat().st_size / 1e6, int(peak) * 1024 / 1e6
    return [outcome, f"{size:,.0f}", f"{seconds:.1f}", cpu, f"{memory:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the loading of large files.")
    parser.add_argument("--rows", type=int, default=2_000_000)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, path, catalog in cases(Path(folder), parser.parse_args().rows):
            tell(f"loading: {title}")
            rows.append([title, *measure(_POLARS if title == _FLOOR else _LOAD, path, catalog)])
    print(table(["file", "outcome", "file MB", "seconds", "CPU seconds", "peak MB"], rows, "<<"))


if __name__ == "__main__":
    main()
