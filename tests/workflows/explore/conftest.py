from contextlib import ExitStack
from threading import Thread

import httpx
import pytest

from copulatrade.workflows.explore.server import ExplorerServer
from copulatrade.workflows.explore.session import Session


class Explorer:
    """A server on loopback, and a client of it."""

    def __init__(self, directory, flags):
        self.directory, self._server = directory, ExplorerServer(Session(directory, flags))
        self.url = httpx.URL(self._server.url)
        self.client = httpx.Client(base_url=self.url.copy_with(query=None), timeout=300, trust_env=False)
        self._thread = Thread(target=self._server.run)
        self._thread.start()

    def post(self, endpoint, status=200, **query):
        response = self.client.post(f"api/{endpoint}", params=self.url.params, json=query)
        assert response.status_code == status, response.text
        return response.json()

    def close(self):
        self.client.close()
        self._server.stop()
        self._thread.join()


@pytest.fixture
def start_explorer(tmp_path, monkeypatch):
    """Start an explorer of reports/ on the sample's last five years, of which 2022 is the holdout."""
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack:

        def start(**flags):
            explorer = Explorer(
                tmp_path / "reports", {"data": ["sample"], "start": "2018", "starts": "0", **flags}
            )
            stack.callback(explorer.close)
            return explorer

        yield start
