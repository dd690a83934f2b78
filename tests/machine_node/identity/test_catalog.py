"""Sites that differ in features, order and alleles agree once aligned to a catalog."""

import hashlib

import numpy as np
import pytest

from machine_node.load import write_catalog
from sparsemeans.errors import InputError
from sparsemeans.reading import ReadOptions

NAN = float("nan")
HEADING = "# sparsemeans catalog 1\nname\teffect_allele\tother_allele\n"


@pytest.fixture
def catalog(save, tmp_path):
    def catalog(*contents, version=2):
        paths = [save(content) for content in contents]
        write_catalog(paths, tmp_path / "list", ReadOptions(), version)
        return str(tmp_path / "list")

    return catalog


def variants(*alleles, start=0):
    rows = (f"rs{n},{pair.replace('/', ',')},1,0.5\n" for n, pair in enumerate(alleles, start))
    return "id,ea,oa,beta,se\n" + "".join(rows)


def test_sites_are_aligned_and_a_missing_feature_is_not_zero(load, catalog):
    first, second = "id,beta,se\nb,1,1\na,2,1\nx,NA,1\n", "id,beta,se\nc,6,2\nb,4,4\n"
    shared = catalog(first, second)
    one, two = load(first, catalog=shared), load(second, catalog=shared)
    assert list(one.labels) == list(two.labels) == ["b", "a", "c"]
    np.testing.assert_array_equal([one.z, two.z, two.unit], [[1, 2, NAN], [1, NAN, 3], [4, NAN, 2]])
    assert one.fingerprint == two.fingerprint


def test_a_feature_outside_the_catalog_is_dropped_and_counted(load, catalog):
    site = load("id,z\nb,1\nnew,2\n", catalog=catalog("id,z\na,1\nb,2\n"))
    np.testing.assert_array_equal(site.z, [NAN, 1])
    assert site.dropped == 1
    assert "absent from the catalog, such as 'new'" in site.notes[0]


def test_two_sites_that_share_no_name_are_told(load, catalog):
    files = "id,z\ntp53,1\nmyc,2\n", "id,z\nTP53,1\nMYC,2\n"
    assert "name features alike" in load(files[0], catalog=catalog(*files)).notes[0]


def test_the_fingerprint_follows_names_order_and_alleles(load, catalog):
    files = [
        variants("A/G", "C/T"),
        variants("G/A", "C/T"),
        variants("A/C", "C/T"),
        variants("A/G", "C/T", start=1),
        "id,z\nrs0,1\nrs1,1\n",
        "id,z\nrs1,1\nrs0,1\n",
    ]
    prints = [load(content).fingerprint for content in files]
    assert len(set(prints)) == len(files)
    assert load(variants("g/a", "c/t"), catalog=catalog(files[0])).fingerprint == prints[0]


@pytest.mark.parametrize(
    ("first", "second", "z"),
    [
        ("A/G", "a/g", 2),
        ("A/G", "G/A", -2),
        ("A/G", "T/C", 2),
        ("A/G", "C/T", -2),
        ("A/T", "T/A", -2),
        ("A/G", "G/", -2),
        ("A/G", "C/", NAN),
        ("A/", "G/", -2),
        ("A/", "G/A", -2),
        ("/", "G/A", 2),
        ("AT/A", "A/AT", -2),
        ("AT/A", "D/I", -2),
    ],
)
def test_signs_follow_the_catalogs_allele(load, catalog, first, second, z):
    files = variants(first, "A/C"), variants(second, "A/C")
    site = load(files[1], catalog=catalog(*files))
    np.testing.assert_array_equal(site.z, [z, 2])
    assert site.dropped == np.isnan(z)


@pytest.mark.parametrize(("first", "second"), [("A/G", "A/C"), ("AT/A", "ATT/A")])
def test_other_alleles_are_another_variant(load, catalog, first, second):
    files = variants(first, "A/C"), variants(second, "A/C")
    np.testing.assert_array_equal(load(files[1], catalog=catalog(*files)).z, [NAN, 2, 2])
    site = load(files[1], catalog=catalog(*files, version=1))
    np.testing.assert_array_equal(site.z, [NAN, 2])
    assert site.drops == {"whose alleles do not match the catalog's": 1}


