"""Draw scenarios from a fitted copula, and measure the risk of a portfolio in them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulatrade.config.fitting import MIN_TAIL_COUNT, SimulateOptions, get_max_path_length
from copulatrade.data.loader import PriceLoader
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.pair_fits import WEAK_TAU
from copulatrade.errors import InputError, format_list
from copulatrade.stats.risk import (
    compute_gaussian_risk,
    compute_overlapping_returns,
    compute_sample_risk,
    compute_shortfall_contributions,
    convert_to_simple_returns,
    estimate_standard_errors,
)
from copulatrade.workflows.fit.models import Sample, build_sample
from copulatrade.workflows.period import Period, find_ticker_index, format_error_cause, load_period
from copulatrade.workflows.simulate.model import (
    CAUCHY_CAP,
    ScenarioModels,
    check_draw_limit,
    fit_models,
    validate_copula,
)
from copulatrade.workflows.simulate.price_file import extend_calendar

#: Absolute weights that sum to more than this were probably meant as percentages or amounts of money.
MAX_PLAUSIBLE_GROSS_EXPOSURE = 10
#: Label of each row of the risk table.
METHODS = {
    "monte_carlo": "Monte Carlo",
    "normal_margins": "  with normal margins",
    "gaussian_copula": "  with a Gaussian copula",
    "gaussian_normal": "  with both",
    "historical": "Historical",
    "gaussian": "Gaussian",
}


class SimulationData(NamedTuple):
    """The scenarios of one simulation, with the inputs and models that produced them."""

    #: The output of `simulate --json`, without the file paths.
    content: dict[str, Any]
    options: SimulateOptions
    period: Period
    models: ScenarioModels
    #: (scenario, asset) simple returns over the horizon.
    scenarios: np.ndarray
    #: The portfolio's return in each scenario, by the model's row in the table of risk.
    outcomes: dict[str, np.ndarray]


def run_simulation(supply: PriceLoader, options: SimulateOptions) -> SimulationData:
    """Load the prices, fit the models, draw scenarios and measure risk.

    Parameters
    ----------
    supply : PriceLoader
        Source of the prices.
    options : SimulateOptions
        Assets, model, horizon and confidence level.
    """
    if not options.uses_all_tickers:
        validate_copula(options, len(options.assets))  # to fail before the prices are fetched
    period = load_period(supply, options)
    name, weights = validate_copula(options, len(period.tickers)), _resolve_weights(options, period.tickers)
    if options.bars:
        extend_calendar(period.inputs.prices.index, options.bars)  # likewise, before the scenarios are drawn
    sample = build_sample(period.observations, options)
    models = fit_models(period, sample, name, options)
    with _translate_sampler_errors(name):
        scenarios, outcomes = _draw_scenarios(models, weights, options)

    prices, level = period.inputs.prices.to_numpy(dtype=float), options.level
    historical_returns = compute_overlapping_returns(prices, options.horizon)
    risk = {key: _measure_simulated_risk(returns, level) for key, returns in outcomes.items()} | {
        "historical": {
            **compute_sample_risk(historical_returns @ weights, level)._asdict(),
            "outcomes": len(historical_returns),
        },
        "gaussian": compute_gaussian_risk(
            compute_overlapping_returns(prices, 1) @ weights, level, options.horizon
        )._asdict(),
    }
    contributions, historical_contributions = (
        compute_shortfall_contributions(returns, weights, level)
        for returns in (scenarios, historical_returns)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = {
            "share": contributions / contributions.sum(),
            "historical_share": historical_contributions / historical_contributions.sum(),
        }
    assets = pd.DataFrame({"weight": weights, "expected_shortfall": contributions, **shares}, period.tickers)

    warnings: list[str] = [
        *sample.collect_warnings(period.tickers),
        *_collect_model_warnings(sample, models.description, weights),
        *_collect_risk_warnings(len(period.observations), risk, weights, options),
    ]
    settings = asdict(options)
    settings["copulas"] = settings.pop("copula")
    results = {"model": models.description, "risk": risk, "assets": assets.to_dict("index")}
    return SimulationData(
        period.build_summary_header(settings, warnings) | results,
        options,
        period,
        models,
        scenarios,
        outcomes,
    )


def simulate_price_path(simulation: SimulationData) -> pd.DataFrame:
    """Simulate one path of closes that continues the observed prices and their calendar.

    Parameters
    ----------
    simulation : SimulationData
        Holds the fitted model and the path length.
    """
    history, options, name = (
        simulation.period.inputs.prices,
        simulation.options,
        simulation.models.description["copula"],
    )
    asset_count = history.shape[1]
    bar_count = options.bars or min(len(history), get_max_path_length(asset_count))
    check_draw_limit(name, options, asset_count, bar_count)
    dates = extend_calendar(history.index, bar_count).rename("date")
    with _translate_sampler_errors(name):
        path = simulation.models.fitted.simulate_prices(
            history.to_numpy()[-1], bar_count, _spawn_generators(options)[1]
        )
    return pd.DataFrame(path, dates, history.columns)


def _spawn_generators(options: SimulateOptions) -> list[np.random.Generator]:
    """Spawn independent generators for the scenarios, the price path and the Gaussian copula."""
    return np.random.default_rng(options.seed).spawn(3)


@contextmanager
def _translate_sampler_errors(name: str) -> Iterator[None]:
    try:
        yield
    except InputError, MemoryError:
        raise
    except Exception as error:  # a plug-in may raise anything
        raise InputError(
            f"The {name} copula's sampler failed ({format_error_cause(error)}). "
            "Choose another --sampler or --copula."
        ) from error


def _resolve_weights(options: SimulateOptions, tickers: list[str]) -> np.ndarray:
    weights = options.weights
    if not weights:
        return np.array([0.5, -0.5]) if options.pair else np.full(len(tickers), 1 / len(tickers))
    if not isinstance(weights, dict):
        return np.array(weights)
    weight_by_index = {find_ticker_index(name, tickers): weight for name, weight in weights.items()}
    if missing := [ticker for index, ticker in enumerate(tickers) if index not in weight_by_index]:
        raise InputError(
            f"--weights has none for {format_list(missing, 8)}. Give 0 to an asset that is not held."
        )
    return np.array([weight_by_index[index] for index in range(len(tickers))])


def _draw_scenarios(
    models: ScenarioModels, weights: np.ndarray, options: SimulateOptions
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draw scenarios. Both kinds of margin share the copula's points, as common random numbers."""
    scenario_count, horizon = options.scenarios, options.horizon
    scenarios, (fitted_rng, _, gaussian_rng) = (
        np.empty((scenario_count, len(weights))),
        _spawn_generators(options),
    )
    normal, gaussian, gaussian_normal = np.empty((3, scenario_count))

    def compute_returns(model: Any, points: np.ndarray) -> np.ndarray:
        return convert_to_simple_returns(model.compute_log_returns(points).sum(axis=1))

    for rows, points in models.fitted.iter_batches(scenario_count, horizon, fitted_rng, "Drawing scenarios"):
        scenarios[rows] = compute_returns(models.fitted, points)
        normal[rows] = compute_returns(models.fitted_normal, points) @ weights
    fitted = scenarios @ weights
    if models.gaussian is models.fitted:
        gaussian, gaussian_normal = fitted, normal
    else:
        for rows, points in models.gaussian.iter_batches(
            scenario_count, horizon, gaussian_rng, "Drawing Gaussian scenarios"
        ):
            gaussian[rows] = compute_returns(models.gaussian, points) @ weights
            gaussian_normal[rows] = compute_returns(models.gaussian_normal, points) @ weights
    outcomes = {
        "monte_carlo": fitted,
        "normal_margins": normal,
        "gaussian_copula": gaussian,
        "gaussian_normal": gaussian_normal,
    }
    return scenarios, outcomes


