"""Cells as text, and the words for payoffs."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from batchprice.arrays import Array
from batchprice.methods.payoffs import ABBREVIATIONS, PAYOFFS
from batchprice.scenarios.tables.headers import normal_name, squeezed

OPTIONS = tuple(payoff.name for payoff in PAYOFFS)
_SPELLINGS = {squeezed(name): name for name in OPTIONS} | {
    **ABBREVIATIONS,
    "binarycall": "digital_call",
    "binaryput": "digital_put",
}
_LONGEST_QUOTE = 60


def option_word(text: str) -> str | None:
    return _SPELLINGS.get(squeezed(normal_name(text)))


def as_text(cell: Any) -> str:
    """A cell as a spreadsheet shows it: 7.0 is "7", and a missing value is ""."""
    if isinstance(cell, str):
        # A lone surrogate cannot be stored.
        return str(cell) if cell.isascii() else cell.encode(errors="replace").decode()
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return str(cell)


def as_texts(cells: Array) -> Array:
    if cells.dtype.kind in "mM":
        cells = pd.Series(cells).to_numpy(object)
    items = cells.tolist()
    if set(map(type, items)) == {str} and "".join(items).isascii():
        return cells.astype(object)
    return np.fromiter(map(as_text, items), object, len(items))


def quoted(cell: Any) -> str:
    """A cell for a message: short, and with control characters spelt out."""
    text = as_text(cell).strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
