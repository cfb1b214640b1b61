"""`ct.load` of a run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import copulatrade as ct
from tests.simulated import simulate_pair, simulate_universe

FIXTURES = Path(__file__).parents[1] / "cli/fixtures"
KINDS = ("equity", "drawdown", "prices", "flags", "copula", "parameters")
TICKERS = ["NA", "007", "=1+1", "<b>", "E", "F"]
RUNS = {
    "pair": {"pair": TICKERS[:2], "copulas": "joe,dcc", "baselines": True},
    "basket": {"target": "E", "donors": "all", "copulas": "frank"},
    "portfolio": {"universe": "all", "top": 2, "cohorts": 2, "copulas": "frank"},
    "vine": {"target": "E", "donors": "all", "partners": "extended", "copulas": "vine"},
    "reference": {"universe": "all", "reference": "F", "gate": "none", "copulas": "frank"},
}


@pytest.mark.parametrize("name", RUNS)
def test_a_reopened_run_has_the_same_tables_and_plots(tmp_path, name):
    result = ct.backtest(simulate_universe(names=TICKERS, freq="h"), train=100, starts=2, **RUNS[name])
    saved = ct.load(result.save(tmp_path, report=False))
    for key in ("metrics", "equity", "daily", "windows", "trades", "weights", "pairs", "vines"):
        expected, actual = getattr(result, key), getattr(saved, key)
        assert (expected is None) == (actual is None)
        if expected is not None:
            ignored_checks = {"check_dtype": False, "check_index_type": False, "check_freq": False}
            pd.testing.assert_frame_equal(
                actual, expected, check_names=False, check_exact=True, **ignored_checks
            )
    np.testing.assert_equal(saved.significance, result.significance)
    assert saved._repr_html_() == result._repr_html_()
    for kind in KINDS + ("spreads",) * (name == "reference"):
        for expected, actual in zip(result.plot(kind).data, saved.plot(kind).data, strict=True):
            np.testing.assert_allclose(actual.y, expected.y, rtol=1e-6)


def test_format_1_directory_names_missing_plot_data():
    saved = ct.load(FIXTURES / "run-v1")
    assert saved.verdict == json.loads((saved.folder / "run.json").read_text())["verdict"]
    for kind in ("equity", "drawdown", "parameters"):
        assert len(saved.plot(kind).data[0].y)
    for kind in ("prices", "flags", "copula"):
        with pytest.raises(ct.InputError, match=f"The {kind} plot needs .* which this directory lacks"):
            saved.plot(kind)


def test_format_2_directory_loads_with_plots():
    saved = ct.load(FIXTURES / "run-v2")
    assert all(saved.plot(kind).data for kind in KINDS)
    (leg,) = saved.plot("prices").select_traces({"name": "KO"})
    np.testing.assert_allclose(leg.y, ct.sample_prices()["KO"][saved.equity.index])


def test_stored_directory_with_exposures_and_fractional_signals_loads():
    saved = ct.load(FIXTURES / "run-book-v1")
    assert saved.tickers["profit"].sum() == pytest.approx(saved.equity["frank"].iloc[-1] - 1e5)
    assert saved.book["frank"]["invested"] == pytest.approx(saved.exposures["gross"].mean())
    assert list(saved.groups["group"]) == ["drinks", "(remainder)"]
    assert 0 < abs(saved.plot("flags").data[0].y[1]) < 1
    assert ct.load(FIXTURES / "run-v2").book is None


def test_plot_data_of_another_run_is_ignored(tmp_path):
    shutil.copytree(FIXTURES / "run-v1", tmp_path, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "run-v2/plots.npz", tmp_path)
    with pytest.raises(ct.InputError, match="this directory lacks"):
        ct.load(tmp_path).plot("prices")


def test_load_imports_no_plugin(tmp_path):
    plugin, import_marker = tmp_path / "mine.py", tmp_path / "imported"
    plugin.write_text(
        f"open({str(import_marker)!r}, 'w').close()\n"
        "class Mine:\n    def signals(self, window):\n        return (window.mi_a < 0.1).astype(int)\n"
    )
    output_directory = ct.backtest(simulate_pair(), "A,B", copulas="joe", strategy=str(plugin)).save(
        tmp_path / "run", report=False
    )
    import_marker.unlink()
    plugin.write_text(plugin.read_text() + "# edited\n")
    assert all(ct.load(output_directory).plot(kind).data for kind in KINDS)
    assert not import_marker.exists()


@pytest.mark.parametrize(
    ("file", "change", "message"),
    [
        ("run.json", lambda raw: raw[:50], "run.json is not valid JSON"),
        ("run.json", lambda raw: raw.replace(b'"format": 1', b'"format": 9'), "Upgrade"),
        ("daily.csv", lambda raw: raw[: raw.rindex(b"\n", 0, len(raw) * 3 // 4) + 1], "daily.csv"),
        ("trades.csv", lambda raw: b"", "trades.csv"),
        ("plots.npz", lambda raw: raw[:500], "plots.npz is damaged"),
    ],
)
def test_corrupt_file_is_named_in_error(tmp_path, file, change, message):
    shutil.copytree(FIXTURES / "run-v2", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_bytes(change((tmp_path / file).read_bytes()))
    with pytest.raises(ct.InputError, match=message):
        ct.load(tmp_path)


def test_load_rejects_location_without_result(tmp_path):
    for location, message in ((tmp_path, "no saved result"), (tmp_path / "x", "not exist"), (3, "type int")):
        with pytest.raises(ct.InputError, match=message):
            ct.load(location)


def test_constant_equity_loads_as_floats(tmp_path):
    result = ct.backtest(simulate_pair(), "A,B", copulas="joe", params={"open": 400}, starts=1)
    pd.testing.assert_frame_equal(ct.load(result.save(tmp_path, report=False)).equity, result.equity)
