"""The series' loop over degrees: its terms, its error estimates, and when each contract stops.

A put's value is Σ f_n l_n, with f_n its coefficients in the weight's polynomials, and l_n their
means under the law, which the moments up to n give. The error at degree n is the larger of

- 8 max |P_n - P_m| over n/2 ≤ m ≤ n, the recent movement of the partial sums P; and
- a check against a stalled series: the distance to an independent value plus that value's own
  error, or where there is none, a multiple of the Cauchy-Schwarz bound on the recent terms.
"""

import math
from typing import NamedTuple

import numpy as np

from batchprice.arrays import Floats, Indices, Mask
from batchprice.compiled import kernel
from batchprice.compiled.elementary import exp
from batchprice.compiled.lanes import (
    WIDTH,
    Lanes,
    absolute,
    any_lane,
    load,
    select,
    spread,
    sqrt,
    store,
)
from batchprice.compiled.memory import aligned_empty
from batchprice.methods.moments import Moments
from batchprice.methods.problem import Problem
from batchprice.methods.vectors import Vectors
from batchprice.methods.weight import Expansion, extend, match_weight

# The weight matches four moments, so earlier sums have too few terms to judge by.
FIRST_JUDGED = 12
_MOVEMENT_FACTOR = 8.0
# Relative to the payoff: the accuracy of the weight's quadrature, and the mass of a far tail that
# the first judged degree can overlook. That falls tenfold in three degrees.
_QUADRATURE_ERROR = 2e-11
_UNSEEN_TAIL = 5e-7
# A series whose error must fall faster than this power of the degree rarely gets there in time.
_FASTEST_FALL = 4
# Of the series that settle by degree 48, about 98% start with an error at degree 4 whose product
# with the cubed excess kurtosis is below this many tolerances.
_DOOMED = 20.0
# Rows of a vector's state: its last degree (-1 while it runs), its best, and the error there.
_STOP, _BEST, _LEAST = range(3)


class Goal(NamedTuple):
    """By contract, in values of a put on a unit forward. `check` is NaN where there is none."""

    tolerance: Floats
    check: Floats
    check_error: Floats
    # Stop as soon as the tolerance looks out of reach by the last degree.
    gives_up: bool


class Sums(NamedTuple):
    """`partial` and `error` are by vector, degree and lane, up to each contract's `stop`."""

    vectors: Vectors
    partial: Floats
    error: Floats
    # By contract. `best` is the degree with the smallest error; the last, among equals.
    stop: Indices
    best: Indices

    def at_best(self) -> tuple[Floats, Floats]:
        place = self.vectors.vector, self.best, self.vectors.lane
        return self.partial[place], self.error[place]


def _start(problem: Problem, moments: Moments, degree: int) -> Expansion:
    moments.grow(4)
    skewness, kurtosis = moments.values[:, 3], moments.values[:, 4]
    weight = match_weight(moments.mean, moments.sd, skewness, kurtosis - 3, degree)
    return Expansion.blank(weight, Vectors.of(problem), degree)


