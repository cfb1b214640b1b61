"""Load and validate the prices and side tables of a run."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.source import SourceOptions
from copulatrade.data.alignment import count_bars_until_delisting, find_common_bars, find_universe_bars
from copulatrade.data.calendar import format_timestamp, infer_periods_per_year
from copulatrade.data.checks import align_prices, compute_checksum, require_tradeable, summarize_gaps
from copulatrade.data.currencies import require_one_currency
from copulatrade.data.funding import require_funding
from copulatrade.data.liquidity import require_volumes
from copulatrade.data.load import PriceData
from copulatrade.data.loader import PriceLoader
from copulatrade.data.panel import Panel
from copulatrade.data.quality.bar_sizes import require_one_bar_size
from copulatrade.data.quality.exclusions import Exclusion, ExclusionReason, summarize_exclusions
from copulatrade.data.quality.repeats import find_copied_opens
from copulatrade.data.quality.splits import require_no_suspected_splits
from copulatrade.data.quality.stage import get_quoted_closes
from copulatrade.data.tables.rates import describe_rates
from copulatrade.data.trading_hours import require_hours, require_one_zone
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.side_tables import align_side_tables, read_side_tables
from copulatrade.engine.windows import build_schedule
from copulatrade.errors import InputError, format_list
from copulatrade.plugins.overrides import describe_overrides
from copulatrade.selection import BaseSelector, create_selector
from copulatrade.selection.base import require_two_tickers, resolve_ticker


@dataclass(frozen=True, eq=False)
class BacktestData:
    """Prices and side tables on the run's calendar.

    Columns are the selector's fixed legs, its candidates sorted by name, and its reference ticker.

    Parameters
    ----------
    panel : Panel
        Closes and other fields, each of shape (bar_count, ticker_count).
    benchmark : Series or None
        Closes of the benchmark ticker.
    """

    panel: Panel
    benchmark: pd.Series | None
    #: Stored description of the data: source, first, last, bars, checksum and so on.
    metadata: dict[str, Any]
    #: The source that reloads the same prices. Its `data` is empty for a DataFrame.
    source: SourceOptions | None
    #: Warnings from parsing the prices, and notes from aligning them to one calendar.
    warnings: list[str]
    calendar_notes: list[str] = field(default_factory=list)
    #: Index membership intervals; and the group and cost overrides of each column of `prices`.
    members: pd.DataFrame | None = None
    groups: pd.Series | None = None
    costs: pd.DataFrame | None = None
    #: Dated rows of --costs, which override `costs` from their date.
    dated_costs: pd.DataFrame | None = None
    #: Annual --cash-rate values by date; and --funding's time (in the prices' zone), ticker and rate.
    rates: pd.Series | None = None
    funding: pd.DataFrame | None = None
    #: Prices treated as missing.
    exclusions: tuple[Exclusion, ...] = ()

    @property
    def prices(self) -> pd.DataFrame:
        return self.panel.close

    @property
    def opens(self) -> pd.DataFrame | None:
        return self.panel.get("open")

    @property
    def timezone(self) -> str | None:
        """Time zone of the timestamps, if the user specified one."""
        return (self.source.timezone or self.source.file_timezone) if self.source else None

    def to_dict(self) -> dict[str, Any]:
        """Return all fields by stored key: `metadata` as "facts", and the panel as one frame per field."""
        values = {
            data_field.name: getattr(self, data_field.name)
            for data_field in fields(self)
            if data_field.name != "panel"
        }
        values["facts"] = values.pop("metadata")
        values["exclusions"] = [record.to_json() for record in self.exclusions]
        stored_names = {"close": "prices", "open": "opens"}
        return {
            stored_names.get(name, f"field-{name}"): frame for name, frame in self.panel.fields.items()
        } | values

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> BacktestData:
        """Restore an instance from the output of `to_dict`.

        Parameters
        ----------
        values : Mapping
            Fields by stored key.
        """
        remaining = dict(values)
        remaining["metadata"] = remaining.pop("facts")
        remaining["exclusions"] = tuple(map(Exclusion.from_json, remaining.get("exclusions", ())))
        remaining.pop("suspected_splits", None)  # Some stored screens and sweeps have this unused key.
        panel_fields = {"close": remaining.pop("prices"), "open": remaining.pop("opens", None)}
        panel_fields |= {
            name.removeprefix("field-"): remaining.pop(name) for name in values if name.startswith("field-")
        }
        return cls(
            Panel({name: frame for name, frame in panel_fields.items() if frame is not None}), **remaining
        )


def format_run_title(config: BacktestConfig, inputs: BacktestData) -> str:
    """Format the title of a run, such as "KO/PEP".

    Parameters
    ----------
    config : BacktestConfig
        Selection options.
    inputs : BacktestData
        Supplies the tickers.
    """
    return create_selector(config).format_title(inputs.metadata["tickers"])


def load_backtest_data(
    loader: PriceLoader, config: BacktestConfig, *, every_bar: bool = False
) -> BacktestData:
    """Load, align and validate the data of a backtest.

    Parameters
    ----------
    loader : PriceLoader
        Source of the prices.
    config : BacktestConfig
        Backtest options.
    every_bar : bool
        Keep all bars instead of aligning them to the run's calendar.
    """
    selector, side_tables = create_selector(config), read_side_tables(config)
    required = list(filter(None, [*selector.fixed_legs, *selector.auxiliary_tickers, config.benchmark]))
    data = loader.load(
        None
        if selector.uses_all_tickers
        else list(dict.fromkeys([*selector.fixed_legs, *selector.candidates, *required])),
        opens=config.fill == "open",
        causal=True,
        volumes=True,
        spare=set(selector.candidates) - set(required),
    )
    fixed_legs, candidates, reference = _resolve_selector_tickers(selector, config, data)
    # Sort by name, so that a file's column order affects neither leg assignment nor tie-breaking.
    tickers = [*fixed_legs, *sorted(candidates, key=lambda name: (name.casefold(), name)), *reference]
    legs = _resolve_columns(selector.fixed_legs, data.prices)
    benchmark_tickers = _resolve_columns([config.benchmark] if config.benchmark else [], data.prices)

    exclusions = _filter_exclusions(data, tickers)
    _require_valid_closes(data, [*legs, *benchmark_tickers])
    quoted_closes = get_quoted_closes(data.panel)[tickers].dropna(how="all")
    prices, notes = (
        (quoted_closes, []) if every_bar else _align_to_calendar(quoted_closes, legs, config.max_gap)
    )
    if prices.empty:
        raise InputError(
            f"Too few bars: {' and '.join(tickers[:2])} have no prices on common dates in this period, and "
            f"{config.train + 2:,} are needed. {_explain_no_overlap(data)}"
        )
    require_one_bar_size(prices.index)
    require_no_suspected_splits(data.suspected_splits, [*tickers, *benchmark_tickers], prices.index)
    # A constant ticker included by "all" is never eligible, so it is not an error.
    is_constant = (prices.max() == prices.min()).to_numpy() & selector.uses_all_tickers
    is_constant = is_constant & ~prices.columns.isin(
        [resolve_ticker(name, tickers) for name in (*legs, *selector.auxiliary_tickers)]
    )
    require_tradeable(prices.loc[:, ~is_constant] if is_constant.any() else prices)

    benchmark = None
    if config.benchmark:
        benchmark = data.prices[resolve_ticker(config.benchmark, list(data.prices))].reindex(prices.index)
        require_tradeable(benchmark.to_frame())
    # The checksum uses the original column order, to match the checksums in saved runs.
    metadata = _build_metadata(data, prices[[*fixed_legs, *candidates, *reference]])
    metadata |= {"tickers": tickers, "latest": format_timestamp(quoted_closes.index[-1])}
    if data.source_ticker_count > len(tickers):
        metadata["source_ticker_count"] = data.source_ticker_count
    if not every_bar:
        dates = pd.DatetimeIndex(prices.index)
        metadata["traded_from"] = format_timestamp(
            dates[build_schedule(dates, config, selector.lead_windows).spans[0].trade_start]
        )
    panel = data.panel.replace_closes(data.prices.reindex_like(prices) if exclusions else prices)
    if config.fill == "open":
        _require_opens(panel, data.source, selector)
    if "cash_rate" in side_tables:
        metadata["cash_rate_units"] = describe_rates(side_tables["cash_rate"], prices.index)
    tradeable_tickers = list(prices.columns.drop(_resolve_columns(selector.untraded_tickers, prices)))
    require_one_currency(data.currencies, tradeable_tickers)
    warnings = [*describe_overrides(config), *data.warnings, *summarize_exclusions(exclusions)]
    aligned = align_side_tables(side_tables, panel, warnings, loader.source, tradeable_tickers)
    require_funding(
        aligned.get("funding"),
        prices[tradeable_tickers],
        config.train,
        [metadata.get("traded_from"), config.trade_from],
    )
    if config.impact:
        require_volumes(aligned["panel"], tradeable_tickers, data.source)
    if config.hours:
        require_one_zone(data.warnings)
        require_hours(
            prices.index, config.hours, config.calendar, loader.source.timezone or loader.source.file_timezone
        )
    return BacktestData(
        benchmark=benchmark,
        metadata=metadata,
        source=loader.pin_source(metadata),
        calendar_notes=notes,
        exclusions=exclusions,
        **aligned,
    )


def _filter_exclusions(data: PriceData, tickers: Sequence[str]) -> tuple[Exclusion, ...]:
    selected = set(tickers)
    return tuple(record for record in data.exclusions if record.ticker in selected)


def _require_valid_closes(data: PriceData, tickers: Sequence[str]) -> None:
    """Refuse a named ticker's zero or negative close. It may be a real loss, which a gap would hide."""
    for record in data.exclusions:
        if record.reason is ExclusionReason.INVALID and record.ticker in tickers:
            require_tradeable(pd.DataFrame({record.ticker: [record.price]}, [record.date]))


