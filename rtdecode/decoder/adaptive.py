"""Continuous decoding that learns from each finished cue."""

import copy
import math
from bisect import insort
from typing import NamedTuple

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import marker_key
from rtdecode.decoder.continuous import ContinuousEngine
from rtdecode.decoder.cue_phases import LONGEST_SPAN, CuePhases, cue_phases, own_classes
from rtdecode.decoder.steps import Steps
from rtdecode.inference.emissions.gaussian import GaussianEmissions, state_means
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.inference.mean_posterior import MeanPosterior
from rtdecode.model import Model
from rtdecode.signal.checks.channels import ChannelSummary
from rtdecode.signal.extractor import Features
from rtdecode.signal.history import LOOK_BACK, History

MARKER_DELAY = 0.5  # seconds by which a marker may be late and still act on the same step

_MEMORY = 300.0  # seconds of cued signal after which evidence has 1/e of its weight
_FIT_MEMORY = 60.0  # the same for what `fit` takes as normal
_CUE_VARIANCE = 0.1  # between the means of two cues of one class, in units of the noise
_LARGEST_RESIDUAL = 5.0  # root mean square over the features, in units of the noise
_KEPT_SECONDS = 4 * LONGEST_SPAN
_MAX_WAITING = 10_000  # cues whose samples have not come
_MANY_MARKERS = 5  # that taught nothing, before the user is told


class Adaptation(NamedTuple):
    """What a decoder has learnt from.

    Attributes
    ----------
    cues : int
        The cues that it has learnt from.
    skipped : int
        The cues that it has not, because most of their steps were not valid or were missing.
    """

    cues: int = 0
    skipped: int = 0


class _InputLearner:
    """The changing means of one input's emissions."""

    def __init__(self, emissions: GaussianEmissions, class_of_state: np.ndarray) -> None:
        self.emissions = emissions
        self._state_means = state_means(emissions)
        self._mixtures = np.eye(emissions.mixture_of[-1] + 1)[emissions.mixture_of_state]
        whiteners = emissions.whiteners
        # With a covariance per component, the widest sets the unit.
        widest = whiteners[np.log(emissions.scales).sum(axis=1).argmin()]
        self._whitener = np.diag(widest) if widest.ndim == 1 else widest
        class_of_mixture = np.full(self._mixtures.shape[1], -1)
        class_of_mixture[emissions.mixture_of_state] = class_of_state
        self.posterior = MeanPosterior(class_of_mixture, self._whitener)

    def add(self, states: np.ndarray, occupancy: np.ndarray, values: np.ndarray) -> None:
        residuals = values - occupancy @ self._state_means[states]
        sizes = np.sqrt(np.mean((residuals @ self._whitener.T) ** 2, axis=1))
        residuals /= np.maximum(sizes / _LARGEST_RESIDUAL, 1)[:, None]
        # The tempering is what a step is worth, but however long a cue is, it is only one cue.
        worth = min(self.emissions.tempering, 1.0)
        worth /= 1 + _CUE_VARIANCE * worth * len(values)
        self.posterior.add(worth * occupancy @ self._mixtures[states], residuals)

    def means(self) -> np.ndarray:
        return self.emissions.means + self.posterior.changes()[self.emissions.mixture_of]

    def copy(self) -> "_InputLearner":
        learner = copy.copy(self)
        learner.posterior = copy.deepcopy(self.posterior)
        return learner


class _Span(NamedTuple):
    phases: CuePhases
    start: float
    stop: float


class _Update(NamedTuple):
    """What one cue teaches: new learners, their means, and the valid seconds of each span."""

    basis: tuple[object, ...]
    learners: list[_InputLearner]
    means: list[np.ndarray]
    seconds: list[float]


