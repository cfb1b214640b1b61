import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from copulatrade.workflows.backtest.quantstats.child import _compound_returns
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer, RenderError

EQUITY = pd.Series(np.linspace(99, 80, 60), pd.date_range("2021-01-01", periods=60))


def test_page_reports_initial_drawdown_after_another_page_fails(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "module://a_notebooks_backend")

    def draw():
        with QuantstatsRenderer() as renderer:
            renderer.submit("bad", EQUITY, 100, 0, "no bars in a year")
            renderer.submit("loser", EQUITY, 100, 365, "<b>\\1 {{v}}")
            with pytest.raises(RenderError, match=r"^\w+Error: "):
                renderer.wait_for_page("bad")
            return renderer.wait_for_page("loser")

    with ThreadPoolExecutor(1) as thread:
        page = thread.submit(draw).result()
    assert float(re.search(r"Max Drawdown</td><td>(.*?)%", page)[1]) == -20
    assert "Longest DD Days</td><td>60<" in page
    assert "&lt;b&gt;&#92;1 &#123;&#123;v}}" in page
    bars = page.split('id="eoy_returns"')[1].split("</svg>")[0]
    assert re.findall(r">(20\d\d)</text>", bars) == ["2021"]


def test_compounding_matches_quantstats():
    from quantstats.stats import comp

    returns = EQUITY.pct_change()
    for given in (returns, returns[:0], pd.DataFrame({"a": returns, "b": -returns})):
        pd.testing.assert_series_equal(
            pd.Series(_compound_returns(given)), pd.Series(comp(given)), rtol=1e-12
        )


def test_child_crash_reports_last_output_for_every_page(tmp_path, monkeypatch):
    (tmp_path / "matplotlib.py").write_text("raise ImportError('a broken install')")
    monkeypatch.syspath_prepend(tmp_path)
    with QuantstatsRenderer() as renderer:
        for name in "ab":
            renderer.submit(name, EQUITY, 100, 252, name)
            with pytest.raises(RenderError, match=r"code 1 \(ImportError: a broken install\)"):
                renderer.wait_for_page(name)


def test_exit_kills_child_and_removes_temp_files(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt), QuantstatsRenderer() as renderer:
        renderer.submit("a", EQUITY, 100, 252, "a")
        assert list(tmp_path.iterdir())
        raise KeyboardInterrupt
    assert renderer._child.poll() is not None
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="passes a file descriptor on")
def test_an_early_start_imports_nothing_heavy_and_a_killed_parent_leaves_no_orphan(tmp_path):
    # The child inherits a copy of the script's output, so run() returns only when both have ended.
    script = f"""
import functools, os, subprocess, sys, tempfile
from copulatrade.workflows.backtest.quantstats.renderer import QuantstatsRenderer
tempfile.tempdir = {str(tmp_path)!r}
subprocess.Popen = functools.partial(subprocess.Popen, pass_fds=[os.dup(1)])
renderer = QuantstatsRenderer()
renderer.start()
print(len(os.listdir(tempfile.tempdir)), {{"numpy", "matplotlib"}} & set(sys.modules), flush=True)
os.kill(os.getpid(), 9)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=60)
    assert done.stdout == "1 set()\n"
    assert not list(tmp_path.iterdir())
