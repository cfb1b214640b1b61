"""Collects the warnings of a backtest: one of each kind in order of severity, and its notes."""

from typing import NamedTuple

import numpy as np

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.options import format_flag
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.checks import list_gaps, summarize_gaps
from copulatrade.diagnostics import Diagnostic, split_diagnostics
from copulatrade.engine.strategy_set import is_vectorized
from copulatrade.errors import format_list
from copulatrade.execution.records import ExitReason
from copulatrade.execution.run import Run
from copulatrade.strategies.ou import OrnsteinUhlenbeck
from copulatrade.validation.cost_warnings import collect_cost_warnings, format_lot_size
from copulatrade.validation.formation_warnings import (
    check_price_gaps,
    collect_fit_warnings,
    collect_selection_warnings,
)

#: The assumption that a value of zero implies, by option.
_ZERO_OPTION_TEXT = {
    "lag": "orders are filled at the very close that produced them",
    "fee_bps": "there are no fees",
    "slippage_bps": "there is no slippage",
    "borrow_bps": "shorts cost nothing",
}


def check_optimistic_assumptions(config: BacktestConfig) -> list[str]:
    """Warn if a preset leaves the lag or a cost at zero, or else if the lag is zero.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    """
    name, zero_options = config.preset, [key for key in _ZERO_OPTION_TEXT if getattr(config, key) == 0]
    if not (name and zero_options):
        text = "With --lag 0 each order is filled at the close that produced it, which is optimistic."
        return [] if config.lag else [Diagnostic(f"{text} Use --lag 1.", "no lag")]
    remedy = " ".join(f"{format_flag(key)} {getattr(BacktestConfig, key):g}" for key in zero_options)
    text = (
        f"The {name} preset keeps assumptions of its paper that cannot be traded: "
        f"{'; '.join(_ZERO_OPTION_TEXT[key] for key in zero_options)}. For ones that can, add {remedy}."
    )
    return [Diagnostic(text, "preset")]


#: A limit is reported if it binds on a larger fraction of the bars.
_MAX_BINDING_FRACTION = 0.01
_RUIN_REMEDY = "Lower --leverage, or set --stop-loss."
DELISTING_REMEDY = "A real delisting may have paid less: set --delisting-return, such as -0.3."
UNUSED_SERIES_WARNING = "--series has no effect, because only a plug-in reads it. Name yours with --strategy."
#: The indicators that are NaN where a built-in strategy rejects a window's spread.
_SPREAD_SCORES = ("zscore", "s_score", "score_over_level")


class RunWarnings(NamedTuple):
    """The warnings of a backtest, split by importance."""

    #: About what was traded, and with a remedy.
    main: list[str]
    #: The notes: facts that need no action, further cases of a kind, and faults of untraded tickers.
    details: list[str]


def collect_run_warnings(run: Run) -> RunWarnings:
    """Collect all warnings about a backtest's data, options and trades.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    inputs, formation, config, windows = run.inputs, run.formation, run.config, run.windows
    is_traded = np.zeros(len(windows.tickers), dtype=bool)
    is_traded[windows.required_columns] = True
    untraded_tickers = set(windows.tickers[~is_traded])
    untraded_warnings = dict.fromkeys(
        text for text in inputs.warnings if _concerns_only(text, untraded_tickers)
    )
    # The start-date test reads up to `train` bars before the first window.
    first_used_bar = max(0, int(windows.train_start.min()) - config.train) if config.trade_from else 0
    all_gaps = list_gaps(inputs.prices, inputs.exclusions)
    has_traded_gap = not all(_concerns_only(text, untraded_tickers) for text in all_gaps)
    warnings, notes = split_diagnostics(
        [
            *(text for text in inputs.warnings if text not in untraded_warnings),
            *_check_ruin(run),
            *check_optimistic_assumptions(config),
            *(
                summarize_gaps(inputs.prices.iloc[first_used_bar:, is_traded], inputs.exclusions)
                if has_traded_gap
                else ()
            ),
            *collect_selection_warnings(formation, config, inputs),
            *_check_delistings(run),
            *collect_cost_warnings(run),
            *_check_skipped_trades(run),
            *_check_idle_variants(run),
            *_check_default_max_gross(run),
            *collect_fit_warnings(formation),
            *_check_unused_options(run),
            *(Diagnostic(text, "calendar") for text in inputs.calendar_notes),
            *check_price_gaps(windows, inputs),
        ]
    )
    return RunWarnings(warnings, [*notes, *untraded_warnings, *all_gaps])


def count_clamped_windows(run: Run) -> dict[str, int]:
    """Count the windows whose fit was clamped to its family's range, by name of each variant with a copula.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    calibration = run.formation.calibration
    if not calibration.model.copulas:
        return {}
    counts = calibration.collect_attribute("clamped").sum(axis=1)
    return {
        name: int(counts[index])
        for name, index in zip(run.names, run.copula_indices, strict=True)
        if index is not None
    }


