"""The learners on a session's markers: live, as `stimulus` messages, and in a replay."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from rtdecode.errors import UserError
from rtdecode.inference.rule_scores import Event, Run
from rtdecode.service.observer import ROVING_MARKERS, Observer
from rtdecode.service.settings import LoopSettings, Stimuli
from rtdecode.service.stage import Stage
from rtdecode.stepping.steps import Steps

if TYPE_CHECKING:
    from rtdecode.model import Model
    from rtdecode.recordings import Recording
    from rtdecode.signal.info import Marker


def is_roving(model: Model) -> bool:
    return model.recipe.get("name") == "roving" and set(model.classes) == set(ROVING_MARKERS)


def _follows_changes(settings: Stimuli, model: Model) -> bool:
    if settings.roving is None:
        return is_roving(model) and not settings.symbols
    return settings.roving


def replayed_run(
    loop: LoopSettings, model: Model, steps: Steps, recording: Recording, events: Sequence[Event]
) -> Run:
    """What the rules would have read live: the decoder's steps, and the learners' surprise.

    `events` are the class markers, which tell a roving model's deviants from its standards.
    """
    if not any(rule.learner for rule in loop.rules):
        return Run(steps, events)
    settings = loop.stimuli or Stimuli()
    texts = [(marker.time, marker.text) for marker in recording.markers]
    if _follows_changes(settings, model) and set(ROVING_MARKERS) <= set(model.classes):
        settings = msgspec.structs.replace(settings, roving=True)
        texts = [(event.onset, event.label) for event in events]
    observer = Observer(settings)
    seen = [(t, fields["learners"]) for t, text in texts if (fields := observer.observe(text))]
    t, count = np.array([t for t, _ in seen]), len(seen)

    def steps_of(name: str) -> Steps:
        shannon = np.array([learners[name]["shannon"] for _, learners in seen])
        bayesian = np.array([learners[name]["bayesian"] for _, learners in seen])
        no_classes, valid = np.zeros((count, 0)), np.ones(count, dtype=bool)
        return Steps(t, no_classes, shannon, bayesian, valid, trial=np.arange(count), onset=t)

    return Run(steps, events, {each.name: steps_of(each.name) for each in settings.learners})


class StimulusStage(Stage):
    def __init__(self, settings: Stimuli) -> None:
        self._settings = settings
        self._observer = Observer(settings)

    def open(self) -> None:
        Observer(Stimuli()).observe("warm-up")

    def use_model(self, model: Model) -> None:
        if _follows_changes(self._settings, model) and set(ROVING_MARKERS) <= set(model.markers):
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
