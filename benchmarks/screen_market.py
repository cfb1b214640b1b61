"""All pairs of the 747 reference stocks, or of as many simulated ones: the time and memory of the command."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row
from benchmarks.scale import BARS_PER_YEAR, simulate_market


def _measure_screen(data: Path, out: Path, description: str, *flags: str) -> Row:
    command = [
        sys.executable,
        "-m",
        "copulatrade",
        "screen",
        "--data",
        str(data),
        "--adjusted",
        "--out",
        str(out),
        *flags,
    ]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0, f"{command} failed"
    summary = json.loads((out / "screen.json").read_bytes())
    return Row(
        f"A screen of {len(summary['data']['tickers'])} stocks, {description}, with the report",
        usage.ru_maxrss * 1024 / 1e9,  # in kilobytes, and never less than the peak of this process
        "GB",
        at_most=4,
        detail=f"{summary['rows']:,} rows in {usage.ru_utime + usage.ru_stime:.0f} s of CPU time",
    )


def run(quick: bool) -> list[Row]:
    with TemporaryDirectory() as name:
        if not quick and (directory := os.environ.get("COPULATRADE_REFERENCE")):
            data = Path(directory, "markets/us-equities.csv.gz")
        else:
            simulate_market(*(2 * BARS_PER_YEAR, 5) if quick else (15 * BARS_PER_YEAR, 747)).to_parquet(
                data := Path(name, "p.parquet")
            )
        rows = [_measure_screen(data, Path(name, "student"), "Student-t", "--copula", "student")]
        return rows if quick else [*rows, _measure_screen(data, Path(name, "seven"), "seven copulas")]
