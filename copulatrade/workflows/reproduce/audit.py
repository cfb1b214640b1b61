"""Compute Table 1 from two price series, then revert its departures from the paper's text one at a time."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.config.backtest import BacktestConfig
from copulatrade.copulas.base import compute_information_criterion
from copulatrade.copulas.registry import get_family
from copulatrade.data.calendar import format_timestamp, infer_periods_per_year
from copulatrade.diagnostics import Diagnostic
from copulatrade.engine.windows import MIN_TRAINING_BARS, build_split_schedule
from copulatrade.errors import InputError
from copulatrade.stats.metrics import compute_sharpe
from copulatrade.strategies.cmi import Cmi
from copulatrade.workflows.backtest.result import Result
from copulatrade.workflows.backtest.run import backtest
from copulatrade.workflows.reproduce.accounting import (
    Conventions,
    compute_cumulative_return,
    compute_empirical_cdf,
    compute_positions,
    compute_profits,
    compute_table_row,
)
from copulatrade.workflows.reproduce.variation import NO_VARIATION, Variation

MIN_TEST_BARS = 10
#: Key, description and changed conventions of each step. The changes are cumulative.
_AUDIT_STEPS: tuple[tuple[str, str, dict[str, Any]], ...] = (
    ("table", "Table 1's conventions", {}),
    ("timing", "Earn from the next bar", {"same_bar": False}),
    ("direction", "Trade the rule's direction", {"inverted": False}),
    ("threshold", "Open at 0.6, not 0.2", {"open": 0.6}),
    ("sizing", "Size legs in dollars", {"log_units": False}),
)


@dataclass(frozen=True)
class CopulaFit:
    """One copula's fit to the training returns. Field names are stored."""

    parameters: dict[str, float]
    loglik: float
    aic: float
    bic: float
    hqic: float

    @property
    def scores(self) -> dict[str, float]:
        """The log-likelihood and the information criteria, by name."""
        return {"loglik": self.loglik, "aic": self.aic, "bic": self.bic, "hqic": self.hqic}


@dataclass(frozen=True, eq=False)
class AuditStep:
    """One step of the audit, with its results by copula."""

    key: str
    description: str
    sharpe: pd.Series
    #: Shape (bar_count, copula_count): cumulative return in percent.
    curves: pd.DataFrame


@dataclass(frozen=True, eq=False)
class AuditResult:
    """Table 1 on one pair of series, and its audit."""

    #: The target, then its hedge.
    prices: pd.DataFrame
    train_end: pd.Timestamp
    table: dict[str, dict[str, float]]
    fits: dict[str, CopulaFit]
    #: The departures reverted cumulatively, followed by the standard backtest.
    steps: list[AuditStep]
    #: Each departure reverted on its own.
    isolated_steps: list[AuditStep]
    warnings: list[str]
    #: The rule parameters that were given.
    params: dict[str, Any]
    #: Each donor's `ticker` and `weight`, if the hedge was fitted here.
    weights: pd.DataFrame | None = None


def reproduce_pair(
    prices: pd.DataFrame, split: str | float | None = None, variation: Variation = NO_VARIATION
) -> AuditResult:
    """Compute Table 1 and its audit for a target and a given hedge.

    Parameters
    ----------
    prices : DataFrame of shape (bar_count, 2)
        The target and the synthetic asset, without missing values.
    split : str, float or None
        Last training date, or training fraction. None selects the paper's 70%.
    variation : Variation
        Copulas and rule parameters.
    """
    training_bar_count = _count_training_bars(prices, split)
    _validate_split(prices.iloc[:training_bar_count], prices.iloc[training_bar_count:])
    return _run_audit(
        prices,
        training_bar_count,
        backtest.__wrapped__(  # type: ignore[attr-defined]
            prices,
            pair=list(prices.columns),
            split=_compute_split_fraction(prices, training_bar_count),
            copulas=variation.copulas,
            params=variation.params,
        ),
        variation,
    )


def reproduce_basket(
    prices: pd.DataFrame, split: str | float | None, max_donors: int | None, variation: Variation
) -> AuditResult:
    """Compute Table 1 and its audit for a target and a fitted synthetic control.

    Parameters
    ----------
    prices : DataFrame
        The target, followed by the donors.
    split : str, float or None
        Last training date, or training fraction. None selects the paper's 70%.
    max_donors : int or None
        Maximum number of donors with a nonzero weight.
    variation : Variation
        Copulas and rule parameters.
    """
    target = prices.columns[0]
    fraction = _compute_split_fraction(prices, _count_training_bars(prices, split))
    standard_result = backtest.__wrapped__(  # type: ignore[attr-defined]
        prices,
        target=target,
        donors="all",
        max_donors=max_donors,
        split=fraction,
        copulas=variation.copulas,
        params=variation.params,
    )
    assert standard_result.weights is not None and standard_result.synthetic is not None
    series = standard_result.synthetic.set_index("date")
    pair_prices = series.dropna().set_axis([target, "the synthetic control"], axis=1)
    training_bar_count = int((pair_prices.index <= standard_result.windows["train_end"].iloc[0]).sum())
    _validate_split(pair_prices.iloc[:training_bar_count], pair_prices.iloc[training_bar_count:])

    audit = _run_audit(pair_prices, training_bar_count, standard_result, variation)
    if dropped_count := len(series) - len(pair_prices):
        text = (
            f"{dropped_count:,} bars on which {target} or one of its donors has no price are left out of "
            f"Table 1 and of steps 0 to 4, which end on {format_timestamp(pair_prices.index[-1])}."
        )
        audit.warnings.insert(0, Diagnostic(text, "dropped_bars", [target]))
    weights = standard_result.weights[["ticker", "weight"]].sort_values(
        "weight", ascending=False, ignore_index=True
    )
    return replace(audit, weights=weights)


