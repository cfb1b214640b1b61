"""Robustness of a sweep's best point: walk-forward selection and comparison with its grid neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulatrade.errors import format_count, format_list
from copulatrade.stats.walk_forward import run_walk_forward
from copulatrade.workflows.sweep.values import GridAxis

#: The best trial is on a plateau if its neighbours' median Sharpe ratio is at least this fraction of its own.
_PLATEAU_RATIO = 0.7


def build_walk_forward_table(
    table: pd.DataFrame,
    values: list[dict[str, Any]],
    assumption_keys: list[str],
    block_totals: np.ndarray,
    block_lengths: np.ndarray,
    periods_per_year: float,
) -> pd.DataFrame:
    """Run walk-forward selection for each copula, and across copulas, under each set of market assumptions.

    Parameters
    ----------
    table : DataFrame
        Rows of sweep.csv.
    values : list of dict
        Grid values of each row.
    assumption_keys : list of str
        Grid keys that describe the market, and are never selected.
    block_totals : ndarray
        Return totals of each row in each walk-forward block.
    block_lengths : ndarray of shape (block_count,)
        Number of bars in each block.
    periods_per_year : float
        Annualization factor.
    """
    names = table["copula"].to_numpy()
    records = []
    for _, group in (
        table.groupby(assumption_keys, sort=False, dropna=False) if assumption_keys else [((), table)]
    ):
        row_indices = group.index.to_numpy()
        choices = {
            name: row_indices[names[row_indices] == name] for name in dict.fromkeys(names[row_indices])
        }
        for name, candidates in (choices | ({"any": row_indices} if len(choices) > 1 else {})).items():
            walk = run_walk_forward(block_totals[candidates], block_lengths, periods_per_year)._asdict()
            next_index, text = walk.pop("next_choice"), None
            if next_index >= 0:
                selected = {
                    key: value
                    for key, value in values[candidates[next_index]].items()
                    if key not in assumption_keys
                }
                if name == "any":
                    selected["copula"] = names[candidates[next_index]]
                text = " ".join(f"{key}={value}" for key, value in selected.items())
            fixed = {key: values[row_indices[0]][key] for key in assumption_keys}
            records.append({"copula": name, **fixed, **walk, "next_choice": text})
    return pd.DataFrame(records)


def format_walk_forward_finding(walk: pd.Series, start: str | None) -> str:
    """Compare walk-forward selection with the best trial in hindsight.

    Parameters
    ----------
    walk : Series
        Row of the walk-forward table whose candidates include the best trial.
    start : str or None
        First out-of-sample date.
    """
    if start is None or np.isnan(walk["sharpe"]):
        return "Too little was traded for a walk-forward test."
    return (
        f"The walk-forward, which always trades the trial that has done best so far, earned "
        f"{walk['total_return']:z.1%} from {start}, with Sharpe {walk['sharpe']:z.2f}. The best trial in "
        f"hindsight had {walk['hindsight_sharpe']:z.2f} on the same bars."
    )


def format_plateau_finding(
    table: pd.DataFrame, keys: Sequence[str], assumption_keys: Sequence[str]
) -> str | None:
    """Describe the best trial as a plateau or a spike. Return None if it has no neighbour.

    A neighbour has the same copula and differs by one step of one key. One without trades counts as Sharpe 0.
    One with exactly the best Sharpe ratio is a duplicate (as baselines are), and is excluded.

    Parameters
    ----------
    table : DataFrame
        Rows of sweep.csv.
    keys : sequence of str
        Columns of the grid keys.
    assumption_keys : sequence of str
        Keys that describe the market, and are held fixed.
    """
    best_row, axes = (
        int(table["sharpe"].argmax()),
        {key: GridAxis.from_column(table[key]) for key in (*keys, "copula")},
    )
    distance, edge_keys = np.zeros(len(table)), []
    for key, axis in axes.items():
        steps = np.abs(axis.label_indices - axis.label_indices[best_row])
        if key == "copula" or key in assumption_keys:
            distance += 2 * steps
        elif axis.is_ordinal:
            distance += steps
            is_at_edge = axis.label_indices[best_row] in (0, len(axis.labels) - 1)
            if (
                is_at_edge
                and len(axis.labels) > 2
                and axis.labels[axis.label_indices[best_row]] not in ("none", "inf")
            ):
                edge_keys.append(key)
        else:
            distance += steps > 0
    neighbour_sharpes, best_sharpe = table["sharpe"][distance == 1].fillna(0), table["sharpe"][best_row]
    neighbour_sharpes = neighbour_sharpes[neighbour_sharpes != best_sharpe]
    if neighbour_sharpes.empty:
        return None
    if best_sharpe <= 0:
        return "There is neither a plateau nor a spike of profit: no trial has a Sharpe ratio above zero."
    comparison = (
        "one step away in the grid, the median Sharpe ratio of its "
        f"{format_count(len(neighbour_sharpes), 'neighbour')} is "
        f"{neighbour_sharpes.median():z.2f}, against its own {best_sharpe:.2f}"
    )
    if neighbour_sharpes.median() >= _PLATEAU_RATIO * best_sharpe:
        text = (
            f"The best trial is on a plateau: {comparison}. The exact values matter little, but neighbours "
            "share trades, so they can be lucky together."
        )
    else:
        text = f"The best trial is a spike: {comparison}. A profit that needs exact values is usually luck."
    if edge_keys:
        text += f" It is at the edge of the grid in {format_list(edge_keys)}, so one side was not tried."
    return text
