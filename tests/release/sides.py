"""The released commit and today's code, each in processes of its own."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.integration.processes import environment, flags

RELEASE = "cef7f1d"
ROOT = Path(__file__).parents[2]


def in_history():
    if not shutil.which("git"):
        return False
    asked = ["git", "-C", ROOT, "cat-file", "-e", f"{RELEASE}^{{commit}}"]
    return subprocess.run(asked, capture_output=True).returncode == 0


def install_release():
    """The Python of an environment that holds the release, which is kept for later runs."""
    home = (ROOT / "build" / "release").resolve() / RELEASE
    python, finished = home / "bin" / "python", home / "finished"
    if not finished.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "sparsemeans.tar.gz")
            archive = ["git", "-C", ROOT, "archive", "--prefix=sparsemeans/", "-o", source, RELEASE]
            subprocess.run(archive, check=True)
            subprocess.run([python, "-I", "-m", "pip", "install", "-q", source], check=True)
        finished.touch()
    return python


class Done(NamedTuple):
    status: int
    out: str
    err: str


class Side:
    """One version of the product. Its commands share a process, to pay for imports once."""

    def __init__(self, python, import_path, folder, servers):
        self.python = python
        # PYTHONSAFEPATH keeps the working folder, which may be the checkout, off the path.
        self._variables = {"PYTHONPATH": import_path, "PYTHONSAFEPATH": "1"}
        self._servers = servers
        self._agent = servers.enter_context(
            subprocess.Popen(
                [python, Path(__file__).with_name("agent.py")],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                cwd=folder,
                env=environment(self._variables),
            )
        )
        servers.callback(self._agent.kill)

    def call(self, function, *arguments):
        """Runs a function of agent.py."""
        print(json.dumps([function, *arguments], default=str), file=self._agent.stdin, flush=True)
        answer = self._agent.stdout.readline()
        assert answer, f"{function}{arguments} crashed: see the captured stderr"
        return json.loads(answer)

    def attempt(self, *words, package="fusion_center", **options):
        return Done(*self.call("command", package, [*words, *flags(**options)]))

    def output(self, *words, **options):
        done = self.attempt(*words, **options)
        assert done.status == 0, done.err
        return done.out

    def json(self, command, **options):
        return json.loads(self.output(command, json=True, **options))

    def serve(self, package, **options):
        words = flags(listen="127.0.0.1:0", **options)
        return self._servers.start(self.python, "-m", package, "serve", *words, env=self._variables)
