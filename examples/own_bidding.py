"""A bidding rule of your own: ask just under the last price that was paid, but never below cost.

flexhive run campus --set auction.pricing=pay-as-bid \
    --set aggregator.bidding=flexhive.examples.own_bidding:Undercut
"""

import numpy as np

from flexhive.extend import BiddingRule


class Undercut(BiddingRule):
    """Arrays are ``(2, blocks)``, up and down."""

    saved = ("_last_paid",)  # what a checkpoint must hold
    _last_paid: float | None = None

    def ask(self, cost: np.ndarray, power_kw: np.ndarray, posted_price: np.ndarray) -> np.ndarray:
        if self._last_paid is None:
            return posted_price
        undercut = self._last_paid * (1 - self.options.get("undercut", 0.02))
        return np.clip(undercut, cost, np.maximum(posted_price, cost))

    def learn(
        self, bid_kw: np.ndarray, asked: np.ndarray, awarded_kw: np.ndarray, paid: np.ndarray
    ) -> None:
        if awarded_kw.any():
            self._last_paid = float(paid[awarded_kw > 0].mean())
        elif bid_kw.any():
            self._last_paid = float(asked[bid_kw > 0].mean())
