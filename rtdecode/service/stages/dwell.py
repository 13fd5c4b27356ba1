"""A `decision` message each time that gaze has stayed in a region."""

import math
from collections.abc import Sequence

import numpy as np

from rtdecode._utils.errors import UserError, suggestion
from rtdecode.closed_loop.dwell import DwellRule, DwellTimer
from rtdecode.data import Marker
from rtdecode.gaze.channels import gaze_points, require_eyes
from rtdecode.gaze.regions import OUTSIDE, region_at
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.viewing import Viewings
from rtdecode.service.stage import Stage
from rtdecode.streams.inlets import SignalInlet
from rtdecode.streams.requirements import StreamRequirement


class DwellStage(Stage):
    """Apply dwell rules to each gaze sample.

    Parameters
    ----------
    rules : sequence of DwellRule
        Each names a region of `settings`.
    settings : GazeSettings | None
        The regions, the eye, and the markers that say which stimulus is in view.
    """

    topics = ("decision",)

    def __init__(self, rules: Sequence[DwellRule], settings: GazeSettings | None) -> None:
        if settings is None or not settings.regions:
            raise UserError("A dwell rule needs regions to look at. Add --regions FILE.")
        names = [*(region.name for region in settings.regions), OUTSIDE]
        for rule in rules:
            if rule.region not in names:
                raise UserError(
                    f"A dwell rule names the region '{rule.region}', which does not exist. "
                    f"{suggestion(rule.region, names)}"
                )
        self._timers = [DwellTimer(rule) for rule in rules]
        self._eye, self._viewings = settings.eye, Viewings(settings)
        self.requirements = [
            StreamRequirement("gaze position", lambda info: require_eyes(info, settings.eye))
        ]

    def marker(self, marker: Marker, origin: object) -> None:
        self._viewings.mark(marker.time, marker.text)

    def samples(self, inlet: SignalInlet, chunk: np.ndarray, stamps: np.ndarray) -> None:
        if self.service.paused or self.requirements[0] not in inlet.requirements:
            return
        points = gaze_points(inlet.info, chunk, self._eye)
        for time, (x, y) in zip(stamps.tolist(), points.tolist(), strict=True):
            if math.isfinite(time + x + y):
                region = region_at(self._viewings.regions(self._viewings.at(time)), x, y)
                for timer in self._timers:
                    if (dwell := timer.push(time, region == timer.rule.region)) is not None:
                        self._publish(timer.rule, time, dwell)

    def reset(self) -> None:
        self._timers = [DwellTimer(timer.rule) for timer in self._timers]

    def _publish(self, rule: DwellRule, time: float, dwell: float) -> None:
        fired = {"rule": "dwell", "value": dwell, "threshold": rule.seconds, "valid": True}
        self.service.publish(
            "decision", {"t": time, "class": rule.name, "p": None, "region": rule.region, **fired}
        )
