"""Serves the pages on loopback, and relays the service's messages as server-sent events."""

import contextlib
import json
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

import zmq

from rtdecode._utils.addresses import full_address, is_local_host, is_loopback
from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_MESSAGE_BYTES
from rtdecode.client.topics import TOPICS
from rtdecode.service.monitor.history import MessageHistory
from rtdecode.service.process import SUBSCRIBERS_FIRST
from rtdecode.service.reports import MAX_REPORT_BYTES, ReportForwarder
from rtdecode.service.static_files import HEADERS, media_type, read_static

DEFAULT_PORT = 8765

_PAGES = {"/": "monitor.html", "/feedback": "participant.html", "/flash": "flash.html"}
_MONITOR, _TRACES = "/events/monitor", "/events/traces"
# These pages get each message at once.
_RELAYS = {
    "/events/participant": "participant",
    "/events/results": "results",
    "/events/flash": "flash",
}
_HEADERS = HEADERS | {"Cross-Origin-Resource-Policy": "same-origin"}
_NO_SPELLER = b'{"error": "Open the page that `rtdecode spell` or `rtdecode guide` names."}'
_MAX_VIEWERS = 16
_MAX_BATCH = 2000
_KEEP_ALIVE_MS = 250
_MONITOR_INTERVAL = 0.05  # s between two batches
_CLOSE_TIMEOUT = 3.0  # s


class MonitorServer(socketserver.ThreadingTCPServer):
    """The web server of the monitor and the participant's view.

    It subscribes only for open pages, so with none open the service does no extra work.

    Parameters
    ----------
    address : str
        Where the service publishes.
    port : int | None
        The port on 127.0.0.1, where 0 is any free one. If None, 8765 or else a free one.
    reports : str | None
        The address of the service's `ReportSocket`. If None, nothing is sent to the service.
    """

    daemon_threads = True
    allow_reuse_address = sys.platform != "win32"  # There it would share a port in use.

    def __init__(self, address: str, port: int | None = None, reports: str | None = None) -> None:
        self.reports = ReportForwarder(reports) if reports else None
        self.service_address = full_address(address)
        self.closing = threading.Event()
        self.viewers = threading.BoundedSemaphore(_MAX_VIEWERS)
        self.trace_viewers = threading.BoundedSemaphore(_MAX_VIEWERS)
        self.history = MessageHistory(lambda: self.subscribe(_topics_of("monitor")))
        self.files = read_static(__package__)
        self.files["/topics.js"] = _topics_script()
        if port is not None and not 0 <= port < 65536:
            raise UserError(f"{port} is no port. Give one up to 65535.")
        self.subscribe(()).close()
        for candidate in (DEFAULT_PORT, 0) if port is None else (port,):
            with contextlib.suppress(OSError):
                super().__init__(("127.0.0.1", candidate), _Handler)
                return
        raise UserError(f"The monitor cannot use port {port}. It may be in use: choose another.")

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.server_address[1]}/"

    def subscribe(self, topics: tuple[str, ...]) -> zmq.Socket:
        socket: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
        socket.linger = 0
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        for topic in topics:
            socket.subscribe(f"{topic} ")
        try:
            socket.connect(self.service_address)
        except zmq.ZMQError as error:
            socket.close()
            raise UserError(f"Cannot connect to {self.service_address}. Check it.") from error
        return socket

    def service_actions(self) -> None:
        self.history.keep_up()

    def server_close(self) -> None:
        super().server_close()
        self.history.close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A page that was closed is no error.
            super().handle_error(request, client_address)

    def finish_relays(self) -> None:
        """Once the service has ended: let its last messages reach the open pages."""
        self.closing.set()
        deadline = time.monotonic() + _CLOSE_TIMEOUT
        for _ in range(_MAX_VIEWERS):
            self.viewers.acquire(timeout=max(0.0, deadline - time.monotonic()))


def _topics_of(page: str) -> tuple[str, ...]:
    return tuple(topic.name for topic in TOPICS.values() if page in topic.pages)


def _topics_script() -> bytes:
    """Return a JavaScript module that tells the monitor which fields to plot and to list."""
    views = {
        topic.name: {"plotted": topic.plotted, "listed": topic.listed}
        for topic in TOPICS.values()
        if topic.plotted or topic.listed
    }
    return f"export const VIEWS = {json.dumps(views)};\n".encode()


