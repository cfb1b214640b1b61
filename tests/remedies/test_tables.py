"""Remedies for faults in the tables that options name: costs, rates, factors, fills and the like."""

import pytest

from tests.remedies.inputs import PAIR, PRICES, UNIVERSE, WINDOWED

SIGNAL = "signal --threads 1 --copula gaussian --train 40 --data prices.csv --pair A,B"
#: The command that reads each option's table.
COMMANDS = {
    "costs": f"{PAIR} --costs table.csv",
    "rates": f"{PAIR} --cash-rate table.csv",
    "factors": f"{WINDOWED} --pair A,B --train 20 --factors table.csv",
    "funding": f"{PAIR} --funding table.csv",
    "series": f"{PAIR} --series signal=table.csv",
    "groups": f"{UNIVERSE} --groups table.csv",
    "members": f"{UNIVERSE} --members table.csv",
    "pairs": f"{WINDOWED} --pairs table.csv",
    "fills": f"{SIGNAL} --fills table.csv",
    "holdings": f"{SIGNAL} --holdings table.csv",
}

FACTOR_RETURNS = PRICES[["C", "D"]].pct_change().dropna().round(5)
COSTS = "ticker,fee_bps\nA,1\nB,2\n"
RATES = "date,rate\n2010-01-04,4.5%\n2010-02-01,4%\n"
FACTORS = FACTOR_RETURNS.to_csv()
FUNDING = "time,ticker,rate\n2010-01-04,A,0\n2010-01-04,B,0\n"
DAILY_FUNDING = "time,ticker,rate\n" + "".join(
    f"{day:%F},{ticker},RATE\n" for day in PRICES.index for ticker in "AB"
)
SERIES = "date,ticker,value\n2010-01-04,A,1\n2010-01-04,B,2\n"
GROUPS = "ticker,group\nA,x\nB,x\nC,y\nD,y\n"
MEMBERS = "ticker,start,end\nA,2009-01-01,\nB,2009-01-01,\nC,2009-01-01,2011-01-01\n"
PAIRS = "pair,weight\nA/B,1\n"
FILLS = "date,ticker,side,shares,price\n2010-03-10,A,buy,10,100\n"
HOLDINGS = "ticker,shares\nA,10\nB,0\n"
STATEMENT = "Statement,Header,Field Name,Field Value\nStatement,Data,BrokerName,Interactive Brokers\n"


def append_column(table, name, value):
    header, *rows = table.splitlines()
    return f"{header},{name}\n" + "".join(f"{row},{value}\n" for row in rows)


