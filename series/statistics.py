"""Figures that describe a regulation signal. Only numpy, so that any actor can import them."""

import numpy as np

from ..protocols.arrays import Floats


def mileage(values: Floats) -> float:
    """The distance that the signal travels, ``Σ|Δw|``. Steps into or out of a gap add nothing."""
    return float(np.nansum(np.abs(np.diff(values))))


def bias(values: Floats) -> float:
    """The mean, without gaps. It is positive when the signal calls more up than down reserve."""
    return float(np.nanmean(values))


def saturation(values: Floats) -> float:
    """The share of the time, without gaps, that the signal is within 0.01 of +1 or −1."""
    return float(np.count_nonzero(np.abs(values) >= 0.99) / np.count_nonzero(~np.isnan(values)))


def accumulated_offsets(values: Floats, step_s: int, period_s: int = 3600) -> Floats:
    """For each whole period, the running sum ``Σ w·Δt`` where it is furthest from zero.

    This is the most energy that the signal moves within the period, with its sign, in seconds at
    full reserve. A period with a gap gives NaN.
    """
    steps, rest = divmod(period_s, step_s)
    if rest or not steps:
        raise ValueError(f"a step of {step_s} s does not divide a period of {period_s} s")
    periods = len(values) // steps
    sums = values[: periods * steps].reshape(periods, steps).cumsum(axis=1)
    highest, lowest = sums.max(axis=1), sums.min(axis=1)
    return np.where(highest >= -lowest, highest, lowest) * step_s
