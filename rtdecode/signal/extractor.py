"""Running a front end on one stream."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode._jit.arguments import AnyObject
from rtdecode._jit.binding import bind
from rtdecode._utils.errors import UserError
from rtdecode.data import SignalInfo
from rtdecode.signal.checks.channels import ChannelSummary, Reference, summarise_channels
from rtdecode.signal.features.blocks import bind_blocks
from rtdecode.signal.frontend import FrontEnd
from rtdecode.signal.pipeline import (
    MAX_UPSAMPLING,
    UNFINISHED,
    UNREADABLE,
    make_pipeline,
    run_pipeline,
)
from rtdecode.signal.resampler import resampling_delay

UNLIKE_CALIBRATION = (
    "The signal is missing, or far larger or smaller than in calibration. Check the cap and the "
    "reference, or correct its size with --device unit=V or --device scale=X (device= in Python)."
)


class Features(NamedTuple):
    """The output of a front end, with one row per step.

    Attributes
    ----------
    t : ndarray, shape (n_steps,)
        The time of each step, in seconds.
    values : ndarray, shape (n_steps, n_features)
        The features, in the order of `FrontEnd.names`.
    valid : ndarray of bool, shape (n_steps,) or (n_steps, n_inputs)
        False during artefacts and gaps, and while the filters settle.
    """

    t: np.ndarray
    values: np.ndarray
    valid: np.ndarray

    @classmethod
    def zeros(cls, n_steps: int, n_features: int) -> "Features":
        """Allocate steps that are all zero and not valid."""
        return cls(
            np.zeros(n_steps), np.zeros((n_steps, n_features)), np.zeros(n_steps, dtype=bool)
        )

    @classmethod
    def join(cls, parts: Iterable["Features"], n_features: int) -> "Features":
        """Concatenate any number of results, into new arrays."""
        return cls(*map(np.concatenate, zip(cls.zeros(0, n_features), *parts, strict=True)))

    def rows(self, index: slice | np.ndarray) -> "Features":
        """Select steps. A slice gives views."""
        return Features(self.t[index], self.values[index], self.valid[index])


@dataclass(frozen=True)
class SignalQuality:
    """The state of the signal, with counts since the stream was attached.

    Attributes
    ----------
    lost_samples : int
        Samples that are missing, judging by the timestamps.
    clock_jumps : int
        How often the timestamps jumped back.
    bad_channels : tuple of str
        Channels that are faulty now, or dead.
    dead_channels : tuple of str
        Channels that have been bad for so long that they are predicted from the others.
    levels : dict of str to float
        Each channel's RMS after cleaning, in µV.
    missed_trials : int
        Trials whose marker lay outside the signal at hand.
    """

    lost_samples: int
    clock_jumps: int
    bad_channels: tuple[str, ...]
    dead_channels: tuple[str, ...]
    levels: dict[str, float]
    missed_trials: int = 0

    @property
    def is_mostly_bad(self) -> bool:
        """Whether more than half of the channels are bad."""
        return 2 * len(self.bad_channels) > len(self.levels)

    def problems(self) -> list[str]:
        """Return one sentence for the user per kind of fault that has occurred."""
        counts = {
            "Samples lost": self.lost_samples,
            "Clock jumps": self.clock_jumps,
            "Dead channels": ", ".join(self.dead_channels),
            "Markers outside the signal": self.missed_trials,
        }
        return [f"{name}: {value}." for name, value in counts.items() if value]


class FeatureExtractor:
    """A front end running on one stream. Everything is compiled when it is made.

    Parameters
    ----------
    front_end : FrontEnd
        What to compute.
    info : SignalInfo | None
        The stream's layout. If None, exactly the channels and rate that were fitted.
    out : Features | None
        Arrays of `BLOCK` rows to write steps to. If None, they are allocated.
    reference : ChannelReference | ArmbandReference | None
        What to compare the channels with.
    mismatch : ndarray, shape (BLOCK,) | None
        Where to write the result of that comparison for each step. If None, it is allocated.
    accept_noise : bool
        Keep steps valid whose channels are unrelated, as in noise.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        info: SignalInfo | None = None,
        out: Features | None = None,
        reference: Reference | None = None,
        mismatch: np.ndarray | None = None,
        *,
        accept_noise: bool = False,
    ) -> None:
        self.front_end = front_end
        self.info = info = info or SignalInfo("the input", front_end.rate, front_end.channels)
        picks = check_fit(front_end, info)
        self.out = out or Features.zeros(BLOCK, len(front_end.names))
        self._n_channels = len(info.channels)
        self.mismatch = np.zeros(BLOCK) if mismatch is None else mismatch
        outputs = (*self.out, self.mismatch)
        self._pipeline = make_pipeline(
            front_end, info.rate, self._n_channels, picks, outputs, reference, accept_noise
        )
        samples, stamps = np.zeros((BLOCK, self._n_channels)), np.zeros(BLOCK)
        self._copies = [(samples[:rows], stamps[:rows]) for rows in range(BLOCK + 1)]
        self._run = bind(run_pipeline, self._pipeline, AnyObject(), AnyObject(), 0)
        rows = self._pipeline.block_rows
        if kernels := bind_blocks(front_end.blocks, front_end.work_rate, rows, self.out.values):
            self._run = partial(_run_with_blocks, self._run, kernels)
        self._progress = self._pipeline.vars[["n_steps", "next_row", "is_before_gap"]]
        self._is_pending = False  # `push_small` has left steps in `out`, and samples to do.

    @property
    def added_delay(self) -> float:
        """Seconds by which this stream's rate delays the signal more than the fitted rate did."""
        fitted, work = self.front_end.rate, self.front_end.work_rate
        return resampling_delay(self.info.rate, work) - resampling_delay(fitted, work)

    @property
    def next_time(self) -> float:
        """The time at which the next sample is due, in seconds."""
        return float(self._pipeline.clock["time"][0]) + 1 / self.info.rate

    def push(self, chunk: np.ndarray, stamps: np.ndarray | None = None) -> Features:
        """Process one chunk of samples. The result does not depend on the chunk size.

        Parameters
        ----------
        chunk : ndarray, shape (n_samples, n_channels)
            Samples in µV, in the channel order of `info`.
        stamps : ndarray, shape (n_samples,) | None
            Timestamps in seconds. If None, samples follow on at the nominal rate, from 0.

        Returns
        -------
        features : Features
            One row per completed step, possibly none.
        """
        parts = [
            Features(*(column[:n_steps].copy() for column in self.out))
            for n_steps, _ in self.blocks(chunk, stamps)
        ]
        return parts[0] if len(parts) == 1 else Features.join(parts, len(self.front_end.names))

    def push_small(self, chunk: np.ndarray, stamps: np.ndarray | None) -> int:
        """Process a chunk as `push` does, if one kernel call will do, without allocating.

        Returns
        -------
        n_steps : int
            The number of steps now in `out`, or -1 if the chunk must be passed to `blocks`, which
            continues where this stopped.
        """
        n_steps = self._run(chunk, stamps, 0)
        if n_steps >= 0:
            return n_steps
        if n_steps == UNREADABLE:
            shape: tuple[int, ...] = getattr(chunk, "shape", ())
            if shape[1:] != (self._n_channels,) or shape[0] > BLOCK:
                return -1
            if stamps is not None and len(stamps) != shape[0]:
                return -1
            n_steps = self._run(*self._copy(chunk, stamps), 0)
        self._is_pending = n_steps == UNFINISHED
        return n_steps

    def blocks(self, chunk: np.ndarray, stamps: np.ndarray | None) -> Iterator[tuple[int, bool]]:
        """Process a chunk as `push` does, writing up to `BLOCK` steps at a time to `out`.

        Yields
        ------
        n_steps : int
            The number of steps now in `out`.
        is_before_gap : bool
            Whether a gap follows them that is so long that the filters restart.
        """
        chunk = np.asarray(chunk)
        if chunk.size and (chunk.ndim != 2 or chunk.shape[1] != self._n_channels):
            raise UserError(
                f"A chunk of {self.info.name} must have the shape (samples, {self._n_channels}), "
                f"but this one has {chunk.shape}."
            )
        if stamps is not None and len(stamps) != len(chunk):
            raise UserError(
                f"Give one stamp per sample: {len(stamps)} came for {len(chunk)} samples."
            )
        for start in range(0, len(chunk), BLOCK):
            rows = slice(start, start + BLOCK)
            block, times = self._copy(chunk[rows], None if stamps is None else stamps[rows])
            row = 0
            while row < len(block):
                if not self._is_pending:
                    self._run(block, times, row)
                self._is_pending = False
                n_steps, row, is_before_gap = self._progress.item()
                yield n_steps, bool(is_before_gap)

    def _copy(self, chunk: np.ndarray, stamps: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Copy up to `BLOCK` samples of any type and layout to arrays that the kernel can read."""
        samples, times = self._copies[len(chunk)]
        samples[...] = chunk
        times[...] = np.nan if stamps is None else stamps
        return samples, times

    def channel_summary(self) -> ChannelSummary:
        """Return how the channels compare with the calibration's now."""
        return summarise_channels(self._pipeline.channels)

    def health(self) -> SignalQuality:
        """Return the present quality of the signal."""
        clock, artefacts = self._pipeline.clock[0], self._pipeline.artefacts
        names = self.front_end.channels
        is_bad = artefacts.dead | (artefacts.hold_remaining > 0)
        return SignalQuality(
            lost_samples=int(clock["n_lost"]),
            clock_jumps=int(clock["n_jumps"]),
            bad_channels=tuple(names[index] for index in np.flatnonzero(is_bad)),
            dead_channels=tuple(names[index] for index in np.flatnonzero(artefacts.dead)),
            levels=dict(zip(names, np.sqrt(artefacts.power).tolist(), strict=True)),
        )


def _run_with_blocks(
    run: Callable[..., int],
    kernels: list[Callable[[], None]],
    chunk: np.ndarray,
    stamps: np.ndarray | None,
    first: int,
) -> int:
    n_steps: int = run(chunk, stamps, first)
    if n_steps != UNREADABLE:
        for kernel in kernels:
            kernel()
    return n_steps


def check_fit(front_end: FrontEnd, info: SignalInfo) -> list[int]:
    """Check that a stream has the channels and the rate that a front end needs.

    Parameters
    ----------
    front_end : FrontEnd
        What is to be computed.
    info : SignalInfo
        The stream's layout.

    Returns
    -------
    picks : list of int
        The index in the stream of each of the front end's channels.

    Raises
    ------
    UserError
        If a channel is missing, or the rate is irregular or too low.
    """
    picks = info.find(front_end.channels)
    if not info.rate:
        raise UserError(
            f"{info.name} states no regular rate. Give it with --device rate=HZ "
            "(in Python, with device= or in the SignalInfo)."
        )
    needed = max(2 * front_end.highest, front_end.work_rate / MAX_UPSAMPLING)
    if info.rate < needed:
        raise UserError(
            f"{info.name} has a rate of {info.rate:g} Hz, too low for a model fitted at "
            f"{front_end.rate:g} Hz. Use a rate above {needed:g} Hz, or calibrate at this rate."
        )
    return picks
