"""Recognising a stream's device from its header, and writing headers for our own streams."""

import json
import re
from collections.abc import Container

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode._utils.settings import build_settings, merged
from rtdecode.data import Signal, SignalInfo
from rtdecode.devices.biosemi import BioSemiProfile
from rtdecode.devices.brainproducts import (
    LIVEAMP_INPUTS,
    BrainProductsMarkerProfile,
    BrainProductsProfile,
)
from rtdecode.devices.description import (
    Channel,
    StreamDescription,
    format_xml,
    parse_xml,
    set_field,
)
from rtdecode.devices.eyelink import LAYOUTS, EyeLinkProfile
from rtdecode.devices.kinds import VOLTAGES, is_signal_type, may_be_eeg
from rtdecode.devices.markers import MarkerProfile
from rtdecode.devices.overrides import DeviceArguments, Overrides, override_tables
from rtdecode.devices.profiles import (
    DeviceProfile,
    OutputProfile,
    OwnSignalProfile,
    SignalProfile,
)

_META_FIELD = "rtdecode/meta"
_OVERRIDES_FIELD = "rtdecode/overrides"
# The source id of an outlet with our own results starts with this, so that it is never an input.
OUTPUT_SOURCE = "rtdecode-output"
_BRAIN_PRODUCTS = {
    "actichamp": r"actichamp(markers)?-.*",
    "brainamp": r"brainampseries.*",
    "liveamp": r"liveampsn-.*",
    "rda": r"brainvision rda.*|rda \S+:\d+( marker)?",
}
_MARKER_TYPES = re.compile(r".*marker.*|events?|triggers?|stim|annotations", re.IGNORECASE)
_MARKER_WORDS = re.compile(
    r"marker|event|trig|stim|cue|(?<!de)(?<!en)code|label|annot", re.IGNORECASE
)
_MEASUREMENT_WORDS = re.compile(r"heart|rate|bpm|batt|temp|(?<![a-z])(hr|rr|ibi)", re.IGNORECASE)
_STREAM_TYPES = {"eeg": "EEG", "emg": "EMG", "eog": "EOG", "gaze": "Gaze"}


def profile_for(
    header: str | bytes | StreamDescription, device: DeviceArguments = None
) -> DeviceProfile:
    """Make the device profile for a stream.

    Parameters
    ----------
    header : str | bytes | StreamDescription
        The stream's header, as XML or parsed.
    device : str | path-like | dict | list | None
        The user's overrides, as for `read_recording`. They take precedence over any that a recorder
        stored in the header.

    Returns
    -------
    profile : DeviceProfile
        A new profile, which has seen no samples.

    Raises
    ------
    UserError
        If the header is malformed, or the overrides do not fit the stream.
    """
    stream = header if isinstance(header, StreamDescription) else StreamDescription.from_xml(header)
    overrides = build_settings(_settings(stream, device), Overrides, source="--device")
    name = overrides.device or _recognise(stream)
    role = overrides.role or _role(stream)
    if role in ("output", "ignored"):
        return (OutputProfile if role == "output" else DeviceProfile)(stream, overrides, name)
    if role == "markers":
        profile_class = BrainProductsMarkerProfile if name in _BRAIN_PRODUCTS else MarkerProfile
        profile = profile_class(stream, overrides, name)
        profile.is_tentative = not overrides.role and not _declares_markers(stream)
        return profile
    if stream.format == "string":
        raise UserError(f"{stream.name} holds text and cannot be a signal. Use role=markers.")
    if _META_FIELD in stream.fields and overrides.device is None:
        return OwnSignalProfile(stream, overrides, "generic", _stored(stream, _META_FIELD))
    if name == "biosemi":
        return BioSemiProfile(stream, overrides, name)
    if name in _BRAIN_PRODUCTS:
        return BrainProductsProfile(stream, overrides, name)
    return (EyeLinkProfile if name in LAYOUTS else SignalProfile)(stream, overrides, name)


def with_overrides(header: str | bytes, device: DeviceArguments) -> str:
    """Store the overrides in an XML header, so that a recording reads as the stream did."""
    root = parse_xml(header)
    if settings := _settings(StreamDescription.from_xml(header), device):
        set_field(root, f"desc/{_OVERRIDES_FIELD}", json.dumps(settings))
    return format_xml(root)


def signal_description(info: SignalInfo, format: str, source_id: str = "") -> StreamDescription:
    """Make the header with which rtdecode writes or replays a signal.

    Parameters
    ----------
    info : SignalInfo
        The signal's layout. `profile_for` recovers it from the header.
    format : str
        LSL's channel format.
    source_id : str
        LSL's identifier of the source.

    Returns
    -------
    description : StreamDescription
    """
    channels = tuple(
        Channel(name, _STREAM_TYPES.get(kind, kind), _unit(kind))
        for name, kind in zip(info.channels, info.kinds, strict=True)
    )
    type = next((type for kind, type in _STREAM_TYPES.items() if kind in info.kinds), "Misc")
    fields = {_META_FIELD: json.dumps(dict(info.meta), default=lambda value: value.tolist())}
    return StreamDescription(info.name, type, info.rate, format, channels, source_id, fields)


