"""The Gaussian and Student-t copulas of any number of variables."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from copulatrade.copulas.families.elliptical.gaussian import Gaussian
from copulatrade.copulas.families.elliptical.student import StudentT
from copulatrade.copulas.multivariate.base import Multivariate
from copulatrade.copulas.multivariate.elliptical_batch import EllipticalBatch, fit_gaussian, fit_student
from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import Array, iter_row_blocks
from copulatrade.errors import InputError


@dataclass(frozen=True, eq=False)
class _MultivariateElliptical(Multivariate):
    correlation: Array

    samplers: ClassVar[tuple[str, ...]] = ("cholesky", "conditional")

    def __post_init__(self) -> None:
        matrix = np.array(self.correlation, dtype=float)
        is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 1
        if not (is_square and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
            raise InputError("correlation must be a symmetric matrix, 2 x 2 or larger, with a unit diagonal.")
        if np.linalg.eigvalsh(matrix)[0] <= 1e-14:
            raise InputError(
                "The correlation matrix is not positive definite. Fix it with repair_correlation."
            )
        matrix.flags.writeable = False
        object.__setattr__(self, "correlation", matrix)
        object.__setattr__(self, "dimension", len(matrix))

    @property
    def _batch(self) -> EllipticalBatch:
        return EllipticalBatch(self.correlation[None])

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return self.dimension * (self.dimension - 1) // 2 + len(self.parameters)

    def _correlate(self, whitened: Array) -> Array:
        return whitened @ np.linalg.cholesky(self.correlation).T

    def _logpdf(self, u: Array) -> Array:
        return self._batch.compute_log_density(u[None])[0]

    def _conditional(self, u: Array, variable: int) -> Array:
        return self._batch.conditional(u[None], variable)[0]


@dataclass(frozen=True, eq=False)
class MultivariateGaussian(_MultivariateElliptical):
    """The d-dimensional Gaussian copula, C(u) = Phi_R(Phi^-1(u_1), ..., Phi^-1(u_d)).

    Phi is the standard normal CDF, and Phi_R the multivariate one with correlation matrix R.

    Parameters
    ----------
    correlation : array_like of shape (dimension, dimension)
        Positive definite correlation matrix.
    """

    methods: ClassVar[tuple[str, ...]] = ("scores", "tau")

    @classmethod
    def fit(cls, u: ArrayLike, method: str | None = None) -> Self:
        """Estimate the correlation matrix, repairing it if it is not positive definite.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : {"scores", "tau"}, optional
            Correlate the normal scores (the default), or use sin(pi tau / 2).
        """
        points, method = cls._validate_fit_arguments(u, method)
        return cls(fit_gaussian(points[None], method).correlation[0])

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the CDF by seeded quasi-Monte Carlo integration, accurate to about 1e-4.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        """
        from scipy.stats import multivariate_normal

        return multivariate_normal(cov=self.correlation, seed=0).cdf(ndtri(self._validate_points(u)))

    def pair(self, first: int, second: int) -> Gaussian:
        """Return the bivariate copula of two of the variables.

        Parameters
        ----------
        first, second : int
            Indices of the variables, from 0.
        """
        return Gaussian(self.correlation[first, second])

    def _invert_rosenblatt(self, levels: Array) -> Array:
        return ndtr(self._correlate(ndtri(levels)))

    def _sample_cholesky(self, n: int, rng: np.random.Generator) -> Array:
        scores = self._correlate(rng.standard_normal((n, self.dimension)))
        return ndtr(scores, out=scores)


