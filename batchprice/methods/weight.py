"""The series' weight, its orthonormal polynomials, and the payoffs' coefficients in them.

The weight is normal inverse Gaussian, matched to the law's first four moments. With
y = μ + δ sinh t and z = αδ cosh t, it is proportional to K₁(z) exp(z - ζ (cosh(t - t₀) - 1)) in t.
Any smooth weight gives a valid series, so K₁(z) exp(z) is replaced by √(z + 0.72) / z, which is
proportional to it within 2%. The weight is discretised by Gauss's rule on equal panels in t.
"""

from typing import NamedTuple

import numpy as np

from batchprice.arrays import Floats, Indices, Mask
from batchprice.compiled import kernel
from batchprice.compiled.elementary import exp, log
from batchprice.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    floor,
    load,
    select,
    spread,
    sqrt,
    store,
)

_POINTS = 8
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_POINTS)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# Rows of a quadrature: the node y, its mass, its mass times exp(x), and p_n and p_(n-1) there.
_Y, _MASS, _SHARE, _CURRENT, _PREVIOUS = range(5)
_LANES = np.arange(float(WIDTH))


class Weight(NamedTuple):
    """By law. `start` and `width` place the panels in t; x = `mean` + `sd` y."""

    mean: Floats
    sd: Floats
    zeta: Floats
    centre: Floats
    mu: Floats
    delta: Floats
    start: Floats
    width: Floats
    panels: int


