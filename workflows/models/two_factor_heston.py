"""A model of one's own: Heston's with two variance factors, one fast and one slow.

python -m workflows.models.two_factor_heston
"""

import math

import batchprice as bp

POSITIVE, CORRELATION = (0, math.inf), (-1, 1)
FACTOR = {
    "v0": POSITIVE,
    "kappa": POSITIVE,
    "theta": POSITIVE,
    "sigma": POSITIVE,
    "rho": CORRELATION,
}

TWO_FACTOR_HESTON = bp.define_model(
    "two_factor_heston",
    parameters={f"{name}_{i}": ends for i in (1, 2) for name, ends in FACTOR.items()},
    state={"v1": "v0_1", "v2": "v0_2"},
    drift={"v1": "kappa_1 * (theta_1 - v1)", "v2": "kappa_2 * (theta_2 - v2)"},
    covariance={
        "x,x": "v1 + v2",
        "x,v1": "rho_1 * sigma_1 * v1",
        "x,v2": "rho_2 * sigma_2 * v2",
        "v1,v1": "sigma_1**2 * v1",
        "v2,v2": "sigma_2**2 * v2",
    },
)

FAST = {"v0_1": 0.02, "kappa_1": 4.0, "theta_1": 0.025, "sigma_1": 0.25, "rho_1": -0.6}
SLOW = {"v0_2": 0.03, "kappa_2": 0.5, "theta_2": 0.035, "sigma_2": 0.1, "rho_2": -0.3}
GRID = bp.grid(
    model=TWO_FACTOR_HESTON,
    spot=100,
    rate=0.03,
    strike=[80, 90, 100, 110, 120],
    maturity=[0.25, 1, 2],
    **FAST,
    **SLOW,
)

if __name__ == "__main__":
    result = bp.price(GRID)
    print(result[["price", "error_estimate", "stop_degree"]].reset_coords(drop=True).to_dataframe())
