"""Student-t copula with Engle's (2002) dynamic conditional correlation."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from copulatrade.copulas.estimation.batches import Estimate, VectorizedCopulaBatch
from copulatrade.copulas.estimation.observations import Observations
from copulatrade.copulas.families.elliptical.student import StudentT
from copulatrade.copulas.numerics import tdist
from copulatrade.copulas.numerics.arrays import (
    Array,
    Seed,
    clip_probabilities,
    compute_correlation,
    create_rng,
    iter_row_blocks,
    solve_linear_recurrence,
    validate_probabilities,
)
from copulatrade.copulas.numerics.correlation import MAX_RHO, compute_quadratic_form
from copulatrade.copulas.numerics.quasi_newton import maximise_likelihood
from copulatrade.copulas.numerics.t_likelihood import compute_scaled_scores, compute_student_loglik
from copulatrade.errors import InputError, make_unknown_name_error

# The optimiser's coordinates are a, b / (_MAX_PERSISTENCE - a) and 1 / nu.
_MAX_PERSISTENCE = 0.999
_LOWER_BOUNDS, _UPPER_BOUNDS = np.array([0, 0, 1 / 50]), np.array([0.5, 1, 1 / 2])
_INITIAL_POINTS = np.array([[0.02, 0.97, 0.15], [0.05, 0.85, 0.15], [0.08, 0.3, 0.15]])
_DIFFERENCE_STEP = 1e-6


def _compute_correlation(q: Array) -> Array:
    return np.clip(q[2] / np.sqrt(q[0] * q[1]), -MAX_RHO, MAX_RHO)


@dataclass(frozen=True)
class DCC(StudentT):
    """A Student-t copula with dynamic conditional correlation, in its state after the training bars.

    With standardised t scores z, Q[t] = (1 - a - b) Qbar + a z[t-1] z[t-1]' + b Q[t-1], and the correlation
    of bar t is Q12 / sqrt(Q11 Q22). Qbar is the training correlation matrix of the scores.

    Create it with `fit`. `correlations` and `paths` continue from the end of training. The other methods
    ignore time order, and equal those of `StudentT(rho, nu)`.

    Parameters
    ----------
    rho : float
        Long-run correlation, in (-1, 1).
    nu : float
        Degrees of freedom, at least 0.5.
    a, b : float
        Non-negative weights of the last observation and the last Q, with a + b < 1.
    scale_u, scale_v : float
        Training standard deviation of each leg's t scores divided by sqrt(nu).
    q_uu, q_vv, q_uv : float
        Entries of Q for the first bar after training.
    """

    a: Any
    b: Any
    scale_u: Any
    scale_v: Any
    q_uu: Any
    q_vv: Any
    q_uv: Any

    methods: ClassVar[tuple[str, ...]] = ("mle",)
    samplers: ClassVar[tuple[str, ...]] = ("cholesky",)
    _is_dynamic: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._validate_parameter("a", lambda a: 0 <= a < 1, "of 0 or more, below 1")
        self._validate_parameter("b", lambda b: 0 <= b < 1 - self.a, "of 0 or more, with a + b below 1")

    def __repr__(self) -> str:
        return f"DCC({', '.join(f'{name}={value!r}' for name, value in self.parameters.items())})"

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in ("rho", "nu", "a", "b")}

    @property
    def _long_run_q(self) -> Array:
        return np.array(np.broadcast_arrays(1.0, 1.0, self.rho))

    def _compute_outer_products(self, x: Array, y: Array) -> Array:
        x, y = x / self.scale_u, y / self.scale_v
        return np.array([x * x, y * y, x * y])

    def _filter_q(self, x: Array, y: Array, initial_q: Array | None = None) -> Array:
        """Compute Q's three entries before each bar and after the last: shape (3, window_count, bar_count +
        1).
        """
        long_run, products = self._long_run_q.reshape(3, -1, 1), self._compute_outer_products(x, y)
        # A missing bar contributes the long-run value.
        products = np.where(np.isnan(products[2]), long_run, products)
        initial_q = np.array([self.q_uu, self.q_vv, self.q_uv]) if initial_q is None else initial_q
        increments = (1 - self.a - self.b) * long_run + self.a * products
        return solve_linear_recurrence(initial_q.reshape(3, -1, 1), increments, self.b)

    def _compute_correlation_path(self, u: Array, v: Array, initial_q: Array | None = None) -> Array:
        x, y = (tdist.ppf(self.nu, leg) / np.sqrt(self.nu) for leg in (u, v))
        return _compute_correlation(self._filter_q(x, y, initial_q))[:, :-1]

    def correlations(self, u: ArrayLike, v: ArrayLike) -> Array:
        """Compute the conditional correlation of each bar after training, from earlier bars only.

        Parameters
        ----------
        u, v : array_like of shape (bar_count,)
            Probabilities of the consecutive bars that follow training. NaN marks a missing bar.

        Returns
        -------
        ndarray of shape (bar_count,)
        """
        a, b = (
            clip_probabilities(validate_probabilities(u)[0]),
            clip_probabilities(validate_probabilities(v)[0]),
        )
        if a.ndim != 1 or a.shape != b.shape:
            raise InputError(f"u and v must be equally long series, not {a.shape} and {b.shape}.")
        return self._compute_correlation_path(a[None], b[None])[0]

    def _compute_loglik(self, u: Array, v: Array) -> float:
        path = self._compute_correlation_path(u[None], v[None], self._long_run_q)[0]
        return float(StudentT._create_unchecked(path, self.nu)._logpdf(u, v).sum())

    def paths(self, count: int, bars: int, rng: Seed = None, method: str | None = None) -> Array:
        """Simulate paths of consecutive bars, with shape (count, bars, 2).

        Parameters
        ----------
        count : int
            Number of paths.
        bars : int
            Number of bars per path.
        rng : int or Generator, optional
            Seed or random generator.
        method : str, optional
            Sampler, one of `samplers`.
        """
        if method not in (None, *self.samplers):
            raise make_unknown_name_error("DCC sampler", method, self.samplers)
        rng = create_rng(count, create_rng(bars, rng))
        z = rng.standard_normal((bars, 2, count)) / np.sqrt(rng.chisquare(self.nu, (bars, 1, count)))
        q, intercept = (
            np.array([[self.q_uu], [self.q_vv], [self.q_uv]]),
            (1 - self.a - self.b) * self._long_run_q,
        )
        for x, y in z:
            rho = _compute_correlation(q)
            y[:] = rho * x + np.sqrt(1 - rho * rho) * y
            q = intercept[:, None] + self.a * self._compute_outer_products(x, y) + self.b * q
        return clip_probabilities(tdist.cdf(self.nu, np.sqrt(self.nu) * z)).transpose(2, 0, 1)

    @classmethod
    def _estimate(cls, data: Observations, method: str) -> Estimate:
        blocks = [
            _fit_dcc(data.u[rows], data.v[rows])
            for rows in iter_row_blocks(data.window_count, data.n, 1 << 14)
        ]
        *values, loglik = np.hstack(blocks)
        return Estimate(_DCCBatch(cls, tuple(values)), np.abs(values[0]) == MAX_RHO, loglik)


class _DCCBatch(VectorizedCopulaBatch):
    """DCC models of many windows. Each row of an argument holds the consecutive bars after training."""

    def compute_correlations(self, u: Array, v: Array) -> Array:
        path = np.empty(u.shape)
        for rows in iter_row_blocks(*u.shape):
            model: Any = self._index_parameters((rows, None))
            path[rows] = model._compute_correlation_path(u[rows], v[rows])
        return path

    def _create_bar_copulas(self, u: Array, v: Array) -> StudentT:
        return StudentT._create_unchecked(self.compute_correlations(u, v), self.values[1][:, None])

    def compute_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        return self._create_bar_copulas(u, v)._compute_conditionals(u, v)

    def compute_training_conditionals(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Filter the training bars from the long-run Q, as the fit did."""
        model: Any = self._index_parameters((slice(None), None))
        return StudentT._create_unchecked(
            model._compute_correlation_path(u, v, model._long_run_q), model.nu
        )._compute_conditionals(u, v)

    def compute_log_density(self, u: Array, v: Array) -> Array:
        return self._create_bar_copulas(u, v)._logpdf(u, v)


