"""A `stimulus` message for each stimulus marker."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from rtdecode.errors import UserError
from rtdecode.service.observer import ROVING_MARKERS, Observer
from rtdecode.service.settings import Stimuli
from rtdecode.service.stage import Stage

if TYPE_CHECKING:
    from rtdecode.model import Model
    from rtdecode.signal.info import Marker


def is_roving(model: Model) -> bool:
    return model.recipe.get("name") == "roving" and set(model.classes) == set(ROVING_MARKERS)


class StimulusStage(Stage):
    def __init__(self, settings: Stimuli) -> None:
        self._settings = settings
        self._observer = Observer(settings)

    def open(self) -> None:
        Observer(Stimuli()).observe("warm-up")

    def use_model(self, model: Model) -> None:
        roving = self._settings.roving
        if roving is None:
            roving = is_roving(model) and not self._settings.symbols
        if roving and all(name in model.markers for name in ROVING_MARKERS):
            self._observer.follow_changes(model.markers)

    def marker(self, marker: Marker, origin: object) -> None:
        if isinstance(origin, Stage) and not self._settings.symbols:
            return  # Eye events and the like are stimuli only if they are named.
        try:
            fields = self._observer.observe(marker.text)
        except UserError:
            self.service.report(
                "stimuli", "Too many different markers for the learners. Name them with --symbols."
            )
            return
        if fields:
            self.service.publish("stimulus", {"t": marker.time, **fields})

    def reset(self) -> None:
        self._observer.reset()

    def status(self) -> dict[str, Any]:
        return {"symbols": list(self._observer.symbols), "stimuli": self._observer.count}
