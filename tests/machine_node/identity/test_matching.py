"""Which variant is which. Every study is aligned in both ways that users have, which must agree."""

import copy
import dataclasses

import numpy as np
import polars as pl
import pytest

from machine_node import load as loading
from machine_node.load import Source, load_site, load_sites, write_catalog
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

NAN = float("nan")
TURNED = str.maketrans("ACGT", "TGCA")
# A scan's z are whole numbers here, and this much smaller in its file, to pass for noise.
SCALE = 128
LETTERS = ["AG", "CT", "GA", "AC", "TG", "AT", "GC"]


@pytest.fixture(scope="module", autouse=True)
def _each_text_is_read_once():
    """Reading is most of these tests' time, and is not what they test."""
    read, readings = loading._read, {}

    def remembered(source, account):
        if (text := source.data.read_text()) not in readings:
            readings[text] = read(source, account), copy.deepcopy(account)
        vars(account).update(vars(copy.deepcopy(readings[text][1])))
        return readings[text][0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loading, "_read", remembered)
        yield


@pytest.fixture
def study(save, tmp_path):
    """The sites, as --data aligns them and as nodes do with a catalog merged from their own."""

    def study(*tables, aligned=False):
        options = ReadOptions(aligned=aligned)
        paths = [save(one if isinstance(one, str) else as_text(one)) for one in tables]
        together = load_sites([Source(path.name, path, options) for path in paths])
        for path in paths:
            write_catalog([path], f"{path}.own", options)
        write_catalog([f"{path}.own" for path in paths], tmp_path / "all", options)
        for path, site in zip(paths, together, strict=True):
            apart = load_site(path, ReadOptions(catalog=str(tmp_path / "all"), aligned=aligned))
            np.testing.assert_array_equal(apart.z, site.z)
            assert list(apart.loci or ()) == list(site.loci or ())
            for field in ("fingerprint", "flipped", "unshared", "drops", "notes"):
                assert getattr(apart, field) == getattr(site, field)
        scale = 1 if isinstance(tables[0], str) else SCALE
        return [dataclasses.replace(site, z=site.z * scale) for site in together]

    return study


def as_text(table):
    return table.with_columns(pl.col("z") / SCALE).write_csv()


