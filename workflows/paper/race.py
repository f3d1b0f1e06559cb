"""Run SciPy's exponential and the incremental one over the same nested matrices."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import expm

from batchprice.expm import incexpm

REFERENCE = "expm"


@dataclass
class Lane:
    """One contender's results, by leading matrix."""

    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    readings: list[float] = field(default_factory=list)


def relative_error(found: np.ndarray, reference: np.ndarray) -> float:
    return float(np.linalg.norm(found - reference) / np.linalg.norm(reference))


def race(
    matrix: np.ndarray,
    sizes: list[int],
    scalings: Mapping[str, int | None],
    read: Callable[[int, np.ndarray], float] | None = None,
) -> dict[str, Lane]:
    """Time every exponential, and pass each to `read` with its number.

    The contenders take turns, so a busy spell on the machine slows them all alike.
    """
    contenders = {REFERENCE: (expm(matrix[:rows, :rows]) for rows in np.cumsum(sizes))}
    contenders |= {name: incexpm(matrix, sizes, scaling) for name, scaling in scalings.items()}
    lanes = {name: Lane() for name in contenders}
    for number in range(len(sizes)):
        for name, lane in lanes.items():
            start = time.perf_counter()
            exponential = next(contenders[name])
            lane.seconds.append(time.perf_counter() - start)
            if name == REFERENCE:
                reference = exponential
            lane.errors.append(relative_error(exponential, reference))
            if read:
                lane.readings.append(read(number, exponential))
    return lanes
