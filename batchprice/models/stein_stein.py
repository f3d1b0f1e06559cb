"""Stein and Stein's model, with correlation: the volatility is an Ornstein-Uhlenbeck process."""

from batchprice.models.model import Model, Parameter

STEIN_STEIN = Model(
    name="stein_stein",
    parameters={
        "vol0": Parameter(0, typical=(0.1, 0.5), role="volatility"),
        "kappa": Parameter(0, typical=(0.3, 6)),
        "vol_mean": Parameter(0, typical=(0.1, 0.5)),
        "sigma": Parameter(0, typical=(0.05, 0.7)),
        "rho": Parameter(-1, 1, typical=(-0.9, 0.3)),
    },
    state={"vol": "vol0"},
    drift={"vol": "kappa * (vol_mean - vol)"},
    covariance={
        ("x", "x"): "vol**2",
        ("x", "vol"): "rho * sigma * vol",
        ("vol", "vol"): "sigma**2",
    },
)
