"""Exposure and profit by ticker and group, limit usage, and portfolio risk."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.backtest.costs import COST_COLUMNS
from copulatrade.data.calendar import format_timestamp
from copulatrade.execution.holdings import compute_held_shares
from copulatrade.execution.run import Run
from copulatrade.execution.tables import build_bar_table, split_rows
from copulatrade.parallel.threads import map_in_threads
from copulatrade.reporting.downsampling import average_in_buckets
from copulatrade.reporting.figures.performance import Activity
from copulatrade.reporting.tables import REMAINDER_LABEL
from copulatrade.stats.metrics import compute_return_metrics
from copulatrade.stats.portfolio_risk import MAX_BAR_COUNT, estimate_portfolio_risk

LIMIT_OPTIONS = ("max_weight", "max_group", "max_gross")
NO_GROUP = "(none)"


class _RowExposure(NamedTuple):
    """One result row. Its tables have `mean_gross`, `mean_net`, `max_gross`, `last_net`, `profit`."""

    tickers: pd.DataFrame
    groups: pd.DataFrame | None
    #: Shape (ticker_count,), after the last close.
    final_weights: np.ndarray
    largest_position: dict[str, Any] | None
    #: Number of holdings, summed over bars.
    position_count: int


class _RowUsage(NamedTuple):
    """How much of its equity one result row used."""

    #: The keys `invested`, `net` and `max_gross` of the summary.
    totals: dict[str, float]
    #: Shape (3, bucket_count): the first three fields of `Activity`.
    bucket_means: np.ndarray


@dataclass(frozen=True, eq=False)
class ExposureReport:
    """Exposures of a backtest. A weight is a position's value over equity, netted over a ticker's pairs.

    Parameters
    ----------
    run : Run
        The backtest.
    """

    run: Run

    def iter_exposure_tables(self) -> Iterator[pd.DataFrame]:
        """Yield in parts the long, short, gross and net exposure by result row and bar."""
        dates = self.run.trading_dates
        for variant_index, name in enumerate(self.run.names):
            weights = self.run.simulation.bar_summaries.load_columns(variant_index, "long", "short")
            weights /= self._compute_equity(variant_index)
            for bars in split_rows(len(dates)):
                long, short = (side[bars] for side in weights)
                columns = {"long": long, "short": short, "gross": long + short, "net": long - short}
                yield build_bar_table(dates[bars], name, columns)

    @property
    def position_count(self) -> int:
        """Number of holdings, summed over result rows and bars."""
        return sum(row_exposure.position_count for row_exposure in self._row_exposures)

    @cached_property
    def tickers(self) -> pd.DataFrame:
        """Exposure and profit after trading costs, by ticker. A remainder row holds the holding costs."""
        return pd.concat([row_exposure.tickers for row_exposure in self._row_exposures], ignore_index=True)

    @cached_property
    def groups(self) -> pd.DataFrame | None:
        if self.run.inputs.groups is None:
            return None
        return pd.concat([row_exposure.groups for row_exposure in self._row_exposures], ignore_index=True)

    @cached_property
    def summary(self) -> dict[str, dict[str, Any]]:
        """Exposure and risk by result row. Only a netted account has `limits` and `savings`."""
        run = self.run
        netted, sample_cache, summaries = run.config.account == "netted", {}, {}  # type: ignore[var-annotated]
        savings = self._compute_netting_savings() if netted else [None] * len(run.names)
        limits = [key for key in LIMIT_OPTIONS if getattr(run.config, key)]
        marks, totals = self._mark_prices[-MAX_BAR_COUNT - 1 :], run.simulation.bar_summaries.totals
        bar_count = len(run.trading_dates)
        for variant_index, (name, row_exposure) in enumerate(
            zip(run.names, self._row_exposures, strict=True)
        ):
            held_indices = np.flatnonzero(row_exposure.final_weights)
            returns = marks[1:, held_indices] / marks[:-1, held_indices] - 1
            summaries[name] = {
                **self._row_usages[variant_index].totals,
                "largest": row_exposure.largest_position,
                "holdings": len(held_indices),
                "risk": estimate_portfolio_risk(
                    row_exposure.final_weights[held_indices], returns, run.config.seed, sample_cache
                ),
                "limits": {key: totals[key][variant_index] / bar_count for key in limits} if netted else None,
                "savings": savings[variant_index],
            }
        return summaries

    def build_activity(self, name: str) -> Activity:
        """Collect the exposure, turnover and costs of the result row `name`."""
        simulation, index = self.run.simulation, self.run.names.index(name)
        gross, net, traded = self._row_usages[index].bucket_means
        profit = self.run.config.capital * (simulation.equity[index, -1] - 1)
        costs = {column: simulation.bar_summaries.totals[column][index] for column in COST_COLUMNS}
        return Activity(gross, net, traded, simulation.excess_returns[index], profit, **costs)

    @property
    def _mark_prices(self) -> np.ndarray:
        """The ledger's marks, with shape (bar_count, ticker_count), in the units of its share counts."""
        return self.run.simulation_input.market.quotes["mark"]

    def _compute_equity(self, variant_index: int) -> np.ndarray:
        """Compute equity in currency units, as a divisor: infinite after ruin, so that weights are zero."""
        growth = self.run.simulation.equity[variant_index]
        return self.run.config.capital * np.where(growth > 0, growth, np.inf)

    def _map_rows[T](self, function: Callable[[int], T]) -> list[T]:
        return map_in_threads(
            function, range(len(self.run.names)), "Measuring exposure", self.run.thread_count
        )

    @cached_property
    def _row_usages(self) -> list[_RowUsage]:
        return self._map_rows(self._compute_row_usage)

    def _compute_row_usage(self, variant_index: int) -> _RowUsage:
        long, short, traded = self.run.simulation.bar_summaries.load_columns(
            variant_index, "long", "short", "traded"
        )
        equity = self._compute_equity(variant_index)
        gross, net = (long + short) / equity, (long - short) / equity
        traded /= np.append(self.run.config.capital, equity[:-1])
        return _RowUsage(
            {"invested": gross.mean(), "net": net.mean(), "max_gross": gross.max()},
            np.array([average_in_buckets(values) for values in (gross, net, traded)]),
        )

    @cached_property
    def _row_exposures(self) -> list[_RowExposure]:
        return self._map_rows(self._compute_row_exposure)

    def _compute_row_exposure(self, variant_index: int) -> _RowExposure:
        run = self.run
        weights = compute_held_shares(run.simulation_input, run.simulation, variant_index)
        position_count = int(np.count_nonzero(weights))
        np.multiply(weights, self._mark_prices[run.first_trading_bar :], out=weights, where=weights != 0)
        weights /= self._compute_equity(variant_index)[:, None]
        # By (ticker, bar), because NumPy reduces a long last axis much faster than a long first one.
        weights = np.ascontiguousarray(weights.T)
        sizes, profits = np.abs(weights), self._compute_ticker_profits(variant_index)
        traded_indices = np.flatnonzero(sizes.any(axis=1) | (profits != 0))
        remainder = run.config.capital * (run.simulation.equity[variant_index, -1] - 1) - profits.sum()

        def build_table(
            labels: dict[str, Any], gross: np.ndarray, net: np.ndarray, profit: Any
        ) -> pd.DataFrame:
            exposure = {"mean_gross": gross.mean(axis=1), "mean_net": net.mean(axis=1)}
            exposure |= {"max_gross": gross.max(axis=1), "last_net": net[:, -1]}
            order = np.argsort(-exposure["mean_gross"], kind="stable")
            return pd.DataFrame(
                {
                    "copula": run.names[variant_index],
                    **{key: [*texts[order], REMAINDER_LABEL] for key, texts in labels.items()},
                    **{key: np.append(values[order], 0.0) for key, values in exposure.items()},
                    "profit": np.append(profit[order], remainder),
                }
            )

        labels, groups = {"ticker": run.tickers[traded_indices]}, None
        if run.inputs.groups is not None:
            labels["group"] = (
                pd.Series(run.inputs.groups, dtype=object).fillna(NO_GROUP).to_numpy()[traded_indices]
            )
            group_indices, names = pd.factorize(labels["group"])
            membership = np.eye(len(names))[:, group_indices]
            sums = (membership @ values[traded_indices] for values in (sizes, weights, profits))
            groups = build_table({"group": names}, *sums)
        bar = sizes.max(axis=0).argmax()
        ticker = sizes[:, bar].argmax()
        largest = {
            "ticker": str(run.tickers[ticker]),
            "weight": weights[ticker, bar],
            "date": format_timestamp(run.trading_dates[bar]),
        }
        tickers = build_table(labels, sizes[traded_indices], weights[traded_indices], profits[traded_indices])
        return _RowExposure(
            tickers, groups, weights[:, -1].copy(), largest if sizes[ticker, bar] else None, position_count
        )

    def _compute_ticker_profits(self, variant_index: int) -> np.ndarray:
        """Compute each ticker's profit: the final value of its fills less their cost."""
        simulation, marks = self.run.simulation, self._mark_prices
        fills = simulation.select_fills(variant_index)
        final_marks = marks[
            simulation.accounts.ruin_bar[variant_index], fills.ticker
        ]  # -1 if it was not ruined
        gains = fills.shares * (final_marks - fills.price) - fills.fee - fills.slippage - fills.impact
        return np.bincount(fills.ticker, gains, marks.shape[1]).astype(float)

    def _compute_netting_savings(self) -> list[Any]:
        """Compute annual turnover before netting, after netting, and after the buffer.

        The saving of each step is its reduction in turnover times the run's mean cost per dollar traded.
        """
        run, simulation = self.run, self.run.simulation
        annualization = run.periods_per_year / simulation.equity.shape[1]
        unbuffered = run.replace_options(buffer=0.0).simulate() if run.config.buffer else simulation
        sharpes = compute_return_metrics(
            unbuffered.returns,
            run.periods_per_year,
            growth=unbuffered.equity,
            excess=unbuffered.excess_returns,
        )["sharpe"]
        savings, totals = [], simulation.bar_summaries.totals
        for variant_index in range(len(run.names)):
            (unnetted_values,) = simulation.bar_summaries.load_columns(variant_index, "unnetted_value")
            previous_equity = np.append(run.config.capital, self._compute_equity(variant_index)[:-1])
            requested = annualization * (unnetted_values / previous_equity).sum()
            netted, traded = (
                annualization * result.accounts.turnover[variant_index] for result in (unbuffered, simulation)
            )
            costs = sum(totals[field][variant_index] for field in ("fees", "slippage", "impact"))
            traded_value = totals["traded"][variant_index]
            cost_rate = costs / traded_value if traded_value else 0.0
            savings.append(
                {
                    "turnover": {"asked": requested, "netted": netted, "traded": traded},
                    "netting": cost_rate * (requested - netted),
                    "buffer": cost_rate * (netted - traded),
                    "sharpe_without_buffer": sharpes[variant_index],
                }
            )
        return savings
