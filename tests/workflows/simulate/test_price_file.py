import pandas as pd
import pytest

from copulatrade.data.calendar import infer_periods_per_year
from copulatrade.errors import InputError
from copulatrade.workflows.simulate.price_file import extend_calendar, write_prices

HOURS = pd.date_range("2021-03-01", "2021-04-02 23:00", freq="h")
CALENDARS = {
    "weekdays": pd.bdate_range("2021-03-03", periods=47),
    "every day": pd.date_range("2021-03-03", periods=47),
    "weeks": pd.date_range("2021-03-03", periods=47, freq="W-FRI"),
    "months": pd.date_range("2001-03-03", periods=47, freq="ME"),
    "exchange hours": HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 10) & (HOURS.hour < 17)],
    "one session": pd.date_range("2021-03-03 09:30", periods=78, freq="5min"),
    "a weekend": HOURS[100:160],
}


@pytest.mark.parametrize("history", CALENDARS.values(), ids=CALENDARS)
def test_extended_calendar_keeps_frequency_and_hours(history):
    dates = extend_calendar(history, 1000)
    assert (len(dates), dates[0]) == (1000, history[-1])
    assert dates.is_monotonic_increasing and dates.is_unique
    assert infer_periods_per_year(dates) == infer_periods_per_year(history)
    assert set(dates.time) == set(history.time)


@pytest.mark.parametrize("name", ["weekdays", "every day", "weeks"])
def test_regular_calendar_continues_without_a_gap(name):
    history = CALENDARS[name]
    assert list(extend_calendar(history, 300)) == list(
        pd.date_range(history[-1], periods=300, freq=history.freq)
    )


def test_bar_count_suggested_by_the_error_can_be_written(tmp_path):
    history = CALENDARS["months"]
    with pytest.raises(InputError, match="2261") as error:
        extend_calendar(history, 10_000)
    max_bar_count = int(str(error.value).split("--bars ")[1].split(",")[0])
    prices = pd.DataFrame({"A": 1.0, "B": 2.0}, extend_calendar(history, max_bar_count))
    assert write_prices(prices, tmp_path / "long.csv", overwrite=False) == ["A", "B"]


def test_unusable_prices_and_a_file_that_has_since_appeared_are_refused(tmp_path):
    prices, path = pd.DataFrame({"A": 1.0, "B": 2.0}, CALENDARS["weekdays"]), tmp_path / "a.csv"
    with pytest.raises(InputError, match="fewer --bars"):
        write_prices(prices * float("inf"), path, overwrite=False)
    assert not path.exists()
    path.write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_prices(prices, path, overwrite=False)
    assert path.read_text() == "mine"