def scan(count=210):
    """Variant i has |z| = i + 1. Its effect allele is clearly the rarer."""
    index = np.arange(count)
    return pl.DataFrame(
        {
            "rsid": [f"rs{7 * i + 3}" for i in index],
            "chrom": [str(1 + 3 * i // count).replace("3", "X") for i in index],
            "pos": 5000 + 37 * index,
            "ea": [LETTERS[i % 7][0] for i in index],
            "oa": [LETTERS[i % 7][1] for i in index],
            "eaf": 0.05 + 0.25 * index / count,
            "z": (index + 1.0) * np.where(index % 4 == 3, -1, 1),
        }
    )


ROW = pl.col("z").abs().cast(int) - 1
PALINDROME = ROW % 7 >= 5


def where(table, rows, **changes):
    return table.with_columns(
        pl.when(rows).then(new).otherwise(name).alias(name) for name, new in changes.items()
    )


def swapped(table, rows=ROW % 2 == 0):
    return where(table, rows, ea="oa", oa="ea", eaf=1 - pl.col("eaf"), z=-pl.col("z"))


def turned(table, rows=True):
    bases = {
        name: pl.Series([one.translate(TURNED) for one in table[name]]) for name in ("ea", "oa")
    }
    return where(table, rows, **bases)


def named(table, form):
    return table.with_columns(rsid=pl.Series([form.format(**row) for row in table.to_dicts()]))


def assert_whole(sites, count=210):
    """Every site has every variant once, with one sign, and nothing to warn of."""
    for site in sites:
        np.testing.assert_array_equal(site.z, sites[0].z)
        assert (site.notes, site.dropped, site.unshared) == ((), 0, 0)
    assert sorted(np.abs(sites[0].z)) == list(range(1, count + 1))


STYLES = {
    "swapped and shuffled": lambda t: swapped(t).sample(fraction=1, shuffle=True, seed=1),
    "no names": lambda t: t.drop("rsid"),
    "no positions": lambda t: t.drop("chrom", "pos"),
    "some names missing": lambda t: where(t, ROW % 3 == 0, rsid=pl.lit(".")),
    "X as 23": lambda t: t.drop("rsid").with_columns(pl.col("chrom").replace("X", "23")),
    "Chr01": lambda t: t.drop("rsid").with_columns("Chr" + pl.col("chrom").str.zfill(2)),
    "RefSeq": lambda t: t.drop("rsid").with_columns(
        "NC_0000" + pl.col("chrom").replace("X", "23").str.zfill(2) + ".11"
    ),
    "positions only in names": lambda t: named(t, "chr{chrom}_{pos}_{oa}_{ea}_b38").drop(
        "chrom", "pos"
    ),
    "gnomAD's names": lambda t: named(t, "{chrom}-{pos}-{oa}-{ea}").drop("chrom", "pos"),
    "rs and more": lambda t: named(t, "{rsid}:{pos}:{oa}:{ea}").drop("chrom", "pos"),
    "an array's names": lambda t: named(t, "AX-{pos}"),
    "another build": lambda t: t.with_columns(pl.col("pos") + 37 * 7),
    "the other strand": turned,
    "either strand": lambda t: swapped(turned(t, ROW % 3 == 0)),
    "palindromes on the other strand": lambda t: turned(t, PALINDROME & (ROW % 3 == 0)),
    "one allele": lambda t: swapped(t).drop("oa"),
}


def test_sites_in_every_style_match_wholly(study):
    sites = study(scan(), *(style(scan()) for style in STYLES.values()))
    assert_whole(sites)
    assert (sites[1].labels[209], sites[1].loci[209]) == ("rs1466\tG", "X\t12733\tC")
    assert sites[1].longest_locus == max(map(len, sites[1].loci))


@pytest.mark.parametrize(
    "style", ["no positions", "X as 23", "gnomAD's names", "either strand", "one allele"]
)
def test_so_they_do_if_the_odd_one_comes_first(study, style):
    assert_whole(study(STYLES[style](scan()), swapped(scan())))


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
@pytest.mark.parametrize("shift", [0, 1_000_001])
def test_a_site_with_both_links_names_to_positions(study, order, shift):
    moved = scan().with_columns(pl.col("pos") + shift)
    by_name = scan() if shift else scan().drop("chrom", "pos")
    tables = [by_name, swapped(moved).drop("rsid"), moved]
    assert_whole(study(*(tables[place] for place in order)))


def test_the_same_position_in_another_build_is_not_the_same_variant(study):
    # Each variant lands on the place of the one seven further on, which has the same alleles.
    moved = where(STYLES["another build"](scan()), ROW % 5 == 0, rsid=pl.lit("."))
    first, second = study(where(scan(), ROW % 5 == 2, rsid=pl.lit(".")), moved)
    both = ~np.isnan(first.z + second.z)
    np.testing.assert_array_equal(first.z[both], second.z[both])
    assert (both.sum(), second.unshared) == (126, 84)


def test_23_is_not_x_where_a_species_has_both(study):
    cattle = "chr,pos,ea,oa,z\n23,500,A,G,1\nX,500,A,G,2\n"
    _, second = study(cattle, "chr,pos,ea,oa,z\nchrX,500,A,G,3\nchr23,500,G,A,4\n")
    assert second.z.tolist() == [-4, 3]


def test_several_alleles_under_one_name_are_several_variants(study, load):
    first = "id,ea,oa,z\nrs1,C,A,1\nrs1,G,A,2\nrs2,T,C,3\nrs1,A,C,9\n"
    one, two = study(first, "id,ea,oa,z\nrs2,T,C,6\nrs1,T,A,7\nrs1,A,G,5\n")
    np.testing.assert_array_equal([one.z, two.z], [[1, 2, 3, NAN], [NAN, -5, 6, 7]])
    assert (one.dropped, one.unshared, two.flipped) == (1, 1, 1)
    # With no catalog a name is all that a released node goes by, and the two must agree.
    assert load(first).fingerprint == load("id,ea,oa,z\nrs1,C,A,1\nrs2,T,C,3\n").fingerprint


def indels(*rows):
    """Rows of (ALT, REF, frequency, z) at one place, after a scan."""
    columns = ["rsid", "chrom", "pos", "ea", "oa", "eaf", "z"]
    extra = pl.DataFrame([("rs1", "1", 99, *row) for row in rows], columns, orient="row")
    return pl.concat([scan(), extra])


INSERTION, DELETION = ("CAG", "C", 0.1, 301.0), ("C", "CAG", 0.2, 302.0)
CLUES = {
    "REF": lambda t: t.rename({"ea": "ALT", "oa": "REF"}).drop("eaf"),
    "names": lambda t: swapped(named(t, "{chrom}:{pos}:{oa}:{ea}"), ROW % 3 == 0).drop("eaf"),
    "order": lambda t: t.drop("eaf"),
    "frequency": lambda t: swapped(t, (ROW % 2 == 0) & (ROW < 300)).drop("rsid"),
}


@pytest.mark.parametrize("clue", CLUES)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0)])
def test_an_insertion_and_its_mirror_are_two_variants(study, clue, order):
    rows = [(INSERTION,), (DELETION,), (DELETION, INSERTION)]
    tables = [CLUES[clue](indels(*own)) for own in rows]
    if clue == "frequency":
        tables[2] = indels(*rows[2])
    sites = dict(zip(order, study(*(tables[place] for place in order)), strict=True))
    both = sites[2].z[210:]
    assert sorted(np.abs(both)) == [301, 302]
    for site, z in ((0, 301), (1, 302)):
        np.testing.assert_array_equal(sites[site].z[210:], np.where(abs(both) == z, both, NAN))


