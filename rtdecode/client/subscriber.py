"""The subscriber for stimulus scripts. It needs only pyzmq."""

import json
import math
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self

import zmq

from rtdecode._utils.addresses import DEFAULT_ADDRESS, full_address, is_loopback, reachable
from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_MESSAGE_BYTES
from rtdecode.client.control import Control

_MAX_QUEUED_MESSAGES = 100_000
_CLOCK_DRIFT = 2e-4  # seconds per second; more than two computers' clocks drift apart


class Message(dict[str, Any]):
    """One message of the service: a dict of its fields, with its topic.

    Parameters
    ----------
    topic : str
        The kind of message, such as "posterior" or "decision".
    fields : dict
        The decoded JSON. Times are in seconds on the service's LSL clock.

    Attributes
    ----------
    topic : str
        The kind of message.

    Examples
    --------
    >>> message = Message("posterior", {"classes": ["rest", "left"], "p": [[0.25, 0.75]]})
    >>> message.probabilities
    {'rest': 0.25, 'left': 0.75}
    """

    def __init__(self, topic: str, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        self.topic = topic

    @property
    def probabilities(self) -> dict[str, float]:
        """Each class's probability at the newest step of a `posterior` message."""
        return dict(zip(self["classes"], self["p"][-1], strict=True))

    @property
    def valid(self) -> bool:
        """Whether the message rests on a good signal; of several steps, whether the newest does."""
        valid = self["valid"]
        return bool(valid[-1] if isinstance(valid, list) else valid)


class Client:
    """Receive the messages of `rtdecode serve`, which may start later or restart.

    Use one instance on one thread. `latest` gives the newest message of a topic, which suits a
    display. `receive`, `pending` and iteration give every message in order.

    Parameters
    ----------
    address : str
        Where the service publishes. A bare port is on this machine.
    topics : str | iterable of str | None
        The topics to receive in order, which are queued from now on. If None, all topics are
        queued, from the first use of `receive`, `pending` or iteration.

    Attributes
    ----------
    address : str
        The service's address in full.

    Examples
    --------
    Read the newest posterior, as a display would once per frame:

    >>> with Client() as client:
    ...     client.wait(10, state="running")
    ...     if (message := client.latest()) and message.valid:
    ...         print(message.probabilities)

    Act on every decision:

    >>> with Client(topics=["decision"]) as client:
    ...     for decision in client:
    ...         print(decision["class"])
    """

    def __init__(self, address: str = DEFAULT_ADDRESS, topics: Iterable[str] | None = None) -> None:
        self.address = full_address(address)
        self._topics = [topics] if isinstance(topics, str) else list(topics or ())
        self._context = zmq.Context()
        self._sockets: list[zmq.Socket] = []
        self._queue: zmq.Socket | None = None
        self._newest: dict[str, tuple[zmq.Socket, Message | None]] = {}
        self._clock = _ServiceClock()
        self._control: Control | None = None
        try:
            for topic in self._topics or ("posterior", "status"):
                self._subscribe_latest(topic)
            if self._topics:
                self._queue_socket()
        except UserError:
            self.close()
            raise

    def latest(self, topic: str = "posterior", max_age: float | None = 2.0) -> Message | None:
        """Return the newest message of a topic at once, however long ago the last call was.

        Parameters
        ----------
        topic : str
            The topic. It is subscribed to at the first call, unless it is one of the client's
            `topics` or, without those, "posterior" or "status".
        max_age : float | None
            Seconds since it was sent, past which a message is not returned. None sets no limit.

        Returns
        -------
        message : Message | None
            None if there is none yet, or if it is too old.
        """
        socket, message = self._newest.get(topic) or self._subscribe_latest(topic)
        try:
            message = self._read(socket) or message
        except zmq.Again:
            pass
        else:
            self._newest[topic] = socket, message
        if message is None or (max_age is not None and self._clock.age(message) > max_age):
            return None
        return message

    def receive(self, timeout: float | None = None) -> Message | None:
        """Wait for the next message.

        Parameters
        ----------
        timeout : float | None
            Seconds to wait. If None, wait until one comes.

        Returns
        -------
        message : Message | None
            None if the time ran out.
        """
        socket = self._queue_socket()
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while True:
            # Short waits, since Windows delivers Ctrl-C only between them.
            wait = min(max(deadline - time.monotonic(), 0.0), 0.2)
            if socket.poll(math.ceil(wait * 1000)):
                if message := self._read(socket):
                    return message
            elif time.monotonic() >= deadline:
                return None

    def pending(self) -> list[Message]:
        """Return the messages that have arrived and were not yet received, without waiting.

        Returns
        -------
        messages : list of Message
            Oldest first, and possibly none.
        """
        return list(iter(lambda: self.receive(0), None))

    def wait(self, timeout: float | None = None, state: str | None = None) -> Message:
        """Wait for a new `status` message.

        Parameters
        ----------
        timeout : float | None
            Seconds to wait. If None, wait until one comes.
        state : {"waiting", "running", "stalled"} | None
            The state that the service must be in. If None, any will do.

        Returns
        -------
        status : Message
            The first such message since the call.

        Raises
        ------
        TimeoutError
            If the time runs out.
        """
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        stale = self.latest("status", None)
        while time.monotonic() < deadline:
            self._newest["status"][0].poll(50)
            status = self.latest("status", None)
            if status and status is not stale and state in (None, status["state"]):
                return status
        what = f"was not {state}" if state else "did not answer"
        raise TimeoutError(f"The service at {self.address} {what} within {timeout:g} s.")

    def control(self, timeout: float = 10.0) -> Control:
        """Connect to the control socket that the service names in its `status`.

        For a service on another machine, make a `Control` with its address and your key instead.

        Parameters
        ----------
        timeout : float
            Seconds to wait for a `status`, and then for each reply.

        Returns
        -------
        control : Control
            It is closed along with this client.
        """
        address = (self.latest("status") or self.wait(timeout)).get("control")
        if not address:
            raise UserError(f"The service at {self.address} takes no requests. Drop --no-control.")
        if not is_loopback(self.address):
            raise UserError(f"{self.address} may be another machine. Use Control(address, key).")
        if self._control is None or self._control.address != reachable(address):
            if self._control:
                self._control.close()
            self._control = Control(reachable(address), timeout=timeout)
        return self._control

    def close(self) -> None:
        """Close the sockets. Leaving a `with` block does this too."""
        if self._control:
            self._control.close()
        for socket in self._sockets:
            socket.close()
        self._context.term()

    def __iter__(self) -> Iterator[Message]:
        while True:
            if message := self.receive():
                yield message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _subscribe_latest(self, topic: str) -> tuple[zmq.Socket, Message | None]:
        # CONFLATE keeps only the newest message per socket, so each topic needs its own.
        self._newest[topic] = self._subscribe([topic], zmq.CONFLATE, 1), None
        return self._newest[topic]

    def _queue_socket(self) -> zmq.Socket:
        if self._queue is None:
            self._queue = self._subscribe(self._topics, zmq.RCVHWM, _MAX_QUEUED_MESSAGES)
        return self._queue

    def _subscribe(self, topics: list[str], option: int, value: int) -> zmq.Socket:
        socket = self._context.socket(zmq.SUB)
        self._sockets.append(socket)
        socket.setsockopt(option, value)
        socket.linger = 0
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        # We only read, so without probes we would never learn that a network outage cut us off.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 2, 1
        for prefix in [f"{topic} " for topic in topics] or [""]:
            socket.subscribe(prefix)
        try:
            socket.connect(self.address)
        except zmq.ZMQError as error:
            raise UserError(
                f"Cannot connect to {self.address}: {zmq.strerror(error.errno or 0)}. "
                f"Give an address such as {DEFAULT_ADDRESS}."
            ) from error
        return socket

    def _read(self, socket: zmq.Socket) -> Message | None:
        """The waiting frame as a message, or None if it is some other program's."""
        topic, _, body = socket.recv(zmq.NOBLOCK).partition(b" ")
        try:
            message = Message(topic.decode(), json.loads(body))
            self._clock.update(float(message["sent"]))
        except (ValueError, TypeError, KeyError, RecursionError):
            return None
        return message


class _ServiceClock:
    """Tells a message's age, from the smallest lag seen between the service's clock and ours.

    Ours is `perf_counter`, since `monotonic` moves in steps of 16 ms on Windows before Python 3.13.
    """

    def __init__(self) -> None:
        self._lag = math.inf
        self._updated = time.perf_counter()
        self._late_since: tuple[float, float] | None = None

    def update(self, sent: float) -> None:
        now = time.perf_counter()
        lag = now - sent
        self._lag = min(self._lag + _CLOCK_DRIFT * (now - self._updated), lag)
        self._updated = now
        # If messages stay late by the same amount for a second, a clock was set, as after sleep
        # or a restart. A backlog looks different: its lag shrinks while it is read.
        if lag - self._lag < 0.5:
            self._late_since = None
        elif self._late_since is None or abs(lag - self._late_since[1]) > 0.25:
            self._late_since = now, lag
        elif now - self._late_since[0] > 1.0:
            self._lag = lag

    def age(self, message: Message) -> float:
        return float(time.perf_counter() - self._lag - message["sent"])
