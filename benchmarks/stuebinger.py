"""The slowest preset, whole. It takes minutes and needs COPULATRADE_REFERENCE, so it runs only by name."""

from benchmarks.harness import Row, measure_process
from benchmarks.targets import get_equity_flags


def run(quick: bool) -> list[Row]:
    """The period is that of its replication."""
    period = "--start 2018-06 --cohorts 1" if quick else "--start 2006"
    flags = f"backtest --preset stuebinger --no-report {period}"
    cost = measure_process("-m", "copulatrade", *flags.split(), *get_equity_flags())
    detail = f"{cost.processor_seconds / 60:.3g} processor minutes"
    return [Row(f"`{flags}`", cost.seconds / 60, "minutes", at_most=2, detail=detail)]
