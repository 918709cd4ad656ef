"""The first gate of a scenario on its own: level 1 with all its messages, and one slot after it."""

import time
from dataclasses import dataclass

import pandas as pd

from ...agents.roster import roster
from ...cluster.engine import Engine
from ...cluster.placement import place
from ...cluster.runtime import InlineRuntime
from ..inputs import read_inputs
from ..recording import merged
from ..scenario import Scenario


@dataclass(frozen=True)
class Gate:
    tables: dict[str, pd.DataFrame]
    seconds: float  # of CPU time

    @property
    def outcome(self) -> dict[str, float]:
        """The rounds held, the gain from reserve, its bound and their gap."""
        last = self.tables["convergence"].iloc[-1]
        figures = {name: float(last[name]) for name in ("gain", "bound", "gap")}
        return {"rounds": int(last["round"]) + 1, **figures}


def first_gate(scenario: Scenario) -> Gate:
    inputs = read_inputs(scenario)
    world = inputs.world
    with InlineRuntime() as runtime:
        engine = Engine(runtime, world, place(roster(world, inputs.tso_given, None), 1, False))
        engine.start()
        began = time.process_time()
        engine.advance(0)
        seconds = time.process_time() - began
        tables = merged(engine.drain(), world.grid.timezone)
    return Gate({name: table.to_pandas() for name, table in tables.items()}, seconds)
