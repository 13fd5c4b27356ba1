"""Hands the raw signal to the monitor's process, on a loopback socket of its own.

It is no topic, since a megabyte per second would slow every subscriber that takes all topics.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import zmq

from rtdecode._utils.addresses import FREE_PORT
from rtdecode.data import SignalInfo
from rtdecode.devices.kinds import VOLTAGES
from rtdecode.service.stage import Stage
from rtdecode.signal.electrodes import MIN_RATE

if TYPE_CHECKING:
    from rtdecode.streams.inlets import SignalInlet

QUEUED_BLOCKS = 64  # about 3 s; a monitor that falls further behind draws a gap

_MAX_BLOCK_BYTES = 4 * 2**20  # Only a backlog fills a block, and catching up comes first.


class TraceStage(Stage):
    """Send the EEG's samples at each tick, while a page shows them and the run is not blind."""

    def __init__(self) -> None:
        self._port = 0
        self._is_watched = False
        self._inlet: SignalInlet | None = None
        self._info: SignalInfo | None = None
        self._header = b""
        self._chunks: list[bytes] = []
        self._stamps: list[bytes] = []
        self._n_bytes = 0

    def open(self) -> None:
        self._socket: zmq.Socket = zmq.Context.instance().socket(zmq.XPUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        self._socket.setsockopt(zmq.SNDHWM, QUEUED_BLOCKS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)
        self._socket.bind(FREE_PORT)
        self._port = int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def samples(self, inlet: SignalInlet, chunk: np.ndarray, stamps: np.ndarray) -> None:
        if inlet is self._inlet and self._n_bytes < _MAX_BLOCK_BYTES:
            self._chunks.append(chunk.tobytes())
            self._stamps.append(stamps.tobytes())
            self._n_bytes += chunk.nbytes

    def tick(self, now: float) -> None:
        if self._chunks:
            self._socket.send_multipart(
                [self._header, b"".join(self._stamps), b"".join(self._chunks)]
            )
            self._chunks, self._stamps, self._n_bytes = [], [], 0
        # XPUB tells of the first subscription, and of the end of the last.
        while cast(int, self._socket.getsockopt(zmq.EVENTS)) & zmq.POLLIN:
            if (change := self._socket.recv()) in (b"\0", b"\1"):
                self._is_watched = change == b"\1"
        self._inlet = self._choose() if self._is_watched and not self._is_withheld() else None
        if self._inlet and self._inlet.info is not self._info:
            self._info = self._inlet.info
            self._header = _encode_header(self._info)

    def status(self) -> dict[str, Any]:
        return {"traces": {"port": self._port, "withheld": self._is_withheld()}}

    def close(self) -> None:
        self._socket.close()

    def _is_withheld(self) -> bool:
        return "traces" in self.service.withheld

    def _choose(self) -> SignalInlet | None:
        """The first signal with EEG, whose electrodes are checked too, or else with EMG or EOG."""
        signals = [inlet for inlet in self.service.inlet_group.signals if has_traces(inlet.info)]
        return min(signals, key=lambda inlet: "eeg" not in inlet.info.kinds, default=None)


def has_traces(info: SignalInfo) -> bool:
    """Return whether a signal has voltages at a rate that the monitor can draw."""
    return info.rate >= MIN_RATE and any(kind in VOLTAGES for kind in info.kinds)


def decode_block(frames: list[bytes]) -> tuple[SignalInfo, np.ndarray, np.ndarray]:
    """Read what a `TraceStage` sent.

    Returns
    -------
    info : SignalInfo
    samples : ndarray, shape (n_samples, n_channels)
        Voltages are in µV.
    stamps : ndarray, shape (n_samples,)
        Timestamps in seconds on the service's LSL clock.
    """
    info, stamps = SignalInfo(**json.loads(frames[0])), np.frombuffer(frames[1])
    shape = len(stamps), len(info.channels)
    samples = np.frombuffer(frames[2], f"f{len(frames[2]) // (shape[0] * shape[1])}")
    return info, samples.reshape(shape), stamps


def _encode_header(info: SignalInfo) -> bytes:
    meta = {"reference": "none"} if info.meta.get("reference") == "none" else {}
    layout = {"name": info.name, "rate": info.rate, "channels": info.channels, "kinds": info.kinds}
    return json.dumps({**layout, "meta": meta}).encode()
