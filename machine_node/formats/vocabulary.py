"""The column names that tools write, and what each means. A new tool's names go here.

Names are compared without case, spaces or punctuation, and earlier ones are preferred. Left out on
purpose: adjusted p-values, chi-squares, SAIGE's Tstat (a score, not a z) and DESeq2's stat (a
chi-square after its likelihood-ratio test).
"""

import re
from typing import NamedTuple


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPELLINGS = {
    "name": _words(
        "feature featureid featurename rsid rs snp snpid markername markerid marker variantid "
        "variant geneid ensemblgeneid ensemblid probeid probe id transcriptid targetid gene genes "
        "genename genesymbol symbol protein proteinid name term rsids rsnumber ensembl entrezid "
        "entrez entrezgene entrezgeneid metric"
    ),
    "z": _words("z zscore zstat zvalue zval zstatistic waldz"),
    "effect": _words(
        "beta effect effectsize estimate log2foldchange logfc log2fc avglog2fc lfc logor "
        "logodds coef coefficient meandiff avglogfc avgdiff logfoldchange logfoldchanges loghr "
        "lnor logoddsratio"
    ),
    "ratio": _words("or oddsratio hazardratio hr riskratio relativerisk"),
    "se": _words("se stderr stderror standarderror sebeta betase lfcse logorse selogor"),
    "p": _words("p pvalue pval pwald pboltlmm pboltlmminf plrt pscore prt prz pvals pvalues"),
    "log10p": _words(
        "log10p neglog10pvalue neglog10p mlog10p minuslog10p log10pvalue mlogp neglog10pval"
    ),
    "t": _words("t tvalue tstatistic"),
    "df": _words("df dof dftotal"),
    "n": _words("n obsct samplesize nsamples samples ntotal totaln nobs"),
    "effective_n": _words("neff neffective effectiven effectivesamplesize effn"),
    "cases": _words("ncase ncases numcases ncas casen nca cases"),
    "controls": _words("nctrl nctrls ncontrol ncontrols numcontrols ncon controln nco controls"),
    "allele": _words("effectallele ea testedallele codedallele a1 allele1 alt altallele"),
    "other": _words(
        "otherallele noneffectallele noncodedallele nea oa omitted a2 a0 allele0 allele2"
    ),
    "ref": _words("ref refallele"),
    "alt": _words("alt altallele"),
    "chromosome": _words("chr chrom chromosome chrname chrid"),
    "position": _words("pos bp basepairlocation position genpos ps basepair bppos"),
    "test": _words("test"),
    "comparison": _words("contrast comparison"),
    "maf": _words("maf minorallelefrequency minoraf allmaf"),
    "info": _words(
        "info infoscore imputationinfo impinfo imputationquality impquality rsq machr2 "
        "imputationr2 dr2"
    ),
}


class Tool(NamedTuple):
    """Where a tool departs from SPELLINGS."""

    # A pattern for each of the headings that together tell it from others.
    marks: list[str]
    # A pattern for each role's heading, which is tried first.
    headings: dict[str, str]

    def wrote(self, keys: list[str]) -> bool:
        lines = "\n".join(keys)
        return all(re.search(f"^{mark}$", lines, re.MULTILINE) for mark in self.marks)


def _tool(marks: str, **headings: str) -> Tool:
    return Tool(marks.split(), headings)


_ADDITIVE = "[a-z0-9]{0,99}frequentistadd[a-z0-9]{0,99}"
EPACTS = _tool(
    "markerid ns callrate", position="beg|begin", n="ns", cases="nscase", controls="nsctrl"
)
TOOLS = {
    "EPACTS": EPACTS,
    "EPACTS' score test": _tool("markerid callrate score", z="score"),
    "GWAS-VCF": _tool(
        "format es lp", effect="es", log10p="lp", n="ss|ns", cases="nc", info="si", name="rsid"
    ),
    "METAL": _tool("markername direction", allele="allele1"),
    "METAL's samples": _tool("markername zscore", n="weight"),
    "SAIGE": _tool("a[cf]allele2", allele="allele2", other="allele1"),
    "scanpy": _tool("names scores", name="names", t="scores", comparison="group"),
    "Seurat": _tool("pct1 pct2", comparison="cluster"),
    "SNPTEST": _tool(
        f"allelea alleleb {_ADDITIVE}",
        allele="alleleb",
        other="allelea",
        effect=_ADDITIVE + "beta1.*",
        se=_ADDITIVE + "se1.*",
        p=_ADDITIVE + "(?<!wald)pvalue",
        n="alltotal",
        cases="casestotal",
        controls="controlstotal",
    ),
}

