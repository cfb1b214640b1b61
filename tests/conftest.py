import os
import shutil
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from copulatrade.cli.app import main

# Test workers, and the processes that they start, already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=30, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def isolate_environment(monkeypatch, tmp_path_factory):
    """Keep tests away from the user's cache, and Python's sockets on loopback."""
    monkeypatch.setenv("COPULATRADE_CACHE", str(tmp_path_factory.mktemp("cache")))
    lookup = socket.getaddrinfo

    def resolve_loopback_only(host, *args, **kwargs):
        if host not in (None, "localhost", "127.0.0.1", "::1"):
            raise socket.gaierror(f"tests stay on loopback, not {host}")
        return lookup(host, *args, **kwargs)

    def refuse_request(**_):
        raise OSError("tests never contact Yahoo")

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback_only)
    # Yahoo's client is libcurl, which does not use Python's sockets.
    monkeypatch.setattr(
        "copulatrade.data.sources.yahoo.create_session", lambda: SimpleNamespace(get=refuse_request)
    )


@pytest.fixture
def tmp_path(tmp_path):
    """Nest pytest's directory, so that the results of other tests are not siblings of `out=tmp_path`."""
    directory = tmp_path / "work"
    directory.mkdir()
    return directory


@pytest.fixture
def pv():
    """pyvinecopulib, which is not installed where it has no wheel, as on ARM Linux."""
    return pytest.importorskip("pyvinecopulib")


@pytest.fixture(scope="session")
def reference():
    directory = os.environ.get("COPULATRADE_REFERENCE")
    if not directory or not Path(directory).is_dir():
        pytest.skip("COPULATRADE_REFERENCE does not name the directory of third-party data")
    return Path(directory).resolve()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in-process from an empty directory, and return its `code`, `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        captured = capsys.readouterr()
        return SimpleNamespace(code=exit_info.value.code or 0, out=captured.out, err=captured.err)

    return run


@pytest.fixture
def open_page():
    """Open an HTML file in headless Chromium, and return the page and its errors and external requests."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)

        def load(path, width=1280):
            page, problems = browser.new_page(viewport={"width": width, "height": 900}), []

            def record_external_request(request):
                if not request.url.startswith(("file:", "data:", "blob:")):
                    problems.append(request.url)

            page.on("request", record_external_request)
            page.on("pageerror", lambda error: problems.append(str(error)))
            page.on("console", lambda message: message.type == "error" and problems.append(message.text))
            page.set_default_timeout(180_000)
            page.goto(Path(path).resolve().as_uri())
            return page, problems

        yield load
        browser.close()
