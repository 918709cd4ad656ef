"""The weather, the calendar and the energy price that all buildings of a run share."""

from dataclasses import dataclass

import numpy as np

from ..protocols.arrays import Floats, Ints
from ..protocols.timegrid import TimeGrid
from ..series.conditions import Weather


@dataclass(frozen=True)
class Site:
    """A value per slot, for the run and for as long after it as forecasts reach."""

    weather: Weather
    energy_price: Floats  # per MWh
    hour: Floats  # of the local clock, at the start of the slot
    weekday: Ints  # Monday is 0
    month: Ints  # January is 1

    @classmethod
    def on(cls, grid: TimeGrid, weather: Weather, energy_price: Floats) -> "Site":
        times = [grid.local(slot) for slot in range(len(energy_price))]
        return cls(
            weather,
            energy_price,
            hour=np.array([time.hour + time.minute / 60 for time in times]),
            weekday=np.array([time.weekday() for time in times]),
            month=np.array([time.month for time in times]),
        )
