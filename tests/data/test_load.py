import numpy as np
import pandas as pd
import pytest

from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_frame, load_prices
from copulatrade.data.sample import sample_prices
from copulatrade.errors import InputError

PRICES = sample_prices().loc["2022-03", ["KO", "PEP"]]
FIELDS = pd.concat({"Adj Close": PRICES, "Close": 2 * PRICES, "Volume": 0 * PRICES}, axis=1)
LONG = PRICES.rename_axis(columns="ticker").stack().rename("close")
FRAMES = {
    "clean": PRICES,
    "shuffled": PRICES.sample(frac=1, random_state=0),
    "text index": PRICES.set_axis(PRICES.index.strftime("%d/%m/%Y")),
    "date objects": PRICES.set_axis(PRICES.index.date),
    "integer dates": PRICES.set_axis(PRICES.index.strftime("%Y%m%d").astype(int).rename(None)),
    "periods": PRICES.to_period("D"),
    "nanoseconds": PRICES.set_axis(PRICES.index.as_unit("ns")),
    "Tokyo": PRICES.tz_localize("Asia/Tokyo"),
    "closing times": PRICES.set_axis(PRICES.index + pd.Timedelta("16h")).tz_localize("America/New_York"),
    "date column": PRICES.reset_index(),
    "field, ticker": FIELDS,
    "ticker, field": FIELDS.swaplevel(axis=1),
    "two levels and a date column": FIELDS.reset_index(),
    "long": LONG.reset_index(),
    "long, indexed": LONG.to_frame(),
    "long, categorical": LONG.reset_index().astype({"ticker": "category"}),
    "nullable": PRICES.astype("Float64"),
    "arrow": PRICES.astype("float64[pyarrow]"),
    "objects": PRICES.astype(object),
    "text": PRICES.astype(str),
    "faults elsewhere": PRICES.assign(note="x", BAD=-1.0, EMPTY=np.nan, flag=True),
}


@pytest.mark.parametrize("name", FRAMES)
def test_every_frame_layout_gives_same_prices_without_mutation(name):
    frame = FRAMES[name].copy()
    data = load_frame(frame, ["pep", "KO"])
    pd.testing.assert_frame_equal(data.prices, PRICES[["PEP", "KO"]], check_exact=True)
    assert (data.source, data.warnings) == ("DataFrame", [])
    data.prices.iloc[0, 0] = 1
    pd.testing.assert_frame_equal(frame, FRAMES[name])


def test_integer_axes_get_synthetic_dates():
    data = load_frame(pd.DataFrame(PRICES.to_numpy()), ["1", "0"])
    np.testing.assert_array_equal(data.prices, PRICES[["PEP", "KO"]])
    assert data.prices.index.equals(pd.bdate_range("2000-01-03", periods=len(PRICES)))
    assert "no dates" in data.warnings[0]


def test_missing_prices_stay_missing_and_dates_are_inclusive():
    frame = PRICES.astype("Float64")
    frame.loc["2022-03-02", "KO"] = frame.loc["2022-03-03"] = pd.NA
    prices = load_frame(frame, None, "2022-03-02", pd.Timestamp("2022-03-04")).prices
    assert prices.index.day.tolist() == [2, 4] and prices["KO"].isna().tolist() == [True, False]


def test_an_end_date_includes_its_intraday_bars():
    frame = pd.DataFrame({"A": 1.0 + np.arange(72)}, pd.date_range("2024-01-01", periods=72, freq="h"))
    assert len(load_frame(frame, ["A"], end="2024-01-02").prices) == 48


def test_tickers_that_differ_only_in_case_are_distinct():
    assert load_frame(PRICES.set_axis(["ko", "KO"], axis=1), ["KO"]).prices["KO"].equals(PRICES["PEP"])


@pytest.mark.parametrize(
    ("frame", "tickers", "message"),
    [
        (PRICES, ["PEPP"], "Did you mean 'PEP'"),
        (PRICES, ["KO", "ko"], "named twice"),
        (PRICES["KO"], ["KO"], "not a Series"),
        (PRICES[:0], ["KO"], "empty"),
        (PRICES.assign(KO=np.nan), ["KO", "PEP"], "KO has no prices"),
        (PRICES.pct_change(), ["KO"], "returns, not prices"),
        (pd.concat([PRICES, 2 * PRICES]), ["KO"], "duplicate date.*distinct dates"),
        (PRICES.set_axis(["KO", "KO"], axis=1), ["KO"], "conflicting prices"),
        (PRICES.set_axis([f"row{n}" for n in range(len(PRICES))]), ["KO"], "no column of dates"),
    ],
)
def test_invalid_frame_error_names_the_cause(frame, tickers, message):
    with pytest.raises(InputError, match=message):
        load_frame(frame, tickers)


def test_the_sample_can_be_mixed_with_a_file(tmp_path):
    (tmp_path / "X.csv").write_text("Date;Open;Kurs\n01.03.2022;1;7,5\n")
    source = SourceOptions(data=["sample", tmp_path / "X.csv"], price_column="Kurs", start="2022-03-01")
    assert load_prices(source, ["KO", "X"]).prices.iloc[0].tolist() == [PRICES.iloc[0, 0], 7.5]


def test_reading_options_apply_to_frames_of_any_library():
    import polars
    import pyarrow

    columns = {"day": ["01/02/2020", "02/02/2020", "02/02/2020"], "KO": [1.5, 2.5, 3.5]}
    source = SourceOptions(date_format="%d/%m/%Y", duplicates="last")
    for frame in (pd.DataFrame(columns), polars.DataFrame(columns), pyarrow.table(columns)):
        prices = load_frame(frame, None, source=source).prices
        assert prices["KO"].to_dict() == {pd.Timestamp("2020-02-01"): 1.5, pd.Timestamp("2020-02-02"): 3.5}
        with pytest.raises(InputError, match="pass date_format="):
            load_frame(frame, None)


def test_tickers_without_prices_share_one_warning():
    data = load_frame(PRICES.assign(X=np.nan, Y=np.nan), None)
    assert list(data.prices) == ["KO", "PEP"]
    assert data.warnings == ["Left out, with no prices in the period: X, Y."]
