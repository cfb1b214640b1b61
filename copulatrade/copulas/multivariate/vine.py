"""The canonical vine: a copula of any number of variables, built from copulas of two."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.config.names import CRITERIA, normalize_candidate_names
from copulatrade.copulas import registry
from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.model_selection import Auto, list_shared_methods
from copulatrade.copulas.multivariate.base import Multivariate, compute_tau_matrix
from copulatrade.copulas.multivariate.vine_batch import fit_vines
from copulatrade.copulas.numerics.arrays import Array, clip_probabilities
from copulatrade.errors import InputError, make_unknown_name_error


def resolve_edge_candidates(candidates: Sequence[str] | None) -> tuple[str, ...]:
    """Return the canonical names of the candidate families for a vine's edges.

    Parameters
    ----------
    candidates : sequence of str or None
        Families to select among; None means the default seven.
    """
    names = normalize_candidate_names(candidates)
    if "dcc" in names:
        raise InputError("dcc cannot be an edge of a vine, because edges must be static. Use student.")
    return names


@dataclass(frozen=True, eq=False, repr=False)
class Vine(Multivariate):
    """A canonical vine (C-vine): a d-dimensional copula whose density is a product of bivariate ones.

    Tree t joins its root, `order[t]`, to each later variable, conditional on the earlier roots.

    Parameters
    ----------
    order : sequence of int
        A permutation of 0 to d - 1: the root of each tree, then the target.
    trees : sequence of sequence of Copula
        `trees[t][j]` is the copula of U = `order[t]` and V = `order[t + 1 + j]`, given `order[:t]`.

    Notes
    -----
    Only the last two variables of `order` have a `conditional`, and only the first tree's pairs have a tail
    dependence. `cdf` is a seeded simulation.
    """

    order: Sequence[int]
    trees: Sequence[Sequence[Copula]]

    methods: ClassVar[tuple[str, ...]] = ("default", *Auto.methods)

    def __post_init__(self) -> None:
        order, trees = tuple(self.order), tuple(map(tuple, self.trees))
        dimension = len(order)
        if dimension < 2 or set(order) != set(range(dimension)):
            raise InputError(f"A vine's order lists 2 or more variables from 0, each once, not {order}.")
        edge_counts = list(range(dimension - 1, 0, -1))
        if [len(tree) for tree in trees] != edge_counts:
            raise InputError(f"The trees of a vine of {dimension} variables have {edge_counts} copulas.")
        if not all(isinstance(edge, Copula) and not edge._is_dynamic for tree in trees for edge in tree):
            raise InputError("Each edge of a vine is a fixed copula of two variables, such as Clayton(2).")
        object.__setattr__(self, "order", tuple(map(int, order)))
        object.__setattr__(self, "trees", trees)
        object.__setattr__(self, "dimension", dimension)

    @classmethod
    def fit(
        cls,
        u: ArrayLike,
        method: str | None = None,
        *,
        target: int | None = 0,
        criterion: str = "aic",
        candidates: Sequence[str] | None = None,
    ) -> Self:
        """Select the order and fit the edges, one tree at a time.

        Every order of the last four variables is tried. Each earlier root is the variable with the largest
        sum of absolute taus.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : str, optional
            Estimator of the edges. By default each family uses its own, and trees after the first are fitted
            to ranks.
        target : int or None
            Column that is never a root, so that it has a `conditional`. With None, any column may be a root.
        criterion : str
            Selection criterion: "aic", "bic", "hqic", "l2" or "kendall".
        candidates : sequence of str or None
            Families to select among; None means the default seven.
        """
        points, method = cls._validate_fit_arguments(u, method)
        names = resolve_edge_candidates(candidates)
        if method not in ("default", *list_shared_methods(names)):
            raise make_unknown_name_error("Vine estimator", method, ("default", *list_shared_methods(names)))
        if criterion not in CRITERIA:
            raise make_unknown_name_error("criterion", criterion, CRITERIA)
        if target is not None:
            cls._check_variable(target, points.shape[1])
        batch = fit_vines(
            points.T[None],
            target=target,
            method=None if method == "default" else method,
            criterion=criterion,
            candidates=names,
        )
        if np.isnan(batch.loglik[0]):
            raise InputError("No vine could be fitted. If a variable repeats another, drop it.")
        return cls(*batch.get_structure(0))

    def __repr__(self) -> str:
        return f"Vine(order={self.order}, n_parameters={self.n_parameters})"

    @property
    def _elements_per_point(self) -> int:
        return 8  # edges process one column at a time, so smaller blocks only add call overhead

    def _iter_tree_inputs(self, u: Array) -> Iterator[tuple[Sequence[Copula], Array, list[Array]]]:
        """Yield each tree with its root's and other variables' values, given the earlier roots."""
        root_values, *others = (u[:, variable] for variable in self.order)
        for tree in self.trees:
            yield tree, root_values, others
            root_values, *others = (
                clip_probabilities(edge.v_given_u(root_values, v))
                for edge, v in zip(tree, others, strict=True)
            )

    def _logpdf(self, u: Array) -> Array:
        total = np.zeros(len(u))
        for tree, root_values, others in self._iter_tree_inputs(u):
            total += sum(edge.logpdf(root_values, v) for edge, v in zip(tree, others, strict=True))
        return total

    def conditional(self, u: ArrayLike, variable: int | None = None) -> Array:
        """Evaluate one variable's CDF given all the others.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        variable : int, optional
            Column index. Only the last two of `order` have a closed form. The default is the target,
            `order[-1]`.
        """
        return super().conditional(u, self.order[-1] if variable is None else variable)

    def _conditional(self, u: Array, variable: int) -> Array:
        if variable not in self.order[-2:]:
            raise InputError(
                f"Variable {variable} is an early root of this vine, so its conditional has no closed form. "
                f"Fit the vine with target={variable}."
            )
        *_, ((edge,), root_values, (last,)) = self._iter_tree_inputs(u)
        return (
            edge.v_given_u(root_values, last)
            if variable == self.order[-1]
            else edge.u_given_v(root_values, last)
        )

    def _invert_rosenblatt(self, levels: Array) -> Array:
        # Level t is root t's CDF given the earlier roots, which is the value that tree t conditions on.
        points, levels = np.empty(levels.shape), np.ascontiguousarray(levels.T)
        for position, variable in enumerate(self.order):
            value = levels[position]
            for depth in reversed(range(position)):
                value = clip_probabilities(
                    self.trees[depth][position - depth - 1].quantile_curve(value, levels[depth])
                )
            points[:, variable] = value
        return points

    @cached_property
    def _sobol_sample(self) -> Array:
        """A quasi-random sample, for quantities with no closed form."""
        from scipy.stats import qmc

        return self._invert_rosenblatt(clip_probabilities(qmc.Sobol(self.dimension, seed=0).random(1 << 13)))

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the CDF by seeded quasi-Monte Carlo integration, accurate to about 1e-3.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        """

        def estimate_cdf(points: Array) -> Array:
            return np.array([(self._sobol_sample <= point).all(1).mean() for point in points])

        return self._evaluate_in_blocks(estimate_cdf, u)

    def pair(self, first: int, second: int) -> Copula:
        """Return an edge of the first tree. Other pairs have no closed form.

        Parameters
        ----------
        first : int
            The first root, `order[0]`.
        second : int
            Any other column index.
        """
        if first != self.order[0] or second not in self.order[1:]:
            raise InputError(
                f"A vine has closed forms for the pairs ({self.order[0]}, another variable) only, "
                f"not ({first}, {second}). Draw a sample instead."
            )
        return self.trees[0][self.order.index(second) - 1]

    def _fill_first_tree(self, matrix: Array, values: Sequence[float]) -> Array:
        root_index, *others = self.order
        matrix[root_index, others] = matrix[others, root_index] = values
        np.fill_diagonal(matrix, 1)
        return matrix

    @property
    def tau(self) -> Array:
        """The matrix of Kendall's tau: exact for the first tree's pairs, and simulated for the others."""
        return self._fill_first_tree(
            compute_tau_matrix(self._sobol_sample), [edge.tau for edge in self.trees[0]]
        )

    @property
    def tail_dependence(self) -> tuple[Array, Array]:
        """The (lower, upper) tail dependence matrices, with NaN for pairs outside the first tree."""
        sides = zip(*(edge.tail_dependence for edge in self.trees[0]), strict=True)
        lower, upper = (self._fill_first_tree(np.full((self.dimension,) * 2, np.nan), side) for side in sides)
        return lower, upper

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return sum(edge.n_parameters for tree in self.trees for edge in tree)

    def _iter_edges(self, names: Sequence[str] | None) -> Iterator[tuple[int, str, str, str, Copula]]:
        if names is not None and len(names) != self.dimension:
            raise InputError(f"This vine needs {self.dimension} names, not {len(names)}.")
        labels = [str(variable if names is None else names[variable]) for variable in self.order]
        for depth, tree in enumerate(self.trees):
            for second, edge in zip(labels[depth + 1 :], tree, strict=True):
                yield depth + 1, labels[depth], second, ",".join(labels[:depth]), edge

    def table(self, names: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """List the edges, with keys `tree`, `first`, `second`, `given`, `family`, `parameters` and `tau`.

        Parameters
        ----------
        names : sequence of str, optional
            One label per variable. The default is the column indices.
        """
        return [
            {
                "tree": tree,
                "first": first,
                "second": second,
                "given": given,
                "family": registry.get_family_name(edge),
                "parameters": ", ".join(f"{name} {value:.4g}" for name, value in edge.parameters.items()),
                "tau": float(edge.tau),
            }
            for tree, first, second, given, edge in self._iter_edges(names)
        ]

    def describe(self, names: Sequence[str] | None = None) -> str:
        """Format the edges and their families on one line, such as "B,C frank; B,A student; C,A|B gumbel".

        Parameters
        ----------
        names : sequence of str, optional
            One label per variable. The default is the column indices.
        """
        return "; ".join(
            f"{first},{second}{given and '|'}{given} {registry.get_family_name(edge)}"
            for _, first, second, given, edge in self._iter_edges(names)
        )