class _Handler(BaseHTTPRequestHandler):
    server: MonitorServer
    timeout = 10
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        viewers = self.server.trace_viewers if path == _TRACES else self.server.viewers
        name = f"/{_PAGES[path]}" if path in _PAGES else path
        if not self._comes_from_our_page():
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif name in self.server.files:
            self._begin(media_type(name), len(self.server.files[name]))
            self.wfile.write(self.server.files[name])
        elif path not in (*_RELAYS, _MONITOR, _TRACES):
            self.send_error(HTTPStatus.NOT_FOUND)
        elif viewers.acquire(blocking=False):
            try:
                if path == _TRACES:
                    self._relay_traces(query)
                elif path == _MONITOR:
                    self._relay_history()
                else:
                    self._relay(_RELAYS[path])
            finally:
                viewers.release()
        else:
            self.send_error(HTTPStatus.SERVICE_UNAVAILABLE, explain="Too many pages are open")

    def do_POST(self) -> None:
        length = self.headers.get("Content-Length", "")
        if not (self._comes_from_our_page() and "Origin" in self.headers):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif self.path != "/reports":
            self.send_error(HTTPStatus.NOT_FOUND)
        elif not (length.isdecimal() and len(length) < 9 and int(length) <= MAX_REPORT_BYTES):
            self.send_error(HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        else:
            report, reports = self.rfile.read(int(length)), self.server.reports
            if reply := reports.ask(report) if reports else _NO_SPELLER:
                self._begin("application/json", len(reply))
                self.wfile.write(reply)
            else:
                self.send_error(HTTPStatus.GATEWAY_TIMEOUT)

    def log_message(self, *arguments: object) -> None:
        pass

    def _comes_from_our_page(self) -> bool:
        """Another site must not read EEG, directly or by pointing its own name at 127.0.0.1."""
        hosts = self.headers.get_all("Host", [])
        return (
            len(hosts) == 1
            and is_local_host(hosts[0])
            and all(origin == f"http://{hosts[0]}" for origin in self.headers.get_all("Origin", []))
            and (
                self.headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
                or self.path in _PAGES
            )
        )

    def _begin(self, kind: str, length: int | None = None) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        if length is not None:
            self.send_header("Content-Length", str(length))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()

    def _relay(self, page: str) -> None:
        with self.server.subscribe(_topics_of(page)) as socket:
            self._send_events(lambda: _receive(socket))

    def _relay_history(self) -> None:
        position = None

        def receive() -> list[bytes]:
            nonlocal position
            # The last messages of a service that has ended may still be on their way.
            time.sleep(_KEEP_ALIVE_MS / 1000 if self.server.closing.is_set() else _MONITOR_INTERVAL)
            frames, position = self.server.history.read(position)
            return frames

        self._send_events(receive)

    def _relay_traces(self, query: str) -> None:
        # Only now, since SciPy takes a second to load, and the participant's view needs none.
        from rtdecode.service.monitor.display import DisplaySettings
        from rtdecode.service.monitor.traces import TraceRelay

        try:
            settings = DisplaySettings.from_query(query)
        except UserError as error:
            self.send_error(HTTPStatus.BAD_REQUEST, explain=str(error))
            return
        is_local = is_loopback(self.server.service_address)
        with (
            self.server.subscribe(("status",)) as statuses,
            contextlib.closing(TraceRelay(statuses, settings, is_local)) as relay,
        ):
            self._send_events(lambda: relay.receive(_KEEP_ALIVE_MS))

    def _send_events(self, receive: Callable[[], list[bytes]]) -> None:
        self._begin("text/event-stream")
        self.wfile.write(b"retry: 500\n\n")
        while True:
            is_closing = self.server.closing.is_set()
            lines = [b"data:" + frame.translate(None, b"\r\n") for frame in receive()]
            # The empty comment makes the write fail once the page is closed.
            self.wfile.write(b"\n".join([b":", *lines]) + b"\n\n")
            if is_closing and not lines:
                return


def _receive(socket: zmq.Socket) -> list[bytes]:
    frames: list[bytes] = []
    if socket.poll(_KEEP_ALIVE_MS):
        time.sleep(SUBSCRIBERS_FIRST)
        with contextlib.suppress(zmq.Again):
            while len(frames) < _MAX_BATCH:
                frames.append(socket.recv(zmq.NOBLOCK))
    return frames
