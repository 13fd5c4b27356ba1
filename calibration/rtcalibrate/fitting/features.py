"""The fitters of feature kinds that have parameters of their own, beside spatial filters.

A fitter is called as ``fitter(source, group, runs)``, once the group's spatial filters are fitted,
and returns the `parameters` of its feature block. It reads the signal with ``source.band(run,
group)``, and only within `runs`. Amplitude, log power and RMS have no parameters, so no row.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.covariance import fit_covariance, fit_gain_control, fit_recentred_power
from rtcalibrate.fitting.inputs import FittedInput
from rtdecode.signal.design import FeatureGroup
from rtdecode.signal.features.covariance import MAX_SIZE
from rtdecode.signal.features.kinds import FEATURE_KINDS

FeatureFitter = Callable[[FittedInput, FeatureGroup, Sequence[Run]], Mapping[str, np.ndarray]]

FEATURE_FITTERS: dict[str, FeatureFitter] = {
    "covariance": fit_covariance,
    "recentred_power": fit_recentred_power,
    "agc": fit_gain_control,
}

_LONGEST_SMOOTHING = 60.0  # s: the most that a feature block accepts


def fit_parameters(
    source: FittedInput, groups: Sequence[FeatureGroup], runs: Sequence[Run]
) -> list[FeatureGroup]:
    """The groups, each with the parameters that its kind's fitter gives."""
    return [
        replace(group, parameters=fitter(source, group, runs))
        if (fitter := FEATURE_FITTERS.get(group.measure))
        else group
        for group in (_recentred(source, group) for group in groups)
    ]


def _recentred(source: FittedInput, group: FeatureGroup) -> FeatureGroup:
    """The group with the kind that its `recentre` calls for."""
    seconds, kind = source.plan.features[group.name].recentre, FEATURE_KINDS[group.measure]
    if not seconds or group.measure == "covariance":
        return group
    n_rows = len(source.unmixing if group.spatial is None else group.spatial)
    if kind.recentred is None or n_rows > MAX_SIZE:
        source.warn_once(
            f"features.{group.name} is not re-centred. That needs amplitude, log_power or "
            f"covariance, of at most {MAX_SIZE} channels or filters."
        )
        return group
    smoothing = min(seconds, _LONGEST_SMOOTHING) if kind.is_linear else group.smoothing
    return replace(group, measure=kind.recentred, smoothing=smoothing)
