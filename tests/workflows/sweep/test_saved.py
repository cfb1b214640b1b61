"""A sweep's plots, its notebook display, and loading it from a directory."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair

FIXTURES = Path(__file__).parents[2] / "cli/fixtures"
KINDS = ("heatmap", "trials", "walk_forward")
GRID = {"open": [0.3, 0.6, 0.9], "max_hold": [None, 5], "hedge": ["dollar", "beta"]}


@pytest.fixture(scope="module")
def saved_sweep(tmp_path_factory):
    directory, prices = tmp_path_factory.mktemp("sweep"), simulate_pair(500, names=["<b>A", "=B"])
    options = {"copulas": "frank,gumbel", "train": 100, "trade": 50, "starts": 2, "report": False}
    return ct.sweep(prices, list(prices), grid=GRID, out=directory, **options), directory


def test_a_heatmap_shows_the_means_of_the_table(saved_sweep):
    result, _ = saved_sweep
    (trace,) = result.plot(metric="total_return", across="open", down="hedge", copula="gumbel").data
    rows = result.table.query("copula == 'gumbel'")
    expected = rows.pivot_table("total_return", "hedge", "open").loc[list(trace.y)]
    np.testing.assert_allclose(np.array(trace.z, dtype=float), expected, atol=1e-5)
    assert trace.x == ("0.3", "0.6", "0.9")
    assert [trace.y for trace in result.plot().data] == [("5", "none")] * 2


def test_a_heatmap_holds_the_other_keys_fixed_and_outlines_the_best(saved_sweep):
    result, best = saved_sweep[0], saved_sweep[0].best
    figure = result.plot(across="open", down="max_hold", copula=best["copula"], fixed="best")
    (outline,), cells = figure.layout.shapes, np.array(figure.data[0].z, dtype=float)
    assert cells[round(outline.y0 + 0.5), round(outline.x0 + 0.5)] == pytest.approx(best["sharpe"], abs=1e-5)
    other = {"beta": "dollar", "dollar": "beta"}[best["hedge"]]
    assert not result.plot(fixed={"hedge": other}).layout.shapes


def test_the_other_plots_show_every_trial_and_walk(saved_sweep):
    result, _ = saved_sweep
    assert [sum(trace.y) for trace in result.plot("trials").data] == [12, 12]
    np.testing.assert_allclose(
        result.plot("walk_forward").data[0].y, result.walk_forward["sharpe"], atol=1e-3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "heatmp"}, "Did you mean 'heatmap'"),
        ({"metric": "sharp"}, "Did you mean 'sharpe'"),
        ({"copula": "joe"}, "copula"),
        ({"fixed": {"hedge": "volatility"}}, "value of hedge"),
        ({"across": "lag"}, "key of the grid"),
        ({"across": "open", "down": "open"}, "two different keys"),
        ({"kind": "trials", "metric": "calmar"}, "takes no metric"),
    ],
)
def test_a_plot_that_does_not_exist_is_refused(saved_sweep, arguments, message):
    with pytest.raises(ct.InputError, match=message):
        saved_sweep[0].plot(**arguments)


def test_a_notebook_shows_the_verdict_and_keeps_text_as_text(saved_sweep):
    html = saved_sweep[0]._repr_html_()
    assert saved_sweep[0].verdict.split("placebo")[0] in html
    assert "&lt;b&gt;A" in html
    assert "<b>A" not in html


def test_loaded_sweep_equals_the_original(saved_sweep):
    result, saved = saved_sweep[0], ct.load(saved_sweep[1])
    pd.testing.assert_frame_equal(saved.table, result.table, check_exact=True)
    pd.testing.assert_frame_equal(saved.walk_forward, result.walk_forward, check_exact=True)
    pd.testing.assert_series_equal(saved.equity, result.equity, check_exact=True)
    assert result.equity.iloc[-1] / 100_000 - 1 == pytest.approx(result.best["total_return"])
    for name in ("verdict", "findings", "warnings", "notes", "significance", "pbo"):
        assert getattr(saved, name) == getattr(result, name)
    assert saved._repr_html_() == result._repr_html_()
    assert all(saved.plot(kind) == result.plot(kind) for kind in KINDS)


def test_version_1_sweep_loads_and_reports_missing_tests():
    saved = ct.load(FIXTURES / "sweep-v1")
    assert saved.table["sharpe"].max() == saved.best["sharpe"]
    assert "no other significance tests" in saved.verdict
    assert np.isnan(saved.pbo)
    assert all(saved.plot(kind).data for kind in KINDS)
    assert "<table" in saved._repr_html_()


def test_resuming_version_1_sweep_adds_the_tests(cli):
    shutil.copytree(FIXTURES / "sweep-v1", "old")
    completed = cli("sweep", "--config", "old", "--out", "old", "--no-report")
    assert "every point is run again" in completed.err
    assert "Overfitting" in completed.out
    saved = ct.load("old")
    assert np.isfinite(saved.pbo)
    assert "permutation p-value" in saved.verdict


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("sweep.csv", lambda text: text[: text.rindex("\n", 0, -1)], "damaged"),
        ("sweep.json", lambda text: text[:50], "damaged"),
        ("sweep.json", lambda text: json.dumps(json.loads(text) | {"format": 99}), "Upgrade"),
    ],
)
def test_damaged_or_newer_directory_is_refused(tmp_path, file, change, message):
    directory = shutil.copytree(FIXTURES / "sweep-v1", tmp_path / "old")
    (directory / file).write_text(change((directory / file).read_text()))
    with pytest.raises(ct.InputError, match=message):
        ct.load(directory)
