"""A strategy of your own: cool towards the middle of the band, and sell a share of that power.

flexhive run campus --set buildings.0.strategy=flexhive.examples.own_strategy:CoolAndShare
"""

from typing import Any

import numpy as np

from flexhive.extend import Call, Command, Offer, Strategy


class CoolAndShare(Strategy):
    """It solves nothing and guarantees nothing, so the results show what that does to comfort."""

    divisible = True  # zones do not depend on each other
    saved = ("_steady_kw",)  # what a checkpoint must hold
    _steady_kw: Any = 0.0

    def offer(self, call: Call) -> Offer:
        rating_kw = self.observer.zones.cool_max_kw
        baseline_kw = np.outer(np.clip(self._steady_kw, 0, rating_kw), np.ones(call.slots))
        share = self.building.options.get("share", 0.3)
        reserve_kw = share * np.minimum(baseline_kw, rating_kw[:, None] - baseline_kw)
        return Offer(baseline_kw, up_kw=reserve_kw, down_kw=reserve_kw)

    def plan(self, slot: int, orders: dict[str, Any]) -> Command:
        zones = self.observer.zones
        too_warm_k = self.observer.temperature_c - zones.occupied_band_c.mean(axis=1)
        correction_kw = 0.1 * zones.cool_max_kw * too_warm_k
        self._steady_kw = np.clip(self._steady_kw + 0.3 * correction_kw, 0, zones.cool_max_kw)
        up_kw, down_kw = self.holdings.up_kw.at(slot), self.holdings.down_kw.at(slot)
        baseline_kw = np.clip(self._steady_kw + correction_kw, up_kw, zones.cool_max_kw - down_kw)
        return Command(baseline_kw, up_kw, down_kw, heating=np.zeros(len(zones), dtype=bool))
