import numpy as np
import pandas as pd
import pytest

from copulatrade.data.checks import (
    align_prices,
    compute_checksum,
    list_gaps,
    require_tradeable,
    summarize_gaps,
)
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

SAMPLE = sample_prices()


@pytest.fixture
def pair():
    return SAMPLE.loc["2019":"2020", ["KO", "PEP"]].copy()


def test_the_sample_has_no_gaps():
    assert SAMPLE.shape == (8313, 20)
    assert list_gaps(SAMPLE) == []


def test_gaps_have_one_summary_and_a_warning_for_each_ticker(pair):
    pair.loc["2019-06-03":"2019-06-21"] = np.nan
    (summary,) = summarize_gaps(pair)
    assert summary.startswith("KO has a gap of 24 days from 2019-05-31 to 2019-06-24")
    assert "also gaps in PEP" in summary
    assert [warning.tickers for warning in list_gaps(pair)] == [("KO",), ("PEP",)]


def test_nights_weekends_and_months_are_not_gaps():
    hours = pd.date_range("2024", periods=2000, freq="h")
    for index in (
        hours[(hours.day_of_week < 5) & (hours.hour < 7)],
        pd.date_range("2000", periods=99, freq="BME"),
    ):
        assert list_gaps(pd.DataFrame({"A": 1000.0 + np.arange(len(index))}, index)) == []


@pytest.mark.parametrize("price", [0, -1, np.inf])
def test_nonpositive_or_infinite_price_is_refused(pair, price):
    pair.iloc[3, 0] = np.nan
    require_tradeable(pair)
    pair.loc["2019-06-12", "PEP"] = price
    with pytest.raises(InputError, match=r"PEP.*2019-06-12"):
        require_tradeable(pair)


def test_a_constant_price_is_refused(pair):
    with pytest.raises(InputError, match="KO is constant at 5"):
        require_tradeable(pair.assign(KO=5.0))


def test_alignment_drops_incomplete_bars_and_names_the_ticker(pair):
    assert align_prices(pair)[1] == []
    pair.loc["2019-06-12", "PEP"] = np.nan
    aligned, (warning,) = align_prices(pair)
    pd.testing.assert_frame_equal(aligned, pair.dropna())
    assert "1 of 505 bars: PEP lacks 1 on 2019-06-12" in warning


def test_checksum_depends_on_values_not_dtype(pair):
    assert compute_checksum(pair) == compute_checksum(pair.set_axis(pair.index.as_unit("s")) * (1 + 2e-16))
    one_cent_higher = pair.copy()
    one_cent_higher.iloc[7, 1] += 0.01
    variants = [one_cent_higher, pair[1:], pair.shift(1, "D"), pair.rename(columns={"KO": "X"})]
    assert len({compute_checksum(prices) for prices in [pair, *variants]}) == 5
