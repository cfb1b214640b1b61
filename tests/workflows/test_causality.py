"""No result may use the future."""

from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import copulatrade as ct
from copulatrade.config.backtest import BacktestConfig
from copulatrade.config.names import COPULAS, CRITERIA, ESTIMATORS, MARGINS, PARTNER_MEASURES
from copulatrade.config.presets import PRESETS
from copulatrade.copulas import Gaussian
from copulatrade.hedging import BUILTIN_HEDGE_MODELS
from copulatrade.plugins.strategies import BUILTIN_STRATEGIES
from copulatrade.selection import BUILTIN_SELECTORS
from tests.simulated import simulate_pair, simulate_universe
from tests.strategies.stateful import LastMedian, LockedLastMedian

BAR_COUNT, TICKER_COUNT = 180, 8
COMMON = {"train": 60, "trade": 30, "copulas": "gaussian,frank"}
MEMBERS = pd.DataFrame({"ticker": [*"ABCDEGHF"], "start": "2009-01-01", "end": [*[None] * 7, "2010-06-01"]})
CHANGE_DATES = pd.date_range("2010-01-01", periods=30, freq="9D")
RATES = pd.DataFrame({"date": CHANGE_DATES, "yearly_percent": np.arange(30) % 7})
FUNDING = pd.MultiIndex.from_product(
    [pd.date_range("2010-01-01", periods=90, freq="3D"), [*"ABCDEFGH"]], names=["time", "ticker"]
).to_frame(index=False)
FUNDING["rate"] = 0.001 * np.sin(np.arange(len(FUNDING)) + 1)
DATED_COSTS = pd.DataFrame(
    {"date": CHANGE_DATES, "ticker": [*"ABC"] * 10, "borrow_bps": 99 * np.arange(30), "fee_bps": -2}
)
#: Bar 133 is 2010-07-08, so periods begin and end on both sides of it within one window.
DATED_PAIRS = pd.DataFrame(
    {
        "pair": ["A/B", "E/C", "B/D", "E/C"],
        "start": [None, "2010-04-15", "2010-07-20", "2010-07-15"],
        "end": [None, "2010-07-09", None, "2010-08-20"],
        "weight": [1, 3, 2, 1],
    }
)
PARTNERED = {"partners": "traditional", "copulas": "gaussian"}
SELECTORS = {
    "pair": {"pair": "A,B"},
    "basket": {"target": "A", "donors": "all"},
    "target": {"target": "A", "donors": "all", **PARTNERED},
    "targets": {"universe": "all", "top": 3, "train": 30, **PARTNERED},
    "spreads": {"universe": "all", "reference": "B"},
    "universe": {"universe": "all", "top": 3},
}
FOUR_ASSET_SELECTORS, TWO_ASSET_SELECTORS = ["target", "targets"], ["pair", "basket", "spreads", "universe"]


class NewsStrategy:
    def signals(self, window):
        return np.clip(50 * np.nan_to_num(window.data["news"][:, 0]), -1, 1)


class FittedStrategy:
    def fit_window(self, train):
        self.deviation = np.std(train.mi_b - train.mi_a) + 1e-9

    def signals(self, window):
        signal = np.clip((window.mi_b - window.mi_a) / self.deviation, -1, 1)
        return ct.SignalResult(signal, {"mi_a": window.mi_a})


class ShrunkGaussian(Gaussian):
    @classmethod
    def fit(cls, u, v, method=None):
        return cls(0.9 * np.corrcoef(u, v)[0, 1])


class StatefulSelector:
    """Returns a basket, weights and parameters that depend on the prices of this and earlier windows."""

    def __init__(self):
        self.total_volatility = 0.0

    def select_pairs(self, formation):
        volatility = formation.returns.std().sort_values()
        self.total_volatility += volatility.mean()
        a, b, c, *_ = volatility.index
        return [
            ct.Pair(a, {b: 0.5, c: volatility[a] / volatility[c]}, weight=100 * self.total_volatility),
            ct.Pair(b, c),
        ]


def make_gap(ticker, first, last):
    def change(prices):
        prices.loc[prices.index[first:last], ticker] = np.nan

    return change


def move_to_mondays(prices):
    """Each week's five bars become five hours of its Monday."""
    weekday = prices.index.day_of_week
    prices.index = prices.index - pd.to_timedelta(weekday, "D") + pd.to_timedelta(10 + weekday, "h")


