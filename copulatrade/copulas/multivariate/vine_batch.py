"""Fit and evaluate C-vines, vectorized over windows. Values are indexed by (window, variable, observation).

A tree joins its root to each remaining variable, and passes their conditionals on the root to the next tree.
The edges of one tree, across all windows and candidate orders, are fitted as one batch of pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from copulatrade import progress
from copulatrade.copulas.base import Copula, compute_information_criterion
from copulatrade.copulas.estimation.forecasts import FitGroup
from copulatrade.copulas.estimation.model_selection import select_families
from copulatrade.copulas.estimation.observations import (
    MAX_SHORT_WINDOW_LENGTH,
    Observations,
    RankedObservations,
    SharedSeriesObservations,
)
from copulatrade.copulas.multivariate.base import compute_tau_matrix
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities
from copulatrade.copulas.numerics.ranks import compute_ranks

#: Every order of the last this many variables is tried. An earlier root is the variable with the largest
#: sum of absolute taus with the others (Czado, Schepsmeier and Min 2012).
_MAX_EXHAUSTIVE_DIMENSION = 4


@dataclass(frozen=True)
class TreeBatch:
    """The same tree of several vines.

    Parameters
    ----------
    groups : list of FitGroup
        Edge fits. Row `vine * edge_count + j` is that vine's edge to its j-th variable.
    edge_count : int
        Number of edges per vine.
    """

    groups: list[FitGroup]
    edge_count: int

    def evaluate(self, method_name: str, values: Array) -> Array:
        """Evaluate a copula method on every edge.

        Parameters
        ----------
        method_name : str
            Name of a copula method that takes (u, v).
        values : ndarray of shape (vine_count, 1 + edge_count, n)
            The root's values, then the other variables'.
        """
        result = np.full((len(values), self.edge_count, values.shape[2]), np.nan)
        for group in self.groups:
            vine, edge = np.divmod(group.rows, self.edge_count)
            result[vine, edge] = group.copulas.evaluate(method_name, values[vine, 0], values[vine, 1 + edge])
        return result

    def sum_over_edges(self, vine_count: int, group_values: Sequence[Array | int]) -> Array:
        """Sum a quantity over each vine's edges. The sum is NaN if an edge has no fit.

        Parameters
        ----------
        vine_count : int
            Number of vines.
        group_values : sequence
            One scalar or per-row array for each of `groups`.
        """
        values = np.full(vine_count * self.edge_count, np.nan)
        for group, value in zip(self.groups, group_values, strict=True):
            values[group.rows] = value
        return values.reshape(vine_count, self.edge_count).sum(1)

    def select(self, vines: Array) -> TreeBatch:
        """Return the tree of a subset of the vines.

        Parameters
        ----------
        vines : ndarray of int
            Increasing vine indices.
        """
        groups = []
        for group in self.groups:
            subset = group.select(np.isin(group.rows // self.edge_count, vines))
            if subset.rows.size:
                vine, edge = np.divmod(subset.rows, self.edge_count)
                groups.append(replace(subset, rows=np.searchsorted(vines, vine) * self.edge_count + edge))
        return TreeBatch(groups, self.edge_count)

    def get_edges(self, vine: int) -> dict[int, Copula]:
        """Return one vine's copulas, keyed by edge index.

        Parameters
        ----------
        vine : int
            Vine index.
        """
        first_row, edges = vine * self.edge_count, {}
        for group in self.groups:
            for position in range(*group.rows.searchsorted([first_row, first_row + self.edge_count])):
                edges[int(group.rows[position]) - first_row] = group.copulas.get_copula(position)
        return edges


@dataclass(frozen=True, eq=False)
class VineBatch:
    """One vine per window.

    Parameters
    ----------
    orders : ndarray of shape (window_count, d)
        Variable orders, roots first.
    permutations : list of ndarray of shape (window_count, k)
        For each tree, the order of its k variables that puts the root first.
    trees : list of TreeBatch
        Fitted edges.
    loglik : ndarray of shape (window_count,)
        Log-likelihood, or NaN where the fit failed.
    """

    orders: Array
    permutations: list[Array]
    trees: list[TreeBatch]
    loglik: Array

    @property
    def clamped(self) -> Array:
        counts = [
            tree.sum_over_edges(len(self.orders), [g.clamped for g in tree.groups]) for tree in self.trees
        ]
        return np.sum(counts, axis=0) > 0

    def _compute_tree_inputs(self, u: Array) -> list[Array]:
        """Compute each tree's input values, root first."""
        inputs = [_permute_variables(u, self.permutations[0])]
        for tree, permutation in zip(self.trees, self.permutations[1:], strict=False):
            inputs.append(
                _permute_variables(clip_probabilities(tree.evaluate("v_given_u", inputs[-1])), permutation)
            )
        return inputs

    def conditional(self, u: Array) -> Array:
        """Evaluate the last variable's CDF given the others, with shape (window_count, n).

        Parameters
        ----------
        u : ndarray of shape (window_count, d, n)
            Points in the open unit cube.
        """
        return self.trees[-1].evaluate("v_given_u", self._compute_tree_inputs(u)[-1])[:, 0]

    def compute_log_density(self, u: Array) -> Array:
        """Compute the log density, of shape (window_count, n).

        Parameters
        ----------
        u : ndarray of shape (window_count, d, n)
            Points in the open unit cube.
        """
        pairs = zip(self.trees, self._compute_tree_inputs(u), strict=True)
        return np.sum([tree.evaluate("logpdf", inputs).sum(1) for tree, inputs in pairs], axis=0)

    def get_structure(self, window: int) -> tuple[list[int], list[list[Copula]]]:
        """Return the `order` and `trees` of one window's `Vine`.

        Parameters
        ----------
        window : int
            Window index.
        """
        order, trees = self.orders[window].tolist(), []
        remaining = np.arange(len(order))
        for depth, (tree, permutation) in enumerate(zip(self.trees, self.permutations, strict=True)):
            remaining, edges = remaining[permutation[window, 1:]], tree.get_edges(window)
            by_variable = {remaining[position]: copula for position, copula in edges.items()}
            trees.append([by_variable[variable] for variable in order[depth + 1 :]])
        return order, trees


