import errno
import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import batchprice as bp
from batchprice.batch.store.files import open_files
from batchprice.batch.store.reader import open_survey
from tests.batch.traps import GRID, SIZE, assert_same, snapshot

# Four chunks, of which the last is short and holds invalid scenarios.
SMALL = GRID | {"v0": [0.02, 0.03, 0.04, 0.05, 0.06, 0.07, -1], "maturity": 1.0}


@pytest.fixture(scope="module")
def small():
    return bp.grid(**SMALL)


@pytest.fixture(scope="module")
def original(small, tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "run.zarr"
    return path, bp.price(small, store=path, workers=0).load()


@pytest.fixture
def finished(original, store):
    shutil.copytree(original[0], store)
    return original[1]


def test_plain_xarray_reads_what_memory_holds(small, store, finished):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xr.open_zarr(store).load()
    in_memory = bp.price(small, workers=0)
    assert_same(plain, in_memory)
    assert set(plain.coords) == set(in_memory.coords)
    assert plain.status.dtype == np.int8
    assert plain.attrs.keys() == in_memory.attrs.keys()
    assert plain.attrs["input_hash"] == in_memory.attrs["input_hash"]


def test_columns_of_every_kind_come_back(store):
    extras = {
        "trade id": ["007", "Zoë", ""],
        "price": [1.5, np.nan, 3.0],
        "count": [0, 2**62, -1],
        "hedged": [False, True, False],
        "booked": pd.to_datetime(["1970-01-01", None, "2026-03-04"]),
        "tenor": pd.to_timedelta([1, 2, None], "D"),
    }
    dates = {"valuation_date": "2026-01-02", "expiry": ["2027-01-02", "2026-07-01", None]}
    fields = {name: value for name, value in SMALL.items() if name != "maturity"}
    table = pd.DataFrame(fields | {"v0": 0.04, "strike": 100} | dates | extras)
    stored, in_memory = (bp.price(table, store=place, diagnostics=False) for place in (store, None))
    assert_same(stored, in_memory)
    assert stored["trade id"].values.tolist() == extras["trade id"]
    assert stored.to_dataframe().shape[0] == 3


def test_stored_result_opens_without_reading_a_chunk(small, store, finished):
    for opened in (bp.open_run(store), bp.price(small, store=store)):
        assert not any(variable.variable._in_memory for variable in opened.data_vars.values())
    assert bp.open_run(store, chunks={}).price.chunks == ((2, 2, 2, 1), (8,))


@pytest.mark.parametrize("chunks", [None, {}])
def test_stored_text_behaves_as_text_in_memory_does(store, chunks):
    grid = bp.grid(**SMALL | {"option": ["put", "call"], "strike": 100})
    in_memory = bp.price(grid)
    bp.price(grid, store=store)
    stored = bp.open_run(store, chunks=chunks)
    assert {n: v.dtype for n, v in stored.variables.items()} == {
        n: v.dtype for n, v in in_memory.variables.items()
    }
    assert stored.message.sel(option="put", v0=[-1, 0.02]).values.astype(str)[1] == ""
    bad = stored.where(in_memory.status == 4, drop=True)
    assert bad.message.str.startswith("v0 is -1").values.tolist() == [[True, True]]


def test_finished_store_is_left_as_it_is(small, store, finished, computed):
    before = snapshot(store)
    assert computed(small, store, task_size=3, workers=2) == 0
    assert snapshot(store) == before


def test_interrupted_run_computes_only_what_is_missing(grid, store, trap, undisturbed, computed):
    trap.cue("interrupt", v0=(0.125, 1))
    with pytest.raises(KeyboardInterrupt):
        bp.price(grid, method=trap, store=store, workers=0, task_size=16)
    with pytest.warns(bp.InputWarning, match="128 scenarios are pending"):
        partial = bp.open_run(store)
    assert ((partial.status == 0) == (partial.v0 > 0.125)).all()
    assert partial.price.isnull().sum() == 128
    trap.clear()
    assert computed(grid, store, method=trap) == 128
    assert_same(bp.open_run(store), undisturbed)


def test_failed_scenario_is_retried_by_the_next_run(grid, store, trap, undisturbed, computed):
    trap.cue("raise", v0=(0.05, 0.05), maturity=(1, 1), strike=(95, 95))
    assert computed(grid, store, method=trap) == SIZE
    assert open_survey(store).tally.counts()["status"]["failed"] == 1
    trap.clear()
    assert computed(grid, store, method=trap) == 16
    assert_same(bp.open_run(store), undisturbed)


@pytest.mark.parametrize("replacing", [False, True])
def test_disk_that_fills_at_any_moment_loses_nothing(tmp_path, monkeypatch, computed, replacing):
    """Once the disk is full every write fails, so this also stands for a kill at that point."""
    fields = GRID | {"v0": [0.02, 0.03, 0.04, -1], "maturity": 1.0}
    grid, options = bp.grid(**fields), {"method": "fourier", "overwrite": replacing}
    expected, old = bp.price(grid, method="fourier"), tmp_path / "old.zarr"
    bp.price(bp.grid(**fields | {"spot": 101}), method="fourier", store=old)
    room, replace = 0, os.replace

    def replace_if_room(*paths):
        nonlocal room
        if (room := room - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(*paths)

    monkeypatch.setattr(os, "fsync", lambda _: None)
    monkeypatch.setattr(os, "replace", replace_if_room)
    room = 1000
    computed(grid, tmp_path / "counted.zarr", **options)
    writes, kept = 1000 - room, set()
    for last in {0, 1, 20, *range(writes - 24, writes, 2), writes - 1}:
        store, room = tmp_path / f"{last}.zarr", last
        if replacing:
            shutil.copytree(old, store)
        with pytest.raises(bp.RunError, match="No space left"):
            computed(grid, store, **options)
        assert not open_survey(store).damage
        room = 1000
        kept.add(32 - computed(grid, store, method="fourier", overwrite=replacing and not last))
        assert open_survey(store).complete
        np.testing.assert_allclose(zarr.open_array(store / "price")[:], expected.price, atol=1e-11)
    assert kept >= {0, 32}


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-3])


