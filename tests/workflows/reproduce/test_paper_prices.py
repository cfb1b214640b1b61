import hashlib
import http.server
import io
import shutil
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from copulatrade.errors import InputError
from copulatrade.workflows.reproduce import paper_prices as series
from copulatrade.workflows.reproduce import pdf_figures as figures
from copulatrade.workflows.reproduce.recovery import get_exchange_days, impute_log_prices

pypdf = pytest.importorskip("pypdf")
FIXTURE = Path(__file__).parent / "fixtures/table1-v1.json"
PLOT, SCATTER = figures.SHA256


def build_pdf(commands):
    writer, file = pypdf.PdfWriter(), io.BytesIO()
    stream = pypdf.generic.ContentStream(None, writer)
    stream.set_data("\n".join(commands).encode())
    writer.add_blank_page(1000, 1000).replace_contents(stream)
    writer.write(file)
    return file.getvalue()


def build_path_command(dates, log_prices):
    days = (pd.DatetimeIndex(dates) - pd.Timestamp("2009-01-01")).days
    first, *rest = (f"{day / 6:.6f} {100 + 90 * log:.6f}" for day, log in zip(days, log_prices, strict=True))
    return f"{first} m {' l '.join(rest)} l S"


@pytest.fixture(scope="module")
def synthetic_figures(make_random_walks):
    """Random prices, drawn as the paper draws its own, with 15% of the days left out of the plot."""
    log_prices = np.log(make_random_walks(get_exchange_days()))
    plot = [build_path_command([f"{year}-01-01"] * 2, [-1, 5]) for year in range(2010, 2025, 2)]
    plot += [build_path_command(["2009", "2026"], [level] * 2) for level in range(-1, 6)]
    scatter = []
    for part_index, part in enumerate((log_prices[:2653], log_prices[2653:])):
        for leg in part:
            plotted = part[leg].sample(frac=0.85, random_state=len(plot)).sort_index()
            plot.append(build_path_command(plotted.index, plotted))
        for kind, values in enumerate((part.diff()[1:], part)):
            steps = np.diff(50 + 400 * values.rank(pct=True), axis=0, prepend=0)
            scatter += [f"1 0 0 1 {x:.6f} {y:.6f} cm /M{part_index}{kind} Do" for x, y in steps]
    return SimpleNamespace(logs=log_prices, files={PLOT: build_pdf(plot), SCATTER: build_pdf(scatter)})


@pytest.fixture
def server(monkeypatch):
    """A loopback host in place of the real one. It serves `files`, and lists what was `asked`."""
    state = SimpleNamespace(files={}, asked=[])

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(name := self.path[1:])
            self.send_response(200 if name in state.files else 404)
            self.end_headers()
            self.wfile.write(state.files.get(name, b""))

    def stop():
        host.shutdown()
        host.server_close()

    host, state.stop = http.server.HTTPServer(("127.0.0.1", 0), Handler), stop
    threading.Thread(target=host.serve_forever, args=(0.005,), daemon=True).start()
    monkeypatch.setattr(figures, "BASE_URL", f"http://127.0.0.1:{host.server_port}/")
    monkeypatch.setenv("no_proxy", "*")
    yield state
    stop()


@pytest.fixture
def figure_server(server, synthetic_figures, monkeypatch):
    server.files |= synthetic_figures.files
    checksums = {
        name: hashlib.sha256(content).hexdigest() for name, content in synthetic_figures.files.items()
    }
    monkeypatch.setattr(figures, "SHA256", checksums)
    return server


def test_download_is_recovered_cached_and_fetched_again_if_damaged(figure_server, synthetic_figures):
    series.get_cache_path().write_text(FIXTURE.read_text()[:90])
    prices = series.load_paper_prices().prices
    errors = np.abs(np.log(prices.to_numpy()) - synthetic_figures.logs.to_numpy())
    assert np.quantile(errors, 0.8) < 1e-7 and np.quantile(errors, 0.99) < 1e-4
    assert not series.is_paper_prices(prices)

    again = series.load_paper_prices(offline=True).prices
    assert again.to_numpy().tolist() == prices.to_numpy().tolist() and (again.index == prices.index).all()
    assert figure_server.asked == [PLOT, SCATTER]
    assert list(series.get_cache_directory().iterdir()) == [series.get_cache_path()]


