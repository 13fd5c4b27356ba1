"""The way back from the speller's page to the service: the times at which it showed its flashes.

The page posts a report to the monitor's process, which passes it to a socket of the service. Only
`guide` and `spell` open that socket, and no other request travels this way.
"""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Annotated, Any, Literal

import msgspec
import zmq

from rtdecode._utils.addresses import FREE_PORT
from rtdecode._utils.errors import UserError

MAX_REPORT_BYTES = 2**14

_POLL_MS = 100
_TIMEOUT_MS = 5000


class Flash(msgspec.Struct, forbid_unknown_fields=True):
    """Flash number `index` of an attempt was shown at `t`, on the service's clock.

    It is `late` if the browser dropped a frame just then.
    """

    attempt: int
    index: int
    t: float
    late: bool = False


class Report(msgspec.Struct, forbid_unknown_fields=True):
    """What a page has shown, and whether it wishes to start or stop flashing.

    `clock_error` bounds the error of the page's reading of the service's clock, in seconds.
    """

    page: Annotated[str, msgspec.Meta(max_length=64)]
    wish: Literal["start", "stop"] | None = None
    flashes: tuple[Flash, ...] = ()
    clock_error: float | None = None


Answer = Callable[[Report], dict[str, Any]]


class ReportSocket:
    """The service's end. Each reply has the times `received` and `replied`, as in NTP."""

    def __init__(self, answer: Answer, clock: Callable[[], float]) -> None:
        self._answer, self._clock = answer, clock
        self._closing = threading.Event()
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.REP)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_REPORT_BYTES)
        self._socket.bind(FREE_PORT)
        self.address: str = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        threading.Thread(target=self._serve, name="reports", daemon=True).start()

    def close(self) -> None:
        # No join: the thread may be waiting for the loop, which is the caller.
        self._closing.set()

    def _serve(self) -> None:
        with self._socket:
            while not self._closing.is_set():
                if self._socket.poll(_POLL_MS):
                    frame = self._socket.recv_multipart()[0]
                    self._socket.send(msgspec.json.encode(self._reply(frame, self._clock())))

    def _reply(self, frame: bytes, received: float) -> dict[str, Any]:
        try:
            fields = self._answer(msgspec.json.decode(frame, type=Report))
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            return {"error": f"Bad report: {error}"}
        except (CancelledError, UserError):
            return {"error": "The service is ending."}
        return {**fields, "received": received, "replied": self._clock()}


class ReportForwarder:
    """The web server's end. It stays connected, since a handshake would skew the clock reading."""

    def __init__(self, address: str) -> None:
        self._lock = threading.Lock()
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.REQ)
        for option, value in ((zmq.LINGER, 0), (zmq.REQ_RELAXED, 1), (zmq.REQ_CORRELATE, 1)):
            self._socket.setsockopt(option, value)
        self._socket.connect(address)

    def ask(self, report: bytes) -> bytes | None:
        """Return the service's reply, or None if it gives none in time."""
        with self._lock:
            self._socket.rcvtimeo = self._socket.sndtimeo = _TIMEOUT_MS
            try:
                self._socket.send(report)
                return self._socket.recv()
            except zmq.Again:
                return None
