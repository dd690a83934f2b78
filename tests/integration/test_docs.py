"""The README's commands, as written, and the docs' links. Compose has `make compose-test`."""

import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.integration.processes import PATIENCE, environment, run, said

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture
def shell(tmp_path):
    """Runs commands in a folder that is as `make demo` leaves it, with this Python for .venv."""
    installed = Path(sys.executable).parent
    scripts = tmp_path / ".venv/bin"
    scripts.mkdir(parents=True)
    for name in ("Makefile", "pyproject.toml"):
        (tmp_path / name).symlink_to(ROOT / name)
    for name in ("python", "fusion-center", "machine-node"):
        (scripts / name).symlink_to(installed / name)
    (scripts / "activate").write_text(f"PATH='{scripts}':$PATH\n")
    (tmp_path / ".venv/has-base").touch()
    (tmp_path / ".venv/has-test").touch()

    def execute(commands):
        # An outer make would pass on its own VENV.
        fresh = {k: v for k, v in environment().items() if not k.startswith(("MAKE", "VENV"))}
        done = subprocess.run(
            ["bash", "-ec", commands],
            cwd=tmp_path,
            env=fresh,
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        assert done.returncode == 0, done.stderr
        return done

    return execute


def without_socket_bytes(text):
    """They vary a little with how the kernel and gRPC split the writes."""
    return re.sub(r"(  [\d,]+) +[\d,]+$", r"\1", text, flags=re.MULTILINE)


def test_the_demo_prints_what_the_readme_shows(shell):
    demo, test = blocks(README, "sh")[0].splitlines()
    done = shell(demo)
    _, _, output = done.stdout.partition("\n")
    assert without_socket_bytes(output) == without_socket_bytes(blocks(README, "text")[0])
    assert said(done) == ["starting 64 nodes on loopback"]
    # Running it would be running this.
    assert "pytest" in shell(f"{test} --dry-run").stdout


def test_the_readmes_command_names_the_features_in_a_users_files(shell, tmp_path):
    rng = np.random.default_rng(0)
    (tmp_path / "study").mkdir()
    for site in range(4):
        effects = rng.standard_normal(2000) + 5 * (np.arange(2000) == 77)
        rows = [f"rs{i}\t{effects[i]:.4f}\t1\n" for i in rng.permutation(2000)]
        text = "SNP\tBETA\tSE\n" + "".join(rows)
        (tmp_path / f"study/site{site}.txt.gz").write_bytes(gzip.compress(text.encode()))
    assert re.findall(r"rs\d+", shell(blocks(README, "sh")[1]).stdout) == ["rs77"]
    assert "rs77" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("block", "planted"), [(0, 2.5), (1, 1)])
def test_the_manuals_python_finds_what_it_plants(block, planted):
    program = blocks(ROOT / "docs/python.md", "python")[block]
    done = run(sys.executable, "-c", program)
    assert (done.returncode, done.stderr) == (0, "")
    assert float(done.stdout.split()[0]) == pytest.approx(planted, rel=0.4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
            assert anchor in slugs, link
