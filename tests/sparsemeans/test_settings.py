import pytest

from sparsemeans.settings import settings_bits, standard_grid
from sparsemeans.v1.node_pb2 import Grid, Settings

D = 32768


def test_the_standard_grid_starts_at_the_largest_noise():
    assert standard_grid(D, signed=True) == Grid(scan_start=36, grade_step=4, probe_step=6)


@pytest.mark.parametrize(
    ("settings", "bits"),
    [
        (Settings(), 0),
        (Settings(grid=standard_grid(D, True)), 0),
        (Settings(grid=standard_grid(D, False), direction=-1), 0),
        (Settings(grid=Grid(scan_start=64, grade_step=4, probe_step=6)), 0),
        (Settings(grid=standard_grid(2 * D, True)), 11 + 5 + 5 + 1),
        (Settings(grid=standard_grid(D, False), fixed_coding=True), 11 + 5 + 5 + 5),
        (Settings(draw_from=7), 7),
        (Settings(reply_limit=1700), 0),
        (Settings(reply_limit=2, grid=Grid(limited=True)), 3),
        (Settings(draw_from=7, reply_limit=2, grid=Grid(limited=True), fixed_coding=True), 0),
    ],
)
def test_only_what_a_plan_chose_is_charged(settings, bits):
    assert settings_bits(settings, D) == bits
