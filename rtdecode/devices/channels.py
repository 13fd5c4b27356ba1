"""Determining the names, kinds and units of channels, in the same way for files and streams."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtdecode._utils.errors import UserError, listing, suggestion
from rtdecode._utils.names import channel_key, electrode_name, matches
from rtdecode.data import SignalInfo
from rtdecode.devices.caps import cap_names, cap_size
from rtdecode.devices.description import Channel
from rtdecode.devices.kinds import VOLTAGES, channel_kinds, kind_by_label, undeclared_eeg
from rtdecode.devices.overrides import DeviceArguments, Overrides, addressed_settings, addresses

_MICROVOLTS_IN = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_UNIT_WORDS = (("micro", "u"), ("mu", "u"), ("µ", "u"), ("μ", "u"), ("milli", "m"), ("nano", "n"))
_GAZE_PARTS = {"screenx": "x", "screeny": "y", "diameter": "pupil", "area": "pupil"}
_PADDING = " \t\r\n\0\xa0"
# Neuromag files, and MNE's readers, add these to the channels of the single trigger lines.
_SUMS_OF_LINES = ("STI 014", "STI101")


@dataclass(frozen=True)
class ChannelLayout:
    """What the columns of a signal mean.

    Attributes
    ----------
    info : SignalInfo
        The rate, and the channels' names and kinds.
    scales : ndarray, shape (n_channels,)
        The factors that turn raw values into µV, for voltages.
    triggers : tuple of int
        The columns that hold trigger codes.
    notes : tuple of str
        What was assumed about the channels, or is doubtful.
    """

    info: SignalInfo
    scales: np.ndarray
    triggers: tuple[int, ...]
    notes: tuple[str, ...] = ()


def lay_out(
    name: str,
    rate: float,
    channels: Sequence[Channel],
    overrides: Overrides,
    *,
    device: str = "generic",
    stream_type: str = "",
    guess: bool = True,
    counts: bool = False,
) -> ChannelLayout:
    """Determine a signal's layout from what is declared, then its labels, then the overrides.

    Parameters
    ----------
    name : str
        The signal's name.
    rate : float
        Its declared rate in Hz.
    channels : sequence of Channel
        What the source declares about each channel.
    overrides : Overrides
        The user's settings.
    device : str
        The name of the device profile.
    stream_type : str
        LSL's content type, which decides for channels that declare no type.
    guess : bool
        Whether a label such as `HEOG` may decide a channel's kind.
    counts : bool
        Whether the samples are integer counts. Only then is a channel's scaling factor used:
        connectors that send floats state it too, but have already applied it.

    Returns
    -------
    layout : ChannelLayout
    """
    channels = [_as_gaze(Channel(*(text.strip(_PADDING) for text in own))) for own in channels]
    labels = unique_labels(
        [channel.label or str(index + 1) for index, channel in enumerate(channels)]
    )
    kinds = channel_kinds(channels, stream_type, guess)
    assumed = undeclared_eeg(channels, kinds, stream_type) if guess else []
    for index in assumed:
        kinds[index] = "eeg"
    if device == "biosemi":
        # Live, the loose electrodes are EX1 to EX8 whatever a file calls them.
        for index in range(cap_size(labels), len(labels)):
            kinds[index] = "misc" if kinds[index] == "eeg" else kinds[index]
    names = cap_names(labels, overrides.cap) if device == "biosemi" or overrides.cap else labels
    names = _electrode_names(names)
    renamed = _renamed(list(names), labels, kinds, overrides, name)
    for index, (old, new) in enumerate(zip(names, renamed, strict=True)):
        if new != old:
            kinds[index] = kind_by_label(new) or kinds[index]
    names = renamed
    for pattern, chosen in overrides.kind.items():
        for index in _matching(pattern, names, labels):
            kinds[index] = chosen
            assumed = [other for other in assumed if other != index]
    triggers = [index for index, kind in enumerate(kinds) if kind == "trigger"]
    if not overrides.lines:
        triggers = [index for index in triggers if labels[index] in _SUMS_OF_LINES][:1] or triggers
    if overrides.trigger:
        triggers = _matching(overrides.trigger, names, labels)
        if not triggers and overrides.trigger.casefold() != "none":
            hint = suggestion(overrides.trigger, names)
            raise UserError(f"{name} has no trigger channel '{overrides.trigger}'. {hint}")
        for index in triggers:
            kinds[index] = "trigger"
    scales = [
        _scale(channel, kind, overrides, counts)
        for channel, kind in zip(channels, kinds, strict=True)
    ]
    meta: dict[str, object] = {"device": device}
    if names != labels:
        meta["labels"] = tuple(labels)
    info = SignalInfo(name, overrides.rate or rate, tuple(names), tuple(kinds), meta)
    notes = []
    if taken := [names[index] for index in assumed if kinds[index] == "eeg"]:
        notes.append(
            f"{listing(taken)} of {name} were taken for EEG, since it declares no other. If they "
            "are something else, pass --device kind.NAME=emg, eog or misc."
        )
    elif guess and not overrides.kind and _lacks_its_eeg(info, stream_type):
        notes.append(
            f"No channel of {name} is declared as EEG: {listing(names)}. Name those that are with "
            "--device kind.NAME=eeg, where * stands for any text."
        )
    return ChannelLayout(info, np.array(scales), tuple(triggers), tuple(notes))


def unmatched_channels(device: DeviceArguments, signals: Sequence[SignalInfo]) -> list[str]:
    """Return a warning for each `kind.` or `rename.` setting that fits no channel.

    Parameters
    ----------
    device : str | path-like | dict | list | None
        The values of `--device`.
    signals : sequence of SignalInfo
        The signals at hand, with those settings applied.

    Returns
    -------
    warnings : list of str
    """
    warnings = []
    for stream, settings in addressed_settings(device):
        # A stream may also be addressed by its type, which a `SignalInfo` does not hold.
        meant = [info for info in signals if addresses(stream, info.name, "")] or [
            info for info in signals if not stream or stream.casefold() in info.kinds
        ]
        names = [name for info in meant for name in info.channels]
        labels = [label for info in meant for label in info.labels]
        for key in ("rename", "kind") if meant else ():
            for pattern, value in settings.get(key, {}).items():
                if not _matching(pattern, names, labels) and (key == "kind" or value not in names):
                    warnings.append(
                        f"--device {key}.{pattern} fits no channel, and has no effect. "
                        f"{suggestion(pattern, names)}"
                    )
    return warnings


def microvolts_in(unit: str) -> float | None:
    """Return the size of a unit in µV, or None if it is not a voltage."""
    text = unit.strip().strip("[]()").lower().replace("â", "")
    if re.fullmatch(r"0|-[369]", text):  # mne-lsl states a power of ten of volts.
        return 10.0 ** (6 + int(text))
    if power := re.fullmatch(r"(?:1e|10\^)(-0?[369]) ?v?", text):
        return 10.0 ** (6 + int(power[1]))
    for word, letter in _UNIT_WORDS:
        text = text.replace(word, letter)
    return _MICROVOLTS_IN.get(re.sub(r"[ -]?volts?$", "v", text))


def _lacks_its_eeg(info: SignalInfo, stream_type: str) -> bool:
    """Return whether a source that should hold EEG has only channels of no known use."""
    is_expected = stream_type.casefold() in ("", "eeg", "exg") and info.rate >= 100
    unexplained = [name for name in info.channels_of("misc") if not kind_by_label(name)]
    return is_expected and bool(unexplained) and set(info.kinds) <= {"misc", "trigger"}


def _electrode_names(labels: Sequence[str]) -> list[str]:
    """Shorten clinical labels, except those that differ only in their reference."""
    names = [electrode_name(label) for label in labels]
    totals = Counter(map(channel_key, names))
    return [
        name if totals[channel_key(name)] == 1 else label
        for name, label in zip(names, labels, strict=True)
    ]


def _as_gaze(channel: Channel) -> Channel:
    """Name a channel that follows XDF's gaze metadata, unless its position is not in pixels."""
    eye, part = channel.eye.casefold(), _GAZE_PARTS.get(channel.type.casefold())
    in_pixels = part == "pupil" or channel.unit.casefold() in ("", "px", "pixel", "pixels")
    return Channel(f"{eye}_{part}") if eye in ("left", "right") and part and in_pixels else channel


