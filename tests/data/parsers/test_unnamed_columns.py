"""Detection of columns from their values when their names are not recognized."""

import numpy as np
import pandas as pd
import pytest

from copulatrade import InputError
from copulatrade.config.source import SourceOptions
from copulatrade.data.load import load_prices


@pytest.fixture
def contracts(make_bars):
    parts = {"202412": make_bars(1), "202503": make_bars(2)}
    table = pd.concat(parts, names=["Expiry"]).reset_index().sort_values("Date")
    return table.assign(Move=[f"up {change:.2f}" for change in table["Close"] - table["Open"]], Root="QX")


def test_numeric_key_column_gives_tickers(read, contracts, make_bars):
    data = read(contracts.to_csv(index=False) + "Prices are delayed,,,,,,,,see notes\n")
    assert sorted(data.prices) == ["202412", "202503"] and "Expiry" in data.warnings[0]
    assert data.prices["202503"].tolist() == make_bars(2)["Close"].tolist()


@pytest.mark.parametrize(
    "change",
    [{"Symbol": "QX"}, {"Expiry": lambda table: table["Expiry"].map({"202412": "1000", "202503": "1430"})}],
)
def test_duplicate_date_error_names_candidate_key_column(read, contracts, change):
    with pytest.raises(InputError, match='--ticker-column "Expiry"'):
        read(contracts.assign(**change).to_csv(index=False))


@pytest.mark.parametrize(
    ("name", "values", "expects_warning"),
    [("ADJ", (0.9, 0.8), True), ("K", (1, 1.25), True), ("Session", (1, 2), False), ("Rate", (1, 1), False)],
)
def test_changing_factor_with_unknown_name_warns(read, bars, name, values, expects_warning):
    warnings = read(bars.assign(**{name: np.repeat(values, 30)}).to_csv()).warnings
    assert any(f"{name} changes" in warning for warning in warnings) == expects_warning


@pytest.mark.parametrize(("heading", "first"), [(None, 0), ("Day", 1), ("obs", 1)])
def test_row_numbers_become_placeholder_weekdays(read, bars, heading, first):
    table = pd.DataFrame({"KO": bars["Close"], "PEP": 2 * bars["Open"]}).set_axis(range(first, first + 60))
    data = read(table.rename_axis(heading).to_csv())
    np.testing.assert_array_equal(data.prices, table)
    assert data.prices.index[5] == pd.Timestamp("2000-01-10") and "no dates" in data.warnings[0]


def test_conflict_between_sheets_raises_only_if_requested(tmp_path, make_bars):
    closes = pd.DataFrame({name: make_bars(seed)["Close"] for seed, name in enumerate(["KO", "PEP", "XOM"])})
    with pd.ExcelWriter(path := tmp_path / "pairs.xlsx") as book:
        for other in ("PEP", "XOM"):
            closes[["KO", other]].assign(ratio=closes["KO"] / closes[other]).to_excel(book, sheet_name=other)
    data = load_prices(SourceOptions(data=path), None)
    np.testing.assert_array_equal(data.prices[list(closes)], closes)
    assert [(warning.kind, warning.tickers) for warning in data.warnings] == [("left out", ("ratio",))]
    with pytest.raises(InputError, match="ratio on several sheets"):
        load_prices(SourceOptions(data=path), ["KO", "ratio"])


def test_ambiguous_reference_files_match_expected_values(reference):
    directory = reference / "ambiguous-files"
    expected = pd.read_csv(directory / "expected.tsv", sep="\t", dtype={"ticker": str})
    for name, rows in expected.groupby("file"):
        data = load_prices(SourceOptions(data=directory / name), None)
        assert sorted(data.prices) == sorted(rows["ticker"]) and data.warnings
        for row in rows.itertuples():
            prices = data.prices[row.ticker].dropna()
            assert len(prices) == row.priced_rows
            assert (prices[row.first_date], prices[row.last_date]) == (row.first_price, row.last_price)
