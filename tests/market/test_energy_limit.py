from datetime import date

import numpy as np
import pytest

from flexhive.market.energy_limit import EnergyLimit, enforce
from flexhive.protocols.timegrid import TimeGrid

DAY = TimeGrid.of_days(date(2023, 1, 16), 1, "Europe/Zurich")
LIMIT = EnergyLimit(period="2h", share=0.3)


def test_a_held_signal_rests_once_its_share_of_the_period_is_spent():
    kept = enforce(LIMIT, -np.ones(1440), 60, DAY).reshape(12, 120)
    np.testing.assert_allclose(kept, np.tile(-1.0 * (np.arange(120) < 36), (12, 1)), atol=1e-12)


def test_each_direction_keeps_its_limit_and_nothing_is_cut_before():
    signal = np.random.default_rng(0).uniform(-0.8, 1, 1440)
    kept = enforce(LIMIT, signal, 60, DAY)
    for sign in (1, -1):
        asked, called = (np.maximum(sign * w, 0).reshape(12, 120) for w in (signal, kept))
        np.testing.assert_allclose(called.cumsum(axis=1), np.minimum(asked.cumsum(axis=1), 36))
    assert (kept != signal).any()


def test_the_longer_period_of_a_25_hour_day_has_the_same_energy():
    grid = TimeGrid.of_days(date(2023, 10, 29), 1, "Europe/Zurich")
    assert enforce(EnergyLimit(period="1d", share=0.5), np.ones(100), 900, grid).sum() == 48


@pytest.mark.parametrize("keys", [{"period": "0min"}, {"period": "8d"}, {"share": 0}])
def test_an_impossible_limit_is_refused(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        EnergyLimit(**keys)
