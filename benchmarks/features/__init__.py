"""Every command and public function, on a small input and on one ten times as large, longest wait first."""

import compileall
import os
import sys
import time
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory

import copulatrade as ct
from benchmarks.features.cases import CASES
from benchmarks.features.inputs import Inputs
from benchmarks.features.interfaces import Case
from benchmarks.harness import Row

#: Of the warm-up, which imports and compiles, of the small input and of the large one.
_SCALES = (0.1, 1, 10)


def _measure_case(case: Case, inputs: Inputs) -> tuple[float, float]:
    """Return the wall-clock seconds, and the processor seconds of this process and its children."""
    with inputs.exit_stack:
        task = case.prepare(inputs)
        start_time, start_processor_time = time.perf_counter(), sum(os.times()[:4])
        task()
        return time.perf_counter() - start_time, sum(os.times()[:4]) - start_processor_time


def _measure_row(case: Case, inputs_by_size: Sequence[Inputs]) -> Row:
    *smaller, (seconds, processor_seconds) = (_measure_case(case, inputs) for inputs in inputs_by_size)
    detail = f"{processor_seconds:.2f} processor s"
    if smaller:
        small_seconds = smaller[-1][0]
        detail = f"{seconds / small_seconds:.1f} x the {small_seconds:.3g} s of the small input; {detail}"
    row = Row(f"{case.name} ({case.interface})", seconds, "s", detail=detail)
    print(f"{row.label}: {seconds:.3g} s; {detail}", file=sys.stderr)
    return row


def run(quick: bool, patterns: Sequence[str] = (), interface: str | None = None) -> list[Row]:
    """Time the cases of `interface` whose names match one of the glob `patterns`. The default is all.

    With `quick`, the first case of each feature and interface runs on the warm-up input alone. The
    requests of the explorer count as one feature.
    """
    cases = [
        case
        for case in CASES
        if interface in (None, case.interface)
        and any(fnmatchcase(case.name, pattern) or case.feature == pattern for pattern in patterns or "*")
    ]
    if not cases:
        raise SystemExit(f"No case matches. The cases are: {', '.join(dict.fromkeys(c.name for c in CASES))}")
    if quick:
        cases = list(
            {(case.feature.partition("/")[0], case.interface): case for case in reversed(cases)}.values()
        )
    elif any(case.interface == "cli" for case in cases):
        compileall.compile_dir(Path(ct.__file__).parent, quiet=1)  # as pip does
    with (
        TemporaryDirectory() as root,
        warnings.catch_warnings(action="ignore", category=ct.CopulatradeWarning),
    ):
        inputs_by_size = [Inputs(scale, Path(root, str(scale))) for scale in _SCALES[: 1 if quick else None]]
        for inputs in inputs_by_size:
            inputs.directory.mkdir()
        rows = [_measure_row(case, inputs_by_size) for case in cases]
    return sorted(rows, key=lambda row: -row.value)
