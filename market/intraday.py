"""The intraday market: a building's declared baseline, its trades, and the policy behind a bid."""

import numpy as np

from ..protocols.arrays import Floats
from ..protocols.state import Calendar, Stateful
from .settlement import pay


class Schedule(Stateful):
    """The day-ahead baseline of each slot that holds reserve, and the trades on top of it.

    A trade buys (positive) or sells at the energy price, and costs ``spread`` per MWh besides.
    ``lead`` is the slots between a trade and its delivery, or None where there is no market.
    """

    saved = ("_day_ahead_kw", "_traded_kw")

    def __init__(self, lead: int | None, spread: float) -> None:
        self.lead, self.spread = lead, spread
        self._day_ahead_kw, self._traded_kw = Calendar(1, blank=np.nan), Calendar(1)

    def declare(self, start: int, baseline_kw: Floats) -> None:
        """NaN leaves a slot free. Any other slot that is declared already stays as it is."""
        before_kw = self._day_ahead_kw.read(start, len(baseline_kw))
        new_kw = baseline_kw - self._traded_kw.read(start, len(baseline_kw))
        self._day_ahead_kw.write(start, np.where(np.isnan(before_kw + new_kw), new_kw, before_kw))

    def trade(self, now: int, slot: int, power_kw: float) -> None:
        if self.lead is None or slot < now + self.lead:
            raise ValueError(f"the baseline of slot {slot} is frozen in slot {now}")
        self._traded_kw.write(slot, self._traded_kw.read(slot, 1) + power_kw)

    def day_ahead_kw(self, slot: int) -> float:
        return self._day_ahead_kw.at(slot).item()

    def traded_kw(self, slot: int) -> float:
        return self._traded_kw.at(slot).item()

    def baseline_kw(self, start: int, count: int) -> Floats:
        """With the trades so far. NaN where nothing is declared."""
        return (self._day_ahead_kw.read(start, count) + self._traded_kw.read(start, count))[0]

    def fee(self, slot: int) -> Floats:
        """The spread on a slot's trade, ``(1, 1)``. Its energy is billed through the meter."""
        return pay(np.abs(self._traded_kw.read(slot, 1)), self.spread)

    def forget(self, before: int) -> None:
        self._day_ahead_kw.forget(before)
        self._traded_kw.forget(before)


def causal_trades(drain_kw: Floats, usual_kw: Floats, lead: int) -> Floats:
    """Buy back what each slot has drained beyond the usual, as soon as the lead time allows.

    Axis 1 holds the slots. These trades leave the least expected sum of the drain. Its usual part
    is known a day ahead, so the baseline takes it and pays no spread.
    """
    trades_kw = np.zeros(drain_kw.shape)
    late = trades_kw[:, lead + 1 :]
    late += (drain_kw - usual_kw)[:, : late.shape[1]]
    return trades_kw
