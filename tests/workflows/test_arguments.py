import inspect

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import copulatrade as ct
from copulatrade.config.commands import COMMAND_OPTIONS
from tests import simulated

PRICES = simulated.simulate_pair(120).round(4)
OPTIONS = {"pair": ("A", "B"), "copulas": "frank", "train": 40, "trade": 20}


def test_every_form_of_the_first_argument_gives_the_same_result(tmp_path):
    dated = PRICES.rename_axis("date").reset_index()
    dated.to_csv(tmp_path / "both.csv", index=False)
    (tmp_path / "each").mkdir()
    for name in PRICES:
        PRICES[name].rename("Close").to_csv(tmp_path / "each" / f"{name}.csv", index_label="Date")
    forms = [
        dated,
        pl.from_pandas(dated),
        pl.from_pandas(dated.melt("date", var_name="ticker", value_name="close")),
        pa.Table.from_pandas(dated),
        tmp_path / "both.csv",
        str(tmp_path / "each"),
        sorted((tmp_path / "each").iterdir()),
    ]
    expected = ct.backtest(PRICES, **OPTIONS).metrics
    assert expected["trades"].all()
    for form in forms:
        pd.testing.assert_frame_equal(ct.backtest(form, **OPTIONS).metrics, expected)


def test_load_prices_takes_the_reading_options(tmp_path):
    (tmp_path / "p.csv").write_text("date,A,B\n01/02/2020,1,2\n02/02/2020,2,3\n03/02/2020,3,4\n")
    frame = ct.load_prices(tmp_path / "p.csv", tickers=["B"], date_format="%d/%m/%Y", start="2020-02-02")
    assert frame.to_dict() == {"B": {pd.Timestamp("2020-02-02"): 3, pd.Timestamp("2020-02-03"): 4}}


def test_loaded_opens_support_open_fills(tmp_path):
    for name in PRICES:
        bars = pd.DataFrame({"Open": (PRICES[name] * 1.002).shift().bfill(), "Close": PRICES[name]})
        bars.to_csv(tmp_path / f"{name}.csv", index_label="Date")
    direct = ct.backtest(tmp_path, fill="open", **OPTIONS).equity
    loaded = ct.backtest(ct.load_prices(tmp_path, opens=True), fill="open", **OPTIONS).equity
    pd.testing.assert_frame_equal(loaded, direct)
    assert not direct.equals(ct.backtest(tmp_path, **OPTIONS).equity)


@pytest.mark.parametrize("name", COMMAND_OPTIONS)
def test_help_explains_every_keyword_and_a_misspelt_one_is_named(name):
    function = getattr(ct, name)
    parameters = inspect.signature(function).parameters
    assert parameters["timezone"].kind is inspect.Parameter.KEYWORD_ONLY
    assert "\ntimezone : " in function.__doc__
    with pytest.raises(ct.InputError, match=r"timezoen.*timezone"):
        function(PRICES, timezoen="UTC")


def test_notebook_html_escapes_tickers():
    prices = PRICES.set_axis(["<b>A", "B"], axis=1)
    for function in (ct.backtest, ct.signal):
        html = function(prices, **OPTIONS | {"pair": ("<b>A", "B")})._repr_html_()
        assert "&lt;b&gt;A" in html
        assert "<b>A/" not in html


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ct.backtest(PRICES, out="run", **OPTIONS), "takes no out. Save what it returns"),
        (lambda: ct.sweep(PRICES, grid={"copula": "frank,joe"}, **OPTIONS), "List them in `copulas`"),
        (lambda: ct.sweep(PRICES, grid={"start": "2010,2011"}, **OPTIONS), "`start` cannot be swept"),
    ],
)
def test_misplaced_option_gets_specific_error(call, message):
    with pytest.raises(ct.InputError, match=message):
        call()


def test_unused_candidates_warn():
    for copula, warned in (("frank", True), ("auto", False)):
        result = ct.backtest(PRICES, **OPTIONS | {"copulas": copula}, candidates="joe,frank")
        assert any("--candidates has no effect" in text for text in result.warnings) is warned


def test_swept_candidates_round_trip_as_text(tmp_path):
    options = OPTIONS | {"copulas": "auto", "out": tmp_path, "report": False, "starts": 1}
    swept = ct.sweep(PRICES, grid={"candidates": [["joe", "frank"], "gumbel"]}, **options)
    assert list(swept.table["candidates"]) == ["joe,frank", "gumbel"]
    pd.testing.assert_frame_equal(ct.sweep(PRICES, config=tmp_path).table, ct.load(tmp_path).table)
