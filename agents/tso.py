"""The transmission system operator: calls, clears, sends the signal, scores and pays."""

from collections import defaultdict, deque

import numpy as np

from ..market import auction
from ..market.products import Window, block_mean, by_slot, requested_kw
from ..protocols.arrays import Floats
from ..protocols.messages import MICROWATTS_PER_KW, Award, Bid, Call, Dispatch, Reading
from .agent import Agent
from .examiner import Examiner
from .journal import Journal
from .world import Seat, World


class Tso(Agent):
    role = "tso"
    saved = ("_examiner",)

    def __init__(self, seat: Seat, world: World, journal: Journal) -> None:
        super().__init__(seat, world, journal)
        self._aggregators = seat.below
        self._signal: Floats = seat.given["signal"].reshape(world.grid.slots, world.steps)
        self._prices: Floats = seat.given["capacity_prices"]  # (2, slots), up and down
        self._product = product = world.market.product
        self._wanted_kw = np.stack(product.wanted(world.grid))
        self._windows: dict[int, list[Window]] = defaultdict(list)
        for window in product.windows(world.grid):
            self._windows[window.gate].append(window)
        self._examiner = Examiner(self._aggregators, self._signal, world, journal)
        self._due: deque[Window] = deque()
        self._bids: dict[str, Bid] = {}
        self._readings: dict[str, Reading] = {}
        self._slot = 0

    def contract(self, slot: int) -> None:
        self._slot, self._due = slot, deque(self._windows.get(slot, ()))
        self._call_next()

    def _call_next(self) -> None:
        if not self._due:
            return
        window, self._bids = self._due[0], {}
        posted, wanted_kw = self._terms_of(window)
        # A symmetric band is one product, and each side carries half of its price.
        price = np.minimum(posted, self._product.ceiling) / (2 if self._product.symmetric else 1)
        call = Call(
            self._slot,
            window.start,
            window.edges,
            self._product.symmetric,
            *by_slot(price, window.edges),
            *by_slot(wanted_kw, window.edges),
        )
        for aggregator in self._aggregators:
            self.send(aggregator, call)
        self.wait("clear")

    def _terms_of(self, window: Window) -> tuple[Floats, Floats]:
        """The posted price and the wanted reserve, as ``(2, blocks)``."""
        span = slice(window.start, window.start + window.edges[-1])
        prices, wanted_kw = self._prices[:, span], self._wanted_kw[:, span]
        return block_mean(prices, window.edges), block_mean(wanted_kw, window.edges)

    def on_bid(self, sender: str, bid: Bid) -> None:
        if self._due and bid.start == self._due[0].start:
            self._bids[sender] = bid

    def clear(self) -> None:
        window = self._due.popleft()
        power_kw, price = self._auction(window)
        power_kw, price = by_slot(power_kw, window.edges), by_slot(price, window.edges)
        self._examiner.note_awards(window.start, power_kw, price)
        for row, aggregator in enumerate(self._aggregators):
            up_kw, down_kw = power_kw[:, [row]]
            self.send(aggregator, Award(window.start, up_kw, down_kw, *price[:, row]))
        self._call_next()

    def _auction(self, window: Window) -> tuple[Floats, Floats]:
        """The awarded power and its price, as ``(2, aggregators, blocks)``."""
        product = self._product
        posted, wanted_kw = self._terms_of(window)
        power_kw = np.zeros((2, len(self._aggregators), posted.shape[1]))
        price = np.zeros(power_kw.shape)
        rows = [self._aggregators.index(name) for name in self._bids]
        for sides in [[0, 1]] if product.symmetric else [[0], [1]]:
            for block in range(posted.shape[1]):
                bids = [
                    auction.Bid(
                        name,
                        min(float((bid.up_kw, bid.down_kw)[side][block]) for side in sides),
                        sum(float((bid.up_price, bid.down_price)[side][block]) for side in sides),
                    )
                    for name, bid in self._bids.items()
                ]
                clearing = auction.clear(
                    self.world.market.auction,
                    bids,
                    float(wanted_kw[sides[0], block]),
                    float(posted[sides[0], block]),
                    product.ceiling,
                    product.min_bid_kw,
                )
                for side in sides:
                    power_kw[side, rows, block] = clearing.awarded_kw
                    price[side, rows, block] = np.divide(clearing.paid_price, len(sides))
        return power_kw, price

    def deliver(self, slot: int) -> None:
        self._slot, self._readings = slot, {}
        for aggregator in self._aggregators:
            self.send(aggregator, Dispatch(slot, self._signal[slot]))

    def on_reading(self, sender: str, reading: Reading) -> None:
        if reading.slot == self._slot:
            self._readings[sender] = reading

    def settle(self, slot: int) -> None:
        signal = self._signal[slot]
        up_kw, down_kw = self._examiner.awarded_kw(slot)
        delivered_kw = np.zeros((len(self._aggregators), len(signal)))
        for row, name in enumerate(self._aggregators):
            if name in self._readings:
                delivered_kw[row] = self._readings[name].delivered_uw / MICROWATTS_PER_KW
            self.journal.add(
                "tracking",
                slot + np.arange(len(signal)) / len(signal),
                aggregator=name,
                signal=signal,
                requested_kw=requested_kw(signal, up_kw[row], down_kw[row]),
                delivered_kw=delivered_kw[row],
            )
        for aggregator, statement in self._examiner.close_slot(slot, delivered_kw):
            self.send(aggregator, statement)
