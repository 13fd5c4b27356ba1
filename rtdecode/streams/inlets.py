"""LSL inlets. Signals are pulled into a ring buffer, and other streams into new arrays."""

import ctypes
import math
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np

from rtdecode.devices import profile_for
from rtdecode.devices.description import decode_text
from rtdecode.streams import lsl
from rtdecode.streams.clock import StreamClock
from rtdecode.streams.pauses import Pauses
from rtdecode.streams.requirements import StreamRequirement
from rtdecode.streams.ring import SampleRing

CONNECT_TIMEOUT = 2.0

# A backlog up to the smaller of these is caught up. Past it, liblsl drops the oldest samples.
BACKLOG_SECONDS = 360
BACKLOG_BYTES = 128 * 2**20

_SAMPLE_OVERHEAD = 64  # bytes that liblsl adds to each queued sample
# A backlog is pulled this much at a time, so that other streams and requests are not kept waiting.
_PULL_SECONDS = 0.1
_SETTLING_SECONDS = 3.0
_HISTORY_SECONDS = 13.0  # so that decoding can start over once a declared rate has proved wrong
_HISTORY_BYTES = 16 * 2**20
_LEAST_HISTORY_SECONDS = 1.0  # whatever its size, since the electrodes are judged on it
_IRREGULAR_RATE = 1000.0  # assumed for sizing buffers
_EVENTS_PER_PULL = 64
_LSL_LOST_ERROR = -2

_samples_available = lsl.keeping_gil("lsl_samples_available", ctypes.c_uint32)


class Inlet:
    """A subscription to one stream. Timestamps are on this machine's clock, and never dejittered.

    Parameters
    ----------
    lsl_info : pylsl.StreamInfo
        The resolved stream.
    header : str
        Its full header, as XML.
    device : sequence of str
        The `--device` settings.

    Attributes
    ----------
    profile : DeviceProfile
        Converts what `pull` returns.
    clock : StreamClock
        The stream's clock offset.
    last_stamp : float
        The timestamp of a signal's latest sample, which the caller keeps up to date.
    last_pull_time, created_time : float
        `time.perf_counter()` at the last pull that returned samples, and at construction.
    muted : bool
        Whether its markers are dropped, because they duplicate a signal's trigger channel.
    closed : bool
        Whether `close` was called.
    """

    def __init__(self, lsl_info: lsl.StreamInfo, header: str, device: Sequence[str]) -> None:
        self.name: str = lsl_info.name()
        self.host: str = lsl_info.hostname()
        self.header = header
        self.profile = profile_for(header, device)
        self._device = device
        self.clock = StreamClock(lsl_info)
        self.closed = False
        self.last_stamp = self.last_pull_time = -math.inf
        self.created_time = perf_counter()
        self.muted = False
        # With recovery on, liblsl would hide a loss, and might reconnect to different channels.
        self._inlet = lsl.StreamInlet(
            lsl_info, backlog_seconds(lsl_info), recover=False, as_numpy=True
        )
        # Otherwise the first pull would fetch the header, without a timeout.
        self._inlet.info(CONNECT_TIMEOUT)

    def open(self) -> None:
        """Subscribe. Samples queue up from now on."""
        self._inlet.open_stream(CONNECT_TIMEOUT)

    def queued(self) -> int:
        """Return the number of samples that are waiting to be pulled."""
        return int(_samples_available(self._inlet.obj))

    def pull(self, timeout: float) -> tuple[Any, np.ndarray] | None:
        """Wait for a sample, and return it with those queued behind it.

        Parameters
        ----------
        timeout : float
            The longest wait, in seconds.

        Returns
        -------
        pulled : tuple | None
            The raw chunk, shape (n_samples, n_channels), and its timestamps in seconds, shape
            (n_samples,). None if no sample came.

        Raises
        ------
        lsl.LostError
            If the stream has gone.
        """
        chunk, stamps = self._inlet.pull_chunk(timeout, _EVENTS_PER_PULL, min_samples=1)
        if not len(stamps):
            return None
        self.last_pull_time = perf_counter()
        if chunk.dtype == object:
            chunk = [[decode_text(value) for value in row] for row in chunk]
        return chunk, stamps + self.clock.offset

    def close(self) -> None:
        """Mark the inlet as closed. liblsl's inlet is destroyed with the last reference to it."""
        self.closed = True

    def summary(self) -> str:
        """Describe the stream in a few words, for the log."""
        return f"'{self.name}' on {self.host} ({self.profile.role})"


