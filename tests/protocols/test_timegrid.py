from datetime import date

import numpy as np
import pytest

from flexhive.market.products import Product
from flexhive.protocols.timegrid import TimeGrid, slots_in


@pytest.mark.parametrize(
    ("day", "block", "hours"),
    [
        (date(2024, 3, 31), "4h", [3, 4, 4, 4, 4, 4]),
        (date(2024, 10, 27), "4h", [5, 4, 4, 4, 4, 4]),
        (date(2024, 3, 31), "2h", [2, 1] + [2] * 10),
        (date(2024, 10, 27), "2h", [2, 3] + [2] * 10),
        (date(2024, 3, 31), "1h", [1] * 23),
        (date(2024, 10, 27), "1h", [1] * 25),
        (date(2024, 10, 27), "1d", [25]),
    ],
)
def test_blocks_follow_the_local_clock(day, block, hours):
    grid = TimeGrid.of_days(day, 1, "Europe/Zurich")
    assert (np.diff(grid.edges(slots_in(block))) / 4).tolist() == hours


def test_a_call_is_held_its_gate_closure_before_its_window_but_not_before_the_run():
    grid = TimeGrid.of_days(date(2024, 6, 1), 3, "Europe/Berlin")
    windows = Product(block="4h", window="1d", gate_closure="15h").windows(grid)
    gates = [f"{grid.local(window.gate):%d %H:%M}" for window in windows]
    assert gates == ["01 00:00", "01 09:00", "02 09:00"]
    assert windows[1].edges.tolist() == [0, 16, 32, 48, 64, 80, 96]


def test_a_wanted_profile_follows_the_local_clock():
    grid = TimeGrid.of_days(date(2024, 3, 31), 1, "Europe/Zurich")
    up_kw, down_kw = Product(symmetric=False, wanted_kw=[1, 2], wanted_down_kw=3).wanted(grid)
    assert up_kw.tolist() == [1] * 44 + [2] * 48
    assert (down_kw == 3).all()
