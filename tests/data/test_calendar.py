from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.data.sample import sample_prices

HOURS = pd.date_range("2024-01-02 10:00", periods=24 * 90, freq="h")
MINUTES = pd.date_range("2024-01-02", periods=288 * 60, freq="5min")
SESSION = MINUTES[MINUTES.indexer_between_time("09:30", "15:55")]
FROM_SUNDAY_EVENING = HOURS[(HOURS + pd.Timedelta("2h")).day_of_week < 5]


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (sample_prices().index, 252),
        (pd.bdate_range("2020", periods=400, freq="C", weekmask="Sun Mon Tue Wed Thu"), 252),
        (pd.date_range("2020", periods=400), 365),
        (pd.date_range("2020", periods=200, freq="W-FRI"), 52),
        (pd.date_range("2000", periods=200, freq="BME"), 12),
        (pd.date_range("1980", periods=200, freq="QE"), 4),
        (SESSION[SESSION.day_of_week < 5], 78 * 252),
        (HOURS, 24 * 365),
        (HOURS[HOURS.day_of_week < 5], 24 * 260),
        (FROM_SUNDAY_EVENING, 24 * 260),
        (MINUTES, 288 * 365),
    ],
)
def test_periods_per_year_is_conventional_for_every_prefix(index, periods):
    cuts = range(len(index) // 8, len(index), len(index) // 23)
    assert {infer_periods_per_year(index[:cut]) for cut in cuts} == {periods}


def test_one_full_saturday_implies_seven_day_market():
    assert infer_periods_per_year(pd.date_range("2021-02-23 12:45", periods=500, freq="15min")) == 96 * 365


def test_one_stray_weekend_bar_does_not_make_a_seven_day_market():
    assert (
        infer_periods_per_year(pd.bdate_range("2020", periods=100).union([pd.Timestamp("2020-02-01")])) == 252
    )


def count_bars_per_year(index):
    return (len(index) - 1) / ((index[-1] - index[0]) / pd.Timedelta(days=365.25))


@pytest.mark.parametrize("index", [sample_prices().index[-1500:], pd.date_range("2020", periods=1500), HOURS])
def test_weekday_subset_is_annualized_by_observed_bar_count(index):
    for count in (1, 2, 3, 4):
        for weekdays in combinations(range(5), count):
            bars = index[index.day_of_week.isin(weekdays)]
            # A lone weekday is a weekly bar, and Mondays have a tenth of holidays.
            tolerance = 0.11 if count == 1 or index is HOURS else 0.03
            assert infer_periods_per_year(bars) == pytest.approx(count_bars_per_year(bars), rel=tolerance), (
                weekdays
            )


def test_four_day_week_has_same_periods_for_every_prefix():
    for index, periods in ((pd.date_range("2020", periods=900), 208), (SESSION, 78 * 208)):
        bars = index[index.day_of_week < 4]
        cuts = range(len(bars) // 2, len(bars), len(bars) // 23)
        assert {infer_periods_per_year(bars[:cut]) for cut in cuts} == {periods}


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range("2020", periods=900)[np.random.default_rng(0).random(900) < 0.8],
        pd.date_range("2020", periods=200, freq="5D"),
        pd.date_range("2020", periods=200, freq="10D"),
        HOURS[HOURS.day_of_year % 2 == 0],
    ],
)
def test_irregular_bars_are_counted(index):
    assert infer_periods_per_year(index) == pytest.approx(count_bars_per_year(index), rel=0.03)


def test_holidays_and_long_halt_keep_252_periods():
    days = sample_prices().index
    assert {
        infer_periods_per_year(days[start : start + n]) for start in range(0, 8000, 37) for n in (16, 40)
    } == {252}
    assert infer_periods_per_year(days[:300].union(days[600:900])) == 252
    assert (
        infer_periods_per_year(days[np.arange(len(days)) % 16 > 0]) == 252
    )  # and a second country's holidays
