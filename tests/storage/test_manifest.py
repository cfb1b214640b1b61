"""Overwriting replaces only a result's own files, and loading verifies them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.storage.manifest import MANIFEST_FILE

TESTS_DIRECTORY = Path(__file__).parents[1]
PAIR = ("AAA", "BBB")
OPTIONS = {"copulas": "gaussian", "train": 60}
RATES = "date,yearly_fraction\n2019-01-01,0.10\n2020-06-01,0.04\n"


def make_prices(tickers=PAIR):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (250, 1)) + rng.normal(0, 0.007, (250, len(tickers)))
    dates = pd.bdate_range("2020-01-01", periods=250, name="date")
    return pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), dates, list(tickers))


def read_files(directory):
    return {path: path.read_bytes() for path in Path(directory).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    return ct.backtest(make_prices(), PAIR, starts=0, strategy="graded", **OPTIONS)


@pytest.mark.parametrize("name", ["daily.csv", "run.json", "config.toml", "positions.csv"])
def test_overwrite_refuses_to_replace_a_user_file(result, name):
    Path("study").mkdir()
    Path("study", name).write_text("{}")
    with pytest.raises(ct.InputError, match=f"has {name}, which no saved result"):
        result.save("study", overwrite=True, report=False)
    assert read_files("study") == {Path("study", name): b"{}"}


@pytest.mark.parametrize("has_manifest", [True, False])
def test_user_file_named_like_an_optional_table_is_neither_deleted_nor_loaded(result, has_manifest):
    result.save("run", report=False)
    Path("run/weights.csv").write_text("notes\n")
    if not has_manifest:
        Path("run", MANIFEST_FILE).unlink()
    assert ct.load("run").weights is None
    result.save("run", overwrite=True, report=False)
    assert Path("run/weights.csv").read_text() == "notes\n"


@pytest.mark.parametrize("name", ["run-v1", "run-v2", "run-book-v1", "run-v3", "run-v4", "run-v5"])
def test_overwrite_replaces_every_file_of_an_earlier_format(result, name):
    shutil.copytree(TESTS_DIRECTORY / "cli/fixtures" / name, "old")
    result.save("old", overwrite=True, report=False)
    result.save("new", report=False)
    assert {path.name for path in read_files("old")} == {path.name for path in read_files("new")}
    pd.testing.assert_frame_equal(ct.load("old").equity, ct.load("new").equity)


def test_overwrite_refuses_to_delete_its_own_table_when_that_is_an_input():
    prices = make_prices(("AAA", "BBB", "CCC", "DDD"))
    options = {"universe": "all", "top": 2, "starts": 0, **OPTIONS}
    groups = pd.DataFrame({"ticker": prices.columns, "group": list("xxyy")})
    ct.backtest(prices, groups=groups, **options).save("run", report=False)
    groups.to_csv("run/groups.csv", index=False)
    expected = read_files("run")
    with pytest.raises(ct.InputError, match=r"groups\.csv is an input"):
        ct.backtest(prices, groups="run/groups.csv", **options).save("run", overwrite=True, report=False)
    assert read_files("run") == expected


@pytest.mark.parametrize("data", ["prices.csv", "AAA.csv"])
@pytest.mark.parametrize("flag", ["--out", "--save-scenarios"])
def test_simulate_refuses_to_overwrite_its_prices(cli, data, flag):
    prices = make_prices()
    if data == "prices.csv":
        prices.to_csv(data)
    else:
        for ticker in PAIR:
            prices[ticker].rename("close").to_csv(f"{ticker}.csv")
    expected, source = Path(data).read_bytes(), data if data == "prices.csv" else "."
    arguments = ["--data", source, "--pair", "AAA,BBB", "--copula", "gaussian", flag, data, "--overwrite"]
    outcome = cli("simulate", *arguments)
    assert (outcome.code, Path(data).read_bytes()) == (2, expected)
    assert "is an input" in outcome.err


def test_comparison_refuses_to_replace_the_equity_of_a_track_record(result):
    shutil.copytree(TESTS_DIRECTORY / "workflows/live/fixtures/track-v1", "shared")
    expected = read_files("shared")
    with pytest.raises(ct.InputError, match=r"equity\.csv belongs to the result track\.json"):
        ct.compare([result]).save("shared", overwrite=True, report=False)
    assert read_files("shared") == expected


def test_results_without_a_common_table_share_a_directory(result):
    result.save("shared", report=False)
    ct.compare([result]).save("shared", overwrite=True, report=False)
    result.save("shared", overwrite=True, report=False)
    assert len(ct.load("shared/compare.json").table) == len(ct.load("shared/run.json").metrics) == 1


@pytest.mark.parametrize("name", ["best.csv", "chunks/model.npz", "chunks/manifest.json"])
def test_sweep_refuses_a_user_file_before_it_starts(name):
    Path("study/chunks").mkdir(parents=True)
    Path("study", name).write_text("{}")
    with pytest.raises(ct.InputError, match="no saved result"):
        ct.sweep(make_prices(), PAIR, grid={"open": [0.4]}, out="study", overwrite=True, **OPTIONS)
    assert read_files("study") == {Path("study", name): b"{}"}


def test_manifest_cannot_name_a_file_outside_its_directory(result):
    result.save("run", report=False)
    Path("outside.csv").write_text("notes")
    manifest = json.loads(Path("run", MANIFEST_FILE).read_text())
    manifest["results"]["run.json"]["../outside.csv"] = None
    Path("run", MANIFEST_FILE).write_text(json.dumps(manifest))
    with pytest.raises(ct.InputError, match="is damaged"):
        ct.load("run")
    result.save("run", overwrite=True, report=False)
    assert Path("outside.csv").read_text() == "notes"


def test_load_detects_the_truncation_or_deletion_of_any_table(result):
    result.save("run", report=False)
    paths = sorted(Path("run").glob("*.csv"))
    assert len(paths) >= 9
    for path in paths:
        content = path.read_bytes()
        path.write_bytes(content[:-3])
        with pytest.raises(ct.InputError, match=path.name):
            ct.load("run")
        path.unlink()
        with pytest.raises(ct.InputError, match=path.name):
            ct.load("run")
        path.write_bytes(content.replace(b"\n", b"\r\n"))  # As Git checks it out on Windows.
    assert ct.load("run").verdict == result.verdict


def test_run_without_manifest_is_refused_if_daily_table_is_truncated(result):
    result.save("run", report=False)
    Path("run", MANIFEST_FILE).unlink()
    lines = Path("run/daily.csv").read_text().splitlines(keepends=True)
    Path("run/daily.csv").write_text("".join(lines[:-1]))
    with pytest.raises(ct.InputError, match=r"daily\.csv"):
        ct.compare(["run"])


@pytest.mark.parametrize("key", ["config", "data", "warnings", "metrics", "significance", "verdict"])
def test_run_without_manifest_is_refused_if_a_section_is_null(key):
    shutil.copytree(TESTS_DIRECTORY / "cli/fixtures/run-v2", "run")
    summary = json.loads(Path("run/run.json").read_text())
    Path("run/run.json").write_text(json.dumps(summary | {key: None}))
    for call in (lambda: ct.compare(["run"]), lambda: ct.export("run", "out")):
        with pytest.raises(ct.InputError, match=rf"run\.json has no {key}"):
            call()


@pytest.mark.parametrize("kind", ["run", "sweep", "screen"])
def test_comparison_does_not_reread_the_cash_rate_file(kind):
    Path("rates.csv").write_text(RATES)
    options = {"cash_rate": "rates.csv", **OPTIONS}
    if kind == "run":
        computed = ct.backtest(make_prices(), PAIR, starts=0, **options)
        computed.save(kind, report=False)
    elif kind == "sweep":
        computed = ct.sweep(make_prices(), PAIR, grid={"open": [0.4]}, out=kind, report=False, **options)
    else:
        computed = ct.screen(make_prices(), out=kind, report=False, **options)
    expected = (computed.metrics if kind == "run" else computed.table)["sharpe"].iloc[0]
    Path("rates.csv").unlink()
    for source in (kind, computed):
        assert ct.compare([source]).table["sharpe"].iloc[0] == pytest.approx(expected, abs=1e-6)


def test_run_without_saved_rates_is_compared_only_while_the_file_gives_its_sharpe_ratio():
    Path("rates.csv").write_text(RATES)
    computed = ct.backtest(make_prices(), PAIR, starts=0, cash_rate="rates.csv", **OPTIONS)
    computed.save("run", report=False)
    for name in (MANIFEST_FILE, "cash_rates.csv"):
        Path("run", name).unlink()
    assert ct.compare(["run"]).table["sharpe"].iloc[0] == pytest.approx(computed.metrics["sharpe"].iloc[0])
    Path("rates.csv").write_text(RATES.replace("0.04", "0.05"))
    with pytest.raises(ct.InputError, match="no longer gives its Sharpe"):
        ct.compare(["run"])


def test_version_3_fixture_is_self_contained():
    directory = TESTS_DIRECTORY / "cli/fixtures/run-v3"
    expected = json.loads((directory / "run.json").read_text())["metrics"]["gaussian"]["sharpe"]
    assert ct.compare([directory]).table["sharpe"].iloc[0] == pytest.approx(expected)
    assert ct.load(directory).plot("flags").data