def test_mirrored_indels_that_nothing_tells_apart_are_dropped(study):
    _, site = study(indels(INSERTION, DELETION).drop("eaf"), swapped(indels(DELETION)))
    assert np.isnan(site.z[210:]).all()
    assert site.drops == {"that cannot be told from another variant at the same place": 1}


def test_an_indel_that_counts_its_other_allele_is_flipped(study):
    _, site = study(indels(INSERTION), swapped(indels(INSERTION)))
    assert site.z[210:].tolist() == [301]


@pytest.mark.parametrize("eaf", [0.45, None])
def test_palindromes_of_unknown_strand_need_a_telling_frequency(study, eaf):
    table = where(scan(), ROW == 5, eaf=pl.lit(eaf))
    first, second = study(table, turned(table, ROW % 3 == 2))
    np.testing.assert_array_equal(second.z, np.where(first.z == 6, NAN, first.z))
    assert second.drops == {"with alleles A/T or C/G, whose strand is unknown": 1}


def test_a_site_on_the_other_strand_does_not_mislead_those_after_it(study):
    sites = study(scan().head(140), turned(scan()), scan(), swapped(scan()))
    for site in sites[2:]:
        np.testing.assert_array_equal(site.z, sites[1].z)
        assert site.dropped == 0


def test_frequencies_that_differ_by_ancestry_turn_no_palindrome(study):
    assert_whole(study(scan(), where(scan(), ROW % 25 == 5, eaf=0.7)))


@pytest.mark.parametrize("odd", [0, 2])
def test_the_site_whose_frequencies_mirror_the_others_is_named(study, odd):
    tables = [scan(), swapped(scan())]
    tables.insert(odd, scan().rename({"ea": "oa", "oa": "ea"}))
    told = ["frequencies mirror" in "".join(site.notes) for site in study(*tables)]
    assert told == [site == odd for site in range(3)]


def test_a_site_without_alleles_is_refused_unless_it_is_aligned(study):
    bare = scan().drop("ea", "oa", "eaf")
    for tables, name in (((scan(), bare), "site1"), ((bare, scan()), "site2")):
        with pytest.raises(InputError, match=f"{name}: it has no effect alleles.*--aligned"):
            study(*tables)
    assert_whole(study(bare, scan(), bare.drop("rsid"), aligned=True))


def test_a_row_without_alleles_is_dropped(study):
    _, site = study(scan(), where(scan(), ROW == 0, ea=None, oa=None))
    assert (np.isnan(site.z[0]), site.drops) == (True, {"with no effect allele": 1})


def test_versions_are_ignored_unless_they_tell_two_rows_apart(study):
    def genes(*names):
        return "id,z\n" + "".join(f"{name},{z}\n" for z, name in enumerate(names, 1))

    gene, other = "ENSMUSG00000051951", "ENST00000000233"
    first, second = study(
        genes(f"{gene}.5", f"{other}.1", f"{other}.2", "NM_000546.5", "AC004381.6", "18:1"),
        genes("NM_000546.6", f"{other}.2", gene, "AC004381.7", "18:1", f"{other}.3"),
    )
    np.testing.assert_array_equal(second.z, [3, NAN, 2, 1, NAN, 5, 4, 6])
    assert (first.labels[0], first.loci) == (f"{gene}.5", None)


def test_genes_that_share_a_start_stay_apart(study):
    _, site = study("gene,chr,pos,z\na,1,9,1\nb,1,50,2\n", "gene,chr,pos,z\nc,1,9,3\nb,1,51,4\n")
    np.testing.assert_array_equal(site.z, [NAN, 4, 3])


def test_a_filler_for_a_name_identifies_nothing(study):
    assert_whole(study(named(scan(), "novel"), swapped(named(scan(), "novel")).reverse()))


@pytest.mark.parametrize(
    ("usual", "odd", "cause"),
    [
        (scan().drop("rsid"), scan().drop("rsid").with_columns(pl.col("pos") + 1), "genome build"),
        (scan().drop("rsid"), scan().drop("chrom", "pos"), "rs numbers, or chromosomes"),
        (
            scan().select("rsid", "z"),
            named(scan(), "id{pos}").select("rsid", "z"),
            "'id5000' where",
        ),
        (named(scan(), "g{pos}")["rsid", "z"], named(scan(), "G{pos}")["rsid", "z"], "letter case"),
        (scan(), where(scan(), ROW % 4 == 0, oa=pl.lit("TTT")), "other alleles"),
        (scan(), scan().head(50), "its file is whole"),
    ],
)
def test_only_the_site_that_shares_little_is_told_why(study, usual, odd, cause):
    notes = [site.notes for site in study(odd, usual, usual)]
    assert cause in notes.pop(0)[0]
    assert notes == [(), ()]
