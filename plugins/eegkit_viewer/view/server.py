"""HTTP on loopback, for the viewer's own page only."""

import re
import select
import socket
import socketserver
import sys
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

from eegkit import EegkitError
from eegkit_viewer.view.answers import ANSWERS, answer
from eegkit_viewer.view.sources import Source

# Any port, since an SSH tunnel may bring another. A foreign name that resolves to loopback is refused.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # Bokeh writes its styles inline, and its icons as data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def bokeh_scripts() -> dict[str, Path]:
    """Found without importing Bokeh, which the first screen need not wait for."""
    spec = find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise EegkitError("the viewer needs Bokeh, which is not installed. Run: pip install bokeh")
    folder = Path(spec.origin).parent / "server" / "static" / "js"
    return {f"/{name}": folder / name for name in ("bokeh.min.js", "bokeh-api.min.js")}


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 32
    # On Windows this option would let two servers share a port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, sources: Sequence[Source], port: int = 0) -> None:
        self.sources = sources
        page = files("eegkit_viewer.view.page")
        self.files = {f"/{file.name}": file for file in page.iterdir() if file.name.rpartition(".")[2] in _TYPES}
        self.files |= {"/": page / "index.html", **bokeh_scripts()}
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise EegkitError(
                f"port {port} cannot be used ({error.strerror}). Choose another, or leave --port out."
            ) from error

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/"

    def handle_error(self, request: Any, client_address: Any) -> None:
        # The page drops a request when the user has moved on.
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._is_own(path):
            self._refuse(HTTPStatus.FORBIDDEN, f"The viewer answers only its own page. Open {self.server.url}")
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, _TYPES[file.name.rpartition(".")[2]] + "; charset=utf-8", file.read_bytes())
        elif path in ANSWERS:
            self._answer(path, dict(parse_qsl(query)))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _is_own(self, path: str) -> bool:
        host = ",".join(self.headers.get_all("Host", []))
        followed_link = path == "/" and self.headers["Sec-Fetch-Dest"] == "document"
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers["Origin"] in (None, f"http://{host}")
            and (self.headers["Sec-Fetch-Site"] in (None, "none", "same-origin") or followed_link)
        )

    def _answer(self, path: str, query: dict[str, str]) -> None:
        try:
            body = answer(path, self.server.sources, query, self._check_connection)
        except EegkitError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
        except ConnectionError:
            raise
        except Exception as error:
            self._refuse(HTTPStatus.INTERNAL_SERVER_ERROR, f"eegkit failed ({error!r}). The terminal has the details.")
            raise
        else:
            self._send(HTTPStatus.OK, "application/octet-stream", body)

    def _check_connection(self) -> None:
        if select.select([self.connection], [], [], 0)[0] and not self.connection.recv(1, socket.MSG_PEEK):
            raise ConnectionAbortedError

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        self._send(status, "text/plain; charset=utf-8", reason.encode(errors="replace"))

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        for name, value in {**_HEADERS, "Content-Type": kind, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line for each page turn would bury the warnings."""
