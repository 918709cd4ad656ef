"""The aggregator: negotiates with owners, bids their pool, and shares out awards and money."""

from dataclasses import replace

import numpy as np

from ..market.bidding import BIDDING_RULES, BiddingRule
from ..market.products import block_mean, block_min, ratio, requested_kw
from ..market.settlement import Stakes, error_kwh
from ..protocols.arrays import Floats
from ..protocols.messages import (
    MICROWATTS_PER_KW,
    Award,
    Bid,
    Call,
    Dispatch,
    Enrolment,
    Offer,
    Reading,
    Statement,
)
from ..protocols.references import resolve
from .agent import Agent
from .journal import Journal
from .splitting import Splitter
from .talks import Pool, Talks
from .world import Seat, World


class Aggregator(Agent):
    role = "aggregator"
    saved = ("_stakes", "_rating_kw", "_splitter", "_bidding")

    def __init__(self, seat: Seat, world: World, journal: Journal) -> None:
        super().__init__(seat, world, journal)
        self._tso, self._owners = seat.above, seat.below
        owners = seat.given["owners"].items()
        self._negotiations: dict[str, str] = {name: how for name, (_, how) in owners}
        buildings = {name: world.market.buildings[index] for name, (index, _) in owners}
        self._splitter = Splitter(buildings, world)
        self._terms = world.market.aggregator
        markup = self._terms.markup
        if markup is None:
            markup = self._terms.margin / (1 - self._terms.margin)
        rule = resolve(BIDDING_RULES.get(self._terms.bidding, self._terms.bidding), world.files)
        self._bidding: BiddingRule = rule(
            float(np.resize(markup, seat.copy + 1)[-1]),
            self._terms.markup_step,
            self._terms.options,
        )
        self._posted = self._bid_kw = self._asked = np.empty((2, 0))
        self._stakes = Stakes(len(self._owners))
        self._rating_kw: dict[str, float] = {}
        self._talks: Talks | None = None
        self._pool: Pool | None = None
        self._dispatch = Dispatch(-1, np.empty(0))
        self._readings: dict[str, Reading] = {}

    def on_enrolment(self, sender: str, enrolment: Enrolment) -> None:
        self._rating_kw[sender] = float(enrolment.rating_kw.sum())

    def on_call(self, sender: str, call: Call) -> None:
        self._posted = block_mean(np.stack([call.up_reward, call.down_reward]), call.edges)
        # Rewards must leave the margin, and room for the markup under the posted price.
        kept = min(1 - self._terms.margin, 1 / (1 + self._bidding.markup))
        share = self._terms.target_share or min(2 / self._terms.count, 1)
        call = replace(
            call,
            up_reward=call.up_reward * kept,
            down_reward=call.down_reward * kept,
            up_kw=call.up_kw * share,
            down_kw=call.down_kw * share,
        )
        self._talks = Talks(
            self.name, call, self._negotiations, self._rating_kw, self.world, self.journal
        )
        self.next_round()

    def on_offer(self, sender: str, offer: Offer) -> None:
        if self._talks is not None:
            self._talks.hear(sender, offer)

    def next_round(self) -> None:
        assert self._talks is not None
        calls = self._talks.advance()
        for owner, call in calls.items():
            self.send(owner, call)
        if calls:
            self.wait("next_round")
        else:
            self._pool, self._talks = self._talks.pool(self._owners), None
            self.send(self._tso, self._bid(self._pool))

    def _bid(self, pool: Pool) -> Bid:
        """The pool's least total in each block, at the price that the bidding rule asks."""
        edges = pool.call.edges
        total_kw = pool.offered_kw.sum(axis=1)
        power_kw = block_min(total_kw, edges)
        if pool.call.symmetric:
            power_kw[:] = power_kw.min(axis=0)
        reward = block_mean(ratio((pool.offered_kw * pool.reward).sum(axis=1), total_kw), edges)
        asked = np.broadcast_to(self._bidding.ask(reward, power_kw, self._posted), reward.shape)
        self._bid_kw, self._asked = power_kw, asked
        return Bid(pool.call.start, power_kw[0], power_kw[1], asked[0], asked[1])

    def on_award(self, sender: str, award: Award) -> None:
        pool = self._pool
        if pool is None or pool.call.start != award.start:
            return
        awarded_kw = np.stack([award.up_kw, award.down_kw])
        starts, paid = pool.call.edges[:-1], np.stack([award.up_price, award.down_price])
        self._bidding.learn(self._bid_kw, self._asked, awarded_kw[:, 0, starts], paid[:, starts])
        shares_kw = pool.offered_kw * ratio(awarded_kw, pool.offered_kw.sum(axis=1, keepdims=True))
        self._stakes.grant(Award(award.start, *shares_kw, *pool.reward))
        for row, owner in enumerate(self._owners):
            if owner in pool.rounds:
                up_kw, down_kw = shares_kw[:, [row]]
                share = Award(award.start, up_kw, down_kw, *pool.reward[:, row], pool.rounds[owner])
                self.send(owner, share)

    def on_dispatch(self, sender: str, dispatch: Dispatch) -> None:
        self._dispatch, self._readings = dispatch, {}
        for owner, share in self._splitter.share(dispatch, self._stakes).items():
            self.send(owner, share)
        self.wait("report")

    def on_reading(self, sender: str, reading: Reading) -> None:
        if reading.slot == self._dispatch.slot:
            self._readings[sender] = reading

    def report(self) -> None:
        slot, signal = self._dispatch.slot, self._dispatch.signal
        delivered_uw = np.zeros(len(signal), dtype=np.int64)
        errors_kwh = np.zeros((len(self._owners), 1))
        for row, owner in enumerate(self._owners):
            if owner in self._readings:
                delivered_uw += self._readings[owner].delivered_uw
                errors_kwh[row] = self._readings[owner].error_kwh
        self._stakes.error_kwh.write(slot, errors_kwh)
        up_kw, down_kw = self._stakes.up_kw.at(slot).sum(), self._stakes.down_kw.at(slot).sum()
        missed = error_kwh(requested_kw(signal, up_kw, down_kw), delivered_uw / MICROWATTS_PER_KW)
        self.send(self._tso, Reading(slot, delivered_uw, missed))

    def on_statement(self, sender: str, statement: Statement) -> None:
        for kind, amount in statement.payments.items():
            self.journal.book(statement.start, sender, self.name, kind, amount)
        payments: dict[str, Floats] = self._stakes.pass_down(statement, self._terms)
        for row, owner in enumerate(self._owners):
            own = {kind: amount[[row]] for kind, amount in payments.items()}
            self.send(owner, replace(statement, payments=own))
