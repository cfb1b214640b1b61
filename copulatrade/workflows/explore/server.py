"""The explorer's HTTP server: its loopback socket, its access checks and its static files."""

import json
import secrets
import socket
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse
from jinja2 import Template
from plotly.offline import get_plotlyjs
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from copulatrade import reporting
from copulatrade.errors import InputError
from copulatrade.reporting.figures.style import THEME
from copulatrade.version import __version__
from copulatrade.workflows.explore.api import Endpoints
from copulatrade.workflows.explore.session import Session

_LOOPBACK_ADDRESS = "127.0.0.1"
_STATIC_DIRECTORY = Path(__file__).parent / "static"
_REPORT_TEMPLATE_DIRECTORY = Path(reporting.__file__).parent / "templates"
#: The files that are concatenated into each asset, in order. The first is shared with the reports.
_STYLE_FILES = (_REPORT_TEMPLATE_DIRECTORY / "style.css", _STATIC_DIRECTORY / "explorer.css")
_SCRIPT_FILES = (
    _REPORT_TEMPLATE_DIRECTORY / "charts.js",
    *(_STATIC_DIRECTORY / f"{name}.js" for name in ("core", "controls", "results", "main")),
)
_SECURITY_HEADERS = {
    # plotly.js needs inline styles, and data and blob images for "Save PNG".
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class ExplorerServer:
    """A server that listens on loopback from its construction, and answers once `run` is called.

    Parameters
    ----------
    session : Session
        The explorer's state.
    port : int
        TCP port, or 0 for a free one.
    """

    def __init__(self, session: Session, port: int = 0) -> None:
        try:
            self._socket = socket.create_server((_LOOPBACK_ADDRESS, port))
        except OSError as error:
            raise InputError(f"Cannot listen on --port {port}: {error.strerror}. Choose another.") from error
        port, token = self._socket.getsockname()[1], secrets.token_urlsafe(24)
        #: The address of the page, with its token.
        self.url = f"http://{_LOOPBACK_ADDRESS}:{port}/?token={token}"
        app = _AccessGuard(_create_app(session, token), port, token)
        # The access log would contain the token.
        config = uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", ws="none")
        self._server = uvicorn.Server(config)

    def run(self) -> None:
        """Serve until `stop` is called or the process is interrupted."""
        with self._socket:
            self._server.run([self._socket])

    def stop(self) -> None:
        """Make `run` return. This may be called from another thread."""
        self._server.should_exit = True


class _AccessGuard:
    """ASGI middleware that checks the Host, the Origin and the token of every request."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app, self._token = app, token
        # A browser omits the default port.
        self._hosts = {f"{name}:{port}".removesuffix(":80") for name in (_LOOPBACK_ADDRESS, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        reason = self._find_refusal_reason(Request(scope))
        app = PlainTextResponse(reason, 403) if reason else self._app
        await app(scope, receive, send_with_headers)

    def _find_refusal_reason(self, request: Request) -> str | None:
        host = request.headers.get("host")
        if host not in self._hosts:
            return "The Host header is not the explorer's loopback address. Open the address that it printed."
        if request.headers.get("origin") not in (None, f"http://{host}"):
            return "The Origin header is not the explorer's own page."
        if not secrets.compare_digest(request.query_params.get("token", "").encode(), self._token.encode()):
            return "The token is missing or out of date. Open the address that `copulatrade explore` printed."
        return None


def _create_app(session: Session, token: str) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.include_router(Endpoints(session).build_router())

    @app.exception_handler(InputError)
    def report_input_error(_: Request, error: InputError) -> Response:
        body = json.dumps({"error": str(error), "control": getattr(error, "control_name", None)})
        return Response(body, 400, media_type=JSONResponse.media_type)

    @app.get("/")
    def get_page() -> Response:
        template = Template((_STATIC_DIRECTORY / "explorer.html").read_text("utf-8"), autoescape=True)
        return HTMLResponse(template.render(token=token, theme=THEME, version=__version__))

    @app.get("/explorer.css")
    def get_styles() -> Response:
        return Response(b"\n".join(path.read_bytes() for path in _STYLE_FILES), media_type="text/css")

    @app.get("/explorer.js")
    def get_script() -> Response:
        return Response(b"\n".join(path.read_bytes() for path in _SCRIPT_FILES), media_type="text/javascript")

    @app.get("/plotly.js")
    def get_plotly() -> Response:
        return Response(get_plotlyjs(), media_type="text/javascript")

    return app
