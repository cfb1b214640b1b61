"""Mixtures of copulas."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.base import Copula
from copulatrade.copulas.estimation.batches import CopulaList, Estimate
from copulatrade.copulas.estimation.mixture_likelihood import fit_mixture
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.archimedean.clayton import Clayton
from copulatrade.copulas.families.archimedean.frank import Frank
from copulatrade.copulas.families.archimedean.gumbel import Gumbel
from copulatrade.copulas.families.archimedean.joe import Joe
from copulatrade.copulas.families.archimedean.n13 import N13
from copulatrade.copulas.families.archimedean.n14 import N14
from copulatrade.copulas.families.elliptical.gaussian import Gaussian
from copulatrade.copulas.families.elliptical.student import StudentT
from copulatrade.copulas.numerics.arrays import Array
from copulatrade.copulas.numerics.labels import preserve_index
from copulatrade.copulas.rotation import Rotated, RotatedFamily
from copulatrade.errors import InputError

DEFAULT_COMPONENTS = (Clayton, Frank, Gumbel)
_COMPONENT_FAMILIES = (Clayton, Frank, Gumbel, Joe, N13, N14, Gaussian, StudentT)


@dataclass(frozen=True)
class Mixture(Copula):
    """A convex combination of copulas, C(u, v) = sum of weights[k] * C_k(u, v).

    Parameters
    ----------
    components : sequence of Copula
        The copulas C_k.
    weights : sequence of float
        One non-negative weight per component. They sum to 1.
    """

    components: tuple[Copula, ...]
    weights: tuple[float, ...]

    methods: ClassVar[tuple[str, ...]] = ("mle",)
    samplers: ClassVar[tuple[str, ...]] = ("components", "conditional")

    def __post_init__(self) -> None:
        components, weights = tuple(self.components), tuple(float(weight) for weight in self.weights)
        if len(components) != len(weights) or not all(
            isinstance(component, Copula) for component in components
        ):
            raise InputError(
                f"components must be copulas, with one weight each, not {components!r} with {weights=}."
            )
        if not (abs(sum(weights) - 1) < 1e-9 and min(weights) >= 0):
            raise InputError(f"A mixture's weights must be 0 or more and sum to 1, not {weights}.")
        object.__setattr__(self, "components", components)
        object.__setattr__(self, "weights", weights)

    @classmethod
    def fit(
        cls,
        u: ArrayLike,
        v: ArrayLike,
        method: str | None = None,
        *,
        families: Sequence[Any] = DEFAULT_COMPONENTS,
    ) -> Mixture:
        """Estimate the weights and the components' parameters by maximum likelihood.

        The result is the best of one or more local maxima, each found by a quasi-Newton search.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : {"mle"}, optional
            Estimator.
        families : sequence of type
            Two to four distinct families among Clayton, Frank, Gumbel, Joe, N13, N14, Gaussian and StudentT.
        """
        cls._resolve_method(method)
        bases = [family.base if isinstance(family, RotatedFamily) else family for family in families]
        is_supported = all(base in _COMPONENT_FAMILIES for base in bases)
        if not is_supported or not 2 <= len(families) <= 4 or len(set(families)) < len(families):
            raise InputError(
                "Mix two to four different families among Clayton, Frank, Gumbel, Joe, N13, N14, Gaussian "
                "and StudentT."
            )
        return MixtureFamily(tuple(families)).fit(u, v)

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        return MixtureFamily(DEFAULT_COMPONENTS)._estimate(data, method)

    def _get_active_components(self) -> list[tuple[Copula, float]]:
        return [
            (component, weight)
            for component, weight in zip(self.components, self.weights, strict=True)
            if weight
        ]

    def _compute_weighted_mean(self, method_name: str, u: ArrayLike, v: ArrayLike) -> Array:
        return np.minimum(
            sum(
                weight * getattr(component, method_name)(u, v)
                for component, weight in self._get_active_components()
            ),
            1,
        )

    @preserve_index
    def cdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the distribution function C(u, v).

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._compute_weighted_mean("cdf", u, v)

    @preserve_index
    def u_given_v(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(U <= u | V = v), the mispricing index of leg A.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._compute_weighted_mean("u_given_v", u, v)

    @preserve_index
    def v_given_u(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate P(V <= v | U = u), the mispricing index of leg B.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        return self._compute_weighted_mean("v_given_u", u, v)

    @preserve_index
    def logpdf(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Evaluate the natural logarithm of the density.

        Parameters
        ----------
        u, v : array_like
            Probabilities in [0, 1] of legs A and B, broadcast together.
        """
        log_terms = np.array(
            [np.log(weight) + component.logpdf(u, v) for component, weight in self._get_active_components()]
        )
        max_log_term = log_terms.max(0)
        return max_log_term + np.log(np.exp(log_terms - max_log_term).sum(0))

    def _sample_components(self, n: int, rng: np.random.Generator) -> Array:
        component_indices, points = rng.choice(len(self.weights), n, p=self.weights), np.empty((n, 2))
        for index, component in enumerate(self.components):
            points[component_indices == index] = component.sample(
                int((component_indices == index).sum()), rng
            )
        return points

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name, such as `clayton_weight` and `clayton_theta`. Repeated families are
        numbered.
        """
        names = [_get_component_name(component) for component in self.components]
        parameters: dict[str, float] = {}
        for index, (name, component, weight) in enumerate(
            zip(names, self.components, self.weights, strict=True), 1
        ):
            label = name if names.count(name) == 1 else f"{name}{index}"
            parameters |= {
                f"{label}_{key}": value for key, value in {"weight": weight, **component.parameters}.items()
            }
        return parameters

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return sum(component.n_parameters + 1 for component in self.components) - 1

    def _compute_weighted_tails(self, property_name: str) -> tuple[float, float]:
        first, second = np.dot(
            self.weights, [getattr(component, property_name) for component in self.components]
        )
        return float(first), float(second)

    @property
    def tail_dependence(self) -> tuple[float, float]:
        """The (lower, upper) tail dependence coefficients, in [0, 1]."""
        return self._compute_weighted_tails("tail_dependence")

    @property
    def _opposite_tail_dependence(self) -> tuple[float, float]:
        return self._compute_weighted_tails("_opposite_tail_dependence")


@dataclass(frozen=True)
class MixtureFamily:
    """The family object for a name such as `clayton+student+gumbel`.

    Parameters
    ----------
    families : tuple
        Component families.
    """

    families: tuple[Any, ...]

    methods: ClassVar[tuple[str, ...]] = Mixture.methods
    samplers: ClassVar[tuple[str, ...]] = Mixture.samplers
    warm_starts: ClassVar[bool] = False

    def _estimate(self, data: Observations, method: str) -> Estimate:
        components, weights, clamped, loglik = fit_mixture(self.families, data)
        copulas = [
            Mixture(tuple(component.get_copula(row) for component in components), tuple(weights[row]))
            if is_valid
            else None
            for row, is_valid in enumerate(np.isfinite(loglik))
        ]
        return Estimate(CopulaList(copulas), clamped, loglik)

    def fit(self, u: ArrayLike, v: ArrayLike, method: str | None = None) -> Mixture:
        """Estimate the mixture by maximum likelihood.

        Parameters
        ----------
        u, v : array_like of shape (n,)
            Paired observations in (0, 1), such as `pseudo_observations` of returns.
        method : str, optional
            Estimator, one of `methods`. The default is the first.
        """
        return self._estimate(
            Observations.from_sample(u, v), Mixture._resolve_method(method)
        ).copulas.get_copula(0)


def _get_component_name(copula: Copula) -> str:
    if isinstance(copula, Rotated):
        return f"{_get_component_name(copula.base)}{copula.degrees}"
    return "student" if isinstance(copula, StudentT) else type(copula).__name__.lower()
