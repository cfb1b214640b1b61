"""Remedies in the errors of the Python functions and classes."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade import copulas
from copulatrade.strategies import Cmi
from tests.remedies.inputs import PRICES

RETURNS = PRICES[["A", "B", "C"]].pct_change()
POINTS = copulas.pseudo_observations(RETURNS.dropna().to_numpy())
U, V = POINTS[:, 0], POINTS[:, 1]
U_WITH_NAN = np.where(np.arange(len(U)) == 0, np.nan, U)
U_SERIES, V_SERIES = pd.Series(U), pd.Series(V)[1:]
NESTED_PRICES = pd.concat({(outer, inner): PRICES[["A", "B"]] for outer in "xy" for inner in "xy"}, axis=1)
DATED_PAIRS = [ct.Pair("A", "B", end="2010-03-15"), ct.Pair("A", "B", start="2010-03-16")]

OPTIONS = {"copulas": "gaussian", "train": 40, "starts": 0, "threads": 1}
run_backtest = partial(ct.backtest, PRICES, **OPTIONS)
run_pair = partial(run_backtest, pair="A,B")
run_fit = partial(ct.fit, copulas="gaussian", replicates=0, holdout=0, threads=1)
fit_pair = partial(run_fit, pair="A,B")
run_simulation = cache(partial(ct.simulate, PRICES, tickers="A,B,C", copula="gaussian", scenarios=400))
run_sweep = cache(partial(ct.sweep, PRICES, pair="A,B", grid={"open": [0.4, 0.6], "stop": [2, 3]}, **OPTIONS))


@dataclass(frozen=True)
class FixedSelector:
    pairs: object

    def select_pairs(self, formation):
        return self.pairs


def run_selector(*pairs, function=ct.backtest):
    return function(PRICES, universe="A,B,C", select=FixedSelector(list(pairs)), **OPTIONS)


#: The faulty call, and the call that follows each remedy.
CASES = {
    "pair of a vine without a closed form": (
        lambda: copulas.Vine.fit(POINTS, candidates=["frank"], target=2).pair(2, 1),
        {"Draw a sample": lambda: copulas.Vine.fit(POINTS, candidates=["frank"], target=2).sample(5)},
    ),
    "family without a frailty sampler": (
        lambda: copulas.N13(2).sample(5, method="frailty"),
        {"conditional": lambda: copulas.N13(2).sample(5, method="conditional")},
    ),
    "simulation's plot of all assets": (
        lambda: run_simulation().plot("risk", tickers="A,B"),
        {"Drop the tickers": lambda: run_simulation().plot("risk")},
    ),
    "one key on both axes of a heatmap": (
        lambda: run_sweep().plot("heatmap", across="open", down="open"),
        {"Change one": lambda: run_sweep().plot("heatmap", across="open", down="stop")},
    ),
    "copula class with a reserved name": (
        lambda: run_pair(copulas=[type("Blend", (copulas.Frank,), {})]),
        {"Rename the class": lambda: run_pair(copulas=[type("Mine", (copulas.Frank,), {})])},
    ),
    "two copula classes with one name": (
        lambda: run_pair(copulas=[type("Mine", (copulas.Frank,), {}), type("Mine", (copulas.Clayton,), {})]),
        {
            "rename or subclass": lambda: run_pair(
                copulas=[type("Mine", (copulas.Frank,), {}), type("Other", (copulas.Clayton,), {})]
            )
        },
    ),
    "output directory of a function that saves nothing": (
        lambda: run_pair(out="run"),
        {"Save what it returns": lambda: run_pair().save("run", report=False)},
    ),
    "three levels of column names": (
        lambda: ct.load_prices(NESTED_PRICES),
        {"one column of prices": lambda: ct.load_prices(NESTED_PRICES["x", "x"])},
    ),
    "pair selected twice in a screen": (
        lambda: run_selector(*DATED_PAIRS, function=ct.screen),
        {
            "Return it once": lambda: run_selector(DATED_PAIRS[0], function=ct.screen),
            "use backtest": lambda: run_selector(*DATED_PAIRS),
        },
    ),
    "parameters of a pair": (
        lambda: run_selector(ct.Pair("A", "B", params=0.8)),
        {'{"open": 0.8}': lambda: run_selector(ct.Pair("A", "B", params={"open": 0.8}))},
    ),
    "correlation plot without dcc": (
        lambda: fit_pair(PRICES).plot("correlation"),
        {"Add dcc to the copulas": lambda: fit_pair(PRICES, copulas="gaussian,dcc").plot("correlation")},
    ),
    "bivariate plot of three assets": (
        lambda: run_fit(PRICES, tickers="A,B,C").plot("kendall"),
        {
            kind: lambda kind=kind: run_fit(PRICES, tickers="A,B,C").plot(kind)
            for kind in ("points", "normal", "tails")
        },
    ),
    "prices twice in backtest": (lambda: run_pair(data="sample"), {"Pass only one": run_pair}),
    "prices twice in fit": (
        lambda: fit_pair(PRICES, data="sample"),
        {"Pass only one": lambda: fit_pair(PRICES)},
    ),
    "prices twice in reproduce": (
        lambda: ct.reproduce(PRICES, pair="A,B", data="sample"),
        {"Pass only one": lambda: ct.reproduce(PRICES, pair="A,B", copulas="gaussian")},
    ),
    "prices and returns": (
        lambda: fit_pair(PRICES, returns=RETURNS),
        {"Pass only one": lambda: fit_pair(returns=RETURNS)},
    ),
    "dates with returns": (
        lambda: fit_pair(returns=RETURNS, start="2010-02-01"),
        {"select the rows of returns": lambda: fit_pair(returns=RETURNS.loc["2010-02-01":])},
    ),
    "levels with returns": (
        lambda: fit_pair(returns=RETURNS, input="levels"),
        {"pass prices in place of returns": lambda: fit_pair(PRICES, input="levels")},
    ),
    "repeated date in returns": (
        lambda: fit_pair(returns=pd.concat([RETURNS, RETURNS[-1:]])),
        {"Drop those": lambda: fit_pair(returns=RETURNS)},
    ),
    "text in returns": (
        lambda: run_fit(returns=RETURNS.assign(C="text"), tickers="all"),
        {"Drop them": lambda: run_fit(returns=RETURNS.drop(columns="C"), tickers="all")},
    ),
    "repeated date in prices": (
        lambda: ct.load_prices(pd.concat([PRICES, PRICES[-1:] + 1]), ["A"]),
        {
            "duplicates=": lambda: ct.load_prices(
                pd.concat([PRICES, PRICES[-1:] + 1]), ["A"], duplicates="last"
            )
        },
    ),
    "unknown attribute of a pair": (
        lambda: run_backtest(pairs=[("A", "B", {"size": 1})]),
        {"weight": lambda: run_backtest(pairs=[("A", "B", {"weight": 1})])},
    ),
    "strategy twice": (
        lambda: run_pair(strategy=[Cmi(), Cmi(open=0.8)]),
        {"Name each in a dict": lambda: run_pair(strategy={"fast": Cmi(), "slow": Cmi(open=0.8)})},
    ),
    "reserved strategy name": (
        lambda: run_pair(strategy={"blend": Cmi(), "b": Cmi()}),
        {"and not": lambda: run_pair(strategy={"a": Cmi(), "b": Cmi()})},
    ),
    "strategy twice in a grid": (
        lambda: ct.sweep(PRICES, pair="A,B", grid={"strategy": [Cmi(), Cmi(open=0.8)]}, **OPTIONS),
        {
            "name each in a dict": lambda: ct.sweep(
                PRICES, pair="A,B", grid={"strategy": {"fast": Cmi(), "slow": Cmi(open=0.8)}}, **OPTIONS
            )
        },
    ),
    "pair selected twice": (
        lambda: run_selector(("A", "B"), ("A", "B")),
        {"use weight": lambda: run_selector(ct.Pair("A", "B", weight=2))},
    ),
    "basket in a screen": (
        lambda: run_selector(ct.Pair("A", {"B": 0.5, "C": 0.5}), function=ct.screen),
        {"Use backtest": lambda: run_selector(ct.Pair("A", {"B": 0.5, "C": 0.5}))},
    ),
    "plot of all assets": (
        lambda: run_fit(PRICES, tickers="A,B,C").plot("tau", tickers="A,B"),
        {"Drop the tickers": lambda: run_fit(PRICES, tickers="A,B,C").plot("tau")},
    ),
    "missing observation": (
        lambda: copulas.Clayton.fit(U_WITH_NAN, V),
        {"Drop those": lambda: copulas.Clayton.fit(U[1:], V[1:])},
    ),
    "missing rank": (
        lambda: copulas.pseudo_observations(RETURNS),
        {"Drop the missing rows": lambda: copulas.pseudo_observations(RETURNS.dropna())},
    ),
    "missing value in a margin": (
        lambda: copulas.EmpiricalMargin.fit(RETURNS["A"]),
        {"without its missing rows": lambda: copulas.EmpiricalMargin.fit(RETURNS["A"].dropna())},
    ),
    "missing value of many variables": (
        lambda: copulas.MultivariateGaussian.fit(np.column_stack([U_WITH_NAN, V, U])),
        {"or those rows": lambda: copulas.MultivariateGaussian.fit(POINTS[1:])},
    ),
    "raw observations": (
        lambda: copulas.Clayton(2).cdf(PRICES["A"], PRICES["B"]),
        {
            "pseudo_observations": lambda: copulas.Clayton(2).cdf(
                copulas.pseudo_observations(PRICES["A"]), copulas.pseudo_observations(PRICES["B"])
            )
        },
    ),
    "unaligned series": (
        lambda: copulas.Clayton(2).cdf(U_SERIES, V_SERIES),
        {'u.align(v, join="inner")': lambda: copulas.Clayton(2).cdf(*U_SERIES.align(V_SERIES, join="inner"))},
    ),
    "frailty of a negative theta": (
        lambda: copulas.Frank(-2).sample(5, method="frailty"),
        {"the conditional sampler": lambda: copulas.Frank(-2).sample(5, method="conditional")},
    ),
    "rotation without a family": (
        lambda: copulas.Rotated.fit(U, V),
        {
            "family=Clayton, degrees=180": lambda: copulas.Rotated.fit(
                U, V, family=copulas.Clayton, degrees=180
            )
        },
    ),
    "short series for GARCH": (
        lambda: copulas.GarchMargin.fit(U[:5]),
        {"use EmpiricalMargin": lambda: copulas.EmpiricalMargin.fit(U[:5])},
    ),
    "dynamic edge of a vine": (
        lambda: copulas.Vine.fit(POINTS, candidates=["dcc"]),
        {"Use student": lambda: copulas.Vine.fit(POINTS, candidates=["student"])},
    ),
    "early root of a vine": (
        lambda: copulas.Vine.fit(POINTS, candidates=["frank"], target=1).conditional(POINTS, 0),
        {"target=0": lambda: copulas.Vine.fit(POINTS, candidates=["frank"], target=0).conditional(POINTS, 0)},
    ),
}


@pytest.mark.parametrize(("faulty_call", "remedies"), CASES.values(), ids=CASES)
def test_remedies_succeed(faulty_call, remedies, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ct.InputError) as caught:
        faulty_call()
    for remedy, corrected_call in remedies.items():
        assert remedy in str(caught.value)
        assert corrected_call() is not None
