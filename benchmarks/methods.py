"""Run every strategy on the same pairs or baskets of real markets, for docs/studies/methods.md.

Every parameter has its default. Daily pairs train on 252 bars and trade 126, baskets trade 63, and coins
train on 504 hours and trade 168. Pairs use the Student-t, Gaussian, Clayton, Gumbel and Frank copulas, and
baskets the Gaussian. The study takes about three CPU minutes, and 5 GB for the baskets.
"""

import argparse
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.replications import COINS, MEMBERS, STOCKS
from copulatrade.execution.run import Run
from copulatrade.stats.bootstrap import estimate_sharpe_interval
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.validation.copula_value import CopulaValueAnalysis

RECENT = "us-daily.csv.gz"
#: Every parameter has its default, but for the one that selects Bertram's levels.
STRATEGIES = {
    name: name
    for name in ("cmi", "bands", "bollinger", "graded", "distance", "cointegration", "gap", "kalman", "ou")
} | {"bertram": "ou"}
COMMON_OPTIONS: dict[str, Any] = {
    "strategy": STRATEGIES,
    "params": {"bertram.levels": "bertram"},
    "universe": "all",
    "adjusted": True,
}
#: The selection of Gatev, Goetzmann and Rouwenhorst, and the five copulas of Xie, Liew, Wu and Zou.
PAIR_OPTIONS = {"select": "distance", "top": 20, "copulas": "student,gaussian,clayton,gumbel,frank"}
HEDGES = ("dollar", "beta", "volatility", "tls", "johansen", "kalman")


class Market(NamedTuple):
    file_name: str
    #: The first price. For the S&P 500, it lets trading begin in 2008.
    start: str | None
    options: dict[str, Any]


MARKETS = {
    "sp500-pairs": Market(STOCKS, "2006-12-28", PAIR_OPTIONS),
    "sp500-pca": Market(
        STOCKS, "2006-12-28", {"select": "pca", "account": "netted", "trade": 63, "copulas": "gaussian"}
    ),
    "recent": Market(RECENT, None, PAIR_OPTIONS),
    # The windows of Tadi and Witzany.
    "coins": Market(COINS, None, PAIR_OPTIONS | {"top": 5, "train": 504, "trade": 168}),
}


def start_market(market: Market, data_directory: Path) -> Run:
    prices = ct.load_prices(data_directory / market.file_name, start=market.start, adjusted=True)
    members: dict[str, Any] = {"members": data_directory / MEMBERS} if market.file_name == STOCKS else {}
    return ct.backtest(prices, **COMMON_OPTIONS, **market.options, **members)._run


def build_table(run: Run, analysis: CopulaValueAnalysis) -> pd.DataFrame:
    """Build each row's Sharpe ratios before and after costs, and its `copula_value`."""
    periods_per_year, returns = run.periods_per_year, run.simulation.excess_returns
    gross_returns = run.simulate_at_fee(0.0, include_other_costs=False).excess_returns
    lower, upper = estimate_sharpe_interval(returns, periods_per_year, run.config.seed).T
    columns = {
        "gross": compute_sharpe(gross_returns, periods_per_year),
        "net": compute_sharpe(returns, periods_per_year),
        "95% from": lower,
        "to": upper,
        "trades": np.bincount(run.simulation.trades.variant, minlength=len(run.names)),
    }
    values = pd.DataFrame({name: value.to_dict() for name, value in analysis.results.items()}).T
    table = pd.DataFrame(columns, run.names).join(values)
    if run.config.account == "separate":
        for hedge in HEDGES[1:]:
            hedged_returns = run.replace_options(hedge=hedge).simulate().excess_returns
            table[f"net, {hedge}"] = compute_sharpe(hedged_returns, periods_per_year)
    return table


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.methods", description=__doc__)
    parser.add_argument("markets", nargs="*", choices=list(MARKETS), help="by default, all")
    parser.add_argument("--data", type=Path, required=True, help="the directory of the price files")
    arguments = parser.parse_args()
    for name in arguments.markets or MARKETS:
        start_time = time.process_time()
        run = start_market(MARKETS[name], arguments.data)
        analysis = CopulaValueAnalysis(run)
        table, (first, last) = build_table(run, analysis), run.trading_dates[[0, -1]]
        print(f"## {name}, {first:%Y-%m-%d} to {last:%Y-%m-%d}\n\n{table.round(3).to_markdown()}\n")
        print(
            f"{analysis.format_finding()}\n\n{time.process_time() - start_time:,.0f} CPU seconds\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