def test_digits_are_bases_only_when_they_go_beyond_two(load, refusal, catalog):
    shared = catalog(variants("A/C", "A/G"))
    assert load(variants("2/1", "1/3"), catalog=shared).z.tolist() == [-2, 2]
    assert "none of its alleles" in refusal(variants("2/1", "1/2"), catalog=shared)


def test_palindromes_are_dropped_from_a_site_on_the_other_strand(load, catalog):
    site = load(variants("T/C", "T/A"), catalog=catalog(variants("A/G", "A/T")))
    np.testing.assert_array_equal(site.z, [2, NAN])
    assert "strand is unknown" in site.notes[-1]


def test_version_1_keeps_its_bytes_and_its_fingerprint(load, catalog, tmp_path):
    content = 'id,ea,oa,z\n=1+1,-,T,1\n"a\tb\nc",,,2\n"5%""é",A,,3\n# x,,,4\n'
    site = load(content, catalog=catalog(content, version=1))
    written = (tmp_path / "list").read_bytes()
    assert written.decode() == (
        "# sparsemeans catalog 1\nname\teffect_allele\tother_allele\n"
        "%3D1+1\t%2D\tT\na%09b%0Ac\t\t\n5%25%22é\tA\t\n# x\t\t\n"
    )
    assert site.fingerprint == hashlib.sha256(written).digest()[:16]
    assert list(site.labels) == ["=1+1\t-", "a\tb\nc\t", '5%"é\tA', "# x"]
    assert site.longest_label == 7
    assert site.z.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("line_end", "encoding"),
    [("\r\n", "utf-8-sig"), ("\r\n", "utf-16"), ("\r", "utf-8")],
)
@pytest.mark.parametrize("version", [1, 2])
def test_a_catalog_survives_other_systems(
    load, save, catalog, tmp_path, line_end, encoding, version
):
    content = variants("A/G", "C/T")
    expected = load(content, catalog=catalog(content, version=version)).fingerprint
    padded = (tmp_path / "list").read_text().replace("rs1", "  \n rs1 ")
    copy = save(padded.replace("\n", line_end).encode(encoding))
    assert load(content, catalog=str(copy)).fingerprint == expected


def test_sites_own_catalogs_merge_as_their_files_do(catalog, tmp_path):
    def written(*contents, version=2):
        catalog(*contents, version=version)
        return (tmp_path / "list").read_text()

    files = variants("A/G", "C/"), variants("T/C", "G/A", start=1)
    assert written(*map(written, files)) == written(*files)
    assert written(*files, version=1).endswith("rs0\tA\tG\nrs1\tC\tT\nrs2\tG\tA\n")


def test_unnamed_files_need_no_catalog(save, tmp_path):
    paths = [save(np.ones(3)), save("1,2,3\n")]
    assert write_catalog(paths, tmp_path / "list", ReadOptions()) is None
    with pytest.raises(InputError, match="site0: its features have no names"):
        write_catalog([*paths, save("id,z\na,1\nb,2\n")], tmp_path / "list", ReadOptions())
    assert not (tmp_path / "list").exists()


def test_only_a_catalog_is_overwritten(save, tmp_path):
    data = save(content := "id,z\na,1\nb,2\n")
    with pytest.raises(InputError, match="not overwritten"):
        write_catalog([data], data, ReadOptions())
    assert data.read_text() == content
    assert [write_catalog([data], tmp_path / "list", ReadOptions()) for _ in range(2)] == [2, 2]
    assert {path.name for path in tmp_path.iterdir()} == {data.name, "list"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,z\na,1\n", "not a catalog"),
        ("# sparsemeans catalog 3\n", "upgrade"),
        ("# sparsemeans catalog 2\n", "damaged"),
        (HEADING, "damaged"),
        (HEADING.replace("\n", "\nA title\n", 1) + "a\t\t\nb\t\t\n", "edited"),
        (HEADING + "a\t\t\na\t\t\n", "damaged"),
        (HEADING + "x\t\t\ny\t\t\n", "none of its names"),
    ],
)
def test_a_wrong_catalog_is_refused(save, refusal, text, cause):
    assert cause in refusal("id,z\na,1\nb,2\n", catalog=str(save(text)))


def test_unnamed_features_cannot_be_aligned(refusal, catalog):
    assert "drop --catalog" in refusal(np.ones(2), catalog=catalog("id,z\na,1\nb,2\n"))