def _resolve_selector_tickers(
    selector: BaseSelector, config: BacktestConfig, data: PriceData
) -> tuple[list[str], list[str], list[str]]:
    """Return the selector's fixed legs, candidates and reference ticker as column names."""
    skipped = {name.casefold() for name in data.skipped}

    def resolve_loaded(names: Iterable[str | None]) -> list[str]:
        return _resolve_columns(
            [name for name in names if name and name.casefold() not in skipped], data.prices
        )

    reference = resolve_loaded(selector.auxiliary_tickers)
    legs = [name for name in resolve_loaded(selector.fixed_legs) if name not in reference]
    if selector.uses_all_tickers:
        non_candidates = {*legs, *reference, *resolve_loaded([config.benchmark])}
        candidates = [name for name in data.prices if name not in non_candidates]
    else:
        candidates = resolve_loaded([*legs, *selector.candidates])[len(legs) :]
    excluded = {ticker for name in config.exclude for ticker in resolve_loaded([name])}
    if excluded_legs := excluded.intersection(legs):
        raise InputError(
            f"--exclude names {format_list(excluded_legs)}, which is to be traded. Drop it from one of them."
        )
    candidates = [name for name in candidates if name not in excluded]
    selector.require_enough_tickers([*legs, *candidates])
    return legs, candidates, reference


