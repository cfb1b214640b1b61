import pytest

import copulatrade as ct

# AAPL really halved on 2000-09-29.
OPTIONS = {"start": "1999", "end": "2001", "copulas": "gaussian"}


@pytest.mark.parametrize("load", [ct.sample_prices, lambda: ct.load_prices("sample")])
def test_frame_from_adjusted_source_keeps_its_real_crash(load):
    expected = ct.backtest("sample", "AAPL,MSFT", **OPTIONS)
    result = ct.backtest(load()[["AAPL", "MSFT"]].loc["1998":], "AAPL,MSFT", **OPTIONS)
    assert result.equity.equals(expected.equity)


def test_split_introduced_into_such_a_frame_is_refused():
    prices = ct.sample_prices()
    prices.loc[:"2000-06-01", "MSFT"] *= 2
    with pytest.raises(ct.InputError, match=r"MSFT goes from .* on 2000-06-02"):
        ct.backtest(prices, "AAPL,MSFT", **OPTIONS)


def test_loading_does_not_clear_a_suspected_split(tmp_path):
    ct.sample_prices()[["AAPL", "MSFT"]].loc["1999":"2001"].to_csv(path := tmp_path / "closes.csv")
    with pytest.raises(ct.InputError, match="AAPL goes from"):
        ct.backtest(ct.load_prices(path), "AAPL,MSFT", **OPTIONS)
    assert len(ct.backtest(ct.load_prices(path, adjusted=True), "AAPL,MSFT", **OPTIONS).trades)
