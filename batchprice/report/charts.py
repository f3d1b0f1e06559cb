"""What the pages' charts share: their look, and their way into the page."""

import base64
import functools
import io
import warnings
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from batchprice.report.page import Image

BLUE, RED, AMBER, GREEN, GREY = "#2563a8", "#b3362b", "#c98410", "#2e7d5b", "#667080"
_STYLE: dict[Any, Any] = {
    "figure.figsize": (5.6, 3.3),
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": cycler(color=[BLUE, AMBER, GREEN, RED, GREY]),
    "grid.color": "#e3e6ea",
    "legend.frameon": False,
    "savefig.dpi": 150,
    # The same figures give the same bytes.
    "svg.hashsalt": "batchprice",
}

_Arguments = ParamSpec("_Arguments")


def chart(draw: Callable[Concatenate[Figure, _Arguments], None]) -> Callable[_Arguments, Image]:
    """Turn a function that draws on a figure into one that returns the picture."""

    @functools.wraps(draw)
    def picture(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Image:
        buffer = io.BytesIO()
        with matplotlib.rc_context(), warnings.catch_warnings():
            # Neither a user's own style nor an odd range of values should disturb a report.
            matplotlib.rcdefaults()
            matplotlib.rcParams.update(_STYLE)
            warnings.simplefilter("ignore")
            figure = Figure()
            draw(figure, *arguments, **keywords)
            figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
        return Image(f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}")

    return picture
