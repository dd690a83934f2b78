"""What a run's Settings cost. Those that the plan chose are payload; see docs/accounting.md."""

import math

from sparsemeans.bits import count_length
from sparsemeans.queries import EIGHTH
from sparsemeans.v1.node_pb2 import Grid, Settings

# What a method gets if it sets no grid of its own.
_DEFAULT_GRID = 64, 4, 6, 0


def standard_grid(dimension: int, signed: bool) -> Grid:
    """Cells that follow from d and the alternative alone. Scans start at the largest noise."""
    start = round(math.sqrt(2 * math.log(dimension)) / EIGHTH)
    return Grid(scan_start=start, grade_step=4, probe_step=6, probe_centre=0 if signed else 6)


def settings_bits(settings: Settings, dimension: int) -> int:
    """The length, as counts, of the numbers that a node could not have worked out for itself."""
    chosen = _numbers(settings.grid)
    standard = _numbers(standard_grid(dimension, not settings.direction))
    if chosen in (standard, _DEFAULT_GRID) or not any(chosen):
        chosen = ()
    # Fixed coding is the paper's count, in which a vote pays for its L or its threshold alone.
    if not settings.fixed_coding:
        # Without a budget, the limit only cuts short a reply that will be thrown away.
        limit = settings.reply_limit * settings.grid.limited
        chosen += tuple(filter(None, (settings.draw_from, limit)))
    return sum(map(count_length, chosen))


def _numbers(grid: Grid) -> tuple[int, ...]:
    return grid.scan_start, grid.grade_step, grid.probe_step, grid.probe_centre
