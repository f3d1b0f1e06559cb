"""Implied volatility.

By parity every quote becomes an out-of-the-money one. Divided by the discounted √(forward strike),
its price is b(s) = exp(-a/2) Φ(s/2 - a/s) - exp(a/2) Φ(-s/2 - a/s), where a = |ln(strike/forward)|
and s is the volatility times √maturity. It rises from 0 to exp(-a/2).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from batchprice.arrays import Array, Floats
from batchprice.compiled import kernel
from batchprice.methods.black import flatten_contracts, normal_cdf
from batchprice.methods.problem import Problem

# A result's implied volatility is NaN unless the price and its error pin it this closely.
PINNED_TO = 0.001
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    option: ArrayLike = "call",
) -> Array:
    """The Black-Scholes volatility that gives each call or put its price. The arguments broadcast.

    It is NaN where no single volatility does: for a price at or beyond the ends of its
    no-arbitrage range, a maturity or strike of zero, and a digital.
    """
    shape, sign, digital, flat = flatten_contracts(
        option, price, spot, strike, maturity, rate, dividend
    )
    prices, spots, strikes, t, r, q = flat
    with np.errstate(all="ignore"):
        forward = spots * np.exp((r - q) * t)
        undiscounted = np.where(digital | (t <= 0), np.nan, prices * np.exp(r * t))
        sd, _ = _invert(undiscounted, np.zeros(len(t)), forward, strikes, sign)
        return (sd / np.sqrt(t)).reshape(shape)[()]


def pinned_vols(problem: Problem, price: Floats, error: Floats) -> Floats:
    """The `implied_vol` variable of a result."""
    undiscounted = np.where(problem.digital, np.nan, price / problem.discount)
    sd, doubt = _invert(
        undiscounted, error / problem.discount, problem.forward, problem.strike, problem.sign
    )
    root = np.sqrt(problem.maturity)
    return np.where(doubt <= PINNED_TO * root, sd / root, np.nan)


@kernel
def _invert(
    price: Floats, error: Floats, forward: Floats, strike: Floats, sign: Floats
) -> tuple[Floats, Floats]:
    """s for each undiscounted price, and how far the price's error could move it."""
    sd, doubt = np.empty(len(price)), np.empty(len(price))
    for i in range(len(price)):
        above = price[i] - max(sign[i] * (forward[i] - strike[i]), 0.0)
        below = (forward[i] if sign[i] > 0 else strike[i]) - price[i]
        room = min(above, below)
        if not (above > error[i] and below > error[i] and above + below < np.inf):
            sd[i] = doubt[i] = np.nan
            continue
        unit = math.sqrt(forward[i]) * math.sqrt(strike[i])
        top = min(forward[i], strike[i]) / unit
        sd[i], slope = _solve(top, room / unit, 1.0 if above <= below else -1.0)
        # ln(room) is concave in s, so its tangent overstates the distance to a smaller room.
        doubt[i] = error[i] / (room - error[i]) / abs(slope)
    return sd, doubt


@kernel
def _solve(top: float, target: float, side: float) -> tuple[float, float]:
    """Solve ln b(s) = ln target, or on side -1, ln(top - b(s)) = ln target, with its slope.

    Householder's method of order three runs inside a bracket. Logarithms keep the wings nearly
    linear, and each side has the form that does not cancel.
    """
    a = max(-2 * math.log(top), 0.0)
    s = _first_guess(a, target) if side > 0 else math.sqrt(2 * a - 8 * math.log(target / top))
    low, high, slope = 0.0, np.inf, np.nan
    for _ in range(100):
        h = a / s
        value = top * normal_cdf(side * (s / 2 - h)) - side * normal_cdf(-s / 2 - h) / top
        miss = math.log(value / target) if value > 0 else -np.inf
        low, high = (low, s) if miss * side > 0 else (s, high)
        slope = side * math.exp(-(h * h + s * s / 4) / 2) / (_ROOT_TWO_PI * value)
        # The second and third derivatives of the logarithm, over the first.
        second = h * h / s - s / 4 - slope
        third = second * (second - slope) - 3 * (h / s) ** 2 - 0.25
        newton = -miss / slope
        step = newton * (1 + second * newton / 2) / (1 + newton * (second + third * newton / 6))
        if abs(newton) < 1e-4 * s:  # What is left is of the fourth order.
            return s + step, slope
        s = s + step if low < s + step < high else min(2 * s, (low + high) / 2)
    return s, slope


@kernel
def _first_guess(a: float, target: float) -> float:
    """From the small-s limit b = a (φ(h) / h - Φ(-h)) with h = a / s, expanded at either end."""
    if target > 0.1 * a:
        linear = _ROOT_TWO_PI * (target + a / 2)
        return (linear + math.sqrt(linear * linear - 2 * a * a)) / 2
    level = -2 * math.log(target / a * _ROOT_TWO_PI)
    square = 0.3 * level * (level + 1) / (0.3 * level + 3)
    square = (square + level - math.log(square * (square + 2) ** 2)) / 2 if level > 5 else square
    return a / math.sqrt(square)
