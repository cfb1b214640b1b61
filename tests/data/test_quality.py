"""The data-quality rules, on small tables of prices."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.quality.bar_sizes import require_one_bar_size
from copulatrade.data.quality.exclusions import ExclusionReason
from copulatrade.data.quality.jumps import find_unconfirmed_closes
from copulatrade.data.quality.splits import find_suspected_splits
from copulatrade.errors import InputError

DAYS = pd.bdate_range("2020-01-01", periods=200)
HOURS = pd.date_range("2021-01-04", periods=200, freq="h")


def make_closes(index=DAYS):
    returns = np.random.default_rng(0).normal(0, 0.004, (len(index), 2))
    return pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), index, ["A", "B"])


def load_cleaned(frame, **options):
    return load_frame(frame, None, source=SourceOptions(cleaned=True, **options))


@pytest.mark.parametrize(
    ("closes", "expected"),
    [
        ([100, 10, 101, 102], [1]),
        ([100, 1000, 10, 101], [1, 2]),
        ([100, 50, 49, 100, 99], [1, 3]),
        ([100, 50, 20, 19], [1, 2]),
        ([100, np.nan, 60, np.nan, 100], [2]),
        ([100, 67, 100, 149], []),
    ],
)
def test_unconfirmed_closes(closes, expected):
    assert np.flatnonzero(find_unconfirmed_closes(np.array(closes, float)[:, None])).tolist() == expected


@given(st.lists(st.sampled_from([np.nan, 1.0, 1.2, 1.7, 2.3, 9.0]), min_size=1, max_size=25))
def test_the_jump_rule_equals_a_loop_that_reads_no_later_close(closes):
    expected, previous, accepted = [], None, None
    for close in closes:
        references = [] if previous is None or np.isnan(close) else [previous, accepted]
        expected.append(bool(references) and all(max(close / x, x / close) >= 1.5 for x in references))
        if not np.isnan(close):
            previous, accepted = close, accepted if expected[-1] else close
    assert find_unconfirmed_closes(np.array(closes)[:, None])[:, 0].tolist() == expected


@pytest.mark.parametrize(("run_length", "excluded_count"), [(4, 0), (5, 4), (12, 11)])
def test_a_stale_run_keeps_its_first_close(run_length, excluded_count):
    closes, expected = make_closes(), make_closes()
    closes.iloc[50 : 50 + run_length, 0] = closes.iloc[50, 0]
    expected.iloc[51 : 51 + excluded_count, 0] = np.nan
    data = load_cleaned(closes)
    np.testing.assert_array_equal(data.prices.isna(), expected.isna())
    assert sum(record.count for record in data.exclusions) == excluded_count


def test_a_stale_run_is_dropped_before_resampling():
    blank = make_closes()
    blank.iloc[51:58, 0] = np.nan
    actual, expected = (load_cleaned(frame, resample="1wk").prices for frame in (blank.ffill(), blank))
    pd.testing.assert_frame_equal(actual, expected)
    assert actual["A"].isna().any()


@pytest.mark.parametrize(("volumes", "excluded_count"), [(np.arange(1, 8), 0), (0, 7), (np.nan, 7)])
def test_an_intraday_repeat_with_new_volume_is_a_trade(volumes, excluded_count):
    closes, volume = make_closes(HOURS), make_closes(HOURS) * 100
    closes.iloc[51:58, 0], volume.iloc[51:58, 0] = closes.iloc[50, 0], volumes
    data = load_cleaned(pd.concat({"Close": closes, "Volume": volume}, axis=1), volumes=True)
    assert data.prices["A"].isna().sum() == excluded_count


@pytest.mark.parametrize("price", [0, -1, np.inf])
def test_an_invalid_close_is_missing_and_no_reference(price):
    closes = make_closes()
    closes.iloc[50, 1] = price
    data = load_cleaned(closes)
    assert [(record.ticker, record.date, record.reason) for record in data.exclusions] == [
        ("B", DAYS[50], ExclusionReason.INVALID)
    ]
    assert data.prices.isna().sum().tolist() == [0, 1]


@pytest.mark.parametrize(
    ("factor", "is_suspected"),
    [(2 / 3, True), (0.52, True), (1 / 3, True), (1 / 7, True), (10, True), (0.6, False), (1.5, False)],
)
def test_only_a_lasting_jump_by_a_split_ratio_is_suspected(factor, is_suspected):
    lasting, spike = make_closes(), make_closes()
    lasting.iloc[50:, 0] *= factor
    spike.iloc[50, 0] *= factor
    assert [suspect.date for suspect in find_suspected_splits(lasting, ())] == [DAYS[50]] * is_suspected
    assert find_suspected_splits(lasting, {"A"}) == find_suspected_splits(spike, ()) == []


def test_adjusted_sources_are_suspected_only_of_a_change_of_unit():
    assert load_prices(SourceOptions(data="sample", cleaned=True), ["AAPL"]).suspected_splits == ()
    closes = make_closes()
    closes.iloc[50:, 0] *= 100
    (suspect,) = find_suspected_splits(closes, {"A"})
    assert f"A:{DAYS[50]:%F}:1/100" in suspect.describe_remedy()


def test_a_stated_split_restates_prices_and_volumes():
    adjusted = make_closes()
    factor = pd.DataFrame({"A": np.where(DAYS[50] > DAYS, 4.0, 1.0), "B": 1.0}, DAYS)
    fields = {"Close": adjusted * factor, "Open": 1.01 * adjusted * factor, "Volume": 1000 / factor}
    options = {"stock_splits": f"a:{DAYS[50]:%F}:4", "opens": True, "volumes": True}
    data = load_cleaned(pd.concat(fields, axis=1), **options)
    np.testing.assert_allclose(data.prices, adjusted)
    np.testing.assert_allclose(data.opens, 1.01 * adjusted)
    np.testing.assert_allclose(data.extra_fields["volume"], 1000)
    np.testing.assert_allclose(data.extra_fields["traded"]["A"], fields["Close"]["A"])
    assert data.exclusions == data.suspected_splits == ()
    with pytest.raises(InputError, match="already adjusted"):
        load_cleaned(adjusted, stock_splits=options["stock_splits"])


@pytest.mark.parametrize(
    "entry",
    ["A", "A:2020-13-01:2", "A:2020-01-02:0", "A:2020-01-02:1/0", "A:2020-01-02:2,a:2020-01-02:3"],
)
def test_a_malformed_stock_split_is_refused(entry):
    with pytest.raises(InputError, match="--stock-splits"):
        SourceOptions(stock_splits=entry)


@pytest.mark.parametrize(
    ("first", "second", "size"),
    [
        ("B", "h", "1d"),
        ("D", "W-FRI", "1wk"),
        ("W-FRI", "B", "1wk"),
        ("BME", "B", "1mo"),
        ("h", "5min", "1h"),
    ],
)
def test_a_change_of_bar_size_is_refused_with_a_remedy_that_works(first, second, size):
    earlier = pd.date_range(end="2020-01-01", periods=70, freq=first)
    index = earlier.append(pd.date_range("2020-01-02", periods=150, freq=second))
    with pytest.raises(InputError, match=f"--resample {size},"):
        require_one_bar_size(index)
    require_one_bar_size(load_cleaned(make_closes(index), resample=size).prices.index)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.6, 0.9])
def test_randomly_missing_bars_are_one_bar_size(share):
    minutes = pd.date_range("2020", periods=200_000, freq="min")
    require_one_bar_size(minutes[np.random.default_rng(0).random(len(minutes)) < share])
