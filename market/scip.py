"""SCIP, set up as every program of the market needs it."""

from typing import Any


def quiet_model() -> Any:
    """An empty model that prints nothing and leaves Ctrl-C to Python."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.setParam("misc/catchctrlc", False)
    return model
