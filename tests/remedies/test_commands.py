"""Remedies for the options of fit, simulate, screen, sweep, reproduce and signal."""

import pytest

from tests.remedies.inputs import PRICES, format_case_ids
from tests.simulated import simulate_universe

FILES = {
    "late.csv": PRICES[["A"]].assign(B=PRICES["B"][35:]).to_csv(),
    "early_flat.csv": PRICES.assign(A=PRICES["A"].where(PRICES.index > "2010-02-03", 100.0)).to_csv(),
    "pennies.csv": (PRICES / 1000).to_csv(),
    "cents.csv": (PRICES / 10).to_csv(),
    "first.csv": PRICES[["A"]].to_csv(),
    "second.csv": PRICES[["B"]].to_csv(),
    "foreign.csv": PRICES.rename(columns={"A": "SHEL.L"}).to_csv(),
    "continuous.csv": simulate_universe(70, freq="D").to_csv(index_label="date"),
    "holdings.csv": "ticker,shares\nA,10\n",
    "fills.csv": "date,ticker,shares,price\n2010-03-10,A,10,100\n",
    "existing.csv": "kept\n",
}
FIT = "fit --no-report --threads 1 --holdout 0 --copula gaussian"
FIT_PRICES = f"{FIT} --replicates 0 --data prices.csv"
FIT_PAIR = f"{FIT_PRICES} --pair A,B"
FIT_THREE = f"{FIT_PRICES} --tickers A,B,C"
SIMULATE = "simulate --data prices.csv --pair A,B --copula gaussian --scenarios 400"
SCREEN = "screen --no-report --threads 1 --data prices.csv --copula gaussian --train 40"
SWEEP = "sweep --no-report --threads 1 --starts 0 --data prices.csv --copula gaussian --train 40 --pair A,B"
REPRODUCE = "reproduce --no-report --copula gaussian"
REPRODUCE_PAIR = f"{REPRODUCE} --data prices.csv --pair A,B"
LIVE = "--threads 1 --copula gaussian --train 40 --lot 1 --start 2010-01-04"
SIGNAL = f"signal {LIVE} --data prices.csv --pair A,B --end 2010-04-09"

