"""Remedies for downloads from a fake cryptocurrency exchange."""

import pytest

from tests.data.sources.exchange.conftest import server  # noqa: F401
from tests.remedies.inputs import format_case_ids

PRICES = "prices --start 2024-03-10 --tickers BTCUSDT"
EXCHANGE = f"{PRICES} --data ccxt:binanceusdm"
BACKTEST = "backtest --starts 0 --no-report --threads 1 --copula gaussian --train 40"

CASES = [
    (PRICES, "--data ccxt:", {"as in ccxt:binanceusdm": "--data ccxt:binanceusdm"}),
    (EXCHANGE, "--currency EUR", {"Drop it": ""}),
    (EXCHANGE, "--offline", {"Drop --offline": ""}),
    (
        EXCHANGE,
        "--interval 90m",
        {"only 1m, 5m, 15m, 30m, 1h, 1d. Choose another --interval": "--interval 1h --resample 2h"},
    ),
    (EXCHANGE, "--tickers BTCUSDX", {"BTCUSDT": ""}),
    (
        f"{BACKTEST} --funding exchange",
        "--data prices.csv --pair A,B",
        {"--data ccxt:": "--data ccxt:binanceusdm --pair BTCUSDT,ETHUSDT --start 2024-03-12 --interval 1h"},
    ),
]


@pytest.mark.usefixtures("server")
@pytest.mark.parametrize(("common", "faulty", "remedies"), CASES, ids=format_case_ids(CASES))
def test_remedies_succeed(follow_remedies, common, faulty, remedies):
    follow_remedies(common, faulty, remedies)
