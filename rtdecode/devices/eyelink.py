"""EyeLink trackers, through App-EyeLink or neurobooth's relay."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.data import SignalInfo
from rtdecode.devices.channels import ChannelLayout
from rtdecode.devices.profiles import Converted, SignalProfile

MISSING = -32768.0
CHANNELS = (
    *(f"{eye}_{part}" for eye in ("left", "right") for part in ("x", "y", "pupil")),
    "pixels_per_degree_x",
    "pixels_per_degree_y",
)
KINDS = ("gaze", "gaze", "pupil") * 2 + ("misc", "misc")

# Each relay's labels in the order it sends them, with what they hold.
LAYOUTS = {
    "eyelink": {
        "leftEyeX": "left_x",
        "leftEyeY": "left_y",
        "rightEyeX": "right_x",
        "rightEyeY": "right_y",
        "leftPupilArea": "left_pupil",
        "rightPupilArea": "right_pupil",
        "pixelsPerDegreeX": "pixels_per_degree_x",
        "pixelsPerDegreeY": "pixels_per_degree_y",
        "eyelink_timestamp": "tracker_time",
        "LSL_timestamp": "host_time",
    },
    "neurobooth": {
        "R_GazeX": "right_x",
        "R_GazeY": "right_y",
        "R_PupilSize": "right_pupil",
        "L_GazeX": "left_x",
        "L_GazeY": "left_y",
        "L_PupilSize": "left_pupil",
        "Target_PositionX": "target_x",
        "Target_PositionY": "target_y",
        "Target_Distance": "target_distance",
        "ResolutionX": "pixels_per_degree_x",
        "ResolutionY": "pixels_per_degree_y",
        "Time_EDF": "tracker_time",
        "Time_NUC": "host_time",
    },
}

_MAX_CLOCK_DRIFT = 2e-4  # seconds per second that the tracker's clock may lose
_CLOCK_JUMP_SECONDS = 0.5


class EyeLinkProfile(SignalProfile):
    """An EyeLink relay. Gives both eyes in one layout, NaN for a lost eye, and no repeated sample.

    The relays stamp a sample when they poll it, which is too uneven for velocities. So samples are
    timed by the tracker's clock, plus the smallest offset to the host's clock seen so far.
    """

    _tracker_time = np.nan
    _offset = np.inf
    _n_repeated = 0
    _n_kept = 0
    _tracked_seconds = 0.0

    def layout(self) -> ChannelLayout:
        stream, meanings = self.description, LAYOUTS[self.device]
        if set(meanings) <= set(stream.labels):
            contents = [meanings.get(label) for label in stream.labels]
        elif len(stream.channels) == len(meanings):
            contents = list(meanings.values())
        else:
            raise UserError(
                f"{stream.name} has {len(stream.channels)} channels, but the {self.device} relay "
                f"sends {len(meanings)}. Pass --device {stream.name}:generic to take it as it is."
            )
        self._columns = [contents.index(name) for name in CHANNELS]
        self._time_column = contents.index("tracker_time")
        info = SignalInfo(stream.name, stream.rate, CHANNELS, KINDS, {"device": self.device})
        return ChannelLayout(replace(info, rate=self.overrides.rate or info.rate), np.ones(1), ())

    def convert(self, chunk: Any, stamps: np.ndarray) -> Converted:
        kept, times = self._retime(chunk[:, self._time_column].tolist(), stamps.tolist())
        samples = np.ascontiguousarray(chunk[kept][:, self._columns], np.float64)
        for eye in (samples[:, 0:3], samples[:, 3:6]):
            # An untracked eye is 0, 0, 0; a blink has pupil 0 and the vendor's missing value.
            is_tracked = (eye[:, 2] > 0) & (np.abs(eye[:, :2]) < -MISSING).all(axis=1)
            eye[~is_tracked] = np.nan
        resolution = samples[:, 6:]
        resolution[~(resolution > 0)] = np.nan
        return samples, np.array(times) - self.delay, []

    def flags(self) -> dict[str, object]:
        flags: dict[str, object] = {"repeated_samples": self._n_repeated}
        if self._tracked_seconds:
            flags["true_rate"] = round(self._n_kept / self._tracked_seconds, 1)
        return flags

    def _retime(
        self, tracker_times: list[float], polls: list[float]
    ) -> tuple[list[int], list[float]]:
        """Return the indices of the samples that are not repeats, and their new timestamps."""
        kept, times = [], []
        for index, (milliseconds, poll) in enumerate(zip(tracker_times, polls, strict=True)):
            time = milliseconds / 1000
            step = time - self._tracker_time
            if step == 0 and time and self._is_repeat():
                self._n_repeated += 1
                continue
            offset = poll - time
            if (
                0 <= step < _CLOCK_JUMP_SECONDS
                and time
                and abs(offset - self._offset) < _CLOCK_JUMP_SECONDS
            ):
                # The offset falls by at most half a step, so that time never runs backwards.
                smallest = max(offset, self._offset - step / 2)
                self._offset = min(smallest, self._offset + _MAX_CLOCK_DRIFT * step)
                self._n_kept += 1
                self._tracked_seconds += step
            else:
                self._offset = offset
            self._tracker_time = time
            kept.append(index)
            times.append(time + self._offset if abs(time) < np.inf else poll)
        return kept, times

    def _is_repeat(self) -> bool:
        # Above 1000 Hz, two samples may share a millisecond.
        return self.device == "eyelink" or self.info.rate <= 1000
