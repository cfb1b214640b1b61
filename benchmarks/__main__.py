"""Run benchmarks and print a table."""

import argparse
import importlib
import os
import platform
import sys
import warnings

from copulatrade.errors import CopulatradeWarning

SUITES = (
    "targets",
    "features",
    "calibration",
    "backtests",
    "broker",
    "costs",
    "scale",
    "synthetic",
    "luck",
    "after",
    "assets",
    "partners",
    "choosing",
    "book",
    "screen",
    "screen_luck",
    "compare_luck",
    "copula_value",
    "live",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", default=SUITES, help=f"any of: {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that they run")
    parser.add_argument("--case", action="append", default=[], help="of features: a name or a glob pattern")
    parser.add_argument("--interface", choices=("cli", "python", "http"), help="of features: only this one")
    arguments = parser.parse_args()
    # Read when NumPy loads, so set before any suite is imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    warnings.simplefilter("ignore", CopulatradeWarning)
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, one BLAS thread\n"
    )
    print("| work | measured | target | detail |\n| --- | --- | --- | --- |")
    for suite in arguments.suites:
        filters = (arguments.case, arguments.interface) if suite == "features" else ()
        for row in importlib.import_module(f"benchmarks.{suite}").run(arguments.quick, *filters):
            target = "" if arguments.quick else row.target
            print(f"| {row.label} | {row.value:.3g} {row.unit} | {target} | {row.detail} |")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
