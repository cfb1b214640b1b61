"""plots.npz: the arrays that a backtest's plots need besides its tables. Format 1 has no such file."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.errors import InputError
from copulatrade.storage.serialization import convert_to_json_types

PLOT_DATA_FILE = "plots.npz"
#: Format version of the output directory that this file belongs to.
PLOT_DATA_FORMAT = 2
#: Levels of the quantile curves, and the grid of u on which they are evaluated (denser near 0 and 1).
CURVE_LEVELS = (0.05, 0.5, 0.95)
CURVE_GRID = np.clip((1 - np.cos(np.linspace(0, np.pi, 33))) / 2, 5e-4, 1 - 5e-4)


class WindowBars(NamedTuple):
    """Series of one window, from its last training bar to its last fill. Field names are stored."""

    #: Shape (3, bar_count): leg A, leg B, and the spread (leg A's log return less its hedge's).
    legs: np.ndarray
    #: Shape (copula_count, 2, bar_count): u and v. The first axis has length 1 if the margins are shared.
    units: np.ndarray
    #: Shape (variant_count, 2, bar_count): the strategy's indicators.
    gauges: np.ndarray
    #: Shape (dynamic_copula_count, bar_count), in the order of `PlotData.metadata["moving"]`.
    correlation: np.ndarray
    #: Shape (2, bar_count): the spreads against the reference asset. Empty without one.
    spreads: np.ndarray
    #: Shape (2, training_bar_count): u and v.
    training: np.ndarray
    #: Shape (copula_count, level_count, grid_size): v on the quantile curves.
    curves: np.ndarray
    #: Shape (variant_count, bar_count): the signal in [-1, 1]. Empty unless a signal is fractional.
    signals: np.ndarray


class PlotData(NamedTuple):
    """Precomputed arrays for the plots of a backtest."""

    #: `rules` by row of results; `legs` and `facts` by window; the rows that are `copulas`, and
    #: those with a `moving` correlation; any `reference`; whether there are `partners`, and `sized`
    #: signals; the `latest` window.
    metadata: dict[str, Any]
    #: All timestamps, including training bars. Bar indices refer to this array.
    dates: np.ndarray
    #: Shape (window_count,): bar index at which each `WindowBars` starts.
    firsts: np.ndarray
    #: `WindowBars.legs` and `.correlation` over all trading bars. Empty unless one pair is held at a time.
    legs: np.ndarray
    correlation: np.ndarray
    #: A row for each row of trades.csv: its `row` of results, `window`, `side_a`, `side_b` and `still_open`;
    #: the bars of `entry` and `exit`; and those of the signals that `opened` and `closed` it, or -1.
    trades: pd.DataFrame
    #: Indices of the available windows, and the function that loads their series.
    window_range: range
    load_bars: Callable[[Iterable[int]], dict[int, WindowBars]]


def select_latest_windows(start_bars: np.ndarray, latest_index: int, max_count: int) -> range:
    """Select the last windows, shifted back if needed to include the latest period's top-ranked one.

    Parameters
    ----------
    start_bars : ndarray of shape (window_count,)
        First trading bar of each window.
    latest_index : int
        Index of a window in the latest period.
    max_count : int
        Maximum number of windows.
    """
    top_ranked_index = int(np.argmax(start_bars == start_bars[latest_index]))
    first_index = max(0, len(start_bars) - max_count)
    if top_ranked_index < min(first_index, latest_index):
        first_index = top_ranked_index
    return range(first_index, min(first_index + max_count, len(start_bars)))


_RUN_ARRAY_NAMES = ("dates", "firsts", "legs", "correlation")


def collect_plot_arrays(plot_data: PlotData, window_range: range) -> dict[str, np.ndarray]:
    """Collect the arrays of plots.npz, with the windows concatenated in single precision.

    Parameters
    ----------
    plot_data : PlotData
        The run's arrays.
    window_range : range
        Indices of the windows to store.
    """
    arrays = {name: getattr(plot_data, name) for name in _RUN_ARRAY_NAMES}
    arrays |= {f"trade_{name}": column.to_numpy(np.int32) for name, column in plot_data.trades.items()}
    for name, parts in zip(
        WindowBars._fields, zip(*plot_data.load_bars(window_range).values(), strict=True), strict=True
    ):
        arrays[f"window_{name}"] = np.concatenate(parts, axis=-1, dtype=np.float32)
        arrays[f"ends_{name}"] = np.cumsum([part.shape[-1] for part in parts])
    return arrays


def write_plot_data(
    output_directory: Path,
    arrays: Mapping[str, np.ndarray],
    metadata: Mapping[str, Any],
    window_range: range,
    summary: Mapping[str, Any],
) -> None:
    """Write plots.npz.

    Parameters
    ----------
    output_directory : Path
        Directory to write to.
    arrays : mapping of str to ndarray
        Result of `collect_plot_arrays` for `window_range`.
    metadata : mapping
        `PlotData.metadata`.
    window_range : range
        Indices of the stored windows.
    summary : mapping
        The run's summary, whose checksum is stored.
    """
    header = {
        "format": PLOT_DATA_FORMAT,
        "run": _compute_summary_checksum(summary),
        "kept": [window_range.start, window_range.stop],
        **metadata,
    }
    by_window = {key: header.pop(key) for key in ("legs", "facts")}  # Large, and JSON types already.
    text = json.dumps(convert_to_json_types(header) | by_window)
    # `np.savez_compressed` would spend seconds on the floats, which hardly compress.
    with zipfile.ZipFile(output_directory / PLOT_DATA_FILE, "w") as archive:
        for name, array in {"header": np.frombuffer(text.encode(), np.uint8), **arrays}.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            member.compress_level = 1
            with archive.open(member, "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)


def read_plot_data(output_directory: Path, summary: Mapping[str, Any]) -> PlotData | None:
    """Read plots.npz. Return None if it is absent or belongs to an overwritten run.

    Parameters
    ----------
    output_directory : Path
        Directory of the saved backtest.
    summary : mapping
        The run's summary, whose checksum must match the stored one.
    """
    path = output_directory / PLOT_DATA_FILE
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            metadata = json.loads(stored["header"].tobytes())
            version = metadata.pop("format")
            if version == PLOT_DATA_FORMAT:
                return (
                    _build_plot_data(metadata, dict(stored))
                    if metadata.pop("run") == _compute_summary_checksum(summary)
                    else None
                )
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged. Delete it to open the rest of the run.") from error
    raise InputError(
        f"{path} has format {version}, and this release reads {PLOT_DATA_FORMAT}. Upgrade copulatrade."
    )


def _build_plot_data(metadata: dict[str, Any], arrays: dict[str, np.ndarray]) -> PlotData:
    window_range = range(*metadata.pop("kept"))
    # Release 0.2 stored no fractional signals.
    arrays = {"window_signals": np.empty((0, 0)), "ends_signals": np.zeros(len(window_range), int)} | arrays
    fields = [(arrays[f"window_{name}"], np.append(0, arrays[f"ends_{name}"])) for name in WindowBars._fields]

    def slice_window(position: int) -> WindowBars:
        return WindowBars(
            *(values[..., ends[position] : ends[position + 1]].astype(float) for values, ends in fields)
        )

    def load_bars(numbers: Iterable[int]) -> dict[int, WindowBars]:
        return {number: slice_window(window_range.index(number)) for number in numbers}

    trades = {key.removeprefix("trade_"): arrays[key] for key in arrays if key.startswith("trade_")}
    run_arrays = {name: arrays[name] for name in _RUN_ARRAY_NAMES}
    return PlotData(
        metadata, **run_arrays, trades=pd.DataFrame(trades), window_range=window_range, load_bars=load_bars
    )


def _compute_summary_checksum(summary: Mapping[str, Any]) -> str:
    sections = convert_to_json_types({key: summary[key] for key in ("config", "data", "metrics")})
    return hashlib.sha256(json.dumps(sections, sort_keys=True).encode()).hexdigest()
