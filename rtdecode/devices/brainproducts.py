"""Brain Products' actiCHamp, BrainAmp and LiveAmp connectors, and Recorder's RDA."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.devices.channels import ChannelLayout
from rtdecode.devices.description import StreamDescription
from rtdecode.devices.markers import MarkerProfile
from rtdecode.devices.overrides import Overrides
from rtdecode.devices.profiles import Converted, DeviceProfile, SignalProfile

BRAINAMP_NATIVE_RATE = 5000
_EXACT_IN_FLOAT32 = 2**24
_RDA_PREFIX = re.compile(r"^mk\d+=")
# LiveAmp has a marker stream for each of its trigger channels.
LIVEAMP_INPUTS = ("DeviceTrigger", "STETriggerIn", "STESync")


class BrainProductsProfile(SignalProfile):
    """A Brain Products signal. Its trigger channel is -1 except where the port changes."""

    trigger_changes_only = True

    def __init__(self, description: StreamDescription, overrides: Overrides, device: str) -> None:
        super().__init__(description, overrides, device)
        self._counter = self.column_of("SampleCounter")
        self._last_counter_value = np.nan
        self._n_lost = 0

    def layout(self) -> ChannelLayout:
        layout = super().layout()
        if self.overrides.trigger:
            return layout
        # RDA's channel counts markers and holds no codes; a decimating BrainAmp loses most edges.
        if self.device == "rda":
            kinds = tuple("misc" if kind == "trigger" else kind for kind in layout.info.kinds)
            return replace(layout, info=replace(layout.info, kinds=kinds), triggers=())
        if self.device == "brainamp" and self.description.rate < BRAINAMP_NATIVE_RATE:
            return replace(layout, triggers=())
        triggers = {*layout.triggers, self.column_of("triggerStream")} - {None}
        return replace(layout, triggers=tuple(sorted(triggers)))  # type: ignore[arg-type, type-var]

    def convert(self, chunk: Any, stamps: np.ndarray) -> Converted:
        if self._counter is not None and len(chunk):
            self._count_lost(chunk[:, self._counter])
        return super().convert(chunk, stamps)

    def flags(self) -> dict[str, object]:
        return {} if self._counter is None else {"counter_lost": self._n_lost}

    def _count_lost(self, counter: np.ndarray) -> None:
        previous, self._last_counter_value = self._last_counter_value, float(counter[-1])
        if self._last_counter_value - previous != len(counter):
            exact = np.where(np.abs(counter) < _EXACT_IN_FLOAT32, counter, np.nan)
            steps = np.diff(exact, prepend=previous)
            self._n_lost += int(np.sum(steps[steps > 1] - 1))


class BrainProductsMarkerProfile(MarkerProfile):
    """A marker stream. The direct connectors send `12`, then `0` on release; RDA `mk7=S 12`."""

    def marker_text(self, row: Any) -> str:
        text = _RDA_PREFIX.sub("", super().marker_text(row))
        return "" if self.device != "rda" and text.strip() == "0" else text

    def repeats(self, signal: DeviceProfile) -> bool:
        if not isinstance(signal, BrainProductsProfile) or signal.device != self.device:
            return False
        own, other = self.description, signal.description
        if self.device == "liveamp":
            return any(
                own.source_id == f"{other.source_id}_{label}"
                and signal.column_of(label) in signal.trigger_columns
                for label in LIVEAMP_INPUTS
            )
        same_amplifier = own.source_id == other.source_id or self.device == "brainamp"
        return same_amplifier and bool(signal.trigger_columns)
