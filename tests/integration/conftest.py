import json
import sys
from dataclasses import asdict

import pytest

from fusion_center.hosting.local import synthetic_hosted
from fusion_center.network.certificates import ROLES, Authority
from machine_node import dial
from sparsemeans.synthetic import Model
from tests.integration import rogue
from tests.integration.inside import SITES, Inside
from tests.integration.processes import Servers


@pytest.fixture(scope="session", autouse=True)
def _linux_only():
    if sys.platform != "linux":
        pytest.skip("these tests read /proc and Linux's socket counts")


@pytest.fixture
def servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="module")
def module_servers():
    with Servers() as started:
        yield started


@pytest.fixture(scope="session")
def model():
    """Strong enough that a few nodes find it, so that a wrong answer is never bad luck."""
    return Model(dimension=3000, sparsity=3, snr=2.0, seed=1)


@pytest.fixture(scope="session")
def truth(model):
    return model.truth()[0].tolist()


@pytest.fixture(scope="session")
def nodes(model):
    """The addresses of replicas 0 to 11 of `model`. No test may harm them."""
    with synthetic_hosted(model, 12) as hosts:
        yield [str(address) for address in hosts.wait()[0]]


@pytest.fixture(scope="session")
def rogues(model):
    """The address of a node for each misdeed in rogue.py."""
    with Servers() as started:
        server = started.start(sys.executable, rogue.__file__, json.dumps(asdict(model)))
        yield dict(zip(rogue.MISDEEDS, server.address.split(","), strict=True))


@pytest.fixture
def inside(model):
    with Inside(model) as started:
        yield started


@pytest.fixture
def quick_redial(monkeypatch):
    monkeypatch.setattr(dial, "_FIRST_PAUSE", 0.05)
    monkeypatch.setattr(dial, "_LONGEST_PAUSE", 0.1)


@pytest.fixture
def stderr(capsys):
    """Gives all that this process has said so far."""
    said = []

    def so_far():
        said.append(capsys.readouterr().err)
        return "".join(said)

    return so_far


@pytest.fixture(scope="session")
def pki(tmp_path_factory):
    """A CA, a folder for each role, and one for each of SITES with its name."""
    root, authority = tmp_path_factory.mktemp("pki"), Authority.create()
    authority.save(root / "ca")
    for role in ROLES:
        authority.issue(role, root / role)
    for name in SITES:
        authority.issue("node", root / name, name=name)
    return root
