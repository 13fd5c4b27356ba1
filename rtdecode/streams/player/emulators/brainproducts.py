"""A recording as Brain Products' connectors would send it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rtdecode._utils.names import marker_key
from rtdecode.data import Marker, Signal
from rtdecode.devices import Channel, StreamDescription, marker_description
from rtdecode.devices.brainproducts import BRAINAMP_NATIVE_RATE
from rtdecode.streams.player.emulators.amplifier import (
    TriggerPort,
    chunked,
    last_of_chunk,
    marked_samples,
    times_of,
)
from rtdecode.streams.player.outlets import OutletChunk, OutletPlan, Repetition, text_outlet


class _Connector(NamedTuple):
    name: str
    source_id: str
    marker_name: str
    marker_source_id: str
    chunk_size: int


_LIVEAMP = "LiveAmpSN-000000-0001"
_RDA = "RDA 127.0.0.1:51244"
CONNECTORS = {
    "actichamp": _Connector(
        "actiCHamp-00000001", "00000001", "actiCHampMarkers-00000001", "00000001", 10
    ),
    "brainamp": _Connector(
        "BrainAmpSeries",
        "BrainAmpSeries_SR-{rate:f}",
        "BrainAmpSeries-Markers",
        "BrainAmpSeries_markers",
        50,
    ),
    "liveamp": _Connector(_LIVEAMP, _LIVEAMP, _LIVEAMP + "-{port}", _LIVEAMP + "_{port}", 10),
    "rda": _Connector("BrainVision RDA", _RDA, "BrainVision RDA Markers", f"{_RDA} Marker", 10),
}

_JITTER = 0.0005
_GRAVITY = (0.0, 0.0, 1000.0)

# A channel after the EEG, and a function from sample indices and the repetition to its values.
_ExtraChannel = tuple[Channel, Callable[[np.ndarray, Repetition], np.ndarray | float]]


def emulate_brain_products(
    device: str, signal: Signal, markers: Sequence[Marker], sampled_triggers: bool
) -> list[OutletPlan]:
    """Plan the signal outlet and the marker outlet of one of `CONNECTORS`."""
    connector, info = CONNECTORS[device], signal.info
    # The actiCHamp connector reads the clock before it waits for the chunk.
    early = connector.chunk_size / info.rate if device == "actichamp" else 0.0
    if device == "rda":
        events, extras, port_label = *_rda_markers(signal, markers), ""
    else:
        port = TriggerPort(signal, markers, bits=16)
        # LiveAmp's own input is one bit; larger codes need its trigger extension.
        port_label = "STETriggerIn" if (port.values > 1).any() else "DeviceTrigger"
        events = list(zip(port.changes.tolist(), map(str, port.values), strict=True))
        extras = _extras(device, signal, port if sampled_triggers else None, port_label)
    extra_labels = {channel.label for channel, _ in extras}
    columns = [
        index
        for index, name in enumerate(info.channels)
        if info.kinds[index] != "trigger" and name not in extra_labels
    ]
    columns.sort(key=lambda index: device != "rda" and info.kinds[index] == "misc")
    channels = [
        Channel(info.channels[i], _type(device, info.kinds[i]), "microvolts") for i in columns
    ]
    description = StreamDescription(
        connector.name,
        "EEG",
        info.rate,
        "float32",
        (*channels, *(channel for channel, _ in extras)),
        connector.source_id.format(rate=info.rate),
        {"acquisition/manufacturer": "Brain Products"},
    )

    def chunks(repetition: Repetition) -> Iterator[OutletChunk]:
        for indices, values, due, stamps in chunked(signal, connector.chunk_size, _JITTER):
            added = [np.broadcast_to(make(indices, repetition), len(indices)) for _, make in extras]
            sent = np.column_stack([values[:, columns], *added])
            yield OutletChunk(due, sent, repetition.origin + stamps - early)

    marked = np.array([at for at, _ in events], int)
    if device == "actichamp":
        marked = last_of_chunk(marked, connector.chunk_size, signal.n_samples)
    times = (times_of(signal, marked) - early).tolist()
    header = marker_description(
        connector.marker_name.format(port=port_label),
        connector.marker_source_id.format(port=port_label),
    )
    texts = [(time, text) for time, (_, text) in zip(times, events, strict=True)]
    return [OutletPlan(description, chunks), text_outlet(header, texts)]


def _type(device: str, kind: str) -> str:
    if kind != "misc" or device == "rda":
        return "EEG"
    return "ExG" if device == "brainamp" else "AUX"


def _extras(
    device: str, signal: Signal, port: TriggerPort | None, port_label: str
) -> list[_ExtraChannel]:
    counter: _ExtraChannel = (
        Channel("SampleCounter", "SampleCounter"),
        lambda indices, repetition: indices + repetition.number * signal.n_samples,
    )
    trigger = {
        "actichamp": Channel("Markers", "Markers"),
        "brainamp": Channel("triggerStream", "AUX", "code"),
        "liveamp": Channel(port_label, "Trigger", "integer"),
    }[device]
    # BrainAmp decimates from 5000 Hz, so only edges on every `stride`-th sample survive.
    stride = max(1, round(BRAINAMP_NATIVE_RATE / signal.info.rate)) if device == "brainamp" else 1
    sampled: list[_ExtraChannel] = []
    if port:
        sampled = [(trigger, lambda at, repetition: np.where(at % stride == 0, port.edges(at), -1))]
    if device == "liveamp":
        motion = [_constant(f"ACC_{axis}", g) for axis, g in zip("XYZ", _GRAVITY, strict=True)]
        return [*motion, counter, *sampled]
    return [*sampled, counter] if device == "actichamp" else sampled


def _constant(label: str, milli_g: float) -> _ExtraChannel:
    return Channel(label, "ACC", "milliGs"), lambda indices, repetition: milli_g


def _rda_markers(
    signal: Signal, markers: Sequence[Marker]
) -> tuple[list[tuple[int, str]], list[_ExtraChannel]]:
    events = marked_samples(signal, markers)
    marked = np.array([at for at, _ in events], int)

    def counts(indices: np.ndarray, repetition: Repetition) -> np.ndarray:
        return np.where(np.isin(indices, marked), np.searchsorted(marked, indices, "right"), -1)

    texts = [(at, f"mk{n}={_description(text)}") for n, (at, text) in enumerate(events, start=1)]
    return texts, [(Channel("MkIdx", "Marker", "Counts (decimal)"), counts)]


def _description(text: str) -> str:
    key = marker_key(text)
    if key.isdecimal():
        return f"S{key:>3}"
    return f"R{key[1:]:>3}" if key[:1] == "R" and key[1:].isdecimal() else key
