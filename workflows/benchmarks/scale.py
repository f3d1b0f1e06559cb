"""Stored runs: how time and memory grow, what limits a cluster, and how long start-up takes.

    python -m workflows.benchmarks.scale [PART ...] [--folder FOLDER]

Each part is a function that returns its figures. Stores go to a temporary folder inside FOLDER.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import distributed
import psutil

import batchprice as bp
from batchprice.batch.planner import TASKS_A_SECOND
from batchprice.batch.run import Run
from workflows.benchmarks.timing import print_table
from workflows.benchmarks.workloads import BOX, MARKET, SURFACE_DAYS

ROOT = Path(__file__).parents[2]
BATCHPRICE = (sys.executable, "-m", "batchprice")
# The scenarios of one parameter set in `surface_fields`.
SURFACE = 200
SETTINGS = {
    "fourier": {"method": "fourier"},
    "auto": {"diagnostics": False},
    "auto with diagnostics": {},
}


class Figure(NamedTuple):
    name: str
    value: float
    target: str = ""


def surface_fields(size: int) -> dict[str, object]:
    """A Heston grid of about `size` scenarios: v0 by rho, on 5 maturities and 40 strikes."""
    sets = max(size // SURFACE, 1)
    rhos = min(sets, 50)
    counts = {"v0": sets // rhos, "rho": rhos}
    ranges = {
        name: {"start": BOX[name][0], "stop": BOX[name][1], "count": count}
        for name, count in counts.items()
        if count > 1
    }
    fixed = {"model": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.35, "rho": -0.5}
    contracts = {
        "maturity": (SURFACE_DAYS / 365).tolist(),
        "strike": {"start": 80, "stop": 119, "count": 40},
    }
    return fixed | MARKET | ranges | contracts


def grid_file(folder: Path, size: int) -> Path:
    def toml(value: object) -> str:
        return json.dumps(value).replace(":", " =")

    path = folder / "grid.toml"
    path.write_text("\n".join(f"{k} = {toml(v)}" for k, v in surface_fields(size).items()))
    return path


def measure(*command: object) -> tuple[float, float]:
    """A command's seconds, and the peak memory of its largest process in MB."""
    # An installed package has its bytecode, so a checkout may write its own.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    started, peak = time.perf_counter(), 0
    words = list(map(str, command))
    process = subprocess.Popen(words, cwd=ROOT, env=environment, stdout=subprocess.DEVNULL)
    watched = psutil.Process(process.pid)
    while process.returncode is None:
        with suppress(psutil.Error, OSError):
            peak = max(peak, *map(_peak_memory, (watched, *watched.children(recursive=True))))
        with suppress(subprocess.TimeoutExpired):
            # Short commands are timed finely, and long ones disturbed little.
            process.wait(min((time.perf_counter() - started) / 50, 0.5))
    if process.returncode:
        raise SystemExit(f"{' '.join(words)} exited with {process.returncode}.")
    return time.perf_counter() - started, peak / 1e6


def _peak_memory(process: psutil.Process) -> int:
    """Linux keeps the peak, which a sample can miss."""
    if sys.platform == "linux":
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return 1024 * int(line.split()[1])
    return process.memory_info().rss


def stored_run(folder: Path, size: int, workers: int, *flags: str) -> tuple[float, float]:
    store = folder / "run.zarr"
    shutil.rmtree(store, ignore_errors=True)
    grid = grid_file(folder, size)
    return measure(*BATCHPRICE, "run", grid, "--store", store, "--workers", workers, *flags)


def scenario_cost(folder: Path, **settings: object) -> tuple[float, float]:
    """A worker's CPU seconds for one scenario, writing included, and its bytes in the store."""
    store = folder / "cost.zarr"
    size = SURFACE
    # The first run loads the kernels, and the second finds a size that takes a few seconds.
    for turn in range(3):
        grid = bp.grid(**surface_fields(size))
        run = Run(grid, {"store": store, "overwrite": True, "workers": 0} | settings, print)
        started = time.process_time()
        run.execute()
        seconds = time.process_time() - started
        size = round(8 * grid.size / seconds) if turn else 500_000
    stored = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
    shutil.rmtree(store)
    return seconds / grid.size, stored / grid.size


def growth(folder: Path) -> list[Figure]:
    """1 and 10 million scenarios on two workers."""
    stored_run(folder, 10_000, 0)
    diagnostics = stored_run(folder, 10**6, 2)
    small, large = (stored_run(folder, size, 2, "--no-diagnostics") for size in (10**6, 10**7))
    store = folder / "run.zarr"
    readers = {"show": (), "verify": (), "export": (folder / "out.parquet",)}
    return [
        Figure("1 million: seconds", small[0]),
        Figure("10 million: seconds", large[0]),
        Figure("ratio of times", large[0] / small[0], "at most 12"),
        Figure("1 million: MB in the largest process", small[1], "under 1,000"),
        Figure("10 million: MB in the largest process", large[1], "under 1,000"),
        Figure("ratio of memory", large[1] / small[1], "at most 1.5"),
        Figure("1 million with diagnostics: seconds", diagnostics[0]),
        Figure("1 million with diagnostics: MB", diagnostics[1], "under 1,000"),
        *(
            Figure(f"{name} of 10 million: MB", measure(*BATCHPRICE, name, store, *more)[1])
            for name, more in readers.items()
        ),
    ]


