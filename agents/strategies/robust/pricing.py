"""The prices that an aggregator calls out, by sharing ADMM."""

from typing import Any

import numpy as np

from ....planning.robust_sale import Sale
from ....protocols.arrays import Bools, Floats

RELAXATION = 1.6
STIFF = 1.0
_PREMIUM = 3.0


class Prices:
    def __init__(self, sale: Sale, rating_kw: float) -> None:
        self._sale, self._rating_kw = sale, rating_kw
        self._stiffness = STIFF * float(sale.value.max())
        self._price = self._clearing = sale.by_slot(sale.value * (sale.most_kw > 0))
        self._anchor_kw = np.zeros(self._price.shape)
        self._raised = np.zeros(sale.value.shape, dtype=bool)

    def probe(self) -> dict[str, Any]:
        return {"price": self._clearing, "stiffness": 0.0}

    def step(self) -> dict[str, Any]:
        sale, slope = self._sale, self._stiffness / self._rating_kw
        level = self._price - slope * self._anchor_kw
        sold_kw = sale.balance(level, slope, sale.value)
        if self._raised.any():
            eager_kw = np.minimum(
                sale.balance(level, slope, _PREMIUM * sale.value), 1.02 * sale.least_kw
            )
            sold_kw = np.maximum(sold_kw, eager_kw * self._raised)
        self._clearing = np.maximum(level + slope * sale.by_slot(sold_kw), 0)
        return {"price": 2 * self._clearing - self._price, "stiffness": self._stiffness}

    def learn(self, supply_kw: Floats) -> None:
        self._anchor_kw = self._anchor_kw + RELAXATION * (supply_kw - self._anchor_kw)
        self._price = self._price + RELAXATION * (self._clearing - self._price)

    def raise_blocks(self, short: Bools) -> None:
        self._raised = short
