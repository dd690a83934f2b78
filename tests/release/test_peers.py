"""Each released half against today's other half."""

import csv
from pathlib import Path

import pytest

from tests.release.sides import ROOT

KNOWN = {"sparsity": 3, "snr": 2.5, "confidence": 0.999}
# The paper fixes every bit of these, so both centers must agree as well.
PAPER = {
    "top-l": {"method": "top-l", "top": 6, "machines": 4, "sparsity": 3},
    "threshold": {"method": "threshold", "threshold": 2.75, "machines": 4, "sparsity": 3},
}
RUNS = PAPER | {
    "top-l, values": PAPER["top-l"] | {"values": True},
    "threshold, one round": PAPER["threshold"] | {"one_round": True},
    "threshold, budget": PAPER["threshold"] | {"threshold": 1.0, "budget": 600},
    "pooled": {"method": "pooled", "alpha": 1e-4},
    "auto": KNOWN,
    "adaptive": {"method": "adaptive", **KNOWN, "values": True},
    "adaptive, fewest bits": {"method": "adaptive", **KNOWN, "minimize": "payload"},
    "adaptive, budget": {"method": "adaptive", **KNOWN, "budget": 2000},
    "adaptive, K bounded": {"method": "adaptive", "max_sparsity": 5},
    "adaptive, K unknown": {"method": "adaptive", "alpha": 1e-4},
    "adaptive, FDR": {"method": "adaptive", "fdr": 1e-4},
    "adaptive, empirical null": {"method": "adaptive", "alpha": 1e-4, "empirical_null": True},
    "greater": {"method": "adaptive", "alpha": 1e-4, "alternative": "greater"},
    "less": {"method": "adaptive", "alpha": 1e-4, "alternative": "less"},
    "less, top-l": PAPER["top-l"] | {"sparsity": 1, "alternative": "less", "values": True},
}
AGES = pytest.mark.parametrize("age", ["old", "new"])


def answer(result, keys="index name allele votes sign estimate stderr z directions"):
    return [{key: one[key] for key in keys.split()} for one in result["features"]]


def bits(result):
    return result["communication"]["payload_bits"]


def test_each_side_runs_its_own_code(old, new):
    assert all(Path(home).is_relative_to(old.python.parents[1]) for home in old.call("homes"))
    assert all(Path(home).parents[1] in (ROOT, ROOT / "common") for home in new.call("homes"))
    assert old.output("--version") == "fusion-center 0.1.0\n" != new.output("--version")


@AGES
@pytest.mark.parametrize("coding", ["compact", "fixed"])
@pytest.mark.parametrize("run", RUNS)
def test_a_center_gets_one_answer_from_nodes_of_any_age(
    sides, nodes, vectors, planted, age, coding, run
):
    options = RUNS[run] | {"coding": coding}
    results = [sides[age].json("estimate", nodes=some, **options) for some in nodes.values()]
    wanted = {"greater": planted[::2], "less": planted[1:2]}.get(
        options.get("alternative"), planted
    )
    for result in results:
        assert (result["support"], result["nodes"]["failed"]) == (wanted, [])
        assert (answer(result), bits(result)) == (answer(results[0]), bits(results[0]))
    if "alpha" in options and "empirical_null" not in options:
        pooled = vectors[:, wanted].sum(axis=0) / len(vectors) ** 0.5
        assert [one["z"] for one in results[0]["features"]] == pytest.approx(pooled, abs=0.02)


@pytest.mark.parametrize("coding", ["compact", "fixed"])
@pytest.mark.parametrize("run", PAPER)
def test_the_papers_methods_cost_what_they_did(old, new, nodes, coding, run):
    options = PAPER[run] | {"coding": coding, "nodes": nodes["old"]}
    before, now = (side.json("estimate", **options) for side in (old, new))
    assert (answer(now, "index votes"), bits(now)) == (answer(before, "index votes"), bits(before))


def test_these_runs_send_every_released_query(old, nodes, study_nodes, folder):
    sent = set()
    runs = [options | {"nodes": nodes["new"]} for options in RUNS.values()]
    for options in [*runs, {"nodes": study_nodes["new"]}]:
        old.output("estimate", ledger=folder / "kinds.csv", **options)
        sent |= {row["kind"] for row in csv.DictReader((folder / "kinds.csv").open())}
    kinds = [name.split()[0] for name in old.call("wire_names") if name.startswith("KIND_")]
    assert sent >= {kind.removeprefix("KIND_").lower() for kind in kinds} - {"unspecified"}


def test_synthetic_nodes_of_both_ages_share_one_signal(sides, old):
    twins = [
        side.serve("machine_node", synthetic=True, replica=1, snr=3) for side in sides.values()
    ]
    before, now = (old.json("estimate", nodes=node.address, method="pooled") for node in twins)
    assert answer(now) == answer(before) != []


