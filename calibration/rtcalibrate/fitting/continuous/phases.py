"""The network of cued, held states, in which each phase has its own emission."""

from collections.abc import Sequence

import numpy as np

from rtcalibrate.dataset.cues import cue_labels
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.autocorrelation import correlated_steps, long_run_covariance
from rtcalibrate.fitting.continuous.filters import Labels, fit_groups
from rtcalibrate.fitting.continuous.phase_graph import PhaseLayout
from rtcalibrate.fitting.continuous.pooling import effect_kernels, pooled_means
from rtcalibrate.fitting.continuous.task import UncalibratedModel
from rtcalibrate.fitting.continuous.weighing import separate_kinds
from rtcalibrate.fitting.emissions import EMISSION_FITTERS
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.fitting.observations import observe
from rtcalibrate.recipes.recipe import Recipe
from rtdecode._utils.errors import UserError
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.signal.frontend import FrontEnd

_REACTION = 0.5  # s after a cue before its rhythms have settled
_STRETCH = 4.0  # s: a longer cue counts as several samples of its class
_NOISE_WINDOW = 1.0  # s
_SHORTEST_MEMORY = 0.06  # s: the least correlation time, so that no feature seems noise-free


class PhaseTask:
    """Cued classes, each a chain of phases. See `Task`."""

    has_csp_baseline = True

    def __init__(self, recipe: Recipe, classes: Sequence[str]) -> None:
        self._recipe, self._classes = recipe, classes

    def for_inner_folds(self) -> "PhaseTask":
        return self

    def labels_at(self, run: Run, times: np.ndarray) -> np.ndarray:
        return cue_labels(run, times)

    def fit_uncalibrated(
        self, sources: Sequence[FittedInput], runs: Sequence[Run]
    ) -> UncalibratedModel:
        layout = PhaseLayout(runs, self._classes, self._recipe.phases)

        def label(run: Run, times: np.ndarray) -> Labels:
            segment, phases, ages = layout.locate(run, times)
            onsets, ends, labels, _ = layout.segments(run)
            reaction = np.append(np.minimum(_REACTION, (ends - onsets) / 4), np.inf)[segment]
            stretch = _stretches(segment, ages - reaction)
            return Labels(
                np.where(ages >= reaction, stretch, -1), np.append(labels, -1)[segment], phases
            )

        front_ends = [source.front_end(fit_groups(source, runs, label)) for source in sources]
        graph = layout.graph(front_ends[0].step_rate)
        observations = [observe(sources, front_ends, run) for run in runs]
        located = [layout.locate(run, part.t) for run, part in zip(runs, observations, strict=True)]
        segment, phases, ages = map(np.concatenate, zip(*located, strict=True))
        emissions = []
        for index, front_end in enumerate(front_ends):
            usable = np.concatenate([part.valid[index] for part in observations]) & (phases >= 0)
            if usable.sum() < 2 * len(front_end.names):
                raise UserError("Too little of the cued signal is clean. Record for longer.")
            values = np.concatenate([part.values[index] for part in observations])[usable]
            stretches = _stretches(segment, ages)[usable]
            fitted = self._emissions(
                front_end, front_ends[0].step_rate, layout, values, phases[usable], stretches
            )
            emissions.append(fitted.replace(mixture_of_state=graph.phase_of_state))
        network = HiddenMarkovModel(
            states=graph.states,
            class_of_state=graph.class_of_state,
            initial=graph.initial,
            transitions=graph.transitions,
            emissions=tuple(emissions),
            readout=graph.readout,
        )
        return UncalibratedModel(front_ends, network)

    def _emissions(
        self,
        front_end: FrontEnd,
        step_rate: float,
        layout: PhaseLayout,
        values: np.ndarray,
        phases: np.ndarray,
        stretches: np.ndarray,
    ) -> GaussianEmissions:
        """One emission per phase, tempered by how many steps make one independent sample."""
        settings = self._recipe.emissions
        starts = np.flatnonzero(np.diff(phases, prepend=-1) | np.diff(stretches, prepend=-1))
        samples = np.add.reduceat(values, starts) / np.diff([*starts, len(values)])[:, None]
        chains, is_hub, times = layout.phase_table()
        kernels = effect_kernels(chains, is_hub, times)
        means = np.zeros((layout.n_phases, values.shape[1]))
        for measure in set(front_end.kind_names):
            alike = np.array(front_end.kind_names) == measure
            means[:, alike] = pooled_means(samples[:, alike], phases[starts], times, kernels)

        residuals = values - means[phases]
        momentary = residuals.T @ residuals / len(residuals)
        lasting = long_run_covariance(residuals, round(_NOISE_WINDOW * step_rate))
        lasting += _SHORTEST_MEMORY * step_rate * momentary
        n_correlated = correlated_steps(lasting, np.diag(momentary))
        noise = lasting / n_correlated
        if self._recipe.is_weighed:
            noise = separate_kinds(noise, front_end, settings.shrinkage)
            return GaussianEmissions.from_covariances(
                means, noise, "shared", tempering=1 / n_correlated
            )
        fitter = EMISSION_FITTERS[settings.family]
        emissions = fitter.fit_phases(values, phases, means, noise, settings)
        return emissions.replace(tempering=1 / n_correlated)


def _stretches(segment: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """A number that changes with the segment, and every few seconds within one."""
    blocks = np.maximum(ages, 0) // _STRETCH
    return np.cumsum((np.diff(segment, prepend=-2) != 0) | (np.diff(blocks, prepend=-1) != 0))
