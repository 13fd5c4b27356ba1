"""Accepts clients on loopback, and hands the service's messages to each."""

import asyncio
import logging
import select
import socket
import time
from contextlib import suppress
from http import HTTPStatus

import zmq
from websockets.asyncio.server import ServerConnection, serve
from websockets.datastructures import Headers
from websockets.frames import CloseCode
from websockets.http11 import Request, Response

from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_MESSAGE_BYTES
from rtdecode.service.process import SUBSCRIBERS_FIRST
from rtdecode.service.static_files import HEADERS, media_type, read_static
from rtdecode.service.websocket.admission import check_site, read_query
from rtdecode.service.websocket.limits import (
    MAX_BYTES_PER_SECOND,
    MAX_CLIENTS,
    MAX_REQUEST_BYTES,
    TokenBucket,
)
from rtdecode.service.websocket.link import ServiceLink
from rtdecode.service.websocket.pipe import ServerSettings
from rtdecode.service.websocket.session import ClientSession

_HEADERS = HEADERS | {"Connection": "close"}
_SEND_BUFFER = 2**16  # bytes; what waits in the system's buffer can no longer be dropped as stale
_MAX_REASON_BYTES = 123  # RFC 6455
_CLOSE_TIMEOUT = 1.0  # s
_DRAIN_TIMEOUT = 4.0  # s; on a busy machine, the last messages may wait behind many others
_QUIET = 0.1  # s without a message, after which the service has sent its last


class WebSocketServer:
    """The WebSocket, its JavaScript client and the example page, all on one port."""

    def __init__(self, settings: ServerSettings) -> None:
        self._settings = settings
        self._sessions: set[ClientSession] = set()
        self._has_relayed = False
        self._files = read_static(__package__)
        try:
            self._listener = socket.create_server(("127.0.0.1", settings.port))
        except OSError as error:
            raise UserError(
                f"The WebSocket cannot use port {settings.port}. It may be in use: choose another "
                "with --websocket-port."
            ) from error
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER)

    async def run(self) -> None:
        """Announce the URL, and serve until the service ends."""
        self._link = link = ServiceLink()
        self._subscriber: zmq.Socket = zmq.Context.instance().socket(zmq.SUB)
        self._subscriber.setsockopt(zmq.LINGER, 0)
        self._subscriber.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._subscriber.connect(self._settings.address)
        # The library would log a traceback for each connection that a browser opens and never uses.
        logging.getLogger("websockets").addFilter(_is_our_fault)
        server = await serve(
            self._serve_client,
            sock=self._listener,
            process_request=self._answer_http,
            create_connection=_MeteredConnection,
            compression=None,
            server_header=None,
            close_timeout=_CLOSE_TIMEOUT,
            ping_interval=None,  # A game that reads rarely would seem dead. Loopback has no outage.
            max_size=MAX_REQUEST_BYTES,
            logger=logging.getLogger("websockets"),
        )
        relay = asyncio.create_task(self._relay())
        link.write(f"ws://127.0.0.1:{self._listener.getsockname()[1]}/\n".encode())
        await link.closed.wait()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._drain(), _DRAIN_TIMEOUT)
        relay.cancel()
        server.close()
        with suppress(TimeoutError):
            await asyncio.wait_for(server.wait_closed(), _CLOSE_TIMEOUT)
        self._subscriber.close()

    async def _relay(self) -> None:
        subscriber = self._subscriber
        while True:
            await asyncio.to_thread(_wait_for_messages, subscriber.fileno())
            with suppress(zmq.Again):
                while frame := subscriber.recv(zmq.NOBLOCK):
                    topic = frame[: frame.find(b" ")].decode()
                    for session in self._sessions:
                        session.offer(topic, frame)
                    self._has_relayed = True
                    await asyncio.sleep(0)  # With a backlog, the senders would get no turn.

    async def _drain(self) -> None:
        """Let the service's last messages reach the clients."""
        while self._sessions:
            self._has_relayed = False
            await asyncio.sleep(_QUIET)
            if not self._has_relayed and all(session.is_idle for session in self._sessions):
                return

    def _answer_http(self, connection: ServerConnection, request: Request) -> Response | None:
        """Refuse the request, or send a file. None lets the handshake go on."""
        hosts, origins = request.headers.get_all("Host"), request.headers.get_all("Origin")
        try:
            check_site(hosts, origins, self._settings.origins)
        except UserError as error:
            self._link.report("origin", str(error))
            return connection.respond(HTTPStatus.FORBIDDEN, f"{error}\n")
        if "Upgrade" in request.headers:
            return None
        path = request.path.partition("?")[0]
        name = "/example.html" if path == "/" else path
        if name not in self._files:
            return connection.respond(HTTPStatus.NOT_FOUND, "There is no such file.\n")
        headers = Headers(_HEADERS)
        headers["Content-Type"] = f"{media_type(name)}; charset=utf-8"
        headers["Content-Length"] = str(len(self._files[name]))
        return Response(HTTPStatus.OK, "OK", headers, self._files[name])

    async def _serve_client(self, connection: ServerConnection) -> None:
        # These refusals follow the handshake, since a page cannot read an HTTP error.
        request = connection.request
        assert request
        try:
            origins = request.headers.get_all("Origin")
            grant = read_query(request.path, origins, self._settings.token)
            if len(self._sessions) >= MAX_CLIENTS:
                raise UserError(f"{MAX_CLIENTS} clients are connected already. Close one.")
        except UserError as error:
            self._link.report("client", f"The WebSocket refused a client. {error}")
            await connection.close(CloseCode.POLICY_VIOLATION, str(error)[:_MAX_REASON_BYTES])
            return
        session = ClientSession(connection, grant, self._link)
        # ZeroMQ counts subscriptions, so the service sends only what some client wants.
        prefixes = [""] if grant.topics is None else [f"{topic} " for topic in grant.topics]
        for prefix in prefixes:
            self._subscriber.subscribe(prefix)
        self._sessions.add(session)
        try:
            await session.run()
        finally:
            self._sessions.remove(session)
            for prefix in () if self._subscriber.closed else prefixes:
                self._subscriber.unsubscribe(prefix)
            if getattr(connection, "has_flooded", False):
                self._link.report(
                    "rate",
                    f"The WebSocket dropped a client that sent over {MAX_BYTES_PER_SECOND} bytes "
                    "per second. Send less.",
                )


class _MeteredConnection(ServerConnection):
    """Counts bytes, so that the limit also holds for pings and for fragments of a message."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._bytes = TokenBucket(MAX_BYTES_PER_SECOND)
        self.has_flooded = False

    def data_received(self, data: bytes) -> None:
        # The second test finds a client that pings and never reads the pongs.
        unsent = self.transport.get_write_buffer_size()
        if self._bytes.take(len(data)) and unsent < 2 * MAX_MESSAGE_BYTES:
            super().data_received(data)
        else:
            self.has_flooded = True
            self.transport.abort()


def _wait_for_messages(descriptor: int) -> None:
    """Wait on a thread, since waking the event loop takes as long as a subscriber's whole delay.

    ZeroMQ's descriptor can miss a message that comes as a client subscribes, hence the timeout.
    """
    if select.select([descriptor], [], [], _QUIET / 4)[0]:
        time.sleep(SUBSCRIBERS_FIRST)


def _is_our_fault(record: logging.LogRecord) -> bool:
    return record.msg != "opening handshake failed"
