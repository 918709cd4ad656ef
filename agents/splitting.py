"""How an aggregator shares one slot of the signal among its owners."""

from ..market.settlement import Stakes
from ..protocols.messages import Dispatch
from ..protocols.state import Stateful
from .parties import Building
from .world import World


class Splitter(Stateful):
    def __init__(self, buildings: dict[str, Building], world: World) -> None:
        self._buildings = buildings  # by owner, in the order of the rows of the stakes

    def share(self, dispatch: Dispatch, stakes: Stakes) -> dict[str, Dispatch]:
        return dict.fromkeys(self._buildings, dispatch)
