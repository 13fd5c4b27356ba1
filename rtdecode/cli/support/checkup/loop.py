"""The whole loop: from a trigger, through the hardware, back into the amplifier's stream."""

import logging
import threading
from collections.abc import Iterator

import numpy as np

from rtdecode._utils.addresses import DEFAULT_ADDRESS, FREE_PORT
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.settings import build_settings
from rtdecode.cli.support.checkup.findings import Finding
from rtdecode.cli.support.guiding import open_page, wait_for_enter
from rtdecode.closed_loop.loop_delay import (
    LATEST,
    LoopDelay,
    match_events,
    propose_settings,
    pulse_onsets,
)
from rtdecode.service.loop import Service
from rtdecode.service.monitor.stage import MonitorStage
from rtdecode.service.process import real_time_process
from rtdecode.service.stages.loop_check import LoopCheckStage
from rtdecode.service.stages.outputs.trigger_outputs import trigger_outputs
from rtdecode.service.stages.outputs.trigger_sender import TriggerOutput
from rtdecode.signal.rhythm.settings import USUAL_ALPHA, TriggerSettings
from rtdecode.streams.selection import StreamChoice

_OUTPUT_KEYS = {"serial": ("baud", "pulse"), "lsl": (), "zmq": (), "page": ()}
_NOTABLE_JITTER = 20.0  # degrees of alpha

log = logging.getLogger(__name__)


def check_loop(
    output: str, photodiode: str | None, n_triggers: int, choice: StreamChoice
) -> Iterator[Finding]:
    """Send triggers to the output that `--loop` names, and find them in the stream."""
    kind, outputs, address = _read_output(output)
    stage = LoopCheckStage(outputs, n_triggers, photodiode)
    monitor = MonitorStage(None) if kind == "page" else None

    def start_when_ready() -> None:
        stage.has_signal.wait()
        if monitor:
            open_page(f"{monitor.url}flash")
        wait_for_enter(f"Press Enter to send {n_triggers} triggers. They fire what is connected.")
        stage.may_start.set()

    try:
        service = Service(None, address, choice, [stage, monitor] if monitor else [stage])
        threading.Thread(target=start_when_ready, daemon=True).start()
        with real_time_process(service.stop):
            service.run()
    except UserError as error:
        yield Finding("FAIL", str(error))
        return
    yield from _findings(stage, photodiode)


def _read_output(text: str) -> tuple[str, list[TriggerOutput], str | None]:
    """Return the output's kind, its trigger outputs, and the ZeroMQ address that it needs."""
    parts = [part.partition("=") for part in text.split(",")]
    table = {key.strip().casefold(): value.strip() for key, _, value in parts}
    kind, *others = table
    is_known = kind in _OUTPUT_KEYS and set(others) <= set(_OUTPUT_KEYS[kind])
    if not is_known or (kind != "zmq" and bool(table[kind]) == (kind == "page")):
        raise UserError(
            f"--loop is '{text}'. Give serial=PORT, lsl=NAME, zmq, zmq=ADDRESS or page. A port "
            "may be followed by ,baud=N and ,pulse=SECONDS."
        )
    if kind == "page":
        return kind, [], FREE_PORT
    if kind == "zmq":
        return kind, [], table[kind] or DEFAULT_ADDRESS
    return kind, trigger_outputs(build_settings(table, TriggerSettings, source="--loop")), None


def _findings(stage: LoopCheckStage, photodiode: str | None) -> Iterator[Finding]:
    sent = np.array([o.trigger.due + o.late for o in stage.sender.outcomes if o.was_sent])
    if failure := _why_not_measured(stage, len(sent)):
        yield Finding("FAIL", failure)
        return
    yield from (Finding("note", problem) for problem in stage.problems)
    if n_skipped := len(stage.sender.outcomes) - len(sent):
        yield Finding("note", f"{n_skipped} triggers were not sent: the computer was too busy.")
    if photodiode:
        onsets = pulse_onsets(np.concatenate(stage.signal), np.concatenate(stage.times), sent)
        events = {f"in {photodiode}": onsets}
        seen = f"{photodiode} showed {len(onsets)} pulses. Check the sensor's place and its gain."
    else:
        events = {
            f"as '{text}' from '{name}'": np.array(t) for (name, text), t in stage.markers.items()
        }
        seen = (
            f"Markers heard: {listing(text for _, text in stage.markers)}. Check the cable, or "
            "name an analogue channel with --photodiode."
        )
    matched = {place: match_events(sent, times) for place, times in events.items()}
    locked = {place: delay for place, delay in matched.items() if delay.is_locked}
    if not locked:
        span = f"at a steady delay of up to {1000 * LATEST:.0f} ms"
        yield Finding("FAIL", f"Nothing followed the {len(sent)} triggers {span}. {seen}")
        return
    if len(locked) > 1:
        delays = (f"{1000 * delay.median:.1f} ms {place}" for place, delay in locked.items())
        text = f"Several markers followed the triggers: {listing(delays)}."
        yield Finding("note", f"{text} The latest is taken for the stimulus.")
    place = max(locked, key=lambda place: locked[place].median)
    yield from _figures(locked[place], place, np.array(stage.ages))


def _why_not_measured(stage: LoopCheckStage, n_sent: int) -> str | None:
    if stage.info is None:
        return " ".join(stage.problems) or "No samples came. Start the amplifier's connector."
    if stage.is_off_clock:
        return (
            f"The timestamps of {stage.info.name} do not follow LSL's clock, so no delay can be "
            "measured, and no trigger was sent. Stamp it with local_clock(), or replay at speed 1."
        )
    for name, error in stage.sender.failures.items():
        return f"Sending to {name} failed: {error}"
    if not n_sent:
        return "No trigger was sent: the check was stopped, or the computer is too busy."
    return None if stage.ages else f"{stage.info.name} stopped sending samples."


def _figures(delay: LoopDelay, place: str, ages: np.ndarray) -> Iterator[Finding]:
    n_found = len(delay.delays)
    text = f"Found {n_found} of {delay.n_sent} triggers {place}."
    yield Finding("ok" if n_found == delay.n_sent else "note", text)
    low, high = 1000 * delay.delays.min(), 1000 * delay.delays.max()
    yield Finding(
        "ok", f"Delay: median {1000 * delay.median:.1f} ms, from {low:.1f} to {high:.1f}."
    )
    degrees = 360 * USUAL_ALPHA * delay.jitter
    text = f"Jitter: {1000 * delay.jitter:.1f} ms (SD), or {degrees:.0f}° at {USUAL_ALPHA:g} Hz."
    if degrees > _NOTABLE_JITTER:
        yield Finding("note", f"{text} It adds to the phase error, and no lead removes it.")
    else:
        yield Finding("ok", text)
    if delay.median < -delay.jitter:
        yield Finding(
            "note",
            "The stimuli are stamped before their triggers, so the stream's timestamps are at "
            f"least {-1000 * delay.median:.1f} ms early. Add --device delay={delay.median:.4f} "
            "here and to serve.",
        )
    usual, oldest = 1000 * np.percentile(ages, (50, 99))
    text = f"A chunk's oldest sample arrives {usual:.1f} ms old; 99% within {oldest:.1f} ms."
    yield Finding("ok", text)
    output_delay, lead = propose_settings(delay, ages)
    yield Finding("ok", f"For [trigger]: output_delay = {output_delay:g} and lead = {lead:g}")
