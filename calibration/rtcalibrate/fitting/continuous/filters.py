"""Spatial filters for each band: class contrasts in power (CSP), mean responses, or variance."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.features import fit_parameters
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.spatial.csp import fit_csp
from rtcalibrate.spatial.whitening import Ridge, fit_pca
from rtcalibrate.spatial.xdawn import fit_xdawn
from rtdecode._utils.errors import UserError
from rtdecode.signal.design import FeatureGroup

_XDAWN_RIDGE = Ridge(1.5)
_FEWEST_SAMPLES = 8


class Labels(NamedTuple):
    """For each sample: its stretch of one class, that class, and its phase. -1 leaves it out."""

    stretch: np.ndarray
    label: np.ndarray
    phase: np.ndarray


Labeller = Callable[[Run, np.ndarray], Labels]


def fit_groups(source: FittedInput, runs: Sequence[Run], labeller: Labeller) -> list[FeatureGroup]:
    """The input's feature groups, with their spatial filters."""
    groups = []
    labels: list[Labels] = []
    for group, settings in zip(source.groups, source.plan.features.values(), strict=True):
        if settings.filters == "channels":
            groups.append(group)
            continue
        parts = []
        for index, run in enumerate(runs):
            band = run.crop(source.band(run, group))
            if index == len(labels):
                labels.append(Labels(*(np.where(band.valid, x, -1) for x in labeller(run, band.t))))
            parts.append(band.values @ source.unmixing.T)
        if settings.filters == "csp":
            filters = fit_csp(*stretch_covariances(parts, labels), settings.count)
        else:
            values, phases = np.concatenate(parts), np.concatenate([x.phase for x in labels])
            values, phases = values[phases >= 0], phases[phases >= 0]
            if settings.filters == "evoked":
                filters = evoked_filters(values, phases, settings.count)
            else:
                filters = fit_pca(values.T @ values, settings.count)
        groups.append(replace(group, spatial=filters))
    return fit_parameters(source, groups, runs)


def stretch_covariances(
    parts: Sequence[np.ndarray], labels: Sequence[Labels]
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of each stretch, and its class."""
    covariances, classes = [], []
    for values, (stretch, label, _) in zip(parts, labels, strict=True):
        rows = np.flatnonzero(stretch >= 0)
        for inside in np.split(rows, np.flatnonzero(np.diff(stretch[rows])) + 1):
            if len(inside) >= _FEWEST_SAMPLES:
                segment = values[inside]
                covariances.append(segment.T @ segment / len(segment))
                classes.append(label[inside[0]])
    if not covariances:
        raise UserError("No cue has enough clean signal. Record longer cues, or check the cap.")
    return np.array(covariances), np.array(classes)


def evoked_filters(values: np.ndarray, phases: np.ndarray, n_filters: int) -> np.ndarray:
    """xDAWN filters for the mean of each phase, from samples of shape (n_samples, n_channels)."""
    sums = np.array([np.bincount(phases, column) for column in values.T])
    evoked = sums / np.maximum(np.bincount(phases), 1) @ sums.T
    return fit_xdawn(evoked, values.T @ values / len(values), n_filters, _XDAWN_RIDGE)
