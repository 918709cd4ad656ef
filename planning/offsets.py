"""How far a signal strays within an hour, at a guarantee rate. In seconds at full reserve."""

import numpy as np

from ..protocols.arrays import Floats

HOUR_S = 3600
PUBLISHED_RATE, PUBLISHED_S = 0.9, (1742.0, 2777.0)
"""Wang and Wang's offsets of RegA in 2018, towards up and towards down reserve."""

_FEWEST_HOURS = 10


def published_offsets(rate: float) -> tuple[float, float]:
    """Straight lines from no offset, through the published one, to the whole hour."""
    up_s, down_s = (
        float(np.interp(rate, [0, PUBLISHED_RATE, 1], [0, known_s, HOUR_S]))
        for known_s in PUBLISHED_S
    )
    return up_s, down_s


def offsets_at(hourly_s: Floats, rate: float) -> tuple[float, float]:
    """The sizes that a share ``rate`` of the positive, and of the negative, offsets stay within.

    A side that has too few hours to tell is given the whole hour.
    """
    up_s, down_s = (
        float(np.quantile(side, rate, method="higher"))
        if len(side) >= _FEWEST_HOURS and rate < 1
        else HOUR_S
        for side in (hourly_s[hourly_s > 0], -hourly_s[hourly_s < 0])
    )
    return up_s, down_s