def marker_description(name: str, source_id: str = "") -> StreamDescription:
    """Make the header of an irregular marker stream with one string channel."""
    return StreamDescription(name, "Markers", 0.0, "string", (Channel(),), source_id)


def _settings(stream: StreamDescription, device: DeviceArguments) -> dict[str, object]:
    general, own = override_tables(device, stream.name, stream.type)
    return merged(merged(_stored(stream, _OVERRIDES_FIELD), _applicable(stream, general)), own)


def _applicable(stream: StreamDescription, general: dict[str, object]) -> dict[str, object]:
    """Select, from the settings addressed to no stream, those that apply to this one."""
    is_tracker = stream.type.casefold() == "gaze" or _recognise(stream) in LAYOUTS
    keys: Container[str] = general
    if _role(stream) != "signal":
        # The trigger port's wiring and delay are the same whichever way its codes arrive.
        keys = ("mask", "idle", "delay") if _recognise(stream) in _BRAIN_PRODUCTS else ()
    elif general.get("device") in LAYOUTS:
        keys = general if is_tracker or stream.type.casefold() not in VOLTAGES else ()
    elif is_tracker:
        keys = ()
    elif not may_be_eeg(stream.type):
        keys = ("unit", "scale", "rename", "kind", "delay")
    return {key: value for key, value in general.items() if key in keys}


def _stored(stream: StreamDescription, field: str) -> dict[str, object]:
    try:
        stored = json.loads(stream.fields.get(field, "{}"))
        return {
            key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()
        }
    except (ValueError, AttributeError, RecursionError):
        raise UserError(f"The header of the stream '{stream.name}' is damaged.") from None


def _role(stream: StreamDescription) -> str:
    if stream.source_id.startswith(OUTPUT_SOURCE) or stream.type.startswith("rtdecode"):
        return "output"
    if _META_FIELD in stream.fields:
        return "signal"
    if _recognise(stream) == "liveamp" and "STESync" in (
        stream.name.rpartition("-")[2],
        stream.source_id.rpartition("_")[2],
    ):
        return "ignored"  # It sends the code 1 for each pulse of a clock.
    return "markers" if _declares_markers(stream) or _may_hold_codes(stream) else "signal"


def _declares_markers(stream: StreamDescription) -> bool:
    is_code = stream.rate == 0 and stream.format.startswith("int") and len(stream.channels) == 1
    return stream.format == "string" or is_code or bool(_MARKER_TYPES.fullmatch(stream.type))


def _may_hold_codes(stream: StreamDescription) -> bool:
    """Return whether a numeric stream that does not say so is likely to hold markers."""
    words = f"{stream.name} {stream.type}"
    if is_signal_type(stream.type) or _recognise(stream) != "generic":
        return False
    if stream.rate == 0 and len(stream.channels) == 1:
        return bool(_MARKER_WORDS.search(words)) or not _MEASUREMENT_WORDS.search(words)
    may_be_named = stream.rate == 0 or len(stream.channels) == 1
    return bool(_MARKER_WORDS.search(words if may_be_named else stream.type))


def _recognise(stream: StreamDescription) -> str:
    """Name the device. Labels come first, since users rename streams and programs reuse names."""
    labels = stream.labels
    if _META_FIELD in stream.fields:
        return "generic"
    if labels[0].removesuffix("_Box1") == "Trig1":
        return "biosemi"
    for device, meanings in LAYOUTS.items():
        unlabelled = not any(labels) and len(labels) == len(meanings)
        if set(meanings) <= set(labels) or (unlabelled and stream.name == "EyeLink"):
            return device
    for device, pattern in _BRAIN_PRODUCTS.items():
        if any(re.fullmatch(pattern, text.casefold()) for text in (stream.name, stream.source_id)):
            return device
    if stream.fields.get("acquisition/model", "").casefold() in _BRAIN_PRODUCTS:
        return stream.fields["acquisition/model"].casefold()
    for device, label in (("rda", "MkIdx"), ("brainamp", "triggerStream")):
        if labels[-1] == label:
            return device
    if "SampleCounter" in labels:
        return "liveamp" if {*labels} & {"ACC_X", *LIVEAMP_INPUTS} else "actichamp"
    return "generic"


def _unit(kind: str) -> str:
    return "microvolts" if kind in VOLTAGES else "pixels" if kind == "gaze" else ""


def exact_format(signal: Signal) -> str:
    """Return `float32` if the signal's samples have that type, and otherwise `double64`."""
    return "float32" if signal.reader(0, 1).dtype == np.float32 else "double64"
