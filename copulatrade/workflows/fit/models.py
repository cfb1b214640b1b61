"""Fit margins and a copula to a bivariate or multivariate sample."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from copulatrade.config.fitting import PeriodOptions
from copulatrade.config.names import JOINT_COPULAS, normalize_copula_name, parse_fixed_nu
from copulatrade.copulas import registry
from copulatrade.copulas.base import compute_information_criterion
from copulatrade.copulas.estimation.calibration import calibrate, get_fit_method, validate_model
from copulatrade.copulas.estimation.forecasts import WindowFits
from copulatrade.copulas.estimation.training import TrainingBatch
from copulatrade.copulas.families.parametric import ClampedFitWarning
from copulatrade.copulas.margins import Margin, fit_margins
from copulatrade.copulas.multivariate.base import compute_tau_matrix
from copulatrade.copulas.multivariate.vine import resolve_edge_candidates
from copulatrade.copulas.numerics.ranks import pseudo_observations
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.pair_fits import WEAK_TAU
from copulatrade.errors import InputError, format_list

MAX_VINE_ASSETS = 50
DUPLICATE_TAU = 0.99


class FittedModel(NamedTuple):
    """A fitted copula with its margins and training data."""

    #: A `Copula` for two assets, and a `Multivariate` for more.
    copula: Any
    #: Family name, with `auto` resolved.
    family: str
    margins: Sequence[Margin]
    #: Training observations on the unit cube, with shape (bar_count, asset_count).
    points: np.ndarray
    loglik: float
    clamped: bool
    #: Maps (bar_count, asset_count) observations that follow the sample to their copula log densities.
    compute_log_density: Callable[[np.ndarray], np.ndarray]

    def describe_margins(self, tickers: Sequence[str]) -> dict[str, dict[str, Any]]:
        """Return each margin's name and parameters, by ticker.

        Parameters
        ----------
        tickers : sequence of str
            Asset names, in column order.
        """
        margins = zip(tickers, self.margins, strict=True)
        return {ticker: {"name": margin.name, **margin.parameters} for ticker, margin in margins}


class Sample(ABC):
    """Observations whose marginal transforms are computed once and shared by all copulas."""

    options: PeriodOptions
    #: Ranks / (n + 1) of the observations or GARCH residuals, with shape (bar_count, asset_count).
    ranks: np.ndarray
    #: For each asset, whether a GARCH or neural margin failed and was replaced by the empirical one.
    fallback_mask: np.ndarray

    @abstractmethod
    def fit(self, name: str, estimator: str | None) -> FittedModel:
        """Fit one copula, or raise `InputError` with the cause of the failure.

        Parameters
        ----------
        name : str
            Family name, or "auto".
        estimator : str or None
            Estimation method. None selects the family's default.
        """

    @cached_property
    def tau_matrix(self) -> np.ndarray:
        return compute_tau_matrix(self.ranks)

    @property
    def tau(self) -> float:
        return compute_pairwise_mean(self.tau_matrix)

    def collect_warnings(self, tickers: Sequence[str]) -> list[Diagnostic]:
        """Report weak dependence, failed margins, duplicate assets and small samples.

        Parameters
        ----------
        tickers : sequence of str
            Asset names, in column order.
        """
        diagnostics, (bar_count, asset_count) = [], self.ranks.shape
        if (mean_abs_tau := compute_pairwise_mean(np.abs(self.tau_matrix))) < WEAK_TAU:
            tau, noun = (self.tau, "legs") if asset_count == 2 else (mean_abs_tau, "assets")
            diagnostics.append(
                Diagnostic(
                    f"Dependence is weak (Kendall's tau is {tau:.3f}): the {noun} say little about each "
                    "other.",
                    "weak_dependence",
                )
            )
        if failed := [
            ticker for ticker, is_fallback in zip(tickers, self.fallback_mask, strict=True) if is_fallback
        ]:
            diagnostics.append(
                Diagnostic(
                    f"{len(failed)} of {asset_count} {self.options.margins} margins did not converge, "
                    f"and are empirical instead: {format_list(failed, 8)}.",
                    "margins_failed",
                    failed,
                )
            )
        duplicates = np.argwhere(np.triu(np.abs(self.tau_matrix), 1) > DUPLICATE_TAU)
        if asset_count > 2 and (
            pairs := [f"{tickers[first]}/{tickers[second]}" for first, second in duplicates]
        ):
            diagnostics.append(
                Diagnostic(
                    f"Some assets move as one, and decide the likelihoods alone: {format_list(pairs, 5)}. "
                    "Drop one of each.",
                    "twins",
                )
            )
        if bar_count < 5 * asset_count:
            diagnostics.append(
                Diagnostic(
                    f"{bar_count:,} observations are few for {asset_count} assets. The correlations are "
                    "noisy, and a portfolio that was chosen on them will look safer than it is. "
                    "Use a longer period or fewer assets.",
                    "few_observations",
                )
            )
        return diagnostics


class _BivariateSample(Sample):
    """A sample of two assets, fitted by the same code as a backtest window."""

    def __init__(self, observations: np.ndarray, options: PeriodOptions) -> None:
        x, y = np.ascontiguousarray(observations.T)[:, None]
        self.options, self._batch = options, TrainingBatch(x, y, margins=options.margins, seed=options.seed)
        # Do not rank u and v: parametric margins can clip outliers to equal values.
        self.ranks = np.column_stack([ranks.to_uniform()[0] for ranks in self._batch.data.ranks])
        self.fallback_mask = np.concatenate([leg.fallbacks for leg in self._batch.legs])

    def fit(self, name: str, estimator: str | None) -> FittedModel:
        fit_options = {key: getattr(self.options, key) for key in ("criterion", "candidates", "seed")}
        fits = calibrate(get_bivariate_name(name), self._batch, estimator=estimator, **fit_options)
        if fits.failures:
            raise InputError(fits.failures[0])
        points = np.column_stack(fits.get_training_points(0))
        loglik, clamped = float(fits.loglik[0]), bool(fits.clamped[0])
        compute_log_density = partial(_compute_bivariate_log_density, fits)
        return FittedModel(
            fits.get_copula(0), fits.family[0], fits.margins, points, loglik, clamped, compute_log_density
        )


def _compute_bivariate_log_density(fits: WindowFits, observations: np.ndarray) -> np.ndarray:
    u, v = (margin.cdf(leg[None]) for margin, leg in zip(fits.margins, observations.T, strict=True))
    return fits.compute_log_density(u, v)[0]


class _MultivariateSample(Sample):
    """A sample of more than two assets."""

    def __init__(self, observations: np.ndarray, options: PeriodOptions) -> None:
        self.options, self._margins = options, fit_margins(observations.T, options.margins, options.seed)
        self._points = np.ascontiguousarray(self._margins.training_cdf(observations.T).T)
        self.ranks = pseudo_observations(self._points if options.margins == "garch" else observations)
        self.fallback_mask = self._margins.fallbacks

    def fit(self, name: str, estimator: str | None) -> FittedModel:
        if name == "auto":
            models = [
                self.fit(candidate, estimator) for candidate in _get_multivariate_candidates(self.options)
            ]
            return min(models, key=self._compute_criterion)
        fit_options: dict[str, Any] = {}
        if name == "vine":
            candidates = _get_explicit_candidates(self.options)
            fit_options = {"target": None, "criterion": self.options.criterion, "candidates": candidates}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            copula = registry.get_multivariate_family(name).fit(
                self._points, _resolve_multivariate_method(name, estimator), **fit_options
            )
        clamped = any(issubclass(warning.category, ClampedFitWarning) for warning in caught)
        # The empirical copula's in-sample likelihood is dominated by each observation's own kernel.
        loglik = np.nan if name == "empirical" else float(copula.logpdf(self._points).sum())
        if name != "empirical" and not np.isfinite(loglik):
            raise InputError("the likelihood is not finite")
        margins = [self._margins.select(np.array([asset])) for asset in range(self._margins.window_count)]
        compute_log_density = partial(_compute_multivariate_log_density, copula, self._margins)
        return FittedModel(copula, name, margins, self._points, loglik, clamped, compute_log_density)

    def _compute_criterion(self, model: FittedModel) -> float:
        parameter_count, bar_count = model.copula.n_parameters, len(model.points)
        return float(
            compute_information_criterion(self.options.criterion, model.loglik, parameter_count, bar_count)
        )


def _compute_multivariate_log_density(copula: Any, margins: Margin, observations: np.ndarray) -> np.ndarray:
    return copula.logpdf(margins.cdf(observations.T).T)


def build_sample(observations: np.ndarray, options: PeriodOptions) -> Sample:
    """Fit the margins, and return a sample to which copulas can be fitted.

    Parameters
    ----------
    observations : ndarray of shape (bar_count, asset_count)
        Log returns or log prices.
    options : PeriodOptions
        Margins, candidates and seed.
    """
    return (_BivariateSample if observations.shape[1] == 2 else _MultivariateSample)(observations, options)


def compute_pairwise_mean(matrix: np.ndarray) -> float:
    """Compute the mean of the entries above the diagonal.

    Parameters
    ----------
    matrix : ndarray of shape (asset_count, asset_count)
        Symmetric matrix of a pairwise measure.
    """
    return float(matrix[np.triu_indices(len(matrix), 1)].mean())


def get_bivariate_name(name: str) -> str:
    """Map "vine" to "auto", because a vine of two assets is one selected pair copula.

    Parameters
    ----------
    name : str
        Copula name. Other names are returned unchanged.
    """
    return "auto" if name == "vine" else name


def validate_copula_names(names: Sequence[str], options: PeriodOptions, asset_count: int) -> list[str]:
    """Return unique canonical names, or raise `InputError` for an unsupported combination of options.

    Parameters
    ----------
    names : sequence of str
        Copula names or aliases.
    options : PeriodOptions
        Margins, estimator and candidates.
    asset_count : int
        Dimension of the copulas.
    """
    canonical_names = list(dict.fromkeys(map(normalize_copula_name, names)))
    for name in canonical_names:
        if asset_count == 2:
            validate_model(
                get_bivariate_name(name),
                options.margins,
                options.estimator,
                _get_explicit_candidates(options),
            )
            continue
        if name == "vine":
            _check_vine(options, asset_count)
        for fitted in _get_multivariate_candidates(options) if name == "auto" else [name]:
            _resolve_multivariate_method(fitted, options.estimator)
        # The margins that an estimator requires do not depend on the family.
        validate_model("student", options.margins, options.estimator)
    return canonical_names


def _check_vine(options: PeriodOptions, asset_count: int) -> None:
    if asset_count > MAX_VINE_ASSETS:
        raise InputError(
            f"A vine has a copula for each pair, and takes at most {MAX_VINE_ASSETS} assets, "
            f"not {asset_count}. Use student, or fewer tickers."
        )
    validate_model("auto", options.margins, options.estimator, resolve_edge_candidates(options.candidates))


def _get_explicit_candidates(options: PeriodOptions) -> Sequence[str] | None:
    return options.candidates if options.is_changed("candidates") else None


def _get_multivariate_candidates(options: PeriodOptions) -> list[str]:
    """Return the candidates that have a multivariate form."""
    candidates = [name for name in options.candidates if name in JOINT_COPULAS or parse_fixed_nu(name)]
    if not candidates:
        raise InputError(
            f"None of the candidates, {format_list(options.candidates)}, has a form for over two assets. "
            "Use --copula vine, which builds one from them, in place of auto."
        )
    return candidates


def _resolve_multivariate_method(name: str, estimator: str | None) -> str | None:
    """Map `estimator` to the `method` argument of the family's `fit`. The empirical copula ignores it."""
    methods = registry.get_multivariate_family(name).methods
    if estimator is None or name == "empirical":
        return None
    # For elliptical copulas, the (weighted) correlation matrix of the scores maximizes the likelihood.
    likelihood = next((method for method in ("mle", "fixed-point", "scores") if method in methods), None)
    method = likelihood if get_fit_method(estimator) == "mle" else estimator
    if estimator == "full-ml" or method not in methods:
        choices = dict.fromkeys([*methods, *(["mle", "cml", "ifm"] if likelihood else [])])
        raise InputError(
            f"The {name} copula of over two assets has no {estimator!r} estimator: use one of "
            f"{format_list(choices)}, or leave the estimator unset."
        )
    return method
