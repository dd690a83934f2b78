"""docs/protocol.md is enough: a node written from it does as ours does."""

import ast
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from fusion_center.cli import main
from fusion_center.hosting.memory import MemoryTransport
from fusion_center.network.requests import encode_request
from fusion_center.options import Options
from fusion_center.run import run
from machine_node.node import Node, Responder
from machine_node.site import Site
from sparsemeans import queries as q
from sparsemeans.bits import Bits, BitWriter
from sparsemeans.indexsets import write_set
from sparsemeans.v1.node_pb2 import ExchangeRequest, ExchangeResponse, Kind, Settings
from tests.integration.processes import Servers, flags
from tests.protocol import foreign_node

D, PLANTED = 1000, [3, 500, 999]


def make_site(seed, gaps=True):
    """As our node takes it, and as the foreign one does."""
    rng = np.random.default_rng(seed)
    z, units = rng.standard_normal(D), rng.uniform(0.1, 0.2, D)
    counts = rng.integers(800, 1200, D).astype(float)
    z[PLANTED] += [7, -7, 2000]
    for values in (z, units, counts):
        values[rng.integers(10, 490, 40 * gaps)] = np.nan
    z, units, counts = (values.astype(np.float32) for values in (z, units, counts))
    labels, loci = [f"gène{at}\tA" for at in range(D)], [f"1\t{at}\tG" for at in range(D)]
    ours = Site(
        z,
        units,
        float(np.nanmedian(counts)),
        labels,
        len(labels[-1].encode()),
        standard_errors=True,
        counts=counts,
        loci=loci,
        longest_locus=len(loci[-1]),
    )
    numbers = {"z": z.tolist(), "units": units.tolist(), "counts": counts.tolist()}
    return ours, numbers | {"labels": labels, "loci": loci, "name": f"site{seed}"}


def every_query(limited):
    rng = np.random.default_rng(0)
    sets = [np.sort(rng.choice(D, n, replace=False)) for n in (0, 1, 5, 15, 16, 200, 501, D)]
    sets.append(np.arange(300, 340))
    at_indices = (q.Values, q.Exact, q.Units, q.Sizes, q.Counts, q.Names, q.Loci, q.Probe)
    limit = 7 if limited else None
    return [
        *(q.Top(1), q.Top(10), q.Top(D), q.Above(2.25), q.Above(-1), q.Everything(), q.Absent()),
        *(q.Scan(8, limit), q.Sample.draw(90, D, 77), q.Rescan(0, limit), q.Rescan(9, limit)),
        *(q.Rounded(0), q.Rounded(5)),
        *(kind(indices) for kind in at_indices for indices in sets),
    ]


def test_it_imports_nothing_of_ours_but_the_stubs():
    tree = ast.parse(Path(foreign_node.__file__).read_text())
    names = {one.module for one in ast.walk(tree) if isinstance(one, ast.ImportFrom)}
    names |= {a.name for one in ast.walk(tree) if isinstance(one, ast.Import) for a in one.names}
    foreign = {name for name in names if name.partition(".")[0] not in sys.stdlib_module_names}
    assert foreign == {"grpc", "google.protobuf.unknown_fields", "sparsemeans.v1"}


@pytest.mark.parametrize("unusual", [False, True])
@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("direction", [1, -1, 0])
def test_it_answers_every_kind_of_query_with_our_bits(direction, fixed, unusual):
    site, plain = make_site(0, gaps=unusual)
    ours, theirs = Node(site), foreign_node.Node(plain)
    grid = {"scan_start": 24, "grade_step": 4, "probe_step": 6, "probe_centre": 5}
    settings = Settings(
        direction=direction,
        fixed_coding=fixed,
        script=[q.Top.kind] * 2,
        threshold_format={"upper": 2, "precision": 3},
        value_format={"upper": 3, "precision": 8},
        seed=77,
        reply_limit=9 * unusual,
        votes_carry_values=unusual,
        grid=grid | {"limited": unusual},
    )
    wire, responder, script, requests = q.Wire(settings, ours.hello), Responder(ours), None, []
    asked = every_query(unusual)
    assert {query.kind for query in asked} == set(Kind.values()) - {0}
    for query in asked:
        request = encode_request(query, wire, script)
        requests, script = [*requests, request.data], request.script
    responder.respond(ExchangeRequest(greeting=True).SerializeToString())
    responses = theirs.Exchange(map(ExchangeRequest.FromString, requests))
    for query, request, response in zip(asked, requests, responses, strict=True):
        wanted = ExchangeResponse.FromString(responder.respond(request))
        if isinstance(query, q.Rounded):
            # Each node picks its own order.
            both = [Bits.padded(one.payload, one.padding) for one in (response, wanted)]
            np.testing.assert_array_equal(*(query.decode_reply(bits, wire) for bits in both))
        else:
            assert response == wanted, query


def test_the_pages_examples_of_sets_are_true():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    examples = re.findall(r"^\| (\d+) \| ([\d ]+) \| (\d+) \| `([01 ]+)` \|$", page, re.MULTILINE)
    assert examples
    for d, indices, shift, bits in examples:
        writer, indices = BitWriter(), np.array(indices.split(), dtype=int)
        write_set(writer, indices, int(d), compact=True)
        assert str(writer.bits()) == bits.replace(" ", "")
        assert foreign_node.rice_shift(len(indices), int(d)) == int(shift)


def test_a_center_gets_our_answer_from_one_that_listens_and_one_that_dials(tmp_path, capsys):
    sites, programs = [make_site(seed) for seed in (1, 2)], []
    for _, plain in sites:
        (path := tmp_path / f"{plain['name']}.json").write_text(json.dumps(plain))
        programs.append((sys.executable, foreign_node.__file__, path))
    with Servers() as servers:
        accept = servers.reserve()
        listening, _ = servers.start(*programs[0]), servers.start(*programs[1], accept)
        where = flags(nodes=listening.address, accept=accept, wait_for=1)
        assert main(["estimate", *where, "--alpha=1e-4", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    wanted = run(MemoryTransport([site for site, _ in sites]), Options(alpha=1e-4)).to_dict()
    assert (result["support"], result["nodes"]["pooled"]) == (PLANTED, ["site1", "site2"])
    for key in ("name", "z", "estimate", "stderr"):
        found, ours = ([one[key] for one in shown["features"]] for shown in (result, wanted))
        assert found == pytest.approx(ours)
