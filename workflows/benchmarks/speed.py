"""The speed targets: everything that a user waits for, against the peers in the same run.

    python -m workflows.benchmarks.speed [--quick] [--plot FILE.png]

`--quick` leaves out the stored runs and the start-up times, which take some minutes.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import QuantLib as ql

import batchprice as bp
from batchprice.methods.results import PricedBy, Status
from workflows.benchmarks import peers, scale, workloads
from workflows.benchmarks.timing import best_time, print_table

TOLERANCE = 1e-6
JUMPS = {"jump_rate": 0.3, "jump_mean": -0.1, "jump_vol": 0.15}


class Timed(NamedTuple):
    microseconds: float
    worst_error: float
    missing: int


class Workload:
    """Scenarios, and their prices at a tolerance of 1e-12, which the tests hold to oracles."""

    def __init__(self, name: str, scenarios: object, reference_tolerance: float = 1e-12) -> None:
        self.name, self.scenarios, self.timings = name, scenarios, {}
        exact = bp.price(scenarios, method="fourier", tolerance=reference_tolerance, workers=0)
        self.table: pd.DataFrame = exact[["price"]].to_dataframe().reset_index()

    def time(self, label: str, call: peers.Pricer, repeats: int) -> float:
        errors = np.abs(call().ravel() - self.table.price) / workloads.MARKET["spot"]
        microseconds = best_time(call, repeats) / len(self.table) * 1e6
        self.timings[label] = Timed(microseconds, errors.max(), int(errors.isna().sum()))
        return self.timings[label].microseconds

    def ours(self, method: str, **arguments: object) -> float:
        label = ", ".join([f"batchprice {method}", *(f"{k}={v}" for k, v in arguments.items())])
        settings = {"method": method, "workers": 0, "diagnostics": False} | arguments
        return self.time(label, lambda: bp.price(self.scenarios, **settings).price.values, 7)

    def peer(self, label: str) -> float:
        return self.time(label, peers.HESTON_PEERS[label](self.table), 2)


def in_process_targets(surface: Workload) -> tuple[list[tuple], list[Workload]]:
    scattered = Workload("Heston scattered", workloads.scattered())
    jacobi = Workload("Jacobi surface", workloads.surface(model="jacobi", vmin=0.01, vmax=1), 1e-10)
    bates = Workload("Bates surface", workloads.surface(model="bates", **JUMPS))
    for label in peers.HESTON_PEERS:
        surface.peer(label)
    default = surface.timings[peers.DEFAULT].microseconds
    fastest = min(t.microseconds for t in surface.timings.values() if t.worst_error <= TOLERANCE)
    auto, fourier, jacobi_auto = surface.ours("auto"), surface.ours("fourier"), jacobi.ours("auto")
    one_by_one = scattered.peer(peers.DEFAULT)
    bates_peer = bates.time(
        "QuantLib Bates, default", peers.quantlib(bates.table, ql.BatesEngine), 2
    )
    result = bp.price(surface.scenarios, workers=0, diagnostics=False)
    settled = float(((result["method"] == PricedBy.SERIES) & (result.status == Status.OK)).mean())
    return [
        ("Heston surface, auto: speed over QuantLib's default", default / auto, "≥", 10),
        ("Heston surface, auto: speed over the fastest peer", fastest / auto, "≥", 3),
        ("Heston surface, fourier: speed over the fastest peer", fastest / fourier, "≥", 20),
        (
            "Heston scattered, auto: speed over QuantLib's default",
            one_by_one / scattered.ours("auto"),
            "≥",
            1,
        ),
        ("Heston scattered, fourier: the same", one_by_one / scattered.ours("fourier"), "≥", 5),
        (
            "Jacobi surface, auto: speed over QuantLib's default on Heston",
            default / jacobi_auto,
            "≥",
            1,
        ),
        (
            "Bates surface, auto: speed over QuantLib's BatesEngine",
            bates_peer / bates.ours("auto"),
            "≥",
            3,
        ),
        ("Heston surface, auto: share settled by the series", settled, "≥", 0.45),
        (
            "Diagnostics: time over that without",
            surface.ours("auto", diagnostics=True) / auto,
            "≤",
            1.5,
        ),
        (
            "Greeks, Heston: time over that without",
            surface.ours("auto", greeks=True) / auto,
            "≤",
            6,
        ),
        (
            "Greeks, Jacobi: time over that without",
            jacobi.ours("auto", greeks=True) / jacobi_auto,
            "≤",
            6,
        ),
    ], [surface, scattered, jacobi, bates]


def plot(surface: Workload, path: Path) -> None:
    import matplotlib.pyplot as plt

    for method in ("auto", "fourier"):
        for tolerance in (1e-4, 1e-8, 1e-10):
            surface.ours(method, tolerance=tolerance)
    families: dict[str, list[Timed]] = {}
    for label, timed in surface.timings.items():
        if "True" not in label:
            families.setdefault(label.split(",")[0], []).append(timed)
    figure, axes = plt.subplots(figsize=(8, 4.5), layout="constrained")
    for family, timings in families.items():
        times, errors = zip(*sorted(timings, key=lambda timed: timed.worst_error), strict=True)
        axes.loglog(errors, times, "o-" if "batchprice" in family else "s", label=family)
    axes.axvline(TOLERANCE, color="grey", linestyle=":")
    axes.set(xlabel="worst error, as a fraction of spot", ylabel="µs an option", title=surface.name)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--plot", type=Path, help="draw time against error")
    arguments = parser.parse_args()
    targets, measured = in_process_targets(Workload("Heston surface", workloads.surface()))
    print_table(
        ["Workload", "Contender", "µs an option", "Worst error, of spot"],
        [
            (
                w.name,
                label,
                t.microseconds,
                f"{t.worst_error:.1e}" + f" ({t.missing} NaN)" * bool(t.missing),
            )
            for w in measured
            for label, t in w.timings.items()
        ],
    )
    rows = [(name, value, f"{sign} {target}") for name, value, sign, target in targets]
    if not arguments.quick:
        with tempfile.TemporaryDirectory() as folder:
            rows += [row for part in (scale.speedup, scale.startup) for row in part(Path(folder))]
    print_table(["Figure", "Measured", "Target"], rows)
    if arguments.plot:
        plot(measured[0], arguments.plot)


if __name__ == "__main__":
    main()
