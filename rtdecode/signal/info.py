"""What a stream of samples holds, whether it comes from a file or from LSL."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from rtdecode.errors import UserError
from rtdecode.limits import MAX_CHANNELS, MAX_RATE, check_limit
from rtdecode.names import channel_key, find_channels


@dataclass(frozen=True)
class SignalInfo:
    """The layout of one signal.

    `kinds` has an entry a channel: eeg, emg, eog, gaze, pupil, trigger or misc (all eeg if left
    out). Voltages are in microvolts. A gaze signal has `left_x`, `left_y`, `left_pupil` and the
    same for `right`, for the eyes it tracks, in pixels and NaN where the eye is lost; and
    `pixels_per_degree_x` and `_y` as channels or in `meta`, if known. Rate 0 means irregular.
    """

    name: str
    rate: float
    channels: tuple[str, ...]
    kinds: tuple[str, ...] = ()
    meta: Mapping[str, object] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        check_limit(f"channels in {self.name}", len(self.channels), MAX_CHANNELS)
        if not 0 <= self.rate <= MAX_RATE:
            raise UserError(
                f"{self.name} has a rate of {self.rate:g} Hz. Give one up to {MAX_RATE:,.0f} Hz."
            )
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "kinds", tuple(self.kinds) or ("eeg",) * len(self.channels))

    def find(self, wanted: Sequence[str]) -> list[int]:
        """The position of each wanted channel, by name or else by the device's `meta["labels"]`."""
        labels = self.meta.get("labels")
        known = set(map(channel_key, self.channels))
        if isinstance(labels, Sequence) and len(labels) == len(self.channels):
            by_label = dict(zip(map(channel_key, labels), self.channels, strict=True))
            wanted = [
                name if channel_key(name) in known else by_label.get(channel_key(name), name)
                for name in wanted
            ]
        return find_channels(wanted, self.channels, self.name)

    def channels_of(self, kind: str) -> tuple[str, ...]:
        return tuple(
            name for name, its in zip(self.channels, self.kinds, strict=True) if its == kind
        )


class Marker(NamedTuple):
    """An event. `text` is as the source spelt it; compare through `names.marker_key`."""

    time: float
    text: str
    duration: float = 0.0