@pytest.mark.parametrize("method", ["adaptive", "pooled"])
@pytest.mark.parametrize("cluster", ["old", "mixed", "new"])
@AGES
def test_a_study_on_a_released_catalog_keeps_its_answer(
    sides, old, study_nodes, age, cluster, method
):
    options = {"method": method, "alpha": 1e-4}
    before = old.json("estimate", nodes=study_nodes["old"], **options)
    assert sorted(one["name"] for one in before["features"]) == ["rs100", "rs1500", "rs701"]
    # Only where all are new does each feature get a weight of its own unasked.
    asked = {"weights": "site"} if age == cluster == "new" else {}
    now = sides[age].json("estimate", nodes=study_nodes[cluster], **options, **asked)
    assert now["nodes"]["failed"] == []
    exact = "index name allele sign directions"
    assert answer(now, exact) == answer(before, exact)
    for one, was in zip(now["features"], before["features"], strict=True):
        assert one["z"] == pytest.approx(was["z"], abs=0.02)
        assert one["estimate"] == pytest.approx(was["estimate"], rel=0.01)


@pytest.mark.parametrize("run", ["top-l, values", "pooled", "adaptive", "adaptive, K unknown"])
@pytest.mark.parametrize(("client", "service"), [("old", "new"), ("new", "old")])
def test_a_client_gets_what_the_service_found(sides, centers, nodes, client, service, run):
    asked = sides[client].json("estimate", center=centers[service], **RUNS[run])
    direct = sides[service].json("estimate", nodes=nodes["mixed"], **RUNS[run])
    assert (answer(asked), bits(asked)) == (answer(direct), bits(direct))


@pytest.mark.parametrize(("client", "service"), [("old", "new"), ("new", "old")])
def test_a_client_can_plan_and_list_nodes(sides, centers, nodes, client, service):
    side, center = sides[client], centers[service]
    listed = side.json("nodes", center=center)["nodes"]
    assert [(one["address"], one["dimension"]) for one in listed] == [
        (address, 3000) for address in nodes["mixed"]
    ]
    asked, direct = (one.json("plan", center=center, **KNOWN) for one in (side, sides[service]))
    shared = asked.keys() & direct.keys()
    assert "expected_bits" in shared
    assert {key: asked[key] for key in shared} == {key: direct[key] for key in shared}
    assert "1234" in side.output("estimate", center=center, report="page.html")


def test_a_released_certificate_folder_serves_both_ages(sides, old, folder, vectors, planted):
    certs = folder / "certs"
    old.output("certs", certs)
    # Every site had the same folder.
    secured = [
        side.serve("machine_node", data=folder / f"site{at}.npy", tls=certs / "node")
        for at, side in enumerate([*sides.values(), sides["new"]])
    ]
    addresses = [node.address for node in secured]
    services = [
        side.serve("fusion_center", nodes=addresses, tls=certs / "center")
        for side in sides.values()
    ]
    sides["new"].output("certs", certs, role="client", out=certs / "later")
    ways = [{"nodes": addresses, "tls": certs / "center"}] + [
        {"center": service.address, "tls": certs / client}
        for service in services
        for client in ("client", "later")
    ]
    for side in sides.values():
        for way in ways:
            result = side.json("estimate", method="pooled", alpha=1e-4, **way)
            assert (result["support"], len(result["nodes"]["pooled"])) == (planted, 3)


@pytest.mark.parametrize("weights", ["inverse-variance", "samples"])
def test_an_old_node_that_lacks_something_is_named(new, study_nodes, weights):
    done = new.attempt("estimate", nodes=study_nodes["mixed"], weights=weights)
    assert (done.status, done.out) == (2, "")
    assert "0.2.0" in done.err
    assert [address in done.err for address in study_nodes["mixed"]] == [False, True, False]


def test_falling_back_for_an_old_node_is_said(new, study_nodes):
    warnings = new.json("estimate", nodes=study_nodes["mixed"])["warnings"]
    assert any("0.2.0" in line and study_nodes["mixed"][1] in line for line in warnings)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("estimate", {"weights": "equal"}),
        ("estimate", {"p_threshold": 5e-8}),
        ("estimate", {"reach": 8}),
        ("plan", {"reach": 8}),
    ],
)
def test_an_old_center_that_would_ignore_an_option_is_named(new, centers, command, options):
    done = new.attempt(command, center=centers["old"], **options)
    assert (done.status != 0, done.out) == (True, "")
    flag = "--" + next(iter(options)).replace("_", "-")
    assert all(words in done.err for words in (centers["old"], flag, "0.2.0")), done.err


def test_todays_catalog_can_be_written_for_old_nodes(old, new, study, folder):
    first, second = folder / "first.tsv", folder / "second.tsv"
    new.output("catalog", *study, format=1, out=first)
    new.output("catalog", *study, out=second)
    refused = old.attempt("inspect", study[0], catalog=second, package="machine_node")
    assert (refused.status, "upgrade" in refused.err) == (2, True)
    sides = [(old, first), (new, second), (new, first)]
    nodes = [
        side.serve("machine_node", data=file, catalog=catalog)
        for file, (side, catalog) in zip(study, sides, strict=True)
    ]
    result = new.json("estimate", nodes=[node.address for node in nodes], alpha=1e-4)
    assert sorted(one["name"] for one in result["features"]) == ["rs100", "rs1500", "rs701"]
    assert len(result["nodes"]["pooled"]) == 3