def _permute_variables(values: Array, permutation: Array) -> Array:
    return values[np.arange(len(values))[:, None], permutation]


def _list_next_roots(values: Array, is_eligible: Array) -> tuple[Array, Array]:
    """List the extensions of each partial vine, as vine indices and root positions.

    `is_eligible`, of shape (vine_count, k), marks the remaining variables that may be a root.
    """
    dimension = values.shape[1]
    if dimension > _MAX_EXHAUSTIVE_DIMENSION:
        strength = np.nan_to_num(np.abs(compute_tau_matrix(values.mT))).sum(2)
        return np.arange(len(values)), np.where(is_eligible, strength, -1).argmax(1)
    if dimension == 2:  # one edge is left, whichever end is called its root
        return np.arange(len(values)), is_eligible.argmax(1)
    vines, roots = np.nonzero(is_eligible)
    return vines, roots


def _pair_with_root(values: Array, parents: Array, permutation: Array, is_ranked: bool) -> Observations:
    """Pair the root of each extended vine, which its row of `permutation` lists first, with the others.

    The extensions of one parent share its rows of `values`, of shape (parent_count, k, n), and their ranks.
    """
    _, dimension, n = values.shape
    flat, rows = values.reshape(-1, n), parents[:, None] * dimension + permutation
    ranks, roots, others = compute_ranks(flat)[0], rows[:, 0].repeat(dimension - 1), rows[:, 1:].ravel()
    if is_ranked:
        return (
            SharedSeriesObservations(ranks, roots, others)
            if n <= MAX_SHORT_WINDOW_LENGTH
            else RankedObservations(ranks[roots], ranks[others])
        )
    return Observations(flat[roots], flat[others], (ranks[roots], ranks[others]))


def fit_vines(
    u: Array,
    *,
    target: int | None,
    method: str | None,
    criterion: str,
    candidates: Sequence[str],
    is_ranked: bool = False,
) -> VineBatch:
    """Fit the best vine in each window.

    Parameters
    ----------
    u : ndarray of shape (window_count, d, n)
        Points in the open unit cube.
    target : int or None
        Variable that is never a root.
    method : str or None
        Fit method. With None, trees after the first are fitted to the ranks of their inputs, which is seven
        times faster; the likelihood still uses the inputs themselves.
    criterion : str
        Criterion for edge families and for the order. A distance criterion uses AIC for the order.
    candidates : sequence of str
        Canonical family names.
    is_ranked : bool
        Whether `u` is rank / (n + 1).
    """
    window_count, dimension, n = u.shape
    values, remaining, orders = (
        u,
        np.tile(np.arange(dimension), (window_count, 1)),
        np.empty((window_count, 0), dtype=int),
    )
    loglik, parameter_counts = np.zeros((2, window_count))
    stages = []
    for edge_count in range(dimension - 1, 0, -1):
        parents, roots = _list_next_roots(values, remaining != target)
        permutation = np.argsort(np.arange(edge_count + 1) != roots[:, None], axis=1, kind="stable")
        is_first_tree = edge_count == dimension - 1
        data = _pair_with_root(values, parents, permutation, is_ranked if is_first_tree else method is None)
        values, remaining = values[parents[:, None], permutation], remaining[parents[:, None], permutation]
        groups = select_families(data, np.flatnonzero(~np.isnan(data.tau)), method, criterion, candidates)[0]
        tree = TreeBatch([group for group in groups if group.rows.size], edge_count)
        stages.append((parents, permutation, tree))
        if is_first_tree or method:  # the edges were fitted to `values`, not to their ranks
            loglik = loglik[parents] + tree.sum_over_edges(
                len(parents), [group.loglik for group in tree.groups]
            )
        else:
            loglik = loglik[parents] + tree.evaluate("logpdf", values).sum((1, 2))
        edge_parameter_counts = [group.copulas.get_copula(0).n_parameters for group in tree.groups]
        parameter_counts = parameter_counts[parents] + tree.sum_over_edges(
            len(parents), edge_parameter_counts
        )
        orders, remaining = np.column_stack([orders[parents], remaining[:, 0]]), remaining[:, 1:]
        if dimension > _MAX_EXHAUSTIVE_DIMENSION:
            progress.report_progress(
                "Fitting the vine's edges", comb(dimension, 2) - comb(edge_count, 2), comb(dimension, 2)
            )
        if edge_count > 1:  # an edge with no fit passes on a constant, so that the edges after it fail too
            values = clip_probabilities(np.nan_to_num(tree.evaluate("v_given_u", values), nan=0.5))

    penalty = compute_information_criterion(criterion if criterion in ("bic", "hqic") else "aic", 0.0, 1, n)
    scores = np.where(np.isfinite(loglik), penalty * parameter_counts - 2 * loglik, np.inf).reshape(
        window_count, -1
    )
    best = selected = np.arange(window_count) * scores.shape[1] + scores.argmin(1)
    selected_permutations, selected_trees = [], []
    for parents, permutation, tree in reversed(stages):
        selected_permutations.append(permutation[selected])
        selected_trees.append(tree.select(selected))
        selected = parents[selected]
    loglik = np.where(np.isfinite(loglik), loglik, np.nan)
    return VineBatch(
        np.hstack([orders, remaining])[best], selected_permutations[::-1], selected_trees[::-1], loglik[best]
    )
