"""Fit the model that generates scenarios, and the Gaussian reference models that it is compared with."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from copulatrade.config.fitting import SimulateOptions
from copulatrade.config.names import parse_copula_name
from copulatrade.copulas import registry
from copulatrade.copulas.margins import fit_margin
from copulatrade.errors import InputError, format_list
from copulatrade.stats.scenarios import ReturnModel
from copulatrade.workflows.fit.models import Sample, get_bivariate_name, validate_copula_names
from copulatrade.workflows.period import Period

#: Limit on draws by conditional inversion, for the copulas whose conditionals have no closed-form inverse.
MAX_CONDITIONAL_DRAWS = {"empirical": 100_000, "neural": 5_000_000}
#: Limit on the number of draws from a vine times its number of asset pairs.
MAX_VINE_STEPS = 250_000_000
#: Draws from a Cauchy margin are clipped at this multiple of the largest observed absolute return.
CAUCHY_CAP = 2


class ScenarioModels(NamedTuple):
    """The fitted return model and its three reference models."""

    fitted: ReturnModel
    #: The same margins, joined by a Gaussian copula.
    gaussian: ReturnModel
    #: Each of those two with normal margins.
    fitted_normal: ReturnModel
    gaussian_normal: ReturnModel
    #: Serializable description of `fitted`.
    description: dict[str, Any]


def validate_copula(options: SimulateOptions, asset_count: int) -> str:
    """Return the canonical copula name, or raise InputError if it cannot be fitted and sampled.

    Parameters
    ----------
    options : SimulateOptions
        Names the copula, the sampler and the number of draws.
    asset_count : int
        Dimension of the copula.
    """
    (name,) = validate_copula_names(options.copula, options, asset_count)
    if asset_count == 2 and get_bivariate_name(name) != "auto":
        _select_sampler(name, registry.get_family(name).samplers, options)
    elif asset_count > 2 and name != "auto":
        _select_sampler(name, registry.get_multivariate_family(name).samplers, options)
    check_draw_limit(name, options, asset_count, max(options.scenarios * options.horizon, options.bars or 0))
    return name


def _select_sampler(name: str, samplers: tuple[str, ...], options: SimulateOptions) -> str:
    if options.sampler is not None and options.sampler not in samplers:
        raise InputError(
            f"The {name} copula has no {options.sampler!r} sampler: use one of {format_list(samplers)}, "
            "or leave the sampler unset."
        )
    return options.sampler or samplers[0]


def check_draw_limit(name: str, options: SimulateOptions, asset_count: int, draw_count: int) -> None:
    """Raise InputError if a slow sampler is asked for too many draws.

    Parameters
    ----------
    name : str
        Canonical copula name.
    options : SimulateOptions
        Names the sampler.
    asset_count : int
        Dimension of the copula.
    draw_count : int
        Number of points to draw.
    """
    remedy = "lower --scenarios, --horizon or --bars"
    if name == "vine":
        if draw_count > (max_draw_count := MAX_VINE_STEPS // (asset_count * (asset_count - 1) // 2)):
            raise InputError(
                f"A vine of {asset_count} assets is limited to {max_draw_count:,} draws, not {draw_count:,}. "
                f"Choose another --copula, or {remedy}."
            )
    elif options.sampler == "conditional" and draw_count > (
        max_draw_count := MAX_CONDITIONAL_DRAWS.get(parse_copula_name(name)[0], draw_count * asset_count)
        // (asset_count - 1)
    ):
        raise InputError(
            f"The {name} copula's conditional sampler is slow, and limited to {max_draw_count:,} draws, "
            f"not {draw_count:,}. "
            f"Leave the sampler unset, or {remedy}."
        )


def fit_models(period: Period, sample: Sample, name: str, options: SimulateOptions) -> ScenarioModels:
    """Fit the requested copula and margins, and the Gaussian reference models.

    Parameters
    ----------
    period : Period
        Prices and log returns of the assets.
    sample : Sample
        Pseudo-observations of those returns.
    name : str
        Canonical copula name.
    options : SimulateOptions
        Estimator, process and sampler.
    """
    try:
        model = sample.fit(name, options.estimator)
        gaussian = model if model.family == "gaussian" else sample.fit("gaussian", None)
    except InputError as error:
        cause = str(error).rstrip(".")
        raise InputError(f"The {name} fit failed: {cause}. Choose another --copula or period.") from error
    copula, margins, margin_descriptions = (
        model.copula,
        model.margins,
        model.describe_margins(period.tickers),
    )
    normal_margins = [fit_margin(returns, "normal") for returns in period.observations.T]
    if options.process == "gbm":
        margins, periods_per_year = normal_margins, period.inputs.metadata["periods_per_year"]
        for ticker, margin in zip(period.tickers, normal_margins, strict=True):
            # dS / S = drift dt + volatility dW, so a log return's mean is (drift - volatility^2 / 2) dt.
            mean, variance = margin.loc[0] * periods_per_year, margin.scale[0] ** 2 * periods_per_year
            margin_descriptions[ticker] = {
                "name": "gbm",
                "drift": mean + variance / 2,
                "volatility": np.sqrt(variance),
            }
    # One Cauchy draw in a few thousand would multiply a price by e^10, and decide the shortfall alone.
    is_cauchy = np.array([margin.name == "cauchy" for margin in margins])
    caps = np.where(is_cauchy, CAUCHY_CAP * np.abs(period.observations).max(axis=0), np.inf)
    sampler = _select_sampler(model.family, copula.samplers, options)
    fitted = ReturnModel(copula, margins, sampler, caps if is_cauchy.any() else None)
    gaussian_model = fitted if gaussian is model else replace(fitted, copula=gaussian.copula, sampler=None)
    record = {
        "copula": name,
        "family": model.family,
        "parameters": copula.parameters,
        "n_parameters": copula.n_parameters,
        "clamped": model.clamped,
        "sampler": sampler,
        "margins": margin_descriptions,
    }
    if len(margins) > 2 and hasattr(copula, "correlation"):
        record["matrices"] = {"correlation": copula.correlation}
    fitted_normal, gaussian_normal = (
        replace(base_model, margins=normal_margins, caps=None) for base_model in (fitted, gaussian_model)
    )
    return ScenarioModels(fitted, gaussian_model, fitted_normal, gaussian_normal, record)
