"""The aggregator's part of `robust`: level 1, by prices or as one LP."""

from collections.abc import Generator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ....planning.program import Program
from ....planning.robust_sale import Sale
from ....protocols.arrays import Floats
from ....protocols.messages import Call, Offer
from ...journal import Journal
from ...world import World
from ..negotiation import Deal, Negotiating, Negotiation
from .pricing import Prices

_GROUPS = 32
"""Owners share their weights in at most this many groups, so the blend does not grow with them."""
_PROBE_EVERY = 5
_RAISING_ROUNDS = 20
_NEGLIGIBLE = 1e-3
"""A gain counts as at least this share of what the pool's whole rating would earn."""
_SELL_NOTHING = ("none", "thermostat")

_Rounds: TypeAlias = Generator[dict[str, Call], dict[str, Offer], dict[str, dict[str, Any]]]
"""Rounds that end with the terms on which each owner is to make its final offer."""


class PriceNegotiation(Negotiation):
    """Finds who carries how much of each block in which slot.

    The rewards of a call stay what owners will be paid, so batteries and reservation prices see the
    true ones. The prices that steer the buildings travel in ``terms``.
    """

    def __init__(
        self, aggregator: str, rating_kw: dict[str, float], world: World, journal: Journal
    ) -> None:
        super().__init__(aggregator, rating_kw, world, journal)
        buildings = world.market.buildings
        own = next(
            building
            for building in buildings
            if any(building.name_of(copy) in rating_kw for copy in range(building.count))
        )
        self._settings = own.robust
        # Beside other sellers, the smallest bid concerns a total that is not known here.
        self._alone = all(b.strategy in (own.strategy, *_SELL_NOTHING) for b in buildings)
        self._total_kw = sum(rating_kw.values())

    def run(self, call: Call) -> Negotiating:
        sale = self._sale(call)
        if not sale.most_kw.any():
            return Deal({}, call.up_reward, call.down_reward)
        method = self._central if self._settings.method == "central" else self._negotiate
        final = yield from method(call, sale)
        offers = yield {owner: replace(call, terms=terms) for owner, terms in final.items()}
        # The others count on every share, so a lost one is worth one more call.
        if lost := [owner for owner in final if owner not in offers]:
            offers = offers | (yield {owner: replace(call, terms=final[owner]) for owner in lost})
        return Deal(offers, call.up_reward, call.down_reward)

    def _sale(self, call: Call) -> Sale:
        """Each block's reward with its expected activation pay, and how much of it can be sold."""
        market, starts = self.world.market, call.edges[:-1]
        rule, limit = market.rule, market.product.energy_limit
        energy_price = np.abs(self.world.site.energy_price[call.start : call.start + call.slots])
        called = min(self._settings.expected_activation, limit.share if limit else 1)
        up_pay = rule.up_activation_price + rule.up_activation_factor * energy_price
        down_pay = rule.down_activation_price + rule.down_activation_factor * energy_price
        value = np.stack([call.up_reward + called * up_pay, call.down_reward + called * down_pay])
        most_kw = np.minimum([call.up_kw[starts], call.down_kw[starts]], self._total_kw)
        if call.symmetric:
            value, most_kw = value.sum(axis=0, keepdims=True), most_kw.min(axis=0, keepdims=True)
        value = np.add.reduceat(value, starts, axis=1) / np.diff(call.edges)
        least_kw = market.product.min_bid_kw * self._alone
        return Sale(call.edges, value, most_kw * (value > 0) * (most_kw >= least_kw), least_kw)

    def _negotiate(self, call: Call, sale: Sale) -> _Rounds:
        """Rounds of ADMM propose profiles, and the best blend of them so far is the safe bid.

        Some rounds only probe: with no stiffness, the answers to a price bound the best gain.
        """
        from ....planning.robust_blend import Blend

        groups = min(len(self.rating_kw), _GROUPS)
        group_of = {owner: row % groups for row, owner in enumerate(self.rating_kw)}
        blend, prices = Blend(sale, self._total_kw / groups, groups), Prices(sale, self._total_kw)
        heard: set[str] = set()
        bound, last, raising = np.inf, self._settings.rounds - 2, False
        for number in range(self._settings.rounds - 1):
            probing = number % _PROBE_EVERY == 0 and not raising
            terms = prices.probe() if probing else prices.step()
            offers = yield dict.fromkeys(self.rating_kw, replace(call, terms=terms))
            supply_kw, cost = np.zeros((groups, len(sale.value), call.slots)), np.zeros(groups)
            for owner, offer in offers.items():
                supply_kw[group_of[owner]] += _reserve_kw(offer, call)
                cost[group_of[owner]] += offer.terms.get("cost", 0.0)
            # A bound holds only for those whose answers are in it.
            bound = bound if heard >= offers.keys() else np.inf
            heard |= offers.keys()
            if not probing:
                prices.learn(supply_kw.sum(axis=0))
            elif len(offers) == len(heard):
                bound = min(bound, sale.bound(terms["price"], supply_kw.sum(axis=0), cost.sum()))
            blend.add_round(supply_kw, cost)
            sold_kw = blend.sold_kw(blend.solve())
            gap = self._record(call, sale, number, blend.gain, bound)
            if not raising and (gap <= self._settings.gap or number + _RAISING_ROUNDS == last):
                if raising := sale.short(sold_kw).any():
                    prices.raise_blocks(sale.short(sold_kw))
                    last = min(last, number + _RAISING_ROUNDS)
                elif gap <= self._settings.gap:
                    break
            if number == last:
                break
        weights = blend.weights(blend.solve(whole_bids=True))
        self._record(call, sale, len(weights), blend.gain, bound)
        return {owner: {"weights": weights[:, group]} for owner, group in group_of.items()}

    def _central(self, call: Call, sale: Sale) -> _Rounds:
        """Buildings send their programs, and are sent their part of the solution."""
        from ....planning.robust_central import CentralProgram

        offers = yield dict.fromkeys(self.rating_kw, call)
        batteries_kw = np.zeros((len(sale.value), call.slots))
        for offer in offers.values():
            batteries_kw += _reserve_kw(offer, call)
        central = CentralProgram(sale, batteries_kw)
        told = {owner: offer.terms for owner, offer in offers.items() if offer.terms}
        columns = {
            owner: central.add_building(Program(**terms["program"]), terms["offset"])
            for owner, terms in told.items()
        }
        values = central.solve(whole_bids=True)
        gain = central.gain + sum(terms["idle_cost"] for terms in told.values())
        self._record(call, sale, 1, gain, gain)
        return {
            owner: {"inputs": values[columns[owner]]} if owner in told else {"weights": np.zeros(0)}
            for owner in self.rating_kw
        }

    def _record(self, call: Call, sale: Sale, number: int, gain: float, bound: float) -> float:
        """Add a row to the `convergence` table. Returns the proven gap."""
        floor = _NEGLIGIBLE * sale.revenue(sale.most_kw)
        gap = max(bound - gain, 0) / max(bound, floor) if np.isfinite(bound) else 1.0
        self.journal.add(
            "convergence",
            call.start,
            aggregator=self.aggregator,
            round=number,
            gain=float(gain),
            bound=float(bound),
            gap=float(gap),
        )
        return gap


def _reserve_kw(offer: Offer, call: Call) -> Floats:
    """``(sides, slots)``."""
    reserve_kw = np.vstack([offer.up_kw, offer.down_kw])
    return reserve_kw.min(axis=0, keepdims=True) if call.symmetric else reserve_kw
