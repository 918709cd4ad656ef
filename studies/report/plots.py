"""Plotly's traces and layouts as plain data, in one style."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .page import Figure

Trace = dict[str, Any]

# The colours of Okabe and Ito, which readers with any colour vision tell apart.
BLUE, ORANGE, GREEN, RED, SKY, PINK, GOLD = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#cc79a7",
    "#b8a900",
)
INK, GREY, FAINT = "#1c2733", "#7b8794", "#e9edf1"
COLOURS = (BLUE, ORANGE, GREEN, PINK, SKY, RED, GOLD, "#5d4e9c")


def literal(text: str) -> str:
    """A user's text for a label. Plotly reads tags in labels, and shows these entities as text."""
    return html.escape(text, quote=False)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def tinted(hexadecimal: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(hexadecimal[1:])
    return f"rgba({red},{green},{blue},{opacity:.2f})"


def compact(values: ArrayLike, digits: int = 5) -> list[Any]:
    """Numbers rounded to so many digits of the largest, with None for those that are not finite."""
    array = np.asarray(values, dtype=float)
    finite = np.isfinite(array)
    largest = float(np.abs(array[finite]).max(initial=0))
    decimals = min(digits - 1 - math.floor(math.log10(largest)), 9) if largest else 0
    rounded = (np.round(np.where(finite, array, 0), decimals) + 0.0).astype(object)
    rounded[~finite] = None
    return rounded.tolist()


def line(x: Any, y: ArrayLike, name: str, color: str, **style: Any) -> Trace:
    """``style`` takes plotly's keys of a line: ``shape``, ``width``, ``dash``."""
    return {
        "type": "scatter",
        "mode": "lines",
        "x": x,
        "y": compact(y),
        "name": literal(name),
        "legendgroup": name,
        "line": {"color": color, "width": 1.6, **style},
    }


def steps(x: Any, y: ArrayLike, name: str, color: str, **style: Any) -> Trace:
    """Values that hold over intervals. ``x`` has their edges, one more than the values."""
    values = np.asarray(y, dtype=float)
    return line(x, np.append(values, values[-1:]), name, color, shape="hv", **style)


def band(low: Trace, high: Trace, opacity: float = 0.22) -> list[Trace]:
    """The area between two lines, under the name of the second."""
    hidden = {"line": high["line"] | {"width": 0}, "legendgroup": high["legendgroup"]}
    fill = {"fill": "tonexty", "fillcolor": tinted(high["line"]["color"], opacity)}
    return [low | hidden | {"showlegend": False}, high | hidden | fill]


def stacked(trace: Trace, group: str) -> Trace:
    fill = tinted(trace["line"]["color"], 0.65)
    return trace | {"stackgroup": group, "fillcolor": fill, "line": trace["line"] | {"width": 0}}


def unlisted(trace: Trace) -> Trace:
    return trace | {"showlegend": False}


def axis(title: str, **keys: Any) -> dict[str, Any]:
    return {
        "title": {"text": literal(title), "standoff": 8},
        "gridcolor": FAINT,
        "zerolinecolor": "#b8c2cc",
        "automargin": True,
        "separatethousands": True,
        **keys,
    }


def named_axis(names: Sequence[str], title: str = "", **keys: Any) -> dict[str, Any]:
    """An axis on which position ``k`` is ``names[k]``, even if that looks like a number or date."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [literal(name) for name in names]}
    return axis(title, type="linear", showgrid=False, zeroline=False, **ticks, **keys)


def figure(
    traces: Sequence[Trace], x: dict[str, Any], y: dict[str, Any], height: int = 320, **layout: Any
) -> Figure:
    return {
        "data": list(traces),
        "layout": {
            "height": height,
            "margin": {"l": 60, "r": 34, "t": 34, "b": 44},
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
            "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
            | {"traceorder": "normal"},
            "modebar": {"orientation": "v", "bgcolor": "rgba(0,0,0,0)"},
            "showlegend": True,
            "hovermode": "x unified",
            "hoverlabel": {"namelength": -1},
            "xaxis": x,
            "yaxis": y,
            **layout,
        },
    }


def two_panels(
    upper: Sequence[Trace],
    lower: Sequence[Trace],
    x: dict[str, Any],
    upper_y: dict[str, Any],
    lower_y: dict[str, Any],
    height: int = 420,
    share: float = 0.35,
) -> Figure:
    """One panel above another, on the same horizontal axis. The lower has ``share``."""
    return figure(
        [*upper, *(trace | {"yaxis": "y2"} for trace in lower)],
        x | {"anchor": "y2"},
        upper_y | {"domain": [share + 0.08, 1]},
        height,
        yaxis2=lower_y | {"domain": [0, share]},
    )


def stacked_bars(
    rows: Sequence[str], parts: Mapping[str, ArrayLike], total: str, title: str
) -> Figure:
    """A bar for each row, made of signed parts, with a mark at their sum."""
    y = list(range(len(rows)))
    traces = [
        {"type": "bar", "orientation": "h", "x": compact(values), "y": y, "width": 0.6}
        | {"name": literal(name), "marker": {"color": colour(index)}}
        for index, (name, values) in enumerate(parts.items())
    ]
    sums = sum((np.asarray(values, dtype=float) for values in parts.values()), np.zeros(len(y)))
    marker = {"color": INK, "symbol": "diamond", "size": 10, "line": {"color": "#fff", "width": 1}}
    mark = {"x": compact(sums), "y": y, "name": total, "marker": marker}
    return figure(
        [*traces, {"type": "scatter", "mode": "markers", **mark}],
        axis(title),
        named_axis(rows, autorange="reversed"),
        110 + 28 * len(rows),
        barmode="relative",
        hovermode="y unified",
    )
