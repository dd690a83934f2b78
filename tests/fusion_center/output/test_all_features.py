"""The table of every feature."""

import csv
import dataclasses
import gzip
import io

import numpy as np
import pytest
from scipy import stats

from fusion_center.cli import main
from fusion_center.methods import features
from fusion_center.output import all_features
from fusion_center.output.tables import inert
from tests.planted import run_sites
from tests.studies import DIMENSION, effects_and_errors, variant_sites

MANDATORY = [
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
    *("standard_error", "effect_allele_frequency", "p_value"),
]


def written(sites, gzipped=False):
    data = b"".join(all_features.to_tsv(run_sites(sites, all_features=True).all_features, gzipped))
    text = (gzip.decompress(data) if gzipped else data).decode()
    return list(csv.DictReader(io.StringIO(text), delimiter="\t"))


def changed(**fields):
    return [dataclasses.replace(site, **fields) for site in variant_sites()]


def test_variants_are_written_as_gwas_ssf_in_genome_order(monkeypatch):
    monkeypatch.setattr(all_features, "_ROWS_AT_ONCE", 700)
    monkeypatch.setattr(features, "_BLOCK", 4000)
    rows = written(changed(loci=variant_sites()[0].loci[::-1]), gzipped=True)
    assert list(rows[0])[:8] == MANDATORY
    assert [row["rsid"] for row in rows] == [f"rs{n}" for n in reversed(range(DIMENSION))]
    assert list(rows[-1].values())[:4] == ["23", "100000000", "A", "G"]
    beta, se = (matrix[:, ::-1] for matrix in effects_and_errors())
    information = np.nansum(se**-2.0, axis=0)
    estimate, error = np.nansum(beta / se**2, axis=0) / information, information**-0.5
    got = {
        name: np.array([float(row[name]) for row in rows])
        for name in ("beta", "standard_error", "p_value")
    }
    # Each standard error travels to 14 parts in 10,000.
    assert got["beta"] / error == pytest.approx(estimate / error, rel=0.002, abs=0.005)
    assert got["standard_error"] == pytest.approx(error, rel=0.002)
    assert stats.norm.isf(got["p_value"] / 2) == pytest.approx(np.abs(estimate / error), abs=0.02)


def test_without_effects_the_fifth_column_is_z_and_a_tiny_p_keeps_its_digits():
    sites = changed(unit=None, standard_errors=False)
    for site in sites:
        site.z[:2] = 30, np.nan
    first, second, *_ = written(sites)
    assert (list(first)[4], first["standard_error"], second["rsid"]) == ("z-score", "#NA", "rs2")
    exponent = int(first["p_value"].partition("e")[2])
    assert exponent == np.floor((stats.norm.logsf(float(first["z"])) + np.log(2)) / np.log(10))


def test_other_features_have_the_jsons_fields_and_their_names_stay_text():
    names = ["=1+1", " @x", '"=2"', "\x1b[2J", "a\nb", "é", "\u2003=x", "-", "a\tb"]
    labels = [f"{name}\t" for name in names] + [f"g{n}" for n in range(DIMENSION - len(names))]
    rows = written(changed(labels=labels, longest_label=9, loci=None, longest_locus=0))
    assert list(rows[0])[:5] == ["index", "name", "sign", "estimate", "stderr"]
    assert [row["name"] for row in rows[: len(names)]] == [inert(name) for name in names]


def test_the_command_writes_it_and_refuses_a_center(tmp_path, capsys):
    rng = np.random.default_rng(0)
    z = rng.standard_normal((2, 50)).round(3)
    for site, row in enumerate(z):
        lines = [f"g{n},{value}" for n, value in enumerate(row)]
        (tmp_path / f"{site}.csv").write_text("\n".join(["gene,z", *lines]))
    table = ["--all-features", str(tmp_path / "all.tsv")]
    assert main(["estimate", "--center", "127.0.0.1:1", *table]) == 2
    assert "does not send every feature's row" in capsys.readouterr().err
    assert main(["estimate", "--data", *map(str, sorted(tmp_path.glob("*.csv"))), *table]) == 0
    with (tmp_path / "all.tsv").open() as file:
        got = {row["name"]: float(row["z"]) for row in csv.DictReader(file, delimiter="\t")}
    assert [got[f"g{n}"] for n in range(50)] == pytest.approx(z.sum(axis=0) / 2**0.5, abs=1e-5)
