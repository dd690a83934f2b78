"""Names and loci as 64-bit keys, so that matching millions of features compares no text.

A key of 0 is unknown. A name's key holds its kind in the top bits, and a locus its chromosome.
"""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

Keys = NDArray[np.uint64]

# The kinds of name: rs123; any other text; ENSG00000141510.17; and 1:100:A:G.
RS_NUMBER, TEXT, VERSIONED, POSITIONAL = range(1, 5)
KIND = 1 << 61
CHROMOSOME = 1 << 40

# A key that more rows share is a filler, such as "novel" or position 1, and identifies nothing.
_MOST_ROWS_A_KEY = 100
_RS_AND_MORE = r"^(?i)rs(\d{1,15})(?:[:_].*)?$"
# Ensembl and RefSeq. Elsewhere, as in AC012345.1 or AT1G01010.1, a suffix marks another feature.
_VERSIONED = r"^(ENS[A-Z]{1,7}\d{6,}|[NX][MRP]_\d{6,})(?:\.\d+)?(_PAR_Y)?$"
_NUMBERED = r"(?:\d\d?|X|Y|XY|MT?)"
_SPELLED = r"(?:[:_\-]([A-Z]+|-)[:_/\-]([A-Z]+|-))"
_VARIANT = rf"^(?i)(?:chr)?(?:({_NUMBERED})[:_\-]|([\w.]+):)(\d+)(?:{_SPELLED}(?:_b\d\d)?|[:_].*)?$"
# Without alleles more is asked, since 18:1 is a fatty acid and 12_3456 a peak.
_SURELY_VARIANT = (
    rf"^(?i)(chr{_NUMBERED}[:_]\d+|{_NUMBERED}:\d{{3,}}|(chr)?{_NUMBERED}[:_\-]\d+{_SPELLED})$"
)
# PLINK's numbers for the human chromosomes, and the pseudo-autosomal parts of X.
_SYNONYMS = {
    "X": ("23",),
    "Y": ("24",),
    "MT": ("26",),
    "XY": ("25", "X", "23"),
    "23": ("X",),
    "24": ("Y",),
    "25": ("XY", "X"),
    "26": ("MT",),
}