def swap_in_a_neighbour(path):
    shutil.copy(path.parents[1] / "0" / "0", path)


@pytest.mark.parametrize(
    ("key", "harm", "fault", "lost"),
    [
        ("price/c/1/0", Path.unlink, "is missing", 16),
        ("price/c/1/0", cut_short, "is cut short", 16),
        ("price/c/1/0", flip_a_bit, "is altered", 16),
        ("price/c/1/0", swap_in_a_neighbour, "is", 16),
        ("status/c/2/0", Path.unlink, "is missing", 16),
        ("message/c/3/0", Path.unlink, "is missing", 8),
        ("term/c/0/0/0", flip_a_bit, "is altered", 16),
        ("price", shutil.rmtree, "/zarr.json is missing", 56),
        ("strike/c/0", flip_a_bit, "is altered", 0),
        ("price/zarr.json", cut_short, "is cut short", 0),
        ("zarr.json", Path.unlink, "is missing", 0),
        ("zarr.json", cut_short, "is altered", 0),
        ("batchprice.ledger/manifest.json", flip_a_bit, "is missing or altered", 0),
        ("batchprice.ledger/chunks/0.json", flip_a_bit, "is missing or altered", 16),
    ],
)
def test_damage_is_named_and_repaired(small, store, finished, computed, key, harm, fault, lost):
    harm(store / key)
    with pytest.raises(bp.RunError, match=f"{key} ?{fault}.*Run again"):
        bp.open_run(store)
    assert computed(small, store) == lost
    assert_same(bp.open_run(store), finished)


