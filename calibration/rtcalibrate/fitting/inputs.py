"""One input as fitted on some runs: its good channels, reference, spatial stage and guard."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtcalibrate.dataset.channels import signal_with
from rtcalibrate.dataset.runs import Run
from rtcalibrate.preprocessing.artefacts import (
    amplitude_limits,
    channel_precision,
    silence_floors,
    typical_levels,
)
from rtcalibrate.preprocessing.bad_channels import find_bad_channels
from rtcalibrate.preprocessing.cleaning import CleanedInput
from rtcalibrate.spatial.fit import fit_spatial
from rtdecode._utils.errors import UserError, listing
from rtdecode.data import Signal, SignalInfo
from rtdecode.decoder.offline import extract
from rtdecode.signal.design import FeatureGroup, reference_matrix
from rtdecode.signal.extractor import Features
from rtdecode.signal.features.kinds import FEATURE_KINDS
from rtdecode.signal.frontend import FrontEnd

_FEWEST_FOR_AN_AVERAGE = 3

log = logging.getLogger(__name__)


class FittedInput:
    """One input's good channels, reference, spatial stage and artefact limits.

    Parameters
    ----------
    cleaned : CleanedInput
        The input's filtered signals.
    runs : sequence of Run
        The runs to fit on.

    Attributes
    ----------
    channels : tuple of str
        The good channels.
    bad_channels : dict
        The reason for each channel that was left out.
    unmixing : ndarray, shape (n_rows, n_channels)
        The reference and the spatial stage. A feature group's own filters apply to these rows.
    row_names : tuple of str
        The name of each row.
    """

    def __init__(self, cleaned: CleanedInput, runs: Sequence[Run]) -> None:
        self._cleaned = cleaned
        self.plan = plan = cleaned.plan
        self.rate, self.work_rate = cleaned.rate, cleaned.work_rate
        values = _valid_values(cleaned, runs)
        screens = plan.guard.drop_bad_channels and plan.name == "eeg"
        bad = find_bad_channels(values) if screens else {}
        self.bad_channels = dict(cleaned.dropped)
        self.bad_channels |= {cleaned.channels[column]: why for column, why in bad.items()}
        self._columns = [column for column in range(values.shape[1]) if column not in bad]
        self.channels = tuple(cleaned.channels[column] for column in self._columns)

        values = values[:, self._columns]
        limits = amplitude_limits(values, self.work_rate, plan.guard)
        self.guard = cleaned.guard().replace(
            amplitude=limits,
            floor=silence_floors(values, self.work_rate, plan.guard),
            precision=channel_precision(values, limits),
        )
        if plan.name != "eeg":  # One muscle or eye says little about another.
            self.guard = self.guard.replace(precision=None, dead_share=0.0)
        elif plan.guard.follow and limits is not None and not plan.guard.amplitude:
            level = typical_levels(values, self.work_rate)
            self.guard = self.guard.replace(follow=plan.guard.follow, level=level)

        self.reference_name, reference = self._reference(runs[0])
        self.stage = None
        if plan.spatial.stages:
            self.stage = fit_spatial(
                plan.spatial,
                self.channels,
                self.work_rate,
                reference,
                runs,
                [run.crop(self.samples(run)) for run in runs],
                plan.signal.highpass,
            )
        if self.stage is not None and limits is not None:  # Blinks that SOBI removes may pass.
            self.guard = self.guard.replace(amplitude=limits + self.stage.headroom)
        self.unmixing = reference if self.stage is None else self.stage.filters
        self.row_names = self.channels if self.stage is None else tuple(self.stage.names)
        self._trusted: dict[object, np.ndarray] = {}
        self._latest: tuple[FrontEnd | None, dict[object, Features]] = None, {}

    @property
    def groups(self) -> list[FeatureGroup]:
        """The recipe's features, each still over every row of `unmixing`."""
        return [
            FeatureGroup(
                name,
                settings.low or None,
                settings.high or None,
                settings.measure,
                smoothing=settings.smoothing,
                order=settings.order,
            )
            for name, settings in self.plan.features.items()
        ]

    def front_end(self, groups: Sequence[FeatureGroup] | None = None) -> FrontEnd:
        """The front end for some feature groups, by default the recipe's without filters."""
        if groups is None:
            # A block cannot be built before it is fitted, so its plain band stands in for it.
            groups = [
                FeatureGroup(group.name, group.low, group.high, order=group.order)
                if FEATURE_KINDS[group.measure].module
                else group
                for group in self.groups
            ]
        names = [
            f"{group.name} {row}"
            for group in groups
            if not FEATURE_KINDS[group.measure].module
            for row in (
                self.row_names if group.spatial is None else range(1, len(group.spatial) + 1)
            )
        ]
        folded = [
            replace(g, spatial=self.unmixing if g.spatial is None else g.spatial @ self.unmixing)
            for g in groups
        ]
        front_end = self._cleaned.design(self.channels, folded)
        if self.stage is not None:
            front_end = front_end.replace(source_names=self.row_names, source_filters=self.unmixing)
        names += front_end.names[len(names) :]  # The features of blocks come last.
        return front_end.replace(names=tuple(names), guard=self.guard)

    def warn_once(self, text: str) -> None:
        """Log a warning, unless another fold of this calibration has."""
        if text not in self._cleaned.warnings:
            self._cleaned.warnings.add(text)
            log.warning(text)

    def samples(self, run: Run) -> Features:
        """The cleaned, unreferenced channels of a run's whole recording."""
        t, values, valid = self._cleaned.samples(run.recording)
        return Features(t, values[:, self._columns].astype(float), valid)

    def band(self, run: Run, group: FeatureGroup) -> Features:
        """The same after a group's band filter. Samples near an artefact are not valid."""
        t, values, valid = self._cleaned.samples(run.recording)
        if run.recording not in self._trusted:
            is_bad = ~valid
            if self.guard.amplitude is not None:
                is_bad |= (np.abs(values[:, self._columns]) > self.guard.amplitude).any(axis=1)
            index = np.arange(len(t))
            since = index - np.maximum.accumulate(np.where(is_bad, index, 0))
            self._trusted[run.recording] = since > self.guard.hold * self.work_rate
        filtered = self._cleaned.band(run.recording, group)
        if len(self._columns) < filtered.shape[1]:
            filtered = filtered[:, self._columns]
        return Features(t, filtered, self._trusted[run.recording])

    def features(self, front_end: FrontEnd, run: Run) -> Features:
        """What `front_end` gives for a run's whole recording, from the cleaned copy."""
        # Several runs may be parts of one recording, and a model is run on each more than once.
        if front_end is not self._latest[0]:
            self._latest = front_end, {}
        if run.recording not in self._latest[1]:
            self._latest[1][run.recording] = self._extract(front_end, run)
        return self._latest[1][run.recording]

    def _extract(self, front_end: FrontEnd, run: Run) -> Features:
        t, values, valid = self._cleaned.samples(run.recording)
        after_cleaning = front_end.replace(
            rate=self.work_rate,
            cleaning=np.zeros((0, 6)),
            ac_coupled=False,
            guard=front_end.guard.replace(jump=None, flat=None),
        )
        info = SignalInfo(run.name, self.work_rate, self._cleaned.channels)
        marked = values if valid.all() else np.where(valid[:, None], values, np.float32("nan"))
        return extract(after_cleaning, Signal.from_array(info, marked, t))

    def _reference(self, run: Run) -> tuple[str, np.ndarray]:
        wanted, n_channels = self.plan.signal.reference, len(self.channels)
        if isinstance(wanted, tuple) and wanted:
            info = signal_with(run.recording, wanted).info
            names = [info.channels[position] for position in info.find(wanted)]
            good = [self.channels.index(name) for name in names if name in self.channels]
            if not good:
                raise UserError(
                    f"The reference {listing(wanted)} is a bad channel. Choose another "
                    "signal.reference."
                )
            return listing(self.channels[row] for row in good), reference_matrix(n_channels, good)
        needs_one = self._cleaned.is_unreferenced and n_channels >= _FEWEST_FOR_AN_AVERAGE
        if wanted == "average" and n_channels < 2:
            raise UserError("One channel has no average reference. Set signal.reference=none.")
        if wanted == "average" or (wanted == "auto" and needs_one):
            return "average", reference_matrix(n_channels)
        return "as recorded", np.eye(n_channels)


def _valid_values(cleaned: CleanedInput, runs: Sequence[Run]) -> np.ndarray:
    parts = [run.crop(cleaned.samples(run.recording)) for run in runs]
    values = np.concatenate([part.values[part.valid] for part in parts])
    if len(values) < cleaned.work_rate:
        raise UserError(
            f"Less than a second of {listing(dict.fromkeys(run.name for run in runs))} is usable. "
            "Record for longer, check the units, or leave faulty electrodes out with --channels."
        )
    return values