class AdaptiveEngine(ContinuousEngine):
    """Filters every step, and updates the emissions' means from the class markers.

    A live marker does not say how long its cue lasts. So a cue counts as finished only at the next
    class marker, and is learnt `MARKER_DELAY` after that, which makes offline and live the same.
    """

    def __init__(self, model: Model, extra_outputs: ExtraOutputs) -> None:
        assert model.network is not None
        class_of_state = own_classes(model.network)
        self._learners = []
        for emissions in model.network.emissions:
            if not isinstance(emissions, GaussianEmissions):
                raise UserError(
                    f"Adaptation needs Gaussian emissions, but this model has {emissions.family} "
                    "ones. Leave --adapt out."
                )
            self._learners.append(_InputLearner(emissions, class_of_state))
        super().__init__(model, extra_outputs)
        self._model = model
        markers = model.markers or {name: (marker_key(name),) for name in model.classes}
        self.labels = {
            key: label for label, name in enumerate(model.classes) for key in markers.get(name, ())
        }
        unmarked = [label for label, name in enumerate(model.classes) if not markers.get(name)]
        self._unmarked = unmarked[0] if len(unmarked) == 1 else None
        self._has_pauses = bool(unmarked) or bool((class_of_state < 0).any())
        self._movement_stop = _movement_stop(model)
        self._phases = cue_phases(model.network, model.step_rate)
        self._edges = np.cumsum([0, *(each.n_features for each in model.network.emissions)])
        self._history = History(model.step_rate, self._edges[-1], len(model.inputs), _KEPT_SECONDS)
        self._cues: list[tuple[float, int]] = []  # onset and class of those not yet learnt
        self._other_markers: list[str] = []
        self._previous = -1
        self._update: _Update | None = None
        self.adaptation = Adaptation()

    def mark(self, time: float, text: str) -> None:
        """Note a class marker. Others are only kept to be named in `problem`."""
        label = self.labels.get(key := marker_key(text))
        if label is None and (name := self._model.class_by_pattern(key)):
            label = self._model.classes.index(name)
        if label is None and len(self._other_markers) < _MANY_MARKERS:
            self._other_markers.append(text)
        if label is None or (time, label) in self._cues[-2:]:
            return
        if self._cues and time < self._cues[0][0] - LOOK_BACK:
            self._cues.clear()  # The clock went back, so these would never finish.
        insort(self._cues, (time, label))
        del self._cues[_MAX_WAITING:]

    def process(self, n_steps: int) -> Steps:
        """Filter the first `n_steps` of `block`, and learn at the step at which a cue is due."""
        t, parts = self.block.t, []
        while len(self._cues) > 1 and n_steps:
            is_due = t[:n_steps] >= self._cues[1][0] + MARKER_DELAY
            if not is_due.any():
                break
            if n_before := int(is_due.argmax()):
                parts.append(self._filter_and_keep(n_before).copy())
                for column in (*self.block, self.fit.mismatch):
                    column[: n_steps - n_before] = column[n_before:n_steps]
                n_steps -= n_before
            self._learn()
        steps = self._filter_and_keep(n_steps)
        return Steps.join([*parts, steps]) if parts else steps

    def prepare(self) -> None:
        """Work out the next cue's update once its steps are there, before it is due."""
        if len(self._cues) > 1 and not self._is_prepared():
            spans = self._spans()
            if all(span.stop <= self._history.newest for span in spans):
                self._update = self._work_out(spans)

    def reset(self) -> None:
        """Also forget what was learnt, and the cue under way."""
        super().reset()
        self.fit.restore()
        self._cues = [cue for cue in self._cues if cue[0] > self._history.newest]
        self._previous, self._update, self.adaptation = -1, None, Adaptation()
        for index, learner in enumerate(self._learners):
            learner.posterior.forget(0.0)
            self.filter.set_means(index, learner.emissions.means)

    def adapted_model(self, channels: ChannelSummary | None) -> Model:
        """Return the model with what has been learnt, and these channels as its usual ones."""
        model = self._model
        assert model.network is not None
        if problem := self.why_nothing_is_learnt():
            raise UserError(problem)
        emissions = tuple(each.emissions.replace(means=each.means()) for each in self._learners)
        reference, armband = model.channel_reference, model.armband_reference
        if armband and channels and channels.order:
            armband = armband.reordered(channels.order)
        if reference and channels:
            reference = reference.replace(distances=channels.lasting)
        n_cues = self.adaptation.cues + model.scores.get("adapted_cues", 0)
        return model.replace(
            network=model.network.replace(emissions=emissions),
            channel_reference=reference,
            armband_reference=armband,
            surprise_reference=model.surprise_reference and self.fit.reference,
            scores={**model.scores, "adapted_cues": n_cues},
        )

    def why_nothing_is_learnt(self) -> str | None:
        """Return the sentences for the user, or None once a cue has been learnt."""
        if self.adaptation.cues:
            return None
        if self.adaptation.skipped:
            return "Nothing was learnt: most steps of every cue were not valid. Check the signal."
        return (
            "Nothing was learnt: no cue has finished. Send the model's class markers "
            f"({listing(self.labels)}). A cue is learnt when the next one begins."
        )

    def problem(self) -> str | None:
        """Return the sentences for the user if many markers have come, and taught nothing."""
        if self.adaptation.skipped >= _MANY_MARKERS:
            return self.why_nothing_is_learnt()
        if len(self._other_markers) < _MANY_MARKERS or self._cues or self.adaptation.cues:
            return None
        return (
            f"No marker so far ({listing(dict.fromkeys(self._other_markers))}) names a class, so "
            f"nothing is learnt. Send the model's class markers ({listing(self.labels)})."
        )

    def _filter_and_keep(self, n_steps: int) -> Steps:
        steps = super().process(n_steps)
        if n_steps:
            self._history.append(self.block, n_steps)
        return steps

    def _learn(self) -> None:
        """Put the update from the first waiting cue into use."""
        update = self._update if self._is_prepared() else self._work_out(self._spans())
        assert update
        self._previous, self._update = self._cues.pop(0)[1], None
        self._learners = update.learners
        for seconds in update.seconds:
            self.fit.accept(-math.expm1(-seconds / _FIT_MEMORY))
        is_learnt, (cues, skipped) = any(update.seconds[:1]), self.adaptation
        self.adaptation = Adaptation(cues + is_learnt, skipped + (not is_learnt))
        for index, means in enumerate(update.means):
            self.filter.set_means(index, means)

    def _basis(self) -> tuple[object, ...]:
        """What a late marker or a jump of the clock would change about the next update."""
        return *self._cues[:2], self._previous, self._history.first

    def _is_prepared(self) -> bool:
        return self._update is not None and self._update.basis == self._basis()

    def _spans(self) -> list[_Span]:
        """Return the first waiting cue, and the rest after it if that has no marker."""
        (onset, label), (until, _) = self._cues[:2]
        phases, period = self._phases.get((label, self._previous)), 1 / self._model.step_rate
        if not phases:
            return []
        length = period * (phases.usual_steps if self._has_pauses else len(phases.occupancy))
        if self._movement_stop is not None:  # A movement begins before its marker.
            onset += self._movement_stop - length
            until += self._movement_stop - length
        stop = min(onset + length, until)
        spans = [_Span(phases, onset, stop)]
        if self._unmarked is not None and (rest := self._phases.get((self._unmarked, label))):
            spans.append(_Span(rest, stop, min(stop + period * len(rest.occupancy), until)))
        return spans

    def _work_out(self, spans: list[_Span]) -> _Update:
        learners = [learner.copy() for learner in self._learners]
        seconds = [self._add(learners, *span) for span in spans]
        return _Update(self._basis(), learners, [each.means() for each in learners], seconds)

    def _add(
        self, learners: list[_InputLearner], phases: CuePhases, start: float, stop: float
    ) -> float:
        """Learn from the valid steps between two times. Return their length in seconds."""
        rows, rate = self._history.rows, self._model.step_rate
        span: Features = rows.rows(slice(*np.searchsorted(rows.t, [start, stop])))
        ages = np.minimum(((span.t - start) * rate).astype(int), len(phases.occupancy) - 1)
        seconds = 0.0
        for index, learner in enumerate(learners):
            valid = span.valid[:, index]
            # What passes between frequent artefacts is not to be trusted either.
            if 2 * (n_valid := int(valid.sum())) > max((stop - start) * rate, 0):
                values = span.values[valid, self._edges[index] : self._edges[index + 1]]
                learner.posterior.forget(math.exp(-n_valid / rate / _MEMORY))
                learner.add(phases.states, phases.occupancy[ages[valid]], values)
                seconds = max(seconds, n_valid / rate)
        return seconds


def _movement_stop(model: Model) -> float | None:
    """Seconds from a marker to the end of its movement, for a model of self-paced movements."""
    movement = model.recipe.get("movement") if model.recipe.get("kind") == "movement" else None
    stop = movement.get("stop") if isinstance(movement, dict) else None
    return float(stop) if isinstance(stop, int | float) else None