@dataclass(frozen=True, eq=False)
class MultivariateStudentT(_MultivariateElliptical):
    """The d-dimensional Student-t copula, C(u) = T_R(T^-1(u_1), ..., T^-1(u_d)).

    T is the CDF of the t distribution, and T_R the multivariate one with correlation matrix R.

    Parameters
    ----------
    correlation : array_like of shape (dimension, dimension)
        Positive definite correlation matrix.
    nu : float
        Degrees of freedom, at least 0.5.
    """

    nu: float

    methods: ClassVar[tuple[str, ...]] = ("mashal-zeevi", "tau", "fixed-point")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "nu", self.pair(0, 1).nu)

    @classmethod
    def fit(cls, u: ArrayLike, method: str | None = None) -> Self:
        """Estimate the correlation matrix, and nu in [1, 50] by maximum likelihood.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : {"mashal-zeevi", "tau", "fixed-point"}, optional
            The first two use sin(pi tau / 2) for the matrix. The last iterates for it at each nu.
        """
        return cls._fit(u, method, None)

    @classmethod
    def _fit(cls, u: ArrayLike, method: str | None, nu: float | None) -> Self:
        points, method = cls._validate_fit_arguments(u, method)
        batch = fit_student(points[None], method, nu)
        return cls(batch.correlation[0], np.asarray(batch.nu).item())

    @property
    def _batch(self) -> EllipticalBatch:
        return EllipticalBatch(self.correlation[None], np.array([self.nu]))

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name."""
        return {"nu": self.nu}

    def cdf(self, u: ArrayLike) -> Array:
        """Evaluate the CDF by seeded quasi-Monte Carlo integration, accurate to about 1e-4.

        Parameters
        ----------
        u : array_like of shape (..., dimension)
            Points in the unit cube.
        """
        from scipy.stats import multivariate_t

        distribution = multivariate_t(shape=self.correlation, df=self.nu, seed=0)
        return distribution.cdf(tdist.ppf(self.nu, self._validate_points(u)), maxpts=10_000 * self.dimension)

    def pair(self, first: int, second: int) -> StudentT:
        """Return the bivariate copula of two of the variables.

        Parameters
        ----------
        first, second : int
            Indices of the variables, from 0.
        """
        return StudentT(self.correlation[first, second], self.nu)

    def _invert_rosenblatt(self, levels: Array) -> Array:
        # Given k whitened scores, the next is t with nu + k degrees and a scale that grows with their norm.
        whitened, squared_scale = np.empty(levels.shape), np.full(len(levels), self.nu)
        for k, level in enumerate(levels.T):
            whitened[:, k] = tdist.ppf(self.nu + k, level) * np.sqrt(squared_scale / (self.nu + k))
            squared_scale += whitened[:, k] ** 2
        return tdist.cdf(self.nu, self._correlate(whitened))

    def _sample_cholesky(self, n: int, rng: np.random.Generator) -> Array:
        points, pair = self._correlate(rng.standard_normal((n, self.dimension))), self.pair(0, 1)
        for rows in iter_row_blocks(n, self.dimension):
            points[rows] = pair._transform_normals(points[rows], rng)
        return points


class FixedMultivariateStudentT(MultivariateStudentT):
    """A Student-t copula whose nu was not estimated, so that information criteria count only the matrix."""

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, as used by information criteria."""
        return super().n_parameters - 1


@dataclass(frozen=True)
class FixedNuFamily:
    """The family object for a name such as `student5`. Call it with a correlation matrix, or `fit` it.

    Parameters
    ----------
    nu : float
        Fixed degrees of freedom.
    """

    nu: float

    methods: ClassVar[tuple[str, ...]] = MultivariateStudentT.methods
    samplers: ClassVar[tuple[str, ...]] = MultivariateStudentT.samplers

    def __call__(self, correlation: Array) -> FixedMultivariateStudentT:
        return FixedMultivariateStudentT(correlation, self.nu)

    def fit(self, u: ArrayLike, method: str | None = None) -> FixedMultivariateStudentT:
        """Estimate the correlation matrix at the fixed nu.

        Parameters
        ----------
        u : array_like of shape (n, dimension)
            Observations in (0, 1), one column per variable.
        method : str, optional
            Estimator, one of `methods`. The default is the first.
        """
        return FixedMultivariateStudentT._fit(u, method, self.nu)
