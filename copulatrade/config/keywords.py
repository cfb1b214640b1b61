"""Typed keywords of each command. `python .ci/generate.py` writes this file."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    import pandas as pd

    type File = str | os.PathLike[str]
    type Table = File | pd.DataFrame | pd.Series | Mapping[str, Any]
    type When = str | int | datetime.date


class _BacktestConfig(TypedDict, total=False):
    pairs: File | pd.DataFrame | Sequence[object] | None
    target: str | None
    donors: str | Sequence[str] | None
    max_donors: int | None
    universe: str | Sequence[str] | None
    top: int | None
    per_ticker: int | None
    select: object | None
    select_params: Mapping[str, Any] | Sequence[str] | None
    disjoint: bool | None
    partners: str | None
    against: str | Sequence[str] | None
    targets_by: str | None
    reference: str | None
    gate: str | None
    exclude: str | Sequence[str] | None
    members: Table | None
    groups: Table | None
    copulas: object | None
    candidates: str | Sequence[str] | None
    margins: str | Sequence[str] | None
    estimator: str | None
    criterion: str | None
    input: str | None
    train: int | None
    trade: int | None
    refit: str | None
    cohorts: int | None
    expanding: bool | None
    split: When | float | None
    trade_from: When | None
    preset: str | None
    strategy: object | None
    params: Mapping[str, Any] | Sequence[str] | None
    series: Mapping[str, Table] | Sequence[str] | None
    blend: bool | None
    baselines: bool | None
    stop_loss: float | None
    max_hold: int | None
    account: str | None
    size_on: str | None
    buffer: float | None
    slots: int | None
    target_vol: float | None
    max_weight: float | None
    max_group: float | None
    max_gross: float | None
    lag: int | None
    fill: str | None
    capital: float | None
    hedge: object | None
    hedge_params: Mapping[str, Any] | Sequence[str] | None
    leverage: float | None
    lot: float | None
    fee_bps: float | None
    slippage_bps: float | None
    borrow_bps: float | None
    margin_bps: float | None
    fee_per_share: float | None
    min_fee: float | None
    impact: float | None
    costs: Table | None
    cash_rate: float | Table | None
    funding: Table | None
    funding_timezone: str | None
    hours: str | None
    calendar: str | None
    max_gap: int | None
    delisting_return: float | None
    periods_per_year: float | None
    benchmark: str | None
    factors: Table | None
    starts: int | None
    after: object | None
    trials: int | None
    seed: int | None


class _SourceOptions(TypedDict, total=False):
    data: File | Sequence[File] | None
    start: When | None
    end: When | None
    interval: str | None
    refresh: bool | None
    offline: bool | None
    date_format: str | None
    date_column: str | None
    price_column: str | None
    ticker_column: str | None
    decimal: str | None
    encoding: str | None
    sheet: str | int | None
    timezone: str | None
    duplicates: str | None
    resample: str | None
    drop_filled: bool | None
    currency: str | None
    file_timezone: str | None
    adjusted: bool | None
    stock_splits: str | Sequence[str] | None


class _ClusterOptions(TypedDict, total=False):
    threads: int | None
    workers: int | None
    scheduler: str | None


class _ConfigFileOptions(TypedDict, total=False):
    config: File | None
    best: bool | None


class _GridOptions(TypedDict, total=False):
    grid: Mapping[str, Any] | Sequence[str] | None


class _ScreenFilters(TypedDict, total=False):
    min_bars: int | None
    min_tau: float | None
    max_coint_p: float | None


class _HoldingsOptions(TypedDict, total=False):
    fills: Table | None
    holdings: Table | None
    min_order: float | None


class _FillsOptions(TypedDict, total=False):
    fills: Table | None


class _FitOptions(TypedDict, total=False):
    tickers: str | Sequence[str] | None
    candidates: str | Sequence[str] | None
    margins: str | Sequence[str] | None
    estimator: str | None
    criterion: str | None
    seed: int | None
    copulas: str | Sequence[str] | None
    input: str | None
    replicates: int | None
    holdout: float | None


class _ThreadOptions(TypedDict, total=False):
    threads: int | None


class _SimulateOptions(TypedDict, total=False):
    tickers: str | Sequence[str] | None
    candidates: str | Sequence[str] | None
    margins: str | Sequence[str] | None
    estimator: str | None
    criterion: str | None
    seed: int | None
    copula: str | None
    weights: str | Sequence[float] | Mapping[str, float] | pd.Series | None
    process: str | None
    sampler: str | None
    scenarios: int | None
    horizon: int | None
    level: float | None
    bars: int | None


class _ReproduceOptions(TypedDict, total=False):
    target: str | None
    donors: str | Sequence[str] | None
    max_donors: int | None
    exclude: str | Sequence[str] | None
    copulas: object | None
    params: Mapping[str, Any] | Sequence[str] | None
    figures: File | None
    split: When | float | None


class BacktestKeywords(_BacktestConfig, _SourceOptions, _ClusterOptions, _ConfigFileOptions):
    pass


class SweepKeywords(_GridOptions, _BacktestConfig, _SourceOptions, _ClusterOptions, _ConfigFileOptions):
    pass


class ScreenKeywords(_ScreenFilters, _BacktestConfig, _SourceOptions, _ClusterOptions, _ConfigFileOptions):
    pass


class SignalKeywords(_HoldingsOptions, _BacktestConfig, _SourceOptions, _ClusterOptions, _ConfigFileOptions):
    pass


class TrackKeywords(_FillsOptions, _BacktestConfig, _SourceOptions, _ClusterOptions, _ConfigFileOptions):
    pass


class FitKeywords(_FitOptions, _SourceOptions, _ThreadOptions):
    pass


class SimulateKeywords(_SimulateOptions, _SourceOptions):
    pass


class ReproduceKeywords(_ReproduceOptions, _SourceOptions):
    pass


class LoadPricesKeywords(_SourceOptions):
    pass


KEYWORDS_BY_COMMAND: dict[str, Any] = {
    "backtest": BacktestKeywords,
    "sweep": SweepKeywords,
    "screen": ScreenKeywords,
    "signal": SignalKeywords,
    "track": TrackKeywords,
    "fit": FitKeywords,
    "simulate": SimulateKeywords,
    "reproduce": ReproduceKeywords,
    "load_prices": LoadPricesKeywords,
}