def with_keys(features: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """Adds `key` and `locus`, and gives the chromosomes in the order of their codes."""
    has_alleles = features["allele"].null_count() < len(features)
    key = name_keys(features["name"], features["allele"])
    if "position" not in features.columns:
        features = features.with_columns(
            chromosome=pl.lit(None, pl.Categorical), position=pl.lit(None, pl.Int64)
        )
    if features["position"].has_nulls() or (has_alleles and features["other"].has_nulls()):
        features = _filled_from_names(features, np.flatnonzero(key >= POSITIONAL * KIND))
    chromosomes: list[str] = []
    locus = locus_keys(features["chromosome"], features["position"], chromosomes)
    keyed = features.with_columns(key=key, locus=locus)
    return keyed.drop("chromosome", "position"), chromosomes


def name_keys(names: pl.Series, allele: pl.Series) -> Keys:
    number = names.str.slice(2).cast(pl.UInt64, strict=False)
    plain = (names.str.starts_with("rs") & (number < KIND)).fill_null(False)
    keys = number.fill_null(0).to_numpy() | np.uint64(RS_NUMBER * KIND)
    for has_alleles in () if plain.all() else (True, False):
        if len(rest := (~plain & (allele.is_not_null() == has_alleles)).arg_true()):
            keys[rest.to_numpy()] = _other_keys(names.gather(rest), has_alleles)
    return _uncrowded(keys)


def _other_keys(names: pl.Series, has_alleles: bool) -> Keys:
    def hashed(texts: pl.Series, kind: int) -> Keys:
        hashes: Keys = texts.hash().to_numpy()
        return hashes >> np.uint64(3) | np.uint64(kind * KIND)

    def holding(pattern: str) -> tuple[NDArray[np.uint32], pl.Series]:
        rows = names.str.contains(pattern).arg_true()
        return rows.to_numpy(), names.gather(rows)

    keys = hashed(names, TEXT)
    rows, texts = holding(_VERSIONED)
    keys[rows] = hashed(texts.str.replace(r"\.\d+", ""), VERSIONED)
    rows, texts = holding(_VARIANT if has_alleles else _SURELY_VARIANT)
    if not has_alleles:
        texts = texts.str.to_uppercase().str.strip_prefix("CHR").str.replace_all("[_/-]", ":")
    keys[rows] = hashed(texts, POSITIONAL)
    if has_alleles:
        rows, texts = holding(_RS_AND_MORE)
        keys[rows] = (texts.str.extract(_RS_AND_MORE).cast(pl.UInt64) + RS_NUMBER * KIND).to_numpy()
    return keys


def _filled_from_names(features: pl.DataFrame, rows: NDArray[np.intp]) -> pl.DataFrame:
    """A name such as chr1_100_A_G gives what the columns do not."""
    if not rows.size:
        return features
    numbered, named, position, one, two = (
        features["name"].gather(rows).str.extract_groups(_VARIANT).struct.unnest()
    )
    own = features[rows]
    one, two = (part.str.to_uppercase().cast(pl.Categorical) for part in (one, two))
    partner = pl.when(own["allele"] == one).then(two).when(own["allele"] == two).then(one)
    given = {
        "chromosome": numbered.fill_null(named).cast(pl.Categorical),
        "position": position.cast(pl.Int64, strict=False),
        "other": pl.select(partner).to_series(),
    }
    return features.with_columns(
        features[column].scatter(rows, own[column].fill_null(values))
        for column, values in given.items()
    )


def locus_keys(chromosome: pl.Series, position: pl.Series, chromosomes: list[str]) -> Keys:
    """A chromosome's code is its place in `chromosomes`, from 1. New ones are added."""
    written = chromosome.unique(maintain_order=True).drop_nulls()
    codes = {_plain(name): code for code, name in enumerate(chromosomes, 1)} | {"": 0}
    starts = np.zeros(int(written.to_physical().to_numpy().max(initial=0)) + 2, np.uint64)
    for physical, name in zip(written.to_physical(), written, strict=True):
        if _plain(name) not in codes:
            chromosomes.append(name)
            codes[_plain(name)] = len(chromosomes)
        starts[physical] = codes[_plain(name)] * CHROMOSOME
    keys: Keys = starts[chromosome.to_physical().fill_null(len(starts) - 1).to_numpy()]
    offsets = position.fill_null(0).to_numpy()
    unknown = (keys == 0) | (offsets <= 0) | (offsets >= CHROMOSOME)
    keys += offsets.view(np.uint64)
    keys[unknown] = 0
    return _uncrowded(keys)


def recoded(loci: Keys, own: Sequence[str], known: Sequence[str]) -> tuple[Keys, list[str]]:
    """A site's loci in the catalog's codes, and the catalog's chromosomes with the site's added.

    23 stands for X only if neither list has both, since in many species it is an autosome.
    """
    codes = {_plain(name): code for code, name in enumerate(known, 1)}
    spelled, joint, shifts = set(map(_plain, own)), list(known), [0]
    for code, name in enumerate(own, 1):
        synonyms = _SYNONYMS.get(plain := _plain(name), ())
        free = (one for one in synonyms if one not in spelled or plain == "XY")
        same = next((one for one in (plain, *free) if one in codes), None)
        if same is None:
            joint.append(name)
        shifts.append(((codes[same] if same else len(joint)) - code) * CHROMOSOME)
    if not any(shifts):
        return loci, joint
    signed = loci.view(np.int64)
    return (signed + np.array(shifts)[signed >> 40]).view(np.uint64), joint


def _plain(chromosome: str) -> str:
    """One spelling for chr01, Chromosome 1 and NC_000001.11; empty if it is unknown."""
    name = re.sub(r"^(CHROMOSOME|OMOSOME|CHROM|OM|CHR)?[ _]?0*|\.0$", "", chromosome.upper())
    if human := re.fullmatch(r"NC_0000(0[1-9]|1\d|2[0-4])\.\d+", name):
        return {"23": "X", "24": "Y"}.get(human[1], human[1].lstrip("0"))
    same = {"M": "MT", "NC_012920.1": "MT", "PAR1": "XY", "PAR2": "XY", "UN": "", "-9": ""}
    return same.get(name, name)


def _uncrowded(keys: Keys) -> Keys:
    sample = np.sort(keys[:: _MOST_ROWS_A_KEY // 10])
    if not ((sample[2:] == sample[:-2]) & (sample[2:] != 0)).any():
        return keys
    ordered = np.sort(keys)
    early, late = ordered[:-_MOST_ROWS_A_KEY], ordered[_MOST_ROWS_A_KEY:]
    crowded = np.unique(early[(early == late) & (early != 0)])
    return np.where(np.isin(keys, crowded), 0, keys) if crowded.size else keys