def match_weight(mean: Floats, sd: Floats, skewness: Floats, excess: Floats, degree: int) -> Weight:
    """The weight for these moments, on a range that holds the polynomials up to `degree`."""
    # The family needs an excess kurtosis above 5/3 of the squared skewness.
    excess = np.maximum(np.maximum(excess, 1.15 * 5 / 3 * skewness**2), 1e-6)
    zeta = 3 / (excess - 4 / 3 * skewness**2)
    tilt = skewness * np.sqrt(zeta) / 3
    delta, centre = np.sqrt(zeta * (1 - tilt**2)), np.arctanh(tilt)
    # A polynomial of degree n reaches to where the weight's exponent is 2n if the weight is
    # Gaussian, and up to 4n if its tails are exponential.
    degree = max(degree, 48)
    reach = np.arccosh(1 + (25 + degree * (2 + 2 / (1 + zeta / degree))) / zeta)
    panels = WIDTH * -(-degree * 5 // (6 * WIDTH))
    mu = -tilt * np.sqrt(zeta)
    return Weight(mean, sd, zeta, centre, mu, delta, centre - reach, 2 * reach / panels, panels)


@kernel
def _place(weight: Weight, law: int, start: Lanes, length: Lanes, rule: Floats) -> None:
    """Gauss's rule for the weight on one interval in each lane, measured in panels."""
    zeta, shift = weight.zeta[law], np.exp(-weight.centre[law])
    for point in range(_POINTS):
        rising = exp(weight.start[law] + weight.width[law] * (start + length * _NODES[point]))
        falling = 1.0 / rising
        y = weight.mu[law] + 0.5 * weight.delta[law] * (rising - falling)
        z = 0.25 * zeta * (shift + 1 / shift) * (rising + falling)
        gap = rising * shift - 1.0
        exponent = gap * gap * falling * (-0.5 * zeta / shift)
        factor = length * _WEIGHTS[point] * sqrt(z + 0.72) / z
        store(rule, (point, _Y), y)
        store(rule, (point, _MASS), factor * exp(exponent))
        store(rule, (point, _SHARE), factor * exp(exponent + weight.mean[law] + weight.sd[law] * y))
        store(rule, (point, _CURRENT), spread(1.0))
        store(rule, (point, _PREVIOUS), spread(0.0))


@kernel
def _integrate(rule: Floats) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The integrals of the current polynomial p, and of p exp(x), p² and y p²."""
    plain = shared = square = moment = spread(0.0)
    for point in range(_POINTS):
        p = load(rule, (point, _CURRENT))
        weighted = p * load(rule, (point, _MASS))
        plain += weighted
        shared += p * load(rule, (point, _SHARE))
        square += weighted * p
        moment += weighted * p * load(rule, (point, _Y))
    return plain, shared, square, moment


@kernel
def _step(rule: Floats, a: float, b: float) -> None:
    """The monic recurrence π_(n+1) = (y - a_n) π_n - b_n π_(n-1)."""
    for point in range(_POINTS):
        current = load(rule, (point, _CURRENT))
        following = (load(rule, (point, _Y)) - a) * current - b * load(rule, (point, _PREVIOUS))
        store(rule, (point, _PREVIOUS), current)
        store(rule, (point, _CURRENT), following)


@kernel
def _stieltjes(weight: Weight, law: int, recurrence: Floats, below: Floats) -> None:
    """a_n, b_n and the squared norm of each π_n, and its two integrals below each panel."""
    rules = np.empty((weight.panels // WIDTH, _POINTS, 5, WIDTH))
    sums = np.empty((2, WIDTH))
    for group in range(len(rules)):
        _place(weight, law, load(_LANES, 0) + group * WIDTH, spread(1.0), rules[group])
    for n in range(len(recurrence)):
        squares = moments = spread(0.0)
        for group in range(len(rules)):
            if n:
                _step(rules[group], recurrence[n - 1, 0], recurrence[n - 1, 1])
            plain, shared, square, moment = _integrate(rules[group])
            store(below, (n, 0, 1 + group * WIDTH), plain)
            store(below, (n, 1, 1 + group * WIDTH), shared)
            squares, moments = squares + square, moments + moment
        store(sums, 0, squares)
        store(sums, 1, moments)
        norm = sums[0].sum()
        recurrence[n, 0], recurrence[n, 2] = sums[1].sum() / norm, norm
        recurrence[n, 1] = norm / recurrence[n - 1, 2] if n else 0.0
        cash = asset = 0.0
        for panel in range(1, weight.panels + 1):
            cash, asset = cash + below[n, 0, panel], asset + below[n, 1, panel]
            below[n, 0, panel], below[n, 1, panel] = cash, asset


@kernel
def expand_payoffs(
    weight: Weight, starts: Indices, log_strike: Floats, digital: Mask, degree: int
) -> tuple[Floats, Floats]:
    """Each law's recurrence, and by contract and degree, the put's coefficient of π_n.

    The integral up to a strike is that of the whole panels below it, plus a Gauss rule of its own
    on the rest, so it does not depend on the other strikes. `log_strike` has WIDTH spare entries.
    """
    recurrences = np.empty((len(starts) - 1, degree + 1, 3))
    coefficients = np.empty((len(digital), degree + 1))
    below, rule = np.zeros((degree + 1, 2, weight.panels + 1)), np.empty((_POINTS, 5, WIDTH))
    lanes = np.empty((4, WIDTH))
    for law in range(len(recurrences)):
        recurrence = recurrences[law]
        _stieltjes(weight, law, recurrence, below)
        for first in range(starts[law], starts[law + 1], WIDTH):
            k = load(log_strike, first)
            position = _position(weight, law, k)
            _place(weight, law, floor(position), position - floor(position), rule)
            store(lanes, 2, position)
            store(lanes, 3, exp(k))
            for n in range(degree + 1):
                cash, asset, _, _ = _integrate(rule)
                store(lanes, 0, cash)
                store(lanes, 1, asset)
                _step(rule, recurrence[n, 0], recurrence[n, 1])
                scale = 1 / recurrence[n, 2]
                for lane in range(min(WIDTH, starts[law + 1] - first)):
                    panel = int(lanes[2, lane])
                    value = below[n, 0, panel] + lanes[0, lane]
                    if not digital[first + lane]:
                        value = lanes[3, lane] * value - below[n, 1, panel] - lanes[1, lane]
                    coefficients[first + lane, n] = value * scale
    return recurrences, coefficients


@kernel
def _position(weight: Weight, law: int, log_strike: Lanes) -> Lanes:
    """Where the strikes fall, in panels from the start. It is within the range even for a NaN."""
    sinh = ((log_strike - weight.mean[law]) / weight.sd[law] - weight.mu[law]) / weight.delta[law]
    size = log(absolute(sinh) + sqrt(1.0 + sinh * sinh))
    position = (select(sinh < 0.0, 0.0 - size, size) - weight.start[law]) / weight.width[law]
    position = select(position < weight.panels, position, weight.panels)
    return select(position < 0.0, 0.0, position)