def load_aligned_data(loader: PriceLoader, names: Sequence[str] | None) -> BacktestData:
    """Load the bars on which every ticker has a price, for a single-period fit.

    Parameters
    ----------
    loader : PriceLoader
        Source of the prices.
    names : sequence of str or None
        Tickers to load. None loads all.
    """
    data = loader.load(None if names is None else list(dict.fromkeys(names)), volumes=True)
    tickers = list(data.prices) if names is None else _resolve_columns(names, data.prices)
    require_two_tickers(tickers)
    _require_valid_closes(data, tickers)
    exclusions = _filter_exclusions(data, tickers)
    prices, dropped_warnings = align_prices(data.prices[tickers].dropna(how="all"), exclusions)
    if prices.empty:
        raise InputError(
            f"Too few bars: {format_list(tickers, 5)} have no prices on common dates in this period. "
            + _explain_no_overlap(data)
        )
    require_tradeable(prices)
    require_one_bar_size(prices.index)
    require_no_suspected_splits(data.suspected_splits, tickers, prices.index)
    metadata = _build_metadata(data, prices)
    warnings = [
        *data.warnings,
        *summarize_exclusions(exclusions),
        *dropped_warnings,
        *summarize_gaps(data.prices.loc[prices.index[0] : prices.index[-1], tickers], exclusions),
    ]
    panel, source = Panel({"close": prices}), loader.pin_source(metadata)
    return BacktestData(panel, None, metadata, source, warnings, exclusions=exclusions)


