"""Every feature's pooled row, as tab-separated text. Variants get the columns of GWAS-SSF 1.1."""

import io
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
from isal import igzip

from fusion_center.display import format_p
from fusion_center.output.tables import FORMULA_STARTS, inert
from fusion_center.result import WHOLE_NUMBERS

_ROWS_AT_ONCE = 100_000
_NUMBERED = {"X": "23", "Y": "24", "M": "25", "MT": "25"}
# What GWAS-SSF has its own headings for, or what they make plain.
_RENAMED = {"allele": "effect_allele", "position": "base_pair_location", "samples": "n"}
_PLAIN = r"^[ -~]*$"


def to_tsv(columns: Mapping[str, Any], gzipped: bool) -> Iterator[bytes]:
    """The file in parts. `columns` is `Result.all_features`."""
    variants = "chromosome" in columns or np.any(columns.get("allele", "") != "")
    order = _genome_order(columns) if "chromosome" in columns else np.arange(len(columns["index"]))
    in_units = "estimate" in columns and not np.isnan(columns["estimate"]).all()
    for start in range(0, max(len(order), 1), _ROWS_AT_ONCE):
        rows = order[start : start + _ROWS_AT_ONCE]
        frame = pl.DataFrame([_series(name, column[rows]) for name, column in columns.items()])
        frame = _standard(frame, in_units) if variants else frame.drop("allele", strict=False)
        text = io.BytesIO()
        missing = "#NA" if variants else "NA"
        frame.write_csv(text, separator="\t", include_header=not start, null_value=missing)
        yield igzip.compress(text.getvalue(), mtime=0) if gzipped else text.getvalue()


def _series(name: str, column: Any) -> pl.Series:
    if column.dtype.kind == "T":
        return _inert(pl.Series(name, column.tolist(), dtype=pl.String).replace("", None))
    numbers = pl.Series(name, column, nan_to_null=True)
    return numbers.cast(pl.Int64) if name in WHOLE_NUMBERS else numbers.round_sig_figs(7)


def _inert(texts: pl.Series) -> pl.Series:
    """As `tables.inert`, which is left the few cells that are not plain ASCII."""
    formula = texts.str.strip_chars_start(" ").str.head(1).is_in(FORMULA_STARTS)
    safe = ("'" + texts).zip_with(formula, texts).alias(texts.name)
    odd = (~texts.str.contains(_PLAIN)).arg_true()
    return safe.scatter(odd, [str(inert(text)) for text in texts.gather(odd)]) if len(odd) else safe


def _standard(frame: pl.DataFrame, in_units: bool) -> pl.DataFrame:
    """The eight mandatory columns in their order, two encouraged ones, then ours."""
    absent = {"chromosome", "other_allele", "name", *_RENAMED} - set(frame.columns)
    frame = frame.with_columns(pl.lit(None, pl.String).alias(name) for name in absent)
    p_value = frame["p_value"].cast(pl.String)
    if len(tiny := (frame["p_value"] < sys.float_info.min).arg_true()):
        p_value.scatter(tiny, [format_p(height) for height in frame["neg_log10_p"].gather(tiny)])
    effect = {"beta": "estimate"} if in_units else {"z-score": "z"}
    told = {"chromosome", "other_allele", "estimate", "stderr", "p_value", "sign", *_RENAMED}
    return frame.select(
        chromosome=_number(pl.col("chromosome")),
        base_pair_location="position",
        effect_allele="allele",
        other_allele="other_allele",
        **effect,
        standard_error="stderr",
        effect_allele_frequency=None,
        p_value=p_value,
        rsid=pl.col("name").str.extract(r"^(rs[0-9]+)$"),
        n="samples",
    ).hstack(frame.drop(told))


def _number(chromosome: pl.Expr) -> pl.Expr:
    return chromosome.str.replace("^(?i)chr", "").replace(_NUMBERED)


def _genome_order(columns: Mapping[str, Any]) -> Any:
    chromosome = _number(pl.col("chromosome"))
    places = pl.DataFrame(
        {"chromosome": columns["chromosome"].tolist(), "position": columns["position"]}
    )
    keys = [chromosome.cast(pl.Int64, strict=False), chromosome, pl.col("position")]
    order = pl.arg_sort_by(keys, nulls_last=True, maintain_order=True)
    return places.select(order).to_series().to_numpy()
