"""Remedies for a backtest's options. tests/cli/test_remedies.py has those of the most common errors."""

import pytest

from tests.remedies.inputs import (
    BACKTEST,
    PAIR,
    PRICES,
    UNIVERSE,
    WINDOWED,
    WITHOUT_DATA,
    WITHOUT_WINDOW,
    format_case_ids,
    format_long_table,
)

FILES = {
    "signals.csv": PRICES.to_csv(),
    "volumes.csv": (PRICES * 0 + 1e6).to_csv(),
    "copied_opens.csv": format_long_table(open=PRICES.shift()),
    "partial_fields.csv": format_long_table(open=PRICES[["A", "B"]] * 1.001, volume=PRICES[["A", "B"]] * 1e4),
    "delisted.csv": PRICES.assign(B=PRICES["B"][:35]).to_csv(),
    "late.csv": PRICES.assign(B=PRICES["B"][35:]).to_csv(),
    "renamed.toml": '[strategy]\nfast = "cmi"\nslow = "cmi"\n',
    "listed.toml": 'pairs = [["A/X", "B"]]\n',
    "slashed.csv": PRICES.rename(columns={"A": "A/X"}).to_csv(),
    "pair_list.csv": "pair\nA/B\n",
}
PARTNERS = f"{WINDOWED} --partners traditional --train 30"
REFERENCE = f"{WINDOWED} --reference F --gate none"
INTRADAY = f"{WITHOUT_DATA} --data intraday.csv"
ALL_TICKERS = f"{BACKTEST} --train 40 --universe all"

