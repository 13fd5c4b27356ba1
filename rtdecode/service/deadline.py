"""Ending a service after a set time."""

from rtdecode.service.stage import Stage


class Deadline(Stage):
    """Stops the service `seconds` after it opens, or with `from_connection` its first stream."""

    def __init__(self, seconds: float, from_connection: bool = False) -> None:
        self._seconds = seconds
        self._from_connection = from_connection
        self._end: float | None = None

    def tick(self, now: float) -> None:
        if self._end is None and (self.service.feeds.inlets or not self._from_connection):
            self._end = now + self._seconds
        if self._end is not None and now >= self._end:
            self.service.stop()