def add_fields(closes, real):
    """Opens and volumes; if `real`, also traded closes, with a dividend every 17 bars and two splits."""
    bar = np.arange(len(closes))[:, None]
    fields = {
        "Open": closes * (1 + 0.002 * np.sin(bar)),
        "Close": closes,
        "Volume": closes**2 * (2 + bar % 3),
    }
    if real:
        adjustment = 1.01 ** (bar // 17) * 3.0 ** (bar // 85)
        # Each adjustment restates all earlier prices, as a later download would.
        fields = {name: table / adjustment.max() for name, table in fields.items()}
        fields |= {"Volume": fields["Volume"] * adjustment.max() ** 2, "Traded": closes / adjustment}
    return pd.concat(fields, axis=1)


def option(*choices, only=tuple(SELECTORS), without=()):
    """`choices` are keywords of `backtest`, but for "prices", a function that changes them in place.

    The option is drawn `only` for those subjects, and `without` those options further up the table.
    """
    return list(choices), only, without


#: Each keeps its own model, rule and costs. The smaller choices keep the test quick.
PRESET_RUNS = {
    "xie": ("universe", {"top": 2}),
    "rad": ("universe", {"top": 2, "cohorts": 2}),
    "da-silva": ("universe", {"top": 1}),
    "stuebinger": ("targets", {"cohorts": 1, "params": {"bars": 4}}),
    "tadi-witzany": ("spreads", {"candidates": "gaussian,bb7,tawn180"}),
    "avellaneda-lee": ("universe", {"select_params": {"components": 1}, "params": {"lookback": 30}}),
}
NOT_WITH_PRESETS = [
    *PRESET_RUNS,
    "per_ticker",
    "select",
    "selector",
    "pair parameters",
    "several strategies",
    "split",
    "refit",
    "fill",
    "copulas",
    "estimator",
    "criterion",
    "other estimators",
    "slow fits",
    "plug-in",
    "rule",
]

#: Every option has a line here.
OPTIONS = {
    "expanding": option({"expanding": True}),
    "cohorts": option({"cohorts": 2}, {"cohorts": 4}),
    "refit": option({"refit": "month", "trade": None}, {"refit": "week", "trade": None}, without=["cohorts"]),
    "split": option(
        {"split": "2010-04-01", "train": None, "trade": None}, without=["expanding", "cohorts", "refit"]
    ),
    "select": option(
        *({"select": name} for name in ("spearman", "distance", "cointegration")), only=["universe"]
    ),
    "selector": option(
        {"select": "pca", "select_params": {"components": 2, "members": 3}},
        {"select": "etf", "against": "G,H"},
        {"select": StatefulSelector},
        only=["universe"],
        without=["select"],
    ),
    "disjoint": option({"disjoint": True}, only=["universe"]),
    "per_ticker": option({"per_ticker": 2, "top": None}, only=["universe"], without=["disjoint", "selector"]),
    "pairs": option(
        {"pairs": "A/B,E/C,B/D", "pair": None}, {"pairs": DATED_PAIRS, "pair": None}, only=["pair"]
    ),
    "pair parameters": option(
        {"pairs": pd.DataFrame({"pair": ["A/B", "E/C"], "open": [0.3, 0.9]}), "pair": None}, only=["pair"]
    ),
    "trade_from": option({"trade_from": "2010-04-07"}),
    "max_donors": option({"max_donors": 2}, only=["basket"]),
    "partners": option(*({"partners": measure} for measure in PARTNER_MEASURES), only=FOUR_ASSET_SELECTORS),
    "against": option({"against": "B"}, only=FOUR_ASSET_SELECTORS),
    "gate": option({"gate": "kss"}, {"gate": "none"}, only=["spreads"]),
    "copulas": option(
        {"copulas": "auto,empirical"},
        {"copulas": [ShrunkGaussian, "frank"]},
        {"copulas": "student,clayton180"},
        {"copulas": "gumbel,clayton,joe,n14,n13,student5,fgm,independence"},
        {"copulas": "auto", "candidates": "n13,gumbel180,student5", "criterion": "bic"},
        only=TWO_ASSET_SELECTORS,
    ),
    "copulas of four": option(
        {"copulas": "student,student5"},
        {"copulas": "vine", "candidates": "gaussian,clayton"},
        only=FOUR_ASSET_SELECTORS,
    ),
    "targets_by": option({"targets_by": "student5"}, only=["targets"]),
    "estimator": option({"estimator": "tau"}, without=["copulas", "copulas of four", "targets_by"]),
    "margins": option({"margins": "normal"}, {"margins": "logistic"}, {"margins": "cauchy,student,laplace"}),
    "criterion": option(
        *({"copulas": "auto", "candidates": "frank,gumbel", "criterion": name} for name in CRITERIA),
        only=TWO_ASSET_SELECTORS,
    ),
    "other estimators": option(
        *(
            {"estimator": name, "copulas": "frank", "margins": "empirical"}
            for name in ("spearman", "cml", "distance")
        ),
        *({"estimator": name, "copulas": "frank", "margins": "normal"} for name in ("mle", "ifm", "full-ml")),
        *({"estimator": name, "copulas": "student"} for name in ("scores", "mashal-zeevi", "fixed-point")),
        only=["spreads", "pair"],
        without=["refit", "cohorts"],
    ),
    "slow fits": option(
        {"copulas": "mixture,clayton+student+gumbel"},
        {"copulas": "bb1,bb6,bb7"},
        {"copulas": "bb8,tawn,tawn90"},
        {"copulas": "dcc"},
        only=["spreads", "pair"],
        without=["copulas", "estimator", "other estimators", "refit", "cohorts"],
    ),
    "slow margins": option(
        {"margins": "auto"},
        {"margins": "garch"},
        only=["target", "spreads", "pair"],
        without=["other estimators", "refit", "cohorts"],
    ),
    "input": option({"input": "levels"}),
    "lag": option({"lag": 0}, {"lag": 2}),
    "stop_loss": option({"stop_loss": 0.004}),
    "max_hold": option({"max_hold": 6}),
    "costs": option({"fee_bps": 20, "slippage_bps": 10, "borrow_bps": 500}),
    "costs by ticker": option({"costs": pd.DataFrame({"ticker": ["B"], "slippage_bps": [50]})}),
    "hedge": option(
        *({"hedge": name} for name in BUILTIN_HEDGE_MODELS if name != "dollar"),
        {"hedge": 0.5},
        {"hedge": "johansen", "hedge_params": {"lags": 2}},
    ),
    "leverage": option({"leverage": 2, "capital": 50_000}),
    "fill": option({"fill": "open"}, without=["lag"]),
    "lot": option({"lot": 10}),
    "min_fee": option({"min_fee": 15}),
    "fee_per_share": option({"fee_per_share": 0.01}),
    "margin_bps": option({"margin_bps": 900, "leverage": 3}),
    "cash_rate": option({"cash_rate": 0.05}, {"cash_rate": RATES}),
    "funding": option({"funding": FUNDING, "funding_timezone": "UTC+8"}),
    "dated costs": option({"costs": DATED_COSTS}),
    "impact": option({"impact": 1}),
    "real shares": option({"real": True, "lot": 10, "fee_per_share": 0.01}),
    "hours": option(
        {"prices": move_to_mondays, "hours": "10:00-15:00", "calendar": "XNYS"},
        without=["split", "refit", "lag", "trade_from"],
    ),
    "size_on": option({"size_on": "signal"}),
    "account": option(
        {"account": "netted"},
        {"account": "netted", "buffer": 0, "slots": 2},
        {"account": "netted", "target_vol": 0.1, "max_gross": 0.9, "max_weight": 0.3},
        {"account": "netted", "max_group": 0.2, "groups": dict.fromkeys("ABCDEFGH", "x")},
    ),
    "members": option({"members": MEMBERS}),
    "groups": option({"groups": dict(zip("ABCDEFGH", "xxxyyxxx", strict=True))}),
    "exclude": option({"exclude": "F"}, only=list(SELECTORS)[1:]),
    "benchmark": option({"benchmark": "D"}),
    "periods_per_year": option({"periods_per_year": 50}),
    "baselines": option({"baselines": True}),
    "plug-in": option(
        {"strategy": LastMedian},
        {"strategy": FittedStrategy},
        {"strategy": LockedLastMedian()},
        {
            "strategy": NewsStrategy,
            "series": {"news": simulate_universe(BAR_COUNT, TICKER_COUNT, seed=5).pct_change()},
        },
        without=["pair parameters"],
    ),
    "rule": option(
        {"params": {"open_rule": "or"}},
        {"params": {"exit_rule": "and", "open": 0.3, "stop": 1}},
        {"strategy": "distance", "params": {"open": 0.5}},
        {"strategy": "cointegration", "params": {"open": 1, "max_pvalue": 0.8}},
        {"strategy": "bands", "params": {"level": 0.8}},
        {"strategy": "bands", "params": {"level": 0.8, "exit_band": 0.2, "flip": False}},
        {"strategy": "bollinger", "params": {"bars": 4}},
        {"strategy": "graded", "params": {"halflife": 5, "full": 0.5}},
        {"strategy": "gap", "params": {"halflife": 5, "full": 0.5}},
        {"strategy": "ou", "params": {"max_half_life": 1e3}},
        {"strategy": "ou", "params": {"lookback": 30, "detrend": True}},
        {"strategy": "ou", "params": {"levels": "bertram", "max_half_life": 1e3}},
        {"strategy": "kalman"},
        without=["plug-in", "pair parameters"],
    ),
    "several strategies": option(
        {"strategy": ["cmi", "graded", "distance"], "blend": True}, without=["plug-in", "rule"]
    ),
    "gap": option({"prices": make_gap("B", 95, 97)}, {"prices": make_gap("C", 125, 126)}),
    "halt": option({"prices": make_gap("A", 118, 125)}, {"prices": make_gap("B", 119, 123)}),
    "max_gap": option({"max_gap": 8, "delisting_return": -0.3}),
    "late listing": option({"prices": make_gap("D", 0, 40)}),
    "delisting": option({"prices": make_gap("E", 110, BAR_COUNT)}),
    **{
        name: option({"preset": name, "copulas": None} | changes, only=[subject], without=NOT_WITH_PRESETS)
        for name, (subject, changes) in PRESET_RUNS.items()
    },
}


@st.composite
def runs(draw):
    """A selector, and a choice for each of about half of the options."""
    selector, chosen = draw(st.sampled_from(list(SELECTORS))), {}
    for name, (choices, only, without) in OPTIONS.items():
        if selector in only and not chosen.keys() & without and draw(st.booleans()):
            chosen[name] = draw(st.sampled_from(choices))
    return [SELECTORS[selector], *chosen.values()]


def assert_causal(run, last_bar):
    """Truncate or replace the prices after `last_bar`, and assert that nothing up to that bar changes."""
    # The jump to the replaced prices can have the size of a split, which `adjusted` declares to be real.
    prices, options = simulate_universe(BAR_COUNT, TICKER_COUNT), COMMON | {"adjusted": True}
    for choice in run:
        options |= choice
        if change := options.pop("prices", None):
            change(prices)
    real, changed = options.pop("real", False), prices.copy()
    changed.iloc[last_bar + 1 :] = (
        simulate_universe(BAR_COUNT, TICKER_COUNT, seed=1).iloc[last_bar + 1 :] * 1.1
    )
    changed.iloc[last_bar + 1 :, 2] = np.nan

    def run_until_last_bar(table):
        daily = ct.backtest(add_fields(table, real), **options).daily
        return daily[daily["date"] <= prices.index[last_bar]].reset_index(drop=True)

    expected = run_until_last_bar(prices)
    assert len(expected)
    for other in (changed, prices.iloc[: last_bar + 1]):
        try:
            pd.testing.assert_frame_equal(run_until_last_bar(other), expected, rtol=1e-9, atol=1e-9)
        except ct.InputError as error:  # so far, no two spreads have passed the gate
            order_dates = ct.backtest(add_fields(prices, real), **options).orders["date"]
            if "passes gate=" not in str(error) or (order_dates <= prices.index[last_bar]).any():
                raise
    return expected


@settings(max_examples=30)
@given(run=runs(), last=st.integers(70, BAR_COUNT - 2))
@example(run=[SELECTORS["universe"], {"cohorts": 4, "strategy": LastMedian}], last=130)
def test_backtest_is_causal_for_option_combinations(run, last):
    assert_causal(run, last)


@pytest.mark.parametrize("name", OPTIONS)
def test_backtest_is_causal_for_each_option(name):
    choices, only, _ = OPTIONS[name]
    for choice in choices:
        assert assert_causal([SELECTORS[only[-1]], choice], 133)["equity"].nunique() > 1


@pytest.mark.parametrize(("bars", "size"), [("h", "4h"), ("B", "1wk")])
def test_backtest_is_causal_when_prices_end_inside_resampled_bar(bars, size):
    prices = simulate_universe(700, 2, freq=bars)
    full = ct.backtest(prices, "A,B", resample=size, **COMMON).equity
    for end in range(600, 605):
        truncated = ct.backtest(prices.iloc[:end], "A,B", resample=size, **COMMON).equity
        assert truncated.nunique().min() > 1
        pd.testing.assert_frame_equal(truncated, full.iloc[: len(truncated)], check_freq=False)


@pytest.mark.parametrize("zone_options", [{}, {"timezone": "America/New_York"}])
def test_repeated_autumn_hour_changes_no_earlier_trade(zone_options):
    prices = simulate_universe(400, 2)
    prices.index = pd.date_range("2024-10-21", periods=400, freq="h", tz="America/New_York")
    options = {**COMMON, "hours": "09:00-16:00", "train": 120, **zone_options}
    full, truncated = (ct.backtest(table, "A,B", **options) for table in (prices, prices.loc[:"2024-11-01"]))
    assert len(truncated.orders) and full.equity.index[-1] > pd.Timestamp("2024-11-04")
    assert full.orders["date"].dt.hour.between(9, 15).all()
    pd.testing.assert_frame_equal(truncated.equity, full.equity[: len(truncated.equity)], check_freq=False)


@pytest.mark.parametrize("share_options", [{}, {"lot": 10, "size_on": "signal"}])
def test_later_stated_events_change_no_earlier_equity(share_options):
    prices = simulate_universe(BAR_COUNT, 2)
    splits, dividends = prices * 0 + 1, prices * 0
    splits.iloc[[100, 150], 0], dividends.iloc[[90, 160], 0] = [1.1, 4], 0.5
    fields = {"Close": prices / splits.cumprod(), "splitFactor": splits, "divCash": dividends}
    rows = pd.concat(fields, axis=1).stack().rename_axis(["date", "ticker"]).reset_index()
    full, truncated = (
        ct.backtest(table, "A,B", **COMMON, **share_options).equity for table in (rows, rows[: 2 * 140])
    )
    assert truncated.nunique().min() > 1
    pd.testing.assert_frame_equal(truncated, full[: len(truncated)], check_freq=False, rtol=1e-9)


def test_causality_table_covers_every_option_and_name():
    drawn = [COMMON, *SELECTORS.values(), *(choice for choices, *_ in OPTIONS.values() for choice in choices)]
    # These only measure a finished run, or seed the neural models, which have this test among their own.
    exempt = {"factors", "starts", "seed", "after", "trials"}
    assert {key for choice in drawn for key in choice} >= {
        field.name for field in fields(BacktestConfig)
    } - exempt
    for key, names in {
        "copulas": [*COPULAS, "vine"],
        "margins": MARGINS,
        "estimator": ESTIMATORS,
        "criterion": CRITERIA,
        "strategy": BUILTIN_STRATEGIES,
        "select": BUILTIN_SELECTORS,
        "hedge": BUILTIN_HEDGE_MODELS,
        "preset": PRESETS,
    }.items():
        named = {
            name for choice in drawn for name in str(choice.get(key, getattr(BacktestConfig, key))).split(",")
        }
        assert named >= {*names} - {"neural"}


def test_swapping_the_legs_mirrors_the_positions():
    original, swapped = (
        ct.backtest(ct.sample_prices(), legs, start="2015-01-01") for legs in ("KO,PEP", "PEP,KO")
    )
    assert original.daily["position"].abs().sum() > 1000
    assert original.daily["position"].equals(-swapped.daily["position"])
    np.testing.assert_allclose(
        original.daily[["u", "mi_a", "equity"]], swapped.daily[["v", "mi_b", "equity"]], 1e-7, 1e-12
    )


def test_a_mean_reverting_pair_earns_money():
    result = ct.backtest(simulate_pair(2500, memory=0.7), ("A", "B"))
    assert (result.metrics["sharpe"] > 1).all()
    assert result.verdict.startswith("Unlikely to be luck")


def test_random_walk_spread_has_zero_mean_gross_sharpe():
    runs = [
        ct.backtest(simulate_pair(1500, memory=1, seed=seed), "A,B", copulas="gaussian") for seed in range(40)
    ]
    gross = [run.significance["gaussian"]["sharpe_by_lag"]["1"]["gross"] for run in runs]
    assert abs(np.mean(gross)) < 3 * np.std(gross) / np.sqrt(len(runs))
    assert np.mean([run.metrics["total_return"].item() for run in runs]) < 0