SELECTION_CASES = [
    (WINDOWED, "--pairs A", {"such as KO/PEP": "--pairs A/B", "a column pair": "--pairs pair_list.csv"}),
    (
        f"{BACKTEST} --train 40 --data slashed.csv",
        "--pairs A/X/B",
        {"may also be a list": "--config listed.toml"},
    ),
    (WINDOWED, "--pairs A/B,B/A", {"Drop one of them": "--pairs A/B"}),
    (WINDOWED, "--pair A,a", {"different tickers": "--pair A,B"}),
    (
        WINDOWED,
        "--pair A,B --universe A,B,C,D",
        {"--pair A,B": "--pair A,B", "--universe": "--universe A,B,C,D"},
    ),
    (WINDOWED, "--target A", {"Add that": "--target A --donors B,C"}),
    (WINDOWED, "--donors B,C", {"Add that": "--target A --donors B,C"}),
    (
        WINDOWED,
        "--pair A,B --top 2",
        {"Drop it": "--pair A,B", "--universe in place of --pair.": "--universe A,B,C,D --top 2"},
    ),
    (
        WINDOWED,
        "--target A --donors B,C --top 2",
        {"--universe in place of --target and --donors": "--universe A,B,C,D --top 2"},
    ),
    (
        WINDOWED,
        "--universe A,B,C,D --max-donors 2",
        {"--target and --donors in place of --universe": "--target A --donors B,C --max-donors 2"},
    ),
    (
        WINDOWED,
        "--pairs A/B --gate none",
        {"--universe and --reference in place of --pairs": "--reference F --gate none --universe A,B,C,D"},
    ),
    (UNIVERSE, "--reference F", {"--gate none": "--gate none --reference F"}),
    (f"{UNIVERSE} --select pca", "", {"--select-param components=1": "--select-param components=1"}),
    (UNIVERSE, "--gate none", {"Add that": "--gate none --reference F", "drop it": ""}),
    (
        UNIVERSE,
        "--targets-by gaussian",
        {"Add that": "--targets-by gaussian --partners traditional --train 30"},
    ),
    (
        UNIVERSE,
        "--select-param components=1",
        {"Use --top": "--top 2", "--per-ticker": "--per-ticker 1"},
    ),
    (PAIR, "--select-param components=1", {"Drop it": ""}),
    (
        f"{UNIVERSE} --select pca --select-param components=1",
        "--per-ticker 1",
        {"Use --top instead": "--top 2"},
    ),
    (
        f"{UNIVERSE} --select pca",
        "--select-param components=0",
        {"Change one with --select-param": "--select-param components=1"},
    ),
    (
        UNIVERSE,
        "--reference F --gate none --top 2",
        {"Drop one": "--top 2", "one of them": "--gate none --reference F"},
    ),
    (REFERENCE, "--universe A,B,C,D,F", {"Leave it out": "--universe A,B,C,D"}),
    (REFERENCE, "--universe A", {"Add more": "--universe A,B,C,D"}),
    (f"{REFERENCE} --universe A,B,C,D", "--exclude F", {"Drop it from one of them": ""}),
    (
        WINDOWED,
        "--target A --donors B,C --exclude A",
        {"Drop it from one of them": "--target A --donors B,C"},
    ),
    (PARTNERS, "--universe A,B,C", {"Add more": "--universe A,B,C,D"}),
    (f"{PARTNERS} --target A --donors B,C,D", "--against E,F", {"takes one ticker": "--against E"}),
    (WINDOWED, "--universe A", {"Add more": "--universe A,B,C,D"}),
    (WINDOWED, "--pair A,D --groups groups.csv", {"or drop them": "--pair A,D"}),
]
MODEL_CASES = [
    (PAIR, "--copula ''", {"such as gaussian": ""}),
    (PAIR, "--copula student99", {"as in student5": "--copula student5"}),
    (PAIR, "--copula clayton+clayton", {"different families": "--copula clayton+gumbel"}),
    (
        f"{UNIVERSE} --train 30 --top 1 --candidates frank",
        "--copula vine",
        {"Add --partners": "--copula vine --partners traditional"},
    ),
    (PAIR, "--copula vine", {"another copula": ""}),
    (f"{PARTNERS} --universe A,B,C,D", "--copula n14", {"gaussian": ""}),
    (
        f"{PARTNERS} --universe A,B,C,D",
        "--estimator distance",
        {"leave the estimator unset": "", "tau": "--estimator tau"},
    ),
    (PAIR, "--strategy cmi,cmi", {"[strategy] table": "--config renamed.toml"}),
    (f"{PAIR} --strategy cmi,graded", "--param open=0.8", {"as in cmi.open": "--param cmi.open=0.8"}),
    (PAIR, "--param open", {"KEY=VALUE": "--param open=0.8"}),
    (f"{PAIR} --strategy ou --param detrend=true", "", {"such as lookback=60": "--param lookback=60"}),
    (
        f"{WITHOUT_WINDOW} --hedge johansen",
        "--train 40 --hedge-param lags=12",
        {
            "Lower lags": "--train 40 --hedge-param lags=2",
            "raise --train": "--train 50 --hedge-param lags=12",
        },
    ),
    (PAIR, "--series signals.csv", {"NAME=FILE": "--series signal=signals.csv"}),
    (PAIR, "--series 'a b=signals.csv'", {"Use letters": "--series signal=signals.csv"}),
    (PAIR, "--series close=signals.csv", {"Choose another": "--series signal=signals.csv"}),
    (
        f"{PAIR} --series signal=signals.csv",
        "--series signal=signals.csv",
        {"a name of its own": "--series other=signals.csv"},
    ),
]
WINDOW_CASES = [
    (PAIR, "--refit month --trade 20", {"Drop one": "--refit month", "one of them": "--trade 20"}),
    (
        PAIR,
        "--refit quarter --cohorts 2",
        {"divides its months": "--refit quarter --cohorts 3", "or --trade": "--trade 20 --cohorts 2"},
    ),
    (PAIR, "--trade 20 --cohorts 21", {"at most --trade (20)": "--trade 20 --cohorts 20"}),
    (WITHOUT_WINDOW, "--split 0.6 --train 40", {"Drop one": "--split 0.6", "one of them": "--train 40"}),
    (WITHOUT_WINDOW, "--split 60", {"YYYY-MM-DD": "--split 2010-03-01", "a fraction": "--split 0.6"}),
    (PAIR, "--trade-from March", {"2020-01-31 14:30": "--trade-from '2010-03-10 14:30'"}),
    (
        WITHOUT_WINDOW,
        "--train 40 --trade-from 2010-02-22",
        {
            "date is 2010-03-02": "--train 40 --trade-from 2010-03-02",
            "smaller --train": "--train 30 --trade-from 2010-02-22",
        },
    ),
    (
        WITHOUT_DATA,
        "--data prices.csv --trade-from 2010-09-01",
        {
            "an earlier date": "--data prices.csv --trade-from 2010-03-10",
            "later prices": "--data long.csv --trade-from 2010-09-01",
        },
    ),
    (
        f"{BACKTEST} --pair A,B",
        "--data prices.csv --train 66 --refit quarter",
        {
            "a longer history": "--data long.csv --train 66 --refit quarter",
            "a smaller --train": "--data prices.csv --train 40 --refit quarter",
        },
    ),
    (PAIR, "--refit year", {"a shorter --refit": "--refit month"}),
    (WITHOUT_DATA, "--data late.csv", {"a longer history": "--data prices.csv"}),
    (
        f"{ALL_TICKERS} --data late.csv --exclude C,D,E,F --train 25",
        "",
        {"a later --start": "--start 2010-02-22"},
    ),
    (
        f"{BACKTEST} --universe all --data delisted.csv --exclude C,D,E,F",
        "--split 0.8",
        {"a shorter training period": "--split 0.4", "--train": "--train 25"},
    ),
]
EXECUTION_CASES = [
    (UNIVERSE, "--slots 2", {"Add --account netted": "--slots 2 --account netted", "drop it": ""}),
    (
        f"{UNIVERSE} --account netted",
        "--max-group 0.5",
        {"Add that": "--max-group 0.5 --groups groups.csv", "drop it": ""},
    ),
    (f"{WITHOUT_DATA} --data bars.csv --fill open", "--lag 0", {"--lag of 1 or more": "--lag 1"}),
    (
        WITHOUT_DATA,
        "--data prices.csv --fill open",
        {
            "an Open column": "--data bars.csv --fill open --lag 1",
            "--fill close": "--data prices.csv --fill close",
        },
    ),
    (
        WITHOUT_DATA,
        "--data copied_opens.csv --fill open",
        {
            "--fill close": "--data copied_opens.csv --fill close",
            "real opens": "--data bars.csv --fill open --lag 1",
        },
    ),
    (f"{ALL_TICKERS} --data partial_fields.csv --fill open", "", {"--exclude": "--exclude C,D,E,F"}),
    (f"{ALL_TICKERS} --data partial_fields.csv --impact 1", "", {"--exclude": "--exclude C,D,E,F"}),
    (
        WITHOUT_DATA,
        "--data prices.csv --impact 1",
        {
            "a Volume column": "--data bars.csv --impact 1",
            "--series volume=FILE": "--data prices.csv --impact 1 --series volume=volumes.csv",
            "drop --impact": "--data prices.csv",
        },
    ),
    (
        INTRADAY,
        "--calendar XNYS",
        {"such as --hours 09:30-16:00": "--calendar XNYS --hours 09:30-16:00", "remove --calendar": ""},
    ),
    (INTRADAY, "--hours 9-16", {"as 09:30-16:00": "--hours 09:30-16:00"}),
    (
        INTRADAY,
        "--hours 18:00-23:00",
        {
            "on the clock of the prices": "--hours 09:30-16:00",
            "--file-timezone too": "--hours 18:00-23:00 --timezone Asia/Tokyo --file-timezone UTC",
        },
    ),
    (
        WITHOUT_DATA,
        "--data prices.csv --hours 09:30-16:00",
        {"intraday prices": "--data intraday.csv --hours 09:30-16:00", "drop --hours": "--data prices.csv"},
    ),
    (PAIR, "--funding exchange", {"give --funding a file": "--funding funding.csv"}),
    (PAIR, "--funding-timezone UTC+8", {"Add that": "--funding-timezone UTC+8 --funding funding.csv"}),
    (
        f"{PAIR} --funding funding.csv",
        "--funding-timezone China",
        {"Asia/Shanghai": "--funding-timezone Asia/Shanghai"},
    ),
]
CASES = SELECTION_CASES + MODEL_CASES + WINDOW_CASES + EXECUTION_CASES


@pytest.mark.parametrize(("common", "faulty", "remedies"), CASES, ids=format_case_ids(CASES))
def test_remedies_succeed(follow_remedies, common, faulty, remedies):
    follow_remedies(common, faulty, remedies, FILES)


def test_remedies_for_the_signal_limit_succeed(follow_remedies, monkeypatch):
    monkeypatch.setattr("copulatrade.engine.formation.MAX_SIGNAL_COUNT", 500)
    remedies = {
        "Lower --top": "--top 2 --copula gaussian,frank",
        "fewer copulas": "--top 4",
        "shorten the period": "--top 4 --copula gaussian,frank --end 2010-03-12",
    }
    follow_remedies(UNIVERSE, "--top 4 --copula gaussian,frank", remedies)
