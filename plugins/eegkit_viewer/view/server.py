"""The page's questions and their answers, by HTTP on loopback. It keeps no state, so each tab has its own view.

It writes one file, the review, and only for a page that has the token from its address.
"""

import json
import math
import re
import secrets
import select
import socket
import socketserver
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, TypeAlias
from urllib.parse import parse_qsl

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, Json, ValidationError

from eegkit import EegkitError, Recording, Runtime
from eegkit.plugin import select_channels
from eegkit_viewer.view.reviewing import Reviewing
from eegkit_viewer.view.session import Opened, Session
from eegkit_viewer.view.sources import Source, Switches, envelope, level_and_spread, overview

Answer: TypeAlias = tuple[dict[str, Any], ArrayLike]

# Any port, since an SSH tunnel may bring another. A foreign name that resolves to loopback is refused.
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)
_NOT_OWN = "The viewer answers only its own page. Open the address that `eegkit view` printed."
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    # Bokeh writes its styles inline, and its icons as data.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
}
_LARGEST_CHANGE = 1 << 20


class _Question(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    start: float = Field(default=0, ge=0, le=1e9)
    seconds: float = Field(default=10, gt=0, le=1e9)
    rows: Json[list[list[int]]] = Field(default=[])
    """For each recording."""
    columns: int = Field(default=1000, ge=1, le=8192)
    bins: int = Field(default=50, ge=1, le=1000)
    top_hz: float = Field(default=100, ge=1)
    interpolation: Literal["spline", "grid"] = "spline"
    removed: bool = False
    second: Json[Switches] | None = None
    """The second recording's own switches."""
    generation: int | None = None

    def span(self, recording: Recording, beyond: int = 0) -> tuple[int, int]:
        start, stop = (round(time * recording.rate, 6) for time in (self.start, self.start + self.seconds))
        return min(math.floor(start), recording.n_samples), min(math.ceil(stop) + beyond, recording.n_samples)


@dataclass(frozen=True)
class _Request:
    opened: Opened
    generation: int
    first: Switches
    question: _Question
    checkpoint: Callable[[], None]

    @property
    def sources(self) -> Sequence[Source]:
        return self.opened.with_removed if self.question.removed else self.opened.sources

    @property
    def switches(self) -> list[Switches]:
        return [self.first, self.question.second or self.first][: len(self.sources)]

    def chosen(self) -> list[tuple[Recording, list[int]]]:
        if len(self.question.rows) != len(self.sources) or self.question.generation not in (None, self.generation):
            raise EegkitError("the page belongs to other recordings than those now open. Reload it.")
        recordings = (source.shown(own).recording for source, own in zip(self.sources, self.switches, strict=True))
        return list(zip(recordings, self.question.rows, strict=True))


def _overview(request: _Request) -> Answer:
    opened = request.opened
    review = opened.reviewing and opened.reviewing.state()
    about = {"review": review, "reviewed": opened.reviewed, "generation": request.generation}
    return overview(request.sources, request.switches) | about, []


def _reviewing(opened: Opened) -> Reviewing:
    if not opened.reviewing:
        raise EegkitError("there is no result to review. Open a result in Parquet, or name a file with --review.")
    return opened.reviewing


def _review(request: _Request) -> Answer:
    return _reviewing(request.opened).state(), []


def _components(request: _Request) -> Answer:
    return _reviewing(request.opened).components()


def _traces(request: _Request) -> Answer:
    """The floats are each trace's lows and then its highs, less its level, which may dwarf them."""
    pages, floats = [], [np.empty(0, np.float32)]
    for recording, rows in request.chosen():
        # One sample more carries the line to the edge of the page.
        start, stop = request.question.span(recording, beyond=1)
        drawn = envelope(recording, start, stop, rows, request.question.columns, request.checkpoint)
        traces = []
        for low, high in zip(drawn.low, drawn.high, strict=True):
            level, spread = level_and_spread(low, high)
            traces.append({"level": level, "spread": spread})
            floats += [(side - level).astype(np.float32) for side in (low, high)]
        pages.append({"edges": drawn.edges.tolist(), "traces": traces})
    return {"pages": pages}, np.concatenate(floats)


def _channel(request: _Request) -> Answer:
    from eegkit_viewer.view.panels import FEWEST_SAMPLES, inspect

    question, runtime = request.question, Runtime(progress=lambda *_: request.checkpoint())
    parts, floats = [], []
    for recording, rows in request.chosen():
        span, part = question.span(recording), None
        if rows and span[1] - span[0] >= FEWEST_SAMPLES:
            (row,) = select_channels(recording.channels, rows[0])
            part, decibels = inspect(recording, row, span, question.bins, question.top_hz, runtime)
            floats += decibels
        parts.append(part)
    if not floats:
        raise EegkitError(f"This view holds fewer than {FEWEST_SAMPLES} samples of the channel. Zoom out, or go back.")
    return {"parts": parts}, np.concatenate(floats, axis=None)


def _maps(request: _Request) -> Answer:
    from bokeh.palettes import Viridis256

    from eegkit_viewer.view.panels import maps

    heads, floats = [], [np.empty(0)]
    for source, switches in zip(request.sources, request.switches, strict=True):
        if switches.montage in ("bipolar", "transverse"):  # The difference of two electrodes has no one place.
            switches = switches.model_copy(update={"montage": "recorded"})
        shown = source.shown(switches)
        try:
            head, images = maps(shown.recording, request.question.start, request.question.interpolation)
            floats.append(images)
        except EegkitError as error:
            head = {"error": str(error)}
        heads.append(head | {"name": source.name, "applied": shown.applied})
    return {"heads": heads, "palette": Viridis256}, np.concatenate(floats)


ANSWERS = {"/overview": _overview, "/traces": _traces, "/channel": _channel, "/maps": _maps}
ANSWERS |= {"/review": _review, "/components": _components}


def answer(path: str, session: Session, query: dict[str, str], checkpoint: Callable[[], None]) -> bytes:
    if path == "/overview":
        session.refresh()
    try:
        request = _Request(
            session.opened,
            session.generation,
            Switches.model_validate(query),
            _Question.model_validate(query),
            checkpoint,
        )
    except ValidationError as error:
        raise EegkitError("; ".join(f"{fault['loc'][0]}: {fault['msg']}" for fault in error.errors())) from error
    return _packed(*ANSWERS[path](request))


def _packed(described: dict[str, Any], floats: ArrayLike) -> bytes:
    """The length of some JSON in four bytes, that JSON, and float32 values; all little-endian."""
    text = json.dumps(described, allow_nan=False, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 4)
    return len(text).to_bytes(4, "little") + text + np.asarray(floats, "<f4").tobytes()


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

    def __init__(
        self,
        sources: Sequence[Source],
        port: int = 0,
        review: Path | None = None,
        reopen: Callable[[], Sequence[Source]] | None = None,
    ) -> None:
        self.session, self.token = Session(sources, review, reopen), secrets.token_urlsafe(18)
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
        """With the token, if there is a review to write. No answer of the server may hold it."""
        return f"http://127.0.0.1:{self.server_address[1]}/" + f"?token={self.token}" * bool(
            self.session.opened.reviewing
        )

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
            self._refuse(HTTPStatus.FORBIDDEN, _NOT_OWN)
        elif file := self.server.files.get(path):
            self._send(HTTPStatus.OK, _TYPES[file.name.rpartition(".")[2]] + "; charset=utf-8", file.read_bytes())
        elif path in ANSWERS:
            self._answer(lambda: answer(path, self.server.session, dict(parse_qsl(query)), self._check_connection))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def do_POST(self) -> None:
        path, _, query = self.path.partition("?")
        given, length = dict(parse_qsl(query)), self.headers["Content-Length"] or ""
        has_token = secrets.compare_digest(given.get("token", "").encode(errors="replace"), self.server.token.encode())
        if not (self._is_own("") and has_token):
            self._refuse(HTTPStatus.FORBIDDEN, _NOT_OWN)
        elif path != "/review":
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")
        elif not (re.fullmatch("[0-9]{1,9}", length) and int(length) <= _LARGEST_CHANGE):
            self._refuse(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "A change needs its length, of 1 MB at most.")
        else:
            self._answer(lambda: self._change(self.rfile.read(int(length)), given.get("generation")))

    def _change(self, body: bytes, generation: str | None) -> bytes:
        session = self.server.session
        if generation not in (None, str(session.generation)):
            raise EegkitError("the result was made again since this page was loaded. Reload it.")
        return _packed(_reviewing(session.opened).change(body), [])

    def _is_own(self, path: str) -> bool:
        host = ",".join(self.headers.get_all("Host", []))
        followed_link = path == "/" and self.headers["Sec-Fetch-Dest"] == "document"
        return (
            _OWN_HOST.fullmatch(host) is not None
            and self.headers["Origin"] in (None, f"http://{host}")
            and (self.headers["Sec-Fetch-Site"] in (None, "none", "same-origin") or followed_link)
        )

    def _answer(self, make: Callable[[], bytes]) -> None:
        try:
            body = make()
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