class SignalInlet(Inlet):
    """A numeric stream, which liblsl pulls straight into a ring buffer.

    Attributes
    ----------
    info : SignalInfo
        The layout of the converted samples.
    requirements : set of StreamRequirement
        The requirements that this stream is used for.
    received : int
        The number of samples so far, which the caller keeps up to date.
    stalled : bool
        Whether the caller has found the stream silent for longer than `pauses.patience`.
    pauses : Pauses
        Its rhythm of deliveries, which the caller keeps up to date.
    """

    def __init__(self, lsl_info: lsl.StreamInfo, header: str, device: Sequence[str]) -> None:
        super().__init__(lsl_info, header, device)
        self.info = self.profile.info
        self.profile.defers_checks = True  # until the chunk's posterior has gone out
        self.requirements: set[StreamRequirement] = set()
        self.received = 0
        self.stalled = False
        self.pauses = Pauses()

        n_channels, dtype = lsl_info.channel_count(), np.dtype(self._inlet.np_dtype)
        rate = lsl_info.nominal_srate() or _IRREGULAR_RATE
        self._row_bytes = n_channels * dtype.itemsize
        self._max_chunk = max(4, math.ceil(rate * _PULL_SECONDS))
        n_history = min(math.ceil(rate * _HISTORY_SECONDS), _HISTORY_BYTES // self._row_bytes)
        self._n_history = n_history = max(n_history, math.ceil(rate * _LEAST_HISTORY_SECONDS))
        self.ring = SampleRing(n_channels, dtype, n_history, self._max_chunk)

        # pylsl's own pull allocates and converts on every call, which takes longer than decoding.
        self._n_channels = n_channels
        self._pull = lsl.liblsl[self._inlet.do_pull_chunk.__name__]
        self._pull.restype = ctypes.c_ulong
        self._pull_queued = lsl.keeping_gil(self._pull.__name__, ctypes.c_ulong)
        self._handle = self._inlet.obj
        self._bases = self.ring.samples.ctypes.data, self.ring.stamps.ctypes.data
        self._samples_at, self._stamps_at = ctypes.c_void_p(), ctypes.c_void_p()
        self._timeout, self._no_wait = ctypes.c_double(), ctypes.c_double(0.0)
        self._error = ctypes.c_int()
        self._error_at = ctypes.byref(self._error)

    def pull(self, timeout: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Pull as `Inlet.pull` does, but return views of the ring, which later pulls overwrite."""
        ring, n_channels, error_at = self.ring, self._n_channels, self._error_at
        samples_at, stamps_at = self._samples_at, self._stamps_at
        samples_at.value = self._bases[0] + ring.head * self._row_bytes
        stamps_at.value = self._bases[1] + ring.head * 8
        self._timeout.value = timeout
        # liblsl waits until the buffer is full, so wait on a buffer of one, then take the rest.
        if not self._pull(
            self._handle, samples_at, stamps_at, n_channels, 1, self._timeout, error_at
        ):
            if self._error.value == _LSL_LOST_ERROR:
                raise lsl.LostError(self.name)
            return None
        samples_at.value += self._row_bytes
        stamps_at.value += 8
        n_more = self._max_chunk - 1
        n_values = self._pull_queued(
            self._handle,
            samples_at,
            stamps_at,
            n_more * n_channels,
            n_more,
            self._no_wait,
            error_at,
        )
        pulled = ring.commit(1 + n_values // n_channels)
        if self.clock.offset:
            np.add(pulled[1], self.clock.offset, out=pulled[1])
        return pulled

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the last few seconds of converted samples, and their timestamps.

        It returns all of them while the ring still has the first. A new profile converts them, so
        that the state of the one in use is not disturbed.
        """
        is_whole = self.received <= self._n_history
        n_settling = math.ceil(_SETTLING_SECONDS * (self.info.rate or _IRREGULAR_RATE))
        samples, stamps = self.ring.recent(None if is_whole else n_settling)
        if not len(stamps):
            return samples, stamps
        return profile_for(self.header, self._device).convert(samples, stamps)[:2]

    def summary(self) -> str:
        rate = f"{self.info.rate:g} Hz" if self.info.rate else "an irregular rate"
        device = "" if self.profile.device == "generic" else f", {self.profile.device}"
        return f"'{self.name}' on {self.host} ({self._n_channels} channels at {rate}{device})"


def backlog_seconds(lsl_info: lsl.StreamInfo) -> int:
    """Return the inlet's `max_buflen`. For irregular streams, liblsl counts 100 samples as 1 s."""
    value_bytes = 4 if lsl_info.channel_format() == lsl.pylsl.cf_float32 else 8
    bytes_per_second = lsl_info.nominal_srate() * (
        lsl_info.channel_count() * value_bytes + _SAMPLE_OVERHEAD
    )
    return int(min(BACKLOG_SECONDS, max(2, BACKLOG_BYTES / max(bytes_per_second, 1))))
