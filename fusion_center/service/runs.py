"""What a center keeps of each run: its metrics, and a line in its log."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from fusion_center.network.ledger import Ledger
from fusion_center.options import Options
from fusion_center.result import Result
from fusion_center.service.metrics import Metrics, Outcome
from sparsemeans.errors import RunError
from sparsemeans.json_log import JsonLog


@dataclass
class Run:
    # The name in the caller's certificate, and its address.
    client: str | None
    peer: str
    options: Options
    ledger: Ledger = field(default_factory=Ledger)
    result: Result | None = None


class Runs:
    def __init__(self, metrics: Metrics, log_path: str | None) -> None:
        self._metrics = metrics
        self._log = JsonLog(log_path, "--log-runs", "run log") if log_path else None

    @contextlib.contextmanager
    def observe(self, run: Run, cancelled: Callable[[], bool]) -> Iterator[None]:
        """An answer that cannot be logged is withheld."""
        start, error = time.monotonic(), None
        with self._metrics.active.track_inprogress():
            try:
                yield
            except Exception as failure:
                error = str(failure)
                raise
            finally:
                outcome: Outcome = "answered" if run.result else "failed"
                self._end(run, "cancelled" if cancelled() else outcome, error, start)

    def _end(self, run: Run, outcome: Outcome, error: str | None, start: float) -> None:
        seconds, spent = time.monotonic() - start, run.ledger.totals()
        failed = run.result.nodes.failed if run.result else []
        try:
            if self._log:
                given = dataclasses.asdict(run.options).items()
                heard = (entry for entry in run.ledger.entries if entry.direction == "up")
                self._log(
                    {
                        "client": run.client,
                        "peer": run.peer,
                        "options": {k: v for k, v in given if v != getattr(Options, k)},
                        "outcome": outcome,
                        "error": error,
                        "found": len(run.result.support) if run.result else None,
                        "sites": list(dict.fromkeys(entry.node for entry in heard if entry.round)),
                        "failed": [dataclasses.asdict(failure) for failure in failed],
                        "communication": dataclasses.asdict(spent),
                        "seconds": round(seconds, 3),
                    }
                )
        except RunError as unlogged:
            outcome = "failed"
            raise RunError(f"the center gives no answer, since {unlogged}") from None
        finally:
            self._metrics.node_failures.inc(len(failed))
            self._metrics.count(outcome, seconds, spent)
