"""Turning a stream's raw chunks into microvolts and markers."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode._utils.names import channel_key
from rtdecode.data import Marker, SignalInfo
from rtdecode.devices.channels import ChannelLayout, lay_out
from rtdecode.devices.checks import StreamChecks
from rtdecode.devices.description import StreamDescription
from rtdecode.devices.kinds import VOLTAGES
from rtdecode.devices.overrides import Overrides
from rtdecode.devices.trigger_channels import TriggerChannels

Converted = tuple[np.ndarray, np.ndarray, list[Marker]]

NO_SAMPLES = np.empty((0, 0))
NO_STAMPS = np.empty(0)
_SECONDS_IN = {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}


class DeviceProfile:
    """Converts one stream's raw chunks. It keeps state, so each connection needs its own.

    This base class ignores the stream. Make profiles with `profile_for`.

    Attributes
    ----------
    role : str
        `signal`, `markers`, `output` (the results of an rtdecode service) or `ignored`.
    info : SignalInfo
        The layout of the converted samples. Only signals have it.
    description : StreamDescription
        The stream's header.
    overrides : Overrides
        The user's settings for this stream.
    device : str
        The name of the device, or `generic`.
    delay : float
        Seconds that are subtracted from timestamps.
    time_unit : float
        The unit of its raw timestamps, in seconds.
    trigger_columns : tuple of int
        The columns of a signal that are decoded into markers.
    defers_checks : bool
        Set it to have `convert` leave the checks of the samples to `check_last_chunk`.
    """

    role = "ignored"
    info: SignalInfo  # of signals only
    trigger_columns: tuple[int, ...] = ()
    defers_checks = False

    def __init__(self, description: StreamDescription, overrides: Overrides, device: str) -> None:
        self.description = description
        self.overrides = overrides
        self.device = device
        self.delay = overrides.delay
        self.time_unit = _SECONDS_IN.get(overrides.time or "s", 1.0)

    def convert(self, chunk: Any, stamps: np.ndarray) -> Converted:
        """Convert the next chunk. The result does not depend on the chunk size.

        Parameters
        ----------
        chunk : array-like, shape (n_samples, n_raw_channels)
            Values as the stream sends them.
        stamps : ndarray, shape (n_samples,)
            Timestamps in seconds.

        Returns
        -------
        samples : ndarray, shape (n_kept, n_channels)
            Floats in the order of `info.channels`, with voltages in µV. Empty unless the stream is
            a signal. It may be `chunk` itself.
        stamps : ndarray, shape (n_kept,)
            Their timestamps, less `delay`. It may be the argument itself.
        markers : list of Marker
            The events in a marker stream or in trigger channels. A trigger that begins at the
            chunk's last sample comes with the next chunk.
        """
        return NO_SAMPLES, NO_STAMPS, []

    def check_last_chunk(self) -> None:
        """Check what `convert` last gave, which must not have been overwritten since."""

    def finish(self) -> list[Marker]:
        """Return the markers that still wait for a later sample, when the stream has ended."""
        return []

    def in_seconds(self, stamps: np.ndarray) -> np.ndarray:
        """Return timestamps in seconds, less `delay`. It may be the argument itself."""
        if self.time_unit != 1:
            stamps = stamps * self.time_unit
        return stamps - self.delay if self.delay else stamps

    def true_rate(self) -> float | None:
        """Return a signal's rate in Hz, as far as its timestamps have shown it."""
        return None

    def channel_warnings(self) -> list[str]:
        """Return what was assumed about the channels, and what is odd about the triggers so far."""
        return []

    def flags(self) -> dict[str, object]:
        """Return the device's reports on its own state, such as a low battery, for `status`."""
        return {}

    def warnings(self) -> list[str]:
        """Return the stream's current problems, each with its remedy."""
        return []

    def repeats(self, signal: "DeviceProfile") -> bool:
        """Return whether this is a marker stream that duplicates a trigger channel of `signal`."""
        return False


class OutputProfile(DeviceProfile):
    """The results of an rtdecode service, which are never used as input."""

    role = "output"


