"""A product whose signal is guaranteed to call only so much energy in each period."""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from pydantic import Field, field_validator

from ..protocols.arrays import Floats, Ints
from ..protocols.settings import Duration, Settings
from ..protocols.timegrid import SLOT_S, SLOTS_PER_DAY, TimeGrid, slots_in


class EnergyLimit(Settings):
    """The TSO's guarantee. Once a direction's energy is spent, it rests until the next period."""

    period: Duration = "2h"
    """The period of the local clock for which the limit holds, from `"15min"` to `"7d"`."""
    share: float = Field(default=0.5, gt=0, le=1)
    """The most energy called in each direction, as a share of the award held for a period."""

    @field_validator("period")
    @classmethod
    def _within_a_week(cls, period: str) -> str:
        if not 1 <= slots_in(period) <= 7 * SLOTS_PER_DAY:
            raise ValueError(f"must be from 15min to 7d, not {period}")
        return period

    @property
    def budget_slots(self) -> float:
        """For how many slots of a period all of the reserve may be called in one direction."""
        return self.share * slots_in(self.period)


def period_edges(limit: EnergyLimit, grid: TimeGrid) -> Ints:
    """The slots at which the limit's periods start, and the end of the run."""
    return _edges(grid, limit.period)


@lru_cache(maxsize=8)
def _edges(grid: TimeGrid, period: str) -> Ints:
    return grid.edges(slots_in(period))


def enforce(limit: EnergyLimit, signal: Floats, step_s: int, grid: TimeGrid) -> Floats:
    """The run's signal, cut to the guarantee. A step depends only on the steps before it."""
    steps = SLOT_S // step_s
    kept = np.zeros(len(signal))
    for start, end in pairwise((period_edges(limit, grid) * steps).tolist()):
        for sign in (1, -1):
            called = np.maximum(sign * signal[start:end], 0)
            spent = np.concatenate([[0.0], np.cumsum(called[:-1])])
            kept[start:end] += sign * np.clip(limit.budget_slots * steps - spent, 0, called)
    return kept