def speedup(folder: Path, seconds: float = 60.0) -> list[Figure]:
    """A stored run that takes two workers a minute, against one worker. Each is the best of two.

    Busy cores can slow each other, so two unconnected processes show what the machine allows.
    """
    cost = min(scenario_cost(folder, diagnostics=False)[0] for _ in range(3))
    size = round(2 * seconds / cost)
    times = [stored_run(folder, size, workers, "--no-diagnostics")[0] for workers in (2, 1, 2, 1)]
    two, one = min(times[::2]), min(times[1::2])
    halves = [folder / "first", folder / "second"]
    for half in halves:
        half.mkdir()
    with ThreadPoolExecutor(2) as threads:
        apart = max(
            threads.map(lambda h: stored_run(h, size // 2, 0, "--no-diagnostics")[0], halves)
        )
    return [
        Figure("stored run: million scenarios", size / 1e6),
        Figure("one worker: seconds", one),
        Figure("two workers: seconds", two),
        Figure("speed-up", one / two, "at least 1.7"),
        Figure("speed-up of two unconnected processes, with half each", one / apart),
    ]


def startup(folder: Path) -> list[Figure]:
    """The command line, against the time to import xarray, zarr and distributed."""
    run = (*BATCHPRICE, "run", ROOT / "workflows/grids/heston_surface.toml", "--store")
    times = []
    for turn in range(6):  # The first turn fills the caches.
        store = folder / f"{turn}.zarr"
        imports = (sys.executable, "-c", "import xarray, zarr, distributed")
        commands = (imports, (*BATCHPRICE, "--help"), (*run, store), (*run, store))
        times.append([measure(*command)[0] for command in commands])
    peer, usage, new, reused = map(min, zip(*times[1:], strict=True))
    return [
        Figure("the imports: seconds", peer),
        Figure("--help, as a multiple", usage / peer, "under 0.3"),
        Figure("the example into a new store, as a multiple", new / peer, "under 2"),
        Figure("the example into its finished store, as a multiple", reused / peer, "under 2"),
    ]


@contextmanager
def simulated_workers(count: int, cost: float) -> Iterator[str]:
    """A real scheduler in this process, and real Dask workers that sleep in place of pricing."""
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs="critical"
    ) as cluster:
        address = cluster.scheduler_address
        module = "workflows.benchmarks.simulated_workers"
        command = [sys.executable, "-m", module, address, str(count), str(cost)]
        with subprocess.Popen(command, cwd=ROOT) as workers:
            try:
                while len(cluster.scheduler.workers) < count:
                    if workers.poll() is not None:
                        raise SystemExit("The simulated workers did not start.")
                    time.sleep(0.1)
                yield address
            finally:
                workers.kill()


def simulated_run(
    folder: Path, workers: int, cost: float, size: int, **options: object
) -> tuple[Run, float, float]:
    """The run, its seconds, and the CPU seconds of the client and the scheduler together."""
    store = folder / "simulated.zarr"
    with simulated_workers(workers, cost) as address:
        for scenarios in (SURFACE, size):  # The first run pays for the workers' imports.
            given = {"client": address, "store": store, "overwrite": True} | options
            run = Run(bp.grid(**surface_fields(scenarios)), given, print)
            wall, cpu = time.perf_counter(), time.process_time()
            run.execute()
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    shutil.rmtree(store)
    return run, wall, cpu


def scheduler(folder: Path) -> list[Figure]:
    """Tasks a second, with client and scheduler in one process and tasks that take no time."""
    run, wall, cpu = simulated_run(folder, 16, 0.0, 2000, task_size=1, method="fourier")
    return [
        Figure("tasks a second", run.tasks / wall),
        Figure("CPU milliseconds a task", 1e3 * cpu / run.tasks),
        Figure("tasks a second that a run asks for", float(TASKS_A_SECOND)),
    ]


def writer(folder: Path, gigabytes: float = 2.0) -> list[Figure]:
    """The client's ceiling when all results pass through it, from workers that take no time."""
    figures = []
    for label, settings in SETTINGS.items():
        cost, size = scenario_cost(folder, **settings)
        run, wall, _ = simulated_run(folder, 2, 0.0, round(gigabytes * 1e9 / size), **settings)
        rate = run.scenarios.size / wall
        figures += [
            Figure(f"{label}: a worker's µs a scenario", 1e6 * cost),
            Figure(f"{label}: bytes a scenario", size),
            Figure(f"{label}: MB a second from one worker", size / cost / 1e6),
            Figure(f"{label}: MB a second through the client", rate * size / 1e6),
            Figure(f"{label}: workers fed through the client", rate * cost),
        ]
    return figures


def feed(folder: Path, workers: int = 128, seconds: float = 60.0) -> list[Figure]:
    """Simulated workers that write for themselves, so that only client and scheduler limit them."""
    figures = []
    for label, settings in SETTINGS.items():
        cost, _ = scenario_cost(folder, **settings)
        size = min(math.ceil(workers * seconds / cost), 10**10)
        run, wall, cpu = simulated_run(folder, workers, cost, size, workers_write=True, **settings)
        busy = run.scenarios.size * cost
        figures += [
            Figure(f"{label}: workers kept busy, of {workers}", busy / wall, "at least 100"),
            Figure(f"{label}: workers that one core of client and scheduler feeds", busy / cpu),
        ]
    return figures


PARTS: dict[str, Callable[[Path], list[Figure]]] = {
    part.__name__: part for part in (growth, speedup, startup, scheduler, writer, feed)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--folder", help="on the disk to measure")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{unknown.pop()!r} is not one of {', '.join(PARTS)}")
    for name in options.parts or PARTS:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            figures = PARTS[name](Path(folder).resolve())
        print(f"{name}: {PARTS[name].__doc__}\n")
        print_table(("Figure", "Measured", "Target"), figures)


if __name__ == "__main__":
    main()
