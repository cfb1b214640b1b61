import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from copulatrade.workflows.backtest.synthetic import build_synthetic_table
from copulatrade.workflows.reproduce import presentation, published

FIXTURES = Path(__file__).parent / "fixtures"
DATES = pd.bdate_range("2015", periods=200, name="date")


@pytest.fixture(scope="module")
def market():
    """T is 0.7 of A and 0.3 of B in logs, and some noise. C is unrelated."""
    rng = np.random.default_rng(0)
    logs = 0.02 * rng.normal(size=(len(DATES), 3)).cumsum(axis=0)
    target = logs @ [0.7, 0.3, 0] + 0.003 * rng.normal(size=len(DATES))
    return pd.DataFrame(np.exp(np.column_stack([logs, target])) * [20, 30, 40, 300], DATES, [*"ABCT"])


@pytest.fixture(scope="module")
def basket(market):
    return ct.reproduce(market, target="t", donors="all")


def test_differences_are_computed_only_for_the_papers_split(make_random_walks, monkeypatch):
    monkeypatch.setattr("copulatrade.workflows.reproduce.summary.is_paper_prices", lambda prices: True)
    monkeypatch.setattr(published, "TRAIN_END", "2015-07-16")
    paper_split, other_split = (
        ct.reproduce(make_random_walks(DATES), split=split) for split in ("2015-07-16", 0.5)
    )
    assert paper_split.differences.loc["joe", "sharpe"] == paper_split.table.loc["joe", "sharpe"] - 3.79
    assert other_split.differences is None and other_split.summary["differences"] is None
    tables = presentation.build_tables(other_split._summary, None)
    assert list(tables)[:3] == ["reproduced", "published", "sharpe"]
    assert "not comparable" in tables["published"].title and "Published BIC" not in tables["fits"].headers
    assert "another split" in other_split.verdict and "path dependent" not in str(tables)


def test_target_and_donors_fit_synthetic_control(market, basket, tmp_path):
    weights = basket.weights.set_index("ticker")["weight"]
    assert weights[["A", "B"]].tolist() == pytest.approx([0.7, 0.3], abs=0.05)
    logs = np.log(market[weights.index]) @ weights
    synthetic = np.exp(logs + (np.log(market["T"]) - logs)[:141].mean())
    assert basket.synthetic["synthetic"].to_numpy() == pytest.approx(synthetic.to_numpy())
    pd.testing.assert_frame_equal(ct.reproduce(market[["T"]].assign(S=synthetic)).table, basket.table)

    standard_result = ct.backtest(market, target="T", donors="all", split=DATES[140], starts=1)
    saved = ct.load(standard_result.save(tmp_path, report=False)).synthetic
    assert saved["synthetic"].to_numpy() == pytest.approx(synthetic.to_numpy())
    last = basket.audit[basket.audit["step"] == "backtest"]
    assert last["sharpe"].tolist() == standard_result.metrics["sharpe"].tolist()
    assert "published" not in presentation.build_tables(basket._summary, basket.weights)


def test_later_prices_change_no_weight_and_no_earlier_profit(market, basket):
    changed = market.copy()
    changed.iloc[170:] *= [1.1, 0.9, 1.2, 1.05]
    other = ct.reproduce(changed, target="T", donors="all")
    assert other.weights.equals(basket.weights) and not other.curves.equals(basket.curves)
    early = basket.curves["date"] < DATES[170]
    assert other.curves[early].equals(basket.curves[early])


def test_a_donor_that_is_delisted_ends_the_table_with_a_warning(market):
    result = ct.reproduce(market.assign(A=market["A"][:175]), target="T", donors="A,B")
    assert result.summary["data"]["last"] == f"{DATES[174]:%F}"
    assert any(text.startswith("25 bars on which T or one of its donors") for text in result.notes)


def test_the_synthetic_series_is_chained_from_window_to_window():
    prices = pd.DataFrame(
        {"T": 8.0, "A": [1, 4, 8, 99, 99, 99], "B": [np.nan, 5, 5, 15, np.nan, 30]}, DATES[:6]
    )
    weights = pd.DataFrame({"trade_start": DATES[2:4], "ticker": ["A", "B"], "weight": 1.0})
    table = build_synthetic_table(prices, weights, pd.DataFrame({"train_start": DATES[1:3]}))
    assert table["synthetic"].tolist() == pytest.approx([4, 16, 32, 96, np.nan, 192], nan_ok=True)


