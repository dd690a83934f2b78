"""A small study of variants at unequal sites, as nodes would hold it."""

import numpy as np

from machine_node.site import Site

DIMENSION = 3000
SAMPLES = [4000.0, 900.0, 2500.0, 1500.0, 6000.0]
# Three loci on chromosome 1, with variants 100 kb apart, and two on chromosome X.
CAUSAL = [100, 101, 103, 300, 600, 2100, 2900]


def effects_and_errors(spread=0.3):
    """A row for each site. The first causal variant's effect varies; two sites lack the second."""
    rng = np.random.default_rng(0)
    se = rng.uniform(1, 1.6, (len(SAMPLES), DIMENSION)) / np.sqrt(SAMPLES)[:, None]
    beta = se * rng.standard_normal(se.shape)
    beta[:, CAUSAL] += [0.3, 0.2, -0.16, 0.15, -0.17, 0.14, 0.18]
    beta[:, CAUSAL[0]] += spread * np.array([0.3, -0.5, 0, 0.6, -0.2])
    beta[1:3, CAUSAL[1]] = se[1:3, CAUSAL[1]] = np.nan
    return beta, se


def variant_sites(spread=0.3):
    labels = [f"rs{index}\tA" for index in range(DIMENSION)]
    loci = [f"{'12X'[i // 1000]}\t{(i % 1000 + 1) * 100_000}\tG" for i in range(DIMENSION)]
    return [
        Site(
            z=(beta / se).astype(np.float32),
            unit=se.astype(np.float32),
            standard_errors=True,
            samples=samples,
            counts=(samples - np.arange(DIMENSION) % 7 * 30).astype(np.float32),
            labels=labels,
            longest_label=max(map(len, labels)),
            loci=loci,
            longest_locus=max(map(len, loci)),
            fingerprint=b"\x12\xab",
        )
        for beta, se, samples in zip(*effects_and_errors(spread), SAMPLES, strict=True)
    ]
