"""Duplicate fills, listings in other currencies, and the orders that deviate from the backtest's."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.data.tables.statements import Listing
from copulatrade.workflows.live.listings import resolve_listings
from tests.workflows.live.test_track import PAIR_OPTIONS, PRICES, make_backtest_fills


@pytest.fixture(scope="module")
def fills():
    return make_backtest_fills(**PAIR_OPTIONS)[1]


@pytest.mark.parametrize("command", [ct.signal, ct.track])
@pytest.mark.parametrize("identifiers", [None, ["x", "x"], ["x", ""]])
def test_duplicate_fill_is_refused(fills, command, identifiers):
    table = fills.iloc[[0, 0]]
    with pytest.raises(ct.InputError, match=r"row 2 \(A on .*, as in 1\).*duplicate"):
        command(PRICES, fills=table.assign(id=identifiers) if identifiers else table, **PAIR_OPTIONS)


def test_equal_executions_with_different_identifiers_both_count(fills):
    halves = pd.concat([fills, fills]).assign(id=range(2 * len(fills)))
    halves[["shares", "fee"]] /= 2
    assert ct.track(PRICES, fills=halves, **PAIR_OPTIONS).gap["total"] == pytest.approx(0, abs=1e-6)


def test_listing_in_another_currency_changes_no_order(fills):
    fills = fills[:2].assign(currency="USD")
    holdings = fills[["ticker", "shares", "currency"]]
    for option, table in (("fills", fills[1:]), ("holdings", holdings[1:])):
        foreign = fills[:1].assign(currency="CAD")[table.columns]
        expected = ct.signal(PRICES, **{option: table}, **PAIR_OPTIONS).orders
        orders = ct.signal(PRICES, **{option: pd.concat([table, foreign])}, **PAIR_OPTIONS).orders
        pd.testing.assert_frame_equal(orders, expected)
        with pytest.raises(ct.InputError, match="currency='CAD'"):
            ct.signal(PRICES, **{option: foreign}, **PAIR_OPTIONS)


def test_currency_name_that_is_not_a_code_is_refused(fills):
    with pytest.raises(ct.InputError, match="code such as USD"):
        ct.signal(
            PRICES, fills=fills.assign(currency=["US Dollar", *["USD"] * (len(fills) - 1)]), **PAIR_OPTIONS
        )


@pytest.mark.parametrize(
    ("ticker", "price_currency", "listing", "expected"),
    [
        ("T", "USD", Listing("T", "CAD"), "T (CAD)"),
        ("T", "CAD", Listing("T", "CAD"), "T"),
        ("T", "CAD", Listing("T", "USD"), "T (USD)"),
        ("T", "CAD", Listing("T", ""), "T"),
        ("T.TO", "CAD", Listing("T", "CAD"), "T.TO"),
        ("T.TO", "CAD", Listing("T", "USD"), "T"),
        ("T.TO", "USD", Listing("T.TO", "CAD"), "T.TO"),
    ],
)
def test_listing_resolves_by_price_currency(ticker, price_currency, listing, expected):
    run = SimpleNamespace(
        tickers=[ticker],
        dates=PRICES.index,
        inputs=SimpleNamespace(source=None, metadata={"currencies": {ticker: price_currency}}),
    )
    assert resolve_listings(run, {listing.label: listing}, "--holdings") == {listing.label: expected}


def test_interest_alone_gives_no_cone():
    class EnterAtTradeFrom:
        def signals(self, window):
            return np.asarray(window.dates >= PAIR_OPTIONS["trade_from"], float)

    record = ct.track(PRICES, **PAIR_OPTIONS | {"strategy": EnterAtTradeFrom(), "cash_rate": 0.04})
    assert record.summary["cone"] is None
    assert "0 with a position" in record.verdict


@pytest.fixture(scope="module")
def deviating_record(fills):
    table = fills.drop(index=[0]).copy()
    table.loc[1, "shares"] //= 2
    unasked = fills.loc[[2]].assign(date=PRICES.index[-2], shares=5000, fee=np.nan)
    return ct.track(PRICES, fills=pd.concat([table, unasked]), **PAIR_OPTIONS)


def test_order_costs_sum_to_the_gap(deviating_record):
    costs, gap = deviating_record.table.groupby("status")["cost"].sum(min_count=1), deviating_record.gap
    assert costs["missed"] + costs["partial"] == pytest.approx(-gap["missed"])
    assert costs["not asked"] == pytest.approx(-gap["not_asked"])
    assert np.isnan(costs["filled"])


def test_page_filters_orders_by_status(deviating_record, tmp_path, open_page):
    page, problems = open_page(deviating_record.save(tmp_path / "record") / "report.html")
    rows, table = page.locator("#orders-table tbody tr:visible"), deviating_record.table
    assert rows.count() == len(table)
    page.select_option("#status", "missed")
    (cost,) = table.loc[table["status"] == "missed", "cost"]
    assert rows.locator("td:last-child").all_inner_texts() == [f"{cost:,.2f}"]
    assert not problems
