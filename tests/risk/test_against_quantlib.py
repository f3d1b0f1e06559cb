"""A small book's figures, recomputed with QuantLib and NumPy alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.risk.desk import FRIDAY, Desk, quantlib_values

STRESSES = """
[stress.crash]
spot = "-25%"
vol = 0.15
rate = -0.01
dividend = 0.005
parameters = { rho = -0.1, theta = 0.02 }
underlyings.BOLT = { spot = -0.5 }

[stress.week]
days = 7

[run]
tolerance = 1e-10
"""
# In money, on a book of about 10,000 options.
CLOSE = {"rtol": 0, "atol": 1e-4}


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("desk"))
    desk.config += STRESSES
    return desk


@pytest.fixture(scope="module")
def result(desk):
    return desk.run()


def moved(spot=0.0, vol=0.0, **shifts):
    def move(market):
        market["spot"] *= 1 + spot
        market["v0"] = (market["v0"] ** 0.5 + vol) ** 2
        return market | {name: market[name] + shift for name, shift in shifts.items()}

    return move


def by(desk, group, values):
    owners = desk.positions[group].to_numpy()
    return np.array([values[..., owners == name].sum(axis=-1) for name in sorted(set(owners))])


def test_values_by_trade_book_and_underlying(desk, result):
    values = quantlib_values(desk)
    assert result.complete
    assert result.sizes["problem"] == 0
    assert_allclose(result.trade_value, values, **CLOSE)
    assert_allclose(result.book_value, by(desk, "book", values), **CLOSE)
    assert_allclose(result.underlying_value, by(desk, "underlying", values), **CLOSE)
    assert_allclose(result.value, values.sum(), **CLOSE)


def test_greeks_match_differences(desk, result):
    def slope(name, step):
        up, down = (quantlib_values(desk, move=moved(**{name: s})) for s in (step, -step))
        return (up - down) / (2 * step), (up - 2 * quantlib_values(desk) + down) / step**2

    cash_delta, curvature = slope("spot", 1e-3)
    spots = np.where(desk.positions.underlying == "ACME", 100, 40)
    later, sooner = (quantlib_values(desk, on=day) for day in ("2026-03-21", "2026-03-19"))
    expected = {
        "cash_delta": cash_delta,
        "cash_gamma": curvature / 100,
        "vega": slope("vol", 1e-4)[0],
        "rho_rate": slope("rate", 1e-4)[0],
        "theta_time": (later - sooner) * 365 / 2,
    }
    for name, values in expected.items():
        assert_allclose(result[f"trade_{name}"], values, rtol=2e-4)
        assert_allclose(result[f"book_{name}"], by(desk, "book", values), rtol=5e-4)
        assert_allclose(result[name], values.sum(), rtol=5e-4)
    assert_allclose(result.underlying_delta, by(desk, "underlying", cash_delta / spots), rtol=1e-4)
    assert_allclose(result.trade_gamma, curvature / spots**2, rtol=1e-4)


def test_stresses(desk, result):
    def crash(market):
        spot = -0.5 if market["underlying"] == "BOLT" else -0.25
        return moved(spot, 0.15, rate=-0.01, dividend=0.005, rho=-0.1, theta=0.02)(market)

    stressed = [quantlib_values(desk, move=crash), quantlib_values(desk, on="2026-03-27")]
    pnl = np.array(stressed) - quantlib_values(desk)
    assert list(result.stress.values) == ["crash", "week"]
    assert_allclose(result.trade_stress_pnl, pnl.T, **CLOSE)
    assert_allclose(result.book_stress_pnl, by(desk, "book", pnl), **CLOSE)
    assert_allclose(result.stress_pnl, pnl.sum(axis=1), **CLOSE)


def test_ladder(desk, result):
    values = [[quantlib_values(desk, move=moved(s, v)) for v in (0, 0.05)] for s in (-0.1, 0, 0.1)]
    pnl = np.array(values) - quantlib_values(desk)
    assert_allclose(result.ladder_pnl, pnl.sum(axis=-1), **CLOSE)
    assert_allclose(result.underlying_ladder_pnl, by(desk, "underlying", pnl), **CLOSE)
    assert result.ladder_pnl.sel(spot_shock=0, vol_shock=0) == 0


def test_var_shortfall_and_contributions(desk, result):
    known = desk.history[desk.history.date <= FRIDAY]
    levels = {
        name: rows[["spot", "vol"]].to_numpy()[-41:] for name, rows in known.groupby("underlying")
    }

    def on_day(day):
        def move(market):
            spot, vol = levels[market["underlying"]][day + 1] / levels[market["underlying"]][day]
            return market | {"spot": market["spot"] * spot, "v0": market["v0"] * vol**2}

        return quantlib_values(desk, move=move)

    losses = quantlib_values(desk) - np.array([on_day(day) for day in range(40)])
    worst = np.argsort(-losses.sum(axis=1))[:4]
    books = by(desk, "book", losses)
    assert_allclose(result.history_pnl, -losses.sum(axis=1), **CLOSE)
    assert_allclose(result.value_at_risk, losses[worst[-1]].sum(), **CLOSE)
    assert_allclose(result.expected_shortfall, losses[worst].sum() / 4, **CLOSE)
    assert_allclose(result.book_value_at_risk, np.sort(books)[:, -4], **CLOSE)
    assert_allclose(result.book_expected_shortfall, np.sort(books)[:, -4:].mean(axis=1), **CLOSE)
    assert_allclose(result.book_var_contribution, books[:, worst[-1]], **CLOSE)
    assert_allclose(result.book_shortfall_contribution, books[:, worst].mean(axis=1), **CLOSE)
    assert_allclose(result.trade_shortfall_contribution, losses[worst].mean(axis=0), **CLOSE)
