"""Read the tables that accompany the prices: members, groups, costs, funding, cash rates and series."""

from collections.abc import Callable
from typing import Any

from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.source import SourceOptions
from copulatrade.data import tables
from copulatrade.data.funding import localize_settlements
from copulatrade.data.panel import Panel
from copulatrade.errors import InputError


def read_side_tables(config: BacktestConfig) -> dict[str, Any]:
    """Read each table by option name. Call it before loading prices, so that errors precede any download.

    Parameters
    ----------
    config : BacktestConfig
        Options that name the tables.
    """
    readers: dict[str, Callable[[Any], Any]] = {
        "members": lambda table: tables.read_members(table).frame,
        "groups": tables.read_groups,
        "costs": tables.read_costs,
        "funding": lambda table: (
            None if _is_exchange(table) else tables.read_funding(table, config.funding_timezone)
        ),
        "series": lambda series_tables: [
            tables.read_series(table, name) for name, table in series_tables.items()
        ],
    }
    if not isinstance(config.cash_rate, float):
        readers["cash_rate"] = tables.read_rates
    return {key: read(table) for key, read in readers.items() if (table := getattr(config, key)) is not None}


def align_side_tables(
    side_tables: dict[str, Any],
    panel: Panel,
    warnings: list[str],
    source: SourceOptions,
    tradeable_tickers: list[str],
) -> dict[str, Any]:
    """Align the side tables with the panel, and return keyword arguments for `BacktestData`.

    Parameters
    ----------
    side_tables : dict
        Output of `read_side_tables`.
    panel : Panel
        Prices on the run's calendar.
    warnings : list of str
        Warnings so far.
    source : SourceOptions
        Supplies the time zone and the exchange.
    tradeable_tickers : list of str
        Tickers that the run may hold.
    """
    tickers, aligned = (
        list(panel.close),
        {"members": side_tables.get("members"), "rates": side_tables.get("cash_rate")},
    )
    if "cash_rate" in side_tables:
        warnings = [*warnings, *side_tables["cash_rate"].attrs["warnings"]]
    if "groups" in side_tables:
        aligned["groups"] = tables.reindex_tickers(side_tables["groups"], tickers)
    if "costs" in side_tables:
        aligned["costs"], aligned["dated_costs"] = side_tables["costs"].select_tickers(tickers)
    if "funding" in side_tables:
        is_exchange = side_tables["funding"] is None
        settlements, notes = (
            _download_funding(source, tradeable_tickers) if is_exchange else (side_tables["funding"], [])
        )
        aligned["funding"], warnings = (
            localize_settlements(settlements, source, tradeable_tickers),
            [*notes, *warnings],
        )
    for series in side_tables["series"]:
        values, series_warnings = series.align_to_prices(panel.close)
        panel, warnings = panel.add_fields({series.name: values}), [*warnings, *series_warnings]
    return aligned | {"panel": panel, "warnings": warnings}


def _is_exchange(table: Any) -> bool:
    return isinstance(table, str) and table == "exchange"


def _download_funding(source: SourceOptions, tickers: list[str]) -> tuple[Any, list[str]]:
    if not source.exchange:
        raise InputError(
            "--funding exchange downloads the rates of the exchange that the prices come from. Add --data "
            "ccxt:binanceusdm, or another exchange of futures; or give --funding a file."
        )
    from copulatrade.data.sources.exchange.funding import load_funding_rates

    return load_funding_rates(source, tickers)
