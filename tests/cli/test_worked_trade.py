"""The figures of docs/worked-trade.md, against plain arithmetic and against the command on that page."""

import math
import re
import shlex
from bisect import bisect
from itertools import accumulate
from pathlib import Path
from statistics import NormalDist, correlation

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct

PAGE_TEXT = (Path(__file__).parents[2] / "docs/worked-trade.md").read_text(encoding="utf-8")
NORMALIZED_TEXT = " ".join(PAGE_TEXT.split())
NORMAL = NormalDist()


def parse_page_table(*columns):
    """The page's table that has these columns after the day of January."""
    rows = [line.replace(",", "").split() for line in re.findall(r"^ +\d\d .+", PAGE_TEXT, re.M)]
    rows = [row for row in rows if len(row) == len(columns) + 1]
    frame = pd.DataFrame([row[1:] for row in rows], [f"2019-01-{row[0]}" for row in rows], columns)
    return frame.astype({column: float for column in columns if column != "ticker"})


DAYS = parse_page_table("KO", "PEP", "u", "v", "mi_a", "mi_b", "flag_a", "flag_b", "signal")
FILLS = parse_page_table("ticker", "shares", "price", "cash", "cost")


def assert_rounds_to(documented, values, decimals):
    np.testing.assert_allclose(documented, list(values), rtol=0, atol=0.5 * 10**-decimals + 1e-9)


def compute_mispricing_index(score, other, rho):
    return NORMAL.cdf((score - rho * other) / math.sqrt(1 - rho**2))


@pytest.fixture(scope="module")
def prices():
    return ct.sample_prices()[["KO", "PEP"]]


def test_the_signal_follows_from_the_prices(prices):
    assert_rounds_to(DAYS[["KO", "PEP"]], prices.loc[DAYS.index].to_numpy(), 3)
    returns = np.log(prices).diff()
    training = returns[:"2019-01-09"].tail(252)
    ranks = training.rank()
    rho = correlation(*([NORMAL.inv_cdf(rank / 253) for rank in ranks[leg]] for leg in ranks))
    u, v = (
        np.interp(returns[leg][DAYS.index], sorted(training[leg]), sorted(ranks[leg])) / 253 for leg in ranks
    )
    a, b = ([NORMAL.inv_cdf(rank) for rank in leg] for leg in (u, v))
    mi_a = [compute_mispricing_index(x, y, rho) for x, y in zip(a, b, strict=True)]
    mi_b = [compute_mispricing_index(y, x, rho) for x, y in zip(a, b, strict=True)]
    flag_a, flag_b = (list(accumulate(value - 0.5 for value in leg)) for leg in (mi_a, mi_b))
    for column, values in zip(DAYS.columns[2:8], (u, v, mi_a, mi_b, flag_a, flag_b), strict=True):
        assert_rounds_to(DAYS[column], values, 3)

    signal, signals = 0, []
    for first, second in zip(flag_a, flag_b, strict=True):
        if first <= 0 or second >= 0:
            signal = 0
        elif first >= 0.6 and second <= -0.6:
            signal = -1
        signals.append(signal)
    assert DAYS["signal"].tolist() == signals

    current_return, ordered = returns["KO"]["2019-01-10"], sorted(training["KO"])
    rank_index = bisect(ordered, current_return)
    below, above = ordered[rank_index - 1 : rank_index + 1]
    fraction = (current_return - below) / (above - below)
    before, after = prices["KO"]["2019-01-09":"2019-01-10"]
    for phrase in (
        f"from {before:.3f} to {after:.3f}, a log return of {current_return:.3%}",
        f"number {rank_index} is {below:.3%} and number {rank_index + 1} is {above:.3%}. "
        f"Today's lies {fraction:.2f}",
        f"{rank_index + fraction:.2f} / 253 = {u[0]:.3f}",
        f"PEP's rank `v` is {v[0]:.3f}",
        f"{a[0]:.3f} for KO and {b[0]:.3f} for PEP",
        f"a correlation of {rho:.3f}",
        f"(({a[0]:.3f} - {rho:.3f} * {b[0]:.3f}) / sqrt(1 - {rho:.3f}^2)) = {mi_a[0]:.3f}",
        f"(({b[0]:.3f} - {rho:.3f} * {a[0]:.3f}) / sqrt(1 - {rho:.3f}^2)) = {mi_b[0]:.3f}",
        f"worse on {mi_a[0]:.1%} of days",
    ):
        assert phrase in NORMALIZED_TEXT


def test_the_profit_follows_from_the_signal(prices):
    entry, exit_ = prices.loc["2019-01-15"], prices.loc["2019-01-18"]
    short, long = 50_000 // entry
    shares, price = np.array([-short, long, short, -long]), np.array([*entry, *exit_])
    cash = -shares * price
    cost = abs(cash) * (0.0004 + 0.0001 * (1 + 0.0004 * np.sign(shares)))
    assert FILLS["shares"].tolist() == shares.tolist()
    assert_rounds_to(FILLS["price"], price, 3)
    assert_rounds_to(FILLS["cash"], cash, 2)
    assert_rounds_to(FILLS["cost"], cost, 2)

    closes = prices["KO"]["2019-01-15":"2019-01-17"]
    borrow = short * closes.sum() * 0.0025 / 365
    summed = " + ".join(f"{close:.3f}" for close in closes)
    assert f"{short:.0f} * ({summed}) * 0.0025 / 365 = {borrow:.2f}" in NORMALIZED_TEXT
    stated = re.search(r"profit = (\S+) from .+ - (\S+) of costs - (\S+) of borrow = (\S+)", PAGE_TEXT)
    parts = (cash.sum(), cost.sum(), borrow, cash.sum() - cost.sum() - borrow)
    assert_rounds_to([float(figure) for figure in stated.groups()], parts, 2)


def test_command_output_matches_worked_trade(cli):
    assert cli(*shlex.split(re.search(r"^copulatrade (.+)$", PAGE_TEXT, re.M)[1]), "--no-report").code == 0
    daily = pd.read_csv("one-trade/daily.csv", index_col="date").loc[DAYS.index]
    for column in ("u", "v", "mi_a", "mi_b", "signal"):
        assert_rounds_to(DAYS[column], daily[column], 3)
    orders = pd.read_csv("one-trade/orders.csv", index_col="date").head(4)
    columns = ["ticker", "shares", "price"]
    assert list(orders[columns].itertuples()) == list(FILLS[columns].itertuples())
    assert_rounds_to(FILLS["cost"], orders["cost"], 2)
    assert f"of borrow = {pd.read_csv('one-trade/trades.csv')['profit'][0]:.2f}" in NORMALIZED_TEXT
