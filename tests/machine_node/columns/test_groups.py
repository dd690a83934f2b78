"""Two groups of samples: which is the baseline, and groups from a design file."""

import numpy as np
import pytest

VALUES = np.random.default_rng(2).normal(size=(6, 8)).round(3)
# The first two samples minus the others.
DIFFERENCE = VALUES[:2].mean(axis=0) - VALUES[2:].mean(axis=0)
GENES = [f"g{letter}" for letter in "abcdefgh"]
MICE = [f"m{letter}" for letter in "uvwxyz"]
BY_SAMPLE = [["", *GENES], *zip(MICE, *VALUES.T, strict=True)]
DESIGN = "".join(f"{mouse},f,{'KO' if mouse < 'mw' else 'WT'}\n" for mouse in reversed(MICE))


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def grouped(baseline, compared):
    groups = ["arm", *[compared] * 2, *[baseline] * 4]
    return text([*row, group] for row, group in zip(BY_SAMPLE, groups, strict=True))


@pytest.mark.parametrize(
    ("baseline", "compared", "given"),
    [("CN", "AD", None), ("young", "Case", None), ("y", "x", "Y"), ("treated", "wt", "a,treated")],
)
def test_the_baseline_is_known_or_given(load, baseline, compared, given):
    site = load(grouped(baseline, compared), group_column="arm", baseline=given)
    assert site.z * site.unit == pytest.approx(DIFFERENCE, rel=1e-5)
    assert (site.contrast, site.notes) == ((baseline.lower(), compared.lower()), ())


def test_a_baseline_that_cannot_be_told_is_refused(refusal):
    assert "--baseline, one of 'a', 'b'" in refusal(grouped("a", "B"), group_column="arm")
    assert "--baseline, one of" in refusal(grouped("sham", "wt"), group_column="arm")
    assert "just one of" in refusal(grouped("a", "b"), group_column="arm", baseline="c")


def test_flip_turns_the_contrast_too(load):
    assert load(grouped("wt", "ko"), group_column="arm", flip=True).contrast == ("ko", "wt")


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("sample,sex,condition\n" + DESIGN + "elsewhere,m,het\n", {}),
        (("sex,line\n" + DESIGN).replace(",", "\t").encode("utf-16"), {"group_column": "line"}),
        (DESIGN.replace(",f,", " "), {}),
    ],
    ids=["a shared design", "R's", "no header"],
)
def test_groups_come_from_a_design_file(load, save, transposed, design, options):
    rows = zip(*BY_SAMPLE, strict=True) if transposed else BY_SAMPLE
    site = load(text(rows), design=str(save(design)), **options)
    assert site.z * site.unit == pytest.approx(DIFFERENCE, rel=1e-5)
    assert (list(site.labels), site.contrast) == (GENES, ("wt", "ko"))


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        ("id,sex,line\n" + DESIGN, "give --group-column"),
        ("id,sex,group\n" + DESIGN.replace("mu", "m-u"), "lacks the sample 'mu', but has 'm-u'"),
        ("id,sex,group\n" + DESIGN + "mu,f,WT\n", "two groups"),
        ("id,group\nq,WT\nr,KO\n", "none of its samples"),
        ("", "empty"),
    ],
)
def test_a_design_that_does_not_fit_is_refused(refusal, save, design, cause):
    assert cause in refusal(text(BY_SAMPLE), design=str(save(design)))


def test_raw_counts_are_named(load):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(3, 2, 200), (6, 200))
    assert "raw counts" in load(counts).notes[0]
    assert "raw counts" not in " ".join(load(np.log2(counts + 1.0)).notes)
