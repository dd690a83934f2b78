"""Files that real tools wrote, checked against their other columns where they have such."""

import numpy as np
import pytest
from scipy import stats

from machine_node.load import write_catalog
from sparsemeans.reading import ReadOptions


def records(path, separator=None):
    header, *rows = (
        line.replace('"', "").split(separator) for line in path.read_text().splitlines()
    )
    header = [""] * (len(rows[0]) - len(header)) + header
    return [dict(zip(header, row, strict=True)) for row in rows]


def root_of_chi_square(row):
    return np.sign(float(row["OR"]) - 1) * float(row["CHISQ"]) ** 0.5


def from_regenie(row):
    """BETA / SE is not the test in the rows with Firth's correction."""
    return np.sign(float(row["BETA"])) * float(row["CHISQ"]) ** 0.5


def from_limma(row):
    return np.sign(float(row["t"])) * stats.norm.isf(float(row["P.Value"]) / 2)


@pytest.mark.parametrize(
    ("file", "name", "z_of", "kept", "samples"),
    [
        ("deseq2_results.csv", "", lambda row: float(row["stat"]), 919, None),
        ("limma_toptable.tsv", "", from_limma, 1000, None),
        ("plink19_casecontrol.assoc", "SNP", root_of_chi_square, 358, None),
        ("plink2.PHENO1.glm.linear", "ID", lambda row: float(row["T_STAT"]), 358, 1410),
        ("regenie_firth_Y1.regenie", "ID", from_regenie, 1000, 494),
    ],
)
def test_results_are_read_with_no_flags(load, shared, file, name, z_of, kept, samples):
    path = shared / "formats" / file
    rows = records(path, "," if path.suffix == ".csv" else None)
    rows = {row[name]: row for row in rows if row.get("TEST", "ADD") == "ADD"}
    site = load(path)
    found = {n.split("\t")[0]: z for n, z in zip(site.labels, site.z, strict=True) if z == z}
    assert (len(found), site.samples) == (kept, samples)
    # PLINK 1.9 prints four digits, so an odds ratio of 1.000 has lost its sign.
    assert found == pytest.approx({n: z_of(rows[n]) for n in found}, abs=0.01)


def test_rs_matrix_is_read_with_no_flags(load, shared):
    path = shared / "formats" / "r_write_table_matrix.txt"
    rows, site = records(path), load(path)
    means = [np.mean([float(row[name]) for row in rows]) for name in site.labels]
    assert (len(means), site.samples) == (200, 7)
    assert site.z * site.unit == pytest.approx(means, rel=1e-5)


def test_the_mouse_sites_pool_to_the_known_hits(load, shared, tmp_path):
    folder, catalog = shared / "mouse_cd8", str(tmp_path / "catalog")
    samples = {
        folder / row["file"]: int(row["samples"]) for row in records(folder / "sites.csv", ",")
    }
    assert write_catalog(samples, catalog, ReadOptions()) == 9236
    sites = [load(path, catalog=catalog, samples=count) for path, count in samples.items()]
    z = np.array([site.z for site in sites])
    weights = np.sqrt([[site.samples] for site in sites]) * ~np.isnan(z)
    pooled = np.nansum(weights * z, axis=0) / np.linalg.norm(weights, axis=0)
    hits = np.flatnonzero(np.abs(pooled) > stats.norm.isf(0.025 / 9236))
    known = {row["feature"]: float(row["z"]) for row in records(folder / "pooled_hits.csv", ",")}
    found = {sites[0].labels[index].split("\t")[0]: pooled[index] for index in hits}
    assert found == pytest.approx(known, abs=1e-3)
