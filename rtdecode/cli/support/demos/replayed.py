"""The open-loop demo: replay a simulated run over LSL, serve it, and watch over ZeroMQ."""

import logging
import math
from collections.abc import Callable

import numpy as np

from rtdecode.cli.support.demos.display import Frame, display
from rtdecode.cli.support.demos.labels import TrueLabels
from rtdecode.cli.support.demos.playback import playing
from rtdecode.cli.support.demos.preparation import LIVE_SEED, calibrated
from rtdecode.client import Message
from rtdecode.data import Recording
from rtdecode.model import Model
from rtdecode.simulation import simulate

_MIN_SECONDS = 15.0  # s, so that every paradigm has events

log = logging.getLogger(__name__)


def run(paradigm: str, seconds: float, board: type["Scoreboard"] | None = None) -> None:
    with calibrated(paradigm) as (model, path):
        recording = simulate(paradigm, seed=LIVE_SEED, seconds=max(seconds + 2, _MIN_SECONDS))
        scoreboard = (board or Scoreboard)(model, recording)
        log.info("Starting the service, and replaying a new run over LSL.")
        with (
            playing(recording, path, topics=scoreboard.topics, seconds=seconds) as playback,
            display(scoreboard.every) as show,
        ):
            for message, now in playback.messages(seconds):
                scoreboard.process(message, now, playback.origin, show)
    print(*scoreboard.summary(), sep="\n")


class Scoreboard:
    """Shows each message beside the true class, and keeps what the summary needs."""

    topics: tuple[str, ...] = ("posterior", "decision", "gaze", "status")

    def __init__(self, model: Model, recording: Recording) -> None:
        self.every = 0.0 if model.trials else 0.5  # seconds between plain lines
        self.latencies: list[float] = []
        self._model, self._labels = model, TrueLabels(model, recording)
        self._times: list[float] = []
        self._predicted: list[int] = []
        self._compute = math.nan
        self._lost = 0
        self._eye_events = 0
        self._ended: dict[int, Frame] = {}

    def process(
        self, message: Message, now: float, origin: float, show: Callable[[Frame], None]
    ) -> None:
        if message.topic == "status":
            self._lost = message["lost"] or 0
            self._compute = (message["compute"] or {}).get("p50", self._compute)
        elif message.topic == "gaze":
            self._eye_events += message["phase"] == "ended"
        elif message.topic == "decision":
            if message["valid"]:
                self._times.append(message["onset"] - origin)
                self._predicted.append(self._model.classes.index(message["class"]))
            if frame := self._ended.pop(message["trial"], None):
                show(frame)
        else:
            self.latencies.append(now + origin - message["newest"])
            if self._model.trials:
                for row, trial in enumerate(message["trial"]):
                    self._ended[trial] = self._frame(message, row, origin)
            else:
                for row in np.flatnonzero(message["valid"]).tolist():
                    self._times.append(message["t"][row] - origin)
                    self._predicted.append(int(np.argmax(message["p"][row])))
                show(self._frame(message, -1, origin))

    def summary(self) -> list[str]:
        lines = [self._labels.accuracy(self._times, self._predicted)]
        if self._model.gaze:
            lines.append(f"Eye events: {self._eye_events} fixations, saccades and blinks.")
        if self.latencies:
            median, p99 = 1000 * np.percentile(self.latencies, (50, 99))
            own = f" Decoding took {1e6 * self._compute:.0f} µs of it." * (self._compute > 0)
            lines.append(
                f"Latency: median {median:.2f} ms, p99 {p99:.2f} ms, from a sample's time through "
                f"the replay, LSL and ZeroMQ.{own} Samples lost: {self._lost}."
            )
        else:
            lines.append("Latency: no posterior to time. Run for more --seconds.")
        return lines

    def _frame(self, message: Message, row: int, origin: float) -> Frame:
        time = message["t"][row] - origin
        is_trial = "trial" in message
        return Frame(
            time,
            dict(zip(message["classes"], message["p"][row], strict=True)),
            self._labels.name(message["onset"][row] - origin if is_trial else time),
            {"Shannon": message["shannon"][row], "Bayesian": message["bayesian"][row]},
            message["valid"][row],
            f"trial {message['trial'][row]}" if is_trial else "",
        )
