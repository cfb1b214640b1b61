"""Both neural architectures against the true copula and the default families, on data they did not see."""

import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, ndtri

from benchmarks.margin_study import format_mean, parse_study_arguments, print_markdown, try_fit
from copulatrade.config.names import DEFAULT_COPULAS
from copulatrade.copulas import Clayton, Copula, Gaussian, Gumbel, Mixture, Rotated, StudentT
from copulatrade.copulas.margins import fit_margin
from copulatrade.copulas.neural import Neural
from copulatrade.copulas.neural.margin import NeuralMargin
from copulatrade.copulas.neural.penalised import PRETRAINING
from copulatrade.copulas.registry import get_family
from copulatrade.data.sample import sample_prices

TRUE_COPULAS = {
    "Gaussian": Gaussian(rho=0.5**0.5),
    "Student-t": StudentT(rho=0.5**0.5, nu=4),
    "Clayton": Clayton(theta=2),
    "Gaussian, tau 0.9": Gaussian(rho=np.sin(0.45 * np.pi)),
    "mixture": Mixture((Clayton(theta=6), Gumbel(theta=1.3)), (0.6, 0.4)),
    "crossed mixture": Mixture((Clayton(theta=4), Rotated(Gumbel(theta=2), 90)), (0.7, 0.3)),
}
HOLDOUT_SIZE = 20_000
MODELS = ("best family", "balanced", "penalised", "penalised, margin networks")
PAIRS = (("KO", "PEP"), ("XOM", "CVX"), ("JPM", "BAC"))


def simulate_gbm_returns(points: np.ndarray) -> np.ndarray:
    """Daily log returns of two geometric Brownian motions shocked by `points`, by Euler-Maruyama steps."""
    drift, volatility, day = np.array([0.05, 0.08]), np.array([0.2, 0.3]), 1 / 252
    return np.log1p(drift * day + volatility * np.sqrt(day) * ndtri(points))


def apply_margins(margins: list[Any], returns: np.ndarray) -> list[np.ndarray]:
    return [margin.cdf(leg) for margin, leg in zip(margins, returns.T, strict=True)]


class SyntheticSample:
    """Returns from a known copula: the first `n` to fit on, and the rest held out."""

    def __init__(self, truth: Copula, n: int, seed: int) -> None:
        points = truth.sample(n + HOLDOUT_SIZE, rng=seed)
        self.train, self.holdout = np.split(simulate_gbm_returns(points), [n])
        self.true_copula, self.points = truth, points[n:].T
        self.margins = [fit_margin(leg) for leg in self.train.T]
        self.ranks = apply_margins(self.margins, self.train)

    def compute_loglik_deficit(self, copula: Copula) -> float:
        """Held-out log-likelihood per observation: the true copula's less that of `copula`."""
        return float(np.mean(self.true_copula.logpdf(*self.points) - copula.logpdf(*self.points)))

    def compute_mispricing_error(self, copula: Copula, margins: list[Any]) -> float:
        """The mean absolute error of both mispricing indices, from held-out returns through `margins`."""
        u, v = apply_margins(margins, self.holdout)
        expected = self.true_copula.u_given_v(*self.points), self.true_copula.v_given_u(*self.points)
        return float(np.abs(np.subtract((copula.u_given_v(u, v), copula.v_given_u(u, v)), expected)).mean())

    def fit_best_family(self) -> Copula:
        """Of the default families, by maximum likelihood, the one that does best on the held-out part."""
        return min(
            (get_family(name).fit(*self.ranks, method="mle") for name in DEFAULT_COPULAS),
            key=self.compute_loglik_deficit,
        )

    def fit(self, model: str, **options: Any) -> tuple[Copula, list[Any]]:
        """One of `MODELS`, and its margins."""
        if model == "best family":
            return self.fit_best_family(), self.margins
        method, _, networks = model.partition(", ")
        margins = [NeuralMargin.fit(leg) for leg in self.train.T] if networks else self.margins
        return Neural.fit(*apply_margins(margins, self.train), method, **options), margins