def _explain_no_overlap(data: PriceData) -> str:
    causes = (warning for warning in data.warnings if Diagnostic.from_text(warning).kind == "no common bars")
    return next(causes, "Check --start, --end and the data.")


def _build_metadata(data: PriceData, prices: pd.DataFrame) -> dict[str, Any]:
    tickers = list(prices.columns)
    return {
        "source": data.source,
        "first": format_timestamp(prices.index[0]),
        "last": format_timestamp(prices.index[-1]),
        "bars": len(prices),
        "checksum": compute_checksum(prices),
        "tickers": tickers,
        "columns": sorted({data.columns.get(name, name) for name in tickers} - set(tickers)),
        "periods_per_year": infer_periods_per_year(prices.index),
    } | ({"currencies": data.currencies} if data.currencies else {})


def _require_opens(panel: Panel, source: str, selector: BaseSelector) -> None:
    prices, opens = panel.close, panel.fields["open"]
    tickers = prices.columns.drop(_resolve_columns(selector.untraded_tickers, prices))
    if missing_tickers := list(tickers[opens[tickers].isna().all() & prices[tickers].notna().any()]):
        exclude_hint = " --exclude leaves tickers out." if selector.is_data_driven else ""
        raise InputError(
            f"--fill open needs opening prices, and {source} has none for {format_list(missing_tickers, 5)}. "
            f"Use files with an Open column, or Yahoo, or --fill close.{exclude_hint}"
        )
    if start_dates := find_copied_opens(prices[tickers], opens[tickers]):
        exclude_hint = " --exclude leaves tickers out." if selector.is_data_driven else ""
        raise InputError(
            f"The opens of {format_list(start_dates, 5)} repeat the previous close, from about "
            f"{format_timestamp(min(start_dates.values()))}, so --fill open would trade at the close that "
            f"gave the signal. Use --fill close, or prices with real opens.{exclude_hint}"
        )


def _resolve_columns(names: Sequence[str], prices: pd.DataFrame) -> list[str]:
    columns = list(prices.columns)
    tickers = [resolve_ticker(name, columns) for name in names]
    if repeated := [name for index, name in enumerate(tickers) if name in tickers[:index]]:
        raise InputError(
            f"{repeated[0]} is named twice, and cannot be traded against itself. Use different tickers."
        )
    return tickers


def _align_to_calendar(
    prices: pd.DataFrame, legs: Sequence[str], max_gap: int
) -> tuple[pd.DataFrame, list[str]]:
    """Drop the bars outside the run's calendar. `legs` are the tickers that every window trades."""
    if not prices.isna().to_numpy().any():
        return prices, []
    if not legs:
        keep_mask, reason = find_universe_bars(prices), "most tickers have no price"
    else:
        leg_prices = prices[legs]
        keep_mask = find_common_bars(leg_prices) & (
            find_universe_bars(prices) | leg_prices.notna().to_numpy().any(axis=1)
        )
        reason = f"{' or '.join(legs)} was not yet listed, or its market was shut,"
    dropped_dates, prices = prices.index[~keep_mask], prices[keep_mask]
    notes = []
    if len(dropped_dates):
        notes.append(
            f"{len(dropped_dates):,} bars on which {reason} were dropped, between "
            f"{format_timestamp(dropped_dates[0])} and {format_timestamp(dropped_dates[-1])}."
        )
    if legs and (bar_count := count_bars_until_delisting(prices[legs], max_gap)) < len(prices):
        ticker = min(legs, key=lambda leg: prices[leg].last_valid_index())
        notes.append(
            f"{ticker} has no price after {format_timestamp(prices[ticker].last_valid_index())}, so the run "
            f"ends when it counts as delisted, on {format_timestamp(prices.index[bar_count - 1])}."
        )
        prices = prices.iloc[:bar_count]
    return prices, notes
