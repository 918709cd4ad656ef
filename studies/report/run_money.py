"""The part of a run's page about who earned what."""

from typing import Any

import pandas as pd

from ...market.settlement import OUTSIDE
from ..summary import role_of
from . import plots
from .page import Block, Chart, Section, Table, number
from .reading import Run, in_order

ROLES = ("aggregators", "owners", "zones", "batteries")
_LISTED_ACCOUNTS = 40


def money(run: Run) -> Section:
    flows = run.totals("ledger", ["payer", "payee", "kind"], "amount")
    if flows.empty:
        return Section("Money", [])
    entries = pd.concat(
        flows.assign(account=flows[side], amount=sign * flows["amount"])
        for side, sign in (("payee", 1), ("payer", -1))
    )
    accounts = entries.pivot_table("amount", "account", "kind", "sum", fill_value=0.0)
    blocks: list[Block] = [_by_role(accounts), _by_account(accounts)]
    return Section("Money", blocks)


def _by_role(accounts: pd.DataFrame) -> Chart:
    sums: Any = accounts.groupby(role_of).sum()
    sums = sums.loc[[role for role in (*OUTSIDE[:2], *ROLES) if role in sums.index]]
    y = list(range(len(sums)))
    traces = [
        {"type": "bar", "orientation": "h", "x": plots.compact(sums[kind]), "y": y, "width": 0.6}
        | {"name": plots.literal(kind), "marker": {"color": plots.colour(index)}}
        for index, kind in enumerate(sums.columns)
    ]
    marker = {"color": plots.INK, "symbol": "diamond", "size": 10}
    balance = {"x": plots.compact(sums.sum(axis=1)), "y": y, "name": "balance", "marker": marker}
    traces.append({"type": "scatter", "mode": "markers", **balance})
    drawn = plots.figure(
        traces,
        plots.axis("Received less paid (currency of the prices)"),
        plots.named_axis([named(role) for role in sums.index], autorange="reversed"),
        110 + 34 * len(sums),
        barmode="relative",
        hovermode="y unified",
    )
    caption = "Each group's payments by kind, net of what it passed on."
    return Chart("Who earned what", {"": drawn}, caption)


def _by_account(accounts: pd.DataFrame) -> Table:
    sums: Any = accounts.groupby(party_of).sum()
    sums = sums.assign(balance=sums.sum(axis=1))
    outside = [name for name in OUTSIDE if name in sums.index]
    inside = sums.drop(index=outside)["balance"].abs().nlargest(_LISTED_ACCOUNTS).index
    rows = [
        [name, *(number(amount, 2) for amount in sums.loc[name])]
        for name in (*outside, *sorted(inside, key=party_order))
    ]
    caption = "Received less paid. The zones of a building are added up."
    if len(rows) < len(sums):
        caption += f" Shown are the {len(rows)} largest of {len(sums):,} balances."
    return Table("Accounts", ["Account", *map(str.capitalize, sums.columns)], rows, caption)


def named(role: str) -> str:
    return "TSO" if role == "tso" else role.capitalize()


def party_of(account: str) -> str:
    return f"{account.partition('/')[0]}/zones" if role_of(account) == "zones" else account


def party_order(party: str) -> tuple[Any, ...]:
    building, _, device = party.partition("/")
    return role_of(party) != "aggregators", in_order(building), device
