"""A site that shares few features with the rest, and the likely cause."""

import numpy as np
import polars as pl

from machine_node.identity.keys import KIND, POSITIONAL, RS_NUMBER
from machine_node.identity.listing import Listing
from machine_node.identity.matching import Match
from machine_node.reading import Account, quote

# Rows that differ from another site's in alleles alone are usual up to this share.
_SEVERAL_ALLELES = 0.1


def note_little_overlap(match: Match, catalog: Listing, account: Account) -> int:
    """Returns how many of the site's features no other site has."""
    lacking = match.free(len(catalog))
    own = len(catalog) - int(np.count_nonzero(lacking))
    # The list of a single site, or one of version 1, does not say who has what.
    shared = catalog.column("sites") > int(catalog.sites > 1)
    alone = ~shared & ~lacking
    unshared = int(np.count_nonzero(alone))
    common, others = own - unshared, len(catalog) - unshared
    little = 2 * common <= max(min(own, others), int(np.count_nonzero(shared)))
    if not little and unshared <= _SEVERAL_ALLELES * own:
        return unshared
    ours, theirs = catalog.rows.filter(alone), catalog.rows.filter(lacking)
    summary = (
        f"it shares only {common:,} of its {own:,} features with the {others:,} of other sites"
    )
    if (clashing := _clashing(ours, theirs)) > _SEVERAL_ALLELES * own:
        account.notes.append(
            f"{summary}: {clashing:,} have other alleles there, so check --columns allele=..."
        )
    elif little:
        account.notes.append(f"{summary}: {_cause(ours, theirs, own)}")
    return unshared


def _clashing(ours: pl.DataFrame, theirs: pl.DataFrame) -> int:
    def among(column: str) -> pl.Expr:
        return (pl.col(column) > 0) & pl.col(column).is_in(theirs[column].implode())

    return len(ours.filter(pl.col("allele").is_not_null(), among("key") | among("locus0")))


def _cause(ours: pl.DataFrame, theirs: pl.DataFrame, own: int) -> str:
    if 10 * len(ours) < own or theirs.is_empty():
        return "check that its file is whole, and that all sites name features alike"
    examples = f"it has {quote(ours['name'][0])} where they have {quote(theirs['name'][0])}"
    lower, known = (side["name"].str.to_lowercase() for side in (ours, theirs))
    if 2 * lower.is_in(known.implode()).sum() > len(ours):
        return f"the names differ in letter case, so name features alike ({examples})"

    def most(condition: pl.Expr) -> list[bool]:
        return [2 * len(side.filter(condition)) > len(side) for side in (ours, theirs)]

    placed = most((pl.max_horizontal("^locus.+$") > 0) & pl.col("allele").is_not_null())
    if all(placed) and not all(most(pl.col("key") // KIND == RS_NUMBER)):
        return "its positions may be of another genome build: lift them over, or add rs numbers"
    if any(most(pl.col("key") >= POSITIONAL * KIND)) or placed[0] != placed[1]:
        return f"give every site rs numbers, or chromosomes and positions ({examples})"
    return f"check that all sites name features alike ({examples})"