FIT_CASES = [
    (FIT_PRICES, "", {"--pair A,B": "--pair A,B", "--tickers A,B,C": "--tickers A,B,C"}),
    (FIT_PRICES, "--pair A,B --tickers A,B,C", {"Drop one": "--pair A,B", "one of them": "--tickers A,B,C"}),
    (FIT_PRICES, "--pair A,B,C", {"as in --pair KO,PEP": "--pair A,B", "--tickers": "--tickers A,B,C"}),
    (FIT_THREE, "--criterion l2", {"aic": "", "hqic": "--criterion hqic"}),
    (FIT_PAIR, "--holdout 20", {"such as 0.2": "--holdout 0.2"}),
    (f"{FIT} --data prices.csv --tickers A,B,C", "--replicates 10", {"Drop --replicates": ""}),
    (FIT_PAIR, "--estimator mashal-zeevi", {"tau": "--estimator tau", "leave the estimator unset": ""}),
    (FIT_THREE, "--estimator distance", {"tau": "--estimator tau", "leave the estimator unset": ""}),
    (
        FIT_PAIR,
        "--estimator cml --margins normal",
        {
            "Use empirical margins": "--estimator cml --margins empirical",
            "'ifm'": "--estimator ifm --margins normal",
        },
    ),
    (
        FIT_PAIR,
        "--estimator ifm",
        {"one of normal": "--estimator ifm --margins normal", "'cml'": "--estimator cml"},
    ),
    (FIT_PAIR, "--margins normal,empirical", {"Use empirical on its own": "--margins empirical"}),
    (
        FIT_PAIR,
        "--copula auto --candidates frank,empirical",
        {"beside auto": "--copula auto,empirical --candidates frank"},
    ),
    (f"{FIT_THREE} --candidates n14", "--copula auto", {"Use --copula vine": "--copula vine"}),
    (FIT_THREE, "--copula n14", {"gaussian": ""}),
    (FIT_PAIR, "--end 2010-01-08", {"Check --start, --end": ""}),
]
SIMULATE_CASES = [
    (
        "simulate --data prices.csv --tickers A,B,C --copula gaussian --scenarios 400",
        "--weights A=1,B=1,b=0",
        {"Give 0 to an asset": "--weights A=1,B=1,C=0"},
    ),
    (
        "simulate --data prices.csv --tickers all --copula gaussian --scenarios 400",
        "--weights A=1",
        {"only 0": "--weights A=1,B=0,C=0,D=0,E=0,F=0"},
    ),
    (
        SIMULATE,
        "--bars 20",
        {"Add --out FILE.csv": "--bars 20 --out path.csv", "use --horizon": "--horizon 20"},
    ),
    (f"{SIMULATE} --out path.csv", "--save-scenarios path.csv", {"Change one": "--save-scenarios draws.csv"}),
    (SIMULATE, "--copula gaussian,frank", {"Name one": ""}),
    (f"{SIMULATE} --scenarios 2000", "--level 99", {"such as 0.99": "--level 0.99"}),
    (SIMULATE, "--level 0.99", {"Raise --scenarios": "--scenarios 2000 --level 0.99", "lower --level": ""}),
    (SIMULATE, "--weights 0,0", {"Give an asset a weight": "--weights 1,0"}),
    (SIMULATE, "--weights 1", {"Give each one, if only 0": "--weights 1,0"}),
    (SIMULATE, "--weights A=1", {"Give each one, if only 0": "--weights A=1,B=0"}),
    (SIMULATE, "--weights inf,1", {"such as 0.25": "--weights 0.25,1"}),
    (SIMULATE, "--weights A=1,A=0", {"TICKER=NUMBER once": "--weights A=1,B=0"}),
    (SIMULATE, "--sampler frailty", {"cholesky": "--sampler cholesky", "leave the sampler unset": ""}),
    (SIMULATE, "--out path.txt", {".csv": "--out path.csv"}),
    (
        SIMULATE,
        "--out existing.csv",
        {"Choose another --out": "--out path.csv", "pass --overwrite": "--out existing.csv --overwrite"},
    ),
    (SIMULATE, "--out existing.csv/path.csv", {"Choose another --out": "--out path.csv"}),
    (SIMULATE, "--out prices.csv --overwrite", {"Choose another --out": "--out path.csv"}),
]
SEARCH_CASES = [
    (
        "screen --no-report --threads 1 --data late.csv --copula gaussian",
        "--train 40",
        {"a smaller --train": "--train 25"},
    ),
    (SCREEN, "--pair A,B", {"Drop it": ""}),
    (SCREEN, "--min-tau 0.99", {"Loosen them": "--min-tau 0.1"}),
    (SWEEP, "", {"as in --grid open=0.4,0.6,0.8": "--grid open=0.4,0.6,0.8"}),
    (
        SWEEP,
        "--grid open=0.4,0.6,0.8 --grid copula=gaussian,frank",
        {"List them in --copula": "--grid open=0.4,0.6,0.8 --copula gaussian,frank"},
    ),
    (
        SWEEP,
        "--grid open=0.4,0.6,0.8 --grid seed=1,2",
        {"Run a sweep for each": "--grid open=0.4,0.6,0.8 --seed 1"},
    ),
    (SWEEP, "--grid open=0.4,0.6,0.8 --grid cmi.open=0.5", {"Use one name": "--grid open=0.4,0.6,0.8"}),
    (SWEEP, "--grid cash_rate=a.csv,b.csv", {"takes numbers": "--grid cash_rate=0,0.01"}),
    (f"{SWEEP} --grid hedge=beta,johansen", "--hedge-param lags=2", {"Remove the parameter": ""}),
    (f"{SWEEP} --grid hedge.lags=1,2", "--hedge 1", {"a component with parameters": "--hedge johansen"}),
]
REPRODUCE_CASES = [
    (
        f"{REPRODUCE} --data prices.csv",
        "--pair A,B --exclude F",
        {"Drop it": "--pair A,B", "in place of --pair": "--target A --donors all --exclude F"},
    ),
    (f"{REPRODUCE} --data prices.csv", "--pair A,B --target A --donors all", {"Drop one": "--pair A,B"}),
    (f"{REPRODUCE} --data prices.csv", "--pair A", {"as in --pair KO,PEP": "--pair A,B"}),
    (
        f"{REPRODUCE} --data prices.csv",
        "",
        {"--pair A,B": "--pair A,B", "--target A --donors all": "--target A --donors all"},
    ),
    (f"{REPRODUCE} --data first.csv", "", {"a second --data": "--data second.csv"}),
    (REPRODUCE, "--pair A,B", {"--data FILE": "--data prices.csv --pair A,B"}),
    (REPRODUCE, "--offline", {"--data sample --pair KO,PEP": "--offline --data sample --pair KO,PEP"}),
    (REPRODUCE_PAIR, "--figures .", {"Drop one": ""}),
    (REPRODUCE_PAIR, "--copula ''", {"such as --copula student": "--copula student"}),
    (REPRODUCE_PAIR, "--copula gaussian,dcc", {"Drop it from --copula": ""}),
    (REPRODUCE_PAIR, "--split 0.98", {"an earlier --split": ""}),
    (REPRODUCE_PAIR, "--end 2010-01-15", {"a longer history": ""}),
    (
        f"{REPRODUCE} --data early_flat.csv",
        "--pair A,B --split 0.32",
        {"another pair": "--pair B,C --split 0.32", "a later --split": "--pair A,B --split 0.8"},
    ),
    (f"{REPRODUCE} --pair A,B", "--data pennies.csv", {"such as cents": "--data cents.csv"}),
]
LIVE_CASES = [
    (
        "signal --threads 1 --copula gaussian --train 40 --data prices.csv --pair A,B --end 2010-04-09",
        "--out orders.csv",
        {
            "--refit": "--out orders.csv --refit month",
            "--trade-from": "--out orders.csv --trade-from 2010-03-10",
            '--start "2010-01-04"': "--out orders.csv --start 2010-01-04",
        },
    ),
    (SIGNAL, "--broker ib", {"Add that": "--broker ib --out orders.csv", "drop it": ""}),
    (
        SIGNAL,
        "--holdings holdings.csv --fills fills.csv",
        {"Drop one": "--holdings holdings.csv", "set it to none": "--holdings none --fills fills.csv"},
    ),
    (
        f"{SIGNAL} --out orders.csv",
        "--copula gaussian,frank --baselines",
        {"drop any --baselines": "", "--blend": "--copula gaussian,frank --baselines --blend"},
    ),
    (
        f"{SIGNAL} --holdings holdings.csv",
        "--out holdings.csv --overwrite",
        {"another --out": "--out orders.csv"},
    ),
    (
        f"signal {LIVE} --data foreign.csv --pair SHEL.L,B --end 2010-04-09 --out orders.csv "
        "--holdings holdings.csv --param open=0.01",
        "--broker ib",
        {"Drop --broker": ""},
    ),
    (
        f"signal {LIVE} --data continuous.csv --pair A,B --end 2010-03-14 --out orders.csv",
        "--broker ib",
        {"Drop --broker": ""},
    ),
    (
        f"track {LIVE} --no-report --data prices.csv --pair A,B",
        "",
        {"--trade-from": "--trade-from 2010-03-10"},
    ),
]
CASES = FIT_CASES + SIMULATE_CASES + SEARCH_CASES + REPRODUCE_CASES + LIVE_CASES

