"""Showing a stream on the monitor, without a model."""

import threading
from collections.abc import Callable

from rtdecode._utils.addresses import FREE_PORT
from rtdecode._utils.errors import UserError
from rtdecode.api.serving import run_in_foreground
from rtdecode.data import SignalInfo
from rtdecode.service.loop import Service
from rtdecode.service.monitor.samples import TraceStage, has_traces
from rtdecode.service.monitor.stage import MonitorStage
from rtdecode.service.stage import Stage
from rtdecode.service.stages.quality import QualityStage
from rtdecode.signal.electrodes import MIN_RATE
from rtdecode.streams.requirements import StreamRequirement
from rtdecode.streams.selection import StreamChoice


def monitor_stream(
    streams: StreamChoice, port: int | None, announce: Callable[[str], None]
) -> None:
    """Run a service that only checks and shows a signal, in its own process, until Ctrl-C.

    Parameters
    ----------
    streams : StreamChoice
        The signal and its markers.
    port : int | None
        As for `MonitorServer`.
    announce : callable
        Gets the page's URL, on another thread, once it is served.
    """
    monitor = MonitorStage(port)
    stages = [QualityStage(), TraceStage(), monitor, _ViewStage(lambda: announce(monitor.url))]
    # Any free port, so that `serve` can start beside it.
    service = Service(None, FREE_PORT, streams, stages)
    run_in_foreground(service, "Starting the monitor.")


class _ViewStage(Stage):
    """Asks for a signal that can be drawn, and tells when the stages before it are open."""

    def __init__(self, on_open: Callable[[], None]) -> None:
        self.requirements = [StreamRequirement("EEG to show", _check_signal)]
        self._on_open = on_open

    def open(self) -> None:
        # Starting a browser may not return until the browser is closed.
        threading.Thread(target=self._on_open, daemon=True).start()


def _check_signal(info: SignalInfo) -> None:
    if not has_traces(info):
        raise UserError(
            f"{info.name} has no EEG, EMG or EOG at {MIN_RATE:g} Hz or more. Choose another "
            "stream from `rtdecode streams`, or name its channels' kinds with --device."
        )
