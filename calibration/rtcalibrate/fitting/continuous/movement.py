"""Fitting the movement network of Shenoy and Rao (2004) to key presses."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from scipy.ndimage import maximum_filter1d

from rtcalibrate.dataset.classes import UNLABELLED
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.autocorrelation import correlated_steps, long_run_covariance
from rtcalibrate.fitting.continuous.em import UNSHRUNK, Modality, fit_em, memberships
from rtcalibrate.fitting.continuous.filters import Labels, fit_groups
from rtcalibrate.fitting.continuous.movement_graph import MovementGraph
from rtcalibrate.fitting.continuous.task import UncalibratedModel
from rtcalibrate.fitting.emissions import EMISSION_FITTERS, Distributions
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.fitting.observations import observe
from rtcalibrate.recipes.continuous import MovementStage
from rtcalibrate.recipes.recipe import Recipe
from rtdecode._utils.errors import UserError
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.io.marked_bad import in_spans

_NOISE_WINDOW = 0.1  # s: about as long as a stage
_REST_STRETCH = 1.0  # s


class MovementTask:
    """Self-paced movements. See `Task`.

    The first class is rest. Without EEG only the muscle stages remain, as one chain.
    """

    has_csp_baseline = False

    def __init__(self, recipe: Recipe, classes: Sequence[str]) -> None:
        self._recipe, self._classes = recipe, classes
        self._stages, stop = recipe.movement.active_stages, recipe.movement.stop
        edges = [*(stage.start for stage in self._stages.values()), stop]
        self._rest_states = recipe.movement.rest_states
        if "eeg" not in recipe.inputs:
            muscles = np.flatnonzero([stage.muscle for stage in self._stages.values()])
            edges = [edges[muscles[0]], edges[muscles[-1] + 1]]
            self._stages = {
                "movement": MovementStage(start=edges[0], states=recipe.emg.states, muscle=True)
            }
            self._rest_states = recipe.emg.rest_states
        self._edges = np.array(edges)

    def for_inner_folds(self) -> "MovementTask":
        # Further rounds of EM take most of the time, and hardly change the model's confidence.
        movement = self._recipe.movement
        brief = replace(movement, iterations=min(movement.iterations, 1))
        return MovementTask(replace(self._recipe, movement=brief), self._classes)

    def labels_at(self, run: Run, times: np.ndarray) -> np.ndarray:
        brain = self.brain_states(run, times)
        return np.where(brain >= 0, -(-brain // len(self._stages)), UNLABELLED)

    def brain_states(self, run: Run, times: np.ndarray, least_rest: float = 0.0) -> np.ndarray:
        """0 for rest, then each class's stages in turn; -1 in bad spans and crowded movements."""
        brain = np.zeros(len(times), dtype=np.int64)
        bounds = np.searchsorted(times, run.onsets[:, None] + self._edges - 1e-6)
        for rows, label in zip(bounds, run.labels, strict=True):
            stages = (label - 1) * len(self._stages) + np.arange(1, len(rows))
            brain[rows[0] : rows[-1]] = np.repeat(stages, np.diff(rows))
        crowded = np.diff(run.onsets) < np.ptp(self._edges) + least_rest
        for earlier in np.flatnonzero(crowded):
            brain[bounds[earlier, 0] : bounds[earlier + 1, -1]] = -1
        brain[in_spans(times, run.bad)] = -1
        return brain

    def fit_uncalibrated(
        self, sources: Sequence[FittedInput], runs: Sequence[Run]
    ) -> UncalibratedModel:
        recipe = self._recipe
        front_ends = [
            source.front_end(fit_groups(source, runs, self._labels)) for source in sources
        ]
        rate = front_ends[0].step_rate
        self._require_steps(rate)
        is_full = len(sources) > 1
        emg_states = (recipe.emg.rest_states, recipe.emg.states) if is_full else None
        graph = MovementGraph.build(self._classes, self._stages, self._rest_states, emg_states)

        observations = [observe(sources, front_ends, run) for run in runs]
        least_rest = (self._rest_states + 1) / rate
        pairs = zip(runs, observations, strict=True)
        brain = np.concatenate([self.brain_states(run, part.t, least_rest) for run, part in pairs])
        is_start = np.concatenate(
            [np.diff(part.t, prepend=-np.inf) > 2 / rate for part in observations]
        )
        n_brain_states = 1 + (len(self._classes) - 1) * len(self._stages)
        possible = np.vstack(
            [np.eye(n_brain_states, dtype=bool), np.ones(n_brain_states, dtype=bool)]
        )[brain]
        if slack := round(recipe.movement.slack * rate):
            possible = maximum_filter1d(possible, 2 * slack + 1, axis=0)

        modalities = []
        for index, source in enumerate(sources):
            values = np.concatenate([part.values[index] for part in observations])
            valid = np.concatenate([part.valid[index] for part in observations])
            if (valid & (brain > 0)).sum() < len(graph.leading):
                raise UserError(
                    f"Too few movements have clean {source.plan.name.upper()}. Record for longer, "
                    "or check the electrodes."
                )
            if source.plan.name == "emg":
                settings = replace(UNSHRUNK, components=recipe.emg.components)
                modalities.append(Modality(values, valid, is_full, settings))
            else:
                modalities.append(Modality(values, valid, False, recipe.emissions))
        starts = np.flatnonzero(is_start).tolist()
        result = fit_em(graph, modalities, brain, possible, starts, recipe.movement.iterations)

        emissions = []
        for source, modality, mixtures in zip(sources, modalities, result.mixtures, strict=True):
            window = recipe.movement.noise_window if source.plan.name == "eeg" else 0.0
            membership = memberships(graph, modality, result.occupancy)
            fitted = _emissions(modality, membership, mixtures, rate, window)
            emissions.append(fitted.replace(mixture_of_state=graph.pairs[:, int(modality.follows)]))
        time_in = result.occupancy.sum(axis=0) + 1e-3
        network = HiddenMarkovModel(
            states=graph.names,
            class_of_state=graph.of_states("label"),
            initial=time_in / time_in.sum(),
            transitions=graph.transitions(result.chains),
            emissions=tuple(emissions),
        )
        return UncalibratedModel(front_ends, network)

    def _labels(self, run: Run, times: np.ndarray) -> Labels:
        brain, label = self.brain_states(run, times), self.labels_at(run, times)
        blocks = np.where(label == 0, times // _REST_STRETCH, -1)
        stretch = np.cumsum((np.diff(label, prepend=-2) != 0) | (np.diff(blocks, prepend=-2) != 0))
        return Labels(np.where(label >= 0, stretch, -1), label, brain)

    def _require_steps(self, rate: float) -> None:
        for (name, stage), length in zip(self._stages.items(), np.diff(self._edges), strict=True):
            if stage.states > int(length * rate + 1e-6):
                raise UserError(
                    f"The stage '{name}' lasts {length * rate:.1f} steps, too few for its "
                    f"{stage.states} states. Give it fewer, or raise signal.step_rate."
                )


def _emissions(
    modality: Modality, membership: np.ndarray, mixtures: Distributions, rate: float, window: float
) -> GaussianEmissions:
    """One emission per sub-state, tempered by how many steps are worth one independent sample.

    With a `window`, in seconds, the covariance is the long-run one over it. Slow noise adds up
    during a movement, while faster noise averages out, and single steps do not show which is which.
    """
    is_known = membership.sum(axis=1) > 0.5
    values, means = modality.values[modality.valid], mixtures.expectations
    residuals = (values - membership @ means)[is_known]
    lasting = long_run_covariance(residuals, round((window or _NOISE_WINDOW) * rate))
    n_correlated = correlated_steps(lasting, np.mean(residuals**2, axis=0))
    if not window:
        return mixtures.emissions(np.arange(len(means)), 1 / n_correlated)
    settings, sub_states = modality.settings, membership[is_known].argmax(axis=1)
    emissions = EMISSION_FITTERS[settings.family].fit_phases(
        values[is_known], sub_states, means, lasting / n_correlated, settings
    )
    return emissions.replace(tempering=1 / n_correlated)