def test_saved_reproduction_round_trips(basket, tmp_path):
    reloaded = ct.load(basket.save(tmp_path))
    for name in ("table", "audit", "fits", "curves", "weights", "synthetic"):
        pd.testing.assert_frame_equal(getattr(reloaded, name), getattr(basket, name), check_dtype=False)
    assert pd.read_csv(tmp_path / "table.csv", index_col=0).to_numpy() == pytest.approx(
        basket.table.to_numpy()
    )
    assert reloaded.verdict == basket.verdict and len(reloaded.plot("synthetic").data) == 2
    ends = [trace.y[-1] for trace in reloaded.plot().data]
    assert ends == pytest.approx(basket.table["total_return_pct"].tolist(), abs=0.006)

    (tmp_path / "curves.csv").write_text("date,step,copula,return_pct\n")
    with pytest.raises(ct.InputError, match=r"damaged: curves\.csv"):
        ct.load(tmp_path)


def test_earlier_reproduction_formats_load(tmp_path):
    first, second = ct.load(FIXTURES / "reproduce-v1"), ct.load(FIXTURES / "reproduce-v2")
    assert first.table.shape == (7, 10) and first.curves is None
    pd.testing.assert_frame_equal(first.table, second.table)
    assert len(second.plot("timing").data) == 7
    with pytest.raises(ct.InputError, match="without its curves"):
        first.plot()

    # Such a folder may hold differences that were taken with another split.
    path = shutil.copytree(FIXTURES / "reproduce-v1", tmp_path / "old") / "reproduce.json"
    summary = json.loads(path.read_text())
    summary["data"]["paper"], summary["differences"] = True, summary["reproduced"]
    path.write_text(json.dumps(summary))
    assert ct.load(path).differences is None


@pytest.mark.parametrize("name", ["reproduce-v1", "reproduce-v2"])
def test_summary_preserves_every_stored_value(name):
    expected = json.loads((FIXTURES / name / "reproduce.json").read_text())
    del expected["format"]
    expected["data"].setdefault("donors", None)
    assert ct.load(FIXTURES / name).summary == expected | {"notes": []}


def test_copulas_and_exclude_vary_the_table(market, basket):
    result = ct.reproduce(market, target="T", donors="all", copulas=["joe", "bb1"])
    assert list(result.table.index) == list(result.audit["copula"].unique()) == ["joe", "bb1"]
    pd.testing.assert_series_equal(result.table.loc["joe"], basket.table.loc["joe"])
    excluded = ct.reproduce(market, target="T", donors="all", exclude="A", copulas="joe")
    expected = ct.reproduce(market.drop(columns="A"), target="T", donors="all", copulas="joe")
    pd.testing.assert_frame_equal(excluded.audit, expected.audit)
    assert "A" not in set(excluded.weights["ticker"])
    with pytest.raises(ct.InputError, match="dcc varies by bar"):
        ct.reproduce(market, ("A", "T"), copulas="dcc")


def test_params_apply_to_every_step(market, monkeypatch, tmp_path):
    monkeypatch.setattr("copulatrade.workflows.reproduce.summary.is_paper_prices", lambda prices: True)
    monkeypatch.setattr(published, "TRAIN_END", "2015-07-16")
    default, wider, stopped = (
        ct.reproduce(market, ("A", "T"), copulas=["joe", "n13"], params=params)
        for params in ({}, ["open=0.6"], {"stop": 0.7})
    )
    assert list(default.differences.index) == ["joe"] and wider.differences is None
    isolated = default.audit.query("alone and step == 'threshold'")
    np.testing.assert_allclose(wider.table["sharpe"], isolated["sharpe"])
    assert (stopped.audit["sharpe"] != default.audit["sharpe"]).all()
    reopened = ct.load(stopped.save(tmp_path / "varied"))
    assert "other parameters" in reopened.verdict and "but for stop=0.7" in reopened.verdict
