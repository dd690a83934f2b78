"""Signs that the model does not hold: unit noise at each site, independent, and few signals."""

import math
from collections.abc import Iterable, Mapping

from fusion_center.options import Options
from fusion_center.statistics.votes import Agreement
from sparsemeans.arrays import Floats
from sparsemeans.errors import InputError
from sparsemeans.robust import ENOUGH, centre_and_scale
from sparsemeans.terminal import first_few
from sparsemeans.v1.node_pb2 import Hello

# Above this share of features, the signal is not sparse.
DENSE = 0.05

# A departure must be large enough to matter, and too large for chance.
_MATTERS = 0.1
# In standard errors. The sites are many checks, and pooled z is one.
_RARE_AT_A_SITE, _RARE_WHEN_POOLED = 4.5, 3.0
# One sample's noise may differ this much between sites before their units are in doubt. Without
# sample counts, sizes may account for the square of it.
_UNIT_RATIO = 4


def site_null(hello: Hello) -> tuple[float, float]:
    """A site's centre and scale, if they are plainly not 0 and 1."""
    if max(abs(hello.centre), abs(hello.scale - 1)) <= _MATTERS:
        return 0.0, 1.0
    count = min(hello.dimension - hello.missing, ENOUGH)
    # Real sites wander a little, and the pooled check is the one that guards the answer.
    off = _departs(hello.centre, hello.scale, count, 1.5 * _MATTERS, _RARE_AT_A_SITE)
    return (hello.centre, max(hello.scale, 1e-3)) if off else (0.0, 1.0)


def check_sites(hellos: Mapping[str, Hello], options: Options) -> list[str]:
    _refuse_opposite_contrasts(hellos)
    off = [
        f"{name} (centre {hello.centre:.2f}, scale {hello.scale:.2f})"
        for name, hello in hellos.items()
        if site_null(hello) != (0, 1)
    ]
    warning = (
        f"z should have centre 0 and scale 1, but is shifted or rescaled at {first_few(off, 3)}: "
        "see `machine-node inspect`"
    )
    return [warning] * bool(off) + _check_units(hellos)


def units_differ(hellos: Iterable[Hello]) -> bool:
    return bool(_check_units({str(place): hello for place, hello in enumerate(hellos)}))


def _check_units(hellos: Mapping[str, Hello]) -> list[str]:
    # A unit of 0 is unknown, and one of 1 is that of a bare z.
    hellos = {name: hello for name, hello in hellos.items() if hello.unit not in (0, 1)}
    counted = all(hello.samples for hello in hellos.values())
    noise = {
        name: hello.unit * (math.sqrt(hello.effective_samples or hello.samples) if counted else 1)
        for name, hello in hellos.items()
    }
    if not noise:
        return []
    least, most = min(noise, key=noise.__getitem__), max(noise, key=noise.__getitem__)
    ratio = noise[most] / noise[least]
    return [
        f"standard errors at {most} are {ratio:,.0f} times those at {least}"
        f"{' for the same sample count' * counted}: unless it has few cases, check that all sites "
        "use the same units, and if they do not, use --weights samples"
    ] * (ratio > _UNIT_RATIO ** (1 if counted else 2))


def _refuse_opposite_contrasts(hellos: Mapping[str, Hello]) -> None:
    baselines = {
        hello.baseline.casefold(): name for name, hello in hellos.items() if hello.baseline
    }
    for name, hello in hellos.items():
        if hello.compared and (other := baselines.get(hello.compared.casefold())):
            raise InputError(
                f"{name} compares {hello.compared!r} with the baseline {hello.baseline!r}, but "
                f"{other} has {hellos[other].baseline!r} as its baseline: give each site the same "
                "--baseline"
            )


def pooled_null(
    options: Options, z: Floats, rounding_variance: float = 0.0
) -> tuple[tuple[float, float], list[str]]:
    """The centre and scale to test pooled z against, given typical features; and any warning."""
    centre, scale = centre_and_scale(z)
    scale = math.sqrt(max(scale**2 - rounding_variance, 1e-6))
    if options.empirical_null:
        return (centre, scale), [
            f"{_measured(centre, scale, len(z))}, and --empirical-null has rescaled it by them: "
            "that is right only if most features have no effect"
        ]
    return (0.0, 1.0), check_null(centre, scale, len(z), len(z))


def check_null(centre: float, scale: float, worth: float, features: int) -> list[str]:
    """`worth` is the count of pooled values that would tell the centre and scale as well."""
    if not _departs(centre, max(scale, 1), int(min(worth, ENOUGH)), _MATTERS, _RARE_WHEN_POOLED):
        return []
    # The two causes look alike, and the mend for one would wipe out the hits of the other.
    return [
        f"{_measured(centre, scale, features)}, not 0 and 1: either many features have an effect, "
        "and the answer stands, or the sites share noise or a shift, and p-values are too small; "
        "only knowledge of the study can tell which"
    ]


def _measured(centre: float, scale: float, features: int) -> str:
    return f"pooled z has centre {centre:.2f} and scale {scale:.2f} over {features:,} features"


def check_signs(agreements: Mapping[str, Agreement]) -> list[str]:
    return [
        f"the effects at {name} are opposite to the other sites' in {one.opposing} of "
        f"{one.opposing + one.agreeing} strong signals, which hides hits: if its contrast or "
        "allele is reversed, flip it with --flip, or a flip column in the --sites list"
        for name, one in agreements.items()
        if one.opposed
    ]


def check_sparse(found: int, dimension: int) -> list[str]:
    return [
        f"{found:,} of {dimension:,} features pass, so the signal is not sparse and little "
        "can be saved over pooling"
    ] * (found > max(DENSE * dimension, 20))


def check_bound(found: int, options: Options) -> list[str]:
    return [
        f"the answer fills --max-sparsity {found}, so more features may pass: raise it to see"
    ] * (found == options.max_sparsity)


def far_too_many(expected: float, dimension: int, sparsity: int | None) -> int:
    """A count of indices that neither chance nor a sparse signal explains."""
    return int(4 * expected + 10 * math.sqrt(expected)) + (sparsity or 0) + max(64, dimension // 20)


def _departs(centre: float, scale: float, count: int, matters: float, rare: float) -> bool:
    error = rare / math.sqrt(max(count, 1))
    # The scale's standard error is 0.8 of the centre's.
    return abs(centre) > max(matters, error) or abs(scale - 1) > max(matters, 0.8 * error)
