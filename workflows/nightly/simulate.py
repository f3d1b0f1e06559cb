"""Write this example's data, all of it simulated from a fixed seed.

python -m workflows.nightly.simulate
"""

from pathlib import Path

import numpy as np
import pandas as pd

import batchprice as bp

FOLDER = Path(__file__).parent
DATES = ("2026-03-19", "2026-03-20")
EXPIRIES = ("2026-04-17", "2026-06-19", "2026-09-18", "2026-12-18", "2027-06-18")
HESTON = {"model": "heston", "kappa": 2.0, "theta": 0.05, "sigma": 0.55, "rho": -0.7}
JUMPS = {"model": "bates", "jump_rate": 0.4, "jump_mean": -0.12, "jump_vol": 0.15}
FIRST_DAY = {
    "INDEX": {**HESTON, "spot": 5000.0, "dividend": 0.018, "v0": 0.032},
    "TECH": {**HESTON, "spot": 180.0, "dividend": 0.004, "v0": 0.1, "theta": 0.11, "rho": -0.45},
    "BANK": {**HESTON, **JUMPS, "spot": 42.0, "dividend": 0.04, "v0": 0.055},
}
# The run finds this one's parameters from its quotes.
QUOTED = "INDEX"


def market() -> pd.DataFrame:
    """On the second day spot is 1% higher, volatility a little lower, and rates 2 bp higher."""
    first = pd.DataFrame(FIRST_DAY).T.infer_objects().rename_axis("underlying").reset_index()
    first = first.assign(date=DATES[0], rate=0.03)
    second = first.assign(date=DATES[1], spot=first.spot * 1.01, v0=first.v0 * 0.97, rate=0.0302)
    front = ["date", "underlying", "spot", "rate", "dividend", "model", "v0"]
    return pd.concat([first, second], ignore_index=True)[[*front, *first.columns.drop(front)]]


def quotes(markets: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """The model's own volatilities, with noise of a twentieth of a point."""
    rows = markets[markets.underlying == QUOTED].dropna(axis=1)
    for name, values in (("expiry", EXPIRIES), ("strike", range(4400, 5601, 200))):
        rows = rows.merge(pd.Series(values, name=name), how="cross")
    vols = bp.price(rows.rename(columns={"date": "valuation_date"}), tolerance=1e-9).implied_vol
    noisy = np.round(vols.values + rng.normal(0, 0.0005, len(rows)), 4)
    return rows[["date", "underlying", "expiry", "strike"]].assign(implied_vol=noisy)


def positions(rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Overnight one trade expires, one is closed, one is halved and two are new."""
    rows = []
    for number in range(1, 63):
        book = ("Flow", "Structured", "Hedges")[number % 3]
        underlying = QUOTED if book == "Hedges" else rng.choice(list(FIRST_DAY))
        spot = FIRST_DAY[underlying]["spot"]
        moneyness = rng.choice([0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15])
        option, lots = "put" if moneyness < 1 else "call", round(rng.uniform(2e5, 2e6) / spot, -1)
        if book == "Structured" and number % 4 == 0:
            option, lots = f"digital_{option}", 20_000
        side = 1 if rng.random() < (0.8 if book == "Hedges" else 0.3) else -1
        contract = underlying, option, round(spot * moneyness), rng.choice(EXPIRIES)
        rows.append((f"T{number:04}", book, *contract, int(side * lots)))
    columns = ["trade_id", "book", "underlying", "option", "strike", "expiry", "quantity"]
    trades = pd.DataFrame(rows, columns=columns)
    trades.loc[0, columns[2:]] = "TECH", "call", 178, DATES[0], 1000
    second = trades.drop([0, 7])
    second.loc[11, "quantity"] //= 2
    return trades[:-2], second


def history(markets: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Fat-tailed returns with a common factor, and a volatility that rises as spot falls."""
    days = pd.bdate_range(end=DATES[0], periods=505).strftime("%Y-%m-%d")
    common = rng.standard_t(4, len(days)) / np.sqrt(2)
    known = markets.assign(vol=np.sqrt(markets.v0))[["date", "underlying", "spot", "vol"]]
    frames = [known[known.date == DATES[1]]]
    for _, name, spot, vol in known[known.date == DATES[0]].itertuples(index=False):
        shocks = 0.8 * common + 0.6 * rng.standard_t(4, len(days)) / np.sqrt(2)
        noise = 0.04 * (0.7 * rng.normal(size=len(days)) - 0.7 * shocks)
        log_vol = np.convolve(noise, 0.97 ** np.arange(len(days)))[: len(days)]
        vols = vol * np.exp(log_vol - log_vol[-1])
        log_spot = np.cumsum(shocks * vols / np.sqrt(252))
        spots = spot * np.exp(log_spot - log_spot[-1])
        frames.append(pd.DataFrame({"date": days, "underlying": name, "spot": spots, "vol": vols}))
    return pd.concat(frames).sort_values(["date", "underlying"]).round({"spot": 2, "vol": 4})


def main() -> None:
    rng, markets = np.random.default_rng(1), market().round(6)
    tables = {"quotes": quotes(markets, rng), "history": history(markets, rng)}
    tables |= {f"positions/{date}": x for date, x in zip(DATES, positions(rng), strict=True)}
    markets.loc[markets.underlying == QUOTED, "v0":] = np.nan
    (FOLDER / "positions").mkdir(exist_ok=True)
    for name, table in {**tables, "market": markets}.items():
        table.to_csv(FOLDER / f"{name}.csv", index=False)


if __name__ == "__main__":
    main()