def test_unwritable_cache_only_warns(figure_server):
    series.get_cache_path().mkdir()
    data = series.load_paper_prices()
    assert len(data.prices) == 3790 and "COPULATRADE_CACHE" in data.warnings[0]
    assert list(series.get_cache_directory().iterdir()) == [series.get_cache_path()]


def test_real_figures_give_the_reference_series(server, reference, real_series):
    server.files |= {name: (reference / "table1" / name).read_bytes() for name in figures.SHA256}
    prices = series.load_paper_prices().prices
    assert (prices.index == real_series.index).all() and list(prices) == list(real_series)
    errors = np.abs(np.log(prices / real_series))
    assert (errors.median() < 1e-6).all() and (errors.max() < 1e-4).all()
    assert series.is_paper_prices(prices) and not series.is_paper_prices(prices.iloc[:, ::-1])


def test_rank_imputation_is_more_accurate_than_linear_interpolation(make_random_walks):
    log_prices = np.log(make_random_walks(pd.bdate_range("2020", periods=800))["A"])
    incomplete = log_prices.mask(np.random.default_rng(1).random(800) < 0.15)
    filled = impute_log_prices(
        incomplete.to_numpy(), log_prices.rank().to_numpy(), log_prices.diff()[1:].rank().to_numpy()
    )
    assert (filled == incomplete)[incomplete.notna()].all()
    assert (filled - log_prices).abs().mean() < (incomplete.interpolate() - log_prices).abs().mean() / 50


def test_cache_format_1_is_read():
    shutil.copy(FIXTURE, series.get_cache_path())
    prices = series.load_paper_prices(offline=True).prices
    assert prices.to_dict("list") == {"NVDA": [10.0, 10.5, 10.25], "SYNTH": [20.0, 19.5, 21.125]}
    assert prices.index[-1] == pd.Timestamp("2010-01-06")


@pytest.mark.parametrize(
    "change",
    [("10.5", "11.5"), ("01-05", "01-07"), ('"format": 1', '"format": 2'), ("dates", "x"), ("{", "[")],
)
def test_a_changed_cache_is_not_used(change):
    series.get_cache_path().write_text(FIXTURE.read_text().replace(*change))
    assert series.read_cache() is None


def test_a_failed_refresh_keeps_the_cache(server):
    shutil.copy(FIXTURE, series.get_cache_path())
    with pytest.raises(InputError, match="Cannot download"):
        series.load_paper_prices(refresh=True)
    assert server.asked == [PLOT] and series.read_cache() is not None


@pytest.mark.parametrize("cause", ["Cannot download", "checksum", "--offline"])
def test_failed_download_lists_alternatives(cli, server, cause):
    server.files[PLOT] = b"<html>Sign in to this network</html>"
    if cause == "Cannot download":
        server.stop()
    run = cli("reproduce", *[cause] * (cause == "--offline"))
    assert (run.code, run.out) == (2, "") and server.asked == [PLOT] * (cause == "checksum")
    assert all(text in run.err for text in (cause, "--figures DIR", "--data FILE", "--data sample --pair"))
    assert not list(series.get_cache_directory().iterdir()) and not list(Path().iterdir())


def test_figure_directory_checksums_are_verified(cli, server):
    assert "Cannot read" in cli("reproduce", "--figures", ".").err
    Path(PLOT).write_bytes(build_pdf([]))
    run = cli("reproduce", "--figures", ".")
    assert run.code == 2 and figures.SHA256[PLOT] in run.err and not server.asked


def test_without_pypdf_the_error_says_what_to_install(cli, server, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypdf", None)
    run = cli("reproduce")
    assert run.code == 2 and 'pip install ".[paper]"' in run.err and not server.asked