def time_call(function: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, the seconds that passed and the CPU seconds of all threads."""
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), time.perf_counter() - wall, time.process_time() - cpu


def print_timings() -> None:
    """Call this before any other fit, so that the first fits include JAX's compile."""
    first, second = (SyntheticSample(TRUE_COPULAS["Student-t"], 2000, seed).ranks for seed in (0, 1))
    rows = []
    for method in Neural.methods:
        start, *compiling = time_call(partial(Neural.fit, *first, method))
        _, *cold = time_call(partial(Neural.fit, *second, method))
        _, *warm = time_call(partial(Neural.fit, *second, method, start=start))
        rows.append([method, *(f"{wall:.2f} ({cpu:.2f})" for wall, cpu in (compiling, cold, warm))])
    headers = ["method", "first fit, with compile", "later fit", "warm start"]
    print_markdown("Seconds (CPU seconds) for 2,000 observations", headers, rows)


def print_targets(quick: bool) -> None:
    """The default architecture on samples of 2,000 draws, other than those of the comparison."""
    rows = []
    for name in ("Gaussian", "Student-t", "Clayton", "mixture", "crossed mixture"):
        trials = [
            SyntheticSample(TRUE_COPULAS[name], 2000, seed) for seed in range(100, 101 if quick else 110)
        ]
        baseline, bound = ("best family", 0.0) if "mixture" in name else ("true copula", -0.05)
        advantages = np.array([-trial.compute_loglik_deficit(Neural.fit(*trial.ranks)) for trial in trials])
        if baseline == "best family":
            advantages += [trial.compute_loglik_deficit(trial.fit_best_family()) for trial in trials]
        met = f"{(advantages > bound).sum()} of {len(advantages)}"
        rows.append(
            [name, baseline, f"above {bound:g}", f"{advantages.mean():+.3f}", f"{advantages.min():+.3f}", met]
        )
    headers = ["true copula", "against the", "target", "mean", "worst", "met"]
    print_markdown("Targets: the lead in held-out log-likelihood per observation", headers, rows)


def print_known_copula_errors(quick: bool) -> dict[str, list[Copula | None]]:
    """Print both tables of errors; give each truth's fits to its first sample of the largest size."""
    deficits, errors, plotted_fits = defaultdict(list), defaultdict(list), {}
    cases = [(name, n) for n in (252, 2000) for name in TRUE_COPULAS][: 1 if quick else None]
    for name, n in cases:
        for seed in range(1 if quick else 3):
            trial = SyntheticSample(TRUE_COPULAS[name], n, seed)
            fits = [try_fit(trial.fit, model, **({"seeds": 1} if quick else {})) for model in MODELS]
            for model, fit in zip(MODELS, fits, strict=True):
                deficits[name, n, model].append(fit and trial.compute_loglik_deficit(fit[0]))
                errors[name, n, model].append(fit and trial.compute_mispricing_error(*fit))
            if seed == 0:
                plotted_fits[name] = [trial.true_copula, *(fit and fit[0] for fit in fits[:3])]
    for title, cells in (
        ("Held-out log-likelihood per observation below the true copula's", deficits),
        ("Mean absolute error of the held-out mispricing indices", errors),
    ):
        rows = [[*case, *(format_mean(cells[*case, model]) for model in MODELS)] for case in cases]
        print_markdown(title, ["true copula", "draws", *MODELS], rows)
    return plotted_fits


def print_pretraining_results(quick: bool) -> None:
    trials = [SyntheticSample(truth, 2000, 0) for truth in list(TRUE_COPULAS.values())[: 1 if quick else 3]]
    rows = []
    for scheme in list(PRETRAINING)[: 1 if quick else None]:
        fit = partial(try_fit, Neural.fit, method="penalised", seeds=1, pretrain=scheme)
        runs = [
            (trial, fit(*trial.ranks, seed=seed)) for trial in trials for seed in range(1 if quick else 2)
        ]
        accepted = [
            (trial.compute_loglik_deficit(c), c.boundary_error, c.negative_mass) for trial, c in runs if c
        ]
        cells = [
            format_mean([run[column] for run in accepted], digits) for column, digits in enumerate((3, 4, 5))
        ]
        rows.append([scheme, f"{len(accepted)} of {len(runs)}", *cells])
    headers = ["pre-training", "accepted", "below the true copula", "boundary error", "negative mass"]
    print_markdown("Single runs of the penalised network on 2,000 draws", headers, rows)


def print_sample_pair_scores(quick: bool) -> None:
    """Fit on 252 bars and score the next 126, window after window, as a backtest does."""
    returns = np.log(sample_prices().loc["2021-06" if quick else "2010" :]).diff().dropna()
    models = ("gaussian", "student", "balanced, cold", "balanced", "penalised")
    rows = []
    for pair in PAIRS[: 1 if quick else None]:
        scores, warm_starts = defaultdict(list), {}
        windows = sliding_window_view(returns[list(pair)].to_numpy(), (378, 2))[::126, 0]
        for window in windows:
            margins = [fit_margin(leg) for leg in window[:252].T]
            train, trade = apply_margins(margins, window[:252]), apply_margins(margins, window[252:])
            for model in models:
                if model in DEFAULT_COPULAS:
                    copula = get_family(model).fit(*train)
                else:
                    method, _, cold = model.partition(", ")
                    copula = try_fit(Neural.fit, *train, method, start=warm_starts.get(model))
                    if copula and not cold:
                        warm_starts[model] = copula
                scores[model].append(copula and copula.logpdf(*trade).mean())
        advantage = np.subtract(scores["balanced"], scores["student"])
        standard_error = (
            f" ± {advantage.std(ddof=1) / len(advantage) ** 0.5:.3f}" if len(advantage) > 1 else ""
        )
        cells = [format_mean(scores[model]) for model in models]
        rows.append([",".join(pair), len(windows), *cells, f"{advantage.mean():+.3f}{standard_error}"])
    headers = ["pair", "windows", *models, "balanced less student"]
    print_markdown("Log-likelihood per trading bar of the sample", headers, rows)


def plot_contours(plotted_fits: dict[str, list[Copula | None]], path: Path) -> None:
    """Contours of each density with normal margins; the true ones lie in grey under each fit."""
    from matplotlib.figure import Figure

    names = [name for name in ("Student-t", "Clayton", "crossed mixture") if name in plotted_fits] or list(
        plotted_fits
    )
    x, y = np.meshgrid(*[np.linspace(-3.2, 3.2, 129)] * 2)
    figure = Figure(figsize=(6, 1.8 * len(names) + 0.7), layout="constrained")
    panels = figure.subplots(len(names), 3, sharex=True, sharey=True, squeeze=False)
    for name, row in zip(names, panels, strict=True):
        truth, *fits = plotted_fits[name]
        row[0].set_ylabel(name)
        for axes, fit in zip(row, fits, strict=True):
            for copula, colour, width in ((truth, "0.8", 2.5), (fit, "#0072b2", 1)):
                if copula:
                    heights = copula.pdf(ndtr(x), ndtr(y)) * np.exp(-(x * x + y * y) / 2) / (2 * np.pi)
                    axes.contour(x, y, heights, [0.003, 0.02, 0.08, 0.16], colors=colour, linewidths=width)
    for axes, model in zip(panels[0], MODELS, strict=False):
        axes.set_title(model)
    figure.supxlabel("normal scores; grey: true density, blue: fitted", fontsize="medium")
    figure.savefig(path, dpi=90)


def main() -> None:
    arguments = parse_study_arguments(__doc__)
    if not arguments.quick:
        print_timings()
    print_targets(arguments.quick)
    plotted_fits = print_known_copula_errors(arguments.quick)
    if arguments.plot:
        plot_contours(plotted_fits, arguments.plot)
    print_pretraining_results(arguments.quick)
    print_sample_pair_scores(arguments.quick)


if __name__ == "__main__":
    main()