def _compute_split_fraction(prices: pd.DataFrame, training_bar_count: int) -> float:
    """Express the split as a fraction, since a date would include the rest of an intraday series' day."""
    return (training_bar_count + 0.5) / len(prices)


def _run_audit(
    prices: pd.DataFrame, training_bar_count: int, standard_result: Result, variation: Variation
) -> AuditResult:
    """Compute Table 1 and the steps from it to `standard_result`."""
    train, test = prices.iloc[:training_bar_count], prices.iloc[training_bar_count:]
    fits, mi_a, mi_b, fit_warnings = _compute_mispricing(
        variation.copulas, *(np.log(part).diff().to_numpy()[1:] for part in (train, test))
    )
    annualization, names = infer_periods_per_year(prices.index), list(map(str, variation.copulas))
    rule, table_conventions, changes = Cmi(**variation.params), Conventions(), _AUDIT_STEPS
    if "open" in variation.params:  # A given threshold replaces both the table's and the text's.
        table_conventions = Conventions(open=rule.open)
        unchanged = ("threshold", f"Keep open at {rule.open:g}, as given", dict[str, Any]())
        changes = tuple(unchanged if step[0] == "threshold" else step for step in changes)

    def compute_step_profits(conventions: Conventions) -> np.ndarray:
        return compute_profits(compute_positions(mi_a, mi_b, conventions, rule), test.to_numpy(), conventions)

    def build_step(key: str, description: str, conventions: Conventions) -> AuditStep:
        profit = compute_step_profits(conventions)
        curves = pd.DataFrame(100 * compute_cumulative_return(profit, conventions).T, test.index[1:], names)
        return AuditStep(key, description, pd.Series(compute_sharpe(profit, annualization), names), curves)

    steps, conventions = [], table_conventions
    for key, description, change in changes:
        conventions = replace(conventions, **change)
        steps.append(build_step(key, description, conventions))
    isolated_steps = [
        build_step(key, description, replace(table_conventions, **change))
        for key, description, change in changes[1:]
    ]
    table = {
        name: compute_table_row(profit, annualization)
        for name, profit in zip(names, compute_step_profits(table_conventions), strict=True)
    }

    curves = 100 * (standard_result.equity / BacktestConfig.capital - 1)
    steps.append(
        AuditStep("backtest", "Backtest with lag and costs", standard_result.metrics["sharpe"], curves)
    )
    return AuditResult(
        prices,
        train.index[-1],
        table,
        fits,
        steps,
        isolated_steps,
        fit_warnings + standard_result.warnings,
        variation.params,
    )


def _count_training_bars(prices: pd.DataFrame, split: str | float | None) -> int:
    if len(prices) < (min_bar_count := MIN_TRAINING_BARS + MIN_TEST_BARS * 2 + 1):
        raise InputError(
            f"Too few bars: the series share {len(prices):,}, and {min_bar_count} are "
            "needed. Use a longer history."
        )
    if (parsed_split := BacktestConfig(pair=("A", "B"), split=split).split) is None:
        return len(prices) * 7 // 10 + 1  # the paper trains through the bar at 70%, inclusive
    return build_split_schedule(prices.index, parsed_split).spans[0].trade_start


def _validate_split(train: pd.DataFrame, test: pd.DataFrame) -> None:
    if len(test) < MIN_TEST_BARS:
        raise InputError(
            f"Only {len(test)} bars are left to trade, and {MIN_TEST_BARS} are needed. "
            "Choose an earlier --split."
        )
    for ticker in train:
        if np.ptp(np.diff(np.log(train[ticker]))) < 1e-12:
            raise InputError(
                f"{ticker} has the same return on every training bar, so no copula can be fitted. "
                "Choose another pair or a later --split."
            )
        if (lowest := test[ticker].min()) <= 1:
            raise InputError(
                f"Table 1 divides by the log of a price, so traded prices must be above 1, but {ticker} is "
                f"{lowest:.4g} on {format_timestamp(test[ticker].idxmin())}. Quote it in a smaller unit, "
                "such as cents, or trade other dates."
            )


def _compute_mispricing(
    names: Sequence[str], train: np.ndarray, test: np.ndarray
) -> tuple[dict[str, CopulaFit], np.ndarray, np.ndarray, list[str]]:
    """Fit each copula to (bar_count, 2) returns. Return the fits, both mispricing indices, and warnings."""
    train_units, test_units = (
        [compute_empirical_cdf(train[:, leg], part[:, leg]) for leg in range(2)] for part in (train, test)
    )
    fits, mi_a, mi_b = {}, [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for name in names:
            copula = get_family(name).fit(*train_units)
            loglik = copula.log_likelihood(*train_units)
            criteria = {
                criterion: float(
                    compute_information_criterion(criterion, loglik, copula.n_parameters, len(train))
                )
                for criterion in ("aic", "bic", "hqic")
            }
            fits[str(name)] = CopulaFit(copula.parameters, loglik, **criteria)
            mi_a.append(copula.u_given_v(*test_units))
            mi_b.append(copula.v_given_u(*test_units))
    # The advice that follows a warning's first sentence is for a user who can choose the family.
    fit_warnings: list[str] = [
        Diagnostic(str(warning.message).partition(" Try ")[0], "clamped") for warning in caught
    ]
    return fits, np.array(mi_a), np.array(mi_b), fit_warnings