def _measure_simulated_risk(outcomes: np.ndarray, level: float) -> dict[str, Any]:
    errors = {
        f"{key}_error": value for key, value in estimate_standard_errors(outcomes, level)._asdict().items()
    }
    return {**compute_sample_risk(outcomes, level)._asdict(), "outcomes": len(outcomes), **errors}


def find_unstable_methods(risk: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """Return the methods whose expected shortfall has a standard error above 20% of its value.

    Parameters
    ----------
    risk : mapping
        Risk measures by method.
    """
    return [
        key
        for key, row in risk.items()
        if (row.get("expected_shortfall_error") or 0) > 0.2 * abs(row["expected_shortfall"] or 0)
    ]


def _collect_model_warnings(sample: Sample, model: dict[str, Any], weights: np.ndarray) -> list[Diagnostic]:
    warnings = []
    if len(weights) == 2 and weights.prod() < 0 and sample.tau < -WEAK_TAU:
        warnings.append(
            Diagnostic(
                f"Dependence is negative (Kendall's tau is {sample.tau:.3f}), so the short leg adds to "
                "the risk of the long one. A backtest would hold both legs on the same side: "
                "for that, pass --weights 0.5,0.5.",
                "negative_dependence",
            )
        )
    if model["clamped"]:
        warnings.append(
            Diagnostic(
                f"The {model['family']} fit was clamped to its nearest valid parameter, so the scenarios "
                f"lack the data's dependence (Kendall's tau is {sample.tau:.3f}). Try --copula auto.",
                "clamped_model",
            )
        )
    taus = sample.tau_matrix[np.triu_indices(len(weights), 1)]
    if model["family"] in ("clayton", "gumbel", "frank") and np.ptp(taus) > 0.2:
        warnings.append(
            Diagnostic(
                f"The {model['family']} copula gives every pair the same dependence, but Kendall's tau "
                f"runs from {taus.min():.2f} to {taus.max():.2f}. Try --copula student or vine.",
                "one_parameter",
            )
        )
    if cauchy := [ticker for ticker, margin in model["margins"].items() if margin["name"] == "cauchy"]:
        warnings.append(
            Diagnostic(
                "A Cauchy margin has no mean, and so no expected shortfall. A bar of "
                f"{format_list(cauchy, 8)} is capped at {CAUCHY_CAP} times its largest observed move, "
                "and the figures depend on that cap. Try other --margins.",
                "cauchy",
                cauchy,
            )
        )
    if (gross := np.abs(weights).sum()) > MAX_PLAUSIBLE_GROSS_EXPOSURE:
        warnings.append(
            Diagnostic(
                f"The weights are fractions of capital, so this portfolio is {gross:,.0f} times its capital. "
                "In --weights, write 0.5 for 50%.",
                "weights",
            )
        )
    return warnings


def _collect_risk_warnings(
    bar_count: int, risk: dict[str, Any], weights: np.ndarray, options: SimulateOptions
) -> list[Diagnostic]:
    warnings, period_count = [], bar_count // options.horizon
    if round(period_count * (1 - options.level), 6) < MIN_TAIL_COUNT:
        warnings.append(
            Diagnostic(
                f"The history holds {period_count:,} non-overlapping periods of this horizon, so fewer than "
                f"{MIN_TAIL_COUNT} lie beyond the VaR, which makes the historical figures unreliable. "
                "Use a longer period, a shorter --horizon or a lower --level.",
                "few_bars",
            )
        )
    if rows := [METHODS[key].strip() for key in find_unstable_methods(risk)]:
        remedy = (
            "Under student or garch margins a price can multiply, so that one scenario decides a short leg's "
            "loss however many are drawn. Go by the value at risk, shorten --horizon, or use empirical "
            "margins."
            if (weights < 0).any() and options.margins not in ("empirical", "normal")
            else "Raise --scenarios."
        )
        warnings.append(
            Diagnostic(
                "The expected shortfall is unstable, as its standard error is over a fifth of it, in: "
                f"{format_list(rows)}. " + remedy,
                "unstable",
            )
        )
    if options.process == "gbm" and options.margins == "garch":
        warnings.append(
            Diagnostic(
                "--process gbm draws at one volatility, so --margins garch serves only to fit the copula.",
                "gbm",
            )
        )
    return warnings
