"""The benchmarks' inputs: simulated Heston parameters from a fixed seed."""

import numpy as np
import pandas as pd

import batchprice as bp

# Ordinary equity parameters.
BOX = {
    "v0": (0.02, 0.12),
    "kappa": (0.5, 4.0),
    "theta": (0.02, 0.12),
    "sigma": (0.1, 0.6),
    "rho": (-0.8, 0.0),
}
MARKET = {"spot": 100.0, "rate": 0.03, "dividend": 0.01}
# Whole days, so that QuantLib's dates give the same maturities.
SURFACE_DAYS = np.array([30, 91, 182, 365, 730])
SURFACE_STRIKES = np.linspace(80, 120, 41)


def draw_parameters(count: int, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    return pd.DataFrame({name: rng.uniform(*ends, count) for name, ends in BOX.items()})


def surface(sets: int = 200, model: str = "heston", **more_parameters: float):
    """A grid of calls: parameter sets by 5 maturities by 41 strikes."""
    return bp.grid(
        model=model,
        parameter_set=draw_parameters(sets),
        maturity=SURFACE_DAYS / 365,
        strike=SURFACE_STRIKES,
        **MARKET,
        **more_parameters,
    )


def scattered(count: int = 2000) -> pd.DataFrame:
    """Calls that each have their own parameters and maturity, within two standard deviations."""
    table = draw_parameters(count, seed=1)
    rng = np.random.default_rng(2)
    maturity = rng.integers(30, 3 * 365, count, endpoint=True) / 365
    sd = np.sqrt((table.v0 + table.theta) / 2 * maturity)
    strike = MARKET["spot"] * np.exp(rng.uniform(-2, 2, count) * sd)
    return table.assign(model="heston", maturity=maturity, strike=strike, **MARKET)
