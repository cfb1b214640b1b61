"""Compare the ledger with an independent reference broker on random option combinations.

With COPULATRADE_REFERENCE set, slices of real markets are checked too.
"""

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Row
from tests.execution.broker.audit import FEATURES, audit_scenario
from tests.execution.broker.faults import FAULTS, is_fault_detected
from tests.execution.broker.real import iter_real_markets
from tests.execution.broker.scenarios import draw_scenario


def run(quick: bool) -> Iterator[Row]:
    feature_counts: Counter[str] = Counter()
    yield count_mismatches("simulated markets", 4 if quick else 2000, None, feature_counts)
    for feature in () if quick else FEATURES:
        yield Row(f"came into play: {feature}", feature_counts[feature], "mixes", at_least=5)
    for name, prices in () if quick else iter_real_markets():
        yield count_mismatches(name, 25, prices, Counter())
    faults = FAULTS[:1] if quick else FAULTS
    missed = [fault for fault in faults if not is_fault_detected(fault)]
    detail = f"of {len(faults)}" + "".join(f"; {fault}" for fault in missed)
    yield Row("planted faults that the broker misses", len(missed), "faults", at_most=0, detail=detail)


def count_mismatches(
    market: str, count: int, prices: pd.DataFrame | None, feature_counts: Counter[str]
) -> Row:
    mismatched_seeds, refused_count, order_count = [], 0, 0
    for seed in range(count):
        report = audit_scenario(draw_scenario(seed, prices))
        feature_counts.update(report.features)
        refused_count += report.refused
        order_count += report.order_count
        if report.differences:
            mismatched_seeds.append(seed)
    detail = f"of {count - refused_count:,}, with {order_count:,} orders; {refused_count} more were refused"
    if mismatched_seeds:
        detail += f"; seeds {mismatched_seeds[:10]}"
    return Row(
        f"mixes that differ from the plain broker: {market}",
        len(mismatched_seeds),
        "mixes",
        at_most=0,
        detail=detail,
    )
