"""False positives of the data-quality rules, on real markets that are taken to be clean.

    python benchmarks/price_quality.py DIRECTORY

DIRECTORY holds the reference markets. Without it, only the bundled sample is measured.
"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.quality.bar_sizes import require_one_bar_size
from copulatrade.data.quality.exclusions import ExclusionReason
from copulatrade.data.quality.repeats import find_copied_opens, find_filled_days
from copulatrade.data.sample import sample_prices

PAIR_COUNT = 200
FILES = ("us-equities.csv.gz", "us-daily.csv.gz", "us-5min.csv.gz", "binance-hourly.csv.gz")


def load_markets(directory: Path | None) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each market's raw fields as a frame, which does not record that they are adjusted."""
    yield "sample", pd.concat({"Close": sample_prices()}, axis=1)
    for name in FILES if directory else ():
        panel = load_prices(SourceOptions(data=directory / name, opens=True, volumes=True), None).panel
        fields = {field.title(): panel.get(field) for field in ("open", "close", "volume")}
        yield name, pd.concat(fields, axis=1).dropna(axis=1, how="all")


def measure_market(frame: pd.DataFrame) -> dict[str, int]:
    """The number of closes, and each rule's count of positives."""
    source = SourceOptions(cleaned=True, opens="Open" in frame, volumes=True)
    data, closes, counts = load_frame(frame, None, source=source), frame["Close"], Counter()
    for record in data.exclusions:
        counts[record.reason] += record.count
    require_one_bar_size(closes.index)
    rng = np.random.default_rng(0)
    pairs = (closes.iloc[:, rng.choice(closes.shape[1], 2, replace=False)] for _ in range(PAIR_COUNT))
    return {
        "closes": int(closes.count().sum()),
        **{reason.value: counts[reason] for reason in ExclusionReason},
        "suspected splits": len(data.suspected_splits),
        "tickers with copied opens": len(find_copied_opens(data.prices, data.opens)) if source.opens else 0,
        f"of {PAIR_COUNT} pairs, with filled days": sum(any(map(len, find_filled_days(p))) for p in pairs),
    }


if __name__ == "__main__":
    markets = load_markets(Path(sys.argv[1]) if sys.argv[1:] else None)
    print(pd.DataFrame({name: measure_market(frame) for name, frame in markets}).to_string())
