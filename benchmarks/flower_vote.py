"""The top-10 vote in Flower. It is started by `peers`.

    flower_vote.py server ADDRESS NODES ROUNDS      prints each round's answer and seconds
    flower_vote.py client ADDRESS FILE

Flower is given every advantage that our nodes have: raw bytes, and a ranking that is kept.
"""

import functools
import sys
import time

import numpy as np
from flwr.common import Code, FitIns, FitRes, Parameters, Status


def serve(address: str, nodes: int, rounds: int) -> None:
    from flwr.server import ServerConfig, start_server
    from flwr.server.strategy import Strategy

    nothing = Parameters([], "")

    class Vote(Strategy):
        def initialize_parameters(self, client_manager):
            print("listening on", address, flush=True)
            return nothing

        def configure_fit(self, server_round, parameters, client_manager):
            clients = client_manager.sample(nodes, nodes)
            self.started = time.perf_counter()
            return [(client, FitIns(nothing, {"top": 10})) for client in clients]

        def aggregate_fit(self, server_round, results, failures):
            assert not failures
            votes = b"".join(result.parameters.tensors[0] for _, result in results)
            answer = np.bincount(np.frombuffer(votes, np.uint16)).argmax()
            print(answer, time.perf_counter() - self.started, flush=True)
            return None, {}

        def configure_evaluate(self, server_round, parameters, client_manager):
            return []

        def aggregate_evaluate(self, server_round, results, failures):
            return None, {}

        def evaluate(self, server_round, parameters):
            return None

    start_server(server_address=address, config=ServerConfig(rounds), strategy=Vote())


def answer(address: str, path: str) -> None:
    from flwr.client import Client, start_client

    z = np.load(path)

    @functools.cache
    def top(count: int) -> bytes:
        return np.argpartition(z, -count)[-count:].astype(np.uint16).tobytes()

    class Voter(Client):
        def fit(self, ins):
            return FitRes(Status(Code.OK, ""), Parameters([top(ins.config["top"])], ""), 1, {})

    start_client(server_address=address, client=Voter(), insecure=True)


if __name__ == "__main__":
    role, address, *rest = sys.argv[1:]
    if role == "server":
        serve(address, *map(int, rest))
    else:
        answer(address, *rest)
