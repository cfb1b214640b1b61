import ast
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.workflows.reproduce import published
from copulatrade.workflows.reproduce.audit import reproduce_pair as reproduce

DATES = pd.bdate_range("2015", periods=300)


def tabulate_by_step(content, metric="sharpe"):
    return pd.DataFrame({entry["step"]: entry[metric] for entry in content["audit"]})


@pytest.mark.parametrize("flag, relative_path", [("--data", "table1/series.csv"), ("--figures", "table1")])
def test_table_1_is_reproduced(cli, reference, flag, relative_path):
    content = json.loads(cli("reproduce", flag, reference / relative_path, "--json", "--no-report").out)
    table = pd.read_csv(reference / "table1/published.csv", index_col=0)
    assert content["published"] == table.to_dict("index")
    differences = pd.DataFrame(content["reproduced"]).T - table
    assert differences.shape == (7, 10) and np.allclose(pd.DataFrame(content["differences"]).T, differences)
    assert (differences.loc[["clayton", "n14", "student"]].abs() < 0.1).all(axis=None)
    assert (differences["total_return_pct"].abs() < 5).all() and (differences["sharpe"].abs() < 0.15).all()
    assert content["data"]["paper"] and content["data"]["train_end"] == "2020-07-20"
    # From a separate calculation on the same series.
    next_bar = [0.00, 0.54, -0.70, 0.02, -0.62, 0.13, -0.84]
    assert tabulate_by_step(content)["timing"].tolist() == pytest.approx(next_bar, abs=0.006)


def test_a_day_less_of_training_gives_the_papers_fit_table(real_series):
    actual = {name: fit.bic for name, fit in reproduce(real_series, "2020-07-17").fits.items()}
    actual["student"] -= np.log(2652)  # the paper counts one parameter, not two
    assert actual == pytest.approx(published.BIC, abs=0.1)


def test_same_bar_accounting_makes_profit_out_of_random_walks(make_random_walks):
    table, timing, direction, *_ = reproduce(
        make_random_walks(pd.bdate_range("2000", periods=5000)), "0.2"
    ).steps
    # The standard error of a Sharpe ratio over these 16 years is 0.25.
    assert table.sharpe.min() > 2.5 and timing.sharpe.abs().max() < 0.75
    assert direction.sharpe.tolist() == pytest.approx((-timing.sharpe).tolist())


@pytest.mark.parametrize("frequency", ["B", "h"])
def test_the_audit_ends_with_the_ordinary_backtest(make_random_walks, frequency):
    prices = make_random_walks(
        pd.date_range("2015-01-01 06:00", periods=300, freq=frequency, normalize=frequency == "B")
    )
    audit = reproduce(prices)
    assert audit.train_end == prices.index[210]
    result = ct.backtest(prices, pair=("Z", "A"), split=211.1 / 300)
    last = audit.steps[-1]
    assert last.curves.index[0] == prices.index[211]
    assert last.sharpe.equals(result.metrics["sharpe"])
    assert np.allclose(last.curves.iloc[-1], 100 * result.metrics["total_return"])


def test_later_prices_do_not_change_earlier_profits(make_random_walks):
    prices = make_random_walks(DATES)
    changed = prices.copy()
    changed.iloc[260:] *= make_random_walks(DATES, seed=1).iloc[260:] / 30
    for before, after in zip(reproduce(prices).steps, reproduce(changed).steps, strict=True):
        assert before.curves[: DATES[259]].equals(after.curves[: DATES[259]])
        assert not before.curves.equals(after.curves)


def test_published_numbers_do_not_affect_computed_results(cli, make_random_walks, monkeypatch):
    make_random_walks(DATES).to_csv("pair.csv")
    command = ("reproduce", "--data", "pair.csv", "--json", "--no-report")
    before = json.loads(cli(*command).out)
    for name, row in published.TABLE.items():
        monkeypatch.setitem(published.TABLE, name, dict.fromkeys(row, 1.0))
        monkeypatch.setitem(published.BIC, name, 1.0)
    after = json.loads(cli(*command).out)
    assert [key for key in before if before[key] != after[key]] == ["published"]
    assert find_importers("copulatrade.workflows.reproduce.published") == {
        "workflows/reproduce/presentation.py",
        "workflows/reproduce/summary.py",
    }


def test_only_reproduce_imports_same_bar_accounting():
    assert {
        file
        for file in find_importers("copulatrade.workflows.reproduce")
        if not file.startswith("workflows/reproduce/")
    } == {
        "cli/reproduce.py",
        "workflows/load.py",
    }
    assert find_importers("copulatrade.cli.reproduce") == {"cli/app.py"}


def find_importers(module):
    """Find the package's files that import `module` or a submodule, including inside functions."""
    root, importing_files = Path(ct.__file__).parent, set()
    for file in root.rglob("*.py"):
        if module.rpartition(".")[2] not in (text := file.read_text(encoding="utf-8")):
            continue
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                package = (
                    file.relative_to(root.parent).parts[: -node.level] if getattr(node, "level", 0) else ()
                )
                stem = [*package, *filter(None, [getattr(node, "module", None)])]
                if any(".".join([*stem, name.name, ""]).startswith(module + ".") for name in node.names):
                    importing_files.add(file.relative_to(root).as_posix())
    return importing_files
