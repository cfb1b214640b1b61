"""Timing, and the rows that benchmarks report."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Row:
    """One measurement, and the bound it should meet if it has one."""

    label: str
    value: float
    unit: str  # such as "x faster", "x the time" or "GB"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f">= {self.at_least:g} {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"<= {self.at_most:g} {'met' if self.value <= self.at_most else 'MISSED'}"
        return ""


class ResourceUsage(NamedTuple):
    seconds: float
    #: Of the process and its children.
    processor_seconds: float
    #: Of the largest of them.
    gigabytes: float


def measure_process(*arguments: str, environment: dict[str, str] | None = None) -> ResourceUsage:
    """Run Python with `arguments` in a temporary directory, with additional `environment` variables."""
    environment = os.environ | {"PYTHONPATH": str(_ROOT)} | (environment or {})
    with TemporaryDirectory() as directory, Path(directory, "log").open("w+") as log:
        start_time = time.perf_counter()
        command = [sys.executable, *arguments]
        with subprocess.Popen(command, cwd=directory, env=environment, stdout=log, stderr=log) as process:
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start_time
        assert status == 0, Path(log.name).read_text()
    unit = 1 if sys.platform == "darwin" else 1024
    return ResourceUsage(seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9)


def measure_best_times(*functions: Callable[[], object], repeat: int = 3) -> list[float]:
    """Return the minimum wall-clock seconds of each function, over interleaved runs."""
    best = [float("inf")] * len(functions)
    for _ in range(repeat):
        for index, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def measure_speedup(
    label: str,
    function: Callable[[], object],
    baseline: Callable[[], object],
    at_least: float,
    repeat: int = 3,
) -> Row:
    """Measure the run time of `baseline` divided by that of `function`."""
    seconds, baseline_seconds = measure_best_times(function, baseline, repeat=repeat)
    return Row(
        label,
        baseline_seconds / seconds,
        "x faster",
        at_least=at_least,
        detail=f"{seconds:.3g} s against {baseline_seconds:.3g} s",
    )


def measure_time_ratio(
    label: str,
    function: Callable[[], object],
    baseline: Callable[[], object],
    at_most: float,
    repeat: int = 3,
) -> Row:
    """Measure the run time of `function` divided by that of `baseline`."""
    seconds, baseline_seconds = measure_best_times(function, baseline, repeat=repeat)
    return Row(
        label,
        seconds / baseline_seconds,
        "x the time",
        at_most=at_most,
        detail=f"{seconds:.3g} s against {baseline_seconds:.3g} s",
    )


def measure_tenfold_scaling(
    label: str, large: Callable[[], object], small: Callable[[], object], repeat: int = 3, at_most: float = 12
) -> Row:
    """Measure the run time of `large` divided by that of `small`, which is timed over ten calls to reduce
    noise.
    """

    def run_small_ten_times() -> None:
        for _ in range(10):
            small()

    large_seconds, small_seconds = measure_best_times(large, run_small_ten_times, repeat=repeat)
    return Row(
        label,
        10 * large_seconds / small_seconds,
        "x the time",
        at_most=at_most,
        detail=f"{large_seconds:.3g} s against {small_seconds / 10:.3g} s",
    )
