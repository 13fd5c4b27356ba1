"""The neurofeedback demo: the ready alpha protocol, shortened, on a simulated participant."""

import logging
import tempfile
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy.stats import spearmanr

from rtcalibrate.analyses.rhythm.scores import Truth
from rtdecode.cli.support.demos.playback import playing
from rtdecode.client import Message
from rtdecode.data import Recording
from rtdecode.neurofeedback.protocol import Protocol, load_protocol
from rtdecode.neurofeedback.sham import recorded_values
from rtdecode.neurofeedback.values.settings import Value
from rtdecode.signal.rhythm.offline import track_recording
from rtdecode.signal.rhythm.settings import RhythmSettings
from rtdecode.signal.rhythm.tracker import RhythmTracker
from rtdecode.simulation.session import Session

_FIT, _BASELINE = 6.0, 4.0  # s
_MARGIN = 6.0  # s of signal beyond the end, for a late start and for the true amplitude
_STEPS_PER_LINE = 8
_HALF_BAR = 15
_PROTOCOL = """\
base = "alpha"
value = {{ channels = ["Oz"], fit = {fit} }}
blocks = [
    {{ kind = "baseline", seconds = {baseline} }},
    {{ kind = "training", seconds = {seconds} }},
]
"""

log = logging.getLogger(__name__)


def run(seconds: float) -> None:
    length = _FIT + _BASELINE + seconds + _MARGIN
    session = Session("neurofeedback", length, 256.0, 32, 2, 0, 0.0)
    recording = session.recording(session.background(), ())
    log.info("Simulating resting alpha, which does not learn. The first time, this also compiles.")
    steps: list[Message] = []
    with tempfile.TemporaryDirectory(prefix="rtdecode-") as folder:
        path = Path(folder, "alpha.toml")
        path.write_text(_PROTOCOL.format(fit=_FIT, baseline=_BASELINE, seconds=seconds), "utf-8")
        protocol = load_protocol(path)
        arguments = "--protocol", path, "--summary", path.with_suffix(".html"), "--monitor"
        topics = "feedback", "status"
        with playing(recording, *arguments, topics=topics, seconds=length) as playback:
            if status := playback.status:
                log.info("The participant's view is on %sfeedback", status["monitor"])
            log.info("Replaying it over LSL. The tracker fits itself on the first %g s.", _FIT)
            for message, _ in playback.messages():
                if message.topic == "feedback":
                    if len(steps) % _STEPS_PER_LINE == 0:
                        print(_line(message, playback.origin), flush=True)
                    steps.append(message)
                elif message["protocol"]["phase"] == "done":
                    break
    print(*_summary(steps, playback.origin, protocol, recording), sep="\n")


def _line(step: Message, origin: float) -> str:
    start = f"{step['t'] - origin:5.1f} s  {step['block']:<8}  "
    if not step["valid"]:
        return f"{start}artefact"
    bar = ("#" * round(2 * _HALF_BAR * step["level"])).ljust(2 * _HALF_BAR)
    reward = f"reward, {step['points']} points" if step["reward"] else ""
    return f"{start}{bar[:_HALF_BAR]}|{bar[_HALF_BAR:]} z = {step['value']:+.1f}  {reward}".rstrip()


def _summary(
    steps: list[Message], origin: float, protocol: Protocol, recording: Recording
) -> list[str]:
    trained = [step for step in steps if step["valid"] and step["block"] == "training"]
    if len(trained) < protocol.step_rate / 2:
        return ["Too little training to score. Run for more --seconds."]
    t, value, reward = (
        np.array([step[key] for step in trained]) for key in ("t", "value", "reward")
    )
    band, channels = protocol.value.band, protocol.value.channels
    assert band
    settings = RhythmSettings(band=band, channels=channels, fit=_FIT)
    tracker = RhythmTracker(settings, recording.main.info)
    truth = Truth(tracker, track_recording(tracker, recording)).amplitude(t - origin)
    plain = replace(protocol, value=Value(band=band, channels=channels))
    filtered = recorded_values(plain, recording)[0]
    ours, usual = (
        spearmanr(series, truth, nan_policy="omit").statistic
        for series in (value, np.interp(t - origin, filtered.t, filtered.raw))
    )
    return [
        f"Rewarded: {reward.mean():.0%} of clean training, for a set rate of "
        f"{protocol.reward.rate:.0%}.",
        f"Rank correlation with the true present amplitude: {ours:.2f}. A smoothed Butterworth "
        f"filter gives {usual:.2f}.",
    ]
