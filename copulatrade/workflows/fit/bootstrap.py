"""Parametric bootstrap goodness-of-fit tests, and the rules for skipping them."""

from collections.abc import Mapping

import numpy as np

from copulatrade import progress
from copulatrade.config.fitting import DEFAULT_REPLICATES, FitOptions
from copulatrade.config.names import MULTIPARAMETER_COPULAS, parse_copula_name
from copulatrade.copulas import registry
from copulatrade.copulas.estimation.family_fitting import supports_batch_fit
from copulatrade.copulas.estimation.goodness_of_fit import GoodnessOfFit, run_goodness_of_fit_test
from copulatrade.parallel.threads import open_thread_executor
from copulatrade.plugins.copulas import find_user_families
from copulatrade.workflows.fit.models import FittedModel, get_bivariate_name
from copulatrade.workflows.period import format_error_cause

#: Largest samples that are bootstrapped by default: for closed-form refits, for iterative or plug-in
#: refits, and for families that need a multi-parameter likelihood search in each replicate.
MAX_CLOSED_FORM_BARS, MAX_ITERATIVE_BARS, MAX_MULTIPARAMETER_BARS = 50_000, 10_000, 500
#: Skip reasons that follow directly from the options, and so produce no warning.
DISABLED_REASON, MULTIVARIATE_REASON = "--replicates is 0", "the test is for two assets"
_PROGRESS_LABEL = "Bootstrap replicates"


def _get_skip_reason(name: str, family: str, options: FitOptions, observation_count: int) -> str | None:
    """Return why the test is skipped, or None. The rule uses sizes, not timings, so it is reproducible."""
    if options.replicates == 0:
        return DISABLED_REASON
    base_name, remedy = (
        parse_copula_name(name)[0],
        f"Pass --replicates {DEFAULT_REPLICATES}, or fewer, to run it anyway",
    )
    if base_name == "empirical":
        return "it is made from the sample, so the sample cannot reject it"
    if family == "dcc":
        return "the test assumes independent bars, which dcc's are not. Judge it by its log score"
    if options.replicates:
        return None
    if options.input == "levels":
        return f"it assumes independent observations, which price levels are not. {remedy}"
    if base_name == "neural":
        return f"each replicate trains a network, which can take seconds. {remedy}"
    max_bar_count = min(
        _get_max_bar_count(candidate, options)
        for candidate in (options.candidates if base_name == "auto" else [name])
    )
    return (
        f"on over {max_bar_count:,} observations it can take minutes. {remedy}"
        if observation_count > max_bar_count
        else None
    )


def _get_max_bar_count(name: str, options: FitOptions) -> int:
    base_name = parse_copula_name(name)[0]
    if base_name in (*MULTIPARAMETER_COPULAS, "dcc") or "+" in base_name:
        return MAX_MULTIPARAMETER_BARS
    is_closed_form = base_name == "independence" or (
        base_name != "mixture" and supports_batch_fit(registry.get_family(base_name))
    )
    return (
        MAX_CLOSED_FORM_BARS
        if is_closed_form and options.estimator not in ("distance", "fixed-point")
        else MAX_ITERATIVE_BARS
    )


def run_goodness_of_fit_tests(
    ranks: np.ndarray, models: Mapping[str, FittedModel], options: FitOptions, thread_count: int | None = None
) -> dict[str, GoodnessOfFit | str]:
    """Run the bootstrap goodness-of-fit test of each copula.

    Parameters
    ----------
    ranks : ndarray of shape (bar_count, asset_count)
        Pseudo-observations.
    models : mapping of str to FittedModel
        Fitted copulas by name.
    options : FitOptions
        Replicate count, estimator and seed.
    thread_count : int, optional
        Number of copulas that are tested concurrently. The default is one per core.

    Returns
    -------
    dict
        For each copula, the test result or the reason that it was skipped.
    """
    if ranks.shape[1] > 2:
        return dict.fromkeys(models, MULTIVARIATE_REASON)
    tests: dict[str, GoodnessOfFit | str] = {
        name: reason
        for name, model in models.items()
        if (reason := _get_skip_reason(get_bivariate_name(name), model.family, options, len(ranks)))
    }
    # The elliptical families take longest, so they start first and the threads finish together.
    names = sorted(
        (name for name in models if name not in tests),
        key=lambda name: not name.startswith(("student", "gaussian")),
    )
    replicates = options.replicates or DEFAULT_REPLICATES
    total_count = len(names) * replicates
    fit_options = {key: getattr(options, key) for key in ("estimator", "criterion", "candidates", "seed")}

    def run_test(index: int, name: str) -> GoodnessOfFit | str:
        def report_replicates(done_count: int) -> None:
            progress.report_progress(_PROGRESS_LABEL, index * replicates + done_count, total_count)

        try:
            test = run_goodness_of_fit_test(
                name, *ranks.T, replicates=replicates, on_progress=report_replicates, **fit_options
            )
        except Exception as error:  # a plug-in may raise anything
            return f"the bootstrap failed ({format_error_cause(error)})"
        return test if test.replicates else "no replicate could be refitted"

    bivariate_names = list(map(get_bivariate_name, names))
    is_thread_safe = not find_user_families([*bivariate_names, *options.candidates])
    with open_thread_executor(thread_count if is_thread_safe else 1) as executor:
        tests |= zip(names, executor.starmap(run_test, enumerate(bivariate_names)), strict=True)
    progress.report_progress(_PROGRESS_LABEL, total_count, total_count)
    return tests
