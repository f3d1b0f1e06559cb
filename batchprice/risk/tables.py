"""A date's figures as flat tables."""

from typing import Any

import pandas as pd
import xarray as xr

from batchprice.risk.result import ADDITIVE, GROUPS, date_of, level_frame

_TOTALS = ("complete", *ADDITIVE, "value_at_risk", "expected_shortfall", "confidence")


def totals(dataset: xr.Dataset) -> dict[str, Any]:
    return {
        "date": date_of(dataset.date),
        **{name: dataset[name].item() for name in _TOTALS},
        "days": dataset.sizes["day"],
        "previous_date": date_of(dataset.previous_date),
        "previous_value": dataset.previous_value.item(),
        "pnl": dataset.pnl.values.sum(),
        "gross_pnl": dataset.gross_pnl.item(),
    }


def tables(dataset: xr.Dataset) -> dict[str, pd.DataFrame]:
    """By name. Every date has the same tables, and one that does not apply has no rows."""
    parameters = dataset.underlying_parameters.to_pandas()
    underlyings = level_frame(dataset, "underlying")
    clashes = {name: f"{name}_parameter" for name in ("underlying", *underlyings)}
    underlyings = underlyings.join(parameters.rename(columns=clashes))
    return {
        "totals": pd.DataFrame([totals(dataset)]),
        "problems": level_frame(dataset, "problem"),
        "trades": level_frame(dataset, "trade").rename_axis("trade_id").reset_index(),
        "books": level_frame(dataset, "book").reset_index(),
        "underlyings": underlyings.rename_axis("underlying").reset_index(),
        "stresses": _long(dataset, "stress_pnl"),
        "ladders": _long(dataset, "ladder_pnl"),
        "var_days": _long(dataset, "history_pnl"),
        "pnl": _pnl(dataset),
        "calibration": level_frame(dataset, "quote").astype({"row": int}),
    }


def _long(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    """The whole portfolio's rows, then each book's and each underlying's."""
    frames = [dataset[name].expand_dims(name=[""]).to_series().reset_index(name="pnl")]
    for group in GROUPS:
        series = dataset[f"{group}_{name}"].rename({group: "name"}).to_series()
        frames.append(series.reset_index(name="pnl"))
    return pd.concat(frames, keys=["total", *GROUPS], names=["level"]).reset_index("level")


def _pnl(dataset: xr.Dataset) -> pd.DataFrame:
    levels = (*GROUPS, "trade")
    frames = [dataset.pnl.to_pandas().to_frame("").T]
    frames += [dataset[f"{level}_pnl"].to_pandas() for level in levels]
    frame = pd.concat(frames, keys=["total", *levels], names=["level", "name"]).dropna()
    return frame.assign(pnl=frame.sum(axis=1)).reset_index()
