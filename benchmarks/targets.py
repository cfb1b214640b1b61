"""The project's speed targets, one run each, in a few minutes. Some need COPULATRADE_REFERENCE."""

import compileall
import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import copulatrade as ct
from benchmarks.backtests import time_backtest
from benchmarks.harness import Row, measure_process, measure_speedup
from benchmarks.scale import simulate_market
from benchmarks.screen import load_stocks, time_per_pair

_ROOT = Path(__file__).parents[1]
_README_COMMAND = "backtest --pair KO,PEP --data sample"
_CACHE_VARIABLES = ("COPULATRADE_CACHE", "NUMBA_CACHE_DIR", "MPLCONFIGDIR")
_PORTFOLIO_FLAGS = (
    "--universe all --trade-from 2008-01-01 --per-ticker 5 --select spearman --copula student "
    "--strategy graded --account netted"
)


def get_equity_flags() -> list[str]:
    markets = Path(os.environ["COPULATRADE_REFERENCE"], "markets")
    return [
        "--data",
        f"{markets}/us-equities.csv.gz",
        "--adjusted",
        "--members",
        f"{markets}/sp500-members.csv",
    ]


def _time_threads(prices: pd.DataFrame, quick: bool) -> Iterator[Row]:
    """Time Python calls, so that the imports, which use one core, do not count."""
    options = {"copulas": "student", "adjusted": True}
    grid = {"train": [126, 252], "open": np.linspace(0.2, 1.1, 2 if quick else 20).tolist()}
    cases: dict[str, Callable[..., pd.DataFrame]] = {
        "screen": lambda data, **extra: ct.screen(data, **options, **extra).table,
        "sweep": lambda data, **extra: (
            ct.sweep(data, universe="all", top=40, grid=grid, starts=0, **options, **extra).table
        ),
        "backtest": lambda data, **extra: (
            ct.backtest(data, universe="all", top=200, adjusted=True, **extra).metrics
        ),
    }
    for name, run_case in cases.items():
        run_case(prices.iloc[-400:, :10])  # imports and compilation
        yield measure_speedup(
            f"`ct.{name}` of {prices.shape[1]} stocks on {os.process_cpu_count()} cores, against `threads=1`",
            partial(run_case, prices),
            partial(run_case, prices, threads=1),
            1.7,
            repeat=1 if quick else 3,
        )


def _time_import() -> float:
    return measure_process("-c", "import vectorbt").seconds


def _time_command(
    command: str,
    max_ratio: float,
    *arguments: str,
    label: str = "",
    max_gigabytes: float | None = None,
    max_disk_megabytes: float | None = None,
    environment: dict[str, str] | None = None,
) -> Iterator[Row]:
    label = label or f"`{command}`"
    with TemporaryDirectory() as directory:
        command_line = "-m", "copulatrade", *command.split(), *arguments, "--out", directory
        # The machine's speed drifts, so the baseline is the faster of the imports just before and after.
        import_seconds = _time_import()
        usage = measure_process(*command_line, environment=environment)
        import_seconds = min(import_seconds, _time_import())
        disk_megabytes = sum(path.stat().st_size for path in Path(directory).iterdir()) / 1e6
    detail = (
        f"{usage.seconds:.3g} s against {import_seconds:.3g} s; {usage.processor_seconds:.3g} processor s"
    )
    ratio = usage.seconds / import_seconds
    yield Row(f"{label}, against `import vectorbt`", ratio, "x the time", at_most=max_ratio, detail=detail)
    if max_gigabytes:
        yield Row(f"{label}, peak memory", usage.gigabytes, "GB", at_most=max_gigabytes)
    if max_disk_megabytes:
        yield Row(f"{label}, on disk", disk_megabytes, "MB", at_most=max_disk_megabytes)


def _time_commands(markets: Path | None) -> Iterator[Row]:
    # The warm rows must not compile. These small calls fill numba's disk cache.
    ct.backtest("sample", "KO,PEP", margins="garch", copulas="student", train=2000).significance  # noqa: B018
    ct.backtest("sample", universe="all", start="2020", strategy="graded", account="netted").significance  # noqa: B018
    compileall.compile_dir(_ROOT / "copulatrade", quiet=1)  # as pip does
    _time_import()  # fills the file cache
    with TemporaryDirectory() as directory:
        caches = {name: str(Path(directory, name)) for name in _CACHE_VARIABLES}
        for suffix, max_ratio in ((", first run", 2.2), ("", 1.2)):
            label = f"`{_README_COMMAND}`{suffix}"
            yield from _time_command(_README_COMMAND, max_ratio, label=label, environment=caches)
        simulate_market(1_000_000, 2, "min").to_parquet(path := Path(directory, "minutes.parquet"))
        yield from _time_command(
            "backtest --pair T0,T1 --data",
            5,
            str(path),
            label="A million minute bars, seven copulas, with the report",
            max_gigabytes=1.2,
            max_disk_megabytes=400,
        )
    yield from _time_command("fit --pair KO,PEP --data sample", 1.5)
    yield from _time_command("backtest --universe all --top 20 --margins garch --data sample", 2.5)
    if markets:
        coins = "--data", str(markets / "binance-hourly.csv.gz"), "--adjusted"
        yield from _time_command("backtest --preset tadi-witzany --no-report", 2, *coins)
        yield from _time_command(
            f"backtest {_PORTFOLIO_FLAGS}",
            3.5,
            *get_equity_flags(),
            label="The netted book, with its report",
            max_disk_megabytes=80,
        )


def _estimate_stuebinger(markets: Path) -> Row:
    """Extrapolate from two short runs, so that fixed costs count once. The suite `stuebinger` runs it all."""
    prices = ct.load_prices(markets / "us-equities.csv.gz", adjusted=True, start="2006")
    options = {"preset": "stuebinger", "members": markets / "sp500-members.csv", "adjusted": True}
    lead_bar_count, window_step = 505, 21  # two years of training, and a new cohort each month
    ct.backtest(prices.iloc[-700:, :30], **options)  # compilation

    def time_windows(step_count: int) -> tuple[int, float]:
        start_time = time.perf_counter()
        result = ct.backtest(prices.iloc[-lead_bar_count - step_count * window_step :], **options)
        return result.windows["trade_start"].nunique(), time.perf_counter() - start_time

    (short_count, short_seconds), (long_count, long_seconds) = time_windows(8), time_windows(16)
    window_seconds = (long_seconds - short_seconds) / (long_count - short_count)
    total_count = (len(prices) - lead_bar_count) // window_step
    return Row(
        f"The preset `stuebinger` from 2006, estimated from {long_count} of its {total_count} windows",
        (long_seconds + window_seconds * (total_count - long_count)) / 60,
        "minutes",
        at_most=2,
        detail=f"{short_seconds:.3g} s for {short_count} windows; {long_seconds:.3g} s for {long_count}",
    )


def run(quick: bool) -> Iterator[Row]:
    prices, kind = load_stocks(*(10, 2) if quick else (100, 11))
    yield time_backtest(quick)
    yield time_per_pair(prices, kind, 2 if quick else 8, 1)
    yield from _time_threads(prices, quick)
    if not quick:
        reference = os.environ.get("COPULATRADE_REFERENCE")
        markets = Path(reference, "markets") if reference else None
        yield from _time_commands(markets)
        if markets:
            yield _estimate_stuebinger(markets)
