"""The trading stage of a backtest: from a formation's mispricing to signals, trades and metrics."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.strategy_names import name_strategies
from copulatrade.data.liquidity import Liquidity
from copulatrade.engine.formation import Formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.mispricing import Calibration
from copulatrade.engine.rows import Blend, StrategySignals
from copulatrade.engine.strategy_set import StrategySet
from copulatrade.engine.window_table import WindowTable
from copulatrade.execution.reconciliation import VectorbtReconciliation
from copulatrade.execution.records import ExitReason
from copulatrade.execution.simulation import (
    DetailLevel,
    SimulationInput,
    SimulationResult,
    Variant,
    simulate_variants,
)
from copulatrade.execution.simulation_input import SimulationInputBuilder, apply_flat_fee
from copulatrade.stats.metrics import METRIC_NAMES, compute_return_metrics, count_trades

#: Limit on variants times bars in a batch of `Run.simulate_statistic`.
_MAX_BATCH_BAR_COUNT = 2**19


def compute_metrics(simulation: SimulationResult, periods_per_year: float) -> dict[str, np.ndarray]:
    """Compute every metric, each with shape (result_count,).

    Parameters
    ----------
    simulation : SimulationResult
        Ledger output that includes trades.
    periods_per_year : float
        Annualization factor.
    """
    metrics = compute_return_metrics(
        simulation.returns, periods_per_year, growth=simulation.equity, excess=simulation.excess_returns
    )
    metrics |= compute_trade_metrics(simulation, simulation.equity.shape[1], periods_per_year)
    return {key: metrics[key] for key in METRIC_NAMES}


def compute_trade_metrics(
    simulation: SimulationResult, bar_count: int | np.ndarray, periods_per_year: float
) -> dict[str, np.ndarray]:
    """Compute trade count, win rate, exposure and annualized turnover for each result row.

    Parameters
    ----------
    simulation : SimulationResult
        Ledger output that includes trades.
    bar_count : int or ndarray of shape (result_count,)
        Number of trading bars.
    periods_per_year : float
        Annualization factor for turnover.
    """
    metrics = count_trades(simulation.trades.variant, simulation.trades.profit, len(simulation.equity))
    return metrics | {
        "exposure": simulation.accounts.invested_bar_count / bar_count,
        "turnover": simulation.accounts.turnover * periods_per_year / bar_count,
    }


def get_periods_per_year(config: BacktestConfig, inputs: BacktestData) -> float:
    """Get the annualization factor: the option if it is set, otherwise the data's.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Loaded data.
    """
    return config.periods_per_year or inputs.metadata["periods_per_year"]


@dataclass(frozen=True, eq=False)
class Run:
    """One backtest as arrays. Each stage is computed on first access."""

    config: BacktestConfig
    inputs: BacktestData
    formation: Formation
    strategy_signals: list[StrategySignals]
    #: Lets runs of the same `inputs` and `formation` share arrays. By default a run has its own.
    shared_builder: SimulationInputBuilder | None = None
    #: Whether orders are sized on the starting capital instead of equity.
    fixed_capital: bool = False
    #: Whether the blend is the only result row, as in `signal` and `track`.
    blend_only: bool = False
    #: Thread limit of the full simulation, the tests of the result and saving it. None uses every core.
    thread_count: int | None = None

    @property
    def dates(self) -> pd.DatetimeIndex:
        """Timestamps of all bars, training bars included."""
        return self.formation.windows.dates

    @property
    def first_trading_bar(self) -> int:
        """Index in `dates` of the first trading bar."""
        return self.formation.windows.first_trading_bar

    @property
    def trading_dates(self) -> pd.DatetimeIndex:
        """Timestamps of the trading bars."""
        return self.dates[self.first_trading_bar :]

    @property
    def tickers(self) -> np.ndarray:
        """Ticker of each price column."""
        return self.formation.windows.tickers

    @property
    def windows(self) -> WindowTable:
        """The window table, with one row for each (window, pair)."""
        return self.formation.windows

    @property
    def mark_prices(self) -> np.ndarray:
        """Last available adjusted close, with shape (bar_count, ticker_count)."""
        return self.formation.windows.price_matrix.mark_prices

    @property
    def names(self) -> list[str]:
        """Name of each result row."""
        return [signals.names[layer] for signals, layer in self.list_signal_layers()]

    @property
    def periods_per_year(self) -> float:
        """Annualization factor."""
        return get_periods_per_year(self.config, self.inputs)

    @property
    def leg_weights(self) -> np.ndarray:
        """Signed weights at signal +1 on each row's first bar, with shape (row_count, member_count)."""
        return self.formation.get_hedge(self.config).compute_leg_weights(self.config.leverage)

    @cached_property
    def strategy(self) -> StrategySet:
        """The run's own strategies, as opposed to the baselines and the blend."""
        names = name_strategies(self.config.strategy)
        instances: dict[str, Any] = {
            name: signals.strategy for name, signals in zip(names, self.strategy_signals, strict=False)
        }
        return instances if isinstance(self.config.strategy, dict) else next(iter(instances.values()))

    @property
    def copula_indices(self) -> list[int | None]:
        """Each result row's index into `copulas`, or None if the row has no copula of its own."""
        return [layer if signals.has_copula_layers else None for signals, layer in self.list_signal_layers()]

    @property
    def depends_on_copula(self) -> list[bool]:
        """For each result row, whether a copula affects its signals. None does if all copulas' are equal."""
        dependent = [
            signals
            for signals in self.strategy_signals
            if signals.has_copula_layers and not signals.has_identical_layers
        ]
        return [
            bool(dependent) if isinstance(signals.strategy, Blend) else signals in dependent
            for signals, _ in self.list_signal_layers()
        ]

    @property
    def subjects(self) -> list[str]:
        """Each result row's name in findings: its strategy's name if all copulas give the same signals."""
        return [
            signals.strategy_name if signals.has_identical_layers else signals.names[layer]
            for signals, layer in self.list_signal_layers()
        ]

    @property
    def calibration(self) -> Calibration:
        """Copula fits and mispricing indices of every window."""
        return self.formation.calibration

    @property
    def copulas(self) -> Sequence[str]:
        """Names of the fitted copulas."""
        return self.calibration.model.copulas

    @cached_property
    def _builder(self) -> SimulationInputBuilder:
        return self.shared_builder or SimulationInputBuilder(self.inputs, self.formation)

    @property
    def liquidity(self) -> Liquidity:
        """Liquidity of the traded tickers. Raises `InputError` if one has no volumes."""
        return self._builder.get_liquidity()

    @cached_property
    def simulation_input(self) -> SimulationInput:
        """Everything that the ledger reads besides the signals."""
        return self._builder.build(self.config, self.periods_per_year, self.fixed_capital)

    @property
    def is_signal_blocked(self) -> np.ndarray:
        """Mask of the bars on which `hours` forces the signal to 0."""
        return self.simulation_input.market.bars["is_outside_session"]

    @property
    def is_outside_session(self) -> np.ndarray:
        """Mask of the bars whose return cannot be earned, because `hours` allows no position into them."""
        is_blocked = self.is_signal_blocked
        delay = min(self.config.lag + 1, len(is_blocked))
        return np.concatenate([np.zeros(delay, dtype=bool), is_blocked[: len(is_blocked) - delay]])

    @property
    def signals(self) -> list[np.ndarray]:
        """Signals of each result row, with shape (row_count, window_length), forward-filled through gaps."""
        return [signals.bar_signals[layer] for signals, layer in self.list_signal_layers()]

    @cached_property
    def has_integer_signals(self) -> bool:
        """Whether every signal of every result row is -1, 0 or 1."""
        return all(np.array_equal(signal, np.sign(signal)) for signal in self.signals)

    def simulate(self, detail: DetailLevel = "equity") -> SimulationResult:
        """Run the ledger, without the reconciliation with vectorbt.

        Parameters
        ----------
        detail : {"equity", "trades", "all"}
            Output to keep.
        """
        return simulate_variants(self._list_variants(), detail)

    def simulate_at_fee(
        self, fees: float | np.ndarray, *, include_other_costs: bool = True
    ) -> SimulationResult:
        """Simulate equity with a flat fee in place of commissions and slippage.

        Parameters
        ----------
        fees : float or ndarray of shape (result_count,)
            Fraction of traded value.
        include_other_costs : bool
            Whether to keep borrow, margin interest, impact and funding.
        """
        return simulate_variants(self._list_variants(fees, include_other_costs), "equity")

    def simulate_statistic(
        self,
        statistic: Callable[[SimulationResult], np.ndarray],
        fees: float | np.ndarray | None = None,
        *,
        include_other_costs: bool = True,
    ) -> np.ndarray:
        """Simulate equity in batches of result rows, and keep only a statistic of each row.

        Parameters
        ----------
        statistic : callable
            Reduces a simulation to an array whose first axis is its result rows.
        fees, include_other_costs
            As in `simulate_at_fee`. By default the run's own costs are charged.
        """
        variants = self._list_variants(fees, include_other_costs)
        batch_size = max(1, _MAX_BATCH_BAR_COUNT // len(self.trading_dates))
        return np.concatenate(
            [
                statistic(simulate_variants(variants[first : first + batch_size], "equity"))
                for first in range(0, len(variants), batch_size)
            ]
        )

    def _list_variants(
        self, fees: float | np.ndarray | None = None, include_other_costs: bool = True
    ) -> list[Variant]:
        if fees is None:
            return [(self.simulation_input, signal) for signal in self.signals]
        return [
            (apply_flat_fee(self.simulation_input, fee, include_other_costs=include_other_costs), signal)
            for fee, signal in zip(np.broadcast_to(fees, len(self.signals)), self.signals, strict=True)
        ]

    @cached_property
    def zero_fee_simulation(self) -> SimulationResult:
        """Equity without commissions and slippage."""
        return self.simulate_at_fee(0.0)

    @cached_property
    def reconciliation(self) -> VectorbtReconciliation:
        """The full simulation, and its replay in vectorbt."""
        return VectorbtReconciliation(
            self.simulation_input,
            simulate_variants(self._list_variants(), "all", self.thread_count),
            self.names,
            self.dates,
            self.tickers,
            self.periods_per_year,
            self.thread_count,
        )

    @property
    def ledger_simulation(self) -> SimulationResult:
        """Full ledger output, which needs no vectorbt. Its equity is vectorbt's once `simulation` is read.

        It is a shallow copy, so that the run does not retain the returns that a caller computes from it.
        """
        return replace(self.reconciliation.simulation)

    @cached_property
    def simulation(self) -> SimulationResult:
        """Full ledger output, with the equity that vectorbt computes from its orders."""
        self.reconciliation.reconcile_equity()
        return self.ledger_simulation

    @cached_property
    def exit_reasons(self) -> np.ndarray:
        """`ExitReason` of each trade, with flag stops distinguished from other signal exits."""
        windows, trades = self.windows, self.ledger_simulation.trades
        reasons = np.array(trades.exit_reason)
        for variant_index, (signals, layer) in enumerate(self.list_signal_layers()):
            if signals.signal_result.stopped is not None:
                trade_indices = np.flatnonzero(
                    (trades.variant == variant_index) & (reasons == ExitReason.SIGNAL)
                )
                row = trades.closing_row[trade_indices]
                is_flag_stop = windows.expand_to_bars(signals.signal_result.stopped[layer], False)
                window_bar = trades.exit_order_bar[trade_indices] - windows.trade_start[row]
                reasons[trade_indices[is_flag_stop[row, window_bar]]] = ExitReason.FLAG_STOP
        return reasons

    def replace_options(self, **options: Any) -> Run:
        """Copy the run with the same signals and other execution options.

        Parameters
        ----------
        **options
            Fields of `BacktestConfig` that do not affect signals.
        """
        return replace(self, config=replace(self.config, **options), shared_builder=self._builder)

    def replace_lag(self, lag: int) -> Run:
        """Copy the run with the same signals and another lag.

        Parameters
        ----------
        lag : int
            Bars from signal to fill. With 0, orders fill at the signal's close.
        """
        return (
            self
            if lag == self.config.lag
            else self.replace_options(lag=lag, fill=self.config.fill if lag else "close")
        )

    def list_signal_layers(self) -> list[tuple[StrategySignals, int]]:
        """List the `StrategySignals` of each result row, with the row's layer index in it."""
        traded = self.strategy_signals[-1:] if self.blend_only else self.strategy_signals
        return [(signals, layer) for signals in traded for layer in range(len(signals.names))]
