"""From sites' files to the answer and its outputs, through the commands and real nodes."""

import contextlib
import csv
import io
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from fusion_center.cli import main
from machine_node.cli import main as node_main

MICE = Path(__file__).resolve().parents[3] / "shared" / "data" / "mouse_cd8"
needs_mice = pytest.mark.skipif(not MICE.is_dir(), reason="the real data are not in ../shared/data")


def command(*words, status=0, program=main):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        ended = program([str(word) for word in words])
    assert ended == status, err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def estimate(*words):
    return json.loads(command("estimate", "--json", "--timeout", 240, *words).out)


def records(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def by_name(result, field):
    return {feature["name"]: feature[field] for feature in result["features"]}


@contextlib.contextmanager
def served(*flags_of_each):
    """A `machine-node serve` process for each, and their addresses."""
    serve = [sys.executable, "-m", "machine_node", "serve", "--listen", "127.0.0.1:0"]
    with contextlib.ExitStack() as stack:
        nodes = []
        for flags in flags_of_each:
            node = subprocess.Popen([*serve, *map(str, flags)], stdout=subprocess.PIPE, text=True)
            nodes.append(stack.enter_context(node))
            stack.callback(node.kill)
        yield ",".join(node.stdout.readline().split()[-1] for node in nodes)


@pytest.fixture(scope="module")
def known_hits():
    return {row["feature"]: float(row["z"]) for row in records(MICE / "pooled_hits.csv")}


@pytest.fixture(scope="module")
def mice():
    return estimate("--sites", MICE / "sites.csv")


@needs_mice
def test_the_mice_give_the_pooled_hits_and_nothing_else(mice, known_hits):
    found = by_name(mice, "z")
    assert len(found) >= 54
    assert found.keys() <= known_hits.keys()
    assert found == pytest.approx({name: known_hits[name] for name in found}, abs=0.05)
    assert mice["nodes"]["weights"] == "samples"


@needs_mice
def test_the_mice_cost_at_most_90_000_bits_but_for_the_loci(tmp_path):
    estimate("--sites", MICE / "sites.csv", "--ledger", ledger := tmp_path / "ledger.csv")
    bits = [(row["kind"], int(row["payload_bits"])) for row in records(ledger)]
    assert sum(count for kind, count in bits if kind != "loci") <= 90_000
    assert sum(count for kind, count in bits if kind == "loci") <= 15_000


@needs_mice
def test_the_failed_fit_of_one_mouse_site_is_flagged(mice):
    drivers = by_name(mice, "driven_by")
    assert (drivers["rs6206848"], drivers["rs6249614"]) == ("site10.assoc.txt.gz", None)
    assert by_name(mice, "heterogeneity")["rs6206848"] > 0.85
    assert any("rs6206848 by site10" in warning for warning in mice["warnings"])


@needs_mice
def test_pooling_the_mice_gives_exactly_the_56(known_hits):
    found = by_name(estimate("--sites", MICE / "sites.csv", "--method", "pooled"), "z")
    assert len(found) == 56
    assert found == pytest.approx(known_hits, abs=1e-3)


@needs_mice
def test_ten_separate_nodes_give_the_same(mice, tmp_path):
    sites = {MICE / row["file"]: row["samples"] for row in records(MICE / "sites.csv")}
    command("catalog", *sites, "--out", tmp_path / "catalog")
    flags = [
        ["--data", path, "--samples", samples, "--catalog", tmp_path / "catalog"]
        for path, samples in sites.items()
    ]
    with served(*flags) as addresses:
        apart = estimate("--nodes", addresses)
    for field in ("index", "z", "estimate", "directions"):
        assert by_name(apart, field) == by_name(mice, field)
    assert apart["communication"]["payload_bits"] == mice["communication"]["payload_bits"]


FORMULA, TAG, ESCAPE, TABBED = "=HYPERLINK(1)", "<script>alert(1)</script>", "a\x1b[2Jb", "c\td"
# In milligrams for each copy of allele A.
EFFECTS = {FORMULA: 120.0, TAG: -100.0, ESCAPE: 90.0, TABBED: -110.0}
SAMPLES = {"north.csv": 1600, "south.tsv": 400, "east.txt": 900}
NOISE = 300


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three sites that agree on nothing but the effects, and a meta-analysis done by hand."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(6)
    names = [*EFFECTS, *(f"rs{n}" for n in range(1500))]
    headers = {
        ",": ["SNP", "A1", "A2", "BETA", "SE", "N"],
        "\t": ["rsid", "effect_allele", "other_allele", "beta", "standard_error", "n"],
        ";": ["MarkerName", "EA", "NEA", "Effect", "StdErr", "SampleSize"],
    }
    seen = {name: [] for name in names}
    for site, ((file, n), separator) in enumerate(zip(SAMPLES.items(), headers, strict=True)):
        rows, stderr = [headers[separator]], NOISE / n**0.5
        for name in (names[place] for place in rng.permutation(len(names))):
            if (name, site) == (TAG, 1) or (name not in EFFECTS and rng.random() < 0.1):
                continue
            effect = EFFECTS.get(name, 0) + stderr * rng.standard_normal()
            seen[name].append((effect, stderr**-2))
            flip = site > 0 and (name in EFFECTS or rng.random() < 0.5)
            alleles = ("ga" if site == 1 else "GA") if flip else "AG"
            rows.append([name, *alleles, -effect if flip else effect, stderr, n])
        rows += [["unfitted", "A", "G", 1, 0, n]] * (site == 2)
        with (folder / file).open("w", newline="") as out:
            csv.writer(out, delimiter=separator).writerows(rows)
    pooled = {}
    for name in filter(seen.get, names):
        effects, weights = np.transpose(seen[name])
        pooled[name] = np.average(effects, weights=weights), weights.sum() ** -0.5
    cut = stats.norm.isf(0.025 / len(pooled))
    hits = {name: pair for name, pair in pooled.items() if abs(pair[0] / pair[1]) > cut}
    assert hits.keys() == EFFECTS.keys()
    return SimpleNamespace(folder=folder, files=[folder / file for file in SAMPLES], hits=hits)


@pytest.fixture(scope="module")
def outputs(study):
    """One run's table, warnings and files, and another's JSON."""
    paths = {flag: study.folder / f"out.{flag}" for flag in ("csv", "ledger", "report")}
    flags = [word for flag, path in paths.items() for word in (f"--{flag}", path)]
    with contextlib.chdir(study.folder):
        printed = command("estimate", "--data", *SAMPLES, "--timeout", 240, *flags)
        return SimpleNamespace(**vars(printed), **paths, json=estimate("--data", *SAMPLES))


def test_sites_that_differ_give_the_meta_analysis_in_the_datas_units(study, outputs):
    result = outputs.json
    assert by_name(result, "allele") == dict.fromkeys(EFFECTS, "A")
    for name, (effect, stderr) in study.hits.items():
        assert by_name(result, "estimate")[name] == pytest.approx(effect, abs=0.05 * stderr)
        assert by_name(result, "stderr")[name] == pytest.approx(stderr, rel=1e-3)
        assert by_name(result, "z")[name] == pytest.approx(effect / stderr, abs=0.05)
    directions = {FORMULA: "+++", TAG: "-?-", ESCAPE: "+++", TABBED: "---"}
    assert by_name(result, "directions") == directions
    assert (result["nodes"]["pooled"], result["nodes"]["weights"]) == (
        list(SAMPLES),
        "standard errors",
    )


def test_a_note_on_reading_names_its_site(outputs):
    note = "east.txt: dropped 1 feature with no usable statistic, such as 'unfitted'"
    assert outputs.json["warnings"] == [note]
    assert f"warning: {note}\n" in outputs.err


def test_the_json_has_its_promised_keys(outputs):
    result = outputs.json
    assert result["schema_version"] == 1
    assert result["support"] == sorted(by_name(result, "index").values())
    promised = [
        (result["features"][0], "index name votes estimate stderr z p_value"),
        (result["plan"], "method rule machines top threshold success_probability expected_bits"),
        (result["communication"], "payload_bits protobuf_bytes socket_bytes messages rounds"),
        (result["communication"]["payload_bits"], "down up total"),
        (result["nodes"], "available contacted failed"),
    ]
    for part, keys in promised:
        assert set(keys.split()) <= part.keys()


def test_the_table_lists_the_strongest_first_and_obeys_no_escape(outputs):
    heading, features, *_, costs, _ = outputs.out.split("\n\n")
    assert heading.startswith("Found 4 of")
    assert "Weighted by" in heading
    header, *rows = (line.split() for line in features.splitlines())
    z = by_name(outputs.json, "z")
    ranked = sorted(z, key=lambda name: -abs(z[name]))
    assert [row[header.index("name")] for row in rows] == [repr(name)[1:-1] for name in ranked]
    assert [row[header.index("z")] for row in rows] == [f"{z[name]:.2f}" for name in ranked]
    assert f"{outputs.json['communication']['payload_bits']['total']:,}" in costs
    assert (outputs.out + outputs.err).replace("\n", "").isprintable()


def test_the_csv_has_the_jsons_numbers_and_no_formula(outputs):
    rows = records(outputs.csv)
    assert list(rows[0]) == list(outputs.json["features"][0])
    assert [float(row["z"]) for row in rows] == list(by_name(outputs.json, "z").values())
    assert {row["name"] for row in rows} == {f"'{FORMULA}", TAG, r"a\x1b[2Jb", r"c\td"}
    assert {row["directions"] for row in rows} == {"'+++", "'-?-", "'---"}


def test_the_ledger_adds_up_to_the_totals(outputs):
    rows, totals = records(outputs.ledger), outputs.json["communication"]
    assert {row["node"] for row in rows} == set(SAMPLES)
    assert sum(row["kind"] != "none" for row in rows) == totals["messages"]
    for way in ("down", "up"):
        bits = sum(int(row["payload_bits"]) for row in rows if row["direction"] == way)
        assert bits == totals["payload_bits"][way]


def test_the_report_shows_a_tag_as_text(outputs):
    page = outputs.report.read_text(encoding="utf-8")
    assert page.count('<figure id="plot-') == len(EFFECTS)
    assert "&lt;script&gt;alert(1)" in page
    assert "<script" not in page
    assert "\x1b" not in page


def test_inspect_shows_how_a_file_was_read(study):
    out = command("inspect", study.files[2], program=node_main).out
    facts = {line[:13].strip(): line[13:] for line in out.splitlines()}
    assert facts["format"] == "semicolon-separated text, utf-8"
    assert facts["columns"].startswith("name=MarkerName, effect=Effect, se=StdErr")
    assert "kept, 1 dropped" in facts["features"]
    assert facts["std. errors"] == "10"
    assert facts["weight"].endswith("n = 900 from the file")
    assert facts["weight"].startswith("inverse-variance")
    assert float(facts["lambda"].split()[0]) == pytest.approx(1, abs=0.25)
    assert float(facts["z scale"].split()[0]) == pytest.approx(1, abs=0.1)


def test_a_site_without_a_sample_count_is_named(study, tmp_path):
    (tmp_path / "sites.csv").write_text(f"file,samples\n{study.files[0]},1600\n{study.files[1]},\n")
    result = estimate("--sites", tmp_path / "sites.csv", "--columns", "n=")
    assert result["nodes"]["weights"] == "standard errors"
    assert any(f"no sample count from {study.files[1]}," in line for line in result["warnings"])


def test_nodes_without_a_shared_catalog_are_not_pooled(tmp_path):
    (tmp_path / "one").write_text("id,z\na,9\nb,0\n")
    (tmp_path / "two").write_text("id,z\nb,0\na,9\n")
    with served(["--data", tmp_path / "one"], ["--data", tmp_path / "two"]) as addresses:
        refusal = command("estimate", "--nodes", addresses, status=2)
    assert "catalog" in refusal.err


@pytest.mark.parametrize("flag", ["--csv", "--ledger", "--report"])
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("absent/out", "cannot write"),
        ("site/out", "cannot write"),
        (".", "cannot write"),
        ("loop", "cannot write"),
        ("x" * 300, "cannot write"),
        ("site", "overwrite an input"),
        ("link", "overwrite an input"),
        ("sites.csv", "overwrite an input"),
        ("catalog", "overwrite an input"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_output_is_refused_before_the_run(tmp_path, monkeypatch, flag, path, cause):
    # The site's file is unreadable, so a run that began would fail in another way.
    inputs = {"site": "no numbers", "sites.csv": "file\nsite\n", "catalog": "none"}
    monkeypatch.chdir(tmp_path)
    for name, text in inputs.items():
        Path(name).write_text(text)
    Path("site").chmod(0o755)
    Path("link").symlink_to("site")
    Path("loop").symlink_to("loop")
    words = ["estimate", "--sites", "sites.csv", "--catalog", "catalog", flag, path]
    assert cause in command(*words, status=2).err
    assert {name: Path(name).read_text() for name in inputs} == inputs


def test_outputs_do_not_overwrite_each_other_or_a_catalogs_input(study, tmp_path):
    twice = ["--csv", tmp_path / "out", "--report", tmp_path / "out"]
    assert "would overwrite" in command("estimate", "--data", *study.files, *twice, status=2).err
    onto_input = command("catalog", *study.files, "--out", study.files[0], status=2)
    assert "overwrite an input" in onto_input.err


def test_a_list_of_sites_given_as_data_is_pointed_to_its_flag(tmp_path):
    (tmp_path / "sites.csv").write_text("file,samples\na.txt,10\nb.txt,20\nc.txt,30\n")
    assert "--sites" in command("estimate", "--data", tmp_path / "sites.csv", status=2).err


def test_a_center_in_the_environment_gives_way_to_local_work(tmp_path, monkeypatch):
    monkeypatch.setenv("FUSION_CENTER_CENTER", "127.0.0.1:1")
    monkeypatch.setenv("FUSION_CENTER_TLS", str(tmp_path / "certs"))
    np.save(tmp_path / "site.npy", np.arange(10.0))
    assert estimate("--data", tmp_path / "site.npy", "--sparsity", 1, "--top", 1)["support"] == [9]
    assert "chosen" in command("plan", "--dimension", 1000, "--available", 10).out


@pytest.mark.parametrize("flag", ["--ledger", "--report"])
def test_only_the_csv_can_go_to_stdout(flag):
    assert "stdout" in command("estimate", "--nodes", "127.0.0.1:1", flag, "-", status=2).err
