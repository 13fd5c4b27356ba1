"""The offset from a stream's clock to this machine's."""

import ctypes
import socket

from rtdecode.streams import lsl

_SAME_CLOCK = 0.001  # s; an offset within this and the probes' round trip is measuring noise

_estimate = lsl.liblsl["lsl_time_correction_ex"]
_estimate.restype = ctypes.c_double


def clock_offset(inlet: lsl.StreamInlet, timeout: float = 0.0) -> tuple[float, float] | None:
    """The latest offset and its uncertainty, or None if there is none yet.

    The first call starts liblsl's probes, which take about 0.7 s, and repeat every 2 s.
    """
    remote_time, uncertainty, error = ctypes.c_double(), ctypes.c_double(), ctypes.c_int()
    offset = _estimate(
        inlet.obj,
        ctypes.byref(remote_time),
        ctypes.byref(uncertainty),
        ctypes.c_double(timeout),
        ctypes.byref(error),
    )
    return None if error.value else (offset, uncertainty.value)


class StreamClock:
    """Keeps `offset` up to date. Only `offset` is read on the hot path.

    A stream from this machine has an offset of exactly 0, so that its stamps pass unchanged and
    live output equals offline output. Two machines can share a name, so that is checked once.
    """

    def __init__(self, found: lsl.StreamInfo) -> None:
        self.offset = 0.0
        self.shared = found.hostname().casefold() == socket.gethostname().casefold()
        self.known = self.shared
        # An inlet of its own, since probes stop only when their inlet is destroyed.
        self._probe: lsl.StreamInlet | None = lsl.StreamInlet(found, max_buflen=1, recover=False)
        self.update()

    def update(self, timeout: float = 0.0) -> None:
        estimate = clock_offset(self._probe, timeout) if self._probe else None
        if estimate is None:
            return
        offset, uncertainty = estimate
        if self.shared and abs(offset) <= uncertainty + _SAME_CLOCK:
            self._probe = None
        else:
            self.offset, self.shared, self.known = offset, False, True

    def close(self) -> None:
        self._probe = None
