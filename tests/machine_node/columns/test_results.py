"""Results tables: each tool's columns, and the columns that only look like a z."""

import math

import numpy as np
import pytest
from scipy import special, stats

from machine_node.load import describe_file
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

P = 2 * stats.norm.sf(3)
# Of a 95% interval, for a standard error of 0.2.
HALF = 0.2 * stats.norm.isf(0.025)

# In each, the feature rs1 has z = -3 for the allele A.
TOOLS = {
    "GEMMA": ("chr rs ps n_miss allele1 allele0 beta se p_wald", f"1 @ 9 7 A G -.6 .2 {P}", None),
    "PLINK 1.9": ("CHR SNP BP A1 TEST NMISS OR STAT P", f"1 @ 9 A ADD 50 0.5 -3 {P}", 50),
    "PLINK 2": (
        "#CHROM POS ID REF ALT A1 OBS_CT OR LOG(OR)_SE",
        f"1 9 @ A G A 50 {math.exp(-0.6)} .2",
        50,
    ),
    "REGENIE": ("ID ALLELE0 ALLELE1 N BETA CHISQ LOG10P", f"@ G A 50 -.6 9 {-math.log10(P)}", 50),
    "SAIGE": (
        "MarkerID Allele1 Allele2 AF_Allele2 BETA SE Tstat var p.value N_case N_ctrl",
        f"@ G A .1 -.6 .2 -15 25 {P} 20 30",
        50,
    ),
    "GWAS-SSF": (
        "effect_allele other_allele beta odds_ratio standard_error variant_id rsid n",
        f"A G #NA {math.exp(-0.6)} .2 1_9_G_A @ 50",
        50,
    ),
    "METAL": ("MarkerName Allele1 Allele2 Weight Zscore P-value", f"@ a g 50 -3 {P}", 50),
    "GCTA": ("SNP A1 A2 freq b se p N", f"@ A G .1 -.6 .2 {P} 50", 50),
    "LDSC": ("SNP A1 A2 Z N", "@ A G -3 50", 50),
    "SNPTEST": (
        "rsid alleleA alleleB all_total all_OR all_OR_lower all_OR_upper frequentist_add_pvalue "
        "frequentist_add_info frequentist_add_beta_1:add/bin1=1 frequentist_add_se_1",
        f"@ G A 50 1.5 1.1 2 {P} 1 -.6 .2",
        50,
    ),
    "REGENIE's HTP, a trait with cases": (
        "Name Ref Alt Effect LCI_Effect UCI_Effect Pval Num_Cases Num_Controls Info",
        f"@ G A {math.exp(-0.6)} {math.exp(-0.6 - HALF)} {math.exp(-0.6 + HALF)} {P} 20 30 MAC=3",
        50,
    ),
    "REGENIE's HTP, a quantitative trait": (
        "Name Ref Alt Effect LCI_Effect UCI_Effect Pval Num_Cases Num_Controls Info",
        f"@ G A -.6 {-0.6 - HALF} {-0.6 + HALF} {P} 50 NA MAC=3",
        50,
    ),
    "REF and ALT": ("ID REF ALT BETA SE", "@ G A -.6 .2", None),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_columns_are_recognised(load, tool):
    header, row, samples = TOOLS[tool]
    site = load("\n".join([header, row.replace("@", "rs1"), row.replace("@", "rs2")]))
    assert site.z == pytest.approx([-3, -3], rel=1e-5)
    assert (site.labels[0], site.samples) == ("rs1\tA", samples)


def test_deseq2s_stat_may_be_a_chi_square(load):
    site = load(f",log2FoldChange,lfcSE,stat,pvalue,padj\na,-.6,.2,9,{P},1\nb,.1,.2,.25,.62,1\n")
    assert site.z == pytest.approx([-3, 0.5])
    assert site.unit == pytest.approx([0.2, 0.2])


def test_limmas_t_and_b_are_not_z(load):
    site = load(f"logFC\tt\tP.Value\tadj.P.Val\tB\na\t-1.5\t-8\t{P}\t.9\t4\nb\t.3\t9\t{P}\t.9\t5\n")
    assert site.z == pytest.approx([-3, 3])
    assert site.z * site.unit == pytest.approx([-1.5, 0.3])


@pytest.mark.parametrize(
    ("columns", "options"),
    [(("effect", "se", "p"), {}), (("z", "p"), {}), (("t", "df"), {}), (("t",), {"samples": 8})],
)
def test_a_t_with_few_degrees_of_freedom_is_mapped(load, columns, options):
    lines = [",".join(["name", *columns])]
    t = np.array([-9, 0.5, 2.5, 4])
    for value in t:
        row = {"effect": value / 2, "se": 0.5, "z": value, "t": value, "df": 6}
        row["p"] = 2 * stats.t.sf(abs(value), 6)
        lines.append(",".join([f"g{value}", *(str(row[column]) for column in columns)]))
    expected = stats.norm.ppf(stats.t.cdf(t, 6))
    assert load("\n".join(lines), **options).z == pytest.approx(expected, rel=1e-5)


def test_an_unsigned_z_gives_way_to_the_effect(load):
    site = load("id,z,beta,se\na,3,-.6,.2\nb,1,.2,.2\n")
    assert site.z == pytest.approx([-3, 1])
    assert "signs disagree" in site.notes[0]


@pytest.mark.parametrize(
    ("cell", "log10_p"),
    [
        ("2E-400", -400 + math.log10(2)),
        ("1e-5000", -5000),
        ("<1e-16", -16),
        ("0.0000", -4.30103),
        ("0", -323.306),
    ],
)
def test_tiny_p_values_do_not_underflow(load, cell, log10_p):
    z = load(f"id,beta,p\na,-1,{cell}\nb,1,1\n").z
    assert (special.log_ndtr(float(z[0])) + math.log(2)) / math.log(10) == pytest.approx(
        log10_p, rel=1e-5
    )
    assert z[1] == 0


def test_every_dropped_row_is_counted_and_reported(load):
    site = load("id,beta,se\na,1,1\nb,NA,1\nc,1,0\nd,inf,1\na,5,1\n,1,1\ne,2,1\nTotal,9,5\n")
    assert list(site.labels) == list("abcde")
    np.testing.assert_array_equal(site.z, [1, np.nan, np.nan, np.nan, 2])
    assert site.dropped == 6
    for cause in ("row of totals", "no name", "repeated name", "3 features with no usable"):
        assert cause in " ".join(site.notes)


def test_covariate_rows_are_left_out(load):
    site = load("ID TEST BETA SE\na AGE 9 1\na ADD 1 1\nb AGE 9 1\nb ADD 2 1\n")
    assert (site.z.tolist(), site.dropped) == ([1, 2], 2)


def test_a_variant_without_a_name_is_called_by_its_position(load):
    site = load("chr pos id ea oa z\nchr1 1e+05 . G A 1\n2 7 rs2 C T 2\n")
    assert list(site.labels) == ["1:100000:A:G\tG", "rs2\tC"]


@pytest.mark.parametrize("top", ["## remark\n", "g@,NA,NA\n", "g@,1,NA\n"])
def test_the_numbers_may_start_far_down(load, top):
    above = "".join(top.replace("@", str(n)) for n in range(500))
    assert load(f"id,beta,se\n{above}a,1,1\nb,4,2\n").z[-2:].tolist() == [1, 2]


def test_columns_can_be_named_or_numbered(load):
    content = "what,z,size,error\na,9,1,2\nb,9,3,2\n"
    assert load(content, columns="effect=Size, se=4").z.tolist() == [0.5, 1.5]
    assert load(content, columns="z=size").z.tolist() == [1, 3]
    assert list(load("a 1.5\nb 2\n", columns="name=1,z=2").labels) == ["a", "b"]


def test_guesses_are_reported(load):
    assert "'locus' as the features' names" in load("locus,z\na,1\nb,2\n").notes[0]
    assert "effect allele" in load("id,allele1,allele2,z\na,A,G,1\nb,A,G,2\n").notes[0]
    assert "into dates" in load("gene,z\n1-Mar,1\nb,2\n").notes[0]
    assert (
        "no z is negative" in load("id,z\n" + "".join(f"g{n},1.{n}\n" for n in range(40))).notes[0]
    )


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("SNP,P\na,.1\nb,.2\n", {}, "the header reads 'SNP', 'P'"),
        ("gene,logFC,padj\na,1,.1\nb,2,.2\n", {}, "no z"),
        ("gene,stat,m,k\na,1,2,3\nb,2,3,5\n", {}, "no z"),
        ("id,Tstat,var\na,1,2\nb,2,3\n", {}, "no z"),
        ("id,t\na,1\nb,2\n", {}, "degrees of freedom"),
        (
            "id,beta,p\na,1,.1\nb,2,7.3\n",
            {},
            "line 3 has '7.3' in column 'p', which is not a p-value",
        ),
        ("id,z,Z\na,1,2\nb,2,3\n", {}, "two columns may be the z"),
        ("id,z\na,1\nb,2\n", {"columns": "z=score"}, "no one column is named 'score'"),
        ("id,z\na,1\nb,2\n", {"sigma": 2}, "drop --sigma"),
        ("id,z\n", {}, "no rows"),
        ("id,z\n" + "a,1\nb,2\n" * 20, {}, "most names repeat"),
    ],
)
def test_what_cannot_be_read_surely_is_refused(refusal, content, options, cause):
    assert cause in refusal(content, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"columns": "z"},
        {"columns": "y=a"},
        {"encoding": "klingon"},
        {"columns": "z=a", "group_column": "g"},
    ],
)
def test_wrong_options_are_refused(options):
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        ReadOptions(**options)


def test_inspect_shows_how_a_file_was_understood(save):
    z = np.random.default_rng(0).normal(1, 2, 4000)
    rows = "".join(f"g{n},{value},1,90\n" for n, value in enumerate(z))
    text = describe_file(save(f"id,beta,se,n\n{rows}\x1b[31m,NA,1,90\n"), ReadOptions())
    facts = {line[:13].strip(): line[13:] for line in text.splitlines()}
    assert facts["columns"] == "name=id, effect=beta, se=se, n=n"
    assert facts["features"].startswith("4,000 kept, 1 dropped")
    assert "n = 90 from the file" in facts["weight"]
    # Four standard errors.
    assert float(facts["z centre"].split()[0]) == pytest.approx(1, abs=0.13)
    assert float(facts["z scale"].split()[0]) == pytest.approx(2, abs=0.11)
    assert "\x1b" not in text
