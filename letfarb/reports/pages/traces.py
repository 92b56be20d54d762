"""The pieces of a chart, as plotly takes them."""

import html
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BLUE = "#1f5fbf"
RED = "#c8402f"
GREEN = "#1d8a5b"
AMBER = "#d9901a"
PURPLE = "#7b4fb5"
TEAL = "#1596a8"
GREY = "#7a8494"
PALETTE = (BLUE, RED, GREEN, AMBER, PURPLE, TEAL, GREY)
# The formats of an axis.
DOLLARS = {"tickformat": "$,.6~r", "hoverformat": "$,.2f"}
VOLATILITY = {"tickformat": ".0%", "hoverformat": ".2%"}
Trace = dict[str, Any]


def label(text: object) -> str:
    """The text with any markup escaped, since plotly reads labels as markup and they may be a user's."""
    return html.escape(str(text), quote=False)


def line(x: ArrayLike, y: ArrayLike, name: str, colour: str = BLUE, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": colour, "width": 2, "dash": dash}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "name": label(name), "line": style} | more


def dots(x: ArrayLike, y: ArrayLike, name: str, colour: str = BLUE, size: int = 6) -> Trace:
    return {
        "type": "scatter",
        "mode": "markers",
        "x": x,
        "y": y,
        "name": label(name),
        "marker": {"color": colour, "size": size},
    }


def bars(x: ArrayLike, y: ArrayLike, name: str, colour: str | Sequence[str] = BLUE) -> Trace:
    return {"type": "bar", "x": x, "y": y, "name": label(name), "marker": {"color": colour}}


def histogram(x: ArrayLike, name: str, colour: str = BLUE) -> Trace:
    return {"type": "histogram", "x": x, "name": label(name), "nbinsx": 40, "marker": {"color": colour}}


def ribbon(x: Collection[float], low: Iterable[float], high: Iterable[float], name: str, colour: str = BLUE) -> Trace:
    """A shaded band, drawn out along its ``high`` edge and back along its ``low`` one."""
    outline = line([*x, *list(x)[::-1]], [*high, *list(low)[::-1]], name, colour)
    return outline | {"fill": "toself", "fillcolor": colour + "30", "line": {"width": 0}, "hoverinfo": "skip"}


def contours(x: ArrayLike, y: ArrayLike, volatility: np.ndarray, name: str) -> Trace:
    return {
        "type": "contour",
        "x": x,
        "y": y,
        "z": volatility.round(4),
        "colorscale": [[0, "#f1f6fc"], [0.5, "#6ea3e0"], [1, "#12386f"]],
        "ncontours": 16,
        "line": {"color": "#fff", "width": 0.5},
        "colorbar": {"tickformat": ".0%", "thickness": 12, "outlinewidth": 0},
        "name": label(name),
    }
