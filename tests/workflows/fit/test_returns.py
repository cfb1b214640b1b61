"""`fit` on a table of returns."""

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

PRICES = simulate_pair(200)
RETURNS = np.log(PRICES).diff()
OPTIONS = {"copulas": "frank,gumbel", "replicates": 0}


def test_returns_in_any_unit_give_the_fit_of_their_prices(tmp_path):
    expected, result = ct.fit(PRICES, list(PRICES), **OPTIONS), ct.fit(returns=100 * RETURNS, **OPTIONS)
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert not result.warnings
    directory = result.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(ct.load(directory).table, result.table)
    assert "199 returns, as given" in (directory / "report.html").read_text(encoding="utf-8")


def test_incomplete_rows_are_dropped_with_a_note():
    returns = RETURNS.copy()
    returns.iloc[5:8, 0] = np.nan
    result = ct.fit(returns=returns, **OPTIONS)
    assert result.notes == ["Dropped 3 rows of returns with a missing value."]
    pd.testing.assert_frame_equal(result.table, ct.fit(returns=returns.dropna(), **OPTIONS).table)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prices": PRICES}, "Both prices and returns"),
        ({"start": 2010}, "only to prices"),
        ({"input": "levels"}, "needs prices"),
        ({"returns": RETURNS.to_numpy()}, "DatetimeIndex"),
        ({"returns": RETURNS[:10]}, "9 rows"),
        ({"returns": RETURNS.assign(C=0.0)}, "C are infinite or constant"),
        ({"returns": RETURNS.assign(C="x")}, "not numeric: C"),
    ],
)
def test_invalid_returns_are_refused(arguments, message):
    with pytest.raises(ct.InputError, match=message):
        ct.fit(**{"returns": RETURNS} | arguments)