#: The option, the faulty content, the remedy, and the content that follows it.
CASES = [
    ("rates", "date,rate\n13/01/2010,4.5%\n01/14/2010,4%\n", "Write the dates like 2020-01-31", RATES),
    ("costs", append_column(COSTS, "fees", 1), "ticker and any of fee_bps", COSTS),
    ("costs", append_column(COSTS, "Fee bps", 1), "Keep one of them", COSTS),
    ("costs", COSTS + "A,3\n", "Give each ticker one row", COSTS),
    ("costs", COSTS + ",3\n", "remove the row", COSTS),
    ("costs", COSTS.replace("2", "two"), "Correct it", COSTS),
    ("costs", COSTS.replace("2", "2,5"), "name every column", COSTS),
    ("costs", "ticker;fee_bps\nA;1.250\n", "no separator", "ticker;fee_bps\nA;1250\n"),
    ("costs", "ticker;fee_bps\nA;1.250\n", "a fourth decimal", "ticker;fee_bps\nA;1.2500\n"),
    ("costs", '{"A": 1}', "one object for each row", '[{"ticker": "A", "fee_bps": 1}]'),
    ("rates", "date,x\n2010-01-04,0.5\n", "such as 4.5%", RATES),
    ("rates", "date,x\n2010-01-04,0.5\n", "yearly_percent", "date,yearly_percent\n2010-01-04,0.5\n"),
    ("rates", "date,x\n2010-01-04,0.04\n", "yearly_fraction", "date,yearly_fraction\n2010-01-04,0.04\n"),
    ("rates", RATES.replace("4%", "4"), "with their sign", RATES),
    ("rates", RATES.replace("%", "").replace("rate", "yearly_fraction"), "with their sign", RATES),
    ("rates", RATES.replace("rate", "RF"), "yearly_percent", RATES.replace("rate", "yearly_percent")),
    ("rates", append_column(RATES, "other", "3%"), "Keep one of them", RATES),
    ("rates", RATES + "2010-02-01,3%\n", "Keep one row", RATES),
    ("rates", RATES + ",3%\n", "remove the row", RATES),
    ("rates", RATES.replace("2010-02-01", "2010-02-41"), "like 2020-01-31", RATES),
    ("factors", FACTORS.replace("D", "C"), "Rename or remove one", FACTORS),
    ("factors", FACTORS + FACTORS.splitlines()[-1], "Give each date one row", FACTORS),
    ("factors", FACTOR_RETURNS[:1].to_csv(), "a longer history", FACTORS),
    ("factors", FACTOR_RETURNS[:23].to_csv(), "a longer or finer --factors file", FACTORS),
    ("factors", PRICES[["C", "D"]].to_csv(), "Give returns, not levels", FACTORS),
    ("factors", FACTOR_RETURNS.assign(E=FACTOR_RETURNS["C"]).to_csv(), "Remove it", FACTORS),
    ("funding", FUNDING.replace("A,0", "A,0.0001"), "one row with a rate of 0", FUNDING),
    ("funding", FUNDING.replace("A,0", "A,0.0001"), "Add the rates", DAILY_FUNDING.replace("RATE", "0.0001")),
    (
        "funding",
        DAILY_FUNDING.replace("RATE", "1"),
        "such as 0.0001",
        DAILY_FUNDING.replace("RATE", "0.0001"),
    ),
    ("funding", DAILY_FUNDING.replace("RATE", "0.01"), "as 0.01%", DAILY_FUNDING.replace("RATE", "0.01%")),
    (
        "series",
        "date,x,y\n2010-01-04,1,2\n",
        "Head each column with its ticker",
        "date,A,B\n2010-01-04,1,2\n",
    ),
    ("series", "date,x,y\n2010-01-04,1,2\n", "keep one column", "date,x\n2010-01-04,1\n"),
    ("series", "date,A,a\n2010-01-04,1,2\n", "Rename or remove one", "date,A,B\n2010-01-04,1,2\n"),
    ("series", append_column(SERIES, "other", 1), "Keep one of them", SERIES),
    ("series", SERIES + "2010-01-04,,3\n", "remove the row", SERIES),
    (
        "groups",
        append_column(GROUPS.replace("group", "style"), "size", "z"),
        "call it group",
        append_column(GROUPS, "size", "z"),
    ),
    ("groups", "ticker,group\nA,\n", "Add a row for each ticker", GROUPS),
    ("members", "ticker,start,end\n", "Add a row for each spell", MEMBERS),
    ("members", "ticker,start\nA,2009-01-01\nB,2009-01-01\n", "cells may be blank", MEMBERS),
    ("members", MEMBERS.replace("2011", "2008"), "Correct the dates", MEMBERS),
    ("pairs", "pair,weight\n", "such as KO/PEP", PAIRS),
    ("pairs", PAIRS.replace("1", "-1"), "a weight of at least 0", PAIRS),
    ("pairs", PAIRS.replace("weight", "wieght"), "If it means 'weight', rename it", PAIRS),
    ("pairs", PAIRS + "A/B,2\n", "Keep one row", PAIRS),
    (
        "pairs",
        "pair,weight,start,end\nA/B,1,,2010-03-20\nA/B,2,2010-03-01,\n",
        "periods that do not overlap",
        "pair,weight,start,end\nA/B,1,,2010-03-20\nA/B,2,2010-03-21,\n",
    ),
    (
        "pairs",
        "pair,start,end\nA/B,2011-01-01,2010-12-31\n",
        "Correct one of them",
        "pair,start,end\nA/B,2010-01-01,2010-12-31\n",
    ),
    ("fills", FILLS.replace(",10,", ",,"), "Fill it in", FILLS),
    ("fills", FILLS.replace("buy", "hold"), "Write buy or sell", FILLS),
    ("fills", FILLS.replace(",10,", ",-10,"), "Correct one of them", FILLS),
    (
        "fills",
        FILLS + "2010-03-11,B,buy,5,100\n2010-03-11,B,cancel,5,100\n",
        "Remove this row and the trade",
        FILLS,
    ),
    (
        "fills",
        append_column(FILLS, "status", "partially_filled"),
        "Add a column filled_qty",
        append_column(append_column(FILLS, "status", "partially_filled"), "filled_qty", 5),
    ),
    ("fills", FILLS + FILLS.splitlines()[1], "merge them into one row", FILLS.replace(",10,", ",20,")),
    (
        "fills",
        FILLS + FILLS.splitlines()[1],
        "a column named id",
        append_column(FILLS, "id", 1) + f"{FILLS.splitlines()[1]},2\n",
    ),
    ("fills", STATEMENT, "only the line date,ticker,shares,price", "date,ticker,shares,price\n"),
    ("holdings", STATEMENT, "only the line ticker,shares", "ticker,shares\n"),
    ("holdings", HOLDINGS.replace("B,0", "B,"), "Write 0 for none", HOLDINGS),
    ("holdings", HOLDINGS + "A,5\n", "Give each ticker one row", HOLDINGS),
    (
        "holdings",
        append_column(HOLDINGS, "currency", "dollars"),
        "such as USD",
        append_column(HOLDINGS, "currency", "USD"),
    ),
]


@pytest.mark.parametrize(
    ("option", "faulty", "remedy", "corrected"), CASES, ids=[f"{case[0]}: {case[2]}" for case in CASES]
)
def test_edited_table_is_accepted(follow_remedies, option, faulty, remedy, corrected):
    follow_remedies(COMMANDS[option], "", {remedy: ""}, {"table.csv": faulty}, {"table.csv": corrected})


def test_holdings_in_a_foreign_currency_are_accepted_with_that_currency(follow_remedies):
    files = {"table.csv": append_column(HOLDINGS, "currency", "EUR")}
    remedies = {"pass --currency EUR": "--currency EUR", "with the prices' own": "--currency USD"}
    follow_remedies(COMMANDS["holdings"], "", remedies, files)


def test_holdings_are_accepted_with_the_suggested_symbol(follow_remedies):
    files = {
        "foreign.csv": PRICES.rename(columns={"A": "A.DE"}).to_csv(),
        "table.csv": "ticker,shares,currency\nA,10,EUR\n",
    }
    command = "signal --threads 1 --copula gaussian --train 40 --data foreign.csv --pair A.DE,B"
    corrected_files = {"table.csv": "ticker,shares,currency\nA.DE,10,EUR\n"}
    follow_remedies(
        f"{command} --holdings table.csv", "", {"write its symbol as A.DE": ""}, files, corrected_files
    )
