"""The neural copula: trained with JAX, evaluated with NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.parametric import evaluate_formula
from copulatrade.copulas.neural import balanced, penalised
from copulatrade.copulas.neural.candidates import Candidate, select_best_candidate, spawn_rngs
from copulatrade.copulas.neural.surface import (
    AREAS,
    KNOTS,
    AxisTerms,
    evaluate_table,
    get_integration_terms,
    get_interpolation_terms,
    tabulate_density,
)
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.errors import InputError, make_unknown_name_error


@dataclass(frozen=True, eq=False, repr=False)
class Neural(Copula):
    """A nonparametric copula learnt by a small neural network. Create it with `fit`.

    The density is stored on a grid of knots and is bilinear between them, with exactly uniform margins.
    """

    methods: ClassVar[tuple[str, ...]] = ("balanced", "penalised")
    samplers: ClassVar[tuple[str, ...]] = ("knots", "conditional")
    warm_starts: ClassVar[bool] = True

    method: str
    _network: Candidate

    @classmethod
    def fit(
        cls,
        u: ArrayLike,
        v: ArrayLike,
        method: str | None = None,
        *,
        seed: int = 0,
        start: Copula | None = None,
        seeds: int = 3,
        steps: int | None = None,
        pretrain: str | None = None,
    ) -> Self:
        """Train several networks, and keep the best one that is a copula within the tolerance.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : {"balanced", "penalised"}, optional
            "balanced" (the default) is a copula by construction. "penalised" is Zeng and Wang's network.
        seed : int
            Root seed of the initial weights.
        start : Neural, optional
            An earlier fit by the same method to continue from. All `seeds` networks are then trained only if
            the warm start misses the tolerance.
        seeds : int
            Number of networks.
        steps : int, optional
            Optimiser steps per network. The default depends on `method` and `start`.
        pretrain : {"constraints", "cold", "full", "squares"}, optional
            How the penalised network first learns the independence copula.
        """
        method = cls._resolve_method(method)
        train_candidate = cls._get_trainer(method, pretrain)
        if start is not None and not (isinstance(start, Neural) and start.method == method):
            raise InputError(f"start must be a Neural fitted by method {method!r}, or None, not {start!r}.")
        data, rngs = Observations.from_sample(u, v), spawn_rngs(seed, seeds, steps)
        train_candidate = partial(train_candidate, data.u[0], data.v[0], steps=steps)
        candidates = []
        if start is not None:
            candidates.append(train_candidate(rngs[0], start._network.weights))
            if method == "balanced":  # after a regime change, a cold start can beat the warm one
                candidates.append(train_candidate(rngs[0], None))
        if not any(candidate.is_accepted for candidate in candidates):
            candidates += [train_candidate(rng, None) for rng in rngs]
        return cls(
            method, select_best_candidate(candidates, "Use the balanced method, or more steps or seeds.")
        )

    @staticmethod
    def _get_trainer(method: str, pretrain: str | None) -> Callable[..., Candidate]:
        if method == "balanced":
            if pretrain is not None:
                raise InputError('Only method="penalised" is pre-trained. Use it, or leave pretrain unset.')
            return balanced.train_candidate
        if pretrain is not None and pretrain not in penalised.PRETRAINING:
            raise make_unknown_name_error("pre-training scheme", pretrain, penalised.PRETRAINING)
        return partial(penalised.train_candidate, pretrain=pretrain or "constraints")

    def __repr__(self) -> str:
        return f"Neural(method={self.method!r}, tau={self.tau:.3f})"

    @property
    def boundary_error(self) -> float:
        """The maximum error of the raw network's CDF on the edges of the unit square."""
        return self._network.boundary_error

    @property
    def negative_mass(self) -> float:
        """The integral of the negative part of the trained network's density."""
        return self._network.negative_mass

    @property
    def n_parameters(self) -> int:
        """The number of weights. It exceeds the effective count, so information criteria over-penalise it."""
        return sum(weights.size for weights in jax.tree.leaves(self._network.weights))

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """Zero in both tails, as for any bounded density."""
        return 0.0, 0.0

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        return 0.0, 0.0

    @cached_property
    def _table(self) -> Array:
        return tabulate_density(self._network.values)

    def _evaluate_surface(
        self,
        get_row_terms: Callable[[Array], AxisTerms],
        get_column_terms: Callable[[Array], AxisTerms],
        u: ArrayLike,
        v: ArrayLike,
    ) -> Array:
        return evaluate_formula(
            lambda u, v: evaluate_table(self._table, get_row_terms(u), get_column_terms(v)), u, v
        )

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return _enforce_upper_bound(
            self._evaluate_surface(get_integration_terms, get_integration_terms, u, v),
            np.minimum(u, v),
            np.maximum(u, v) == 1,
        )

    @preserve_index
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return np.log(self._evaluate_surface(get_interpolation_terms, get_interpolation_terms, u, v))

    @preserve_index
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v), the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return _enforce_upper_bound(
            self._evaluate_surface(get_integration_terms, get_interpolation_terms, u, v),
            np.ceil(u),
            np.equal(u, 1),
        )

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return _enforce_upper_bound(
            self._evaluate_surface(get_interpolation_terms, get_integration_terms, u, v),
            np.ceil(v),
            np.equal(v, 1),
        )

    def _sample_knots(self, n: int, rng: np.random.Generator) -> Array:
        """Draw a pair of knots by its mass, then a point from each knot's triangular basis function."""
        masses = self._network.values * np.outer(AREAS, AREAS)
        pairs = rng.choice(masses.size, n, p=masses.ravel() / masses.sum())
        knot, padded = np.column_stack(np.divmod(pairs, len(KNOTS))), np.r_[0, KNOTS, 1]
        return rng.triangular(padded[knot], padded[knot + 1], padded[knot + 2])


def _enforce_upper_bound(probability: Array, upper_bound: Array, is_at_bound: Array) -> Array:
    """Remove rounding error: clip to `upper_bound`, and return it exactly where `is_at_bound`."""
    return np.where(is_at_bound & ~np.isnan(probability), upper_bound, np.minimum(probability, upper_bound))[
        ()
    ]
