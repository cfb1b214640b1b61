"""Dependence measures and information criteria of a sample and of fitted copulas."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from copulatrade.copulas import Copula
from copulatrade.copulas.base import compute_information_criterion
from copulatrade.copulas.estimation.diagnostics import compute_criteria, estimate_tail_dependence
from copulatrade.copulas.multivariate.base import estimate_tail_matrices
from copulatrade.workflows.fit.models import FittedModel, Sample, compute_pairwise_mean
from copulatrade.workflows.fit.summary import (
    PAIRWISE_MEASURES,
    CopulaFit,
    SampleMeasures,
)

#: Sample size for measures that have no closed form.
MONTE_CARLO_DRAWS = 50_000
#: Multivariate families whose bivariate marginals have no fast CDF.
_SIMULATED_FAMILIES = ("empirical", "vine")
_CHEBYSHEV_DEGREE = 48


def _compute_tail_depth(observation_count: int) -> float:
    """Return the fraction of a sample that counts as a tail: its sqrt(n) most extreme values."""
    return round(np.sqrt(observation_count)) / observation_count


def compute_tail_dependence(copula: Copula, depths: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute the probability that one leg is in a tail, given that the other leg is.

    Parameters
    ----------
    copula : Copula
        Bivariate copula.
    depths : float or ndarray of shape (depth_count,)
        Tail probabilities, between 0 and 0.5.

    Returns
    -------
    lower, upper : ndarray of shape (depth_count,)
    """
    quantiles = np.r_[depths, 1 - np.asarray(depths)]
    low, high = copula.cdf(quantiles, quantiles).reshape(2, -1)
    return low / depths, 2 - (1 - high) / depths


def compute_sample_measures(sample: Sample) -> SampleMeasures:
    """Compute rank correlations and tail dependence, averaged over pairs if there are several.

    Parameters
    ----------
    sample : Sample
        Observations after their marginal transforms.
    """
    ranks = sample.ranks
    depth = _compute_tail_depth(len(ranks))
    matrices = None
    if ranks.shape[1] == 2:
        lower, upper = estimate_tail_dependence(ranks[:, 0], ranks[:, 1], depth)
    else:
        lower_matrix, upper_matrix = estimate_tail_matrices(ranks, depth)
        matrices = {"tau": sample.tau_matrix, "lower_at_depth": lower_matrix, "upper_at_depth": upper_matrix}
        lower, upper = compute_pairwise_mean(lower_matrix), compute_pairwise_mean(upper_matrix)
    return SampleMeasures(
        observations=len(ranks),
        tau=sample.tau,
        spearman=compute_pairwise_mean(np.corrcoef(ranks.T)),
        tail_depth=depth,
        lower_at_depth=lower,
        upper_at_depth=upper,
        matrices=matrices,
    )


def compute_model_measures(
    model: FittedModel, tickers: Sequence[str], observed: SampleMeasures, seed: int
) -> CopulaFit:
    """Compute the parameters, criteria and dependence measures of a fitted copula.

    Parameters
    ----------
    model : FittedModel
        Fitted copula and margins.
    tickers : sequence of str
        Asset names, in column order.
    observed : SampleMeasures
        Output of `compute_sample_measures`.
    seed : int
        Seed for measures that are simulated.
    """
    copula = model.copula
    fit = CopulaFit(
        family=model.family,
        parameters=copula.parameters,
        n_parameters=copula.n_parameters,
        clamped=model.clamped,
        loglik=model.loglik,
        margins=model.describe_margins(tickers),
    )
    if len(tickers) == 2:
        return _add_bivariate_measures(fit, model, observed.tail_depth)
    edges = copula.table(tickers) if model.family == "vine" else None
    return replace(_add_multivariate_measures(fit, model, observed, seed), edges=edges)


def _add_bivariate_measures(fit: CopulaFit, model: FittedModel, depth: float) -> CopulaFit:
    copula = model.copula
    lower_limit, upper_limit = copula.tail_dependence
    lower, upper = compute_tail_dependence(copula, depth)
    criteria: Mapping[str, Any] = compute_criteria(copula, *model.points.T)
    return replace(
        fit,
        tau=copula.tau,
        lower_tail=lower_limit,
        upper_tail=upper_limit,
        lower_at_depth=float(lower[0]),
        upper_at_depth=float(upper[0]),
        **criteria,
    )


def _add_multivariate_measures(
    fit: CopulaFit, model: FittedModel, observed: SampleMeasures, seed: int
) -> CopulaFit:
    copula, depth = model.copula, observed.tail_depth
    if model.family in _SIMULATED_FAMILIES:
        tails = estimate_tail_matrices(copula.sample(MONTE_CARLO_DRAWS, seed), depth)
    else:
        tails = _compute_exact_tail_matrices(copula, depth)
    matrices = dict(zip(PAIRWISE_MEASURES, (copula.tau, *copula.tail_dependence, *tails), strict=True))
    scalars: dict[str, Any] = {key: compute_pairwise_mean(matrix) for key, matrix in matrices.items()}
    for name in ("aic", "bic", "hqic"):
        scalars[name] = compute_information_criterion(
            name, model.loglik, copula.n_parameters, len(model.points)
        )
    squared_errors = {
        key: compute_pairwise_mean((matrices[key] - observed_matrix) ** 2)
        for key, observed_matrix in (observed.matrices or {}).items()
    }
    if hasattr(copula, "correlation"):
        matrices["correlation"] = copula.correlation
    return replace(
        fit,
        matrices=matrices,
        tau_gap=np.sqrt(squared_errors["tau"]),
        tail_gap=np.sqrt((squared_errors["lower_at_depth"] + squared_errors["upper_at_depth"]) / 2),
        **scalars,
    )


def _compute_exact_tail_matrices(copula: Any, depth: float) -> tuple[np.ndarray, np.ndarray]:
    """Compute tail matrices of an Archimedean copula (equal pairs) or an elliptical one (equal tails)."""
    pair, diagonal = copula.pair(0, 1), np.eye(copula.dimension, dtype=bool)
    if not hasattr(copula, "correlation"):
        lower, upper = (np.where(diagonal, 1.0, side) for side in compute_tail_dependence(pair, depth))
        return lower, upper

    def compute_exact_tails(angles: np.ndarray) -> np.ndarray:
        return np.array([replace(pair, rho=rho).cdf(depth, depth) / depth for rho in np.sin(angles)])

    angles, angle_indices = np.unique(np.arcsin(copula.correlation[~diagonal]), return_inverse=True)
    # Tail dependence is smooth in arcsin(rho), so 49 Chebyshev nodes replace one CDF call per pair.
    curve = (
        Chebyshev.interpolate(compute_exact_tails, _CHEBYSHEV_DEGREE, angles[[0, -1]])
        if len(angles) > _CHEBYSHEV_DEGREE
        else compute_exact_tails
    )
    tails = np.ones(diagonal.shape)
    tails[~diagonal] = np.clip(curve(angles), 0, 1)[angle_indices]
    return tails, tails
