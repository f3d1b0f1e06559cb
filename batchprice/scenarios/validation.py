"""Which scenarios can be priced, and why the others cannot.

Checks run on arrays that broadcast against each other, so a grid is checked unexpanded, and a
message is written once for each bad value.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from batchprice.arrays import Array, Mask
from batchprice.models import Model, Parameter

HIGH_RATE = 0.25
LONG_MATURITY = 100.0


class _Domain(NamedTuple):
    low: float
    high: float
    remedy: Callable[[float], str]


def _rate_remedy(value: float) -> str:
    advice = "Use a fraction from -1 to 1."
    if not math.isfinite(value):
        return advice
    return f"Was {value:g}% meant? {advice[:-1]}, such as {value / 100:g}, or a percent sign."


_CONTRACT = {
    "spot": _Domain(math.ulp(0.0), math.inf, lambda _: "Use a finite number above 0."),
    "strike": _Domain(0, math.inf, lambda _: "Use a finite number, 0 or more."),
    "maturity": _Domain(0, math.inf, lambda _: "Use a finite number of years, 0 or more."),
    "rate": _Domain(-1, 1, _rate_remedy),
    "dividend": _Domain(-1, 1, _rate_remedy),
}
CONTRACT_NUMBERS = tuple(_CONTRACT)


def _domain(parameter: Parameter) -> _Domain:
    low, high = parameter.low, parameter.high
    remedy = {
        (True, True): f"Use a number from {low:g} to {high:g}.",
        (True, False): f"Use a finite number, {low:g} or more.",
        (False, True): f"Use a finite number, {high:g} or less.",
        (False, False): "Use a finite number.",
    }[math.isfinite(low), math.isfinite(high)]
    return _Domain(low, high, lambda _: remedy)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _messages(bad: Mask, write: Callable[..., str], *arrays: Array) -> Array:
    messages = np.full(np.shape(bad), "", object)
    culprits = (np.broadcast_to(array, messages.shape)[bad].tolist() for array in arrays)
    messages[bad] = [write(*values) for values in zip(*culprits, strict=True)]
    return messages


def _out_of_range(name: str, values: Array, bad: Mask, domain: _Domain) -> Array:
    def write(value: float) -> str:
        return f"{name} is {_number(value)}, which is out of range. {domain.remedy(value)}"

    return _messages(bad, write, values)


def _broken_rule(model: Model, rule: str, columns: Mapping[str, Array], bad: Mask) -> Array:
    names = [name for name in dict.fromkeys(re.findall(r"\w+", rule)) if name in model.parameters]

    def write(*values: float) -> str:
        found = ", ".join(f"{n} is {_number(v)}" for n, v in zip(names, values, strict=False))
        return f"{found}, but {model.name} needs {rule}. Change one of them."

    return _messages(bad, write, *(columns[name] for name in names), bad)


def find_faults(
    model: Model | None, columns: Mapping[str, Array], errors: Mapping[str, Array]
) -> Iterator[Array]:
    """An array of messages for each check that fails anywhere, with "" where it passes.

    `errors` says which values could not be read, which is the better explanation of a NaN.
    """
    parameters = model.parameters if model else {}
    sound: Array = np.ones((), bool)
    for name, domain in (_CONTRACT | {k: _domain(p) for k, p in parameters.items()}).items():
        if name not in columns:
            continue
        values = columns[name]
        good = np.isfinite(values) & (values >= domain.low) & (values <= domain.high)
        if good.all():
            continue
        if name in parameters:
            sound = sound & good
        if name in errors:
            yield errors[name]
            good = good | (errors[name] != "")
        yield _out_of_range(name, values, ~good, domain)
    if model and parameters.keys() <= columns.keys():
        for rule in model.rules:
            bad = ~model.meets(rule, columns) & sound
            if bad.any():
                yield _broken_rule(model, rule, columns, bad)


def join_messages(first: Array, second: Array) -> Array:
    gap = np.where((first != "") & (second != ""), " ", "").astype(object)
    return np.asarray(first + gap + second, object)


def check_values(model: Model | None, columns: Mapping[str, Array]) -> Array:
    """Why each scenario is invalid, or "". Only the fields in `columns` are checked."""
    shape = np.broadcast_shapes(*(np.shape(column) for column in columns.values()))
    return reduce(join_messages, find_faults(model, columns, {}), np.full(shape, "", object))


def find_cautions(columns: Mapping[str, Array]) -> Iterator[tuple[str, Mask, str]]:
    """Values that are valid but unlikely: the field, where, and a message about the first."""
    for name in ("rate", "dividend"):
        size = np.abs(columns[name])
        if (high := (size > HIGH_RATE) & (size <= 1)).any():
            value = columns[name][high][0]
            message = f"{name} is {value:g}, which is {100 * value:g}% a year."
            yield name, high, f"{message} If {value:g}% was meant, write {value / 100:g}."
    years = columns["maturity"]
    if (long := (years > LONG_MATURITY) & np.isfinite(years)).any():
        message = f"maturity is {years[long][0]:g} years."
        yield "maturity", long, f"{message} If that is days or a date, give years or an expiry."
