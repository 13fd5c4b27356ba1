"""Telling electrodes from the other channels, by declared type and by label."""

import re
from collections.abc import Sequence

from rtdecode._utils.names import channel_key, electrode_key
from rtdecode.devices.description import Channel

VOLTAGES = ("eeg", "emg", "eog")

_EXG = r"exg?[ _]?\d{1,2}(_box\d)?"
_KINDS_BY_LABEL = {
    "trigger": r"(trig(ger)?s?|trg|stim(ulus)?|sti|markers?|events?)[ _]?\d*|status|trigger ?stream"
    r"|devicetrigger|stetriggerin|(ttl|din)[ _]?\d*|(hardware|hw)[ _]?(marker|trigger)s?"
    r"|(trigger|marker|event|stim(ulus)?)[ _]?(code|value|id|channel|in|hardware)(int)?",
    "eog": r".*eog.*|[hv]e[gor]?[lrbu]?",
    "emg": r".*emg.*",
    "gaze": r"(left|right)_[xy]",
    "pupil": r"(left|right)_pupil",
    "misc": r".*(ecg|ekg|aux|gsr|ppg|resp|counter|battery|photo).*"
    r"|.*(time[ _]?stamp|clock|interpolat|quality|impedance|validation|rssi).*"
    r"|(acc(el\w*)?|gyro\w*|mag(netometer)?)[ _.-]?([xyz]|\d*)|[xyz]_dir|exg?[ _]?[1-8](_box\d)?"
    r"|(aib|ana|erg|eda|temp|plet)\d*(_box\d)?|mkidx|stesync|spo2|pulse|sync|flags?"
    r"|(sample|packet|package|frame|seq(uence)?)s?[ _]?(index|number|num|no|id|count)?"
    r"|index|count|cnt|unnamed: \d+|epoch|trial|marker[ _]?(index|type|time)|[ce]q[._]\w+"
    r"|((lsl|unix|device|system)[ _]?)?times?([ _]?\(?(s|ms|us)\)?)?|pixels_per_degree_[xy]"
    # Emotiv's contact quality, motion, band powers, detections and its SDK's own values.
    r"|raw[ _]?cq|(mot|pow|pm|mc|fe)\.[a-z].*|func_(id|value)|sync_signal",
}
_KINDS_BY_TYPE = {
    **{kind: kind for kind in ("eeg", "emg", "eog", "gaze", "pupil")},
    **dict.fromkeys(("trigger", "triggers", "trig", "trg", "stim", "marker", "markers"), "trigger"),
    **dict.fromkeys(("ecog", "seeg", "dbs", "ieeg", "lfp"), "eeg"),
    **dict.fromkeys(("heog", "veog"), "eog"),
}
_OTHER_STREAMS = re.compile(
    r"gaze|eye.*|ec?k?g|ppg|acc.*|gyro.*|audio|video.*|mocap|nirs|gsr|eda|position|imp.*|resp.*"
    r"|control|.*quality|misc|aux|motion|band.?power|performance.?metrics"
)
# Declared types that do not say what was measured.
_VAGUE_TYPES = re.compile(r"|exg|misc|bio|voltage|electrodes?|ref|raw|analog|data|signal|unknown")
_SCALP_SITE = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|aff|ffc|fcc|ccp|cpp|ppo)(z|\d0?h?)")
# Emotiv's prefixes, which its other columns share with the EEG, and MNE's number of a repeated name
_AFFIXES = re.compile(r"^(eeg\.|i?ed_)|-\d+$")


def channel_kinds(channels: Sequence[Channel], stream_type: str, guess: bool) -> list[str]:
    """Return each channel's kind, from its declared type, its label and the stream's type.

    Parameters
    ----------
    channels : sequence of Channel
        What the source declares.
    stream_type : str
        LSL's content type, which decides for channels that declare no type.
    guess : bool
        Whether a label such as `HEOG` may decide.

    Returns
    -------
    kinds : list of str
    """
    return [_kind(channel, stream_type, guess) for channel in channels]


def undeclared_eeg(
    channels: Sequence[Channel], kinds: Sequence[str], stream_type: str
) -> list[int]:
    """Return the `misc` channels that must be the EEG, since the source has no other.

    These are a general-purpose amplifier's `EXG1`, `EXG2` and so on, which beside a cap would be
    loose electrodes, and scalp sites whose declared type says nothing.
    """
    is_exg = [
        bool(re.fullmatch(_EXG, channel_key(channel.label))) or channel.type.casefold() == "exg"
        for channel in channels
    ]
    has_eeg = any(kind == "eeg" and not exg for kind, exg in zip(kinds, is_exg, strict=True))
    if has_eeg or not may_be_eeg(stream_type):
        return []
    return [
        index
        for index, channel in enumerate(channels)
        if kinds[index] == "misc"
        and (channel.type.casefold() == "eeg" or _VAGUE_TYPES.fullmatch(channel.type.casefold()))
        and (is_scalp_site(channel.label) or (is_exg[index] and not names_a_sensor(channel.label)))
    ]


def may_be_eeg(stream_type: str) -> bool:
    """Return whether undescribed channels in a stream of this type are taken for EEG."""
    return _kind(Channel(), stream_type, guess=True) == "eeg"


def is_signal_type(stream_type: str) -> bool:
    """Return whether a stream's type names a measurement, such as `EEG` or `Audio`."""
    key = stream_type.casefold()
    is_open = key in ("misc", "control") or key.startswith("respons")
    is_known = _KINDS_BY_TYPE.get(key, "trigger") != "trigger" or _OTHER_STREAMS.fullmatch(key)
    return bool(is_known) and not is_open


def is_scalp_site(label: str) -> bool:
    """Return whether a label is spelt like a site of the 10-05 system."""
    return bool(_SCALP_SITE.fullmatch(electrode_key(label)))


def names_a_sensor(label: str) -> bool:
    """Return whether a label says that its channel is no EEG. `EXG1` leaves that open."""
    return kind_by_label(label) is not None and not re.fullmatch(_EXG, channel_key(label))


def kind_by_label(label: str) -> str | None:
    """Return the kind that a label such as `HEOG` implies, or None."""
    key = _AFFIXES.sub("", channel_key(label))
    return next(
        (kind for kind, pattern in _KINDS_BY_LABEL.items() if re.fullmatch(pattern, key)), None
    )


def kind_by_type(declared: str) -> str | None:
    """Return the kind that a declared type such as `VEOG` implies, or None."""
    return _KINDS_BY_TYPE.get(declared.casefold())


def _kind(channel: Channel, stream_type: str, guess: bool) -> str:
    kind = kind_by_type(channel.type)
    # Many sources call every channel EEG, so a label such as HEOG overrules that type.
    if kind not in (None, "eeg") or not guess:
        return kind or "misc"
    if by_label := kind_by_label(channel.label):
        return by_label
    if kind or channel.type.casefold() not in ("", "data", "signal", "unknown"):
        return kind or "misc"
    if _OTHER_STREAMS.fullmatch(stream_type.casefold()):
        return "misc"
    by_stream = kind_by_type(stream_type)
    return by_stream if by_stream in VOLTAGES else "eeg"
