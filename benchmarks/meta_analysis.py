"""Our answers beside those of PLINK 1.9's --meta-analysis and of GWAMA, on synthetic studies.

    apt-get install plink1.9 gwama
    python -m benchmarks.meta_analysis [--variants 500000] [--sites 10 30] [--fst 0.01 0.12]

All three read the same files. With --keep FOLDER the files and the other tools' outputs are made
once and then used again; --steps chooses what to run.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from machine_node.site import Site
from sparsemeans.terminal import table, tell

P_THRESHOLD = 5e-8
# GWAMA needs a second run for random effects. It gets every causal variant, and so many others.
RANDOM_EFFECTS_SAMPLE = 20_000
# None of them reads the same on the other strand.
ALLELE_PAIRS = np.array([["A", "G"], ["C", "T"], ["A", "C"], ["G", "T"]])


class Study(NamedTuple):
    """A case-control study. Matrices have a row for each site, and NaN where it lacks a variant."""

    beta: np.ndarray
    se: np.ndarray
    frequency: np.ndarray
    cases: np.ndarray
    controls: np.ndarray
    causal: np.ndarray

    def sites(self) -> list[Site]:
        """For a run in memory."""
        return [
            Site(z=beta / se, unit=se, samples=float(n), standard_errors=True)
            for beta, se, n in zip(self.beta, self.se, self.cases + self.controls, strict=True)
        ]


def make_study(variants: int, sites: int, fst: float, seed: int = 0) -> Study:
    """Sites of 2,000 to 20,000 people, but the first is a biobank of 200,000 with 600 cases.

    Each site's frequencies drift from shared ones by Balding and Nichols' model. It lacks the
    variants that are rarer there than 0.5%, and 5% of the others. Of the variants, 400 (at most
    1%) have an effect, for a mean pooled |z| of 3 to 9; in a quarter of those it varies by site.
    """
    rng = np.random.default_rng([seed, sites])
    people = np.exp(rng.uniform(np.log(2_000), np.log(20_000), sites)).round()
    cases = (people * rng.uniform(0.25, 0.5, sites)).round()
    people[0], cases[0] = 200_000, 600
    shared, drift = rng.uniform(0.02, 0.5, variants), (1 - fst) / fst
    beta, se, frequency = np.empty((3, sites, variants), dtype=np.float32)
    for site in range(sites):
        own = rng.beta(shared * drift, (1 - shared) * drift)
        own[(np.minimum(own, 1 - own) < 0.005) | (rng.random(variants) < 0.05)] = np.nan
        frequency[site] = own
        se[site] = (2 * own * (1 - own) * cases[site] * (1 - cases[site] / people[site])) ** -0.5
        beta[site] = se[site] * rng.standard_normal(variants)
    count = min(400, variants // 100)
    causal = np.sort(rng.choice(variants, count, replace=False))
    precision = np.sqrt(np.maximum(np.nansum(se[:, causal] ** -2, axis=0), 1))
    effect = rng.choice([-1, 1], count) * rng.uniform(3, 9, count) / precision
    spread = 0.5 * (rng.random(count) < 0.25)
    beta[:, causal] += effect * (1 + spread * rng.standard_normal((sites, count)))
    return Study(beta, se, frequency, cases, people - cases, causal)


def site_tables(study: Study) -> Iterator[pl.DataFrame]:
    """Each site counts the other allele for half of the variants."""
    rng = np.random.default_rng(0)
    row = np.arange(study.beta.shape[1])
    chromosome = row * 22 // len(row) + 1
    place = row - np.searchsorted(chromosome, chromosome) + 1
    variants = pl.DataFrame(
        {
            "SNP": "rs" + pl.Series(row + 1).cast(pl.String),
            "CHR": chromosome,
            "BP": place * (130_000_000 * 22 // len(row)),
        }
    )
    bases, pair = pl.Series(ALLELE_PAIRS.ravel()), 2 * rng.integers(0, 4, len(row))
    for site, (beta, se) in enumerate(zip(study.beta, study.se, strict=True)):
        turned = rng.integers(0, 2, len(row))
        yield variants.with_columns(
            A1=bases.gather(pair + turned),
            A2=bases.gather(pair + 1 - turned),
            A1_FREQ=np.abs(turned - study.frequency[site]).round(4),
            BETA=np.where(turned, -beta, beta),
            SE=se,
            P=(2 * ndtr(-np.abs(beta / se))).astype(np.float32),
            N=int(study.cases[site] + study.controls[site]),
        ).filter(~np.isnan(se))


def write_study(study: Study, folder: Path) -> None:
    (folder / "sample").mkdir(parents=True, exist_ok=True)
    rows = np.union1d(study.causal, np.arange(RANDOM_EFFECTS_SAMPLE))
    sampled = pl.col("SNP").is_in([f"rs{row + 1}" for row in rows])
    for number, frame in enumerate(site_tables(study), 1):
        frame.write_csv(folder / f"site{number:02}.tsv", separator="\t")
        frame.filter(sampled).write_csv(folder / f"sample/site{number:02}.tsv", separator="\t")


def site_files(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.glob("site*.tsv"))


def call(command: list[str], folder: Path) -> str:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command[0]} failed in {folder}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def z_of(p: pl.Series, effect: pl.Series) -> np.ndarray:
    return np.copysign(ndtri(p.to_numpy() / 2), effect.to_numpy())


def plink(folder: Path) -> pl.DataFrame:
    """It prints effects to four decimals, so z comes from its p."""
    flags = ["+", "qt", "report-all", "--memory", "2000", "--out", "plink"]
    call(["plink1.9", "--meta-analysis", *site_files(folder), *flags], folder)
    lines = (folder / "plink.meta").read_text().splitlines()
    text = "\n".join("\t".join(line.split()) for line in lines).encode()
    rows = pl.read_csv(text, separator="\t", null_values="NA", infer_schema_length=None)
    return rows.select(
        name="SNP",
        allele="A1",
        z=z_of(rows["P"], rows["BETA"]),
        random_estimate="BETA(R)",
        random_z=z_of(rows["P(R)"], rows["BETA(R)"]),
        heterogeneity=pl.col("I") / 100,
    )


def gwama(folder: Path) -> pl.DataFrame:
    def analyse(place: Path, *flags: str) -> pl.DataFrame:
        (place / "gwama.in").write_text("\n".join(site_files(place)) + "\n")
        names = ["--name_marker", "SNP", "--name_ea", "A1", "--name_nea", "A2"]
        call(["GWAMA", "--quantitative", *names, *flags], place)
        rows = pl.read_csv(place / "gwama.out", separator="\t", infer_schema=False)
        numbers = pl.col("beta", "z", "i2").cast(pl.Float64, strict=False).fill_nan(None)
        return rows.select(numbers, name="rs_number", allele="reference_allele")

    fixed = analyse(folder).select("name", "allele", "z", heterogeneity="i2")
    random = analyse(folder / "sample", "--random")
    random = random.select("name", "allele", random_estimate="beta", random_z="z")
    return fixed.join(random, on=["name", "allele"], how="left")


def theirs(folder: Path) -> dict[str, pl.DataFrame]:
    outputs = {}
    for tool in (plink, gwama):
        if not (kept := folder / f"{tool.__name__}.parquet").exists():
            tell(f"{folder.name}: {tool.__name__}")
            tool(folder).write_parquet(kept)
        outputs[tool.__name__] = pl.read_parquet(kept)
    return outputs


def ours(folder: Path, *flags: str) -> dict:
    command = [sys.executable, "-m", "fusion_center", "estimate", "--data", *site_files(folder)]
    flags += ("--p-threshold", str(P_THRESHOLD), "--timeout", "600", "--json")
    result = json.loads(call([*command, *flags], folder))
    for warning in result["warnings"]:
        tell(f"{folder.name}: warning: {warning}")
    return result


def compare_pooled(folder: Path, tools: dict[str, pl.DataFrame]) -> Iterator[list[str]]:
    """The largest differences, over every variant for which the tool gives the figure."""
    ours(folder, "--method", "pooled", "--all-features", "pooled.tsv")
    rows = pl.read_csv(
        folder / "pooled.tsv", separator="\t", null_values="#NA", infer_schema_length=None
    )
    rows = rows.with_columns(random_z=pl.col("random_estimate") / pl.col("random_stderr"))
    for tool, other in tools.items():
        both = other.join(rows, on="name", suffix="_ours")
        turn = pl.when(pl.col("allele") == pl.col("effect_allele")).then(1).otherwise(-1)
        signs = {"z": turn, "random_z": turn, "random_estimate": turn, "heterogeneity": 1}
        gaps = both.select(
            (pl.col(name) - sign * pl.col(f"{name}_ours")).abs() for name, sign in signs.items()
        ).with_columns(pl.col("random_estimate") / both["random_stderr"])
        yield [
            tool,
            f"{len(other):,}",
            *(f"{gap.max():.4f} of {gap.count():,}" for gap in gaps.iter_columns()),
        ]


def compare_default(folder: Path, tools: dict[str, pl.DataFrame]) -> Iterator[list[str]]:
    result = ours(folder)
    found = {feature["name"] for feature in result["features"]}
    values = sum(site["matched"] + site["unshared"] for site in result["sites"])
    bits = result["communication"]["payload_bits"]["total"]
    for tool, other in tools.items():
        hits = set(other.filter(pl.col("z").abs() > -ndtri(P_THRESHOLD / 2))["name"])
        shared = len(found & hits)
        share = f"{shared} ({shared / max(len(hits), 1):.1%})"
        yield [tool, str(len(hits)), share, str(len(found - hits)), f"{bits / values:.2f}"]


STEPS = {
    "pooled": (
        compare_pooled,
        ["variants", "z", "random-effects z", "its estimate, in errors", "I2"],
        "--method pooled: the largest difference, and of how many variants",
    ),
    "default": (
        compare_default,
        ["its hits", "we find", "others", "bits a value"],
        f"The default method, at p < {P_THRESHOLD:g}",
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variants", type=int, default=500_000)
    parser.add_argument("--sites", type=int, nargs="+", default=[10, 30])
    parser.add_argument("--fst", type=float, nargs="+", default=[0.01, 0.12])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the studies here")
    parser.add_argument("--steps", nargs="*", choices=list(STEPS), default=list(STEPS))
    arguments = parser.parse_args()
    if not shutil.which("plink1.9") or not shutil.which("GWAMA"):
        parser.error("PLINK or GWAMA is missing: apt-get install plink1.9 gwama")
    rows: dict[str, list[list[object]]] = {step: [] for step in arguments.steps}
    for sites, fst in ((sites, fst) for sites in arguments.sites for fst in arguments.fst):
        with tempfile.TemporaryDirectory() as scratch:
            name = f"{arguments.variants}-variants-{sites}-sites-fst-{fst}-seed-{arguments.seed}"
            folder = (arguments.keep or Path(scratch)) / name
            if not (written := folder / "written").exists():
                write_study(make_study(arguments.variants, sites, fst, arguments.seed), folder)
                written.touch()
            tools = theirs(folder)
            for step in rows:
                rows[step] += [[sites, fst, *row] for row in STEPS[step][0](folder, tools)]
    for step in rows:
        _, columns, title = STEPS[step]
        print(f"{title}\n\n{table(['sites', 'Fst', 'beside', *columns], rows[step])}\n")


if __name__ == "__main__":
    main()
