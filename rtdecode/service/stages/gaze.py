"""A `gaze` message for each eye event, which also acts as a marker."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtdecode._utils.errors import UserError
from rtdecode.data import Marker
from rtdecode.gaze.channels import has_gaze
from rtdecode.gaze.events import COLUMNS, PROBABILITY_COLUMNS
from rtdecode.gaze.geometry import unknown_scale
from rtdecode.gaze.options import load_gaze_settings
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.tracker import GazeTracker, GazeUpdate
from rtdecode.service.stage import Stage
from rtdecode.streams.inlets import Inlet, SignalInlet
from rtdecode.streams.requirements import StreamRequirement

if TYPE_CHECKING:
    import numpy as np

    from rtdecode.model import Model

_FIELDS = (*COLUMNS, "phase", "detected")
_MAX_UNSCALED_SAMPLES = 1000  # samples before a warning that pixels cannot be converted to degrees


def with_gaze(
    model: Model | None,
    asked: bool,
    settings_file: Path | None,
    regions: Path | None,
    pursuit: bool = False,
) -> tuple[Model | None, GazeStage]:
    """Apply the gaze options of `serve`.

    Parameters
    ----------
    model : Model | None
        The model to be served.
    asked : bool
        Whether to find eye events even if the model uses none.
    settings_file, regions : Path | None
        Files of gaze settings and of regions. Either one implies `asked`.
    pursuit : bool
        Whether to find smooth pursuit too. It implies `asked`.

    Returns
    -------
    model : Model | None
        If it has gaze settings of its own, the files are laid over them.
    stage : GazeStage
        It is idle unless gaze was asked for or a model uses it, perhaps after a swap.
    """
    if model and model.gaze:
        if settings_file or regions:
            changed = load_gaze_settings(settings_file, regions=regions, base=model.gaze)
            model = model.replace(gaze=changed)
        if pursuit and model.gaze and not model.gaze.find_pursuit:
            raise UserError(
                "This model was fitted on fixations found without --pursuit. Leave it out, or "
                "calibrate with --set gaze.find_pursuit=true."
            )
        return model, GazeStage(None)
    if asked or pursuit or settings_file or regions:
        changes = ["find_pursuit=true"] if pursuit else []
        return model, GazeStage(load_gaze_settings(settings_file, changes, regions))
    return model, GazeStage(None)


class GazeStage(Stage):
    """Publish eye events, from the model's gaze tracker or else from one of its own.

    Parameters
    ----------
    settings : GazeSettings | None
        The settings of its own tracker. If None, it has none.
    """

    topics = ("gaze",)

    def __init__(self, settings: GazeSettings | None) -> None:
        self.settings = settings
        self._tracker: GazeTracker | None = None
        self._inlet: SignalInlet | None = None
        self._from_model = False
        if settings:
            self.requirements = [StreamRequirement("gaze position", partial(GazeTracker, settings))]

    def open(self) -> None:
        if self.settings:
            self._tracker = GazeTracker.without_stream(self.settings)

    def use_model(self, model: Model) -> None:
        self._from_model = model.gaze is not None

    def connect(self, inlet: Inlet) -> None:
        if (
            self._tracker
            and isinstance(inlet, SignalInlet)
            and self.requirements[0] in inlet.requirements
        ):
            self._tracker.attach(inlet.info)
            self._inlet = inlet

    def disconnect(self, inlet: Inlet) -> None:
        if self._tracker and inlet is self._inlet:
            self._inlet = None
            self._publish(self._tracker.finish())

    def samples(self, inlet: SignalInlet, chunk: np.ndarray, stamps: np.ndarray) -> None:
        if self._from_model:
            decoder = self.service.decoder
            if decoder and decoder.seen and has_gaze(inlet.info):
                update, decoder.seen = decoder.seen, None
                self._publish(update._replace(rejections=[]))
        elif self._tracker and inlet is self._inlet:
            self._publish(self._tracker.push(chunk, stamps))

    def marker(self, marker: Marker, origin: object) -> None:
        if self._tracker and origin is not self:
            self._tracker.mark(marker.time, marker.text)

    def status(self) -> dict[str, Any]:
        if self._tracker and self._inlet and self._inlet.received > _MAX_UNSCALED_SAMPLES:
            problem = None if self._tracker.knows_scale else str(unknown_scale(self._inlet.info))
            self.service.report("gaze", problem)
        return {}

    def _publish(self, update: GazeUpdate | None) -> None:
        if update is None:
            return
        for event in update.events:
            fields = {name: getattr(event, name) for name in _FIELDS}
            fields |= zip(PROBABILITY_COLUMNS, event.probs or (), strict=False)
            self.service.publish("gaze", {"t": event.onset, **fields})
        for start, stop in update.rejections:
            self.service.reject(start, stop)
        for marker in update.markers:
            self.service.mark(marker.time, marker.text, origin=self)
