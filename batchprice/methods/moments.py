"""Standardised moments of the log return, grown one degree at a time by either engine."""

from typing import Protocol

import numpy as np

from batchprice.arrays import Floats, Mask
from batchprice.methods.problem import Laws
from batchprice.models.polynomial import Diffusion


class Engine(Protocol):
    """Grows E[((x_T - mean) / sd)^n] / n! for the diffusions of several laws, jumps aside.

    Built as `Engine(diffusion, maturity, mean, sd, max_degree)`. The diffusion starts at the
    origin, and each of its coefficients is a number or an array over the laws.
    """

    # By law and degree, from 0 to `max_degree`; NaN until grown.
    coefficients: Floats
    # The same shape, by the name of a per-degree variable of the result.
    records: dict[str, Floats]

    def __init__(
        self, diffusion: Diffusion, maturity: Floats, mean: Floats, sd: Floats, max_degree: int
    ) -> None: ...

    def grow(self, degree: int, active: Mask) -> None:
        """Reach `degree` for the active laws. A law that was once inactive stays so."""


class Moments:
    """`values[g, n]` is E[((x_T - mean[g]) / sd[g])^n] under law g, once `grow` has reached n."""

    mean: Floats
    sd: Floats
    values: Floats
    records: dict[str, Floats]

    def __init__(self, laws: Laws, engine: str, max_degree: int) -> None:
        self.values = np.full((len(laws), max_degree + 1), np.nan)

    def grow(self, degree: int, active: Mask | None = None) -> None:
        raise NotImplementedError
