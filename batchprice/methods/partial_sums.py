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
from batchprice.compiled.lanes import WIDTH
from batchprice.methods.moments import Moments
from batchprice.methods.problem import Problem
from batchprice.methods.weight import Weight, expand_payoffs, match_weight

# The weight matches four moments, so earlier sums have too few terms to judge by.
FIRST_JUDGED = 12
_MOVEMENT_FACTOR = 8.0
# Relative to the payoff: the accuracy of the weight's quadrature.
_QUADRATURE_ERROR = 2e-11
# A series whose error must fall faster than this power of the degree rarely gets there in time.
_FASTEST_FALL = 5


class Goal(NamedTuple):
    """By contract, in values of a put on a unit forward. `check` is NaN where there is none."""

    tolerance: Floats
    check: Floats
    check_error: Floats
    # Stop as soon as the tolerance looks out of reach by the last degree.
    gives_up: bool


class Sums(NamedTuple):
    """`partial` and `error` are by contract and degree, set up to each contract's `stop`."""

    partial: Floats
    error: Floats
    stop: Indices
    # The degree with the smallest error; the last, among equals.
    best: Indices

    def at_best(self) -> tuple[Floats, Floats]:
        index = np.arange(len(self.best))
        return self.partial[index, self.best], self.error[index, self.best]


class Expansion(NamedTuple):
    weight: Weight
    # By law and degree: a_n, b_n and the squared norm of the monic polynomial π_n.
    recurrences: Floats
    # By contract and degree: the payoff's coefficient of π_n.
    coefficients: Floats


def expand(problem: Problem, moments: Moments, degree: int) -> Expansion:
    moments.grow(4)
    skewness, kurtosis = moments.values[:, 3], moments.values[:, 4]
    weight = match_weight(moments.mean, moments.sd, skewness, kurtosis - 3, degree)
    padded = np.append(problem.log_strike, np.zeros(WIDTH))
    return Expansion(
        weight, *expand_payoffs(weight, problem.starts, padded, problem.digital, degree)
    )


def sum_series(problem: Problem, moments: Moments, goal: Goal, max_degree: int) -> Sums:
    """Grow the moments, for as long as any contract on their law needs another degree."""
    last = min(max_degree, moments.highest_degree)
    expansion = expand(problem, moments, last)
    shape = expansion.coefficients.shape
    sums = Sums(
        np.empty(shape), np.empty(shape), np.full(shape[0], -1), np.zeros(shape[0], np.intp)
    )
    active, first = np.ones(len(problem.laws), bool), 0
    contracts = problem.starts, problem.log_strike, problem.digital
    while active.any():
        # A banded degree costs less than a round in Python, so it takes several at a time.
        degree = first if moments.dense else first + max(3, first // 5)
        degree = min(max(degree, FIRST_JUDGED), last)
        moments.grow(degree, active)
        _advance(expansion, moments.values, *contracts, goal, first, degree, active, sums)
        first = degree + 1
    return sums


def partial_sums(problem: Problem, moments: Moments, max_degree: int, degree: Indices) -> Floats:
    """Each contract's value at a given degree, as `sum_series` would reach it."""
    expansion = expand(problem, moments, min(max_degree, moments.highest_degree))
    highest = int(degree.max())
    moments.grow(highest)
    pairs = zip(moments.values, expansion.recurrences, strict=True)
    means = np.array([polynomial_means(*pair, highest) for pair in pairs])
    terms = expansion.coefficients[:, : highest + 1] * means[problem.law]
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
    starts: Indices,
    log_strike: Floats,
    digital: Mask,
    goal: Goal,
    first: int,
    degree: int,
    active: Mask,
    sums: Sums,
) -> None:
    """Take each running contract from `first` to `degree`, and retire the laws that have none."""
    weight, last = expansion.weight, sums.partial.shape[1] - 1
    for law in np.flatnonzero(active):
        means = polynomial_means(moments[law], expansion.recurrences[law], degree)
        norms, active[law] = expansion.recurrences[law, :, 2], False
        for i in range(starts[law], starts[law + 1]):
            n = first
            while sums.stop[i] < 0 and n <= degree:
                value = expansion.coefficients[i, n] * means[n] + (n and sums.partial[i, n - 1])
                if n and not math.isfinite(value):
                    sums.stop[i] = n - 1
                    break
                sums.partial[i, n], error = value, np.inf
                if n >= FIRST_JUDGED:
                    check = abs(value - goal.check[i]) + goal.check_error[i]
                    if math.isnan(check):
                        distance = (log_strike[i] - weight.mean[law]) / weight.sd[law]
                        coefficients, zeta = expansion.coefficients[i], weight.zeta[law]
                        check = _envelope(coefficients, means, norms, n, zeta, distance)
                        check += _QUADRATURE_ERROR * (1.0 if digital[i] else np.exp(log_strike[i]))
                    movement = _MOVEMENT_FACTOR * _movement(sums.partial, i, n)
                    error = max(movement, check) if check < np.inf else np.inf
                sums.error[i, n] = error
                if error <= sums.error[i, sums.best[i]]:
                    sums.best[i] = n
                excess = sums.error[i, sums.best[i]] / goal.tolerance[i]
                hopeless = n >= FIRST_JUDGED and excess > (last / n) ** _FASTEST_FALL
                if excess <= 1 or n == last or (goal.gives_up and hopeless):
                    sums.stop[i] = n
                n += 1
            active[law] |= sums.stop[i] < 0


@kernel
def _movement(partial: Floats, i: int, n: int) -> float:
    low = high = partial[i, n]
    for m in range((n + 1) // 2, n):
        low, high = min(low, partial[i, m]), max(high, partial[i, m])
    return max(high - partial[i, n], partial[i, n] - low)


@kernel
def _envelope(
    coefficients: Floats, means: Floats, norms: Floats, n: int, zeta: float, distance: float
) -> float:
    """‖f‖ ‖l‖ over the degrees above n/2, which no chance cancellation of terms can make small.

    The multiple grows where the series slows down: with the kurtosis, which is about 3/ζ, and
    with the strike's `distance` in standard deviations if the law's tail is far from the weight's.
    Its constants are empirical; the series_safety benchmark measures the margin that they leave.
    """
    payoff = law = 0.0
    for m in range(n // 2 + 1, n + 1):
        norm = norms[m] / norms[0]
        payoff += coefficients[m] ** 2 * norm
        law += means[m] ** 2 / norm
    multiple = 8 + 50 / zeta + 20 / zeta**2 + 200 * math.sqrt(law) * distance**4
    return multiple * math.sqrt(payoff * law)
