"""A list of features, keyed for matching: one site's own, or the catalog of several sites'."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from machine_node.identity import alleles, keys, lines
from machine_node.site import LazyTexts
from sparsemeans.arrays import Ints


@dataclass(frozen=True, eq=False)
class Listing:
    """`rows` has these columns, and a column of loci for each genome build, as in `locus0`:

    name, key       the name as text, and as `keys` codes it
    allele, other   the effect allele and the other; `shape` says what kind of pair they are
    reference       1 if the other allele is known to be REF, -1 if the effect allele is, or 0
    rarer           above 0 if the effect allele is clearly the rarer, below 0 if the other is
    unsure          whether the alleles came from a site whose strand is in doubt
    sites           how many sites have the feature
    """

    rows: pl.DataFrame
    chromosomes: list[str]
    builds: int = 1
    sites: int = 1

    @classmethod
    def of(cls, features: pl.DataFrame) -> "Listing":
        """From `Reading.features`."""
        rows, chromosomes = keys.with_keys(features.rechunk())
        given = {
            name: pl.col(name) if name in rows.columns else pl.lit(0)
            for name in ("reference", "rarer")
        }
        rows = rows.select(
            "name",
            "key",
            "allele",
            "other",
            alleles.shapes(rows["allele"], rows["other"]),
            reference=given["reference"].cast(pl.Int8),
            rarer=given["rarer"].cast(pl.Int16),
            unsure=False,
            sites=pl.lit(1, pl.UInt16),
            locus0="locus",
        )
        return cls(rows, chromosomes)

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> Any:
        return self.rows[name].to_numpy()

    @property
    def has_alleles(self) -> bool:
        return self.rows["allele"].null_count() < len(self)

    def chromosome(self, loci: pl.Expr) -> pl.Expr:
        spelled = pl.Series([None, *self.chromosomes], dtype=pl.String)
        return pl.lit(spelled).gather(loci // keys.CHROMOSOME)

    @cached_property
    def fingerprint(self) -> bytes:
        return lines.fingerprint(self.rows)

    @cached_property
    def labels(self) -> "Texts":
        return labels(self.rows)

    @cached_property
    def loci(self) -> "Texts | None":
        """`Site.loci`. Positions are those of the first build."""
        if not self.chromosomes and not self.has_alleles:
            return None
        anywhere = pl.max_horizontal("^locus.+$")
        other = pl.col("other").cast(pl.String).str.replace_all("\t", " ")
        chromosome = self.chromosome(anywhere).str.replace_all("\t", " ")
        parts = (chromosome, position(pl.col("locus0")).cast(pl.String), other)
        text = pl.concat_str([part.fill_null("") for part in parts], separator="\t")
        longest = (
            max((len(name.encode()) for name in self.chromosomes), default=0)
            + len(str((self.column("locus0") % keys.CHROMOSOME).max()))
            + int(self.rows["other"].cat.len_bytes().fill_null(0).to_numpy().max())
        )
        return Texts(self.rows.select("other", "^locus.+$"), text, longest + 2)


def position(loci: pl.Expr) -> pl.Expr:
    return pl.when(loci > 0).then(loci % keys.CHROMOSOME)


def labels(features: pl.DataFrame) -> "Texts":
    """`Site.labels`. The last tab always parts the name from the allele, whatever the name."""
    name, allele = pl.col("name"), pl.col("allele")
    tabbed = name.str.contains("\t", literal=True)
    text = pl.coalesce(
        name + "\t" + allele.cast(pl.String), pl.when(tabbed).then(name + "\t"), name
    )
    bare = tabbed.cast(pl.UInt32) if features["allele"].has_nulls() else pl.lit(0)
    length = name.str.len_bytes() + (allele.cat.len_bytes() + 1).fill_null(bare)
    return Texts(features.select(name, allele), text, features.select(length.max()).item())


class Texts(LazyTexts):
    """A text for each of millions of features."""

    def __init__(self, rows: pl.DataFrame, text: pl.Expr, longest: int) -> None:
        self._rows, self._text, self.longest = rows, text, longest

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[str]:
        for part in self._parts():
            yield from part

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        texts = self.take(np.array(at, np.int64, ndmin=1))
        return texts if isinstance(at, range) else texts[0]

    def take(self, indices: Ints) -> list[str]:
        return self._made(self._rows[indices]).to_list()

    def packed(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """All of them end to end as UTF-8, and where each ends."""
        data, lengths = bytearray(), []
        for part in self._parts():
            data += part.str.join().cast(pl.Binary).item()
            lengths.append(part.str.len_bytes().to_numpy())
        return np.frombuffer(data, np.uint8), np.concatenate(lengths).cumsum(dtype=np.int64)

    def _parts(self) -> Iterator[pl.Series]:
        return map(self._made, self._rows.iter_slices(1 << 18))

    def _made(self, rows: pl.DataFrame) -> pl.Series:
        return rows.select(self._text).to_series()