def test_price_edited_through_zarr_is_noticed(store, finished):
    zarr.open_array(store / "price", mode="r+")[0, 0] += 1e-9
    with pytest.raises(bp.RunError, match="price/c/0/0"):
        bp.open_run(store)


def test_plain_xarray_also_refuses_an_altered_chunk(store, finished):
    flip_a_bit(store / "price/c/1/0")
    with pytest.raises(RuntimeError, match="checksum"):
        xr.open_zarr(store, chunks=None).price.load()


def test_users_attribute_is_no_damage_and_outlives_a_repair(small, store, finished, computed):
    zarr.open_group(store, mode="r+").attrs["desk"] = "index options"
    assert open_survey(store).complete
    (store / "strike/c/0").unlink()
    computed(small, store)
    assert bp.open_run(store).attrs["desk"] == "index options"


@pytest.mark.parametrize(
    ("fields", "options", "reason"),
    [
        ({"spot": 101}, {}, "other input"),
        ({}, {"tolerance": 1e-8}, "tolerance is 1e-06, not 1e-08"),
        ({}, {"diagnostics": False}, "diagnostics"),
    ],
)
def test_other_run_is_refused_unless_overwritten(store, finished, fields, options, reason):
    other = bp.grid(**SMALL | fields)
    (store / "notes.txt").write_text("mine")
    before = snapshot(store)
    with pytest.raises(bp.InputError, match=f"{reason}.*--overwrite"):
        bp.price(other, store=store, **options)
    assert snapshot(store) == before
    assert_same(bp.price(other, store=store, overwrite=True, **options), bp.price(other, **options))
    assert (store / "term").exists() == options.get("diagnostics", True)
    assert (store / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("kind", ["folder", "zarr", "file"])
def test_only_a_batchprice_store_is_ever_overwritten(small, tmp_path, store, kind):
    if kind == "zarr":
        xr.Dataset({"price": ("x", [1.0])}).to_zarr(store, consolidated=False)
    elif kind == "folder":
        store.mkdir()
        (store / "thesis.tex").write_text("mine")
    else:
        store.write_text("mine")
    before = snapshot(tmp_path)
    for attempt in (
        lambda: bp.price(small, store=store, overwrite=True),
        lambda: bp.open_run(store),
    ):
        with pytest.raises(bp.InputError, match=r"not a batchprice store|is a file"):
            attempt()
    assert snapshot(tmp_path) == before


def test_newer_format_is_refused(small, store, finished):
    zarr.open_group(store, mode="r+").attrs["batchprice_format"] = 2
    for attempt in (lambda: bp.price(small, store=store), lambda: bp.open_run(store)):
        with pytest.raises(bp.InputError, match=r"format 2.*Upgrade"):
            attempt()


def test_writer_that_was_replaced_can_write_no_more(store):
    old, new = open_files(store), open_files(store)
    old.open_for_writing()
    new.open_for_writing()
    with pytest.raises(bp.RunError, match="taken it over"):
        old.check_permit()
    with pytest.raises(bp.RunError):
        old.write({"price/c/0": b"stale"})
    assert new.read("price/c/0") is None


def test_defined_model_is_stored_as_data(store):
    definition = {"parameters": {"vol": (0, 2)}, "state": {}, "drift": {}}
    model = bp.define_model("stored_black", **definition, covariance={"x,x": "vol**2"})
    bp.price(bp.grid(model=model, spot=100, strike=100, maturity=1, vol=[0.2]), store=store)
    (stored,) = json.loads(bp.open_run(store).attrs["models"])
    assert stored["covariance"] == {"x,x": "vol**2"}
    assert bp.define_model(**stored) == model
    # Nothing in a store can name code to run: its arrays use only these codecs.
    arrays = [json.loads(path.read_text()) for path in store.glob("*/zarr.json")]
    codecs = {codec["name"] for array in arrays for codec in array.get("codecs", ())}
    assert codecs == {"bytes", "vlen-utf8", "zstd"}
