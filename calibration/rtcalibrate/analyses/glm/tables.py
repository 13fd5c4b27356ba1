"""The tidy tables and MNE evoked files."""

from collections.abc import Iterator, Sequence
from itertools import chain

import mne
import numpy as np

from rtcalibrate.analyses.common.output import OutputFolder
from rtcalibrate.analyses.common.ownership import remove_result
from rtcalibrate.analyses.glm.behaviour import RANKS
from rtcalibrate.analyses.glm.cleaning import mne_info
from rtcalibrate.analyses.glm.group import GroupAnalysis
from rtcalibrate.analyses.glm.settings import METHODS
from rtcalibrate.analyses.glm.statistics import Effect, mean_and_error
from rtdecode.gaze.events import COLUMNS
from rtdecode.gaze.recordings import event_row

Rows = Iterator[Sequence[object]]


def write_tables(group: GroupAnalysis, output: OutputFolder) -> None:
    """A table without rows is not written, and one left by an earlier run is removed."""
    effect = " ".join(["effect", *Effect._fields[1:]])
    contrast = "method response component condition minus electrode"
    for name, header, make_rows in (
        ("waveforms", "participant method response condition electrode time amplitude", _waves),
        (
            "components",
            "participant method response component condition electrode amplitude standard_error",
            _components,
        ),
        ("design", "participant response condition events inflation confounded", _design),
        (
            "trials",
            "participant recording onset condition shown response fixations kept reason",
            _trials,
        ),
        ("eye_events", " ".join(["participant recording", *COLUMNS]), _eye_events),
        ("region_shares", "participant condition rank region share", _regions),
        ("behaviour", "participant condition measure value", _behaviour),
        ("anova", f"method response measure {effect}", _anovas),
        ("contrasts", f"{contrast} difference low high t df p p_holm", _contrasts),
        ("resampling", f"{contrast} participants trials share_significant", _resampling),
    ):
        path, rows = output.folder / f"{name}.csv", make_rows(group)
        if first := next(rows, None):
            output.table(path.name, header.split(), chain([first], rows))
        else:
            remove_result(path, header.replace(" ", ",") + "\n")


def write_evoked(group: GroupAnalysis, output: OutputFolder) -> None:
    """Write one file per method and event type, in volts. An MNE file has one time axis."""
    if not group.channels:
        return
    info = mne_info(group.channels, group.first.rate)
    for number, response in enumerate(group.response_names):
        name = "".join(c if c.isalnum() or c in "-_" else "_" for c in response)[:60]
        name += "" if name == response else f"-{number}"
        for method_index, method in enumerate(METHODS):
            evoked = []
            for condition in group.conditions:
                waves = group.waves(response, condition, virtual=False)[:, method_index]
                waves = waves[np.isfinite(waves).all(axis=(1, 2))]
                if len(waves):
                    events = group.first.estimates.responses[response, condition].n_events
                    evoked.append(
                        mne.EvokedArray(
                            1e-6 * waves.mean(axis=0).T,
                            info,
                            tmin=group.times(response)[0],
                            # FIF holds Latin-1 only.
                            comment=condition.encode("latin-1", "backslashreplace").decode(
                                "latin-1"
                            ),
                            nave=len(waves) if len(group.members) > 1 else events,
                            verbose="error",
                        )
                    )
            if evoked:
                with output.file(f"{method}_{name}-ave.fif") as scratch:
                    mne.write_evokeds(scratch, evoked, overwrite=True, verbose="error")


def _waves(group: GroupAnalysis) -> Rows:
    for participant, analysis in group.members.items():
        for (response, condition), estimate in analysis.estimates.responses.items():
            times = estimate.times.round(6).tolist()
            for method, waves in zip(
                METHODS, estimate.waves if estimate.n_events else (), strict=False
            ):
                traces = (analysis.mixing @ waves.T).round(5).tolist()
                for electrode, trace in zip(analysis.electrodes, traces, strict=True):
                    for time, value in zip(times, trace, strict=True):
                        yield participant, method, response, condition, electrode, time, value


def _components(group: GroupAnalysis) -> Rows:
    for participant, analysis in group.members.items():
        for condition, values in analysis.estimates.single_trials.items():
            means, errors = mean_and_error(values)
            for (method_index, component_index, electrode), mean in np.ndenumerate(means):
                response, component, _ = analysis.components[component_index]
                where = condition, analysis.electrodes[electrode]
                error = errors[method_index, component_index, electrode]
                yield participant, METHODS[method_index], response, component, *where, mean, error


def _design(group: GroupAnalysis) -> Rows:
    for participant, analysis in group.members.items():
        labels = {label for pair in analysis.estimates.confounded for label in pair}
        for (response, condition), estimate in analysis.estimates.responses.items():
            confounded = int(f"{response}/{condition}" in labels)
            yield (
                participant,
                response,
                condition,
                estimate.n_events,
                estimate.inflation,
                confounded,
            )


def _trials(group: GroupAnalysis) -> Rows:
    for participant, analysis in group.members.items():
        for t in analysis.trials:
            what = t.condition, t.shown, t.answer, t.fixations
            yield (
                participant,
                analysis.recordings[t.run],
                t.onset,
                *what,
                int(not t.rejected),
                t.rejected,
            )


def _eye_events(group: GroupAnalysis) -> Rows:
    for participant, analysis in group.members.items():
        for recording, events in zip(analysis.recordings, analysis.eye_events, strict=False):
            for event in events:
                yield participant, recording, *event_row(event)


def _regions(group: GroupAnalysis) -> Rows:
    participants = list(group.members)
    for rank in RANKS if group.regions else ():
        for (member, condition, region), share in np.ndenumerate(group.region_shares(rank)):
            yield (
                participants[member],
                group.conditions[condition],
                rank,
                group.regions[region],
                share,
            )


def _behaviour(group: GroupAnalysis) -> Rows:
    participants = list(group.members)
    for measure, values in group.behaviour.items():
        for (member, condition), value in np.ndenumerate(values):
            yield participants[member], group.conditions[condition], measure, value


def _anovas(group: GroupAnalysis) -> Rows:
    for (method, component), effects in group.anovas.items():
        for effect in effects:
            yield method, component.response, component.name, *effect
    for measure, effects in group.behaviour_anovas.items():
        for effect in effects:
            yield "behaviour", "", measure, *effect


def _contrasts(group: GroupAnalysis) -> Rows:
    for (method, component), contrasts in group.contrasts.items():
        for contrast in contrasts:
            pair = group.conditions[contrast.first], group.conditions[contrast.second]
            yield method, *component[:2], *pair, group.electrodes[contrast.electrode], *contrast[3:]


def _resampling(group: GroupAnalysis) -> Rows:
    for (first, second), shares in group.resampled.items():
        sizes, trial_counts = group.resampling_grid
        pair = group.conditions[first], group.conditions[second]
        for (
            trials_index,
            size_index,
            method_index,
            component_index,
            electrode,
        ), share in np.ndenumerate(shares):
            what = (
                METHODS[method_index],
                *group.components[component_index][:2],
                *pair,
                group.electrodes[electrode],
            )
            yield *what, sizes[size_index], trial_counts[trials_index], share
