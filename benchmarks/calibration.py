"""Calibration and copula evaluation against pyvinecopulib, on one thread."""

from collections.abc import Callable

import numpy as np
import pyvinecopulib as pv
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import rankdata

from benchmarks.harness import Row, measure_speedup
from copulatrade.copulas import registry
from copulatrade.copulas.estimation.calibration import TrainingBatch, calibrate
from copulatrade.data.sample import sample_prices

FAMILY_NAMES = ("gumbel", "frank", "clayton", "joe", "gaussian", "student")
TRAINING_BARS, TRADING_BARS = 252, 21
PARAMETERS = {
    "gumbel": [2.0],
    "frank": [5.7],
    "clayton": [2.0],
    "joe": [2.9],
    "gaussian": [0.7],
    "student": [0.7, 4.3],
}


def load_window_returns(count: int | None = None) -> list[np.ndarray]:
    """KO's and PEP's training returns, then their trading returns, with a row for each window."""
    returns = np.diff(np.log(sample_prices()[["KO", "PEP"]].to_numpy()), axis=0)
    returns = np.pad(
        returns, ((0, (TRAINING_BARS - len(returns)) % TRADING_BARS), (0, 0))
    )  # the last window is short
    x, y = (
        sliding_window_view(leg.copy(), TRAINING_BARS + TRADING_BARS)[::TRADING_BARS][:count]
        for leg in returns.T
    )
    return [x[:, :TRAINING_BARS], y[:, :TRAINING_BARS], x[:, TRAINING_BARS:], y[:, TRAINING_BARS:]]


def fit_with_copulatrade(
    data: list[np.ndarray], names: tuple[str, ...], estimator: str | None = None
) -> dict:
    """Each family's fits and mispricing."""
    batch = TrainingBatch(*data[:2])
    fits = {name: calibrate(name, batch, estimator=estimator) for name in names}
    return {
        name: (family_fits, family_fits.compute_mispricing(*data[2:])) for name, family_fits in fits.items()
    }


def fit_with_pyvinecopulib(
    data: list[np.ndarray], names: tuple[str, ...], method: str, *, mispricing: bool = True
) -> dict:
    """Fit window by window, and return each family's log-likelihoods and mispricing."""
    controls = pv.FitControlsBicop(parametric_method=method, num_threads=1)
    results: dict = {name: ([], []) for name in names}
    for x, y, trade_x, trade_y in zip(*data, strict=True):
        train = np.asfortranarray(rankdata([x, y], axis=1).T / (TRAINING_BARS + 1))
        if mispricing:
            u = np.interp(trade_x, np.sort(x), np.sort(train[:, 0]))
            v = np.interp(trade_y, np.sort(y), np.sort(train[:, 1]))
            trade = np.array([u, v]).T
        for name in names:
            copula = pv.Bicop(family=getattr(pv.BicopFamily, name))
            copula.fit(train, controls)
            results[name][0].append(copula.loglik())
            if mispricing:
                results[name][1].append((copula.hfunc2(trade), copula.hfunc1(trade)))
    return results


def check_agreement(data: list[np.ndarray]) -> None:
    """The two libraries agree where their estimators are the same, and our likelihoods are no lower."""
    reference, by_tau, default = (
        fit_with_pyvinecopulib(data, FAMILY_NAMES, "itau"),
        fit_with_copulatrade(data, FAMILY_NAMES, "tau"),
        fit_with_copulatrade(data, FAMILY_NAMES),
    )
    for name in FAMILY_NAMES[:-1]:
        # Only the Gaussian default differs from inverting tau.
        fits, (_, _, *mispricing) = (by_tau if name == "gaussian" else default)[name]
        expected = np.array(reference[name][1]).transpose(1, 0, 2)
        np.testing.assert_allclose(
            np.array(mispricing)[:, ~fits.clamped], expected[:, ~fits.clamped], atol=1e-4
        )
    assert (by_tau["student"][0].loglik >= np.array(reference["student"][0]) - 1e-4).all()
    for name in ("gaussian", "student"):  # the timed defaults, at our own parameters
        fits, (u, v, mi_a, mi_b) = default[name]
        for row in np.flatnonzero(~(fits.nu < 2)):  # pyvinecopulib's nu starts at 2
            copula = _build_bicop(name, list(fits.get_copula(row).parameters.values()))
            points = np.array([u[row], v[row]]).T
            np.testing.assert_allclose(
                [mi_a[row], mi_b[row]], [copula.hfunc2(points), copula.hfunc1(points)], atol=1e-8
            )
    reference = fit_with_pyvinecopulib(data, FAMILY_NAMES, "mle")
    for name, (fits, _) in fit_with_copulatrade(data, FAMILY_NAMES, "mle").items():
        assert (fits.loglik >= np.array(reference[name][0]) - 1e-4).all(), name


def _build_bicop(name: str, parameters: list[float]) -> pv.Bicop:
    return pv.Bicop(family=getattr(pv.BicopFamily, name), parameters=np.array(parameters)[:, None])


def _time_evaluation(name: str, size: int) -> list[Row]:
    points = np.asfortranarray(np.random.default_rng(0).uniform(1e-6, 1 - 1e-6, (size, 2)))
    u, v = points.T
    copula, bicop = registry.get_family(name)(*PARAMETERS[name]), _build_bicop(name, PARAMETERS[name])
    tasks: dict[str, tuple[Callable, Callable]] = {
        "conditionals": (
            lambda: (copula.u_given_v(u, v), copula.v_given_u(u, v)),
            lambda: (bicop.hfunc2(points), bicop.hfunc1(points)),
        ),
        "log density": (lambda: copula.logpdf(u, v), lambda: np.log(bicop.pdf(points))),
    }
    rows = []
    for label, (run_copulatrade, run_pyvinecopulib) in tasks.items():
        np.testing.assert_allclose(run_copulatrade(), run_pyvinecopulib(), atol=1e-6)
        rows.append(
            measure_speedup(
                f"{name} {label} on {size:,} points, against pyvinecopulib",
                run_copulatrade,
                run_pyvinecopulib,
                1,
                2,
            )
        )
    return rows


def run(quick: bool) -> list[Row]:
    data = load_window_returns(12 if quick else None)
    check_agreement(data)

    def compare_speed(label: str, names: tuple[str, ...], method: str, at_least: float, repeat: int) -> Row:
        estimator = "mle" if method == "mle" else None
        return measure_speedup(
            f"{label}, {len(data[0])} windows, against pyvinecopulib {method}",
            lambda: fit_with_copulatrade(data, names, estimator),
            lambda: fit_with_pyvinecopulib(data, names, method),
            at_least,
            1 if quick else repeat,
        )

    return [
        compare_speed("Margins, calibration and mispricing of six families", FAMILY_NAMES, "itau", 50, 5),
        compare_speed("The same without Student-t", FAMILY_NAMES[:-1], "itau", 5, 5),
        compare_speed("Maximum-likelihood fits of six families", FAMILY_NAMES, "mle", 5, 2),
        *(row for name in FAMILY_NAMES for row in _time_evaluation(name, 5_000 if quick else 1_000_000)),
    ]
