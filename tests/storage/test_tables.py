"""Tables with more than `MAX_CSV_ROW_COUNT` rows, which are stored as Parquet."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.execution import tables as account_tables
from copulatrade.storage import tables
from copulatrade.storage.manifest import MANIFEST_FILE
from copulatrade.storage.serialization import write_large_csv

FIXTURES = Path(__file__).parents[1] / "cli/fixtures"
TABLE_NAMES = ("daily", "windows", "trades", "orders", "positions", "charges", "exposures", "tickers")


@pytest.fixture(scope="module")
def result():
    prices = ct.sample_prices()[["KO", "PEP"]].iloc[-500:].rename(columns={"KO": "=KO"})
    return ct.backtest(prices, ("=KO", "PEP"), copulas="frank,student", baselines=True, starts=0)


@pytest.fixture
def saved(result, tmp_path, monkeypatch):
    """The directories "csv" and "parquet", with the same result."""
    monkeypatch.chdir(tmp_path)
    result.save("csv", report=False)
    with monkeypatch.context() as patch:
        patch.setattr(tables, "MAX_CSV_ROW_COUNT", 5)
        result.save("parquet", report=False)


def list_files(directory):
    return {path.name for path in Path(directory).iterdir()}


@pytest.mark.parametrize(
    ("row_count", "max_row_count", "suffix"),
    [
        (1_000_000, 0, ".csv"),
        (1_000_001, 0, ".parquet"),
        (100_001, 1_000_000, ".csv"),
        (100_000, 1_000_001, ".csv"),
        (100_001, 1_000_001, ".parquet"),
    ],
)
def test_format_depends_on_the_row_counts_of_the_result(row_count, max_row_count, suffix, tmp_path):
    table = pd.DataFrame({"index": range(row_count)})
    chunked = tables.ChunkedTable(
        row_count, lambda: [table[:0], table[:7], table[7:600_000], table[600_000:]]
    )
    path = tables.write_table(chunked, tmp_path, "table", max_row_count)
    assert list_files(tmp_path) == {f"table{suffix}"}
    pd.testing.assert_frame_equal(tables.read_table(path, (), ()), table)


def test_load_returns_the_same_tables_from_either_format(saved):
    assert {"daily.parquet", "trades.parquet", "metrics.csv"} <= list_files("parquet")
    assert "daily.csv" not in list_files("parquet")
    assert [json.loads(Path(name, "run.json").read_text())["format"] for name in ("csv", "parquet")] == [1, 3]
    actual, expected = ct.load("parquet"), ct.load("csv")
    for name in (*TABLE_NAMES, "equity"):
        pd.testing.assert_frame_equal(
            getattr(actual, name), getattr(expected, name), check_exact=True, check_dtype=name != "windows"
        )
    assert actual.plot("equity").data


def test_tables_do_not_depend_on_the_size_of_their_parts(saved, result, monkeypatch):
    monkeypatch.setattr(account_tables, "_PART_ROW_COUNT", 97)
    monkeypatch.setattr(tables, "_BATCH_ROW_COUNT", 300)
    monkeypatch.setattr(tables, "MAX_CSV_ROW_COUNT", 5)
    actual, expected = ct.load(result.save("parts", report=False)), ct.load("parquet")
    for name in TABLE_NAMES:
        pd.testing.assert_frame_equal(getattr(actual, name), getattr(expected, name), check_exact=True)


def test_last_csv_part_at_midnight_keeps_the_time_of_day(tmp_path):
    table = pd.DataFrame({"date": pd.date_range("2020-01-01 22:00", periods=3, freq="h")})
    write_large_csv([table[:2], table[2:]], tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text().splitlines() == ["date", *map(str, table["date"])]


def test_export_writes_the_csv_of_a_smaller_run(saved, result, cli):
    assert cli("export", "parquet", "--csv", "--out", "tables").code == 0
    assert "already has" in cli("export", "parquet", "--csv", "--out", "tables").err
    ct.export(result, "tables", csv=True)
    for name in TABLE_NAMES:
        for exported in (f"parquet-{name}.csv", f"{name}.csv"):
            expected = pd.read_csv(f"csv/{name}.csv")
            if exported == "parquet-daily.csv":
                expected = expected.sort_values("date", kind="stable", ignore_index=True)
            pd.testing.assert_frame_equal(pd.read_csv(f"tables/{exported}"), expected, check_dtype=False)
    assert "'=KO" in Path("tables/parquet-orders.csv").read_text()


def test_overwrite_removes_the_tables_of_the_other_format(saved, result):
    result.save("parquet", report=False, overwrite=True)
    assert list_files("parquet") == list_files("csv")


def test_truncated_or_missing_parquet_file_is_named(saved):
    path = Path("parquet/positions.parquet")
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ct.InputError, match=r"positions\.parquet"):
        ct.load("parquet")
    with pytest.raises(ct.InputError, match=r"positions\.parquet"):
        ct.export("parquet", "tables", csv=True)
    path.unlink()
    Path("parquet", MANIFEST_FILE).unlink()
    with pytest.raises(ct.InputError, match=r"positions\.parquet"):
        ct.load("parquet")


def test_screen_table_is_stored_as_parquet(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CSV_ROW_COUNT", 2)
    screen = ct.screen(ct.sample_prices().iloc[-500:, :3], copulas="frank", out=tmp_path, report=False)
    assert "screen.parquet" in list_files(tmp_path)
    pd.testing.assert_frame_equal(ct.load(tmp_path).table, screen.table)


@pytest.mark.parametrize("name", ["run-v4", "run-v5"])
def test_parquet_fixture_loads_and_its_options_and_trials_are_readable(name, tmp_path, cli):
    shutil.copytree(FIXTURES / name, "old")
    loaded = ct.load("old")
    assert loaded.daily["copula"].tolist() == loaded.metrics.index.repeat(len(loaded.equity)).tolist()
    assert loaded.equity.iloc[-1, 0] == pytest.approx(1e5 * (1 + loaded.metrics["total_return"].iloc[0]))
    assert len(loaded.positions) > 20
    outcome = cli("backtest", "--config", "old/run.json", "--after", "old", "--no-report", "--out", "new")
    assert outcome.code == 0, outcome.err
