"""The paper's figures: cumulative time on the left, and the distance from SciPy on the right."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from workflows.paper.race import REFERENCE, Lane

# As in the paper, smaller errors are drawn at the unit roundoff.
_ROUNDOFF = 2.0**-53


def draw(lanes: dict[str, Lane], sizes: list[int], title: str, path: Path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    times, errors = figure.subplots(1, 2)
    rows = np.cumsum(sizes)
    for number, (name, lane) in enumerate(lanes.items()):
        style = {"label": name, "color": f"C{number}", "marker": "os^d"[number], "markersize": 3}
        times.semilogy(rows, np.cumsum(lane.seconds), **style)
        if name != REFERENCE:
            errors.semilogy(rows, np.maximum(lane.errors, _ROUNDOFF), **style)
    times.set(xlabel="Rows of the leading matrix", ylabel="Cumulative seconds")
    errors.set(xlabel="Rows of the leading matrix", ylabel="Relative distance from expm")
    times.legend(frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=120)
    print(f"![{title}]({path.name})\n")
