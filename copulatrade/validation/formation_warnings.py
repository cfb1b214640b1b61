"""Warnings about pair selection and copula fits, which are independent of the strategy and costs."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.data.calendar import format_timestamp
from copulatrade.data.quality.exclusions import build_exclusion_mask
from copulatrade.data.tables import Membership
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.formation import Formation
from copulatrade.engine.inputs import BacktestData
from copulatrade.engine.pair_fits import WEAK_TAU
from copulatrade.engine.window_table import WindowTable
from copulatrade.errors import format_count, format_list
from copulatrade.execution.costs.schedule import build_cost_schedule
from copulatrade.selection import BaseSelector, create_selector

#: Half of equity is in leg A, so beyond this a basket needs more than a margin account's twofold leverage.
_MAX_BASKET_GROSS = 3
#: If a smaller fraction of the index members has prices, the coverage is a warning instead of a note.
MIN_MEMBER_COVERAGE = 0.9
#: The lower bound of a spread's standard deviation reads about this many bars of each training period.
_BOUND_BAR_COUNT = 16
SURVIVORSHIP_WARNING = Diagnostic(
    "If these tickers are today's index members or other survivors, the result carries survivorship bias: "
    "companies that failed are missing. Pass point-in-time index membership as --members.",
    "survivorship",
)


def collect_formation_warnings(
    formation: Formation, config: BacktestConfig, inputs: BacktestData
) -> list[str]:
    """Collect the warnings about selection, fits and missing prices.

    Parameters
    ----------
    formation : Formation
        Selected pairs and fitted copulas.
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices and tables.
    """
    return [
        *collect_selection_warnings(formation, config, inputs),
        *collect_fit_warnings(formation),
        *check_price_gaps(formation.windows, inputs),
    ]


def collect_selection_warnings(
    formation: Formation, config: BacktestConfig, inputs: BacktestData
) -> list[str]:
    """Collect the warnings about survivorship, twin listings, basket exposure and windows with too few pairs.

    Parameters
    ----------
    formation : Formation
        Selected pairs and fitted copulas.
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices and tables.
    """
    windows, selector = formation.windows, formation.selector
    warnings = (
        [_describe_survivorship(windows, inputs), *check_ungrouped_tickers(config, inputs)]
        if selector.is_data_driven
        else []
    )
    warnings += _check_twin_listings(windows, config, inputs)
    # A netted account offsets the baskets against each other, and has its own limit on gross exposure.
    is_offset = config.account == "netted" and selector.kind == "portfolio"
    if not is_offset and (gross := np.abs(windows.weights).sum(axis=1)).max() > _MAX_BASKET_GROSS:
        remedy = "Use --account netted" if selector.kind == "portfolio" else "Set a lower --max-donors"
        text = (
            f"The basket's gross exposure is above {_MAX_BASKET_GROSS} in "
            f"{np.count_nonzero(gross > _MAX_BASKET_GROSS):,} of {len(windows):,} windows, and reaches "
            f"{gross.max():.1f}. No margin requirement is modelled. {remedy}."
        )
        warnings.append(Diagnostic(text, "basket_gross"))
    _, counts = windows.span_row_ranges
    if empty_count := len(windows.schedule.spans) - len(counts):
        warnings.append(
            Diagnostic(
                f"{empty_count:,} windows are not traded: {_explain_idle_windows(selector, inputs)}.",
                "idle_windows",
            )
        )
    if selector.requested_count and (short_count := np.count_nonzero(counts < selector.requested_count)):
        text = (
            f"{short_count:,} windows have fewer than {selector.requested_count} eligible "
            f"{selector.pick_noun}, which share all the capital."
        )
        warnings.append(Diagnostic(text, "few_picks"))
    notes = selector.collect_notes(len(formation.calibration.model.copulas))
    return warnings + [Diagnostic(text, kind) for kind, text in notes.items()]


def _explain_idle_windows(selector: BaseSelector, inputs: BacktestData) -> str:
    reasons = [selector.rejection_reason, "the tickers have too few training prices"]
    if inputs.members is not None or inputs.groups is not None:
        reasons.append("are not in --members or --groups")
    return ", or ".join(filter(None, reasons))


def check_ungrouped_tickers(config: BacktestConfig, inputs: BacktestData) -> list[str]:
    """Warn about the tickers that `groups` omits.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices and groups.
    """
    if inputs.groups is None:
        return []
    exempt_tickers = set(map(str.casefold, create_selector(config).auxiliary_tickers))
    ungrouped_tickers = inputs.prices.columns[inputs.groups.isna().to_numpy()]
    if not (names := [name for name in ungrouped_tickers if name.casefold() not in exempt_tickers]):
        return []
    text = (
        f"--groups has no group for {format_count(len(names), 'ticker')}, which cannot be picked: "
        f"{format_list(names, 6)}. If it lacks the companies that failed, the result carries survivorship "
        "bias. Add them to the table in --groups."
    )
    return [Diagnostic(text, "ungrouped", names)]


def _describe_survivorship(windows: WindowTable, inputs: BacktestData) -> str:
    if inputs.members is None:
        return SURVIVORSHIP_WARNING
    priced_fraction = Membership(inputs.members).compute_price_coverage(
        inputs.prices.iloc[np.unique(windows.trade_start) - 1]
    )
    named_text = "" if windows.selector.uses_all_tickers else "were among the tickers named and "
    remainder_text = " The rest could not be picked." if priced_fraction.min() < 1 else ""
    if priced_fraction.min() < MIN_MEMBER_COVERAGE:
        remainder_text += " Add their prices to --data, or set a later --start."
    return Diagnostic(
        f"When pairs were picked, {priced_fraction.mean():.0%} of the members {named_text}had prices on "
        f"average, and {priced_fraction.min():.0%} at the least, on "
        f"{format_timestamp(priced_fraction.idxmin())}.{remainder_text}",
        "member_coverage" if priced_fraction.min() >= MIN_MEMBER_COVERAGE else "survivorship",
    )


def compute_round_trip_costs(config: BacktestConfig, inputs: BacktestData) -> np.ndarray:
    """Compute the fees and slippage of opening and closing a position, as a fraction of its value.

    Parameters
    ----------
    config : BacktestConfig
        Options of the run.
    inputs : BacktestData
        Its prices and cost tables.

    Returns
    -------
    ndarray of shape (ticker_count,)
        The median over the rows of the cost schedule.
    """
    rates = build_cost_schedule(config, inputs.costs, inputs.dated_costs, inputs.prices)
    return np.asarray(2 * np.median(rates["fee"] + rates["slippage"], axis=0))


def format_twin_warning(labels: Iterable[str], remedy: str) -> str:
    """Format the warning about pairs whose spread is smaller than the costs.

    Parameters
    ----------
    labels : iterable of str
        Names of the pairs.
    remedy : str
        The closing sentence.
    """
    return (
        "The spread's standard deviation is below the cost of a round trip, as for two listings of one "
        f"asset, in {format_list(labels, 8)}. {remedy}"
    )


def _bound_spread_deviation(windows: WindowTable, rows: np.ndarray) -> np.ndarray:
    """Return a lower bound of each training spread's standard deviation, or NaN if a member lacks a price.

    The sum of squared deviations of a sample is at least that of any subset about the subset's own mean.
    """
    bars = windows.get_training_bars(rows)
    subset = bars[:, :: max(1, bars.shape[1] // _BOUND_BAR_COUNT)]
    levels = np.log(windows.prices[subset[:, None, :], windows.members[rows][:, :, None]])
    spread = levels[:, 0] - np.einsum("wm,wmb->wb", windows.weights[rows], levels[:, 1:])
    return np.asarray(spread.std(axis=1) * np.sqrt(subset.shape[1] / bars.shape[1]))


def _check_twin_listings(windows: WindowTable, config: BacktestConfig, inputs: BacktestData) -> list[str]:
    """Warn about pairs whose log spread has a standard deviation below the costs in most training periods."""
    # The spread is a return on one leg's value, and a round trip pays the costs of both legs.
    costs = 2 * compute_round_trip_costs(config, inputs)[windows.members].mean(axis=1)
    is_below_costs = np.zeros(len(windows), dtype=bool)
    for batch in windows.iterate_batches():
        if len(rows := batch[~(_bound_spread_deviation(windows, batch) >= costs[batch])]):
            a, b = windows.compute_training_levels(rows)
            is_below_costs[rows] = np.std(a - b, axis=-1) < costs[rows]
    if not is_below_costs.any():
        return []
    fractions = pd.Series(is_below_costs).groupby(windows.labels).mean()
    if not len(labels := fractions.index[fractions > 0.5]):
        return []
    remedy = "Leave tickers out with --exclude." if config.universe else "Choose other tickers."
    tickers = windows.tickers[np.unique(windows.members[pd.Index(windows.labels).isin(labels)])]
    return [Diagnostic(format_twin_warning(labels, remedy), "share_classes", tickers)]


def format_negative_dependence_remedy(names: Iterable[str]) -> str:
    """Format the remedy for the copulas `names`, whose fits were clamped under negative dependence."""
    return (
        f"That is outside the range of {format_list(names)}: set --copula to frank, gaussian, student, auto "
        "or a rotation such as clayton90."
    )


def collect_fit_warnings(formation: Formation) -> list[str]:
    """Collect the warnings about failed or clamped fits, and about weak or negative dependence.

    Parameters
    ----------
    formation : Formation
        Selected pairs and fitted copulas.
    """
    windows, fit, names = formation.windows, formation.calibration, formation.calibration.model.copulas
    total_text, texts = f"of {len(windows):,} windows", {}
    failed = {
        name: failures
        for copula_index, name in enumerate(names)
        if (failures := fit.collect_failures(copula_index))
    }
    if failed:
        (name, failures), *others = failed.items()
        window_index = min(failures)
        texts["fit_failed"] = (
            f"The {name} fit failed in {len(failures):,} {total_text}, which it does not trade. The first "
            f"starts on {format_timestamp(windows.dates[windows.trade_start[window_index]])}: "
            f"{failures[window_index].rstrip('.')}."
        )
        if others:
            texts["fit_failed"] += (
                f" So did {format_list(f'{other} in {len(rows):,}' for other, rows in others)}."
            )
        texts["fit_failed"] += " Try a longer --train or another --copula."
    is_clamped = fit.collect_attribute("clamped") if names else np.zeros((0, len(windows)), dtype=bool)
    if (is_negative := fit.direction < 0).any():
        text = (
            f"Dependence is negative (tau of returns below -{WEAK_TAU}) in {is_negative.sum():,} "
            f"{total_text}: there leg B is held on the same side as leg A, which is the hedge."
        )
        unsuitable = list(compress(names, is_clamped[:, is_negative].any(axis=1)))
        if unsuitable and formation.selector.fitted_to != "partners":
            texts["negative_dependence"] = f"{text} {format_negative_dependence_remedy(unsuitable)}"
        else:
            texts["negative_tau"] = text
    if weak_count := np.count_nonzero(np.abs(fit.tau) < WEAK_TAU):
        texts["weak_dependence"] = (
            f"Dependence is weak (Kendall's tau within {WEAK_TAU} of zero) in {weak_count:,} {total_text}: "
            "there the legs say little about each other, and hedge each other poorly."
        )
    counts = is_clamped.sum(axis=1)
    if clamped := [f"{name} in {count:,}" for name, count in zip(names, counts, strict=True) if count]:
        texts["clamped"] = (
            f"Fits were clamped to the family's nearest valid parameter: {format_list(clamped)} "
            f"{total_text}. A backtest marks them in windows.csv."
        )
    if names and (fallbacks := fit.collect_attribute("fallbacks")[0]).any():
        texts["margins_failed"] = (
            f"{fallbacks.sum():,} {fit.model.margins} margins could not be fitted, in "
            f"{np.count_nonzero(fallbacks):,} {total_text}. Those are empirical margins instead."
        )
    return [Diagnostic(text, kind) for kind, text in texts.items()]


def check_price_gaps(windows: WindowTable, inputs: BacktestData) -> list[str]:
    """Warn about bars that a ticker lacks between two of its prices. Excluded prices are reported separately.

    Parameters
    ----------
    windows : WindowTable
        The traded windows.
    inputs : BacktestData
        Prices and their exclusions.
    """
    if windows.price_matrix.is_complete:
        return []
    columns = np.unique(windows.required_columns)
    has_price = ~np.isnan(windows.prices[:, columns])
    is_missing = ~has_price & ~build_exclusion_mask(inputs.prices, inputs.exclusions)[:, columns]
    if not is_missing.any():
        return []
    is_listed = (
        np.logical_or.accumulate(has_price, axis=0) & np.logical_or.accumulate(has_price[::-1], axis=0)[::-1]
    )
    counts = (is_listed & is_missing).sum(axis=0)
    missing_counts = {
        windows.tickers[columns[index]]: counts[index]
        for index in np.argsort(-counts, kind="stable")
        if counts[index]
    }
    if not missing_counts:
        return []
    descriptions = (f"{ticker} lacks {count:,}" for ticker, count in missing_counts.items())
    text = (
        f"Prices are missing on some bars: {format_list(descriptions, 6)}. A position is held through a gap "
        "and marked at the last price, and an order waits until all its legs trade."
    )
    return [Diagnostic(text, "missing_bars", missing_counts)]
