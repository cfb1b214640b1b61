"""A backtest that is charged every cost, against the same one with none of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.harness import Row, measure_time_ratio


def _simulate_market(dates: pd.DatetimeIndex, ticker_count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Closes alone; and with volumes and traded prices, which show 60 dividends and a split."""
    rng, names = np.random.default_rng(0), [f"T{index}" for index in range(ticker_count)]
    returns = rng.normal(0, 0.01, (len(dates), 1)) + rng.normal(0, 0.006, (len(dates), ticker_count))
    closes = pd.DataFrame(100 * np.exp(returns.cumsum(axis=0) / 4), dates, names)
    remaining_fraction = np.linspace(1, 0, len(dates))[:, None]
    traded = closes * 1.005 ** np.floor(60 * remaining_fraction) * np.where(remaining_fraction > 0.5, 2, 1)
    return closes, pd.concat({"Close": closes, "Traded": traded, "Volume": 1e8 / closes}, axis=1)


def _build_cost_options(closes: pd.DataFrame) -> dict[str, Any]:
    """Monthly rates, quarterly borrow fees, and funding every 6 days for ten tickers; the rest are spot."""
    first, last = closes.index[0].normalize(), closes.index[-1].normalize()

    def build_date_ticker_frame(dates: pd.DatetimeIndex, name: str) -> pd.DataFrame:
        return pd.MultiIndex.from_product([dates, closes.columns], names=[name, "ticker"]).to_frame(False)

    funding = build_date_ticker_frame(pd.date_range(first, last + pd.Timedelta(days=6), freq="6D"), "time")
    is_perpetual = funding["ticker"].isin(closes.columns[:10])
    funding = funding.assign(rate=1e-5 * is_perpetual)[is_perpetual | (funding["time"] == first)]
    return {
        "cash_rate": pd.DataFrame({"date": pd.date_range(first, last, freq="30D"), "yearly_fraction": 0.03}),
        "costs": build_date_ticker_frame(pd.date_range(first, last, freq="91D"), "date").assign(
            borrow_bps=40
        ),
        "funding": funding,
        "impact": 1,
        "lot": 1,
        "fee_per_share": 0.005,
        "margin_bps": 100,
    }


def _make_backtest_task(prices: pd.DataFrame, **options: Any) -> Callable[[], object]:
    def run_backtest() -> object:
        result = ct.backtest(prices, **options)
        return result.metrics, result.verdict, result.findings, result.warnings

    return run_backtest


def run(quick: bool) -> list[Row]:
    days = pd.bdate_range("2005-01-03", periods=400 if quick else 5000)
    minutes = pd.date_range("2025-01-06", periods=288 * (10 if quick else 180), freq="5min")
    minutes = minutes[minutes.indexer_between_time("09:30", "15:55")]
    hours = {"hours": "09:30-16:00", "calendar": "XNYS"}
    cases: dict[str, tuple[pd.DatetimeIndex, int, dict[str, Any], dict[str, Any]]] = {
        "a daily pair": (days, 2, {"pair": "T0,T1"}, {}),
        "a netted book": (days, 6 if quick else 40, {"universe": "all", "top": 10, "account": "netted"}, {}),
        "a five-minute pair": (minutes[minutes.day_of_week < 5], 2, {"pair": "T0,T1"}, hours),
    }
    rows = []
    for name, (dates, ticker_count, selection, extra_options) in cases.items():
        closes, all_fields = _simulate_market(dates, ticker_count)
        with_costs, without_costs = (
            _make_backtest_task(all_fields, **selection, **_build_cost_options(closes), **extra_options),
            _make_backtest_task(closes, **selection),
        )
        label = f"A backtest of {name} and its evidence, with every cost against none"
        rows.append(measure_time_ratio(label, with_costs, without_costs, 1.5, 1 if quick else 7))
    return rows
