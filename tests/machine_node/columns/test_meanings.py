"""What a table's numbers mean. Each table is written from one known truth, which must come back."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

from machine_node.columns import results

RNG = np.random.default_rng(3)
ROWS = 400
Z = RNG.standard_normal(ROWS)
Z[:4] = [6, -7, 5, -5.5]
SE = RNG.uniform(0.05, 0.2, ROWS)
EFFECT = Z * SE
P = 2 * stats.norm.sf(np.abs(Z))
NAMES = [f"g{n}" for n in range(ROWS)]


def table(digits=".6g", header=True, /, **columns):
    """Tab-separated. A column is a value, values, or values and their format."""
    texts = []
    for column in columns.values():
        values, style = column if isinstance(column, tuple) else (column, digits)
        values = np.broadcast_to(values, ROWS).tolist()
        texts.append([format(v, style) if isinstance(v, float) else str(v) for v in values])
    rows = [list(columns)] * header + list(zip(*texts, strict=True))
    return "".join("\t".join(row) + "\n" for row in rows)


def changed(values, **rows):
    values = np.array(values, dtype=object)
    for row, value in rows.items():
        values[int(row[1:])] = value
    return values


def ends(level=0.95):
    half = stats.norm.isf((1 - level) / 2) * SE
    return EFFECT - half, EFFECT + half


def assert_true(site, tolerance=1e-3):
    assert site.z == pytest.approx(Z, abs=tolerance)
    assert site.unit == pytest.approx(SE, rel=max(tolerance, 0.01))
    assert site.standard_errors


def test_a_clean_table_gives_no_note(load):
    site = load(table(id=NAMES, beta=changed(EFFECT, r9="NA"), se=SE, p=changed(P, r9="NA")))
    assert (site.notes, dict(site.drops)) == ((), {"with no usable statistic": 1})


@pytest.mark.parametrize("p", [{"p": P}, {"LOG10P": -np.log10(P)}], ids=["p", "log10p"])
@pytest.mark.parametrize("factor", [1 / 9, 0.8, 1.5])
def test_a_corrected_p_is_the_test_and_its_standard_error_no_weight(load, p, factor):
    site = load(table(id=NAMES, beta=EFFECT, se=np.where(np.abs(Z) > 2, SE * factor, SE), **p))
    assert_true(site)
    assert not site.notes


def test_a_p_that_differs_near_zero_leaves_the_weight_alone(load):
    site = load(table(id=NAMES, beta=changed(EFFECT, r9=1e-6), se=SE, p=changed(P, r9=0.7)))
    assert site.unit[9] == pytest.approx(SE[9], rel=1e-4)


@pytest.mark.parametrize("floor", ["2.2e-16", "0", "<1e-10", "1e-200"])
def test_a_p_at_its_floor_corrects_nothing(load, floor):
    effect = changed(EFFECT, r0=40 * SE[0], r1=-50 * SE[1])
    site = load(table(id=NAMES, beta=effect, se=SE, p=changed(P, r0=floor, r1=floor)))
    assert site.z[:2] == pytest.approx([40, -50], rel=1e-4)


@pytest.mark.parametrize("z", [{}, {"z": Z}], ids=["p", "z"])
def test_shrunken_effects_are_tested_by_p_and_weigh_nothing(load, z):
    kept = Z**2 / (Z**2 + 4)
    site = load(table(id=NAMES, logFC=EFFECT * kept, lfcSE=SE * kept**0.5, pvalue=P, **z))
    assert site.z == pytest.approx(Z, abs=1e-3)
    assert not site.standard_errors


@pytest.mark.parametrize(("df", "mapped", "weighs"), [(8, 1, False), (50, 1, True), (300, 0, True)])
def test_a_t_passes_for_a_z_only_with_many_degrees_of_freedom(load, df, mapped, weighs):
    p = 2 * stats.t.sf(np.abs(Z), df)
    site = load(table(id=NAMES, beta=EFFECT, se=SE, p=p))
    expected = np.sign(Z) * stats.norm.isf(p / 2) if mapped else Z
    assert site.z == pytest.approx(expected, abs=1e-3)
    assert site.standard_errors == weighs


def test_p_has_the_digits_that_rounded_effects_lack(load):
    site = load(table(id=NAMES, beta=(EFFECT / 100, ".3f"), se=(SE / 100, ".3f"), p=P))
    assert site.z == pytest.approx(Z, abs=0.011)
    assert (site.standard_errors, site.notes) == (True, ())


def test_a_weak_row_loses_the_weight_of_a_false_standard_error(load):
    row = np.abs(np.abs(Z) - 0.1).argmin()
    assert_true(load(table(id=NAMES, beta=EFFECT, se=changed(SE, **{f"r{row}": SE[row] / 9}), p=P)))


def test_coarse_standard_errors_without_p_are_named(load):
    assert "too few digits" in load(table(id=NAMES, beta=EFFECT, se=(SE / 4, ".2f"))).notes[0]
    assert not load(table(id=NAMES, beta=Z, se=1)).notes


def test_a_sign_lost_to_rounding_is_not_guessed(load):
    effect = changed(np.round(EFFECT, 2) + 0.0, r0=0.0)
    site = load(table(id=NAMES, beta=effect, p=P))
    assert np.isnan(site.z[0])
    assert site.z[1] == pytest.approx(-7, abs=1e-3)


def test_effects_have_the_digits_that_a_rounded_p_lacks(load):
    assert_true(load(table(id=NAMES, beta=EFFECT, se=SE, p=np.round(P, 2))), 0.011)


def test_a_rounded_p_of_0_has_not_underflowed(load):
    site = load(table(id=NAMES, beta=EFFECT, p=np.round(P, 3)))
    assert site.z[0] == pytest.approx(stats.norm.isf(0.0005 / 2), rel=1e-5)


def test_a_withheld_p_is_a_missing_row(load):
    site = load(table(id=NAMES, beta=EFFECT, se=SE, p=changed(P, r0="NA", r1=-1)))
    assert np.flatnonzero(np.isnan(site.z)).tolist() == [0, 1]
    assert dict(site.drops) == {"whose p-value was withheld": 2}


def test_a_p_given_only_for_the_strongest_withholds_nothing(load):
    assert_true(load(table(id=NAMES, beta=EFFECT, se=SE, p=np.where(P < 0.05, P, np.nan))))


def test_halved_p_values_are_no_stronger_test(load):
    assert_true(load(table(id=NAMES, beta=EFFECT, se=SE, p=P / 2)))


@pytest.mark.parametrize(
    "p", [stats.norm.sf(Z), stats.false_discovery_control(P), RNG.permutation(P)], ids=range(3)
)
def test_p_values_of_something_else_are_refused(load, refusal, p):
    content = table(id=NAMES, beta=EFFECT, se=SE, p=p)
    assert "--columns p=" in refusal(content)
    assert_true(load(content, columns="p="))


@pytest.mark.parametrize(
    ("lower", "upper", "level"),
    [
        ("L95", "U95", 0.95),
        ("ci_lower", "ci_upper", 0.95),
        ("conf.low", "conf.high", 0.95),
        ("CI.L", "CI.R", 0.95),
        ("Lower 90% limit", "Upper 90% limit", 0.9),
        ("OR_99L", "OR_99U", 0.99),
        ("[0.025", "0.975]", 0.95),
    ],
)
@pytest.mark.parametrize("heading", ["beta", "uplift", "OR", "Effect as a ratio", "Effect"])
def test_an_interval_gives_the_standard_error(load, lower, upper, level, heading):
    scale = np.exp if heading[0].isupper() else np.asarray
    low, high = map(scale, ends(level))
    assert_true(load(table(id=NAMES, **{upper: high, heading: scale(EFFECT), lower: low})))


def test_an_intervals_level_can_be_given(load):
    content = table(id=NAMES, b=EFFECT, x=ends(0.8)[0], y=ends(0.8)[1])
    assert_true(load(content, columns="effect=b,lower=x,upper=y", interval_level=0.8))


def test_a_logarithm_may_stand_beside_its_ratios_interval(load):
    assert_true(load(table(id=NAMES, beta=EFFECT, L95=np.exp(ends()[0]), U95=np.exp(ends()[1]))))


@pytest.mark.parametrize("others", [{"p": P}, {"se": SE, "p": P}, {"z": Z}], ids=range(3))
def test_the_test_shows_an_effect_to_be_a_ratio(load, others):
    site = load(table(id=NAMES, effect=np.exp(EFFECT), **others))
    assert site.z * site.unit == pytest.approx(EFFECT, abs=1e-3)


@pytest.mark.parametrize("others", [{"p": P}, {"se": SE * 12, "p": P}], ids=range(2))
def test_the_test_shows_positive_effects_around_1_to_be_differences(load, others):
    site = load(table(id=NAMES, effect=np.abs(EFFECT) * 12, **others))
    assert site.z * site.unit == pytest.approx(np.abs(EFFECT) * 12, abs=1e-2)


def test_a_ratio_that_nothing_confirms_is_asked_about(load, refusal):
    content = table(id=NAMES, effect=np.exp(EFFECT), se=SE)
    assert "--columns ratio=" in refusal(content)
    assert_true(load(content, columns="ratio=effect"))
    assert "often negative" in refusal(table(id=NAMES, OR=EFFECT, se=SE))


@pytest.mark.parametrize(
    "columns",
    [
        {"": NAMES, "logFC": EFFECT, "logCPM": SE, "F": Z**2, "PValue": P, "FDR": 1},
        {"": NAMES, "p_val": P, "avg_logFC": EFFECT, "pct.1": SE, "pct.2": SE, "p_val_adj": 1},
        {"": np.arange(ROWS), "names": NAMES, "scores": Z, "logfoldchanges": EFFECT, "pvals": P},
        {"gene": NAMES, "logFC": EFFECT, "P.Value": P, **{f"s{n}": SE for n in range(40)}},
    ],
    ids=["edgeR", "Seurat", "scanpy", "results beside their samples"],
)
def test_expression_tools_give_z_by_p_and_no_weights(load, columns):
    site = load(table(**columns))
    assert site.z == pytest.approx(Z, abs=1e-3)
    assert (list(site.labels), site.standard_errors, site.notes) == (NAMES, False, ())


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "columns",
    [
        {"k": NAMES, "u": EFFECT, "v": SE, "w": P},
        {"k": NAMES, "u": np.exp(EFFECT), "v": SE, "w": P},
        {"k": NAMES, "u": EFFECT * 50, "v": SE * 50, "w": 900},
        {"k": NAMES, "u": ends()[0] + 9, "v": EFFECT + 9, "w": ends()[1] + 9},
        {"k": 7 * np.arange(ROWS) + 100, "u": EFFECT, "v": SE, "w": P},
    ],
    ids=range(5),
)
def test_results_never_pass_for_samples(refusal, header, columns):
    assert "look like results" in refusal(table(".6g", header, **columns))


def test_a_few_rows_of_results_show_by_their_p_values(refusal):
    lines = table(".6g", False, k=NAMES, u=EFFECT, v=SE, w=P).splitlines(keepends=True)
    assert "add a header" in refusal("".join(lines[:12]))


def test_a_table_of_alleles_is_no_matrix(refusal):
    assert "no z" in refusal(table(id=NAMES, ref="A", alt="G", u=Z, v=-Z, w=EFFECT))


def test_an_infinite_effect_is_a_failed_fit_whatever_its_p(load):
    assert np.isnan(load(table(id=NAMES, beta=changed(EFFECT, r0="inf"), se=SE, p=P)).z[0])


def test_a_flag_for_matrices_does_not_make_results_one(refusal):
    assert "drop --features-in" in refusal(table(gene=NAMES, beta=EFFECT, p=P), features_in="rows")


def test_row_numbers_are_never_names(load, refusal):
    codes, counting = RNG.permutation(ROWS) * 31 + 999, np.arange(ROWS) + 1
    assert load(table(**{"": counting}, ENTREZID=codes, z=Z)).labels[0] == str(codes[0])
    assert load(table(**{"": codes}, z=Z)).labels[0] == str(codes[0])
    assert load(table(**{"": counting}, z=Z)).labels is None
    for columns in (
        {"": counting, "code": codes, "zscore": Z},
        {"": RNG.permutation(counting), "z": Z},
        {"": counting, "z": Z[np.argsort(P)]},
        {"id": counting, "z": np.sort(Z)},
        {"beta": EFFECT[np.argsort(P)], "p": np.sort(P)},
    ):
        assert "row numbers" in refusal(table(**columns))


def test_a_sparse_column_is_not_sorted(load):
    z = np.where(np.arange(ROWS) % 21 == 0, 5, 0)
    assert load(table(z=z)).z.tolist() == z.tolist()


def test_a_joined_table_may_repeat_a_column_but_not_contradict_it(load, refusal):
    assert len(load(table(id=NAMES, z=Z, chr=1, CHR=1)).z) == ROWS
    assert "two columns may be the position" in refusal(table(id=NAMES, z=Z, pos=1, POS=2))


def test_a_file_of_significant_rows_is_named(load):
    lines = table(id=NAMES, beta=EFFECT, se=SE).splitlines(keepends=True)
    site = load(lines[0] + "".join(np.array(lines[1:])[P < 0.1]))
    assert "only its significant rows" in site.notes[0]


@pytest.mark.parametrize("column", ["cluster", "what was compared"])
@pytest.mark.parametrize("shared", [20, ROWS])
def test_stacked_comparisons_are_refused_until_one_is_chosen(load, refusal, column, shared):
    first = table(id=NAMES, beta=-EFFECT, se=SE, kind="coding", **{column: "B vs A"})
    second = table(id=NAMES, beta=EFFECT, se=SE, kind="coding", **{column: "C, D vs A"})
    content = second + "".join(first.splitlines(keepends=True)[1 : shared + 1])
    assert f"by column '{column}'" in refusal(content)
    site = load(content, where=f"{column}=C, D vs A,kind=coding")
    assert_true(site)
    assert (site.notes, dict(site.drops)) == ((), {"left out by --where": shared})
    assert "holds 'C, D vs A', 'B vs A'" in refusal(content, where=f"{column}=E")


def test_a_column_of_contrasts_stacks_them_even_if_no_name_repeats(load, refusal):
    content = table(id=NAMES, beta=EFFECT, se=SE, contrast=changed(["a"] * ROWS, r399="b"))
    assert "--where 'contrast=a'" in refusal(content)
    assert len(load(content, where="contrast=a").z) == ROWS - 1
    assert_true(load(content, columns="comparison="))


def test_a_few_repeated_names_are_no_stack(load):
    site = load(table(id=changed(NAMES, r1="g0"), z=Z, way=np.where(Z > 0, "up", "down")))
    assert site.dropped == 1


def test_alleles_under_unknown_headings_are_asked_about(load, refusal):
    content = table(id=NAMES, minor="A", major="g", z=Z)
    assert "'minor' and 'major' hold alleles" in refusal(content)
    assert load(content, columns="allele=major,other=minor").labels[0] == "g0\tG"


@pytest.mark.parametrize(
    ("columns", "options", "frequency"),
    [
        ({"A1": "A", "A2": "G", "FRQ": 0.1}, {}, 0.1),
        ({"A1": "A", "A2": "G", "Freq_A2": 0.1}, {}, 0.9),
        ({"A1": "A", "A2": "G", "A1FREQ": 0.1}, {"columns": "allele=A2,other=A1"}, 0.9),
        ({"A1": "A", "A2": "G", "EAF": 0.1}, {"columns": "allele=A2,other=A1"}, 0.1),
        ({"A1": "A", "A2": "G", "FRQ": 0.1}, {"columns": "allele=A2,other=A1"}, None),
        ({"A1": "A", "A2": "G", "EAF": 1e300}, {}, np.nan),
        ({"REF": "A", "ALT": "G", "A1": "A", "ALT_FREQS": 0.1}, {}, 0.9),
        ({"Allele1": "A", "Allele2": "G", "AF_Allele2": 0.1}, {}, 0.1),
        ({"A1": "A", "A2": "G", "f": 0.1}, {"columns": "frequency=f"}, 0.1),
        ({"A1": "A", "A2": "G", "MAF": 0.1}, {}, None),
    ],
)
def test_a_frequency_is_turned_to_the_effect_alleles(load, columns, options, frequency):
    with mock.patch.object(results, "features_of", wraps=results.features_of) as features_of:
        load(table(id=NAMES, z=Z, **columns), **options)
    found = features_of.call_args.args[0].row(0, named=True).get("frequency")
    assert found == pytest.approx(frequency, nan_ok=True)


def test_each_features_sample_counts_are_kept(load):
    cases = np.where(np.arange(ROWS) < 10, 50, 100)
    site = load(table(id=NAMES, z=Z, N_cases=cases, N_controls=900))
    assert (site.samples, site.counts.tolist()) == (1000, (cases + 900).tolist())
    assert site.effective_counts == pytest.approx(4 / (1 / cases + 1 / 900))
    site = load(table(id=NAMES, z=Z, N=1000, Neff=360.125))
    assert (site.samples, site.counts, site.effective_counts) == (1000, None, 360.125)


@pytest.mark.parametrize("heading", ["EAF", "MAF"])
def test_filters_drop_variants_without_a_note(load, refusal, heading):
    frequency = changed([0.3] * ROWS, r0=0.009, r1=0.995, r2=0.99, r3="NA")
    info = changed([0.9] * ROWS, r0=0.1, r4=0.79, r5=0.8)
    content = table(id=NAMES, A1="A", A2="G", z=Z, INFO=info, **{heading: frequency})
    site = load(content, min_maf=0.01, min_info=0.8)
    assert site.z == pytest.approx(np.delete(Z, [0, 1, 4]), abs=1e-4)
    assert (list(site.drops.values()), site.notes) == ([2, 1], ())
    assert "--columns info=" in refusal(table(id=NAMES, z=Z), min_info=0.8)


def test_genomic_control_keeps_the_effects_and_never_inflates(load):
    inflation = np.median((1.5 * Z) ** 2) / stats.chi2.ppf(0.5, 1)
    site = load(table(id=NAMES, beta=EFFECT, se=SE / 1.5), genomic_control=True)
    assert site.corrected_inflation == pytest.approx(inflation, rel=1e-4)
    assert site.z == pytest.approx(1.5 * Z / inflation**0.5, abs=1e-3)
    assert site.z * site.unit == pytest.approx(EFFECT, abs=1e-4)
    site = load(Z / 2, genomic_control=True)
    assert (site.z, site.corrected_inflation) == (pytest.approx(Z / 2), None)


def test_flip_turns_every_sign(load):
    assert_true(load(table(id=NAMES, beta=-EFFECT, se=SE), flip=True))
    assert load(-Z, flip=True).z == pytest.approx(Z)