def _concerns_only(text: str, tickers: set[str]) -> bool:
    named = Diagnostic.from_text(text).tickers
    return bool(named) and tickers.issuperset(named)


def _check_unused_options(run: Run) -> list[str]:
    config = run.config
    selects_family = {"auto", "vine"} & {*run.copulas, config.targets_by}
    warnings: list[str] = []
    if config.is_changed("candidates") and not (selects_family or config.preset):
        text = "--candidates has no effect, because only --copula auto and vine choose among families."
        warnings.append(Diagnostic(f"{text} Drop it, or use --copula auto.", "unused option"))
    if config.series and is_vectorized(run.strategy):
        warnings.append(Diagnostic(UNUSED_SERIES_WARNING, "unused series"))
    return warnings


def _check_default_max_gross(run: Run) -> list[str]:
    """Warn if `max_gross`, the only limit that is active by default, binds."""
    config = run.config
    if config.account != "netted" or config.is_changed("max_gross"):
        return []
    fractions = run.ledger_simulation.bar_summaries.totals["max_gross"] / len(run.trading_dates)
    cases = [
        f"{fraction:.0%} for {name}"
        for name, fraction in zip(run.names, fractions, strict=True)
        if fraction > _MAX_BINDING_FRACTION
    ]
    text = (
        f"Positions were scaled down to the default --max-gross of {config.max_gross:g}. "
        f"The share of bars on which that limit was binding is {format_list(cases)}. "
        "Raise --max-gross, or lower --leverage."
    )
    return [Diagnostic(text, "limit")] if cases else []


def _check_ruin(run: Run) -> list[str]:
    windows, simulation, names = run.windows, run.ledger_simulation, run.names
    warnings: list[str] = []
    if len(ruined := simulation.accounts[simulation.accounts.ruin_bar >= 0]):
        cases = [
            f"{names[record.variant]} on {format_timestamp(windows.dates[record.ruin_bar])}"
            for record in ruined
        ]
        text = f"Equity reached zero, and its trading stopped: {format_list(cases, 7)}."
        if shortfalls := [
            f"{record.shortfall:,.0f} for {names[record.variant]}"
            for record in ruined
            if record.shortfall > 0
        ]:
            text += (
                " The shortfall, which is owed on top and is left out of the results, is "
                f"{format_list(shortfalls, 7)}."
            )
        warnings.append(Diagnostic(f"{text} {_RUIN_REMEDY}", "ruin"))
    trades = simulation.trades
    if len(
        ruined_trades := trades[
            (trades.exit_reason == ExitReason.RUIN)
            & (trades.exit != simulation.accounts.ruin_bar[trades.variant])
        ]
    ):
        cases = [
            f"{names[record.variant]} on {format_timestamp(windows.dates[record.exit_order_bar])} "
            f"({windows.labels[record.row]})"
            for record in ruined_trades
        ]
        text = (
            "A pair's equity reached zero, so it was closed and left out of the rest of its window: "
            f"{format_list(cases, 7)}. The account paid what it lost beyond that. {_RUIN_REMEDY}"
        )
        warnings.append(
            Diagnostic(text, "pair ruin", windows.tickers[np.unique(windows.members[ruined_trades.row])])
        )
    return warnings


