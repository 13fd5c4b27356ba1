"""Choosing the moments for work that no posterior should wait for."""

import math
import os

INTERVAL = 0.05  # s between two rounds

# ZeroMQ's thread is still sending the last posterior, perhaps on this core.
HEAD_START = 0.0005  # s
# A round, and what it starts on other threads, should have ended by the next posterior.
_ROOM = 0.02  # s
_WARM_UP_LEAD = 0.003  # s


class HousekeepingSchedule:
    """Puts each round of housekeeping soon after a posterior, and well before the next.

    The next posterior is expected after the same interval as the last. A round is put off by at
    most `INTERVAL`. All times are in seconds, on one clock.

    Attributes
    ----------
    next_round : float
        The time before which no round is due.
    next_warm_up : float
        A moment before the next posterior, or infinity if they come in quick succession. The loop
        sets it to infinity once it has used it.
    """

    def __init__(self) -> None:
        self.next_round, self.next_warm_up = -math.inf, math.inf
        self._sent = self._sent_before = -math.inf

    def note_posterior(self, now: float) -> None:
        self._sent_before, self._sent = self._sent, now
        pause = now - self._sent_before - _WARM_UP_LEAD
        self.next_warm_up = now + pause if pause > _WARM_UP_LEAD else math.inf

    def make_way(self) -> None:
        """Offer this core to ZeroMQ's thread, which on a busy machine would wait for the loop.

        Another program may take it instead, so this needs some time until the next posterior.
        """
        if self.next_warm_up < math.inf and hasattr(os, "sched_yield"):
            os.sched_yield()

    def delay(self, now: float) -> float:
        """Return how long a round that is due should still wait. At 0, it counts as begun."""
        since, period = now - self._sent, self._sent - self._sent_before
        if since < HEAD_START:
            delay = HEAD_START - since
        elif max(period - _ROOM, period / 2) < since < 2 * period:
            delay = 2 * period - since
        else:
            delay = 0.0
        if (delay := min(delay, self.next_round + INTERVAL - now)) > 0:
            return delay
        # Rounds that were put off do not slow the pace, but missed ones are not made up for.
        self.next_round = max(self.next_round + INTERVAL, now + INTERVAL / 2)
        return 0.0
