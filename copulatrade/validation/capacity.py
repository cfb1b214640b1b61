"""Strategy capacity: the capital at which market impact halves the Sharpe ratio."""

from functools import cached_property

import numpy as np

from copulatrade import progress
from copulatrade.data.liquidity import find_tickers_without_volume
from copulatrade.errors import format_list
from copulatrade.execution.run import Run
from copulatrade.execution.simulation import simulate_variants
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.validation.results import CapacityResult

#: Impact coefficient used when the run has `impact=0`.
_DEFAULT_IMPACT = 1.0
#: The initial grid is extended by powers of ten, within the limits, until it brackets half the Sharpe ratio.
_INITIAL_CAPITALS, _MIN_CAPITAL, _MAX_CAPITAL = (1e5, 1e6, 1e7, 1e8), 1e2, 1e12
_REFINEMENT_COUNT = 2


class CapacityAnalysis:
    """Simulates a run's signals at other amounts of capital.

    Parameters
    ----------
    run : Run
        The backtest.
    """

    def __init__(self, run: Run) -> None:
        self._run, self._impact = run, run.config.impact or _DEFAULT_IMPACT
        windows = run.windows
        self._tickers_without_volume = find_tickers_without_volume(
            run.inputs.panel, windows.tickers[np.unique(windows.members)]
        )

    def get_result(self, variant_index: int) -> CapacityResult | None:
        """Return the capacity of the variant at `variant_index`, or None without volume data."""
        if self._tickers_without_volume:
            return None
        capitals, sharpes = self._curves
        return CapacityResult(
            capital=capitals.tolist(),
            sharpe=sharpes[:, variant_index].tolist(),
            without_impact=float(self._sharpes_without_impact[variant_index]),
            half=float(self._half_sharpe_capitals[variant_index]),
            impact=self._impact,
        )

    def format_finding(self, variant_index: int) -> str | None:
        """Describe the capacity of the variant at `variant_index`, or return None without volume data."""
        if self._run.inputs.panel.get("volume") is None:
            return None
        if self._tickers_without_volume:
            return (
                "Capacity is not measured, because there are no volumes for "
                f"{format_list(self._tickers_without_volume, 5)}."
            )
        name, full_sharpe, half_capital = (
            self._run.names[variant_index],
            self._sharpes_without_impact[variant_index],
            self._half_sharpe_capitals[variant_index],
        )
        if not full_sharpe > 0:
            return f"Even without market impact, {name} has no positive Sharpe ratio, and so no capacity."
        capitals, sharpes = self._curves
        if np.isfinite(half_capital):
            outcome_text = f"is gone at a capital of about {float(f'{half_capital:.2g}'):,.0f}"
        elif sharpes[-1, variant_index] >= full_sharpe / 2:
            outcome_text = f"is still there at a capital of {capitals[-1]:,.0f}"
        else:
            outcome_text = f"is gone at every capital from {capitals[0]:,.0f}"
        text = (
            f"Without market impact, {name} has a Sharpe ratio of {full_sharpe:.2f}. Half of it "
            f"{outcome_text}."
        )
        if not self._run.config.impact:
            text += f" That assumes --impact {_DEFAULT_IMPACT:g}; this run's own results pay no impact."
        return text

    def _compute_sharpes(self, capital: float | np.ndarray, impact: float) -> np.ndarray:
        """Compute each variant's Sharpe ratio. `capital` is a scalar, or one value per variant."""
        run = self._run
        capitals = np.broadcast_to(capital, len(run.signals)).tolist()
        setups = {
            amount: run.replace_options(capital=amount, impact=impact).simulation_input
            for amount in set(capitals)
        }
        variants = [(setups[amount], signal) for amount, signal in zip(capitals, run.signals, strict=True)]
        return compute_sharpe(simulate_variants(variants, "equity").excess_returns, run.periods_per_year)

    @cached_property
    def _sharpes_without_impact(self) -> np.ndarray:
        """Sharpe ratios at zero impact, and a capital at which lots and minimum fees are negligible."""
        return self._compute_sharpes(_MAX_CAPITAL, 0.0)

    @cached_property
    def _curves(self) -> tuple[np.ndarray, np.ndarray]:
        """Ascending capitals, and Sharpe ratios of shape (capital_count, variant_count)."""
        initial_capitals = progress.track_progress(
            sorted({*_INITIAL_CAPITALS, self._run.config.capital}), "Testing other capitals"
        )
        sharpes_by_capital = {
            capital: self._compute_sharpes(capital, self._impact) for capital in initial_capitals
        }
        half_sharpes = np.where(self._sharpes_without_impact > 0, self._sharpes_without_impact / 2, np.nan)
        while (
            max(sharpes_by_capital) < _MAX_CAPITAL
            and (sharpes_by_capital[max(sharpes_by_capital)] >= half_sharpes).any()
        ):
            sharpes_by_capital[10 * max(sharpes_by_capital)] = self._compute_sharpes(
                10 * max(sharpes_by_capital), self._impact
            )
        while (
            min(sharpes_by_capital) > _MIN_CAPITAL
            and (np.fmax.reduce(list(sharpes_by_capital.values())) < half_sharpes).any()
        ):
            sharpes_by_capital[min(sharpes_by_capital) / 10] = self._compute_sharpes(
                min(sharpes_by_capital) / 10, self._impact
            )
        capitals = sorted(sharpes_by_capital)
        return np.array(capitals), np.array([sharpes_by_capital[capital] for capital in capitals])

    @cached_property
    def _half_sharpe_capitals(self) -> np.ndarray:
        """The capital that halves each Sharpe ratio, by regula falsi: impact is linear in sqrt(capital)."""
        (capitals, sharpes), variant_indices = self._curves, np.arange(len(self._sharpes_without_impact))
        surplus = sharpes - self._sharpes_without_impact / 2
        crosses = (surplus[:-1] >= 0) & (surplus[1:] < 0) & (self._sharpes_without_impact > 0)
        if not crosses.any():
            return np.full(len(variant_indices), np.nan)
        has_bracket, bracket_indices = crosses.any(axis=0), crosses.argmax(axis=0) + np.array([[0], [1]])
        # Shape (2, variant_count): both ends of the bracket. A variant with no bracket gets dummy values.
        roots, residuals = (
            np.sqrt(capitals[bracket_indices]),
            np.where(has_bracket, surplus[bracket_indices, variant_indices], [[1.0], [-1.0]]),
        )

        def between() -> np.ndarray:
            return roots[0] + (roots[1] - roots[0]) * residuals[0] / (residuals[0] - residuals[1])

        for _ in range(_REFINEMENT_COUNT):
            root = between()
            residual = self._compute_sharpes(root**2, self._impact) - self._sharpes_without_impact / 2
            valid_indices = np.flatnonzero(has_bracket & np.isfinite(residual))
            side = (residual[valid_indices] < 0).astype(int)
            roots[side, valid_indices], residuals[side, valid_indices] = (
                root[valid_indices],
                residual[valid_indices],
            )
        return np.where(has_bracket, between() ** 2, np.nan)