def _scale(channel: Channel, kind: str, overrides: Overrides, counts: bool) -> float:
    if kind == "trigger":
        return 1.0
    if kind in VOLTAGES and overrides.scale:
        return overrides.scale
    if kind in VOLTAGES and overrides.unit:
        if (scale := microvolts_in(overrides.unit)) is None:
            raise UserError(f"'{overrides.unit}' is not a unit. Choose from: V, mV, uV, nV.")
        return scale
    if kind not in VOLTAGES and channel.unit == "0":
        return 1.0
    is_stated = counts and re.fullmatch(r"\d*\.?\d+(e-?\d\d?)?", channel.scaling_factor)
    factor = float(channel.scaling_factor) if is_stated else 1.0
    return (microvolts_in(channel.unit) or 1.0) * (factor or 1.0)


def _renamed(
    names: list[str], labels: list[str], kinds: list[str], overrides: Overrides, source: str
) -> list[str]:
    if overrides.names:
        eeg = [index for index, kind in enumerate(kinds) if kind == "eeg"]
        columns = range(len(names)) if len(overrides.names) == len(names) else eeg
        if len(overrides.names) != len(columns):
            raise UserError(
                f"--device names gives {len(overrides.names)} names, but {source} has {len(eeg)} "
                f"EEG channels of {len(names)}: {listing(names)}. Give one name for each."
            )
        for index, name in zip(columns, overrides.names, strict=True):
            names[index] = name
    renamed = list(names)
    for old, new in overrides.rename.items():
        for index in _matching(old, names, labels):
            renamed[index] = new
    return renamed


def _matching(pattern: str, names: Sequence[str], labels: Sequence[str]) -> list[int]:
    """Return the channels whose name fits the pattern, or else those whose device label does."""
    for known in (names, labels):
        keys = map(channel_key, known)
        if picks := [i for i, key in enumerate(keys) if matches(channel_key(pattern), key)]:
            return picks
    return []


def unique_labels(labels: Sequence[str]) -> list[str]:
    """Number the labels that repeat, as MNE does, so that each channel can be asked for."""
    totals, seen = Counter(map(channel_key, labels)), Counter[str]()
    unique = []
    for label in labels:
        key = channel_key(label)
        while totals[key] > 1 and f"{key}-{seen[key]}" in totals:
            seen[key] += 1
        unique.append(f"{label}-{seen[key]}" if totals[key] > 1 else label)
        seen[key] += 1
    return unique
