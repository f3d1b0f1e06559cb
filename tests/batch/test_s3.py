import json
import logging
import socket
import uuid

import pytest
import xarray as xr

import batchprice as bp
from batchprice.batch.store import lock
from batchprice.batch.store.files import open_files
from batchprice.batch.store.reader import open_survey
from tests.batch.traps import GRID, assert_same

SMALL = GRID | {"v0": [0.02, 0.03, 0.04, -1], "maturity": 1.0}


@pytest.fixture(scope="module")
def options():
    """moto's server on loopback. With these keys, no client looks anywhere for others."""
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
        server.start()
        endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        patch.setenv("AWS_ENDPOINT_URL", endpoint)
        yield {"endpoint_url": endpoint}
        server.stop()


@pytest.fixture
def s3(options):
    import s3fs

    return s3fs.S3FileSystem(**options, use_listings_cache=False)


@pytest.fixture
def url(s3):
    bucket = uuid.uuid4().hex
    s3.mkdir(bucket)
    return f"s3://{bucket}/runs/run.zarr"


def test_run_on_s3_resumes_repairs_and_is_replaced(url, s3, options, trap, computed):
    grid, settings = bp.grid(**SMALL), {"method": trap, "storage_options": options}
    expected = bp.price(grid, method=trap)
    trap.cue("interrupt", v0=(0.035, 1))
    with pytest.raises(KeyboardInterrupt):
        computed(grid, url, **settings, task_size=16)
    trap.clear()
    assert computed(grid, url, **settings) == 16
    s3.pipe(f"{url}/price/c/0/0", s3.cat(f"{url}/price/c/0/0")[:-1])
    with pytest.raises(bp.RunError, match="price/c/0/0 is cut short"):
        bp.open_run(url, storage_options=options)
    assert computed(grid, url, **settings) == 16
    assert_same(xr.open_zarr(url, storage_options=options, chunks=None), expected)

    other = bp.grid(**SMALL | {"v0": 0.04})
    with pytest.raises(bp.InputError, match="other input"):
        computed(other, url, **settings)
    assert computed(other, url, **settings, overwrite=True) == 8
    # As the command line reaches it: by the environment alone.
    assert open_survey(url).complete
    assert not s3.exists(f"{url}/price/c/1/0")


def test_other_objects_are_never_overwritten(url, s3, options):
    s3.pipe(f"{url}/thesis.tex", b"mine")
    with pytest.raises(bp.InputError, match="not a batchprice store"):
        bp.price(bp.grid(**SMALL), store=url, storage_options=options, overwrite=True)
    assert s3.find(url) == [f"{url}/thesis.tex".removeprefix("s3://")]


def test_missing_bucket_is_a_failure_of_the_store(options):
    with pytest.raises(bp.RunError, match="s3://absent/run"):
        bp.price(bp.grid(**SMALL), store="s3://absent/run.zarr", storage_options=options)


def test_lease_refuses_a_second_writer_and_runs_out_after_a_crash(url, options, monkeypatch):
    monkeypatch.setattr(lock, "_RENEWAL_SECONDS", 0.2)
    files = open_files(url, options)
    with lock.write_lock(files), pytest.raises(bp.InputError, match="Another run is writing"):
        bp.price(bp.grid(**SMALL), store=url, storage_options=options)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 0.5)
    crashed = {"id": "gone", "machine": f"not {socket.gethostname()}", "pid": 1}
    files.write({lock.LOCK: json.dumps(crashed).encode()})
    with lock.write_lock(files):
        assert json.loads(files.read(lock.LOCK))["id"] != "gone"
    assert files.read(lock.LOCK) is None


def test_other_fsspec_urls_work_too():
    grid, url = bp.grid(**SMALL), f"memory://{uuid.uuid4().hex}/run.zarr"
    bp.price(grid, store=url, method="fourier")
    assert_same(bp.open_run(url), bp.price(grid, method="fourier"))