class SignalProfile(DeviceProfile):
    """A sampled signal. Float microvolts pass through untouched."""

    role = "signal"
    trigger_mask: int | None = None
    trigger_from_first_sample = True
    trigger_changes_only = False
    trusts_rate = False

    def __init__(self, description: StreamDescription, overrides: Overrides, device: str) -> None:
        super().__init__(description, overrides, device)
        layout = self.layout()
        self.info = layout.info
        self.trigger_columns = layout.triggers
        self._scales = None if (layout.scales == 1).all() else layout.scales
        self._layout_notes = layout.notes
        self._triggers = TriggerChannels(
            [self.info.channels[column] for column in layout.triggers],
            self.info.rate,
            overrides,
            self.trigger_mask,
            self.trigger_from_first_sample,
            self.trigger_changes_only,
        )
        # One channel, or neighbouring ones, can be sliced without a copy.
        first, n_triggers = (layout.triggers or (0,))[0], len(layout.triggers)
        is_range = layout.triggers == tuple(range(first, first + n_triggers))
        self._trigger_picks = slice(first, first + n_triggers) if is_range else [*layout.triggers]
        has_voltages = any(kind in VOLTAGES for kind in self.info.kinds)
        self.checks_rate = has_voltages and not (overrides.rate or self.trusts_rate)
        self._checks = StreamChecks(self.info, self.checks_rate and self.info.rate > 0)
        self._unchecked: tuple[np.ndarray, np.ndarray] | None = None

    def layout(self) -> ChannelLayout:
        """Determine the channels' names, kinds and scales. Called once, on construction."""
        stream = self.description
        return lay_out(
            stream.name,
            stream.rate,
            stream.channels,
            self.overrides,
            device=self.device,
            stream_type=stream.type,
            counts=stream.format.startswith("int"),
        )

    def convert(self, chunk: Any, stamps: np.ndarray) -> Converted:
        samples = self.in_microvolts(chunk)
        stamps = self.in_seconds(stamps)
        self._unchecked = samples, stamps
        if not self.defers_checks:
            self.check_last_chunk()
        if not self.trigger_columns:
            return samples, stamps, []
        return samples, stamps, self._triggers.push(chunk[:, self._trigger_picks], stamps)

    def check_last_chunk(self) -> None:
        if self._unchecked:
            self._checks.push(*self._unchecked)
            self._unchecked = None

    def finish(self) -> list[Marker]:
        return self._triggers.finish()

    def true_rate(self) -> float:
        return self._checks.rate

    def in_microvolts(self, chunk: np.ndarray) -> np.ndarray:
        """Scale a chunk, shape (n_samples, n_channels), without changing the profile's state."""
        if self._scales is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                return chunk * self._scales
        return chunk if chunk.dtype.kind == "f" else chunk.astype(np.float64)

    def warnings(self) -> list[str]:
        return [*self._checks.warnings(), *self.device_warnings(), *self.channel_warnings()]

    def channel_warnings(self) -> list[str]:
        return [*self._layout_notes, *self._triggers.warnings(self.info.name)]

    def device_warnings(self) -> list[str]:
        """Return the warnings that are specific to this device."""
        return []

    def column_of(self, label: str) -> int | None:
        """Return the column that has this label in the header, or None."""
        keys = [channel_key(declared) for declared in self.description.labels]
        return keys.index(label.casefold()) if label.casefold() in keys else None


class OwnSignalProfile(SignalProfile):
    """A signal that rtdecode wrote or replays.

    Its declared kinds are trusted. Its trigger channels are not decoded unless the user names one,
    because their events are already in a marker stream.
    """

    trusts_rate = True

    def __init__(
        self,
        description: StreamDescription,
        overrides: Overrides,
        device: str,
        meta: dict[str, object],
    ) -> None:
        self._meta = meta
        super().__init__(description, overrides, device)

    def layout(self) -> ChannelLayout:
        stream = self.description
        layout = lay_out(stream.name, stream.rate, stream.channels, self.overrides, guess=False)
        info = replace(layout.info, meta={**layout.info.meta, **self._meta})
        return ChannelLayout(info, layout.scales, layout.triggers if self.overrides.trigger else ())
