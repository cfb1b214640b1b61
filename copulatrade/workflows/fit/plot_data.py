"""Precomputed plot data (plots.json), so that a saved fit can be plotted without refitting."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from copulatrade import progress
from copulatrade.copulas import Copula
from copulatrade.copulas.estimation.diagnostics import compute_kendall_qq
from copulatrade.copulas.families.elliptical.dcc import DCC
from copulatrade.copulas.margins import Margin, fit_margin
from copulatrade.copulas.margins.garch import GarchMargin
from copulatrade.data.calendar import format_timestamp
from copulatrade.reporting.figures.style import round_plot_values
from copulatrade.stats.scenarios import draw_paths
from copulatrade.workflows.fit.comparison import CopulaComparison
from copulatrade.workflows.fit.measures import MONTE_CARLO_DRAWS, compute_tail_dependence
from copulatrade.workflows.fit.models import FittedModel
from copulatrade.workflows.fit.report.figures import MAX_SCATTER_POINTS, NORMAL_SCORE_LIMIT, QUANTILES
from copulatrade.workflows.period import format_error_cause

type PlotData = dict[str, Any]


def build_plot_data(comparison: CopulaComparison) -> PlotData:
    """Build the content of plots.json, with the keys `sample` and `copulas`.

    Parameters
    ----------
    comparison : CopulaComparison
        Sample and fitted models.
    """
    summary, period, sample, models = comparison
    # Margins differ between copulas only under full maximum likelihood. Plot those of the best.
    best_model = models[summary.best or next(iter(models))]
    bar_count, seed = len(best_model.points), summary.config["seed"]
    margins = zip(period.tickers, best_model.margins, period.observations.T, strict=True)
    sample_data = {
        "scores": _compute_normal_scores(best_model.points),
        "tails": _compute_tail_curves(sample.ranks, _build_depth_grid(bar_count)),
        "margins": {ticker: _compute_margin_quantiles(margin, series) for ticker, margin, series in margins},
    }
    dates, copulas = period.dates, {}
    for name in progress.track_progress(list(models), "Plotting"):
        copulas[name] = build_copula_plot_data(models[name].copula, bar_count, seed, models[name].points)
        if isinstance(models[name].copula, DCC):
            copulas[name]["correlation"] = _compute_correlation_path(models[name], dates)
    return {"sample": sample_data, "copulas": copulas}


def build_copula_plot_data(
    copula: Any, bar_count: int, seed: int, points: np.ndarray | None = None
) -> PlotData:
    """Build the plot data of one copula. If the copula raises, record the cause under `problem`.

    Parameters
    ----------
    copula : Copula or Multivariate
        Fitted copula.
    bar_count : int
        Number of training observations.
    seed : int
        Seed for the simulated points.
    points : ndarray of shape (bar_count, asset_count), optional
        Training observations on the unit cube, for the Kendall plot.
    """
    depths = _build_depth_grid(bar_count)
    try:
        draws = draw_paths(copula, 1, min(bar_count, MAX_SCATTER_POINTS), np.random.default_rng(seed))[0]
        plot_data: PlotData = {"scores": _compute_normal_scores(draws)}
        if not isinstance(copula, Copula):
            return plot_data | {"tails": _compute_tail_curves(copula.sample(MONTE_CARLO_DRAWS, seed), depths)}
        lower, upper = compute_tail_dependence(copula, depths)
        plot_data["tails"] = {
            "depth": round_plot_values(depths, 8),
            "lower": round_plot_values(lower),
            "upper": round_plot_values(upper),
        }
        plot_data |= {"density": _compute_density_grid(copula), "quantiles": _compute_quantile_curves(copula)}
        if points is not None:
            plot_data["kendall"] = round_plot_values(compute_kendall_qq(copula, *points.T))
    except Exception as error:  # a plug-in may raise anything
        return {"problem": format_error_cause(error)}
    return plot_data


def _subsample_indices(count: int, max_count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, max_count)).round().astype(int)


def _compute_normal_scores(points: np.ndarray) -> list[Any]:
    """Compute normal scores of a subsample, by asset. Rounded uniforms would lose detail in the tails."""
    return round_plot_values(ndtri(points[_subsample_indices(len(points), MAX_SCATTER_POINTS)]).T, 3)


def _build_depth_grid(bar_count: int) -> np.ndarray:
    """Return geometrically spaced tail depths, from five observations to a quarter of the sample."""
    return np.unique(np.geomspace(5, bar_count / 4, 20).round()) / bar_count


def _compute_tail_curves(points: np.ndarray, depths: np.ndarray) -> PlotData:
    """Compute empirical tail dependence at each depth, pooled over all pairs."""

    def compute_pooled_dependence(in_tail: np.ndarray) -> float:
        counts = in_tail.sum(axis=1)
        return counts @ (counts - 1) / (counts.sum() * (points.shape[1] - 1)) if counts.any() else np.nan

    return {
        "depth": round_plot_values(depths, 8),
        "lower": round_plot_values([compute_pooled_dependence(points <= depth) for depth in depths]),
        "upper": round_plot_values([compute_pooled_dependence(points >= 1 - depth) for depth in depths]),
    }


def _compute_density_grid(copula: Copula) -> PlotData:
    """Evaluate the density under standard normal margins: on the unit square it is unbounded."""
    z = np.linspace(-NORMAL_SCORE_LIMIT, NORMAL_SCORE_LIMIT, 71)
    x, y = (grid.ravel() for grid in np.meshgrid(z, z))
    log_density = copula.logpdf(ndtr(x), ndtr(y)) - (x * x + y * y) / 2 - np.log(2 * np.pi)
    return {
        "grid": round_plot_values(z, 2),
        "log10": round_plot_values(np.maximum(log_density / np.log(10), -8).reshape(len(z), -1), 3),
    }


def _compute_quantile_curves(copula: Copula) -> PlotData:
    u = ndtr(np.linspace(-3, 3, 61))
    return {
        "u": round_plot_values(u),
        "v": [round_plot_values(copula.quantile_curve(np.full(len(u), q), u)) for q in QUANTILES],
    }


def _compute_correlation_path(model: FittedModel, dates: pd.Index) -> PlotData:
    """Compute the DCC correlation on the training bars, starting from the long-run value."""
    copula, bar_indices = model.copula, _subsample_indices(len(dates), 3 * MAX_SCATTER_POINTS)
    path = copula._compute_correlation_path(*model.points.T[:, None], copula._long_run_q)[0]
    return {
        "date": [format_timestamp(date) for date in dates[bar_indices]],
        "rho": round_plot_values(path[bar_indices]),
        "long_run": copula.rho,
    }


def _compute_margin_quantiles(margin: Margin, series: np.ndarray) -> PlotData:
    """Compute QQ plot data, densest in the tails. Student's t replaces a rank margin, which always fits."""
    is_garch = isinstance(margin, GarchMargin)
    ordered = np.sort(margin.residuals[0] if isinstance(margin, GarchMargin) else series)
    observation_count = len(ordered)
    ranks = np.unique(
        np.round(
            ndtr(np.linspace(-1, 1, 201) * ndtri(observation_count / (observation_count + 1)))
            * (observation_count + 1)
        )
    ).astype(int)
    fits = {"normal": fit_margin(ordered, "normal")}
    if margin.name in ("empirical", "garch"):
        fits["student"] = fit_margin(ordered, "student")
    else:
        fits[margin.name] = margin
    return {
        "residuals": is_garch,
        "observed": round_plot_values(ordered[ranks - 1], 8),
        "expected": {
            name: round_plot_values(fit.ppf(ranks / (observation_count + 1)), 8) for name, fit in fits.items()
        },
    }
