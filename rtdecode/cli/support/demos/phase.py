"""The phase demo: triggers at the peak and the trough of simulated alpha, over LSL and ZeroMQ."""

import logging
import tempfile
from pathlib import Path

import numpy as np

from rtcalibrate.analyses.rhythm.scores import Truth, wrap
from rtdecode.cli.support.demos.playback import playing
from rtdecode.client import Message
from rtdecode.closed_loop.settings import load_loop_settings
from rtdecode.signal.rhythm.offline import track_recording
from rtdecode.signal.rhythm.tracker import RhythmTracker
from rtdecode.simulation.session import Session

_FIT = 10.0  # s
_MARGIN = 3.0  # s of signal beyond the end, which the true phase needs
_SETTINGS = f"""\
[rhythm]
band = [8, 12]
channels = ["Oz"]
fit = {_FIT}

[trigger]
phases = [0, 180]
lead = 0.04
max_error = 50
interval = 0.5
"""

log = logging.getLogger(__name__)


def run(seconds: float) -> None:
    session = Session("phase", _FIT + seconds + _MARGIN, 256.0, 32, 2, 0, 0.0)
    recording = session.recording(session.background(), ())
    log.info("Simulating resting alpha. The first time, this also compiles.")
    with tempfile.TemporaryDirectory(prefix="rtdecode-") as folder:
        path = Path(folder, "phase.toml")
        path.write_text(_SETTINGS, encoding="utf-8")
        rhythm = load_loop_settings(path).rhythm
        assert rhythm
        tracker = RhythmTracker(rhythm, recording.main.info)
        scoreboard = _Scoreboard(Truth(tracker, track_recording(tracker, recording)))
        topics, length = ("trigger", "status"), _FIT + seconds
        with playing(recording, "--settings", path, topics=topics, seconds=length) as playback:
            log.info("Replaying it over LSL. Triggers begin after a baseline of %g s.", _FIT)
            for message, now in playback.messages(length):
                if message.topic == "trigger":
                    scoreboard.process(message, playback.origin + now, playback.origin)
    print(*scoreboard.summary(), sep="\n")


class _Scoreboard:
    """Prints each trigger beside the true phase at its arrival."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._errors: list[float] = []
        self._lateness: list[float] = []
        self._n_cancelled = 0

    def process(self, message: Message, now: float, origin: float) -> None:
        line = f"{message['t'] - origin:5.1f} s  target {message['target']:3.0f}°  "
        if message["state"] == "cancelled":
            self._n_cancelled += 1
            print(f"{line}cancelled: {message['reason']}", flush=True)
        elif message["state"] == "sent":
            error = float(wrap(self._truth.phase(np.array(now - origin)) - message["target"]))
            self._lateness.append(1000 * (now - message["due"]))
            verdict = "true phase unknown"
            if np.isfinite(error):
                self._errors.append(abs(error))
                verdict = f"true phase {message['target'] + error:4.0f}°"
            print(f"{line}{verdict}  arrived {self._lateness[-1]:.2f} ms late", flush=True)

    def summary(self) -> list[str]:
        lines = [f"Triggers: {len(self._lateness)} sent, {self._n_cancelled} cancelled."]
        if not self._errors:
            return [*lines, "Phase error: no trigger to score. Run for more --seconds."]
        return [
            *lines,
            f"Phase error: mean {np.mean(self._errors):.0f}°, against a zero-phase filter. Chance "
            "is 90°.",
            f"Arrival: median {np.median(self._lateness):.2f} ms after the due time, over ZeroMQ.",
        ]
