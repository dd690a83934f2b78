import os
import sys

import numpy as np
import pytest

from tests.integration.processes import Servers
from tests.release.sides import RELEASE, ROOT, Side, in_history, install_release

_TODAY = os.pathsep.join([str(ROOT), str(ROOT / "common")])


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("release")


@pytest.fixture(scope="session")
def sides(folder):
    if not in_history():
        pytest.skip(f"the release is installed from git's history, which lacks {RELEASE} here")
    python = install_release()
    with Servers() as servers, pytest.MonkeyPatch.context() as patch:
        # The worst that a developer's shell could hold.
        patch.setenv("PYTHONPATH", _TODAY)
        yield {
            "old": Side(python, "", folder, servers),
            "new": Side(sys.executable, _TODAY, folder, servers),
        }


@pytest.fixture(scope="session")
def old(sides):
    return sides["old"]


@pytest.fixture(scope="session")
def new(sides):
    return sides["new"]


def _clusters(sides, sites):
    """The same sites, served by old nodes, by new ones, and by each in turn."""
    started = {
        age: [side.serve("machine_node", **site) for site in sites] for age, side in sides.items()
    }
    nodes = {age: [node.address for node in some] for age, some in started.items()}
    return nodes | {"mixed": [nodes[("new", "old")[at % 2]][at] for at in range(len(sites))]}


@pytest.fixture(scope="session")
def planted():
    return [5, 1234, 2999]


@pytest.fixture(scope="session")
def vectors(folder, planted):
    """A positive mean, a negative one, and one too large for the short code of a value."""
    x = np.random.default_rng(1).standard_normal((4, 3000)).astype(np.float32)
    x[:, planted] += [7, -7, 5000]
    for at, z in enumerate(x):
        np.save(folder / f"site{at}.npy", z)
    return x


@pytest.fixture(scope="session")
def nodes(sides, folder, vectors):
    return _clusters(sides, [{"data": folder / f"site{at}.npy"} for at in range(len(vectors))])


@pytest.fixture(scope="session")
def study(folder):
    """Three sites' variants. Each lacks some, has its own order, and counts its own alleles."""
    rng = np.random.default_rng(2)
    files = [folder / f"site{at}.tsv" for at in range(3)]
    for at, file in enumerate(files):
        lines, samples = ["SNP\tCHR\tBP\tA1\tA2\tBETA\tSE\tN"], 1000 * (at + 1)
        for index in rng.permutation(2000):
            if index % 20 == at + 1:
                continue
            se = rng.uniform(1, 2) / samples**0.5
            beta = se * (rng.standard_normal() + {100: 7, 701: -8, 1500: 7}.get(index, 0))
            alleles = ("AG", "CT", ("A", "ATT"))[index % 3]
            (one, other), sign = (alleles, 1) if rng.random() < 0.5 else (alleles[::-1], -1)
            cells = (f"rs{index}", 1 + index % 22, 1000 + 50 * index, one, other, sign * beta, se)
            lines.append("\t".join(map(str, (*cells, samples))))
        file.write_text("\n".join(lines) + "\n")
    return files


@pytest.fixture(scope="session")
def catalog(old, folder, study):
    old.output("catalog", *study, out=folder / "catalog.tsv")
    return folder / "catalog.tsv"


@pytest.fixture(scope="session")
def study_nodes(sides, study, catalog):
    return _clusters(sides, [{"data": file, "catalog": catalog} for file in study])


@pytest.fixture(scope="session")
def centers(sides, nodes):
    """A service of each age, before nodes of both."""
    started = {
        age: side.serve("fusion_center", nodes=nodes["mixed"]) for age, side in sides.items()
    }
    return {age: center.address for age, center in started.items()}
