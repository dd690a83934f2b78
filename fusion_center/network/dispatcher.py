"""Carries one run's rounds: encode, keep to the budget and the deadline, count, decode."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from google.protobuf.message import DecodeError

from fusion_center.network.ledger import Ledger
from fusion_center.network.requests import Request, encode_request
from fusion_center.network.transport import GREETING, Lost, Transport
from fusion_center.result import Entry
from sparsemeans.bits import Bits
from sparsemeans.errors import RunError, WireError
from sparsemeans.queries import Query, Wire
from sparsemeans.v1.node_pb2 import ExchangeResponse, Hello, Settings

# A round may take this share of the time left, so that there is still time for a spare.
_PATIENCE = 1 / 3
# A greeting takes a node no work, only a connection. It gets a few seconds, a share of --timeout
# for the sake of slow paths, and a little for each node.
_GREETING_SECONDS, _GREETING_SHARE, _GREETING_SECONDS_EACH = 4.0, 0.1, 0.02


class Dispatcher:
    def __init__(self, transport: Transport, timeout: float, ledger: Ledger | None = None) -> None:
        self.transport = transport
        self.names = list(transport.names)
        self.ledger = ledger or Ledger()
        self.rounds = 0
        # Whether the last round waited in vain for some node.
        self.timed_out = False
        self.settings = Settings()
        self.budget, self.reserved = math.inf, 0.0
        # Queries that were not sent, because their longest reply would pass the budget.
        self.withheld = 0
        self._timeout = timeout
        self._deadline = time.monotonic() + timeout
        self._wires: dict[int, Wire] = {}
        self._scripts: dict[int, tuple[int, ...]] = {}

    def greet(self, nodes: Sequence[int]) -> dict[int, bytes | str]:
        """Each node's response, or why there is none."""
        if not nodes:
            return {}
        seconds = _GREETING_SECONDS + _GREETING_SHARE * self._timeout
        seconds = min(self._patience(), seconds + _GREETING_SECONDS_EACH * len(nodes))
        responses = self.transport.exchange(dict.fromkeys(nodes, GREETING), seconds)
        for node in nodes:
            self._record(node, 0, "hello", Request(GREETING, 0, ()), responses[node], 0)
        greetings = {
            n: one.reason if isinstance(one, Lost) else one for n, one in responses.items()
        }
        return greetings | self._reopen_stale(responses)

    def rename(self, node: int, name: str) -> None:
        self.ledger.rename(self.names[node], name)
        self.names[node] = name

    def time_left(self) -> float:
        """Raises RunError if there is none."""
        remaining = self._deadline - time.monotonic()
        if remaining <= 0:
            raise RunError(
                f"the run passed --timeout {self._timeout:g} after {self.rounds} rounds: raise it"
            )
        return remaining

    def bits_left(self) -> float:
        return self.budget - self.reserved - self.ledger.payload_bits

    def deliver(
        self, queries: Mapping[int, Query[Any]], live: Mapping[int, Hello]
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """The replies, in the nodes' order, and why each node that failed did."""
        requests = self._affordable(queries, live)
        self.timed_out = False
        if not requests:
            return {}, {}
        seconds = self._patience()
        self.rounds += 1
        responses = self.transport.exchange({n: one.data for n, one in requests.items()}, seconds)
        replies, failures = {}, {}
        for node, request in requests.items():
            query, response = queries[node], responses[node]
            self._scripts[node] = request.script
            reply_bits = 0
            if isinstance(response, Lost):
                self.timed_out |= response.timed_out
                failures[node] = response.reason
            else:
                try:
                    message = ExchangeResponse.FromString(response)
                    payload = message.payload
                    reply_bits = 8 * len(payload)
                    bits = Bits.padded(payload, message.padding)
                    reply_bits = bits.length
                    replies[node] = query.decode_reply(bits, self._wires[node])
                except (DecodeError, WireError) as error:
                    cause = error if isinstance(error, WireError) else "it is not protobuf"
                    failures[node] = f"sent a bad reply to {query.name}: {cause}"
            self._record(node, self.rounds, query.name, request, response, reply_bits)
        return self._ask_again(queries, live, responses, replies, failures)

    def drop(self, nodes: Iterable[int]) -> None:
        closing = sorted(nodes)
        self.transport.drop(closing)
        for node in closing:
            self.ledger.record_socket(self.names[node], self.transport.carried(node))

    def finish(self) -> None:
        for node, carried in self.transport.finish().items():
            self.ledger.record_socket(self.names[node], carried)

    def _ask_again(
        self,
        queries: Mapping[int, Query[Any]],
        live: Mapping[int, Hello],
        responses: Mapping[int, bytes | Lost],
        replies: dict[int, Any],
        failures: dict[int, str],
    ) -> tuple[dict[int, Any], dict[int, str]]:
        """Nodes whose links were stale get a round of their own. The lost query counts too."""
        greetings = self._reopen_stale(responses)
        failures |= {node: why for node, why in greetings.items() if isinstance(why, str)}
        revived = {node: queries[node] for node, one in greetings.items() if isinstance(one, bytes)}
        if not revived:
            return replies, failures
        timed_out = self.timed_out
        more_replies, more_failures = self.deliver(revived, live)
        self.timed_out |= timed_out
        failures = {node: why for node, why in failures.items() if node not in revived}
        return dict(sorted((replies | more_replies).items())), failures | more_failures

    def _reopen_stale(self, responses: Mapping[int, bytes | Lost]) -> dict[int, bytes | str]:
        """A firewall may have forgotten an idle connection. Returns the new links' greetings."""
        stale = [node for node, one in responses.items() if isinstance(one, Lost) and one.stale]
        if stale:
            self.drop(stale)
        for node in stale:
            self._scripts.pop(node, None)
        return self.greet(stale)

    def _affordable(
        self, queries: Mapping[int, Query[Any]], live: Mapping[int, Hello]
    ) -> dict[int, Request]:
        requests: dict[int, Request] = {}
        # Most rounds ask many nodes the same thing, which is then encoded once.
        encoded: dict[tuple[int, tuple[int, ...] | None], Request] = {}
        bits_left, capped = self.bits_left(), self.budget != math.inf
        for node in sorted(queries.keys() & live.keys()):
            query, script = queries[node], self._scripts.get(node)
            if node not in self._wires:
                self._wires[node] = Wire(self.settings, live[node])
            wire, key = self._wires[node], (id(query), script)
            if key not in encoded:
                encoded[key] = encode_request(query, wire, script)
            request = encoded[key]
            if capped:
                at_worst = request.payload_bits + query.longest_reply(wire)
                if at_worst > bits_left:
                    self.withheld += 1
                    continue
                bits_left -= at_worst
            requests[node] = request
        return requests

    def _record(
        self, node: int, turn: int, kind: str, request: Request, response: bytes | Lost, bits: int
    ) -> None:
        name = self.names[node]
        if not isinstance(response, Lost) or response.sent:
            self.ledger.record(
                Entry(turn, name, "down", kind, request.payload_bits, len(request.data))
            )
        if not isinstance(response, Lost):
            self.ledger.record(Entry(turn, name, "up", kind, bits, len(response)))
        self.ledger.record_socket(name, self.transport.carried(node))

    def _patience(self) -> float:
        return self.time_left() * _PATIENCE
