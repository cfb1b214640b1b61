"""The margin network against the true probability transform, beside ranks and fitted distributions."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from copulatrade.copulas.margins import fit_margin
from copulatrade.copulas.neural.margin import NeuralMargin
from copulatrade.errors import InputError

DISTRIBUTIONS = {
    "normal": stats.norm(),
    "t(5)": stats.t(5),
    "uniform": stats.uniform(),
    "exponential": stats.expon(),
    "Laplace": stats.laplace(),
    "log-normal": stats.lognorm(1),
}
MARGINS: dict[str, Callable[[np.ndarray], Any]] = {
    "network": NeuralMargin.fit,
    "empirical": fit_margin,
    "auto": lambda x: fit_margin(x, "auto"),
}
LEVELS = (np.arange(2000) + 0.5) / 2000

#: By distribution and sample size, then by margin: the fitted transform at the true `LEVELS`, per sample.
Results = dict[tuple[str, int], dict[str, list[np.ndarray | None]]]


def try_fit(fit: Callable[..., Any], *data: Any, **options: Any) -> Any:
    """The fit, or None if it misses its tolerance."""
    try:
        return fit(*data, **options)
    except InputError:
        return None


def format_mean(values: Sequence[float | None], digits: int = 3) -> str:
    """The mean over the fits that were accepted, and how many were not."""
    accepted = [value for value in values if value is not None]
    if not accepted:
        return "refused"
    refused_count = len(values) - len(accepted)
    return f"{np.mean(accepted):.{digits}f}" + (f" ({refused_count} refused)" if refused_count else "")


def print_markdown(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"{title}\n")
    for cells in (headers, ["---"] * len(headers), *rows):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


def parse_study_arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    parser.add_argument("--plot", type=Path, metavar="FILE.png", help="where to write the plot")
    arguments = parser.parse_args()
    if arguments.plot and (arguments.plot.suffix != ".png" or not arguments.plot.parent.is_dir()):
        parser.error("--plot takes a .png file in a directory that exists")
    return arguments


def fit_margins(quick: bool) -> Results:
    results: Results = {}
    for name in list(DISTRIBUTIONS)[: 2 if quick else None]:
        distribution = DISTRIBUTIONS[name]
        for sample_size in (252,) if quick else (252, 2000):
            samples = [distribution.rvs(sample_size, random_state=seed) for seed in range(1 if quick else 5)]
            fits = {kind: [try_fit(fit, x) for x in samples] for kind, fit in MARGINS.items()}
            results[name, sample_size] = {
                kind: [margin and margin.cdf(distribution.ppf(LEVELS)) for margin in margins]
                for kind, margins in fits.items()
            }
    return results


def compute_errors(transforms: list[np.ndarray | None]) -> list[float | None]:
    return [None if fitted is None else np.abs(fitted - LEVELS).mean() for fitted in transforms]


def plot_results(results: Results, path: Path) -> None:
    """QQ plots of the first sample of the largest size, in normal scores, which open up the tails."""
    from matplotlib.figure import Figure

    size = max(n for _, n in results)
    names = [name for name, n in results if n == size]
    figure = Figure(figsize=(6, 2.6 * len(names) / 2 + 0.6), layout="constrained")
    for name, axes in zip(names, figure.subplots(len(names) // 2, 2).flat, strict=True):
        axes.axline((0, 0), slope=1, color="0.75", linewidth=3)
        for kind, colour in (("empirical", "#e69f00"), ("network", "#0072b2")):
            if (fitted := results[name, size][kind][0]) is not None:
                axes.plot(*stats.norm.ppf([LEVELS, fitted]), color=colour, linewidth=1.2, label=kind)
        axes.set_title(name)
    figure.axes[0].legend(frameon=False)
    figure.supxlabel("true probability, as a normal score")
    figure.supylabel(f"fitted on {size:,} draws")
    figure.savefig(path, dpi=90)


def main() -> None:
    arguments = parse_study_arguments(__doc__)
    results = fit_margins(arguments.quick)
    print_markdown(
        "Mean absolute error of the probability transform",
        ["distribution", "draws", *MARGINS],
        [
            [*case, *(format_mean(compute_errors(fits), 4) for fits in row.values())]
            for case, row in results.items()
        ],
    )
    if arguments.plot:
        plot_results(results, arguments.plot)


if __name__ == "__main__":
    main()
