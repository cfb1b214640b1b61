import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

from copulatrade.data import cache

FETCH_TIME = pd.Timestamp("2024-03-15 21:00", tz="UTC")


def make_download(*closes):
    dates = pd.date_range("2024-03-08", periods=len(closes), freq="B", tz="America/New_York")
    return cache.Download(pd.Series(closes, dates, float), FETCH_TIME, FETCH_TIME + pd.Timedelta("3h"))


def load_fixture(fixture, version):
    path = cache.get_cache_directory() / f"prices-v{version}" / "1d-KO.parquet"
    path.parent.mkdir()
    shutil.copy(Path(__file__).with_name(fixture), path)
    return cache.load_entry("KO", "1d")


def test_format_1_entry_loads():
    entry = load_fixture("cache-v1.parquet", 1)
    pd.testing.assert_series_equal(entry.closes, make_download(1.5, 2.5, 3.5).closes, check_freq=False)
    assert (entry.fetched, entry.expires) == (FETCH_TIME, FETCH_TIME + pd.Timedelta("3h"))


def test_corrupt_byte_never_changes_a_price():
    cache.store_entry("KO", "1d", make_download(1.5, 2.5, 3.5))
    path = cache.get_entry_path("KO", "1d")
    content, rejected_count = path.read_bytes(), 0
    for offset in range(0, len(content), 3):
        path.write_bytes(content[:offset] + bytes([content[offset] ^ 0x10]) + content[offset + 1 :])
        entry = cache.load_entry("KO", "1d")
        rejected_count += entry is None
        assert entry is None or entry.closes.tolist() == [1.5, 2.5, 3.5]
    assert rejected_count


def test_concurrent_writes_are_atomic():
    def write_and_read(level):
        cache.store_entry("KO", "1d", make_download(*np.full(300, level)))
        return cache.load_entry("KO", "1d").closes.nunique()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(write_and_read, range(1, 41))) == {1}
    assert [path.name for path in cache.get_entry_path("KO", "1d").parent.iterdir()] == ["1d-KO.parquet"]


def test_failed_write_keeps_old_entry(monkeypatch):
    def fill_the_disk(table, path):
        path.write_bytes(b"PAR1")
        raise OSError("full")

    cache.store_entry("KO", "1d", make_download(1.5))
    monkeypatch.setattr(parquet, "write_table", fill_the_disk)
    with pytest.raises(OSError, match="full"):
        cache.store_entry("KO", "1d", make_download(9.5))
    assert cache.load_entry("KO", "1d").closes.tolist() == [1.5]


def test_entry_path_stays_inside_cache_directory():
    assert (
        cache.get_entry_path("../../x", "1d").resolve().parent.parent == cache.get_cache_directory().resolve()
    )


DETAILS = cache.DownloadDetails(
    np.array([1.0, np.nan, 3.0]), "GBp", (8.0, 16.5), "2024-03-13", [("2024-03-11", "x")]
)


FORMAT_2_DETAILS = replace(
    DETAILS,
    volumes=np.array([10, 0, np.nan]),
    traded=np.array([6.0, 10.0, 3.5]),
    caveats=[("2024-03-08", "2024-03-11", "y")],
    covered=[(0, 1_710_000_000_000)],
)


def test_format_2_entry_takes_precedence_over_format_1():
    load_fixture("cache-v1.parquet", 1)
    np.testing.assert_equal(vars(load_fixture("cache-v2.parquet", 2).details), vars(FORMAT_2_DETAILS))


def test_format_3_entry_opens_with_stated_splits():
    load_fixture("cache-v2.parquet", 2)
    expected = replace(FORMAT_2_DETAILS, splits=[("2024-03-12", 4.0)])
    np.testing.assert_equal(vars(load_fixture("cache-v3.parquet", 3).details), vars(expected))


def test_format_1_entry_with_details_loads():
    entry = load_fixture("cache-details-v1.parquet", 1)
    assert entry.closes.tolist() == [1.5, 2.5, 3.5]
    np.testing.assert_equal(vars(entry.details), vars(DETAILS))


def test_corrupt_byte_never_changes_details():
    cache.store_entry("KO", "1d", replace(make_download(1.5, 2.5, 3.5), details=FORMAT_2_DETAILS))
    path = cache.get_entry_path("KO", "1d")
    content = path.read_bytes()
    np.testing.assert_equal(vars(cache.load_entry("KO", "1d").details), vars(FORMAT_2_DETAILS))
    for offset in range(0, len(content), 11):
        path.write_bytes(content[:offset] + bytes([content[offset] ^ 0x10]) + content[offset + 1 :])
        if (entry := cache.load_entry("KO", "1d")) and entry.details:
            np.testing.assert_equal(vars(entry.details), vars(FORMAT_2_DETAILS))
