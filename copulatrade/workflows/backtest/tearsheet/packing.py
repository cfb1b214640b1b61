"""Compresses the data that is embedded in the tearsheet. packing.js is the decoder.

As plain JSON, the windows of a portfolio of 20 pairs over 15 years are five times larger, and formatting the
numbers takes longer than the backtest. So arrays are moved from the JSON to one delta-encoded integer stream,
and both are deflated.
"""

import base64
import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

#: Precision relative to an array's largest value. An array that was rounded further compresses better.
_SIGNIFICANT_DIGITS = 8


class Slot:
    """A placeholder in a figure, which the page replaces by an entry of the current view.

    Parameters
    ----------
    key : str
        Name of the entry.
    index_key : str, optional
        Name of an entry that holds indices into it, as set by `slot[other_slot]`.
    """

    def __init__(self, key: str, index_key: str | None = None) -> None:
        self.key, self.index_key = key, index_key

    def __getitem__(self, indices: Slot) -> Slot:
        return Slot(self.key, indices.key)


class SlotMapping(Mapping[str, Slot]):
    """A view that returns a `Slot` for every key."""

    def __getitem__(self, key: str) -> Slot:
        return Slot(key)

    def __iter__(self) -> Iterator[str]:
        return iter(())

    def __len__(self) -> int:
        return 0


def pack_data(data: Any) -> dict[str, str]:
    """Encode `data` as three base64 strings: "data", "layout" and "numbers". Each array is stored once.

    Parameters
    ----------
    data : object
        JSON types, slots, and one-dimensional arrays of numbers or dates.
    """
    arrays: list[np.ndarray] = []
    array_indices: dict[int, int] = {}

    def encode_value(value: Any) -> Any:
        if isinstance(value, Slot):
            return {"$slot": value.key, "$places": value.index_key}
        if isinstance(value, np.generic):
            return value.item()
        if not len(value):
            return []
        if id(value) not in array_indices:
            array_indices[id(value)] = len(arrays)
            arrays.append(value)
        return {"$array": array_indices[id(value)]}

    text = json.dumps(data, default=encode_value, separators=(",", ":"), allow_nan=False)
    layout, codes = _encode_arrays(arrays)
    # Byte planes, least significant first. The higher planes are mostly zeros.
    planes = codes.astype("<u8").view(np.uint8).reshape(-1, 8).T[: (int(codes.max()).bit_length() + 7) // 8]
    return {
        "data": _deflate_to_base64(text.encode()),
        "layout": _deflate_to_base64(json.dumps(layout).encode()),
        "numbers": _deflate_to_base64(planes.tobytes(), zlib.Z_RLE),
    }


def _encode_arrays(arrays: list[np.ndarray]) -> tuple[dict[str, Any], np.ndarray]:
    """Quantize each value to a multiple of its array's `step / 10**decimals`. Dates are in milliseconds.

    A non-finite value has code 0. Codes 1, 2, 3, 4... are the zigzag deltas 0, -1, 1, -2... from the previous
    finite value.
    """
    is_datetime = np.array([array.dtype.kind == "M" for array in arrays])
    lengths = np.array([len(array) for array in arrays])
    starts = lengths.cumsum() - lengths
    values = np.concatenate(
        [array.astype("M8[ms]").view(np.int64) if array.dtype.kind == "M" else array for array in arrays],
        dtype=float,
    )
    is_finite = np.isfinite(values)
    values[~is_finite] = 0
    max_magnitudes = np.maximum(np.maximum.reduceat(np.abs(values), starts), 1e-12)
    decimals = np.where(
        is_datetime, 0, _SIGNIFICANT_DIGITS - 1 - np.floor(np.log10(max_magnitudes)).astype(int)
    )
    integers = np.rint(values * np.repeat(10.0**decimals, lengths)).astype(np.int64)
    steps = np.maximum(np.abs(np.gcd.reduceat(integers, starts)), 1)
    deltas = np.diff((integers // np.repeat(steps, lengths))[is_finite], prepend=0)
    codes = np.zeros(len(values), dtype=np.int64)
    codes[is_finite] = 2 * np.abs(deltas) + (deltas >= 0)

    # The length of the ISO date prefix that the finest timestamp needs.
    resolution_ms = np.gcd.reduce(integers[np.repeat(is_datetime, lengths)])
    width = (
        10
        if resolution_ms % 86_400_000 == 0
        else 16
        if resolution_ms % 60_000 == 0
        else 19
        if resolution_ms % 1000 == 0
        else 23
    )
    columns = {"lengths": lengths, "decimals": decimals, "steps": steps, "dated": is_datetime}
    return {"width": width, **{key: column.tolist() for key, column in columns.items()}}, codes


def _deflate_to_base64(raw: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    deflater = zlib.compressobj(4, strategy=strategy)
    return base64.b64encode(deflater.compress(raw) + deflater.flush()).decode()
