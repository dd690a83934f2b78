"""Formats that pack several values into a cell."""

import pytest

VCF = """\
##fileformat=VCFv4.2
##FORMAT=<ID=ES,Number=A,Type=Float,Description="Effect size, of ALT">
#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT height weight
1 100 rs1 C T . PASS AF=0.1 ES:SE:LP:AF:SS:NC:SI -0.6:0.2:2.5687:0.1:100:20:0.9 0.1:0.1:0.4985
1 200 . G A . PASS RSID=rs2 SS:NC:SE:ES:SI 100:20:0.5:1:0.9 100:20:1:2:0.9
2 300 rs3 G GA . PASS . ES:SE:LP:SS:NC:SI 0.5:0.5:0.4985:100:20:0.2 .
""".replace(" ", "\t")


def test_gwas_vcf_gives_the_effect_of_alt_whatever_each_rows_format(load):
    content = VCF.replace("SS:NC:SE:ES:SI\t100", "LP:SS:NC:SE:ES:SI\t1.342:100")
    site = load(content, where="study=height")
    assert list(site.labels) == ["rs1\tT", "rs2\tA", "rs3\tGA"]
    assert site.z.tolist() == pytest.approx([-3, 2, 1])
    assert site.unit.tolist() == pytest.approx([0.2, 0.5, 0.5])
    assert (site.samples, site.effective_counts, site.notes) == (100, 64, ())
    assert len(load(content, where="study=height", min_info=0.5).z) == 2


def test_a_vcf_must_hold_one_study_of_effects(load, refusal):
    assert "--where study=..., one of 'height', 'weight'" in refusal(VCF)
    assert load(VCF, where="study=weight").z[0] == pytest.approx(1)
    assert "no effects" in refusal(VCF.replace("ES", "GT"))


@pytest.mark.parametrize(
    ("headings", "cells"), [("BETA SEBETA TSTAT", "-.6 .2 -3"), ("SCORE N.CASE", "-3 9")]
)
def test_epacts_counts_the_second_allele_of_its_marker(load, headings, cells):
    rows = (f"20 {n} {n} 20:{n}_A/G_Upstream:X 266 9 1 .02 .0027 {cells}\n" for n in (5, 6))
    header = f"#CHROM BEGIN END MARKER_ID NS AC CALLRATE MAF PVALUE {headings}\n"
    site = load((header + "".join(rows)).replace(" ", "\t"))
    assert site.z.tolist() == pytest.approx([-3, -3])
    assert (site.labels[0], site.samples) == ("20:5_A/G_Upstream:X\tG", 266)
