"""`copulatrade prices`."""

from dataclasses import dataclass, replace
from typing import Any

from copulatrade.cli.console import print_notes, print_warnings, show_elapsed_time
from copulatrade.cli.flags import with_flags
from copulatrade.config.options import option, pop_option_group
from copulatrade.config.runtime import PrintOptions
from copulatrade.config.source import SourceOptions


@dataclass(frozen=True)
class _PricesOptions(PrintOptions):
    tickers: tuple[str, ...] = option((), "Only these. Without it, all.", panel="Prices", metavar="A,B,...")
    pair: tuple[str, ...] = option((), "The same as --tickers.", panel="Prices", metavar="A,B")


@with_flags(_PricesOptions, SourceOptions)
def prices(flags: dict[str, Any]) -> None:
    """Show what is read from price files or Yahoo, and which prices cannot be traded."""
    from copulatrade.data.calendar import format_timestamp, infer_periods_per_year
    from copulatrade.data.checks import align_prices
    from copulatrade.data.load import list_price_warnings, load_prices
    from copulatrade.data.quality.stage import get_quoted_closes
    from copulatrade.diagnostics import Diagnostic, split_diagnostics
    from copulatrade.reporting.terminal.table import print_table
    from copulatrade.storage.serialization import format_json

    options = pop_option_group(flags, _PricesOptions)
    with show_elapsed_time():
        source = replace(pop_option_group(flags, SourceOptions), volumes=True, cleaned=True)
        data = load_prices(source, [*options.tickers, *options.pair] or None)
    diagnostics = list_price_warnings(data)
    if data.prices.shape[1] == 2:  # A universe is traded without aligning its tickers.
        diagnostics += align_prices(data.prices, data.exclusions)[1]
    warnings, notes = split_diagnostics(diagnostics)
    excluded = [
        record.to_json()
        for record in sorted(data.exclusions, key=lambda exclusion: (exclusion.ticker, exclusion.date))
    ]
    series = {}
    for ticker, column in get_quoted_closes(data.panel).items():
        valid_prices = column.dropna()
        series[ticker] = {"column": data.columns[ticker], "rows": len(valid_prices)}
        for name, index in (("first", 0), ("last", -1)):
            date, price = (
                (format_timestamp(valid_prices.index[index]), valid_prices.iloc[index])
                if len(valid_prices)
                else (None, None)
            )
            series[ticker] |= {f"{name}_date": date, f"{name}_price": price}
    annual_bar_count = infer_periods_per_year(data.prices.index)
    print_warnings(warnings)
    if options.json:
        print(
            format_json(
                {
                    "source": data.source,
                    "periods_per_year": annual_bar_count,
                    "series": series,
                    "warnings": warnings,
                    "notes": notes,
                }
                | {"excluded": excluded}
                | ({"currencies": data.currencies} if data.currencies else {})
            )
        )
        return
    print_table(
        ["ticker", "column", "rows", "first date", "first price", "last date", "last price"],
        [
            [f"{ticker} {data.currencies.get(ticker, '')}".strip(), *map(_format_cell, statistics.values())]
            for ticker, statistics in series.items()
        ],
        title=f"{data.source}: {len(data.prices):,} bars, {annual_bar_count:,.0f} a year",
        text_column_count=2,
    )
    if excluded:
        keys = ("ticker", "reason", "date", "last_date", "count", "price")
        print_table(
            ["ticker", "reason", "first date", "last date", "bars", "price"],
            [[_format_cell(record[key]) for key in keys] for record in excluded],
            title="Treated as missing",
            text_column_count=2,
        )
    print_notes([note for note in notes if Diagnostic.from_text(note).kind != "excluded prices"])


def _format_cell(value: Any) -> str:
    if value is None:
        return ""
    return value if isinstance(value, str) else f"{value:,.8g}"