def sum_series(problem: Problem, moments: Moments, goal: Goal, max_degree: int) -> Sums:
    """Grow the moments, for as long as any contract on their law needs another degree."""
    last = min(max_degree, moments.highest_degree)
    expansion = _start(problem, moments, last)
    vectors, shape = expansion.vectors, expansion.coefficients.shape
    tolerance, check, check_error = (by_contract[vectors.member] for by_contract in goal[:3])
    goal = Goal(tolerance, check, check_error, goal.gives_up)
    partial, error, state = (
        aligned_empty(*shape),
        aligned_empty(*shape),
        np.empty((shape[0], 3, WIDTH)),
    )
    state[:, _STOP], state[:, _BEST], state[:, _LEAST] = -1, 0, np.inf
    active, running, first = np.ones(len(problem.laws), bool), np.ones(shape[0], bool), 0
    while active.any():
        # A banded degree costs less than a round in Python, so it takes several at a time.
        degree = first if moments.dense else first + max(3, first // 5 + first // 30)
        degree = min(max(degree, FIRST_JUDGED) if first else 4, last)
        moments.grow(degree, active)
        extend(expansion, active, running, first, degree)
        _advance(
            expansion, moments.values, goal, first, degree, active, running, partial, error, state
        )
        first = degree + 1
    stop, best = (
        state[vectors.vector, row, vectors.lane].astype(np.intp) for row in (_STOP, _BEST)
    )
    return Sums(vectors, partial, error, stop, best)


def partial_sums(problem: Problem, moments: Moments, max_degree: int, degree: Indices) -> Floats:
    """Each contract's value at a given degree, as `sum_series` would reach it."""
    expansion, highest = (
        _start(problem, moments, min(max_degree, moments.highest_degree)),
        int(degree.max()),
    )
    vectors = expansion.vectors
    moments.grow(highest)
    extend(
        expansion, np.ones(len(problem.laws), bool), np.ones(len(vectors.member), bool), 0, highest
    )
    pairs = zip(moments.values, expansion.recurrences, strict=True)
    means = np.array([polynomial_means(*pair, highest) for pair in pairs])
    terms = expansion.coefficients[vectors.vector, : highest + 1, vectors.lane] * means[problem.law]
    return np.cumsum(terms, axis=1)[np.arange(len(problem)), degree]


@kernel
def polynomial_means(moments: Floats, recurrence: Floats, degree: int) -> Floats:
    """E[π_n] up to `degree`, by running the polynomials' recurrence on the rows E[y^j π_n]."""
    means, row, before = np.empty(degree + 1), moments[: degree + 1].copy(), np.zeros(degree + 1)
    for n in range(degree + 1):
        means[n], a, b = row[0], recurrence[n, 0], recurrence[n, 1]
        for j in range(degree - n):
            before[j] = row[j + 1] - a * row[j] - b * before[j]
        row, before = before, row
    return means


@kernel
def _advance(
    expansion: Expansion,
    moments: Floats,
    goal: Goal,
    first: int,
    degree: int,
    active: Mask,
    running: Mask,
    partial: Floats,
    error: Floats,
    state: Floats,
) -> None:
    """Take the running vectors from `first` to `degree`, and retire those that have stopped."""
    starts, coefficients = expansion.vectors.starts, expansion.coefficients
    for law in np.flatnonzero(active):
        means = polynomial_means(moments[law], expansion.recurrences[law], degree)
        active[law] = False
        for v in range(starts[law], starts[law + 1]):
            if not running[v]:
                continue
            value = load(partial, (v, first - 1)) if first else spread(0.0)
            for n in range(first, degree + 1):
                value += load(coefficients, (v, n)) * means[n]
                store(partial, (v, n), value)
                estimate = spread(np.inf)
                if n >= FIRST_JUDGED:
                    check = absolute(value - load(goal.check, v)) + load(goal.check_error, v)
                    if math.isnan(goal.check[v, 0]):
                        check = _envelope(expansion, means, law, v, n)
                    estimate = _larger(_MOVEMENT_FACTOR * _movement(partial, v, n), check)
                store(error, (v, n), select(estimate < np.inf, estimate, np.inf))
            if goal.gives_up and first == 0 and degree == 4:
                miss = absolute(value - load(goal.check, v)) * (moments[law, 4] - 3) ** 3
                doomed = _DOOMED * load(goal.tolerance, v) < miss
                store(state, (v, _STOP), select(doomed, spread(4.0), -1.0))
            running[v] = _decide(
                partial[v],
                error[v],
                load(goal.tolerance, v),
                goal.gives_up,
                first,
                degree,
                state[v],
            )
            active[law] |= running[v]


@kernel
def _decide(
    partial: Floats,
    error: Floats,
    tolerance: Lanes,
    gives_up: bool,
    first: int,
    degree: int,
    state: Floats,
) -> bool:
    """Update a vector's state for the new degrees, and return whether any lane runs on."""
    stop, best, least, last = (
        load(state, _STOP),
        load(state, _BEST),
        load(state, _LEAST),
        len(error) - 1,
    )
    for n in range(first, degree + 1):
        if n:  # A sum that has overflowed, or has no moment, ends the loop a degree earlier.
            stop = select(
                stop < 0.0, select(absolute(load(partial, n)) < np.inf, stop, n - 1.0), stop
            )
        best = select(stop < 0.0, select(least < load(error, n), best, n + 0.0), best)
        least = select(load(error, n) < least, load(error, n), least)
        ending = select(tolerance < least, n if n == last else -1.0, n + 0.0)
        if gives_up and n >= FIRST_JUDGED:
            ending = select(tolerance * (last / n) ** _FASTEST_FALL < least, n + 0.0, ending)
        stop = select(stop < 0.0, ending, stop)
    store(state, _STOP, stop)
    store(state, _BEST, best)
    store(state, _LEAST, least)
    return any_lane(stop < 0.0)


@kernel
def _larger(a: Lanes, b: Lanes) -> Lanes:
    """NaN if `b` is."""
    return select(b < a, a, b)


@kernel
def _movement(partial: Floats, v: int, n: int) -> Lanes:
    widest = spread(0.0)
    for m in range((n + 1) // 2, n):
        widest = _larger(widest, absolute(load(partial, (v, n)) - load(partial, (v, m))))
    return widest


@kernel
def _envelope(expansion: Expansion, means: Floats, law: int, v: int, n: int) -> Lanes:
    """‖f‖ ‖l‖ over the degrees above n/2, which no chance cancellation of terms can make small.

    The multiple grows where the series slows down: with the kurtosis, which is about 3/ζ, and
    with the strike's distance in standard deviations if the law's tail is far from the weight's.
    Its constants are empirical; the series_safety benchmark measures the margin that they leave.
    """
    weight, vectors, recurrence = expansion.weight, expansion.vectors, expansion.recurrences[law]
    payoff, density = spread(0.0), 0.0
    for m in range(n // 2 + 1, n + 1):
        norm, coefficient = (
            recurrence[m, 2] / recurrence[0, 2],
            load(expansion.coefficients, (v, m)),
        )
        payoff += coefficient * coefficient * norm
        density += means[m] ** 2 / norm
    k, zeta = load(vectors.log_strike, v), weight.zeta[law]
    distance = (k - weight.mean[law]) / weight.sd[law]
    far = 200 * math.sqrt(density) * (distance * distance) * (distance * distance)
    unseen = _UNSEEN_TAIL * 10.0 ** ((FIRST_JUDGED - n) / 3) + _QUADRATURE_ERROR
    floor = unseen * select(load(vectors.digital, v) < 0.5, exp(k), 1.0)
    return (8 + 50 / zeta + 20 / zeta**2 + far) * sqrt(payoff * density) + floor
