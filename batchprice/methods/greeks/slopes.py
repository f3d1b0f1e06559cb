"""The derivatives that every Greek follows from, and the small steps that some of them take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from batchprice.arrays import Floats
from batchprice.methods.problem import Laws, Problem


class Slopes(NamedTuple):
    """By contract, in currency."""

    price: Floats
    # Spot times delta, and spot squared times gamma.
    spot: Floats
    curvature: Floats
    # By each parameter, and by the law's maturity at a fixed forward and discount.
    by: dict[str, Floats]

    @classmethod
    def blank(cls, problem: Problem) -> "Slopes":
        names = (*problem.laws.model.parameters, "maturity")
        price, spot, curvature, *others = np.zeros((3 + len(names), len(problem)))
        return cls(price, spot, curvature, dict(zip(names, others, strict=True)))


def bump(laws: Laws, name: str, relative: float) -> tuple[Laws, Floats]:
    """The laws after a step in a parameter or the maturity, and that step. It stays in range."""
    if name == "maturity":
        moved = laws.maturity * (1 + relative)
        return replace(laws, maturity=moved), moved - laws.maturity
    parameter, value = laws.model.parameters[name], laws.values[name]
    low, high = parameter.typical or (parameter.low, parameter.high)
    width = min(high - low, 10.0) if np.isfinite(high - low) else 1.0
    # Near zero, a price can vary on the scale of a parameter that cannot change its sign.
    step = relative * (np.abs(value) + width * (1.0 if parameter.low < 0 else 1e-3))
    moved = np.where(value + step <= parameter.high, value + step, value - step)
    return replace(laws, values={**laws.values, name: moved}), moved - value
