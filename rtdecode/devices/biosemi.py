"""BioSemi's ActiveTwo, through App-BioSemi."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode.devices.channels import ChannelLayout
from rtdecode.devices.profiles import Converted, SignalProfile

INPUT_BITS = 0xFFFF
CMS_IN_RANGE = 1 << 20
BATTERY_LOW = 1 << 22
MK2 = 1 << 23
_SPEED_MODE = 1 << 17 | 1 << 18 | 1 << 19 | 1 << 21
_RESAMPLED_RATE = 512


class BioSemiProfile(SignalProfile):
    """An ActiveTwo stream. Its first channel is the signed status word, with held trigger codes."""

    trigger_mask = INPUT_BITS
    trigger_from_first_sample = False
    _status: int | None = None

    def layout(self) -> ChannelLayout:
        layout = super().layout()
        meta = {**layout.info.meta, "reference": "none"}
        return replace(layout, info=replace(layout.info, meta=meta))

    def convert(self, chunk: Any, stamps: np.ndarray) -> Converted:
        if len(chunk) and self.trigger_columns:
            word = float(chunk[-1, self.trigger_columns[0]])
            self._status = round(word) if math.isfinite(word) else None
        return super().convert(chunk, stamps)

    def flags(self) -> dict[str, object]:
        return {} if self._status is None else dict(status_flags(self._status))

    def device_warnings(self) -> list[str]:
        name = self.info.name
        warnings = [] if self._status is None else status_warnings(name, [self._status])
        if self.description.rate == _RESAMPLED_RATE and self.trigger_columns:
            warnings.append(
                f"{name} is resampled to 512 Hz, which corrupts trigger codes. "
                "Switch resampling off in the connector."
            )
        return warnings


def status_flags(word: int) -> dict[str, bool]:
    """Read `cms_in_range` and `battery_low` from a status word.

    A word with neither the Mk2 bit nor a speed mode holds only codes, and gives neither.
    """
    if not word & (MK2 | _SPEED_MODE):
        return {}
    return {"cms_in_range": bool(word & CMS_IN_RANGE), "battery_low": bool(word & BATTERY_LOW)}


def status_warnings(name: str, words: Iterable[int]) -> list[str]:
    """Return a warning for each fault that any of some status words reports.

    Sources disagree on the polarity of the live CMS bit, so it warns and never discards a sample.
    """
    flags = [status_flags(word) for word in words]
    warnings = []
    if not all(entry.get("cms_in_range", True) for entry in flags):
        warnings.append(f"{name}: CMS is out of range. Check the CMS and DRL electrodes.")
    if any(entry.get("battery_low") for entry in flags):
        warnings.append(f"{name}: the battery is low. Change it.")
    return warnings
