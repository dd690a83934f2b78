"""How a file is understood, a fact to a line."""

from pathlib import Path

import numpy as np

from machine_node.reading import Account
from machine_node.site import Site
from sparsemeans.arrays import Floats
from sparsemeans.robust import centre_and_scale, inflation
from sparsemeans.terminal import printable


def describe(path: Path, site: Site, account: Account) -> str:
    centre, scale = centre_and_scale(site.z)
    kept = len(site.z) - int(np.isnan(site.z).sum())
    top = int(np.nanargmax(np.abs(site.z)))
    strongest = site.labels[top].rsplit("\t", 1)[0] if site.labels else f"index {top}"
    corrected = (
        "if most features are null" if site.corrected_inflation is None else "once corrected"
    )
    facts = [
        ("file", str(path)),
        *account.facts.items(),
        ("features", f"{kept:,} kept, {site.dropped:,} dropped, in a vector of {len(site.z):,}"),
        *(("dropped", f"{count:,} {why}") for why, count in site.drops.items()),
        ("unshared", site.unshared and f"{site.unshared:,} features that no other site has"),
        ("effective n", _spread(site.effective_counts, ",.0f")),
        ("std. errors", site.standard_errors and _spread(site.unit, ".3g")),
        ("weight", _weight(site)),
        ("z centre", f"{centre:.3f} (0 if most features are null)"),
        ("z scale", f"{scale:.3f} (1 if most features are null)"),
        ("lambda", f"{site.corrected_inflation or inflation(site.z):.3f} (1 {corrected})"),
        ("strongest", f"{strongest}, z = {site.z[top]:.2f}"),
        ("fingerprint", site.fingerprint.hex() or "none, as the features have no names"),
        *(("note", note) for note in site.notes),
    ]
    return "\n".join(f"{fact:<13}{printable(text)}" for fact, text in facts if text)


def _samples(site: Site) -> str:
    if not site.samples:
        return "--samples gives n"
    if site.samples_given:
        return f"n = {site.samples:,.0f} from --samples"
    counts = site.samples if site.counts is None else site.counts
    return f"n = {_spread(counts, ',.0f')} from the file"


def _spread(values: float | Floats | None, form: str) -> str:
    known = np.atleast_1d(0.0 if values is None else values)
    if not (known := known[known > 0]).size:
        return ""
    low, middle, high = (format(one, form) for one in np.quantile(known, [0, 0.5, 1]))
    return middle if low == high else f"median {middle} ({low} to {high})"


def _weight(site: Site) -> str:
    """What `--weights auto` makes of sites like this one."""
    if site.samples_given:
        rule = "site: the root of n"
    elif site.standard_errors:
        rule = "inverse-variance: each feature's standard error"
    elif site.samples:
        rule = f"samples: the root of the {'effective ' * (site.effective_counts is not None)}n"
    else:
        rule = "equal: the file gives no n or standard errors"
    return f"{rule} (as --weights auto has it); {_samples(site)}"
