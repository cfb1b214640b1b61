import os
import subprocess
import sys
from pathlib import Path

import pytest
from curl_cffi.requests import exceptions

from copulatrade.errors import InputError

CONSENT = "<html><body>Before you continue, give your consent to cookies</body></html>"


@pytest.mark.parametrize(
    ("fault", "message", "expected_sleeps"),
    [
        ({"error": exceptions.ProxyError("CONNECT tunnel failed")}, "proxy failed.*HTTPS_PROXY", []),
        ({"error": exceptions.ConnectionError("Failed to connect over proxy")}, "proxy failed", []),
        ({"fixed_response": (407, "")}, "proxy asks for a login.*HTTPS_PROXY", []),
        ({"error": exceptions.CertificateVerifyError("no")}, "certificate.*CURL_CA_BUNDLE", []),
        ({"fixed_response": (200, CONSENT)}, "consent page.*Upgrade yfinance", []),
        ({"fixed_response": (403, "Forbidden")}, r"refused the request \(HTTP 403\)", []),
        (
            {"fixed_response": (503, "<html>oops</html>")},
            r"server error \(HTTP 503\).*Try again later",
            [1, 3, 9],
        ),
        ({"fixed_response": (200, "Will be right back")}, "server error", [1, 3, 9]),
        ({"fixed_response": (200, "<html>Hotel wifi</html>")}, "a page in place of prices.*login", [1, 3, 9]),
        ({"error": exceptions.ConnectionError("reset", 56)}, "connection failed.*network", [1, 3, 9]),
    ],
)
def test_each_failure_has_its_cause_and_remedy(server, fetch, caplog, fault, message, expected_sleeps):
    vars(server).update(fault)
    with pytest.raises(InputError, match=message):
        fetch("KO", "PEP")
    assert server.sleeps == expected_sleeps
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


@pytest.mark.parametrize("refusal", [(502, "Bad Gateway"), exceptions.Timeout("no"), (200, "<html></html>")])
def test_transient_failure_is_retried(server, fetch, refusal):
    server.refusal, server.refusals = refusal, 2
    data = fetch()
    assert (len(data.prices), data.warnings, server.sleeps[0]) == (39, [], 1)


def test_server_error_affects_only_its_ticker(server, fetch):
    fetch()
    server.failing_tickers = {"KO"}
    data = fetch("KO", "PEP", refresh=True)
    assert list(data.prices) == ["KO", "PEP"] and "server error (HTTP 500) for KO" in data.warnings[0]
    server.failing_tickers = {"PEP"}
    with pytest.raises(InputError, match=r"server error \(HTTP 500\) for PEP"):
        fetch("KO", "PEP", interval="1h")


@pytest.mark.usefixtures("enable_sample_fallback")
def test_fallback_warning_includes_remedy(server, fetch):
    fetch()
    server.error = exceptions.ProxyError("no")
    assert "HTTPS_PROXY" in fetch(refresh=True).warnings[0]
    assert "HTTPS_PROXY" in fetch("PEP", data=()).warnings[0]


GLOBAL_STATE_SCRIPT = """
import logging, runpy, sys, warnings
import yfinance
from copulatrade.data.sources import yahoo
from copulatrade.data.load import load_prices
from copulatrade.config.source import SourceOptions

Fake = runpy.run_path(sys.argv[1])["FakeYahoo"]
package_session, user_session = Fake(), Fake()
yahoo.create_session = lambda: package_session
ticker = yfinance.Ticker("KO", session=user_session)

def get_state():
    cache_directory = yfinance.cache._TzDBManager.get_location()
    return cache_directory, repr(yfinance.config), logging.getLogger("yfinance").disabled

assert yfinance.config.debug.hide_exceptions
before = get_state()
assert len(load_prices(SourceOptions(data="yahoo"), ["KO"]).prices) == 40
assert get_state() == before and user_session.requests == 0
assert len(ticker.history(period="max")) == 40
assert (package_session.downloads, user_session.downloads) == (1, 1)
"""


def test_yfinance_state_is_unchanged_with_unwritable_home(tmp_path):
    (tmp_path / "file").touch()
    unwritable_paths = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "COPULATRADE_CACHE"), str(tmp_path / "file" / "x")
    )
    test_path = Path(__file__)
    command = [sys.executable, "-c", GLOBAL_STATE_SCRIPT, test_path.parents[2] / "conftest.py"]
    run = subprocess.run(
        command, cwd=test_path.parents[4], env=os.environ | unwritable_paths, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
