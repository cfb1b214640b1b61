"""Warnings need an action from the user; other diagnostics are notes."""

import json
from pathlib import Path

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.config.strategy_names import BASELINE_NAMES
from copulatrade.diagnostics import Diagnostic, split_diagnostics
from copulatrade.reporting.figures.style import get_row_color
from copulatrade.reporting.labels import get_row_heading
from copulatrade.storage.portable import make_portable
from copulatrade.validation.formation_warnings import _bound_spread_deviation
from tests.simulated import simulate_pair, simulate_universe

OPTIONS = {"copulas": "gaussian", "train": 120}


def find_twin_warnings(result):
    return [warning for warning in result.warnings if "cost of a round trip" in warning]


def test_sample_run_prints_exclusions_and_clamped_fits_without_a_warning(cli):
    arguments = "--pair KO,PEP --data sample --end 1997 --copula n14,frank --starts 0 --no-report --out run"
    outcome = cli("backtest", *arguments.split())
    summary, saved = json.loads(Path("run/run.json").read_text()), ct.load("run")
    assert outcome.err.startswith("Saved in") and summary["warnings"] == []
    assert outcome.out.count("Treated as missing: 4 stale closes") == 1
    expected = saved.windows.groupby("copula")["clamped"].sum().to_dict()
    assert summary["clamped_windows"] == expected and expected["n14"] > 0
    (row,) = [line.split() for line in outcome.out.splitlines() if line.startswith("n14 ")]
    assert row[-2:] == [str(summary["metrics"]["n14"]["trades"]), str(expected["n14"])]
    assert saved.notes == summary["notes"] and any("clamped" in note for note in saved.notes)


@pytest.mark.parametrize(("deviation", "fee_bps", "expected_count"), [(15, 5, 1), (25, 5, 0), (25, 10, 1)])
def test_twin_warning_compares_the_spread_with_four_fees(deviation, fee_bps, expected_count):
    prices = simulate_pair(400)
    prices["B"] = prices["A"] * np.exp(np.random.default_rng(1).normal(0, deviation / 1e4, len(prices)))
    options = OPTIONS | {"fee_bps": fee_bps, "slippage_bps": 0}
    assert len(find_twin_warnings(ct.backtest(prices, "A,B", starts=0, **options))) == expected_count
    assert len(find_twin_warnings(ct.screen(prices, min_bars=50, **options))) == expected_count


def test_twin_warning_names_two_funds_of_one_index_but_not_of_two(reference):
    bars = pd.read_csv(reference / "markets/us-daily.csv.gz", parse_dates=["date"])
    prices = bars.pivot(index="date", columns="ticker", values="adj_close")[["SPY", "IVV", "GDX", "GDXJ"]]
    results = ct.backtest(prices, pairs="SPY/IVV,GDX/GDXJ", copulas="gaussian", starts=0), ct.screen(prices)
    for result in results:
        (warning,) = find_twin_warnings(result)
        assert "SPY" in warning and "IVV" in warning and "GDX" not in warning


def test_spread_deviation_bound_never_exceeds_the_deviation():
    prices = simulate_universe(300, 5)
    for selection in ({"universe": "all", "top": 4}, {"target": "A", "donors": "all"}):
        windows = ct.backtest(prices, starts=0, **selection, **OPTIONS)._run.windows
        for rows in windows.iterate_batches():
            deviation = np.subtract(*windows.compute_training_levels(rows)).std(axis=1)
            bound = _bound_spread_deviation(windows, rows)
            assert ((deviation / 5 < bound) & (bound <= deviation)).all()


def test_further_warnings_of_a_kind_become_notes():
    first, second = Diagnostic("A is odd.", "odd"), Diagnostic("B is odd.", "odd")
    warnings, notes = split_diagnostics([first, Diagnostic("Clamped.", "clamped"), "Plain.", second, first])
    assert warnings == ["A is odd. The result's notes list 1 more of this kind.", "Plain."]
    assert notes == ["B is odd.", "Clamped."]


@pytest.mark.parametrize("command", ["sweep", "screen", "fit", "simulate", "signal", "track"])
def test_every_command_lists_a_fact_as_a_note(command):
    prices = simulate_universe(260, 2).assign(B=simulate_pair(260, seed=5)["B"])
    prices.iloc[150, 0] = np.nan
    live_options = {"pair": "A,B", "trade_from": "2010-10-01", "end": "2010-12-31", **OPTIONS}
    options = {
        "sweep": {"pair": "A,B", "grid": {"open": [0.4, 0.6]}, "starts": 0, **OPTIONS},
        "screen": {"min_bars": 50, **OPTIONS},
        "fit": {"pair": "A,B", "copulas": "gaussian", "replicates": 0},
        "simulate": {"pair": "A,B", "copula": "gaussian", "scenarios": 500},
        "signal": live_options,
        "track": live_options,
    }[command]
    fact = "Left out, with no prices" if command == "screen" else "Dependence is weak"
    result = getattr(ct, command)(prices.assign(C=np.nan), **options)
    assert any(fact in note for note in result.notes)
    assert not any(fact in warning for warning in result.warnings)


def test_saved_notes_name_no_directory(tmp_path):
    summary = {"notes": [f"{tmp_path}/prices.csv has sheets with no table."]}
    assert make_portable(summary, tmp_path) == {"notes": ["prices.csv has sheets with no table."]}


@pytest.mark.parametrize(("calendar", "expected_count"), [("XNYS", 0), ("XLON", 1)])
def test_signal_accepts_a_start_on_a_holiday_of_the_prices_exchange(calendar, expected_count):
    sessions = exchange_calendars.get_calendar(calendar, "2024-01-01", "2024-12-31").sessions
    prices = simulate_pair(len(sessions)).set_axis(sessions)
    signal = ct.signal(prices, "A,B", start="2024", end="2024-12-31", **OPTIONS)
    assert sum("first date" in warning for warning in signal.warnings) == expected_count


def test_row_heading_and_colors_distinguish_strategies():
    assert get_row_heading(["n14", "clayton180", "student5+frank"]) == "Copula"
    assert get_row_heading(["student", "ou"]) == get_row_heading(["cmi:student"]) == "Strategy"
    plugin_colors = {get_row_color(f"plugin{index}") for index in range(200)}
    assert len({get_row_color(name) for name in BASELINE_NAMES} - plugin_colors) == len(BASELINE_NAMES)
