"""Whole runs, bit for bit. A change to one of these files is a change to the wire.

To rewrite them: python -m tests.fusion_center.test_transcripts
"""

from pathlib import Path

import numpy as np
import pytest
from google.protobuf.text_format import MessageToString

from fusion_center.hosting.memory import MemoryTransport, sites_of
from fusion_center.options import Options
from fusion_center.run import run
from sparsemeans.bits import Bits
from sparsemeans.settings import settings_bits
from sparsemeans.v1.node_pb2 import ExchangeRequest, ExchangeResponse

FOLDER = Path(__file__).with_name("transcripts")
# The mean is 3 at index 5.
X = np.array(
    [
        [0.3, -1.1, 0.8, 0.1, -0.4, 3.4, 1.2, -0.7, 0.5, -0.2, 2.1, -1.6, 0.0, 0.9, -0.5, 0.4],
        [-0.6, 0.2, 1.7, -0.9, 0.6, 2.3, -0.3, 0.1, -2.2, 0.7, -0.1, 0.4, 1.1, -0.8, 0.3, -1.3],
        [1.0, -0.4, -0.2, 0.5, -1.4, 2.9, 0.2, 1.5, 0.6, -0.9, 0.3, -0.6, -1.0, 0.1, 0.8, 0.0],
    ]
)
PAPER = {"sparsity": 1, "machines": 3, "alternative": "greater", "coding": "fixed"}
RUNS = {
    "top_l_then_values": PAPER | {"top": 2, "values": True},
    "threshold_two_sided": PAPER | {"threshold": 2, "alternative": "two-sided"},
    "threshold_compact": PAPER | {"threshold": 1, "coding": "compact"},
    "adaptive": {"method": "adaptive", "sparsity": 1, "snr": 1, "minimize": "payload"},
    "adaptive_unknown_k": {"method": "adaptive"},
}


class Recording(MemoryTransport):
    def __init__(self, sites):
        super().__init__(sites)
        self.messages = []

    def exchange(self, requests, seconds):
        responses = super().exchange(requests, seconds)
        for node, request in requests.items():
            self.messages.append(ExchangeRequest.FromString(request))
            self.messages.append(ExchangeResponse.FromString(responses[node]))
        return responses


def transcript(options):
    transport = Recording(sites_of(X))
    result = run(transport, Options(**options))
    lines = []
    for entry, message in zip(result.ledger, transport.messages, strict=True):
        bits = str(Bits.padded(message.payload, message.padding))
        setup = settings_bits(message.settings, X.shape[1]) if entry.direction == "down" else 0
        assert (entry.payload_bits, entry.protobuf_bytes) == (setup + len(bits), message.ByteSize())
        bits += f" and {setup} for the settings" * bool(setup)
        if entry.direction == "down" and message.HasField("settings") and entry.node == "row 0":
            lines.append(f"settings: {MessageToString(message.settings, as_one_line=True)}")
        if entry.round:
            arrow = "->" if entry.direction == "down" else "<-"
            lines.append(f"{entry.round} {entry.kind:6} {arrow} {entry.node}  {bits}".rstrip())
    bits = result.communication.payload_bits
    return "\n".join([*lines, f"found {result.support}: {bits.down} down, {bits.up} up\n"])


@pytest.mark.parametrize("name", RUNS)
def test_the_wire_is_as_recorded_and_the_ledger_has_every_bit(name):
    assert transcript(RUNS[name]) == (FOLDER / f"{name}.txt").read_text()


if __name__ == "__main__":
    for name, options in RUNS.items():
        (FOLDER / f"{name}.txt").write_text(transcript(options))
