"""Returns and scaling of a netted portfolio of each ticker's five best pairs."""

import os
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import copulatrade as ct
from benchmarks.harness import Row, measure_tenfold_scaling
from benchmarks.screen import load_stocks

_PORTFOLIO_OPTIONS: dict[str, Any] = {
    "universe": "all",
    "select": "spearman",
    "copulas": "gaussian",
    "account": "netted",
}
_PORTFOLIO_OPTIONS |= {"strategy": "graded", "per_ticker": 5, "adjusted": True}
_NO_COST_OPTIONS: dict[str, Any] = {"fee_bps": 0, "slippage_bps": 0, "borrow_bps": 0}


def _measure_returns(markets: Path) -> Iterator[Row]:
    members = {"members": markets / "sp500-members.csv", "trade_from": "2008-01-01"}
    for label, file, options in (
        ("S&P 500 members, 2008 to 2020", "us-equities", members),
        ("the same with no buffer", "us-equities", members | {"buffer": 0}),
        ("the same with no copula", "us-equities", members | {"strategy": "gap"}),
        ("the same at a volatility of 10%", "us-equities", members | {"target_vol": 0.1}),
        ("98 stocks and funds, 2020 to 2026", "us-daily", {}),
        ("20 coins by the hour", "binance-hourly", {"train": 504, "trade": 168}),
    ):
        gross, net = (
            ct.backtest(markets / f"{file}.csv.gz", **_PORTFOLIO_OPTIONS | options | costs).metrics.iloc[0]
            for costs in (_NO_COST_OPTIONS, {})
        )
        detail = f"{gross['sharpe']:.2f} before costs; {net['annual_return']:.2%} a year, "
        yield Row(label, net["sharpe"], "Sharpe", detail=f"{detail}volatility {net['annual_volatility']:.2%}")


def _measure_scaling(quick: bool) -> Iterator[Row]:
    (prices, kind), max_pairs = load_stocks(20 if quick else 300, 2 if quick else 8), 20 if quick else 2000

    def run_portfolio(top: int) -> Any:
        return ct.backtest(prices, **_PORTFOLIO_OPTIONS | {"per_ticker": None, "top": top}).metrics

    def measure_peak_memory(top: int) -> int:
        tracemalloc.start()
        run_portfolio(top)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak_bytes

    label = f"Ten times the pairs of a netted book, up to {max_pairs:,} of {kind} stocks"
    yield measure_tenfold_scaling(
        label, lambda: run_portfolio(max_pairs), lambda: run_portfolio(max_pairs // 10), 1 if quick else 2
    )
    large, small = measure_peak_memory(max_pairs), measure_peak_memory(max_pairs // 10)
    yield Row(label, large / small, "x the memory", at_most=12, detail=f"{large / 1e6:,.0f} MB")


def run(quick: bool) -> list[Row]:
    reference_directory = None if quick else os.environ.get("COPULATRADE_REFERENCE")
    return [
        *(_measure_returns(Path(reference_directory, "markets")) if reference_directory else ()),
        *_measure_scaling(quick),
    ]
