"""Remedies for downloads from a fake Yahoo."""

import pytest

from tests.data.conftest import server, yfinance_cache_directory  # noqa: F401
from tests.remedies.inputs import PRICES, format_case_ids

pytestmark = pytest.mark.usefixtures("server")

CASES = [
    ("prices --data yahoo --pair KO,PEP", "--offline", {"Drop --offline": ""}),
    ("prices --pair KO,PEP --data yahoo", "--data ccxt:okx", {"Download from one": ""}),
]


@pytest.mark.parametrize(("common", "faulty", "remedies"), CASES, ids=format_case_ids(CASES))
def test_remedies_succeed(follow_remedies, common, faulty, remedies):
    follow_remedies(common, faulty, remedies)


@pytest.mark.parametrize(
    ("faulty", "remedy", "ticker"), [("SHEL", "as in SHEL.L", "SHEL.L"), ("BRK/B", "BRK-B", "BRK-B")]
)
def test_ticker_in_the_suggested_form_loads(follow_remedies, server, faulty, remedy, ticker):  # noqa: F811
    server.add_listing(ticker, PRICES["A"].set_axis(PRICES.index.shift(3600, "B")))
    follow_remedies("prices --data yahoo", f"--tickers {faulty}", {remedy: f"--tickers {ticker}"})
