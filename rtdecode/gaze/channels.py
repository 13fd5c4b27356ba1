"""Which eyes a signal tracks, and where they look."""

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode.data import SignalInfo
from rtdecode.gaze.detector import MAX_PIXELS


def tracked_eyes(info: SignalInfo) -> list[str]:
    """List the eyes for which a signal has x and y channels."""
    return [eye for eye in ("left", "right") if {f"{eye}_x", f"{eye}_y"} <= set(info.channels)]


def has_gaze(info: SignalInfo) -> bool:
    """Return whether a signal has x and y channels for at least one eye."""
    return bool(tracked_eyes(info))


def require_eyes(info: SignalInfo, eye: str) -> list[str]:
    """List the tracked eyes, or raise `UserError` if they do not serve the setting `eye`."""
    eyes = tracked_eyes(info)
    if not eyes:
        raise UserError(
            f"{info.name} holds no gaze: its channels are {listing(info.channels)}. Use an "
            "EyeLink stream or ASC file, or channels named left_x and left_y (or right_)."
        )
    if eye not in ("auto", *eyes):
        raise UserError(
            f"{info.name} tracks only the {eyes[0]} eye. Set the gaze setting `eye` to "
            f"{eyes[0]} or auto."
        )
    return eyes


def gaze_points(info: SignalInfo, chunk: np.ndarray, eye: str) -> np.ndarray:
    """Return where one eye looks, or with `auto` the mean of those that are tracked.

    `chunk` has shape (n_samples, n_channels). The result has shape (n_samples, 2), in pixels, and
    is NaN where no eye is seen.
    """
    total, n_eyes = np.zeros((len(chunk), 2)), np.zeros((len(chunk), 1))
    for name in tracked_eyes(info) if eye == "auto" else [eye]:
        points = chunk[:, [info.channels.index(f"{name}_{axis}") for axis in "xy"]]
        is_seen = (np.abs(points) < MAX_PIXELS).all(axis=1)
        if f"{name}_pupil" in info.channels:
            is_seen &= ~(chunk[:, info.channels.index(f"{name}_pupil")] <= 0)
        total[is_seen] += points[is_seen]
        n_eyes[is_seen] += 1
    return total / np.where(n_eyes > 0, n_eyes, np.nan)
