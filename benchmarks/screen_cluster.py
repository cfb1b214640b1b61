"""All pairs of the 747 reference stocks on a Dask scheduler and two workers, of which one is killed half-way.

The table must be the one that a single process gives. What each process spent is then scaled up to 3,000
stocks on 32 workers, which is an estimate. Linux only. At the quick size, the estimate is noise.
"""

import json
import math
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from distributed import Client

from benchmarks.harness import Row
from benchmarks.scale import BARS_PER_YEAR, simulate_market

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_TARGET_PAIR_COUNT, _TARGET_WORKER_COUNT = math.comb(3000, 2), 32


class MonitoredProcess:
    """A process, with its CPU seconds and peak memory at the last `poll`."""

    def __init__(self, stack: ExitStack, log: Path, *arguments: object) -> None:
        self.log, self.start_time = log, time.perf_counter()
        command, stream = [sys.executable, "-m", *map(str, arguments)], stack.enter_context(log.open("w"))
        self.process = stack.enter_context(psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=stream))
        stack.callback(self.kill)
        self.cpu_seconds = self.peak_gigabytes = self.seconds = 0.0

    def poll(self) -> bool:
        """Update the measurements, and return whether the process is running."""
        if self.process.poll() is not None:
            return False
        with suppress(psutil.Error, OSError, IndexError):
            self.cpu_seconds, self.seconds = (
                sum(self.process.cpu_times()[:2]),
                time.perf_counter() - self.start_time,
            )
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            self.peak_gigabytes = int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
        return True

    def kill(self) -> None:
        with suppress(psutil.Error):
            self.process.kill()

    def wait(self) -> None:
        while self.poll():
            time.sleep(0.05)
        assert self.process.returncode == 0, self.log.read_text()


def _start_screen(stack: ExitStack, data: Path, out: Path, *flags: str) -> MonitoredProcess:
    arguments = (
        "screen",
        "--data",
        data,
        "--adjusted",
        "--copula",
        "student",
        "--no-report",
        "--out",
        out,
        *flags,
    )
    return MonitoredProcess(stack, out.with_suffix(".log"), "copulatrade", *arguments)


def _start_cluster(stack: ExitStack, directory: Path) -> tuple[str, MonitoredProcess, list[MonitoredProcess]]:
    file = directory / "scheduler.json"
    flags = (*_LOOPBACK, "--port", 0, "--scheduler-file", file)
    scheduler = MonitoredProcess(stack, directory / "scheduler.log", "distributed.cli.dask_scheduler", *flags)
    while not (file.exists() and file.read_text().endswith("}")):
        assert scheduler.poll(), scheduler.log.read_text()
        time.sleep(0.05)
    address = json.loads(file.read_text())["address"]
    flags = (address, *_LOOPBACK, "--nthreads", 1, "--no-nanny", "--memory-limit", 0)
    workers = [
        MonitoredProcess(stack, directory / f"{n}.log", "distributed.cli.dask_worker", *flags) for n in "ab"
    ]
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
    return address, scheduler, workers


def _count_chunks(out: Path) -> int:
    return sum(1 for _ in out.glob("chunks/*.npz"))


def measure_cluster(data: Path, directory: Path) -> list[Row]:
    with ExitStack() as stack:
        single_process = _start_screen(stack, data, directory / "alone")
        single_process.wait()
        chunk_count = _count_chunks(directory / "alone")

        address, scheduler, workers = _start_cluster(stack, directory)
        # A screen of one pair shows what the client spends whatever the size.
        simulate_market(2 * BARS_PER_YEAR, 2).to_parquet(directory / "pair.parquet")
        baseline = _start_screen(
            stack, directory / "pair.parquet", directory / "pair", "--scheduler", address
        )
        baseline.wait()
        client = _start_screen(stack, data, directory / "shared", "--scheduler", address)
        # By the number of chunks saved: the CPU seconds of the client, the scheduler and the workers.
        cpu_samples: dict[int, tuple[float, ...]] = {}
        killed_at = None
        while client.poll():
            for process in (scheduler, *workers):
                process.poll()
            if saved_count := _count_chunks(directory / "shared"):
                cpu_samples.setdefault(
                    saved_count,
                    (client.cpu_seconds, scheduler.cpu_seconds, sum(w.cpu_seconds for w in workers)),
                )
            if killed_at is None and saved_count >= chunk_count // 2:
                workers[0].kill()
                killed_at = saved_count
            time.sleep(0.05 if chunk_count < 100 else 0.25)
        client.wait()

    assert killed_at is not None and killed_at < chunk_count, (
        "the screen ended before a worker could be killed"
    )
    assert (directory / "alone/screen.csv").read_bytes() == (directory / "shared/screen.csv").read_bytes()
    summary = json.loads((directory / "shared/screen.json").read_bytes())
    description = f"{summary['pairs']:,} pairs of {len(summary['data']['tickers'])} stocks"
    memory = (
        f"client {client.peak_gigabytes:.2f} GB, scheduler {scheduler.peak_gigabytes:.2f} GB, a worker "
        f"{workers[1].peak_gigabytes:.2f} GB"
    )
    return [
        Row(
            f"{description}, in one process",
            single_process.seconds,
            "s",
            detail=f"{single_process.peak_gigabytes:.2f} GB",
        ),
        Row(
            f"The same table from two workers, one killed after {killed_at:,} of {chunk_count:,} chunks",
            client.seconds,
            "s",
            detail=memory,
        ),
        *_extrapolate(cpu_samples, summary["pairs"], chunk_count, client, baseline),
    ]


def _extrapolate(
    cpu_samples: dict[int, tuple[float, ...]],
    pair_count: int,
    chunk_count: int,
    client: MonitoredProcess,
    baseline: MonitoredProcess,
) -> list[Row]:
    """Costs are taken between the first chunk and the last, and all are scaled by the number of pairs."""
    first, last, scale = min(cpu_samples), max(cpu_samples), _TARGET_PAIR_COUNT / pair_count
    collecting, scheduling, working = (
        max(after - before, 0.01) * chunk_count / (last - first)
        for before, after in zip(cpu_samples[first], cpu_samples[last], strict=True)
    )
    # Reading, aligning, ranking and writing, which no worker shares.
    serial = scale * max(client.cpu_seconds - baseline.cpu_seconds - collecting, 0) + baseline.cpu_seconds
    parallel = scale * max(working / _TARGET_WORKER_COUNT, collecting, scheduling)
    memory = baseline.peak_gigabytes + scale * max(client.peak_gigabytes - baseline.peak_gigabytes, 0)
    per_pair_text = f"{1e3 * working / pair_count:.2f} ms of a worker for each pair"
    return [
        Row(
            f"Estimate: 3,000 stocks on {_TARGET_WORKER_COUNT} workers",
            (serial + parallel) / 60,
            "min",
            detail=f"{per_pair_text}; {serial / 60:.1f} min are the client's alone, which needs {memory:.1f} "
            "GB",
        ),
        Row("Estimate: the client cannot collect from more than", working / collecting, "workers"),
        Row("Estimate: the scheduler cannot serve more than", working / scheduling, "workers"),
    ]


def run(quick: bool) -> list[Row]:
    with TemporaryDirectory() as name:
        if not quick and (directory := os.environ.get("COPULATRADE_REFERENCE")):
            data = Path(directory, "markets/us-equities.csv.gz")
        else:
            simulate_market(*(4 * BARS_PER_YEAR, 80) if quick else (15 * BARS_PER_YEAR, 747)).to_parquet(
                data := Path(name, "p.parquet")
            )
        return measure_cluster(data, Path(name))
