"""The cases. Those of components and of results' members follow from the program's own lists."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

import copulatrade as ct
from benchmarks.features.inputs import TRADE_FROM, Inputs
from benchmarks.features.interfaces import (
    Call,
    Case,
    Task,
    prepare_command,
    prepare_explorer_start,
    prepare_request,
)
from copulatrade import copulas
from copulatrade.config import names
from copulatrade.hedging import BUILTIN_HEDGE_MODELS
from copulatrade.plugins.strategies import BUILTIN_STRATEGIES
from copulatrade.selection import BUILTIN_SELECTORS

_PLUGIN_DIRECTORY = Path(__file__).parents[2] / "strategies"
_PAIR = {"pair": "T0,T1"}
_STUDENT_PAIR = _PAIR | {"copulas": "student"}
_LIVE_PAIR = _STUDENT_PAIR | {"trade_from": TRADE_FROM}
_PORTFOLIO = {"universe": "all", "top": lambda inputs: inputs.scale_count(10), "copulas": "student"}


def _build_grid(inputs: Inputs) -> list[str]:
    thresholds = np.linspace(0.2, 1.2, inputs.scale_count(10, minimum=2)).round(4)
    return ["train=126,252", f"open={','.join(map(str, thresholds))}"]


#: Timed through both interfaces, by variant. The first call of a command gives the result for its members.
_CALLS = (
    ("pair", Call("backtest", "pair.csv", _PAIR)),
    ("portfolio", Call("backtest", "market.csv", _PORTFOLIO)),
    ("netted", Call("backtest", "market.csv", _PORTFOLIO | {"account": "netted", "strategy": "graded"})),
    ("", Call("sweep", "market.csv", _PAIR | {"grid": _build_grid})),
    ("", Call("screen", "universe.csv", {"copulas": "student"})),
    ("pair", Call("signal", "pair.csv", _LIVE_PAIR)),
    ("portfolio", Call("signal", "market.csv", _PORTFOLIO)),
    ("", Call("track", "pair.csv", _LIVE_PAIR | {"fills": attrgetter("fills")})),
    ("pair", Call("fit", "pair.csv", _PAIR)),
    ("assets", Call("fit", "assets.csv", {"tickers": "all"})),
    ("pair", Call("simulate", "pair.csv", _PAIR | {"scenarios": lambda inputs: inputs.scale_count(100_000)})),
    ("assets", Call("simulate", "assets.csv", {"tickers": "all", "horizon": 10})),
    ("", Call("reproduce", "pair.csv", _PAIR)),
    ("wide.csv", Call("prices", "wide.csv")),
)
_BASE_BACKTEST = Call("backtest", "pair.csv", _STUDENT_PAIR)
_BASE_PORTFOLIO = Call("backtest", "market.csv", _PORTFOLIO)
_BASE_BASKET = Call("backtest", "market.csv", {"target": "T0", "donors": "all", "copulas": "student"})
#: A call, an option and its values. Timed in Python alone, since a command only adds its start-up.
_VARIATIONS = (
    (_BASE_BACKTEST, "strategy", [*BUILTIN_STRATEGIES]),
    (
        _BASE_BACKTEST,
        "strategy",
        [_PLUGIN_DIRECTORY / f"{name}.py" for name in ("extremes", "fading", "learner")],
    ),
    (_BASE_BACKTEST, "hedge", [*BUILTIN_HEDGE_MODELS]),
    # A network is trained in each window. The studies `copula_study` and `margin_study` time that.
    (_BASE_BACKTEST, "margins", [name for name in names.MARGINS if name != "neural"]),
    (_BASE_BACKTEST, "copulas", [name for name in names.COPULAS if name != "neural"]),
    (_BASE_BACKTEST, "estimator", [name for name in names.ESTIMATORS if name not in ("ifm", "full-ml")]),
    (Call("backtest", "pair.csv", _STUDENT_PAIR | {"margins": "normal"}), "estimator", ["ifm", "full-ml"]),
    (_BASE_PORTFOLIO, "select", [name for name in BUILTIN_SELECTORS if name != "etf"]),
    (_BASE_PORTFOLIO, "select", [_PLUGIN_DIRECTORY / "clusters.py"]),
    (Call("backtest", "market.csv", _PORTFOLIO | {"against": "T0,T1"}), "select", ["etf"]),
    (_BASE_PORTFOLIO, "strategy", [_PLUGIN_DIRECTORY / "extremes.py"]),
    (_BASE_BASKET, "max_donors", [5]),
    (_BASE_BASKET, "partners", names.PARTNER_MEASURES),
    (Call("fit", "basket.csv"), "tickers", ["all"]),
    (Call("simulate", "basket.csv"), "tickers", ["all"]),
    (Call("simulate", "assets.csv", {"tickers": "all"}), "copula", names.JOINT_COPULAS),
    (Call("simulate", "pair.csv", _PAIR | {"horizon": 10}), "margins", ["student", "garch"]),
)
_PRICE_FILES = (
    "wide.csv.gz",
    "wide.parquet",
    "long.csv",
    "minutes.csv",
    "minutes.european.csv",
    "market.xlsx",
    "market.json",
    "market.directory",
)
#: The first argument of each call of a result's method.
_METHOD_ARGUMENTS = {
    "Result.plot": "equity drawdown prices flags copula parameters",
    "SweepResult.plot": "heatmap trials",
    "ScreenResult.plot": "persistence luck",
    "Track.plot": "equity gap slippage",
    "Fit.plot": "points density",
    "Fit.matrix": "tau",
    "Simulation.plot": "risk scenarios prices",
    "Reproduction.plot": "table",
    "Comparison.plot": "equity correlation",
}
_REQUESTS: dict[str, dict[str, Any]] = {
    "setup": {},
    "parameters": {"view": {"strategy": "ou"}},
    "backtest": {"view": {"b": "T2"}},
    "checks": {},
    "pair": {},
    "partners": {"ticker": "T0"},
    "table": {},
    "window": {"window": 0},
    "pins": {"pins": [{"b": "T2"}, {"b": "T3"}]},
    "save": {},
    "saved": {},
    "open": {"saved": "run/run.json"},
}


def _prepare_verdict(call: Call, inputs: Inputs) -> Task:
    """Read the verdict too, since a result defers its tests until then."""
    function = call.prepare_function(inputs)
    return lambda: getattr(function(), "verdict", None)


def _list_call_cases() -> Iterator[Case]:
    for variant, call in _CALLS:
        yield Case(call.command, variant, call.prepare_command, "cli")
        yield Case(
            "load_prices" if call.command == "prices" else call.command,
            variant,
            partial(_prepare_verdict, call),
        )
    for base, option, values in _VARIATIONS:
        for value in values:
            call = replace(base, options={**base.options, option: str(value)})
            variant = f"{base.file.partition('.')[0]} {option}={getattr(value, 'name', value)}"
            yield Case(call.command, variant, partial(_prepare_verdict, call))
    for file in _PRICE_FILES:
        yield Case("load_prices", file, Call("prices", file).prepare_function)


def _prepare_export(csv: bool, inputs: Inputs) -> Task:
    return partial(ct.export, inputs.saved_run, inputs.make_output_path(), csv=csv)


def _make_command_case(command: str, variant: str = "", directory: str = "", flags: str = "") -> Case:
    """Make the case of a command whose argument, if any, is the attribute `directory` of the inputs."""

    def prepare(inputs: Inputs) -> Task:
        return prepare_command(
            inputs, command, *([getattr(inputs, directory)] if directory else []), *flags.split()
        )

    return Case(command, variant, prepare, "cli")


def _prepare_comparison(inputs: Inputs) -> Task:
    return partial(ct.compare, inputs.saved_runs)


_OTHER_CASES = (
    Case("sample_prices", "", lambda _: ct.sample_prices),
    Case("load", "", lambda inputs: partial(ct.load, inputs.saved_run)),
    Case("compare", "", _prepare_comparison),
    Case("export", "csv", partial(_prepare_export, True)),
    Case("export", "figures", partial(_prepare_export, False)),
    _make_command_case("compare", directory="saved_runs"),
    _make_command_case("export", "csv", "saved_run", "--out exported --csv"),
    _make_command_case("export", "figures", "saved_run", "--out exported"),
    *map(_make_command_case, ("--help", "strategies", "presets")),
    Case("explore", "", prepare_explorer_start, "cli"),
    *(
        Case(f"explore/{endpoint}", "", partial(prepare_request, endpoint, query), "http")
        for endpoint, query in _REQUESTS.items()
    ),
)


def _list_result_cases(result_class: type, prepare_result: Callable[[Inputs], Task]) -> Iterator[Case]:
    """Time each member on a new result, since results cache what they compute."""
    class_name = result_class.__name__
    file_name = "out.csv" if result_class in (ct.Signal, ct.Simulation) else "out"

    def prepare_member(read_member: Callable[[Any], object], inputs: Inputs) -> Task:
        return partial(read_member, prepare_result(inputs)())

    def prepare_save(inputs: Inputs, **options: str) -> Task:
        return prepare_member(methodcaller("save", inputs.make_output_path(file_name), **options), inputs)

    yield Case(class_name, "properties", partial(prepare_member, _read_properties))
    if result_class is ct.Result:
        yield Case("Result.save", "tearsheet=none", partial(prepare_save, tearsheet="none"))
    if hasattr(result_class, "save"):
        yield Case(f"{class_name}.save", "", prepare_save)
    for feature, arguments in _METHOD_ARGUMENTS.items():
        owner, _, method = feature.partition(".")
        for argument in arguments.split() if owner == class_name else ():
            yield Case(feature, argument, partial(prepare_member, methodcaller(method, argument)))


def _read_properties(result: object) -> list[object]:
    return [getattr(result, name) for name in dir(result) if not name.startswith("_")]


def _use_bivariate(family: Any, points: np.ndarray) -> None:
    u, v = points[:, :2].T
    copula = family.fit(u, v)
    for method in (copula.cdf, copula.logpdf, copula.u_given_v, copula.v_given_u, copula.quantile_curve):
        method(u, v)
    copula.kendall_function(u)
    copula.sample(len(u), 0)
    _read_properties(copula)


def _use_bound(family: Any, points: np.ndarray) -> None:
    family().cdf(*family().sample(len(points), 0).T)


def _use_multivariate(family: Any, points: np.ndarray) -> None:
    copula = family.fit(points)
    copula.logpdf(points)
    copula.cdf(points[::250])  # a Monte Carlo integral for each point
    copula.conditional(points, getattr(copula, "order", [0])[-1])
    copula.sample(len(points), 0)


def _use_margin(family: Any, points: np.ndarray) -> None:
    returns = ndtri(points[:, 0]) / 100
    margin = family.fit(returns)
    margin.ppf(margin.cdf(returns))


class _Nelsen12(copulas.Archimedean):
    theta_range = (1, np.inf)

    @staticmethod
    def generator(t: np.ndarray, theta: float) -> np.ndarray:
        return (1 / t - 1) ** theta


def _list_copula_cases() -> Iterator[Case]:
    """Time each class's fit, and then its functions on the same points."""
    tasks: dict[str, Callable[[np.ndarray], object]] = {
        "pseudo_observations": copulas.pseudo_observations,
        "repair_correlation": lambda points: copulas.repair_correlation(np.corrcoef(points[::10])),
        "Archimedean": partial(_use_bivariate, _Nelsen12),
        "Rotated": lambda points: copulas.Rotated.fit(*points.T[:2], family=copulas.Gumbel, degrees=180),
        "Comonotone": partial(_use_bound, copulas.Comonotone),
        "Countermonotone": partial(_use_bound, copulas.Countermonotone),
    }
    for name in copulas.__all__:
        if name not in tasks and not inspect.isabstract(family := getattr(copulas, name)):
            is_margin, is_bivariate = issubclass(family, copulas.Margin), issubclass(family, copulas.Copula)
            use = _use_margin if is_margin else _use_bivariate if is_bivariate else _use_multivariate
            tasks[name] = partial(use, family)
    for name, task in tasks.items():
        yield Case(f"copulas.{name}", "", lambda inputs, task=task: partial(task, inputs.points))


_FIRST_CALLS = {call.command: call.prepare_function for _, call in reversed(_CALLS)}
_RESULT_SOURCES: dict[type, Callable[[Inputs], Task]] = {
    ct.Result: _FIRST_CALLS["backtest"],
    ct.SweepResult: _FIRST_CALLS["sweep"],
    ct.ScreenResult: _FIRST_CALLS["screen"],
    ct.Signal: _FIRST_CALLS["signal"],
    ct.Track: _FIRST_CALLS["track"],
    ct.Fit: Call("fit", "pair.csv", _PAIR | {"replicates": 0}).prepare_function,
    ct.Simulation: _FIRST_CALLS["simulate"],
    ct.Reproduction: _FIRST_CALLS["reproduce"],
    ct.Comparison: _prepare_comparison,
}
#: `--quick` runs the first case of each feature, so that one is the cheapest.
CASES = (
    Case("backtest", "pair --no-report", partial(_CALLS[0][1].prepare_command, flags=["--no-report"]), "cli"),
    *_list_call_cases(),
    *_OTHER_CASES,
    *(case for source in _RESULT_SOURCES.items() for case in _list_result_cases(*source)),
    *_list_copula_cases(),
)