#: A limit, its reduced value, and a case that exceeds that value.
LIMIT_CASES = [
    (
        "config.fitting.MAX_DRAW_COUNT",
        2000,
        (
            SIMULATE,
            "--scenarios 1000 --horizon 5",
            {"Pass --scenarios 400": "--horizon 5", "shorten the horizon": "--scenarios 1000 --horizon 2"},
        ),
    ),
    (
        "workflows.simulate.model.MAX_VINE_STEPS",
        1500,
        (
            "simulate --data prices.csv --tickers A,B,C --candidates frank",
            "--copula vine --scenarios 1000",
            {
                "another --copula": "--copula auto --scenarios 1000",
                "lower --scenarios": "--copula vine --scenarios 400",
            },
        ),
    ),
    (
        "workflows.simulate.model.MAX_CONDITIONAL_DRAWS",
        {"gumbel": 500},
        (
            f"{SIMULATE} --copula gumbel",
            "--sampler conditional --scenarios 1000",
            {"Leave the sampler unset": "--scenarios 1000", "lower --scenarios": "--sampler conditional"},
        ),
    ),
    (
        "workflows.fit.models.MAX_VINE_ASSETS",
        3,
        (
            FIT_PRICES,
            "--copula vine --tickers A,B,C,D",
            {
                "Use student": "--copula student --tickers A,B,C,D",
                "fewer tickers": "--copula vine --tickers A,B,C",
            },
        ),
    ),
    (
        "workflows.screen.job.MAX_SIGNAL_COUNT",
        150,
        (
            SCREEN,
            "--cohorts 2 --copula gaussian,frank",
            {"Lower --cohorts": "--copula gaussian,frank", "fewer copulas": "--cohorts 2"},
        ),
    ),
    (
        "workflows.sweep.grid.MAX_POINT_COUNT",
        3,
        (SWEEP, "--grid open=0.4,0.6,0.8,1", {"fewer values": "--grid open=0.4,0.6,0.8"}),
    ),
]


@pytest.mark.parametrize(("common", "faulty", "remedies"), CASES, ids=format_case_ids(CASES))
def test_remedies_succeed(follow_remedies, common, faulty, remedies):
    follow_remedies(common, faulty, remedies, FILES)


@pytest.mark.parametrize(("limit_name", "limit", "case"), LIMIT_CASES, ids=[case[0] for case in LIMIT_CASES])
def test_remedies_for_a_limit_succeed(follow_remedies, monkeypatch, limit_name, limit, case):
    monkeypatch.setattr(f"copulatrade.{limit_name}", limit)
    follow_remedies(*case)
