"""Thread, cluster and output options. None of them changes a result."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from copulatrade.config.options import OptionGroup, option
from copulatrade.errors import InputError

_cluster_option = partial(option, panel="Cluster")
_output_option = partial(option, panel="Output")


@dataclass(frozen=True)
class ThreadOptions(OptionGroup):
    """The threads of this process on which tasks run."""

    threads: int | None = _cluster_option(
        None, "Use at most N threads. Without it, one per core.", metavar="N", within=(1, 512)
    )


@dataclass(frozen=True)
class ClusterOptions(ThreadOptions):
    """The Dask cluster on which tasks run, in place of this process's threads."""

    workers: int | None = _cluster_option(None, "Start a local Dask cluster of N processes.", metavar="N")
    scheduler: str | None = _cluster_option(None, "Use a running Dask scheduler.", metavar="ADDRESS")

    def check(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= 512:
            raise InputError(f"--workers must be from 1 to 512, not {self.workers}.")
        if self.workers and self.scheduler:
            raise InputError("--workers starts a cluster and --scheduler joins one. Drop one of them.")


@dataclass(frozen=True)
class PrintOptions(OptionGroup):
    """The format of standard output."""

    json: bool = _output_option(False, "Print one JSON object and nothing else.")


@dataclass(frozen=True)
class DirectoryOutput(PrintOptions):
    """Output options of the commands that write a directory."""

    out: Path | None = _output_option(
        None, "Output directory. Without it, a new one under reports/.", metavar="DIR", parse=Path
    )
    overwrite: bool = _output_option(False, "Replace the results of an earlier run in --out.")
    no_report: bool = _output_option(False, "Write no HTML.")
    open: bool = _output_option(False, "Open the report in a browser.")


@dataclass(frozen=True)
class BacktestOutput(DirectoryOutput):
    """Output options of the `backtest` command."""

    tearsheet: str = _output_option("best", "quantstats pages: best, all, none or a copula.", metavar="WHICH")


@dataclass(frozen=True)
class OrdersOutput(PrintOptions):
    """Output options of the `signal` command."""

    orders: Path | None = _output_option(
        None, "Save the orders to this file.", flag="--out", metavar="FILE", parse=Path
    )
    broker: str | None = _output_option(
        None, "Write --out for a broker: ib or alpaca.", metavar="NAME", choices=("ib", "alpaca")
    )
    overwrite: bool = _output_option(False, "Replace the file in --out.")

    def check(self) -> None:
        if self.broker and not self.orders:
            raise InputError("--broker is the form of the file in --out. Add that, or drop it.")
