"""Build a multi-site genome scan from the mice in Debian's gemma-doc. See docs/study.md.

    python examples/mouse_study.py study

One study of CD8 cell share is cut into sites of whole families, so that no two sites hold
siblings. Each site then runs GEMMA on its own mice alone, as a separate lab would.
The data ship with GEMMA (Xiang Zhou, GPL-3.0-or-later).
"""

import argparse
import gzip
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

EXAMPLE = Path("/usr/share/doc/gemma/example")
# A BIMBAM row holds a marker and its two alleles, then a dose for each mouse.
MARKER_CELLS = 3


def read_rows(path: Path) -> list[list[str]]:
    with gzip.open(path, "rt") as file:
        return [line.replace(",", " ").split() for line in file]


def write_rows(path: Path, rows: list[list[str]]) -> None:
    path.write_text("".join("\t".join(row) + "\n" for row in rows))


def split_families(pedigree: list[list[str]], traits: list[str], count: int) -> list[list[int]]:
    """The measured mice of each site: the largest family left goes to the smallest site."""
    families = defaultdict(list)
    for mouse, (row, trait) in enumerate(zip(pedigree, traits, strict=True)):
        if trait != "NA":
            families[row[0]].append(mouse)
    sites: list[list[int]] = [[] for _ in range(count)]
    for family in sorted(families.values(), key=len, reverse=True):
        min(sites, key=len).extend(family)
    return sites


def scan(inputs: dict[str, list[list[str]]], out: Path) -> None:
    """A site's own analysis: a relatedness matrix, then a linear mixed model for each marker."""
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in inputs.items():
            write_rows(Path(folder, name), rows)
        gemma = ["gemma", "-g", "genotypes", "-p", "traits", "-a", "markers", "-o", "site"]
        for step in (["-gk", "1"], ["-k", "output/site.cXX.txt", "-lmm", "1"]):
            run = subprocess.run([*gemma, *step], cwd=folder, capture_output=True, text=True)
            if run.returncode:
                sys.exit(f"gemma failed for {out.name}:\n{run.stdout}{run.stderr}")
        out.write_bytes(gzip.compress(Path(folder, "output/site.assoc.txt").read_bytes(), mtime=0))


def main() -> None:
    parser = argparse.ArgumentParser(description="Build a multi-site study of GEMMA's mice.")
    parser.add_argument("folder", type=Path, help="where to write the sites' files and sites.csv")
    parser.add_argument("--sites", type=int, choices=range(2, 11), default=5, metavar="2..10")
    parser.add_argument("--source", type=Path, default=EXAMPLE, help="GEMMA's example folder")
    arguments = parser.parse_args()
    source, folder = arguments.source, arguments.folder
    if not shutil.which("gemma") or not (source / "mouse_hs1940.geno.txt.gz").exists():
        parser.error("GEMMA or its example is missing: apt-get install gemma gemma-doc")

    genotypes = read_rows(source / "mouse_hs1940.geno.txt.gz")
    markers = read_rows(source / "mouse_hs1940.anno.txt.gz")
    traits = [row[0] for row in read_rows(source / "mouse_hs1940.pheno.txt.gz")]
    pedigree = read_rows(source / "mouse_hs1940.fam.gz")

    folder.mkdir(parents=True, exist_ok=True)
    listing = ["file,samples"]
    for number, mice in enumerate(split_families(pedigree, traits, arguments.sites), 1):
        name = f"site{number}.assoc.txt.gz"
        print(f"{name}: scanning {len(mice)} mice", file=sys.stderr)
        cells = [*range(MARKER_CELLS), *(MARKER_CELLS + mouse for mouse in mice)]
        inputs = {
            "genotypes": [[row[cell] for cell in cells] for row in genotypes],
            "traits": [[traits[mouse]] for mouse in mice],
            "markers": markers,
        }
        scan(inputs, folder / name)
        listing.append(f"{name},{len(mice)}")
    (folder / "sites.csv").write_text("\n".join(listing) + "\n")


if __name__ == "__main__":
    main()
