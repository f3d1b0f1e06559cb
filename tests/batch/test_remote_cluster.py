"""Runs over TLS on the `dask scheduler` and `dask worker` processes of cluster/start.sh."""

import json
import math
import signal
import socket
import ssl
import subprocess
from contextlib import contextmanager
from pkgutil import resolve_name
from types import SimpleNamespace

import dask.config
import distributed
import pytest

import batchprice as bp
from batchprice.batch.cluster import dispatch, watch
from batchprice.batch.store.files import LocalFiles
from tests.batch.processes import ROOT, Session, free_port, stall_halfway, wait_until, written
from tests.batch.traps import SIZE, assert_same

START = ROOT / "cluster" / "start.sh"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    subprocess.run([ROOT / "cluster" / "make_certificates.sh", folder], check=True)
    return folder


def client_config(certificates):
    files = {"ca-file": "ca.pem", "client.cert": "client.pem", "client.key": "client.key"}
    return dask.config.set(
        {f"distributed.comm.tls.{key}": str(certificates / name) for key, name in files.items()}
    )


@contextmanager
def tls_cluster(certificates, folder, workers):
    address, file = f"tls://127.0.0.1:{free_port()}", folder / "scheduler.json"
    place = ("--host", "127.0.0.1", "--port", address.rpartition(":")[2], "--scheduler-file", file)
    flags = ("--nworkers", workers, "--host", "127.0.0.1", "--local-directory", folder)
    with (
        Session(START, "scheduler", certificates, *place, cwd=folder) as scheduler,
        Session(START, "workers", certificates, address, *flags, cwd=folder) as pool,
    ):
        pool.wait_until(lambda: pool.text("stderr").count("Registered to") == workers)
        yield SimpleNamespace(address=address, file=file, scheduler=scheduler, workers=pool)


@pytest.fixture(scope="module")
def cluster(certificates, tmp_path_factory):
    with tls_cluster(certificates, tmp_path_factory.mktemp("cluster"), 1) as started:
        yield started


@pytest.fixture
def certified(certificates):
    with client_config(certificates):
        yield


@pytest.mark.usefixtures("certified")
class TestWithCertificate:
    def test_prices_by_address_file_or_client(self, cluster, grid, trap, undisturbed):
        with distributed.Client(cluster.address, set_as_default=False) as client:
            for given in (cluster.address, cluster.file, client):
                assert_same(bp.price(grid, method=trap, client=given), undisturbed)
            assert list(client.nthreads().values()) == [1]

    def test_workers_need_no_access_to_the_store(self, cluster, grid, trap, undisturbed):
        # This store exists only inside the client.
        options = {"method": trap, "client": cluster.address, "store": "memory://remote.zarr"}
        with pytest.raises(bp.RunError, match="out of reach there"):
            bp.price(grid, **options, workers_write=True)
        assert_same(bp.price(grid, **options), undisturbed)

    def test_workers_can_write_the_store(
        self, cluster, grid, store, trap, undisturbed, monkeypatch
    ):
        keys, write = [], LocalFiles.write
        monkeypatch.setattr(LocalFiles, "write", lambda s, f: (keys.extend(f), write(s, f)))
        options = {"client": cluster.address, "workers_write": True, "task_size": 64}
        assert_same(bp.price(grid, method=trap, store=store, **options), undisturbed)
        assert [key for key in keys if key.startswith("price/")] == ["price/zarr.json"]

    def test_defined_model_travels_as_data(self, cluster, store):
        definition = {"parameters": {"vol": (0, 2)}, "state": {}, "drift": {}}
        model = bp.define_model("remote_black", **definition, covariance={"x,x": "vol**2"})
        grid = bp.grid(model=model, spot=100, strike=100, maturity=1, vol=[0.2])
        found = bp.price(grid, client=cluster.address, store=store)
        # Black and Scholes, at the money with no rates.
        assert found.price.item() == pytest.approx(100 * math.erf(0.1 / math.sqrt(2)), abs=1e-4)
        assert json.loads(found.attrs["models"]) == [model.describe()]
        with distributed.Client(cluster.address, set_as_default=False) as client:
            (known,) = client.run(resolve_name, "batchprice.models:_defined").values()
        assert known == {}

    @pytest.mark.parametrize(("module", "who"), [(watch, "The scheduler"), (dispatch, "A worker")])
    def test_other_version_is_refused(self, cluster, grid, monkeypatch, module, who):
        monkeypatch.setattr(module, "__version__", "99.0")
        with pytest.raises(bp.RunError, match=f"{who} has batchprice {bp.__version__}.*99.0"):
            bp.price(grid, client=cluster.address)

    def test_frozen_scheduler_ends_the_run(self, cluster, grid, monkeypatch, in_mid_run):
        in_mid_run(lambda: cluster.scheduler.send_signal(signal.SIGSTOP))
        monkeypatch.setattr(watch, "CLOSE_SECONDS", 0.5)
        try:
            with pytest.raises(bp.RunError, match="has not answered for 3 s"):
                bp.price(grid, method="fourier", client=cluster.address, task_size=8)
        finally:
            cluster.scheduler.send_signal(signal.SIGCONT)


def test_client_without_a_certificate_is_turned_away(cluster, certificates, grid, store):
    trusting = {"distributed.comm.tls.ca-file": str(certificates / "ca.pem")}
    for address in (cluster.address, cluster.address.replace("tls", "tcp")):
        with dask.config.set(trusting), pytest.raises(bp.RunError, match="Cannot reach"):
            bp.price(grid, client=address, store=store, timeout=1)
    assert written(store) == 0
    # It is the scheduler that refuses, and not only Dask's client that declines to try.
    context = ssl.create_default_context(cafile=certificates / "ca.pem")
    context.check_hostname = False
    place = ("127.0.0.1", int(cluster.address.rpartition(":")[2]))
    with (
        socket.create_connection(place, 30) as plain,
        pytest.raises((ssl.SSLError, ConnectionError)),
        context.wrap_socket(plain, suppress_ragged_eofs=False) as secure,
    ):
        secure.recv(1)


def test_killed_scheduler_gives_exit_code_3_and_the_run_resumes(
    certificates, tmp_path, grid, store, trap, undisturbed, computed
):
    with tls_cluster(certificates, tmp_path, 1) as cluster:
        flags = ("--scheduler", cluster.address, "--timeout", 20)
        with stall_halfway(trap, store, *flags, through=(START, "client", certificates)) as client:
            client.wait_until(lambda: trap.stalled() and written(store) >= 14)
            cluster.scheduler.kill()
            assert client.finish() == 3
            assert "scheduler" in json.loads(client.text("stdout"))["error"]
            assert client.text("stderr").count("\n") == 1
        trap.clear()
        wait_until(lambda: not cluster.workers.members())
    kept = 16 * written(store)
    assert computed(grid, store, method=trap) == SIZE - kept
    assert_same(bp.open_run(store), undisturbed)