# A frequency's heading, around the words that say whose it is. MAF is no allele's in particular.
FREQUENCY = re.compile(r"(.{0,20}?)(?:allele)?(?:frequency|freqs?|frq|af)(.*)")
# Those words, and the headings of the allele column that each refers to.
FREQUENCY_OF = {
    **dict.fromkeys(_words("e ea effect effectallele tested coded"), ("effectallele",)),
    **dict.fromkeys(_words("o oa ne nea other noneffect"), ("otherallele",)),
    **dict.fromkeys(_words("a alt alternate"), ("alt", "altallele")),
    "ref": ("ref", "refallele"),
    **{f"{a}{n}": (f"a{n}", f"allele{n}") for a in ("", "a", "allele") for n in "012"},
}

# The words by which the headings of an interval's two ends differ.
ENDS = [
    tuple(pair.split("/"))
    for pair in _words("lower/upper low/high low/up lwr/upr left/right 0025/0975 25/975")
]
# These count only among the words below, as in L95, LCI_Effect and limma's CI.R.
SHORT_ENDS = [("lo", "hi"), ("lo", "up"), ("l", "u"), ("l", "r"), ("l", "h"), ("min", "max")]
AROUND_ENDS = re.compile(r"(\d|c[il]|conf|[bl]|or|hr|beta|effect|estimate){0,8}")
CONFIDENCE = re.compile(r"(?<!\d)(68|80|90|95|99)(?!\d)")

STATISTICS = ("z", "effect", "ratio", "se", "p", "log10p", "t", "lower", "upper")
# Headings that pandas, R and readr give to a column of row names.
ROW_LABELS = frozenset({"", *_words("unnamed0 x 1 index row rownames")})
# Headings of a column that tells a table's comparisons apart.
COMPARISONS = frozenset(
    _words(
        "cluster group contrast comparison trait phenotype pheno outcome tissue celltype term "
        "model test condition timepoint"
    )
)
# Headings of a matrix's column of row names.
SAMPLE_LABELS = frozenset(
    _words("sample sampleid samplename subject subjectid patient patientid individual iid")
)
FEATURE_LABELS = frozenset(SPELLINGS["name"]) - {"id", "name"}
LABELS = SAMPLE_LABELS | FEATURE_LABELS | {"id", "name", "index", "unnamed0", "rownames"}
GROUP_LABELS = frozenset(_words("group condition treatment arm status class label"))
# Numbers that describe a feature and stand beside its samples.
ANNOTATIONS = frozenset(
    (*SPELLINGS["chromosome"], *SPELLINGS["position"], "start", "end", "length")
)
# Groups that others are compared against, and groups that are compared against others.
BASELINES = frozenset(
    _words(
        "control controls ctrl ctl untreated placebo vehicle wt wildtype normal healthy baseline "
        "healthycontrol healthycontrols hc cn unaffected unexposed sham mock dmso reference "
        "no false"
    )
)
COMPARED = frozenset(
    _words("case cases treated patient patients disease diseased affected tumor tumour")
)
KNOWN = LABELS.union(*SPELLINGS.values())
# Marks of a results table whose columns are not known, which must not pass for samples.
RESULT_HINT = re.compile(
    r"p.?val|padj|fdr|std.?err|beta|effect|coef|z.?score|log2?.?f|chisq|stat$|[\W_](se|p|z)$", re.I
)