def _fit_dcc(u: Array, v: Array) -> Array:
    """Return one row per field of `DCC` and a last row of log-likelihoods, with one column per window."""

    def compute_scores(point: Array, rows: Array) -> tuple[Array, ...]:
        return (
            *compute_scaled_scores(1 / point[:, 2:], u[rows]),
            *compute_scaled_scores(1 / point[:, 2:], v[rows]),
        )

    def evaluate_model(
        point: Array, x: Array, log_x: Array, y: Array, log_y: Array
    ) -> tuple[Array, list[Array]]:
        """Return each bar's log density and the fields of `DCC`."""
        a, nu = point[:, :1], 1 / point[:, 2:]
        rho = np.clip(compute_correlation(x, y), -MAX_RHO, MAX_RHO)[:, None]
        fields = [rho, nu, a, point[:, 1:2] * (_MAX_PERSISTENCE - a), x.std(1)[:, None], y.std(1)[:, None]]
        model = DCC._create_unchecked(*fields, None, None, None)
        q = model._filter_q(x, y, model._long_run_q)
        path = _compute_correlation(q)[:, :-1]
        density = compute_student_loglik(
            path, nu, 1, log_x + log_y, np.log1p(compute_quadratic_form(x, y, path))
        )
        return density, [*fields, *q[..., -1:]]

    def compute_logpdf_and_gradient(point: Array, rows: Array) -> tuple[Array, Array]:
        scores, (shifted_a, shifted_b, shifted_nu) = (
            compute_scores(point, rows),
            point + _DIFFERENCE_STEP * np.eye(3)[:, None],
        )
        density = evaluate_model(point, *scores)[0]
        shifted_densities = [
            evaluate_model(shifted_a, *scores)[0],
            evaluate_model(shifted_b, *scores)[0],
            evaluate_model(shifted_nu, *compute_scores(shifted_nu, rows))[0],
        ]
        return density, (np.stack(shifted_densities, axis=1) - density[:, None]) / _DIFFERENCE_STEP

    all_rows = np.arange(len(u))
    starts = np.repeat(_INITIAL_POINTS[:, None], len(u), axis=1)
    initial_scores = compute_scores(starts[0], all_rows)
    start = _INITIAL_POINTS[
        np.argmax([evaluate_model(point, *initial_scores)[0].sum(1) for point in starts], axis=0)
    ]
    best, loglik = maximise_likelihood(compute_logpdf_and_gradient, start, _LOWER_BOUNDS, _UPPER_BOUNDS)
    best[best[:, 0] == 0, 1] = 0  # without a, b has no effect
    return np.vstack([np.hstack(evaluate_model(best, *compute_scores(best, all_rows))[1]).T, loglik])
