"""Black and Scholes's formula: the Fourier method's control variate, and the edge cases' price."""

import math

import numpy as np
from numpy.typing import ArrayLike

from batchprice.arrays import Array, Floats, Mask
from batchprice.compiled import kernel
from batchprice.errors import InputError, suggest
from batchprice.methods.payoffs import ABBREVIATIONS, PAYOFFS
from batchprice.methods.problem import Problem


@kernel
def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x * math.sqrt(0.5))


@kernel
def forward_prices(
    sd: Floats, log_strike: Floats, forward: Floats, strike: Floats, sign: Floats, digital: Mask
) -> Floats:
    """Undiscounted prices where the log return has standard deviation `sd`, which may be zero."""
    prices = np.empty(len(sd))
    for i, s in enumerate(sign):
        if sd[i] == 0:
            payoff = max(s * (forward[i] - strike[i]), 0.0)
            prices[i] = (payoff > 0) * 1.0 if digital[i] else payoff
            continue
        d2 = -log_strike[i] / sd[i] - sd[i] / 2
        prices[i] = normal_cdf(s * d2)
        if not digital[i]:
            prices[i] = s * (forward[i] * normal_cdf(s * (d2 + sd[i])) - strike[i] * prices[i])
    return prices


def prices(problem: Problem, sd: Floats) -> Floats:
    contract = problem.log_strike, problem.forward, problem.strike, problem.sign, problem.digital
    return problem.discount * forward_prices(sd, *contract)


def spot_derivatives(problem: Problem, sd: Floats) -> tuple[Floats, Floats]:
    """Spot times delta, and spot squared times gamma, for a positive `sd`."""
    d2 = -problem.log_strike / sd - sd / 2
    density = problem.discount * np.exp(-(d2**2) / 2) / (math.sqrt(2 * math.pi) * sd)
    # The chance of exercise under the share's measure is a digital's price at a shifted strike.
    shifted, digital = problem.log_strike - sd**2, np.ones(len(problem), bool)
    exercise = forward_prices(sd, shifted, problem.forward, problem.strike, problem.sign, digital)
    slope = problem.sign * np.where(problem.digital, density, problem.scale * exercise)
    return slope, density * np.where(problem.digital, -problem.sign * (d2 / sd + 1), problem.strike)


def flatten_contracts(
    option: ArrayLike, *numbers: ArrayLike
) -> tuple[tuple[int, ...], Floats, Mask, list[Floats]]:
    """Broadcast a caller's arguments: their shape, then flat signs, digital flags and numbers."""
    by_name = {payoff.name: payoff for payoff in PAYOFFS}
    given, index = np.unique(np.asarray(option, str), return_inverse=True)
    words = [word.strip().lower() for word in given.tolist()]
    words = [ABBREVIATIONS.get(word, word) for word in words]
    for word in words:
        if word not in by_name:
            raise InputError(f"option is {word!r}, which is unknown. {suggest(word, by_name)}")
    try:
        arrays = np.broadcast_arrays(index, *(np.asarray(x, np.float64) for x in numbers))
    except (TypeError, ValueError) as error:
        raise InputError(f"Give numbers, or arrays that broadcast together: {error}") from None
    index, *flat = (array.flatten() for array in arrays)
    sign = np.array([by_name[word].sign for word in words], np.float64)[index]
    digital = np.array([by_name[word].digital for word in words], bool)[index]
    return arrays[0].shape, sign, digital, flat


def black_price(
    vol: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    option: ArrayLike = "call",
) -> Array:
    """The Black-Scholes price. The arguments broadcast."""
    shape, sign, digital, flat = flatten_contracts(
        option, vol, spot, strike, maturity, rate, dividend
    )
    vols, spots, strikes, t, r, q = flat
    with np.errstate(all="ignore"):
        forward = spots * np.exp((r - q) * t)
        sd, log_strike = vols * np.sqrt(t), np.log(strikes / forward)
        price = np.exp(-r * t) * forward_prices(sd, log_strike, forward, strikes, sign, digital)
    return price.reshape(shape)[()]
