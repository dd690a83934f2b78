"""The column names that tools write, and what each means. A new tool's names go here.

Names are compared without case, spaces or punctuation, and earlier ones are preferred. Left out on
purpose: adjusted p-values, chi-squares, SAIGE's Tstat (a score, not a z) and DESeq2's stat (a
chi-square after its likelihood-ratio test).
"""

import re


def key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


SPELLINGS = {
    "name": _words(
        "feature featureid featurename rsid rs snp snpid markername markerid marker variantid "
        "variant geneid ensemblgeneid ensemblid probeid probe id transcriptid targetid gene genes "
        "genename genesymbol symbol protein proteinid name term"
    ),
    "z": _words("z zscore zstat zvalue zval zstatistic waldz"),
    "effect": _words(
        "beta effect effectsize estimate log2foldchange logfc log2fc avglog2fc lfc logor "
        "logodds coef coefficient meandiff"
    ),
    "ratio": _words("or oddsratio hazardratio hr"),
    "se": _words("se stderr stderror standarderror sebeta betase lfcse logorse selogor"),
    "p": _words("p pvalue pval pwald pboltlmm pboltlmminf plrt pscore prt prz"),
    "log10p": _words("log10p neglog10pvalue neglog10p mlog10p minuslog10p log10pvalue"),
    "t": _words("t tvalue tstatistic"),
    "df": _words("df dof dftotal"),
    "n": _words("n obsct samplesize nsamples samples ntotal totaln nobs alltotal"),
    "effective_n": _words("neff neffective effectiven effectivesamplesize effn"),
    "allele": _words("effectallele ea testedallele codedallele a1 allele1 alt"),
    "other": _words(
        "otherallele noneffectallele noncodedallele nea oa omitted a2 a0 allele0 allele2"
    ),
    "ref": _words("ref"),
    "alt": _words("alt"),
    "chromosome": _words("chr chrom chromosome chrname chrid"),
    "position": _words("pos bp basepairlocation position genpos ps basepair bppos"),
    "test": _words("test"),
    "cases": _words("ncase ncases numcases ncas casen casestotal cases"),
    "controls": _words(
        "nctrl nctrls ncontrol ncontrols numcontrols ncon controln controlstotal controls"
    ),
}

# A frequency's heading, around the words that say whose it is. MAF is no allele's in particular.
FREQUENCY = re.compile(r"(.*?)(?:allele)?(?:frequency|freqs?|frq|af)(.*)")
# Those words, and the headings of the allele column that each refers to.
FREQUENCY_OF = {
    **dict.fromkeys(_words("e ea effect tested coded"), ("effectallele",)),
    **dict.fromkeys(_words("o oa ne nea other noneffect"), ("otherallele",)),
    **dict.fromkeys(_words("a alt alternate"), ("alt",)),
    "ref": ("ref",),
    **{f"{a}{n}": (f"a{n}", f"allele{n}") for a in ("", "a", "allele") for n in "012"},
}

STATISTICS = ("z", "effect", "ratio", "se", "p", "log10p", "t")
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
# Groups that others are compared against.
BASELINES = frozenset(
    _words("control controls ctrl untreated placebo vehicle wt wildtype normal healthy baseline")
)
KNOWN = LABELS.union(*SPELLINGS.values())
# Marks of a results table whose columns are not known, which must not pass for samples.
RESULT_HINT = re.compile(
    r"p.?val|padj|fdr|std.?err|beta|effect|coef|z.?score|log2?.?f|chisq|stat$|[\W_](se|p|z)$", re.I
)
