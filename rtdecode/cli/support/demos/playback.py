"""Replaying a recording over LSL to a service of the demo's own, and receiving its messages."""

import math
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from rtdecode._utils.errors import UserError
from rtdecode.cli.support.serving import ChildService, serving
from rtdecode.client import Client, Message
from rtdecode.data import Recording
from rtdecode.service.process import real_time_process
from rtdecode.streams import lsl
from rtdecode.streams.player.player import Player

_CONNECT_TIMEOUT = 60.0  # s


@dataclass
class Playback:
    """A replay that is under way, and the subscription to the service that it feeds."""

    player: Player
    service: ChildService
    client: Client
    status: Message | None  # the first message, from before the replay
    stopped: threading.Event
    was_running: bool = False

    @property
    def origin(self) -> float:
        """The LSL time of the recording's first sample."""
        return self.player.origin

    def messages(self, seconds: float = math.inf) -> Iterator[tuple[Message, float]]:
        """Yield each message and its arrival from `origin`, until `seconds`, the end or Ctrl-C."""
        while not self.stopped.is_set():
            message, now = self.client.receive(0.1), lsl.local_clock() - self.origin
            if now > seconds or self.player.wait(0):
                return
            if message:
                self.was_running |= message.topic != "status" or message["state"] == "running"
                yield message, now
            elif not self.stopped.is_set():
                self.service.check()


@contextmanager
def playing(
    recording: Recording, *arguments: object, topics: Sequence[str], seconds: float
) -> Iterator[Playback]:
    """Start `rtdecode serve` with these arguments for about `seconds`, and then the replay.

    `topics` must include `status`. On leaving, raise `UserError` if the service got no samples.
    """
    stopped = threading.Event()
    with Player(recording, f"demo-{uuid.uuid4().hex[:6]}", wait=_CONNECT_TIMEOUT) as player:
        streams = [
            f"--{'markers' if stream.format == 'string' else 'stream'}={stream.name}"
            for stream in player.streams
        ]
        with (
            serving(*arguments, *streams, "--no-control", seconds=seconds) as service,
            Client(service.address, topics) as client,
            real_time_process(stopped.set),
        ):
            # The first message shows that the subscription has taken effect.
            status = client.receive(_CONNECT_TIMEOUT)
            player.start()
            yield (playback := Playback(player, service, client, status, stopped))
    if not (playback.was_running or stopped.is_set()):
        raise UserError("The service never got the replayed stream. Run `rtdecode doctor`.")
