"""Feedback on a class's posterior probability."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtdecode._utils.errors import UserError, suggestion
from rtdecode.neurofeedback.values.base import NO_VALUES, FeedbackValue, Values
from rtdecode.signal.resampler import resampling_delay
from rtdecode.signal.sos import group_delay, magnitude_response

if TYPE_CHECKING:
    from rtdecode.decoder.steps import Steps
    from rtdecode.model import Model
    from rtdecode.neurofeedback.values.settings import Artefacts, Inhibit, Value


class PosteriorValue(FeedbackValue):
    """A class's probability, decimated to about the protocol's step rate.

    A feedback step is valid only if all the model's steps since the last one were.
    """

    reads_model = True

    def __init__(
        self,
        value: Value,
        artefacts: Artefacts,
        step_rate: float,
        model: Model | None = None,
        inhibits: Sequence[Inhibit] = (),
    ) -> None:
        if model is None:
            raise UserError(
                f"The protocol feeds back the class '{value.label}', which needs a model. "
                "Give one, or feed back a band."
            )
        decimation = max(1, round(model.step_rate / step_rate))
        super().__init__(value, artefacts, model.step_rate / decimation)
        self.use_model(model)

    @staticmethod
    def describe(value: Value) -> str:
        return f"the probability of {value.label}"

    @staticmethod
    def unit(value: Value) -> str:
        return "probability"

    def check_model(self, model: Model) -> None:
        if model.trials is not None:
            raise UserError(
                "Feedback needs a value at all times, but this model decodes single trials. "
                "Use a continuous model, or feed back a band."
            )
        self._class_index(model)
        if self.step_rate > model.step_rate:
            raise UserError(
                f"The feedback runs at {self.step_rate:g} steps per second, but this model makes "
                f"only {model.step_rate:g}. Use a faster model."
            )

    def use_model(self, model: Model) -> None:
        self.check_model(model)
        self._front_end = model.inputs[0].front_end
        self._column = self._class_index(model)
        self._rate_ratio = self.step_rate / model.step_rate
        self._steps_due = 0.0
        self._all_valid = True

    def process(self, steps: Steps) -> Values:
        kept, valid = [], []
        for step, is_valid in enumerate(steps.valid.tolist()):
            self._all_valid = self._all_valid and bool(is_valid)
            self._steps_due += self._rate_ratio
            if self._steps_due > 1 - 1e-9:
                kept.append(step)
                valid.append(self._all_valid)
                self._steps_due, self._all_valid = self._steps_due - 1, True
        if not kept:
            return NO_VALUES
        no_inhibits = np.zeros((len(kept), 0))
        return Values(steps.t[kept], steps.p[kept, self._column], np.array(valid), no_inhibits)

    def delays(self) -> dict[str, float]:
        """Return the median delays of the model's features. Gathering evidence takes longer."""
        front_end = self._front_end
        band_delays = []
        for sections in np.unique(front_end.all_bands, axis=0):
            cascade = np.concatenate([front_end.cleaning, sections])
            frequency = _median_frequency(cascade, front_end.work_rate)
            band_delays.append(group_delay(cascade, frequency, front_end.work_rate))
        smoothing = front_end.smoothing_delays
        return {
            "resampling": resampling_delay(front_end.rate, front_end.work_rate),
            "band filters": float(np.median(band_delays)),
            "smoothing": float(np.median(smoothing)) if len(smoothing) else 0.0,
        }

    def _class_index(self, model: Model) -> int:
        label, folded = self._value.label, [name.casefold() for name in model.classes]
        if label in model.classes:
            return model.classes.index(label)
        if label.casefold() not in folded:
            raise UserError(
                f"The protocol feeds back '{label}', which is not a class of the model. "
                f"{suggestion(label, model.classes)}"
            )
        return folded.index(label.casefold())


def _median_frequency(sections: np.ndarray, rate: float) -> float:
    """Return the frequency in Hz below which a filter passes half of its power."""
    frequencies = np.linspace(0, rate / 2, 2049)[1:-1]
    power = np.cumsum(magnitude_response(sections, frequencies, rate) ** 2)
    return float(frequencies[np.searchsorted(power, power[-1] / 2)])
