from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade.data.sources.exchange.paging import Endpoint, Paginator, Row
from copulatrade.data.sources.exchange.spans import merge_spans, subtract_spans

#: The subset of the rows in [since, until) that an exchange returns, given its undeclared limit.
TRUNCATIONS = {
    "oldest": lambda times, since, until, limit: times[(times >= since) & (times < until)][:limit],
    "newest": lambda times, since, until, limit: times[(times >= since) & (times < until)][-limit:],
    "unbounded": lambda times, since, until, limit: times[times >= since][:limit],
    "range_start": lambda times, since, until, limit: times[
        (times >= since) & (times < min(until, since + limit))
    ],
    "range_end": lambda times, since, until, limit: times[
        (times >= max(since, until - limit)) & (times < until)
    ],
}


def paginate(fetch_timestamps, span):
    endpoint = Endpoint(lambda *window: [Row(int(time), 1.0) for time in fetch_timestamps(*window)], 20, 1, 1)
    pages = list(Paginator(endpoint, span).iter_pages())
    timestamps = {row.timestamp for rows, _ in pages for row in rows if span[0] <= row.timestamp < span[1]}
    return sorted(timestamps), merge_spans(verified for _, verified in pages)


@pytest.mark.parametrize("truncation", TRUNCATIONS)
def test_pagination_returns_every_row_for_any_truncation(truncation):
    rng = np.random.default_rng(0)
    for _ in range(100):
        listing_time, outage, limit, start = map(int, rng.integers([0, 0, 8, 0], [900, 50, 21, 1050]))
        # Rows before an outage are guaranteed only if they last longer than it does.
        times = np.r_[listing_time : listing_time + outage + 20, listing_time + 2 * outage + 20 : 1100]
        fetch = partial(TRUNCATIONS[truncation], times, limit=limit)
        timestamps, covered = paginate(fetch, (start, 1090))
        assert timestamps == times[(times >= start) & (times < 1090)].tolist()
        assert covered == [(start, 1090)]


def test_isolated_row_within_long_gap_is_found():
    times = np.r_[0:40, 777, 1960:2000]
    assert (
        paginate(lambda *window: TRUNCATIONS["range_start"](times, *window, 9), (0, 2000))[0]
        == times.tolist()
    )


def test_range_after_last_row_is_not_covered():
    times = np.arange(50)
    assert paginate(lambda *window: TRUNCATIONS["oldest"](times, *window, 20), (0, 90))[1] == [(0, 50)]
    assert paginate(lambda *window: [], (0, 90)) == ([], [])


SPANS = st.tuples(st.integers(0, 30), st.integers(0, 30))


@given(SPANS, st.lists(SPANS))
def test_subtract_spans_equals_set_difference(span, covered):
    uncovered = [time for gap in subtract_spans(span, merge_spans(covered)) for time in range(*gap)]
    assert uncovered == sorted(set(range(*span)).difference(*(range(*bounds) for bounds in covered)))
