"""Caching each recording after the front end's causal filters, so that refits are cheap."""

import logging
from collections.abc import Container, Sequence

import numpy as np
from scipy.signal import sosfilt

from rtcalibrate.dataset.channels import InputPlan, signal_with
from rtcalibrate.preprocessing.artefacts import fixed_limits
from rtcalibrate.preprocessing.bad_channels import probe_channels
from rtdecode._utils.errors import UserError, listing
from rtdecode.data import Recording, Signal
from rtdecode.decoder.offline import extract
from rtdecode.io.marked_bad import bad_spans, marked_bad_channels, without_spans
from rtdecode.signal.design import FeatureGroup, band_sections, decimated_rate, design_front_end
from rtdecode.signal.extractor import Features
from rtdecode.signal.frontend import ArtefactLimits, FrontEnd
from rtdecode.signal.resampler import same_rate

_UNREFERENCED_OFFSET = 2000.0  # µV

log = logging.getLogger(__name__)


class CleanedInput:
    """One input's channels at the work rate, high-passed and notched but not yet referenced.

    Parameters
    ----------
    plan : InputPlan
        The input's channels and settings.
    recordings : sequence of Recording
        All of the calibration's recordings. Their `BAD_` spans count as missing.
    class_keys : container of str
        The classes' markers, which mark nothing as bad whatever their names.

    Attributes
    ----------
    rate, work_rate : float
        The model's input rate, and the rate after decimation, in Hz.
    channels : tuple of str
        The channels in use.
    dropped : dict
        Why each other channel is left out: it is marked as bad, or is flat, missing or jumping in
        much of a recording.
    is_unreferenced : bool
        Whether the header or the DC offsets show that the amplifier applied no reference.
    warnings : set of str
        Those that fits of this input have logged, so that each fold need not repeat them.
    """

    def __init__(
        self, plan: InputPlan, recordings: Sequence[Recording], class_keys: Container[str]
    ) -> None:
        self.plan, self._class_keys = plan, class_keys
        self.warnings: set[str] = set()
        signals = [self._signal(recording, plan.channels) for recording in recordings]
        self.rate = _common_rate(signals)
        min_rate = plan.signal.work_rate
        band_edges = [max(feature.low, feature.high) for feature in plan.features.values()]
        # The anti-alias filter cuts at 0.4 of the work rate.
        min_rate = (
            max(min_rate, plan.signal.step_rate, *(edge / 0.4 for edge in band_edges))
            if min_rate
            else 0
        )
        self.work_rate = decimated_rate(self.rate, min_rate) if min_rate else self.rate

        probes = [
            probe_channels(signal, plan.channels, flat=bool(plan.guard.flat), jump=plan.guard.jump)
            for signal in signals
        ]
        is_dead = np.any([dead for dead, _ in probes], axis=0)
        marked = marked_bad_channels(recordings, plan.channels)
        is_bad = is_dead | (np.isin(plan.channels, marked) & plan.guard.drop_bad_channels)
        if is_bad.all():
            raise UserError(
                f"Every channel ({listing(plan.channels)}) is flat, missing or jumping in some "
                "recording, or marked as bad. Check the electrodes and the units, or choose other "
                "--channels."
            )
        self.dropped = {
            name: "marked as bad" if name in marked else "flat, missing or jumping"
            for name, bad in zip(plan.channels, is_bad, strict=True)
            if bad and plan.guard.drop_bad_channels
        }
        if marked and not plan.guard.drop_bad_channels:
            log.warning("Marked as bad, but kept by guard.drop_bad_channels: %s.", listing(marked))
        self.channels = tuple(name for name in plan.channels if name not in self.dropped)
        self.is_unreferenced = max(offset for _, offset in probes) > _UNREFERENCED_OFFSET or any(
            signal.info.meta.get("reference") == "none" for signal in signals
        )
        self._cleaning = self.design(self.channels, [FeatureGroup("cleaned")]).replace(
            step_every=1, settle=0.0, guard=self.guard().replace(hold=0.0, dead_share=0.0)
        )
        self._samples: dict[Recording, Features] = {}
        self._bands: dict[tuple[object, ...], np.ndarray] = {}

    def guard(self) -> ArtefactLimits:
        """The checks that need no fitting."""
        return fixed_limits(self.plan.guard)

    def design(self, channels: Sequence[str], groups: Sequence[FeatureGroup]) -> FrontEnd:
        """Return a front end with this input's filters, for these channels and feature groups."""
        signal = self.plan.signal
        return design_front_end(
            channels,
            self.rate,
            groups,
            work_rate=self.work_rate,
            step_rate=signal.step_rate or None,
            highpass=signal.highpass or None,
            notch=signal.notch,
        )

    def samples(self, recording: Recording) -> Features:
        """Return a recording's cached samples, shape (n_samples, n_channels), in µV."""
        if recording not in self._samples:
            t, values, valid = extract(self._cleaning, self._signal(recording, self.channels))
            self._samples[recording] = Features(t, values.astype(np.float32), valid)
        return self._samples[recording]

    def band(self, recording: Recording, group: FeatureGroup) -> np.ndarray:
        """Return `samples(recording).values` after the group's causal band-pass, also cached."""
        key = (recording, group.low, group.high, group.order)
        if key not in self._bands:
            values = self.samples(recording).values
            sections = band_sections(group.low, group.high, self.work_rate, group.order)
            filtered = sosfilt(sections, values, axis=0) if len(sections) else values
            self._bands[key] = np.ascontiguousarray(filtered, dtype=np.float32)
        return self._bands[key]

    def _signal(self, recording: Recording, channels: Sequence[str]) -> Signal:
        spans = bad_spans(recording, self._class_keys)
        return without_spans(signal_with(recording, channels), spans)


def _common_rate(signals: Sequence[Signal]) -> float:
    rates = [signal.info.rate for signal in signals]
    lowest = min(rates)
    if not all(same_rate(rate, lowest) for rate in rates):
        shown = listing(f"{rate:g}" for rate in sorted(set(rates)))
        log.warning("The recordings have rates of %s Hz. The model is for %g Hz.", shown, lowest)
    return lowest
