"""Fit one named family to many windows, isolating failures by window."""

import traceback
from pathlib import Path
from typing import Any

import numpy as np

from copulatrade import progress
from copulatrade.copulas import registry
from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.batches import CopulaList, Estimate
from copulatrade.copulas.estimation.forecasts import FitGroup
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.rotation import REFLECTIONS, rotate


def supports_batch_fit(family: Any) -> bool:
    """Check whether all windows can be fitted in one call. A plug-in subclass that overrides `fit` cannot.

    Parameters
    ----------
    family : type
        Copula family.
    """
    implementation = family.fit if getattr(family, "_is_vectorized", False) else family
    return implementation.__module__.startswith("copulatrade.copulas.") and hasattr(family, "_estimate")


def _format_failure(error: Exception, family: Any) -> str:
    """Format an exception of `family.fit`, with the line if the family is a user's."""
    text, code = str(error).rstrip(".") or type(error).__name__, getattr(family.fit, "__code__", None)
    if code is None or family.fit.__module__.startswith("copulatrade.copulas."):
        return text
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == code.co_filename
    ]
    # The text is saved with the result, so it holds no absolute path.
    return f"{text} (line {frames[-1].lineno} of {Path(code.co_filename).name})" if frames else text


def _fit_sequentially(
    name: str, family: Any, data: Observations, method: str | None, seed: int, start: Copula | None
) -> Estimate:
    """Fit each window through the public `fit`. With `warm_starts`, start from the last successful fit."""
    copulas: list[Copula | None] = [None] * data.window_count
    loglik, failures = np.full(data.window_count, np.nan), {}
    for row in progress.track_progress(range(data.window_count), f"Fitting {name}"):
        u, v = data.u[row].copy(), data.v[row].copy()  # other families share the originals
        options: dict[str, Any] = {"method": method} if method else {}
        if family.warm_starts:
            options |= {"seed": seed, "start": start}
        try:
            copula = family.fit(u, v, **options)
            loglik[row] = np.sum(copula.logpdf(u, v))
        except Exception as error:  # a plug-in may raise anything
            failures[row] = _format_failure(error, family)
            continue
        copulas[row] = copula
        start = copula if np.isfinite(loglik[row]) else start
    return Estimate(CopulaList(copulas), np.zeros(data.window_count, dtype=bool), loglik, failures)


def fit_windows(
    name: str, data: Observations, rows: Array, method: str | None, seed: int = 0, start: Copula | None = None
) -> tuple[FitGroup, dict[int, str]]:
    """Fit one family to the selected windows.

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    data : Observations
        Training windows.
    rows : ndarray of int
        Increasing window indices.
    method : str or None
        Fit method, or None for the family's default.
    seed : int
        Seed for a family with `warm_starts`.
    start : Copula or None
        Initial fit for such a family.

    Returns
    -------
    group : FitGroup
        The successful fits.
    failures : dict of int to str
        Failure reason by window index.
    """
    base_name, degrees = registry.parse_copula_name(name)
    family = registry.get_family(base_name)
    data = data.select(rows).reflect(*REFLECTIONS[degrees])
    if supports_batch_fit(family):
        with np.errstate(all="ignore"):  # a numerical failure appears as a non-finite likelihood
            estimate = family._estimate(data, method or family.methods[0])
            loglik = (
                estimate.copulas.compute_loglik(data.u, data.v)
                if estimate.loglik is None
                else estimate.loglik
            )
    else:
        estimate = _fit_sequentially(name, family, data, method, seed, start and rotate(start, degrees))
        loglik = estimate.loglik
    is_valid = np.isfinite(loglik)
    failures = {
        int(rows[index]): estimate.failures.get(int(index), "the likelihood is not finite")
        for index in np.flatnonzero(~is_valid)
    }
    group = FitGroup(name, rows, estimate.copulas.with_rotation(degrees), estimate.clamped, loglik)
    return (group.select(is_valid) if failures else group), failures
