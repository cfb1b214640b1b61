"""A goodness-of-fit test by parametric bootstrap."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from copulatrade import progress
from copulatrade.copulas import registry
from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.calibration import fit_groups, validate_model
from copulatrade.copulas.estimation.family_fitting import supports_batch_fit
from copulatrade.copulas.estimation.observations import Observations, RankedObservations
from copulatrade.copulas.estimation.one_parameter import compute_cvm_distance
from copulatrade.copulas.numerics.arrays import Array, create_rng, iter_row_blocks
from copulatrade.copulas.numerics.ranks import Ranks
from copulatrade.errors import InputError


class GoodnessOfFit(NamedTuple):
    """The result of a bootstrap test. A small `p_value` rejects the family."""

    #: Cramer-von Mises statistic: the sum of squared differences from the empirical copula.
    statistic: float
    p_value: float
    replicates: int  # successful refits only


def _rank_with_observed_ties(observed: Ranks, simulated: Array) -> Ranks:
    """Rank simulated windows so that they have the observed leg's ties, which inflate the statistic."""
    levels = np.empty(simulated.shape, dtype=np.int32)
    np.put_along_axis(levels, simulated.argsort(axis=1), np.sort(observed.levels, axis=1), axis=1)
    return Ranks(levels, observed.tied_pair_counts.repeat(len(levels)))


def run_goodness_of_fit_test(
    name: str,
    u: ArrayLike,
    v: ArrayLike,
    *,
    estimator: str | None = None,
    criterion: str = "aic",
    candidates: Sequence[str] | None = None,
    replicates: int = 200,
    seed: int = 0,
    on_progress: Callable[[int], None] = lambda done: None,
) -> GoodnessOfFit:
    """Test whether a sample consists of independent draws from a family.

    The family is fitted to the ranks, and samples drawn from that fit are refitted in the same way. The
    p-value is (1 + number of statistics at least as large as the observed one) / (1 + replicates).

    Parameters
    ----------
    name : str
        Copula name, such as "student" or "clayton180".
    u, v : array_like of shape (n,)
        Paired observations in (0, 1), such as `pseudo_observations` of returns.
    estimator : str or None
        Estimator name. Only ranks are used, so "ifm" and "full-ml" become "cml".
    criterion : str
        Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    replicates : int
        Number of bootstrap samples.
    seed : int
        Seed of the samples.
    on_progress : callable
        Called with the number of completed replicates.
    """
    name, estimator = registry.resolve_name(name), "cml" if estimator in ("ifm", "full-ml") else estimator
    validate_model(name, "empirical", estimator, candidates)
    if not isinstance(replicates, int | np.integer) or replicates < 1:
        raise InputError(f"replicates must be a whole number, 1 or more, not {replicates!r}.")
    rng, ranks = create_rng(replicates, seed), Observations.from_sample(u, v).ranks

    def refit(data: Observations, start: Copula | None) -> tuple[Array, Copula | None, dict[int, str]]:
        rows, token = np.arange(data.window_count), progress.listener.set(None)  # refits report no progress
        try:
            groups, failures = fit_groups(name, data, rows, estimator, criterion, seed, start, candidates)
        finally:
            progress.listener.reset(token)
        groups = [group for group in groups if group.rows.size]
        statistics = [compute_cvm_distance(group.copulas, data, group.rows) for group in groups]
        return (
            np.concatenate([[], *statistics]),
            groups[0].copulas.get_copula(0) if groups else None,
            failures,
        )

    sample = RankedObservations(*ranks)
    observed, fitted, failures = refit(sample, None)
    if fitted is None:
        raise InputError(f"The {name} fit failed: {failures[0]}.")
    if fitted._is_dynamic:
        raise InputError(
            "The test assumes independent bars, which dcc's are not. Judge dcc by its log score."
        )
    statistics = []
    is_batched = name == "auto" or supports_batch_fit(
        registry.get_family(registry.parse_copula_name(name)[0])
    )
    for block in iter_row_blocks(replicates, sample.n, 1 << 16 if is_batched else 1):
        on_progress(block.start)
        replicate_count = len(range(replicates)[block])
        points = fitted.sample(replicate_count * sample.n, rng).reshape(replicate_count, sample.n, 2)
        legs = (_rank_with_observed_ties(ranks[leg], points[..., leg]) for leg in (0, 1))
        statistics.append(refit(RankedObservations(*legs), fitted)[0])
    simulated = np.concatenate(statistics)
    p_value = (1 + np.sum(simulated >= observed[0])) / (1 + len(simulated)) if simulated.size else np.nan
    return GoodnessOfFit(float(observed[0]), float(p_value), len(simulated))
