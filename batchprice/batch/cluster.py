"""Reach a cluster, or start a local one, and keep watch over it."""

import asyncio
import json
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable, Coroutine, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import dask.config
import distributed
from dask.system import CPU_COUNT

from batchprice import __version__
from batchprice.batch.remote import check_version
from batchprice.batch.signals import ctrl_c_held_back
from batchprice.errors import InputError, RunError

_POLL_SECONDS = 0.5
_CLOSE_SECONDS = 5
# A local worker that dies is restarted, which a short time-out must not cut off.
_LOCAL_TIMEOUT = 60.0
_LOCAL_CONFIG = {
    # We find the guilty scenario ourselves, so Dask need not lose more workers to the same task.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.deploy.lost-worker-timeout": "1h",
    "distributed.worker.profile.enabled": False,
    # Dask's default hands every freed array back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
_PRELOAD = "from batchprice.batch.runtime import compile_in_turns\ncompile_in_turns({!r})\n"


class Cluster:
    """A client whose every wait ends, even if the scheduler is dead or frozen."""

    def __init__(self, client: distributed.Client, timeout: float) -> None:
        self.client = client
        self.loop: asyncio.AbstractEventLoop = client.loop.asyncio_loop  # type: ignore[union-attr]
        # The threads of each worker, by its address.
        self.threads: dict[str, int] = {}
        self._timeout = timeout
        self._address = client.scheduler.address
        self._poll: Future[Any] | None = None
        self._polled = -_POLL_SECONDS
        self._doubted_since: float | None = None

    def start(self, work: Coroutine[Any, Any, Any]) -> "Future[Any]":
        """Run a coroutine on the client's own loop, without waiting for it."""
        return asyncio.run_coroutine_threadsafe(work, self.loop)

    def call(self, method: str, *arguments: Any, **keywords: Any) -> "Future[Any]":
        async def work() -> Any:
            return await getattr(self.client, method)(*arguments, **keywords)

        return self.start(work())

    def watch(self) -> None:
        """Raise `RunError` once there has been no scheduler or no worker for the time-out."""
        if self.client.status not in ("running", "connecting"):
            raise RunError(f"The connection to the scheduler at {self._address} was lost.")
        now = time.monotonic()
        if self._poll is not None and self._poll.done():
            answered = not self._poll.cancelled() and self._poll.exception() is None
            self.threads = self._poll.result() if answered else {}
            self._poll = None
            if self.threads:
                self._doubted_since = None
        if self._doubted_since is not None and now - self._doubted_since > self._timeout:
            silent = self._poll is not None and now - self._polled > self._timeout / 2
            fault = "has not answered" if silent else "has had no workers"
            raise RunError(
                f"The scheduler at {self._address} {fault} for {self._timeout:g} s. "
                "Check the cluster, or raise the timeout."
            )
        if self._poll is None and now - self._polled > _POLL_SECONDS:
            self._poll, self._polled = self.call("nthreads"), now
            self._doubted_since = self._doubted_since or now

    def wait_for_workers(self) -> None:
        while not self.threads:
            self.watch()
            time.sleep(0.01)

    def handshake(self) -> None:
        """Dask only warns of a mismatch. Workers that join later are checked by their tasks."""
        question = (resolve_name, "batchprice:__version__")
        try:
            scheduler = self.call("run_on_scheduler", *question).result(self._timeout)
        except ImportError as error:
            scheduler = error
        except Exception as error:
            raise RunError(f"The scheduler at {self._address} did not answer: {error!r}") from error
        check_version("The scheduler", scheduler, __version__)
        self.wait_for_workers()
        # A worker that is too busy to answer is left to its tasks as well.
        with suppress(TimeoutError, OSError):
            answers = self.call("run", *question, on_error="return")
            for worker, version in answers.result(min(self._timeout, 10)).items():
                if isinstance(version, str | ImportError | AttributeError):
                    check_version(f"The worker at {worker}", version, __version__)


def default_client() -> distributed.Client | None:
    """The caller's active client. A task that calls `price` keeps the work to itself."""
    if _inside_a_worker():
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def spare_cores() -> int:
    return 1 if _inside_a_worker() or multiprocessing.current_process().daemon else CPU_COUNT


def _inside_a_worker() -> bool:
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


@contextmanager
def remote(given: Any, timeout: float, warn: Callable[[list[str]], None]) -> Iterator[Cluster]:
    """The caller's cluster, from a client, an address or a scheduler file."""
    client = given if isinstance(given, distributed.Client) else _connect(given, timeout)
    try:
        if client.asynchronous:
            raise InputError("client is asynchronous. Give a blocking one, or its address.")
        if client.status != "running":
            raise RunError(f"The client is {client.status}. Give one that is connected.")
        cluster = Cluster(client, timeout)
        cluster.handshake()
        if max(cluster.threads.values()) > 1:
            warn(
                [
                    "Some workers have several threads, which share one interpreter lock and slow "
                    "each other. Start a worker for each core, with --nthreads 1."
                ]
            )
        yield cluster
    finally:
        if client is not given:
            _close(client)


def _connect(given: Any, timeout: float) -> distributed.Client:
    from distributed.comm import parse_address

    started = time.monotonic()
    address = _address(given, timeout)
    try:
        scheme, place = parse_address(address)
        distributed.comm.parse_host_port(place)
        distributed.comm.registry.get_backend(scheme)
    except ValueError as error:
        raise InputError(
            f"The scheduler's address is {address!r}. Use the form tls://host:8786."
        ) from error
    try:
        security = distributed.Security()
        security.get_connection_args("client")
    except (OSError, ValueError) as error:
        raise InputError(
            f"Dask's TLS files cannot be used: {error}. Check distributed.comm.tls in its "
            "configuration."
        ) from error
    left = min(max(timeout - (time.monotonic() - started), 1), 1e6)
    try:
        return distributed.Client(address, timeout=left, set_as_default=False, security=security)
    except Exception as error:
        remedy = "Check that it is running, and that this is its address."
        if scheme == "tls" or security.require_encryption:
            remedy += " It needs a client certificate: see distributed.comm.tls in Dask's config."
        cause = str(error).rstrip(".") or type(error).__name__
        raise RunError(f"Cannot reach the scheduler at {address}: {cause}. {remedy}") from error


def _address(given: Any, timeout: float) -> str:
    given = getattr(given, "scheduler_address", given)  # A cluster object, such as dask-jobqueue's.
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"client is {given!r}. Give a distributed.Client, an address or a scheduler file."
        )
    if isinstance(given, str) and not (given.endswith(".json") or os.path.isfile(given)):
        return given
    deadline = time.monotonic() + timeout
    while True:  # The scheduler may still be starting.
        with suppress(OSError, ValueError, KeyError, TypeError):
            return str(json.loads(Path(given).read_bytes())["address"])
        if time.monotonic() > deadline:
            raise RunError(
                f"The scheduler file {given} gave no address within {timeout:g} s. "
                "Check that the scheduler is running, and writes that file."
            )
        time.sleep(0.1)


