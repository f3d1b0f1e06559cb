"""QuantLib and PyFENG at their best: objects are built once and reused, and vectors are passed.

Each function prepares a peer for a table of calls, and returns the call that is timed.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyfeng
import QuantLib as ql

from workflows.benchmarks.workloads import MARKET

Pricer = Callable[[], np.ndarray]
_TODAY = ql.Date(2, 1, 2026)
# In the order of QuantLib's `setParams`.
_HESTON = ["theta", "kappa", "sigma", "rho", "v0"]
_JUMPS = ["jump_mean", "jump_vol", "jump_rate"]


def quantlib(table: pd.DataFrame, engine: Callable, *arguments: object) -> Pricer:
    """Only `setParams` and `NPV` are timed. Rows of one parameter set must be adjacent."""
    ql.Settings.instance().evaluationDate = _TODAY
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, MARKET[name], ql.Actual365Fixed()))
        for name in ("rate", "dividend")
    )
    start = rate, dividend, ql.QuoteHandle(ql.SimpleQuote(MARKET["spot"])), 0.04, 1, 0.04, 0.3, 0
    jumps, sets = "jump_rate" in table, []
    for values, rows in table.groupby(_HESTON + _JUMPS * jumps, sort=False):
        if jumps:
            model = ql.BatesModel(ql.BatesProcess(*start, 0.1, 0, 0.1))
        else:
            model = ql.HestonModel(ql.HestonProcess(*start))
        shared, options = engine(model, *arguments), []
        for strike, maturity in zip(rows.strike, rows.maturity, strict=True):
            exercise = ql.EuropeanExercise(_TODAY + round(maturity * 365))
            options.append(
                ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), exercise)
            )
            options[-1].setPricingEngine(shared)
        sets.append((model, ql.Array(values), options))

    def price() -> np.ndarray:
        prices = []
        for model, values, options in sets:
            model.setParams(values)
            prices += [option.NPV() for option in options]
        return np.array(prices)

    return price


def pyfeng_model(table: pd.DataFrame, kind: type, **settings: object) -> Pricer:
    """One call for each parameter set and maturity, with all its strikes."""
    calls = []
    for (theta, kappa, sigma, rho, v0, t), rows in table.groupby(
        [*_HESTON, "maturity"], sort=False
    ):
        model = kind(v0, sigma, rho, kappa, theta, intr=MARKET["rate"], divr=MARKET["dividend"])
        vars(model).update(settings)
        calls.append((model, rows.strike.to_numpy(), t))

    def price() -> np.ndarray:
        for model, _, _ in calls:  # The FFT remembers its results, which would time a look-up.
            vars(model).pop("_fft_cache", None)
        return np.concatenate([model.price(k, MARKET["spot"], t) for model, k, t in calls])

    return price


def _cosine(terms: int, width: float) -> Callable[[pd.DataFrame], Pricer]:
    settings = {"pricing_formula": "lefloch", "n_cos": terms, "L": width}
    return lambda table: pyfeng_model(table, pyfeng.HestonCos, **settings)


def _laguerre(points: int) -> Callable[[pd.DataFrame], Pricer]:
    return lambda table: quantlib(table, ql.AnalyticHestonEngine, points)


DEFAULT = "QuantLib analytic, default"
# Each family's settings bracket the cheapest one that meets 1e-6 on the surface.
HESTON_PEERS: dict[str, Callable[[pd.DataFrame], Pricer]] = {
    DEFAULT: lambda table: quantlib(table, ql.AnalyticHestonEngine),
    **{f"QuantLib analytic, {n} points": _laguerre(n) for n in (24, 32, 40)},
    "QuantLib exponential fitting": lambda t: quantlib(t, ql.ExponentialFittingHestonEngine),
    "QuantLib COS": lambda table: quantlib(table, ql.COSHestonEngine),
    "PyFENG FFT": lambda table: pyfeng_model(table, pyfeng.HestonFft),
    "PyFENG COS, default": lambda table: pyfeng_model(table, pyfeng.HestonCos),
    **{f"PyFENG COS, Le Floc'h, {n} terms": _cosine(n, 6) for n in (96, 128)},
}
