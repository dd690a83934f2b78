"""The product's commands as real processes on loopback."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CENTER = (sys.executable, "-m", "fusion_center")
NODE = (sys.executable, "-m", "machine_node")
# Only a broken product waits this long, however loaded the machine is.
PATIENCE = 120


def flags(**options):
    """Keywords as command-line words. A list is joined by commas."""
    words = []
    for name, value in options.items():
        words.append("--" + name.replace("_", "-"))
        if value is not True:
            words.append(",".join(value) if isinstance(value, list) else str(value))
    return words


def environment(extra=None):
    ours = ("FUSION_CENTER_", "MACHINE_NODE_", "GRPC_")
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(ours)}
    return inherited | (extra or {})


def run(*words, env=None):
    return subprocess.run(
        list(map(str, words)),
        capture_output=True,
        text=True,
        timeout=PATIENCE,
        env=environment(env),
    )


def center(command, env=None, **options):
    return run(*CENTER, command, *flags(**options), env=env)


def center_json(command, env=None, **options):
    done = center(command, env, json=True, **options)
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("warning: ") for line in said(done)), done.stderr
    return json.loads(done.stdout)


def said(done):
    """The lines of stderr, without the signs of life that a slow machine adds."""
    return [line for line in done.stderr.splitlines() if not line.startswith("working: ")]


def error_line(done, status):
    """The one line with which a command must fail."""
    assert (done.returncode, len(said(done))) == (status, 1), done.stderr
    assert ": error: " in said(done)[0]
    return said(done)[0]


def wait_until(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


@contextlib.contextmanager
def reserved_address():
    """It refuses connections until a server of ours listens there, and nobody else is given it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{holder.getsockname()[1]}"


class Server:
    """A process that prints "listening on ADDRESS". Several may start before any is waited for."""

    def __init__(self, *words, env=None):
        self._errors = tempfile.NamedTemporaryFile("ab")  # noqa: SIM115 (open until `close`)
        self._address = None
        self.process = subprocess.Popen(
            list(map(str, words)),
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
            env=environment(env),
        )

    @property
    def address(self):
        if self._address is None:
            line = self.process.stdout.readline()
            assert line.startswith("listening on "), self.stderr
            self._address = line.split()[-1]
        return self._address

    @property
    def accepting(self):
        """A center's --accept address."""
        assert self.address
        return re.search("accepting nodes on (.*)", self.stderr)[1]

    @property
    def stderr(self):
        return Path(self._errors.name).read_text()

    @property
    def memory(self):
        """Resident bytes."""
        return self._status("VmRSS")

    @property
    def peak_memory(self):
        return self._status("VmHWM")

    def _status(self, name):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition(f"{name}:")[2].split()[0])

    @property
    def descriptors(self):
        return len(list(Path(f"/proc/{self.process.pid}/fd").iterdir()))

    @property
    def listening_ports(self):
        """Linux's rows for the TCP sockets on which this process listens."""
        process = Path(f"/proc/{self.process.pid}")
        own = {os.path.realpath(path).rpartition("/")[2] for path in (process / "fd").iterdir()}
        tables = "".join(path.read_text() for path in (process / "net").glob("tcp*"))
        rows = [line.split() for line in tables.splitlines()]
        return [row for row in rows if row[3] == "0A" and f"socket:[{row[9]}]" in own]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def close(self):
        self.kill()
        self.process.stdout.close()
        self._errors.close()


class Servers(contextlib.ExitStack):
    """Starts servers, and ends them all."""

    def start(self, *words, env=None):
        return self.enter_context(contextlib.closing(Server(*words, env=env)))

    def node(self, listen="127.0.0.1:0", env=None, **options):
        options |= {} if "dial" in options else {"listen": listen}
        return self.start(*NODE, "serve", *flags(**options), env=env)

    def synthetic(self, model, replica, **options):
        shape = {name: getattr(model, name) for name in ("dimension", "sparsity", "snr", "seed")}
        return self.node(synthetic=True, replica=replica, **shape, **options)

    def center(self, listen="127.0.0.1:0", env=None, **options):
        return self.start(*CENTER, "serve", *flags(listen=listen, **options), env=env)

    def reserve(self):
        return self.enter_context(reserved_address())
