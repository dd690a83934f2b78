"""The methods of a run, as a paper would state them. It says only what the result records."""

from fusion_center.display import describe_plan, describe_reach, plural
from fusion_center.output.loci import gap_for
from fusion_center.result import Analysis, Result

_SCHEMES = {
    "inverse-variance": "fixed-effect inverse-variance meta-analysis",
    "samples": "Stouffer's method, weighted by the square root of each feature's sample count, "
    "or of the effective count where a site gave one",
}
_SITE_WEIGHTS = {
    "samples": "Stouffer's method, weighted by the square root of each site's sample count",
    "standard errors": "Stouffer's method, weighted by the inverse of each site's median "
    "standard error",
    "equal": "Stouffer's method with equal weights",
}
_TESTS = {
    "bonferroni": "a family-wise error rate of {:.3g}, by Bonferroni's correction",
    "fdr": "a false discovery rate of {:.3g}, by Benjamini and Hochberg's procedure",
    "p-threshold": "p < {:.3g}",
}


def methods_paragraph(result: Result) -> str | None:
    """None for a result from a center of release 0.1.0."""
    if (analysis := result.analysis) is None:
        return None
    nodes, features, sites = result.nodes, result.features, result.sites
    noun = "variant" if any(one.allele for one in features) else "feature"
    counts = [site.samples or 0 for site in sites]
    scheme = _SCHEMES.get(nodes.weighting or "") or _SITE_WEIGHTS.get(nodes.weights)
    corrected = sum(site.genomic_control for site in sites)
    gap = gap_for(result.dimension) / 1e6
    options = " ".join(analysis.options)
    sentences = [
        f"We analysed {plural(result.dimension, noun)} from {plural(len(sites), 'site')}"
        + f" ({sum(counts):,.0f} samples)" * all(counts)
        + f" with sparsemeans {analysis.version}, by {describe_plan(result.plan)}, with "
        + (f"the options {options}." if options else "the default options."),
        nodes.failed
        and f"The run went on without {plural(len(nodes.failed), 'node')} that failed.",
        corrected and f"Genomic control was applied at {plural(corrected, 'site')}.",
        nodes.pooled and scheme and f"The sites' statistics were combined by {scheme}.",
        "--empirical-null" in analysis.options
        and "Pooled z was standardised by its measured centre and scale.",
        _test(analysis),
        describe_reach(result),
        any(one.heterogeneity is not None for one in features)
        and "Heterogeneity was measured by Cochran's Q and I², and random effects were estimated "
        "by DerSimonian and Laird's method.",
        any(one.position is not None for one in features)
        and f"Found variants within {gap:g} Mb of each other were grouped into loci.",
        f"The sites and the center exchanged {result.communication.payload_bits.total:,} bits of "
        "payload.",
        analysis.fingerprint and f"The catalog's fingerprint was {analysis.fingerprint}.",
    ]
    return " ".join(sentence for sentence in sentences if isinstance(sentence, str))


def _test(analysis: Analysis) -> str | None:
    if analysis.test not in _TESTS:
        return None
    sides = "two-sided" if analysis.alternative == "two-sided" else "one-sided"
    return f"Tests were {sides}, at {_TESTS[analysis.test].format(analysis.level)}."