def _close(client: distributed.Client) -> None:
    with suppress(Exception):  # The scheduler may be gone, and the results do not depend on this.
        client.close(timeout=_CLOSE_SECONDS)


@contextmanager
def local(workers: int, timeout: float) -> Iterator[Cluster]:
    """Single-threaded worker processes on loopback, which end when this process does."""
    if multiprocessing.current_process().daemon:
        raise InputError("A daemon process cannot start workers. Use workers=0 here.")
    with (
        tempfile.TemporaryDirectory(prefix="batchprice-", ignore_cleanup_errors=True) as scratch,
        dask.config.set(_LOCAL_CONFIG),
        _main_module_hidden(),
        _start_local(workers, scratch) as started,
    ):
        client = distributed.Client(started, set_as_default=False, direct_to_workers=True)
        try:
            cluster = Cluster(client, max(timeout, _LOCAL_TIMEOUT))
            cluster.wait_for_workers()
            yield cluster
        finally:
            _close(client)


@contextmanager
def _start_local(workers: int, scratch: str) -> Iterator[distributed.LocalCluster]:
    environment = dict(os.environ)
    if os.name == "posix":
        resource_tracker.ensure_running()  # Starting it later would let Ctrl-C through again.
    cluster = None
    try:
        with ctrl_c_held_back():
            try:
                cluster = distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    local_directory=scratch,
                    silence_logs=logging.CRITICAL,
                    preload=[_PRELOAD.format(os.path.join(scratch, "compiler.lock"))],
                )
            except Exception as error:
                raise RunError(
                    f"The local workers did not start: {error}. To do without, use workers=0."
                ) from error
        yield cluster
    finally:
        if cluster is not None:
            _stop_local(cluster)
        for name in dask.config.get("distributed.nanny.pre-spawn-environ") | {"PYTHONHASHSEED": 0}:
            os.environ.pop(name, None)  # Dask sets these in our own environment.
            if name in environment:
                os.environ[name] = environment[name]


def _stop_local(cluster: distributed.LocalCluster) -> None:
    with suppress(Exception):
        cluster.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep workers from importing the caller's script, which would run it again if it has no guard.

    They do not need it: whatever it defines travels by value. `multiprocessing` leaves alone a
    main module that is named as a package's `__main__`.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("batchprice.__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