def summarize_delistings(run: Run) -> dict[str, dict[str, float]]:
    """Return the count and the profit of the trades that a delisting closed, by variant name.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    trades = run.ledger_simulation.trades
    is_delisted = run.exit_reasons == ExitReason.NO_PRICE
    counts, profits = (
        np.bincount(trades.variant[is_delisted], weights, len(run.names))
        for weights in (None, trades.profit[is_delisted])
    )
    return {
        name: {"trades": int(count), "profit": float(profit)}
        for name, count, profit in zip(run.names, counts, profits, strict=True)
    }


def _check_delistings(run: Run) -> list[str]:
    windows, config = run.windows, run.config
    delisting_bars = windows.price_matrix.find_delisting_bars(windows.trade_start, windows.required_columns.T)
    trades, last_bars = run.ledger_simulation.trades, windows.trade_end - 1 + config.lag
    np.maximum.at(last_bars, trades.row, trades.exit)
    member_indices, window_indices = np.nonzero(
        delisting_bars <= np.minimum(last_bars, len(windows.dates) - 1)
    )
    if not window_indices.size:
        return []
    cases = dict.fromkeys(
        f"{windows.tickers[ticker]} on {format_timestamp(windows.dates[bar])}"
        for bar, ticker in sorted(
            zip(
                delisting_bars[member_indices, window_indices],
                windows.required_columns[window_indices, member_indices],
                strict=True,
            )
        )
    )
    descriptions = [
        f"{totals['trades']:,} of {name}, which earned {totals['profit']:,.0f}"
        for name, totals in summarize_delistings(run).items()
        if totals["trades"]
    ]
    is_assumed = config.is_changed("delisting_return")
    kind = "idle_delisting" if not descriptions else "assumed_delisting" if is_assumed else "delisting"
    text = (
        f"After over {config.max_gap:,} bars without a price, these count as delisted: "
        f"{format_list(cases, 6)}."
    )
    if descriptions:
        text += (
            f" The trades that ended so, with a delisting return of {config.delisting_return:.0%}, are "
            f"{'; '.join(descriptions)}."
        )
        text += "" if is_assumed else f" {DELISTING_REMEDY}"
    else:
        text += " No trade was open."
    return [
        Diagnostic(
            text,
            kind,
            windows.tickers[np.unique(windows.required_columns[window_indices, member_indices])],
        )
    ]


def count_skipped_trades(run: Run) -> dict[str, int]:
    """Count the trades that were skipped because a leg rounded to zero shares, by variant name.

    Parameters
    ----------
    run : Run
        The backtest.
    """
    return dict(zip(run.names, run.ledger_simulation.accounts.skipped_trade_count.tolist(), strict=True))


def _check_skipped_trades(run: Run) -> list[str]:
    config = run.config
    warnings: list[str] = []
    skipped = [f"{count:,} of {name}" for name, count in count_skipped_trades(run).items() if count]
    if skipped and (lots := format_lot_size(config, run.inputs)):
        text = f"A leg rounds to no shares {lots}. Trades skipped"
        if config.account == "netted":
            text = f"A target rounds to no shares {lots}, which leaves pairs unhedged. Orders skipped"
        warnings.append(
            Diagnostic(f"{text}: {format_list(skipped)}. Raise --capital, or lower --lot.", "lots")
        )
    return warnings


def _explain_no_trades(run: Run, name: str) -> str:
    """Return the cause, if it is known, and the remedy for a variant without trades."""
    strategy_signals = next(signals for signals in run.strategy_signals if name in signals.names)
    strategy, indicators = strategy_signals.strategy, strategy_signals.signal_result.indicators
    if not any(np.isnan(indicators[key]).all() for key in _SPREAD_SCORES if key in indicators):
        return "Try a longer period, other tickers or a lower entry threshold."
    if isinstance(strategy, OrnsteinUhlenbeck):
        return (
            f"In no window does the spread revert with a half-life of at most {strategy.max_half_life:g} "
            "bars. Raise max_half_life with --param, or choose other tickers."
        )
    return (
        "No window's spread can be traded: it fails its test, or is only rounding error, as when one price "
        "is a multiple of the other. Choose other tickers, or another --train."
    )


def _check_idle_variants(run: Run) -> list[str]:
    config, traded_variants = run.config, run.ledger_simulation.trades.variant
    names_by_cause: dict[str, list[str]] = {}
    for index, name in enumerate(run.names):
        if index not in traded_variants:
            names_by_cause.setdefault(_explain_no_trades(run, name), []).append(name)
    text = " ".join(
        f"No trades were made by {format_list(names)}. {cause}" for cause, names in names_by_cause.items()
    )
    warnings: list[str] = [Diagnostic(text, "no trades")] if text else []
    turnover = run.ledger_simulation.accounts.turnover
    if unfilled_names := [
        name for index, name in enumerate(run.names) if index in traded_variants and not turnover[index]
    ]:
        text = (
            f"No order was filled for {format_list(unfilled_names)}, so its trades were only on paper. "
            f"The targets cancelled, stayed within --buffer {config.buffer:g}, or rounded to no shares. "
            "Lower --buffer, or raise --capital."
        )
        warnings.append(Diagnostic(text, "no fills"))
    return warnings
