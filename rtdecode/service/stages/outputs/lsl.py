"""Results as LSL streams, for LabRecorder, MATLAB and others."""

from __future__ import annotations

import socket
import time
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.client.topics import TOPICS
from rtdecode.devices.recognition import OUTPUT_SOURCE
from rtdecode.service.messages import as_samples, posterior_labels
from rtdecode.service.stage import Stage
from rtdecode.streams.lsl import StreamInfo, StreamOutlet

if TYPE_CHECKING:
    from rtdecode.model import Model

_BUFFER_SECONDS = 60
_LINGER = 0.5  # s
_MIN_CHUNK = 4  # samples; fewer are pushed one by one, which is faster


class LslOutput(Stage):
    """Send messages as LSL streams, as their rows in `TOPICS` say.

    Parameters
    ----------
    name : str
        The streams are `<name>-events` for text, and `<name>-<topic>` for samples.
    topics : iterable of str
        The topics that the service's stages publish. Their outlets open at the start, so that a
        consumer can connect before the first sample. That of `posterior` comes with the model.
    """

    def __init__(self, name: str, topics: Iterable[str] = ()) -> None:
        check_stream_name(name)
        self._name = name
        self._numeric = [TOPICS[topic] for topic in topics if TOPICS[topic].lsl == "samples"]
        self._outlets: dict[str, StreamOutlet] = {}
        self._layout: tuple[tuple[str, ...], float] | None = None
        self._encode = msgspec.json.Encoder(enc_hook=lambda value: value.tolist()).encode

    def open(self) -> None:
        self._open("events", ("message",), 0.0, "string")
        for topic in self._numeric:
            self._open(topic.name, topic.channels, 0.0)

    def use_model(self, model: Model) -> None:
        is_trial_locked = model.trials is not None
        labels = posterior_labels(model.classes, is_trial_locked)
        layout = labels, 0.0 if is_trial_locked else model.step_rate
        # A swap between like models keeps the outlet, and with it the connections.
        if layout != self._layout:
            self._layout = layout
            self._open("posterior", *layout)

    def message(self, topic: str, fields: dict[str, Any]) -> None:
        is_text = topic in TOPICS and TOPICS[topic].lsl == "text"
        outlet = self._outlets.get("events" if is_text else topic)
        if outlet is None or not outlet.have_consumers():
            return
        if is_text:
            outlet.push_sample([f"{topic} {self._encode(fields).decode()}"], fields["t"])
            return
        samples, stamps = as_samples(topic, fields)
        if len(stamps) < _MIN_CHUNK:
            for sample, stamp in zip(samples, stamps, strict=True):
                outlet.push_sample(sample, stamp)
        else:
            outlet.push_chunk(np.array(samples, dtype=np.float64), stamps)

    def close(self) -> None:
        let_inlets_finish(self._outlets.values())
        self._outlets.clear()

    def _open(self, part: str, labels: Sequence[str], rate: float, kind: str = "double64") -> None:
        self._outlets.pop(part, None)
        name = f"{self._name}-{part}"
        self._outlets[part] = open_outlet(name, f"rtdecode.{part}", labels, rate, kind)


def check_stream_name(name: str) -> None:
    if not name.strip() or not name.isprintable() or "'" in name:
        raise UserError(f"{name!r} cannot name an LSL stream. Use letters, digits and -.")


def open_outlet(
    name: str, content: str, labels: Sequence[str], rate: float, channel_format: str
) -> StreamOutlet:
    """Open an outlet that no service takes for an input. `content` is the stream's type."""
    source = f"{OUTPUT_SOURCE}-{socket.gethostname()}-{name}"
    info = StreamInfo(name, content, len(labels), rate, channel_format, source)
    channels = info.desc().append_child("channels")
    for label in labels:
        channels.append_child("channel").append_child_value("label", label)
    return StreamOutlet(info, max_buffered=_BUFFER_SECONDS)


def let_inlets_finish(outlets: Iterable[StreamOutlet]) -> None:
    """When an outlet closes, its inlets lose the samples that were not yet pulled."""
    if any(outlet.have_consumers() for outlet in outlets):
        time.sleep(_LINGER)
