"""A service that only records."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rtdecode.errors import UserError
from rtdecode.service.deadline import Deadline
from rtdecode.service.loop import Service
from rtdecode.service.stage import Stage
from rtdecode.streams.inlets import Inlet
from rtdecode.streams.selection import StreamChoice


class RecordingSession(Stage):
    """Counts what is recorded, and ends the service if the recording fails."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._counts: Counter[str] = Counter()

    def raw(self, inlet: Inlet, chunk: Any, stamps: np.ndarray) -> None:
        self._counts[inlet.name] += len(stamps)

    def tick(self, now: float) -> None:
        if self.service.recorder.failure:
            self.service.stop()

    def summary(self) -> str:
        if self.service.recorder.failure:
            raise UserError(self.service.recorder.failure)
        if not self._counts:
            raise UserError(
                "No stream sent anything, so nothing was recorded. Start the amplifier's LSL "
                "connector, and check with `rtdecode streams`."
            )
        lines = [f"  {name}: {count:,} samples" for name, count in self._counts.items()]
        return "\n".join([str(self._path), *lines])


def record(
    path: Path, streams: StreamChoice, seconds: float | None, overwrite: bool
) -> RecordingSession:
    """A session whose `service` is ready to run."""
    session = RecordingSession(path)
    deadline = [] if seconds is None else [Deadline(seconds, from_connection=True)]
    Service(None, None, streams, [session, *deadline]).recorder.start_when_connected(
        path, overwrite
    )
    return session
